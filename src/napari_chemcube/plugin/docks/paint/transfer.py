"""The Transfer tab of the Paint classes dock: a saved classifier, and other sections."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

import napari_chemcube as cc
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.dock.more_images import as_list, one_or_list, other_images
from napari_chemcube.plugin.from_layers import cube_of
from napari_chemcube.plugin.to_layers import layer_data
from napari_chemcube.plugin.widgets import saving
from napari_chemcube.plugin.widgets.choosers import LayerChooser
from napari_chemcube.plugin.widgets.form import Form
from napari_chemcube.plugin.widgets.frame import button_row, column
from napari_chemcube.segment.painting.model import classifier_of


class TransferTab:
    """Adds its tab to the dock. `model` is what was last painted or loaded."""

    def __init__(self, dock: Dock, mask: LayerChooser, published: Callable[[], None]) -> None:
        self._dock, self._mask, self._published = dock, mask, published
        self.model: Any = None
        self.summary = QLabel("No classifier yet.")
        self.summary.setTextFormat(Qt.TextFormat.PlainText)
        self.summary.setWordWrap(True)
        self.sections = dock.ticks(other_images(dock))
        self.sections.setToolTip("Tick the other images to classify.")
        dock.input.layer_changed.connect(self.sections.refresh)
        self.form = Form(cc.segment.apply_classifier)
        self.load_button = dock.button(
            "Load…", self._load, "Open saved classes (a .zarr folder) for their classifier."
        )
        self.apply_button = dock.button(
            "Apply", self._apply, "Classify the ticked images, or else the one chosen above."
        )
        buttons = button_row(self.load_button, self.apply_button)
        page = column(self.summary, buttons, self.sections, self.form)
        page.layout().addStretch(1)
        dock.add_tab("Transfer", page)

    def use(self, model: Any, origin: str) -> None:
        """Make this the classifier to apply."""
        self.summary.setText(f"Classifier: {len(classifier_of(model).classes)} classes, {origin}")
        self.model = model

    def _load(self) -> None:
        path = saving.ask_open_path(self._dock, "Open a saved classifier", folder=True)
        if path is None:
            return

        def loaded(model: Any) -> None:
            self.use(model, f"from {path.name}")
            self._dock.say("Loaded. Choose an image or tick others, then press Apply.")

        self._dock.start_aside(lambda: cc.read(path), loaded)

    def _apply(self) -> None:
        dock, model, options = self._dock, self.model, self.form.values()
        if model is None:
            raise ChemcubeError("There is no classifier yet. Paint two classes, or load one.")
        layers = self.sections.layers
        cubes = [cube_of(layer) for layer in layers] or [dock.cube]
        mask = None if layers else dock.regions(self._mask)  # it was drawn on the chosen image
        layers = layers or [dock.input.layer]

        def show(results: Any) -> None:
            self._published()
            for layer, cube, result in zip(layers, cubes, as_list(results), strict=True):
                dock.publish(layer_data(result, f"{cube.name} classes"), layer)
            sureness = ", ".join(f"{it.scores['mean confidence']:.0%}" for it in as_list(results))
            dock.say(f"Classified, with a mean confidence of {sureness}.")

        images = one_or_list(cubes)
        dock.start(lambda: cc.segment.apply_classifier(images, model, mask=mask, **options), show)
