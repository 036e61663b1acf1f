"""The tool that turns lassos in a scatter plot of two channels into regions."""

from typing import Any

import numpy as np
from qtpy.QtWidgets import QCheckBox

import napari_chemcube as cc
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.plugin.docks.channel_tools.maps import MOST_LISTED
from napari_chemcube.plugin.docks.channel_tools.tool import Tool
from napari_chemcube.plugin.widgets.lasso_page import LassoPage


class Scatter(Tool):
    """Keeps one Labels layer in step with the lassos, whichever channels they were drawn on."""

    title = "scatter plot"
    hint = "Drag around points to see them in the image."

    def __init__(self, dock: Any) -> None:
        super().__init__(dock)
        self.layer: Any = None
        self.mask_chooser = self.own(dock.add_mask())
        self.log = self.own(
            dock.add_row("Log axes", QCheckBox(), "Values of zero or less are then not shown.")
        )
        self.page = self.lassos = LassoPage("channel")
        self.lassos.plot.file_name = "scatter plot"
        self._viewed: Any = None
        for signal in (
            self.lassos.axes_changed,
            self.lassos.outlines_changed,
            self.log.toggled,
            self.mask_chooser.layer_changed,
        ):
            signal.connect(dock.delayed(self.refresh, 0))

    def input_changed(self) -> None:
        self.result = self.layer = self._viewed = None
        listed = self.dock.input.layer is not None and self.dock.cube.n_channels <= MOST_LISTED
        names = channel_table.labels(self.dock.cube.channels) if listed else []
        self.lassos.start(names, names)
        self.lassos.plot.reset()

    def refresh(self) -> None:
        dock = self.dock
        if dock.tool is not self or dock.input.layer is None:
            return
        cube, mask = dock.cube, dock.regions(self.mask_chooser)
        if not self.lassos.keys:
            raise ChemcubeError(f"{cube.name} has too many channels to list. Make maps first.")
        axes, outlines = self.lassos.axes, list(self.lassos.outlines)
        selecting = bool(outlines) or self.layer is not None

        def work() -> Any:
            images = cube.masked(mask).images(axes)
            if not selecting:
                return axes, images, None
            return axes, images, cc.segment.select_scatter(cube, outlines=outlines, mask=mask)

        dock.preview(work, lambda found: self._show(*found))

    def _show(self, axes: tuple[str, str], images: np.ndarray, selection: Any) -> None:
        dock, plot, log = self.dock, self.lassos.plot, self.log.isChecked()
        self.result = dock.result = selection
        self.lassos.log = log
        hidden = (images <= 0).any(axis=0) & log
        x, y = (np.where(hidden, np.nan, image).ravel() for image in images)
        plot.reset()
        plot.set_log(log)
        plot.set_points(
            x, y, np.zeros(len(x), int) if selection is None else selection.labels.ravel()
        )
        plot.set_titles(*map(self._title, axes))
        if self._viewed != (axes, log):
            self._viewed = axes, log
            plot.plotItem.enableAutoRange()
        dock.clear_news()
        news = dock.hint if selection is None else self._publish(selection)
        lost = np.count_nonzero(hidden)
        dock.say(news + f" {lost:,} pixels of zero or less are not on log axes." * bool(lost))

    def _publish(self, selection: cc.Segmentation) -> str:
        image = self.dock.input.layer
        self.layer = self.dock.publish_selection(selection, "scatter groups", self.layer, image)
        return f"Selected {np.count_nonzero(selection.labels):,} pixels."

    def _title(self, name: str) -> str:
        channels = self.dock.cube.channels
        unit = channels["unit"][self.lassos.keys.index(name)] if "unit" in channels else None
        return f"{name} ({unit})" if isinstance(unit, str) and unit else name
