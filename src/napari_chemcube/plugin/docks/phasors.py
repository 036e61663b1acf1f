"""The Phasors dock: a calibrated phasor plot, on which lassos become regions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import napari_chemcube as cc
from napari_chemcube.core.channels import has
from napari_chemcube.core.palette import class_colour
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.from_layers import cube_of
from napari_chemcube.plugin.to_layers import VALUE, feature_lifetime, layer_data
from napari_chemcube.plugin.viewer import hide_backdrop
from napari_chemcube.plugin.widgets import choosers
from napari_chemcube.plugin.widgets.lasso_page import LassoPage
from napari_chemcube.plugin.widgets.plot import MUTED, pg
from napari_chemcube.plugin.widgets.table_view import TableView

_MARKED_LIFETIMES = np.array([0.5, 1, 2, 4, 8])  # ns, at 80 MHz
_CELLS_A_UNIT = 160
_CALIBRATIONS = {
    "reference": "Calibrated on the reference.",
    "pulse": "Timed from the pulse, so lifetimes are approximate; a reference makes them exact.",
    "none": "Not calibrated, so the lifetimes mean nothing yet.",
}


class PhasorsDock(Dock):
    """Shows the density of phasors under the half circle of single lifetimes."""

    hint = "Choose a reference of known lifetime if you have one, then Run."

    def build(self) -> None:
        self.selection: cc.Segmentation | None = None
        self._layers: list[Any] = []
        self._labels: Any = None
        self.mask_chooser = self.add_mask()
        self.reference_chooser = self.add_chooser(
            "Reference",
            _references,
            "An image of one known lifetime, or a region of this image that has one.",
            "none",
        )
        self.form = self.add_form(cc.unmix.phasors, skip=["reference"])
        self.form.set_values({"binning": None, "from_pulse": True, "min_counts": 20})
        self.add_save(
            lambda: self.result, "phasors", "Save the phasors as Zarr, or their mean as CSV."
        )
        self.lassos = self.add_tab("Plot", LassoPage("coordinate"))
        self.lassos.across.hide()
        self.lassos.up.hide()
        self.lassos.outlines_changed.connect(self.guarded(self._select))
        self.plot = self.lassos.plot
        self.plot.file_name = "phasors"
        self.plot.set_titles("G", "S")
        self.plot.plotItem.setAspectLocked(True)
        self.table = self.add_tab("Regions", TableView("phasor regions"))

    def suits(self, cube: cc.Cube) -> bool:
        return has(cube.channels, "time")

    def job(self) -> Callable[[], Any]:
        cube, layer = self.cube, self.reference_chooser.layer
        options = {"mask": self.regions(self.mask_chooser), **self.form.values()}
        if layer is None:
            return lambda: cc.unmix.phasors(cube, **options)
        is_region = bool(choosers.region_layers([layer]))
        whole = cube if is_region else cube_of(layer)
        region = self.regions(self.reference_chooser) if is_region else None
        return lambda: cc.unmix.phasors(cube, reference=whole.masked(region), **options)

    def show_result(self, result: Any) -> None:
        hide_backdrop(self.viewer, [self.source, self._labels])
        self._layers = self.publish(layer_data(result))
        feature_lifetime(self.viewer, self._layers)
        self.selection = self._labels = None
        self.lassos.start(["G", "S"], ["G", "S"])
        self.table.set_frame(pd.DataFrame())
        self.form.show_assumed({"binning": result.binning})
        self._draw()
        self.plot.setRange(xRange=(-0.1, 1.12), yRange=(0, 0.6))
        self.say(f"{_CALIBRATIONS[result.calibration]} Drag around phasors to find their pixels.")

    def _select(self) -> None:
        found = self.result
        outlines = [(label, corners) for label, _, _, corners in self.lassos.outlines]

        def done(selection: cc.Segmentation) -> None:
            if found is self.result:
                self._show_selection(selection)

        self.preview(lambda: cc.unmix.select_phasors(found, outlines=outlines), done)

    def _show_selection(self, selection: cc.Segmentation) -> None:
        self.selection = selection
        self._labels = self.publish_selection(selection, "phasor regions", self._labels)
        table = pd.DataFrame(selection.centroids, columns=list(selection.channels["name"]))
        table.insert(0, "pixels", np.bincount(selection.labels.ravel())[1:])
        table.insert(0, "class", table.index + 1)
        self.table.set_frame(table[table["pixels"] > 0].round(3))
        self._draw()

    def _draw(self) -> None:
        found, plot = self.result, self.plot
        plot.reset()
        shown = np.isfinite(found.real)
        edges = np.linspace(-1.2, 1.2, int(2.4 * _CELLS_A_UNIT) + 1)
        density = np.histogram2d(found.imaginary[shown], found.real[shown], (edges, edges))[0]
        shades = np.log(np.where(density > 0, density, np.nan))
        top = np.log(max(density.max(), 2))
        plot.image(shades, (-0.3 * top, top), "viridis", (-1.2, -1.2, 2.4, 2.4))
        angles = np.linspace(0, np.pi, 100)
        plot.line((1 + np.cos(angles)) / 2, np.sin(angles) / 2, MUTED)
        lifetimes = _MARKED_LIFETIMES * 2.0 ** np.round(np.log2(80 / found.frequency))
        across, up = found.position_of(lifetimes)
        plot.points(across, up, MUTED, size=5)
        for lifetime, g, s in zip(lifetimes, across, up, strict=True):
            text = pg.TextItem(f"{lifetime:g} ns", MUTED, anchor=(1 - g, 1))
            text.setPos(g, s)
            plot.draw(text)
        for label, _, _, corners in self.lassos.outlines:
            across, up = np.vstack([corners, corners[:1]]).T
            plot.line(across, up, class_colour(label) if label else MUTED, dashed=not label)


def _references(layers: list[Any]) -> list[tuple[str, Any]]:
    images = [
        (name, layer)
        for name, layer in choosers.cube_layers(layers)
        if isinstance(cube := layer.metadata.get(VALUE), cc.Cube) and has(cube.channels, "time")
    ]
    return [*images, *((f"region: {name}", it) for name, it in choosers.region_layers(layers))]
