"""Running a recipe of one image on each of many files."""

import hashlib
import logging
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from napari_chemcube.core import progress
from napari_chemcube.core.cube import Cube, in_memory
from napari_chemcube.core.errors import Cancelled, ChemcubeError
from napari_chemcube.core.storable import decode, encode
from napari_chemcube.io.files.folders import natural_key
from napari_chemcube.io.reading import data_sets, read
from napari_chemcube.io.writing import safe_name
from napari_chemcube.recipes._held import choices_made, depending_on, fixed_parts, holding
from napari_chemcube.recipes._lineage import cube_behind, cubes_of, numbers_agree
from napari_chemcube.recipes._outputs import (
    Outcome,
    Request,
    absolute,
    files_for,
    summary_rows,
    write_overview,
)
from napari_chemcube.recipes._plan import digest
from napari_chemcube.recipes._stamps import fingerprint, stamps_of
from napari_chemcube.recipes.recipe import Recipe, compute, leading_to
from napari_chemcube.recipes.report.content import MOST_PICTURED, Section, Study
from napari_chemcube.recipes.report.vitals import vitals_of
from napari_chemcube.recipes.results_folder import (
    COMPARISON,
    EARLIER,
    OVERVIEW,
    RECORD,
    REPORT,
    SUMMARY,
    ResultsFolder,
    results_folder,
)


def run_batch(
    recipe: Recipe,
    paths: list[Path],
    table: pd.DataFrame | None,
    each: str,
    patterns: dict[str, str],
    request: Request,
) -> list[Outcome]:
    """Put each of `paths` in the place of input `each`; without any, run the recipe as it is."""
    origin = recipe.inputs[each]
    if not paths and not (origin.path or origin.sample):
        raise ChemcubeError(f"Input {each} was an array, not a file. Give the files to run on.")
    simulated = not paths and not origin.path
    paths = paths or [Path(origin.path or origin.sample or "")]
    sources = {paths[0]: paths[0]} if simulated else data_sets(paths, origin.options)
    if table is not None and len(sources) < len(paths):
        twice = next(
            it for n, it in enumerate(paths) if it not in sources.values() or it in paths[:n]
        )
        raise ChemcubeError(f"The sample table names the data set of {twice.name} twice.")
    rows = [{}] * len(sources) if table is None else table.to_dict("records")
    with results_folder(request.out) as results:
        batch = _Batch(recipe, results, each, patterns, request, simulated)
        batch.begin(sources, grouped=table is not None)
        steps = progress.steps(list(zip(sources.items(), rows, strict=True)), "Files")
        outcomes = [batch.run(path, source, row) for (source, path), row in steps]
        batch.write_overview(outcomes)
    return outcomes


