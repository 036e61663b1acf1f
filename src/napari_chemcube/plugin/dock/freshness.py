"""Telling the user when the regions behind a dock's result have been edited."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari_chemcube.plugin.measurements import EditWatcher, state_of

States = dict[Any, str]
"""Labels and Shapes layers, each with its `state_of`."""


class Freshness:
    """Watches the layers that the result on show was made with."""

    def __init__(self, dock: Any) -> None:
        self._dock = dock
        self._read: States | None = None
        self._used: States = {}
        self._out_of_date = False
        self._edits = EditWatcher(dock.delayed(self._check))

    @contextmanager
    def noting(self) -> Iterator[States]:
        """Gather the layers that are read inside."""
        self._read = states = States()
        try:
            yield states
        finally:
            self._read = None

    def note(self, layer: Any) -> None:
        """Say that a layer is being read."""
        if self._read is not None:
            self._read[layer] = state_of(layer)

    def watch(self, states: States) -> None:
        """Take a new result as up to date for as long as its layers keep these states."""
        self._used, self._out_of_date = states, False
        self._edits.watch(states)
        self._dock.show_out_of_date(False)
        self._check()

    def stop(self) -> None:
        """Watch nothing more."""
        self._edits.watch([])

    def _check(self) -> None:
        dock = self._dock
        edited = [it.name for it, state in self._used.items() if state_of(it) != state]
        if dock.runner.busy or bool(edited) == self._out_of_date:
            return
        self._out_of_date = bool(edited)
        dock.show_out_of_date(self._out_of_date)
        if edited:
            stale = f"{' and '.join(edited)} changed, so this result is out of date."
            dock.say(f"{stale} Press {dock.run_text}.", "warning")
        else:
            dock.say("The result is up to date again.")
