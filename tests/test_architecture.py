"""The rules of docs/architecture.md."""

import ast
import subprocess
import sys
from pathlib import Path

import yaml

import napari_chemcube as cc
from napari_chemcube.io.reading import FOLDER, FORMATS
from napari_chemcube.simulate.catalogue import SAMPLES

SOURCE = Path(cc.__file__).parent
METHODS = {"preprocess", "segment", "unmix", "fusion", "measure"}
LIBRARY = {"core", "io", "simulate", "recipes", *METHODS}
MAY_IMPORT = {
    "core": {"core"},
    "io": {"core", "io", "__version__"},
    **{method: {"core", *METHODS} for method in METHODS},
    "simulate": {"core", "simulate", *METHODS},
    "recipes": {*LIBRARY, "__version__"},
}
GUI = {"napari", "qtpy", "magicgui", "pyqtgraph", "superqt", "PyQt6", "PySide6"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    wrong = []
    for path in SOURCE.rglob("*.py"):
        package = path.relative_to(SOURCE).parts[0]
        for top, *rest in imports(path):
            ours = top == "napari_chemcube" and package in MAY_IMPORT
            if (ours and (not rest or rest[0] not in MAY_IMPORT[package])) or (
                top in GUI and package != "plugin"
            ):
                wrong.append(f"{path.relative_to(SOURCE)} imports {'.'.join([top, *rest])}")
    assert wrong == []


def test_the_public_interface_loads_nothing_heavy():
    code = (
        "import sys, napari_chemcube as cc\n"
        "for package in (cc, cc.preprocess, cc.segment, cc.unmix, cc.fusion, cc.measure, "
        "cc.recipes):\n"
        "    [getattr(package, name) for name in package.__all__]\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not set(loaded.stdout.split()) & {*GUI, "torch", "sklearn", "SimpleITK", "distributed"}


def test_the_manifest_lists_every_ending_and_sample():
    manifest = yaml.safe_load((SOURCE / "napari.yaml").read_text(encoding="utf-8"))["contributions"]
    patterns = {
        pattern.removeprefix("*") for pattern in manifest["readers"][0]["filename_patterns"]
    }
    # napari opens photographs itself, and its layers are valid input.
    endings = {ending for each in FORMATS if each.name != "photo" for ending in each.endings}
    assert endings - {FOLDER} <= patterns
    assert [sample["key"] for sample in manifest["sample_data"]] == list(SAMPLES)
