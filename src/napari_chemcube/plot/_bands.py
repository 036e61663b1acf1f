"""Maps at one scale, as a table with a row for each channel and a column for each section."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from napari_chemcube.plot import _scales
from napari_chemcube.plot._charts import even_columns
from napari_chemcube.plot._figure import MUTED
from napari_chemcube.plot._panels import (
    centred,
    grouped,
    head_groups,
    heading_height,
    packed_rows,
    titles_height,
)
from napari_chemcube.plot._scales import Scale
from napari_chemcube.plot._sheet import GAP, MARGIN, Box, Sheet
from napari_chemcube.plot._tiles import Ruler, Tile, draw_tile, unmeasured_key


@dataclass
class Band:
    """A row of a table: one channel in every section, on its own scale unless it is a picture."""

    name: str
    scale: Scale | None
    tiles: list[Tile]

    @property
    def unit(self) -> str:
        """What its values are."""
        return self.scale.label if self.scale else ""


def draw_table(
    sheet: Sheet,
    bands: Sequence[Band],
    *,
    columns: int | None = None,
    entries: Sequence[tuple[Any, str]] = (),
    aside: float = 0.0,
    foot: float = 0.0,
    least: float = 0.0,
) -> list[Box]:
    """Draw channels by sections. Sections that find no room go on in a further table below.

    `aside` is a width to leave free on the right, and `foot` the height that this needs below it.
    A band is at `least` so high.
    Returns the free place beside each band of the first table.
    """
    sections = [it.section for it in bands[0].tiles]
    ruler = Ruler(sections)
    legend = sheet.legend([*entries, *unmeasured_key([it for band in bands for it in band.tiles])])
    widest = max(max(sheet.measure(it.name, True), sheet.measure(it.unit)) for it in bands)
    margin = min(widest, max(0.12 * sheet.width, 6 * sheet.line)) + GAP
    names = [sheet.wrapped(it.name, margin - GAP + 0.01, 4, True) for it in bands]
    units = [sheet.wrapped(it.unit, margin - GAP + 0.01) for it in bands]
    side = max((_scales.side_bar_width(sheet, it.scale, 0) for it in bands if it.scale), default=0)
    width = sheet.width - margin - side - aside
    parts = _parts(sheet, grouped(sections), ruler, width, columns)
    count, gap = max(map(len, parts)), GAP / 2
    cell = sheet.require((width + gap) / count - gap)
    titles = [[sheet.wrapped(sections[n].title, cell) for n in part] for part in parts]
    headed = any(it.group for it in sections)
    heads = [titles_height(sheet, it) + headed * heading_height(sheet) for it in titles]
    tallest = [max(ruler.size(sections[n])[0] for n in part) for part in parts]
    least = max(
        least,
        3.5 * sheet.line,
        *(sheet.height_of(f"{a}\n{b}") for a, b in zip(names, units, strict=True)),
    )
    n_rows = len(bands) * len(parts)
    maps = max(sheet.most_for_maps, 20 * n_rows)
    footer = max(ruler.height(sheet), foot)
    if sheet.room is not None:
        maps = sheet.room - footer - legend[1] - sum(heads) - GAP * (n_rows - 1)
        least = min(least, sheet.require(maps / n_rows, 2 * sheet.line))
    zoom = min(cell / ruler.widest, maps / n_rows / max(tallest))
    cell = min(
        cell, max(ruler.widest * zoom, *(sheet.measure(it) for each in titles for it in each))
    )
    free = []
    for part, shown, head, tall in zip(parts, titles, heads, tallest, strict=True):
        lefts = [MARGIN + margin + n * (cell + gap) for n in range(len(part))]
        if headed:
            head_groups(sheet, [sections[n] for n in part], lefts, cell)
        sheet.y += head
        height = max(tall * zoom, least)
        for band, name, unit in zip(bands, names, units, strict=True):
            top = sheet.y + max(height - sheet.height_of(f"{name}\n{unit}"), 0) / 2
            sheet.text(MARGIN, top, name, weight="bold")
            sheet.text(MARGIN, top + sheet.height_of(name), unit, color=MUTED)
            for n, title, left in zip(part, shown, lefts, strict=True):
                box = centred(
                    ruler, sections[n], zoom, left, sheet.y + (height - tall * zoom) / 2, cell
                )
                draw_tile(sheet, band.tiles[n], box, title if band is bands[0] else "")
            right, length = lefts[-1] + cell, min(height - 0.4 * sheet.line, 12 * sheet.line)
            if band.scale:
                top = sheet.y + (height - length) / 2
                _scales.side_bar(sheet, band.scale, right, top, length, "")
            free.append(Box(right + side, sheet.y, MARGIN + sheet.width - right - side, height))
            sheet.y += height + GAP
    bottom = sheet.y = sheet.y - GAP
    ruler.draw(sheet, MARGIN + margin + (cell - ruler.widest * zoom) / 2, zoom)
    sheet.y = bottom + footer
    sheet.put_legend(*legend)
    return free[: len(bands)]


def _parts(
    sheet: Sheet, groups: list[list[int]], ruler: Ruler, width: float, columns: int | None
) -> list[list[int]]:
    """Split the sections into tables, between groups where that can be."""
    if columns is None:
        most = width / (5 * sheet.line * math.sqrt(max(ruler.widest, 0.4)))
        whole = max(map(len, groups)) <= most
        columns = int(most) if whole else even_columns(max(map(len, groups)), most)
    return packed_rows(groups, columns, packed=True)
