"""The Quantify dock: from a run's time trace to maps in µg/g."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QCheckBox, QComboBox, QLineEdit

import napari_chemcube as cc
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.run import RUN, glass_of
from napari_chemcube.measure.quantification.uncertainty import QUANTIFICATION
from napari_chemcube.plugin import from_layers
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.docks.calibration import standard_reader
from napari_chemcube.plugin.docks.quantify import results, typed
from napari_chemcube.plugin.docks.quantify.standards_table import (
    CALIBRATE,
    CHECK,
    Row,
    StandardsTable,
)
from napari_chemcube.plugin.docks.quantify.trace_plot import Marked, TracePlot, mark
from napari_chemcube.plugin.to_layers import TABLES, LayerData
from napari_chemcube.plugin.widgets import choosers
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.form import Form, row_label
from napari_chemcube.plugin.widgets.frame import button_row, column
from napari_chemcube.plugin.widgets.plot import Plot
from napari_chemcube.plugin.widgets.saving import ask_open_path
from napari_chemcube.plugin.widgets.table_view import TableView
from napari_chemcube.preprocess.elemental.ablation.standards import glasses_in, other_names

_NONE = "none"
_TOTALS = {"total of oxides": "oxides", "total of elements": "elements"}
_MOST_LISTED = 300
_OWN_CONTROLS = (
    "standard",
    "reference",
    "internal",
    "total",
    "check",
    "check_reference",
    "exclude",
)


class QuantifyDock(Dock):
    """The blank, the drift and the calibration of an ablated image, in one run."""

    run_text = "Quantify"
    hint = "Check the trace, then choose the standards and the internal standard."

    def build(self) -> None:
        self._mark_soon = self.delayed(self._mark)
        self._list_soon = self.delayed(self._list_standards, 0)
        self.standards = self.add_row(None, StandardsTable())
        buttons = [
            self.button("File…", lambda: self._browse(False), "Open a standard's file."),
            self.button("Folder…", lambda: self._browse(True), "Open a standard's folder."),
            self.button("Values…", self._browse_values, "Read the chosen row's µg/g from a table."),
        ]
        self.add_row("Add standard", button_row(*buttons))
        self.internal, self.amount = narrow(QComboBox()), QLineEdit()
        self.internal.setToolTip("What tells how much was ablated in each pixel.")
        self.amount.setPlaceholderText("µg/g")
        self.amount.setToolTip(
            "Its element in the sample: µg/g; as in 72.1% SiO2; or by region, as in 1: 400000, "
            "2: 380000. If empty, as much as in the standard."
        )
        self.add_row("Internal standard", button_row(self.internal, self.amount))
        self.labels = self.add_mask("Regions", "The regions of the table.", "whole image")
        self._build_plots()
        self._build_options()
        self.add_save(
            lambda: self.result and self.result.cube,
            "concentrations",
            "Save the maps with their history.",
        )
        self.internal.currentTextChanged.connect(self._internal_changed)
        for changed in (
            self.standards.changed,
            self.form.changed,
            self.blank_form.changed,
            self.blank.layer_changed,
            self.subtract.toggled,
        ):
            changed.connect(self._mark_soon)
        for event in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            self.listen(event, self._layers_came_or_went)

    def _build_options(self) -> None:
        self.form = self.add_form(cc.measure.quantify, skip=_OWN_CONTROLS)
        self.subtract = QCheckBox()
        self.subtract.setChecked(True)
        self.subtract.setToolTip("Subtract the gas blank from the image and its standards.")
        self.blank = self.chooser(choosers.region_layers, "found")
        self.blank.setToolTip("Pixels of gas. Otherwise the laser's pauses or quiet ends are used.")
        self.blank_form = Form(cc.preprocess.subtract_blank)
        self.drift_form = Form(
            cc.preprocess.correct_drift, skip=["standard", "method", "trim", "exclude"]
        )
        rows, total = self.form.advanced.rows, self.form.fields["total_percent"].native
        rows.insertRow(0, row_label("Subtract blank"), button_row(self.subtract, self.blank))
        for place, form in enumerate((self.blank_form, self.drift_form), 1):
            form.advanced.button.setChecked(True)
            form.advanced.button.hide()
            rows.insertRow(place, form)
        self._total_row = [total, self.form.layout().itemAt(0).layout().labelForField(total)]

    def _build_plots(self) -> None:
        self.channel, self.drift_channel = narrow(QComboBox()), narrow(QComboBox())
        for box in (self.channel, self.drift_channel):
            box.setToolTip("The channel that is plotted.")
        self.channel.activated.connect(self._mark_soon)
        self.channel.textActivated.connect(self.show_channel_of_input)
        self.drift_channel.activated.connect(self.guarded(self._draw_drift))
        self.leave_out = self.button(
            "Leave out", self._leave_out, "Drop the picked blank or standard."
        )
        reset = self.button("Reset", self._reset_marks, "Find all margins from the signal again.")
        self.add_row("Trace of", button_row(self.channel, self.leave_out, reset))
        self.trace = self.add_wide("Trace", TracePlot())
        self.trace.dragged.connect(self._dragged)
        self.trace.picked_changed.connect(self._picked_changed)
        self.drift = Plot("Time (s)", "", "drift")
        self.add_tab("Drift", column(self.drift_channel, self.drift))
        self.limits = self.add_tab("Limits", TableView("detection limits"))
        self.check = self.add_tab("Check", TableView("check"))
        self.table = self.add_tab("Regions", TableView("concentrations"))
        self.tabs.hide()

    def suits(self, cube: cc.Cube) -> bool:
        return QUANTIFICATION not in cube.metadata

    def input_changed(self) -> None:
        listed = self.input.layer is not None and self.cube.n_channels <= _MOST_LISTED
        names = channel_table.labels(self.cube.channels) if listed else []
        for box, texts in ((self.channel, names), (self.internal, [_NONE, *names, *_TOTALS])):
            older = box.currentText()
            box.clear()
            box.addItems(texts)
            box.setCurrentText(older)
        self.blank_form.set_values({"exclude": None})  # those were times of another run
        self.trace.show_marked(None)
        self.trace.plotItem.enableAutoRange(x=True)
        self.show_wide(self.trace, listed)
        self._list_standards()
        self._mark()

    def job(self) -> Callable[[], Any]:
        cube, regions, drift = self.cube, self.regions(self.labels), self.drift_form.values()
        self._list_standards()
        options = self._options() if self.standards.having(CALIBRATE) else None
        if options is not None:
            options |= self._scaling(regions)
            for key, values, role in (
                ("standard", "reference", CALIBRATE),
                ("check", "check_reference", CHECK),
            ):
                rows = self.standards.having(role)
                options[key] = [_source(row) for row in rows]
                options[values] = [_reference(row) for row in rows] or None
        steps = self._blank(), None if drift["internal"] is None else drift, options
        return functools.partial(results.work, cube, *steps, regions)

    def show_result(self, result: results.Outcome) -> None:
        for layer in self.publish(result.layers):
            layer.metadata[TABLES] = result.tables
        views = (self.limits, self.check, self.table)
        for view, table in zip(views, results.tables_to_show(result), strict=True):
            self.tabs.setTabVisible(self.tabs.indexOf(view), table is not None)
            if table is not None:
                view.set_frame(table)
        self.drift_channel.clear()
        self.drift_channel.addItems(channel_table.labels(result.cube.channels))
        self.drift_channel.setCurrentText(self.channel.currentText())
        self.tabs.show()
        self._draw_drift()
        self.say(results.summary_of(result))

    def show_out_of_date(self, out_of_date: bool) -> None:
        self.table.show_out_of_date(out_of_date)

    # Options

    def _blank(self) -> dict[str, Any] | None:
        if not self.subtract.isChecked():
            return None
        return {"blank": self.regions(self.blank), **self.blank_form.values()}

    def _options(self) -> dict[str, Any]:
        return {**self.form.values(), "exclude": self.blank_form.values()["exclude"]}

    def _scaling(self, regions: Any) -> dict[str, Any]:
        chosen = self.internal.currentText()
        if chosen in _TOTALS:
            return {"total": _TOTALS[chosen]}
        if chosen == _NONE:
            return {"total_percent": 100}
        internal = typed.internal_from(chosen, self.amount.text().strip())
        by_region = isinstance(internal[-1], dict)
        return {
            "internal": internal,
            "labels": regions if by_region else None,
            "total_percent": 100,
        }

    def _internal_changed(self, chosen: str) -> None:
        self.amount.setVisible(chosen not in (_NONE, *_TOTALS))
        for widget in self._total_row:
            widget.setVisible(chosen in _TOTALS)

    # Standards

    def _layers_came_or_went(self, event: Any = None) -> None:
        self._list_soon()

    def _list_standards(self) -> None:
        rows, cube = [], None if self.input.layer is None else self.cube
        if cube is not None and (run := cube.metadata.get(RUN)) is not None:
            glasses = enumerate(glasses_in(run))
            rows = [Row(it, it, CHECK if number else CALIBRATE, it) for number, it in glasses]
            rows += [Row(name, name) for name in other_names(run)[:_MOST_LISTED]]
        images = [] if cube is None else choosers.found(self.viewer, choosers.measured_images)
        for title, layer in images:
            other = from_layers.value_of(layer)
            made = other is not None and other.history[0] is self.cube.history[0]
            if layer is not self.input.layer and not made and (other is None or self.suits(other)):
                rows.append(Row(layer, title, reference=_glass_in(title, other)))
        self.standards.fill(rows)

    def _browse(self, folder: bool) -> None:
        if (path := ask_open_path(self, "Open a standard", folder)) is not None:
            self.open_standard(path)

    def open_standard(self, path: Path) -> None:
        """Read a standard into hidden layers, and calibrate with it."""

        def add(layers: list[LayerData]) -> None:
            cube = from_layers.cube_of(self.publisher.add(layers, None)[-1])
            self._list_standards()
            for row in self.standards.rows:
                if not isinstance(row.source, str) and _source(row) is cube:
                    self.standards.choose(row.source, CALIBRATE)

        self.start_aside(standard_reader(path, self.cube), add)

    def _browse_values(self) -> None:
        rows, current = self.standards.rows, self.standards.currentRow()
        if current < 0 and len(rows) != 1:
            raise ChemcubeError("Click the name of the standard that the values are for.")
        if (path := ask_open_path(self, "Open reference values", False)) is not None:
            row = rows[max(current, 0)]
            role = CHECK if row.role == CHECK else CALIBRATE
            self.standards.choose(row.source, role, typed.reference_in(path))

    # The trace

    def _mark(self) -> None:
        if self.input.layer is None or self.channel.count() == 0:
            return
        self._internal_changed(self.internal.currentText())
        used = self.standards.having(CALIBRATE) + self.standards.having(CHECK)
        names = [row.source for row in used if isinstance(row.source, str)]
        blank, column = self._blank(), self.channel.currentIndex()
        self.preview(
            functools.partial(mark, self.cube, column, names, blank, self._options()), self._marked
        )

    def _marked(self, marked: Marked) -> None:
        older = self.trace.marked
        self.trace.show_marked(marked)
        if marked.problem:
            self.say(marked.problem, "warning")
        elif older is not None and older.problem:
            self.say(self.hint)

    def _dragged(self, kind: str, start: float, end: float) -> None:
        if kind == "blank":  # its start follows a firing, and its end comes before one
            self.blank_form.set_values({"guard": (end, start)})
        else:
            self.form.set_values({"trim" if kind == "standard" else "sample_trim": (start, end)})

    def _picked_changed(self) -> None:
        self.leave_out.setEnabled(getattr(self.trace.picked, "kind", "sample") != "sample")

    def _leave_out(self) -> None:
        if (period := self.trace.picked) is not None:
            spans = self.blank_form.values()["exclude"] or []
            span = (round(period.start, 3), round(period.stop, 3))
            self.blank_form.set_values({"exclude": [*spans, span]})

    def _reset_marks(self) -> None:
        self.blank_form.set_values({"guard": None, "exclude": None})
        self.form.set_values({"trim": None, "sample_trim": None})

    def _draw_drift(self) -> None:
        results.draw_drift(self.drift, self.result.cube, self.drift_channel.currentText())


def _source(row: Row) -> Any:
    return row.source if isinstance(row.source, str) else from_layers.cube_of(row.source)


def _reference(row: Row) -> Any:
    if not row.reference:
        raise ChemcubeError(f"Choose the reference of {row.title}, or type its µg/g.")
    return typed.reference_from(row.reference)


def _glass_in(title: str, cube: cc.Cube | None) -> str:
    named = glasses_in(cube.metadata[RUN]) if cube is not None and RUN in cube.metadata else []
    return glass_of(title) or next(iter(named), "")
