"""A number for each pixel, which is worked out when first needed and then remembered."""

import numpy as np

from napari_chemcube.core.table import ALL, Index


class PerPixel:
    """Threads may share one without a lock, since they can only store the same values."""

    def __init__(self, n_pixels: int) -> None:
        self._values, self._known = np.zeros(n_pixels), np.zeros(n_pixels, bool)

    def __setstate__(self, state: dict[str, np.ndarray]) -> None:
        # A dask worker unpickles arrays as read-only.
        self.__dict__.update({name: array.copy() for name, array in state.items()})

    def has(self, rows: Index = ALL) -> bool:
        """Tell whether all these pixels have their number."""
        return bool(self._known[rows].all())

    def __getitem__(self, rows: Index) -> np.ndarray:
        return self._values[rows]

    def __setitem__(self, rows: Index, values: np.ndarray) -> None:
        self._values[rows] = values
        self._known[rows] = True
