"""Arrays that another library reads on demand."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_chemcube.io.faults import reading_as


class Slabs:
    """An HDF5 or Zarr array whose faults, met long after opening, still give a clear error."""

    def __init__(self, array: Any, path: Path, kind: str, *, reverse: bool = False) -> None:
        self.array, self.path, self.kind, self.reverse = array, path, kind, reverse
        self.shape = tuple(array.shape[::-1] if reverse else array.shape)
        self.dtype = np.dtype(array.dtype)

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        with reading_as(self.kind, self.path):
            slab = np.asarray(self.array[box[::-1] if self.reverse else box])
        return slab.T if self.reverse else slab
