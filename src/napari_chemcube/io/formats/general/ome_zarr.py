"""Other programs' OME-Zarr images, versions 0.4 and 0.5. See docs/formats/arrays.md."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd

from napari_chemcube.core import limits, progress
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.grid import Grid
from napari_chemcube.core.options import Option
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.io.containers.slabs import Slabs
from napari_chemcube.io.files.evidence import Evidence, signature
from napari_chemcube.io.files.faults import reading_as
from napari_chemcube.io.layout import rasters
from napari_chemcube.io.layout.axes import channels_from_labels
from napari_chemcube.io.layout.rasters import PixelSizeOption
from napari_chemcube.io.layout.units import micrometres, nanoseconds

_KIND = "OME-Zarr"
_INDEXES = ("zarr.json", ".zattrs")
_ROLES = {"z": "z", "y": "y", "x": "x", "c": "channel", "t": "frame"}
_LONGEST_TIME_BIN = 1e3  # ns; a longer interval is that of a film, not of a decay


def claims(path: Path) -> Evidence:
    """Recognise the folder, or its index file, by the attributes."""
    marks = {"multiscales", "bioformats2raw.layout", "plate", "well"}
    return signature("it has OME-Zarr's attributes", marks & _attributes(source(path)).keys())


def source(path: Path) -> Path:
    """Give the image's folder."""
    return path.parent if path.name in _INDEXES else path


def read(
    path: Path,
    *,
    labels: Annotated[str | None, Option(advanced=True, none="the image")] = None,
    series: Annotated[int | None, Option(min=1, advanced=True, none="the first")] = None,
    level: Annotated[int | None, Option(min=0, none="the finest that fits")] = None,
    pixel_size: PixelSizeOption = None,
) -> Cube | Segmentation:
    """Read an image as a cube, or one of its label images as a segmentation.

    Parameters
    ----------
    labels
        The name of a label image to open instead. The cube's ``metadata["labels"]`` lists them.
    series
        Which of the separate images that bioformats2raw converted, counted from 1.
    level
        Which of the ever smaller copies to open; 0 is the full size.
    pixel_size
        One number, or height and width.
    """
    path = source(path)
    with reading_as(_KIND, path):
        folder = _image_folder(path, series)
        listed = [str(it) for it in _attributes(folder / "labels").get("labels", ())]
        if labels is not None and labels not in listed:
            raise ChemcubeError(
                f"{path.name} has no labels {labels!r}. It has: {', '.join(listed) or 'none'}."
            )
        folder = folder if labels is None else _within(folder / "labels", labels)
        about = _attributes(folder)
        pyramid = about["multiscales"][0]
        axes = [{"name": it} if isinstance(it, str) else it for it in pyramid.get("axes", "tczyx")]
        roles = _roles(axes, path)
        level, opener = _level(folder, pyramid["datasets"], roles, level)
        shape = opener().shape
        order: list[str | int] = [
            it if size > 1 or it in "yx" else 0 for it, size in zip(roles, shape, strict=True)
        ]
        scale, shift = _placing(pyramid, level, len(axes))
        units = {role: it.get("unit") for role, it in zip(roles, axes, strict=True)}
        steps, starts = (dict(zip(roles, it.tolist(), strict=True)) for it in (scale, shift))
        if mirrored := [axis for axis in "zyx" if steps.get(axis, 1) < 0]:
            progress.warn(
                f"{path.name} has a negative scale along {' and '.join(mirrored)}. It is shown as "
                "it is stored, which may be mirrored: flip_x and flip_y turn it over."
            )
        interval = steps["frame"] * (nanoseconds(units["frame"]) or 0) if "frame" in order else 0
        if 0 < interval < _LONGEST_TIME_BIN:  # each detector's decay stays in one piece
            order = [{"frame": "time", "channel": "block"}.get(str(it), it) for it in order]
        image = rasters.unfold(opener, order, {}, path.name)
        grid = _grid(image.shape, steps, starts, units, pixel_size)
        channels = _channels(image.channels, about, interval)
        if labels is not None or "image-label" in about:
            return _classes(image, grid, about.get("image-label", {}), folder)
    name = re.sub(r"(?i)(\.ome)?\.zarr$", "", path.name)
    metadata = {
        "assumed": {"level": level, "pixel_size": grid.pixel_size},
        "labels": listed,
    }
    return rasters.cube_from(
        rasters.Unfolded(image.table, channels, image.shape), grid, name, metadata
    )


@dataclass(frozen=True)
class _Opener:
    folder: Path

    @property
    def reopens(self) -> list[Path]:
        return [it for name in ("zarr.json", ".zarray") if (it := self.folder / name).is_file()]

    def __call__(self) -> Slabs:
        import zarr

        with reading_as(_KIND, self.folder.parent):
            return Slabs(zarr.open_array(self.folder, mode="r"), self.folder.parent, _KIND)


def _attributes(folder: Path) -> dict[str, Any]:
    for index in (folder / name for name in _INDEXES):
        try:
            found = json.loads(index.read_bytes())
            return dict(found["attributes"]["ome"] if index.suffix else found)
        except (OSError, ValueError, KeyError, TypeError):
            continue
    return {}


def _within(folder: Path, name: str) -> Path:
    if ".." in Path(name).parts or Path(name).is_absolute():
        raise ChemcubeError(f"{folder.name} names data outside its own folder: {name!r}.")
    return folder / name


