"""Running work off the GUI thread."""

import functools
import gc
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from napari_chemcube.core import progress

THREAD_NAME = "chemcube"
_BETWEEN_REPORTS = 0.3  # seconds, since each repaints the window


@dataclass
class _Job:
    work: Callable[[], Any]
    on_done: Callable[[Any], None]
    cancel: threading.Event = field(default_factory=threading.Event)
    wanted: bool = True
    latest: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    outcome: "queue.SimpleQueue[tuple[Any, Exception | None]]" = field(
        default_factory=queue.SimpleQueue
    )

    def run(self) -> None:
        monitor = progress.Monitor(
            on_progress=lambda *state: self.latest.update(progress=state),
            on_preview=lambda value: self.latest.update(preview=value),
            on_warning=self.warnings.append,
            cancel=self.cancel,
        )
        try:
            with progress.watch(monitor):
                self.outcome.put((self.work(), None))
        except Exception as error:  # noqa: BLE001 - handed to the GUI thread, which shows it
            self.outcome.put((None, error))


def _cancel_all(jobs: list[_Job], *ignored: Any) -> None:
    for job in jobs:
        job.cancel.set()


def _collect_garbage_here() -> None:
    """Until the workers end, collect garbage only on the GUI thread.

    Python collects in whichever thread is running, and freeing a widget in a worker crashes Qt.
    """

    def collect() -> None:
        if any(thread.name == THREAD_NAME for thread in threading.enumerate()):
            gc.collect(1)
            QTimer.singleShot(100, collect)
        else:
            gc.enable()

    if gc.isenabled():
        gc.disable()
        QTimer.singleShot(100, collect)


class Runner(QObject):
    """Runs one job at a time in a thread; of those asked for meanwhile, only the last is run.

    The thread never touches Qt. It leaves its news in the job, which a timer collects, so the
    runner can be deleted at any moment.
    """

    progressed = Signal(str, int, object)
    previewed = Signal(object)
    warned = Signal(list)
    failed = Signal(object)
    busy_changed = Signal(bool)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._jobs: list[_Job] = []
        self._quiet_until = 0.0
        self._timer = QTimer(self)
        self._timer.setInterval(5)
        self._timer.timeout.connect(self._collect)
        self.destroyed.connect(functools.partial(_cancel_all, self._jobs))

    @property
    def busy(self) -> bool:
        """Whether a job is running or waiting."""
        return bool(self._jobs)

    def start(
        self, work: Callable[[], Any], on_done: Callable[[Any], None], *, interrupt: bool = True
    ) -> None:
        """Run `work` in a thread, then `on_done(result)` here.

        A job that is still running is dropped. With ``interrupt=False`` it finishes and shows its
        result first, which keeps a display moving while the user drags.
        """
        if interrupt:
            self.drop()
        self._jobs[1:] = [_Job(work, on_done)]
        if len(self._jobs) == 1:
            self.busy_changed.emit(True)
            self._launch()

    def cancel(self) -> None:
        """Ask the job to stop. If it returns its best result so far, that is still delivered."""
        del self._jobs[1:]
        _cancel_all(self._jobs)

    def drop(self) -> None:
        """Stop the job and ignore whatever it returns."""
        self.cancel()
        for job in self._jobs:
            job.wanted = False

    def _launch(self) -> None:
        _collect_garbage_here()
        threading.Thread(target=self._jobs[0].run, name=THREAD_NAME, daemon=True).start()
        self._timer.start()

    def _collect(self) -> None:
        if not self._jobs:
            return
        job = self._jobs[0]
        if job.outcome.empty():
            if job.wanted and "progress" in job.latest and time.monotonic() > self._quiet_until:
                self._quiet_until = time.monotonic() + _BETWEEN_REPORTS
                self.progressed.emit(*job.latest.pop("progress"))
            if job.wanted and "preview" in job.latest:
                self.previewed.emit(job.latest.pop("preview"))
            return
        result, error = job.outcome.get()
        self._jobs.pop(0)
        if self._jobs:
            self._launch()
        else:
            self._timer.stop()
            self.busy_changed.emit(False)
        if not job.wanted:
            return
        if job.warnings:
            self.warned.emit(list(dict.fromkeys(job.warnings)))
        if error is None:
            job.on_done(result)
        else:
            self.failed.emit(error)
