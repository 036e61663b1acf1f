"""Spectra on their own axes: a panel for each block, fluid at any number of channels."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QPointF, QRectF, Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

import napari_chemcube as cc
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.quantities import DESCRIPTIVE
from napari_chemcube.io.export.csv import spectra_table
from napari_chemcube.plot import magnitudes
from napari_chemcube.plugin.widgets.plot import ACCENT, Plot, pg

_DRAWN_COLUMNS = 1000
_MOST_PANELS = 6
_NAME_PIXELS, _NUMBER_PIXELS = 85, 52
_PEAK_FORMS = {"mz": ".3f", "wavelength": ".5g", "emission": ".4g", "wavenumber": ".0f"}
_FAINTEST = 0.04  # of the range in view


class Trace(pg.PlotCurveItem):
    """A spectrum that draws only the extremes that fall in each screen column.

    pyqtgraph's own thinning assumes evenly spaced points, which mass axes are not.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, colour: str, sticks: bool) -> None:
        super().__init__(pen=pg.mkPen(colour))
        order = slice(None) if (np.diff(x) >= 0).all() else np.argsort(x, kind="stable")
        self.all_x, self.all_y, self.sticks = x[order], np.asarray(y, float)[order], sticks
        self._range: tuple[int, int] | None = None
        self._show(0, len(x))

    def viewRangeChanged(self) -> None:  # noqa: N802
        view = self.getViewBox()
        if isinstance(view, pg.ViewBox) and view.autoRangeEnabled()[0]:
            self._show(0, len(self.all_x))
        elif isinstance(view, pg.ViewBox):
            first, last = np.searchsorted(self.all_x, view.viewRange()[0])
            self._show(max(int(first) - 1, 0), min(int(last) + 1, len(self.all_x)))

    def dataBounds(self, ax: int, frac: float = 1.0, orthoRange: Any = None) -> Any:  # noqa: N802, N803
        if ax == 0:
            return float(self.all_x[0]), float(self.all_x[-1])
        return super().dataBounds(ax, frac, orthoRange)

    def _show(self, first: int, last: int) -> None:
        if self._range == (first, last):
            return
        self._range = (first, last)
        x, low = self.all_x[first:last], self.all_y[first:last]
        high = low
        thinned = len(x) > 2 * _DRAWN_COLUMNS
        if thinned:
            starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], _DRAWN_COLUMNS)))
            x, low, high = x[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(low, starts)
        if self.sticks:
            ends = np.column_stack([np.fmin(low, 0), np.fmax(high, 0)])
            self.setData(np.repeat(x, 2), ends.ravel(), connect="pairs")
        elif thinned:
            self.setData(np.repeat(x, 2), np.column_stack([low, high]).ravel(), connect="finite")
        else:
            self.setData(x, low, connect="finite")


class PeakNames(pg.ItemGroup):
    """The names or places of the tallest peaks in view. Zooming in makes room for more.

    With a `level`, they stand in a row at that height.
    """

    def __init__(self, panel: channel_table.Panel, heights: np.ndarray) -> None:
        super().__init__()
        self.panel, self.heights = panel, heights
        self.texts: list[pg.TextItem] = []
        self.level: float | None = None
        self._x, self._sticks = panel.x, panel.is_peak_list
        self._named = len(channel_table.named_ions(panel.channels)) > 0
        self._known: tuple[Any, dict[int, str]] = (None, {})

    def viewTransformChanged(self) -> None:  # noqa: N802
        super().viewTransformChanged()
        self.viewRangeChanged()

    def viewRangeChanged(self) -> None:  # noqa: N802
        view = self.getViewBox()
        if not isinstance(view, pg.ViewBox):
            return
        x, ((low, high), (bottom, top)) = self._x, view.viewRange()
        apart = (high - low) * _NAME_PIXELS / max(view.width(), 1)
        if self._known[0] != (low, high, apart):
            self._known = ((low, high, apart), self._labels(low, high, apart))
        shown = self._known[1]
        while len(self.texts) < len(shown):
            self.texts.append(pg.TextItem(color=ACCENT))
            self.texts[-1].setScale(0.85)
            self.addItem(self.texts[-1])
        for item in self.texts[len(shown) :]:
            item.setText("")
        taken: list[QRectF] = []
        tallest_first = sorted(shown.items(), key=lambda it: -self.heights[it[0]])
        for item, (index, text) in zip(self.texts, tallest_first, strict=False):
            # The tallest peak has no room above it, so its name hangs away from the legend.
            height = self.heights[index] if self.level is None else self.level
            hanging = self.level is None and height > bottom + 0.88 * (top - bottom)
            leftwards = x[index] > (low + apart if hanging else high - apart)
            item.setText(text)
            centred = not hanging and low + apart / 2 < x[index] < high - apart / 2
            item.setAnchor((0.5 if centred else int(leftwards), int(not hanging)))
            item.setPos(x[index], height)
            size, anchor = item.textItem.boundingRect().size() * item.scale(), item.anchor
            at = view.mapFromView(QPointF(x[index], height))
            box = QRectF(at - QPointF(anchor.x() * size.width(), anchor.y() * size.height()), size)
            if any(box.intersects(it) for it in taken):
                item.setText("")
            else:
                taken.append(box.adjusted(2, 3, -2, -3))

    def _labels(self, low: float, high: float, apart: float) -> dict[int, str]:
        x, in_view = self._x, (self._x >= low) & (self._x <= high)
        shown = self.panel.peak_labels(self.heights * in_view, apart) if self._named else {}
        near = apart * _NUMBER_PIXELS / _NAME_PIXELS
        named = x[list(shown)]
        for index in tallest_peaks(x, np.where(in_view, self.heights, np.nan), near, self._sticks):
            if (np.abs(named - x[index]) > apart).all():
                shown[index] = f"{x[index]:{_PEAK_FORMS[self.panel.axis]}}"
        return shown


def tallest_peaks(x: np.ndarray, heights: np.ndarray, apart: float, sticks: bool) -> list[int]:
    """Find the points that stand clearly highest within `apart` to each side. NaN is ignored."""
    known = np.flatnonzero(~np.isnan(heights))
    if len(known) == 0 or not apart > 0:
        return []
    places = x[known]
    if (places[1:] < places[:-1]).any():
        known = known[np.argsort(places, kind="stable")]
        places = x[known]
    values = heights[known]
    faintest = _FAINTEST * (values.max() - (0 if sticks else values.min()))
    edges = places[0] + apart * np.arange(min((places[-1] - places[0]) // apart + 1, 10_000))
    starts = np.unique(np.searchsorted(places, edges))
    found = []
    for start, stop in zip(starts, [*starts[1:], len(places)], strict=True):
        top = start + int(values[start:stop].argmax())
        first, last = np.searchsorted(places, (places[top] - apart, places[top] + apart))
        if not sticks:  # a coarse profile has no point within reach
            first, last = max(min(first, top - 1), 0), max(last, top + 2)
        floor = (
            0
            if sticks
            else max(values[first : top + 1].min(), values[top:last].min(initial=np.inf))
        )
        if first + values[first:last].argmax() == top and values[top] - floor > faintest:
            found.append(int(known[top]))
    return found


def _peaks_at_the_right(x: np.ndarray, y: np.ndarray) -> bool:
    """Tell whether a legend would cover a spectrum at the top right, and not at the top left."""
    y = np.nan_to_num(y.astype(float), posinf=0, neginf=0)
    tall, quarter = x[y > (y.max() + y.min()) / 2], np.ptp(x) / 4
    return len(tall) > 0 and tall.max() > x.max() - quarter and tall.min() > x.min() + quarter


class SpectraPlot(QWidget):
    """Spectra of a cube or result. `plots` and `panels` hold one entry for each block.

    `channel_clicked` gives the column nearest to a click.
    """

    channel_clicked = Signal(int)
    rebuilt = Signal()
    drawn = Signal(bool)
    """Whether there is now anything to see."""

    def __init__(self, y_title: str = "Intensity", name: str = "spectra") -> None:
        super().__init__()
        self.y_title, self.name = y_title, name
        self.plots: list[Plot] = []
        self.panels: list[channel_table.Panel] = []
        self.channels: pd.DataFrame | None = None
        self._shown: tuple[Any, Sequence[str], Sequence[str]] = ((), (), ())
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(0)
        self._add_plot()

    def set_spectra(
        self,
        channels: pd.DataFrame,
        spectra: Any,
        colours: Sequence[str],
        names: Sequence[str] = (),
    ) -> None:
        """Show spectra, (n, channels). The zoom stays as long as the channels do."""
        if channels is not self.channels:
            self._set_channels(channels)
        self._shown = (spectra, colours, names)
        for plot, panel in zip(self.plots, self.panels, strict=False):
            plot.reset()
            x = panel.x
            sticks = panel.is_peak_list
            bars = [np.asarray(it)[panel.columns] for it in spectra if panel.axis == "name"]
            decades = magnitudes.decades(bars) if magnitudes.hides_small_bars(bars) else None
            plot.count_in(decades)
            for number, (spectrum, colour) in enumerate(zip(spectra, colours, strict=False)):
                name = names[number] if number < len(names) else ""
                y = np.asarray(spectrum)[panel.columns]
                if panel.axis == "name":
                    width = 0.8 / len(spectra)
                    places = x - 0.4 + (number + 0.5) * width
                    plot.bars(places, y, colour, name, width, decades=decades)
                else:
                    plot.draw(Trace(x, y, colour, sticks), name, x=x, y=y)
            if panel.axis in _PEAK_FORMS and len(spectra) and not channel_table.is_eem(channels):
                tallest = np.asarray(functools.reduce(np.fmax, spectra))[panel.columns].astype(
                    float
                )
                tallest[~np.isfinite(tallest)] = 0
                plot.draw(PeakNames(panel, tallest)).viewRangeChanged()
            plot.legend.setVisible(plot is self.plots[0])
            if len(spectra):
                plot.put_legend(left=_peaks_at_the_right(x, np.asarray(spectra[0])[panel.columns]))
        self.drawn.emit(True)

    def clear(self) -> None:
        """Show nothing."""
        self._shown = ((), (), ())
        for plot in self.plots:
            plot.reset()
        self.drawn.emit(False)

    def lay_side_by_side(self) -> None:
        """Suit a wide, low place."""
        self._layout.setDirection(QVBoxLayout.Direction.LeftToRight)

    def figure(self) -> Callable[..., Any] | None:
        """Give what draws these spectra as a figure, zoomed as here; None if there are none."""
        spectra, colours, names = self._shown
        count = min(len(spectra), len(colours))
        if self.channels is None or count == 0:
            return None
        numbered = [f"spectrum {n}" for n in range(1, count + 1)]
        described = self.channels[self.channels.columns.intersection(list(DESCRIPTIVE))]
        table = spectra_table(described, numbered, np.array(spectra[:count], float))
        titles = [*names, *[""] * count][:count]
        look = {"titles": titles, "colours": list(colours[:count]), "y_title": self.y_title}
        view = self.plots[0].plotItem.vb
        simple = len(self.panels) == 1 and not channel_table.is_eem(self.channels)
        span = tuple(view.viewRange()[0]) if simple and not view.autoRangeEnabled()[0] else None
        return functools.partial(cc.plot.spectra, table, **look, span=span)

    def _set_channels(self, channels: pd.DataFrame) -> None:
        unchanged = self.channels is not None and channel_table.same(channels, self.channels)
        self.channels = channels
        self.panels = channel_table.panels(channels)  # their names may be new
        if len(self.panels) > _MOST_PANELS:
            numbered = pd.DataFrame({"channel": np.arange(len(channels))})
            self.panels = channel_table.panels(numbered)
        if unchanged:
            return
        while len(self.plots) < len(self.panels):
            self._add_plot()
        for number, plot in enumerate(self.plots):
            plot.reset()
            plot.setVisible(number < len(self.panels))
        for plot, panel in zip(self.plots, self.panels, strict=False):
            plot.set_titles(panel.x_title, self.y_title, panel.title)
            plot.name_ticks(
                "bottom", list(map(str, panel.channels["name"])) if panel.axis == "name" else None
            )
            plot.plotItem.enableAutoRange()
        self.rebuilt.emit()

    def _add_plot(self) -> None:
        plot = Plot(y_title=self.y_title, name=self.name)
        plot.plotItem.setMouseEnabled(x=True, y=False)
        plot.plotItem.setAutoVisible(y=True)
        plot.clicked.connect(self._clicked)
        self.plots.append(plot)
        self._layout.addWidget(plot)

    def _clicked(self, x: float, y: float) -> None:
        for plot, panel in zip(self.plots, self.panels, strict=False):
            if plot is self.sender():
                self.channel_clicked.emit(int(panel.columns[np.argmin(np.abs(panel.x - x))]))
