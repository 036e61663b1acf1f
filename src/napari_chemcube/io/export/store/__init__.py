"""The Zarr store: cubes, results and napari's layers, whole. See docs/stored-format.md.

Under a name that ends in .ome.zarr, the same folder is also an OME-Zarr image for other programs.
"""

import json
import re
import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from napari_chemcube import __version__
from napari_chemcube.core import blocks, limits
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import note_saved_copy, renew_saved_copies
from napari_chemcube.core.options import Option
from napari_chemcube.core.storable import decode, encode
from napari_chemcube.core.table import Table
from napari_chemcube.io.export.plain_image import PlainImage
from napari_chemcube.io.export.store import _arrays, _links, _ome
from napari_chemcube.io.export.store._arrays import INDEX, KIND, StoredArray, StoredTable
from napari_chemcube.io.export.store._planes import StoredPlanes, can_stand_for
from napari_chemcube.io.export.store._points import StoredPoints, put_points
from napari_chemcube.io.files.evidence import NO_EVIDENCE, Evidence, signature
from napari_chemcube.io.files.faults import reading_as

FORMAT = 3
"""The latest format. A store is written in the earliest that can hold it."""

_CUBE_FIELDS = ("coords", "grid", "channels", "name", "metadata", "history")


@dataclass(frozen=True, eq=False)
class SavedLayer:
    """A napari layer.

    Attributes
    ----------
    value
        The cube or result that it was made from, if any.
    data
        What it shows: a `PlainImage`, other plain values, or None if that follows from `value`.
    look, metadata
        Its other arguments, as plain values.
    """

    kind: str
    value: Any
    data: Any
    look: dict[str, Any]
    metadata: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Workspace:
    """All that a store holds. `values` are what `cc.read` gives, as a list if `several`."""

    values: list[Any]
    several: bool
    layers: list[SavedLayer] = field(default_factory=list)

    @classmethod
    def of(cls, value: Any) -> "Workspace":
        """Wrap one value or a list of them."""
        if isinstance(value, Workspace):
            return value
        several = isinstance(value, list | tuple)
        return cls(list(value) if several else [value], several)


def claims(path: Path) -> Evidence:
    """Recognise a store by its folder or its index file."""
    index = source(path) / INDEX
    if not index.is_file():
        return NO_EVIDENCE
    with index.open("rb") as file:
        return signature("it is a napari-chemcube store", b'"chemcube"' in file.read(4096))


def is_ours(path: Path) -> bool:
    """Tell whether we wrote a folder."""
    return bool(claims(path))


def source(path: Path) -> Path:
    """Give the store's folder."""
    return path.parent if path.name == INDEX else path


def read(path: Path, *, look_in: Annotated[str | None, Option(none="as saved")] = None) -> Any:
    """Give back what was saved: a cube, a result, a table, or a list of them.

    Parameters
    ----------
    look_in
        The new folder or name of a large file that the store links to.
    """
    return values_of(load(path, look_in), source(path))


def values_of(saved: Workspace, path: Path) -> Any:
    """Give what Python sees of a store, such that a recipe starts from there."""
    values = [it.as_value() if isinstance(it, PlainImage) else it for it in saved.values]
    if saved.layers and not values:
        raise ChemcubeError(f"{path.name} holds no image, only other layers. Open it in napari.")
    for index, value in enumerate(values):
        note_saved_copy(value, path, index if saved.several else None)
    return values if saved.several else values[0]


def load(path: Path, look_in: str | None = None) -> Workspace:
    """Read all of a store."""
    import zarr

    path = source(path)
    with reading_as(KIND, path):
        header = zarr.open_group(path, mode="r").attrs["chemcube"]
        if header["format"] > FORMAT:
            raise ChemcubeError(
                f"{path.name} has format {header['format']}, and this release reads up to "
                f"{FORMAT}. Update napari-chemcube to open it."
            )
        items = [_read_item(path, item, look_in) for item in header["items"]]
        numbered = dict(enumerate(items))
        layers = [
            SavedLayer(
                it["kind"],
                numbered.get(it["value"]),
                numbered.get(it["data"]),
                _decoded(path, it["look"]),
                _decoded(path, it["metadata"]),
            )
            for it in header.get("layers", ())
        ]
        return Workspace(items[: header.get("listed")], header["several"], layers)


