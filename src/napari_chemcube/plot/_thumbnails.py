"""Small pictures of a cube, from as many of its pixels as can be read in a moment."""

import time
from collections.abc import Callable

import numpy as np

from napari_chemcube.core import blocks
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.channel_images import row_sums
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.table import ALL, SubsetTable

SIDE = 160
MOST_MAPS = 4

_SECONDS, _SLOW_READ = 0.6, 0.03
_MOST_VALUES = 2**26


def spread(shape: tuple[int, ...], side: int = SIDE) -> tuple[np.ndarray, ...]:
    """Index at most `side` × `side` cells from all over an image, or over a stack's middle."""
    lines = [
        ((np.arange(min(it, side)) + 0.5) * it / min(it, side)).astype(int) for it in shape[-2:]
    ]
    return (*(np.array(it // 2) for it in shape[:-2]), *np.ix_(*lines))


def thumbnails(cube: Cube) -> list[tuple[str, np.ndarray]]:
    """Give the first named channels, or else the total, each with its caption."""
    channels = cube.channels
    if channel_table.axis_of(channels) == "name" or cube.n_channels == 1:
        first = slice(0, min(cube.n_channels, MOST_MAPS))
        names = channel_table.labels(channels.iloc[first])
        maps = _sampled(cube, lambda rows: cube.table.read(rows, first), cube.table.width_of(first))
        if maps is not None and channel_table.is_photograph(cube.channels):
            return [("", maps)]
        return [] if maps is None else list(zip(names, np.moveaxis(maps, -1, 0), strict=True))
    columns = _affordable_channels(cube)
    points = cube.table.sparse
    width = cube.table.width_of(columns) if points is None else points.point_width
    total = _sampled(cube, lambda rows: row_sums(SubsetTable(cube.table, rows), columns), width)
    caption = "Total"
    if columns is not ALL:
        caption = " to ".join(channel_table.labels(channels, [columns.start, columns.stop - 1]))
    return [] if total is None else [(caption, total[..., 0])]


def _affordable_channels(cube: Cube) -> slice:
    """Narrow the range where a file keeps each channel apart, so that one spectrum costs much."""
    table, middle, reach = cube.table, cube.n_channels // 2, 2
    pixel = slice(cube.n_pixels // 2, cube.n_pixels // 2 + 1)
    if table.sparse is not None:
        row_sums(SubsetTable(table, pixel), ALL)  # loads the compiled loops before the clock runs
        return ALL
    first = None
    while reach < middle and not table.in_memory:
        columns, began = slice(middle - reach, middle + reach), time.monotonic()
        table.read(pixel, columns)
        took = time.monotonic() - began
        if first is not None and took > max(_SLOW_READ, 2 * first):
            return slice(middle - reach // 4, middle + reach // 4)
        first, reach = took if first is None else min(first, took), 4 * reach
    return ALL


def _sampled(cube: Cube, read: Callable[[np.ndarray], np.ndarray], width: int) -> np.ndarray | None:
    """Read ever finer pictures, and give the last that was complete when the time ran out."""
    deadline, best = time.monotonic() + _SECONDS, None
    finest = int(np.clip((_MOST_VALUES / max(width, 1)) ** 0.5, 4, SIDE))
    for side in (max(finest // 9, 4), max(finest // 3, 4), finest):
        rows = cube.row_index[spread(cube.shape, side)]
        wanted, parts = np.sort(rows[rows >= 0]), []
        for batch in blocks.row_slices(len(wanted), max(width, 2**21 // (4 * side))):
            if time.monotonic() > deadline + _SECONDS * (best is None):
                return best
            parts.append(np.reshape(read(wanted[batch]), (batch.stop - batch.start, -1)))
        if parts:
            values = np.concatenate(parts)
            best = np.full((*rows.shape, values.shape[1]), np.nan)
            best[rows >= 0] = values[np.searchsorted(wanted, rows[rows >= 0])]
        if side >= max(cube.shape[-2:]):
            break
    return best
