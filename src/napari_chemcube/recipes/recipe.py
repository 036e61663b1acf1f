"""An analysis that can be saved, read and run on other files."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import history_of
from napari_chemcube.io.writing import replacing
from napari_chemcube.recipes import _python, _yaml
from napari_chemcube.recipes._design import Samples, checked, paired, recorded_table
from napari_chemcube.recipes._layout import Layout
from napari_chemcube.recipes._opening import Opener
from napari_chemcube.recipes._plan import (
    Call,
    Input,
    Planner,
    Reference,
    function_of,
    mapped,
)
from napari_chemcube.recipes._rebuilding import Rebuilder


@dataclass(frozen=True, eq=False)
class Recipe:
    """The steps that lead from files to results.

    Attributes
    ----------
    inputs
        Where the data come from, by name. The first is the one that `run` replaces.
    steps
        The calls, by the name of their result, in order.
    outputs
        The names of the results to keep.

    Examples
    --------
    >>> classes = cc.segment.kmeans(cc.sample("maldi_tissue"), n_clusters=3)
    >>> recipe = Recipe.of(classes)
    >>> bool((recipe.run()["kmeans"].labels == classes.labels).all())
    True
    """

    inputs: dict[str, Input]
    steps: dict[str, Call]
    outputs: tuple[str, ...]

    @classmethod
    def of(cls, *results: Any) -> "Recipe":
        """Make the recipe that repeats one or more cubes, results or tables."""
        planner = Planner()
        flat = [
            item
            for result in results
            for item in (result if isinstance(result, list) else [result])
        ]
        if not flat:
            raise ChemcubeError("A recipe needs a result to repeat.")
        outputs = dict.fromkeys(planner.add(history_of(result)) for result in flat)
        return cls(planner.inputs, planner.steps, tuple(outputs))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recipe":
        """Read a YAML recipe, and check its steps and options before anything is run."""
        return cls(*_yaml.load(Path(path).expanduser()))

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the recipe as YAML or, to a ``.py`` file, as a Python script."""
        path = Path(path).expanduser().absolute()
        with replacing(path) as scratch:
            scratch.write_text(
                self.to_python() if path.suffix == ".py" else self.to_yaml(), "utf-8"
            )
        return path

    def to_yaml(self) -> str:
        """Give the recipe's text."""
        return _yaml.dump(self.inputs, self.steps, self.outputs)

    def to_python(self) -> str:
        """Give a script that does the same."""
        return _python.script(self.inputs, self.steps)

    def with_samples(self, samples: Samples) -> "Recipe":
        """Give this study's recipe for the sections of a sample table.

        Each section's steps are repeated for each row, and the groups, subjects and titles come
        from the table. A section that was treated in a way of its own keeps that.

        Parameters
        ----------
        samples
            The path of the table, or a DataFrame. See `read_samples`.
        """
        sections = Layout.of(self.inputs, self.steps).sections
        if not sections:
            raise ChemcubeError(
                "This recipe is for one image. Use run_study to run it on each file of a table."
            )
        options = self.inputs.get(sections[0], Input()).options
        return for_table(self, checked(samples, options), Opener())[0]

    def run(self, image: Any = None, /, **inputs: Any) -> dict[str, Any]:
        """Run the recipe, and return its outputs by name.

        Parameters
        ----------
        image
            A path or cube in place of the first input. A path is read with the recorded options.
        **inputs
            Paths or cubes in place of inputs, by name. The others are read from where they were.
            For a pooled study, ``samples=`` takes a sample table: see `with_samples`.
        """
        if "samples" in inputs and "samples" not in self.inputs:
            return self.with_samples(inputs.pop("samples")).run(image, **inputs)
        if image is not None and self.inputs:
            pooled = Layout.of(self.inputs, self.steps).sections
            if next(iter(self.inputs)) in pooled and not set(pooled) & set(inputs):
                progress.warn(
                    f"The recipe pools {len(pooled)} sections, and only the first was replaced. "
                    "To replace them all, give samples=."
                )
            inputs = {next(iter(self.inputs)): image, **inputs}
        values = compute(self, inputs, {})
        return {name: values[name] for name in self.outputs}


def compute(
    recipe: Recipe, given: dict[str, Any], known: dict[str, Any], opener: Opener | None = None
) -> dict[str, Any]:
    """Give the value of every input and step, taking those in `known` as they are."""
    check_input_names(recipe, given)
    values, opener = dict(known), opener or Opener()
    for name, origin in recipe.inputs.items():
        if name not in values:
            values[name] = opener.open(name, origin, given.get(name))
    for name, call in recipe.steps.items():
        if name not in values:
            progress.report(name.replace("_", " ").capitalize(), 0, None)
            options = mapped(
                call.options, lambda it: values[it.name] if isinstance(it, Reference) else it
            )
            first = [] if call.source is None else [values[call.source]]
            try:
                values[name] = function_of(call.operation)(*first, **options)
            except ChemcubeError as error:
                raise ChemcubeError(f"Step {name}: {error}") from error
    return values


def leading_to(recipe: Recipe, names: Iterable[str]) -> Recipe:
    """Give the part of a recipe that makes some of its inputs or steps."""
    outputs = tuple(names)
    needed = set(outputs)
    for name, call in reversed(recipe.steps.items()):
        needed.update(call.needs if name in needed else ())
    inputs = {name: it for name, it in recipe.inputs.items() if name in needed}
    return Recipe(
        inputs, {name: it for name, it in recipe.steps.items() if name in needed}, outputs
    )


def check_input_names(recipe: Recipe, names: Iterable[str]) -> None:
    """Refuse a name that is none of the recipe's inputs."""
    for name in names:
        if name not in recipe.inputs:
            raise ChemcubeError(
                f"The recipe has no input {name!r}. Its inputs are: {', '.join(recipe.inputs)}."
            )


def for_table(recipe: Recipe, table: pd.DataFrame, opener: Opener) -> tuple[Recipe, list[str]]:
    """Give the pooled recipe for the rows of a checked sample table, and the input of each."""
    layout = Layout.of(recipe.inputs, recipe.steps)
    recorded = recorded_table(recipe.inputs, recipe.steps, layout, opener)
    rows = paired(table, recorded, layout.sections, recipe.inputs)
    cut = not set(layout.sections) <= set(recipe.inputs)
    if cut and (row := next((it for it in rows if not it.recorded), None)):
        raise ChemcubeError(
            f"The recorded sections were cut from their files, and {row.section} is not one of "
            f"them. Call them {', '.join(recorded['section'])} in the column section."
        )
    if (
        recorded["subject"].duplicated().any()
        and recorded["subject"].any()
        and not table["subject"].any()
    ):
        progress.warn(
            "The study was recorded with several sections of a subject, but the table has no "
            "subjects, so each section counts as one. Add the column subject."
        )
    rebuilder = Rebuilder(recipe.inputs, recipe.steps, rows)
    starts = [rebuilder.start_of(row) for row in rows]
    outputs = rebuilder.outputs(recipe.outputs)
    return Recipe(rebuilder.inputs, rebuilder.steps, outputs), starts
