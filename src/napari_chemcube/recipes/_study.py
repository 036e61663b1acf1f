"""Running a recipe on every file of a study."""

import hashlib
import json
import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from napari_chemcube import __version__
from napari_chemcube.core import progress
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import Cancelled, ChemcubeError
from napari_chemcube.core.storable import decode, encode
from napari_chemcube.io import atomic
from napari_chemcube.io.reading import data_sets
from napari_chemcube.io.writing import safe_name, write
from napari_chemcube.recipes import _report
from napari_chemcube.recipes._outputs import save_output
from napari_chemcube.recipes._recipe import (
    Recipe,
    check_input_names,
    compute,
    depending_on,
    fixed_parts,
)

_RECORD = "finished.json"


@dataclass(frozen=True)
class Outcome:
    """What became of one file, and the folder of its results."""

    file: Path
    status: Literal["done", "skipped", "failed"]
    folder: Path
    error: str = ""
    warnings: tuple[str, ...] = ()


def run_study(
    recipe: Recipe | str | os.PathLike[str],
    files: Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    each: str | None = None,
    inputs: Mapping[str, str] | None = None,
    force: bool = False,
) -> list[Outcome]:
    """Run a recipe on each file, and write a folder for each, summary.csv and report.html.

    A file that fails is reported and does not stop the rest.

    Parameters
    ----------
    recipe
        A recipe, or the path of its YAML file.
    files
        Files or folders. Several files of one data set count once.
    out
        The folder to write into.
    each
        The input that the files replace; the recipe's first if not given.
    inputs
        Paths for other inputs, by name. ``{folder}``, ``{stem}`` and ``{name}`` stand for those
        parts of each file's path.
    force
        Also redo the files that are finished, and unchanged since.
    """
    recipe = recipe if isinstance(recipe, Recipe) else Recipe.load(recipe)
    if not recipe.inputs:
        raise ChemcubeError("The recipe has no input for the files to replace.")
    study = _Study(
        recipe, Path(out).absolute(), each or next(iter(recipe.inputs)), dict(inputs or {})
    )
    paths = [files] if isinstance(files, str | os.PathLike) else files
    sources = data_sets(Path(path).absolute() for path in paths)
    if not sources:
        raise ChemcubeError("There are no files to run the recipe on.")
    for note in study.notes:
        progress.warn(note)
    recipe.save(study.out / "recipe.yaml")
    outcomes = [
        study.run(path, source, force) for source, path in progress.steps(sources.items(), "Files")
    ]
    study.write_overview(outcomes)
    return outcomes


