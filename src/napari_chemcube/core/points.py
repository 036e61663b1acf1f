"""The centroids of some pixels, each pixel with its own m/z values, left where they lie."""

import functools
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from napari_chemcube.core.bins import Bins
from napari_chemcube.core.table import float_type

_POWERS = {"values": 0, "sizes": 1, "squares": 2}


@functools.cache
def _kernels() -> ModuleType:
    from napari_chemcube.core import _point_kernels  # numba is slow to import

    return _point_kernels


@dataclass(frozen=True, eq=False)
class Pieces:
    """An array for each pixel: values of `dtype`, from its byte in `offsets` on."""

    raw: np.ndarray
    offsets: np.ndarray
    dtype: np.dtype

    @classmethod
    def of(cls, joined: np.ndarray, counts: np.ndarray) -> "Pieces":
        """Cut up arrays that lie end to end."""
        joined = np.ascontiguousarray(joined)
        raw = joined.view(np.uint8)
        raw.flags.writeable = False  # as a file is, so that one compiled version serves both
        return cls(raw, (np.cumsum(counts) - counts) * joined.itemsize, joined.dtype)

    @property
    def arguments(self) -> tuple[np.ndarray, ...]:
        """What the compiled loops take."""
        return self.raw, np.array(self.offsets, np.int64), np.empty(0, self.dtype)

    def after(self, skipped: np.ndarray) -> "Pieces":
        """Leave out the first values of each array."""
        return replace(self, offsets=self.offsets + skipped * self.dtype.itemsize)

    def joined(self, counts: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """Copy the arrays, end to end."""
        out = np.empty(int(counts.sum()), dtype)
        _kernels().joined(*self.arguments, counts, out)
        return out


@dataclass(frozen=True, eq=False)
class Points:
    """A block of pixels. Each pixel's values count as divided by its entry in `divisors`.

    Except in `are_rising`, the m/z of each pixel must be in order.
    """

    mz: Pieces
    values: Pieces
    counts: np.ndarray
    divisors: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, mz: np.ndarray, values: np.ndarray) -> "Points":
        """Take all pixels' points end to end, and sort those that are out of order."""
        counts = np.array(counts, np.int64)
        points = cls(Pieces.of(mz, counts), Pieces.of(values, counts), counts, np.ones(len(counts)))
        unsorted = np.flatnonzero(~points.are_rising())
        if len(unsorted) == 0:
            return points
        mz, values, ends = mz.copy(), values.copy(), np.cumsum(counts)
        for start, stop in zip((ends - counts)[unsorted], ends[unsorted], strict=True):
            order = start + np.argsort(mz[start:stop], kind="stable")
            mz[start:stop], values[start:stop] = mz[order], values[order]
        return replace(points, mz=Pieces.of(mz, counts), values=Pieces.of(values, counts))

    @property
    def dtype(self) -> np.dtype:
        """The float type that holds the values."""
        return float_type(self.values.dtype)

    def are_rising(self) -> np.ndarray:
        """Tell which pixels have their m/z in order."""
        return _kernels().are_rising(*self.mz.arguments, self.counts)

    def flat(self, mz_type: DTypeLike = float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Copy out how many points each pixel has, and all m/z and values end to end."""
        values = self.values.joined(self.counts, self.dtype)
        if (self.divisors != 1).any():
            values /= np.repeat(self.divisors.astype(self.dtype), self.counts)
        return self.counts, self.mz.joined(self.counts, mz_type), values

    def between(self, low: float, high: float) -> "Points":
        """Keep the points from `low` to `high`, without a copy."""
        below = functools.partial(_kernels().count_below, *self.mz.arguments, self.counts)
        starts = below(float(low)) if low > -np.inf else np.zeros_like(self.counts)
        stops = below(np.nextafter(float(high), np.inf)) if high < np.inf else self.counts
        return Points(
            self.mz.after(starts), self.values.after(starts), stops - starts, self.divisors
        )

    def sums(self, of: Literal["values", "sizes", "squares"] = "values") -> np.ndarray:
        """Sum over each pixel's points, leaving missing values out."""
        totals = _kernels().sums(*self.values.arguments, self.counts, _POWERS[of])
        return totals / (self.divisors if of == "values" else np.abs(self.divisors) ** _POWERS[of])

    def windows(
        self, lows: np.ndarray, highs: np.ndarray, highest: bool = False, keep_nan: bool = False
    ) -> np.ndarray:
        """Give (pixels, windows): the sum, or the highest value, from each low to its high."""
        order = np.argsort(lows, kind="stable")
        out = np.empty((len(self.counts), len(order)), self.dtype)
        ends = (np.asarray(each, float)[order] for each in (lows, highs))
        _kernels().windows(*self._arguments, *ends, highest, keep_nan, out)
        return out if (np.diff(order) > 0).all() else out[:, np.argsort(order)]

    def spread(self, bins: Bins) -> np.ndarray:
        """Give (pixels, channels)."""
        out = np.zeros((len(self.counts), len(bins.mz)), self.dtype)
        _kernels().spread(*self._arguments, *bins.lookup, out)
        return out

    def channel_totals(self, bins: Bins) -> tuple[np.ndarray, np.ndarray]:
        """Give each channel's sum + i × its count of positive pixels, and that of missing ones."""
        return _kernels().channel_totals(*self._arguments, *bins.lookup)

    @property
    def _arguments(self) -> tuple[np.ndarray, ...]:
        return *self.mz.arguments, *self.values.arguments, self.counts, self.divisors
