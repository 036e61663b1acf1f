"""The Denoise dock: compare the methods on one line, apply one, and repair saturation."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QComboBox

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core import progress
from napari_chemcube.core.clipping import hiding_step
from napari_chemcube.core.cube import Cube, in_memory
from napari_chemcube.core.palette import class_colour, contrast
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.from_layers import cube_of
from napari_chemcube.plugin.to_layers import LayerData, additive, layer_data
from napari_chemcube.plugin.viewer import show_channel
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.form import Form
from napari_chemcube.plugin.widgets.frame import button_row, column
from napari_chemcube.plugin.widgets.plot import ACCENT, MUTED, Plot
from napari_chemcube.plugin.widgets.spectra_plot import SpectraPlot
from napari_chemcube.plugin.widgets.table_view import TableView
from napari_chemcube.preprocess.elemental.before_after import BeforeAfter
from napari_chemcube.preprocess.elemental.denoise_sweep import METHODS, SWEPT, denoise_sweep
from napari_chemcube.preprocess.elemental.identification import Identification
from napari_chemcube.preprocess.elemental.survey import Survey
from napari_chemcube.preprocess.spectral.denoising import denoise
from napari_chemcube.preprocess.spectral.saturation import (
    repair_saturation,
    saturation,
    why_none_shows,
)

_TITLES = dict(
    zip(METHODS, ("PCA", "Savitzky-Golay", "Fourier", "Wavelet", "Whittaker"), strict=True)
)
_BEST = class_colour(2)
_DENOISE, _REPAIR = "remove noise", "repair saturation"
_HINTS = {
    _DENOISE: "Compare finds the best setting for the line. Repair any saturation first.",
    _REPAIR: "Repair adds an image in which only the saturated values are replaced.",
}


@dataclass(frozen=True)
class _Outcome:
    cube: Cube
    layers: list[LayerData]
    compared: BeforeAfter | None
    news: str


class DenoiseDock(Dock):
    """Compare sweeps every method and fills in the best; Denoise applies what is filled in."""

    run_text = "Denoise"
    hint = _HINTS[_DENOISE]

    def build(self) -> None:
        self.sweep: pd.DataFrame | None = None
        self._repaired_layer: Any = None
        self.task = self.add_row("Task", narrow(QComboBox()), "What to remove from the spectra.")
        self.task.addItems(list(_HINTS))
        self.mask_chooser = self.add_mask()
        self.line = narrow(QComboBox())
        self.line.setEditable(True)
        self.line.setToolTip("The line to judge by: an element, or any position on the axis.")
        self.line.activated.connect(self.guarded(self._line_chosen))
        self.compare_button = self.button(
            "Compare", self.compare, "Try every method on this line, and fill in the best."
        )
        self.add_row("Line (nm)", button_row(self.line, self.compare_button))
        self.form = self.add_form(denoise)
        self.form.changed.connect(self.guarded(self._plot_method))
        self.repair_form = self.add_form(repair_saturation)
        self.locate_button = self.add_row(
            None, self.button("Show where", self.locate, "Add a map of the saturated pixels.")
        )
        self.add_save(lambda: self.result, "denoised", "Save the latest image: Zarr or OME-TIFF.")
        self._add_tabs()
        self.task.currentIndexChanged.connect(self.guarded(self._task_changed))
        self._show_controls()

    def suits(self, cube: Cube) -> bool:
        return channel_table.axis_of(cube.channels) != "name"

    def input_changed(self) -> None:
        self.sweep = None
        self.line.clear()
        self.spectra.clear()
        self.table.set_frame(pd.DataFrame())
        for plot in (self.gain, self.shape, self.overview, *self.maps):
            plot.reset()
        if self.input.layer is not None and self.suits(cube := self.cube):
            self.preview(lambda: Identification.of(Survey.of(cube)).best_lines(), self._offer)

    def compare(self) -> None:
        """Sweep all methods, fill in the best, and show what it would do."""
        cube, mask, line = self.cube, self.regions(self.mask_chooser), self._line()
        limits = self.sweep_form.values()

        def work() -> Any:
            sweep = denoise_sweep(cube, line=line, mask=mask, **limits)
            best = sweep[sweep["best"]].iloc[0]
            after = denoise(cube, mask=mask, **best["options"])
            return sweep, _compared(cube.masked(mask), after, best["line"], limits["offset"])

        self.start(work, lambda done: self._show_sweep(*done))

    def locate(self) -> None:
        """Add a map of how many values are saturated in each pixel."""
        cube, mask = self.cube, self.regions(self.mask_chooser)
        limit = self.repair_form.values()["limit"]
        self.start(lambda: saturation(cube, limit=limit, mask=mask), self._show_saturation)

    def job(self) -> Callable[[], Any]:
        cube, mask, line = self.cube, self.regions(self.mask_chooser), self._line()
        if self._repairing:
            settings = self.repair_form.values()
            return lambda: _repaired(cube, mask, settings)
        options, offset = self.form.values(), self.sweep_form.values()["offset"]

        def work() -> _Outcome:
            after = denoise(cube, mask=mask, **options)
            after = after if options["method"] == "pca" else in_memory(after)
            compared = _compared(cube.masked(mask), after, line, offset)
            return _Outcome(after, layer_data(after), compared, f"Added {after.name}.")

        return work

    def show_result(self, result: _Outcome) -> None:
        self.result = result.cube
        added = self.publish(result.layers)
        self._repaired_layer = added[-1] if added and self._repairing else None
        if result.compared is not None:
            self._show_compared(result.compared)
            self.tabs.setCurrentWidget(self.maps_page)
            self._show_line(result.compared, added[-1] if added else self.source)
        self.say(result.news)

    def _add_tabs(self) -> None:
        self.gain, self.shape = (
            Plot("", "SNR gain", "SNR gain"),
            Plot("Setting", "Shape (%)", "shape"),
        )
        self.gain.legend.setOffset((10, 2))
        self.shape.legend.hide()
        self.sweep_page = self.add_tab("Sweep", column(self.gain, self.shape))
        self.overview = Plot("Change of line shape (%)", "SNR gain", "sweep")
        self.add_tab("Methods", self.overview)
        self.spectra = self.add_wide("Denoised", SpectraPlot(name="before and after"))
        self.maps = Plot(name="before"), Plot(name="after")
        self.maps_page = self.add_tab("Maps", column(*self.maps))
        self.table = TableView("denoising sweep")
        self.table.row_picked.connect(self._setting_picked)
        self.sweep_form = Form(denoise_sweep, skip=("line", "methods", "seed"))
        self.add_tab("Table", column(self.sweep_form, self.table))

    @property
    def _repairing(self) -> bool:
        return self.task.currentText() == _REPAIR

    def _task_changed(self) -> None:
        self._show_controls()
        self.hint = _HINTS[self.task.currentText()]
        self.say(self.hint)
        # What was just repaired is what should be denoised.
        if self._repaired_layer in list(self.viewer.layers) and not self._repairing:
            self.input.layer, self._repaired_layer = self._repaired_layer, None

    def _show_controls(self) -> None:
        repairing = self._repairing
        for widget in (self.line, self.form):
            self.show_row(widget, not repairing)
        for widget in (self.repair_form, self.locate_button):
            self.show_row(widget, repairing)
        for index in range(self.tabs.count()):
            if self.tabs.widget(index) is not self.maps_page:
                self.tabs.setTabVisible(index, not repairing)
        self.run_button.setText("Repair" if repairing else "Denoise")

    def _line(self) -> str | None:
        return self.line.currentText().strip() or None

    def _offer(self, lines: list[str]) -> None:
        typed = self.line.currentText()
        self.line.addItems(lines[::-1])
        if typed:
            self.line.setEditText(typed)
        self._line_chosen()

    def _line_chosen(self) -> None:
        place = re.search(r"\d+\.?\d*$", self._line() or "")
        if place and self.in_front:
            self.show_channel_of_input(float(place[0]))

    def _show_line(self, compared: BeforeAfter, layer: Any) -> None:
        """Move the slider to the top of the line that was judged."""
        if layer in self.viewer.layers:
            columns = np.arange(compared.columns.min(), compared.columns.max() + 1)
            top = np.nan_to_num(compared.spectra[1])[columns].argmax()
            show_channel(self.viewer, layer, int(columns[top]))

    def _show_sweep(self, sweep: pd.DataFrame, compared: BeforeAfter) -> None:
        self.sweep, best = sweep, sweep[sweep["best"]].iloc[0]
        shown = sweep[["method", "value", "snr_gain", "shape_change", "options"]]
        self.table.set_frame(shown.sort_values("snr_gain", ascending=False))
        self.overview.reset()
        for number, (method, rows) in enumerate(sweep.groupby("method", sort=False), 1):
            self.overview.points(
                rows["shape_change"], rows["snr_gain"], class_colour(number), _TITLES[method], 7
            )
        self.overview.marker(self.sweep_form.values()["max_shape_change"], MUTED)
        self.form.set_values(best["options"])
        self._show_compared(compared)
        self._show_line(compared, self.source)
        self.tabs.setCurrentWidget(self.sweep_page)
        self.say(
            f"Best for {best['line']}: {_TITLES[best['method']]}, {best['snr_gain']:.1f} times the "
            f"SNR with {best['shape_change']:.1f}% change of shape. Denoise applies it."
        )

    def _setting_picked(self, row: dict[str, Any]) -> None:
        self.form.set_values(row["options"])

    def _plot_method(self) -> None:
        """Plot the chosen method's sweep: a curve for each value of its second option."""
        if self.sweep is None:
            return
        method = self.form.fields["method"].get()
        rows, swept = self.sweep[self.sweep["method"] == method], SWEPT[method]
        variants = [
            ", ".join(f"{k} {v}" for k, v in options.items() if k not in ("method", swept))
            for options in rows["options"]
        ]
        best, x_title = rows[rows["best_of_method"]], swept.removeprefix("n_").capitalize()
        for plot, measure in ((self.gain, "snr_gain"), (self.shape, "shape_change")):
            plot.reset()
            plot.plotItem.setLogMode(x=method == "whittaker")
            curves = rows.groupby(np.array(variants), sort=False)
            for colour, (name, curve) in zip((ACCENT, class_colour(3)), curves, strict=False):
                plot.line(curve["value"], curve[measure], colour, str(name), symbol="o")
            plot.points(best["value"], best[measure], _BEST, size=11)
        self.shape.set_titles(x_title, "Shape (%)")

    def _show_compared(self, compared: BeforeAfter) -> None:
        cube, names = cube_of(self.source), ("before", "after")
        self.spectra.set_spectra(cube.channels, compared.spectra, (MUTED, ACCENT), names)
        if len(self.spectra.panels) == 1:
            x = self.spectra.panels[0].x[compared.columns]
            self.spectra.plots[0].plotItem.setXRange(x.min(), x.max(), padding=0.5)
        height, width = cube.grid.spacing[-2:]
        levels = contrast(np.stack(compared.maps))
        for plot, image, when in zip(self.maps, compared.maps, names, strict=True):
            plane = image if image.ndim == 2 else image[len(image) // 2]
            plot.picture(plane, height / width, levels=levels)
            plot.set_titles(title=f"{compared.title} {when}")

    def _show_saturation(self, counts: Cube) -> None:
        self.repair_form.show_assumed({"limit": counts.metadata["limit"]})
        if counts.metadata["by_channel"].any():
            ((image, look, kind),) = layer_data(counts)
            glow = {**additive("#ff3030"), "contrast_limits": (0, 1)}
            self.publish([(image, {**look, **glow}, kind)])
        self.say(_describe(counts, cube_of(self.source)))


def _compared(before: Cube, after: Cube, line: str | None, offset: float | None) -> BeforeAfter:
    survey = Survey.of(before)
    if line is None:
        return BeforeAfter.at_channel(before, after, int(np.nan_to_num(survey.spread).argmax()))
    return BeforeAfter.at_line(before, after, Identification.of(survey, offset), line)


def _repaired(cube: Cube, mask: Any, options: dict[str, Any]) -> _Outcome:
    with progress.recorded_warnings():
        counts = saturation(cube, limit=options["limit"], mask=mask)
    by_channel, news = counts.metadata["by_channel"], _describe(counts, cube)
    if not by_channel.any():
        return _Outcome(cube, [], None, news)
    after = in_memory(repair_saturation(cube, mask=mask, **options))
    compared = BeforeAfter.at_channel(cube.masked(mask), after, int(by_channel.argmax()))
    return _Outcome(after, layer_data(after), compared, f"{news} They were repaired.")


def _describe(counts: Cube, cube: Cube) -> str:
    by_channel = counts.metadata["by_channel"]
    if not by_channel.any():
        return why_none_shows(cube) if hiding_step(cube) else "Nothing is saturated."
    worst = channel_table.labels(cube.channels, [int(by_channel.argmax())])[0]
    return (
        f"{by_channel.sum():,} values in {np.count_nonzero(counts.spectra):,} pixels reach "
        f"{counts.metadata['limit']:,.6g}, most at {worst}."
    )
