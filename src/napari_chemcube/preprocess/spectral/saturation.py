"""Values at the top of the detector's range: where they are, and what they would have been."""

import functools
from typing import Annotated

import numpy as np
import pandas as pd

from napari_chemcube.core import blocks, clipping, progress
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.linalg.pca import Axes, finite_means, principal_axes
from napari_chemcube.core.operations import operation
from napari_chemcube.core.options import Option, Seed
from napari_chemcube.core.regions import Mask
from napari_chemcube.core.table import (
    ALL,
    ArrayTable,
    ColumnwiseTable,
    Index,
    SubsetTable,
    Table,
    as_slice,
    float_type,
    positions,
)

Limit = Annotated[float | None, Option(unit="counts", label="Saturation limit")]

_TRAINING_VALUES = 2**20


class _RepairedTable(ColumnwiseTable):
    """A table whose values from `limit` up are predicted from the rest of their spectrum."""

    def __init__(self, parent: Table, limit: float, axes: Axes, scale: np.ndarray) -> None:
        self.parent, self.limit, self.axes, self.scale = parent, limit, axes, scale
        self.shape, self.dtype = parent.shape, float_type(parent.dtype)

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        block = self.parent.read(rows, columns).astype(self.dtype)
        hit = np.flatnonzero(clipping.saturated(self.limit, block).any(axis=1))
        for part in blocks.row_slices(len(hit), self.parent.width):
            whole = self.parent.read(as_slice(positions(rows, self.shape[0])[hit[part]]))
            scores = self.axes.scores(_blanked(self.limit, whole) / self.scale)
            model = (self.axes.rebuild(scores) * self.scale)[:, columns]
            clipped = block[hit[part]]
            # The truth is no lower than what the detector recorded.
            repaired = np.where(
                clipping.saturated(self.limit, clipped), np.fmax(model, clipped), clipped
            )
            block[hit[part]] = repaired
        return block


@operation
def saturation(cube: Cube, *, limit: Limit = None, mask: Mask = None) -> Cube:
    """Map how many values of each spectrum are saturated.

    Parameters
    ----------
    limit
        Values from this level up count as saturated. By default it is the ceiling at which values
        pile up; set it lower if the detector stops being linear before that.
    mask
        Look only at these pixels.

    Returns
    -------
    Cube
        Its one channel is "saturated values". ``metadata["limit"]`` is the limit used (None if no
        ceiling was found), and ``metadata["by_channel"]`` counts the saturated pixels of each
        channel of the input.

    Examples
    --------
    >>> cube = cc.Cube.from_array([[[10, 255, 255], [10, 90, 255], [10, 20, 30]]])
    >>> cc.preprocess.saturation(cube, limit=255).image().tolist()
    [[2.0, 1.0, 0.0]]
    """
    cube = cube.masked(mask)
    limit = _ceiling(cube, clipping.highest_values(cube.table)) if limit is None else limit
    by_pixel, by_channel = np.zeros((cube.n_pixels, 1), np.int32), np.zeros(cube.n_channels, int)
    if limit is not None:
        work = functools.partial(_count, limit)
        for rows, counts in blocks.map_blocks(work, cube.table, description="Saturation"):
            by_pixel[rows, 0] = counts[0]
            by_channel += counts[1]
    return cube.replace(
        table=by_pixel,
        channels=pd.DataFrame({"name": ["saturated values"]}),
        metadata={"limit": limit, "by_channel": by_channel},
    )


