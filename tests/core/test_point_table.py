"""Centroids stay sparse. The truth is plain NumPy on the points that were written."""

import pickle

import numpy as np
import pytest
from pyimzml.ImzMLParser import ImzMLParser
from pyimzml.ImzMLWriter import ImzMLWriter

import napari_chemcube as cc
from napari_chemcube.core import bins, blocks
from napari_chemcube.core.point_table import PointTable
from napari_chemcube.core.points import Points
from napari_chemcube.core.regions import class_means

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
IONS, RARE, SHAPE = np.linspace(200, 900, 15), 611.3172, (10, 20)


def written(path, spectra, shape=SHAPE, **how):
    with ImzMLWriter(str(path), mode="processed", **how) as writer:
        for (y, x), spectrum in zip(np.ndindex(shape), spectra, strict=True):
            writer.addSpectrum(*spectrum, (x + 1, y + 1))
    return cc.read(path)


@pytest.fixture
def made(tmp_path, monkeypatch):
    """An image with an ion in six pixels, none of which the opening survey sees."""
    monkeypatch.setattr(bins, "SURVEYED_POINTS", 800)
    rng = np.random.default_rng(0)
    unseen = np.setdiff1d(range(200), bins.surveyed_rows(np.full(200, 18), False)[0])[:6]
    spectra = []
    for pixel in range(200):
        others = [*rng.uniform(150, 950, 2), RARE if pixel in unseen else rng.uniform(150, 600)]
        mz = np.sort([*IONS * (1 + 1e-6 * rng.standard_normal(15)), *others])
        spectra.append((mz, rng.uniform(1, 100, 18).astype("f4")))
    cube = written(tmp_path / "a.imzML", spectra)
    assert np.abs(cube.channels["mz"] / RARE - 1).min() > 20e-6
    with blocks.block_size(400):
        yield cube, spectra


def window(spectra, mz, ppm=5):
    return np.reshape([v[np.abs(m / mz - 1) <= ppm * 1e-6].sum() for m, v in spectra], SHAPE)


def each(spectra, change):
    return [(mz, change(mz, values)) for mz, values in spectra]


STEPS = {
    "raw": (lambda c: c, lambda m, v: v),
    "tic": (cc.preprocess.normalise, lambda m, v: v / v.sum()),
    "reference": (
        lambda c: cc.preprocess.normalise(c, method="reference", channel=400, tolerance=0.003),
        lambda m, v: v / v[np.abs(m - 400) <= 0.003].sum(),
    ),
    "sqrt": (cc.preprocess.transform, lambda m, v: np.sqrt(v)),
    "tic, then crop": (
        lambda c: cc.preprocess.crop(cc.preprocess.normalise(c), keep=[(580, 720)]),
        lambda m, v: v / v.sum(),
    ),
}


@pytest.mark.parametrize("step", STEPS)
def test_an_ion_without_a_channel_outlives_every_step(made, step, tmp_path):
    (cube, spectra), (apply, truth) = made, STEPS[step]
    cube, expected = apply(cube), [window(each(spectra, truth), it) for it in (RARE, 600, 700)]
    assert np.count_nonzero(expected[0]) == 6
    copies = [cc.read(cc.write(cube, tmp_path / name)) for name in ("b.imzML", "b.zarr")]
    for image in (cube, pickle.loads(pickle.dumps(cube)), *copies):
        np.testing.assert_allclose(image.images([RARE, 600, 700], ppm=5), expected, 1e-5)
    picked = cc.preprocess.pick_peaks(cube, mz=[RARE], ppm=5)
    np.testing.assert_allclose(picked.image(), expected[0], 1e-5)


def test_cropping_drops_points_from_totals_and_windows(made):
    cube, spectra = made
    cropped = cc.preprocess.crop(cube, keep=[(290, 710)], drop=[(380, 520)])
    owner = lambda mz: cube.channels["mz"].to_numpy()[np.searchsorted(cube.table.bins.edges, mz)]  # noqa: E731
    kept = each(spectra, lambda m, v: v * np.isin(owner(m), cropped.channels["mz"]))
    np.testing.assert_allclose(cropped.image().ravel(), [v.sum() for _, v in kept], 1e-6)
    assert not cropped.images([250, 450, 800], ppm=5).any()
    scaled = cc.preprocess.normalise(cropped.masked(np.eye(*SHAPE)))
    np.testing.assert_allclose(scaled.spectra.sum(axis=1), 1, 1e-5)


@pytest.mark.parametrize("method", ["tic", "rms"])
def test_the_points_and_the_matrix_agree(made, method):
    cube = cc.preprocess.normalise(made[0], method=method)
    dense = cc.preprocess.normalise(made[0].replace(table=made[0].spectra), method=method).spectra
    np.testing.assert_allclose(
        cube.table.read(np.array([9, 2]), np.arange(50)[::-1]), dense[[9, 2], 49::-1], 1e-5
    )
    np.testing.assert_allclose(
        cube.mean_spectrum(), dense.mean(axis=0), 1e-2 if method == "rms" else 1e-5
    )
    labels = np.arange(200) % 3
    means = [cube.spectra[labels == number].mean(axis=0) for number in (1, 2)]
    np.testing.assert_allclose(class_means(cube.table, labels, 2), means, 1e-5)


