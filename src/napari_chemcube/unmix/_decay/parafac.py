"""PARAFAC of a small three-way array.

Decays are so alike that alternating least squares takes thousands of rounds. The array is first
shrunk to its Tucker core, where damped Gauss-Newton steps on all loadings at once are cheap.
"""

from dataclasses import dataclass

import numpy as np

from napari_chemcube.core import progress

_SPARE_DIRECTIONS = 4
_STARTS, _SHORT_RUN, _LONG_RUN = 5, 15, 300


@dataclass(frozen=True, eq=False)
class Parafac:
    """The loadings of each mode, (size, components), and the core consistency in percent."""

    loadings: list[np.ndarray]
    core_consistency: float


def parafac(array: np.ndarray, rank: int, rng: np.random.Generator) -> Parafac:
    """Continue the best of several short runs."""
    bases = [_basis(array, mode, rank + _SPARE_DIRECTIONS) for mode in range(3)]
    core = _transformed(array, [basis.T for basis in bases])
    scale = np.linalg.norm(core)
    core = core / scale
    runs = [_descend(core, _start(core, rank, rng), _SHORT_RUN) for _ in range(_STARTS)]
    first, second, third = _descend(core, min(runs, key=lambda run: run[1])[0], _LONG_RUN)[0]
    lengths = [np.linalg.norm(each, axis=0) + 1e-300 for each in (second, third)]
    loadings = [first * lengths[0] * lengths[1], second / lengths[0], third / lengths[1]]
    implied = _transformed(core, [np.linalg.pinv(each) for each in loadings])
    implied[np.diag_indices(rank, 3)] -= 1
    loadings[0] = loadings[0] * scale
    full = [basis @ each for basis, each in zip(bases, loadings, strict=True)]
    return Parafac(full, float(100 * (1 - np.sum(implied**2) / rank)))


def _basis(array: np.ndarray, mode: int, count: int) -> np.ndarray:
    unfolded = np.moveaxis(array, mode, 0).reshape(array.shape[mode], -1)
    return np.linalg.svd(unfolded, full_matrices=False)[0][:, :count]


def _transformed(array: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


def _start(core: np.ndarray, rank: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Solve two random mixtures of the array's slices exactly, as an eigenvalue problem."""
    if min(core.shape[0], core.shape[2]) < rank:
        return [rng.standard_normal((size, rank)) for size in core.shape]
    mixtures = np.tensordot(rng.standard_normal((2, core.shape[1])), core[:rank, :, :rank], (1, 1))
    vectors = np.linalg.eig(mixtures[0].T @ np.linalg.pinv(mixtures[1].T))[1]
    third = np.zeros((core.shape[2], rank))
    third[:rank] = vectors.real + vectors.imag
    slices = np.moveaxis(core @ np.linalg.pinv(third).T, 2, 0)
    left, values, right = np.linalg.svd(slices)
    size = np.cbrt(values[:, 0])
    return [left[:, :, 0].T * size, right[:, 0].T * size, third * size]


def _descend(
    core: np.ndarray, loadings: list[np.ndarray], steps: int
) -> tuple[list[np.ndarray], float]:
    """Take Levenberg-Marquardt steps; give the loadings and their sum of squared errors."""
    cuts, damping = np.cumsum(core.shape[:2]), 1e-4
    residual = _residual(core, loadings)
    for _ in range(steps):
        progress.check()
        jacobian, error = _jacobian(loadings), residual @ residual
        curvature, slope = jacobian.T @ jacobian, jacobian.T @ residual
        while damping < 1e6:
            ridge = damping * (np.diag(curvature) + 1e-12 * curvature.max() + 1e-300)
            step = np.linalg.solve(curvature + np.diag(ridge), slope)
            moved = np.split(np.vstack(loadings) + step.reshape(sum(core.shape), -1), cuts)
            if (trial := _residual(core, moved)) @ trial < error:
                loadings, residual, damping = moved, trial, max(damping / 10, 1e-12)
                break
            damping *= 10
        if error - residual @ residual <= 1e-10 * error:
            break
    return loadings, float(residual @ residual)


def _residual(core: np.ndarray, loadings: list[np.ndarray]) -> np.ndarray:
    return (core - np.einsum("ir,jr,kr->ijk", *loadings)).ravel()


def _jacobian(loadings: list[np.ndarray]) -> np.ndarray:
    a, b, c = loadings
    parts = [
        np.einsum("ip,jr,kr->ijkpr", np.eye(len(a)), b, c),
        np.einsum("ir,jp,kr->ijkpr", a, np.eye(len(b)), c),
        np.einsum("ir,jr,kp->ijkpr", a, b, np.eye(len(c))),
    ]
    return np.concatenate(parts, axis=3).reshape(len(a) * len(b) * len(c), -1)
