"""Bringing known spectra onto a cube's channels."""

import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core import progress
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.quantities import DESCRIPTIVE
from napari_chemcube.core.segmentation import Segmentation

References: TypeAlias = (
    np.ndarray | pd.DataFrame | Components | Segmentation | Sequence[Cube | pd.DataFrame]
)

_IN_NM = r"\bnm\b|nanomet"
_IN_WAVENUMBERS = r"cm\W*[-−⁻]\W*[1¹]|1 ?/ ?cm|wavenumber|raman shift"


def on_channels(given: References, channels: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Give (spectra, channels) with NaN where they say nothing, and any names they have."""
    if isinstance(given, Components):
        spectra, names = _matched(given.spectra, given.channels, channels), list(given.names)
    elif isinstance(given, Segmentation):
        spectra = _matched(given.centroids, given.channels, channels)
        names = [given.name_of(label) for label in range(1, len(spectra) + 1)]
    elif isinstance(given, pd.DataFrame):
        spectra, names = _from_table(given, channels)
    elif isinstance(given, Cube):
        spectra = _matched(given.mean_spectrum()[None], given.channels, channels)
        names = [given.name]
    elif _is_list_of_sets(given):
        sets = [on_channels(item, channels) for item in given]  # type: ignore[arg-type]
        spectra = np.vstack([values for values, _ in sets])
        names = [name for values, own in sets for name in own or [""] * len(values)]
        names = [name or f"reference {number}" for number, name in enumerate(names, 1)]
    else:
        spectra, names = _by_position(_numbers(given), channels), []
    return np.where(np.isfinite(spectra), spectra, np.nan), names


def check_not_empty(spectra: np.ndarray, what: str = "Reference spectrum") -> None:
    """Refuse spectra of which nothing is left on the image's channels."""
    for number, spectrum in enumerate(spectra, 1):
        if not np.nan_to_num(spectrum).any():
            raise ChemcubeError(
                f"{what} {number} is empty in the image's channels. Leave it out, or "
                "check that both have the same axis and unit."
            )


def _is_list_of_sets(given: Any) -> bool:
    kinds = Cube | pd.DataFrame | Components | Segmentation
    listed = isinstance(given, list | tuple) and len(given) > 0
    return listed and all(isinstance(item, kinds) for item in given)


def _numbers(values: Any) -> np.ndarray:
    try:
        return np.array(values, float, ndmin=2)
    except (TypeError, ValueError):
        raise ChemcubeError(
            "spectra must be numbers (a row a spectrum), a table (a column a spectrum) or a result."
        ) from None


def _by_position(spectra: np.ndarray, channels: pd.DataFrame) -> np.ndarray:
    if spectra.ndim != 2 or spectra.shape[1] != len(channels) or not len(spectra):
        raise ChemcubeError(
            f"The reference spectra are {' × '.join(map(str, spectra.shape))} (spectra × values), "
            f"but the image has {len(channels):,} channels. Give one value for each channel, or a "
            "table whose first column is the spectral axis."
        )
    return spectra


def _from_table(table: pd.DataFrame, channels: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Split a table into the columns that describe the channels and those that are spectra."""
    table = table.reset_index(drop=table.index.name is None)
    if pairs := _axis_beside_each(table, channels):
        return on_channels(pairs, channels)
    known = {*DESCRIPTIVE, "frame_time", "scale", *channels.columns}
    table = table.rename(
        columns=lambda name: str(name).lower() if str(name).lower() in known else name
    )
    first = table.iloc[:, :1]
    if list(first) == ["name"] and pd.api.types.is_float_dtype(first.dtypes.iloc[0]):
        table = table.rename(columns={"name": ""})  # the corner of a table with spectra in rows
    described = [name for name in table.columns if name in known]
    if not described and table.shape[1] > 1:
        _check_unit(str(table.columns[0]), channel_table.axis_of(channels))
    if not described and table.shape[1] > 1 and _is_axis(table.iloc[:, 0], channels):
        described = [channel_table.axis_of(channels)]
        table = table.set_axis([*described, *table.columns[1:]], axis=1)
    values = table.drop(columns=described)
    names = [str(name) for name in values.columns]
    names = [] if all(name.isdigit() for name in names) else names
    spectra = _numbers(values.T)
    if not described:
        return _by_position(spectra, channels), names
    return _matched(spectra, table[described], channels), names


def _axis_beside_each(table: pd.DataFrame, channels: pd.DataFrame) -> list[pd.DataFrame]:
    """Split a table of the layout x, y, x, y, … into its pairs; none if it has another."""
    axis, n_columns = channel_table.axis_of(channels), table.shape[1]
    numeric = all(map(pd.api.types.is_numeric_dtype, table.dtypes))
    if n_columns < 4 or n_columns % 2 or not numeric or axis not in channel_table.AXIS_TITLES:
        return []
    pairs = [table.iloc[:, first : first + 2].dropna() for first in range(0, n_columns, 2)]
    axes = [pair.iloc[:, 0] for pair in pairs]
    low, high = channels[axis].min(), channels[axis].max()
    if all(_is_axis(x, channels) and x.max() > low and x.min() < high for x in axes):
        return pairs
    return []


def _check_unit(title: str, axis: str) -> None:
    """Nanometres and wavenumbers cover the same numbers, so only a title tells them apart."""
    in_nm, in_wavenumbers = (re.search(it, title, re.I) for it in (_IN_NM, _IN_WAVENUMBERS))
    other = in_nm if axis == "wavenumber" else axis in ("wavelength", "emission") and in_wavenumbers
    # "Raman shift (cm-1), 785 nm" has both, and "PET 785 nm" is a spectrum.
    if other and not (in_nm and in_wavenumbers) and not re.search(r"\d{3}", title):
        raise ChemcubeError(
            f"The axis of the reference spectra is {title}, but the image's is "
            f"{channel_table.AXIS_TITLES[axis]}. Convert one of them."
        )


def _is_axis(column: pd.Series, channels: pd.DataFrame) -> bool:
    axis = channel_table.axis_of(channels)
    if not pd.api.types.is_numeric_dtype(column):
        return axis == "name"
    steps = np.diff(column.to_numpy(float))
    if axis not in channel_table.AXIS_TITLES or not ((steps > 0).all() or (steps < 0).all()):
        return False
    # A spectrum can fall steadily too, but not in even steps nor over the range of the axis.
    overlap = min(column.max(), channels[axis].max()) - max(column.min(), channels[axis].min())
    even = len(steps) > 1 and np.ptp(steps) < 0.01 * np.abs(steps).max()
    return bool(even or overlap > 0.2 * np.ptp(channels[axis]))


def _matched(spectra: np.ndarray, own: pd.DataFrame, channels: pd.DataFrame) -> np.ndarray:
    """Carry spectra over from their `own` channels, block by block and frame by frame."""
    own = own.reset_index(drop=True)
    # Blocks of a fused cube are divided by their scale, which each fusion finds for itself.
    own_scale, scale = (np.asarray(each.get("scale", 1), float) for each in (own, channels))
    if channel_table.same(own, channels):
        return spectra * (own_scale / scale)
    spectra = spectra * own_scale
    matched = np.full((len(spectra), len(channels)), np.nan)
    for panel in channel_table.panels(channels):
        source, target = own, panel.channels
        for key in channel_table.GROUPS:
            if key in own and channel_table.has(target, key):
                source = source[source[key] == target[key].iloc[0]]
        if len(source):
            matched[:, panel.columns] = _resampled(spectra[:, source.index], source, target)
    return matched / scale


def _resampled(
    spectra: np.ndarray, source: pd.DataFrame, target: pd.DataFrame
) -> np.ndarray | float:
    keys = (
        ["excitation", "emission"]
        if channel_table.is_eem(target)
        else [channel_table.axis_of(target)]
    )
    if keys == ["mz"] and "mz" not in source and channel_table.has(target, "name"):
        keys = ["name"]
    if keys == ["channel"]:
        return spectra if len(source) == len(target) else np.nan
    if keys in (["wavelength"], ["emission"]) and not channel_table.is_eem(source):
        source = source.rename(
            columns={"wavelength": keys[0], "emission": keys[0]} if keys[0] not in source else {}
        )
    if not all(channel_table.has(source, key) for key in keys):
        return np.nan
    if source.duplicated(keys).any():
        raise ChemcubeError(
            f"The reference spectra have several values for one {' and '.join(keys)}. "
            "Keep one frame or block of them."
        )
    if keys == ["name"] or len(keys) > 1:
        own, wanted = (pd.MultiIndex.from_frame(each[keys].round(3)) for each in (source, target))
        found = own.get_indexer(wanted)
        return np.where(found >= 0, spectra[:, found], np.nan)
    x, wanted_x = source[keys[0]].to_numpy(float), target[keys[0]].to_numpy(float)
    order = np.argsort(x)
    if channel_table.Panel("", order, source.iloc[order]).is_peak_list and len(x) > 3:
        near = np.interp(wanted_x, x[order], np.arange(len(x))).round().astype(int)
        if (np.abs(x[order][near] - wanted_x) > 0.1).any():
            progress.warn(
                "The reference spectra are lists of other peaks than the image's, and were "
                "interpolated between them. Pick the peaks of both together."
            )
    # An axis that was saved with few digits may end a hair short.
    reach = 0.01 * np.ptp(x) / len(x)
    inside = (wanted_x >= x.min() - reach) & (wanted_x <= x.max() + reach)
    return np.where(inside, [np.interp(wanted_x, x[order], row[order]) for row in spectra], np.nan)
