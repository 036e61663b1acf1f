"""A cube from anybody's DataArray: which dimension is which, where pixels lie, and the channels."""

import functools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube.core import progress
from napari_chemcube.core.channels import AXIS_TITLES
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.from_array import raster_coords
from napari_chemcube.core.grid import Grid, PixelSize
from napari_chemcube.core.history import FROM_ARRAY, Step
from napari_chemcube.core.limits import check_grid
from napari_chemcube.core.table import SubsetTable, as_slice
from napari_chemcube.io.containers.names import kind_named, plain
from napari_chemcube.io.exchange.common import CARRIED, library
from napari_chemcube.io.layout import rasters
from napari_chemcube.io.layout.axes import channels_from_labels
from napari_chemcube.io.layout.units import micrometres, nanoseconds

_SPATIAL = {
    "z": r"z|depth|plane|slice",
    "y": r"y|row|line|height",
    "x": r"x|col|column|sample|width",
}
_AROUND = r"(?:pos|position|stage|coord|dim|pixel)?(?:{})s?(?:pos|position|coord|axis)?(um|mm|nm)?"
_GROUPS = ("block", "frame", "feature")
_OFF_THE_GRID = 0.15  # of a step
_LONGEST_DECAY = 1e6  # ns; a longer time is that of a film


def from_xarray(array: Any, pixel_size: PixelSize, name: str | None) -> Cube:
    """Serve `Cube.from_xarray`."""
    array = _as_image(array)
    name = name or ("cube" if array.name is None else str(array.name))
    with progress.recorded_warnings() as notes:
        spatial = _spatial_dimensions(array, name)
        spectral = sorted((it for it in array.dims if it not in spatial), key=_slowness)
        array = array.transpose(*spatial, *spectral)
        grid, coords = _placed(array, spatial, pixel_size, name)
        channels = _channels(array, spectral, name)
    for note in notes:
        progress.warn(note)
    lazy = array.chunks is not None or "source" in array.encoding
    values = array.variable if lazy else np.array(array)
    axes = [*"zyx"[-len(spatial) :], *(f"axis {n}" for n in range(len(spectral)))]
    table = rasters.unfold(functools.partial(_same, values), axes, {}, name).table
    if "measured" in array.coords and array["measured"].dtype == bool:
        flags = array["measured"].variable.set_dims({it: array.sizes[it] for it in spatial})
        rows = np.flatnonzero(flags.values)
        table, coords = SubsetTable(table, as_slice(rows)), coords[rows]
    metadata = {"notes": notes, **{key: array.attrs[key] for key in CARRIED if key in array.attrs}}
    cube = rasters.cube_from(
        rasters.Unfolded(table, channels, grid.shape), grid, name, metadata, coords
    )
    return cube.replace(history=(Step(FROM_ARRAY, {} if name == "cube" else {"name": name}),))


def _same(values: Any) -> Any:
    """Unlike a lambda, this can be pickled for a cluster."""
    return values


def _as_image(array: Any) -> Any:
    """Stack the maps of a Dataset, and fold a list of spectra that each have an x and a y."""
    xarray = library("xarray")
    if isinstance(array, xarray.Dataset):
        array = _stacked(array)
    if not isinstance(array, xarray.DataArray):
        raise ChemcubeError(
            f"from_xarray takes a DataArray or Dataset, not a {type(array).__name__}. "
            "For a plain array, use Cube.from_array."
        )
    listed: dict[str, Any] = {}
    for axis, key in _axes_among(key for key, it in array.coords.items() if it.ndim == 1):
        listed.setdefault(axis, key)
    along = {array[key].dims[0] for key in listed.values()}
    if len(listed) > 1 and len(along) == 1:
        (pixels,), keys = along, list(listed.values())
        attributes = {key: array[key].attrs for key in keys}
        array = array.reset_index(pixels) if pixels in array.indexes else array
        array = array.set_index({pixels: keys})
        if not array.indexes[pixels].is_unique:
            raise ChemcubeError(f"Several spectra along {pixels} lie at one position.")
        array = array.unstack(pixels).sortby(keys)
        array = array.assign_coords({it: array[it].assign_attrs(attributes[it]) for it in keys})
    return array


