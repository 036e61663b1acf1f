"""Small cubes whose channels are maps: spectral windows, or the images of a result."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import operation
from napari_chemcube.core.segmentation import Segmentation


@operation
def window_images(cube: Cube, *, windows: Sequence[tuple[float, float] | str]) -> Cube:
    """Sum spectral windows into a cube with one named channel for each.

    Parameters
    ----------
    windows
        Each is (centre, tolerance) in the unit of the axis, or the name of one channel.
    """
    if len(windows) == 0:
        raise ChemcubeError("windows is empty. Give at least one (centre, tolerance).")
    keys = [(window, None) if isinstance(window, str) else window for window in windows]
    values = np.column_stack([cube.at_pixels(cube.image(*key)) for key in keys])
    names = [window_name(cube.channels, window) for window in windows]
    return cube.replace(table=values, channels=pd.DataFrame({"name": names}), metadata={})


def window_name(channels: pd.DataFrame, window: tuple[float, float] | str) -> str:
    """Describe a window, as in "m/z 798.5400 ± 0.01"."""
    if isinstance(window, str):
        return window
    centre, tolerance = window
    axis = next((column for column in channel_table.AXIS_TITLES if column in channels), "channel")
    return f"{channel_table.labels(pd.DataFrame({axis: [centre]}))[0]} ± {tolerance:.3g}"


@operation
def from_maps(result: Components | Segmentation) -> Cube:
    """Make a cube of a result's maps, so that they can be clustered, measured or registered."""
    maps = named_maps(result)
    if not maps:
        raise ChemcubeError("This result has no maps.")
    cube = Cube.from_array(np.stack(list(maps.values()), axis=-1), names=list(maps), name="maps")
    return cube.replace(grid=result.grid)


def named_maps(result: Components | Segmentation) -> dict[str, np.ndarray]:
    """Gather the maps of a result that hold one number for each pixel."""
    if isinstance(result, Components):
        maps = {**dict(zip(result.names, result.maps, strict=True)), **result.extra_maps}
    else:
        maps = result.maps
    return {name: image for name, image in maps.items() if image.shape == result.grid.shape}
