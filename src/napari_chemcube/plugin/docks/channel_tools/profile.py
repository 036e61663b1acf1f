"""The tool that plots channels along a drawn line."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QCheckBox, QToolButton

import napari_chemcube as cc
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.palette import class_colour
from napari_chemcube.plugin.docks.channel_tools.tool import Tool
from napari_chemcube.plugin.from_layers import pixels_of, shown_channel, world_matrix
from napari_chemcube.plugin.measurements import EditWatcher, keep_tables, state_of
from napari_chemcube.plugin.to_layers import VALUE, placement
from napari_chemcube.plugin.widgets.choosers import shape_layers
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.plot import Plot

_MOST_CURVES = 10


class Profile(Tool):
    """Follows the selected line or path of a Shapes layer, or else its latest."""

    title, run_text = "profile along a line", "Measure"
    hint = "Press + and draw a line or path on the image."

    def __init__(self, dock: Any) -> None:
        super().__init__(dock)
        self.lines = dock.chooser(shape_layers)
        self.lines.setToolTip("A Shapes layer. Its selected line or path counts, or its latest.")
        self.draw_button = QToolButton()
        self.draw_button.setText("+")
        self.draw_button.setToolTip("Add an empty Shapes layer on the image, to draw a line on.")
        self.draw_button.clicked.connect(dock.guarded(self._new_layer))
        self.own(dock.add_row("Line", button_row(self.lines, self.draw_button)))
        self.form = self.own(dock.add_form(cc.measure.line_profile, skip=("path",)))
        self.scaled = self.own(
            dock.add_row("Same height", QCheckBox(), "Plot each channel as % of its highest value.")
        )
        self.page = self.plot = Plot("Distance (µm)", "", "profile")
        self._soon = dock.delayed(self.refresh)
        self._measured: Any = None
        self.edits = EditWatcher(self._soon)
        self.lines.layer_changed.connect(self._soon)
        self.form.changed.connect(self._soon)
        self.scaled.toggled.connect(dock.guarded(self._draw))

    def input_changed(self) -> None:
        self.result = self._measured = None
        self.plot.reset()
        self.picked()

    def picked(self) -> None:
        """Until there is a profile, take the channel on screen."""
        dock = self.dock
        if self.result is None and dock.input.layer is not None:
            own = [it for it in dock.viewer.layers if it.metadata.get(VALUE) is dock.cube]
            layer = next((it for it in reversed(own) if it.visible), dock.input.layer)
            column = shown_channel(layer, dock.viewer) or 0
            names = channel_table.labels(dock.cube.channels, [column])
            self.form.set_values({"channels": names}, notify=False)

    def refresh(self) -> None:
        dock, layer = self.dock, self.lines.layer
        self.edits.watch([] if layer is None else [layer])
        if dock.tool is not self or dock.input.layer is None or (line := self._line()) is None:
            return
        # Keeping the table on the layer counts as an edit of it, which must not measure again.
        state = (layer, state_of(layer), line.tobytes(), self.form.values())
        if self._measured != state:
            self._measured = state
            dock.run()

    def job(self) -> Callable[[], Any]:
        cube, options, layer = self.dock.cube, self.form.values(), self.lines.layer
        if (line := self._line()) is None:
            raise ChemcubeError("There is no line. Press + and draw one on the image.")
        to_world, state = world_matrix(layer, layer.ndim), state_of(layer)
        path = pixels_of(line @ to_world[:-1, :-1].T + to_world[:-1, -1], self.dock.input.layer)
        corners = path.round(3).tolist()
        return lambda: (cc.measure.line_profile(cube, corners, **options), layer, state)

    def show_result(self, value: Any) -> None:
        self.result, layer, state = value
        keep_tables(layer, {"profile": self.result}, state)
        self._draw()
        count, unit = self.result["channel"].nunique(), self._length_unit()
        more = f" The first {_MOST_CURVES} of {count} are plotted." * (count > _MOST_CURVES)
        across = self.result["samples"].max()
        wide = f", with up to {across} samples across" * bool(across > 1)
        self.dock.say(f"{self.result.iloc[:, 1].max():,.5g} {unit} long{wide}.{more}")

    def _line(self) -> np.ndarray | None:
        if (layer := self.lines.layer) is None:
            return None
        lines = [n for n, kind in enumerate(layer.shape_type) if kind in ("line", "path")]
        lines = [n for n in lines if np.ptp(layer.data[n], axis=0).any()]
        chosen = [n for n in lines if n in layer.selected_data] or lines
        return np.asarray(layer.data[chosen[-1]], float) if chosen else None

    def _new_layer(self) -> None:
        cube = self.dock.cube
        look = {
            "name": "profile",
            "ndim": len(cube.shape),
            "edge_color": class_colour(2),
            "edge_width": max(min(cube.shape[-2:]) / 100, 0.5),
            **placement(cube.grid),
        }
        layer = self.dock.viewer.add_shapes(**look)
        layer.mode, self.lines.layer = "add_line", layer

    def _length_unit(self) -> str:
        return "µm" if "distance_um" in self.result else "pixels"

    def _draw(self) -> None:
        self.plot.reset()
        if self.result is None:
            return
        table, scaled = pd.DataFrame(self.result), self.scaled.isChecked()
        curves = list(table.groupby("channel", sort=False))[:_MOST_CURVES]
        for number, (name, rows) in enumerate(curves, 1):
            scale = 100 / (rows["mean"].abs().max() or 1) if scaled else 1
            self.plot.line(rows.iloc[:, 1], scale * rows["mean"], class_colour(number), str(name))
        units = set(table["unit"].fillna("")) if "unit" in table else {""}
        signal = f"Mean ({unit})" if len(units) == 1 and (unit := units.pop()) else "Mean"
        self.plot.set_titles(
            f"Distance ({self._length_unit()})", "% of highest" if scaled else signal
        )
        self.plot.plotItem.enableAutoRange()
