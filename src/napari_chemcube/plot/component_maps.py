"""The maps of components beside their spectra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from napari_chemcube.core.components import Components
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.operations import operation
from napari_chemcube.core.palette import (
    component_colour,
    contrast,
    is_signed,
)
from napari_chemcube.core.quantities import map_quantity
from napari_chemcube.plot import _traces
from napari_chemcube.plot._bands import Band, draw_table
from napari_chemcube.plot._figure import MUTED
from napari_chemcube.plot._scales import Colormap, Scale
from napari_chemcube.plot._sections import (
    Plane,
    Section,
    as_list,
    sections_of,
)
from napari_chemcube.plot._sheet import GAP, Box, FontSize, Sheet, Size, new_sheet, sized
from napari_chemcube.plot._tiles import Tile
from napari_chemcube.plot._traces import Span, Trace
from napari_chemcube.plot.spectral import Peaks, by_panel, checked_span, spectra_of


@operation
@sized
def components(
    components: Components | Sequence[Components],
    *,
    names: Sequence[str] | None = None,
    colormap: Colormap | None = None,
    titles: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    span: Span = None,
    peaks: Peaks = 3,
    plane: Plane = None,
    width: Size = None,
    height: Size = None,
    font_size: FontSize = 7.0,
    title: str | None = None,
) -> Figure:
    """Draw each component's map beside its spectrum.

    Parameters
    ----------
    components
        One result, or those of several sections that were unmixed together.
    names
        Which components to show. By default all.
    colormap
        By default each has the colour of its layer, and signed maps run from pink to green.
    titles, groups, plane
        As for `image`.
    span, peaks
        As for `spectra`.
    {sizes}

    Examples
    --------
    Two bands, of which one fades from left to right as the other grows:

    >>> x, share = np.arange(900.0, 1100), np.tile(np.linspace(0, 1, 30), (20, 1))
    >>> bands = np.exp(-(((x - [[960], [1001]]) / 9) ** 2))
    >>> cube = cc.Cube.from_array(np.dstack([share, 1 - share]) @ bands, wavenumber=x)
    >>> figure = cc.plot.components(cc.unmix.mcr_als(cube, n_components=2), peaks=1)
    """
    sections = sections_of(components, titles, groups, plane)
    with new_sheet(width, height, font_size, title, wide=True) as sheet:
        _draw_components(sheet, sections, names, colormap, checked_span(span), peaks)
        return sheet.finish()


def _draw_components(
    sheet: Sheet,
    sections: Sequence[Section],
    names: Sequence[str] | None,
    colormap: Colormap | None,
    span: Span,
    peaks: int,
) -> None:
    first = _unmixed_together([it.value for it in sections])
    for name in (it for it in as_list(names or []) if it not in first.names):
        raise ChemcubeError(
            f"There is no component {name!r}. Choose from: {', '.join(first.names)}."
        )
    chosen = [first.names.index(it) for it in as_list(names)] if names else range(len(first.names))
    swinging = any(is_signed(it.value.maps) for it in sections)
    signed = swinging and colormap is None
    bands = []
    for n in chosen:
        name, images = first.names[n], [it.cut(it.value.maps[n]) for it in sections]
        reach = max(map(abs, contrast(np.concatenate([it.ravel() for it in images]))))
        look = ((-reach, reach), "PiYG") if signed else (None, colormap or component_colour(n))
        scale = Scale.of(images, str(map_quantity(first, name)), *look)
        bands.append(
            Band(
                name,
                scale,
                [Tile.of(*it, scale, name) for it in zip(sections, images, strict=True)],
            )
        )
    shown = spectra_of(first, colours=[MUTED] * len(first.names) if signed else None)
    panels = [by_panel([shown[n]], span) for n in chosen]
    aside = sheet.width * (0.52 if len(sections) < 3 else 0.33)
    ticks = [
        it
        for traces, _ in panels[0]
        if traces[0].axis == "name"
        for it in traces[0].panel.channels["name"]
    ]
    longest = max((sheet.measure(str(it)) for it in ticks), default=0)
    turned = longest * len(ticks) > 0.6 * aside / len(panels[0])
    foot = 2.7 * sheet.line + turned * min(longest, 9 * sheet.line)
    sheet.most_for_maps = min(sheet.most_for_maps, 0.22 * sheet.width * len(bands))
    places = draw_table(sheet, bands, aside=aside, foot=foot, least=5 * sheet.line)
    for n, column in enumerate(zip(*panels, strict=True)):
        each = places[0].width / len(panels[0])
        boxes = [Box(it.left + n * each + GAP, it.top, each - GAP, it.height) for it in places]
        _draw_column(sheet, boxes, column, span, peaks, log=False if swinging else None)


def _unmixed_together(results: list[Any]) -> Components:
    first = results[0]
    for it in results:
        if not isinstance(it, Components):
            raise ChemcubeError(f"components draws Components, not a {type(it).__name__}.")
        alike = it.spectra.shape == first.spectra.shape
        if not alike or not np.allclose(it.spectra, first.spectra, atol=0, equal_nan=True):
            raise ChemcubeError(
                "These results have different spectra, so their maps cannot share rows. "
                "Unmix the sections together, from a list, or draw each result by itself."
            )
    return first


def _draw_column(
    sheet: Sheet,
    boxes: list[Box],
    column: Sequence[tuple[list[Trace], bool]],
    span: Span,
    peaks: int,
    log: bool | None,
) -> None:
    """Draw spectra one below the other, with the titles of their axis below the last."""
    charts = [sheet.axes(box) for box in boxes]
    for axes, box, (traces, sticks) in zip(charts, boxes, column, strict=True):
        _traces.draw_traces(sheet, axes, traces, sticks, log, span)
        axes.tick_params(labelbottom=axes is charts[-1])
        if peaks and _traces.has_peaks(traces[0]):
            _traces.make_headroom(axes, 0.9 * sheet.line / box.height)
    trace = column[0][0][0]
    x_title = ": ".join(filter(None, [trace.panel.title, _traces.x_title(trace)]))
    charts[-1].set_xlabel(sheet.wrapped(x_title, boxes[0].width, 1))
    left, top, right, _ = sheet.overhang(charts)
    for axes, box, (traces, sticks) in zip(charts, boxes, column, strict=True):
        width = sheet.require(box.width - left - max(right, GAP))
        sheet.move(axes, Box(box.left + left, box.top + top, width, box.height - top))
        if peaks and _traces.has_peaks(traces[0]):
            _traces.label_peaks(sheet, axes, traces, sticks, peaks)
