"""Replacing single sweeps that a particle or the detector threw far out of their surroundings."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import numpy as np

from napari_chemcube.core import blocks, progress
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.channel_images import column_of
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.operations import operation
from napari_chemcube.core.options import Option
from napari_chemcube.core.table import ALL, ColumnwiseTable, Index, Table, float_type

_AROUND = [step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)]
_VALUES_AT_ONCE = 2**25
_MOST_NAMED = 5


class _PatchedTable(ColumnwiseTable):
    """A table with a few values replaced. `places` is sparse, and counts `values` from 1."""

    def __init__(self, parent: Table, places: Any, values: np.ndarray) -> None:
        self.parent, self.places, self.values = parent, places, values
        self.shape, self.dtype = parent.shape, float_type(parent.dtype)

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        block = self.parent.read(rows, columns).astype(self.dtype)
        hit = self.places[rows][:, columns].tocoo()
        block[hit.row, hit.col] = self.values[hit.data - 1]
        return block


@operation
def despike(
    cube: Cube,
    *,
    channels: Annotated[Sequence[str | float] | None, Option(channel=True, none="all")] = None,
    threshold: Annotated[float, Option(unit="× noise", above=0)] = 5.0,
    size: Annotated[int, Option(label="Largest spike", unit="pixels", min=1, max=3)] = 1,
    keep_shared: Annotated[bool, Option(label="Keep inclusions")] = True,
    dips: Annotated[bool, Option(label="Fill dips too", advanced=True)] = False,
) -> Cube:
    """Replace isolated spikes in each map with the median of their eight neighbours.

    A spike stands far above all its neighbours, so edges, veins and grains of several pixels
    stay. A warning says how many values were replaced, and how much signal they held. For spikes
    along a spectrum, see `remove_spikes`.

    Parameters
    ----------
    channels
        Those to despike. The others stay as they are.
    threshold
        How far a spike must stand above its highest neighbour, in units of their scatter.
    size
        Up to this many touching pixels can be a spike. Real grains of that size go too.
    keep_shared
        Keep a pixel that stands out in several channels. Masses are measured one after another,
        so that is more likely a small inclusion than a spike.
    dips
        Also replace pixels that lie far below all their neighbours.

    Returns
    -------
    Cube
        ``metadata["spikes"]`` holds the columns of a table: each channel, how many of its values
        were replaced and how many kept as inclusions, and the change of its total in %.

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(100, (20, 20, 2))
    >>> counts[5, 5, 0] = 5000
    >>> clean = cc.preprocess.despike(cc.Cube.from_array(counts, names=["Fe57", "Zn66"]))
    >>> clean.metadata["spikes"]["replaced"]
    [1, 0]
    """
    from scipy import sparse

    described = cube.channels
    everything = list(range(cube.n_channels))
    keys = [channels] if isinstance(channels, str | float | int) else channels
    chosen = everything if keys is None else sorted({column_of(described, key) for key in keys})
    looked_at = everything if keep_shared and channel_table.has(described, "name") else chosen
    found, totals = {}, {}
    standing_out = np.zeros(cube.n_pixels, int)
    for column, values in progress.steps(_columns(cube, looked_at), "Despiking", len(looked_at)):
        image = cube.to_image(np.where(np.isfinite(values), values, np.nan))
        places, medians = _spikes(image, threshold, size, dips)
        rows = cube.row_index.ravel()[places]
        found[column] = rows, medians, medians - values[rows]
        totals[column] = np.nansum(np.abs(image), dtype=float)
        standing_out[rows] += 1
    report: dict[str, list[Any]] = {"channel": channel_table.labels(described, chosen)}
    patches = [np.empty((3, 0))]
    for column in chosen:
        rows, medians, changes = found[column]
        alone = (standing_out[rows] == 1) | (not keep_shared)
        patches.append(np.array([rows, np.full(len(rows), column), medians])[:, alone])
        change = float(100 * changes[alone].sum() / (totals[column] or 1))
        counts = {"replaced": int(alone.sum()), "kept": int((~alone).sum()), "change": change}
        for key, number in counts.items():
            report.setdefault(key, []).append(number)
    _tell(report, cube)
    *where, medians = np.hstack(patches)
    numbers = sparse.csr_array(
        (np.arange(len(medians)) + 1, np.array(where, int)), shape=cube.table.shape
    )
    return cube.replace(
        table=_PatchedTable(cube.table, numbers, medians),
        name=f"{cube.name} despiked",
        metadata={**cube.metadata, "spikes": report},
    )


def _columns(cube: Cube, columns: list[int]) -> Iterator[tuple[int, np.ndarray]]:
    step = max(_VALUES_AT_ONCE // cube.n_pixels, 1)
    for start in range(0, len(columns), step):
        group = columns[start : start + step]
        yield from zip(group, blocks.load(cube.table, np.array(group)).T, strict=True)


def _spikes(
    image: np.ndarray, threshold: float, size: int, dips: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Give the flat places of the spikes, and the medians of their neighbours."""
    places, medians = _above_neighbours(image, threshold, size)
    if dips:
        low, negated = _above_neighbours(-image, threshold, size)
        places, medians = np.r_[places, low], np.r_[medians, -negated]
    return places, medians


