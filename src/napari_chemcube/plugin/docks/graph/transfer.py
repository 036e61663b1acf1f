"""The Transfer tab of the Graph segmentation dock: saved models, other sections, stacks."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

import napari_chemcube as cc
from napari_chemcube.core.cube import in_memory
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.from_layers import cube_of
from napari_chemcube.plugin.to_layers import LayerData, layer_data
from napari_chemcube.plugin.viewer import add_layers
from napari_chemcube.plugin.widgets import choosers, saving
from napari_chemcube.plugin.widgets.choosers import LayerChooser
from napari_chemcube.plugin.widgets.form import Form
from napari_chemcube.plugin.widgets.frame import button_row, column
from napari_chemcube.segment.graph_network.model import model_of


class Transfer:
    """Adds its tab to the dock. `model` is the latest result, or what was loaded."""

    def __init__(
        self, dock: Dock, mask: LayerChooser, latest: Callable[[], cc.Segmentation | None]
    ) -> None:
        self._dock, self._mask, self._latest = dock, mask, latest
        self.model: Any = None
        self.summary = QLabel("No model yet.")
        self.summary.setTextFormat(Qt.TextFormat.PlainText)
        self.summary.setMinimumWidth(60)
        self.load_button = dock.button(
            "Load model…", self._load, "Open saved classes (a .zarr folder) for their model."
        )
        self.sections = dock.ticks(choosers.measured_images)
        self.sections.setToolTip("Tick the sections in their order.")
        self.form = Form(cc.segment.stack_sections)
        all_button = dock.button("Tick all", self._tick_all, "Tick every flat image, lowest first.")
        self.stack_button = dock.button(
            "Stack", self._stack, "Join the ticked sections into one 3-D image to Run on."
        )
        self.apply_button = dock.button(
            "Apply model",
            self._apply,
            "Segment the ticked sections, or else the chosen image, without training.",
        )
        page = column(
            button_row(self.summary, self.load_button),
            self.sections,
            self.form,
            button_row(all_button, self.stack_button, self.apply_button),
        )
        page.layout().addStretch(1)
        dock.add_tab("Transfer", page)

    def use(self, model: Any) -> None:
        """Make this the model to apply."""
        self.summary.setText(f"Model: {len(model_of(model).classes)} classes")
        self.model = model

    def matching(self) -> dict[str, Any]:
        """Read the options that say when two peaks are the same."""
        return {name: value for name, value in self.form.values().items() if name != "spacing"}

    def _present_model(self) -> Any:
        if self.model is None and (result := self._latest()) is not None:
            self.use(result)
        if self.model is None:
            raise ChemcubeError("There is no model yet. Press Run, or load one.")
        return self.model

    def _load(self) -> None:
        path = saving.ask_open_path(self._dock, "Open a saved model", folder=True)

        def loaded(model: Any) -> None:
            self.use(model)
            self._dock.say("Loaded. Choose an image or tick sections, then press Apply model.")

        if path is not None:
            self._dock.start_aside(lambda: cc.read(path), loaded)

    def _tick_all(self) -> None:
        listed = [it for _, it in choosers.found(self._dock.viewer, choosers.measured_images)][::-1]
        self.sections.layers = [layer for layer in listed if len(cube_of(layer).shape) == 2]

    def _stack(self) -> None:
        def show(made: tuple[cc.Cube, list[LayerData]]) -> None:
            self._show_stack(made[1])
            self._dock.say(f"Stacked {made[0].shape[0]} sections. Run gives one 3-D Labels layer.")

        self._dock.start(self._stacking(), show)

    def _apply(self) -> None:
        dock, model, ticked = self._dock, self._present_model(), self.sections.layers
        matching = self.matching()
        if len(ticked) < 2:
            if ticked and ticked[0] is not dock.input.layer:
                dock.input.layer, self._mask.layer = ticked[0], None
            cube, mask = dock.cube, dock.regions(self._mask)
            dock.start(
                lambda: cc.segment.apply_graph(cube, model, mask=mask, **matching), dock.show_result
            )
            return
        stacking = self._stacking()

        def work() -> tuple[list[LayerData], cc.Segmentation]:
            stack, layers = stacking()
            return layers, cc.segment.apply_graph(stack, model, **matching)

        def show(made: tuple[list[LayerData], cc.Segmentation]) -> None:
            self._show_stack(made[0])
            dock.show_result(made[1])

        dock.start(work, show)

    def _stacking(self) -> Callable[[], tuple[cc.Cube, list[LayerData]]]:
        cubes, options = [cube_of(layer) for layer in self.sections.layers], self.form.values()
        if len(cubes) < 2:
            raise ChemcubeError("Tick at least two sections, in their order.")

        def work() -> tuple[cc.Cube, list[LayerData]]:
            stack = in_memory(cc.segment.stack_sections(cubes, **options))
            return stack, layer_data(stack)

        return work

    def _show_stack(self, layers: list[LayerData]) -> None:
        dock = self._dock
        for layer in dock.viewer.layers:
            layer.visible = False  # flat layers would cover every section
        self.sections.layers = []
        dock.input.layer, self._mask.layer = add_layers(dock.viewer, layers)[-1], None
        dock.source = dock.input.layer
