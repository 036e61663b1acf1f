"""The MCR-ALS dock."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtWidgets import QCheckBox, QComboBox

import napari_chemcube as cc
from napari_chemcube.core import progress
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.dock.more_images import MoreImages, as_list, one_or_list
from napari_chemcube.plugin.docks.mcr_als.bands import BandsPage
from napari_chemcube.plugin.docks.mcr_als.constraints import ConstraintEditor
from napari_chemcube.plugin.docks.mcr_als.results import Resolved, overlap
from napari_chemcube.plugin.docks.mcr_als.start import StartRows
from napari_chemcube.plugin.to_layers import PART, VALUE
from napari_chemcube.plugin.viewer import hide_backdrop
from napari_chemcube.plugin.widgets.component_plots import ProfilePlots, ScreePlot, colours_of
from napari_chemcube.plugin.widgets.entry_table import EntryTable
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.form import Form, row_label
from napari_chemcube.plugin.widgets.frame import column
from napari_chemcube.plugin.widgets.matching import MatchPage
from napari_chemcube.plugin.widgets.plot import Plot
from napari_chemcube.plugin.widgets.spectra_plot import SpectraPlot
from napari_chemcube.unmix.mcr import folding, starts
from napari_chemcube.unmix.multiset import Multiset

_FROM_OTHER_ROWS = ("start", "pixels", "fix_spectra", "trilinear")
FITTED, ENDMEMBERS = "MCR-ALS", "endmembers (purest pixels)"


class McrAlsDock(Dock):
    """Resolves images into maps and spectra. `resolved` is the latest result, as now named."""

    hint = "Check the number of components on the scree plot, then press Run."

    def build(self) -> None:
        self.resolved: Resolved | None = None
        self._layers: list[list[Any]] = []
        self._foldable = False
        self.mask_chooser = self.add_mask()
        self._add_more_images()
        self.model = self.add_row(
            "Unmix by",
            narrow(QComboBox()),
            "MCR-ALS fits the spectra. Endmembers are the spectra of the purest pixels, which is "
            "often closer to the truth where each substance is nearly pure somewhere.",
        )
        self.model.addItems([FITTED, ENDMEMBERS])
        self.starts = StartRows(self)
        self.trilinear = self.add_row(
            "Trilinear",
            QCheckBox(),
            "Give every component one spectral shape at all excitations and in all frames, which "
            "makes the answer unique. To exempt some, untick this and add a constraint instead.",
        )
        self.form = self.add_form(cc.unmix.mcr_als, skip=_FROM_OTHER_ROWS)
        self.endmember_form = self.add_form(cc.unmix.endmembers)
        self._suggested = self.endmember_form.values()["n_components"]
        self.add_save(
            lambda: self.resolved and one_or_list(self.resolved.results),
            "components",
            "Save everything as Zarr, maps as OME-TIFF, or spectra as CSV.",
        )
        self._add_tabs()
        self._survey_soon = self.delayed(self._survey, 100)
        for chooser in (self.mask_chooser, self.more.ticks):
            chooser.layer_changed.connect(self._survey_soon)
        self.as_frames.toggled.connect(self._survey_soon)
        self.starts.kind.currentIndexChanged.connect(self._survey_soon)
        self.model.currentIndexChanged.connect(self.guarded(self._show_rows))

    def input_changed(self) -> None:
        self.starts.pure.refresh()
        self.constraints.set_cube(None if self.input.layer is None else self.cube)
        self._survey()

    def job(self) -> Callable[[], Any]:
        sources, images, unmix = self._sources(), self._images(), self._unmixing()
        mask = one_or_list([self.regions(self.mask_chooser, source) for source in sources])
        self.fit.reset()
        self.tabs.setCurrentWidget(self._fit_page)

        def work() -> Resolved:
            cubes = images()
            results = as_list(unmix(one_or_list(cubes), mask))
            with progress.finishing():
                return Resolved.of(sources, cubes, results)

        return work

    def show_preview(self, interim: Any) -> None:
        self._show_fit(getattr(interim, "history", None))

    def show_result(self, resolved: Resolved) -> None:
        self.resolved, first = resolved, resolved.results[0]
        hide_backdrop(self.viewer, self.more.layers)
        self._layers = [[] for _ in resolved.results]
        for number in reversed(range(len(resolved.results))):
            self._layers[number] = self.publish(resolved.layers(number), resolved.sources[number])
            if any(overlap(resolved.results[number], it) for it in resolved.results[:number]):
                for layer in self._layers[number]:
                    layer.visible = False
        self._show_fit(first.fit_history)
        self._show_components()
        folded = resolved.profiles is not None and len(folding.block_names(first.channels)) < 2
        self.tabs.setCurrentWidget(self.profiles if folded else self._fit_page)
        self.show_wide(self.spectra)
        self._say_fit(first)

    def _say_fit(self, result: cc.Components) -> None:
        caveat = result.details.get("caveat")
        self.say(
            f"Lack of fit {result.lack_of_fit:.4g}%, {result.explained_variance:.4g}% explained; "
            f"{result.stopped}." + (f" {caveat} See Ambiguity." if caveat else "")
        )

    def _unmixing(self) -> Callable[[Any, Any], Any]:
        """Read the controls of the chosen method, and give what applies it to cubes and masks."""
        if self.model.currentText() == ENDMEMBERS:
            values = self.endmember_form.values()
            return lambda cubes, mask: cc.unmix.endmembers(cubes, mask=mask, **values)
        start = self.starts.arguments()
        options = {
            **self.form.values(),
            "trilinear": self.trilinear.isChecked(),
            "constraints": list(self.constraints.constraints),
        }
        return lambda cubes, mask: cc.unmix.mcr_als(cubes, mask=mask, **options, **start())

    def _show_rows(self) -> None:
        fitted = self.model.currentText() == FITTED
        self.starts.set_visible(fitted)
        self.show_row(self.trilinear, fitted and self._foldable)
        self.show_row(self.form, fitted)
        self.show_row(self.endmember_form, not fitted)
        self.tabs.setTabVisible(self.tabs.indexOf(self.constraints), fitted)

    def _find_bands(self) -> None:
        """They take a few seconds, so they are found when their tab is opened."""
        resolved, wanted = self.resolved, self.tabs.currentWidget() is self.bands
        if resolved is None or not wanted or self.bands.bands is not None or self.runner.busy:
            return
        cubes, results, notes = one_or_list(resolved.cubes), resolved.results, self._warnings

        def done(bands: Any) -> None:
            if self.resolved is resolved:
                self.bands.set_bands(as_list(bands)[0], results[0])
            self._warned(notes)
            self._say_fit(results[0])

        self.start(lambda: cc.unmix.ambiguity(cubes, one_or_list(results)), done)

    def _add_more_images(self) -> None:
        self.more = self.add_row(None, MoreImages(self))
        self.as_frames = QCheckBox()
        self.as_frames.setToolTip(
            "The ticked images are later frames of the same field, in the order of ticking. "
            "Each component then gets one map and a bleaching curve."
        )
        self.more.rows.addRow(row_label("Bleaching series"), self.as_frames)
        self.times = Form(cc.unmix.time_series)
        self.more.rows.addRow(self.times)
        self.times.hide()
        self.as_frames.toggled.connect(self.times.setVisible)

    def _add_tabs(self) -> None:
        # The tabs must fit side by side.
        self.tabs.tabBar().setStyleSheet("QTabBar::tab { padding: 3px 2px; }")
        self.scree = ScreePlot("Singular value")
        self.scree.setToolTip("Components stand above the line of the noise. Click to choose.")
        self.scree.clicked.connect(self._scree_clicked)
        self.fit = Plot("Iteration", "Lack of fit (%)", "fit")
        self._fit_page = self.add_tab("Scree, fit", column(self.scree, self.fit))
        self.fit.hide()
        self.constraints = self.add_tab("Constraints", ConstraintEditor(self))
        self.constraints.changed.connect(self._constraints_changed)
        self.spectra = self.add_wide("Components", SpectraPlot())
        self.profiles = self.add_tab("Profiles", ProfilePlots())
        self.tabs.setTabVisible(self.tabs.indexOf(self.profiles), False)
        self.bands = self.add_tab("Ambiguity", BandsPage(self))
        self.tabs.currentChanged.connect(self.delayed(self._find_bands, 0))
        self.names = EntryTable("Type a name, and its layers, plots and files take it.")
        self.names.edited.connect(self.delayed(self._rename, 0))
        self.add_tab("Names", self.names)
        self.matches = self.add_tab("Match", MatchPage(self))

    def _in_series(self) -> bool:
        return self.as_frames.isChecked() and len(self.more.layers) > 1

    def _sources(self) -> list[Any]:
        """List the layers that each get a result."""
        return self.more.layers[:1] if self._in_series() else self.more.layers

    def _images(self) -> Callable[[], list[cc.Cube]]:
        cubes = self.more.cubes
        if not self._in_series():
            return lambda: cubes
        times = self.times.values()
        return lambda: [cc.unmix.time_series(cubes, **times)]

    def _survey(self) -> None:
        """Offer trilinearity where it applies, and draw the scree of what Run would resolve."""
        self.scree.reset()
        self.form.show_assumed({"n_components": None})
        foldable = self.input.layer is not None and (
            self._in_series() or folding.can_fold(self.cube.channels)
        )
        if foldable != self._foldable:
            self._foldable = foldable
            self.trilinear.setChecked(foldable)
        self._show_rows()
        if self.input.layer is not None:
            images = self._images()
            masks = [self.regions(self.mask_chooser, source) for source in self._sources()]
            self.preview(
                lambda: starts.singular_values(Multiset.of(images(), masks)), self._show_scree
            )

    def _show_scree(self, values: np.ndarray) -> None:
        count = starts.suggested_count(values)
        self.scree.set_values(values, count, f"{count} suggested")
        shown = "as many as given" if self.starts.gives_spectra else f"{count}, as suggested"
        self.form.show_assumed({"n_components": shown})
        if self.endmember_form.fields["n_components"].get() == self._suggested:
            self.endmember_form.set_values({"n_components": count})
            self._suggested = count

    def _scree_clicked(self, x: float, y: float) -> None:
        for form in (self.form, self.endmember_form):
            form.set_values({"n_components": max(round(x), 1)})

    def _constraints_changed(self) -> None:
        count = len(self.constraints.constraints)
        title = f"Constraints ({count})" if count else "Constraints"
        self.tabs.setTabText(self.tabs.indexOf(self.constraints), title)
        self.say("Press Run to fit with these constraints.")

    def _show_fit(self, history: np.ndarray | None) -> None:
        if history is not None:
            self.fit.reset()
            self.fit.show()
            style = {"symbol": "o"} if len(history) < 30 else {}
            self.fit.name_ticks(
                "bottom", list(map(str, range(len(history) + 1))) if len(history) < 12 else None
            )
            self.fit.line(np.arange(len(history)) + 1, history, **style)

    def _show_components(self) -> None:
        assert self.resolved is not None
        first, profiles = self.resolved.results[0], self.resolved.profiles
        self.matches.set_result(first)
        self.bands.forget()
        colours = colours_of(len(first.names))
        shown = folding.first_frame(first.channels)
        self.spectra.set_spectra(
            first.channels[shown], first.spectra[:, shown], colours, first.names
        )
        self.tabs.setTabVisible(self.tabs.indexOf(self.profiles), profiles is not None)
        if profiles is not None:
            self.profiles.set_profiles(profiles, first.names)
        numbers = [str(n) for n in range(1, len(first.names) + 1)]
        if profiles is not None and "bleaching" in profiles.tables:
            left = profiles.tables["bleaching"].iloc[-1]
            numbers = [f"{n} ({share:.0%} left)" for n, share in zip(numbers, left, strict=True)]
        self.names.fill(
            ["Component", "Name"], list(zip(numbers, first.names, strict=True)), colours
        )

    def _rename(self) -> None:
        before, names = self.resolved, self.names.entries(1)
        if before is None:
            return

        def done(after: Resolved) -> None:
            if self.resolved is before:
                self.resolved = after
                self._relabel(dict(zip(before.results[0].names, names, strict=True)), after)
                self._show_components()

        self.preview(lambda: before.renamed(names), done)

    def _relabel(self, names: dict[str, str], after: Resolved) -> None:
        for number, (classes, *maps) in enumerate(self._layers):
            classes.metadata = {**classes.metadata, VALUE: after.classes[number]}
            for layer in maps:
                old = layer.metadata[PART]
                layer.metadata.update({VALUE: after.results[number], PART: names.get(old, old)})
                if names.get(old, old) != old:
                    layer.name = f"{after.prefixes[number]} {names[old]}".strip()
