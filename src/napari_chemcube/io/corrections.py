"""The user's corrections to what a reader made of a file. They work for every format."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd

from napari_chemcube.core import channel_images, progress, saturation_record
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.grid import Grid
from napari_chemcube.core.options import Option, parameters
from napari_chemcube.core.run import RUN
from napari_chemcube.core.storable import is_storable
from napari_chemcube.core.table import ALL, SubsetTable
from napari_chemcube.io.containers.entries import npy_opener
from napari_chemcube.io.layout.units import NM_TIMES_EV
from napari_chemcube.io.spectra.clues import is_counter, runs_one_way
from napari_chemcube.io.text.table import read_list
from napari_chemcube.io.text.titles import spectral_axis

AxisKind = Literal["mz", "wavelength", "wavenumber", "time", "unknown"]
AxisUnit = Literal["nm", "angstrom", "um", "eV", "1/cm", "Da", "kDa", "ps", "ns", "us"]
Values = Annotated[Sequence[float] | str | None, Option(advanced=True, none="as in the file")]

_UNITS = {
    **{"nm": ("wavelength", 1), "angstrom": ("wavelength", 0.1), "um": ("wavelength", 1e3)},
    **{"eV": ("wavelength", None), "1/cm": ("wavenumber", 1), "Da": ("mz", 1), "kDa": ("mz", 1e3)},
    **{"ps": ("time", 1e-3), "ns": ("time", 1), "us": ("time", 1e3)},
}


def correct(
    cube: Cube,
    *,
    axis: Annotated[AxisKind | None, Option(label="Axis is", none="as read")] = None,
    axis_unit: Annotated[AxisUnit | None, Option(label="Axis unit", none="as read")] = None,
    mz: Annotated[Values, Option(label="m/z values", advanced=True, none="as read")] = None,
    wavelength: Annotated[Values, Option(unit="nm", advanced=True, none="as read")] = None,
    wavenumber: Annotated[Values, Option(unit="1/cm", advanced=True, none="as read")] = None,
    time: Annotated[Values, Option(unit="ns", advanced=True, none="as read")] = None,
    spectrum_type: Annotated[Literal["profile", "centroid"] | None, Option(none="as read")] = None,
    shape: Annotated[
        tuple[int, int] | None, Option(unit="rows, columns", min=1, none="as read")
    ] = None,
    order: Annotated[
        Literal["rows", "columns", "serpentine"] | None, Option(none="as read")
    ] = None,
    transpose: bool = False,
    flip_x: Annotated[bool, Option(label="Flip left-right")] = False,
    flip_y: Annotated[bool, Option(label="Flip up-down")] = False,
    pixel_size: Annotated[
        float | tuple[float, float] | None, Option(unit="µm", above=0, none="as read")
    ] = None,
    drop: Annotated[
        Sequence[float | str] | None, Option(label="Drop channels", channel=True, none="none")
    ] = None,
    rename: Annotated[Mapping[str, str] | str | None, Option(none="none")] = None,
    names: Annotated[Sequence[str] | None, Option(advanced=True, none="as read")] = None,
) -> Cube:
    """Correct an image as it is read. Where a reader has an option of the same name, that is used.

    Parameters
    ----------
    axis
        What the numbers on the spectral axis are. They stay as they are.
    axis_unit
        The unit of the numbers on the axis as read. They are converted to nm, 1/cm, m/z or ns.
    mz, wavelength, wavenumber, time
        Other values for the axis: all of them, only the first and the last, or a file of them.
    spectrum_type
        Whether the spectra are curves, or lists of peaks.
    shape
        Lay the spectra out anew, in the order in which they are stored.
    order
        Whether the stored spectra run along rows, down columns, or back and forth along rows.
    transpose
        Swap rows and columns. This comes before the flips.
    flip_x, flip_y
        Mirror the image.
    pixel_size
        One number, or height and width as the image finally lies.
    drop
        Channels to leave out, by name or by value on the axis.
    rename
        New names for channels, as in ``{"column 4": "Mg/Ca"}`` or ``"column 4=Mg/Ca"``.
    names
        A name for each channel that is left, in order.
    """
    values = {"mz": mz, "wavelength": wavelength, "wavenumber": wavenumber, "time": time}
    given = {kind: it for kind, it in values.items() if it is not None}
    if given or axis or axis_unit:
        cube = _with_axis(cube, axis, axis_unit, given)
    if drop is not None:
        dropped = [_column(cube, key) for key in _listed(drop)]
        cube = cube.subset(columns=np.setdiff1d(np.arange(cube.n_channels), dropped))
    if names is not None or rename is not None:
        cube = _named(cube, names, rename)
    if spectrum_type is not None:
        stated = {"spectrum_type": spectrum_type, "spectrum_type_given": True}
        cube = cube.replace(metadata={**cube.metadata, **stated})
    before = cube
    if shape is not None or order is not None:
        cube = _laid_out(cube, shape, order)
    if transpose or flip_x or flip_y:
        cube = _turned(cube, transpose, flip_y, flip_x)
    if pixel_size is not None:
        cube = cube.replace(grid=_resized(cube.grid, pixel_size))
    if followed := saturation_record.followed(before, ALL, cube):
        cube = cube.replace(metadata={**cube.metadata, **followed})
    return _with_its_run(before, cube)


CORRECTIONS = tuple(parameters(correct))[1:]


class _OnAnotherAxis(SubsetTable):
    """Spectra whose file no longer knows which values lie in a range of the axis."""

    sparse = None

    def sum_between(self, low: float, high: float) -> None:
        return None


def _with_its_run(before: Cube, after: Cube) -> Cube:
    """Let each pixel keep its time, wherever it has gone."""
    metadata = dict(after.metadata)
    run = metadata.pop(RUN, None)
    if run is None:
        return after
    if run.fits(before):
        metadata[RUN] = replace(run.moved(before, after), steps=0)
    return after.replace(metadata=metadata)


def _with_axis(cube: Cube, kind: str | None, unit: str | None, given: dict[str, Any]) -> Cube:
    implied, factor = _UNITS[unit] if unit else (None, 1)
    kinds = {it for it in (kind, implied, *given) if it}
    if len(kinds) > 1:
        raise ChemcubeError(f"The axis cannot be both {' and '.join(sorted(kinds))}. Give one.")
    channels = cube.channels
    present = [it for it in channel_table.AXIS_TITLES if channel_table.has(channels, it)]
    if len(present) > 1:
        raise ChemcubeError(f"{cube.name} has two axes. Set those with its reader's own options.")
    if given:
        numbers = _axis_values(*given.popitem(), cube.n_channels)
    else:
        numbers = _numbers_as_read(channels, present, cube.name)
    if factor is None and not (numbers > 0).all():
        raise ChemcubeError(f"The axis of {cube.name} is not positive, so it cannot be in eV.")
    numbers = NM_TIMES_EV / numbers if factor is None else numbers * factor
    channels = channels.drop(columns=[*present, "channel", "name"], errors="ignore")
    channels.insert(0, kinds.pop().replace("unknown", "axis"), numbers)
    table = cube.table if cube.table.in_memory else _OnAnotherAxis(cube.table)
    return cube.replace(table=table, channels=channels)


def _numbers_as_read(channels: pd.DataFrame, present: list[str], name: str) -> np.ndarray:
    if present:
        return channels[present[0]].to_numpy(float)
    numbers = pd.to_numeric(channels.get("name", pd.Series([None])), errors="coerce")
    if numbers.isna().any():
        raise ChemcubeError(
            f"{name} has no numbers on its axis. Give them: mz=, wavelength=, wavenumber= or time=."
        )
    return numbers.to_numpy(float)


def _axis_values(option: str, given: Any, count: int) -> np.ndarray:
    if isinstance(given, str | Path):
        given = _axis_in_file(Path(given).expanduser(), option, count)
    values = np.asarray(given).ravel()
    if values.dtype.kind in "iuf" and values.size == 2 < count:
        values = np.linspace(values[0], values[1], count)
    if values.dtype.kind not in "iuf" or values.size != count or not np.isfinite(values).all():
        raise ChemcubeError(
            f"{option} must give a number for each of the {count:,} channels, or the first and the "
            f"last; it has {values.size:,} values, or some are missing."
        )
    return values.astype(float)


def _axis_in_file(path: Path, kind: str, count: int) -> np.ndarray:
    """Of several columns, take the one titled as this axis, or the first that is no row number."""
    if path.suffix.lower() == ".npy" and path.is_file():
        values, header = np.array(npy_opener(path)()), []
    else:
        table = read_list(path)
        values, header = table.values, table.names
    if values.ndim != 2 or len(values) != count or values.dtype.kind not in "iuf":
        return values
    filled = np.flatnonzero(~np.isnan(values).all(axis=0)).tolist()
    if len(filled) < 2:
        return values[:, filled]
    titled = [n for n in filled if header and (it := spectral_axis(header[n])) and it.kind == kind]
    first, second = (values[:, n].astype(float) for n in filled[:2])
    column = titled[0] if titled else filled[int(is_counter(first) and runs_one_way(second))]
    if len(titled) != 1:
        progress.warn(
            f"Column {column + 1} of {path.name} was taken for the {kind} values. If that is "
            "wrong, give a file with only the right column."
        )
    return values[:, column]


def _listed(given: Any) -> list[Any]:
    if isinstance(given, str):
        return [part.strip() for part in given.split(",")]
    return list(given) if np.iterable(given) else [given]


def _column(cube: Cube, key: float | str) -> int:
    return channel_images.column_of(cube.channels, key)


def _named(cube: Cube, names: Any, rename: Any) -> Cube:
    titles = channel_table.labels(cube.channels.drop(columns="frame", errors="ignore"))
    given = [] if names is None else list(map(str, _listed(names)))
    if len(given) > len(titles):
        raise ChemcubeError(
            f"names has {len(given)} entries, but there are {len(titles)} channels."
        )
    if names is not None and len(given) < len(titles):
        progress.warn(f"names has {len(given)} entries for {len(titles):,} channels: the first.")
    older_titles = list(titles)
    titles[: len(given)] = given
    if isinstance(rename, str):
        if not all("=" in pair for pair in _listed(rename)):
            raise ChemcubeError(f"rename takes pairs such as 'column 4=Mg/Ca'; got {rename!r}.")
        rename = dict(map(str.strip, pair.split("=", 1)) for pair in _listed(rename))  # type: ignore[misc]
    for older, newer in (rename or {}).items():
        titles[_column(cube, older)] = str(newer)
    renamed = dict(zip(older_titles, titles, strict=True))
    metadata = {key: _renamed(value, renamed) for key, value in cube.metadata.items()}
    return cube.replace(channels=cube.channels.assign(name=titles), metadata=metadata)


def _renamed(value: Any, renamed: dict[str, str]) -> Any:
    """Follow in what knows its channels by name, as a run's spare sweeps do."""
    if not (is_storable(value) and isinstance(getattr(value, "names", None), list)):
        return value
    return replace(value, names=[renamed.get(name, "") for name in value.names])


