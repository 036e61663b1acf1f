"""A dock's message: its news, and a line for each warning, which opens on a click."""

import html
import re
from collections.abc import Mapping, Sequence

from qtpy.QtCore import Qt
from qtpy.QtGui import QPalette
from qtpy.QtWidgets import QGridLayout, QLabel, QSizePolicy, QToolButton, QWidget

_COLOURS = {"warning": ("#e8a33d", "#8a5a00"), "error": ("#ff7b7f", "#c0262d")}  # dark, light
_OPERATION = re.compile(r"\b(?:cc\.)?(?:preprocess|segment|unmix|fusion|measure)\.(\w+)(?:\(\))?")
_OPTION = re.compile(
    r"""(?<![\w./\\-])`?([a-z][a-z0-9_]*)(=("[^"]*"|'[^']*'|\([^()]*\)|\[[^\]]*\]|[\w.+-]*\w)?)?`?(?![\w/\\]|\.\w)"""
)
_OPENING = re.compile(r"(?<=^⚠ )The result (?:is )?(\w)")  # it would fill most of the line
_MOST_LINES = 3
_VALUES = {"True": "yes", "False": "no", "None": "empty"}


def in_dock_words(text: str, labels: Mapping[str, str]) -> str:
    """Call options by the `labels` of their controls, and operations by plain words."""

    def option(match: re.Match[str]) -> str:
        name, equals, value = match.groups()
        # A plain word is an option only where it is written as code.
        if name not in labels or not ("_" in name or equals or match[0].startswith("`")):
            return match[0]
        shown = _VALUES.get(value, (value or "").strip("[]\"'").replace("'", "").replace("_", " "))
        return f"“{labels[name]}: {shown}”" if shown else f"“{labels[name]}”"

    text = _OPERATION.sub(lambda it: f"“{it[1].replace('_', ' ').capitalize()}”", text)
    return _OPTION.sub(option, text)


def first_sentence(text: str) -> str:
    """Cut a message at its first full stop."""
    return re.split(r"(?<=[.?!])\s+(?=[A-Z“])", text, maxsplit=1)[0]


class Status(QWidget):
    """`text` gives all of the message, however much of it is on show."""

    def __init__(self) -> None:
        super().__init__()
        self._notes: list[str] = []
        self._level = "warning"
        self.news, self.warning = QLabel(), QLabel()
        for label in (self.news, self.warning):
            label.setTextFormat(Qt.TextFormat.PlainText)
            label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            label.setWordWrap(True)
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.more = QToolButton()
        self.more.setCheckable(True)
        self.more.setToolTip("Show or hide the whole message.")
        self.more.setStyleSheet("padding: 0 4px;")
        self.more.toggled.connect(self._draw)
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.news, 0, 0, 1, 2)
        layout.addWidget(self.warning, 1, 0)
        layout.addWidget(self.more, 1, 1, Qt.AlignmentFlag.AlignTop)
        layout.setColumnStretch(0, 1)
        self.setText("")

    def text(self) -> str:
        """Give the news and every warning in full."""
        return " ".join(filter(None, [self.news.text(), *self._notes]))

    def setText(self, news: str, notes: Sequence[str] = (), level: str = "warning") -> None:  # noqa: N802
        """Show news, and below it warnings or an error."""
        if list(notes) != self._notes:
            self.more.setChecked(False)
        self._notes, self._level = list(notes), level
        self.news.setText(news)
        self.news.setVisible(bool(news))
        self.setVisible(bool(news or notes)) if self.parent() else None
        self._draw()

    def resizeEvent(self, event: object) -> None:  # noqa: N802
        super().resizeEvent(event)
        self._draw()

    def _draw(self) -> None:
        whole = "\n".join(f"⚠ {note}" for note in self._notes)
        lines = [f"⚠ {first_sentence(note)}" for note in self._notes[-_MOST_LINES:]]
        if self._level == "warning":  # an error's cause is never cut short
            room, metrics = max(self.width() - 75, 100), self.warning.fontMetrics()
            lines = [_OPENING.sub(lambda it: it[1].upper(), line) for line in lines]
            lines = [metrics.elidedText(it, Qt.TextElideMode.ElideRight, room) for it in lines]
        short = "\n".join(lines)
        opened = self.more.isChecked()
        light = self.palette().color(QPalette.ColorRole.Window).lightness() > 128
        self.warning.setStyleSheet(f"color: {_COLOURS[self._level][light]};")
        self.warning.setText(whole if opened else short)
        self.warning.setToolTip("" if opened else f"<p>{html.escape(whole)}</p>")
        self.warning.setVisible(bool(whole))
        others = len(self._notes) - len(lines)
        self.more.setText("less" if opened else f"{others} more" if others > 0 else "more")
        self.more.setVisible(short != whole)
