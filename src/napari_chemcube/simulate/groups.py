"""Small simulations that show what each clustering method can and cannot separate."""

import numpy as np

from napari_chemcube.core.cube import Cube
from napari_chemcube.simulate.phantom import Phantom


def three_in_a_row(side: int = 20, n_channels: int = 200, seed: int = 0) -> Phantom:
    """Make three well-separated groups of spectra: A, half A and half B, and B.

    The middle one is the smallest, so that the best division in two runs through it.
    """
    rng = np.random.default_rng(seed)
    a, b = _peaks(2, n_channels, rng)
    a, b = ((each - each.min()) / each.std() for each in (a, b))
    labels = _bands(3, side, [2 * side, side // 3, 2 * side])
    share = (0.5 * (labels - 1) + rng.normal(0, 0.04, labels.shape))[..., None]
    values = (1 - share) * a + share * b + rng.normal(0, 0.1, (*labels.shape, n_channels))
    return _phantom(values, labels, "three groups in a row")


def five_groups(side: int = 10, n_channels: int = 1000, seed: int = 0) -> Phantom:
    """Make five groups, each of two spectra of its own mixed with weights of 0.2 to 0.4."""
    rng = np.random.default_rng(seed)
    pairs = _peaks(10, n_channels, rng).reshape(5, 2, n_channels)
    labels = _bands(5, side, side)
    weights = rng.uniform(0.2, 0.4, (*labels.shape, 2))
    values = np.einsum("yxp,yxpc->yxc", weights, pairs[labels - 1])
    return _phantom(values + rng.normal(0, 0.05, values.shape), labels, "five groups")


def alternating_bands(side: int = 60, n_channels: int = 100, seed: int = 0) -> Phantom:
    """Make three bands: spectrum A; A and B in alternating pixels; and B."""
    rng = np.random.default_rng(seed)
    labels = _bands(3, side // 2, side)
    odd = np.indices(labels.shape).sum(axis=0) % 2 == 1
    values = _peaks(2, n_channels, rng)[((labels == 3) | ((labels == 2) & odd)).astype(int)]
    return _phantom(values + rng.uniform(0, 1, values.shape), labels, "alternating bands")


def noise_bands(side: int = 60, n_channels: int = 100, seed: int = 0) -> Phantom:
    """Make three bands: 10 A with noise of sd 2, 10 A with sd 6, and 10 B with sd 6."""
    rng = np.random.default_rng(seed)
    labels = _bands(3, side // 2, side)
    spectra = _peaks(2, n_channels, rng)
    values = 10 * (spectra / spectra.max(axis=1, keepdims=True))[(labels == 3).astype(int)]
    noise = np.where(labels == 1, 2, 6)[..., None] * rng.standard_normal(values.shape)
    return _phantom(values + noise, labels, "noise bands")


def _peaks(n_spectra: int, n_channels: int, rng: np.random.Generator) -> np.ndarray:
    """Make spectra of ten Gaussian peaks, up to 10 high and up to 1 % of the axis wide."""
    centres, widths, heights = rng.uniform(0, 1, (3, n_spectra, 10, 1))
    widths = np.maximum(widths * n_channels / 100, 1)
    offsets = (np.arange(n_channels) - centres * n_channels) / widths
    return (10 * heights * np.exp(-0.5 * offsets**2)).sum(axis=1)


def _bands(n_bands: int, height: int, width: int | list[int]) -> np.ndarray:
    return np.tile(np.repeat(np.arange(1, n_bands + 1, dtype=np.int32), width), (height, 1))


def _phantom(values: np.ndarray, labels: np.ndarray, name: str) -> Phantom:
    return Phantom(Cube.from_array(values.astype(np.float32), name=f"Simulated {name}"), labels)
