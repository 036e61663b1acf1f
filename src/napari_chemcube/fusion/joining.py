"""Joining images from several instruments into one cube, or into an incomplete multiset."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd

from napari_chemcube.core import clipping, progress
from napari_chemcube.core.channels import is_photograph, signal_columns
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.operations import operation, record_as
from napari_chemcube.core.options import Option
from napari_chemcube.core.regions import pooled
from napari_chemcube.core.saturation_record import SATURATED, followed
from napari_chemcube.core.table import ALL, JoinedTable, StackedTable, SubsetTable, as_slice
from napari_chemcube.fusion import grids
from napari_chemcube.fusion._resampling import resampled
from napari_chemcube.fusion.colour import ColourSpace, in_colour_space
from napari_chemcube.fusion.grids import Resample
from napari_chemcube.fusion.scaling import BlockTable, Scaling, norm_of

Sample = dict[int, Cube]
"""One sample's cubes, by the number of their technique."""

Cubes = Sequence[Cube] | Sequence[Sequence[Cube | None]]
Binning = Annotated[int, Option(unit="pixels", min=1)]
Names = Annotated[Sequence[str] | None, Option(label="Block names", advanced=True)]
Weights = Annotated[Sequence[float] | None, Option(above=0, advanced=True, none="equal")]

_FINER = 0.8  # pixels with less than this share of the common pixel's area are worth keeping


@operation
def fuse(
    cubes: Cubes,
    *,
    resample: Annotated[Resample | None, Option(none="no: same grid")] = None,
    binning: Binning = 1,
    keep: Annotated[Literal["common", "all"], Option(label="Keep pixels")] = "common",
    scaling: Scaling = "singular_value",
    colour_space: ColourSpace = "RGB",
    names: Names = None,
    weights: Weights = None,
) -> Cube | list[Cube]:
    """Join aligned images side by side into one cube, whose channels name their block.

    A list of samples, each a list with the techniques in the same order (None for one that is
    missing), gives a list of cubes with the same channels and one divisor per technique.

    Parameters
    ----------
    resample
        Whose pixels to use when the images lie on each other but on different grids. Values are
        averaged by shared area. Without it, different grids are an error.
    binning
        Average squares of this many pixels a side, to absorb the differences between sections.
    keep
        Only the pixels that every instrument saw, or all, with NaN in the blocks that did not.
    scaling
        Divide each block by the size of its strongest pattern (largest singular value) or of all
        its values (Frobenius norm), so that no instrument outweighs the others. It is measured on
        the pixels that blocks share.
    colour_space
        How a photograph (channels R, G, B) joins.
    names
        A name for each block; by default, those of the images.
    weights
        How much each block counts after scaling.

    Returns
    -------
    Cube or list of Cube
        The channels of one block after another. Their `block` column names it, and `scale` is what
        it was divided by, which `unscale` undoes.

    Examples
    --------
    >>> ions = cc.Cube.from_array(np.ones((4, 4, 2)), mz=[760.6, 798.5], name="MALDI")
    >>> iron = cc.Cube.from_array(np.full((4, 4), 5.0), names=["Fe"], name="LIBS")
    >>> cc.fusion.fuse([ions, iron]).channels.round(1)
       block     mz name  scale
    0  MALDI  760.6  NaN    5.7
    1  MALDI  798.5  NaN    5.7
    2   LIBS    NaN   Fe   20.0

    References
    ----------
    Gómez-Sánchez A et al. (2021) Scientific Reports 11, 18665. doi:10.1038/s41598-021-98000-0
    """
    samples = _samples(cubes, colour_space)
    for sample in samples:
        first, *others = sample.values()
        if resample is None and not all(first.grid.matches(other.grid) for other in others):
            raise grids.different_grids([first, *others])
    shared = [
        _coloured(_on_one_grid(sample, resample or "first", binning, keep), colour_space)
        for sample in samples
    ]
    techniques = _Techniques.of(shared, keep, scaling, names, weights)
    fused = [techniques.join(sample, keep) for sample in shared]
    return fused[0] if isinstance(cubes[0], Cube) else fused


