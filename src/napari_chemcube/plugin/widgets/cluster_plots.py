"""The plots of a clustering result."""

import numpy as np
import pandas as pd
from qtpy.QtGui import QTransform
from qtpy.QtWidgets import QTabWidget

import napari_chemcube as cc
from napari_chemcube.core.palette import component_colour
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.plugin.widgets.plot import MUTED, Plot, pg
from napari_chemcube.plugin.widgets.spectra_plot import PeakNames, SpectraPlot, Trace

INDEX_TITLES = {"silhouette": "Silhouette", "calinski_harabasz": "Calinski-Harabasz", "pbm": "PBM"}
_MOST_SPECTRA = 24


class ClusterPlots(QTabWidget):
    """The correlation of the `spectra`, which the dock places, and the curves behind a choice."""

    def __init__(self) -> None:
        super().__init__()
        self.setDocumentMode(True)
        self.tabBar().setDrawBase(False)
        self.spectra = SpectraPlot("Mean", "cluster spectra")
        self.spectra.setToolTip(
            "The mean spectrum of each cluster. Select one for its intensities."
        )
        self.correlation = Plot(name="centroid correlation")
        self.indices = Plot("Clusters", "Worst to best", "indices")
        self.thresholds = Plot("Threshold of similarity", name="thresholds")
        self.counts = Plot("Clusters", "Merit", "choice of k")
        for plot in (self.indices, self.thresholds):
            plot.legend.setColumnCount(2)
            plot.plotItem.setYRange(0, 1.45)  # room for the legend
            plot.plotItem.getAxis("left").setTicks([[(0, "0"), (0.5, "0.5"), (1, "1")]])
        for plot, title, tooltip in (
            (self.correlation, "Correlation", "Pearson's r between the mean spectra."),
            (self.indices, "Choice of k", "The quality indices of the selected cluster's split."),
            (
                self.counts,
                "Choice of k",
                "How well each number fits, less the cost of its borders.",
            ),
            (self.thresholds, "Thresholds", "The maps of the automatic method. Click one."),
        ):
            self.setTabToolTip(self.addTab(plot, title), tooltip)

    def set_result(self, segmentation: Segmentation, threshold: float | None) -> None:
        """Draw what does not depend on the selection."""
        matrix = cc.segment.centroid_correlation(segmentation)
        names = [segmentation.names.get(label, str(label)) for label in matrix.index]
        self.correlation.heat_map(matrix.to_numpy(), names)
        self.correlation.name_ticks("bottom", [str(label) for label in matrix.index])
        for plot, curve in (
            (self.indices, "k"),
            (self.counts, "classes"),
            (self.thresholds, "threshold"),
        ):
            self.setTabVisible(self.indexOf(plot), curve in segmentation.curves)
        if "classes" in segmentation.curves:
            self._draw_counts(segmentation.curves["classes"], segmentation.tree.n_clusters)
        if threshold is not None:
            self._draw_thresholds(segmentation.curves["threshold"], threshold)

    def set_selection(
        self, segmentation: Segmentation, labels: list[int], nodes: list[int]
    ) -> None:
        """Draw the spectra of `labels`, or of all; and how the first of `nodes` came about."""
        tree = segmentation.tree
        on_map = [label for label, node in tree.classes.items() if tree.size(node)]
        shown = ([label for label in labels if label in on_map] or on_map)[:_MOST_SPECTRA]
        show_classes(self.spectra, segmentation, shown)
        self.spectra.plots[0].legend.hide()  # the tree is the legend
        if "k" in segmentation.curves:
            self._draw_indices(segmentation, nodes[0] if nodes else 0)

    def _draw_indices(self, segmentation: Segmentation, node: int) -> None:
        curves, parents = segmentation.curves["k"], segmentation.tree.parents
        tried = curves["node"].tolist()
        node = next((each for each in (node, parents[node]) if each in tried), tried[0])
        curve = curves[curves["node"] == node]
        self.indices.reset()
        titles = {"coherence": "Coherence"} if "coherence" in curve else {}
        for number, (name, title) in enumerate((titles | INDEX_TITLES).items()):
            values = curve[name].replace(np.inf, np.nan)
            scaled = (values - values.min()) / (values.max() - values.min() or 1)
            self.indices.line(curve["k"], scaled, component_colour(number), title, symbol="o")
        self.indices.marker(int(np.count_nonzero(parents == node)), MUTED)
        self.indices.plotItem.getAxis("bottom").setTicks([[(k, str(k)) for k in curve["k"]]])
        self.indices.series = {"indices": curve}

    def _draw_counts(self, curve: pd.DataFrame, chosen: int) -> None:
        self.counts.reset()
        self.counts.line(curve["k"], curve["merit"], symbol="o")
        self.counts.marker(chosen, MUTED)
        self.counts.plotItem.getAxis("bottom").setTicks([[(k, str(k)) for k in curve["k"]]])
        self.counts.series = {"choice of k": curve}

    def _draw_thresholds(self, curve: pd.DataFrame, threshold: float) -> None:
        plot, edges = self.thresholds, curve[["low", "high"]].to_numpy().ravel()
        plot.reset()
        most = curve["n_clusters"].max()
        shown = {f"Clusters / {most}": curve["n_clusters"] / most}
        if "coherence" in curve:
            shown["Coherence"] = curve["coherence"]
        else:
            shown["Persistence"] = curve["persistence"] / (curve["persistence"].max() or 1)
            shown["Median |r|"] = curve["median_r"]
        for number, (name, values) in enumerate(shown.items()):
            plot.line(edges, values.repeat(2), component_colour(number), name)
        plot.marker(threshold, MUTED)
        plot.series = {"thresholds": curve}


def show_classes(spectra: SpectraPlot, segmentation: Segmentation, labels: list[int]) -> None:
    """Draw the mean spectra of some classes in their colours."""
    spectra.set_spectra(
        segmentation.channels,
        segmentation.centroids[np.array(labels) - 1],
        [segmentation.colour_of(label) for label in labels],
        [segmentation.name_of(label) for label in labels],
    )
    for plot, panel in zip(spectra.plots, spectra.panels, strict=False):
        if panel.is_peak_list and len(labels) > 1:
            _stack(plot, labels)


def _stack(plot: Plot, labels: list[int]) -> None:
    """Give each peak list a row that it fills, since sticks at one m/z hide one another."""
    traces = [item for item in plot.plotItem.items if isinstance(item, Trace)]
    for row, trace in enumerate(traces):
        tallest = np.nanmax(np.abs(trace.all_y), initial=0) or 1
        trace.setTransform(QTransform().translate(0, -row).scale(1, 0.9 / tallest))
    for names in (item for item in plot.plotItem.items if isinstance(item, PeakNames)):
        names.level = 0.9
        names.viewRangeChanged()
    plot.draw(pg.PlotCurveItem([traces[0].all_x[0]], [0.9 + 0.14 * len(traces)]))  # room for them
    plot.legend.hide()
    plot.plotItem.getAxis("left").setTicks([[(-row, str(n)) for row, n in enumerate(labels)]])