def write(value: Any, path: Path, target: Path) -> None:
    """Save values or a `Workspace` in a new store at `path`, which will be moved to `target`."""
    from napari_chemcube.io.export.store._folder import new_group

    saved = Workspace.of(value)
    items, numbers = list(saved.values), {id(it): n for n, it in enumerate(saved.values)}

    def number_of(item: Any) -> int | None:
        if item is not None and id(item) not in numbers:
            numbers[id(item)] = len(items)
            items.append(item)
        return numbers.get(id(item))

    with new_group(path) as group:
        writer = _arrays.Writer(group, path, target)
        layers = [
            {
                "kind": layer.kind,
                "value": number_of(layer.value),
                "data": number_of(layer.data),
                "look": encode(layer.look, writer.put),
                "metadata": encode(layer.metadata, writer.put),
            }
            for layer in saved.layers
        ]
        # One image alone is saved in order to convert it, so it is always copied.
        may_link = len(layers) > 1
        view = _ome.view_of(saved.values, _layer_names(saved), target.name)
        ome = None if view is None else _ome.write(writer, view)
        shown = view.image if view is not None and can_stand_for(view.image) else None
        written = [
            _write_item(writer, n, item, may_link, item is shown) for n, item in enumerate(items)
        ]
        # This goes first, where `claims` looks for it.
        group.attrs["chemcube"] = {
            "format": max([2 if layers else 1, *map(_format_of, written)]),
            "written_by": __version__,
            "several": saved.several,
            "items": written,
            **({"listed": len(saved.values), "layers": layers} if layers else {}),
            **({} if view is None else {"ome": _ome.paths(ome, view)}),
        }
        if ome is not None:
            group.attrs["ome"] = ome
    _keep_the_users_files(target, path)


def after_replacing(value: Any, path: Path, older: Path) -> None:
    """Keep what was opened from the `older` contents of a store working."""
    saved = Workspace.of(value)
    _arrays.keep_open_arrays(path, older)
    renew_saved_copies(path, saved.values, saved.several)


def _layer_names(saved: Workspace) -> dict[int, str]:
    return {id(it.value): it.look["name"] for it in saved.layers if it.kind == "labels"}


def _keep_the_users_files(older: Path, new: Path) -> None:
    try:
        ours = json.loads((older / INDEX).read_bytes())["attributes"]["chemcube"]["ome"]
    except (OSError, ValueError, KeyError, TypeError):
        ours = []
    entries = list(older.iterdir()) if older.is_dir() else []
    if (labels := older / _ome.LABELS).is_dir():  # other programs add theirs to ours
        entries = [it for it in (*entries, *labels.iterdir()) if it != labels]
    for entry in entries:
        name = entry.relative_to(older).as_posix()
        if name not in (INDEX, *ours) and not re.fullmatch(r"(array|spectra)\d+", name):
            if (new / name).exists():
                raise ChemcubeError(
                    f"{older.name} holds {name}, which napari-chemcube did not write and would "
                    "replace. Nothing was written. Choose another name."
                )
            (new / name).parent.mkdir(exist_ok=True)
            (shutil.copytree if entry.is_dir() else shutil.copy2)(entry, new / name)


def _write_item(
    writer: _arrays.Writer, number: int, item: Any, may_link: bool, in_planes: bool
) -> dict[str, Any]:
    if isinstance(item, PlainImage):
        described = {"kind": item.kind, "name": item.name, "grid": item.grid}
        return {
            "levels": list(map(writer.put, item.levels)),
            "image": encode(described, writer.put),
        }
    if not isinstance(item, Cube):
        return {"value": encode(item, writer.put)}
    fields = encode({name: getattr(item, name) for name in _CUBE_FIELDS}, writer.put)
    if in_planes:
        return {"planes": _ome.FINEST, "dtype": item.table.dtype.str, "cube": fields}
    if may_link and (link := _links.link_to(item, writer.target)) is not None:
        return {"link": encode(link, writer.put), "cube": fields}
    if item.table.sparse is not None:
        return {"points": put_points(writer, item.table.sparse), "cube": fields}
    writer.put_spectra(f"spectra{number}", item.table)
    return {"spectra": f"spectra{number}", "cube": fields}


def _format_of(item: dict[str, Any]) -> int:
    if "planes" in item:
        return 3
    return 2 if "points" in item or '"$same"' in json.dumps(item) else 1


def _decoded(path: Path, data: Any) -> Any:
    return decode(data, lambda name: np.asarray(StoredArray(path, name)))


def _read_item(path: Path, item: dict[str, Any], look_in: str | None) -> Any:
    if "value" in item:
        return _decoded(path, item["value"])
    if "levels" in item:
        arrays = [StoredArray(path, name) for name in item["levels"]]
        image = PlainImage(arrays, **_decoded(path, item["image"]))
        small = arrays[0].size * arrays[0].dtype.itemsize <= blocks.MEMORY_BYTES
        paintable = image.kind == "labels" and len(arrays) == 1
        return replace(image, levels=list(map(np.asarray, arrays))) if small or paintable else image
    fields = _decoded(path, item["cube"])
    fields["_channels"] = fields.pop("channels")
    if "link" in item:
        return _links.linked_cube(_decoded(path, item["link"]), fields, path, look_in)
    if "points" in item:
        return Cube(StoredPoints(path, item["points"]).cached(), **fields)
    table: Table
    if "planes" in item:
        table = StoredPlanes(StoredArray(path, item["planes"]), fields["coords"], item["dtype"])
    else:
        table = StoredTable(StoredArray(path, item["spectra"]))
    limits.check_size(path.name, pixels=table.shape[0], channels=table.shape[1])
    return Cube(blocks.cached(table), **fields)
