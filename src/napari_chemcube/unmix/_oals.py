"""Orthogonalised alternating least squares: PCA of a table with missing values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_chemcube.core import blocks, progress
from napari_chemcube.core.table import ArrayTable, SubsetTable, Table
from napari_chemcube.unmix._axes import Axes, count_finite, finite_means, oriented, principal_axes
from napari_chemcube.unmix._sweep import Regression, Sweep, has_settled, sweep

_TRIAL_VALUES = 2**18
_RIDGE = 1e-10
"""Picks the smallest scores for a pixel that has too few values to determine them."""

_TRIAL_RIDGES = (*np.geomspace(1e-1, 1e-4, 25), *[_RIDGE] * 10)
"""A fading ridge keeps a start from fitting noise with huge scores where a block is missing."""


@dataclass(frozen=True, eq=False)
class _Fit:
    """The last row of `spectra` is the mean, whose score is held at one."""

    spectra: np.ndarray
    last: Sweep
    history: tuple[float, ...]
    converged: bool


def regression_on(spectra: np.ndarray, ridge: float = _RIDGE) -> Regression:
    """Say how scores are fitted to orthonormal loadings."""
    return Regression(spectra, signed=True, penalty=ridge * np.eye(len(spectra)))


def orthogonal_als(
    table: Table,
    n_components: int,
    *,
    centre: bool = True,
    restarts: int = 10,
    max_iter: int = 200,
    tol: float = 1e-4,
    seed: int = 0,
) -> Axes:
    """Try several starts on a sample of the rows, and continue the best on all of them.

    The mean is fitted with the loadings: with whole blocks missing, the mean of what was measured
    is that of another set of pixels in each block. `tol` is in percent of the lack of fit.
    """
    table = blocks.cached(table)
    sample = ArrayTable(_sample(table, n_components))
    starts = _starts(sample.array, n_components, centre, restarts, seed)
    with progress.quiet():
        trials = [_alternate(sample, start, centre, _TRIAL_RIDGES, tol) for start in starts]
    best = min(trials, key=lambda trial: trial.history[-1])
    return _principal(_alternate(table, best.spectra, centre, [_RIDGE] * max_iter, tol), centre)


def _sample(table: Table, n_components: int) -> np.ndarray:
    """Take rows from all over, and as many of the fullest, which may be rare."""
    most = max(_TRIAL_VALUES // table.shape[1], 10 * n_components)
    counts = blocks.stack_blocks(count_finite, table)
    fullest = np.flatnonzero(counts == counts.max())
    rows = np.union1d(
        blocks.spread_rows(len(counts), most), fullest[blocks.spread_rows(len(fullest), most)]
    )
    return blocks.load(SubsetTable(table, rows))


def _starts(
    sample: np.ndarray, n_components: int, centre: bool, restarts: int, seed: int
) -> list[np.ndarray]:
    """Make one start from the PCA of the fullest rows, and random others."""
    counts = count_finite(sample)
    fullest = sample[counts >= np.sort(counts)[-min(len(counts), 5 * n_components)]]
    means = finite_means(sample)
    filled = ArrayTable(np.where(np.isfinite(fullest), fullest, means))
    starts = np.random.default_rng(seed).standard_normal((restarts, n_components, len(means)))
    with progress.quiet():
        first = principal_axes(filled, n_components, centre=centre, seed=seed).loadings
    starts[0, : len(first)] = first
    return [np.vstack([loadings, means * centre]) for loadings in starts]


def _alternate(
    table: Table, spectra: np.ndarray, centre: bool, ridges: Sequence[float], tol: float
) -> _Fit:
    """Iterate once for each of `ridges`, at most."""
    scores = np.full((table.shape[0], len(spectra)), np.nan)
    scores[:, -1] = 1
    held = np.full(spectra.shape, np.nan)
    held[-1] = np.nan if centre else 0
    history: list[float] = []
    while True:
        spectra = np.vstack([np.linalg.qr(spectra[:-1].T)[0].T, spectra[-1]])
        last = sweep(table, regression_on(spectra, ridges[len(history)]), scores)
        history.append(last.lack_of_fit)
        progress.report("O-ALS", len(history), len(ridges))
        converged = has_settled(history, tol)
        if converged or len(history) == len(ridges):
            return _Fit(spectra, last, tuple(history), converged)
        spectra = last.best_spectra(signed=True, fixed=held)


def _principal(fit: _Fit, centre: bool) -> Axes:
    """Rotate to ordered, uncorrelated scores, which leaves the fit as it is."""
    scores = fit.last.amounts[fit.last.counts > 0, :-1]
    loadings, mean = fit.spectra[:-1], fit.spectra[-1]
    if centre:
        middle = scores.mean(axis=0)
        scores, mean = scores - middle, mean + middle @ loadings
    squares, rotation = np.linalg.eigh(scores.T @ scores)
    squares, loadings = np.maximum(squares[::-1], 0), oriented(rotation.T[::-1] @ loadings)
    # What the model leaves in the measured values stands for what it would leave in all.
    coverage = fit.last.counts.sum() / (len(scores) * len(mean))
    total = float(squares.sum() + fit.last.errors.sum() / coverage)
    ending = "converged after" if fit.converged else "reached its limit of"
    stopped = f"O-ALS {ending} {len(fit.history)} iterations"
    measured = np.ones(len(mean), bool)
    return Axes(mean, loadings, squares, total, len(scores), measured, fit.history, stopped)
