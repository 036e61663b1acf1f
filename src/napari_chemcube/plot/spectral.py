"""Spectra of cubes, classes and components."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure

from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.operations import operation
from napari_chemcube.core.options import Option
from napari_chemcube.core.palette import (
    component_colour,
    group_colour,
)
from napari_chemcube.core.quantities import DESCRIPTIVE, MIXED, Quantity, quantity_of
from napari_chemcube.core.regions import Labels, class_means, pixel_labels
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.plot import _traces
from napari_chemcube.plot._charts import Charts
from napari_chemcube.plot._sections import (
    Mapped,
    as_list,
    name_of,
    one_each,
)
from napari_chemcube.plot._sheet import MARGIN, FontSize, Sheet, Size, new_sheet, sized
from napari_chemcube.plot._tiles import swatch
from napari_chemcube.plot._traces import Span, Trace, traces_of
from napari_chemcube.plot.class_maps import class_colours, class_names

Peaks = Annotated[int, Option(min=0)]
Spectrum = list[Trace]

_MOST_STACKED = 12


@operation
@sized
def spectra(
    value: Mapped | Sequence[Mapped] | pd.DataFrame,
    *,
    labels: Labels | Sequence[Labels] | None = None,
    titles: Sequence[str] | None = None,
    colours: Sequence[str] | None = None,
    span: Span = None,
    peaks: Peaks = 6,
    stacked: bool | None = None,
    log: bool | None = None,
    y_title: str | None = None,
    width: Size = None,
    height: Size = None,
    font_size: FontSize = 7.0,
    title: str | None = None,
) -> Figure:
    """Draw spectra: peak lists as sticks, named channels as bars, and all others as lines.

    Parameters
    ----------
    value
        A cube for its mean, a segmentation for its classes' means, components, or a list of them.
        Or a table with a column such as `mz` or `wavelength`, and a column for each spectrum.
    labels
        A segmentation or label image for each cube, to draw the mean of each region.
    titles
        A name for each item of a list, or each spectrum of a table.
    colours
        One for each spectrum. By default classes and components have those of their layers.
    span
        (from, to) on the spectral axis. With the higher first, the axis runs backwards.
    peaks
        How many of the tallest peaks to label, with their name or position, where there is room.
    stacked
        Give each spectrum its own axes. By default mass spectra get them, as they hide each other.
    log
        A logarithmic intensity axis. By default for decays, and for bars of which some would be
        too small to see. That of bars is linear near zero, and so also shows negative values.
    y_title
        In place of the unit.
    {sizes}

    Examples
    --------
    The mean spectra of the two halves of an image, with the highest peaks labelled:

    >>> halves = np.repeat([[[90, 20, 5], [10, 30, 70]]], 4, axis=0)
    >>> cube = cc.Cube.from_array(halves, mz=[741.53, 772.53, 798.54])
    >>> figure = cc.plot.spectra(cc.segment.kmeans(cube, n_clusters=2), peaks=2)
    """
    shown = spectra_of(value, labels, titles, colours)
    if y_title is not None:
        quantity = Quantity(y_title, arbitrary=False)
        shown = [[dataclasses.replace(it, quantity=quantity) for it in each] for each in shown]
    with new_sheet(width, height, font_size, title, wide=True) as sheet:
        draw_spectra(sheet, shown, checked_span(span), peaks, stacked, log)
        return sheet.finish()


def spectra_of(
    value: Any, labels: Any = None, titles: Any = None, colours: Any = None
) -> list[Spectrum]:
    """Gather the named and coloured spectra of cubes and results."""
    if isinstance(value, pd.DataFrame) and labels is None:
        found = _from_table(value, titles)
    else:
        found = _from_values(value, labels, titles)
    if not found:
        raise ChemcubeError("There is no class with a spectrum to draw.")
    if colours is not None:
        if len(colours) != len(found) or not all(map(is_color_like, colours)):
            raise ChemcubeError(f"There are {len(found)} spectra; give a colour for each.")
        found = [(it[0], colour, *it[2:]) for it, colour in zip(found, colours, strict=True)]
    return [traces_of(*it) for it in found]


def _from_table(table: pd.DataFrame, titles: Any) -> list[tuple[Any, ...]]:
    channels = table[[it for it in table if it in DESCRIPTIVE]].reset_index(drop=True)
    values = table.drop(columns=list(channels)).select_dtypes("number")
    if values.empty:
        raise ChemcubeError("The table has no column of numbers beside those of its axis.")
    given = one_each(titles, values.shape[1], "titles")
    return [
        (
            str(name if title is None else title),
            group_colour(n),
            Quantity("Intensity"),
            channels,
            it.to_numpy(float),
        )
        for n, ((name, it), title) in enumerate(zip(values.items(), given, strict=True))
    ]


def _from_values(value: Any, labels: Any, titles: Any) -> list[tuple[Any, ...]]:
    items = as_list(value)
    found: list[tuple[Any, ...]] = []
    if not items or not all(isinstance(it, Cube | Segmentation | Components) for it in items):
        raise ChemcubeError("Give a cube, a segmentation or components, or a list of them.")
    each = zip(
        one_each(labels, len(items), "label images"),
        one_each(titles, len(items), "titles"),
        strict=True,
    )
    for n, (item, (regions, title)) in enumerate(zip(items, each, strict=True)):
        owner = str(title or (name_of(item, n) if len(items) > 1 else ""))
        quantity = Quantity("Weight") if isinstance(item, Components) else quantity_of(item)
        for name, colour, values in _own_spectra(item, regions):
            whole = f"{owner}: {name}" if owner and name else owner or name
            # Several sections have the same classes, which their colours could not tell apart.
            colour = group_colour(len(found)) if len(items) > 1 or not colour else colour
            found.append((whole, colour, quantity, item.channels, values))
    return found


def _own_spectra(item: Any, regions: Any) -> list[tuple[str, str, np.ndarray]]:
    if regions is not None and not isinstance(item, Cube):
        raise ChemcubeError("labels divide a cube into regions; a result has spectra of its own.")
    if isinstance(item, Components):
        return [(it, component_colour(n), item.spectra[n]) for n, it in enumerate(item.names)]
    if isinstance(item, Segmentation):
        present = [it for it in np.unique(item.labels).tolist() if 0 < it <= len(item.centroids)]
        means, regions = item.centroids[np.array(present, int) - 1], item
    elif regions is None:
        return [("", "", item.mean_spectrum())]
    else:
        numbers, places = np.unique(np.append(0, pixel_labels(item, regions)), return_inverse=True)
        present, means = numbers[1:].tolist(), class_means(item.table, places[1:], len(numbers) - 1)
    return list(
        zip(class_names([regions], present), class_colours([regions], present), means, strict=True)
    )


def checked_span(span: Any) -> Span:
    """Refuse anything but a range of the spectral axis, or None."""
    try:
        if span is None or (len(span) == 2 and np.isfinite(span).all() and span[0] != span[1]):
            return span
    except TypeError:
        pass
    raise ChemcubeError(f"span must be (from, to) on the spectral axis; got {span!r}.")


def by_panel(shown: Sequence[Spectrum], span: Span) -> list[tuple[list[Trace], bool]]:
    """Gather the traces that share an axis, and say whether they are peak lists."""
    panels: dict[tuple[str, str], list[Trace]] = {}
    for trace in (it for spectrum in shown for it in spectrum):
        panels.setdefault((trace.panel.title, trace.axis), []).append(trace)
    cut = [
        ([it.within(span) for it in each], each[0].panel.is_peak_list) for each in panels.values()
    ]
    if kept := [it for it in cut if any(len(trace.values) for trace in it[0])]:
        return kept
    x = shown[0][0].x
    raise ChemcubeError(f"No channel lies within {span}; they run from {x.min():g} to {x.max():g}.")


def draw_spectra(
    sheet: Sheet,
    shown: Sequence[Spectrum],
    span: Span = None,
    peaks: int = 6,
    stacked: bool | None = None,
    log: bool | None = None,
) -> None:
    """Draw what `spectra` does on a sheet."""
    panels = by_panel(shown, span)
    if stacked is None:
        hiding = len(panels) == 1 and shown[0][0].axis in ("mz", "emission")
        stacked = hiding and len(shown) <= _MOST_STACKED
    stacked = stacked and len(shown) > 1
    rows = [
        (part, sticks, part[-1] is traces[-1], part[0] is traces[0])
        for traces, sticks in panels
        for part in ([[it] for it in traces] if stacked else [traces])
    ]
    named = [swatch(it[0].colour, it[0].name) for it in shown if it[0].name and not stacked]
    legend = sheet.legend(named[:40])
    tall = 5.5 * sheet.line if stacked else float(np.clip(0.4 * sheet.width, 20, 45))
    charts = Charts(sheet, len(rows), 1, tall * (0.7 if len(panels) > 1 and not stacked else 1))
    for n, (axes, (traces, sticks, last, first)) in enumerate(zip(charts.axes, rows, strict=True)):
        if not first:
            axes.sharex(charts.axes[n - 1])
        _traces.draw_traces(sheet, axes, traces, sticks, log, span)
        heading = [traces[0].panel.title, traces[0].name if stacked else ""]
        axes.set_title(
            sheet.wrapped(", ".join(filter(None, heading)), 0.8 * sheet.width), loc="left"
        )
        axes.tick_params(labelbottom=last)
        axes.set_xlabel(_traces.x_title(traces[0]) if last else "")
    alone = stacked and len(panels) == 1
    for axes, (traces, *_) in zip(charts.axes, rows, strict=True):
        y_title = _quantity([it[0] for it in shown] if alone else traces).title
        if alone:  # room for the one title of all
            axes.set_ylabel(" ", labelpad=0.8 * sheet.font_size)
        else:
            axes.set_ylabel(sheet.wrapped(y_title, charts.height))
    _finish(sheet, charts, rows, peaks, legend[1])
    if alone:
        top, bottom = sheet.box_of(charts.axes[0]), sheet.box_of(charts.axes[-1])
        middle = (top.top + bottom.top + bottom.height) / 2
        sheet.text(MARGIN, middle, y_title, rotation=90, va="center")
    sheet.put_legend(*legend)


def _quantity(traces: Sequence[Trace]) -> Quantity:
    """Name the values of traces, by the unit of their own block if they have one."""
    own = []
    for trace in traces:
        units = set(trace.panel.channels.get("unit", pd.Series([""])).fillna(""))
        mixed = trace.quantity == MIXED and len(units) == 1
        own.append(Quantity("Value", units.pop()) if mixed else trace.quantity)
    return own[0] if len(set(own)) == 1 else MIXED


def _finish(sheet: Sheet, charts: Charts, rows: Sequence[Any], peaks: int, reserved: float) -> None:
    labelled = [
        (axes, traces, sticks)
        for axes, (traces, sticks, *_) in zip(charts.axes, rows, strict=True)
        if peaks and _traces.has_peaks(traces[0])
    ]
    height = charts.height if sheet.room is None else 0.7 * sheet.room / len(rows)
    for axes, *_ in labelled:
        _traces.make_headroom(axes, 0.9 * sheet.line / max(height, 1))
    charts.fit(reserved)
    for axes, traces, sticks in labelled:
        _traces.label_peaks(sheet, axes, traces, sticks, peaks)
