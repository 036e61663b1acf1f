"""The PCA dock."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtWidgets import QComboBox

import napari_chemcube as cc
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.dock.more_images import MoreImages, as_list, one_or_list
from napari_chemcube.plugin.to_layers import layer_data
from napari_chemcube.plugin.widgets.component_plots import ScreePlot, colours_of
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.lasso_page import LassoPage, fill
from napari_chemcube.plugin.widgets.matching import MatchPage
from napari_chemcube.plugin.widgets.spectra_plot import SpectraPlot

_MOST_IN_SCREE = 20


@dataclass(frozen=True)
class _Image:
    """The result for one image, and where it came from."""

    source: Any
    prefix: str
    result: cc.Components


class PcaDock(Dock):
    """Shows scores, loadings and the scree, and turns lassos on the score plot into labels."""

    hint = "Press Run to find the main patterns of variation."

    def build(self) -> None:
        self.images: list[_Image] = []
        self.selections: list[cc.Segmentation] = []
        self._score_layers: list[Any] = []
        self._label_layers: dict[int, Any] = {}
        self.mask_chooser = self.add_mask()
        self.more = self.add_row(None, MoreImages(self))
        self.form = self.add_form(cc.unmix.pca)
        self.add_save(self._results, "PCA", "Save scores and loadings: Zarr, OME-TIFF or CSV.")
        self.lassos = page = self.add_tab("Scores", LassoPage("component"))
        self.scores, self.label, self.undo_button = page.plot, page.label, page.undo_button
        self.across, self.up, self.lasso = page.across, page.up, page.lasso
        page.axes_changed.connect(self.guarded(self._axes_changed))
        page.outlines_changed.connect(self.guarded(self._select))
        self.loadings = SpectraPlot("Loading", "loadings")
        self.shown = narrow(QComboBox())
        self.shown.setToolTip("The loadings to show.")
        self.shown.currentIndexChanged.connect(self.guarded(self._show_loadings))
        self.add_row("Loadings of", self.shown)
        self.show_row(self.shown, False)
        self.add_wide("Loadings", self.loadings)
        self.scree = self.add_tab("Scree", ScreePlot("Variance (%)"))
        self.matches = self.add_tab("Match", MatchPage(self))

    @property
    def outlines(self) -> list[Any]:
        """The lassos drawn so far."""
        return self.lassos.outlines

    def job(self) -> Callable[[], Any]:
        options, sources = self.form.values(), self.more.layers
        cubes, masks = self.more.cubes, self.more.masks(self.mask_chooser)

        def work() -> list[_Image]:
            found = as_list(cc.unmix.pca(one_or_list(cubes), mask=one_or_list(masks), **options))
            prefixes = [cube.name if cubes[1:] else "" for cube in cubes]
            return [_Image(*each) for each in zip(sources, prefixes, found, strict=True)]

        return work

    def show_result(self, images: list[_Image]) -> None:
        for layer in (*self._score_layers, *self._label_layers.values()):
            layer.visible = False
        self._score_layers = [
            layer
            for image in images[::-1]
            for layer in self.publish(layer_data(image.result, image.prefix), image.source)
        ]
        self.images, self.selections, self._label_layers = images, [], {}
        first = images[0].result
        self.show_row(self.shown, True)
        self.matches.set_result(first)
        self.lassos.start(list(first.names), list(range(len(first.names))))
        fill(self.shown, ["the two of the score plot", "all", *first.names], 0)
        self.scree.set_values(first.details["scree"][:_MOST_IN_SCREE], len(first.names))
        self._axes_changed()
        self.say(
            f"{len(first.names)} components explain {first.explained_variance:.4g}% of the "
            f"variance{f'; {first.stopped}' if first.stopped else ''}. "
            "Drag around points to see them in the image."
        )

    def _select(self) -> None:
        images, outlines = self.images, list(self.outlines)

        def done(selections: list[cc.Segmentation]) -> None:
            if images is self.images:
                self._show_selections(selections)

        self.preview(
            lambda: [cc.unmix.select_scores(it.result, outlines=outlines) for it in images], done
        )

    def _show_selections(self, selections: list[cc.Segmentation]) -> None:
        self.selections = selections
        for number, (image, selection) in enumerate(zip(self.images, selections, strict=True)):
            name, earlier = f"{image.prefix} score groups".strip(), self._label_layers.get(number)
            self._label_layers[number] = self.publish_selection(
                selection, name, earlier, image.source
            )
        self._show_scores()

    def _axes_changed(self) -> None:
        if self.images:
            self._show_scores()
            self.scores.plotItem.enableAutoRange()
            self._show_loadings()

    def _show_scores(self) -> None:
        axes = self.lassos.axes
        x, y = (np.concatenate([it.result.maps[n].ravel() for it in self.images]) for n in axes)
        labels = [selection.labels.ravel() for selection in self.selections]
        self.scores.set_points(x, y, np.concatenate(labels) if labels else np.zeros(len(x), int))
        first = self.images[0].result
        self.scores.set_titles(
            *(f"{first.names[n]} ({first.details['scree'][n]:.3g}%)" for n in axes)
        )

    def _show_loadings(self) -> None:
        first, entry = self.images[0].result, self.shown.currentIndex()
        pair = sorted(set(self.lassos.axes))
        chosen = {0: pair, 1: list(range(len(first.names)))}.get(entry, [entry - 2])
        colours, names = (
            np.take(each, chosen).tolist() for each in (colours_of(len(first.names)), first.names)
        )
        self.loadings.set_spectra(first.channels, first.spectra[chosen], colours, names)

    def _results(self) -> Any:
        return one_or_list([it.result for it in self.images]) if self.images else None
