"""Work in a thread, with its progress, warnings and errors shown in the dock."""

import logging
import weakref
from collections.abc import Callable, Sequence
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QPushButton

from napari_chemcube.core import progress
from napari_chemcube.core.errors import Cancelled, ChemcubeError
from napari_chemcube.plugin.widgets.frame import Frame
from napari_chemcube.plugin.widgets.runner import Runner

_log = logging.getLogger("napari_chemcube")


class WorkingFrame(Frame):
    """The part of a dock that knows nothing of layers. `error` is what went wrong last, or None."""

    hint = ""
    """What the dock says until there is other news."""

    def __init__(self) -> None:
        super().__init__()
        self.error: Exception | None = None
        self._preview_error: Exception | None = None
        self._warnings: list[str] = []
        self._closed, self._said = False, ("", "note")
        self.runner, self.previewer = Runner(self), self.new_runner()
        self.runner.busy_changed.connect(self._busy_changed)
        self.runner.progressed.connect(self._progressed)
        self.runner.previewed.connect(self._previewed)
        self.runner.warned.connect(self._warned)
        self.runner.failed.connect(self._failed)
        self.cancel_button.clicked.connect(self.guarded(self.runner.cancel))

    @property
    def busy(self) -> bool:
        """Whether any work of this dock is running or about to."""
        if self.runner.busy or self.previewer.busy:  # looking through the children is slow
            return True
        waiting = any(timer.isActive() for timer in self.findChildren(QTimer, "delay"))
        return waiting or any(runner.busy for runner in self.findChildren(Runner))

    def start(self, work: Callable[[], Any], on_done: Callable[[Any], None]) -> None:
        """Run `work` in a thread with progress and Cancel, then `on_done(result)` here."""
        self.clear_news()
        self.say("Working…")

        def done(result: Any) -> None:
            self.say("Done.")
            self.attempt(on_done, result)

        self.runner.start(work, done)

    def preview(
        self, work: Callable[[], Any], on_done: Callable[[Any], None], interrupt: bool = True
    ) -> None:
        """Like `start`, but quietly and beside it: for displays that follow the controls."""

        def done(result: Any) -> None:
            if self.error is not None and self.error is self._preview_error:
                self.error = None
                self.say(self.hint)
            self.attempt(on_done, result)

        self.previewer.start(work, done, interrupt=interrupt)

    def delayed(self, action: Callable[[], Any], milliseconds: int = 250) -> Callable[..., None]:
        """Make a slot that runs `action` once its signal has been quiet for a moment."""
        return self._soon(self.guarded(action), milliseconds).start_anyway

    def guarded(self, action: Callable[[], Any]) -> Callable[..., None]:
        """Make a slot that ignores its signal's arguments and shows errors in the dock."""
        dock = weakref.ref(self)

        def slot(*ignored: Any) -> None:
            if (alive := dock()) is not None:
                alive.attempt(action)

        return slot

    def attempt(self, action: Callable[..., Any], *arguments: Any) -> None:
        """Call `action` here, showing its warnings and errors in the dock."""
        if self._closed:
            return
        with progress.recorded_warnings() as notes:
            try:
                action(*arguments)
            except Exception as error:  # noqa: BLE001 - shown, and logged if it is our fault
                self._failed(error)
        if notes:
            self._warned(notes)

    @property
    def closed(self) -> bool:
        """Whether the user has closed the dock."""
        return self._closed

    def say(self, text: str, level: str = "note", warnings: Sequence[str] = ()) -> None:
        """Show a sentence under the Run button, followed by the warnings of the latest run."""
        self._said = (text, level)
        if level == "warning" and self._warnings:
            text, level, warnings = "", "note", [text]
        super().say(text, level, [*warnings, *self._warnings])

    def clear_news(self) -> None:
        """Forget the last error and warnings, as a new run does."""
        self.error, self._warnings = None, []

    def button(self, text: str, action: Callable[[], Any], tooltip: str) -> QPushButton:
        """Make a button whose errors appear in the dock, for the dock to place."""
        button = QPushButton(text)
        button.setToolTip(tooltip)
        button.clicked.connect(self.guarded(action))
        return button

    def new_runner(self) -> Runner:
        """Make one more quiet runner, for a display that must not wait for `preview`."""
        runner = Runner(self)
        runner.failed.connect(self._preview_failed)
        return runner

    def show_preview(self, value: Any) -> None:
        """Show what the running job offered through `progress.preview`."""

    def _previewed(self, value: Any) -> None:
        self.attempt(self.show_preview, value)

    def _warned(self, messages: list[str]) -> None:
        fresh = [message for message in messages if message not in self._warnings]
        self._warnings += fresh
        if fresh and self.error is None:
            self.say(*self._said)

    def _preview_failed(self, error: Exception) -> None:
        self._preview_error = error
        self._failed(error)

    def _failed(self, error: Exception) -> None:
        if isinstance(error, Cancelled):
            self.say("Cancelled.")
            return
        self.error = error
        if isinstance(error, ChemcubeError):
            self.say(str(error), "error")
        elif isinstance(error, MemoryError):
            self.say("There is not enough memory. Crop, bin or mask the image first.", "error")
        else:
            _log.error("Unexpected error in %s", type(self).__name__, exc_info=error)
            self.say(f"This is a fault in napari-chemcube; please report it: {error!r}", "error")
