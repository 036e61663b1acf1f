"""The dialog behind Export figure: a preview, the size, and saving."""

import inspect
import io
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QPixmap
from qtpy.QtWidgets import (
    QComboBox,
    QDialog,
    QDoubleSpinBox,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QSizePolicy,
)

from napari_chemcube.core import progress
from napari_chemcube.io.writing import write
from napari_chemcube.plugin.figures import Make, figures_of_results, keep_figure
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.saving import ask_save_path
from napari_chemcube.plugin.widgets.spectra_plot import SpectraPlot
from napari_chemcube.plugin.widgets.working import WorkingFrame

_KINDS = {".png": "PNG picture", ".pdf": "PDF with real text", ".svg": "SVG with real text"}
_COLUMNS = {"Single column": 85, "Double column": 180}
_PREVIEW_PIXELS = 1400


def export_figure(
    dock: Any, make: Make, name: str, others: Mapping[str, Make] | None = None
) -> "FigureDialog":
    """Open the dialog for a figure, to be saved as `name`. `others` are offered beside it."""
    dialog = FigureDialog(dock, {"What is on screen": make, **(others or {})}, name)
    dialog.open()
    return dialog


def export_view(dock: Any) -> "FigureDialog":
    """Do what a dock's Export figure button does."""
    others = figures_of_results(dock.viewer)
    for plot in (it for it in dock.wide if isinstance(it, SpectraPlot)):
        if (plot.isVisible() or "The plotted spectra" not in others) and (
            make := plot.figure()
        ) is not None:
            others["The plotted spectra"] = make
    with progress.recorded_warnings() as notes:
        make = dock.figure()
    dialog = export_figure(dock, make, "figure", others)
    dialog.panel.notes = list(notes)
    return dialog


class FigureDialog(QDialog):
    """Shows a figure as it will be saved, beside the `panel` of controls."""

    def __init__(self, dock: Any, makers: Mapping[str, Make], name: str) -> None:
        super().__init__(dock)
        self.setWindowTitle("Export figure")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.picture = _Picture()
        self.panel = _Panel(self.picture, dock, makers, name)
        layout = QHBoxLayout(self)
        layout.addWidget(self.picture, 1)
        layout.addWidget(self.panel)
        self.resize(960, 560)


class _Picture(QLabel):
    def __init__(self) -> None:
        super().__init__()
        self.whole = QPixmap()
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setMinimumSize(300, 240)

    def show_png(self, png: bytes) -> None:
        self.whole = QPixmap()
        self.whole.loadFromData(png)
        self._fit()

    def resizeEvent(self, event: Any) -> None:  # noqa: N802
        self._fit()

    def _fit(self) -> None:
        if self.whole.isNull():
            self.clear()
            return
        ratio = self.devicePixelRatioF()
        how = Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
        fitted = self.whole.scaled(self.size() * ratio, *how)
        fitted.setDevicePixelRatio(ratio)
        self.setPixmap(fitted)


