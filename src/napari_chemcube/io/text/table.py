"""The one reader of tables in text files, however people and spreadsheets have saved them.

A file is titles and headers, then rows of numbers (perhaps beside columns of labels), then a
footer. A row that fits none of these is an error, never skipped.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path

import numpy as np

from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.io.text import titles
from napari_chemcube.io.text.cells import (
    find_separator,
    is_missing,
    is_number,
    read_lines,
    split,
    spread,
)
from napari_chemcube.io.text.numbers import (
    DecimalMark,
    DecimalMarkError,
    Rows,
    refuse_ambiguous,
    refuse_cell,
)

__all__ = [
    "DecimalMark",
    "TextTable",
    "is_text",
    "lines_of_list",
    "parse_list",
    "parse_table",
    "peek",
    "read_list",
    "read_rows",
    "read_table",
    "rows_of",
    "trimmed",
]

_PEEK_BYTES = 32_768
_CELLS_JUDGED = 64  # the first cells of a row tell what kind of row it is
_HEADER_REACH = 8  # rows of numbers that may stand within a header
_MAX_PADDING = 50_000_000
# What stands in for a number, unlike the word that opens a header or a footer.
_NO_LABEL = re.compile(r"\d|^[#<>]|^(?:b\.?d\.?l?|n\.?d)\.?$", re.I)


@dataclass(frozen=True)
class TextTable:
    """The parts of a text table.

    Attributes
    ----------
    values
        float64, (rows, columns). Blank cells and columns of labels are NaN.
    above, below
        The cells of the rows before and after the numbers, without blank rows and trailing blanks.
    labels
        The cells of each column that holds text, by column number.
    lines
        The line of the file, from 1, on which each row of `values` stands.
    notes
        Doubts about the numbers, for a reader that has the option `decimal` to pass on.
    """

    values: np.ndarray
    above: list[list[str]]
    below: list[list[str]]
    labels: dict[int, list[str]]
    lines: Sequence[int]
    notes: Sequence[str] = ()

    @property
    def headers(self) -> list[list[str]]:
        """The rows just above the numbers that span the table, each with a cell for each column."""
        width = self.values.shape[1]
        found: list[list[str]] = []
        for row in reversed(self.above):
            if width / 2 < len(row) <= width:
                found.insert(0, [row[0].lstrip("# "), *row[1:], *[""] * (width - len(row))])
            elif found:
                break
        return found

    @property
    def names(self) -> list[str]:
        """The header with the most different cells, so not a row of units; empty without one."""
        return max(reversed(self.headers), key=lambda row: len(set(row) - {""}), default=[])

    @property
    def summaries(self) -> list[str]:
        """The quoted titles of the footer's rows that hold numbers, to name them as unused."""
        return [repr(row[0]) for row in self.below if any(map(is_number, row[1:]))]


def read_table(path: Path, *, decimal: str | None = None) -> TextTable:
    """Read a table of numbers.

    A reader that calls this has the option ``decimal: DecimalMark = None``, which the errors name.
    """
    return parse_table(read_lines(path), path.name, decimal=decimal)


def read_list(path: Path) -> TextTable:
    """Read a list of masses or spectra, for which there is no `decimal` option to set."""
    return parse_list(lines_of_list(path), path.name)


def lines_of_list(path: Path) -> list[str]:
    """Decode a file that the user names in an option, and that may not be there."""
    try:
        return read_lines(path)
    except OSError as error:
        raise ChemcubeError(f"{path.name} cannot be read: {error.strerror}.") from error


def parse_list(lines: list[str], source: str, separator: str | None = None) -> TextTable:
    """Do as `read_list` for the lines of the file called `source`."""
    try:
        return parse_table(lines, source, separator=separator)
    except DecimalMarkError:
        try:
            table = parse_table(lines, source, decimal=",", separator=separator)
        except DecimalMarkError:
            raise ChemcubeError(
                f"{source} has both decimal points and decimal commas. Use one throughout."
            ) from None
    progress.warn(f"The commas in the numbers of {source} were taken for decimal marks.")
    return table


def read_rows(path: Path) -> list[list[str]]:
    """Read the cells of every row that is not blank as text, for logs and lists of names."""
    return rows_of(read_lines(path))


def peek(path: Path, size: int = _PEEK_BYTES, lines: int | None = None) -> list[list[str]]:
    """Give `read_rows` of the first `size` bytes or `lines`; nothing if it is not readable text."""
    try:
        return rows_of(read_lines(path, size)[:lines])
    except (ChemcubeError, OSError):
        return []


def rows_of(lines: list[str], separator: str | None = None) -> list[list[str]]:
    """Do as `read_rows` for lines of text."""
    separator = separator or find_separator(lines)
    rows = (trimmed(split(line, separator)) for line in lines if not _is_wrapping(line))
    return [row for row in rows if row]


