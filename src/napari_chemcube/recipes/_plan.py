"""The parts of a recipe, and how they are drawn out of histories."""

import hashlib
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_chemcube.core import registry
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import (
    FROM_ARRAY,
    MASKED,
    PAINTED,
    PICK,
    READ,
    REPLACED,
    SAMPLE,
    Derived,
    History,
    Step,
    saved_copy,
)
from napari_chemcube.core.options import with_present_names
from napari_chemcube.core.selection import SELECTED
from napari_chemcube.core.storable import can_store, encode

METHODS: dict[str, Callable[..., Cube]] = {MASKED: Cube.masked, SELECTED: Cube.select}
"""The steps that are methods of a cube."""


def is_plain_name(name: object) -> bool:
    """Tell whether `name` can stand in a script and in a file name just as it is."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name):
        return False
    return name.isidentifier() and unicodedata.is_normalized("NFKC", name)


def numbered(stem: str) -> Iterator[str]:
    """Offer "kmeans", "kmeans_2", "kmeans_3" and so on, until one is free."""
    return itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))


@dataclass(frozen=True)
class Input:
    """Where data come from: a file, a simulated sample, or, with neither, whoever runs the recipe.

    `index` picks one item where the file or sample holds several.
    """

    path: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    sample: str | None = None
    index: int | None = None


@dataclass(frozen=True)
class Reference:
    """An argument that is an input, or the result of an earlier step."""

    name: str


@dataclass(frozen=True)
class Call:
    """A step: `operation(source, **options)`. Without a `source`, all arguments are options."""

    operation: str
    source: str | None
    options: dict[str, Any]

    @property
    def needs(self) -> list[str]:
        """The inputs and steps that it uses."""
        named = [leaf.name for leaf in leaves(self.options) if isinstance(leaf, Reference)]
        return named if self.source is None else [self.source, *named]


def mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """Apply `change` to everything inside lists, tuples and dicts."""
    if isinstance(value, Mapping):
        return {key: mapped(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [mapped(item, change) for item in value]
        return items if isinstance(value, list) else tuple(items)
    return change(value)


def leaves(value: Any) -> Iterator[Any]:
    """Go through everything inside lists, tuples and dicts."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from leaves(item)
    else:
        yield value


def digest(value: Any) -> str:
    """Give a text that is the same for equal options, arrays and tables among them."""

    def plain(item: Any) -> Any:
        if isinstance(item, Reference):
            return ["from", item.name]
        if not can_store(item):
            return ["object", id(item)]
        return encode(
            item, lambda it: [it.shape, it.dtype.str, hashlib.sha256(it.tobytes()).hexdigest()]
        )

    def ordered(item: Any) -> Any:
        if isinstance(item, Mapping):
            return sorted(((repr(key), ordered(it)) for key, it in item.items()), key=repr)
        return list(map(ordered, item)) if isinstance(item, list | tuple) else plain(item)

    return hashlib.sha256(repr(ordered(value)).encode()).hexdigest()


def function_of(operation: str) -> Callable[..., Any]:
    """Find what a step calls. A recipe can name nothing else, so it cannot run other code."""
    if operation == PICK:
        return _pick
    return METHODS.get(operation) or find_operation(operation)


def find_operation(name: str) -> Callable[..., Any]:
    """Give the operation that recipes call `name`. No module is imported because of its name.

    Returns
    -------
    function
        One of ours, or one that your script or another package declared with `operation`.

    Examples
    --------
    >>> cc.recipes.find_operation("segment.kmeans") is cc.segment.kmeans
    True
    """
    function = registry.find_operation(name)
    if function is not None:
        return function
    if name.partition(".")[0] in registry.own_packages:
        advice = "Check its spelling, or update napari-chemcube."
    else:
        advice = "Check its spelling; install its package, or first run the code that defines it."
    raise ChemcubeError(f"There is no operation {name!r}. {advice}")


def _pick(results: list[Any], index: int) -> Any:
    if not isinstance(results, list) or not isinstance(index, int) or not 0 <= index < len(results):
        raise ChemcubeError(f"The step before has no result number {index!r} to pick.")
    return results[index]


class Planner:
    """Merges histories into named inputs and steps, each once however often it is used."""

    def __init__(self) -> None:
        self.inputs: dict[str, Input] = {}
        self.steps: dict[str, Call] = {}
        self._known: dict[Any, str] = {}
        # Each section's history holds all the others', as many times over as steps were pooled.
        self._seen: dict[tuple[int, str | None], tuple[Step, str]] = {}

    def add(self, history: History) -> str:
        """Take in a history, and give the name of its result."""
        stored = [position for position, step in enumerate(history) if saved_copy(step)]
        history = history[stored[-1] :] if stored else history
        origin, rest = _origin(history)
        name = None if origin is None else self._input(origin, history[0])
        for step in rest:
            if (key := (id(step), name)) not in self._seen:
                self._seen[key] = step, self._call(step, name)
            name = self._seen[key][1]
        if name is None:
            raise ChemcubeError("This has no history, so there is nothing to repeat.")
        return name

    def _input(self, origin: Input, step: Step) -> str:
        # Two arrays have the same description and are still two inputs.
        key = id(step) if origin == Input() else digest(vars(origin))
        drawn = str(origin.path).lower().endswith(".geojson")
        name, new = self._name(key, "outlines" if drawn else "image")
        if new:
            self.inputs[name] = origin
        return name

    def _call(self, step: Step, source: str | None) -> str:
        if step.operation in (REPLACED, PAINTED):
            how = (
                "painted on and saved"
                if step.operation == PAINTED
                else "changed with Cube.replace or Cube.subset"
            )
            raise ChemcubeError(
                f"This was {how}, which a recipe cannot repeat. "
                "Save that stage as .zarr, open it, and go on from there."
            )
        options = mapped(
            with_present_names(function_of(step.operation), step.arguments),
            lambda it: Reference(self.add(it.history)) if isinstance(it, Derived) else it,
        )
        stem = step.operation.rpartition(".")[2]
        stem = "image_figure" if step.operation == "plot.image" else stem  # inputs are "image"
        stem = stem if is_plain_name(stem) else f"step_{stem.strip('_')}"
        name, new = self._name((source, step.operation, digest(options)), stem)
        if new:
            self.steps[name] = Call(step.operation, source, options)
        return name

    def _name(self, key: Any, stem: str) -> tuple[str, bool]:
        if key in self._known:
            return self._known[key], False
        taken = set(self._known.values())
        self._known[key] = next(name for name in numbered(stem) if name not in taken)
        return self._known[key], True


def _origin(history: History) -> tuple[Input | None, History]:
    """Split a history into where its data came from, and the steps after that."""
    if not history:
        return None, ()
    first, rest = history[0], history[1:]
    if copy := saved_copy(first):
        return Input(path=copy[0], index=copy[1]), rest
    if first.operation == READ:
        options = {key: value for key, value in first.arguments.items() if key != "path"}
        return Input(path=str(Path(first.arguments["path"])), options=options), rest
    if first.operation == SAMPLE:
        picked = bool(rest) and rest[0].operation == PICK
        index = rest[0].arguments["index"] if picked else None
        return Input(sample=first.arguments["name"], index=index), rest[picked:]
    return (Input(), rest) if first.operation == FROM_ARRAY else (None, history)
