"""Seeded properties of writing and reading. Those of the Zarr store are in test_store.py."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_chemcube as cc
from napari_chemcube.core import blocks

pytestmark = pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")

seeded = settings(derandomize=True, deadline=None, max_examples=20, database=None)
sizes, seeds = st.integers(1, 7), st.integers(0, 99)


@pytest.mark.parametrize("ending", [".ome.tif", ".imzML"])
@seeded
@given(
    shape=st.lists(sizes, min_size=3, max_size=4),
    dtype=st.sampled_from(["uint8", "int32", "float32", "float64"]),
    pixel_size=st.sampled_from([None, 0.3, (50, 12.5)]),
    block=st.integers(1, 60),
    seed=seeds,
)
def test_write_then_read(tmp_path_factory, ending, shape, dtype, pixel_size, block, seed):
    rng = np.random.default_rng(seed)
    mask = rng.random(shape[:-1]) < 0.7
    mask.flat[[0, -1]] = True  # imzML knows only the box around the measured pixels
    mz = 100 + np.cumsum(0.1 + rng.random(shape[-1]))
    values = (255 * rng.random(shape)).astype(dtype)
    cube = cc.Cube.from_array(values, mz=mz, mask=mask, pixel_size=pixel_size)
    with blocks.block_size(block):
        again = cc.read(cc.write(cube, tmp_path_factory.mktemp("größe") / f"測定{ending}"))
    np.testing.assert_array_equal(again.to_array().squeeze(), cube.to_array().squeeze())
    assert again.channels.equals(cube.channels) and again.pixel_size == cube.pixel_size


@seeded
@given(
    shape=st.tuples(st.integers(2, 7), st.integers(2, 7)),
    flipped=st.sampled_from(["odd", "even", "none"]),
    fast_axis=st.sampled_from("xy"),
    corner=st.sampled_from(["top_left", "top_right", "bottom_left", "bottom_right"]),
    seed=seeds,
)
def test_serpentine_shots_are_unflipped(tmp_path_factory, shape, flipped, fast_axis, corner, seed):
    image = np.random.default_rng(seed).random((*shape, 20))
    fired = image[:: -1 if "bottom" in corner else 1, :: -1 if "right" in corner else 1]
    fired = np.array(fired if fast_axis == "x" else fired.swapaxes(0, 1))
    if flipped != "none":
        back = slice(int(flipped == "odd"), None, 2)
        fired[back] = fired[back, ::-1]
    np.save(path := tmp_path_factory.mktemp("scan") / "shots.npy", fired.reshape(-1, 20))
    scan = {"flipped_rows": flipped, "fast_axis": fast_axis, "start_corner": corner}
    np.testing.assert_array_equal(cc.read(path, shape=shape, **scan).to_array(), image)


@seeded
@given(lines=st.integers(2, 7), pixels=sizes, sweeps=sizes, leading=st.integers(0, 3), seed=seeds)
def test_serpentine_lines_are_unflipped(tmp_path_factory, lines, pixels, sweeps, leading, seed):
    image = np.random.default_rng(seed).integers(1, 999, (lines, pixels, sweeps, 2))
    folder = tmp_path_factory.mktemp("scan")
    for number, line in enumerate(image.reshape(lines, -1, 2)):
        fired = np.vstack([np.zeros((leading, 2)), line[:: -1 if number % 2 else 1]])
        np.savetxt(folder / f"{number + 1}.csv", fired, "%d", ",", header="Fe57,Zn66", comments="")
    geometry = {"spot_size": sweeps, "scan_speed": 1, "sweep_time": 1}
    cube = cc.read(folder, serpentine=True, leading_sweeps=leading, **geometry)
    np.testing.assert_array_equal(cube.to_array(), image.sum(axis=2))
