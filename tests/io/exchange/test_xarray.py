"""Cubes as DataArrays, and anybody's DataArray as a cube."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import napari_chemcube as cc
from napari_chemcube.core import blocks

pytestmark = pytest.mark.filterwarnings("error::napari_chemcube.ChemcubeWarning")

VALUES = np.arange(4 * 5 * 6.0).reshape(4, 5, 6)
HOLED = np.where((np.arange(20).reshape(4, 5, 1) % 7) == 3, np.nan, VALUES)
SPECTRA = cc.Cube.from_array(HOLED, wavenumber=np.arange(6) * 10 + 900, pixel_size=(20, 10))[1:, 2:]
MAPS = cc.Cube.from_array(HOLED[..., :2], names=["Fe57", "550 nm"], name="maps")
CUBES = {
    "spectra": SPECTRA,
    "one row": SPECTRA[1, :],
    "maps": MAPS.replace(channels=MAPS.channels.assign(unit=["cps", "µg/g"])),
    "decays": cc.Cube.from_array(VALUES.astype(np.uint16), time=np.arange(6) / 10),
    "bare stack": cc.Cube.from_array(np.stack([HOLED, VALUES]), pixel_size=(7, 2, 3)),
    "landscapes": cc.Cube.from_array(
        VALUES.reshape(4, 5, 2, 3), excitation=[400, 410], emission=[450, 460, 470]
    )[..., 1:],
    "fused": SPECTRA.replace(
        channels=pd.DataFrame(
            {
                "block": ["MALDI"] * 4 + ["LA"] * 2,
                "mz": [1, 2, 3, 4, np.nan, np.nan],
                "name": [None, "PC 34:1", None, None, "Fe57", "Zn66"],
            }
        )
    ),
    "frames": SPECTRA.replace(
        channels=pd.DataFrame({"frame": [0] * 3 + [1] * 3, "channel": [0, 1, 2] * 2})
    ),
}


def test_a_data_array_says_where_and_what_each_value_is():
    array = SPECTRA.replace(channels=SPECTRA.channels.assign(unit="cps")).to_xarray()
    assert array.dims == ("y", "x", "wavenumber") and array.attrs["units"] == "cps"
    assert (array.x.units, array.wavenumber.units) == ("µm", "1/cm")
    assert array.sel(y=40, x=30, wavenumber=920) == VALUES[2, 3, 2]
    assert MAPS.to_xarray().sel(channel="Fe57", y=1, x=2) == VALUES[1, 2, 0]


@pytest.mark.parametrize("name", CUBES)
def test_a_cube_comes_back_in_any_order_of_dimensions(name):
    cube = CUBES[name]
    again = cc.Cube.from_xarray(cube.to_xarray().T)
    np.testing.assert_array_equal(again, cube)
    np.testing.assert_array_equal(again.measured, cube.measured)
    pd.testing.assert_frame_equal(again.channels, cube.channels, check_like=True)
    assert (again.grid, again.name, again.table.dtype) == (cube.grid, cube.name, cube.table.dtype)


def test_a_large_image_stays_lazy_both_ways(monkeypatch):
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 0)
    table, reads = SPECTRA.table, []
    monkeypatch.setattr(table, "read", lambda *it, read=table.read: reads.append(it) or read(*it))
    array = SPECTRA.to_xarray()
    again = cc.Cube.from_xarray(array)
    assert array.chunks and not reads and again.n_pixels == SPECTRA.n_pixels
    np.testing.assert_array_equal(array.sel(wavenumber=910)[::2], HOLED[1::2, 2:, 1])
    np.testing.assert_array_equal(again, HOLED[1:, 2:])


def test_a_strangers_names_and_units_are_converted():
    coords = {
        "Wavelength": ("Wavelength", 0.5 + np.arange(6) / 100, {"units": "micrometer"}),
        "X": ("X", [1.0, 1.05, 1.1, 1.2, 1.25], {"units": "mm"}),
        "y_mm": ("row", [0.3, 0.2, 0.1, 0.0]),
    }
    values = VALUES.copy()
    array = xr.DataArray(values, coords, ("row", "X", "Wavelength")).transpose("X", ..., "row")
    with pytest.warns(cc.ChemcubeWarning, match="order of rising row"):
        cube = cc.Cube.from_xarray(array)
    values[:] = 0
    assert cube.grid == cc.Grid((4, 6), (100, 50), (0, 1000), True)
    assert cube.channels["wavelength"].tolist() == pytest.approx([500, 510, 520, 530, 540, 550])
    np.testing.assert_array_equal(cube, np.insert(VALUES[::-1], 3, np.nan, axis=1))
    np.testing.assert_array_equal(
        cc.Cube.from_xarray(array.copy(data=VALUES.transpose(1, 2, 0)), pixel_size=5), VALUES
    )


def test_landscapes_films_datasets_lists_of_spectra_and_single_maps():
    folded = xr.DataArray(VALUES.reshape(4, 5, 2, 3), dims=("y", "x", "a", "b"))
    eem = folded.rename(a="ex", b="em").assign_coords(ex=[400, 410], em=[450, 460, 470])
    cube = cc.Cube.from_xarray(eem.transpose("em", "y", "ex", "x"))
    np.testing.assert_array_equal(cube.image((410, 460)), VALUES[..., 4])

    film = folded.rename(a="time").assign_coords(
        time=("time", [0, 2], {"units": "min"}), b=[*"rst"]
    )
    cube = cc.Cube.from_xarray(film)
    assert cube.channels.iloc[4].to_dict() == {"frame": 1, "frame_time": 120, "name": "s"}

    maps = {
        "Fe57": (("y", "x"), VALUES[..., 0], {"units": "cps"}),
        "Zn": (("x", "y"), VALUES[..., 1].T),
    }
    cube = cc.Cube.from_xarray(xr.Dataset(maps))
    np.testing.assert_array_equal(cube, VALUES[..., :2])
    assert cube.channels["name"].tolist() == ["Fe57", "Zn"] and cube.channels["unit"][0] == "cps"

    listed = SPECTRA.to_xarray().drop_vars("measured").stack(spot=("x", "y")).dropna("spot")
    cube = cc.Cube.from_xarray(listed.reset_index("spot"))
    np.testing.assert_array_equal(cube, SPECTRA)
    assert cube.grid == SPECTRA.grid

    band = cc.Cube.from_xarray(SPECTRA.to_xarray().sel(wavenumber=910))
    assert band.channels.to_dict("list") == {"wavenumber": [910]}


def test_what_is_unclear_is_said_or_refused(monkeypatch):
    with pytest.warns(cc.ChemcubeWarning, match="dim_0 of cube was taken for y"):
        assert cc.Cube.from_xarray(xr.DataArray(VALUES)).shape == (4, 5)
    array = xr.DataArray(VALUES, dims=("y", "x", "energy"))
    with pytest.warns(cc.ChemcubeWarning, match="pixel size is unknown"):
        assert cc.Cube.from_xarray(array.assign_coords(x=np.arange(5) / 2)).pixel_size is None
    with pytest.warns(cc.ChemcubeWarning, match="energy of cube is no axis"):
        assert "axis" in cc.Cube.from_xarray(array.assign_coords(energy=np.arange(6) / 2)).channels
    for bad, cause in [
        (array.assign_coords(x=[0, 1, 2.4, 3.9, 5]), "regular grid"),
        (array.assign_coords(x=[0, 1, 1, 2, 3]), "regular grid"),
        (xr.DataArray(VALUES[None]), "not clear which"),
        (array * 1j, "real numbers"),
        (VALUES, "use Cube.from_array"),
    ]:
        with pytest.raises(cc.ChemcubeError, match=cause):
            cc.Cube.from_xarray(bad)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(cc.ChemcubeError, match=r'pip install "napari-chemcube\[xarray\]"'):
        MAPS.to_xarray()


@pytest.mark.parametrize("other", ["line", "sample", "height"])
def test_y_and_x_win_over_words_that_could_mean_them(other):
    array = xr.DataArray(VALUES, dims=("y", "x", other)).transpose(other, ...)
    np.testing.assert_array_equal(cc.Cube.from_xarray(array), VALUES)
    y, x = np.indices((4, 5)).reshape(2, -1)
    coords = {"y": (other, y), "x": (other, x), other: np.arange(20)}
    listed = xr.DataArray(VALUES.reshape(20, 6), coords, (other, "channel"))
    np.testing.assert_array_equal(cc.Cube.from_xarray(listed), VALUES)
