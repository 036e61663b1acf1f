"""Install outside the checkout and run the main job: ``make install-check``.

One clean environment gets a built wheel and PyQt6, another a git URL and PySide6. Neither has the
extras. It takes minutes and needs the package index, so it is no part of ``make test``.
"""

import re
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]

MAIN_JOB = """
import time, napari, npe2, qtpy, napari_chemcube as cc
from qtpy.QtWidgets import QApplication

assert "site-packages" in cc.__file__
viewer = napari.Viewer()
viewer.open("tissue.imzML", plugin=None)  # as a drop does
manifest = npe2.PluginManager.instance().get_manifest("napari-chemcube")
titles = [it.display_name for it in manifest.contributions.widgets]
docks = {it: viewer.window.add_plugin_dock_widget("napari-chemcube", it)[1] for it in titles}
docks["Clustering"].run()
while any(dock.busy for dock in docks.values()):
    QApplication.processEvents()
    time.sleep(0.01)
for title, dock in docks.items():
    assert isinstance(dock.error, cc.ChemcubeError | None), (title, dock.error)
viewer.layers["tissue spatial"].save("classes.zarr", plugin="napari-chemcube")
assert (cc.read("classes.zarr").labels == cc.read("out/segmentation.zarr").labels).all()
viewer.close()
print("The main job ran with", qtpy.API_NAME)
"""


def check(folder, *requirements):
    venv.create(folder, with_pip=True)
    scripts = folder / ("Scripts" if sys.platform == "win32" else "bin")
    sample = "import napari_chemcube as cc; cc.write(cc.sample('maldi_tissue'), 'tissue.imzML')"
    for program, *arguments in (
        ("python", "-m", "pip", "install", "--quiet", *requirements),
        ("python", "-c", sample),
        ("chemcube", "segment", "tissue.imzML", "--method", "spatial", "--out", "out"),
        ("chemcube", "run", "out/recipe.yaml", "tissue.imzML", "--out", "study"),
        ("python", "-c", MAIN_JOB),
    ):
        subprocess.run([scripts / program, *arguments], cwd=folder, check=True)


def check_description(wheel):
    """A package index shows the README, and cannot follow a link into the repository."""
    with zipfile.ZipFile(wheel) as files:
        (name,) = (it for it in files.namelist() if it.endswith("/METADATA"))
        text = files.read(name).decode()
    assert "## Use it" in text and not re.findall(r"\]\((?!https:)", text)


def main():
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", scratch, ROOT]
        subprocess.run(build, check=True)
        wheel = next(scratch.glob("*.whl"))
        check_description(wheel)
        check(scratch / "from wheel", wheel, "PyQt6")
        check(scratch / "from git", f"git+{ROOT.as_uri()}", "PySide6-Essentials")


if __name__ == "__main__":
    main()
