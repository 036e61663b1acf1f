"""The channels of a study: which column of each section holds the same ion, element or band."""

import numbers
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
import pandas as pd

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core import pairing, progress
from napari_chemcube.core.channel_images import Key, nearest
from napari_chemcube.core.channel_union import USUAL_PPM, ChannelUnion, are_peaks
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.emission_lines import other_line, other_window
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.options import Option
from napari_chemcube.core.table import as_slice
from napari_chemcube.core.treatment import same_unit, summed_sweeps, treatments

Ppm = Annotated[float | None, Option(label="Peaks within", unit="ppm", min=0, advanced=True)]


@dataclass(frozen=True, eq=False)
class Matched:
    """The channels of several sections, lined up.

    Attributes
    ----------
    channels
        Every channel that any section has, as the first section that has it describes it.
    columns
        (sections, channels): each section's own column, or -1 where it lacks the channel.
    ppm
        The widest tolerance within which peaks were paired; 0 if none had to be.
    doubts
        What a user should know of the pairing, as sentences.
    """

    channels: pd.DataFrame
    columns: np.ndarray
    ppm: float = 0.0
    doubts: tuple[str, ...] = ()
    _own: tuple[pd.DataFrame, ...] = field(default=(), repr=False)

    @property
    def shared(self) -> np.ndarray:
        """The rows of `channels` that every section has."""
        return np.flatnonzero((self.columns >= 0).all(axis=0))

    @property
    def units(self) -> np.ndarray:
        """The unit of each of `channels`; empty where none is stated."""
        return np.array(_units(self.channels, np.arange(len(self.channels))), object)

    def rows(
        self, channels: Sequence[Key] | None, find: Callable[[Key], int] | None = None
    ) -> np.ndarray:
        """Give the rows of some channels, or of all."""
        if channels is None:
            return np.arange(len(self.channels))
        keys = [channels] if isinstance(channels, str | float | int) else channels
        if len(keys) == 0:
            raise ChemcubeError("channels is empty. Name at least one, or leave it out for all.")
        return np.array([(find or self.find)(key) for key in keys])

    def find(self, channel: Key) -> int:
        """Give the row of `channels` that a name, a label or an axis value means."""
        row = self.search(channel)
        if row is None:
            shown = channel_table.labels(self.channels, np.arange(min(len(self.channels), 12)))
            more = ", …" * (len(self.channels) > len(shown))
            raise ChemcubeError(
                f"No section has a channel {channel!r}. They have {', '.join(shown)}{more}."
            )
        return row

    def search(self, channel: Key) -> int | None:
        """Like `find`, but None for a channel that no section has."""
        if isinstance(channel, str):
            return self._named(channel)
        if not isinstance(channel, numbers.Real) or not are_peaks(self._own[0]):
            return nearest(self.channels, channel)
        # A rounded m/z means the ion that it was rounded from, and no other.
        decimals = len(np.format_float_positional(float(channel), trim="-").partition(".")[2])
        return self._peak(float(channel), 10.0**-decimals)

    def _peak(self, mz: float, rounding: float) -> int | None:
        reach, row = max(rounding, 1e-6 * mz * max(self.ppm, USUAL_PPM)), None
        for own, columns in zip(self._own, self.columns, strict=False):
            if "mz" in own:
                distances = np.abs(own["mz"].to_numpy(float)[columns] - mz)
                distances[(columns < 0) | np.isnan(distances)] = np.inf
                if distances.min() < reach:
                    reach, row = distances.min(), int(distances.argmin())
        return row

    def _named(self, name: str) -> int | None:
        if (row := channel_table.search_name(self.channels, name)) is not None:
            return row
        for own, columns in zip(self._own[1:], self.columns[1:], strict=False):
            if (column := channel_table.search_name(own, name)) is not None:
                return int(np.argmax(columns == column))
        place = channel_table.from_labels([name]).drop(columns="name", errors="ignore")
        if place.shape[1] != 1 or place.columns[0] not in self.channels:
            return None
        value = float(place.to_numpy()[0, 0])
        peak = "mz" in place and are_peaks(self._own[0])
        return self._peak(value, 0) if peak else nearest(self.channels, value)


_last: weakref.WeakKeyDictionary[Cube, tuple[tuple, Matched]] = weakref.WeakKeyDictionary()


def match_channels(cubes: Cube | Sequence[Cube], *, ppm: float | None = None) -> Matched:
    """Line up the channels of sections, and warn of doubtful pairs and of unlike values.

    Without `ppm`, each section's peaks pair within a tolerance found from how well they agree.
    """
    sections = as_sections(cubes)
    matched = lined_up(sections, ppm)
    warn_of_doubts(sections, matched)
    return matched


