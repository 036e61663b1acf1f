"""Simulated raw MALDI-TOF profiles: isotope patterns on a baseline, with noise and mass jitter."""

import numpy as np
import pandas as pd

from napari_chemcube.simulate.maldi import tissue
from napari_chemcube.simulate.phantom import Phantom, texture

_MASS_RANGE = (650.0, 950.0)
_RESOLUTION = 3000
_JITTER_PPM = 40
_NEUTRON = 1.00335
_ISOTOPES = 3


def raw_profiles(
    shape: tuple[int, int] = (49, 70), n_channels: int = 6000, n_ions: int = 50, seed: int = 0
) -> Phantom:
    """Simulate the brain section of `maldi.tissue` as a time-of-flight instrument records it.

    `maps` hold the true height of each ion's first peak. ``truth["mz"]`` lists those peaks,
    ``truth["isotopes"]`` the heavier ones, and ``truth["markers"]`` the m/z planted in each label.
    `n_ions` is from 40 to 70.
    """
    rng = np.random.default_rng(seed)
    section = tissue(shape, n_ions, seed)
    cube, heights = section.cube, np.asarray(section.cube.spectra)
    first, last = np.sqrt(_MASS_RANGE)
    axis = np.linspace(first, last, n_channels) ** 2  # even steps in time of flight
    ions = _masses(n_ions, rng)
    peaks = ions[:, None] + _NEUTRON * np.arange(_ISOTOPES)
    drift = cube.at_pixels(texture(shape, 0.1 * shape[1], rng))
    shifts = 1e-6 * _JITTER_PPM * (0.8 * drift + 0.6 * rng.standard_normal(cube.n_pixels))
    spectra = _baselines(axis, np.exp(0.3 * cube.at_pixels(texture(shape, 2, rng))), rng)
    _add_peaks(spectra, axis, peaks, heights, shifts)
    spectra += np.sqrt(0.15 * spectra) * rng.standard_normal(spectra.shape, np.float32)
    profiles = cube.replace(
        table=spectra,
        channels=pd.DataFrame({"mz": axis}),
        name="Simulated MALDI profiles",
        metadata={"spectrum_type": "profile"},
        history=cube.history,
    )
    moved = dict(zip(cube.channels["mz"], ions.tolist(), strict=True))
    markers = {label: [moved[mz] for mz in old] for label, old in section.truth["markers"].items()}
    truth = {**section.truth, "markers": markers, "mz": ions, "isotopes": peaks[:, 1:].ravel()}
    return Phantom(profiles, labels=section.labels, maps=cube.to_image(heights), truth=truth)


def _masses(n_ions: int, rng: np.random.Generator) -> np.ndarray:
    """Choose masses with the defect of lipids, far enough apart for their isotopes."""
    slots = np.arange(_MASS_RANGE[0] + 6, _MASS_RANGE[1] - 6, _ISOTOPES + 1)
    return np.sort(rng.choice(slots, n_ions, replace=False)) * 1.0007 + rng.normal(0, 0.05, n_ions)


def _baselines(axis: np.ndarray, strength: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Make the matrix's decaying background, and a broad hump, in amounts that vary by pixel."""
    shapes = [
        6 + 40 * np.exp((axis[0] - axis) / 90),
        14 * np.exp(-(((axis - 800) / 45) ** 2)),
    ]
    amounts = strength[:, None] * rng.lognormal(0, 0.2, (len(strength), len(shapes)))
    return amounts.astype(np.float32) @ np.array(shapes, np.float32)


def _add_peaks(
    spectra: np.ndarray,
    axis: np.ndarray,
    peaks: np.ndarray,
    heights: np.ndarray,
    shifts: np.ndarray,
) -> None:
    for (ion, number), mz in np.ndenumerate(peaks):
        sd, heavy = mz / _RESOLUTION / 2.355, 5.5e-4 * mz
        near = slice(*np.searchsorted(axis, [mz - 6 * sd, mz + 6 * sd]))
        share = (1, heavy, heavy**2 / 2 + 0.02)[number]
        distance = (axis[near] - mz * (1 + shifts[:, None])) / sd
        spectra[:, near] += share * heights[:, [ion]] * np.exp(-(distance**2) / 2)
