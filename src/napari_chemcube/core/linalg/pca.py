"""Principal axes of a table of any size.

A complete table goes through its scatter matrix, and one with missing values through
orthogonalised alternating least squares (O-ALS).
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_chemcube.core import blocks, progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.linalg.regression import Regression, Sweep, fit_block, has_settled, sweep
from napari_chemcube.core.table import ALL, ArrayTable, SubsetTable, Table, float_type

WIDE = 2048
"""Past this many channels, the covariance matrix is never formed."""

NO_VALUES = "The image holds no finite value, so it has no components."
TOO_LARGE = "The values are too large to be squared. Scale the image down first."

_CHEAP_FLOPS = 5e10
_MAX_PASSES = 12


@dataclass(frozen=True, eq=False)
class Axes:
    """A principal-component model: ``block ≈ scores @ loadings + mean``.

    Attributes
    ----------
    mean
        Of each channel; zeros if the model is not centred.
    loadings
        (components, channels), orthonormal, each with its largest value positive.
    squares
        The sum of the squared scores along each axis. It runs past the loadings where that came
        free: to the last axis for a complete table that is not wide.
    total
        The sum of squares about `mean`, which `squares` would add up to.
    n_rows
        How many rows hold any value.
    measured
        Which channels hold any value. The others have zeros in `mean` and `loadings`.
    fit_history, stopped
        Of O-ALS; empty when no value was missing.
    """

    mean: np.ndarray
    loadings: np.ndarray
    squares: np.ndarray
    total: float
    n_rows: int
    measured: np.ndarray
    fit_history: tuple[float, ...] = ()
    stopped: str = ""

    def first(self, n_components: int) -> "Axes":
        """Keep the leading axes."""
        return replace(self, loadings=self.loadings[:n_components])

    def scores(self, block: np.ndarray) -> np.ndarray:
        """Fit each row to its finite values; NaN for a row without any."""
        dtype = float_type(block.dtype)
        centred = np.subtract(block, self.mean.astype(dtype), dtype=dtype)
        with np.errstate(invalid="ignore"):
            scores = centred @ self.loadings.T.astype(dtype)
        holed = ~np.isfinite(scores).all(axis=1)
        if holed.any():
            scores[holed] = fit_block(regression_on(self.loadings), centred[holed]).amounts
        return scores

    def rebuild(self, scores: np.ndarray) -> np.ndarray:
        """Give the spectra that the model predicts from scores, in every channel."""
        spectra = scores @ self.loadings.astype(scores.dtype)
        spectra += self.mean.astype(scores.dtype)
        return spectra


@dataclass(frozen=True, eq=False)
class _Moments:
    """Sums over the rows, less `shift`, with zeros for what is missing."""

    shift: np.ndarray
    product: np.ndarray
    sums: np.ndarray
    squares: float
    counts: np.ndarray
    n_rows: int


def principal_axes(
    table: Table, n_components: int, *, centre: bool = True, restarts: int = 10, seed: int = 0
) -> Axes:
    """Find the leading axes, or as many as the table has. What is not finite is missing."""
    sample = table.read(blocks.spread_rows(table.shape[0], max(1, min(256, 2**21 // table.width))))
    shift = finite_means(sample) if centre else np.zeros(table.shape[1])
    rng = np.random.default_rng(seed)
    width = table.shape[1]
    wide = width > WIDE and 4 * n_components < width
    basis = np.linalg.qr(rng.standard_normal((width, n_components + 20)))[0] if wide else None
    moments = _moments(table, shift, basis)
    measured = moments.counts > 0
    if not measured.any():
        raise ChemcubeError(NO_VALUES)
    if not np.isfinite(moments.squares):
        raise ChemcubeError(TOO_LARGE)
    n_components = min(n_components, int(measured.sum()), moments.n_rows)
    if (moments.counts[measured] < moments.n_rows).any():
        kept = table if measured.all() else SubsetTable(table, ALL, np.flatnonzero(measured))
        axes = orthogonal_als(kept, n_components, centre=centre, restarts=restarts, seed=seed)
        return _on_all_channels(axes, measured)

    offset = moments.sums / moments.n_rows if centre else np.zeros(width)
    mean = (moments.shift + offset)[measured]
    if basis is None and len(sample) == table.shape[0] < width / 2:
        # A few long rows are decomposed far sooner than their scatter matrix.
        rows = sample[count_finite(sample) > 0][:, measured] - mean
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        squares, vectors = sizes**2, directions.T
    elif basis is None:
        scatter = moments.product - moments.n_rows * np.outer(offset, offset)
        squares, vectors = _descending_eigen(scatter[np.ix_(measured, measured)])
    else:
        squares, vectors = _iterate(table, moments, offset, basis, n_components)
        vectors = vectors[measured]
    total = max(moments.squares - moments.n_rows * float(offset @ offset), 0.0)
    loadings = oriented(vectors[:, :n_components].T)
    axes = Axes(mean, loadings, squares[: moments.n_rows], total, moments.n_rows, measured)
    return _on_all_channels(axes, measured)


def finite_means(values: np.ndarray) -> np.ndarray:
    """Average the finite values of each column; 0 where there are none."""
    known = np.isfinite(values)
    return values.sum(axis=0, where=known, dtype=float) / np.maximum(known.sum(axis=0), 1)


def count_finite(values: np.ndarray) -> np.ndarray:
    """Count the finite values of each row."""
    return np.count_nonzero(np.isfinite(values), axis=1)


def oriented(loadings: np.ndarray) -> np.ndarray:
    """Flip each row so that its largest value is positive."""
    peaks = np.take_along_axis(loadings, np.abs(loadings).argmax(axis=1)[:, None], axis=1)
    return np.where(peaks < 0, -loadings, loadings)


def _on_all_channels(axes: Axes, measured: np.ndarray) -> Axes:
    mean, loadings = np.zeros(len(measured)), np.zeros((len(axes.loadings), len(measured)))
    mean[measured], loadings[:, measured] = axes.mean, axes.loadings
    return replace(axes, mean=mean, loadings=loadings, measured=measured)


def _moments(table: Table, shift: np.ndarray, basis: np.ndarray | None) -> _Moments:
    """Pass over the table once, for its scatter matrix or that matrix times `basis`."""
    rows, width = table.shape
    # float32 is twice as fast, and enough for one block of shifted values.
    large = rows * width * (width if basis is None else 50 * basis.shape[1]) > _CHEAP_FLOPS
    dtype = float_type(table.dtype) if large else np.dtype(float)
    shift = shift.astype(dtype)
    work = functools.partial(_block_moments, shift, None if basis is None else basis.astype(dtype))
    min_rows = min(4 * width, 2**23 // table.width) if large else 1
    sums = blocks.sum_blocks(work, table, description="Principal components", min_rows=min_rows)
    return _Moments(shift.astype(float), *sums)


def _block_moments(shift: np.ndarray, basis: np.ndarray | None, block: np.ndarray) -> tuple:
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.subtract(block, shift, dtype=shift.dtype)
        ones = np.ones(len(values), values.dtype)
        sums, counts, n_rows = ones @ values, np.full(len(shift), len(values)), len(values)
        if not np.isfinite(sums).all():
            known = np.isfinite(values)
            values[~known] = 0
            sums, counts, n_rows = ones @ values, known.sum(axis=0), int(known.any(axis=1).sum())
        if basis is None:
            product = values.T @ values
            squares = np.trace(product, dtype=float)
        else:
            product = ((values @ basis).T @ values).T
            squares = np.einsum("ij,ij->i", values, values).sum(dtype=float)
    return product.astype(float, copy=False), sums.astype(float), squares, counts, n_rows


def _descending_eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values[::-1], 0), vectors[:, ::-1]


def _iterate(
    table: Table, first: _Moments, offset: np.ndarray, basis: np.ndarray, n_components: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find the leading eigenpairs by restarted block Lanczos, with one pass for each step."""

    def centred(product: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return product - first.n_rows * np.outer(offset, offset @ vectors)

    step = basis.shape[1]
    image = centred(first.product, basis)
    for done in range(1, _MAX_PASSES + 1):
        progress.report("Principal components", done, _MAX_PASSES)
        values, rotation = _descending_eigen(basis.T @ image)
        values, rotation = values[: 2 * step], rotation[:, : 2 * step]
        basis, image = basis @ rotation, image @ rotation
        misfit = image[:, :step] - basis[:, :step] * values[:step]
        allowed = 1e-5 * values[:n_components] + 1e-7 * values[0]
        if (
            done == _MAX_PASSES
            or (np.linalg.norm(misfit[:, :n_components], axis=0) <= allowed).all()
        ):
            break
        fresh = np.linalg.qr(np.hstack([basis, misfit]))[0][:, basis.shape[1] :]
        with progress.quiet():
            product = _moments(table, first.shift, fresh).product
        basis, image = np.hstack([basis, fresh]), np.hstack([image, centred(product, fresh)])
    return values[:n_components], basis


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
