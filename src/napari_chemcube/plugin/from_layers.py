"""Layers as input: any Image layer is a cube, and any Labels or Shapes layer a mask."""

import weakref
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.grid import Grid
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.io.export.plain_image import PlainImage
from napari_chemcube.plugin.stack import ChannelStack
from napari_chemcube.plugin.to_layers import PART, VALUE
from napari_chemcube.preprocess.spectral.windows import from_maps, named_maps

_converted: "weakref.WeakKeyDictionary[Any, tuple[Any, Any, Cube]]" = weakref.WeakKeyDictionary()


def value_of(layer: Any) -> Any:
    """Return the cube or result that a layer shows; None for a plain layer or painted-on labels."""
    value = layer.metadata.get(VALUE)
    if value is None or isinstance(layer.data, ChannelStack):
        return getattr(layer.data, "cube", None)
    # napari hands metadata on to projections and crops, which no longer show the value.
    shape = layer.data.shape[:-1] if getattr(layer, "rgb", False) else layer.data.shape
    if tuple(shape) != value.grid.shape:
        return None
    if isinstance(layer, Labels):
        unpainted = isinstance(value, Segmentation) and np.array_equal(layer.data, value.labels)
        return value if unpainted else None
    whole = isinstance(value, Cube) and PART not in layer.metadata and not layer.rgb
    return None if whole else value


def cube_of(layer: Any) -> Cube:
    """Return the cube behind an Image layer; for an isotope's layer, the cube of all isotopes.

    A plain layer is (y, x), (channel, y, x), (channel, z, y, x) or a colour image.
    """
    if not isinstance(layer, Image):
        raise ChemcubeError(f"{layer.name} is not an image. Choose an Image layer.")
    value = value_of(layer)
    if isinstance(value, Cube):
        return value
    state = (tuple(layer.scale), tuple(layer.translate), tuple(layer.units), id(value))
    data, known_state, cube = _converted.get(layer, (None, None, None))
    if cube is None or data is not layer.data or known_state != state:
        is_map = isinstance(value, Components | Segmentation) and layer.metadata.get(
            PART
        ) in named_maps(value)
        cube = from_maps(value) if is_map else plain_image(layer).as_cube()
        _converted[layer] = (layer.data, state, cube)
    return cube


def converted(layer: Any) -> Cube | None:
    """Give the cube that a plain layer was last taken for, if it ever was."""
    return _converted.get(layer, (None, None, None))[2]


def shown_channel(layer: Any, viewer: Any) -> int | None:
    """Give the column of `cube_of(layer)` that is on screen; None for a colour image or a gap."""
    if layer.rgb:
        return None
    cube = cube_of(layer)
    n_leading = layer.ndim - len(cube.shape)
    if n_leading == 0:
        parts = channel_table.labels(cube.channels)
        return parts.index(layer.metadata[PART]) if layer.metadata.get(PART) in parts else 0
    position = np.rint(layer.world_to_data(viewer.dims.point)[:n_leading]).astype(int)
    columns = getattr(layer.data, "columns", np.arange(cube.n_channels))
    inside = all(0 <= index < size for index, size in zip(position, columns.shape, strict=True))
    return int(columns[tuple(position)]) if inside and columns[tuple(position)] >= 0 else None


def labels_of(layer: Any, image_layer: Any) -> np.ndarray | Segmentation:
    """Bring a Labels or Shapes layer onto an Image layer's grid; each shape is one label.

    An unpainted result comes back as its `Segmentation`, so that a recipe can make it anew.
    """
    shape = cube_of(image_layer).shape
    if isinstance(layer, Shapes):
        labels = _drawn(layer, image_layer, shape)
    elif isinstance(layer, Labels):
        n_axes = min(len(shape), layer.ndim)
        to_labels = np.linalg.solve(world_matrix(layer, n_axes), world_matrix(image_layer, n_axes))
        if layer.data.shape == shape and np.allclose(to_labels, np.eye(n_axes + 1), atol=1e-3):
            return value_of(layer) or np.array(layer.data)
        labels = _sampled(_flattened(layer.data, n_axes), to_labels, shape)
    else:
        raise ChemcubeError(f"{layer.name} is neither a Labels nor a Shapes layer.")
    return np.array(np.broadcast_to(labels, shape))


