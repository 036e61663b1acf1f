"""Spectra on axes: as lines, sticks or bars, with their peaks labelled."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.patheffects import withStroke

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.channels import Panel
from napari_chemcube.core.quantities import Quantity
from napari_chemcube.plot._charts import Numbers, name_ticks, numbered
from napari_chemcube.plot._figure import FAINT, POINT
from napari_chemcube.plot._sheet import Sheet
from napari_chemcube.plot.magnitudes import decades, hides_small_bars

Span = tuple[float, float] | None

_MOST_PANELS = 6
_BINS = 3000
_WITH_PEAKS = {"mz": "{:.4f}", "wavelength": "{:.5g}", "wavenumber": "{:.0f}", "axis": "{:.5g}"}


@dataclass(frozen=True, eq=False)
class Trace:
    """One spectrum, on the channels of one panel."""

    name: str
    colour: str
    quantity: Quantity
    panel: Panel
    values: np.ndarray

    @property
    def axis(self) -> str:
        """The column along which it is drawn."""
        return "emission" if channel_table.is_eem(self.panel.channels) else self.panel.axis

    @property
    def x(self) -> np.ndarray:
        """Where each value is drawn."""
        if self.axis == "channel":
            return self.panel.channels.get("channel", self.panel.columns).__array__().astype(float)
        return (
            self.panel.x if self.axis == "name" else self.panel.channels[self.axis].to_numpy(float)
        )

    def within(self, span: Span) -> "Trace":
        """Keep the channels in a range of the axis."""
        if span is None or self.axis == "name":
            return self
        kept = (self.x >= min(span)) & (self.x <= max(span))
        panel = Panel(self.panel.title, self.panel.columns[kept], self.panel.channels[kept])
        return dataclasses.replace(self, panel=panel, values=self.values[kept])


def traces_of(
    name: str, colour: str, quantity: Quantity, channels: pd.DataFrame, values: np.ndarray
) -> list[Trace]:
    """Split a spectrum into the blocks of its channels."""
    panels = channel_table.panels(channels)
    if len(panels) > _MOST_PANELS:
        panels = channel_table.panels(pd.DataFrame({"channel": np.arange(len(channels))}))
    finite = np.where(np.isfinite(values), values, np.nan).astype(float)
    return [Trace(name, colour, quantity, it, finite[it.columns]) for it in panels]


def x_title(trace: Trace) -> str:
    """Name the horizontal axis."""
    if channel_table.is_eem(trace.panel.channels):
        return "Emission (nm), a curve for each excitation"
    return trace.panel.x_title.replace("1/cm", "cm⁻¹")


def draw_traces(
    sheet: Sheet, axes: Any, traces: Sequence[Trace], sticks: bool, log: bool | None, span: Span
) -> None:
    """Draw spectra that share an axis."""
    if traces[0].axis == "name":
        _draw_bars(sheet, axes, traces, log)
        return
    values = np.concatenate([it.values for it in traces])
    values, decay = values[np.isfinite(values)], traces[0].axis == "time"
    if log is None and decay and len(values):
        log = values.min() >= 0 and values.max() > 5 * np.quantile(values, 0.05)
    log = bool(log and (values > 0).any())
    if log:
        axes.set_yscale("log", nonpositive="clip" if sticks else "mask")
    for trace in traces:
        x, y = _sticks(trace) if sticks else _line(trace)
        look = _edged(trace.colour) | ({"marker": "o", "markersize": 2} if len(x) == 1 else {})
        axes.plot(
            x, y, color=trace.colour, linewidth=0.7, solid_capstyle="butt", label=trace.name, **look
        )
    axes.margins(x=0.03 if sticks else 0.005)
    if span is not None:
        axes.set_xlim(span)
    numbered(axes.xaxis)
    if log:
        positive = values[values > 0]
        floor = max(positive.min(), positive.max() * (1e-4 if decay else 1e-9))
        axes.set_ylim(floor / 2, positive.max() * 1.5)
    elif len(values) and values.min() < -0.02 * abs(values.max()):
        axes.axhline(0, color=FAINT, linewidth=0.4, zorder=0)
    elif len(values) and (sticks or values.min() < 0.3 * values.max()):
        axes.set_ylim(bottom=min(values.min(), 0))
    numbered(axes.yaxis)


def _edged(colour: str) -> dict[str, Any]:
    """Give a pale line a darker edge, or it would be lost on white paper."""
    rgb = np.array(to_rgb(colour))
    pale = rgb**2.2 @ (0.2126, 0.7152, 0.0722) > 0.5
    return {"path_effects": [withStroke(linewidth=1.15, foreground=tuple(0.6 * rgb))] * bool(pale)}


def _draw_bars(sheet: Sheet, axes: Any, traces: Sequence[Trace], log: bool | None) -> None:
    each = [list(map(str, it.panel.channels["name"])) for it in traces]
    alike = all(it == each[0] for it in each)
    names = each[0] if alike else list(dict.fromkeys(name for it in each for name in it))
    width, heights = 0.8 / len(traces), np.zeros((len(traces), len(names)))
    for n, (trace, own) in enumerate(zip(traces, each, strict=True)):
        places = np.arange(len(names)) if alike else np.array([names.index(it) for it in own])
        heights[n, places] = np.nan_to_num(trace.values)
        x = places - 0.4 + (n + 0.5) * width
        if len(names) > 150:
            axes.vlines(x, 0, trace.values, trace.colour, linewidth=0.7, label=trace.name)
        else:
            axes.bar(x, trace.values, width, color=trace.colour, label=trace.name)
    axes.set_xlim(-0.6, len(names) - 0.4)
    name_ticks(sheet, axes, names, sheet.box_of(axes).width)
    if heights.min() < 0:
        axes.axhline(0, color=FAINT, linewidth=0.4, zorder=0)
    if heights.any() and (hides_small_bars(heights) if log is None else log):
        _count_in_decades(sheet, axes, heights)
    else:
        axes.set_ylim(bottom=None if heights.min() < 0 else 0)
        numbered(axes.yaxis)


def _count_in_decades(sheet: Sheet, axes: Any, heights: np.ndarray) -> None:
    """Make the axis of bars logarithmic on both sides of zero."""
    powers = decades(heights)
    axes.set_yscale("symlog", linthresh=powers[0], linscale=0.9)  # 0.9 makes that one decade long
    low, high = 1.5 * min(heights.min(), 0), 1.5 * max(heights.max(), 0)
    below, above = powers[powers <= -low], powers[powers <= high]
    # A fixed height may leave the axes lower than they are now.
    room = min(sheet.box_of(axes).height, 0.5 * (sheet.room or math.inf))
    step = math.ceil(1.3 * sheet.line * (len(below) + len(above) + 1) / max(room, sheet.line))
    axes.set_yticks([*-below[step - 1 :: step], 0, *above[step - 1 :: step]])
    axes.set_ylim(low, high)
    axes.yaxis.set_major_formatter(Numbers())
    axes.minorticks_off()


def _sticks(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(trace.x, kind="stable")
    x, low = trace.x[order], trace.values[order]
    high = low
    if len(x) > 2 * _BINS:  # more than can be told apart, and a large file
        starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], _BINS)))
        x, low, high = x[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(low, starts)
    ends = np.column_stack([np.minimum(low, 0), np.maximum(high, 0), np.full(len(x), np.nan)])
    return x.repeat(3), ends.ravel()


def _line(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """Give a curve that breaks where nothing was measured."""
    x, channels = trace.x, trace.panel.channels
    curve = channels["excitation"].to_numpy(float) if channel_table.is_eem(channels) else 0 * x
    order = np.lexsort((x, curve))
    x, y, steps = x[order], trace.values[order], np.diff(x[order])
    beside = np.fmax(np.append(steps[1:], np.nan), np.append(np.nan, steps[:-1]))[: len(steps)]
    breaks = np.flatnonzero((np.diff(curve[order]) != 0) | (steps > 10 * beside)) + 1
    return np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan)


def make_headroom(axes: Any, share: float) -> None:
    """Leave a share of the height free above what is drawn, and below it if that is signed."""
    low, high = axes.get_ylim()
    more = 1 / (1 - min(share, 0.5)) - 1
    ends = [(0, -more * (low < -0.1 * high)), (0, 1 + more)]
    axes.set_ylim((axes.transScale + axes.transLimits).inverted().transform(ends)[:, 1])
    numbered(axes.yaxis)


def has_peaks(trace: Trace) -> bool:
    """Tell whether the positions of peaks mean something on a spectrum's axis."""
    return trace.axis in _WITH_PEAKS


