"""Registering one image to another."""

from typing import Annotated, Literal

import numpy as np

from napari_chemcube.core import progress
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.history import operation
from napari_chemcube.core.options import Option, Seed
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.fusion._transform import Transform

Model = Literal["translation", "rigid", "similarity", "affine", "bspline"]
Method = Literal["mutual_information", "overlap", "landmarks"]
Image = Cube | Segmentation | np.ndarray


@operation
def register(
    moving: Image,
    fixed: Image,
    *,
    model: Model = "affine",
    method: Annotated[Method | None, Option(label="Fit by")] = None,
    moving_points: np.ndarray | None = None,
    fixed_points: np.ndarray | None = None,
    cells: Annotated[int, Option(min=1, max=30, when={"model": ("bspline",)})] = 5,
    search: Annotated[bool, Option(label="Try all angles", advanced=True)] = True,
    mirror: Annotated[bool, Option(label="Allow mirroring", advanced=True)] = True,
    seed: Seed = 0,
) -> Transform:
    """Find how `moving` lies on `fixed`. No first guess is needed, and a poor fit is warned of.

    Each is a cube, a segmentation, a map or a mask. A cube counts by its total intensity; for
    another view of it, pass what `summarise` returns.

    Parameters
    ----------
    model
        What may change: the position; also the angle; also the size; also stretch and shear;
        or, with a B-spline, the shape from place to place.
    method
        What to match. Mutual information needs shared structures, in any contrast. Overlap
        matches the samples' outlines. By default: landmarks if there are any, overlap for two
        masks, and otherwise mutual information.
    moving_points, fixed_points
        Landmarks in the same order on both images, (n, 2) pixels as y, x. With another method
        they give a starting point and a check.
    cells
        How many cells of the B-spline span the fixed image. More follow finer distortions, and
        noise.
    search
        Try every angle and position. Otherwise refine from the landmarks, or from where the
        images lie.
    mirror
        Let the moving image be flipped, as a section that was mounted face down is.

    References
    ----------
    Guerrini R (2025) doctoral thesis, Université de Lille.

    Examples
    --------
    >>> y, x = np.indices((50, 60))
    >>> mask = (y > 10) & (x > 10) & (3 * y + 2 * x < 140)
    >>> transform = cc.fusion.register(np.rot90(mask), mask, model="rigid")
    >>> round(transform.angle), transform.scores["dice"]
    (-90, 1.0)
    """
    from napari_chemcube.fusion._registration.fitting import Wishes, fit
    from napari_chemcube.fusion._registration.side import Side

    transform = fit(
        Side.of(moving, moving_points, "moving"),
        Side.of(fixed, fixed_points, "fixed"),
        Wishes(model, method, cells, search, mirror, seed),
    )
    for doubt in transform.doubts:
        progress.warn(doubt)
    return transform
