"""A cube seen as the (channel, y, x) array that an Image layer wants."""

import functools
import math
from typing import Any

import numpy as np

from napari_chemcube.core import blocks
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.table import ALL, float_type

_SAMPLED_VALUES = 2**22
_COSTLY_VALUES = 2**24


def sampled_spectra(cube: Cube, most: int = 256) -> np.ndarray:
    """Read a few spectra from all over the image, quickly."""
    n_rows = int(np.clip(_SAMPLED_VALUES // cube.table.width, 4, most))
    rows = np.random.default_rng(0).choice(cube.n_pixels, min(n_rows, cube.n_pixels), replace=False)
    return cube.table.read(np.sort(rows))


class ChannelStack:
    """Reads a channel's image when it is asked for, and remembers the last few.

    An excitation-emission image gets two leading axes; its unmeasured pairs are NaN.

    Attributes
    ----------
    columns
        The cube's channel at each position of the leading axes, or -1.
    start
        The position to show first: a strong signal that varies over the image.
    pinned
        While set, every position shows `start`. napari looks at several while it adds a layer,
        and for a lazily processed file each would cost a pass over it.
    """

    def __init__(self, cube: Cube) -> None:
        self.cube = cube
        self.channels = cube.channels
        self.columns, self.axis_labels = _layout(self.channels)
        self.shape = (*self.columns.shape, *cube.shape)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.dtype = float_type(cube.table.dtype)
        self.pinned = False
        self.plane = functools.lru_cache(maxsize=8)(functools.partial(_plane, cube))
        sample = np.nan_to_num(sampled_spectra(cube).astype(float), posinf=0, neginf=0)
        self.start = self.position_of(
            int(np.argmax(sample.std(axis=0) + 0.1 * sample.mean(axis=0)))
        )

    @property
    def costly(self) -> bool:
        """Whether one image takes long to read."""
        return self.cube.n_pixels * self.cube.table.width_of(slice(0, 1)) > _COSTLY_VALUES

    def position_of(self, column: int) -> tuple[int, ...]:
        """Give the slider positions that show a channel."""
        return tuple(int(i) for i in np.argwhere(self.columns == column)[0])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        for position, part in enumerate(key):
            if part is Ellipsis:
                key = (*key[:position], *[ALL] * (self.ndim - len(key) + 1), *key[position + 1 :])
                break
        columns = np.asarray(self.columns[key[: self.columns.ndim]])
        within = key[self.columns.ndim :]
        if columns.size == 1:
            column = self.columns[self.start] if self.pinned else columns.item()
            planes = self.plane(int(column)).reshape(*columns.shape, *self.cube.shape)
        else:
            planes = np.full((*columns.shape, *self.cube.shape), np.nan, self.dtype)
            values = blocks.load(self.cube.table, columns[columns >= 0])
            planes[columns >= 0] = self.cube.to_image(values)
        return planes[(*[ALL] * columns.ndim, *within)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)

    def __deepcopy__(self, memo: dict[int, Any]) -> "ChannelStack":
        return self


def _plane(cube: Cube, column: int) -> np.ndarray:
    if column < 0:
        return np.full(cube.shape, np.nan, float_type(cube.table.dtype))
    return cube.to_image(blocks.load(cube.table, slice(column, column + 1))[:, 0])


def _layout(channels: Any) -> tuple[np.ndarray, tuple[str, ...]]:
    axes = [
        axis
        for axis in ("frame", "excitation", "emission", "wavelength")
        if channel_table.has(channels, axis)
    ]
    axes = [axis for axis in axes if channels[axis].nunique() > 1]
    if len(axes) > 1 and not channels.duplicated(axes).any():
        places = [np.unique(channels[axis], return_inverse=True)[1] for axis in axes]
        columns = np.full([place.max() + 1 for place in places], -1)
        columns[tuple(places)] = np.arange(len(channels))
        return columns, tuple(axes)
    axis = channel_table.axis_of(channels)
    return np.arange(len(channels)), ({"mz": "m/z", "name": "channel"}.get(axis, axis),)
