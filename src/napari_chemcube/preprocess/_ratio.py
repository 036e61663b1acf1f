"""Dividing every channel by one of them."""

import functools
from typing import Annotated

import numpy as np

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.channel_images import column_of
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import operation
from napari_chemcube.core.options import Option
from napari_chemcube.core.regions import Mask
from napari_chemcube.core.table import MappedTable, float_type


@operation
def ratio(
    cube: Cube, *, denominator: Annotated[float | str, Option(channel=True)], mask: Mask = None
) -> Cube:
    """Divide the other channels by one, to remove folds, thickness and the drift of a laser.

    The channels keep their names. Where the denominator is zero, the ratio is missing (NaN).

    Parameters
    ----------
    denominator
        The channel to divide by: one that is spread evenly, such as Zn, C, P or S in a tissue.
    mask
        The pixels to keep. Outside a tissue, a ratio is noise over noise.

    Examples
    --------
    >>> cube = cc.Cube.from_array([[[6, 2], [5, 0]]], names=["Fe57", "Zn66"])
    >>> ratio(cube, denominator="Zn66").image("Fe57")
    array([[ 3., nan]])
    """
    channels = cube.channels
    column = column_of(channels, denominator)
    (name,) = channel_table.labels(channels, [column])
    if cube.n_channels == 1:
        raise ChemcubeError(f"{cube.name} has only {name}, so there is nothing to divide by it.")
    cube = cube.masked(mask)
    divide = functools.partial(_divided, column=column)
    # How many sweeps were summed cancels, and with it what a calibration would check.
    unsummed = {"summed_sweeps", "dim_last_column"}
    return cube.replace(
        table=MappedTable(cube.table, divide, n_columns=cube.n_channels - 1),
        channels=channels.drop(index=column).assign(unit=f"per {name}"),
        name=f"{cube.name} ÷ {name}",
        metadata={key: value for key, value in cube.metadata.items() if key not in unsummed},
    )


def _divided(block: np.ndarray, column: int) -> np.ndarray:
    below = block[:, [column]]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratios = np.divide(np.delete(block, column, axis=1), below, dtype=float_type(block.dtype))
    ratios[~(np.isfinite(ratios) & np.isfinite(below))] = np.nan
    return ratios
