"""An ordinary image or label array, which the writers leave as it is."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from napari_chemcube.core import blocks
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.from_array import raster_coords
from napari_chemcube.core.grid import Grid
from napari_chemcube.core.history import FROM_ARRAY, Step
from napari_chemcube.core.raster_table import RasterTable
from napari_chemcube.core.regions import segmentation_of


@dataclass(frozen=True, eq=False)
class PlainImage:
    """An array with any number of axes.

    Attributes
    ----------
    levels
        The array, and any smaller copies of it.
    grid
        Over all axes but a last one of colours. It is calibrated if y and x are in µm.
    look
        How napari showed it, as plain values.
    """

    levels: list[Any]
    kind: Literal["image", "rgb", "labels"]
    name: str
    grid: Grid
    look: dict[str, Any] = field(default_factory=dict)

    def as_value(self) -> Any:
        """Give what Python sees of it: a cube, a segmentation, or for more axes the array."""
        data, n_axes = self.levels[0], len(self.grid.shape)
        if n_axes > (4 if self.kind == "image" else 3):
            return np.asarray(data)
        if self.kind != "labels":
            return self.as_cube()
        labels = np.asarray(data)
        if labels.min() < 0 or labels.max() > labels.size + 2**16:  # too sparse for class spectra
            return labels
        cube = self.as_one_channel()
        return segmentation_of(cube, labels.ravel(), history=(Step(FROM_ARRAY),))

    def as_cube(self) -> Cube:
        """Take it as (y, x), (channel, y, x), (channel, z, y, x) or a colour image."""
        data, n_axes = self.levels[0], len(self.grid.shape)
        if n_axes > (3 if self.kind == "rgb" else 4):
            raise ChemcubeError(
                f"{self.name} has {n_axes} axes. Use (channel, y, x) or (channel, z, y, x)."
            )
        if self.kind == "rgb":
            return self._placed(Cube.from_array(data[..., :3], names=["R", "G", "B"]))
        if n_axes == 2:
            return self.as_one_channel()
        if math.prod(data.shape) * data.dtype.itemsize <= blocks.MEMORY_BYTES:
            return self._placed(Cube.from_array(np.moveaxis(np.asarray(data), 0, -1)))
        table = RasterTable(lambda: data, channel_axis=0)
        channels = pd.DataFrame({"channel": np.arange(table.shape[1])})
        shape = table.spatial_shape
        return self._placed(Cube(table, raster_coords(shape), Grid.of(shape), channels))

    def as_one_channel(self) -> Cube:
        """Take every axis as spatial."""
        values = np.asarray(self.levels[0])[..., None]
        return self._placed(Cube.from_array(values, names=[self.name]))

    def _placed(self, cube: Cube) -> Cube:
        last, grid = slice(-len(cube.shape), None), self.grid
        grid = Grid(cube.shape, grid.spacing[last], grid.origin[last], grid.calibrated)
        return cube.replace(grid=grid, name=self.name, history=cube.history)
