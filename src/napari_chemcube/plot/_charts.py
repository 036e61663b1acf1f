"""Axes with numbers: how the numbers are written, and charts set out in rows and columns."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullFormatter

from napari_chemcube.plot._sheet import GAP, MARGIN, Box, Sheet

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float, digits: int = 6, largest: float | None = None) -> str:
    """Write a number plainly, or with the power of ten of the `largest` among its kind."""
    value = float(f"{value:.{digits}g}")
    largest = abs(value) if largest is None else largest
    if abs(value) <= 1e-12 * largest:
        return "0"
    if not 1e-3 <= largest < 1e5:
        return _with_power(value, digits, largest)
    return np.format_float_positional(value, digits, fractional=False, trim="-").replace("-", "−")


def _with_power(value: float, digits: int, largest: float) -> str:
    power = math.floor(math.log10(largest) + 1e-9)
    return f"{value / 10.0**power:.{digits}g}×10{str(power).translate(_RAISED)}".replace("-", "−")


class Numbers(Formatter):
    """Ticks that can be read alone: no offset or factor stands at the end of the axis."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(x, 9)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        low, high = sorted(self.axis.get_view_interval())
        if self.axis.get_scale() != "linear":
            raised = any("×" in number(it) for it in values if low <= it <= high)
            return [
                re.sub("^(−?)1×", r"\1", _with_power(it, 3, abs(it)))
                if raised and it
                else number(it)
                for it in values
            ]
        return tick_texts(values, max(abs(low), abs(high)))


def tick_texts(values: Sequence[float], reach: float = math.inf) -> list[str]:
    """Write evenly spaced ticks alike. Those beyond `reach` are not shown, and have no say."""
    largest = max((abs(it) for it in values if abs(it) <= reach), default=1.0) or 1.0
    texts = [number(it, 9, largest) for it in values]
    if any("×" in it for it in texts):
        return texts
    decimals = max((len(it.partition(".")[2]) for it in texts), default=0)
    return [
        text if text == "0" else f"{it:.{decimals}f}".replace("-", "−")
        for it, text in zip(values, texts, strict=True)
    ]


def numbered(axis: Any, most: int | str = "auto") -> None:
    """Give an axis round ticks, at `most` so many steps. Set its scale and limits first."""
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        if high < 3 * low:
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        elif high < 50 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(Numbers())


def name_ticks(sheet: Sheet, axes: Any, names: Sequence[str], width: float) -> None:
    """Label the places 0, 1, 2… of a horizontal axis that is about `width` long."""
    each = width / max(len(names), 1)
    step = math.ceil(sheet.line / each)
    upright = all(sheet.measure(word) < 0.92 * each for it in names for word in it.split(" "))
    shown = [
        sheet.wrapped(name, 0.92 * each if upright else 9 * sheet.line, 3 if upright else 1)
        for name in names[::step]
    ]
    axes.set_xticks(range(0, len(names), step), shown, rotation=0 if upright else 90)


class Charts:
    """Axes in rows and columns. Draw in `axes`, and then `fit` them around their labels."""

    def __init__(self, sheet: Sheet, count: int, columns: int, height: float) -> None:
        self.sheet, self.columns, self.rows = sheet, columns, math.ceil(count / columns)
        self.width = sheet.require((sheet.width - GAP * (columns - 1)) / columns)
        self.height = height
        self.axes = [sheet.axes(Box(MARGIN, 0, 0.85 * self.width, height)) for _ in range(count)]

    def fit(self, reserved: float = 0.0) -> None:
        """Place the axes and move down; `reserved` is the height of what is to follow."""
        sheet, columns = self.sheet, self.columns
        rows = [self.axes[n : n + columns] for n in range(0, len(self.axes), columns)]
        # The ticks change with the size of the axes, so the first measure is only a guess.
        for _ in range(2):
            reach = np.array([sheet.overhang(row) for row in rows])
            left, right = reach[:, 0].max(), reach[:, 2].max()
            width, height = sheet.require(self.width - left - right), self.height
            if sheet.room is not None:
                taken = reach[:, [1, 3]].sum() + GAP * (len(rows) - 1) + reserved
                height = sheet.require((sheet.room - taken) / len(rows))
            y = sheet.y
            for row, (_, top, _, bottom) in zip(rows, reach, strict=True):
                for n, axes in enumerate(row):
                    x = MARGIN + n * (self.width + GAP) + left
                    sheet.move(axes, Box(x, y + top, width, height))
                y += top + height + bottom + GAP
        sheet.y = y - GAP


def even_columns(count: int, most: float) -> int:
    """Choose a number of columns that leaves the last row as full as it can be."""
    return math.ceil(count / math.ceil(count / max(int(most), 1)))
