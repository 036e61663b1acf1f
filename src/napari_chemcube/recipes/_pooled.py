"""Running a recipe that treats the sections of a study together."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from napari_chemcube.core import progress
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import PICK, is_figure
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.io.writing import safe_name
from napari_chemcube.recipes._design import exists, recorded_table
from napari_chemcube.recipes._layout import Layout, images_of
from napari_chemcube.recipes._lineage import cube_behind, cubes_of, numbers_agree
from napari_chemcube.recipes._opening import Opener
from napari_chemcube.recipes._outputs import (
    Outcome,
    Request,
    files_for,
    summary_rows,
    write_overview,
)
from napari_chemcube.recipes._plan import Call, numbered
from napari_chemcube.recipes._stamps import fingerprint, stamps_of
from napari_chemcube.recipes.recipe import Recipe, compute, for_table, leading_to
from napari_chemcube.recipes.report.content import Section, Study
from napari_chemcube.recipes.report.vitals import vitals_of
from napari_chemcube.recipes.results_folder import (
    EARLIER,
    FIGURES,
    OVERVIEW,
    RECORD,
    results_folder,
)

_MOST_COPIED_BYTES = 250e6  # of images on the way to other results, over all sections
_MOST_SUMMARISED_VALUES = 2e8


def run_pooled(recipe: Recipe, table: pd.DataFrame | None, request: Request) -> list[Outcome]:
    """Run a study on the rows of a checked sample table; without one, as it was recorded."""
    opener = Opener()
    if table is None:
        layout = Layout.of(recipe.inputs, recipe.steps)
        table = recorded_table(recipe.inputs, recipe.steps, layout, opener)
    else:
        recipe, starts = for_table(recipe, table, opener)
        layout = Layout.traced(starts, recipe.steps)
    paths = {name: Path(it.path) for name, it in recipe.inputs.items() if it.path}
    if missing := [
        str(it) for it in dict.fromkeys(paths.values()) if not exists(str(it.absolute()))
    ]:
        raise ChemcubeError(
            f"The recipe reads what does not exist: {', '.join(missing)}. If the sections have "
            "moved, give a table of them with --samples."
        )
    study = _Study(recipe, layout, table)
    with results_folder(request.out) as results:
        stamps = {
            str(path): stamps_of(path, recipe.inputs[name].options, results.path, request.table)
            for path, name in {path: name for name, path in paths.items()}.items()
        }
        text, record = recipe.to_yaml(), results.record()
        stamp = fingerprint(recipe, text + table.to_csv(), stamps)
        finished = not request.force and record.get("fingerprint") == stamp
        request.check_free(results, grouped=True)
        if finished and all((results.path / it).exists() for it in record["files"]):
            return study.outcomes("skipped", results.path, record["warnings"])
        results.check_free(RECORD, *study.likely_files())

        study.compute(opener)
        files = study.files()
        results.check_free(*files)
        # A section that has another title now must not leave its older folder behind.
        same = text == results.recipe and set(record.get("files", ())) <= {*files, *OVERVIEW}
        request.begin(results, text, same, list(paths.values()))
        results.write_record({})  # from here the folder holds a mix of old and new
        for file, value in progress.steps(files.items(), "Saving"):
            results.write(value, file)
        content = study.content(results.path)
        write_overview(content, study.summaries(), table, results, request)
        for file in files:
            results.supersede(file)
        warnings = [it.warnings for it in content.sections]
        written = [*files, *(it for it in OVERVIEW if (results.path / it).exists())]
        record = {"fingerprint": stamp, "files": written, "warnings": warnings}
        results.write_record(record)
    return study.outcomes("done", results.path, warnings)


class _Study:
    def __init__(self, recipe: Recipe, layout: Layout, table: pd.DataFrame) -> None:
        self.recipe, self.layout, self.table = recipe, layout, table
        self.traced = recipe  # with a pick for each item of each list
        self.values: dict[str, Any] = {}
        self.warnings: dict[str | None, list[str]] = {it: [] for it in (None, *layout.sections)}
        self.titles = dict(zip(layout.sections, table["section"], strict=True))
        folders = _distinct(map(safe_name, table["section"]), [EARLIER, FIGURES, RECORD, *OVERVIEW])
        self.folders = dict(zip(layout.sections, folders, strict=True))
        compared = [name for name, it in recipe.steps.items() if it.operation == "measure.compare"]
        common = [
            it for it in dict.fromkeys([*recipe.outputs, *compared]) if it not in layout.owner
        ]
        self.common = dict(
            zip(_distinct(common, [Path(it).stem for it in OVERVIEW]), common, strict=True)
        )
        self.own: dict[str, dict[str, str]] = {}  # each section's results: file name, and step

    def likely_files(self) -> list[str]:
        """Name files before it is known what kind of thing each result is."""
        figures = [f"{FIGURES}/{name}.{it}" for name in self.common for it in ("png", "pdf", "svg")]
        return [*(f"{name}.csv" for name in self.common), *figures]

    def compute(self, opener: Opener) -> None:
        """Go step by step, so that each warning and error is told of its section."""
        for name in (*self.recipe.inputs, *self.recipe.steps):
            section = self.layout.owner.get(name)
            with progress.recorded_warnings() as notes:
                try:
                    self.values = compute(leading_to(self.recipe, [name]), {}, self.values, opener)
                except ChemcubeError as error:
                    call = self.recipe.steps.get(name)
                    if call is None or not call.operation.startswith("plot."):
                        where = f"{self.titles[section]}: " if section else ""
                        raise ChemcubeError(f"{where}{error}") from error
                    # The ion of a recorded figure may be absent from other sections.
                    notes.append(f"A figure was left out. {error}")
                    self.common = {key: it for key, it in self.common.items() if it != name}
            for note in notes:
                if note not in self.warnings[section]:
                    self.warnings[section].append(note)
                    if section is None:
                        progress.warn(note)
        self._take_lists_apart()
        used = {
            need
            for name, call in self.recipe.steps.items()
            if name in self.layout.pools and call.operation.startswith(("measure.", "plot."))
            for need in call.needs
            if isinstance(self.values[need], Segmentation)
        }
        for section in self.layout.sections:
            kept = [
                name
                for name in self.values
                if self.layout.owner.get(name) == section
                and (name in self.traced.outputs or name in used)
            ]
            self.own[section] = dict(zip(_distinct(map(self._stem, kept)), kept, strict=True))

    def _take_lists_apart(self) -> None:
        """Give each section its item of a list that a typed recipe keeps whole."""
        steps, outputs = dict(self.recipe.steps), list(self.recipe.outputs)
        for name, pool in self.layout.pools.items():
            if isinstance(items := self.values.get(name), list) and len(items) == len(pool):
                for index, section in enumerate(pool):
                    steps[item := f"{name}[{index}]"] = Call(PICK, name, {"index": index})
                    self.values[item] = items[index]
                    self.layout.owner |= {item: section} if section else {}
                    outputs += [item] * (name in self.recipe.outputs)
                self.common = {key: it for key, it in self.common.items() if it != name}
        self.traced = Recipe(self.recipe.inputs, steps, tuple(outputs))

    def _stem(self, name: str) -> str:
        call = self.traced.steps.get(name)
        if call is not None and call.operation == PICK and call.source in self.layout.pools:
            return str(call.source)
        return re.sub(r"_\d+$", "", str(call.source) if call and call.operation == PICK else name)

    def files(self) -> dict[str, Any]:
        """Give what to write, without copies of the inputs or of large images on the way."""
        needed = {it for call in self.recipe.steps.values() for it in call.needs}
        own = [name for each in self.own.values() for name in each.values()]
        passing = [it for it in own if it in needed and isinstance(self.values[it], Cube)]
        left_out = set(self.recipe.inputs) & set(passing)
        size = sum(self.values[it].table.nbytes for it in passing if it not in left_out)
        if size > _MOST_COPIED_BYTES:
            left_out.update(passing)
            progress.warn(
                f"The processed images ({size / 1e9:.1f} GB) were not saved, only what was made "
                "from them. To save them, make them the only outputs of a recipe."
            )
        files = {
            f"{self.folders[section]}/{file}": value
            for section, results in self.own.items()
            for stem, name in results.items()
            if name not in left_out
            for file, value in files_for(stem, self.values[name]).items()
        }
        for stem, name in self.common.items():
            for file, value in files_for(stem, self.values[name]).items():
                files[f"{FIGURES}/{file}" if is_figure(value) else file] = value
        return files

    def _cubes(self, section: str) -> tuple[str | None, str]:
        """Name the cube that was compared, or else the one behind the section's results."""
        steps, owner = self.recipe.steps, self.layout.owner
        latest_first = [*self.layout.pools][::-1]
        pooled = sorted(latest_first, key=lambda it: steps[it].operation != "measure.compare")
        listed = [
            it for name in pooled for it in images_of(steps[name]) if owner.get(it) == section
        ]
        compared = any(steps[it].operation == "measure.compare" for it in pooled)
        names = listed[:1] if compared else [*self.own[section].values()] or listed[:1]
        return cubes_of(self.traced, names or [section], self.values)

    def summaries(self) -> dict[str, pd.DataFrame]:
        """Give each section's rows of the summary."""
        cubes = {key: self.values.get(self._cubes(key)[0] or "") for key in self.own}
        small = (
            sum(it.n_pixels * it.n_channels for it in cubes.values() if it)
            < _MOST_SUMMARISED_VALUES
        )
        tables = {}
        for section, results in self.own.items():
            cube, rows = cubes[section], []
            for stem, name in results.items():
                on_it = small and cube_behind(self.traced, name, self.values) is not None
                if not isinstance(self.values[name], Cube) or small:
                    with progress.recorded_warnings():
                        rows.append(summary_rows(stem, self.values[name], cube if on_it else None))
            if not rows and cube is not None:
                rows.append(summary_rows("image", cube, None))
            tables[self.folders[section]] = pd.concat(rows or [pd.DataFrame()], ignore_index=True)
        return tables

    def content(self, out: Path) -> Study:
        """Gather what the report tells."""
        sections = []
        for (key, results), row in zip(
            self.own.items(), self.table.to_dict("records"), strict=True
        ):
            section = Section(row["section"], row["group"], row["subject"], self.folders[key])
            section.warnings = self.warnings[key]
            for stem, name in results.items():
                figure = out / section.folder / f"{stem}.png"
                section.results[stem] = (
                    figure if is_figure(self.values[name]) else self.values[name]
                )
                if cube_behind(self.traced, name, self.values) is None:
                    section.apart.add(stem)
            shown, raw = self._cubes(key)
            if shown is not None:
                section.cube = self.values[shown]
                section.vitals = vitals_of(self.values[shown], self.values[raw])
            sections.append(section)
        varying = set(self.layout.owner) - self.layout.lent(self.recipe.steps)
        named = [it for results in self.own.values() for it in results.items()]
        agreeing = {stem for stem, _ in named} - {
            stem for stem, name in named if not numbers_agree(self.traced, name, varying)
        }
        common = {
            stem: out / FIGURES / f"{stem}.png"
            if is_figure(self.values[name])
            else self.values[name]
            for stem, name in self.common.items()
        }
        study = Study(self.recipe, sections, common, agreeing, list(self.warnings[None]))
        study.pooled, study.values = True, self.values
        study.paths = [Path(it) for it in self.table["file"] if exists(it)]
        return study

    def outcomes(self, status: Any, out: Path, warnings: list[list[str]]) -> list[Outcome]:
        """Say what became of each section."""
        rows = zip(self.table.to_dict("records"), self.folders.values(), warnings, strict=True)
        return [
            Outcome(Path(row["file"] or row["section"]), status, out / folder, "", tuple(notes))
            for row, folder, notes in rows
        ]


def _distinct(names: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """Number names until no file system would take two for one."""
    taken, found = {it.casefold() for it in reserved}, []
    for name in names:
        found.append(next(it for it in numbered(name) if it.casefold() not in taken))
        taken.add(found[-1].casefold())
    return found