def _above_neighbours(
    image: np.ndarray, threshold: float, size: int
) -> tuple[np.ndarray, np.ndarray]:
    padded = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(1, 1)] * 2, constant_values=np.nan)
    height, width = image.shape[-2:]
    shifted = [padded[..., 1 + y : 1 + y + height, 1 + x : 1 + x + width] for y, x in _AROUND]
    as_high = functools.reduce(np.add, ((it >= image).view(np.uint8) for it in shifted))
    tops = np.nonzero((as_high < size) & ~np.isnan(image))
    # Falling, with the unmeasured last; the first few may be the rest of the spike.
    around = -np.sort(-np.column_stack([it[tops] for it in shifted]), axis=1)[:, size - 1 :]
    judged = ~np.isnan(around[:, 1])
    if not judged.any():
        return np.empty(0, int), np.empty(0)
    around, tops = around[judged].astype(float), tuple(axis[judged] for axis in tops)
    excess, scatter = image[tops] - around[:, 0], np.nanstd(around, axis=1, ddof=1)
    # Among sparse counts the neighbours are all alike, and the usual excess is one count. That
    # cannot be more than the map's usual level, if it has one.
    level = abs(np.nanmedian(image.ravel()[:: max(image.size // 10_000, 1) | 1]))
    count = np.median(excess)
    count = min(count, level) if level > 0 and np.nanmin(image) * np.nanmax(image) > 0 else count
    usual = _usual_scatter(np.nanmean(around, axis=1), scatter)
    spike = excess > threshold * np.maximum(np.maximum(scatter, usual), count)
    places = np.ravel_multi_index(tops, image.shape)[spike]
    return places, np.nanmedian(around[spike], axis=1) if spike.any() else np.empty(0)


def _usual_scatter(levels: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Give the scatter of places that are as bright, since eight values may be alike by chance."""
    groups = np.array_split(np.argsort(levels), int(np.clip(len(levels) // 20, 1, 50)))
    by_level = np.array([(np.median(levels[it]), np.median(scatter[it])) for it in groups])
    return np.maximum(np.interp(levels, *by_level.T), np.median(scatter))


def _tell(report: dict[str, list[Any]], cube: Cube) -> None:
    replaced, kept = (sum(report.get(key, ())) for key in ("replaced", "kept"))
    notes = []
    if replaced:
        worst = np.argsort(-np.abs(report["change"]), kind="stable")[:_MOST_NAMED]
        parts = [
            f"{report['channel'][n]}: {report['replaced'][n]:,} ({report['change'][n]:+.2g}% of "
            "its total)"
            for n in worst
            if report["replaced"][n]
        ]
        more = ", …" if np.count_nonzero(report["replaced"]) > len(parts) else ""
        notes.append(
            f"Replaced {replaced:,} {'value' if replaced == 1 else 'values'} in the "
            f"{cube.n_pixels:,} pixels of {cube.name}. {', '.join(parts)}{more}."
        )
    if kept:
        notes.append(f"Kept {kept:,} that stand out in several channels, as inclusions do.")
    if notes:
        progress.warn(" ".join(notes))
