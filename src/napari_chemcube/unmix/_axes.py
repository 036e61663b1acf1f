"""Principal axes of a table of any size, with or without missing values."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from napari_chemcube.core import blocks, progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.table import ALL, SubsetTable, Table, float_type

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
            from napari_chemcube.unmix._oals import regression_on
            from napari_chemcube.unmix._sweep import fit_block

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
        from napari_chemcube.unmix._oals import orthogonal_als

        kept = table if measured.all() else SubsetTable(table, ALL, np.flatnonzero(measured))
        axes = orthogonal_als(kept, n_components, centre=centre, restarts=restarts, seed=seed)
        return _on_all_channels(axes, measured)

    offset = moments.sums / moments.n_rows if centre else np.zeros(width)
    if basis is None:
        scatter = moments.product - moments.n_rows * np.outer(offset, offset)
        squares, vectors = _descending_eigen(scatter[np.ix_(measured, measured)])
    else:
        squares, vectors = _iterate(table, moments, offset, basis, n_components)
        vectors = vectors[measured]
    total = max(moments.squares - moments.n_rows * float(offset @ offset), 0.0)
    loadings = oriented(vectors[:, :n_components].T)
    mean = (moments.shift + offset)[measured]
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