def warn_of_doubts(sections: Sequence[Cube], matched: Matched) -> None:
    """Warn of doubtful pairs of channels, and of values that may not mean the same."""
    for message in (*matched.doubts, *conflicts(sections, matched), *cautions(sections)):
        progress.warn(message)


def match_for_pooling(sections: Sequence[Cube], ppm: float | None = None) -> Matched:
    """Like `match_channels`, but refuse sections whose numbers cannot be compared."""
    matched = lined_up(sections, ppm)
    for message in conflicts(sections, matched):
        raise ChemcubeError(message)
    for message in (*matched.doubts, *cautions(sections)):
        progress.warn(message)
    return matched


def on_shared_channels(sections: Sequence[Cube], matched: Matched) -> list[Cube]:
    """Cut each section down to the channels that all have, and name those that are left out."""
    shared = matched.shared
    if len(shared) == 0:
        raise ChemcubeError(
            "No channel is in every section. Pick peaks on all of them together, or raise ppm."
        )
    if len(shared) < len(matched.channels):
        left = np.setdiff1d(np.arange(len(matched.channels)), shared)
        named = []
        for column in left[:5]:
            (label,) = channel_table.labels(matched.channels, [column])
            lacking = np.flatnonzero(matched.columns[:, column] < 0).tolist()
            named.append(f"{label} (not in {listed([sections[n].name for n in lacking], 2)})")
        progress.warn(
            f"Left out {len(left):,} of {len(matched.channels):,} channels that some sections "
            f"lack: {', '.join(named)}{', …' * (len(left) > 5)}."
        )
    channels, cut = matched.channels.iloc[shared].reset_index(drop=True), []
    for cube, columns in zip(sections, matched.columns[:, shared], strict=True):
        whole = np.array_equal(columns, np.arange(cube.n_channels))
        part = cube if whole else cube.subset(columns=as_slice(columns))
        # What a section says of its own values, such as their unit, stays its own.
        places = channels.filter(["name", *channel_table.AXIS_TITLES])
        cut.append(part.replace(channels=part.channels.assign(**places), history=cube.history))
    return cut


def warn_of_lacking(sections: Sequence[Cube], matched: Matched, chosen: np.ndarray) -> None:
    """Say which of the `chosen` channels some sections lack."""
    lacking = matched.columns[:, chosen] < 0
    if lacking.any():
        rows = chosen[lacking.any(axis=0)]
        names = [sections[number].name for number in np.flatnonzero(lacking.any(axis=1)).tolist()]
        progress.warn(
            f"Not every section has {listed(channel_table.labels(matched.channels, rows), 3)} "
            f"(missing in {listed(names, 3)}). A section counts only for the channels that it has."
        )


def section_names(sections: Sequence[Cube]) -> list[str]:
    """Give each section's name, with its place in the list where several have one name."""
    uses = Counter(cube.name for cube in sections)
    return [
        cube.name if uses[cube.name] == 1 else f"{cube.name} ({number})"
        for number, cube in enumerate(sections, 1)
    ]


def listed(names: Sequence[object], most: int = 4) -> str:
    """Name the first few, and count the rest."""
    rest = len(names) - most
    return ", ".join(map(str, names[:most])) + (f" and {rest:,} more" if rest > 0 else "")


def as_sections(cubes: Cube | Sequence[Cube]) -> list[Cube]:
    """Check that these are one cube or several, and list them."""
    several = list(cubes) if isinstance(cubes, list | tuple) else [cubes]
    checked = [cube for cube in several if isinstance(cube, Cube)]
    if not checked or len(checked) < len(several):
        raise ChemcubeError(
            "Give a Cube or a list of them. "
            "Make one with cc.read(path) or cc.Cube.from_array(array)."
        )
    return checked


def lined_up(sections: Sequence[Cube], ppm: float | None = None) -> Matched:
    """Do as `match_channels`, without a word. A viewer asks anew for each ion, so it is kept."""
    key = (ppm, *map(weakref.ref, sections))
    last = _last.get(sections[0])
    if last is None or last[0] != key:
        last = _last[sections[0]] = key, _lined_up(sections, ppm)
    return replace(last[1], channels=last[1].channels.copy(), columns=last[1].columns.copy())