class _Panel(WorkingFrame):
    """`figure` is the one in the preview, and None while that is out of date."""

    run_text = None

    def __init__(self, picture: _Picture, dock: Any, makers: Mapping[str, Make], name: str) -> None:
        super().__init__()
        self._picture, self._viewer, self._makers, self._name = picture, dock.viewer, makers, name
        self.figure: Any = None
        self.notes: list[str] = []
        self._sized = False
        self.export_button.hide()
        self.setFixedWidth(360)
        self._draw_soon = self.delayed(self._draw)
        self.previewer.failed.connect(lambda _: picture.show_png(b""))
        self._add_controls()
        self._set_figure(None)
        self.delayed(self._draw, 0)()

    def _add_controls(self) -> None:
        self.choice = self.add_row("Show", narrow(QComboBox()), "What to make a figure of.")
        self.choice.addItems(list(self._makers))
        self.show_row(self.choice, len(self._makers) > 1)
        self.width_mm = self.add_row("Width", _number(20, 1200, 85, " mm", 5), "Of the saved file.")
        self.presets = {
            text: self.button(text, partial(self._set_width, mm), f"{mm} mm, as in most journals.")
            for text, mm in _COLUMNS.items()
        }
        self.add_row(None, button_row(*self.presets.values()))
        self.height_mm = self.add_row(
            "Height", _number(0, 1200, 0, " mm", 20), "Of the saved file."
        )
        self.height_mm.setSpecialValueText("as needed")
        self.font_size = self.add_row(
            "Font size", _number(3, 48, 7, " pt", 0.5), "Journals tend to ask for 6 to 8 pt."
        )
        self.title = self.add_row("Title", QLineEdit(), "Written above it. A space gives no title.")
        self.title.setPlaceholderText("automatic")
        self.save_buttons = {
            ending: self.button(
                f"Save {ending[1:].upper()}…", partial(self._ask, ending), f"Save as {text}."
            )
            for ending, text in _KINDS.items()
        }
        self.add_row(None, button_row(*self.save_buttons.values()))
        for button in self.findChildren(QPushButton):
            button.setAutoDefault(False)  # Enter ends an entry, and presses nothing
        self.runner.busy_changed.connect(lambda _: self._set_figure(self.figure))
        self.width_mm.valueChanged.connect(self._set_width)
        for box in (self.height_mm, self.font_size):
            box.valueChanged.connect(self._changed)
        self.title.textChanged.connect(self._changed)
        self.choice.currentIndexChanged.connect(self._changed)

    def _ask(self, ending: str) -> None:
        figure = self.figure
        path = ask_save_path(self, self._name, {ending: _KINDS[ending]} | _KINDS)
        if path is None:
            return
        self._name = path.stem

        def saved(path: Path) -> None:
            layer = keep_figure(self._viewer, figure, path.stem)
            self.say(f"Saved {path.name}." + " The Recipe dock offers it." * (layer is not None))

        self.start(lambda: write(figure, path), saved)

    def _set_width(self, millimetres: float) -> None:
        self._sized = True
        self._show_width(millimetres)
        self._changed()

    def _show_width(self, millimetres: float) -> None:
        if self.width_mm.value() != millimetres:
            self.width_mm.blockSignals(True)
            self.width_mm.setValue(millimetres)
            self.width_mm.blockSignals(False)

    def _changed(self, *ignored: Any) -> None:
        self._set_figure(None)
        self.previewer.drop()
        self._draw_soon()

    def _set_figure(self, figure: Any) -> None:
        self.figure = figure
        for button in self.save_buttons.values():
            button.setEnabled(figure is not None and not self.runner.busy)

    def _draw(self) -> None:
        make, title = self._makers[self.choice.currentText()], self.title.text()
        options = {"width": self.width_mm.value() if self._sized else None}
        options["font_size"] = self.font_size.value()
        further = {
            "height": (self.height_mm, self.height_mm.value() or None),
            "title": (self.title, title.strip() if title else None),
        }
        for name, (control, value) in further.items():
            self.show_row(control, taken := _takes(make, name))
            options |= {name: value} if taken and value is not None else {}
        self.say("Drawing…")
        self.preview(partial(_preview, make, options), self._show)

    def _show(self, made: tuple[Any, bytes, list[str]]) -> None:
        figure, png, warned = made
        width, height = figure.get_size_inches() * 25.4
        self._picture.show_png(png)
        self._set_figure(figure)
        if not self._sized:
            self._show_width(width)
        notes = [*(self.notes if self.choice.currentIndex() == 0 else []), *warned]
        self.say(
            " ".join([f"{width:.4g} × {height:.4g} mm.", *notes]), "warning" if notes else "note"
        )


def _preview(make: Make, options: dict[str, Any]) -> tuple[Any, bytes, list[str]]:
    with progress.recorded_warnings() as warned:
        figure, png = make(**options), io.BytesIO()
    figure.savefig(png, format="png", dpi=_PREVIEW_PIXELS / max(figure.get_size_inches()))
    return figure, png.getvalue(), list(dict.fromkeys(warned))


def _takes(make: Make, option: str) -> bool:
    parameters = inspect.signature(make).parameters
    return option in parameters or any(it.kind is it.VAR_KEYWORD for it in parameters.values())


def _number(low: float, high: float, value: float, unit: str, step: float) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setDecimals(1)
    box.setRange(low, high)
    box.setSingleStep(step)
    box.setValue(value)
    box.setSuffix(unit)
    return box
