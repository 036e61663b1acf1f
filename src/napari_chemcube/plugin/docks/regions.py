"""The Regions dock: statistics, charts and markers of any labels."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QCheckBox, QComboBox

import napari_chemcube as cc
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.palette import class_colour
from napari_chemcube.core.regions import Labels, pixel_labels
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.from_layers import labels_of
from napari_chemcube.plugin.measurements import MEASURED_IN, keep_tables, state_of
from napari_chemcube.plugin.to_layers import TABLES, image_data, layer_data
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.form import Form
from napari_chemcube.plugin.widgets.frame import button_row, column
from napari_chemcube.plugin.widgets.plot import MUTED, Plot
from napari_chemcube.plugin.widgets.table_view import TableView

_STATISTICS, _MARKERS = "region statistics", "markers"
_MOST_CORRELATED = 20
_MOST_LISTED = 2000
_MOST_HISTOGRAMS = 12
_MOST_BARS = 100


@dataclass(frozen=True)
class _Measured:
    cube: cc.Cube
    labels: Labels
    stats: pd.DataFrame
    markers: pd.DataFrame
    image_layer: Any
    layer: Any
    state: str

    @property
    def outlier_limit(self) -> float:
        return self.stats.attrs["history"][-1].arguments["outlier_limit"]

    @functools.cached_property
    def correlated(self) -> list[str]:
        """The channels of the heat map: all, or else each region's best markers."""
        names = self.stats["channel"].drop_duplicates()
        if len(names) > _MOST_CORRELATED and not self.markers.empty:
            best = self.markers.groupby("label").cumcount().sort_values(kind="stable").index
            names = self.markers.loc[best, "channel"].drop_duplicates()
        return list(names[:_MOST_CORRELATED])


