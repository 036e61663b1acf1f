"""What stays the same from file to file of a batch."""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from napari_chemcube.core.history import PICK, history_of
from napari_chemcube.core.storable import is_storable
from napari_chemcube.recipes._plan import Reference, leaves
from napari_chemcube.recipes.recipe import Recipe

_CHOSEN_FROM_DATA = {"preprocess.element_maps": ("lines", "like")}
"""The options in which an operation records choices that all files of a study must share."""


def choices_made(recipe: Recipe, values: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Give, by step, what a run chose from its data where the recipe left it open."""
    choices = {}
    for name, call in recipe.steps.items():
        if options := _CHOSEN_FROM_DATA.get(call.operation):
            result = values[name][0] if isinstance(values[name], list) else values[name]
            step = [it for it in history_of(result) if it.operation != PICK][-1]
            chosen = {option: step.arguments[option] for option in options}
            follows = isinstance(call.options.get("like"), Reference)  # a file's own standard
            if not follows and any(call.options.get(key) != it for key, it in chosen.items()):
                choices[name] = chosen
    return choices


def holding(recipe: Recipe, choices: dict[str, dict[str, Any]]) -> Recipe:
    """Give the recipe that makes these choices on every file."""
    steps = {
        name: dataclasses.replace(call, options=call.options | choices.get(name, {}))
        for name, call in recipe.steps.items()
    }
    return dataclasses.replace(recipe, steps=steps)


def depending_on(recipe: Recipe, names: Collection[str]) -> set[str]:
    """Name the inputs in `names`, and every step that follows from one."""
    found = set(names)
    for name, call in recipe.steps.items():
        if found.intersection(call.needs):
            found.add(name)
    return found


def fixed_parts(recipe: Recipe, varying: Collection[str]) -> list[str]:
    """Say what stays the same for every file although the user may expect otherwise."""
    notes = [
        f"Input {name} is {origin.path or origin.sample} for every file."
        for name, origin in recipe.inputs.items()
        if name not in varying and (origin.path or origin.sample)
    ]
    notes += [
        f"Input {name} is read with {option}={value} for every file."
        for name in varying
        for option, value in recipe.inputs[name].options.items()
        if isinstance(value, str) and Path(value).is_absolute() and Path(value).exists()
    ]
    following = depending_on(recipe, varying)
    return notes + [
        f"Step {name} uses the same recorded {option} for every file."
        for name, call in recipe.steps.items()
        for option, value in call.options.items()
        if name in following and _holds_image(value)
    ]


def _holds_image(value: Any) -> bool:
    """Look for a mask, landmarks or the like, also within a constraint or a transform."""
    return any(
        _holds_image(vars(it)) if is_storable(it) else isinstance(it, np.ndarray) and it.ndim > 1
        for it in leaves(value)
    )
