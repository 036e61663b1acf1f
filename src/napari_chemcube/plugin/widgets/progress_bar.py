"""A progress bar that is seldom repainted.

Without a graphics card every repaint redraws the whole window, and Qt's own animation for work of
unknown length would take most of a core from that work.
"""

import time

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QProgressBar


class ProgressBar(QProgressBar):
    """Shows the share that is done or, where that is not known, the time so far."""

    def __init__(self) -> None:
        super().__init__()
        self._began, self._counted = 0.0, False
        self._clock = QTimer(self)
        self._clock.timeout.connect(self._write)

    def set_running(self, running: bool) -> None:
        """Appear and start from nothing, or disappear."""
        self._began = time.monotonic()
        self.show_share(0, None)
        self.setVisible(running)
        if running:
            self._clock.start(1000)
        else:
            self._clock.stop()

    def show_share(self, done: int, total: int | None) -> None:
        """Show how far the work is."""
        self._counted = bool(total)
        self.setValue(min(100 * done // total, 100) if total else 0)
        self._write()

    def _write(self) -> None:
        self.setFormat("%p%" if self._counted else f"{time.monotonic() - self._began:.0f} s")