def _stacked(dataset: Any) -> Any:
    most = max((it.ndim for it in dataset.data_vars.values()), default=0)
    images = {key: it for key, it in dataset.data_vars.items() if it.ndim == most}
    if most < 2 or len({frozenset(it.dims) for it in images.values()}) > 1:
        raise ChemcubeError(
            "The Dataset is neither one image nor maps of one image. Choose a variable, as in "
            f"dataset[name], among: {', '.join(map(str, dataset.data_vars)) or 'none'}."
        )
    if others := [str(key) for key in dataset.data_vars if key not in images]:
        progress.warn(f"Left out, as they have fewer dimensions: {', '.join(others)}.")
    if len(images) == 1 and most > 2:
        return next(iter(images.values()))
    array = dataset[list(images)].to_dataarray("map")
    units = [_unit(it) for it in images.values()]
    array = array.assign_coords(map=list(map(str, images)))
    return array.assign_coords(unit=("map", units)) if any(units) else array


def _axis_named(name: Any) -> str | None:
    fits = (
        it
        for it, words in _SPATIAL.items()
        if re.fullmatch(_AROUND.format(words), plain(str(name)))
    )
    return next(fits, None)


def _axes_among(keys: Iterable[Any]) -> list[tuple[str, Any]]:
    """Pair keys with the axis that each could be: "y" before "line", which may be an element's."""
    found = [(axis, key) for key in keys if (axis := _axis_named(key))]
    return sorted(found, key=lambda it: not re.fullmatch(_AROUND.format(it[0]), plain(str(it[1]))))


def _spatial_dimensions(array: Any, name: str) -> list[Any]:
    """Give (z,) y and x. A dimension goes by its name, or by that of a coordinate along it."""
    named: dict[str, Any] = {}
    keys = [*array.dims, *(it for it in array.coords if array[it].ndim == 1)]
    for axis, key in _axes_among(keys):
        if array[key].dims[0] not in named.values():
            named.setdefault(axis, array[key].dims[0])
    if not {"y", "x"} <= named.keys():
        unknown = [
            it
            for it in array.dims
            if it not in named.values() and not kind_named(str(it)) and not _is_text(array[it])
        ]
        lacking = [it for it in "yx" if it not in named]
        spare = len(unknown) - len(lacking)
        if spare < 0 or spare > (array.ndim == 3):
            raise ChemcubeError(
                f"It is not clear which of the dimensions {array.dims} of {name} are y and x. Name "
                "them, as in array.rename(a='y', b='x'), or add one with array.expand_dims('y')."
            )
        named |= dict(zip(lacking, unknown, strict=False))
        progress.warn(
            f"{named['y']} of {name} was taken for y, and {named['x']} for x. If not, rename them."
        )
    return [named[it] for it in "zyx" if it in named]


def _slowness(dimension: Any) -> int:
    """Order the dimensions of channels as readers do: frames first, and emission last."""
    kind = dimension if dimension in (*_GROUPS, "map") else kind_named(str(dimension))
    order = ["block", "frame", "time", "map", "excitation", "any other", "emission"]
    return order.index(kind if kind in order else "any other")