def parse_table(
    lines: list[str],
    source: str,
    *,
    decimal: str | None = None,
    ragged: bool = False,
    separator: str | None = None,
) -> TextTable:
    """Do as `read_table` for the lines of the file called `source`.

    With `ragged`, short rows are padded with NaN instead of refused.
    """
    layout = _Layout.of(lines, source, separator or find_separator(lines, decimal))
    start, stop = layout.find_body()
    above, below = layout.cells(range(start)), layout.cells(range(stop, len(lines)))
    rows, labels = layout.body(start, stop, ragged)
    if decimal is None and rows.separator == "," and rows.width == 2:
        _check_not_one_column(rows, above)
    values = rows.numbers(decimal if rows.separator != "," else ".")
    width = values.shape[1]
    named = max([1, *(len(row) for row in above[-3:] if len(row) <= width)])
    while width > named and width - 1 not in labels and np.isnan(values[:, width - 1]).all():
        width -= 1
    notes = [] if decimal else rows.doubts(layout.separator)
    return TextTable(values[:, :width], above, below, labels, rows.lines, notes)


def _check_not_one_column(rows: Rows, above: list[list[str]]) -> None:
    two_names = bool(above) and len(above[-1]) == 2
    if not two_names and all(re.fullmatch(r"\s*-?\d+,\d+\s*", text) for text in rows.texts):
        refuse_ambiguous(rows.source, rows.lines[0], rows.texts[0], "two columns")


