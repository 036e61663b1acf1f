import dask.array as da
import numpy as np
import pandas as pd
import pytest

import napari_chemcube as cc
from napari_chemcube.core import blocks

VALUES = np.arange(24.0).reshape(2, 3, 4)
MZ = [100.0, 100.004, 150.0, 798.5411]


def test_unmeasured_pixels_are_absent_and_come_back_as_nan():
    values = VALUES.copy()
    values[0, 1] = np.nan
    values[1, 1, 2] = np.nan
    mask = np.array([[1, 1, 1], [1, 1, 0]])
    cube = cc.Cube.from_array(values, mz=MZ, mask=mask, pixel_size=(20, 10))
    assert cube.coords.tolist() == [[0, 0], [0, 2], [1, 0], [1, 1]]
    assert (cube.shape, cube.pixel_size) == ((2, 3), (20, 10))
    values[1, 2] = np.nan
    np.testing.assert_array_equal(cube.to_array(), values)
    np.testing.assert_allclose(cube.mean_spectrum(), np.nanmean(values, axis=(0, 1)))
    assert cube.image()[1, 1] == 16 + 17 + 19


def test_a_cube_cannot_be_changed_from_outside():
    values = VALUES.copy()
    cube = cc.Cube.from_array(values, mz=MZ)
    values[:] = 0
    channels = cube.channels
    channels["mz"] = 0
    assert cube.spectra.sum() == VALUES.sum() and cube.channels["mz"].tolist() == MZ
    with pytest.raises(ValueError, match="read-only"):
        cube.spectra[0, 0] = 1


def test_windows_sum_and_never_fall_back_to_the_nearest_peak():
    cube = cc.Cube.from_array(VALUES, mz=MZ)
    assert np.array_equal(cube.image(798.54, tolerance=0.01), VALUES[..., 3])
    assert np.array_equal(cube.image(100.002, ppm=30), VALUES[..., :2].sum(axis=-1))
    assert np.array_equal(cube.image(100, ppm=30), VALUES[..., 0])
    assert np.array_equal(cube.image(798.5), VALUES[..., 3])
    assert not cube.image(2000, tolerance=1).any()
    with pytest.warns(cc.ChemcubeWarning, match="No channel lies near 400"):
        assert not cube.image(400).any()


@pytest.mark.parametrize("name", ["Fe57", "57Fe", "fe:57", "Fe", " FE57 "])
def test_isotopes_are_found_however_they_are_spelt(name):
    cube = cc.Cube.from_array(VALUES, names=["Zn64", "Zn66", "57Fe", "P31 -> 47"])
    assert np.array_equal(cube.image(name), VALUES[..., 2])
    assert np.array_equal(cube.image("P31"), VALUES[..., 3])
    with pytest.raises(cc.ChemcubeError, match=r"several channels.*Zn64.*Zn66"):
        cube.image("Zn")
    with pytest.raises(cc.ChemcubeError, match=r"no channel 'Fe56'.*57Fe"):
        cube.image("Fe56")


def test_unmeasured_pairs_of_a_landscape_get_no_channel():
    values = np.ones((2, 2, 2, 3))
    values[:, :, 1, 0] = np.nan
    values[:, :, 1, 1] = 0
    cube = cc.Cube.from_array(values, excitation=[400, 450], emission=[430, 460, 490])
    assert cube.n_channels == 5
    assert cube.channels.iloc[3].to_dict() == {"excitation": 450, "emission": 460}
    with pytest.warns(cc.ChemcubeWarning, match="Give .excitation, emission."):
        cube.image(460)
    assert not cube.image((450, 460)).any()


def test_positions_keep_their_offset_and_must_be_distinct():
    channels = pd.DataFrame({"mz": [1.0]})
    cube = cc.Cube.from_positions(
        np.ones((2, 1)), np.array([[5, -3], [7, 0]]), channels, pixel_size=10
    )
    assert (cube.shape, cube.grid.origin) == ((3, 4), (50, -30))
    with pytest.raises(cc.ChemcubeError, match="position of another"):
        cc.Cube.from_positions(np.ones((2, 1)), np.array([[5, 3], [5, 3]]), channels)
    for near in ([[0, 0], [0, 4.999]], [[0.5, 0.5], [0.5, 5.5]]):
        assert cc.Cube.from_positions(np.ones((2, 1)), np.array(near), channels).shape == (1, 6)
    with pytest.warns(cc.ChemcubeWarning, match="not whole pixels apart"):
        cc.Cube.from_positions(np.ones((2, 1)), np.array([[0, 0], [0, 4.6]]), channels)
    with pytest.raises(cc.ChemcubeError, match="stray value"):
        cc.Cube.from_positions(np.ones((2, 1)), np.array([[0, 0], [10**6, 10**6]]), channels)


def test_large_spectra_are_a_dask_array(monkeypatch):
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 10)
    with blocks.block_size(4):
        spectra = cc.Cube.from_array(da.from_array(VALUES, chunks=2)).spectra
    assert isinstance(spectra, da.Array) and spectra.numblocks[0] > 1
    assert np.array_equal(np.asarray(spectra), VALUES.reshape(6, 4))
    assert spectra[3, 1].compute() == 13
    assert np.array_equal(spectra[::-2, [3, 0]].compute(), VALUES.reshape(6, 4)[::-2, [3, 0]])


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (np.ones(4), {}, r"got \(4,\)"),
        (np.ones((0, 3, 4)), {}, "empty"),
        (np.full((2, 2, 2), np.nan), {}, "no measured pixel"),
        (np.ones((2, 2, 2), complex), {}, "real numbers"),
        (VALUES, {"mz": [1, 2]}, "mz has 2 values"),
        (VALUES, {"mz": MZ, "time": MZ}, "one spectral axis"),
        (VALUES, {"mz": [1, 2, 3, np.nan]}, "NaN"),
        (VALUES, {"mask": np.ones((3, 2))}, "mask has shape"),
        (VALUES, {"pixel_size": 0}, "pixel_size must be a positive"),
    ],
)
def test_bad_arrays_are_named(array, options, cause):
    with pytest.raises(cc.ChemcubeError, match=cause):
        cc.Cube.from_array(array, **options)
