import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.core import progress

CUBE = cc.Cube.from_array(np.random.default_rng(0).random((4, 4, 2)), names=["Fe57", "Zn66"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"channel": "Zn66"}, ["channel has no effect unless method is 'reference'."]),
        ({"channel": "Zn66", "method": "reference"}, []),
        ({"channel": None, "tolerance": None}, []),  # a recipe spells out every default
    ],
)
def test_an_option_of_another_method_is_pointed_out(options, expected):
    with progress.recorded_warnings() as notes:
        cc.preprocess.normalise(CUBE, **options)
    assert notes == expected