class _Study:
    def __init__(self, recipe: Recipe, out: Path, each: str, patterns: dict[str, str]) -> None:
        check_input_names(recipe, [each, *patterns])
        self.recipe, self.out, self.each, self.patterns = recipe, out, each, patterns
        varying = [each, *(name for name, pattern in patterns.items() if "{" in pattern)]
        self.varying = depending_on(recipe, varying)
        self.notes = fixed_parts(recipe, [each, *patterns])
        self.shared: dict[str, Any] = {}  # what is the same for every file is computed once
        self.records: dict[Path, dict[str, Any]] = {}

    def run(self, path: Path, source: Path, force: bool) -> Outcome:
        folder = self._folder(source)
        with progress.recorded_warnings() as notes:
            try:
                given = {
                    **{name: _filled(it, source) for name, it in self.patterns.items()},
                    self.each: path,
                }
                fingerprint = self._fingerprint({**given, self.each: source})
                record = _record(folder)
                finished = (
                    not force
                    and record.get("fingerprint") == fingerprint
                    and all((folder / it).exists() for it in record["files"])
                )
                if not finished:
                    record = self._compute(
                        given,
                        folder,
                        {"source": str(source), "fingerprint": fingerprint, "warnings": notes},
                    )
            except Cancelled:
                raise
            except Exception as error:
                self.records[folder] = {}
                if not isinstance(error, ChemcubeError):
                    logging.getLogger("napari_chemcube").exception("Unexpected error on %s", path)
                message = str(error) if isinstance(error, ChemcubeError) else repr(error)
                return Outcome(source, "failed", folder, message, tuple(notes))
        self.records[folder] = record
        return Outcome(
            source, "skipped" if finished else "done", folder, "", tuple(record["warnings"])
        )

    def write_overview(self, outcomes: list[Outcome]) -> None:
        sections, tables = [], []
        for outcome in outcomes:
            record = self.records[outcome.folder]
            sections += [
                _report.heading(outcome.folder.name, 2),
                _report.paragraph(str(outcome.file)),
            ]
            sections += [
                _report.paragraph(note, "warning") for note in dict.fromkeys(outcome.warnings)
            ]
            sections.append(record["html"] if record else _report.paragraph(outcome.error, "error"))
            if record:
                tables.append(decode(record["summary"], np.array).assign(file=outcome.folder.name))
        summary = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["file"])
        summary = summary[["file", *summary.columns.drop("file")]]
        write(summary, self.out / "summary.csv")
        status = pd.DataFrame(
            [(it.folder.name, "failed" if it.error else "done", it.error) for it in outcomes],
            columns=["file", "status", "cause"],
        )
        with atomic.replacing(self.out / "report.html") as scratch:
            scratch.write_text(
                _report.page(self.recipe, status, self.notes, summary, sections), "utf-8"
            )

    def _compute(
        self, given: dict[str, Any], folder: Path, record: dict[str, Any]
    ) -> dict[str, Any]:
        values = compute(self.recipe, given, self.shared)
        self.shared = {name: value for name, value in values.items() if name not in self.varying}
        # From here the folder holds a mix of old and new, so it must not count as finished.
        _write_record(folder, {"source": record["source"]})
        parts = [
            save_output(name, values[name], self._cube_behind(name, values), folder)
            for name in self.recipe.outputs
        ]
        record["html"] = "".join(html for html, _ in parts)
        record["summary"] = encode(
            pd.concat([rows for _, rows in parts], ignore_index=True), np.ndarray.tolist
        )
        record["files"] = sorted(it.name for it in folder.iterdir() if not it.name.startswith("."))
        _write_record(folder, record)
        return record

    def _cube_behind(self, name: str, values: dict[str, Any]) -> Cube | None:
        """Find the cube that a result was made from, unless the recipe measures for itself."""
        if any(call.operation == "measure.region_stats" for call in self.recipe.steps.values()):
            return None
        call = self.recipe.steps.get(name)
        while call is not None and call.source is not None:
            if isinstance(values[call.source], Cube):
                return values[call.source]
            call = self.recipe.steps.get(call.source)
        return None

    def _folder(self, source: Path) -> Path:
        """Name the folder after the file, unless another file of that name has it."""
        stem = safe_name(source.stem.removesuffix(".ome"))
        digest = hashlib.sha256(os.fsencode(source)).hexdigest()[:6]
        taken = {folder.name.casefold() for folder in self.records}
        for name in (stem, safe_name(f"{source.parent.name}-{stem}")):
            folder = self.out / name
            if name.casefold() not in taken and (
                not folder.exists() or _record(folder).get("source") == str(source)
            ):
                return folder
        return self.out / f"{stem}-{digest}"

    def _fingerprint(self, given: dict[str, Any]) -> str:
        paths = [given.get(name, origin.path) for name, origin in self.recipe.inputs.items()]
        stamps = [_stamps(Path(path), self.out) for path in paths if path is not None]
        return hashlib.sha256(
            repr((__version__, self.recipe.to_yaml(), stamps)).encode()
        ).hexdigest()


def _filled(pattern: str, file: Path) -> Path:
    for key, part in (("folder", file.parent), ("stem", file.stem), ("name", file.name)):
        pattern = pattern.replace(f"{{{key}}}", str(part))
    return Path(pattern).absolute()


def _stamps(path: Path, out: Path) -> list[tuple[str, int, int]]:
    """List the size and time of a data set's files, such as an imzML and its .ibd."""
    if path.is_dir():
        files = [it for it in path.rglob("*") if out == path or out not in it.parents]
    else:
        files = (
            [it for it in path.parent.iterdir() if it.stem == path.stem] if path.exists() else []
        )
    return sorted(
        (str(it), it.stat().st_size, it.stat().st_mtime_ns) for it in files if it.is_file()
    )


def _record(folder: Path) -> dict[str, Any]:
    try:
        return json.loads((folder / _RECORD).read_text("utf-8"))
    except (OSError, ValueError):
        return {}


def _write_record(folder: Path, record: dict[str, Any]) -> None:
    with atomic.replacing(folder / _RECORD) as scratch:
        scratch.write_text(json.dumps(record), "utf-8")
