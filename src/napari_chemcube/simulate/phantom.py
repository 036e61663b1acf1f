"""A simulated image together with its truth."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_chemcube.core.cube import Cube


@dataclass(frozen=True, eq=False)
class Phantom:
    """A simulated cube, and whichever of its true labels, maps and spectra apply."""

    cube: Cube
    labels: np.ndarray | None = None
    maps: np.ndarray | None = None
    spectra: np.ndarray | None = None
    truth: dict[str, Any] = field(default_factory=dict)


def texture(shape: tuple[int, ...], size: float, rng: np.random.Generator) -> np.ndarray:
    """Make a smooth random field with mean 0 and sd 1, whose blobs are about `size` pixels."""
    from scipy import ndimage

    field = ndimage.gaussian_filter(rng.standard_normal(shape), size)
    return (field - field.mean()) / (field.std() or 1)
