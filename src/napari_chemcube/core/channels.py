"""What each channel is: reading the `channels` table of a cube or result.

A row has a value in one axis column (`mz`, `wavelength`, `wavenumber`, `time`, or `axis` where the
file does not say which), or a `name`, or an `excitation` and an `emission`. Some or all `mz`
channels may have a `name` as well, and stay on their axis.
`block` says which instrument of a fused cube it comes from,
`feature` which spatial statistic it is, `frame` which image of a series, and `unit` what its
values measure. An element map has its `line`, `window_from` and `window_to`, and a map of several
lines names them in `made_from`. Without any of these, `channel` numbers the rows.
A channel that is no signal, such as the stage's height, says what it is in `role`.
"""

import functools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from napari_chemcube.core.emission_lines import other_line
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.table import ALL, Index, as_slice

AXIS_TITLES = {
    "mz": "m/z",
    "emission": "Emission (nm)",
    "excitation": "Excitation (nm)",
    "wavelength": "Wavelength (nm)",
    "wavenumber": "Wavenumber (1/cm)",
    "time": "Time (ns)",
    "axis": "Axis (unit unknown)",
}
_LABELS = {
    "mz": "m/z {:.4f}",
    "excitation": "ex {:.6g} nm",
    "emission": "em {:.6g} nm",
    "wavelength": "{:.6g} nm",
    "wavenumber": "{:.6g} 1/cm",
    "time": "{:.4g} ns",
    "axis": "at {:.8g}",
}
GROUPS = ("block", "feature", "frame")
"""The columns that split channels into panels."""
STAGE_HEIGHT = "stage height"
PUTATIVE = " (putative)"
"""Ends the name of an ion that rests on its mass alone."""

_NAMED_ION = re.compile(r"(?:(.+?) \((putative, )?)?m/z ([\d.]+)(?(1)\))")
_ELEMENT_FIRST = re.compile(
    r"\[?(\d*) ?([A-Z][a-z]?)(?:[:\- ]?(\d{1,3})(?![\d.]))?(?:[KLM][abαβ]\d?)?(?![^\W_])"
    r"(?!\s*/|\s+over\b|[_-](?:\d+[A-Z]|[A-Z][a-z]?\d\d))"  # the top of a ratio is not the element
)


@dataclass(frozen=True, eq=False)
class Panel:
    """Channels that share an axis, and so a plot. `axis` is a column name, or "channel"."""

    title: str
    columns: np.ndarray
    channels: pd.DataFrame

    @functools.cached_property
    def axis(self) -> str:
        """The column that describes these channels."""
        return axis_of(self.channels)

    @property
    def x(self) -> np.ndarray:
        """Where to plot each channel: at its axis value, or one after another."""
        if self.axis in AXIS_TITLES and not is_eem(self.channels):
            return self.channels[self.axis].to_numpy(float)
        return np.arange(len(self.columns), dtype=float)

    @property
    def is_peak_list(self) -> bool:
        """Whether these are picked peaks, told from a profile by their uneven spacing."""
        if self.axis != "mz":
            return False
        if has(self.channels, "name"):
            return True
        steps = np.abs(np.diff(self.x[:5000]))
        return len(steps) < 3 or bool(np.mean(np.abs(np.diff(steps)) > 0.2 * steps[1:]) > 0.3)

    @property
    def x_title(self) -> str:
        """The title of the plot's horizontal axis."""
        if is_eem(self.channels):
            return "Emission at each excitation (channel)"
        return AXIS_TITLES.get(self.axis, "" if self.axis == "name" else "Channel")

    def peak_labels(self, heights: np.ndarray, apart: float) -> dict[int, str]:
        """Choose the tallest named peaks that lie `apart`, and a short text to draw on each.

        It has the first isomer alone, and a question mark if that is putative.
        """
        named, x = named_ions(self.channels), self.x
        named = named[heights[named] > 0]
        chosen: dict[int, str] = {}
        for index in named[np.argsort(-heights[named], kind="stable")].tolist():
            crowded = any(abs(x[index] - x[other]) <= apart for other in chosen)
            # The text would run through much taller peaks, and seem to be theirs.
            if not crowded and heights[np.abs(x - x[index]) < apart / 2].max() < 2 * heights[index]:
                name = str(self.channels["name"].iloc[index])
                chosen[index] = ion_name(name).split(" / ")[0] + "?" * name.endswith(PUTATIVE)
        return chosen


def has(channels: pd.DataFrame, column: str) -> bool:
    """Tell whether every channel has a value in `column`."""
    return column in channels and bool(channels[column].notna().all())


def no_signal(channels: pd.DataFrame) -> np.ndarray:
    """Mark the channels that say nothing of the sample's chemistry, if there are others too."""
    if "role" not in channels:
        return np.zeros(len(channels), bool)
    marked = channels["role"].eq(STAGE_HEIGHT).to_numpy(bool)
    return marked & ~marked.all()


def signal_columns(channels: pd.DataFrame) -> Index:
    """Index all channels but those of `no_signal`."""
    marked = no_signal(channels)
    return as_slice(np.flatnonzero(~marked)) if marked.any() else ALL


