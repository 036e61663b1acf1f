"""High-resolution centroids.

A simulated processed imzML of 1 GB in the file cache: 50,000 pixels of about 1,700 centroids, of
which 300 are noise and the others ions with 1 ppm of jitter. A pass is one compiled loop over the
whole file on one thread. Windows are ± 5 ppm. Docks are timed in a real viewer, from an open layer.
"""

import contextlib
import functools
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import numba
import numpy as np

import napari_chemcube as cc
from benchmarks.harness import Figure, best_time, isolated, scratch
from napari_chemcube.core.from_array import raster_coords
from napari_chemcube.core.table import SubsetTable
from napari_chemcube.simulate.centroids import raw_centroids

SHAPE, PPM = (200, 250), 5


def run() -> Iterator[Figure]:
    warnings.simplefilter("ignore")
    with scratch() as folder:
        made, ions = raw_centroids(SHAPE)
        path = cc.write(made, folder / "centroids.imzML")
        del made
        os.sync()
        yield from _in_passes(path, ions)
        yield from _beside_peers(path, ions)
        yield from _docks(path)
        rows = np.arange(10 * np.prod(SHAPE)) % np.prod(SHAPE)
        cube = cc.read(path)
        table, places = SubsetTable(cube.table, rows), raster_coords((10 * SHAPE[0], SHAPE[1]))
        large = cc.Cube.from_positions(table, places, cube.channels, metadata=cube.metadata)
        done = isolated(_explore, cc.write(large, folder / "large.imzML"), ions)
        what = "Ten times the pixels: open, sum, normalise, crop, image, pick"
        yield Figure(what, done.gigabytes, "GB", None, 1, f"{done.seconds:.0f} s")


@numba.njit(nogil=True)
def _one_pass(raw: np.ndarray, counts: np.ndarray) -> float:
    start, total = 16, 0.0
    for count in counts:
        mz = raw[start : start + 8 * count].view(np.float64)
        values = raw[start + 8 * count : start + 12 * count].view(np.float32)
        for point in range(count):
            total += mz[point] * values[point]
        start += 12 * count
    return total


def _in_passes(path: Path, ions: np.ndarray) -> Iterator[Figure]:
    cube = cc.read(path)
    raw = np.asarray(np.memmap(path.with_suffix(".ibd"), mode="r"))
    one = best_time(functools.partial(_one_pass, raw, cube.table.lengths))
    yield Figure("One pass", one, "s")
    for what, work, most in (
        ("Total ion image", cc.Cube.image, 4),
        ("Mean spectrum", cc.Cube.mean_spectrum, 4),
        ("pick_peaks", cc.preprocess.pick_peaks, 15),
    ):
        # Each on a file that has just been opened.
        seconds = min(best_time(functools.partial(work, cc.read(path)), 1) for _ in range(3))
        yield Figure(what, seconds / one, "passes", at_most=most, detail=f"{seconds:.2f} s")
    yield Figure(
        "align, to three lock masses",
        best_time(lambda: cc.preprocess.align(cube, ions[100::700]), 1),
        "s",
    )
    plain, normalised = _median_image(cube.image, ions), cc.preprocess.normalise(cube)
    first = best_time(functools.partial(normalised.image, ions[0], ppm=PPM), 1)
    later = _median_image(normalised.image, ions)
    detail = f"{1e3 * later:.1f} ms (the first {1e3 * first:.0f} ms)"
    yield Figure("An ion image after normalise", later / plain, "× a raw one", None, 2, detail)


def _median_image(image, ions: np.ndarray) -> float:
    """Each is a new ion, so that its bytes are not in the processor's cache."""
    return np.median([best_time(functools.partial(image, mz, ppm=PPM), 1) for mz in ions[50::100]])


def _beside_peers(path: Path, ions: np.ndarray) -> Iterator[Figure]:
    import imzy
    import m2aia

    with contextlib.chdir(path.parent):  # it leaves a file of preferences
        cube, peer = cc.read(path), m2aia.ImzMLReader(str(path), pooling="Sum")

    def by_m2aia(mz: float, ppm: float) -> np.ndarray:
        return peer.GetArray(mz, mz * ppm * 1e-6, squeeze=True)

    np.testing.assert_allclose(cube.image(ions[9], ppm=PPM), by_m2aia(ions[9], PPM), 1e-5)
    ours, theirs = _median_image(cube.image, ions), _median_image(by_m2aia, ions)
    detail = f"{1e3 * ours:.1f} ms against {1e3 * theirs:.0f} ms"
    yield Figure("One ion image", theirs / ours, "× pyM2aia", 5, detail=detail)

    reader, hundred = imzy.get_reader(path), ions[:: len(ions) // 100][:100]
    by_imzy = functools.partial(reader.get_ion_images, hundred, ppm=PPM, silent=True)
    by_us = functools.partial(cube.images, hundred, ppm=PPM)
    # imzy rounds its windows outwards, and so takes in a few more noise peaks.
    assert np.isclose(by_us(), by_imzy(), 1e-5).mean() > 0.999
    ours, theirs = best_time(by_us), best_time(by_imzy)
    detail = f"{ours:.2f} s against {theirs:.2f} s"
    yield Figure("100 ion images", theirs / ours, "× imzy", 3, detail=detail)


def _docks(path: Path) -> Iterator[Figure]:
    import napari

    from tests.plugin.driving import add, open_dock, run, settle

    viewer = napari.Viewer()
    add(viewer, cc.read(path))
    docks = []
    ready = best_time(lambda: (docks.append(open_dock(viewer, "Spectra")), settle(docks[0])), 1)
    yield Figure("The Spectra dock is ready", ready, "s", at_most=2)
    scaled = best_time(lambda: (docks[0].scale.setCurrentText("÷ TIC"), settle(docks[0])), 1)
    yield Figure("Its first switch to TIC", scaled, "s")
    clustering, raw = open_dock(viewer, "Clustering"), viewer.layers[0]
    for method, how in (("spatial", "picking peaks"), ("k-means", "on those peaks")):
        clustering.input.layer = raw
        clustering.method.setCurrentText(method)
        seconds = best_time(lambda: run(clustering), 1)
        yield Figure(f"Then from Run to Labels, {how}, by {method}", seconds, "s", at_most=6)
    viewer.close()


def _explore(path: Path, ions: np.ndarray) -> None:
    warnings.simplefilter("ignore")
    cube = cc.read(path)
    cube.image(), cube.mean_spectrum()
    cube = cc.preprocess.crop(cc.preprocess.normalise(cube), keep=[(300, 900)])
    cube.image(ions[len(ions) // 2], ppm=PPM)
    cc.preprocess.pick_peaks(cube).mean_spectrum()
