"""The Tissue segmentation dock: outline, multi-metal regions, k-means and ratio images."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QCheckBox, QTabBar

import napari_chemcube as cc
from napari_chemcube.core import progress
from napari_chemcube.core.cube import in_memory
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.palette import class_colour
from napari_chemcube.core.regions import Mask
from napari_chemcube.plugin import from_layers
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.to_layers import PART, VALUE, LayerData, labels_data, layer_data
from napari_chemcube.plugin.widgets import choosers
from napari_chemcube.plugin.widgets.entry_table import EntryTable
from napari_chemcube.plugin.widgets.plot import MUTED, Plot
from napari_chemcube.segment.elemental import images
from napari_chemcube.segment.elemental.outline import histogram

OUTLINE, MULTI_METAL, K_MEANS, RATIO = "Outline", "Multi-metal", "k-means", "Ratio"
_STEPS = {
    OUTLINE: "Find the tissue. The other steps work within this outline.",
    MULTI_METAL: "Divide the tissue into high and low in a marker, and the zone between.",
    K_MEANS: "Cluster the pixels on one or more elements.",
    RATIO: "Divide the other channels by one, inside the tissue.",
}
_MOST_PREVIEWED = 2_000_000_000  # values; a larger cube is not read until Run is pressed


@dataclass(frozen=True)
class _Preview:
    histogram: pd.DataFrame
    outline: cc.Segmentation | ChemcubeError
    notes: list[str]


@dataclass(frozen=True)
class _Made:
    step: str
    value: Any
    layers: list[LayerData]
    outline_layers: list[LayerData]


class TissueDock(Dock):
    """Each step has a page of options. Run makes the step on show, within the outline."""

    hint = "Check the outline, or drag the threshold. Then choose a step and press Run."

    def build(self) -> None:
        self._published: dict[str, list[Any]] = {}
        self._unnamed: dict[str, cc.Segmentation] = {}
        self._labels: list[int] = []
        self.steps = self.add_row(None, QTabBar())
        self.steps.setDrawBase(False)
        for title, tooltip in _STEPS.items():
            self.steps.setTabToolTip(self.steps.addTab(title), tooltip)
        self._build_pages()
        self.histogram = self.add_tab("Threshold", Plot("", "Pixels", "threshold"))
        self.histogram.setToolTip("Drag the dashed line to set the threshold.")
        self.weights = self.add_tab("Weights", Plot("Weighted code", "Pixels", "weights"))
        self.elbow = self.add_tab("Elbow", Plot("Regions", "Variance left (%)", "elbow"))
        self.elbow.setToolTip("Click a point to ask for that many regions.")
        self.elbow.clicked.connect(self._elbow_clicked)
        self.names = self.add_tab("Names", EntryTable("Type a name for each region."))
        self.names.edited.connect(self.guarded(self._rename))
        self._preview_soon = self.delayed(self._preview, 150)
        for changed in (self.outline.layer_changed, self.blank.layer_changed):
            changed.connect(self._outline_changed)
        self.forms[OUTLINE].changed.connect(self._outline_changed)
        self.steps.currentChanged.connect(self._show_step)
        self.steps.currentChanged.connect(self._show_tabs)
        self.add_save(self._latest, "tissue", "Save the result of the step on show.")
        self._show_step()

    def suits(self, cube: cc.Cube) -> bool:
        return cube.n_channels > 1 and cube.history[-1].operation != "preprocess.ratio"

    def _build_pages(self) -> None:
        self.outline = self.add_chooser(
            "Tissue",
            choosers.region_layers,
            "Find the tissue by a threshold, or take it from a layer.",
            none="by threshold",
        )
        self.blank = self.add_mask(
            "Blank", "A region of bare slide, from which the threshold is set.", "an edge"
        )
        self.within = self.add_row(
            "Only the tissue", QCheckBox(), "Leave out the background; else it becomes a region."
        )
        self.within.setChecked(True)
        outlining = ["boundary", "method", "deviations", "threshold"]
        self.forms = {
            OUTLINE: self.add_form(cc.segment.tissue_mask),
            MULTI_METAL: self.add_form(cc.segment.tissue, skip=outlining),
            K_MEANS: self.add_form(cc.segment.element_regions),
            RATIO: self.add_form(cc.preprocess.ratio),
        }

    @property
    def step(self) -> str:
        """The step on show."""
        return list(_STEPS)[self.steps.currentIndex()]

    @step.setter
    def step(self, title: str) -> None:
        self.steps.setCurrentIndex(list(_STEPS).index(title))

    def input_changed(self) -> None:
        self.histogram.reset()
        self._unnamed.clear()
        self._show_tabs()
        if self.input.layer is None:
            return
        channels = self.cube.channels
        even = images.usual_channel(channels, images.EVENLY_SPREAD)
        marker = images.usual_channel(channels, images.MARKERS)
        self.forms[OUTLINE].show_assumed({"boundary": even or "total signal"})
        self.forms[MULTI_METAL].show_assumed({"marker": marker or "choose one"})
        self.forms[K_MEANS].set_values({"channels": marker and [marker]})
        if even is not None:
            self.forms[RATIO].set_values({"denominator": even})
        if self.cube.n_pixels * self.cube.n_channels <= _MOST_PREVIEWED:
            self._preview_soon()

    def job(self) -> Callable[[], Any]:
        cube, step = self.cube, self.step
        options = {} if step == OUTLINE else self.forms[step].values()
        outlining = self._outlining() if step != K_MEANS or self.within.isChecked() else None
        drawn, boundary = self.outline.layer is not None, self._boundary()
        if step == OUTLINE and drawn:
            raise ChemcubeError("The tissue is a layer already. Choose another step to run.")

        def make() -> _Made:
            outline = outlining and outlining()
            layers = [] if drawn or outline is None else layer_data(outline, "tissue")
            if step == OUTLINE:
                return _Made(step, outline, layers, [])
            hidden = [(data, {**look, "visible": False}, kind) for data, look, kind in layers]
            value = _step_result(step, cube, outline, boundary, options)
            own = layer_data(value, {MULTI_METAL: "regions", K_MEANS: "k-means"}.get(step))
            shown = [layer for layer in own if layer[1]["metadata"].get(PART) != "mask"]
            return _Made(step, value, shown, hidden)

        return make

    def show_result(self, result: _Made) -> None:
        self.previewer.drop()
        self.drop_scratch()
        for step, layers in ((OUTLINE, result.outline_layers), (result.step, result.layers)):
            if layers:
                with self.publisher.run(f"{step} {id(self.source)}"):
                    self._published[step] = self.publish(layers)
        value = result.value
        if result.step == RATIO:
            self.say(f"Added {value.name}.")
            return
        if result.step == K_MEANS:
            self._draw_elbow(value)
        elif result.step == MULTI_METAL:
            self._draw_weights(value)
        if result.step != OUTLINE:
            self._unnamed[result.step] = value
            self._show_tabs()
        regions = "" if result.step == OUTLINE else f" in {value.n_clusters} regions"
        self.say(f"Labelled {np.count_nonzero(value.labels):,} pixels{regions}.")

    def _latest(self) -> Any:
        if self.step not in self._published:
            return None
        layer = self._published[self.step][-1]
        if (value := from_layers.value_of(layer)) is None:
            raise ChemcubeError(f"{layer.name} was painted on. Save it from napari's File menu.")
        return value

    # The outline

    def _boundary(self) -> Any:
        return self.forms[OUTLINE].fields["boundary"].get()

    def _outlining(self) -> Callable[[], Mask]:
        if self.outline.layer is not None:
            drawn = self.regions(self.outline)
            return lambda: drawn
        options = self.forms[OUTLINE].values()
        blank = self.regions(self.blank) if options["method"] == "blank" else None
        return functools.partial(cc.segment.tissue_mask, self.cube, blank=blank, **options)

    def _show_step(self) -> None:
        by_threshold = self.outline.layer is None
        for step, form in self.forms.items():
            self.show_row(form, step == self.step and (step != OUTLINE or by_threshold))
        by_blank = by_threshold and self.forms[OUTLINE].fields["method"].get() == "blank"
        self.show_row(self.outline, self.step == OUTLINE)
        self.show_row(self.blank, self.step == OUTLINE and by_blank)
        self.show_row(self.within, self.step == K_MEANS)

    def _show_tabs(self) -> None:
        """Offer the plot and the names of the step on show, once it has been run."""
        regions = self._unnamed.get(self.step)
        pages = {self.weights: [MULTI_METAL], self.elbow: [K_MEANS], self.names: _STEPS}
        for page, steps in pages.items():
            offered = regions is not None and self.step in steps
            self.tabs.setTabVisible(self.tabs.indexOf(page), offered)
        if regions is None:
            self.tabs.setCurrentWidget(self.histogram)
        else:
            self._list_regions(self._published[self.step][-1].metadata[VALUE])
            self.tabs.setCurrentWidget(self.elbow if self.step == K_MEANS else self.names)

    def _outline_changed(self) -> None:
        self._show_step()
        self._preview_soon()

    def _preview(self) -> None:
        if self.input.layer is None or self.outline.layer is not None:
            self.drop_scratch()
            return
        cube, boundary, outlining = self.cube, self._boundary(), self._outlining()

        def look() -> _Preview:
            with progress.recorded_warnings() as notes:
                try:
                    outline: Any = outlining()
                except ChemcubeError as error:  # the histogram is the way out of most of these
                    image, name = images.boundary_image(cube, boundary)
                    return _Preview(histogram(image[~np.isnan(image)], name), error, notes)
            return _Preview(outline.curves["histogram"], outline, notes)

        self.preview(look, self._show_outline)

    def _show_outline(self, found: _Preview) -> None:
        (name, values), (_, pixels) = found.histogram.items()
        self.histogram.reset()
        self.histogram.set_titles(name, "Pixels")
        width = values[1] - values[0] if len(values) > 1 else 1.0
        self.histogram.bars(values, pixels, MUTED, width=width)
        if isinstance(found.outline, ChemcubeError):
            level = values.median()
            self.drop_scratch()
            self.say(str(found.outline), "warning")
        else:
            level, labels = found.outline.scores["threshold"], found.outline.labels
            data = labels_data(labels, found.outline.grid, "outline preview", opacity=1.0)
            self.show_scratch("outline", data).contour = 1
            self.forms[OUTLINE].show_assumed({"threshold": float(f"{level:.4g}")})
            news = f"Threshold {level:.4g}: {np.count_nonzero(labels):,} pixels are tissue."
            self.say(" ".join([news, *found.notes]), "warning" if found.notes else "note")
        self.threshold = self.histogram.marker(level, class_colour(2), movable=True)
        self.threshold.sigPositionChangeFinished.connect(self._threshold_dragged)
        self.histogram.plotItem.enableAutoRange()

    def _threshold_dragged(self) -> None:
        level = float(f"{self.threshold.value():.4g}")
        self.forms[OUTLINE].set_values({"method": "fixed", "threshold": level})

    # The regions

    def _draw_weights(self, regions: cc.Segmentation) -> None:
        self.weights.reset()
        if "weighted" not in regions.maps:
            return
        for label in (1, 2, 3):
            weights = regions.maps["weighted"][regions.labels == label]
            steps, pixels = np.unique(np.round(weights * 36) / 36, return_counts=True)
            self.weights.bars(steps, pixels, class_colour(label), width=0.04)
        for cutoff in regions.history[-1].arguments["cut_offs"]:
            self.weights.marker(cutoff, text=f"{cutoff:g}")

    def _draw_elbow(self, regions: cc.Segmentation) -> None:
        curve = regions.curves["elbow"]
        self.elbow.reset()
        self.elbow.line(curve["k"], 100 * curve["within"], symbol="o")
        self.elbow.marker(regions.scores["elbow"], text="elbow")
        self.forms[K_MEANS].show_assumed({"n_clusters": int(regions.scores["elbow"])})

    def _elbow_clicked(self, k: float, _: float) -> None:
        if self.elbow.series:
            self.forms[K_MEANS].set_values({"n_clusters": max(round(k), 1)})

    def _list_regions(self, regions: cc.Segmentation) -> None:
        counts = np.bincount(regions.labels.ravel())
        self._labels = [int(label) for label in np.flatnonzero(counts) if label]
        rows = [(f"{n}: {counts[n]:,} pixels", regions.names.get(n, "")) for n in self._labels]
        self.names.fill(["Region", "Name"], rows, [class_colour(n) for n in self._labels])

    def _rename(self) -> None:
        names = dict(zip(self._labels, self.names.entries(1), strict=True))
        # From the unnamed result each time, so that the history has one step of naming.
        named = cc.segment.name_classes(self._unnamed[self.step], names=names)
        for layer in self._published[self.step]:
            layer.metadata = {**layer.metadata, VALUE: named}  # which tells the canvas's key


def _step_result(step: str, cube: cc.Cube, outline: Mask, boundary: Any, options: Any) -> Any:
    if step == MULTI_METAL:
        return cc.segment.tissue(cube, boundary=boundary, mask=outline, **options)
    if step == K_MEANS:
        return cc.segment.element_regions(cube, mask=outline, **options)
    return in_memory(cc.preprocess.ratio(cube, mask=outline, **options))
