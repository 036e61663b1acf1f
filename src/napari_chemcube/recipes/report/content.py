"""What a report is written from."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from napari_chemcube.core.cube import Cube
from napari_chemcube.recipes.recipe import Recipe

MOST_PICTURED = 24


@dataclass(eq=False)
class Section:
    """One section or file.

    Attributes
    ----------
    cube
        The image that was analysed, if it is at hand.
    results
        Its own results by name. A figure is the path of its PNG.
    apart
        The results that do not lie on `cube`.
    vitals
        What `vitals_of` found.
    """

    title: str
    group: str
    subject: str
    folder: str
    cube: Cube | None = None
    results: dict[str, Any] = field(default_factory=dict)
    apart: set[str] = field(default_factory=set)
    vitals: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str = ""


@dataclass(frozen=True, eq=False)
class Comparison:
    """A table of `measure.compare`, the arguments that gave it, and the file that holds it."""

    table: pd.DataFrame
    arguments: dict[str, Any]
    file: str
    remark: str = ""


@dataclass(eq=False)
class Study:
    """All sections, and what was made from them together.

    Attributes
    ----------
    common
        The results that belong to no one section.
    agreeing
        The results whose class or component numbers mean the same in all sections.
    values
        The value of each step, if the sections were `pooled`.
    paths
        Local paths that may turn up in messages, and must not in the report.
    stamp
        What tells a rerun that the report is up to date.
    """

    recipe: Recipe
    sections: list[Section]
    common: dict[str, Any] = field(default_factory=dict)
    agreeing: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    pooled: bool = False
    values: dict[str, Any] = field(default_factory=dict)
    comparisons: list[Comparison] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)
    stamp: str = ""

    @property
    def has_subjects(self) -> bool:
        """Whether it was stated which sections come from one animal or person."""
        return any(it.subject not in ("", it.title) for it in self.done)

    @property
    def done(self) -> list[Section]:
        """The sections that did not fail."""
        return [it for it in self.sections if not it.error]

    def having(self, kind: Any) -> dict[str, list[Section]]:
        """Name the sections' results of one kind, each with the sections that have it."""
        found: dict[str, list[Section]] = {}
        for section in self.done:
            for name, value in section.results.items():
                if isinstance(value, kind):
                    found.setdefault(name, []).append(section)
        return found


def some_of(sections: list[Section], most: int) -> list[Section]:
    """Choose sections from every group, and from as many subjects as can be; keep their order."""
    turns: dict[Section, tuple[int, int]] = {}
    for _, members in itertools.groupby(
        sorted(sections, key=lambda it: it.group), lambda it: it.group
    ):
        seen: list[str] = []
        ranked = []
        for section in members:
            ranked.append(
                (seen.count(section.subject) if section.subject else 0, len(seen), section)
            )
            seen.append(section.subject)
        turns |= {it[2]: (turn, sections.index(it[2])) for turn, it in enumerate(sorted(ranked))}
    chosen = sorted(sections, key=turns.__getitem__)[:most]
    return [it for it in sections if it in chosen]


def captions(sections: list[Section]) -> dict[str, Any]:
    """Give the titles and groups with which `cc.plot` lays sections out."""
    groups = [it.group for it in sections]
    return {
        "titles": [it.title for it in sections],
        "groups": groups if all(groups) and groups[1:] else None,
    }


def cubes(sections: list[Section]) -> list[Cube]:
    """List the images of sections that have theirs."""
    return [it.cube for it in sections if it.cube is not None]