def _image_folder(path: Path, series: int | None) -> Path:
    about = _attributes(path)
    if about.keys() & {"plate", "well"}:
        raise ChemcubeError(
            f"{path.name} is a plate or well of many images. Open one's folder, such as A/1/0."
        )
    count = 0
    while "multiscales" not in about and "multiscales" in _attributes(path / str(count)):
        count += 1
    if "multiscales" not in about and count == 0:
        raise ChemcubeError(f"{path.name} holds no OME-Zarr image.")
    if (series or 1) > max(count, 1):
        raise ChemcubeError(f"series must be at most {max(count, 1)} for {path.name}.")
    if count > 1 and series is None:
        progress.warn(
            f"{path.name} holds {count} separate images; this is the first. "
            "Choose another with series=."
        )
    return path / str((series or 1) - 1) if count else path


def _roles(axes: list[dict[str, Any]], path: Path) -> list[str]:
    by_type = {"channel": "channel", "time": "frame"}
    roles = [
        by_type.get(it.get("type", "")) or _ROLES.get(it["name"].lower(), "channel") for it in axes
    ]
    if not {"y", "x"} <= set(roles) or len(set(roles)) < len(roles):
        listed = ", ".join(it["name"] for it in axes)
        raise ChemcubeError(
            f"{path.name} has the axes {listed}; it needs y, x and perhaps t, c, z."
        )
    return roles


def _level(
    folder: Path, datasets: list[Any], roles: list[str], level: int | None
) -> tuple[int, _Opener]:
    openers = [_Opener(_within(folder, it["path"])) for it in datasets]
    if level is not None and level >= len(openers):
        raise ChemcubeError(f"level must be at most {len(openers) - 1} for {folder.name}.")
    for number in range(len(openers)) if level is None else [level]:
        sizes = zip(roles, openers[number]().shape, strict=True)
        if math.prod(size for role, size in sizes if role in "zyx") <= limits.MAX_PIXELS:
            break
    if level is None and number:
        progress.warn(
            f"{folder.name} has over {limits.MAX_PIXELS:,} pixels, so its smaller copy at level "
            f"{number} was opened."
        )
    return number, openers[number]


def _placing(pyramid: dict[str, Any], level: int, n_axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Chain the level's own transformations, and then those of the whole image."""
    scale, shift = np.ones(n_axes), np.zeros(n_axes)
    for owner in (pyramid["datasets"][level], pyramid):
        for step in owner.get("coordinateTransformations") or ():
            if step["type"] == "scale":
                scale, shift = scale * step["scale"], shift * step["scale"]
            elif step["type"] == "translation":
                shift = shift + step["translation"]
            elif step["type"] != "identity":
                progress.warn(f"The image's {step['type']} transformation was not applied.")
    return scale, shift


def _grid(
    shape: tuple[int, ...],
    steps: dict[str, float],
    starts: dict[str, float],
    units: dict[str, Any],
    pixel_size: Any,
) -> Grid:
    factors = {axis: it for axis in "zyx" if (it := micrometres(units.get(axis)))}
    spacing, origin = (
        {axis: it[axis] * factors[axis] for axis in factors} for it in (steps, starts)
    )
    grid = rasters.grid_for(shape, spacing, origin, pixel_size)
    axes = "zyx"[-len(shape) :]
    if grid.calibrated or not all(steps[it] > 0 for it in axes):
        return grid
    return Grid(shape, tuple(steps[it] for it in axes), tuple(starts[it] for it in axes), False)


def _channels(channels: pd.DataFrame, about: dict[str, Any], interval: float) -> pd.DataFrame:
    """Name the numbered channels, and give times by their `interval` in ns."""
    numbers = np.asarray(channels.get("channel", channels.get("block", [0] * len(channels))))
    names = [str(it.get("label") or "") for it in about.get("omero", {}).get("channels", ())]
    named = len(names) == numbers.max() + 1 and all(names)
    if "time" in channels:
        blocks = np.array(names if named else [f"detector {n + 1}" for n in np.unique(numbers)])
        decays = pd.DataFrame({"block": blocks[numbers], "time": channels["time"] * interval})
        return decays if numbers.any() else decays.drop(columns="block")
    if interval:
        channels = channels.assign(frame_time=channels["frame"] * interval / 1e9)
    if not named:
        return channels
    rows = channels_from_labels(names).iloc[numbers].reset_index(drop=True)
    return pd.concat([channels.drop(columns="channel", errors="ignore"), rows], axis=1)


def _classes(image: rasters.Unfolded, grid: Grid, about: Any, path: Path) -> Segmentation:
    labels = image.table.read()
    whole = labels.shape[1] == 1 and labels.dtype.kind in "iu"
    if not whole or labels.min() < 0 or labels.max() > labels.size + 2**16:
        raise ChemcubeError(f"{path.name} is not one map of labels that count up from 0.")
    names = {
        int(it["label-value"]): str(name)
        for it in about.get("properties") or ()
        if (name := it.get("name", it.get("class")))
    }
    colours = {
        int(it["label-value"]): "#" + bytes(map(int, it["rgba"][:3])).hex()
        for it in about.get("colors") or ()
        if it.get("rgba")
    }
    no_spectra = np.full((int(labels.max()), 1), np.nan)
    channels = pd.DataFrame({"name": [path.name]})
    labels = labels.reshape(grid.shape).astype(np.int32)
    return Segmentation(labels, no_spectra, grid, channels, names=names, colours=colours)
