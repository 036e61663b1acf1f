"""The look that all docks share: rows of controls, Run and Cancel, a message, result tabs."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from qtpy.QtCore import QEvent, QSize, QTimer
from qtpy.QtWidgets import (
    QDockWidget,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from napari_chemcube.plugin.tasks import plain_title
from napari_chemcube.plugin.widgets.form import Form, form_layout, row_label
from napari_chemcube.plugin.widgets.progress_bar import ProgressBar
from napari_chemcube.plugin.widgets.spectra_plot import SpectraPlot
from napari_chemcube.plugin.widgets.status import Status, in_dock_words
from napari_chemcube.plugin.widgets.wide_panel import WidePanel

W = TypeVar("W", bound=QWidget)

_NARROWEST, _WIDEST = 360, 420
_MOST_TABS_ACROSS = 5  # more would have their titles cut short, so they go down the side


def button_row(*buttons: QWidget) -> QWidget:
    """Put widgets side by side."""
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for button in buttons:
        layout.addWidget(button)
    return row


def column(*widgets: QWidget) -> QWidget:
    """Put widgets one above the other, as the page of a tab."""
    page = QWidget()
    layout = QVBoxLayout(page)
    layout.setContentsMargins(0, 2, 0, 0)
    layout.setSpacing(3)
    for widget in widgets:
        layout.addWidget(widget)
    return page


class _Delay(QTimer):
    def __init__(self, parent: QWidget, milliseconds: int) -> None:
        super().__init__(parent)
        self.setObjectName("delay")
        self.setSingleShot(True)
        self.setInterval(milliseconds)

    def start_anyway(self, *ignored: Any) -> None:
        self.start()


class Frame(QWidget):
    """A dock's layout, which knows nothing of layers or work."""

    run_text: str | None = "Run"
    """The main button's text; None for a dock that has none."""

    def __init__(self) -> None:
        super().__init__()
        self.rows = form_layout()
        self.run_button = QPushButton(self.run_text or "")
        self.run_button.setToolTip("Run with the options above.")
        self.cancel_button = QPushButton("Cancel")
        self.cancel_button.setToolTip("Stop the running work.")
        self.export_button = QPushButton("Export figure…")
        self.export_button.setToolTip("Save what is on screen as a figure for a paper.")
        self.export_button.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.progress_bar = ProgressBar()
        self.status = Status()
        self.wide: dict[QWidget, str] = {}
        self._latest_wide: list[QWidget] = []
        self._emptied: set[QWidget] = set()
        self._tidying = self._soon(self._withdraw_emptied, 1500)
        self._tidying.setObjectName("")  # nobody need wait for it
        self._placed = False
        self.tabs = QTabWidget()
        self.tabs.setTabBarAutoHide(True)
        self.tabs.setDocumentMode(True)
        self.tabs.tabBar().setDrawBase(False)
        self.tabs.hide()
        self.actions_row = button_row(self.run_button, self.progress_bar, self.cancel_button)
        self.pin_button = QPushButton("Keep")
        self.pin_button.setToolTip(
            "Keep the latest layers. Otherwise the next run replaces them, unless you have "
            "renamed, edited, painted on, measured or built on them."
        )
        self.pin_button.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        for button in (self.pin_button, self.export_button):
            self.actions_row.layout().addWidget(button)
        self.pin_button.hide()
        if self.run_text is None:
            self.actions_row.layout().insertStretch(0)
        page = QWidget()
        layout = QVBoxLayout(page)
        layout.setContentsMargins(4, 2, 4, 2)
        layout.setSpacing(4)
        layout.addLayout(self.rows)
        layout.addWidget(self.actions_row)
        layout.addWidget(self.status)
        layout.addWidget(self.tabs, 1000)
        layout.addStretch(1)
        self.scroll_area = QScrollArea()
        self.scroll_area.setWidgetResizable(True)
        self.scroll_area.setFrameShape(QScrollArea.Shape.NoFrame)
        self.scroll_area.setWidget(page)
        outer = QVBoxLayout(self)
        outer.setContentsMargins(0, 0, 0, 0)
        outer.addWidget(self.scroll_area, 1)
        self.setMinimumWidth(_NARROWEST)
        self._busy_changed(False)

    def say(self, text: str, level: str = "note", warnings: Sequence[str] = ()) -> None:
        """Show a "note", "warning" or "error" under the Run button; a note may have `warnings`."""
        labels = {name: it for form in self.findChildren(Form) for name, it in form.labels.items()}
        text, *notes = (in_dock_words(it.strip(), labels) for it in (text, *warnings))
        if level == "note":
            self.status.setText(text, notes)
        else:
            self.status.setText("", [text], level)
        needed = self.scroll_area.widget().minimumSizeHint().width()
        self.setMinimumWidth(min(max(needed, self.minimumWidth()), _WIDEST))

    def came_to_front(self) -> None:
        """React to the user's choosing this dock's tab."""

    def went_behind(self) -> None:
        """React to the user's choosing another dock's tab."""

    @property
    def in_front(self) -> bool:
        """Whether no other dock's tab covers this one."""
        return not (self.window().isVisible() and self.visibleRegion().isEmpty())

    def add_row(self, label: str | None, widget: W, tooltip: str = "") -> W:
        """Add a control above the Run button; without a label it takes the full width."""
        if tooltip:
            widget.setToolTip(tooltip)
        self.rows.addRow(*([] if label is None else [row_label(label)]), widget)
        return widget

    def show_row(self, widget: QWidget, visible: bool) -> None:
        """Show or hide a row of `add_row`, with its label."""
        while self.rows.indexOf(widget) < 0:
            widget = widget.parentWidget()
        self.rows.setRowVisible(widget, visible)

    def add_form(self, function: Callable[..., Any], skip: Iterable[str] = ()) -> Form:
        """Add the controls for a function's options."""
        return self.add_row(None, Form(function, skip))

    def add_tab(self, title: str, widget: W) -> W:
        """Add a page of results below the Run button."""
        self.tabs.addTab(widget, title)
        self.tabs.show()
        return widget

    def add_wide(self, title: str, page: W) -> W:
        """Add a page to the panel under the image. It appears once spectra are drawn on it."""
        page.setParent(self)
        page.hide()
        self.wide[page] = title
        for plot in [page] if isinstance(page, SpectraPlot) else page.findChildren(SpectraPlot):
            plot.lay_side_by_side()
            plot.drawn.connect(self._spectra_drawn)
        return page

    def show_wide(self, page: QWidget, shown: bool = True, in_front: bool = True) -> None:
        """Bring a page of `add_wide` into the panel and to its front, or take it out."""
        others = [it for it in self._latest_wide if it is not page]
        if shown and not in_front and page in self._latest_wide:
            return
        self._latest_wide = (
            others if not shown else [*others, page] if in_front else [page, *others]
        )
        if (panel := WidePanel.of(self.window())) is None:
            return
        if shown:
            panel.offer(self.wide[page], page, self._latest_wide[-1] is page and self.in_front)
        else:
            panel.withdraw(page, self)

    def showEvent(self, event: QEvent) -> None:  # noqa: N802
        super().showEvent(event)
        if not self._placed:
            self._placed = True
            self._soon(self._join_other_docks, 0).start()
            if isinstance(frame := self.parentWidget(), QDockWidget):
                frame.visibilityChanged.connect(self._soon(self._tab_changed, 60).start_anyway)

    def sizeHint(self) -> QSize:  # noqa: N802
        return QSize(390, 600)

    def _soon(self, action: Callable[[], None], milliseconds: int) -> "_Delay":
        timer = _Delay(self, milliseconds)
        timer.timeout.connect(action)
        return timer

    def _spectra_drawn(self, anything: bool) -> None:
        plot = self.sender()
        for page in self.wide:
            if page is plot or page.isAncestorOf(plot):
                self._emptied.discard(page)
                if anything:
                    self.show_wide(page, in_front=False)
                else:  # mostly it is drawn again at once, and the image should not jump meanwhile
                    self._emptied.add(page)
                    self._tidying.start()

    def _withdraw_emptied(self) -> None:
        while self._emptied:
            self.show_wide(self._emptied.pop(), False)

    def _tab_changed(self) -> None:
        if self.window().isMinimized() or not self.window().isVisible():
            return
        if not self.in_front:
            return self.went_behind()
        if (panel := WidePanel.of(self.window())) is not None:
            for page in self._latest_wide:
                panel.offer(self.wide[page], page, page is self._latest_wide[-1])
        self.came_to_front()

    def _withdraw_wide(self) -> None:
        for page in self.wide:
            panel = page.parentWidget()
            while panel is not None and not isinstance(panel, WidePanel):
                panel = panel.parentWidget()
            if panel is not None:
                panel.withdraw(page, self)
        self._latest_wide, self._emptied = [], set()

    def _busy_changed(self, busy: bool) -> None:
        self.run_button.setVisible(not busy and self.run_text is not None)
        self.progress_bar.set_running(busy)
        self.cancel_button.setVisible(busy)

    def _progressed(self, description: str, done: int, total: int | None) -> None:
        self.progress_bar.show_share(done, total)
        self.status.setText(f"{description}…")

    def _join_other_docks(self) -> None:
        """Become a tab beside the other docks: a laptop screen has no room to stack them."""
        frame = self.parentWidget()
        if isinstance(frame, QDockWidget) and not frame.isFloating():
            frame.setWindowTitle(plain_title(frame.windowTitle()))
            for label in (
                frame.titleBarWidget().findChildren(QLabel) if frame.titleBarWidget() else ()
            ):
                label.setText(plain_title(label.text()))
            window = frame.parentWidget()
            for other in window.findChildren(Frame):
                beside = other.parentWidget()
                if (
                    other is not self
                    and isinstance(beside, QDockWidget)
                    and not beside.isHidden()
                    and not beside.isFloating()
                ):
                    window.tabifyDockWidget(beside, frame)
                    frame.raise_()
                    crowded = len(window.tabifiedDockWidgets(frame)) >= _MOST_TABS_ACROSS
                    side = QTabWidget.TabPosition.East if crowded else QTabWidget.TabPosition.South
                    window.setTabPosition(window.dockWidgetArea(frame), side)
                    break
        self._soon(self._tab_changed, 0).start()