def element_of(name: str) -> str | None:
    """Give the symbol that a name such as "Fe57", "57Fe" or "Fe 274.93" starts with."""
    found = _ELEMENT_FIRST.match(name)
    return found[2] if found else None


def is_photograph(channels: pd.DataFrame) -> bool:
    """Tell whether the channels are red, green and blue."""
    return len(channels) == 3 and list(channels.get("name", ())) == ["R", "G", "B"]


def is_eem(channels: pd.DataFrame) -> bool:
    """Tell whether every channel is an excitation-emission pair."""
    return has(channels, "excitation") and has(channels, "emission")


def axis_of(channels: pd.DataFrame) -> str:
    """Name the column that describes all channels: "name", an axis, or "channel" if none does."""
    # Ion mobility gives several channels of one m/z, which only their names tell apart.
    if has(channels, "name") and has(channels, "mz") and channels["mz"].is_unique:
        return "mz"
    return next((column for column in ("name", *AXIS_TITLES) if has(channels, column)), "channel")


def named_ions(channels: pd.DataFrame) -> np.ndarray:
    """List the m/z channels that have a name of their own."""
    if "mz" not in channels or "name" not in channels:
        return np.empty(0, int)
    both = np.flatnonzero(channels["mz"].notna() & channels["name"].notna())
    return both[[not str(it).startswith("m/z ") for it in channels["name"].iloc[both]]]


def ion_name(name: str) -> str:
    """Give a channel's name without the m/z or the caution that may follow it."""
    return re.sub(r" \(m/z [\d.]+\)$", "", name).removesuffix(PUTATIVE)


def with_ion_names(channels: pd.DataFrame, named: pd.DataFrame, reach: ArrayLike) -> pd.DataFrame:
    """Give each name in `named` to the nearest m/z channel, if it lies within `reach`, in Da."""
    rows = named_ions(named)
    if len(rows) == 0 or "mz" not in channels:
        return channels
    axis = channels["mz"].to_numpy(float)
    order = np.argsort(axis, kind="stable")[: np.isfinite(axis).sum()]
    mz = named["mz"].to_numpy(float)[rows]
    columns = order[np.searchsorted((axis[order][1:] + axis[order][:-1]) / 2, mz)]
    close = np.abs(axis[columns] - mz) <= np.broadcast_to(np.asarray(reach), len(axis))[columns]
    given = pd.Series(named["name"].to_numpy(object)[rows][close], columns[close])
    joined = given.groupby(level=0).agg(lambda it: " / ".join(dict.fromkeys(map(str, it))))
    names = np.array(channels.get("name", [None] * len(axis)), object)
    names[joined.index.to_numpy(int)] = joined.to_numpy()
    return channels.assign(name=names.tolist()) if len(joined) else channels


def without_ion_names(channels: pd.DataFrame) -> pd.DataFrame:
    """Leave out the names of channels that their m/z tells apart, to compare or merge them."""
    if "mz" not in channels or "name" not in channels:
        return channels
    place = ["mz", *(key for key in GROUPS if key in channels)]
    names = channels["name"].where(channels["mz"].isna() | channels.duplicated(place, keep=False))
    return channels.assign(name=names) if names.notna().any() else channels.drop(columns="name")


def axis_values(channels: pd.DataFrame) -> np.ndarray:
    """Give each channel's place on its numeric axis; its number if there is none."""
    column = next((column for column in AXIS_TITLES if has(channels, column)), None)
    return (
        np.arange(len(channels), dtype=float)
        if column is None
        else channels[column].to_numpy(float)
    )


def panels(channels: pd.DataFrame) -> list[Panel]:
    """Split channels by block, feature and frame, in their order."""
    keys = [key for key in GROUPS if key in channels]
    if not keys:
        return [Panel("", np.arange(len(channels)), channels)]
    groups = channels.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    members = [np.flatnonzero(groups == group) for group in pd.unique(groups)]
    return [
        Panel(_group_title(channels.iloc[columns[0]].to_dict()), columns, channels.iloc[columns])
        for columns in members
    ]


def labels(channels: pd.DataFrame, columns: np.ndarray | list[int] | None = None) -> list[str]:
    """Say in words what each channel is, as in "m/z 798.5411" or "Raman: 1004 1/cm"."""
    numbers = np.arange(len(channels)) if columns is None else np.asarray(columns, dtype=int)
    rows = channels.iloc[numbers].to_dict("records")
    return [_label(row, int(number)) for row, number in zip(rows, numbers, strict=True)]