def pixels_of(world: np.ndarray, image_layer: Any) -> np.ndarray:
    """Turn world positions into (fractional) pixel positions of an Image layer's cube."""
    world = np.atleast_2d(world)
    n_axes = min(len(cube_of(image_layer).shape), world.shape[1])
    return _mapped(world[:, -n_axes:], np.linalg.inv(world_matrix(image_layer, n_axes)))


def points_of(layer: Any, image_layer: Any) -> np.ndarray:
    """Give a Points layer as (fractional) pixel positions of an Image layer's cube."""
    return pixels_of(_mapped(np.asarray(layer.data), world_matrix(layer, layer.ndim)), image_layer)


def in_micrometres(position: Any, viewer: Any) -> np.ndarray:
    """Bring a position on the canvas, which may be in mm, to the world of `world_matrix`."""
    return np.multiply(position, [_micrometres(it) or 1 for it in viewer.dims.units])


def row_at(world: Any, image_layer: Any) -> int | None:
    """Give the row of the cube's table under a world position, or None if nothing was measured."""
    cube = cube_of(image_layer)
    pixel = np.rint(pixels_of(np.asarray(world), image_layer)[0]).astype(int)
    if len(pixel) != len(cube.shape) or (pixel < 0).any() or (pixel >= cube.shape).any():
        return None
    row = int(cube.row_index[tuple(pixel)])
    return row if row >= 0 else None


def world_matrix(layer: Any, n_axes: int) -> np.ndarray:
    """Give the affine matrix from a layer's last data axes to the world, in µm if it can."""
    corners = np.vstack([np.eye(layer.ndim)[-n_axes:], np.zeros(layer.ndim)])
    world = np.array([layer.data_to_world(corner)[-n_axes:] for corner in corners])
    world = world * [_micrometres(unit) or 1 for unit in layer.units[-n_axes:]]
    matrix = np.eye(n_axes + 1)
    matrix[:-1, :-1], matrix[:-1, -1] = (world[:-1] - world[-1]).T, world[-1]
    return matrix


def grid_of(layer: Any, shape: tuple[int, ...]) -> Grid:
    """Make the grid of a plain layer's last axes from its scale, translate and units."""
    factors = [_micrometres(unit) for unit in layer.units[-len(shape) :]]
    sizes = np.array([factor or 1 for factor in factors])
    spacing = np.abs(layer.scale[-len(shape) :]) * sizes
    origin = layer.translate[-len(shape) :] * sizes
    return Grid(
        tuple(shape), tuple(spacing.tolist()), tuple(origin.tolist()), None not in factors[-2:]
    )


def _micrometres(unit: Any) -> float | None:
    return float((1 * unit).to("um").magnitude) if unit.is_compatible_with("um") else None


def _mapped(points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]


def plain_image(layer: Any) -> PlainImage:
    """Give the array of an Image or Labels layer, whatever else it stands for."""
    levels = list(layer.data) if layer.multiscale else [layer.data]
    kind: Any = "labels" if isinstance(layer, Labels) else "rgb" if layer.rgb else "image"
    return PlainImage(levels, kind, layer.name, grid_of(layer, levels[0].shape[: layer.ndim]))


def _flattened(data: Any, n_axes: int) -> np.ndarray:
    """Merge the channel axes that a Labels layer inherits when it is made beside a cube."""
    if data.size > 2**32:
        raise ChemcubeError(
            "This Labels layer has a plane for every channel. "
            "Make a flat one with the + beside the chooser."
        )
    return np.asarray(data).max(axis=tuple(range(data.ndim - n_axes)))


def _sampled(labels: np.ndarray, to_labels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    from scipy import ndimage

    return ndimage.affine_transform(
        labels, to_labels, output_shape=shape[-labels.ndim :], order=0, mode="grid-constant"
    )


def _drawn(layer: Any, image_layer: Any, shape: tuple[int, ...]) -> np.ndarray:
    n_axes = min(len(shape), layer.ndim)
    if not layer.data:
        return np.zeros(shape[-n_axes:], np.int32)
    to_world = world_matrix(layer, layer.ndim)
    outlines = [
        pixels_of(_mapped(np.asarray(vertices), to_world), image_layer) for vertices in layer.data
    ]
    flat = Shapes(outlines, shape_type=layer.shape_type)
    return np.asarray(flat.to_labels(shape[-n_axes:]), np.int32)


def unwrapped(thing: Any) -> Any:
    """Remove napari's proxy, which defeats comparing layers by identity."""
    return getattr(thing, "__wrapped__", thing)
