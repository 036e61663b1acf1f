"""Sums over a table: one channel or window for each pixel, and the mean of each channel."""

import functools
import itertools
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube.core import blocks, progress
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.table import ALL, Index, Table, as_slice, count, float_type

Key = float | str | tuple[float, float]


def window_values(
    table: Table, channels: pd.DataFrame, centres: Any, tolerance: Any, ppm: float | None
) -> np.ndarray:
    """Give (pixels, windows) for `Cube.images`, in one pass."""
    if tolerance is not None and ppm is not None:
        raise ChemcubeError("Give the window as tolerance or as ppm, not both.")
    for key in (it for it in centres if not isinstance(it, numbers.Real)):
        raise ChemcubeError(f"A window needs a number on the spectral axis; got {key!r}.")
    centres = np.array(centres, float)
    if np.shape(tolerance) not in ((), centres.shape):
        raise ChemcubeError("Give one tolerance, or one for each window.")
    reach = np.abs(centres) * 1e-6 * ppm if ppm is not None else np.asarray(tolerance, float)
    if not (reach >= 0).all():
        raise ChemcubeError(f"A window cannot be negative; got {ppm or tolerance}.")
    lows, highs = centres - reach, centres + reach
    if table.sparse is not None:
        return table.sparse.window_values(lows, highs)
    exact = [it for it in map(table.sum_between, lows, highs) if it is not None]
    if exact:
        return np.column_stack(exact)
    fused = len(channel_table.panels(channels)) > 1
    axes = [_axis(channels, it) for it in centres] if fused else [_axis(channels, centres[0])]
    members = [
        np.flatnonzero((axis >= low) & (axis <= high))
        for axis, low, high in zip(itertools.cycle(axes), lows, highs)
    ]
    return _group_sums(table, members)


def channel_values(table: Table, channels: pd.DataFrame, keys: Sequence[Key]) -> np.ndarray:
    """Give (pixels, keys) for `Cube.images` without a window."""
    return _group_sums(table, [_near(channels, key) for key in keys])


def _near(channels: pd.DataFrame, key: Key) -> np.ndarray:
    column = nearest(channels, key)
    if column is None:
        progress.warn(f"No channel lies near {key}, so its image is all zeros.")
    return np.array([] if column is None else [column], dtype=int)


def _group_sums(table: Table, members: list[np.ndarray]) -> np.ndarray:
    needed = np.unique(np.concatenate(members))
    if len(needed) == 0:
        return np.zeros((table.shape[0], len(members)), float_type(table.dtype))
    places = [as_slice(np.searchsorted(needed, each)) for each in members]
    function = functools.partial(_sums_of_groups, places)
    return blocks.stack_blocks(
        function, table, columns=as_slice(needed), description="Reading the image"
    )


def _sums_of_groups(places: list[Index], block: np.ndarray) -> np.ndarray:
    return np.column_stack([_row_sums(block[:, each]) for each in places])


def column_of(channels: pd.DataFrame, key: Key) -> int:
    """Find the one channel that a name, an axis value or (excitation, emission) means."""
    column = nearest(channels, key)
    if column is None:
        first, last = channel_table.labels(channels, [0, len(channels) - 1])
        raise ChemcubeError(f"No channel lies near {key}; they run from {first} to {last}.")
    return column


def nearest(channels: pd.DataFrame, key: Key) -> int | None:
    """Like `column_of`, but None for a value that falls outside or between distant channels."""
    if isinstance(key, str):
        return channel_table.find_name(channels, key)
    if isinstance(key, tuple | list):
        return _nearest_pair(channels, key)
    axis = _axis(channels, key)
    value = _nearest_value(axis, key, peaks="mz" in channels)
    if value is None:
        return None
    first, *others = np.flatnonzero(axis == value).tolist()
    if others and channel_table.is_eem(channels):
        (label,) = channel_table.labels(channels, [first])
        progress.warn(f"{key} was taken for {label}. Give (excitation, emission) for another.")
    return first