def from_labels(texts: list[str]) -> pd.DataFrame:
    """Undo `labels` where all channels lie on the same axes; otherwise take them as names."""
    axes = [[key] for key in _LABELS] + [["excitation", "emission"], ["channel"]]
    for keys in axes:
        forms = ", ".join(_LABELS.get(key, "channel {}") for key in keys)
        pattern = r"([-+.\de]+)".join(map(re.escape, re.split(r"\{.*?\}", forms)))
        found = [re.fullmatch(pattern, text) for text in texts]
        if all(found):
            numbers = pd.DataFrame([it.groups() for it in found if it], columns=keys)
            return numbers.astype(int if keys == ["channel"] else float)
    ions = [it for it in map(_NAMED_ION.fullmatch, texts) if it]
    if len(ions) == len(texts):
        names = [it[1] and it[1] + PUTATIVE * bool(it[2]) for it in ions]
        return pd.DataFrame({"mz": [float(it[3]) for it in ions], "name": names})
    return pd.DataFrame({"name": texts})


def same(a: pd.DataFrame, b: pd.DataFrame) -> bool:
    """Tell whether two cubes have the same channels, so that their spectra can be pooled."""
    if len(a) != len(b):
        return False
    a, b = without_ion_names(a), without_ion_names(b)
    for column in ("name", *AXIS_TITLES, *GROUPS):
        if (column in a) != (column in b):
            return False
        if column in a and column in AXIS_TITLES:
            first, second = a[column].to_numpy(float), b[column].to_numpy(float)
            if not np.allclose(first, second, rtol=2e-7, atol=0, equal_nan=True):
                return False
        elif column in a and list(map(str, a[column])) != list(map(str, b[column])):
            return False
    return not other_line(a, b)


def find_name(channels: pd.DataFrame, name: str) -> int:
    """Find a channel by name or label. "Fe57", "57Fe", "fe:57" and, if unique, "Fe" all match.

    So do the element of a title such as "Fe Ka", and the m/z or any one name of a named ion.
    """
    column = search_name(channels, name)
    if column is None:
        shown = ", ".join(labels(channels.iloc[:20])) + ", …" * (len(channels) > 20)
        raise ChemcubeError(f"There is no channel {name!r}. Choose one of: {shown}.")
    return column


def search_name(channels: pd.DataFrame, name: str) -> int | None:
    """Like `find_name`, but None for an unknown name. One that fits several stays an error."""
    described = labels(channels)
    for matches in _ever_looser_matches(channels, described, name):
        hits = np.flatnonzero(matches)
        if len(hits) == 1:
            return int(hits[0])
        if len(hits) > 1:
            options = ", ".join(repr(described[hit]) for hit in hits[:8])
            raise ChemcubeError(f"{name!r} matches several channels: {options}. Name one in full.")
    return None


def _ever_looser_matches(
    channels: pd.DataFrame, described: list[str], name: str
) -> Iterator[list[bool]]:
    yield [candidate == name for candidate in described]
    given = channels.get("name", described)
    names = [str(it) if pd.notna(it) else label for it, label in zip(given, described, strict=True)]
    yield [candidate == name for candidate in names]
    key = folded(name.strip())
    yield [folded(candidate) == key for candidate in names]
    if len(named_ions(channels)):
        yield [label == name for label in labels(without_ion_names(channels))]
        whole = [folded(ion_name(candidate)) for candidate in names]
        yield [key in (candidate, *candidate.split(" / ")) for candidate in whole]
    if wanted := _isotope(name):
        isotopes = [_isotope(candidate) for candidate in names]
        yield [found == wanted for found in isotopes]
        yield [found[: len(wanted)] == wanted for found in isotopes]
        titles = [_ELEMENT_FIRST.match(candidate) for candidate in names]
        yield [
            it is not None and (it[2].lower(), it[1] or it[3])[: len(wanted)] == wanted
            for it in titles
        ]


def ion_label(name: str, place: str) -> str:
    """Put an ion's name before its m/z, as in "PC 34:1 +K (putative, m/z 798.5411)"."""
    return f"{ion_name(name)} ({'putative, ' * name.endswith(PUTATIVE)}{place})"


def folded(name: str) -> str:
    """Give a key that ignores case, and whether an accent is a letter of its own, as on macOS."""
    return unicodedata.normalize("NFC", name).casefold()


def _isotope(name: str) -> tuple[str, ...]:
    """Split a name into element, mass and product mass, as far as it has them."""
    match = re.fullmatch(
        r"(\d*)([a-z]{1,2})[:\-]?(\d*)(?:->(\d+))?", re.sub(r"\s", "", name.lower())
    )
    if match is None:
        return ()
    before, element, after, product = match.groups()
    return tuple(part for part in (element, before or after, product) if part)


def _group_title(row: dict) -> str:
    present = [key for key in GROUPS if key in row and pd.notna(row[key])]
    return ", ".join(f"frame {row[key]:g}" if key == "frame" else str(row[key]) for key in present)


def _label(row: dict, number: int) -> str:
    row = {key: value for key, value in row.items() if pd.notna(value)}
    if "name" in row:
        text = str(row["name"])
        if "mz" in row and not text.startswith("m/z "):
            text = ion_label(text, _LABELS["mz"].format(row["mz"]))
    else:
        text = ", ".join(form.format(row[key]) for key, form in _LABELS.items() if key in row)
    text = text or f"channel {int(row.get('channel', number))}"
    group = _group_title(row)
    return f"{group}: {text}" if group else text
