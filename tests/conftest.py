import os
from pathlib import Path

import pytest

DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real files. Without it a test skips, or fails in CI."""
    if not DATA.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{DATA} is missing")
    return DATA


@pytest.fixture(scope="session")
def bladder(data):
    import numpy as np

    import napari_chemcube as cc

    file = np.load(data / "imzml/tissue_mouse_bladder/mouse_bladder.npz")
    return cc.Cube.from_array(file["cube"], mz=file["mz"], name="bladder")
