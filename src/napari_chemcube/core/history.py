"""How a cube or result was made: the record that a recipe replays."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.options import check_arguments, parameters
from napari_chemcube.core.storable import encode, storable

P = ParamSpec("P")
R = TypeVar("R")

# Steps that are not operations. PICK takes one of several results.
READ, SAMPLE, FROM_ARRAY, PICK = "read", "sample", "Cube.from_array", "pick"
MASKED, REPLACED, PAINTED = "Cube.masked", "Cube.replace", "painted"


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """One call: its public name, such as ``segment.kmeans``, and its arguments.

    The first argument is left out when it is the result of the step before.
    """

    operation: str
    arguments: dict[str, Any] = field(default_factory=dict)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Step) and _plain(self) == _plain(other))

    def __hash__(self) -> int:
        return hash(self.operation)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Step":
        return self  # pandas copies a table's attrs at every operation

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={_brief(value)}" for name, value in self.arguments.items())
        return f"{self.operation}({shown})"


History = tuple[Step, ...]


@storable
@dataclass(frozen=True)
class Derived:
    """An argument that is itself a cube or result, recorded as the steps that make it."""

    history: History


def note_saved_copy(value: Any, path: PurePath, index: int | None) -> None:
    """Remember that `value` came out of a store, so that a recipe starts from there."""
    if history := history_of(value):
        object.__setattr__(history[-1], "_saved_copy", (str(path), index))


def saved_copy(step: Step) -> tuple[str, int | None] | None:
    """Give the store, and the place in its list, from which a step's result was opened."""
    return getattr(step, "_saved_copy", None)


def history_of(value: Any) -> History:
    """Return the history of a cube, result or table; nothing for any other value."""
    if isinstance(value, pd.DataFrame):
        return tuple(value.attrs.get("history", ()))
    return tuple(getattr(value, "history", ()))


def with_history(result: Any, history: History) -> Any:
    """Return `result` with `history` as its record. Each item of a list gets its own."""
    if isinstance(result, list):
        return [
            with_history(item, (*history, Step(PICK, {"index": index})))
            for index, item in enumerate(result)
        ]
    if isinstance(result, pd.DataFrame):
        result = result.copy(deep=False)
        result.attrs["history"] = history
    elif dataclasses.is_dataclass(result) and hasattr(result, "history"):
        result = dataclasses.replace(result, history=history)  # type: ignore[type-var]
    return result


def recorded(value: Any) -> Any:
    """Take the snapshot of an argument that a history keeps."""
    if history := history_of(value):
        return Derived(history)
    if isinstance(value, np.ndarray | pd.Series | pd.Index) or hasattr(value, "__dask_graph__"):
        return np.array(value)
    if isinstance(value, pd.DataFrame):
        return value.copy()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, list | range | set | frozenset):
        return [recorded(item) for item in value]
    if isinstance(value, tuple):
        return tuple(recorded(item) for item in value)
    if isinstance(value, Mapping):
        return {recorded(key): recorded(item) for key, item in value.items()}
    return value


_nested = ContextVar("nested", default=False)


def operation(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a public function: check its options, and record the call in its result's history.

    Only operations can be steps of a recipe. One that calls others is a single step.
    """
    signature = inspect.signature(function)
    name = f"{function.__module__.split('.')[1]}.{function.__name__}"

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        bound = signature.bind(*args, **kwargs)
        check_arguments(function, bound.arguments)
        _check_cubes(function, bound.arguments)
        if _nested.get():
            return function(*args, **kwargs)
        token = _nested.set(True)
        try:
            result = function(*args, **kwargs)
        finally:
            _nested.reset(token)
        bound.apply_defaults()
        return with_history(result, _extended(name, bound))

    run.operation_name = name  # type: ignore[attr-defined]
    return run


def _check_cubes(function: Callable[..., Any], arguments: Mapping[str, Any]) -> None:
    for name, parameter in parameters(function).items():
        takes_cube = [getattr(hint, "__name__", "") for hint in parameter.types] == ["Cube"]
        value = arguments.get(name)
        if takes_cube and value is not None and not isinstance(value, parameter.types[0]):
            raise ChemcubeError(
                f"{name} must be a Cube, not a {type(value).__name__}. "
                "Make one with cc.read(path) or cc.Cube.from_array(array)."
            )


def _extended(name: str, bound: inspect.BoundArguments) -> History:
    arguments: dict[str, Any] = {}
    for key, value in bound.arguments.items():
        spread = bound.signature.parameters[key].kind is inspect.Parameter.VAR_KEYWORD
        arguments.update(value if spread else {key: value})
    first = next(iter(arguments), "")
    before = history_of(arguments.get(first))
    if before:
        del arguments[first]
    return (*before, Step(name, recorded(arguments)))


def _plain(step: Step) -> Any:
    return encode(step, lambda array: [array.shape, array.dtype.str, array.tobytes()])


def _brief(value: Any) -> str:
    if isinstance(value, Derived):
        return f"<result of {value.history[-1].operation}>"
    if isinstance(value, np.ndarray | pd.DataFrame):
        return f"<{' × '.join(map(str, value.shape))} values>"
    if isinstance(value, list):
        return f"[{', '.join(map(_brief, value))}]" if len(value) < 9 else f"<{len(value)} values>"
    return repr(value)
