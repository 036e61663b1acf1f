"""What all docks do alike: choose layers, run work in a thread, and publish the results."""

import contextlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QToolButton

from napari_chemcube.core import lineage
from napari_chemcube.core.channel_images import column_of
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.regions import Mask
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.io.writing import write
from napari_chemcube.plugin import from_layers, pairing, to_layers
from napari_chemcube.plugin.dock.choosing import ChoosingFrame
from napari_chemcube.plugin.dock.freshness import Freshness, States
from napari_chemcube.plugin.dock.previews import Previews
from napari_chemcube.plugin.dock.publishing import Publisher
from napari_chemcube.plugin.figures import Make, figure_of_view
from napari_chemcube.plugin.to_layers import LayerData
from napari_chemcube.plugin.viewer import follow, show_channel
from napari_chemcube.plugin.widgets import choosers
from napari_chemcube.plugin.widgets.choosers import LayerChooser
from napari_chemcube.plugin.widgets.figure_dialog import export_view
from napari_chemcube.plugin.widgets.form import Form, SecondForm
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.runner import Runner
from napari_chemcube.plugin.widgets.saving import ask_save_path

_SAVE_KINDS = {".zarr": "ChemCube store", ".ome.tif": "OME-TIFF", ".csv": "CSV"}


class Dock(ChoosingFrame):
    """A dock overrides `build`, `job` and `show_result`, and the other hooks where it needs them.

    Attributes
    ----------
    source
        The input layer of the latest run that has not failed.
    result
        What the latest run returned.
    """

    previews_stay = False
    """Whether preview layers stay on show while the user works in another dock."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.source: Any = None
        self.result: Any = None
        self._needed: Any = None
        self._earlier_source: Any = None
        self._previews, self._freshness = Previews(self), Freshness(self)
        self.publisher = Publisher(self)
        follow(self.viewer)
        self.runner.failed.connect(self._restore_source)
        self.pin_button.clicked.connect(self.guarded(self._pin))
        self.run_button.clicked.connect(self.guarded(self.run))
        self.export_button.clicked.connect(self.guarded(lambda: export_view(self)))
        self.build()
        for form in self.findChildren(Form):
            if not isinstance(form, SecondForm):
                form.channel_chosen.connect(self.show_channel_of_input)
        self._follow_layers()

    # Hooks

    def build(self) -> None:
        """Add the dock's controls and tabs."""

    def job(self) -> Callable[[], Any]:
        """Read the controls, and return the work to do in a thread. That must not touch Qt."""
        raise NotImplementedError

    def run_kind(self) -> str:
        """Name what Run does now. A run replaces only the layers of its own kind."""
        return self.run_button.text()

    def show_result(self, result: Any) -> None:
        """Show what the job returned."""

    def show_out_of_date(self, out_of_date: bool) -> None:
        """Mark the result, or unmark it, after an edit to the regions that it was made with."""

    def figure(self) -> Make:
        """Give what draws the figure for Export figure."""
        return figure_of_view(self.viewer)

    def went_behind(self) -> None:
        if not self.previews_stay:
            self._previews.put_away()

    def came_to_front(self) -> None:
        self._previews.bring_back()

    def closing(self) -> None:
        """Undo what the dock did to the viewer, beyond `listen` and `show_scratch`."""

    # Building

    def add_mask(
        self,
        label: str = "Mask",
        tooltip: str = "Use only the pixels inside this Labels or Shapes layer.",
        none: str | None = "all pixels",
    ) -> LayerChooser:
        """Add a chooser of a Labels or Shapes layer, with a button that makes one to paint on."""
        chooser = self.chooser(choosers.region_layers, none)
        chooser.setToolTip(tooltip)
        new = QToolButton()
        new.setText("+")
        new.setToolTip("Add an empty Labels layer on the image, to paint on.")
        new.clicked.connect(
            self.guarded(lambda: setattr(chooser, "layer", self.new_labels(label.lower())))
        )
        self.add_row(label, button_row(chooser, new))
        return chooser

    def add_save(self, value: Callable[[], Any], name: str, tooltip: str) -> None:
        """Put a button beside Run that saves `value()`."""
        self.save_button = self.button("Save…", lambda: self.save(value(), name), tooltip)
        self.actions_row.layout().addWidget(self.save_button)

    # Input

    def regions(self, chooser: LayerChooser, image_layer: Any = None) -> Mask:
        """Give the chosen Labels or Shapes layer on the image's grid; None if none is chosen."""
        layer = chooser.layer
        if layer is None:
            return None
        self.cube  # noqa: B018 - says so if there is no image
        image = self.input.layer if image_layer is None else image_layer
        name = from_layers.cube_of(image).name
        if image is not self.input.layer and not pairing.belongs(layer, image):
            layer = pairing.counterpart(layer, image, chooser.listed) or layer
        if pairing.belongs(layer, image, self.input.listed) is False:
            lineage.warn_of_other_image(pairing.origins_of(layer), name)
        self._freshness.note(layer)
        return from_layers.labels_of(layer, image)

    # Running

    def run(self) -> None:
        """Do what the Run button does."""
        if self.run_text is not None:
            self.attempt(self._run)

    def start(self, work: Callable[[], Any], on_done: Callable[[Any], None]) -> None:
        """Run `work` on the chosen image, which becomes the `source`."""
        if not self.runner.busy:
            self._earlier_source = self.source
        self.source = self._needed = self.input.layer
        super().start(work, on_done)

    def start_aside(self, work: Callable[[], Any], on_done: Callable[[Any], None]) -> None:
        """Run work that needs no layer, such as opening or saving a file."""
        if self.runner.busy:
            self._restore_source()
        self._needed = None
        super().start(work, on_done)

    def depend_on(self, regions: States) -> None:
        """Say which layers, in which `state_of`, the result on show was made with."""
        self._freshness.watch(regions)

    # Output

    def publish(
        self,
        layers: list[LayerData],
        like: Any = None,
        replace: Iterable[Any] = (),
        at_once: bool = True,
    ) -> list[Any]:
        """Add layers exactly on the input of the latest run (or on `like`), removing `replace`.

        Within `show_result` they also take the place of the last run's.
        """
        like = self.source if like is None else like
        added = self.publisher.add(layers, like if like in self.viewer.layers else None, at_once)
        for layer in list(replace):
            if layer in self.viewer.layers:
                self.viewer.layers.remove(layer)
        self.pin_button.setVisible(self.publisher.replaceable)
        return added

    def publish_selection(
        self, selection: Segmentation, name: str, earlier: Any, like: Any = None
    ) -> Any:
        """Show lassoed pixels in the `earlier` layer, or a new one if that is gone or painted."""
        if earlier in self.viewer.layers and from_layers.value_of(earlier) is not None:
            earlier.metadata[to_layers.VALUE], earlier.data = selection, np.array(selection.labels)
            return earlier
        return self.publish(to_layers.layer_data(selection, name), like)[-1]

    def show_channel_of_input(self, channel: Any) -> None:
        """Put a channel of the chosen image on screen, by its name or its place on the axis."""
        with contextlib.suppress(ChemcubeError):  # it may be half typed
            column = column_of(self.cube.channels, channel)
            show_channel(self.viewer, self.input.layer, column)

    def new_labels(self, name: str) -> Any:
        """Add an empty Labels layer on the input, ready for painting."""
        cube = self.cube
        made_on = {pairing.MADE_ON: lineage.origins(cube)}
        blank = np.zeros(cube.shape, np.int32)
        (layer,) = self.publish(
            [to_layers.labels_data(blank, cube.grid, name, metadata=made_on)], self.input.layer
        )
        layer.mode, layer.brush_size = "paint", max(min(cube.shape[-2:]) // 25, 1)
        return layer

    def show_scratch(self, key: str, data: LayerData, like: Any = None) -> Any:
        """Show a preview layer, or update it. It is no input, and goes when the dock closes."""
        return self._previews.show(key, data, self.input.layer if like is None else like)

    def set_scratch_visible(self, key: str | None, visible: bool) -> None:
        """Show or hide a preview layer, if there is one, or all of them."""
        self._previews.set_visible(key, visible)

    def drop_scratch(self, key: str | None = None) -> None:
        """Remove one preview layer, or all of them."""
        self._previews.drop(key)

    def save(self, value: Any, name: str, kinds: dict[str, str] | None = None) -> None:
        """Ask for a file name, and save a cube or result there in the worker."""
        if value is None:
            raise ChemcubeError("There is nothing to save yet.")
        path = ask_save_path(self, name, kinds or _SAVE_KINDS)
        if path is not None:
            self.start_aside(lambda: write(value, path), lambda it: self.say(f"Saved {it.name}."))

    # Qt

    def event(self, event: QEvent) -> bool:
        # napari closes a dock by taking the widget out of it.
        taken_out = event.type() == QEvent.Type.ParentChange and self.parent() is None
        if taken_out or event.type() == QEvent.Type.Close:
            self._close()
        return super().event(event)

    def _run(self) -> None:
        kind = f"{self.run_kind()} {id(self.input.layer)}"
        with self._freshness.noting() as regions:
            work = self.job()

        def keep_and_show(result: Any) -> None:
            self.result = result
            with self.publisher.run(kind):
                self.show_result(result)
            self.depend_on(regions)

        self.start(work, keep_and_show)

    def _restore_source(self) -> None:
        """After work that gave no result, the result on show is still of the earlier image."""
        if self._needed is not None:
            self.source = self._earlier_source

    def _pin(self) -> None:
        self.publisher.keep()
        self.pin_button.hide()
        self.say("Kept. The next run adds its layers beside these.")

    def _input_changed(self) -> None:
        self.drop_scratch()
        super()._input_changed()

    def _layers_changed(self, event: Any) -> None:
        if event.type == "removed":
            if self.runner.busy and event.value is self._needed:
                self.runner.drop()
                self.say("The input layer was removed, so the run was stopped.")
            self.publisher.forget(event.value)
        super()._layers_changed(event)

    def _close(self) -> None:
        if self.__dict__.get("_closed", True):
            return
        self.publisher.finish()
        self._closed = True
        self._withdraw_wide()
        for runner in self.findChildren(Runner):
            runner.drop()
        self._busy_changed(False)
        for emitter, callback in self._connections:
            emitter.disconnect(callback)
        self._freshness.stop()
        self.closing()
        self.drop_scratch()
        # Left to Python's collector, a dock's plots are freed in an order that crashes Qt.
        self.deleteLater()
