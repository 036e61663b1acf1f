"""From the rows of a text table to numbers: decimal marks, digit groups and damaged cells."""

import contextlib
import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NoReturn

import numpy as np
import pandas as pd

from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.options import Option
from napari_chemcube.io.text.cells import is_missing, plain

DecimalMark = Annotated[Literal[".", ","] | None, Option(label="decimal mark", advanced=True)]

PANDAS_ROUNDS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)

_CHUNK_CHARACTERS = 4_000_000
_ROWS_JUDGED = 200
_FEW_CELLS = 4000
"""Python parses so many in the time that pandas takes to start."""


class DecimalMarkError(ChemcubeError):
    """A table's decimal mark is in doubt, and the `decimal` option settles it."""


def _proof(mark: str, other: str) -> re.Pattern[str]:
    """Match a use of `mark` that no thousands separator could have, or `other` used as one."""
    mark, other = re.escape(mark), re.escape(other)
    return re.compile(
        rf"{mark}(?:(?!\d{{3}}(?![\deE]))|(?<=\d{{4}}.)|(?<![1-9].)(?<!\d\d.))"
        rf"|{other}\d{{3}}[.,]"
    )


def _number(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{other}'’ ]\d{{3}})+"
    digits = rf"(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+)?|inf|infinity)", re.I | re.ASCII)


_PROOFS = {".": _proof(".", ","), ",": _proof(",", ".")}
_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_LARGE_EXPONENT = re.compile(rb"e[-+]?0*(?:[89]|[1-9]\d)")
_TO_PYTHON = {".": str.maketrans("", "", ",'’ "), ",": str.maketrans(",", ".", ".'’ ")}


