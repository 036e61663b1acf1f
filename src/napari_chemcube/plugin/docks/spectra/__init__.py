"""The Spectra dock: look at spectra, and at the image of any window on them."""

from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QCheckBox, QComboBox, QLineEdit

import napari_chemcube as cc
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.palette import class_colour, component_colour
from napari_chemcube.core.regions import class_means, pixel_labels
from napari_chemcube.io.export.csv import spectra_table
from napari_chemcube.plugin import pairing
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.dock.clicks import Clicks
from napari_chemcube.plugin.docks.spectra.peak_table import PeakTable
from napari_chemcube.plugin.docks.spectra.window_picker import WindowPicker
from napari_chemcube.plugin.figures import Source, show_source
from napari_chemcube.plugin.from_layers import in_micrometres, row_at, shown_channel
from napari_chemcube.plugin.measurements import EditWatcher, state_of
from napari_chemcube.plugin.scales import SCALES, scaled
from napari_chemcube.plugin.stack import sampled_spectra
from napari_chemcube.plugin.to_layers import VALUE, additive, image_data
from napari_chemcube.plugin.widgets.choosers import region_layers
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.landscape import Landscape
from napari_chemcube.plugin.widgets.plot import MUTED
from napari_chemcube.plugin.widgets.spectra_plot import SpectraPlot
from napari_chemcube.preprocess.spectral.windows import window_image, window_name

_CLICKED, _UNDER_CURSOR = "#e0409b", "#14b0b0"
_MOST_REGIONS = 12

Curve = tuple[str, np.ndarray, str]
"""Name, values and colour."""


