"""The Clustering dock: spatial clustering, k-means and its relatives, and their trees."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QComboBox

import napari_chemcube as cc
from napari_chemcube.core.cube import in_memory
from napari_chemcube.core.palette import class_colour
from napari_chemcube.core.regions import Mask
from napari_chemcube.plugin import pairing
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.dock.more_images import MoreImages, as_list, one_or_list
from napari_chemcube.plugin.docks.clustering.tree_editor import Clustering, TreeEditor
from napari_chemcube.plugin.from_layers import labels_of
from napari_chemcube.plugin.to_layers import (
    VALUE,
    LayerData,
    additive,
    image_data,
    labels_data,
    layer_data,
)
from napari_chemcube.plugin.widgets.choosers import label_layers
from napari_chemcube.plugin.widgets.cluster_plots import INDEX_TITLES
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.form import Fold, Form
from napari_chemcube.preprocess.peaks.picking import needs_peak_picking
from napari_chemcube.segment.clustering.options import SAMPLED
from napari_chemcube.segment.clustering.pool import metric_advice

METHODS = {
    "spatial": "spatial",
    "k-means": "kmeans",
    "bisecting": "bisecting",
    "QDD": "qdd",
    "automatic": "automatic",
    "fuzzy c-means": "fuzzy_cmeans",
}


@dataclass(frozen=True)
class _Peaks:
    """Peak cubes, and what they were picked from."""

    profiles: list[cc.Cube]
    options: dict[str, Any]
    cubes: list[cc.Cube]


@dataclass(frozen=True)
class _Run:
    method: str
    sources: list[Any]
    cubes: list[cc.Cube]
    results: list[cc.Segmentation]
    new_peaks: _Peaks | None
    peak_layers: list[list[LayerData]]


class ClusteringDock(Dock):
    """Clusters one image or several, and lets the user edit the tree."""

    hint = "Press Run to divide the image into regions of similar spectra."

    def build(self) -> None:
        self._peaks: _Peaks | None = None
        self._advice: str | None = None
        self.mask_chooser = self.add_mask(
            tooltip="Cluster only the pixels inside this layer. Of pooled images it masks the "
            "first, unless it is itself a pooled result."
        )
        tooltip = (
            "Pool these with the image above, so that a colour means the same in all. "
            "Each gets its own layer."
        )
        self.more = self.add_row(None, MoreImages(self, tooltip, maps=True))
        self._add_peak_picking()
        self._add_methods()
        self.editor = self.add_tab("Clusters", TreeEditor(self, lambda: self.more.cubes))
        self.add_wide("Clusters", self.editor.plots.spectra)
        self.tabs.hide()
        self.add_save(
            self.editor.shown_results, "clusters", "Save the result with its tree and history."
        )
        self.editor.adopt_soon()

    def suits(self, cube: cc.Cube) -> bool:
        return cube.n_channels > 1

    @property
    def form(self) -> Form:
        """The options of the chosen method."""
        return self.forms[self.method.currentText()]

    def input_changed(self) -> None:
        raw = self.input.layer is not None and needs_peak_picking(self.cube)
        self.show_row(self.pick_peaks, raw)
        self.pick_peaks.setChecked(raw)
        self.show_row(self.peak_options, raw)
        self._advise()

    def job(self) -> Callable[[], Any]:
        method, options = self.method.currentText(), self.form.values()
        cubes, sources = self.more.cubes, self.more.layers
        masks = [self._mask_of(source) for source in sources]
        peak_options = self.peak_form.values() if self.pick_peaks.isChecked() else None
        known, cluster = self._peaks, getattr(cc.segment, METHODS[method])
        if (model := self._chosen_model()) is not None:
            cluster, options = cc.segment.apply_spatial, {"model": model, **self.matching.values()}

        def work() -> _Run:
            peaks = None if peak_options is None else _picked(cubes, peak_options, known)
            used = cubes if peaks is None else peaks.cubes
            found = cluster(one_or_list(used), mask=one_or_list(masks), **options)
            fresh = None if peaks is known else peaks
            layers = [] if fresh is None else [layer_data(it, f"{it.name} peaks") for it in used]
            return _Run(method, sources, used, as_list(found), fresh, layers)

        return work

    def show_result(self, run: _Run) -> None:
        self._peaks = run.new_peaks or self._peaks
        for layers, source in zip(run.peak_layers, run.sources, strict=False):
            self.publish(layers, source)
        for clustering in self.editor.clusterings:
            for layer in clustering.layers:
                if layer is not None:
                    layer.visible = False
        layers = [
            self.publish(_result_layers(result, f"{cube.name} {run.method}"), source)[-1]
            for result, cube, source in zip(run.results, run.cubes, run.sources, strict=True)
        ]
        self.editor.begin(Clustering(run.results, layers, run.sources, run.cubes))
        self.editor.plots.setCurrentWidget(self._telling_plot(run))
        self.say(_summary(run))

    def _telling_plot(self, run: _Run) -> Any:
        """Choose the plot that explains a choice made for the user, or else the correlation."""
        plots, curves = self.editor.plots, run.results[0].curves
        if "threshold" in curves:
            return plots.thresholds
        if "classes" in curves:
            return plots.counts
        return plots.indices if "k" in curves and run.method == "k-means" else plots.correlation

    def _add_peak_picking(self) -> None:
        self.pick_peaks = self.add_row(
            None,
            QCheckBox("These are raw spectra: pick peaks first"),
            "Cluster the heights of the peaks, not every point of the spectra. That is faster and "
            "less noisy. The peak image is added as a layer.",
        )
        self.peak_form = Form(cc.preprocess.pick_peaks)
        self.peak_options = self.add_row(None, Fold("Peak picking"))
        self.peak_options.rows.addRow(self.peak_form)
        self.pick_peaks.toggled.connect(
            self.guarded(lambda: self.show_row(self.peak_options, self.pick_peaks.isChecked()))
        )

    def _add_methods(self) -> None:
        self.method = self.add_row("Method", narrow(QComboBox()), "How to divide the pixels.")
        self.model = self.add_chooser(
            "Model",
            _spatial_results,
            "Find new classes, or give this image those of an earlier spatial result.",
            none="learn a new one",
        )
        self.matching = self.add_form(cc.segment.apply_spatial, skip=["model"])
        self.forms = {}
        for title, name in METHODS.items():
            function = getattr(cc.segment, name)
            self.method.addItem(title)
            summary = (function.__doc__ or "").partition("\n")[0]
            self.method.setItemData(self.method.count() - 1, summary, Qt.ItemDataRole.ToolTipRole)
            self.forms[title] = form = self.add_form(function)
            if "metric" in form.fields:
                share = functools.partial(self._share_metric, form)
                form.fields["metric"].connect(self.guarded(share))
        self.model.layer_changed.connect(self.guarded(self._show_form))
        self.method.currentIndexChanged.connect(self.guarded(self._show_form))
        self._show_form()

    def _show_form(self) -> None:
        shown = self.form if self._chosen_model() is None else self.matching
        for form in (self.matching, *self.forms.values()):
            self.show_row(form, form is shown)
        self.show_row(self.model, self.method.currentText() == "spatial")
        self._advise()

    def _chosen_model(self) -> cc.Segmentation | None:
        layer = self.model.layer if self.method.currentText() == "spatial" else None
        return None if layer is None else layer.metadata[VALUE]

    def _share_metric(self, changed: Form) -> None:
        for form in self.forms.values():
            if "metric" in form.fields:
                form.set_values({"metric": changed.fields["metric"].get()}, notify=False)
        self._advise()

    def _advise(self) -> None:
        if self.input.layer is None or self.runner.busy:
            return
        earlier, metric = self._advice, self.form.fields.get("metric")
        self._advice = metric_advice(self.cube.channels, metric.get()) if metric else ""
        if self._advice:
            self.say(self._advice, "warning")
        elif earlier and earlier in self.status.text():
            self.say(self.hint)

    def _mask_of(self, source: Any) -> Mask:
        """Give a pooled image its own layer of a pooled mask. Any other masks only the first."""
        mask = self.mask_chooser.layer
        pooled = self.editor.holding(mask)
        if pooled is not None and source in pooled.sources:
            own = pooled.layers[pooled.sources.index(source)]
            if own is not None:
                return labels_of(own, source)
        if source is self.input.layer:
            return self.regions(self.mask_chooser)
        own = mask and pairing.counterpart(mask, source, self.mask_chooser.listed)
        return own and labels_of(own, source)


def _spatial_results(layers: list[Any]) -> list[tuple[str, Any]]:
    return [
        (name, layer)
        for name, layer in label_layers(layers)
        if isinstance(getattr(layer.metadata.get(VALUE), "model", None), cc.segment.SpatialModel)
    ]


def _picked(cubes: list[cc.Cube], options: dict[str, Any], known: _Peaks | None) -> _Peaks:
    if known is not None and (known.profiles, known.options) == (cubes, options):
        return known
    peaks = cc.preprocess.pick_peaks(one_or_list(cubes), **options)
    return _Peaks(cubes, options, [in_memory(each) for each in as_list(peaks)])


def _result_layers(result: cc.Segmentation, name: str) -> list[LayerData]:
    """Make the Labels layer, above any memberships in their clusters' colours."""
    look = {"contrast_limits": (0, 1), "visible": False}
    memberships = [
        image_data(
            image,
            result.grid,
            f"{part} ({name})",
            result,
            part,
            **look,
            **additive(class_colour(n)),
        )
        for n, (part, image) in enumerate(result.maps.items(), 1)
    ]
    return [*memberships[::-1], labels_data(result.labels, result.grid, name, result)]


def _summary(run: _Run) -> str:
    result = run.results[0]
    scores = [
        f"{title} {_rounded(result.scores[n])}"
        for n, title in INDEX_TITLES.items()
        if n in result.scores
    ]
    if SAMPLED in result.scores:
        scores[0] += f" (from {result.scores[SAMPLED]:,} pixels)"
    if isinstance(result.model, cc.segment.SpatialModel):
        scores.append(f"Smoothing: {result.model.smoothing}")
    peaks = f" of {run.cubes[0].n_channels:,} peaks" if run.new_peaks else ""
    return f"{result.tree.n_clusters} clusters{peaks}. {', '.join(scores)}{'.' if scores else ''}"


def _rounded(score: float) -> str:
    return f"{score:,.0f}" if 1000 <= score < 1e7 else f"{score:.3g}"