def label_peaks(sheet: Sheet, axes: Any, traces: Sequence[Trace], sticks: bool, most: int) -> None:
    """Write on the tallest peaks, named ones first, wherever the text crosses nothing."""
    box, to_share = sheet.box_of(axes), axes.transScale + axes.transLimits
    size = np.array([box.width, box.height])
    axes.get_xlim(), axes.get_ylim()  # limits are settled lazily
    with np.errstate(divide="ignore", invalid="ignore"):
        places = [to_share.transform(np.column_stack([it.x, it.values])) * size for it in traces]
    drawn = np.concatenate(places)
    low, high = axes.get_ylim()
    found = [
        (not named, -abs(trace.values[index]), text, n, index, sign)
        for n, trace in enumerate(traces)
        for sign in ((1, -1) if low < -0.1 * high else (1,))
        for index, text, named in _peaks(trace, sign, sticks, 10 * most)
    ]
    taken: list[tuple[float, float, float]] = []
    for *_, text, n, index, sign in sorted(found):
        x, y = places[n][index]
        half = 0.45 * sheet.measure(text) + 0.4
        middle = float(np.clip(x, half + 0.3, box.width - half))
        crossed = (sign * (drawn[np.abs(drawn[:, 0] - middle) < half, 1] - y) > 0.5).any()
        y += sign * sheet.line / 2
        crowded = any(abs(middle - a) < half + c and abs(y - b) < sheet.line for a, b, c in taken)
        if len(taken) < most and not crossed and not crowded and 2 * half < box.width:
            taken.append((middle, y, half))
            axes.annotate(
                text,
                (traces[n].x[index], traces[n].values[index]),
                xytext=((middle - x) / POINT, 1.2 * sign),
                textcoords="offset points",
                ha="center",
                va="bottom" if sign > 0 else "top",
                fontsize=0.9 * sheet.font_size,
            )


def _peaks(trace: Trace, sign: int, sticks: bool, most: int) -> list[tuple[int, str, bool]]:
    """List the tallest peaks: each one's index, its text, and whether that is a name."""
    heights = sign * np.nan_to_num(trace.values)
    if sticks:
        tops = np.flatnonzero(heights > 0.05 * np.abs(heights).max(initial=0))
    else:
        from scipy.signal import find_peaks

        order = np.argsort(trace.x, kind="stable")
        filled = pd.Series(sign * trace.values[order]).ffill().bfill().fillna(0).to_numpy()
        tops = order[find_peaks(filled, prominence=0.08 * np.ptp(filled) if len(order) else 0)[0]]
        tops = tops[heights[tops] > 0]
    tallest = tops[np.argsort(-heights[tops], kind="stable")[:most]]
    named = trace.panel.peak_labels(heights, 1e-9) if trace.axis == "mz" else {}
    form = _WITH_PEAKS[trace.axis] if sticks or trace.axis != "mz" else "{:.2f}"
    plain = [(int(n), form.format(trace.x[n]), False) for n in tallest if n not in named]
    return [(n, text, True) for n, text in list(named.items())[:most]] + plain
