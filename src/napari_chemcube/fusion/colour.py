"""Photographs as blocks: cubes whose channels are named R, G and B."""

import functools
from typing import Literal

import numpy as np
import pandas as pd

from napari_chemcube.core import blocks
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.table import MappedTable

ColourSpace = Literal["RGB", "HSV", "Lab", "XYZ", "YIQ", "YCbCr"]

_NAMES = {
    "HSV": ["H", "S", "V"],
    "Lab": ["L*", "a*", "b*"],
    "XYZ": ["X", "Y", "Z"],
    "YIQ": ["Y", "I", "Q"],
    "YCbCr": ["Y", "Cb", "Cr"],
}


def in_colour_space(photograph: Cube, space: ColourSpace) -> Cube:
    """Convert a photograph, lazily. White is 1, 255 or 65,535: the first that no value exceeds."""
    if space == "RGB":
        return photograph
    top = max(part for _, part in blocks.map_blocks(_highest, photograph.table))
    white = next((level for level in (1, 255, 65535) if top <= level * (1 + 1e-6)), top)
    table = MappedTable(photograph.table, functools.partial(_converted, space=space, white=white))
    return photograph.replace(table=table, channels=pd.DataFrame({"name": _NAMES[space]}))


def _highest(block: np.ndarray) -> float:
    return float(block[np.isfinite(block)].max(initial=0))


def _converted(block: np.ndarray, space: str, white: float) -> np.ndarray:
    from skimage import color

    known = np.isfinite(block).all(axis=1, keepdims=True)
    rgb = np.clip(np.where(known, block, 0) / white, 0, 1)
    return np.where(known, getattr(color, f"rgb2{space.lower()}")(rgb), np.nan)