@dataclass(frozen=True)
class Rows:
    """Lines of `width` unquoted cells each, and where they stand in the file called `source`."""

    source: str
    texts: Sequence[str]
    lines: Sequence[int]
    separator: str
    width: int

    def numbers(self, decimal: str | None) -> np.ndarray:
        """Give the cells as float64, with NaN for those that are blank."""
        decimal = decimal or self._decimal_mark()
        values = np.empty((len(self.texts), self.width))
        step = max(1, _CHUNK_CHARACTERS // (len(self.texts[-1]) + self.width))
        for start in range(0, len(self.texts), step):
            progress.check()
            rows = range(start, min(start + step, len(self.texts)))
            quick = self._quickly(rows, decimal)
            values[start : rows.stop] = self._carefully(rows, decimal) if quick is None else quick
        return values

    def doubts(self, separator: str) -> list[str]:
        """Point out numbers such as 3.740 where nothing shows the point to be a decimal mark."""
        if separator == "," or any("," in it or has_decimal_point(it) for it in self.texts):
            return []
        pointed = next((row for row, text in enumerate(self.texts) if "." in text), None)
        if pointed is None:
            return []
        # Semicolons come from the spreadsheets that write thousands so. Elsewhere it takes a
        # column with both 980 and 1.060, which no fixed number of decimals gives.
        rows = (text.split(self.separator) for text in self.texts[1:_ROWS_JUDGED])
        kinds = ({"." in it for it in column if it.strip()} for column in zip(*rows, strict=False))
        if separator != ";" and not any(len(kind) == 2 for kind in kinds):
            return []
        cell = next(it for it in self.texts[pointed].split(self.separator) if "." in it).strip()
        return [
            f"{self.source}, line {self.lines[pointed]}: the point in {cell!r} was taken for a "
            "decimal mark, but may separate thousands. If it does, set decimal=','."
        ]

    def _decimal_mark(self) -> str:
        if self.separator == ",":
            return "."
        with_comma = [row for row, text in enumerate(self.texts) if "," in text]
        if not with_comma:
            return "."
        for text in self.texts:
            found = [(hit.start(), mark) for mark in ".," if (hit := _PROOFS[mark].search(text))]
            if len(found) == 1:
                return found[0][1]
            if found:  # as in 1,234,567: a mark that is repeated separates thousands
                return _last_mark(text[min(found)[0] :].split(self.separator)[0])
        cell = next(c for c in self.texts[with_comma[0]].split(self.separator) if "," in c)
        refuse_ambiguous(self.source, self.lines[with_comma[0]], cell, "thousands")

    def _quickly(self, rows: range, decimal: str) -> np.ndarray | None:
        """Parse plain numbers as one long column, which is quick however wide the table is."""
        text = self.separator.join(self.texts[rows.start : rows.stop])
        if not text.isascii() or (decimal == "," and "." in text):
            return None
        # Commas that are left separate thousands, and a ";" makes the parser refuse them.
        table = bytes.maketrans(f",{self.separator}".encode(), b".\n" if decimal == "," else b";\n")
        raw = text.encode().translate(table)
        if len(rows) * self.width <= _FEW_CELLS and not raw.translate(None, b"0123456789+-.eE\n"):
            with contextlib.suppress(ValueError):
                return np.array([*map(float, raw.split(b"\n"))]).reshape(len(rows), self.width)
        raw = b"0\n" + raw + b"\n"
        for blanks in (False, True):
            with contextlib.suppress(ValueError):
                column = pd.read_csv(
                    io.BytesIO(raw),
                    header=None,
                    dtype=np.float64,
                    quoting=csv.QUOTE_NONE,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    na_filter=blanks,
                    low_memory=False,
                    **exactly(raw),
                )
                return column.to_numpy()[1:].reshape(len(rows), self.width)
        return None

    def _carefully(self, rows: range, decimal: str) -> np.ndarray:
        values = np.full((len(rows), self.width), np.nan)
        for index, row in enumerate(rows):
            progress.check()
            for column, cell in enumerate(self.texts[row].split(self.separator)):
                cell = plain(cell).strip()
                if _NUMBERS[decimal].fullmatch(cell):
                    values[index, column] = float(cell.translate(_TO_PYTHON[decimal]))
                elif cell and not is_missing(cell):
                    self._refuse(row, column, cell, decimal)
        return values

    def _refuse(self, row: int, column: int, cell: str, decimal: str) -> NoReturn:
        other = "," if decimal == "." else "."
        if not _NUMBERS[other].fullmatch(cell):
            refuse_cell(self.source, self.lines[row], column, cell)
        raise DecimalMarkError(
            f"{self.source}, line {self.lines[row]}: {cell!r} has the decimal mark {other!r}, but "
            f"the file is read with {decimal!r}. Use one mark throughout, or set decimal={other!r}."
        )


def exactly(raw: bytes) -> dict[str, Any]:
    """Give the options with which pandas gets the last bit of every number in `raw` right.

    Before 3.1 that takes a slower parser, but only for 16 digits or more, or a large exponent.
    """
    if not PANDAS_ROUNDS:
        return {}
    long = b"0" * 16 in raw.translate(_DIGITS_AS_ZEROS, b".")
    large = (b"e" in raw or b"E" in raw) and _LARGE_EXPONENT.search(raw.lower())
    return {"float_precision": "round_trip"} if long or large else {}


def has_decimal_point(text: str) -> bool:
    """Tell whether some point in a text cannot be one that separates thousands."""
    return _PROOFS["."].search(text) is not None


def _last_mark(tail: str) -> str:
    marks = re.findall("[.,]", tail)
    return marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")


def refuse_cell(source: str, line: int, column: int, cell: str) -> NoReturn:
    """Stop at a cell that should be a number."""
    raise ChemcubeError(
        f"{source}, line {line}, column {column + 1}: {cell[:40]!r} is not a number. "
        "Correct or empty that cell, or export the file again."
    )


def refuse_ambiguous(source: str, line: int, cell: str, separated: str) -> NoReturn:
    """Stop at a comma that may be a decimal mark."""
    raise DecimalMarkError(
        f"{source}, line {line}: the comma in {cell.strip()[:40]!r} may be a decimal mark or may "
        f"separate {separated}. Set decimal=',' for the first, or decimal='.' for the second."
    )
