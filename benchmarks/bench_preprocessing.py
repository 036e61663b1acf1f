"""Preprocessing.

Baselines are fitted to simulated spectra of 1,000 channels, with λ = 10⁶, beside pybaselines
with the same settings, its fastest solver (pentapy's among them) and a process on each core. Peaks
are picked with the defaults from five simulated raw MALDI
images, each with a baseline, noise, 40 ppm of mass jitter and 50 ions of three isotopes. A peak
counts as found within 100 ppm, which is a third of its width.

Spikes are removed from three real Raman files on which no limit was chosen: the emulsion,
`horiba_map.txt` and `witec_dataset.mat`. The added spikes are simulated: one or two channels wide,
and 15 to 1,000 times the noise, evenly spread in the logarithm. One counts as removed if it loses
half its height. "Single spectra" is `keep_recurring=False`. The real files hold two spikes of their
own, which account for ten changed values.
"""

import functools
import multiprocessing
import os
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from pybaselines import Baseline

import napari_chemcube as cc
from benchmarks.harness import DATA, Figure, best_time, fastest
from napari_chemcube.core import blocks
from napari_chemcube.simulate.maldi_profiles import raw_profiles

RAMAN = (
    "cubes/emulsion_raman/emulsion.npz",
    "field/optical/horiba_map.txt",
    "field/optical/witec_dataset.mat",
)


def run() -> Iterator[Figure]:
    yield from _baselines("asls", "AsLS", 20_000, at_least=5)
    yield from _baselines("arpls", "arPLS", 4_000)
    yield from _planted_peaks()
    yield from _spikes()


def _baselines(
    method: str, title: str, n_spectra: int, at_least: float | None = None
) -> Iterator[Figure]:
    rng, x = np.random.default_rng(0), np.arange(1000)
    shapes = [np.exp(-x / 400), *np.exp(-(((x - rng.uniform(0, 1000, (12, 1))) / 8) ** 2))]
    spectra = rng.normal(rng.uniform(10, 100, (n_spectra, len(shapes))) @ shapes)
    cube = cc.Cube.from_array(spectra.reshape(100, -1, len(x)))

    def corrected() -> np.ndarray:
        return blocks.load(cc.preprocess.remove_baseline(cube, method=method).table)

    ours = best_time(corrected)
    trials = {n: functools.partial(_peer, method, n, spectra[:200]) for n in (1, 2, 3, 4)}
    peer = functools.partial(_peer, method, fastest(trials)[1])
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        list(pool.map(peer, np.array_split(spectra[:800], 4 * os.cpu_count())))  # start them up
        start = time.perf_counter()
        expected = np.vstack(list(pool.map(peer, np.array_split(spectra, 4 * os.cpu_count()))))
        theirs = time.perf_counter() - start
    detail = f"{ours:.2f} s against {theirs:.1f} s"
    what = f"{title} of {n_spectra:,} spectra"
    yield Figure(what, theirs / ours, "× pybaselines", at_least, detail=detail)
    difference = np.abs(corrected() - expected).max()
    yield Figure(
        f"{title}: largest difference from pybaselines", difference, "× noise", at_most=1e-3
    )


def _peer(method: str, solver: int, spectra: np.ndarray) -> np.ndarray:
    fitter = Baseline(check_finite=False, assume_sorted=True)
    fitter.banded_solver = solver
    return np.array([y - getattr(fitter, method)(y, lam=1e6)[0] for y in spectra])


