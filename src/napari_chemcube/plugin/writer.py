"""Saving layers from napari's File menu."""

import dataclasses
from typing import Any

import numpy as np
from napari.layers import Labels, Layer

from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import FROM_ARRAY, PAINTED, Step
from napari_chemcube.core.regions import segmentation_of
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.io.writing import write
from napari_chemcube.plugin.from_layers import cube_of, grid_of, value_of
from napari_chemcube.plugin.to_layers import VALUE, LayerData

_KEPT = ("name", "metadata", "scale", "translate", "units", "rgb", "multiscale")


def write_layers(path: str, layers: list[LayerData]) -> list[str]:
    """Save what the layers show. Layers of one cube or result are saved once, together."""
    made = (
        Layer.create(data, {k: look[k] for k in _KEPT if k in look}, kind)
        for data, look, kind in layers
    )
    values = list(dict.fromkeys(saved_value(layer) for layer in made))
    if len(values) > 1 and not path.lower().rstrip("/\\").endswith(".zarr"):
        raise ChemcubeError(
            "Only a .zarr store holds several images. Select one, or save as .zarr."
        )
    return [str(write(values if len(values) > 1 else values[0], path))]


def saved_value(layer: Any) -> Any:
    """Give the cube or result that holds all that a layer shows, painting included."""
    value = value_of(layer)
    if value is not None:
        return value
    if not isinstance(layer, Labels):
        return cube_of(layer)
    labels = np.array(layer.data)
    if labels.ndim > 3:
        raise ChemcubeError(f"{layer.name} has {labels.ndim} axes; labels can have two or three.")
    original = layer.metadata.get(VALUE)
    if isinstance(original, Segmentation) and original.labels.shape == labels.shape:
        # The spectra, tree and scores describe the classes as they were before the painting.
        blank = np.full((labels.max(), len(original.channels)), np.nan)
        painted = Segmentation(
            labels, blank, original.grid, original.channels, names=original.names
        )
        return dataclasses.replace(painted, history=(*original.history, Step(PAINTED)))
    cube = Cube.from_array(labels[..., None], names=[layer.name])
    cube = cube.replace(grid=grid_of(layer, labels.shape))
    return segmentation_of(cube, labels.ravel(), history=(Step(FROM_ARRAY),))
