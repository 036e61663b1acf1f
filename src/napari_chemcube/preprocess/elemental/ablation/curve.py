"""A value for each channel that changes during a run, and tables corrected by one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_chemcube.core.run import by_name
from napari_chemcube.core.table import ALL, ColumnwiseTable, Index, Table, float_type


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """Straight pieces through `values` (knots, channels) at rising `times`; level outside them."""

    times: np.ndarray
    values: np.ndarray
    names: list[str]

    def at(self, times: np.ndarray, columns: Index = ALL, dtype: type = float) -> np.ndarray:
        """Give (times, channels)."""
        values: np.ndarray = self.values[:, columns].astype(dtype)
        knot, share = between(self.times, times)
        found = np.diff(values, axis=0, append=values[-1:])[knot]
        found *= share.astype(dtype)[:, None]
        found += values[knot]
        return found

    def of(self, names: Sequence[str]) -> "Curve":
        """Keep some channels, with NaN for those that it does not have."""
        return Curve(self.times, by_name(self.values, self.names, names), list(names))

    def logarithm(self) -> "Curve":
        """Give the curve to interpolate, where it is a factor: ratios of channels then hold."""
        return Curve(self.times, np.log(self.values), self.names)

    def to_frame(self) -> pd.DataFrame:
        """Give a row for each knot, indexed by its time in seconds."""
        return pd.DataFrame(self.values, pd.Index(self.times, name="time"), self.names)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.names)} channels at {len(self.times)} times>"


def factor_at(curve: Curve, times: np.ndarray) -> np.ndarray:
    """Interpolate a curve of factors."""
    return np.exp(curve.logarithm().at(times))


def between(knots: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the knot before each time, and how far it is on the way to the next."""
    place = np.interp(times, knots, np.arange(len(knots), dtype=float))
    knot = place.astype(int)
    return knot, place - knot


def knot_weights(knots: np.ndarray, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Say how much each knot counts in a weighted sum over `times`."""
    knot, share = between(knots, times)
    size = len(knots) + 1
    before = np.bincount(knot, weights * (1 - share), size)
    return (before + np.bincount(knot + 1, weights * share, size))[:-1]


@dataclass(eq=False)
class CorrectedTable(ColumnwiseTable):
    """(parent ÷ divisor × gain − offset × weight), with curves in time and a factor a pixel.

    Only the columns that are asked for are computed, so one map appears at once.
    """

    parent: Table
    times: np.ndarray
    divisor: Curve | None = None
    gain: np.ndarray | None = None
    offset: Curve | None = None
    weight: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.parent.shape, float_type(self.parent.dtype)
        self._logarithm = self.divisor and self.divisor.logarithm()

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        block, times, kind = self.parent.read(rows, columns), self.times[rows], self.dtype.type
        with np.errstate(invalid="ignore", over="ignore"):
            if self._logarithm is not None:
                scale = self._logarithm.at(times, columns, kind)
                block = np.divide(block, np.exp(scale, out=scale), out=scale)
            if self.gain is not None:
                block = block * self.gain[rows, None].astype(kind)
            if self.offset is not None:
                level = self.offset.at(times, columns, kind)
                if self.weight is not None:
                    level *= self.weight[rows, None].astype(kind)
                block = np.subtract(block, level, out=level)
        return block.astype(kind, copy=False)