def _lined_up(sections: Sequence[Cube], ppm: float | None) -> Matched:
    own = tuple(cube.channels for cube in sections)
    if all(it.equals(own[0]) or channel_table.same(own[0], it) for it in own[1:]):
        columns = np.tile(np.arange(len(own[0])), (len(own), 1))
        named = any("name" in it and not it.equals(own[0]) for it in own[1:])
        return Matched(_described(own, columns) if named else own[0], columns, _own=own[:1])
    unions: dict[pairing.Kind, ChannelUnion] = {}
    for number, (cube, channels) in enumerate(zip(sections, own, strict=True)):
        for kind, rows in pairing.kinds_of(channels).items():
            union = unions.setdefault(kind, ChannelUnion(list(kind[1]), len(own), ppm))
            union.add(number, cube.name, channels.iloc[rows])
    columns = np.hstack([union.in_order() for union in unions.values()])
    doubts = [doubt for union in unions.values() for doubt in union.doubts()]
    widest = max(union.widest for union in unions.values())
    return Matched(_described(own, columns), columns, widest, tuple(doubts), own)


def conflicts(sections: Sequence[Cube], matched: Matched) -> Iterator[str]:
    """Say where one channel has different units, or comes from different lines."""
    if len(sections) < 2:
        return
    tables = [cube.channels for cube in sections]
    if any("unit" in it for it in tables):
        units = np.array([_units(*pair) for pair in zip(tables, matched.columns, strict=True)])
        for row, (each, columns) in enumerate(zip(units.T, matched.columns.T, strict=True)):
            holders = {each[n]: sections[n].name for n in np.flatnonzero(columns >= 0).tolist()}
            unlike = [(a, b) for a in holders for b in holders if not same_unit(a, b)]
            if unlike:
                a, b = (f"in {it or 'no unit'} in {holders[it]}" for it in unlike[0])
                (label,) = channel_table.labels(matched.channels, [row])
                yield f"{label} is {a}, but {b}. Bring all sections to one unit first."
                break
    for cube, table, columns in zip(sections[1:], tables[1:], matched.columns[1:], strict=True):
        if "name" in table and "name" in matched.channels:
            described = matched.channels[columns >= 0]
            renamed = table.iloc[columns[columns >= 0]].assign(name=described["name"].to_numpy())
            if line := other_line(described, renamed):
                yield (
                    f"{cube.name} and a section before it map different lines: {line}. "
                    "Make the maps in one call, from a list of cubes, or with like=."
                )
                break


def cautions(sections: Sequence[Cube]) -> Iterator[str]:
    """Say where sections were read or treated differently, and how. The gravest comes last."""
    first, steps = sections[0], treatments(sections[0])
    for cube in sections[1:]:
        if name := other_window(first.channels, cube.channels):
            yield (
                f"{first.name} and {cube.name} measure {name} in different windows. "
                "Make the maps in one call, from a list of cubes, or with like=."
            )
            break
    for cube in sections[1:]:
        if (own := treatments(cube)) != steps:
            here, there = (" and ".join(each) or "no such step" for each in (own, steps))
            yield (
                f"The result is wrong unless the sections' values mean the same: {cube.name} has "
                f"had {here}, but {first.name} had {there}. Treat all sections alike."
            )
            break
    by_sweeps: dict[int, list[str]] = {}
    for cube in sections:
        if (count := summed_sweeps(cube)) is not None:
            by_sweeps.setdefault(count, []).append(cube.name)
    if len(by_sweeps) > 1:
        counts = [f"{n} in {listed(by_sweeps[n], 2)}" for n in sorted(by_sweeps, reverse=True)]
        yield (
            "The result is wrong unless all sections are read alike: the number of sweeps that a "
            f"pixel sums is {', but '.join(counts)}. Read all with the same spot_size and "
            "scan_speed, or all with combine='mean', and bin them alike."
        )


def _described(tables: Sequence[pd.DataFrame], columns: np.ndarray) -> pd.DataFrame:
    """Describe each channel as its first section does, with a name that any section gives it."""
    firsts = (columns >= 0).argmax(axis=0)
    parts = [
        table.iloc[columns[number, rows]].set_axis(rows)
        for number, table in enumerate(tables)
        if len(rows := np.flatnonzero(firsts == number))
    ]
    described = pd.concat(parts).sort_index().reset_index(drop=True)
    for table, own in zip(tables, columns, strict=True):
        if "name" in table and not channel_table.has(described, "name"):
            names = table["name"].iloc[own].set_axis(described.index).where(own >= 0)
            described["name"] = described["name"].fillna(names) if "name" in described else names
    return described


def _units(channels: pd.DataFrame, columns: np.ndarray) -> list[str]:
    units = channels.reindex(columns=["unit"])["unit"].to_numpy(object)[columns]
    return [unit if isinstance(unit, str) else "" for unit in units]
