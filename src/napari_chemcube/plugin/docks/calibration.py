"""The Calibration dock: standards in, images of concentrations out."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtWidgets import QCheckBox, QComboBox

import napari_chemcube as cc
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import in_memory
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import READ
from napari_chemcube.core.palette import class_colour
from napari_chemcube.io.reading import find_format
from napari_chemcube.plugin import from_layers
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.measurements import EditWatcher
from napari_chemcube.plugin.to_layers import (
    MOST_SEPARATE_CHANNELS,
    TABLES,
    LayerData,
    image_data,
    layer_data,
    placement,
)
from napari_chemcube.plugin.widgets.choosers import measured_images
from napari_chemcube.plugin.widgets.entry_table import EntryTable
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.form import Form
from napari_chemcube.plugin.widgets.frame import button_row, column
from napari_chemcube.plugin.widgets.plot import Plot
from napari_chemcube.plugin.widgets.saving import ask_open_path
from napari_chemcube.plugin.widgets.table_view import TableView

_EVERY_CHANNEL = "Concentration"
_MOST_LISTED = 200
_SHARED_OPTIONS = {
    "spot_size",
    "scan_speed",
    "combine",
    "leading_sweeps",
    "trailing_sweeps",
    "sweep_time",
}


@dataclass(frozen=True)
class _Calibrated:
    calibration: Any
    cube: cc.Cube
    layers: list[LayerData]


class CalibrationDock(Dock):
    """Standards are the regions of one image, or whole images."""

    run_text = "Calibrate"
    hint = "Choose the standards, and type their concentrations."

    def build(self) -> None:
        self._standards: list[tuple[Any, str]] = []
        self._columns: list[str] = []
        self._typed: dict[tuple[Any, str], str] = {}
        self._list_soon = self.delayed(self._list_standards, 100)
        self._edits = EditWatcher(self._list_soon)
        self.input.setToolTip("The image to turn into concentrations.")
        self.images = self.ticks(measured_images)
        self.images.setToolTip("Tick the image that holds the standards, or one image for each.")
        file = self.button("File…", lambda: self._browse(False), "Open a standard's file.")
        folder = self.button("Folder…", lambda: self._browse(True), "Open a standard's folder.")
        self.add_row("Standards", self.images)
        self.add_row("", button_row(file, folder))
        self.labels = self.add_mask(
            "Regions", "A label or shape on each standard.", "each image is one standard"
        )
        self.by_channel = self.add_row(
            "By channel", QCheckBox(), "The elements of a standard differ in concentration."
        )
        self.form = self.add_form(cc.measure.calibrate, skip=["labels", "concentrations"])
        self.apply_form = Form(cc.measure.apply_calibration)
        self.form.advanced.rows.addRow(self.apply_form)
        tooltip = "Type each standard's concentration. Leave a cell empty to leave it out."
        self.amounts = self.add_tab("Standards", EntryTable(tooltip))
        self.amounts.edited.connect(self._remember)
        self.channel = narrow(QComboBox())
        self.channel.setToolTip("The channel whose line is plotted.")
        self.channel.activated.connect(self.guarded(self._draw))
        self.plot = Plot("Concentration", "Signal", "calibration")
        self._line_page = self.add_tab("Line", column(self.channel, self.plot))
        self.table = self.add_tab("Figures", TableView("calibration"))
        self.table.row_picked.connect(self._row_picked)
        self._offer_results(False)
        self.add_save(
            lambda: self.result and self.result.cube,
            "concentrations",
            "Save the image of concentrations with its history.",
        )
        for changed in (
            self.images.layer_changed,
            self.labels.layer_changed,
            self.by_channel.toggled,
        ):
            changed.connect(self._list_soon)

    def suits(self, cube: cc.Cube) -> bool:
        return cube.history[-1].operation != "measure.apply_calibration"

    def input_changed(self) -> None:
        self._list_soon()

    def closing(self) -> None:
        self._edits.watch([])

    def new_labels(self, name: str) -> Any:
        """Paint on the image of the standards, which need not be the one to calibrate."""
        image = self.input.layer
        self.input.layer = self._standard_layers()[0]
        self.input.layer.visible = True
        try:
            return super().new_labels("standards")
        finally:
            self.input.layer = image

    def job(self) -> Callable[[], Any]:
        cube, options, applying = self.cube, self.form.values(), self.apply_form.values()
        self._list_standards()
        layers = self._standard_layers()
        cubes = [from_layers.cube_of(layer) for layer in layers]
        labels = self.regions(self.labels, layers[0]) if len(layers) == 1 else None
        standards, concentrations = cubes if len(cubes) > 1 else cubes[0], self._concentrations()

        def calibrate() -> _Calibrated:
            fit = cc.measure.calibrate(standards, labels, concentrations=concentrations, **options)
            result = in_memory(cc.measure.apply_calibration(cube, fit, **applying))
            return _Calibrated(fit, result, layer_data(result))

        return calibrate

    def show_result(self, result: _Calibrated) -> None:
        for layer in self.publish(result.layers):
            layer.metadata[TABLES] = {"calibration": result.calibration}
        lines = result.calibration.to_frame()
        self.table.set_frame(lines)
        self.channel.clear()
        self.channel.addItems(list(lines["channel"]))
        self.channel.setVisible(len(lines) > 1)
        self._offer_results(True)
        self._draw()
        lowest = lines["r_squared"].min()
        note = (
            "The line runs through zero." if np.isnan(lowest) else f"The lowest R² is {lowest:.4f}."
        )
        self.say(f"Added {result.cube.name}. {note}")

    def _offer_results(self, offered: bool) -> None:
        for page in (self._line_page, self.table):
            self.tabs.setTabVisible(self.tabs.indexOf(page), offered)

    # Standards

    def _standard_layers(self) -> list[Any]:
        self.cube  # noqa: B018 - says so if there is no image
        return self.images.layers or [self.input.layer]

    def _list_standards(self) -> None:
        standards, columns = [], [_EVERY_CHANNEL]
        if self.input.layer is not None:
            layers = self._standard_layers()
            self.show_row(self.labels, len(layers) == 1)
            standards = self._find_standards(layers)
            cube = from_layers.cube_of(layers[0])
            if self.by_channel.isChecked() and cube.n_channels <= _MOST_LISTED:
                columns = channel_table.labels(cube.channels)
        if (standards, columns) != (self._standards, self._columns):
            self._standards, self._columns = standards, columns
            rows = [
                [title, *(self._text_for(key, heading) for heading in columns)]
                for key, title in standards
            ]
            colours = [class_colour(number) for number in self._numbers()]
            self.amounts.fill(["Standard", *columns], rows, colours)
            self.tabs.setCurrentWidget(self.amounts)

    def _text_for(self, key: Any, heading: str) -> str:
        return self._typed.get((key, heading), self._typed.get((key, _EVERY_CHANNEL), ""))

    def _find_standards(self, layers: list[Any]) -> list[tuple[Any, str]]:
        """List a key and a title for each standard: its label, or else its image's name."""
        if len(layers) > 1:
            return [(layer.name, from_layers.cube_of(layer).name) for layer in layers]
        drawn = self.labels.layer
        self._edits.watch(filter(None, [drawn]))
        if drawn is None:  # a single reference material, if an image is ticked
            return [(it.name, from_layers.cube_of(it).name) for it in self.images.layers]
        regions: Any = self.regions(self.labels, layers[0])
        names, image = getattr(regions, "names", {}), getattr(regions, "labels", regions)
        present = np.unique(from_layers.cube_of(layers[0]).at_pixels(image))
        return [(int(n), names.get(n, f"region {n}")) for n in present[present > 0][:_MOST_LISTED]]

    def _numbers(self) -> list[int]:
        """Number the standards as `calibrate` does."""
        keys = [key for key, _ in self._standards]
        return [key if isinstance(key, int) else n for n, key in enumerate(keys, 1)]

    def _remember(self) -> None:
        for index, heading in enumerate(self._columns, 1):
            for (key, _), text in zip(self._standards, self.amounts.entries(index), strict=True):
                self._typed[key, heading] = text

    def _concentrations(self) -> Any:
        found = {}
        for index, heading in enumerate(self._columns, 1):
            typed = zip(self._numbers(), self.amounts.entries(index), strict=True)
            if amounts := {number: _number(text) for number, text in typed if text}:
                found[heading] = amounts
        if not found and len(self._standards) < 2:
            raise ChemcubeError(
                "A line needs two standards or more, or the concentration of one reference "
                "material. Tick an image for each, or press + and paint each in its own label."
            )
        if not found:
            self.tabs.setCurrentWidget(self.amounts)
            raise ChemcubeError("Type the concentration of each standard in the table.")
        return found.get(_EVERY_CHANNEL, found)

    def _browse(self, folder: bool) -> None:
        path = ask_open_path(self, "Open a standard", folder)
        if path is not None:
            self.open_standard(path)

    def open_standard(self, path: Path) -> None:
        """Read a standard, binned as the image was, into hidden layers, and tick it."""

        def add(layers: list[LayerData]) -> None:
            added = self.publisher.add(layers, None)
            self.images.layers = [*self.images.layers, added[-1]]

        image = None if self.input.layer is None else self.cube
        self.start_aside(standard_reader(path, image), add)

    # The line

    def _row_picked(self, row: dict[str, Any]) -> None:
        self.channel.setCurrentText(row["channel"])
        self.attempt(self._draw)

    def _draw(self) -> None:
        fit, name = self.result.calibration, self.channel.currentText()
        line = fit.lines.set_index("channel").loc[name]
        points = fit.points[fit.points["channel"] == name]
        reach = np.array([0, points["concentration"].max()])
        self.plot.reset()
        self.plot.line(reach, line["slope"] * reach + line["intercept"], class_colour(1), "line")
        self.plot.points(points["concentration"], points["signal"], class_colour(2), "standards", 7)
        self.plot.legend.clear()
        limit = line["detection_limit"]
        limit_text = "" if np.isnan(limit) else f", limit {limit:.3g} {fit.unit}"
        quality = "through zero" if np.isnan(line["r_squared"]) else f"R² {line['r_squared']:.4f}"
        title = f"{name}: {quality}{limit_text}"
        self.plot.set_titles(f"Concentration ({fit.unit})", "Signal", title)
        self.plot.plotItem.enableAutoRange()
        self.tabs.setCurrentWidget(self._line_page)