def _laid_out(cube: Cube, shape: tuple[int, int] | None, order: str | None) -> Cube:
    if np.shape(shape or cube.shape) != (2,):
        raise ChemcubeError(f"shape must be two whole numbers, (rows, columns); got {shape!r}.")
    n_rows, n_columns = (int(size) for size in shape or cube.shape)
    # An array's empty pixels keep their places, although the cube has no row for them.
    slots = np.ravel_multi_index(tuple(cube.coords.T), cube.shape)
    if n_rows * n_columns != math.prod(cube.shape) or (np.diff(slots) < 0).any():
        slots = np.arange(cube.n_pixels)
    if slots[-1] >= n_rows * n_columns:
        raise ChemcubeError(f"{cube.name} has {cube.n_pixels:,} spectra, too many for {shape}.")
    if cube.n_pixels < n_rows * n_columns != math.prod(cube.shape):
        progress.warn(f"{cube.name} has only {cube.n_pixels:,} of {n_rows * n_columns:,} spectra.")
    y, x = np.divmod(slots, n_rows)[::-1] if order == "columns" else np.divmod(slots, n_columns)
    x = np.where(y % 2, n_columns - 1 - x, x) if order == "serpentine" else x
    grid = Grid.of((n_rows, n_columns), cube.pixel_size)
    return cube.replace(coords=np.column_stack([y, x]), grid=grid)


def _turned(cube: Cube, transpose: bool, flip_y: bool, flip_x: bool) -> Cube:
    coords, grid = np.array(cube.coords), cube.grid
    if transpose:
        coords[:, -2:] = coords[:, [-1, -2]]
        shape, spacing, origin = (
            (*it[:-2], it[-1], it[-2]) for it in (grid.shape, grid.spacing, grid.origin)
        )
        grid = Grid(shape, spacing, origin, grid.calibrated)  # type: ignore[arg-type]
    for axis in [-2] * flip_y + [-1] * flip_x:
        coords[:, axis] = grid.shape[axis] - 1 - coords[:, axis]
    return cube.replace(coords=coords, grid=grid)


def _resized(grid: Grid, pixel_size: Any) -> Grid:
    sized = Grid.of(grid.shape, pixel_size, np.divide(grid.origin, grid.spacing).tolist())
    if len(grid.shape) == 3 and grid.calibrated and np.size(pixel_size) < 3:  # z stays
        return replace(
            sized,
            spacing=(grid.spacing[0], *sized.spacing[1:]),
            origin=(grid.origin[0], *sized.origin[1:]),
        )
    return sized