@operation
def repair_saturation(
    cube: Cube,
    *,
    limit: Limit = None,
    n_components: Annotated[int, Option(label="Components", min=1, max=100)] = 6,
    mask: Mask = None,
    seed: Seed = 0,
) -> Cube:
    """Replace the saturated values, and only those, with what a PCA of the others predicts.

    Principal component analysis (PCA) learns from the unsaturated values how the channels vary
    together, so a clipped peak is rebuilt from its flanks and from related lines.

    Parameters
    ----------
    limit
        Values from this level up count as saturated. By default it is the ceiling at which values
        pile up; set it lower if the detector stops being linear before that.
    n_components
        About the number of independent signals. Too many make the prediction noisy.
    mask
        Use and return only these pixels.

    Returns
    -------
    Cube
        The same channels. Repaired values may lie above the limit.

    Examples
    --------
    >>> true = np.outer(np.arange(1.0, 13), [1, 4, 10, 4, 1])
    >>> clipped = cc.Cube.from_array([np.minimum(true, 100)])
    >>> repaired = cc.preprocess.repair_saturation(clipped, limit=100, n_components=1)
    >>> repaired.spectra[-1].round().tolist()
    [12.0, 48.0, 120.0, 48.0, 12.0]

    References
    ----------
    Gómez-Sánchez A et al. (2024) Chemometrics and Intelligent Laboratory Systems 250, 105153
        (O-ALS). doi:10.1016/j.chemolab.2024.105153

    Guerrini R (2025) Boosting unsupervised analysis in molecular and elemental hyperspectral
        imaging through chemometrics. PhD thesis, Université de Lille.
    """
    cube, given = cube.masked(mask), limit is not None
    highest = clipping.highest_values(cube.table)
    limit = _ceiling(cube, highest) if limit is None else limit
    repaired = cube.replace(name=f"{cube.name} repaired")
    if limit is None or not (highest >= limit).any():
        if limit is not None:
            progress.warn(f"No value of {cube.name} reaches {limit:g}, so none was replaced.")
        return repaired
    training = _blanked(limit, _training_rows(cube.table, highest, limit))
    seen = np.isfinite(training).any(axis=0)
    if seen.sum() <= n_components:
        raise ChemcubeError(
            f"Only {seen.sum()} channels of {cube.name} stay below {limit:g}: too few for "
            f"{n_components} components. Raise limit, or lower n_components."
        )
    if lost := np.count_nonzero(~seen):
        progress.warn(
            f"{lost:,} channels are saturated or missing everywhere, and stay as they are."
        )
    scale = _noise_scale(training)
    axes = principal_axes(ArrayTable(training / scale), n_components, restarts=1, seed=seed)
    metadata = dict(cube.metadata)
    if given:  # a ceiling that is found among hidden tops catches only some of them
        metadata.pop(clipping.SATURATED, None)
    return repaired.replace(table=_RepairedTable(cube.table, limit, axes, scale), metadata=metadata)


def _noise_scale(training: np.ndarray) -> np.ndarray:
    """Weigh channels as shot noise would.

    Otherwise the noise of the strongest line gets components of its own, whose scores are
    anybody's guess once that line is missing.
    """
    squares = finite_means((training - finite_means(training)) ** 2)
    return np.maximum(squares, 1e-12 * squares.max() or 1) ** 0.25


def _blanked(limit: float, block: np.ndarray) -> np.ndarray:
    return np.where(block >= limit, np.nan, block.astype(float))


def _count(limit: float, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    over = clipping.saturated(limit, block)
    return np.count_nonzero(over, axis=1), np.count_nonzero(over, axis=0)


def _ceiling(cube: Cube, highest: np.ndarray) -> float | None:
    limit = clipping.ceiling_of(cube, cube.table, highest)
    if limit is None or _hidden(cube):
        progress.warn(why_none_shows(cube))
    return limit


def _hidden(cube: Cube) -> float:
    return clipping.hidden_share(cube, [(-np.inf, np.inf)])


def why_none_shows(cube: Cube) -> str:
    """Say that no saturation shows, and whether an earlier step has hidden it or may have."""
    step = clipping.hiding_step(cube)
    if share := _hidden(cube):
        return (
            f"{100 * share:.3g}% of the spectra of {cube.name} were saturated before "
            f"{step or 'an earlier step'} hid it. Find and repair the saturation before that step."
        )
    advice = f" It may have been hidden by {step}: look before that step." if step else ""
    return f"{cube.name} shows no sign of saturation. If you know the limit, give it.{advice}"


def _most_rows(table: Table) -> int:
    return max(_TRAINING_VALUES // table.shape[1], 100)


def _training_rows(table: Table, highest: np.ndarray, limit: float) -> np.ndarray:
    """Take pixels from all over, saturated ones, and the brightest whole ones, which teach most."""
    most = _most_rows(table)
    whole, clipped = np.flatnonzero(highest < limit), np.flatnonzero(highest >= limit)
    rows = (
        blocks.spread_rows(len(highest), most),
        clipped[blocks.spread_rows(len(clipped), most // 2)],
        whole[np.argsort(highest[whole], kind="stable")[-(most // 2) :]],
    )
    return blocks.load(SubsetTable(table, np.unique(np.concatenate(rows))))
