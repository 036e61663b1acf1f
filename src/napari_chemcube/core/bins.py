"""Channels for centroids that have their own m/z values in each pixel.

Every m/z belongs to some channel, so each spectrum keeps its total. The channels of a large image
come from a sample of its spectra, with wide ones in between for whatever the sample missed.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

SURVEYED_POINTS = 4_000_000
"""An image of up to this many points is surveyed whole; of a larger one, a quarter as many."""
LOWEST_MZ = 1e-3
"""Some writers pad their arrays with zeros."""

_CELLS_PER_BIN = 4
_WIDEST_FILLER = 1e-3
_EXAMPLES = 24
_HARMLESS_DRIFT = 2e-6


@dataclass(frozen=True, eq=False)
class Bins:
    """Channels at `mz`, the `edges` between them, and their width in `ppm` where they have one."""

    mz: np.ndarray
    edges: np.ndarray
    ppm: float | None = None

    def ranges(self, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the lowest and the highest m/z that count for each of some channels."""
        highs = self.lookup[0]
        lows = np.where(channels > 0, np.nextafter(highs[channels - 1], np.inf), -np.inf)
        return lows, highs[channels]

    @functools.cached_property
    def lookup(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The upper edges; the first bin in each cell of an even grid; and cells a dalton."""
        edges = np.append(self.edges, np.inf)
        n_cells = int(np.clip(4 * len(edges), 2**10, 2**22))
        span = np.ptp(self.edges) if len(edges) > 2 else 0.0
        per_unit = n_cells / span if span else 0.0
        starts = edges[0] + span / n_cells * (np.arange(n_cells + 2) - 1e-6)
        return edges, np.searchsorted(edges, starts).astype(np.uint32), per_unit


def surveyed_rows(lengths: np.ndarray, everything: bool) -> tuple[np.ndarray, bool]:
    """Choose all spectra that hold points, or as many as can be read in a moment; say which."""
    rows = np.flatnonzero(lengths)
    if everything or lengths.sum() <= SURVEYED_POINTS:
        return rows, True
    size = min(max(SURVEYED_POINTS // 4 * len(rows) // int(lengths.sum()), 8), len(rows))
    # At random, since a regular stride could fall on one column of the image.
    return np.sort(np.random.default_rng(0).choice(rows, size, replace=False)), size == len(rows)


def few_of(rows: np.ndarray) -> np.ndarray:
    """Choose the spectra that `bin_width` looks at."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), _EXAMPLES)).astype(int))]


def relative_steps(mzs: list[np.ndarray]) -> np.ndarray:
    """List the distances between neighbouring points of some spectra, as shares of their m/z."""
    distinct = (np.unique(mz[mz > LOWEST_MZ]).astype(float) for mz in mzs)
    return np.concatenate([np.empty(0), *(np.diff(np.log(mz)) for mz in distinct)])


def bin_width(mzs: list[np.ndarray], intensities: list[np.ndarray]) -> float:
    """Choose bins wider than tall peaks wander between pixels, narrower than peaks lie apart."""
    steps = relative_steps(mzs)
    wander = max(5 * _shift(mzs, intensities, 1), drift(mzs, intensities))
    spacing = np.percentile(steps, 1) / 2 if len(steps) else np.inf
    return float(f"{np.clip(1e6 * min(max(wander, 5e-6), spacing), 0.1, 200):.2g}")


def drift(mzs: list[np.ndarray], intensities: list[np.ndarray]) -> float:
    """Give the share by which masses move over a run, if that is more than they jitter."""
    near, far = (_shift(mzs, intensities, step) for step in (1, max(len(mzs) // 2, 1)))
    return 2 * far if far > max(2.5 * near, _HARMLESS_DRIFT) else 0.0


def _shift(mzs: list[np.ndarray], intensities: list[np.ndarray], step: int) -> float:
    """Measure how far the tall peaks of a spectrum lie from those of a later one."""
    shifts = [np.empty(0)]
    for mz, intensity, other in zip(mzs, intensities, mzs[step:], strict=False):
        tall = mz[np.argsort(intensity[: len(mz)])[-20:]].astype(float)
        shifts.append(np.array([np.abs(other / it - 1).min() for it in tall[tall > LOWEST_MZ]]))
    near = np.concatenate(shifts)
    return float(np.median(near[near < 2e-4])) if (near < 2e-4).any() else 0.0


def find_bins(points: Iterable[np.ndarray], ppm: float, complete: bool) -> Bins | None:
    """Put a channel wherever the m/z values crowd, so that no fixed border cuts a peak in two."""
    cell = ppm * 1e-6 / _CELLS_PER_BIN
    cells, counts, sums = _histogram(points, cell)
    if len(cells) == 0:
        return None
    # Empty stretches are shortened, or a few peaks would need millions of cells.
    places = np.cumsum(np.minimum(np.diff(cells, prepend=cells[0]), 4 * _CELLS_PER_BIN))
    reach = 3 * _CELLS_PER_BIN // 2
    bell = np.exp(-(np.linspace(-3, 3, 2 * reach + 1) ** 2) / 2)
    density = np.convolve(np.bincount(places, counts), bell)[reach:-reach]
    slope = np.diff(density)
    valleys = np.flatnonzero((slope[:-1] < 0) & (slope[1:] >= 0)) + 1
    starts = np.flatnonzero(np.diff(np.searchsorted(valleys, places), prepend=-1))
    centres = np.add.reduceat(sums, starts) / np.add.reduceat(counts, starts)
    lows = np.exp(cells[starts] * cell)
    highs = np.exp((cells[np.append(starts[1:], len(cells)) - 1] + 1) * cell)
    if complete:
        return Bins(centres, (highs[:-1] + lows[1:]) / 2, ppm)
    return _with_fillers(centres, lows * (1 - ppm * 1e-6), highs * (1 + ppm * 1e-6), ppm)


def _histogram(points: Iterable[np.ndarray], cell: float) -> tuple[np.ndarray, ...]:
    """Count and sum the values in each occupied cell of a logarithmic grid."""
    cells: np.ndarray = np.empty(0, np.int64)
    counts: np.ndarray = np.empty(0)
    sums: np.ndarray = np.empty(0)
    for mz in points:
        found = np.floor(np.log(mz) / cell).astype(np.int64)
        starts = np.flatnonzero(np.diff(found, prepend=found[:1] - 1))
        cells, where = np.unique(np.append(cells, found[starts]), return_inverse=True)
        counts = np.bincount(where, np.append(counts, np.diff(starts, append=len(mz))))
        sums = np.bincount(where, np.append(sums, np.add.reduceat(mz, starts)))
    return cells, counts, sums


def _with_fillers(centres: np.ndarray, lows: np.ndarray, highs: np.ndarray, ppm: float) -> Bins:
    """Add wide channels between and around the peaks, for peaks that the survey did not see."""
    starts, stops = np.append(lows[0] * 0.9, highs), np.append(lows, highs[-1] * 1.1)
    pieces = np.ceil(np.log(stops / starts).clip(0) / _WIDEST_FILLER).astype(int)
    touching = pieces == 0
    edges = np.sort(
        np.concatenate(
            [
                (starts + stops)[touching] / 2,
                starts[~touching],
                cuts_between(starts, stops, pieces),
                stops[~touching],
            ]
        )
    )
    mz = (edges[:-1] + edges[1:]) / 2
    mz[np.searchsorted(edges, centres) - 1] = centres
    return Bins(mz, edges[1:-1], ppm)


def cuts_between(starts: np.ndarray, stops: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """List the points that cut each range into its number of equal pieces."""
    cuts = np.maximum(pieces - 1, 0)
    owner = np.repeat(np.arange(len(cuts)), cuts)
    number = np.arange(cuts.sum()) - (np.cumsum(cuts) - cuts)[owner] + 1
    return starts[owner] + (stops - starts)[owner] * number / pieces[owner]
