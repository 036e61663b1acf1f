"""The Graph segmentation dock: train, correct by painting, and carry to other sections."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QComboBox, QLabel, QWidget

import napari_chemcube as cc
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.docks.graph.batches import Batches
from napari_chemcube.plugin.docks.graph.cut_off import CutOff
from napari_chemcube.plugin.docks.graph.plots import show_embedding, show_network
from napari_chemcube.plugin.docks.graph.transfer import Transfer
from napari_chemcube.plugin.from_layers import value_of
from napari_chemcube.plugin.tasks import open_dock
from napari_chemcube.plugin.to_layers import PART, VALUE, labels_data, layer_data
from napari_chemcube.plugin.widgets import choosers
from napari_chemcube.plugin.widgets.cluster_plots import show_classes
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.form import form_layout, row_label
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.plot import Plot
from napari_chemcube.plugin.widgets.spectra_plot import SpectraPlot
from napari_chemcube.segment.graph_network.layers import NEEDS_TORCH, has_torch
from napari_chemcube.segment.graph_network.model import GraphModel

_MOST_ROUNDS = 30
_VIEWS = ("classes", "embedding", "confidence")


class GraphDock(Dock):
    """Every Run, Refine or Apply on an image is a round. Its layers show the latest round."""

    hint = "Press Run. Then paint scribbles where the classes are wrong, and press Refine."

    def build(self) -> None:
        self.rounds: list[cc.Segmentation] = []
        if not has_torch():
            self._say_how_to_install()
        self.mask_chooser = self.add_mask()
        self.cut_off = CutOff(self, self.mask_chooser, lambda: self.form.values())
        self.form = self.add_form(cc.segment.graph, skip=["cut_off"])
        self.add_save(
            self.present, "graph classes", "Save the classes; a .zarr store holds their model too."
        )
        self._add_scribble_rows()
        self.embedding = self.add_tab("Embedding", Plot("UMAP 1", "UMAP 2", "embedding"))
        self.network = self.add_tab("Similarity", Plot(name="similarity"))
        self.network.setToolTip(
            "Each class is joined to those most like it; thicker is more alike."
        )
        self.spectra = self.add_wide("Graph classes", SpectraPlot(name="class spectra"))
        self.transfer = Transfer(self, self.mask_chooser, self.present)
        self.batches = Batches(self, self.mask_chooser, self.present, lambda: self.form.values())
        self.runner.busy_changed.connect(self.guarded(self._work_changed))

    def suits(self, cube: cc.Cube) -> bool:
        return cube.n_channels > 1

    def input_changed(self) -> None:
        self.rounds = []
        self.shown.setCurrentIndex(0)
        self.undo_button.setEnabled(False)
        for plot in (self.embedding, self.network):
            plot.reset()
        self.spectra.clear()
        self.batches.clear()

    def job(self) -> Callable[[], Any]:
        return self._training(None)

    def show_preview(self, labels: np.ndarray) -> None:
        if self.source is self.input.layer:
            self.show_scratch("training", labels_data(labels, self.cube.grid, "training…"))

    def show_result(self, result: cc.Segmentation) -> None:
        self.result = result
        self.transfer.use(result)
        if self.source is not self.input.layer:  # another image was chosen meanwhile
            self.publish(layer_data(result, "graph classes"))
            return
        self.rounds.append(result)
        self._show_round(self.rounds[-2] if len(self.rounds) > 1 else None)
        del self.rounds[:-_MOST_ROUNDS]
        self.say(f"{result.n_clusters} classes. Paint scribbles to correct them.")

    def present(self) -> cc.Segmentation | None:
        """Give the latest round, or else a graph result that lies on the image already."""
        if not self.rounds and self.input.layer is not None:
            for _, layer in choosers.label_layers(list(reversed(self.viewer.layers))):
                value = value_of(layer)
                is_ours = isinstance(getattr(value, "model", None), GraphModel)
                if is_ours and value.grid.matches(self.cube.grid) and self._made_here(value):
                    self.rounds.append(value)
                    break
        return self.rounds[-1] if self.rounds else None

    def _made_here(self, result: cc.Segmentation) -> bool:
        return result.history[:-1] == self.cube.history

    def _say_how_to_install(self) -> None:
        note = QLabel(NEEDS_TORCH)
        note.setWordWrap(True)
        note.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.add_row(None, note)
        self.hint = "A saved model can be applied without it, under Transfer."

    def _add_scribble_rows(self) -> None:
        self.scribbles = self.chooser(choosers.paintable_layers, "none yet")
        self.follow_input(self.scribbles)
        self.scribbles.setToolTip("The Labels layer that holds your scribbles.")
        self.add_button = self.button(
            "Add scribbles", self._add_scribbles, "Add a layer to paint class numbers on."
        )
        self.refine_button = self.button(
            "Refine", self._refine, "Fine-tune the present model on the scribbles."
        )
        self.undo_button = self.button("Undo", self._undo, "Go back to the round before.")
        self.markers_button = self.button(
            "Markers", self._markers, "Find what marks each class, in the Regions dock."
        )
        self.spread = QCheckBox("also look-alikes")
        self.spread.setToolTip(
            "<p>Let Refine also relabel regions that no scribble touches, if they look like the "
            "painted ones.</p>"
        )
        self.shown = narrow(QComboBox())
        self.shown.addItems(_VIEWS)
        self.shown.setToolTip("Which of the result's layers to see.")
        self.shown.activated.connect(self.guarded(self._show_chosen))
        rows = form_layout(correcting := QWidget())
        rows.addRow(row_label("Scribbles"), button_row(self.scribbles, self.add_button))
        rows.addRow(button_row(self.refine_button, self.spread, self.undo_button))
        rows.addRow(row_label("Show"), button_row(self.shown, self.markers_button))
        column = self.actions_row.parentWidget().layout()
        column.insertWidget(column.indexOf(self.actions_row) + 1, correcting)

    def _training(self, scribbles: Any) -> Callable[[], Any]:
        cube, mask = self.cube, self.regions(self.mask_chooser)
        options = {**self.form.values(), "cut_off": self.cut_off.value}
        return lambda: cc.segment.graph(cube, scribbles=scribbles, mask=mask, **options)

    def _work_changed(self) -> None:
        if self.runner.busy:
            self.cut_off.hide_preview()
        else:
            self.drop_scratch("training")
        self.undo_button.setEnabled(len(self.rounds) > 1 and not self.runner.busy)

    def _add_scribbles(self) -> None:
        self.scribbles.layer = layer = self.new_labels("scribbles")
        result = self.present()
        layer.selected_label = 1 if result is None else int(result.labels.max()) + 1
        layer.opacity, layer.n_edit_dimensions = 1.0, 2
        self._dim_classes()
        self.say(
            f"Paint with {layer.selected_label} for a new class, or with a class's own number to "
            "extend it. Then press Refine."
        )

    def _refine(self) -> None:
        cube, painted, result = self.cube, self.regions(self.scribbles), self.present()
        if painted is None or (isinstance(painted, np.ndarray) and not painted.any()):
            raise ChemcubeError("There are no scribbles. Press Add scribbles, and paint.")
        if result is None:
            self.start(self._training(painted), self.show_result)
            return
        options = self.transfer.matching()
        options.update(spread=self.spread.isChecked(), seed=self.form.values()["seed"])
        self.start(
            lambda: cc.segment.refine_graph(cube, result, scribbles=painted, **options),
            self.show_result,
        )

    def _undo(self) -> None:
        undone = self.rounds.pop()
        self.result = self.rounds[-1]
        self.transfer.use(self.result)
        self._show_round(undone)
        self.say("The last round is undone. The scribbles are as you left them.")

    def _markers(self) -> None:
        layers = self._layers_of(self.present())
        if not layers:
            raise ChemcubeError("There are no classes yet. Press Run.")
        regions = open_dock(self.viewer, "Regions")
        regions.input.layer, regions.labels.layer = self.input.layer, layers[None]
        titles = [regions.tabs.tabText(index) for index in range(regions.tabs.count())]
        regions.tabs.setCurrentIndex(titles.index("Markers"))
        regions.run()

    def _layers_of(self, result: cc.Segmentation | None) -> dict[str | None, Any]:
        """Find a result's layers by the map that they show; None stands for its labels."""
        if result is None:
            return {}
        layers = [layer for layer in self.viewer.layers if layer.metadata.get(VALUE) is result]
        return {it.metadata.get(PART): it for it in layers if value_of(it) is not None}

    def _show_round(self, before: cc.Segmentation | None) -> None:
        result, older = self.rounds[-1], self._layers_of(before)
        name = older[None].name if None in older else "graph classes"
        self.publish(layer_data(result, name), self.input.layer, older.values())
        for part, layer in self._layers_of(result).items():
            if part in older:
                was = older[part]
                layer.name, layer.visible, layer.opacity = was.name, was.visible, was.opacity
        self._raise_scribbles()
        self.undo_button.setEnabled(len(self.rounds) > 1)
        self.cut_off.show_percent(result.scores["edges cut (%)"])
        show_embedding(self.embedding, result)
        show_network(self.network, result)
        self.batches.show_sections(result)
        show_classes(self.spectra, result, result.curves["regions"]["label"].tolist())

    def _show_chosen(self) -> None:
        for part, layer in self._layers_of(self.present()).items():
            layer.visible = (part or "classes") == self.shown.currentText()

    def _raise_scribbles(self) -> None:
        layers, layer = self.viewer.layers, self.scribbles.layer
        if layer is not None:
            layers.move(layers.index(layer), len(layers))
            layers.selection.active = layer
            self._dim_classes()

    def _dim_classes(self) -> None:
        """Keep a scribble visible on the class of its own colour."""
        layer = self._layers_of(self.present()).get(None)
        if layer is not None:
            layer.opacity = min(layer.opacity, 0.6)