def _placed(array: Any, spatial: list[Any], size: PixelSize, name: str) -> tuple[Grid, np.ndarray]:
    """Give the grid, and the cell in it of each pixel of the array."""
    shape = array.shape[: len(spatial)]
    if size is not None:
        return Grid.of(shape, size), raster_coords(shape)
    cells, steps, firsts, factors = zip(*(_line(array, it, name) for it in spatial), strict=True)
    calibrated = None not in factors[-2:]
    if calibrated and factors[0] is None:
        progress.warn(f"{spatial[0]} of {name} has no unit of length, and was taken to be in µm.")
    if (
        not calibrated
        and (set(steps) != {1} or any(factors))
        and _unit(array[spatial[-1]]) != "pixel"
    ):
        progress.warn(
            f"y and x of {name} do not both have units of length, so its pixel size is unknown. "
            "Give pixel_size, or set their attribute units."
        )
    scale = [(it or 1.0) if calibrated else 1.0 for it in factors]
    spacing, origin = (
        tuple(float(f"{it:.12g}") for it in np.multiply(each, scale)) for each in (steps, firsts)
    )
    grid = Grid(tuple(int(it.max()) + 1 for it in cells), spacing, origin, calibrated)
    check_grid(name, grid.shape)
    places = np.meshgrid(*(it.astype(np.int32) for it in cells), indexing="ij")
    return grid, np.stack(places, axis=-1).reshape(-1, len(spatial))


def _line(array: Any, dimension: Any, name: str) -> tuple[np.ndarray, float, float, float | None]:
    """Give the cells, step, first position and unit in µm along one dimension."""
    along = [it for it in array.coords if array[it].dims == (dimension,) and _axis_named(it)]
    positions = array[max([dimension, *along], key=lambda it: bool(_length_unit(array[it])))]
    if positions.dtype.kind not in "iuf" or not positions.size:
        return np.arange(max(positions.size, 1)), 1.0, 0.0, None
    values = positions.to_numpy().astype(float)
    gaps = np.diff(np.sort(values))
    step = float(positions.attrs.get("spacing", 1))
    regular = bool(np.isfinite(values).all() and gaps.all())
    cells = np.zeros(len(values))
    if regular and len(gaps):
        usual = np.median(gaps[gaps < 1.5 * gaps.min()])
        step = np.ptp(values) / np.rint(gaps / usual).sum()
        cells = (values - values.min()) / step
    if (
        not regular
        or np.abs(cells - np.rint(cells)).max() > _OFF_THE_GRID
        or cells.max() > 20 * len(cells)
    ):
        raise ChemcubeError(
            f"The positions along {dimension} of {name} do not lie on a regular grid. Interpolate "
            "them onto one, or give pixel_size to take the pixels in their order."
        )
    if (np.diff(values) < 0).any():
        progress.warn(
            f"The pixels of {name} were put in the order of rising {dimension}. "
            "To keep their order, give pixel_size."
        )
    return np.rint(cells).astype(np.int64), step, values.min(), _length_unit(positions)


def _length_unit(positions: Any) -> float | None:
    in_name = re.search(r"[\W_](um|µm|mm|nm)\W*$", str(positions.name))
    return micrometres(_unit(positions) or (in_name and in_name[1]))


def _unit(array: Any) -> str:
    return str(array.attrs.get("units", array.attrs.get("unit")) or "")


def _is_text(array: Any) -> bool:
    return array.dtype.kind in "OSUT"


def _channels(array: Any, spectral: list[Any], name: str) -> pd.DataFrame:
    """Give a row for each combination of the other dimensions, from the coordinates along them."""
    places = raster_coords(tuple(array.sizes[it] for it in spectral) or (1,)).T
    columns: dict[str, Any] = {}
    for dimension, place in zip(spectral, places, strict=False):
        found = _columns_along(array, dimension, len(spectral) > 1, name)
        for key, values in found.items():
            if key == "name" and key in columns:
                columns[key] = columns[key].astype(object) + ", " + values[place]
            else:
                columns[str(dimension) if key in columns else key] = values[place]
    if not spectral:  # one map, perhaps chosen from a cube
        for key in (it for it in array.coords if it in (*AXIS_TITLES, "name", "unit", *_GROUPS)):
            columns |= {} if array[key].ndim else _column(array[key], False, name)
        columns = columns if columns.keys() & {*AXIS_TITLES, "name"} else {"name": [name]}
    if _unit(array) and "unit" not in columns:
        columns["unit"] = _unit(array)
    return pd.DataFrame(columns)


