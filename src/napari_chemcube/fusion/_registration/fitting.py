"""The course of one registration: choose the method, fit, and judge the result."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.images import is_mask
from napari_chemcube.fusion import _grids
from napari_chemcube.fusion._geometry import Mapping, affine, magnification
from napari_chemcube.fusion._registration import bspline, landmarks, linear, quality
from napari_chemcube.fusion._registration.search import ACROSS
from napari_chemcube.fusion._registration.side import Side
from napari_chemcube.fusion._transform import Transform

Fit = tuple[Mapping, dict[str, float]]

_BENT_ACROSS = (48, 128)
_MOST_LEFT_OUT = 30


@dataclass(frozen=True)
class Wishes:
    """The options of `register`."""

    model: str
    method: str | None
    cells: int
    search: bool
    mirror: bool
    seed: int


def fit(moving: Side, fixed: Side, wishes: Wishes) -> Transform:
    """Register two sides."""
    if len(moving.points) != len(fixed.points):
        raise ChemcubeError(
            f"There are {len(moving.points)} landmarks on the moving image and "
            f"{len(fixed.points)} on the fixed one. Place them in pairs."
        )
    method = wishes.method or _default_method(moving, fixed)
    scale = _assumed_scale(moving, fixed, wishes.model)
    if method == "landmarks":
        mapping, scores = _by_landmarks(moving, fixed, scale, wishes)
    else:
        mapping, scores = _by_pixels(moving, fixed, method, scale, wishes)
    if moving.has_outline and fixed.has_outline:
        scores["dice"] = quality.dice(moving.outline, fixed.outline, mapping, method != "overlap")
    if len(fixed.points):
        errors = landmarks.errors(moving.points, fixed.points, mapping)
        scores["landmark_error"] = float(errors.mean())
    pitch = max(max(fixed.grid.spacing), max(moving.grid.spacing) / magnification(mapping.matrix))
    doubts = quality.doubts(scores, method, pitch, "µm" if fixed.grid.calibrated else "pixels")
    return Transform(
        mapping.matrix, moving.grid, fixed.grid, wishes.model, method, mapping.bend, scores, doubts
    )


def _default_method(moving: Side, fixed: Side) -> str:
    if len(fixed.points):
        return "landmarks"
    return "overlap" if is_mask(moving.image) and is_mask(fixed.image) else "mutual_information"


def _assumed_scale(moving: Side, fixed: Side, model: str) -> float:
    """Give the moving units for each fixed one: 1 if they are the same, else pixel for pixel."""
    if moving.grid.calibrated == fixed.grid.calibrated:
        return 1.0
    if model in ("translation", "rigid"):
        progress.warn(
            f"The pixel size of the {'moving' if fixed.grid.calibrated else 'fixed'} image is "
            "unknown, and was taken to equal the other's. The similarity model would find it."
        )
    return float(np.sqrt(_grids.pixel_area(moving.grid) / _grids.pixel_area(fixed.grid)))


def _landmark_fitter(fixed: Side, scale: float, wishes: Wishes) -> Callable[..., Mapping]:
    knots = bspline.knots_over(_grids.corners(fixed.grid), wishes.cells, fixed.grid.calibrated)
    return functools.partial(
        landmarks.fit, model=wishes.model, scale=scale, mirror=wishes.mirror, knots=knots
    )


def _by_landmarks(moving: Side, fixed: Side, scale: float, wishes: Wishes) -> Fit:
    """Fit the points. A free model passes through them, so each is also predicted from the rest."""
    fitter = _landmark_fitter(fixed, scale, wishes)
    mapping, misses = fitter(moving.points, fixed.points), []
    for n in progress.steps(range(min(len(fixed.points), _MOST_LEFT_OUT)), "Checking landmarks"):
        rest = np.delete(moving.points, n, axis=0), np.delete(fixed.points, n, axis=0)
        if landmarks.can_fit(*rest, wishes.model):
            without = fitter(*rest, mirror=True)
            misses.append(landmarks.errors(moving.points, fixed.points, without)[n])
    return mapping, {"left_out_error": float(np.mean(misses))} if misses else {}


def _by_pixels(moving: Side, fixed: Side, method: str, scale: float, wishes: Wishes) -> Fit:
    bends = wishes.model == "bspline"
    if bends:
        bspline.simple_itk()
    problem = linear.Problem(
        moving.picture(method),
        fixed.picture(method),
        model="affine" if bends else wishes.model,
        scale=scale,
        scale_known=moving.grid.calibrated and fixed.grid.calibrated,
        seed=wishes.seed,
    )
    start, scores = _start(moving, fixed, scale, wishes), {}
    if wishes.search:
        poses = linear.best_poses(problem, wishes.mirror, start)
        matrix, scores["rival"] = (
            linear.sharpened(problem, poses[0].matrix),
            linear.rival_share(poses),
        )
    else:
        as_they_lie = affine(scale * np.eye(2), np.zeros(2), np.zeros(2))
        matrix = linear.sharpened(problem, as_they_lie if start is None else start, ACROSS / 2)
    mapping = Mapping(matrix)
    if bends:
        field = _grids.corners(problem.fixed.grid)
        knots = bspline.knots_over(field, wishes.cells, fixed.grid.calibrated)
        levels = [problem.level(matrix, across) for across in _BENT_ACROSS]
        mapping = Mapping(matrix, bspline.bent(levels, matrix, knots))
    scores["edge_agreement"] = quality.edge_agreement(problem.level(matrix, 2 * ACROSS), mapping)
    return mapping, scores


def _start(moving: Side, fixed: Side, scale: float, wishes: Wishes) -> np.ndarray | None:
    """Fit the landmarks, if there are any, with the freest model that they and the user allow."""
    models = ["translation", "rigid", "similarity"]
    allowed = models[: models.index(wishes.model) + 1] if wishes.model in models else models
    for model in reversed(allowed):
        if landmarks.can_fit(moving.points, fixed.points, model):
            fitter = _landmark_fitter(fixed, scale, wishes)
            return fitter(moving.points, fixed.points, model=model).matrix
    return None
