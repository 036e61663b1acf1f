"""NetCDF's packed values: a scale, an offset, and a number that stands for "missing"."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_chemcube.core.table import float_type


@dataclass(frozen=True)
class Packing:
    """The true value is ``stored × scale + offset``, unless `stored` is one of `missing`."""

    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> "Packing | None":
        """Read a variable's attributes; None if its values stand as they are."""
        numbers = {
            key: value
            for key, value in attributes.items()
            if isinstance(value, int | float) and not math.isnan(value)
        }
        missing = tuple(numbers[key] for key in ("_FillValue", "missing_value") if key in numbers)
        packing = cls(numbers.get("scale_factor", 1.0), numbers.get("add_offset", 0.0), missing)
        return None if packing == cls() else packing


class Unpacked:
    """An array that gives true values as it is sliced."""

    def __init__(self, open_stored: Callable[[], Any], packing: Packing) -> None:
        self.stored, self.packing = open_stored(), packing
        self.shape, self.dtype = self.stored.shape, float_type(self.stored.dtype)
        self.ndim = len(self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        stored = np.asarray(self.stored[key])
        values = stored.astype(self.dtype) * self.packing.scale + self.packing.offset
        return np.where(np.isin(stored, self.packing.missing), np.nan, values)
