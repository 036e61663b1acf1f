"""Numbers and lists as people write them, and text without local paths."""

import math
import numbers
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# The start of an absolute path, and its folders of up to four words; "m/z" is none.
_FOLDERS = re.compile(
    r"""(?<![^\s'"(\[=,;])(?:file://)?(?:[A-Za-z]:[\\/]+|\\\\|~?/(?=[\w.]))"""
    r"""(?:(?:[^\s\\/'".,:;]+ ){0,3}[^\s\\/'"]+(?<! m)[\\/]+)*"""
)


def number(value: Any, digits: int = 3) -> str:
    """Round to significant digits; whole numbers stay whole."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real):
        return "" if value is None or value is pd.NA or value is pd.NaT else str(value)
    if isinstance(value, numbers.Integral):
        return f"{value:,}".replace("-", "−")
    if not math.isfinite(value):
        return "" if math.isnan(value) else "∞" if float(value) > 0 else "−∞"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if value == 0:
        return "0"
    if -4 < int(exponent) < 6:
        rounded = float(f"{mantissa}e{exponent}")
        return f"{rounded:,.{max(digits - 1 - int(exponent), 0)}f}".replace("-", "−")
    return f"{mantissa.replace('-', '−')} × 10{str(int(exponent)).translate(_RAISED)}"


def percent(share: float) -> str:
    """Write a share of 1, so that a little is not shown as nothing."""
    if pd.isna(share):
        return ""
    return "< 0.1%" if 0 < share < 0.001 else f"{100 * share:.{int(0 < share < 0.1)}f}%"


def counted(n: int, noun: str) -> str:
    """Write "1 class" or "3 classes"."""
    return f"{n:,} {noun}" + ("es" if noun.endswith("s") else "s") * bool(n != 1)


def joined(items: Iterable[Any], most: int | None = None, word: str = "and") -> str:
    """Write "a, b and c"."""
    texts = list(map(str, items))
    if most is not None and len(texts) > most + 1:
        texts = [*texts[:most], f"{len(texts) - most:,} more"]
    return f" {word} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def span(values: Sequence[Any]) -> str:
    """Write the one value that all have, or their range."""
    low, high = (number(it) if it % 1 else number(int(it)) for it in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def unit_of(table: pd.DataFrame) -> str | None:
    """Give the unit that all rows have: "" if they have none, and None if they differ."""
    units = set(table["unit"].fillna("")) if "unit" in table else {""}
    return units.pop() if len(units) == 1 else None


def title_of(name: str) -> str:
    """Turn a step's name into a heading."""
    return name.replace("_", " ")


class Discretion:
    """Takes the folders out of text, and leaves the names of files."""

    def __init__(self, paths: Iterable[Path]) -> None:
        folders = {
            str(it)
            for path in (*paths, Path.home() / "_", Path.cwd() / "_")
            for it in path.parents
            if it.name and it.is_absolute()
        }
        known = sorted(
            {form for it in folders for form in (it, it.replace("\\", "\\\\"))},
            key=len,
            reverse=True,
        )
        self._known = re.compile(
            rf"(?<![\w/])(?:{'|'.join(map(re.escape, known)) or '(?!)'})[\\/]+"
        )

    def __call__(self, text: str) -> str:
        """Known folders go first, since their names may hold any sign."""
        return _FOLDERS.sub("", self._known.sub("/", text))
