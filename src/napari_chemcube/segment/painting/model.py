"""The trained classifier."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.frozen import freeze
from napari_chemcube.core.notebook import Pictured
from napari_chemcube.core.storable import storable
from napari_chemcube.segment.painting.encoding import PaintEncoding
from napari_chemcube.segment.painting.learning import PaintKernel


@storable
@dataclass(frozen=True, eq=False, repr=False)
class PixelClassifier(Pictured):
    """What `classify` learns: plain arrays, so that `write` saves it as .zarr without pickle.

    Attributes
    ----------
    channels, pixel_size
        Those of the image that was painted.
    classes, names
        The painted label numbers, and the names of those that have one.
    encoding, landmarks
        The way from a spectrum to its scores, and the painted image's typical scores.
    kernel, sharpness
        The way from features to each class's support, and the factor from that to log-odds.
    """

    channels: pd.DataFrame
    pixel_size: tuple[float, float] | None
    classes: np.ndarray
    names: dict[int, str]
    encoding: PaintEncoding
    landmarks: np.ndarray
    kernel: PaintKernel
    sharpness: float

    def __post_init__(self) -> None:
        freeze(self)

    def __repr__(self) -> str:
        counts = f"{len(self.classes)} classes from {len(self.channels):,} channels"
        return f"<PixelClassifier: {counts}>"


def classifier_of(value: Any) -> PixelClassifier:
    """Take the classifier from a result of `classify`, or accept a classifier."""
    if isinstance(value, list) and value:  # the results of one call share their model
        value = value[0]
    model = getattr(value, "model", value)
    if not isinstance(model, PixelClassifier):
        raise ChemcubeError(
            f"This {type(value).__name__} holds no pixel classifier. Give a result of "
            "segment.classify, or one that was saved as .zarr and opened with cc.read."
        )
    return model


def confidence_of(support: np.ndarray, sharpness: float) -> np.ndarray:
    """Give the chance that each pixel's best supported class is right."""
    odds = np.exp(sharpness * (support - support.max(axis=1, keepdims=True)))
    return 1 / odds.sum(axis=1)
