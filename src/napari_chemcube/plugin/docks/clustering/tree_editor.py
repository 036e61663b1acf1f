"""The lower half of the Clustering dock: a result's tree, its edits, and its plots."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSpinBox, QSplitter, QWidget

import napari_chemcube as cc
from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.lineage import same_run
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.dock.clicks import Clicks
from napari_chemcube.plugin.dock.more_images import as_list, one_or_list
from napari_chemcube.plugin.docks.clustering.tree_view import CutSlider, TreeView
from napari_chemcube.plugin.from_layers import value_of, world_matrix
from napari_chemcube.plugin.to_layers import VALUE, labels_data
from napari_chemcube.plugin.widgets.cluster_plots import ClusterPlots
from napari_chemcube.plugin.widgets.frame import button_row, column
from napari_chemcube.segment.clustering.tree import ClusterTree

_BEST = 1  # the number of parts that stands for "as many as is best"


@dataclass(eq=False)
class Clustering:
    """One run and its edits. The lists have an entry for each pooled image.

    A result that was opened from a file has no `cubes`, and None for the layers it lacks.
    """

    results: list[cc.Segmentation]
    layers: list[Any]
    sources: list[Any]
    cubes: list[cc.Cube] | None = None
    earlier: list[list[cc.Segmentation]] = field(default_factory=list)

    @property
    def value(self) -> Any:
        """The result as its operation returned it."""
        return one_or_list(self.results)


class TreeEditor(QSplitter):
    """Edits the latest clustering, or the one whose Labels layer the user selects."""

    def __init__(self, dock: Dock, chosen_cubes: Callable[[], list[cc.Cube]]) -> None:
        super().__init__(Qt.Orientation.Vertical)
        self.dock, self._chosen_cubes = dock, chosen_cubes
        self.clusterings: list[Clustering] = []
        self.current: Clustering | None = None
        self._sliding = False
        self.tree, self.cut, self.plots = TreeView(), CutSlider(), ClusterPlots()
        self.controls = column(self.tree, *self._make_buttons())
        self.addWidget(self.controls)
        self.addWidget(self.plots)
        self.setChildrenCollapsible(False)
        self.setSizes([1000, 1000])
        self.tree.itemSelectionChanged.connect(dock.guarded(self._selection_changed))
        # Queued, since the edit replaces the row that is sending the signal.
        self.tree.renamed.connect(self._renamed, Qt.ConnectionType.QueuedConnection)
        self.cut.moved.connect(self._cut_moved)
        self.plots.thresholds.clicked.connect(self._threshold_clicked)
        dock.runner.busy_changed.connect(self.controls.setDisabled)
        self.adopt_soon = dock.delayed(lambda: self._adopt(dock.viewer.layers.selection.active), 0)
        dock.listen(dock.viewer.layers.selection.events.active, self.adopt_soon)
        dock.listen(Clicks(dock), self.select_at)
        dock.listen(dock.viewer.layers.events.removed, self._layer_removed)

    def begin(self, clustering: Clustering) -> None:
        """Take up a new result, whose layers are in the viewer."""
        self.clusterings.append(clustering)
        self._show(clustering)

    def shown_results(self) -> Any:
        """Give the present result, of each image that still has its layer."""
        layers = [layer for layer in self._clustering.layers if layer is not None]
        for painted in (layer for layer in layers if value_of(layer) is None):
            progress.warn(
                f"What was painted on {painted.name} is not saved with the result. "
                "Save that layer from napari's File menu."
            )
        return one_or_list([layer.metadata[VALUE] for layer in layers])

    def holding(self, layer: Any) -> Clustering | None:
        """Find the clustering that a Labels layer belongs to."""
        found = (each for each in self.clusterings if layer is not None and layer in each.layers)
        return next(found, None)

    def _adopt(self, layer: Any) -> None:
        """Show the tree of a layer, if it has one; also of a result from a file or a script."""
        known = self.holding(layer)
        result = value_of(layer) if isinstance(layer, Labels) and known is None else None
        if known is not None and known is not self.current:
            self._show(known)
        elif isinstance(result, cc.Segmentation) and isinstance(result.tree, ClusterTree):
            self.begin(self._from_layers(layer, result))

    def select_at(self, position: Any) -> None:
        """Select the cluster at a world position, in µm."""
        if self.current is None:
            return
        for layer in reversed(self.dock.viewer.layers):
            if layer in self.current.layers and layer.visible and layer.mode == "pan_zoom":
                to_world = world_matrix(layer, layer.ndim)
                pixel = np.linalg.solve(to_world, [*position[-layer.ndim :], 1])[:-1]
                if label := layer.get_value(pixel):
                    return self.tree.select(int(label))
        self.tree.select()

    def _make_buttons(self) -> tuple[QWidget, QWidget]:
        button = self.dock.button
        self.split_button = button(
            "Split",
            self._split,
            "Split the selected clusters; with none selected, all that are not excluded.",
        )
        self.parts = QSpinBox()
        self.parts.setRange(_BEST, 50)
        self.parts.setValue(2)
        self.parts.setPrefix("in ")
        self.parts.setSpecialValueText("best")
        self.parts.setToolTip(
            'How many parts to split into. "Best", below 2, goes by the silhouette.'
        )
        self.merge_button = button(
            "Merge", self._merge, "Undo the split that made the selected cluster."
        )
        self.exclude_button = button(
            "Exclude",
            self._exclude,
            "Leave the selected clusters, such as the matrix, out of the map; or bring them back.",
        )
        self.undo_button = button("Undo", self._undo, "Take back the last edit.")
        return (
            button_row(self.split_button, self.parts, self.merge_button, self.exclude_button),
            button_row(self.cut, self.undo_button),
        )

    @property
    def _clustering(self) -> Clustering:
        if self.current is None:
            raise ChemcubeError("There is no result yet. Press Run.")
        return self.current

    def _from_layers(self, layer: Any, result: cc.Segmentation) -> Clustering:
        """Gather the layers of a result's pooled images. It stands in for those that have none."""
        tree = result.tree
        layers: list[Any] = [None] * len(tree.leaves)
        for other in (*self.dock.viewer.layers, layer):
            value = value_of(other) if isinstance(other, Labels) else None
            if value is not None and (other is layer or (tree.pooled and same_run(value, result))):
                images = range(len(layers))
                fitting = [n for n in images if np.array_equal(tree.label_image(n), value.labels)]
                if other not in layers and fitting:
                    layers[next((n for n in fitting if layers[n] is None), fitting[0])] = other
        results = [result if each is None else value_of(each) for each in layers]
        return Clustering(results, layers, [None] * len(layers))

    # Edits

    def _split(self) -> None:
        clustering = self._clustering
        result, cubes = clustering.results[0], clustering.cubes or self._chosen_cubes()
        classes = result.tree.classes
        labels = [n for n in self.tree.selected_labels or classes if result.tree.size(classes[n])]
        parts = None if self.parts.value() == _BEST else self.parts.value()
        cube = cubes if result.tree.pooled else cubes[0]
        self.dock.start(
            lambda: cc.segment.split_classes(result, cube, labels=labels, n_clusters=parts),
            lambda edited: self._apply(clustering, edited),
        )

    def _merge(self) -> None:
        result, node = self._clustering.results[0], self.tree.selected_nodes[0]
        tree = result.tree
        level = int(tree.levels[node]) if tree.open[node] else None
        merged = cc.segment.merge_back(result, label=int(tree.labels[node]), level=level)
        self._apply(self._clustering, merged)

    def _exclude(self) -> None:
        labels, restore = self.tree.selected_labels, self._all_excluded()
        result = self._clustering.results[0]
        self._apply(
            self._clustering, cc.segment.exclude_classes(result, labels=labels, restore=restore)
        )

    def _cut_moved(self, where: dict[str, Any]) -> None:
        self.dock.attempt(self._cut, where)

    def _cut(self, where: dict[str, Any]) -> None:
        clustering = self._clustering
        # However far the slider travels, it is one edit.
        start = clustering.earlier.pop() if self._sliding else clustering.results
        self._apply(clustering, cc.segment.cut_tree(start[0], **where))
        clustering.earlier[-1], self._sliding = start, True

    def _threshold_clicked(self, x: float, y: float) -> None:
        if self.current is not None and self.controls.isEnabled():
            self.cut.go_to(x, self.current.results[0].curves["threshold"]["low"].to_numpy())

    def _renamed(self, label: int, name: str) -> None:
        def rename() -> None:
            results = self._clustering.results
            self._apply(
                self._clustering,
                [cc.segment.name_classes(each, names={label: name}) for each in results],
            )

        self.dock.attempt(rename)

    def _undo(self) -> None:
        self._set_results(self._clustering, self._clustering.earlier.pop())

    def _apply(self, clustering: Clustering, edited: Any) -> None:
        clustering.earlier.append(clustering.results)
        self._set_results(clustering, as_list(edited))

    # Display

    def _set_results(self, clustering: Clustering, results: list[cc.Segmentation]) -> None:
        if clustering not in self.clusterings:
            return
        clustering.results = results
        for image, (layer, result) in enumerate(zip(clustering.layers, results, strict=True)):
            if layer is None:
                continue
            if value_of(layer) is None:
                clustering.layers[image] = self._beside_painted(
                    layer, result, clustering.sources[image]
                )
            else:
                layer.metadata = {**layer.metadata, VALUE: result}
                layer.data, layer.visible = np.array(result.labels), True
        self._show(clustering)
        self.dock.error = None
        self.dock.say(f"{results[0].tree.n_clusters} clusters.")

    def _beside_painted(self, layer: Any, result: cc.Segmentation, source: Any) -> Any:
        """Keep what the user painted, and carry on in a new layer."""
        layer.visible = False
        return self.dock.publish(
            [labels_data(result.labels, result.grid, layer.name, result)], source
        )[0]

    def _show(self, clustering: Clustering | None) -> None:
        self.current, self._sliding = clustering, False
        self.dock.result = None if clustering is None else clustering.value
        self.dock.tabs.setVisible(clustering is not None)
        self.tree.set_result(None if clustering is None else clustering.results[0])
        if clustering is not None:
            self.cut.set_result(clustering.results[0])
            self.plots.set_result(clustering.results[0], self.cut.threshold)
            self.undo_button.setEnabled(bool(clustering.earlier))
            self._selection_changed()

    def _selection_changed(self) -> None:
        if self.current is None:
            return
        nodes, excluded = self.tree.selected_nodes, self._all_excluded()
        self.plots.set_selection(self.current.results[0], self.tree.selected_labels, nodes)
        self.split_button.setText("Split" if nodes else "Split all")
        self.split_button.setEnabled(not excluded)
        self.merge_button.setEnabled(bool(nodes) and nodes != [0])
        self.exclude_button.setEnabled(bool(nodes))
        self.exclude_button.setText("Restore" if excluded else "Exclude")

    def _all_excluded(self) -> bool:
        tree, nodes = self._clustering.results[0].tree, self.tree.selected_nodes
        return bool(nodes) and not any(tree.size(node) for node in nodes)

    def _layer_removed(self, event: Any) -> None:
        for clustering in self.clusterings:
            for layers in (clustering.layers, clustering.sources):
                layers[:] = [None if layer is event.value else layer for layer in layers]
        self.clusterings = [
            each for each in self.clusterings if any(it is not None for it in each.layers)
        ]
        if self.current not in self.clusterings:
            self._show(None)
