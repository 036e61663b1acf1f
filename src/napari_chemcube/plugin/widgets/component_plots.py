"""Plots of unmixing: the scree, the score plot with its lasso, and landscape profiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QComboBox, QGridLayout, QWidget

from napari_chemcube.core.channels import AXIS_TITLES
from napari_chemcube.core.palette import class_colour, component_colour
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.landscape import Landscape
from napari_chemcube.plugin.widgets.plot import MUTED, Plot, pg

_MOST_POINTS, _MOST_OUTLIERS = 12_000, 2_000
_AXES = {**AXIS_TITLES, "frame": "Frame", "frame_time": "Time (s)"}


def colours_of(count: int) -> list[str]:
    """List the colours of the first components."""
    return [component_colour(n) for n in range(count)]


class ScreePlot(Plot):
    """Falling values on a log scale, against the number of components."""

    def __init__(self, y_title: str) -> None:
        super().__init__("Component", y_title, "scree")
        self.plotItem.setLogMode(y=True)
        self.plotItem.getAxis("bottom").setTickSpacing(levels=[(2, 0), (1, 0)])

    def set_values(self, values: np.ndarray, marked: int | None = None, text: str = "") -> None:
        """Show the values, with a line after the first `marked`."""
        self.reset()
        self.line(np.arange(len(values)) + 1, np.where(values > 0, values, np.nan), symbol="o")
        self.plotItem.getAxis("left").setTicks([_log_ticks(values[values > 0]), []])
        if marked is not None:
            self.marker(marked + 0.5, text=text)
        self.plotItem.enableAutoRange()


def _log_ticks(values: np.ndarray) -> list[tuple[float, str]]:
    """Choose few enough ticks for a short plot; pyqtgraph's own run into each other."""
    if not len(values):
        return []
    low, high = np.log10([values.min(), values.max()])
    steps = (1, 2, 5) if high - low < 3 else (1,)
    powers = range(int(np.floor(low)), int(np.ceil(high)) + 1, int(high - low) // 7 + 1)
    ticks = [step * 10.0**power for power in powers for step in steps]
    return [(np.log10(tick), f"{tick:g}") for tick in ticks]


class ScorePlot(Plot):
    """A scatter of pixels. Dragging draws a lasso, and `lassoed` gives its corners."""

    lassoed = Signal(object)

    def __init__(self) -> None:
        super().__init__(name="scores")
        self.setToolTip(
            "Drag around a group of points to label its pixels. Scroll to zoom, drag with the "
            "middle button to pan, and double-click to see everything."
        )
        self._corners: list[tuple[float, float]] = []
        self._lasso = pg.PlotCurveItem(pen=pg.mkPen(MUTED, width=2))
        self.plotItem.addItem(self._lasso, ignoreBounds=True)

    def set_points(self, x: np.ndarray, y: np.ndarray, labels: np.ndarray) -> None:
        """Show pixels in their classes' colours: a sample of them, and always the outliers."""
        self.reset()
        shown = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        if len(shown) > _MOST_POINTS + _MOST_OUTLIERS:
            far = sum(
                np.square((v[shown] - v[shown].mean()) / (v[shown].std() or 1)) for v in (x, y)
            )
            outliers = shown[np.argpartition(far, -_MOST_OUTLIERS)[-_MOST_OUTLIERS:]]
            shown = np.union1d(np.random.default_rng(0).choice(shown, _MOST_POINTS), outliers)
        size = 2 if len(shown) > 2000 else 5
        for label in np.unique(labels[shown]):
            members = shown[labels[shown] == label]
            colour = class_colour(label) if label else f"{MUTED}a0"
            self.points(x[members], y[members], colour, f"class {label}" if label else "", size)

    def mousePressEvent(self, event: Any) -> None:  # noqa: N802
        if event.button() == Qt.MouseButton.LeftButton:
            self._corners = [self._position(event)]
        else:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:  # noqa: N802
        if self._corners:
            self._corners.append(self._position(event))
            self._lasso.setData(*np.transpose([*self._corners, self._corners[0]]))
        else:
            super().mouseMoveEvent(event)

    def mouseReleaseEvent(self, event: Any) -> None:  # noqa: N802
        corners, self._corners = self._corners, []
        self._lasso.clear()
        if len(corners) > 2:
            self.lassoed.emit(np.array(corners))
        elif not corners:
            super().mouseReleaseEvent(event)

    def _position(self, event: Any) -> tuple[float, float]:
        point = self.plotItem.vb.mapSceneToView(self.mapToScene(event.position().toPoint()))
        return point.x(), point.y()


@dataclass(frozen=True)
class Profiles:
    """One block's profiles by mode, and its channels and spectra without their frames."""

    tables: dict[str, pd.DataFrame]
    channels: pd.DataFrame
    spectra: np.ndarray


class ProfilePlots(QWidget):
    """Excitation, emission and bleaching profiles, and one component's landscape."""

    def __init__(self) -> None:
        super().__init__()
        self.plots = {mode: Plot(name=mode) for mode in ("excitation", "emission", "bleaching")}
        self.landscape = Landscape()
        self.component = narrow(QComboBox())
        self.component.setToolTip("The component whose landscape is shown.")
        self.component.currentIndexChanged.connect(self._show_landscape)
        self._profiles: Profiles | None = None
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(0)
        self._arrange([])

    def set_profiles(self, profiles: Profiles, names: Sequence[str]) -> None:
        """Show the profiles of components that have these names."""
        self._profiles = profiles
        for mode, table in profiles.tables.items():
            plot = self.plots[mode]
            plot.reset()
            numeric = pd.api.types.is_numeric_dtype(table.index)
            x = table.index if numeric else np.arange(len(table))
            style = {"symbol": "o", "symbolSize": 4} if len(table) < 16 else {}
            for n, name in enumerate(names):
                plot.line(x, table.iloc[:, n], component_colour(n), name, **style)
            plot.legend.setVisible(False)
            plot.set_titles(
                _AXES.get(str(table.index.name), "Channel"), "Signal left" * (mode == "bleaching")
            )
            plot.plotItem.enableAutoRange()
        self._arrange(list(profiles.tables))
        chosen = max(self.component.currentIndex(), 0)
        self.component.clear()
        self.component.addItems(list(names))
        self.component.setCurrentIndex(min(chosen, len(names) - 1))

    def _arrange(self, modes: list[str]) -> None:
        """Stack two plots, or put three or four in two rows."""
        for widget in (*self.plots.values(), self.landscape, self.component):
            self._grid.addWidget(widget, 0, 0)
            widget.hide()
        if "excitation" not in modes:
            places = {self.plots[mode]: (row, 0, 1, 2) for row, mode in enumerate(modes)}
        else:
            series = "bleaching" in modes
            places = {
                self.plots["excitation"]: (0, 0, 1, 1),
                self.plots["emission"]: (0, 1, 1, 1),
                self.landscape: (1, 0, 1, 1 if series else 2),
                self.component: (2, 0, 1, 1 if series else 2),
                **({self.plots["bleaching"]: (1, 1, 2, 1)} if series else {}),
            }
        for widget, place in places.items():
            self._grid.addWidget(widget, *place)
            widget.show()

    def _show_landscape(self) -> None:
        chosen = self.component.currentIndex()
        if self._profiles is not None and "excitation" in self._profiles.tables and chosen >= 0:
            self.landscape.set_spectrum(self._profiles.channels, self._profiles.spectra[chosen])