def _columns_along(array: Any, dimension: Any, several: bool, name: str) -> dict[str, np.ndarray]:
    others = [it for it in array.coords if array[it].dims == (dimension,) and it != dimension]
    columns: dict[str, np.ndarray] = {}
    for key in others:
        columns = _column(array[key], several, name, is_index=False) | columns
    described = bool(columns.keys() & {*AXIS_TITLES, "name"})
    index = array[dimension]
    if isinstance(array.indexes.get(dimension), pd.MultiIndex):
        return columns if described else {"channel": np.arange(index.size), **columns}
    if described and (_is_text(index) or dimension not in array.coords):
        is_own = dimension != "channel" and dimension in array.coords  # ours repeats the others
        return _column(index, several, name) | columns if is_own else columns
    if dimension not in array.coords and dimension not in _GROUPS:
        is_film = several and kind_named(str(dimension)) == "time"
        return {"frame" if is_film else "channel": np.arange(index.size), **columns}
    own = _column(index, several, name, quiet=described)
    if _is_text(index) and "name" in own and not several and pd.notna(own["name"]).all():
        own = {
            str(key): it.to_numpy()
            for key, it in channels_from_labels(own["name"].tolist()).items()
        }
    return own | columns


def _column(
    values: Any, several: bool, name: str, is_index: bool = True, quiet: bool = False
) -> dict[str, np.ndarray]:
    """Say what one coordinate is, in our units. `several` dimensions make up the channels."""
    key, unit, data = str(values.name), _unit(values), np.ravel(values)
    kind = kind_named(key)
    if _is_text(values):
        texts = [it.decode("utf-8", "replace") if isinstance(it, bytes) else it for it in data]
        data = np.array([str(it) or None if pd.notna(it) else None for it in texts], object)
        is_name = kind == "name" or (is_index and key not in (*_GROUPS, "unit"))
        return {"name" if is_name else key: data}
    if data.dtype.kind in "mM":
        data = (data - data[0] if data.dtype.kind == "M" else data) / np.timedelta64(1, "ns")
        kind, unit = "time", "ns"
    if key in _GROUPS or not (is_index or kind in AXIS_TITLES or key in ("axis", "channel")):
        return {key: data}
    in_name = re.search(r"[\W_](nm|um|ns|ps)$", key)
    unit = unit or (in_name[1] if in_name else "")
    if re.search(r"cm\W*[1¹]|1\W*/\W*cm", unit):
        kind = "wavenumber"
    elif kind not in AXIS_TITLES and (micrometres(unit) or nanoseconds(unit)):
        kind = "wavelength" if micrometres(unit) else "time"
    if kind == "time":
        times = data * (nanoseconds(unit) or (1e9 if 0 < np.nanmax(data) < 1e-5 else 1.0))
        if np.nanmax(times) > _LONGEST_DECAY:
            return {"frame": np.arange(len(data)), "frame_time": times / 1e9}
        if several and not unit:
            return {"frame": data}
        if not unit:
            progress.warn(f"{key} of {name} has no unit, and was taken for the time of a decay.")
        return {"time": times}
    if kind in ("wavelength", "excitation", "emission") and (micrometres(unit) or not unit):
        return {kind: data * (1000 * micrometres(unit or "nm"))}  # type: ignore[operator]
    if kind == "mz" or (kind == "wavenumber" and (not unit or "cm" in unit)):
        return {kind: data.astype(float)}
    if data.dtype.kind in "iu" and not unit and (key == "channel" or data.min() in (0, 1)):
        return {"channel": data}
    if key != "axis" and not quiet:
        progress.warn(
            f"{key} of {name} is no axis that napari-chemcube knows, so it has no unit here. If it "
            "is one, rename it to mz, wavelength, wavenumber or time."
        )
    return {key if quiet else "axis": data.astype(float)}