def test_nothing_is_spread_over_the_channels(made, monkeypatch, tmp_path):
    monkeypatch.setattr(PointTable, "read", None)
    cube = cc.preprocess.crop(cc.preprocess.normalise(made[0]), keep=[(190, 910)])
    assert cube.image().max() == pytest.approx(1) and cube.mean_spectrum().sum() > 0.9
    found = cc.preprocess.pick_peaks(cube).channels["mz"].to_numpy()
    assert np.abs(found / IONS[:, None] - 1).min(axis=1).max() < 2e-6
    size = cc.write(cube, tmp_path / "b.imzML").with_suffix(".ibd").stat().st_size
    assert size <= (tmp_path / "a.ibd").stat().st_size


@pytest.mark.parametrize("sparse", [True, False])
def test_a_pixels_factor_is_worked_out_once(made, monkeypatch, sparse):
    from napari_chemcube.preprocess.spectral import normalising

    name, measured = "_size_of_points" if sparse else "_size", []
    measure = getattr(normalising, name)
    monkeypatch.setattr(
        normalising, name, lambda *it: measured.append(measure(*it)) or measured[-1]
    )
    cube = cc.preprocess.normalise(made[0] if sparse else made[0].replace(table=made[0].spectra))
    cube.image(300, ppm=5), cube.image(400), cube.mean_spectrum()
    assert sum(map(len, measured)) == 200


def test_a_step_that_needs_channels_says_that_an_ion_may_be_lost(made):
    with pytest.warns(cc.ChemcubeWarning, match="rare ion"):
        cc.preprocess.normalise(made[0], method="snv").image(RARE, ppm=5)


def test_windows_may_overlap_and_come_in_any_order(made):
    cube, spectra = made
    centres, reaches = [700, 300, 320, 5], [0.01, 60, 60, 1]
    expected = [window(spectra, at, 1e6 * by / at) for at, by in zip(centres, reaches, strict=True)]
    np.testing.assert_allclose(cube.images(centres, reaches), expected, 1e-5)
    dense = cc.Cube.from_array(np.arange(8.0).reshape(1, 2, 4), mz=[10, 20, 30, 40])
    assert dense.images([35, 15, 99], 6).tolist() == [[[5, 13]], [[1, 9]], [[0, 0]]]
    assert dense.images([40, 10]).tolist() == [[[3, 7]], [[0, 4]]]
    with pytest.raises(cc.ChemcubeError, match="list of channels"):
        dense.images([])


def test_missing_values_and_points_that_share_a_channel():
    mz, values = [5, 1, 1.1, 1, 5, 9], [2, 1, 3, np.nan, -4, np.inf]
    points = Points.of(np.array([3, 0, 3]), np.array(mz), np.array(values, "f4"))
    totals, missing = points.channel_totals(bins.Bins(np.array([1, 5, 9.0]), np.array([3, 7.0])))
    assert totals.tolist() == [4 + 1j, -2 + 1j, 0] and missing.tolist() == [1, 0, 1]
    assert points.sums("sizes").tolist() == [6, 0, 4]
    assert points.windows(np.array([0.0]), np.array([6.0]), highest=True).tolist() == [
        [3],
        [0],
        [0],
    ]


def test_a_large_store_is_read_in_pieces(made, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 100)
    cube, spectra = made
    path = cc.write(cube, tmp_path / "b.zarr")
    with blocks.block_size(10**5):
        stored = cc.read(path)
        cc.write(stored, path)
        np.testing.assert_allclose(stored.image(RARE, ppm=5), window(spectra, RARE), 1e-6)
    np.testing.assert_array_equal(
        stored.table.read(np.array([150, 3])), cube.table.read(np.array([150, 3]))
    )


def test_an_export_holds_the_files_own_points(made, tmp_path):
    with ImzMLParser(cc.write(made[0], tmp_path / "b.imzML")) as peer:
        np.testing.assert_array_equal(peer.getspectrum(7), made[1][7])
    sized = cc.read(tmp_path / "a.imzML", pixel_size=50)
    assert 'name="pixel size x"' in cc.write(sized, tmp_path / "c.imzML").read_text()


@pytest.mark.parametrize("shift", [0, 3e-5])
def test_a_time_of_flight_axis_keeps_its_step_at_low_mass(tmp_path, shift):
    """Only the points around peaks are stored, and nearly all peaks are heavy."""
    rng, ticks, spectra = np.random.default_rng(0), (1 + 1e-3 * np.arange(40_000)) ** 2, []
    for _ in range(12):
        tops = [*rng.integers(20, 2000, 1), *rng.integers(20_000, 39_000, 300)]
        kept = np.unique(np.add.outer(tops, np.arange(-4, 5)))
        spectra.append((ticks[kept] * (1 + shift * rng.standard_normal()), np.ones(len(kept))))
    mz = (
        written(tmp_path / "a.imzML", spectra, (3, 4), spec_type="profile")
        .channels["mz"]
        .to_numpy()
    )
    np.testing.assert_allclose(np.diff(mz), 2e-3 * np.sqrt(mz[1:]), 0.1)
