import numpy as np
import pytest

import napari_chemcube as cc


def test_ratios_are_missing_and_never_infinite():
    values = [[[6, 2, 1], [5, 0, 0], [1, np.inf, 1], [np.nan, 4, 2], [9, 9, 9]]]
    cube = cc.Cube.from_array(values, names=["Fe57", "Zn66", "P31"])
    ratios = cc.preprocess.ratio(cube, denominator="66Zn", mask=np.array([[1, 1, 1, 1, 0]]))
    nothing = [np.nan, np.nan]
    np.testing.assert_array_equal(
        ratios.to_array(), [[[3, 0.5], nothing, nothing, [np.nan, 0.5], nothing]]
    )
    assert ratios.channels.values.tolist() == [["Fe57", "per Zn66"], ["P31", "per Zn66"]]


def test_one_channel_is_refused():
    with pytest.raises(cc.ChemcubeError, match="only Zn66"):
        cc.preprocess.ratio(cc.Cube.from_array([[1]], names=["Zn66"]), denominator="Zn66")