class _Batch:
    def __init__(
        self,
        recipe: Recipe,
        results: ResultsFolder,
        each: str,
        patterns: dict[str, str],
        request: Request,
        simulated: bool,
    ) -> None:
        self.recipe, self.results, self.each, self.patterns = recipe, results, each, patterns
        self.request, self.simulated = request, simulated
        self.out, self.text = results.path, recipe.to_yaml()
        self.method = _method(self.text, each)
        varying = [each, *(name for name, pattern in patterns.items() if "{" in pattern)]
        self.varying = depending_on(recipe, varying)
        self.notes = fixed_parts(recipe, [each, *patterns])
        self.shared: dict[str, Any] = {}  # what is the same for every file is computed once
        self.choices: dict[str, Any] = {}  # made on the first file, and held for the others
        self.stamps: dict[str, list[Any]] = {}
        self.records: dict[Path, dict[str, Any]] = {}
        self.earlier: dict[Path, dict[str, Any]] = {}
        self.grouped = False  # whether this run has a sample table
        self.cubes: dict[Path, Cube] = {}  # of the first files, for the report

    def begin(self, sources: dict[Path, Path], grouped: bool) -> None:
        """Put the recipe in place, and find the earlier batches that it made."""
        older = self.results.recipe
        same = older is not None and _method(older, self.each) == self.method
        self.request.check_free(self.results, grouped)
        self.grouped = grouped
        for note in self.notes:
            progress.warn(note)
        inputs = [*sources, *(Path(it.path) for it in self.recipe.inputs.values() if it.path)]
        inputs += [_filled(it, path) for it in self.patterns.values() for path in sources.values()]
        self.request.begin(self.results, self.text, same, inputs)
        # The first release did not note a result's recipe; its last summary says which are current.
        listed = set()
        if same and (self.out / SUMMARY).exists():
            listed = set(pd.read_csv(self.out / SUMMARY, usecols=[0], dtype=str).iloc[:, 0])
        for file in sorted(self.out.glob(f"*/{RECORD}"), key=natural_key):
            record = self.results.record(file.parent.name)
            if "summary" in record and "method" not in record and file.parent.name in listed:
                self.results.write_record(
                    record := record | {"method": self.method}, file.parent.name
                )
            if "summary" in record and record.get("method") == self.method:
                self.earlier[file.parent] = record
                self.choices = self.choices or record.get("choices", {})

    def run(self, path: Path, source: Path, row: dict[Any, Any]) -> Outcome:
        named = path if path.is_dir() else source  # a folder of lines, not its first line
        folder = self._folder(named, source)
        with progress.recorded_warnings() as notes:
            try:
                given = {name: _filled(it, named) for name, it in self.patterns.items()}
                given |= {} if self.simulated else {self.each: path}
                self._stamp_inputs(given)
                stamp = fingerprint(self.recipe, self.text, self.stamps)
                record = self.results.record(folder.name)
                finished = (
                    not self.request.force
                    and record.get("fingerprint") == stamp
                    and record.get("choices", {}) == self.choices
                    and all((folder / it).exists() for it in record["files"])
                )
                if not finished:
                    record = {"source": str(source), "fingerprint": stamp, "warnings": notes}
                    record = self._compute(given, folder, record | {"sample": row})
                elif row and record.get("sample") != row:
                    self.results.write_record(record := record | {"sample": row}, folder.name)
                for file in record["files"]:
                    self.results.supersede(Path(folder.name, file))
            except Cancelled:
                raise
            except Exception as error:
                self.records[folder] = {"sample": row}
                if not isinstance(error, ChemcubeError):
                    logging.getLogger("napari_chemcube").exception("Unexpected error on %s", path)
                message = str(error) if isinstance(error, ChemcubeError) else repr(error)
                return Outcome(named, "failed", folder, message, tuple(notes))
        self.records[folder] = record
        return Outcome(
            named, "skipped" if finished else "done", folder, "", tuple(record["warnings"])
        )

    def write_overview(self, outcomes: list[Outcome]) -> None:
        before = {folder: it for folder, it in self.earlier.items() if folder not in self.records}
        if self.grouped and (absent := [at.name for at, it in before.items() if it.get("sample")]):
            self.notes.append(
                "Not in the sample table, but compared too, from an earlier run: "
                f"{', '.join(absent)}. To leave one out, delete its folder and run again."
            )
            progress.warn(self.notes[-1])
        self.records |= before
        outcomes = [
            *(
                Outcome(Path(it["source"]), "skipped", folder, "", tuple(it["warnings"]))
                for folder, it in before.items()
            ),
            *outcomes,
        ]
        records = [self.records[it.folder] for it in outcomes]
        state = [(it.get("fingerprint"), it.get("sample")) for it in records]
        stamp = digest([state, [it.error for it in outcomes], self.notes])
        if not self.request.force and self._is_current(stamp):
            return
        rows = [it["sample"] for it in records if it.get("sample")]
        sections = [self._section(it, everyone=bool(rows)) for it in outcomes]
        agreeing = {
            it for it in self.recipe.outputs if numbers_agree(self.recipe, it, self.varying)
        }
        study = Study(self.recipe, sections, agreeing=agreeing, notes=list(self.notes), stamp=stamp)
        study.paths = [it.file for it in outcomes]
        tables = {
            outcome.folder.name: decode(record["summary"], np.array)
            for outcome, record in zip(outcomes, records, strict=True)
            if not outcome.error
        }
        table = pd.DataFrame(rows).fillna("") if rows else None
        write_overview(study, tables, table, self.results, self.request)

    def _is_current(self, stamp: str) -> bool:
        needed = [REPORT, SUMMARY, *[COMPARISON] * self.grouped]
        if not all((self.out / it).exists() for it in needed):
            return False
        with (self.out / REPORT).open("rb") as file:
            return stamp.encode() in file.read(1000)

    def _section(self, outcome: Outcome, everyone: bool) -> Section:
        """Gather what the report tells of a file, from its folder."""
        folder, record = outcome.folder, self.records[outcome.folder]
        row = record.get("sample") or {"section": folder.name, "group": "", "subject": ""}
        section = Section(row["section"], row["group"], row["subject"], folder.name)
        section.warnings, section.error = list(outcome.warnings), outcome.error
        if outcome.error:
            return section
        section.vitals = decode(record.get("vitals", {}), np.array)
        summary = decode(record["summary"], np.array)
        with progress.recorded_warnings():  # they were given when it ran
            for file in (folder / it for it in record["files"] if (folder / it).exists()):
                if file.suffix in (".zarr", ".png"):
                    section.results[file.stem] = read(file) if file.suffix == ".zarr" else file
                elif file.suffix == ".csv" and not file.with_suffix(".zarr").exists():
                    own = summary[summary["output"] == file.stem].drop(columns="output")
                    section.results[file.stem] = own.dropna(axis=1, how="all").infer_objects()
            if folder not in self.cubes and (everyone or len(self.cubes) < MOST_PICTURED):
                self._reopen(folder, record, section)
        section.cube, section.apart = self.cubes.get(folder), set(record.get("apart", ()))
        return section

    def _reopen(self, folder: Path, record: dict[str, Any], section: Section) -> None:
        """Get back the image of a file that was finished before, if the file is as it was."""
        name, given = record.get("cube"), {k: Path(it) for k, it in record.get("given", {}).items()}
        if name in section.results:
            self.cubes[folder] = section.results[name]
        elif name is not None and self._stamp_inputs(given) == record["inputs"]:
            part = leading_to(holding(self.recipe, self.choices), [name])
            own = {key: it for key, it in given.items() if key in part.inputs}
            try:
                self.cubes[folder] = compute(part, own, self.shared)[name]
            except ChemcubeError as error:
                section.warnings.append(f"Its image could not be read again. {error}")
        elif name is not None:
            section.warnings.append("Its file has moved or changed since, so it is not pictured.")

    def _compute(
        self, given: dict[str, Any], folder: Path, record: dict[str, Any]
    ) -> dict[str, Any]:
        values = compute(holding(self.recipe, self.choices), given, self.shared)
        if not self.choices and (choices := choices_made(self.recipe, values)):
            self.choices = choices
            progress.warn("The lines and windows chosen on this file are held for all the others.")
        if self.choices:
            record["choices"] = self.choices
        self.shared = {name: value for name, value in values.items() if name not in self.varying}
        # From here the folder holds a mix of old and new, so it must not count as finished.
        self.results.write_record({"source": record["source"]}, folder.name)
        record["files"], record["method"], rows = [], self.method, []
        # Unless the recipe measures for itself, each class is measured on its image.
        measured = any(it.operation == "measure.region_stats" for it in self.recipe.steps.values())
        values |= {
            it: in_memory(values[it]) for it in self.recipe.outputs if isinstance(values[it], Cube)
        }
        behind = {name: cube_behind(self.recipe, name, values) for name in self.recipe.outputs}
        for name, source in behind.items():
            for file, value in files_for(name, values[name]).items():
                self.results.write(value, Path(folder.name, file))
                record["files"].append(file)
            cube = None if measured or source is None else values[source]
            rows.append(summary_rows(name, values[name], cube))
        record["summary"] = encode(pd.concat(rows, ignore_index=True), np.ndarray.tolist)
        shown, raw = cubes_of(self.recipe, self.recipe.outputs, values)
        if shown is not None:
            record["cube"], record["given"] = shown, {key: str(it) for key, it in given.items()}
            record["inputs"] = digest(self.stamps)
            record["apart"] = [name for name, it in behind.items() if it is None]
            record["vitals"] = encode(vitals_of(values[shown], values[raw]), np.ndarray.tolist)
            if len(self.cubes) < MOST_PICTURED:
                self.cubes[folder] = values[shown]
        self.results.write_record(record, folder.name)
        return record

    def _folder(self, named: Path, source: Path) -> Path:
        """Name the folder after the file, unless another file of that name has it."""
        stem = safe_name(_stem(named))
        taken = {folder.name.casefold() for folder in self.records} | {EARLIER, *OVERVIEW}
        for name in (stem, safe_name(f"{named.parent.name}-{stem}")):
            folder = self.out / name
            if name.casefold() not in taken and (
                not folder.exists() or self.results.record(name).get("source") == str(source)
            ):
                return folder
        return self.out / f"{stem}-{hashlib.sha256(os.fsencode(source)).hexdigest()[:6]}"

    def _stamp_inputs(self, given: dict[str, Any]) -> str:
        for name, origin in self.recipe.inputs.items():
            path = given.get(name, origin.path)
            # A shared value was read once, so it keeps the stamps that its files had then.
            if path is not None and name not in self.shared:
                self.stamps[name] = stamps_of(
                    Path(path), origin.options, self.out, self.request.table
                )
        return digest(self.stamps)


def _method(recipe: str, each: str) -> str:
    """Give a digest of a recipe's text, but for the file that it happened to be recorded on."""
    try:
        document = yaml.safe_load(recipe)
        document["inputs"][each] = document["inputs"][each].get("options")
    except (yaml.YAMLError, KeyError, TypeError, AttributeError):
        document = recipe
    return hashlib.sha256(repr(document).encode()).hexdigest()


def _stem(path: Path) -> str:
    """Drop a name's ending, be it .ome.tif or .raw.hdr, but not that of a folder "dose 0.5"."""
    if path.is_dir() and not path.suffix[1:].isalpha():
        return path.name
    double = path.stem.endswith(".ome") or (
        path.suffix == ".hdr" and path.with_suffix("").is_file()
    )
    return Path(path.stem).stem if double else path.stem


def _filled(pattern: str, file: Path) -> Path:
    for key, part in (("folder", file.parent), ("stem", _stem(file)), ("name", file.name)):
        pattern = pattern.replace(f"{{{key}}}", str(part))
    return absolute(pattern)
