"""Trying every pose on thumbnails. For each angle, all shifts are scored at once by FFT."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_chemcube.core import blocks, progress
from napari_chemcube.core.from_array import raster_coords
from napari_chemcube.fusion import _grids
from napari_chemcube.fusion._geometry import affine, to_world
from napari_chemcube.fusion._registration.picture import Picture

ACROSS = 32
"""Thumbnail pixels across the smaller image."""

_MOST_ACROSS = 160
_LEVELS = 4
_LEAST_OVERLAP = 0.25
_TURNS_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class Pose:
    """A matrix from fixed to moving positions, and how well it fits: more is better."""

    matrix: np.ndarray
    merit: float


def search(
    moving: Picture, fixed: Picture, scales: Sequence[float], turns: Sequence[np.ndarray]
) -> list[Pose]:
    """Find the best shift for each scale and each 2 × 2 turn."""
    poses: list[Pose] = []
    batches = [turns[n : n + _TURNS_AT_ONCE] for n in range(0, len(turns), _TURNS_AT_ONCE)]
    for scale in progress.steps(scales, "Trying angles"):
        # Only the smaller image is turned, which keeps the transforms small.
        swapped = moving.size < scale * fixed.size
        table = _Table(fixed, moving, 1 / scale) if swapped else _Table(moving, fixed, scale)
        for found in blocks.map_threads(table.best_shifts, batches):
            progress.check()
            poses += [Pose(np.linalg.inv(p.matrix), p.merit) if swapped else p for p in found]
    return poses


class _Table:
    """The large image lies still, and the small one is turned and slid over it."""

    def __init__(self, large: Picture, small: Picture, scale: float) -> None:
        self.scale, self.centre = scale, small.centre
        reach = max(large.radius, scale * small.radius)
        self.pitch = max(scale * small.size / ACROSS, 2 * reach / _MOST_ACROSS)
        self.large, self.small = large.seen_at(self.pitch), small.seen_at(self.pitch / scale)
        self.grid = _grids.rescaled(large.grid, self.pitch / np.array(large.grid.spacing))
        self.half = int(np.ceil(scale * small.radius / self.pitch))
        # Shifts that wrap round overlap too little to matter.
        self.shape = [fft.next_fast_len(n + 3 * self.half // 2, True) for n in self.grid.shape]
        self.shape = [max(n, 2 * self.half + 1) for n in self.shape]
        points = to_world(raster_coords(self.grid.shape), self.grid)
        classes = _classes(self.large, points).reshape(-1, *self.grid.shape)
        self.spectra = fft.rfft2(classes, self.shape)
        self.areas = (large.size / self.pitch) ** 2, (scale * small.size / self.pitch) ** 2

    def best_shifts(self, turns: Sequence[np.ndarray]) -> list[Pose]:
        return [self._best_shift(self.scale * turn) for turn in turns]

    def _best_shift(self, linear: np.ndarray) -> Pose:
        side = 2 * self.half + 1
        offsets = (raster_coords((side, side)) - self.half) * self.pitch
        points = self.centre + offsets @ np.linalg.inv(linear).T
        turned = fft.rfft2(_classes(self.small, points).reshape(-1, side, side), self.shape)
        joint = fft.irfft2(self.spectra[:, None] * turned.conj(), self.shape)
        merits = 2 * joint[0, 0] / sum(self.areas) if self.small.is_mask else self._shared(joint)
        best = np.array(np.unravel_index(np.argmax(merits), merits.shape))
        slack = np.subtract(self.shape, self.grid.shape) // 2
        middle = (best + self.half + slack) % self.shape - slack
        return Pose(affine(linear, self.centre, to_world(middle, self.grid)), float(merits.max()))

    def _shared(self, joint: np.ndarray) -> np.ndarray:
        """Give mutual information times overlap, which chance favours at no size of overlap."""
        joint = np.maximum(joint, np.float32(1e-3))
        rows, columns = joint.sum(axis=1), joint.sum(axis=0)
        total = rows.sum(axis=0)
        shared = _n_log_n(joint) - _n_log_n(rows) - _n_log_n(columns) + _n_log_n(total)
        enough = total >= _LEAST_OVERLAP * min(self.areas)
        return shared * enough / np.sqrt(np.prod(self.areas))


def _n_log_n(counts: np.ndarray) -> np.ndarray:
    return (counts * np.log(counts)).reshape(-1, *counts.shape[-2:]).sum(axis=0)


def _classes(picture: Picture, points: np.ndarray) -> np.ndarray:
    """Give, for each grey level, which positions have it; a mask has only its inside."""
    values, known = picture.at(points), picture.covers(points)
    if picture.is_mask:
        return (values * known)[None].astype(np.float32)
    levels = np.searchsorted(_cuts(picture), values)
    return ((levels == np.arange(_LEVELS)[:, None]) & known).astype(np.float32)


@functools.lru_cache(maxsize=4)
def _cuts(picture: Picture) -> np.ndarray:
    """Divide the values into levels by k-means."""
    values = picture.values[np.isfinite(picture.values)]
    centres = np.linspace(*np.percentile(values, (2, 98)), _LEVELS)
    for _ in range(8):
        levels = np.searchsorted((centres[1:] + centres[:-1]) / 2, values)
        counts = np.bincount(levels, minlength=_LEVELS)
        np.divide(np.bincount(levels, values, _LEVELS), counts, out=centres, where=counts > 0)
    return (centres[1:] + centres[:-1]) / 2