def _planted_peaks() -> Iterator[Figure]:
    found, false, errors, wrong_ions = [], 0, [], 0
    for seed in range(5):
        phantom = raw_profiles(seed=seed)
        ions = phantom.truth["mz"]
        ppm = _distances(phantom.cube, np.append(ions, phantom.truth["isotopes"]))
        found += list(ppm.min(axis=0) < 100)
        false += np.count_nonzero(ppm.min(axis=1) >= 100)
        ppm = _distances(phantom.cube, ions, deisotope=True)
        wrong_ions += sum(np.count_nonzero(ppm.min(axis=axis) >= 100) for axis in (0, 1))
        errors += list(ppm.min(axis=0))
    yield Figure("Planted peaks found", 100 * np.mean(found), "%", detail=f"of {len(found)}")
    yield Figure("Peaks found that were not planted", false, "")
    yield Figure(
        "Ions missed or added after deisotoping", wrong_ions, "", detail=f"of {len(errors)}"
    )
    yield Figure("Median mass error of the ions", float(np.median(errors)), "ppm")


def _distances(cube: cc.Cube, planted: np.ndarray, deisotope: bool = False) -> np.ndarray:
    mz = cc.preprocess.pick_peaks(cube, deisotope=deisotope).channels["mz"].to_numpy()
    return 1e6 * np.abs(mz[:, None] / planted - 1)


def _spikes() -> Iterator[Figure]:
    arrays = [cc.read(DATA / it).to_array().astype(np.float32) for it in RAMAN]
    narrow = [(it[..., :-1:2] + it[..., 1::2]) / 2 for it in arrays]
    for what, own in (("", arrays), (", with channels merged in twos", narrow)):
        ours, single = (
            sum(np.count_nonzero(np.abs(_despiked(it, recurring) - it) > 0) for it in own)
            for recurring in (True, False)
        )
        title = f"Values changed in real spectra{what}"
        yield Figure(title, ours, "", detail=f"single spectra: {single:,}")
    for where, on_band in (("anywhere", False), ("on the sharpest band", True)):
        ours, single = (
            [_errors_left(it, on_band, recurring) for it in arrays] for recurring in (True, False)
        )
        removed, alone = (100 * np.isfinite(np.concatenate(it)).mean() for it in (ours, single))
        detail = f"of {sum(map(len, ours))}; single spectra: {alone:.1f}%"
        yield Figure(f"Added spikes removed, {where}", removed, "%", detail=detail)
    worst, alone = (max(map(np.nanmedian, it)) for it in (ours, single))
    title = "Added spikes: median error left on that band, worst file"
    yield Figure(title, worst, "× noise", detail=f"single spectra: {alone:.3g}")


def _despiked(array: np.ndarray, keep_recurring: bool) -> np.ndarray:
    cube = cc.Cube.from_array(array)
    return cc.preprocess.remove_spikes(cube, keep_recurring=keep_recurring).to_array()


def _errors_left(array: np.ndarray, on_band: bool, keep_recurring: bool) -> np.ndarray:
    """Give the error where each added spike was, over the noise; NaN where it has stayed."""
    rng, spectra = np.random.default_rng(0), array.reshape(-1, array.shape[-1])
    noise = np.median(np.abs(np.diff(spectra)), axis=1) / 0.954
    mean, measured = np.nanmean(spectra, axis=0), np.flatnonzero(np.isfinite(noise))
    sharpest = np.argmax(mean[3:-3] - (mean[:-6] + mean[6:]) / 2) + 3
    count, errors = max(len(spectra) // (50 if on_band else 10), 1), []
    for _ in range(np.clip(3000 // len(spectra), 1, 30)):
        rows = rng.choice(measured, count, replace=False)
        span = (sharpest - 1, sharpest + 2) if on_band else (3, len(mean) - 4)
        columns = rng.integers(*span, count)
        heights = noise[rows] * np.exp(rng.uniform(np.log(15), np.log(1000), count))
        spiked = spectra.copy()
        spiked[rows, columns] += heights
        spiked[rows, columns + 1] += heights * rng.random(count) * (rng.random(count) < 0.5)
        clean = _despiked(spiked.reshape(array.shape), keep_recurring).reshape(spectra.shape)
        left = (clean - spectra)[rows, columns]
        errors += list(np.where(left < heights / 2, np.abs(left) / noise[rows], np.nan))
    return np.array(errors)
