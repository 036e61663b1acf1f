"""Which measured image a cube or result comes from, as its history tells."""

from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from napari_chemcube.core import progress
from napari_chemcube.core.history import FROM_ARRAY, PICK, READ, SAMPLE, Derived, History, Step

Origins = dict[str, str]
"""A key for each measured image, and what to call it."""

_PARTS_OF_A_FILE = ("series", "variable", "tile", "layer", "pattern")
"""The readers' options that choose among the images of one file."""

_UNSURE = "?"
"""Starts the key of an image that may be the same as one with another key."""


def origins(value: Any) -> Origins:
    """Give the images that a cube or result shows; a fused or warped one has several."""
    return _origins(tuple(getattr(value, "history", ())))


def made_on(result: Any, cube: Any) -> bool | None:
    """Tell whether a result and a cube come from one image; None if their histories cannot say."""
    return related(origins(result), origins(cube))


def related(first: Origins, second: Origins) -> bool | None:
    """Like `made_on`, for what `origins` gave."""
    if first.keys() & second.keys():
        return True
    sure = first and second and not any(key.startswith(_UNSURE) for key in (*first, *second))
    return False if sure else None


def same_run(first: Any, second: Any) -> bool:
    """Tell whether two results come from one pooled call, each for its own image."""
    a, b = (
        [step for step in getattr(it, "history", ()) if step.operation != "segment.name_classes"]
        for it in (first, second)
    )
    if not (a and b and a[-1].operation == b[-1].operation == PICK):
        return False
    return [it for it in a if it.operation != PICK] == [it for it in b if it.operation != PICK]


def warn_of_other_image(made: Origins, name: str) -> None:
    """Say that regions are being used on an image that they were not made on."""
    progress.warn(
        f"The regions were made on {' and '.join(made.values()) or 'another image'}, not on "
        f"{name}. They fit only if both show the same place, pixel for pixel."
    )


def warn_if_misplaced(regions: Any, cube: Any) -> None:
    """Warn of a segmentation that has a cube's shape, but is of another image or another part."""
    same_image = made_on(regions, cube)
    if same_image is False:
        warn_of_other_image(origins(regions), cube.name)
    elif same_image and hasattr(regions, "grid") and regions.grid.spacing == cube.grid.spacing:
        shift = np.subtract(regions.grid.origin, cube.grid.origin) / cube.grid.spacing
        if np.abs(shift).max() > 0.5:
            progress.warn(
                f"The regions were made on another part of {cube.name}, and do not lie on these "
                "pixels. Make them on this part."
            )


def _origins(history: History) -> Origins:
    if not history:
        return {}
    first, rest = history[0], history[1:]
    if first.operation in (READ, SAMPLE, FROM_ARRAY):
        index = rest[0].arguments["index"] if rest and rest[0].operation == PICK else None
        pool, found = [], _source(first, index)
    else:
        images: Any = next(iter(first.arguments.values()), None)
        pool = _pool(first, images) if isinstance(images, list | tuple) else []
        found = {key: name for it in pool for key, name in it.items()} or _within(images)
        if first.operation.startswith("fusion.") and pool and isinstance(images[0], Derived):
            pool = []  # images of one sample, which each result joins
        elif first.operation == "fusion.multiset":
            pool = []  # a sample may have several results, so their numbers do not tell whose
    for step in rest:
        # An edit to one of a pooled clustering's results gives them all anew.
        if step.operation == PICK and step.arguments["index"] < len(pool):
            found = pool[step.arguments["index"]]
        elif step.operation in ("fusion.warp", "fusion.register"):
            found = found | (_within(list(step.arguments.values())) or {_UNSURE: "another image"})
    return found


def _pool(step: Step, images: Any) -> list[Origins]:
    """Remembered, since every image of a pool leads back to all of the pool before."""
    if "_pool" not in vars(step):
        object.__setattr__(step, "_pool", [_within(it) for it in images])
    return vars(step)["_pool"]


def _within(argument: Any) -> Origins:
    if isinstance(argument, Derived):
        return _origins(argument.history)
    items = argument if isinstance(argument, list | tuple) else ()
    return {key: name for item in items for key, name in _within(item).items()}


def _source(step: Step, index: int | None) -> Origins:
    given = step.arguments.get("path", step.arguments.get("name"))
    if given is None:
        return {f"{_UNSURE}{id(step)}": "another image"}
    name = PureWindowsPath(given).name if step.operation == READ else given  # either slash
    parts = [step.arguments[it] for it in _PARTS_OF_A_FILE if step.arguments.get(it) is not None]
    parts += [] if index is None else [index + 1]
    which = "".join(f" ({it})" for it in parts)
    return {f"{step.operation} {given}{which}": name + which}
