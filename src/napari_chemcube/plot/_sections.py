"""What a figure shows of cubes and results: their maps, what the values are, and their names."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd

from napari_chemcube.core import blocks, progress
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.channel_images import column_of
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.grid import Grid
from napari_chemcube.core.lineage import made_on, origins, warn_of_other_image
from napari_chemcube.core.matching import cautions, lined_up
from napari_chemcube.core.options import Option
from napari_chemcube.core.palette import white_of
from napari_chemcube.core.quantities import MIXED, Quantity, map_quantity, quantity_of
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.core.treatment import same_unit

Key = float | str | tuple[float, float]
Mapped = Cube | Components | Segmentation
Plane = Annotated[int | None, Option(min=0, none="middle")]
Crop = tuple[tuple[int, int], tuple[int, int]] | None
Columns = Annotated[int | None, Option(min=1)]
Window = Annotated[float | None, Option(min=0)]


@dataclass(frozen=True, eq=False)
class Section:
    """A cube or result, and the part of it that is shown."""

    value: Any
    title: str
    group: str
    plane: int | None
    window: tuple[slice, slice]

    @property
    def grid(self) -> Grid:
        """That of the whole value."""
        return self.value.grid

    @property
    def size(self) -> tuple[float, float]:
        """Height and width, in µm or in the file's pixels."""
        rows, columns = (it.stop - it.start for it in self.window)
        return rows * abs(self.grid.spacing[-2]), columns * abs(self.grid.spacing[-1])

    def cut(self, image: np.ndarray) -> np.ndarray:
        """Take the shown part of an image on the grid."""
        return (image if self.plane is None else image[self.plane])[self.window]

    def labels(self, labels: Any) -> np.ndarray:
        """Take the shown part of a segmentation or label image, which must fit the grid."""
        image = np.asarray(getattr(labels, "labels", labels))
        if image.shape != self.grid.shape:
            raise ChemcubeError(
                f"The labels have shape {image.shape}, but {self.title or 'the image'} has "
                f"{self.grid.shape}. Use those made on this image, or register them first."
            )
        if made_on(labels, self.value) is False:
            warn_of_other_image(origins(labels), name_of(self.value, 0))
        image = np.nan_to_num(image, posinf=-1, neginf=-1) if image.dtype.kind == "f" else image
        if image.dtype.kind not in "biuf" or (image < 0).any() or (image % 1 != 0).any():
            raise ChemcubeError("The labels must be whole numbers, with 0 for no class.")
        return self.cut(image).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel or map in every section; None where a section does not have it."""

    name: str
    quantity: Quantity
    images: list[np.ndarray | None]

    @property
    def label(self) -> str:
        """Its name and unit together."""
        return self.quantity.of(self.name)

    @property
    def is_picture(self) -> bool:
        """Whether it has colours of its own, and so no colour bar."""
        return any(it is not None and it.ndim > 2 for it in self.images)


def as_list(value: Any) -> list[Any]:
    """Take one value or several."""
    return list(value) if isinstance(value, list | tuple) else [value]


def one_each(items: Any, count: int, what: str) -> list[Any]:
    """Check that an option has an entry for every section."""
    items = list(items) if isinstance(items, pd.Series | pd.Index) else items
    if isinstance(items, np.ndarray) and items.ndim == 1:
        items = items.tolist()
    if items is not None and len(as_list(items)) != count:
        raise ChemcubeError(
            f"There are {count} images but {len(as_list(items))} {what}; give one each."
        )
    return [None] * count if items is None else as_list(items)


def sections_of(
    values: Any, titles: Any = None, groups: Any = None, plane: int | None = None, crop: Crop = None
) -> list[Section]:
    """Check what is to be drawn, and give each its title. One alone has none unless it is given."""
    items = as_list(values)
    wrong = [it for it in items if not isinstance(getattr(it, "grid", None), Grid)]
    if wrong or not items:
        raise ChemcubeError(
            f"Give a cube or result, or a list of them, not {type((wrong or [values])[0]).__name__}"
            f"{'' if wrong else ' that is empty'}. Make a cube with cc.read(path) or "
            "cc.Cube.from_array(array)."
        )
    several = isinstance(values, list | tuple)
    named = zip(
        one_each(titles, len(items), "titles"), one_each(groups, len(items), "groups"), strict=True
    )
    sections = []
    for n, (value, (title, group)) in enumerate(zip(items, named, strict=True)):
        title = str((name_of(value, n) if several else "") if title is None else title)
        shape, shown = value.grid.shape, None
        if len(shape) == 3:
            shown = shape[0] // 2 if plane is None else plane
            if shown >= shape[0]:
                raise ChemcubeError(
                    f"plane counts from 0 and must be below {shape[0]}; got {plane}."
                )
            place = f"plane {shown + 1} of {shape[0]}"
            title = f"{title} ({place})" if title else place
        group = "" if pd.isna(group) else str(group)
        sections.append(Section(value, title, group, shown, _window(crop, shape)))
    return sections


def _window(crop: Crop, shape: tuple[int, ...]) -> tuple[slice, slice]:
    try:
        rows, columns = (
            slice(max(int(first), 0), min(int(last), size))
            for (first, last), size in zip(
                crop or [(0, it) for it in shape[-2:]], shape[-2:], strict=True
            )
        )
    except (TypeError, ValueError):
        raise ChemcubeError(f"crop must be ((top, bottom), (left, right)); got {crop!r}.") from None
    if rows.start >= rows.stop or columns.start >= columns.stop:
        raise ChemcubeError(f"crop={crop} leaves nothing of {shape[-2]} × {shape[-1]} pixels.")
    return rows, columns


def name_of(value: Any, number: int) -> str:
    """Name a cube, or a result after the file that it was made from."""
    if isinstance(value, Cube):
        return value.name
    files = [it for it in origins(value).values() if it != "another image"]
    return (
        re.sub(r"(\.[A-Za-z]\w{0,4})+(?=$| \()", "", files[0]) if files else f"section {number + 1}"
    )


def _maps_of(result: Any) -> dict[str, np.ndarray]:
    """Gather the maps of a result by name."""
    if not isinstance(result, Components):
        return dict(getattr(result, "maps", {}))
    residual = {} if result.residual is None else {"residual": result.residual}
    return {**dict(zip(result.names, result.maps, strict=True)), **result.extra_maps, **residual}


def read_channels(
    sections: Sequence[Section], keys: Sequence[Key | None], tolerance: Any = None, ppm: Any = None
) -> list[Channel]:
    """Read channels, windows or named maps from every section, in one pass over each."""
    values = [it.value for it in sections]
    if len(keys) == 0:
        raise ChemcubeError("The list of channels is empty. Name at least one.")
    cubes = [it for it in values if isinstance(it, Cube)]
    if cubes and len(cubes) < len(values):
        raise ChemcubeError("Give cubes or results, not some of each.")
    for caution in cautions(cubes) if cubes else ():
        progress.warn(caution)
    if not cubes:
        found = [_named_map(values, key) for key in keys]
    elif any(key is None for key in keys):
        found = [
            _total(cubes) if key is None else _keyed(cubes, [key], tolerance, ppm)[0]
            for key in keys
        ]
    else:
        found = _keyed(cubes, keys, tolerance, ppm)
    return _cut(sections, found)


def read_columns(section: Section, columns: Sequence[int]) -> list[Channel]:
    """Read channels of one cube by their numbers."""
    return _cut([section], _read([section.value], [[it] for it in columns])) if columns else []


def _cut(sections: Sequence[Section], found: list[Channel]) -> list[Channel]:
    for channel in found:
        channel.images[:] = [
            None if image is None else section.cut(image)
            for section, image in zip(sections, channel.images, strict=True)
        ]
    return found


def _named_map(results: list[Any], key: Any) -> Channel:
    maps = [_maps_of(it) for it in results]
    names = list(dict.fromkeys(name for each in maps for name in each))
    if not names:
        raise ChemcubeError("This result has no maps. Draw its classes with cc.plot.classes.")
    name = names[0] if key is None else key
    if name not in names:
        raise ChemcubeError(f"There is no map {key!r}. Choose one of: {', '.join(names)}.")
    holder = next(it for it, each in zip(results, maps, strict=True) if name in each)
    return Channel(name, map_quantity(holder, name), [each.get(name) for each in maps])


def _total(cubes: list[Cube]) -> Channel:
    if all(channel_table.is_photograph(it.channels) for it in cubes):
        return Channel("", Quantity("Colour"), list(map(photograph, cubes)))
    name = channel_table.labels(cubes[0].channels, [0])[0]
    if any(it.n_channels > 1 for it in cubes):
        name = "Sum of all channels"
    elif cubes[1:]:
        return _columns(cubes, [name])[0]
    quantities = [quantity_of(it) for it in cubes]
    return Channel(name, _shared_quantity(quantities, name), [it.image() for it in cubes])


def photograph(cube: Cube) -> np.ndarray:
    """Give a cube of red, green and blue as RGBA from 0 to 1, clear where unmeasured."""
    colours = np.nan_to_num(cube.to_array())
    scaled = np.clip(colours / white_of(colours), 0, 1)
    return np.concatenate([scaled, cube.measured[..., None]], axis=-1, dtype=np.float32)


def _keyed(cubes: list[Cube], keys: Sequence[Any], tolerance: Any, ppm: Any) -> list[Channel]:
    if tolerance is None and ppm is None:
        return _columns(cubes, keys)
    return _windows(cubes, keys, tolerance, ppm)


def _columns(cubes: list[Cube], keys: Sequence[Any]) -> list[Channel]:
    places: list[list[int | None]]
    if len(cubes) == 1:
        places = [[column_of(cubes[0].channels, key)] for key in keys]
    else:
        matched = lined_up(cubes)
        for doubt in matched.doubts:
            progress.warn(doubt)
        rows = [matched.columns[:, matched.find(key)] for key in keys]
        places = [[None if it < 0 else int(it) for it in row] for row in rows]
    return _read(cubes, places)


def _read(cubes: list[Cube], places: list[list[int | None]]) -> list[Channel]:
    images: list[dict[int, np.ndarray]] = []
    for cube, wanted in zip(cubes, zip(*places, strict=True), strict=True):
        needed = sorted({it for it in wanted if it is not None})
        read: Any = cube.to_image(blocks.load(cube.table, np.array(needed))) if needed else []
        images.append(dict(zip(needed, read, strict=True)))
    found = []
    for columns in places:
        present = [(cube, it) for cube, it in zip(cubes, columns, strict=True) if it is not None]
        name = channel_table.labels(present[0][0].channels, [present[0][1]])[0]
        quantity = _shared_quantity([quantity_of(cube, [it]) for cube, it in present], name)
        shown = [None if it is None else each[it] for each, it in zip(images, columns, strict=True)]
        found.append(Channel(name, quantity, shown))
    return found


def _windows(cubes: list[Cube], keys: Sequence[Any], tolerance: Any, ppm: Any) -> list[Channel]:
    images = [cube.images(keys, tolerance, ppm=ppm) for cube in cubes]
    reaches = (
        np.abs(keys) * 1e-6 * ppm if ppm is not None else np.broadcast_to(tolerance, len(keys))
    )
    found = []
    for n, (key, reach) in enumerate(zip(keys, reaches, strict=True)):
        shown: list[np.ndarray | None] = []
        quantities, name = [], ""
        for cube, each in zip(cubes, images, strict=True):
            channels = cube.channels
            axes = [it for it in channel_table.AXIS_TITLES if it in channels] or ["channel"]
            places = channels.reindex(columns=axes).to_numpy(float)
            inside = np.flatnonzero((np.abs(places - key) <= reach).any(axis=1))
            # Centroids were looked for throughout their range, so finding none there is a zero.
            sought = cube.table.sparse is not None and np.nanmin(places) <= key <= np.nanmax(places)
            shown.append(each[n] if len(inside) or sought or np.nan_to_num(each[n]).any() else None)
            if shown[-1] is not None:
                quantities.append(quantity_of(cube, inside if len(inside) else None))
                width = f"{reach:.3g}" if ppm is None else f"{ppm:g} ppm"
                name = name or _window_name(channels.iloc[inside], axes[0], key, width)
        if not quantities:
            raise ChemcubeError(f"No channel lies within {reach:.3g} of {key}. Widen the window.")
        found.append(Channel(name, _shared_quantity(quantities, name), shown))
    return found


def _window_name(inside: pd.DataFrame, axis: str, centre: float, width: str) -> str:
    axis = next(
        (it for it in channel_table.AXIS_TITLES if len(inside) and channel_table.has(inside, it)),
        axis,
    )
    place = f"{channel_table.labels(pd.DataFrame({axis: [centre]}))[0]} ± {width}"
    ions = channel_table.named_ions(inside)
    return channel_table.ion_label(inside["name"].iloc[ions[0]], place) if len(ions) == 1 else place


def _shared_quantity(quantities: Sequence[Quantity], name: str) -> Quantity:
    """Say what the values of all sections are. Different units cannot share a scale."""
    distinct = list(dict.fromkeys(quantities))
    if len(distinct) == 1:
        return distinct[0]
    kinds = " and in ".join(map(str, distinct))
    if not all(same_unit(a.unit, b.unit) for a, b in itertools.combinations(distinct, 2)):
        raise ChemcubeError(
            f"{name} is in {kinds}, which cannot share a scale. "
            "Treat the sections alike, or draw them apart."
        )
    return MIXED if len({it.kind for it in distinct}) > 1 else Quantity(distinct[0].kind)
