"""The cells of a sample table as text, from a workbook or from any kind of text file."""

import csv
import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.io.formats.elemental.laicp.sheets import is_workbook
from napari_chemcube.io.text.cells import SPACES, read_lines, split

DITTO = "〃"

_SEPARATORS = "\t;,|"
_MOST_BYTES, _MOST_CELLS = 20_000_000, 20_000_000

Rows = list[tuple[int, list[str]]]
"""The number and the cells of each row that is not blank."""


def readings_of(path: Path) -> dict[str, Rows]:
    """Give the rows of each visible sheet by its title, or of a text by each possible separator."""
    _refuse_large(path, path.stat().st_size > _MOST_BYTES)
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise ChemcubeError(f"Save {path.name} as .xlsx or .csv.")
    if is_workbook(path):
        return _sheets(path)
    lines = read_lines(path)
    readings = {mark: _cells(lines, mark) for mark in _SEPARATORS}
    if not any(mark in line for line in lines for mark in _SEPARATORS):
        readings[SPACES] = [split(line, SPACES) for line in lines]
    return {
        mark: [(n, row) for n, it in enumerate(cells, 1) if any(row := list(map(cell_text, it)))]
        for mark, cells in readings.items()
    }


def cell_text(cell: Any) -> str:
    """Give a cell as one trimmed line."""
    if pd.isna(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer():  # a column of numbers with a gap in it
        cell = int(cell)
    text = re.sub(r"[\r\n\t]+", " ", re.sub("[\u200b\ufeff]", "", str(cell))).strip()
    text = text[1:-1].strip() if re.fullmatch("'.*'|“.*”", text) else text
    return re.sub(r"^'(?=[=+\-@])", "", text)  # what kept a spreadsheet from running "+/+"


def _refuse_large(path: Path, too_large: bool) -> None:
    if too_large:
        raise ChemcubeError(f"{path.name} is too large to be a sample table.")


def _sheets(path: Path) -> dict[str, Rows]:
    """Give each visible sheet as it looks: a merged cell in all its rows, and 007 as 007."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        _refuse_large(path, sum(it.file_size for it in archive.infolist()) > _MOST_BYTES)
    sheets = {}
    for sheet in openpyxl.load_workbook(path, data_only=True).worksheets:
        if sheet.sheet_state != "visible":
            continue
        # iter_rows would make every cell up to the last that was ever formatted.
        texts = {at: text for at, cell in sheet._cells.items() if (text := _shown(cell))}
        for merged in sheet.merged_cells.ranges:
            if (top := (merged.min_row, merged.min_col)) in texts:
                texts |= dict.fromkeys(merged.left, texts[top])
        numbers = sorted({row for row, _ in texts})
        columns = range(1, max((column for _, column in texts), default=0) + 1)
        _refuse_large(path, len(numbers) * len(columns) > _MOST_CELLS)
        sheets[sheet.title] = [(n, [texts.get((n, it), "") for it in columns]) for n in numbers]
    return sheets


def _shown(cell: Any) -> str:
    padded = isinstance(cell.value, int) and re.fullmatch("0+", cell.number_format)
    return cell_text(cell.value).zfill(len(cell.number_format) if padded else 0)


def _cells(lines: list[str], separator: str) -> list[list[str]]:
    """Unlike a table of numbers, this one may have a line break in a quoted note."""
    # Two ditto marks would pass for the quotes around one cell, and swallow the rows between.
    lone_quote = re.compile(f'(?<=[{separator}]) *" *(?=[{separator}]|$)')
    marked = [lone_quote.sub(DITTO, it) for it in lines]
    if not any(line.count('"') % 2 for line in marked):
        lines = marked
    broken = (f"{line}\n" for line in lines)
    try:
        return list(csv.reader(broken, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return [split(line, separator) for line in lines]