def standard_reader(path: Path, image: cc.Cube | None) -> Callable[[], list[LayerData]]:
    """Give the work that reads a standard, binned as the image was, into hidden layers."""
    first = None if image is None else image.history[0]
    used = first.arguments if first is not None and first.operation == READ else {}

    def read() -> list[LayerData]:
        shared = used.keys() & _SHARED_OPTIONS & set(find_format(path).options)
        cube = cc.read(path, **{key: used[key] for key in sorted(shared)})
        layers = layer_data(cube)
        hidden: dict[str, Any] = {"visible": False}
        if isinstance(cube, cc.Cube) and image is not None:
            if layers[0][0].ndim > image.ndim and image.n_channels <= MOST_SEPARATE_CHANNELS:
                # A slider for the standard alone would seem to be the image's.
                first = channel_table.labels(cube.channels, [0])[0]
                layers = [image_data(cube.image(first), cube.grid, cube.name, cube, first)]
            if image.grid.calibrated and len(layers[0][1]["units"]) == image.ndim:
                hidden["units"] = placement(image.grid)["units"]  # or the scale bar loses its unit
        return [(data, look | hidden, kind) for data, look, kind in layers]

    return read


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ChemcubeError(
            f"{text!r} is not a concentration. Type a number, with a decimal point."
        ) from None
