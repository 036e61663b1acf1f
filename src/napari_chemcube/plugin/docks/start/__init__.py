"""The Start dock: what to open, what was read, and what to do with it next."""

import functools
from pathlib import Path
from typing import Any

from npe2 import PluginManager
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QFileDialog, QLabel, QListWidget, QMenu, QPushButton

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.history import FROM_ARRAY, PICK, READ, SAMPLE, history_of, sources_of
from napari_chemcube.plugin import pairing, reader
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.docks.start import routes
from napari_chemcube.plugin.tasks import TASKS, open_dock
from napari_chemcube.plugin.to_layers import SCRATCH, TABLES, VALUE
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.saving import ask_open_path
from napari_chemcube.plugin.widgets.status import Status

_MOST_STOPS = 7
_NO_STEPS = (READ, SAMPLE, FROM_ARRAY, PICK)


class StartDock(Dock):
    """Leads from a file to the docks that suit it."""

    run_text = None

    def build(self) -> None:
        self.stops: list[routes.Stop] = []
        self._chain: list[str] = []
        self._driven: Any = None
        self._pressed = False
        self._earlier: Any = None
        self._poll = QTimer(self)
        self._poll.setObjectName("delay")
        self._poll.timeout.connect(self.guarded(self._drive))
        self._add_image_page()
        self._add_openers()
        self._refresh_soon = self.delayed(self._refresh, 50)
        self._select_soon = self.delayed(
            lambda: self._select(self.viewer.layers.selection.active), 0
        )
        self.listen(self.viewer.layers.selection.events.active, self._layer_selected)
        for event in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            self.listen(event, self._layers_edited)

    def input_changed(self) -> None:
        self._refresh()

    def came_to_front(self) -> None:
        self._refresh()

    def go_to(self, title: str) -> Any:
        """Open a dock on the chosen image."""
        dock = open_dock(self.viewer, title)
        layer = self.input.layer
        if dock is not self and layer is not None and not dock.runner.busy:
            dock.work_on(layer)
        return dock

    def make_map(self) -> None:
        """Run the docks that give a first map, each with its defaults."""
        route = routes.route_of(self.cube)
        done = self._operations(own_only=True)
        cleaned = any(
            done & set(it.operations.split()) for it in self.stops if it.dock == "Preprocess"
        )
        self._chain = [it for it in route.first_map if it != "Preprocess" or not cleaned]
        self._driven = None
        self._poll.start(20)

    def open_files(self, paths: list[Path]) -> None:
        """Open files or folders, as dropping them would."""
        if paths:
            self.viewer.open(list(map(str, paths)), plugin="napari-chemcube")
            if len(paths) > 1:
                reader.offer_dock_soon(self.viewer, several=True)

    def _drive(self) -> None:
        """Take the next step of `make_map` whenever the dock at work is idle."""
        dock = self._driven
        if dock is not None and (dock.closed or dock.error is not None):
            self._poll.stop()
        elif dock is not None and dock.busy:
            return
        elif dock is not None and not self._pressed:
            self._pressed, self._earlier = True, dock.result
            dock.run()
        elif self._chain and (dock is None or dock.result is not self._earlier):  # not cancelled
            self._select(self.viewer.layers.selection.active if dock is not None else None)
            self._driven, self._pressed = self.go_to(self._chain.pop(0)), False
        else:
            self._poll.stop()

    def _add_image_page(self) -> None:
        rows = self.rows
        self.facts, self.done = _paragraph(), _paragraph()
        self.assumed = Status()
        self.correct_button = self.button(
            "Read wrongly? Correct it…",
            lambda: self.go_to("Import"),
            "Change the pixel size, the axis, the orientation or the channels.",
        )
        self.map_button = self.button("", self.make_map, "Run the usual steps with their defaults.")
        self.map_button.setStyleSheet("font-weight: bold; padding: 8px;")
        buttons = button_row(self.correct_button, self.export_button)
        buttons.layout().insertStretch(1)
        self._page = [self.facts, self.assumed, buttons, self.map_button]
        self._page.append(_paragraph("Or step by step:"))
        for widget in self._page:
            rows.addRow(widget)
        self.steps = []
        for number in range(_MOST_STOPS):
            button = self.button("", functools.partial(self._take_step, number), "Open this dock.")
            button.setStyleSheet("text-align: left; min-width: 150px;")
            label = _paragraph()
            rows.addRow(button, label)
            self.steps.append((button, label))
        rows.addRow(self.done)
        self._page += [self.done, *(button for button, _ in self.steps)]

    def _add_openers(self) -> None:
        self.welcome = self.add_row(
            None, _paragraph("Drop a chemical image on napari, or several sections of a study.")
        )
        tools = QPushButton("All docks")
        tools.setToolTip("Every dock, by task.")
        tools.setMenu(QMenu(tools))
        for task, titles in TASKS.items():
            menu = tools.menu().addMenu(task)
            for title in (it for it in titles if it != "Start"):
                menu.addAction(title).triggered.connect(
                    self.guarded(functools.partial(self.go_to, title))
                )
        files = self.button("Open files…", self._ask_for_files, "imzML, CSV, TIFF, HDF5 and more.")
        folder = self.button("Open folder…", self._ask_for_folder, "Laser lines, or a .zarr store.")
        self.add_row(None, button_row(files, folder, tools))
        self.invitation = self.add_row(None, _paragraph("Or click a simulated sample:"))
        self.samples = self.add_tab("Samples", QListWidget())
        self.samples.setToolTip("Click one to open it.")
        self.samples.setStyleSheet("QListWidget::item { height: 22px; }")
        self._samples = [
            it
            for plugin, samples in PluginManager.instance().iter_sample_data()
            for it in samples
            if plugin == "napari-chemcube"
        ]
        names = (it.display_name.removeprefix("Simulated ") for it in self._samples)
        self.samples.addItems([name[0].upper() + name[1:] for name in names])
        self.samples.itemClicked.connect(self.guarded(self._open_sample))

    def _refresh(self) -> None:
        opened = self.input.layer is not None
        for widget in (self.input, *self._page):
            self.show_row(widget, opened)
        for widget in (self.welcome, self.invitation):
            self.show_row(widget, not opened)
        self.tabs.setVisible(not opened)
        if not opened:
            return self.say("")
        cube = self.cube
        route = routes.route_of(cube)
        self.facts.setText(f"{route.kind}. {_facts(cube)}")
        notes = [reader.in_import_words(it, cube) for it in cube.metadata.get("notes", ())]
        self.assumed.setText("", notes)
        self.correct_button.setVisible(self._as_measured(cube).history[-1].operation == READ)
        self.map_button.setText(route.promise)
        usual = routes.route_of(self._as_measured(cube))
        values = [
            it.metadata.get(VALUE)
            for it in self.input.listed
            if it is not self.input.layer and not pairing.belongs(it, self.input.layer)
        ]
        others = [  # a layer of napari's own, such as a photograph, has no value
            it is not None and routes.route_of(self._as_measured(it)) is usual
            for it in values
            if isinstance(it, Cube | None)
        ]
        joined = [routes.ALIKE if any(others) else routes.UNLIKE] * bool(others)
        self.stops = [*usual.stops, *joined, routes.LAST]
        done = self._operations()
        for number, (button, label) in enumerate(self.steps):
            self.show_row(button, number < len(self.stops))
            if number < len(self.stops):
                stop = self.stops[number]
                mark = "✓" if done & set(stop.operations.split()) else f"{number + 1}."
                button.setText(f"{mark} {stop.dock}")
                label.setText(stop.purpose)
        words = ", ".join(it.replace("_", " ") for it in self._steps_taken())
        self.done.setText(f"Done so far: {words}." if words else "")

    def _as_measured(self, cube: Cube) -> Cube:
        """Give the open image that `cube` was made of, whose steps go on, or else `cube`."""
        values = (it.metadata.get(VALUE) for it in self.input.listed)
        sources = [
            it
            for it in values
            if isinstance(it, Cube) and it.history and it.history[0] is cube.history[0]
        ]
        fused = routes.route_of(cube) is routes.FUSED
        return cube if fused else min(sources, key=lambda it: len(it.history), default=cube)

    def _steps_taken(self, own_only: bool = False) -> list[str]:
        """List the operations behind all that belongs to the chosen image, in their order."""
        image = self.input.layer
        own = [it for it in self.viewer.layers if not own_only and pairing.belongs(it, image)]
        values = [
            value
            for layer in [*own, image]
            for value in (layer.metadata.get(VALUE), *layer.metadata.get(TABLES, {}).values())
        ]
        histories = (it for value in values for it in list(sources_of(history_of(value)))[::-1])
        names = (step.operation for it in histories for step in it)
        return list(dict.fromkeys(it.rpartition(".")[2] for it in names if it not in _NO_STEPS))

    def _operations(self, own_only: bool = False) -> set[str]:
        return set(self._steps_taken(own_only))

    def _take_step(self, number: int) -> None:
        if number < len(self.stops):
            self.go_to(self.stops[number].dock)

    def _select(self, layer: Any) -> None:
        if (layer is not None and isinstance(layer.metadata.get(VALUE), Cube)) or (
            layer in self.input.listed and VALUE not in layer.metadata
        ):
            self.input.layer = layer

    def _layer_selected(self, event: Any) -> None:
        self._select_soon()

    def _layers_edited(self, event: Any) -> None:
        if SCRATCH not in event.value.metadata:
            self._refresh_soon()

    def _open_sample(self) -> None:
        self.viewer.open_sample("napari-chemcube", self._samples[self.samples.currentRow()].key)

    def _ask_for_files(self) -> None:
        self.open_files(list(map(Path, QFileDialog.getOpenFileNames(self, "Open images")[0])))

    def _ask_for_folder(self) -> None:
        folder = ask_open_path(self, "Open a folder", folder=True)
        self.open_files([] if folder is None else [folder])


def _paragraph(text: str = "") -> QLabel:
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label


def _facts(cube: Cube) -> str:
    channels = cube.channels
    listed = cube.n_channels <= 12 and channel_table.axis_of(channels) == "name"
    ends = channel_table.labels(channels, None if listed else sorted({0, cube.n_channels - 1}))
    size = "" if cube.grid.calibrated else " of unknown size"
    measured = f", {cube.n_pixels:,} measured" if cube.n_pixels < cube.measured.size else ""
    kind = ", ".join(filter(None, map(cube.metadata.get, ("format", "spectrum_type"))))
    count = f"{cube.n_channels:,} channel{'s' * (cube.n_channels > 1)}"
    span = (", " if listed else " to ").join(ends)
    return f"{cube.grid}{size}{measured}. {count}: {span}." + f" Reader: {kind}." * bool(kind)
