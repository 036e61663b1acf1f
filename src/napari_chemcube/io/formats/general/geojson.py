"""Outlines in GeoJSON, as QuPath exports its annotations. See docs/guides/other-tools.md."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.frozen import freeze
from napari_chemcube.core.history import History
from napari_chemcube.core.storable import storable
from napari_chemcube.io.files.evidence import NO_EVIDENCE, Evidence, signature
from napari_chemcube.io.files.faults import reading_as
from napari_chemcube.io.text.cells import is_in_a_code_page, read_lines

_WITHOUT_AREA = ("Point", "MultiPoint", "LineString", "MultiLineString")
_CLASS_KEYS = ("classification", "class", "class_name")
_EXPORT = "In QuPath, use File > Export objects as GeoJSON."


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Outlines:
    """Areas that were drawn on an image. `place_regions` makes labels of them.

    Attributes
    ----------
    table
        A row an outline: its ``class``, ``name``, ``colour``, ``kind`` and plane ``z``.
    corners
        (corners, 2): y and x in that image's pixels, from the outer corner of the first.
    rings
        (rings, 3): the outline, the polygon and the end in `corners` of each. A polygon's later
        rings are its holes.
    """

    name: str
    table: pd.DataFrame
    corners: np.ndarray
    rings: np.ndarray
    history: History = ()

    def __post_init__(self) -> None:
        freeze(self)

    def __repr__(self) -> str:
        height, width = self.corners.max(axis=0)
        reach = f"reaching to y {height:,.0f} and x {width:,.0f}"
        return f"<Outlines {self.name!r}: {len(self.table):,}, {reach}. See cc.place_regions>"


def claims(path: Path) -> Evidence:
    """Go by the ending; a .json file must show a feature or a polygon."""
    if path.suffix.lower() == ".geojson":
        return signature("it is named as GeoJSON")
    try:
        start = "".join(read_lines(path, 8192))
    except ChemcubeError:
        return NO_EVIDENCE
    found = re.search(r'"type"\s*:\s*"(Feature(Collection)?|(Multi)?Polygon)"', start)
    return signature("it holds GeoJSON features", found)


def read(path: Path) -> Outlines:
    """Read outlines, for `place_regions` to lay on an image."""
    rows: list[dict[str, Any]] = []
    corners: list[np.ndarray] = []
    rings: list[tuple[int, int]] = []
    without_area: Counter[str] = Counter()
    with reading_as("GeoJSON", path):
        for number, feature in enumerate(_features(_document(path), path), 1):
            where = f"Object {number:,} of {path.name}"
            polygons = list(_polygons(feature.get("geometry"), where, without_area))
            for polygon in polygons:
                rings += [(len(rows), len(corners))] * len(polygon)
                corners += polygon
            rows += [_described(feature)] if polygons else []
    others = ", ".join(f"{count:,} × {kind}" for kind, count in without_area.items())
    if not rows:
        raise ChemcubeError(
            f"{path.name} holds no area{f', only {others}' * bool(others)}. Draw the regions as "
            "polygons, rectangles or ellipses, or with the brush or wand."
        )
    if others:
        progress.warn(f"Objects of {path.name} that have no area were left out: {others}.")
    ends = np.cumsum(list(map(len, corners)))
    table = pd.DataFrame(rows)
    return Outlines(path.stem, table, np.concatenate(corners), np.column_stack([rings, ends]))


def _document(path: Path) -> Any:
    text = "\n".join(read_lines(path))
    if not text.strip():
        raise ChemcubeError(f"{path.name} is empty. {_EXPORT}")
    if legacy := not text.isascii() and is_in_a_code_page(path.read_bytes()):
        progress.warn(
            f"{path.name} is not in UTF-8, and was read as Windows-1252. Check its names."
        )
    try:
        document = json.loads(text, strict=False)  # a name may hold a tab
    except json.JSONDecodeError as error:
        advice = "It is not in UTF-8; save it so." if legacy else _EXPORT
        raise ChemcubeError(
            f"{path.name} is not valid JSON at line {error.lineno}, column {error.colno} "
            f"({error.msg.removesuffix(' at')}). {advice}"
        ) from None
    if isinstance(document, dict) and re.search("EPSG|CRS84", str(document.get("crs"))):
        raise ChemcubeError(f"{path.name} has geographic coordinates, not an image's pixels.")
    return document


def _features(item: Any, path: Path) -> Iterator[dict[str, Any]]:
    """Go through a collection, a list, one feature or a bare geometry, and the objects within."""
    if isinstance(item, dict) and isinstance(item.get("features"), list):
        item = item["features"]
    if isinstance(item, list):
        for each in item:
            yield from _features(each, path)
    elif isinstance(item, dict) and ("geometry" in item or item.get("type") == "Feature"):
        yield item
        yield from _features((item.get("properties") or {}).get("childObjects") or [], path)
    elif isinstance(item, dict) and item.keys() & {"coordinates", "geometries"}:
        yield {"geometry": item}
    else:
        raise ChemcubeError(f"{path.name} holds something other than GeoJSON features. {_EXPORT}")


def _polygons(geometry: Any, where: str, without_area: Counter[str]) -> Iterator[list[np.ndarray]]:
    kind = geometry.get("type") if isinstance(geometry, dict) else geometry
    if kind == "GeometryCollection":
        for part in geometry.get("geometries") or ():
            yield from _polygons(part, where, without_area)
    elif geometry is None or kind in _WITHOUT_AREA:
        without_area[kind or "empty"] += 1
    elif kind not in ("Polygon", "MultiPolygon"):
        raise ChemcubeError(f"{where} has the type {kind!r:.40}, which GeoJSON does not know.")
    else:
        try:
            parts = geometry["coordinates"] if kind == "MultiPolygon" else [geometry["coordinates"]]
            polygons = [list(map(_ring, polygon)) for polygon in parts if polygon != []]
        except (KeyError, TypeError, ValueError):
            raise ChemcubeError(
                f"{where} is no sound {kind}: each ring needs three or more [x, y] numbers."
            ) from None
        without_area.update([] if polygons else ["empty"])
        yield from polygons


def _ring(points: Any) -> np.ndarray:
    ring = np.array(points, float)
    if (
        ring.ndim != 2
        or len(ring) < 3
        or ring.shape[1] not in (2, 3)
        or not np.isfinite(ring).all()
    ):
        raise ValueError
    return ring[:, 1::-1]


def _described(feature: dict[str, Any]) -> dict[str, Any]:
    """Read the properties, as QuPath has spelt them from version 0.2 on, or as a script might."""
    about = feature.get("properties") or {}
    about = {key.lower(): it for key, it in about.items()} | about
    group = next((it for it in map(about.get, _CLASS_KEYS) if it not in (None, "", {})), None)
    group = group if isinstance(group, dict) else {"name": group}
    title = group.get("name", group.get("names"))
    kind = about.get("objectType") or about.get("object_type") or feature.get("id")
    detected = re.fullmatch(r"(?i)(path)?(detection|cell|tile)(object)?", str(kind))
    return {
        "class": ": ".join(map(_text, title)) if isinstance(title, list) else _text(title),
        "name": _text(about.get("name", about.get("label"))),
        "colour": _colour(group) or _colour(about),
        "kind": "detection" if detected else "annotation",
        "z": int((feature["geometry"].get("plane") or {}).get("z", 0)),
    }


def _text(value: Any) -> str:
    return "" if value is None else " ".join(str(value).replace("\0", " ").split())


def _colour(about: dict[str, Any]) -> str:
    """Give "#rrggbb" from [r, g, b], from Java's packed integer or from that text; else nothing."""
    colour = about.get("color", about.get("colorRGB"))
    if re.fullmatch(r"#[0-9a-fA-F]{6}", str(colour)):
        return str(colour).lower()
    try:
        if isinstance(colour, list):
            red, green, blue = (int(float(it)) for it in colour[:3])
            return "#" + bytes([red, green, blue]).hex()
        return f"#{int(float(str(colour))) & 0xFFFFFF:06x}"
    except (TypeError, ValueError, OverflowError):
        return ""
