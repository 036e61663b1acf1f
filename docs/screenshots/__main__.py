"""Make the manual's pictures from simulated data: ``python -m docs.screenshots [MODULE…]``."""

import importlib
import inspect
import sys
from pathlib import Path

import napari
from PIL import Image

from tests.plugin.driving import screenshot

HERE = Path(__file__).parent


def main(names):
    for name in names or sorted(path.stem for path in HERE.glob("[a-z]*.py")):
        module = importlib.import_module(f"docs.screenshots.{name}")
        for title, scene in inspect.getmembers(module, inspect.isfunction):
            if scene.__module__ == module.__name__ and not title.startswith("_"):
                viewer = napari.Viewer()
                viewer.theme = "dark"
                scene(viewer)
                path = HERE.parent / "images" / f"{title}.png"
                screenshot(viewer, path)
                viewer.close()
                Image.open(path).convert("RGB").save(path, optimize=True)
                print(path.name)


if __name__ == "__main__":
    main(sys.argv[1:])
