"""Running a recipe on a study: file by file, or on all its sections together."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.io.reading import data_sets
from napari_chemcube.io.samples import is_sample_table
from napari_chemcube.recipes._batch import run_batch
from napari_chemcube.recipes._design import Samples, checked, exists, refuse_missing, table_of_files
from napari_chemcube.recipes._layout import Layout, chain
from napari_chemcube.recipes._outputs import Outcome, Request, absolute
from napari_chemcube.recipes._pooled import run_pooled
from napari_chemcube.recipes.recipe import Recipe, check_input_names


def run_study(
    recipe: Recipe | str | os.PathLike[str],
    files: Iterable[str | os.PathLike[str]] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    samples: Samples | None = None,
    each: str | None = None,
    inputs: Mapping[str, str] | None = None,
    force: bool = False,
) -> list[Outcome]:
    """Run a recipe on a study, and write a folder for each section, summary.csv and report.html.

    A recipe of one image runs on each file. A file that fails is reported and does not stop the
    rest, and a further batch adds to the summary and the report. Where the recipe leaves emission
    lines open, those of the first file are held for all. A recipe that pools sections runs once,
    on all of them. Only earlier results are ever replaced.

    Parameters
    ----------
    recipe
        A recipe, or the path of its YAML file.
    files
        Files or folders. Several files of one data set count once. Without them or `samples`, the
        recipe runs on what it was recorded on.
    out
        The folder to write into.
    samples
        A sample table, as a path or a DataFrame, in place of `files`: see `read_samples`. Its
        groups are compared.
    each
        The input that the files replace, one after another; the recipe's first if not given.
    inputs
        Paths for other inputs, by name. ``{folder}``, ``{stem}`` and ``{name}`` stand for those
        parts of each file's path.
    force
        Also redo what is finished, and unchanged since.

    Returns
    -------
    list of Outcome
        What became of each file or section.

    Examples
    --------
    >>> file = cc.write(cc.Cube.from_array([[1.0, 2.0, 9.0]], names=["Fe57"]), "section.zarr")
    >>> recipe = cc.recipes.Recipe.of(cc.preprocess.transform(cc.read(file)))
    >>> [outcome.status for outcome in run_study(recipe, [file], "results")]
    ['done']
    """
    if out is None:
        raise ChemcubeError("Give out, the folder for the results.")
    loaded_from = None
    if not isinstance(recipe, Recipe):
        loaded_from = absolute(recipe).resolve()
        recipe = Recipe.load(recipe)
    if not recipe.inputs:
        raise ChemcubeError("The recipe has no input for the files to replace.")
    first, patterns = each or next(iter(recipe.inputs)), dict(inputs or {})
    check_input_names(recipe, [first, *patterns])
    if isinstance(files, pd.DataFrame):
        raise ChemcubeError("Give a table of sections as samples=, not as the files.")
    paths = [files] if isinstance(files, str | os.PathLike) else files
    given = list(map(absolute, paths or ()))
    if samples is None and len(given) == 1 and is_sample_table(given[0]):
        samples = given.pop()
    if samples is not None and given:
        raise ChemcubeError("The sample table names the files. Give it or the files, not both.")
    if files is not None and samples is None and not given:
        raise ChemcubeError("There are no files to run the recipe on.")
    typed = None if samples is None or isinstance(samples, pd.DataFrame) else absolute(samples)
    request = Request(absolute(out), loaded_from, typed, force)

    layout = Layout.of(recipe.inputs, recipe.steps)
    # Standards may be pooled too, while the first input is the one image to be measured.
    about_them = layout.recorded(recipe.steps, "groups") or any(
        first in chain(recipe.steps, it) for it in layout.sections
    )
    pooled = each is None and layout.sections and (about_them or not (given or samples is not None))
    options = recipe.inputs.get(
        layout.sections[0] if pooled else first, recipe.inputs[first]
    ).options
    table = None if samples is None else checked(samples, options)
    if pooled:
        if given:
            table = table_of_files(_as_sections(recipe, layout, data_sets(given, options)))
        return run_pooled(_with_paths(recipe, patterns), table, request)
    if table is not None:
        cells = zip(table["file"], table["section"], strict=True)
        refuse_missing([file or title for file, title in cells if not exists(file)])
        given = list(map(Path, table["file"]))
    if first in patterns:
        path = patterns.pop(first)
        if given:
            progress.warn(f"The files take the place of input {first}, so {path} was not used.")
        given = given or [absolute(path)]
    return run_batch(recipe, given, table, first, patterns, request)


def _as_sections(recipe: Recipe, layout: Layout, sources: dict[Path, Path]) -> list[Path]:
    """Let plain files be the sections of a pooled recipe, if it needs nothing else of them."""
    grouped = bool(layout.recorded(recipe.steps, "groups"))
    if grouped or len(sources) < 2:
        raise ChemcubeError(
            f"The recipe pools {len(layout.sections)} sections"
            + (" and needs the group of each" if grouped else ", so one file is not enough")
            + ". Give a table of files and groups with --samples, or no files to run it as "
            f"recorded. To replace only its first section, add --each {next(iter(recipe.inputs))}."
        )
    if absent := [it for it in sources.values() if not it.exists()]:
        raise ChemcubeError(f"{absent[0]} does not exist.")
    progress.warn(f"The recipe pools its sections, so the {len(sources)} files were pooled.")
    return [path if path.is_dir() else source for source, path in sources.items()]


def _with_paths(recipe: Recipe, paths: dict[str, str]) -> Recipe:
    inputs = dict(recipe.inputs)
    for name, path in paths.items():
        if any(f"{{{part}}}" in str(path) for part in ("folder", "stem", "name")):
            raise ChemcubeError(
                f"The recipe pools its sections, so {name} needs one path and not a pattern. "
                "To run it once for each file, add --each."
            )
        inputs[name] = dataclasses.replace(inputs[name], path=str(absolute(path)), sample=None)
    return dataclasses.replace(recipe, inputs=inputs)
