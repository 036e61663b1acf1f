"""Labels as input and output: checking them, averaging over them, pooling cubes."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube.core import blocks, matching, progress
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.emission_lines import other_line
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.core.table import MappedTable, SubsetTable, Table

Mask = np.ndarray | Segmentation | None
"""Pixels to use: where an image or a segmentation is non-zero. None means all."""

Labels = np.ndarray | Segmentation
"""An integer image with 0 for no class, or a segmentation."""

_MOSTLY_SHARED = 0.8


def pixel_labels(cube: Cube, labels: Labels, what: str = "The label image") -> np.ndarray:
    """Give each measured pixel's class, 0 for none."""
    values = cube.at_pixels(labels, what)
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, nan=0, posinf=-1, neginf=-1)
    if values.dtype.kind not in "biuf" or (values < 0).any() or (values % 1 != 0).any():
        raise ChemcubeError(f"{what} must hold whole numbers, with 0 for no class.")
    return values.astype(np.int64)


def labels_of_each(cubes: Sequence[Cube], labels: Labels | Sequence[Labels]) -> list[Labels]:
    """List the labels of each section. One image of labels serves one section, or all."""
    listed = isinstance(labels, list | tuple) and all(
        it is None or isinstance(it, Segmentation) or np.ndim(it) > 1 for it in labels
    )
    each: list[Any] = list(labels) if listed else [labels] * len(cubes)  # type: ignore[arg-type]
    if len(each) != len(cubes):
        raise ChemcubeError(
            f"There are {len(cubes)} images but {len(each)} label images; give one each."
        )
    for cube in (cube for cube, it in zip(cubes, each, strict=True) if it is None):
        raise ChemcubeError(f"{cube.name} has no labels. Give a label image for each section.")
    return each


def class_means(table: Table, labels: np.ndarray, n_classes: int) -> np.ndarray:
    """Average the measured values of classes 1 to `n_classes`; NaN for a class without any."""
    sums, counts = class_sums(table, labels, n_classes)
    return np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)


def class_sums(table: Table, labels: np.ndarray, n_classes: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the sum and the number of the finite values, each as (classes, channels)."""
    from scipy import sparse

    if table.sparse is not None:
        totals = np.zeros((2, n_classes, table.shape[1]))
        for number in np.unique(labels[labels > 0]):
            part = SubsetTable(table, np.flatnonzero(labels == number))
            totals[:, number - 1] = part.sparse.channel_totals("Class spectra")[:2]
        return totals[0], totals[1]

    def sums_and_counts(block: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ones, rows = np.ones(len(labels)), np.arange(len(labels))
        member = sparse.csr_array((ones, (labels, rows)), shape=(n_classes + 1, len(labels)))[1:]
        sums = member @ block
        if np.isfinite(sums).all():
            return sums, member.sum(axis=1)[:, None]
        known = np.isfinite(block)
        return member @ np.where(known, block, 0), member @ known

    sums, counts = blocks.sum_blocks(sums_and_counts, table, labels, description="Class spectra")
    return sums, np.broadcast_to(counts, sums.shape)


def segmentation_of(cube: Cube, labels: np.ndarray, **fields: Any) -> Segmentation:
    """Pack one label for each pixel into a segmentation, with each class's mean spectrum."""
    if "centroids" not in fields:
        fields["centroids"] = class_means(cube.table, labels, int(labels.max()))
    image = cube.to_image(labels.astype(np.int32), fill=0)
    return Segmentation(labels=image, grid=cube.grid, channels=cube.channels, **fields)


def pooled(
    cubes: Cube | Sequence[Cube], masks: Mask | Sequence[Mask] = None, match: bool = False
) -> list[Cube]:
    """Check that one or several cubes share their channels, and apply a mask to each.

    With `match`, cubes that share nearly all their channels are cut down to those.
    """
    checked = matching.as_sections(cubes)
    for other in checked[1:]:
        if line := other_line(checked[0].channels, other.channels):
            raise ChemcubeError(
                f"{checked[0].name} and {other.name} map different lines: {line}. "
                "Make the maps in one call, from a list of cubes, or with like=."
            )
    if checked[1:]:
        checked = _on_one_axis(checked, match)
    scales = [cube.channels.get("scale", 1.0) for cube in checked] if checked[1:] else []
    if not all(np.allclose(scale, scales[0], rtol=1e-6, atol=0) for scale in scales):
        progress.warn(
            "The blocks of these images were scaled separately, so one substance has different "
            "spectra in them. Fuse all samples in one step."
        )
    pairs = zip(checked, masks_of_each(checked, masks), strict=True)
    return [cube.masked(mask) for cube, mask in pairs]


def pooled_signals(
    cubes: Cube | Sequence[Cube], masks: Mask | Sequence[Mask] = None, match: bool = False
) -> list[Cube]:
    """Do as `pooled` for a method that reads whole spectra, which must hold only signals."""
    return signals_only(pooled(cubes, masks, match))


def signals_only(cubes: Sequence[Cube]) -> list[Cube]:
    """Make the channels that are no signal missing, so that results keep the image's channels."""
    tables = [cube.channels for cube in cubes]
    marked = np.any([channel_table.no_signal(it) for it in tables], axis=0)
    if not marked.any():
        return list(cubes)
    warn_of_no_signal(tables[0], marked)
    blank = functools.partial(_missing_in, marked)
    return [
        cube.replace(
            table=MappedTable(cube.table, blank),
            channels=channels.drop(columns="role", errors="ignore"),  # it is said once
            history=cube.history,
        )
        for cube, channels in zip(cubes, tables, strict=True)
    ]


def warn_of_no_signal(channels: pd.DataFrame, marked: np.ndarray) -> None:
    """Say which channels a method leaves out."""
    names = matching.listed(channel_table.labels(channels, np.flatnonzero(marked)))
    progress.warn(f"The channel {names} was left out: it is the stage's height, and no signal.")


def warn_if_not_only_signals(cube: Cube) -> None:
    """Warn for a step that mixes all channels, and cannot leave one out."""
    channels = cube.channels
    if (marked := channel_table.no_signal(channels)).any():
        names = channel_table.labels(channels, np.flatnonzero(marked))
        progress.warn(
            f"The result is wrong unless you leave out {matching.listed(names)}: it is the stage's "
            f"height, and was mixed with the signals. Read the file with drop={names}."
        )


def _missing_in(marked: np.ndarray, block: np.ndarray) -> np.ndarray:
    return np.where(marked, np.nan, block)


def masks_of_each(cubes: Sequence[Cube], masks: Mask | Sequence[Mask]) -> list[Mask]:
    """List the mask of each cube; a single one serves all."""
    each: list[Any] = list(masks) if isinstance(masks, list | tuple) else [masks] * len(cubes)
    if len(each) != len(cubes):
        raise ChemcubeError(f"There are {len(cubes)} images but {len(each)} masks; give one each.")
    return each


def _on_one_axis(cubes: list[Cube], match: bool) -> list[Cube]:
    unlike = [it for it in cubes[1:] if not channel_table.same(cubes[0].channels, it.channels)]
    matched = matching.lined_up(cubes) if match or not unlike else None
    if matched is None or len(matched.shared) < _MOSTLY_SHARED * len(matched.channels):
        raise ChemcubeError(
            f"{cubes[0].name} and {unlike[0].name} have different channels. Put them on one axis "
            "first: keep those that they share with preprocess.match_channels, or pick peaks on "
            "all of them together."
        )
    matching.warn_of_doubts(cubes, matched)
    return matching.on_shared_channels(cubes, matched) if unlike else cubes