@operation
def multiset(
    cubes: Cubes,
    *,
    resample: Annotated[Resample | None, Option(none="if registered")] = None,
    binning: Binning = 1,
    scaling: Scaling = "singular_value",
    colour_space: ColourSpace = "RGB",
    names: Names = None,
    weights: Weights = None,
) -> list[Cube]:
    """Arrange aligned images so that no area and no resolution is lost, for `mcr_als` or `pca`.

    A multiset is several images that are unmixed as one, and so share their spectra.

    Parameters
    ----------
    resample
        Whose pixels the common grid has. Without it, the coarsest; the images must then have
        been registered to each other, or show the same field.
    binning
        Make the common grid's pixels this many times as wide.
    scaling, colour_space, names, weights
        As for `fuse`. An instrument has the same divisor at every resolution.

    Returns
    -------
    list of Cube
        All with the same channels. The first is the common grid, with every pixel that any
        instrument saw. Each finer instrument follows at its own resolution. What an instrument did
        not see is NaN. Samples, given as for `fuse`, follow one another.

    Examples
    --------
    >>> coarse = cc.Cube.from_array(np.full((1, 1), 7.0), names=["Fe"], pixel_size=20)
    >>> fine = cc.Cube.from_array([[1.0, 2.0], [3.0, 6.0]], names=["dye"], pixel_size=10)
    >>> both, detail = cc.fusion.multiset([coarse, fine], scaling="none")
    >>> both.spectra.tolist(), detail.spectra[0].tolist()
    ([[7.0, 3.0]], [nan, 1.0])

    References
    ----------
    Piqueras S et al. (2018) Analytical Chemistry 90, 6757-6765. doi:10.1021/acs.analchem.8b00630

    Gómez Sánchez A (2024) Development and application of new strategies for data fusion of
        hyperspectral images. PhD thesis, Lille and Barcelona. HAL tel-04739243.
    """
    samples = _samples(cubes, colour_space)
    for sample in samples:
        if resample is None and not grids.are_aligned(list(sample.values())):
            raise grids.different_grids(list(sample.values()))
    shared = [
        _coloured(_on_one_grid(sample, resample or "coarsest", binning, "all"), colour_space)
        for sample in samples
    ]
    techniques = _Techniques.of(shared, "all", scaling, names, weights)
    parts = []
    for sample, common in zip(samples, shared, strict=True):
        parts.append(techniques.join(common, "all"))
        for number, cube in _coloured(sample, colour_space).items():
            if grids.pixel_area(cube.grid) < _FINER * grids.pixel_area(common[number].grid):
                alone = techniques.join({number: cube}, "all")
                parts.append(alone.replace(name=f"{_short_name(cube)} at its own resolution"))
    return parts


@dataclass(frozen=True)
class _Techniques:
    """What all samples share: for each technique an example, divisor and name; and the channels."""

    examples: list[Cube]
    divisors: list[float]
    channels: pd.DataFrame
    names: list[str]

    @classmethod
    def of(
        cls,
        samples: list[Sample],
        keep: str,
        scaling: Scaling,
        names: Sequence[str] | None,
        weights: Sequence[float] | None,
    ) -> "_Techniques":
        numbers = sorted(set().union(*samples))
        examples = [pooled([each[n] for each in samples if n in each])[0] for n in numbers]
        names = _one_each("names", names, _numbered([_short_name(cube) for cube in examples]))
        record_as(names=names)  # later steps name blocks, whatever the next files are called
        weights = _one_each("weights", weights, [1.0] * len(numbers))
        if not all(0 < weight < np.inf for weight in weights):
            raise ChemcubeError(f"weights must be positive numbers; got {weights}.")
        divisors = [_norm(samples, n, keep, scaling) / weights[n] for n in numbers]
        return cls(
            examples, divisors, _fused_channels(examples, names, divisors), [*map(str, names)]
        )

    def join(self, sample: Sample, keep: str) -> Cube:
        """Put one sample's cubes, which share a grid, side by side."""
        cubes = list(sample.values())
        coords = np.argwhere(_seen_by(sample) >= (len(sample) if keep == "common" else 1))
        unseen, where = np.full(len(coords), -1), tuple(coords.T)
        tables = [
            BlockTable(sample[n].table, sample[n].row_index[where], divisor)
            if n in sample
            else BlockTable(example.table, unseen, divisor)
            for n, (example, divisor) in enumerate(zip(self.examples, self.divisors, strict=True))
        ]
        name = " + ".join(map(_short_name, cubes))
        records = [
            {"blocks": list(dict.fromkeys(cube.channels.get("block", [self.names[n]]))), **record}
            for n, cube in sample.items()
            for record in cube.metadata.get(SATURATED, ())
        ]
        metadata = {SATURATED: records} if records else {}
        return Cube(JoinedTable(tables), coords, cubes[0].grid, self.channels, name, metadata)


