"""Giving each instrument the same weight, and undoing that."""

import dataclasses
import functools
from typing import Literal, TypeVar

import numpy as np

from napari_chemcube.core import blocks
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.operations import operation
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.core.table import (
    ALL,
    ColumnwiseTable,
    Index,
    Table,
    as_slice,
    count,
    float_type,
)

Scaled = TypeVar("Scaled", Cube, Components, Segmentation)
Scaling = Literal["singular_value", "frobenius", "none"]

_MOST_EXACT_CHANNELS = 256
_SUBSPACE = 16
_MOST_PASSES = 15


class BlockTable(ColumnwiseTable):
    """One instrument's columns: `rows` of its table over `divisor`, and NaN where a row is -1."""

    def __init__(self, parent: Table, rows: np.ndarray, divisor: float | np.ndarray) -> None:
        self.parent, self.rows = parent, rows
        self.divisors = np.broadcast_to(np.asarray(divisor, float), parent.shape[1])
        self.shape = (len(rows), parent.shape[1])
        self.dtype = float_type(parent.dtype)

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        wanted = self.rows[rows]
        block = np.full((len(wanted), count(columns, self.shape[1])), np.nan, self.dtype)
        seen = wanted >= 0
        if seen.any():
            values = self.parent.read(as_slice(wanted[seen]), columns)
            block[as_slice(np.flatnonzero(seen))] = values / self.divisors[columns]
        return block


def norm_of(table: Table, scaling: Scaling) -> float:
    """Measure a block's size. Missing and infinite values count as zero."""
    if scaling == "frobenius":
        return float(np.sqrt(blocks.sum_blocks(_sum_of_squares, table, description="Scaling")))
    return _largest_singular_value(table) if scaling == "singular_value" else 1.0


@operation
def unscale(fused: Scaled) -> Scaled:
    """Undo the block scaling of a fused cube, or of the spectra of a result made from one.

    Returns
    -------
    Cube, Components or Segmentation
        The same kind of thing, with its values, spectra or centroids in each instrument's own unit.

    Examples
    --------
    >>> cube = cc.Cube.from_array(np.full((2, 2, 1), 5.0))
    >>> cc.fusion.unscale(cc.fusion.fuse([cube, cube])).spectra[0].round(6)
    array([5., 5.])
    """
    channels = getattr(fused, "channels", None)
    if channels is None or not channel_table.has(channels, "scale"):
        raise ChemcubeError(
            "There is no block scaling to undo. Give a cube from cc.fusion.fuse, "
            "or components or a segmentation of one."
        )
    scale, channels = channels["scale"].to_numpy(float), channels.assign(scale=1.0)
    if isinstance(fused, Cube):
        table = BlockTable(fused.table, np.arange(fused.n_pixels), 1 / scale)
        return fused.replace(table=table, channels=channels)  # type: ignore[return-value]
    if isinstance(fused, Components):
        mean = {"mean": fused.details["mean"] * scale} if "mean" in fused.details else {}
        return dataclasses.replace(
            fused, spectra=fused.spectra * scale, channels=channels, details=fused.details | mean
        )
    return dataclasses.replace(fused, centroids=fused.centroids * scale, channels=channels)


def _largest_singular_value(table: Table) -> float:
    """Iterate a subspace, a pass over the table a round; with few channels one pass is exact."""
    n_channels = table.shape[1]
    if n_channels <= _MOST_EXACT_CHANNELS:
        gram = blocks.sum_blocks(_gram, table, description="Scaling")
        return float(np.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0)))
    table = blocks.cached(table, "Scaling")
    image = np.random.default_rng(0).standard_normal((n_channels, _SUBSPACE))
    image[:, 0], square = 1, 0.0
    for _ in range(_MOST_PASSES):
        basis = np.linalg.qr(image)[0]
        times_gram = functools.partial(_gram_times, basis=basis)
        image = blocks.sum_blocks(times_gram, table, description="Scaling")
        before, square = square, float(np.linalg.norm(image, 2))
        if square - before <= 1e-5 * square:
            break
    return float(np.sqrt(square))


def _finite(block: np.ndarray) -> np.ndarray:
    values = block.astype(np.float64)
    values[~np.isfinite(values)] = 0
    return values


def _sum_of_squares(block: np.ndarray) -> float:
    return float(np.linalg.norm(_finite(block)) ** 2)


def _gram(block: np.ndarray) -> np.ndarray:
    values = _finite(block)
    return values.T @ values


def _gram_times(block: np.ndarray, basis: np.ndarray) -> np.ndarray:
    values = _finite(block)
    return values.T @ (values @ basis)
