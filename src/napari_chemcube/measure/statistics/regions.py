"""How much of each channel lies in each region."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pandas as pd

from napari_chemcube.core import blocks, progress
from napari_chemcube.core.channel_images import column_means, column_of
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.matching import section_names
from napari_chemcube.core.operations import operation
from napari_chemcube.core.options import Option
from napari_chemcube.core.regions import Labels, pixel_labels, segmentation_of
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.core.table import Table
from napari_chemcube.measure.statistics._pooled import Pooled
from napari_chemcube.measure.statistics._strips import map_channels
from napari_chemcube.measure.statistics.classes import (
    MIN_PIXELS,
    Classes,
    MinPixels,
    warn_of_few_pixels,
)

Channels = Annotated[Sequence[float | str] | None, Option(channel=True, none="all", advanced=True)]
OutlierLimit = Annotated[float, Option(unit="sd", above=0, advanced=True)]

MOST_CORRELATED = 4000
_STATISTICS = ("pixels", "mean", "std", "sem", "median", "outliers")


@operation
def region_stats(
    cube: Cube | Sequence[Cube],
    labels: Labels | Sequence[Labels],
    *,
    channels: Channels = None,
    unlabelled: Annotated[bool, Option(label="Include label 0")] = True,
    outlier_limit: OutlierLimit = 3.5,
    per_section: Annotated[bool, Option(advanced=True)] = False,
    min_pixels: MinPixels = MIN_PIXELS,
) -> pd.DataFrame:
    """Measure every channel in every region.

    Parameters
    ----------
    cube
        An image, or a list of sections whose pixels are pooled.
    labels
        An integer image or a segmentation; for a list, one for each section.
    channels
        Measure only these channels.
    unlabelled
        Also measure the pixels with label 0, such as the background around a tissue.
    outlier_limit
        A value is an outlier this many robust standard deviations from its region's median.
    per_section
        Give each section of a list rows of its own, named in a `section` column.
    min_pixels
        A region with fewer pixels gets no standard error.

    Returns
    -------
    DataFrame
        A row for each region and channel: label, channel, pixels (those with a value), mean, std
        (over n, not n − 1), sem (standard error of the mean), median, outliers (their number), and
        the region's area_um2 if the pixel size is known.

    Examples
    --------
    >>> cube = cc.Cube.from_array([[1.0, 3.0, 10.0]], names=["Fe57"])
    >>> cc.measure.region_stats(cube, np.array([[1, 1, 2]]))["mean"].tolist()
    [2.0, 10.0]
    """
    pooled = Pooled.of(cube, channels)
    classes = Classes.of(pooled.sections, labels)
    if not unlabelled and not any(map(np.any, classes.each)):
        raise no_regions()
    sizes = [it.pixel_size for it in pooled.sections]
    areas = np.array([math.prod(it) if it else np.nan for it in sizes])

    def measured(table: Table, numbers: Sequence[int], where: str = "") -> pd.DataFrame:
        each = [classes.each[number] for number in numbers]
        present, members = _members(np.concatenate(each), unlabelled)
        columns = _statistics(table, members, outlier_limit, min_pixels)
        counts = np.array([len(rows) for rows in members])[present > 0]
        classes.warn_of_tiny(present[present > 0], counts, min_pixels, f"a standard error{where}")
        if any(sizes):
            of_pixels = np.repeat(areas[numbers], [len(it) for it in each])
            totals = [of_pixels[rows].sum() for rows in members]
            columns["area_um2"] = np.broadcast_to(totals, columns["mean"].shape)
        return pooled.long_table(present, classes.names, columns)

    if not per_section:
        return measured(pooled.table(), range(len(sizes)))
    parts = {}
    for number, name in enumerate(progress.steps(section_names(pooled.sections), "Measuring")):
        if unlabelled or classes.each[number].any():
            with progress.quiet():
                parts[name] = measured(pooled.tables[number], [number], f" in {name}")
    return pd.concat(parts, names=["section"]).reset_index(level=0).reset_index(drop=True)


def _statistics(
    table: Table, members: list[np.ndarray], outlier_limit: float, min_pixels: int
) -> dict[str, np.ndarray]:
    """Give each statistic as (channels, regions)."""

    def describe(values: np.ndarray) -> np.ndarray:
        each = (values.take(rows, axis=1) for rows in members)  # indexing would give columns
        return np.stack([_describe(it, outlier_limit) for it in each], axis=1)

    found = np.moveaxis(map_channels(describe, table, "Measuring"), -1, 0)
    columns = dict(zip(_STATISTICS, found, strict=True))
    columns["sem"][columns["pixels"] < min_pixels] = np.nan
    columns["std"][columns["pixels"] < min(min_pixels, 2)] = np.nan
    return columns | {name: columns[name].astype(int) for name in ("pixels", "outliers")}


@operation
def outliers(
    cube: Cube,
    labels: Labels,
    *,
    channel: Annotated[float | str, Option(channel=True)],
    outlier_limit: OutlierLimit = 3.5,
) -> Segmentation:
    """Flag the pixels that stand out from their own region: class 1 is high, class 2 is low.

    Parameters
    ----------
    channel
        The channel to examine.
    outlier_limit
        A value is an outlier this many robust standard deviations from its region's median.

    Returns
    -------
    Segmentation
        The classes "high" and "low"; all other pixels have label 0.

    Examples
    --------
    A value of 50 is ordinary in the second region, but not in the first.

    >>> cube = cc.Cube.from_array([[9, 10, 11, 10, 50], [49, 50, 51, 50, 10]], names=["Fe57"])
    >>> cc.measure.outliers(cube, np.array([[1] * 5, [2] * 5]), channel="Fe57").labels.tolist()
    [[0, 0, 0, 0, 1], [0, 0, 0, 0, 2]]

    References
    ----------
    Leys C et al. (2013) Journal of Experimental Social Psychology 49, 764-766 (outliers).
        doi:10.1016/j.jesp.2013.03.013
    """
    values = blocks.load(cube.table, np.array([column_of(cube.channels, channel)])).T.astype(float)
    values[np.isinf(values)] = np.nan
    flags = np.zeros(cube.n_pixels, int)
    for rows in _members(pixel_labels(cube, labels), unlabelled=True)[1]:
        _, median, spread = _centre_and_spread(values[:, rows])
        off, limit = values[0, rows] - median, outlier_limit * spread
        flags[rows] = np.select([off > limit, off < -limit], [1, 2])
    return segmentation_of(cube, flags, names={1: "high", 2: "low"})


@operation
def correlation(
    cube: Cube,
    labels: Labels | None = None,
    *,
    label: Annotated[int | None, Option(min=0, none="all regions")] = None,
    channels: Channels = None,
    min_pixels: MinPixels = MIN_PIXELS,
) -> pd.DataFrame:
    """Give Pearson's r between channels, as a square table; NaN for a constant channel.

    Parameters
    ----------
    labels
        Use only the labelled pixels. With the background in, everything in a tissue correlates.
    label
        Use only this region.
    channels
        Correlate only these channels.
    min_pixels
        Two channels that share fewer pixels get no r.

    Returns
    -------
    DataFrame
        From −1 to 1, with the channels' names on both axes.

    Examples
    --------
    >>> iron = np.arange(25.0).reshape(5, 5)
    >>> cube = cc.Cube.from_array(np.dstack([iron, 2 * iron, 30 - iron]), names=["Fe", "Cu", "Zn"])
    >>> cc.measure.correlation(cube)["Fe"].round(2).to_dict()
    {'Fe': 1.0, 'Cu': 1.0, 'Zn': -1.0}

    References
    ----------
    Pearson K (1895) Proceedings of the Royal Society of London 58, 240-242.
        doi:10.1098/rspl.1895.0041
    """
    if labels is None and label is not None:
        raise ChemcubeError(f"label={label} needs labels, the image in which that region lies.")
    if labels is not None:
        classes = pixel_labels(cube, labels)
        cube = cube.masked(
            cube.to_image(classes > 0 if label is None else classes == label, fill=0)
        )
    pooled = Pooled.of(cube, channels)
    table, names = pooled.table(), pooled.names
    if len(names) > MOST_CORRELATED:
        raise ChemcubeError(
            f"{cube.name} has {len(names):,} channels, and at most {MOST_CORRELATED:,} can be "
            "correlated. Pick peaks first, or name some with channels=."
        )
    centre = np.nan_to_num(column_means(table), posinf=0, neginf=0)
    n, sums, squares, products = blocks.sum_blocks(
        lambda block: _pair_sums(block - centre),
        table,
        description="Correlating",
        min_rows=512,
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = squares - sums**2 / n
        spread[spread <= 1e-12 * squares] = np.nan
        r = (products - sums * sums.T / n) / np.sqrt(spread * spread.T)
    r[n < min_pixels] = np.nan
    warn_of_few_pixels(cube.n_pixels, min_pixels)
    return pd.DataFrame(np.clip(r, -1, 1), pd.Index(names, name="channel"), names)


def no_regions() -> ChemcubeError:
    """Make the error for labels that are 0 throughout."""
    return ChemcubeError("No measured pixel has a label. Paint or segment some regions first.")


def _members(classes: np.ndarray, unlabelled: bool) -> tuple[np.ndarray, list[np.ndarray]]:
    """List the labels that occur, and the rows of each."""
    order = np.argsort(classes, kind="stable")
    present, starts = np.unique(classes[order], return_index=True)
    members = np.split(order, starts[1:])
    if not unlabelled and present[0] == 0:
        present, members = present[1:], members[1:]
    return present, members


def _describe(values: np.ndarray, outlier_limit: float) -> np.ndarray:
    """Give the `_STATISTICS` of each row, and spoil `values` in doing so."""
    n, median, spread = _centre_and_spread(values)
    flagged = np.count_nonzero(
        np.abs(values - median[:, None]) > outlier_limit * spread[:, None], 1
    )
    missing = np.isnan(values) if (n < values.shape[1]).any() else np.zeros(len(values), bool)
    values[missing] = 0
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = values.sum(axis=1, dtype=float) / n
        deviations = values - mean[:, None]
        deviations[missing] = 0
        std = np.sqrt(np.einsum("ij,ij->i", deviations, deviations) / n)
        return np.column_stack([n, mean, std, std / np.sqrt(n), median, flagged])


def _centre_and_spread(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each row's count, median and robust standard deviation. It is sorted in place."""
    values.sort(axis=1)  # NaN last; a partition is ten times slower where most values are 0
    n = np.count_nonzero(~np.isnan(values), axis=1)
    median = _medians(values, n)
    distances = np.abs(values - median[:, None])
    distances.sort(axis=1, kind="stable")  # which only has to merge two runs
    spread = 1.4826 * _medians(distances, n)
    # Where over half the values are equal, as in sparse ion images, the mean distance stands in.
    flat = np.flatnonzero(spread == 0)
    spread[flat] = 1.2533 * np.nansum(distances[flat], axis=1) / n[flat]
    return n, median, spread


def _medians(ordered: np.ndarray, n: np.ndarray) -> np.ndarray:
    rows = np.arange(len(ordered))
    return (ordered[rows, np.maximum(n - 1, 0) // 2] + ordered[rows, n // 2]) / 2


def _pair_sums(block: np.ndarray) -> tuple[np.ndarray, ...]:
    """Sum over the pixels in which both channels of a pair have a value."""
    known = np.isfinite(block)
    if known.all():
        ones = np.ones(block.shape[1])
        sums, squares = block.sum(axis=0), np.einsum("ij,ij->j", block, block)
        return (
            np.outer(len(block) * ones, ones),
            np.outer(sums, ones),
            np.outer(squares, ones),
            block.T @ block,
        )
    block, weights = np.where(known, block, 0), known.astype(float)
    return weights.T @ weights, block.T @ weights, (block**2).T @ weights, block.T @ block
