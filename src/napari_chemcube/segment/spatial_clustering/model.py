"""What `spatial` learns, and the classes that it gives to pixels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube.core.notebook import Pictured
from napari_chemcube.core.storable import storable
from napari_chemcube.segment.spatial_clustering import _views, potts
from napari_chemcube.segment.spatial_clustering._views import Smoothing
from napari_chemcube.segment.spatial_clustering.scaling import GraphScaling

_VOTING_ROUNDS = 6


@storable
@dataclass(frozen=True, eq=False)
class SpatialClasses:
    """The way from scores to classes, which count from 0.

    Attributes
    ----------
    origin, weights
        Turn smoothed scores into the view that k-means had.
    centres
        Each class's place in that view.
    slopes, offsets
        Turn unsmoothed scores into the evidence for each class.
    """

    origin: np.ndarray
    weights: np.ndarray
    centres: np.ndarray
    slopes: np.ndarray
    offsets: np.ndarray

    def labels(self, scores: np.ndarray, smooth: np.ndarray, adjacency: Any) -> np.ndarray:
        """Start each pixel in the nearest class, and let the Potts step put the borders right."""
        start = potts.nearest(_views.viewed(smooth, self.origin, self.weights), self.centres)
        return potts.voted(scores @ self.slopes + self.offsets, adjacency, start, _VOTING_ROUNDS)

    def only(self, kept: np.ndarray) -> "SpatialClasses":
        """Keep some classes, in a new order."""
        return replace(
            self,
            centres=self.centres[kept],
            slopes=self.slopes[:, kept],
            offsets=self.offsets[kept],
        )


@storable
@dataclass(frozen=True, eq=False, repr=False)
class SpatialModel(Pictured):
    """What `spatial` learns: NumPy arrays only, so that it is saved without pickle.

    Attributes
    ----------
    channels
        Those of the image that it was learnt on.
    scaling, spreads
        The way from a spectrum to its scores, and the standard deviation of each.
    landmarks
        Typical scores, to which each section is shifted; None leaves batch effects in.
    smoothing, cut_length
        How much the scores are smoothed, and the step between neighbours at which that stops.
    classes
        The way from scores to classes.
    """

    channels: pd.DataFrame
    scaling: GraphScaling
    spreads: np.ndarray
    landmarks: np.ndarray | None
    smoothing: Smoothing
    cut_length: float
    classes: SpatialClasses

    def __repr__(self) -> str:
        return (
            f"<SpatialModel: {len(self.classes.centres)} classes from "
            f"{len(self.channels):,} channels, smoothing {self.smoothing}>"
        )