class RegionsDock(Dock):
    """Measures a cube in the regions of a Labels or Shapes layer."""

    run_text = "Measure"
    hint = "Choose the regions, or press + and paint some. Then press Measure."

    def build(self) -> None:
        self.labels = self.add_mask("Regions", "The Labels or Shapes layer to measure in.", None)
        self._start_with_likely_regions()
        self.form = self.add_form(cc.measure.region_stats, skip=["labels", "per_section", "ppm"])
        self.marker_form = Form(cc.measure.markers, skip=["labels", "min_pixels", "ppm"])
        self.marker_form.advanced.button.hide()
        self.marker_form.advanced.body.show()
        self.form.advanced.rows.addRow(self.marker_form)
        self.channel = narrow(QComboBox())
        self.channel.setToolTip("The channel of the bar chart, the histograms and the outliers.")
        self.channel.activated.connect(self.guarded(lambda: self._show_channel(True)))
        self.outlier_button = self.button(
            "Outliers",
            self._flag_outliers,
            "Add a layer of the pixels that stand out from their region.",
        )
        self.add_row("Channel", button_row(self.channel, self.outlier_button))
        self.table = self.add_tab("Table", TableView("regions"))
        self.bars = self.add_tab("Bars", Plot("Region", "Mean ± sd", "region means"))
        self.histogram = self.add_tab("Histogram", Plot("", "Share of the region", "histograms"))
        self.scope = narrow(QComboBox())
        self.scope.setToolTip("The pixels over which the channels are correlated.")
        self.scope.activated.connect(self.guarded(self._correlate))
        self.heat_map = Plot(name="correlation")
        self.add_tab("Pearson r", column(self.scope, self.heat_map))
        self.only_markers = QCheckBox("Only markers")
        self.only_markers.setChecked(True)
        self.only_markers.setToolTip(
            "Hide the channels whose AUC is below the limit under Advanced."
        )
        self.only_markers.toggled.connect(self.guarded(self._list_markers))
        self.markers = TableView("markers")
        self.markers.setToolTip("Click a row to see its image.")
        self.add_tab("Markers", column(self.only_markers, self.markers))
        for table in (self.table, self.markers):
            table.row_picked.connect(self._row_picked)
        self.correlator = self.new_runner()
        self.labels.layer_changed.connect(self.delayed(self._show_kept_tables, 0))

    def input_changed(self) -> None:
        # Another image's numbers would pass for this one's.
        self._offer_results(self.result is not None and self.result.image_layer is self.input.layer)
        self._show_kept_tables()

    def show_out_of_date(self, out_of_date: bool) -> None:
        for table in (self.table, self.markers):
            table.show_out_of_date(out_of_date)

    def suits(self, cube: cc.Cube) -> bool:
        """Pass over the images that were kept in the Spectra dock."""
        return cube.history[-1].operation != "preprocess.window_images"

    def job(self) -> Callable[[], Any]:
        cube, labels = self.cube, self.regions(self.labels)
        if labels is None:
            raise ChemcubeError(
                "There are no regions. Segment the image, or press + and paint some."
            )
        options, marker_options = self.form.values(), self.marker_form.values()
        marker_options["min_pixels"] = options["min_pixels"]
        image, layer, state = self.input.layer, self.labels.layer, state_of(self.labels.layer)

        def measure() -> _Measured:
            stats = cc.measure.region_stats(cube, labels, **options)
            classes = pixel_labels(cube, labels)
            comparable = classes.min() < classes.max()
            markers = (
                cc.measure.markers(cube, labels, **marker_options) if comparable else pd.DataFrame()
            )
            return _Measured(cube, labels, stats, markers, image, layer, state)

        return measure

    def show_result(self, result: _Measured) -> None:
        tables = {_STATISTICS: result.stats, _MARKERS: result.markers}
        keep_tables(result.layer, {k: v for k, v in tables.items() if not v.empty}, result.state)
        self._offer_results(True)
        self.table.set_frame(_names_first(result.stats), self._colour)
        self._list_markers()
        names = list(result.stats["channel"].drop_duplicates())
        chosen = self.channel.currentText()
        self.channel.clear()
        self.channel.addItems(names if len(names) <= _MOST_LISTED else result.correlated)
        self.channel.setCurrentText(chosen if chosen in names else result.correlated[0])
        present = result.stats["label"].unique()
        self.scope.clear()
        self.scope.addItem("in all regions" if present.any() else "in all pixels", None)
        for label in present:
            self.scope.addItem(f"in {self._region_name(label)}", int(label))
        self._show_channel()
        self._correlate()
        channels = names[0] if len(names) == 1 else f"{len(names):,} channels"
        count = int(np.count_nonzero(present))
        self.say(f"Measured {channels} in {count:,} region{'s' * (count != 1)}.")

    def _show_kept_tables(self) -> None:
        """Show what was measured in the chosen regions earlier, perhaps before they were saved."""
        layer = self.labels.layer
        tables = {} if layer is None else layer.metadata.get(TABLES, {})
        shown = self.result is not None and self.result.stats is tables.get(_STATISTICS)
        if _STATISTICS not in tables or shown or self.input.layer is None or self.runner.busy:
            return
        stats, cube = tables[_STATISTICS], self.cube
        same_channels = set(stats["channel"]) <= set(channel_table.labels(cube.channels))
        if stats.attrs["history"][:-1] == cube.history and same_channels:
            markers, state = tables.get(_MARKERS, pd.DataFrame()), layer.metadata[MEASURED_IN]
            image = self.source = self.input.layer
            labels = labels_of(layer, image)
            self.result = _Measured(cube, labels, stats, markers, image, layer, state)
            self.show_result(self.result)
            self.depend_on({layer: state})

    def _start_with_likely_regions(self) -> None:
        """Choose the selected layer, or else a result rather than scribbles or standards."""
        active = self.viewer.layers.selection.active
        self.labels.layer = active if active in self.labels.listed else self.labels.fallback

    def _offer_results(self, offered: bool) -> None:
        self.show_row(self.channel, offered)
        self.tabs.setVisible(offered)

    def _latest(self) -> _Measured:
        if self.result is None:
            raise ChemcubeError("Press Measure first.")
        return self.result

    def _region_name(self, label: int) -> str:
        names = getattr(self._latest().labels, "names", {})
        return names.get(label, f"class {label}" if label else "unlabelled")

    def _colour(self, label: int) -> str:
        return getattr(self._latest().labels, "colour_of", class_colour)(label) if label else MUTED

    def _list_markers(self) -> None:
        markers = pd.DataFrame() if self.result is None else self.result.markers
        if self.only_markers.isChecked() and not markers.empty and markers["marker"].any():
            markers = markers[markers["marker"]].drop(columns="marker")
        self.markers.set_frame(_names_first(markers), self._colour)

    def _row_picked(self, row: dict[str, Any]) -> None:
        if self.channel.findText(row["channel"]) < 0:
            self.channel.addItem(row["channel"])
        self.channel.setCurrentText(row["channel"])
        self.attempt(self._show_channel, True)

    def _show_channel(self, in_viewer: bool = False) -> None:
        measured, name = self._latest(), self.channel.currentText()
        rows = measured.stats[measured.stats["channel"] == name]
        unit = f" ({rows['unit'].iloc[0]})" if "unit" in rows and rows["unit"].notna().any() else ""
        self.bars.reset()
        for position, row in enumerate(rows.head(_MOST_BARS).itertuples()):
            self.bars.bars([position], [row.mean], self._colour(row.label), errors=[row.std])
        self.bars.series = {name: rows[["label", "mean", "std", "sem"]]}
        names = getattr(measured.labels, "names", {})
        self.bars.name_ticks(
            "bottom", [names.get(label, str(label)) for label in rows["label"][:_MOST_BARS]]
        )
        self.bars.set_titles("Region", f"Mean ± sd{unit}", name)

        def show(image: np.ndarray) -> None:
            self._draw_histograms(image, rows["label"], name + unit)
            if in_viewer and measured.image_layer in self.viewer.layers:
                data = image_data(image, measured.cube.grid, name)
                self.show_scratch("channel", data, measured.image_layer)

        self.preview(lambda: measured.cube.image(name), show)

    def _draw_histograms(self, image: np.ndarray, present: pd.Series, title: str) -> None:
        measured = self._latest()
        values, classes = (
            measured.cube.at_pixels(image),
            pixel_labels(measured.cube, measured.labels),
        )
        known = np.isfinite(values)
        self.histogram.reset()
        self.histogram.set_titles(title, "Share of the region")
        if not known.any():
            return
        low, high = np.percentile(values[known], (0, 99.8))
        edges = np.histogram_bin_edges(values[known], 60, (low, high))
        highest = 0.0
        for label in present[:_MOST_HISTOGRAMS]:
            inside = values[known & (classes == label)]
            shares = np.histogram(inside, edges)[0] / max(len(inside), 1)
            self.histogram.line(
                edges, shares, self._colour(label), self._region_name(label), stepMode="center"
            )
            highest = max(highest, shares.max() if label or not present.any() else 0)
        # Bare slide falls into one bin, which would flatten the regions' curves.
        self.histogram.setYRange(0, highest or 1)

    def _correlate(self) -> None:
        measured, label = self._latest(), self.scope.currentData()
        labels = measured.labels if measured.stats["label"].any() else None

        def correlate() -> pd.DataFrame:
            return cc.measure.correlation(
                measured.cube,
                labels,
                label=None if labels is None else label,
                channels=measured.correlated,
            )

        self.correlator.start(
            correlate, lambda r: self.heat_map.heat_map(r.to_numpy(), list(r.columns))
        )

    def _flag_outliers(self) -> None:
        measured, name = self._latest(), self.channel.currentText()
        options = {"channel": name, "outlier_limit": measured.outlier_limit}

        def show(flags: cc.Segmentation) -> None:
            self.publish(layer_data(flags, f"outliers of {name}"), measured.image_layer)
            high, low = (int((flags.labels == label).sum()) for label in (1, 2))
            self.say(f"{high:,} pixels are high (label 1) and {low:,} are low (label 2).")

        self.start(lambda: cc.measure.outliers(measured.cube, measured.labels, **options), show)


def _names_first(table: pd.DataFrame) -> pd.DataFrame:
    first = [name for name in ("label", "region") if name in table]
    return table[first + [name for name in table if name not in first]]
