"""Concentrations as they are typed into the dock, or listed in a file."""

import re
from pathlib import Path
from typing import Any

from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.run import glass_of
from napari_chemcube.io.text.table import read_rows
from napari_chemcube.measure.quantification.materials import element_of, mass_fraction

_NUMBER = r"\d*\.?\d+(?:e[-+]?\d+)?"
_AMOUNT = re.compile(rf"({_NUMBER})\s*(?:(?:±|\+/?-)\s*({_NUMBER}))?\s*(?:(%)\s*(\w+)?)?", re.I)
_OTHER_UNIT = re.compile(
    r"%|percent|\b(?:wt|rsd|pp[bt]|(?:[mnp]g|g)\W*g|(?:[µμun]g|g)\W*kg|[mµμu]?mol)\b", re.I
)


def reference_from(text: str) -> Any:
    """Read "NIST610", "50", or "Fe=50, Zn=12±0.4, Si=72.1% SiO2"."""
    if re.search("[=:]", text):
        return {key: _amount(value, key) for key, value in _pairs(text)}
    if text[:1].isalpha() and (glass := glass_of(text)):
        return glass
    if not re.fullmatch(_NUMBER, text):
        raise ChemcubeError(
            f"{text!r} is no reference. Choose a glass, or type µg/g as in Fe=50, Zn=12±0.4."
        )
    return float(text)


def internal_from(channel: str, text: str) -> Any:
    """Read the internal standard's value: none, one, or "1: 400000, 2: 54% CaO" by region."""
    if not text:
        return channel
    if not re.search("[=:]", text):
        return channel, _amount(text, channel)
    values = {key: _amount(value, channel) for key, value in _pairs(text)}
    return channel, {int(key) if key.isdigit() else key: it for key, it in values.items()}


def reference_in(file: Path) -> str:
    """Turn rows of element, µg/g and perhaps its 95% uncertainty into what would be typed."""
    cells = [row[:3] for row in read_rows(file) if any(row)]
    rows = [[cell.replace(",", ".") for cell in row] for row in cells]
    titled = bool(rows) and not element_of(rows[0][0])
    rows = rows[titled:]
    if not rows or not all(len(row) > 1 and element_of(row[0]) for row in rows):
        raise ChemcubeError(
            f"{file.name} must have a row for each element: its symbol, µg/g, and perhaps the 95% "
            "uncertainty."
        )
    if titled:
        _check_titles(cells[0], file)
    numbers = [cell for row in cells[titled:] for cell in row[1:]]
    marks = "[,.]" if "," in "".join(numbers) else ","
    if doubtful := [it for it in numbers if re.fullmatch(rf"[1-9]\d{{0,2}}{marks}\d{{3}}", it)]:
        raise ChemcubeError(
            f"The mark in {doubtful[0]!r} of {file.name} may separate thousands. Write decimal "
            "points, and no other mark."
        )
    return ", ".join(f"{row[0]}={'±'.join(filter(None, row[1:]))}" for row in rows if row[1])


def _check_titles(titles: list[str], file: Path) -> None:
    for title in titles[1:]:
        if _OTHER_UNIT.search(re.sub(r"95\s*%", "", title)):
            raise ChemcubeError(f"The column {title!r} of {file.name} must be in µg/g.")


def _pairs(text: str) -> list[tuple[str, str]]:
    pairs = [re.split("[=:]", part) for part in re.split("[,;]", text) if part.strip()]
    if any(len(pair) != 2 for pair in pairs):
        raise ChemcubeError(f"Type pairs with commas between and decimal points; got {text!r}.")
    return [(key.strip(), value.strip()) for key, value in pairs]


def _amount(text: str, channel: str) -> float | tuple[float, float]:
    found = _AMOUNT.fullmatch(text)
    if found is None:
        raise ChemcubeError(f"{text!r} is no concentration. Type µg/g, or as in 72.1% SiO2.")
    value, width, percent, compound = found.groups()
    scale = 1e4 if percent else 1
    scale *= mass_fraction(element_of(channel) or channel, compound) if compound else 1
    return scale * float(value) if width is None else (scale * float(value), scale * float(width))
