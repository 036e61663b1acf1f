"""Making room for maps that add up as light."""

from collections.abc import Collection
from typing import Any

from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.plugin.to_layers import VALUE


def hide_backdrop(viewer: Any, sources: Collection[Any]) -> None:
    """Hide the layers that would tint new maps: their sources, other cubes and earlier maps."""
    for layer in viewer.layers:
        if layer in sources or isinstance(layer.metadata.get(VALUE), Cube | Components):
            layer.visible = False
