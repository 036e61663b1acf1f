"""Finding the channels of one table in another: by name, by m/z, or by place on an axis."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from napari_chemcube.core import channels as channel_table

Kind = tuple[tuple[str, ...], tuple[str, ...]]
"""A block, feature and frame, and the columns that tell channels apart within them."""

_ISOTOPE = re.compile(r"\[?(?:(\d+)([a-z]{1,2})|([a-z]{1,2})[:\-]?(\d+))\]?\+?(?:->(\d+))?")
_DESCRIBING = ("name", *channel_table.AXIS_TITLES)


def kinds_of(channels: pd.DataFrame) -> dict[Kind, np.ndarray]:
    """Gather the channels that differ only in their name, or only in their place on an axis."""
    channels = channel_table.without_ion_names(channels)
    found: dict[Kind, np.ndarray] = {}
    for panel in channel_table.panels(channels):
        first = panel.channels.reindex(columns=list(channel_table.GROUPS)).iloc[0]
        group = tuple(_text(value) for value in first)
        known = panel.channels.reindex(columns=list(_DESCRIBING)).notna().to_numpy(copy=True)
        known[known[:, 0], 1:] = False
        codes = known @ (1 << np.arange(len(_DESCRIBING)))
        for code in pd.unique(codes):
            keys = tuple(key for bit, key in enumerate(_DESCRIBING) if code >> bit & 1)
            found[group, keys] = panel.columns[codes == code]
    return found


def pair_channels(
    wanted: pd.DataFrame, offered: pd.DataFrame, ppm: float, tolerance: float | None = None
) -> np.ndarray:
    """Give the row of `offered` for each row of `wanted`, or -1.

    Peaks pair within `ppm`, and places on other axes within half a step, unless a `tolerance` in
    the axis's unit is given.
    """
    columns, others = np.full(len(wanted), -1), kinds_of(offered)
    for kind, rows in kinds_of(wanted).items():
        if kind not in others:
            continue
        keys = list(kind[1])
        here, there = wanted.iloc[rows][keys], offered.iloc[others[kind]][keys]
        if keys == ["name"]:
            found = pair_names(here["name"].tolist(), there["name"].tolist())
        elif not keys:
            found = np.arange(len(here)) if len(here) == len(there) else np.full(len(here), -1)
        else:
            places = here.to_numpy(float)
            usual = ppm * 1e-6 * places[:, 0] if keys == ["mz"] else half_steps(places)
            reach = usual if tolerance is None else tolerance
            found = pair_places(places, there.to_numpy(float), reach, mutual=keys == ["mz"])
        columns[rows] = np.where(found >= 0, others[kind][found], -1)
    return columns


def pair_names(wanted: list[str], offered: list[str]) -> np.ndarray:
    """Pair equal names, and then those that spell one isotope in two ways, as Fe57 and 57Fe do."""
    found = np.full(len(wanted), -1)
    for spelling in (str, _spelling):
        here, there = _rows_by_key(wanted, spelling), _rows_by_key(offered, spelling)
        for key, rows in here.items():
            left = [row for row in rows if found[row] < 0]
            free = [row for row in there.get(key, []) if row not in found]
            if len(left) == len(free):
                found[left] = free
    return found


def pair_places(
    wanted: np.ndarray, offered: np.ndarray, reach: float | np.ndarray, mutual: bool = True
) -> np.ndarray:
    """Pair each row of (channels, axes) with the nearest in `reach`; if `mutual`, one to one."""
    from scipy.spatial import KDTree

    distances, found = KDTree(offered).query(wanted, p=np.inf)
    close = distances <= reach
    if mutual:
        close &= KDTree(wanted).query(offered[found], p=np.inf)[1] == np.arange(len(wanted))
    return np.where(close, found, -1)


def half_steps(places: np.ndarray) -> np.ndarray:
    """Give half the step of a profile axis at each place; a gap in the axis is no step."""
    from scipy.ndimage import median_filter

    halves = np.full(len(places), np.inf)
    for axis in places.T:
        values, rows = np.unique(axis, return_inverse=True)
        if len(values) > 1:
            steps = median_filter(np.diff(values), 9, mode="mirror")
            halves = np.minimum(halves, 0.51 * np.append(steps, steps[-1])[rows])
    return np.where(np.isfinite(halves), halves, 2e-7 * np.abs(places[:, 0]))


def _rows_by_key(names: list[str], spelling: Callable[[str], object]) -> dict[object, list[int]]:
    rows: dict[object, list[int]] = {}
    for row, name in enumerate(names):
        rows.setdefault(spelling(str(name)), []).append(row)
    return rows


def _spelling(name: str) -> object:
    key = channel_table.folded(name.strip())
    it = _ISOTOPE.fullmatch(key.replace(" ", ""))
    return (it[2] or it[3], it[1] or it[4], it[5]) if it else key


def _text(value: object) -> str:
    return "" if pd.isna(value) else f"{value:g}" if isinstance(value, float) else str(value)  # type: ignore[call-overload]
