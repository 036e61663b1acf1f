"""Progress, live previews, warnings and cancelling: one channel from a method to its caller.

A method calls `steps`, `preview` and `warn`, and never knows who listens. A dock or the
command line wraps the call in `watch`.
"""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from napari_chemcube.core.errors import Cancelled, ChemcubeWarning

T = TypeVar("T")


@dataclass(frozen=True)
class Monitor:
    """Who listens to an operation. Callbacks run in the operation's thread."""

    on_progress: Callable[[str, int, int | None], None] | None = None
    on_preview: Callable[[Any], None] | None = None
    on_warning: Callable[[str], None] | None = None
    cancel: threading.Event = field(default_factory=threading.Event)


_NOBODY = Monitor()
_monitor: ContextVar[Monitor] = ContextVar("monitor", default=_NOBODY)
_PACKAGE = str(Path(__file__).parents[1])


@contextmanager
def watch(monitor: Monitor) -> Iterator[Monitor]:
    """Send the progress of everything run inside to `monitor`."""
    token = _monitor.set(monitor)
    try:
        yield monitor
    finally:
        _monitor.reset(token)


@contextmanager
def quiet() -> Iterator[None]:
    """Hide the progress and previews of inner work. Cancelling and warnings still pass."""
    with watch(replace(_monitor.get(), on_progress=None, on_preview=None)):
        yield


@contextmanager
def finishing() -> Iterator[None]:
    """Ignore Cancel inside, so that a cancelled fit can pack up its best result."""
    with watch(replace(_monitor.get(), cancel=threading.Event())):
        yield


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect the messages of `warn` in a list instead of passing them on."""
    messages: list[str] = []
    with watch(replace(_monitor.get(), on_warning=messages.append)):
        yield messages


def check() -> None:
    """Raise `Cancelled` if the user has asked to stop."""
    if _monitor.get().cancel.is_set():
        raise Cancelled


def report(description: str, done: int, total: int | None) -> None:
    """Say how far the work is, and stop here if it was cancelled."""
    check()
    listener = _monitor.get().on_progress
    if listener is not None:
        listener(description, done, total)


def steps(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Iterate over `items`, reporting each and honouring Cancel."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    report(description, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        report(description, done, total)


def preview(make: Callable[[], Any]) -> None:
    """Offer an interim result. `make` is called only if someone is watching."""
    listener = _monitor.get().on_preview
    if listener is not None:
        listener(make())


def warn(message: str) -> None:
    """Tell the user what was assumed, repaired or left out."""
    listener = _monitor.get().on_warning
    if listener is not None:
        listener(message)
    else:
        warnings.warn(message, ChemcubeWarning, stacklevel=_first_outside_frame())


def _first_outside_frame() -> int:
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return level
