"""What the values of a map or spectrum are, in words for a colour bar or an axis."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from napari_chemcube.core.channels import AXIS_TITLES, GROUPS
from napari_chemcube.core.components import Components
from napari_chemcube.core.history import History
from napari_chemcube.core.run import own_steps

DESCRIPTIVE = ("name", "channel", *GROUPS, "unit", *AXIS_TITLES)
"""The columns that say what channels are, in a table that holds spectra beside them."""

_RATIO = re.compile(r"[A-Z][a-z]?\d* ?/ ?\d*[A-Z]")
_NORMALISED = {"tic": "TIC-normalised intensity", "rms": "RMS-normalised intensity"}
_NO_INTENSITIES = {
    "preprocess.calculate": "Value",
    "preprocess.from_maps": "Value",
    "preprocess.ratio": "Ratio",
    "preprocess.spatial_features": "Value",
    "preprocess.emsc": "EMSC-corrected signal",
    "fusion.summarise": "Value",
    "fusion.fuse": "Scaled value",
}


class Quantity(NamedTuple):
    """A unit, where one is known, and what kind of value it is otherwise."""

    kind: str
    unit: str = ""
    arbitrary: bool = True

    def __str__(self) -> str:
        return self.unit or self.kind + " (a.u.)" * self.arbitrary

    @property
    def title(self) -> str:
        """For an axis, as in "Intensity (cps)"."""
        named = self.unit and self.kind != "Value"
        return f"{self.kind} ({self.unit})" if named else str(self)

    def of(self, name: str) -> str:
        """Put a channel's name first, as in "Fe57 (cps)"."""
        if self.unit:
            return f"{name} ({self.unit})"
        text = str(self)
        if name.lower().startswith(self.kind.lower()):
            return name + " (a.u.)" * self.arbitrary
        return f"{name}, {text if text[:2].isupper() else text[0].lower() + text[1:]}"


MIXED = Quantity("Value", "mixed units")


def quantity_of(value: Any, columns: ArrayLike | None = None) -> Quantity:
    """Describe some or all channels of a cube or result, from their `unit` or else its history."""
    kind, channels = _kind(value.history), value.channels
    channels = channels if columns is None else channels.iloc[np.asarray(columns)]
    if kind == "Intensity" and "mz" not in channels and "name" in channels:
        kind = "Value" if any(_RATIO.search(str(it)) for it in channels["name"]) else kind
    if "unit" not in channels:
        return Quantity(kind)
    units = set(channels["unit"].fillna("").astype(str))
    if len(units) > 1:
        return MIXED
    unit = units.pop()
    is_signal = not unit or unit.lower().startswith(("cps", "count"))
    return Quantity(kind if is_signal else "Value", unit)


def map_quantity(result: Any, name: str) -> Quantity:
    """Describe one of the maps of a result."""
    if isinstance(result, Components) and name in result.names:
        scores = any(step.operation == "unmix.pca" for step in result.history)
        return Quantity("Score" if scores else "Amount")
    if name.endswith(" lifetime"):
        timed = not isinstance(result, Components) or "time" in result.channels
        return Quantity("Lifetime", "ns" if timed else "time bins")
    if name == "residual":
        return Quantity("Residual")
    if name == "intensity":
        return Quantity("Intensity", "counts")
    if name.startswith(("membership", "confidence")):
        return Quantity(name.split()[0].capitalize(), arbitrary=False)
    return Quantity(name, arbitrary=False) if name in ("G", "S") else Quantity("Value")


def _kind(history: History) -> str:
    kind = "Intensity"
    for step in own_steps(history):
        method = str(step.arguments.get("method"))
        if step.operation == "preprocess.normalise":
            kind = _NORMALISED.get(method, "Normalised intensity")
        elif step.operation == "preprocess.transform":
            rest = kind if kind[:2].isupper() else kind.lower()
            kind = f"{'Log' if method == 'log' else 'Square root'} of {rest}"
        elif step.operation == "preprocess.smooth" and step.arguments.get("derivative"):
            kind = "Derivative"
        else:
            kind = _NO_INTENSITIES.get(step.operation, kind)
    return kind