def row_sums(table: Table, columns: Index) -> np.ndarray:
    """Sum `columns` in each pixel, leaving missing values out; NaN if all are missing."""
    if count(columns, table.shape[1]) == 0:
        return np.zeros(table.shape[0], float_type(table.dtype))
    if table.sparse is not None and columns is ALL:
        return table.sparse.row_sums()
    return blocks.stack_blocks(_row_sums, table, columns=columns, description="Reading the image")


def column_means(table: Table) -> np.ndarray:
    """Average each channel over its finite values."""
    if table.sparse is not None:
        sums, counts, _ = table.sparse.channel_totals("Mean spectrum")
    else:
        sums, counts = blocks.sum_blocks(_column_sums, table, description="Mean spectrum")
    return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)


def _row_sums(block: np.ndarray) -> np.ndarray:
    sums = block.sum(axis=1, dtype=np.float64)
    holed = np.flatnonzero(np.isnan(sums))
    holed = holed[~np.isnan(block[holed]).all(axis=1)]
    sums[holed] = np.nansum(block[holed], axis=1, dtype=np.float64)
    return sums.astype(float_type(block.dtype), copy=False)


def _column_sums(block: np.ndarray) -> tuple[Any, np.ndarray]:
    with np.errstate(invalid="ignore"):
        sums = block.sum(axis=0, dtype=np.float64)
    if np.isfinite(sums).all():
        return sums, np.full(len(sums), len(block))
    known = np.isfinite(block)
    return block.sum(axis=0, dtype=np.float64, where=known), known.sum(axis=0)


def _axis(channels: pd.DataFrame, key: float) -> np.ndarray:
    """Choose the axis that a bare number is on: for a fused cube, the block that holds it."""
    axes = [column for column in channel_table.AXIS_TITLES if column in channels]
    if not axes and "name" in channels:
        raise ChemcubeError(f"The channels have names, not an axis: give a name instead of {key}.")
    if not axes:
        return np.arange(len(channels), dtype=float)
    panels = channel_table.panels(channels)
    if len(panels) == 1:
        return channels[axes[0]].to_numpy(float)
    axis, holders = np.full(len(channels), np.nan), []
    for panel in panels:
        values = channel_table.axis_values(panel.channels)
        numeric = any(channel_table.has(panel.channels, column) for column in axes)
        if numeric and values.min() - 0.5 <= key <= values.max() + 0.5:
            axis[panel.columns] = values
            holders.append(panel)
    if len(holders) > 1:
        nearby = [p.columns[np.argmin(np.abs(axis[p.columns] - key))] for p in holders[:4]]
        raise ChemcubeError(
            f"{key} lies in several blocks. Name the channel in full: "
            f"{' or '.join(map(repr, channel_table.labels(channels, nearby)))}."
        )
    return axis


def _nearest_value(axis: np.ndarray, key: float, peaks: bool = False) -> float | None:
    values = np.unique(axis[np.isfinite(axis)])
    if len(values) == 0:
        return None
    index = int(np.argmin(np.abs(values - key)))
    # The nearer neighbour sets the reach, so a gap between spectrometers is not bridged.
    steps = np.diff(values[max(index - 1, 0) : index + 2])
    reach = 0.5 if peaks or len(steps) == 0 else 0.75 * steps.min()
    return float(values[index]) if abs(values[index] - key) <= reach else None


def _nearest_pair(channels: pd.DataFrame, pair: tuple[float, float]) -> int | None:
    if "excitation" not in channels or "emission" not in channels or len(pair) != 2:
        raise ChemcubeError(f"{pair} is not an (excitation, emission) pair of this image.")
    hit = np.ones(len(channels), bool)
    for column, wanted in zip(("excitation", "emission"), pair, strict=True):
        axis = channels[column].to_numpy(float)
        hit &= axis == _nearest_value(axis, wanted)
    return int(np.argmax(hit)) if hit.any() else None