class SpectraDock(Dock):
    """Plots the mean, pixel and region spectra, and shows a draggable window's image at once."""

    run_text = None
    hint = "Click a pixel to see its spectrum. Click a peak to see its image, then drag the window."
    previews_stay = True

    def build(self) -> None:
        self.curves: dict[str, list[Curve]] = {}
        self._channels: Any = None
        self._plotted_layer: Any = None
        self._overlay: list[Any] = []
        self._averaged = ""
        self._edits = EditWatcher(self.delayed(self._region_edited))
        self._slider_column: int | None = None
        self._means: dict[str, np.ndarray] = {}
        self._clicked_at: Any = None
        self.find = self.add_row(
            "Find ion",
            QLineEdit(),
            "An m/z, a formula or a name. Enter again shows the next match.",
        )
        self.find.setPlaceholderText("798.541, C42H82NO8P +K, PC 34:1")
        self._matches: tuple[str, list[tuple[str, float]]] = ("", [])
        self.find.returnPressed.connect(self.guarded(self._find))
        self.scale = self.add_row(
            "Scale", narrow(QComboBox()), "Divide each spectrum by its total or root mean square."
        )
        self.scale.addItems(SCALES)
        self.scale.currentTextChanged.connect(self.guarded(self._rescale))
        self.region = self.add_chooser(
            "Mean of",
            region_layers,
            "Also plot the mean of each label or drawn shape.",
            "the whole image",
        )
        self._average_soon = self.delayed(self._average_regions)
        self.region.layer_changed.connect(self._region_changed)
        self.hover = self.add_row(
            "Follow cursor", QCheckBox(), "Plot the spectrum under the cursor."
        )
        self.hover.setChecked(True)
        self.spectra = self.add_wide("Spectra", SpectraPlot())
        self.peaks = self.add_tab("Peaks", PeakTable())
        self.peaks.peak_picked.connect(self._peak_picked)
        self.landscape = self.add_tab("Landscape", Landscape())
        self.picker = self.add_row("Window", WindowPicker(self.spectra))
        self.picker.moved.connect(self.guarded(self._show_window))
        self.landscape.channel_clicked.connect(self.picker.go_to)
        self.keep_button = self.button(
            "Keep", lambda: self._keep(False), "Keep the window's image as a layer."
        )
        self.overlay_button = self.button(
            "Overlay",
            lambda: self._keep(True),
            "Add the window's image to a colour overlay of several windows.",
        )
        self.total_button = self.button("Total", self._show_total, "Show the sum of all channels.")
        save = self.button("Save…", self._save, "Save the plotted spectra as CSV.")
        self.add_row(None, button_row(self.keep_button, self.overlay_button, self.total_button))
        self.add_row(None, button_row(save, self.export_button))
        self._pixel_runners = {"clicked": self.new_runner(), "cursor": self.new_runner()}
        self._region_runner = self.new_runner()
        self._region_runner.warned.connect(self.runner.warned)
        self.viewer.mouse_move_callbacks.append(self._mouse_moved)
        self.listen(Clicks(self), self.show_pixel)
        self.listen(self.viewer.dims.events.point, self._slider_moved)

    def suits(self, cube: cc.Cube) -> bool:
        return cube.n_channels > 1

    def closing(self) -> None:
        self.viewer.mouse_move_callbacks.remove(self._mouse_moved)
        self._edits.watch([])

    def input_changed(self) -> None:
        for runner in (self.runner, self._region_runner, *self._pixel_runners.values()):
            runner.drop()
        self.curves, self._channels, self._overlay = {}, None, []
        self._means, self._clicked_at, self._matches = {}, None, ("", [])
        self._plotted_layer = self.input.layer
        self.spectra.clear()
        self.picker.forget()
        self.peaks.set_frame(pd.DataFrame())
        self._offer_landscape(False)
        if self.input.layer is None:
            return
        cube = self.cube
        self._channels = cube.channels
        self._slider_column = shown_channel(self.input.layer, self.viewer)
        self._offer_landscape({"excitation", "emission"} <= set(self._channels))
        self.show_row(self.find, "mz" in self._channels)
        self.picker.least_ppm = cube.metadata.get("bin_ppm", 0)
        self._average()

    @property
    def scaled(self) -> cc.Cube:
        """The image on the chosen scale."""
        return scaled(self.cube, self.scale.currentText())

    def _rescale(self) -> None:
        if self._ready:
            for runner in (self.runner, self._region_runner, *self._pixel_runners.values()):
                runner.drop()
            self.curves = {}
            self._average()
            self._show_window()
            if self._clicked_at is not None:
                self.show_pixel(self._clicked_at)

    def _find(self) -> None:
        from napari_chemcube.measure.annotation.finding import find_ions

        text = self.find.text().strip()
        if not (self._ready and text and self.picker.picked):
            return
        earlier, left = self._matches
        if text != earlier or not left:
            left = find_ions(text, self._channels, self.cube.metadata.get("polarity"))
        (label, mz), self._matches = left[0], (text, left[1:])
        self.picker.go_to_mass(mz)
        self.say(f"{label}." + f" Enter shows {len(left) - 1} more." * (len(left) > 1))

    def _average(self) -> None:
        cube, scale = self.scaled, self.scale.currentText()

        def show(mean: np.ndarray) -> None:
            self._means[scale] = mean
            self._show_mean(mean)

        def average() -> np.ndarray:
            # A large file takes seconds, and a few of its spectra already show the peaks.
            progress.preview(lambda: np.nan_to_num(sampled_spectra(cube)).mean(axis=0))
            return cube.mean_spectrum()

        if scale in self._means:
            show(self._means[scale])
        else:
            self.start(average, show)
        self._average_soon()

    def _finish_mean(self) -> None:
        """Go on with the mean if other work has interrupted it."""
        if self._ready and self.scale.currentText() not in self._means:
            self._average()

    def show_preview(self, value: np.ndarray) -> None:
        self._show_mean(value, "mean of a few pixels")

    def show_pixel(self, position: Any, slot: str = "clicked") -> None:
        """Plot the spectrum at a world position; off the image, remove it."""
        if not self._ready:
            return
        cube, row = self.scaled, row_at(position, self.input.layer)
        self._clicked_at = position if slot == "clicked" else self._clicked_at
        if row is None:
            self._pixel_runners[slot].drop()
            if slot in self.curves:
                self._set_curves(slot, [])
            return
        where = ", ".join(
            f"{axis} {at}" for axis, at in zip("xyz", cube.coords[row][::-1], strict=False)
        )
        name, colour = (
            (where, _CLICKED) if slot == "clicked" else (f"cursor: {where}", _UNDER_CURSOR)
        )
        self._pixel_runners[slot].start(
            lambda: cube.table.read(slice(row, row + 1))[0],
            lambda spectrum: self.attempt(self._set_curves, slot, [(name, spectrum, colour)]),
            interrupt=False,
        )

    @property
    def _ready(self) -> bool:
        """Whether the plot belongs to the chosen layer, which it follows a moment later."""
        layer = self.input.layer
        return (
            self._channels is not None
            and layer is self._plotted_layer
            and layer in self.viewer.layers
        )

    def _offer_landscape(self, offered: bool) -> None:
        self.tabs.setTabVisible(1, offered)
        self.tabs.tabBar().setVisible(offered)
        self.tabs.setCurrentIndex(int(offered))

    def _peak_picked(self, column: int) -> None:
        if self._ready:
            self.picker.go_to(column)

    def _show_mean(self, mean: np.ndarray, name: str = "mean") -> None:
        self._set_curves("mean", [(name, mean, MUTED)])
        self.picker.reference = mean
        self.peaks.show_peaks(self._channels, self.spectra.panels, mean, self.picker.least_ppm)
        if self.picker.picked is None:
            self.picker.go_to(self._slider_column or 0, notify=False)
        self.say(self.hint)

    def _set_curves(self, slot: str, curves: list[Curve]) -> None:
        self.curves.pop(slot, None)
        if curves:
            self.curves[slot] = curves
        plotted = self._plotted()
        if not plotted:
            self.spectra.clear()
            return
        names, spectra, colours = zip(*plotted, strict=True)
        self.spectra.set_spectra(self._channels, spectra, colours, names)
        if self.tabs.isTabVisible(1):
            self.landscape.set_spectrum(self._channels, spectra[-1], names[-1])

    def _plotted(self) -> list[Curve]:
        return [
            curve
            for slot in ("mean", "regions", "clicked", "cursor")
            for curve in self.curves.get(slot, [])
        ]

    def _mouse_moved(self, viewer: Any, event: Any) -> None:
        if self.hover.isChecked() and self.spectra.isVisible():
            self.attempt(self.show_pixel, in_micrometres(event.position, viewer), "cursor")

    def _slider_moved(self) -> None:
        if not self._ready or self.picker.picked is None:
            return
        column = shown_channel(self.input.layer, self.viewer)
        if column is not None and column != self._slider_column:
            self._slider_column = column
            self.set_scratch_visible(None, False)
            self.picker.go_to(column, notify=False)

    def _region_changed(self) -> None:
        self._edits.watch(filter(None, [self.region.layer]))
        self._average_soon()

    def _region_edited(self) -> None:
        if self.region.layer is not None and state_of(self.region.layer) != self._averaged:
            self._average_regions()

    def _average_regions(self) -> None:
        self._region_runner.drop()
        if not self._ready:
            return
        cube, labels = self.scaled, self.regions(self.region)
        if labels is None:
            self._set_curves("regions", [])
            return
        self._averaged = state_of(self.region.layer)

        def average() -> list[Curve]:
            classes = pixel_labels(cube, labels)
            present = np.unique(classes[classes > 0])
            if len(present) > _MOST_REGIONS:
                progress.warn(f"Only the first {_MOST_REGIONS} of {len(present)} are plotted.")
                present = present[:_MOST_REGIONS]
            rows = np.flatnonzero(np.isin(classes, present))
            if len(rows) == 0:
                return []
            means = class_means(
                cube.subset(rows=rows).table,
                np.searchsorted(present, classes[rows]) + 1,
                len(present),
            )
            names = getattr(labels, "names", {})
            colour_of = getattr(labels, "colour_of", class_colour)
            return [
                (names.get(n, f"class {n}"), mean, colour_of(n))
                for n, mean in zip(present, means, strict=True)
            ]

        self._region_runner.start(
            average, lambda curves: self.attempt(self._set_curves, "regions", curves)
        )

    def _show_window(self) -> None:
        cube, window = self.scaled, self.picker.picked
        if window is not None:
            name = self._with_scale(window_name(self._channels, window))
            source = Source.of_window(cube, window)
            others = self._other_sections() if not isinstance(window, str) else {}

            def show(images: list[np.ndarray]) -> None:
                for (layer, other), image in zip(others.items(), images[1:], strict=True):
                    self.show_scratch(
                        f"window {id(layer)}", image_data(image, other.grid, name), layer
                    )
                self._show_image(images[0], name, source)

            cubes = [cube, *others.values()]
            self.preview(lambda: [window_image(it, window) for it in cubes], show, interrupt=False)

    def _other_sections(self) -> dict[Any, cc.Cube]:
        """Give the other images on screen that have the same axis, so that all show one window."""
        found: dict[Any, cc.Cube] = {}
        axis = channel_table.axis_of(self._channels)
        for layer in self.input.listed:
            cube = layer.metadata.get(VALUE)
            known = any(pairing.belongs(layer, it) for it in (self.input.layer, *found))
            alike = isinstance(cube, cc.Cube) and channel_table.axis_of(cube.channels) == axis
            if layer.visible and alike and not known and "block" not in cube.channels:
                found[layer] = scaled(cube, self.scale.currentText())
        return found

    def _show_image(self, image: np.ndarray, name: str, source: Source) -> None:
        layer = self.show_scratch("window", image_data(image, source.value.grid, name))
        show_source(self.viewer, layer, source)

    def _with_scale(self, name: str) -> str:
        scale = self.scale.currentText()
        return f"{name} {scale}" if SCALES[scale] else name

    def _show_total(self) -> None:
        cube = self.cube

        def show(image: np.ndarray) -> None:
            self._show_image(image, "total of all channels", Source(cube))
            self.say(self.hint)
            self._finish_mean()

        self.start(cube.image, show)

    def _keep(self, overlay: bool) -> None:
        cube, window = self.scaled, self.picker.picked
        if window is None:
            raise ChemcubeError("There is no window yet. Click a peak first.")

        name = self._with_scale(window_name(self._channels, window))

        def work() -> tuple[cc.Cube, np.ndarray]:
            kept = cc.preprocess.window_images(cube, windows=[window])
            return kept, kept.image()

        def show(made: tuple[cc.Cube, np.ndarray]) -> None:
            kept, image = made
            self._overlay = [layer for layer in self._overlay if layer in self.viewer.layers]
            look = additive(component_colour(len(self._overlay))) if overlay else {}
            self.drop_scratch()
            (layer,) = self.publish([image_data(image, cube.grid, name, kept, name, **look)])
            if overlay:
                self._overlay.append(layer)
                for other in self.viewer.layers:
                    if hasattr(other, "rgb"):  # any image below would tint the overlay
                        other.visible = other in self._overlay
            self.say(f"Added {name}.")
            self._finish_mean()

        self.start(work, show)

    def _save(self) -> None:
        if not self.curves:
            raise ChemcubeError("There is no spectrum to save yet.")
        names, spectra, _ = zip(*self._plotted(), strict=True)
        self.save(
            spectra_table(self._channels, list(names), np.array(spectra)),
            "spectra",
            {".csv": "CSV"},
        )