def trimmed(cells: list[str]) -> list[str]:
    """Give a row without the blank cells at its end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _is_wrapping(line: str) -> bool:
    return line[:5].lower().lstrip('"').startswith(("sep=", "```"))


def _is_dashes(row: list[str]) -> bool:
    return not any(cell.strip("-") for cell in row)


def is_text(cell: str) -> bool:
    """Tell whether a cell is filled, but neither with a number nor with a mark for none."""
    return bool(cell) and not is_number(cell) and not is_missing(cell)


@dataclass(frozen=True)
class _Layout:
    """What the rows of numbers in a file look like."""

    lines: list[str]
    source: str
    separator: str
    width: int
    label_columns: frozenset[int]

    @classmethod
    def of(cls, lines: list[str], source: str, separator: str) -> "_Layout":
        """Let rows from all over the file vote, each with as many votes as it has numbers."""
        rows = [split(line, separator) for line in spread(lines, 12)]
        votes = [sum(map(is_number, row[:_CELLS_JUDGED])) for row in rows]
        widths: Counter[int] = Counter()
        for row, count in zip(rows, votes, strict=True):
            widths[len(row)] += count
        width = max(widths, key=widths.__getitem__, default=1)
        balance: Counter[int] = Counter()
        for row, count in zip(rows, votes, strict=True):
            for column in _judged_columns(width) if len(row) == width else ():
                if row[column] and not is_missing(row[column]):
                    balance[column] += -count if is_number(row[column]) else count
        return cls(lines, source, separator, width, frozenset(+balance))

    def cells(self, indices: range) -> list[list[str]]:
        """Give the cells of those lines that hold more than blanks and dashes."""
        return [row for row in map(self._row, indices) if not _is_dashes(row)]

    def _row(self, index: int) -> list[str]:
        line = self.lines[index]
        return [] if _is_wrapping(line) else trimmed(split(line, self.separator))

    def _unlabelled(self, index: int) -> dict[int, str]:
        """Give the filled cells of a line that would be numbers in a row of data."""
        row = self._row(index)
        columns = _judged_columns(len(row))
        return {c: row[c] for c in columns if row[c] and c not in self.label_columns}

    def _is_data(self, index: int) -> bool:
        cells = self._unlabelled(index).values()
        return bool(cells) and not any(map(is_text, cells)) and self.lines[index][0] != "#"

    def _is_header(self, index: int) -> bool:
        words = sum(map(is_text, self._unlabelled(index).values()))
        return words > max(1, (len(_judged_columns(self.width)) - len(self.label_columns)) / 2 - 1)

    def _is_setting(self, index: int) -> bool:
        """Tell "Spot size:,50" from a first row of a wide table, whose rows have labels too."""
        row = self._row(index)
        short = 0 in self.label_columns and len(row) <= min(3, self.width / 2)
        return short and (row[0].endswith((":", "=")) or not self._row(index + 1))

    def find_body(self) -> tuple[int, int]:
        """Find the first line of numbers, and the line after the last."""
        count = len(self.lines)
        start = next((index for index in range(count) if self._is_data(index)), None)
        if start is None:
            what = "has no rows of numbers" if any(map(str.strip, self.lines)) else "is empty"
            raise ChemcubeError(f"{self.source} {what}. Copy or export it again.")
        last = next(index for index in reversed(range(count)) if self._is_data(index))
        while start < last and self._is_setting(start):
            start = next(index for index in range(start + 1, count) if self._is_data(index))
        start = self._past_numbered_headers(start, last)
        if self.cells(range(start)):  # under a header, dashes say that the columns have no unit
            filled = (i for i in range(start, last) if not _is_dashes(self._row(i)))
            start = next(filled, last)
        self._check_neighbours(start, last)
        return start, last + 1

    def _past_numbered_headers(self, start: int, last: int) -> int:
        """Pass over a year in a title, or a row that numbers the columns, above a header."""
        widest = 0
        for index in range(start, min(start + _HEADER_REACH, last)):
            row = self._row(index)
            if self._is_data(index) and all(row) and len(row) > self.width / 2:
                widest = max(widest, len(row))
            if widest >= self.width:
                break
            if self._is_header(index) and len(row) > widest:
                start = next(i for i in range(index, last + 1) if self._is_data(i))
        return start

    def _check_neighbours(self, start: int, last: int) -> None:
        """Refuse a damaged first or last row, which could pass for a header or a footer."""
        before = [index for index in range(start) if self._row(index)]
        after = [index for index in range(last + 1, len(self.lines)) if self._row(index)]
        headed = any(map(self._is_header, before[-4:-1]))
        for index in before[-1:] + after[:1]:
            cells = self._unlabelled(index)
            words = [column for column, cell in cells.items() if is_text(cell)]
            numbers = any(map(is_number, cells.values()))
            if not (words and numbers) or len(words) > len(cells) / 2:
                continue
            places = index < start and words == [0] and titles.position(cells[0])
            if places or self.lines[index].startswith("# "):
                continue
            titled = [titles.is_summary(cells[column]) for column in words if column]
            if index < start and titled and all(titled):  # as in y/x,0,50,100,Mean
                continue
            opens_with_words = words == list(cells)[: len(words)]
            plain_words = not any(_NO_LABEL.search(cells[column]) for column in words)
            spans = len(self._row(index)) >= self.width - 1
            if not opens_with_words or (spans and (not plain_words or (headed and index < start))):
                refuse_cell(self.source, index + 1, words[0], cells[words[0]])

    def body(self, start: int, stop: int, ragged: bool) -> tuple[Rows, dict[int, list[str]]]:
        """Give the rows of numbers, all of one width, and the columns of labels."""
        texts = self.lines[start:stop]
        numbers: Sequence[int] = range(start + 1, stop + 1)
        if not (tidy := self._is_tidy(texts)):
            filler = ' \t"' + self.separator
            numbers = [n for n in numbers if _has_content(self.lines[n - 1], filler)]
            texts = [self.lines[number - 1] for number in numbers]
        if tidy or self._is_tidy(texts):
            return Rows(self.source, texts, numbers, self.separator, self.width), {}
        return self._untidy_body(texts, numbers, ragged)

    def _is_tidy(self, texts: list[str]) -> bool:
        """Tell, without a loop in Python, whether the lines are full rows of bare cells."""
        if self.separator not in (",", ";", "\t", "|") or self.label_columns:
            return False
        if set(map(str.count, texts, repeat(self.separator))) != {self.width - 1}:
            return False
        filled, text = all(map(str.strip, texts, repeat(" " + self.separator))), "".join(texts)
        return filled and not any(mark in text for mark in "\"'#")

    def _untidy_body(
        self, texts: list[str], numbers: Sequence[int], ragged: bool
    ) -> tuple[Rows, dict[int, list[str]]]:
        labels: dict[int, list[str]] = {column: [] for column in sorted(self.label_columns)}
        bare, sizes, filled = [], [], []
        for text in texts:
            progress.check()
            row = split(text, self.separator)
            sizes.append(len(row))
            filled.append(len(trimmed(row)))
            for column, cells in labels.items():
                cells.append(row[column] if column < len(row) else "")
                row[column : column + 1] = [""] * (column < len(row))
            bare.append("\0".join(row[: filled[-1]]))
        width = max(filled)
        if not ragged or width * len(texts) - sum(filled) > _MAX_PADDING:
            self._check_widths(numbers, sizes, filled)
        padded = [text + "\0" * (width - max(n, 1)) for text, n in zip(bare, filled, strict=True)]
        return Rows(self.source, padded, numbers, "\0", width), labels

    def _check_widths(self, numbers: Sequence[int], sizes: list[int], filled: list[int]) -> None:
        needed = max((n for n in filled if n <= self.width), default=self.width)
        for number, size, count in zip(numbers, sizes, filled, strict=True):
            if size < needed or count > self.width:
                raise ChemcubeError(
                    f"{self.source}, line {number}: the row has {count} cells, where others have "
                    f"{needed}. It may be cut short or damaged: correct or delete it, or export "
                    "the file again."
                )


def _has_content(line: str, filler: str) -> bool:
    return bool(line.strip(filler)) and not line.startswith(("# ", "##"))


def _judged_columns(width: int) -> list[int]:
    """Labels stand at either end of a wide table."""
    return [*range(min(width, _CELLS_JUDGED)), *range(max(_CELLS_JUDGED, width - 8), width)]
