"""Moving a cube to another grid, lazily: each new pixel is a weighted mean of old ones."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from napari_chemcube.core import blocks, limits, progress
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.from_array import raster_coords
from napari_chemcube.core.grid import Grid
from napari_chemcube.core.table import ALL, Index, Table, as_slice, count, float_type

Taps = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Old row, old column and weight, each (new pixels, taps). A pixel's weights add up to 1."""

_HALF = 0.5 - 1e-6
_VALUES_PER_TAP = 4  # what a tap's indices and weight cost, counted in table values


class Footprint(Protocol):
    """Which old pixels lie under each new one."""

    @property
    def n_taps(self) -> int:
        """How many taps a new pixel has."""

    @property
    def area(self) -> float:
        """How many old pixels one new pixel covers."""

    def taps(self, pixels: np.ndarray) -> Taps:
        """Give the taps of new pixels, (n, 2)."""


@dataclass(frozen=True)
class Overlap:
    """Two grids with parallel axes: the weights are the exact shared areas."""

    old: Grid
    new: Grid

    @property
    def _ratio(self) -> np.ndarray:
        return np.divide(self.new.spacing[-2:], self.old.spacing[-2:])

    @property
    def _reach(self) -> np.ndarray:
        return np.ceil(self._ratio - 1e-6).astype(int) + 1

    @property
    def n_taps(self) -> int:
        return int(self._reach.prod())

    @property
    def area(self) -> float:
        return float(self._ratio.prod())

    def taps(self, pixels: np.ndarray) -> Taps:
        (y, height), (x, width) = (self._along(axis, pixels[:, axis]) for axis in (-2, -1))
        weights = (height[:, :, None] * width[:, None, :]).reshape(len(pixels), -1)
        return np.repeat(y, x.shape[1], axis=1), np.tile(x, y.shape[1]), weights

    def _along(self, axis: int, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edge = self.new.origin[axis] + (index[:, None] - 0.5) * self.new.spacing[axis]
        start = (edge - self.old.origin[axis]) / self.old.spacing[axis] + 0.5
        cells = np.floor(start + 1e-6) + np.arange(self._reach[axis])
        shared = np.minimum(cells + 1, start + self._ratio[axis]) - np.maximum(cells, start)
        return cells.astype(np.int64), np.where(shared > 1e-6, shared / self._ratio[axis], 0)


@dataclass(frozen=True)
class Sampled:
    """Any mapping: a new pixel is the mean of `across` × `across` points spread over it.

    `locate` turns fractional new pixels into fractional old ones.
    """

    locate: Callable[[np.ndarray], np.ndarray]
    across: int
    linear: bool
    area: float

    @property
    def n_taps(self) -> int:
        return self.across**2 * (4 if self.linear else 1)

    def taps(self, pixels: np.ndarray) -> Taps:
        offsets = (raster_coords((self.across, self.across)) + 0.5) / self.across - 0.5
        y, x = self.locate((pixels[:, None] + offsets).reshape(-1, 2)).T.reshape(2, len(pixels), -1)
        # Rounding keeps a whole-pixel shift from mixing in a trace of the neighbours.
        y, x = np.round(y, 6), np.round(x, 6)
        if not self.linear:
            rows, columns = np.floor(y + 0.5).astype(np.int64), np.floor(x + 0.5).astype(np.int64)
            return rows, columns, np.full(y.shape, 1 / self.across**2)
        top, left = np.floor(y).astype(np.int64), np.floor(x).astype(np.int64)
        down, right = y - top, x - left
        shares = [a * b for a in (1 - down, down) for b in (1 - right, right)]
        return (
            np.hstack([top, top, top + 1, top + 1]),
            np.hstack([left, left + 1, left, left + 1]),
            np.hstack(shares) / self.across**2,
        )


def resampled(cube: Cube, grid: Grid, footprint: Footprint | None = None) -> Cube:
    """Put a cube on `grid`. A pixel is measured if at least half of it lies on measured ones."""
    if footprint is None and cube.grid.matches(grid):
        return cube.replace(grid=grid)
    footprint = footprint or Overlap(cube.grid, grid)
    limits.check_grid(cube.name, grid.shape)
    coords = raster_coords(grid.shape)
    pieces = [coords[rows] for rows in blocks.row_slices(len(coords), _cost(footprint))]
    covered = blocks.map_threads(functools.partial(_covered, cube.row_index, footprint), pieces)
    coords = coords[np.concatenate(list(progress.steps(covered, "Resampling", len(pieces))))]
    if len(coords) == 0:
        raise ChemcubeError(
            f"No pixel of {cube.name} lies on the new grid of {grid}. "
            "Register the images first, and bin them less."
        )
    table = _ResampledTable(cube.table, cube.row_index, footprint, coords)
    return cube.replace(table=table, coords=coords, grid=grid)


class _ResampledTable(Table):
    """The weights are worked out for each block, since all of them would outweigh a photograph."""

    def __init__(
        self, parent: Table, row_index: np.ndarray, footprint: Footprint, coords: np.ndarray
    ) -> None:
        self.parent, self.row_index = parent, row_index
        self.footprint, self.coords = footprint, coords
        self.shape = (len(coords), parent.shape[1])
        self.dtype = float_type(parent.dtype)

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        coords = self.coords[rows]
        block = np.empty((len(coords), count(columns, self.shape[1])), self.dtype)
        for piece in blocks.row_slices(len(coords), self.width_of(columns)):
            needed, weights = self._weights(coords[piece])
            block[piece] = _weighted_means(weights, self.parent.read(as_slice(needed), columns))
        return block

    @property
    def width(self) -> int:
        return self.width_of(ALL)

    def width_of(self, columns: Index) -> int:
        under = self.parent.width_of(columns) * (1 + self.footprint.area)
        return int(under) + _cost(self.footprint)

    def _weights(self, coords: np.ndarray) -> tuple[np.ndarray, Any]:
        """Give the parent's rows that are needed, and a sparse matrix from them to `coords`."""
        from scipy import sparse

        rows, weights = _rows_under(self.row_index, self.footprint, coords)
        weights /= weights.sum(axis=1, keepdims=True)
        used = weights > 0
        rows = rows[used]
        first = rows.min()
        is_needed = np.zeros(rows.max() - first + 1, bool)
        is_needed[rows - first] = True
        local = np.cumsum(is_needed, dtype=np.int32)[rows - first] - 1
        starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
        return first + np.flatnonzero(is_needed), sparse.csr_array((weights[used], local, starts))


def _cost(footprint: Footprint) -> int:
    return footprint.n_taps * _VALUES_PER_TAP


def _rows_under(
    row_index: np.ndarray, footprint: Footprint, coords: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the table's row for each tap, and its weight: zero where nothing was measured."""
    y, x, weights = footprint.taps(coords[:, -2:])
    height, width = row_index.shape[-2:]
    inside = (y >= 0) & (y < height) & (x >= 0) & (x < width)
    section = coords[:, :1].astype(np.int64) * height * width if row_index.ndim == 3 else 0
    rows = row_index.take(section + y * width + x, mode="clip")
    return rows, weights * (inside & (rows >= 0))


def _covered(row_index: np.ndarray, footprint: Footprint, coords: np.ndarray) -> np.ndarray:
    return _rows_under(row_index, footprint, coords)[1].sum(axis=1) >= _HALF


def _weighted_means(weights: Any, block: np.ndarray) -> np.ndarray:
    """Average the known values; a mean that would rest on under half its weight is missing."""
    means = weights @ block
    if not np.isnan(means).any():
        return means
    known = ~np.isnan(block)
    share = weights @ known
    sums = weights @ np.where(known, block, 0)
    return np.divide(sums, share, out=np.full(sums.shape, np.nan), where=share >= _HALF)