def _samples(cubes: Any, colour_space: ColourSpace) -> list[Sample]:
    rows = cubes if isinstance(cubes, list | tuple) else []
    if not all(isinstance(row, list | tuple) for row in rows):
        rows = [rows] if all(isinstance(row, Cube) for row in rows) else []
    items = [item for row in rows for item in row]
    if not items or len(rows[0]) < 2 or not all(isinstance(it, Cube | None) for it in items):
        raise ChemcubeError(
            "Fusion needs a list of at least two cubes, or one such list for each sample."
        )
    samples = [{n: cube for n, cube in enumerate(row) if cube is not None} for row in rows]
    complete = len(set().union(*samples)) == len(rows[0]) and all(samples)
    if not complete or any(len(row) != len(rows[0]) for row in rows):
        raise ChemcubeError(
            "Every sample must list the same techniques in the same order, with None for one "
            "that is missing. No sample and no technique may be empty."
        )
    if colour_space != "RGB" and not any(
        it is not None and is_photograph(it.channels) for it in items
    ):
        raise ChemcubeError(
            f"colour_space is {colour_space}, but none of the images is a photograph with "
            "channels R, G and B. Leave it at RGB."
        )
    # Scaling and averaging hide flat tops.
    return [{n: _noting(it, clipping.record_of(it)) for n, it in each.items()} for each in samples]


def _noting(cube: Cube, metadata: dict[str, Any]) -> Cube:
    return cube.replace(metadata={**cube.metadata, **metadata})


def _on_one_grid(sample: Sample, resample: Resample, binning: int, keep: str) -> Sample:
    cubes, target = grids.placed(list(sample.values()), resample)
    grid = grids.rescaled(target, binning) if binning > 1 else target
    if keep == "all":
        grid = grids.extended(grid, np.vstack([grids.corners(cube.grid) for cube in cubes]))
    return {
        n: resampled(_noting(placed, followed(given, ALL, placed)), grid)
        for (n, given), placed in zip(sample.items(), cubes, strict=True)
    }


def _coloured(sample: Sample, space: ColourSpace) -> Sample:
    """Convert photographs. This follows resampling, since hues cannot be averaged."""
    return {
        n: in_colour_space(cube, space) if is_photograph(cube.channels) else cube
        for n, cube in sample.items()
    }


def _seen_by(sample: Sample) -> np.ndarray:
    return np.sum([cube.measured for cube in sample.values()], axis=0)


def _norm(samples: list[Sample], number: int, keep: str, scaling: Scaling) -> float:
    """Measure a technique where it meets the others, so that a wider field costs it no weight."""
    tables = []
    for sample in (each for each in samples if number in each and len(each) > 1):
        cube = sample[number]
        shared = cube.at_pixels(_seen_by(sample)) >= (len(sample) if keep == "common" else 2)
        if not shared.any():
            raise ChemcubeError(
                f"{cube.name} shares no measured pixel with the other images. Register them first."
            )
        rows = as_slice(np.flatnonzero(shared))
        tables.append(SubsetTable(cube.table, rows, signal_columns(cube.channels)))
    if not tables:
        raise ChemcubeError(
            f"Technique {number + 1} is never measured beside another, so nothing ties it to "
            "them. Add a sample that has both."
        )
    norm = norm_of(StackedTable(tables), scaling)
    if 0 < norm < np.inf:
        return norm
    progress.warn(f"{cube.name} has no signal where the images overlap, so it was not scaled.")
    return 1.0


def _fused_channels(cubes: list[Cube], names: list[str], divisors: list[float]) -> pd.DataFrame:
    frames = []
    for cube, name, divisor in zip(cubes, names, divisors, strict=True):
        frame = cube.channels  # one that is fused already keeps its blocks
        scale = frame.get("scale", 1.0) * divisor
        frames.append(frame.assign(block=frame.get("block", str(name)), scale=scale))
    used = [name for frame in frames for name in frame["block"].unique()]
    if len(set(used)) < len(used):
        raise ChemcubeError(f"Every block needs a name of its own; got {', '.join(used)}.")
    channels = pd.concat(frames, ignore_index=True)
    return channels[["block", *channels.columns.drop(["block", "scale"]), "scale"]]


def _short_name(cube: Cube) -> str:
    return cube.name.removesuffix(grids.REGISTERED)


def _numbered(names: list[str]) -> list[str]:
    return [
        name if names.count(name) == 1 else f"{name} {names[: n + 1].count(name)}"
        for n, name in enumerate(names)
    ]


def _one_each(option: str, given: Sequence[Any] | None, default: list[Any]) -> list[Any]:
    if given is not None and (np.ndim(given) != 1 or len(given) != len(default)):
        raise ChemcubeError(
            f"{option} needs one value for each of the {len(default)} blocks; got {given!r}."
        )
    return default if given is None else list(given)
