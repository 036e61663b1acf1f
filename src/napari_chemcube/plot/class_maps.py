"""Maps of classes, in the colours of their layers."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.operations import operation
from napari_chemcube.core.options import Option
from napari_chemcube.core.palette import class_colour
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.plot._panels import draw_panels
from napari_chemcube.plot._scales import Colormap, Limits, Scale
from napari_chemcube.plot._sections import (
    Columns,
    Crop,
    Key,
    Mapped,
    Plane,
    Window,
    as_list,
    one_each,
    read_channels,
    sections_of,
)
from napari_chemcube.plot._sheet import FontSize, Size, new_sheet, sized
from napari_chemcube.plot._tiles import Tile, swatch

_MOST_IN_LEGEND = 40


@operation
@sized
def classes(
    segmentation: Segmentation | Sequence[Segmentation],
    *,
    titles: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    over: Mapped | Sequence[Mapped] | None = None,
    channel: Key | None = None,
    tolerance: Window = None,
    ppm: Window = None,
    limits: Limits = None,
    colormap: Colormap = "gray",
    gamma: Annotated[float, Option(above=0, max=100)] = 1.0,
    opacity: Annotated[float, Option(min=0, max=1)] = 0.5,
    columns: Columns = None,
    plane: Plane = None,
    crop: Crop = None,
    width: Size = None,
    height: Size = None,
    font_size: FontSize = 7.0,
    title: str | None = None,
) -> Figure:
    """Draw class maps at one scale, with one legend.

    Parameters
    ----------
    segmentation
        One, or a list whose labels mean the same, as after clustering the sections together.
    over
        The cube of each, to show through the classes.
    channel, tolerance, ppm, limits, colormap, gamma
        Which image of `over` to show, and how, as for `image`.
    opacity
        Of the classes, over an image.
    titles, groups, columns, plane, crop
        As for `image`.
    {sizes}

    Examples
    --------
    The regions of a simulated spleen, over its zinc map:

    >>> cube = cc.sample("spleen")
    >>> regions = cc.segment.tissue(cube, boundary="Zn66", marker="Fe57")
    >>> figure = cc.plot.classes(regions, over=cube, channel="Zn")
    """
    results = as_list(segmentation)
    for it in (it for it in results if not isinstance(it, Segmentation)):
        raise ChemcubeError(
            f"classes draws a Segmentation, not a {type(it).__name__}. To outline a label image, "
            "use cc.plot.image(cube, labels=...)."
        )
    if over is None:
        if channel is not None:
            raise ChemcubeError(f"To show {channel!r} under the classes, give its cube as over.")
        sections, scale = sections_of(segmentation, titles, groups, plane, crop), None
        tiles = [Tile(it, title=it.title) for it in sections]
    else:
        cubes = one_each(over, len(results), "cubes to draw them over")
        several = isinstance(segmentation, list | tuple)
        sections = sections_of(cubes if several else cubes[0], titles, groups, plane, crop)
        (shown,) = read_channels(sections, [channel], tolerance, ppm)
        scale = Scale.of(shown.images, shown.label, limits, colormap, gamma)
        tiles = [
            Tile.of(*each, scale, shown.name) for each in zip(sections, shown.images, strict=True)
        ]
        scale = None if shown.is_picture else scale
    for tile in (it for it in tiles if it.note):
        tile.title, tile.note = f"{tile.title} ({tile.note})", ""
    key = paint_classes(tiles, results, 1.0 if over is None else opacity)
    with new_sheet(width, height, font_size, title, wide=len(tiles) > 1) as sheet:
        draw_panels(sheet, tiles, columns=columns, beside=scale, entries=key)
        return sheet.finish()


def paint_classes(
    tiles: Sequence[Tile], results: Sequence[Segmentation], opacity: float
) -> list[tuple[Any, str]]:
    """Lay classes over tiles, and return their legend."""
    images = [tile.section.labels(it) for tile, it in zip(tiles, results, strict=True)]
    for tile, labels in zip(tiles, images, strict=True):
        present, places = np.unique(labels, return_inverse=True)
        colours = to_rgba_array(class_colours(results, present), alpha=opacity)
        colours[present == 0, 3] = 0
        tile.layers.append((colours.astype(np.float32)[places.reshape(labels.shape)], None))
    return class_key(results, images)


def class_names(results: Sequence[Any], labels: Sequence[int]) -> list[str]:
    """Name classes as the segmentations among `results` do; with all names, if they disagree."""
    named = [it.names for it in results if isinstance(it, Segmentation)]
    plain = "class" if named else "region"
    return [
        " / ".join(dict.fromkeys(it[label] for it in named if label in it)) or f"{plain} {label}"
        for label in labels
    ]


def class_colours(results: Sequence[Any], labels: Any) -> list[str]:
    """Give classes the colours that they came with, and else the usual ones."""
    own = own_colours(results)
    return [own.get(label) or class_colour(label) for label in labels]


def own_colours(results: Sequence[Any]) -> dict[int, str]:
    """Gather the colours that classes came with, by label."""
    return {n: it for each in results for n, it in getattr(each, "colours", {}).items()}


def class_key(results: Sequence[Any], images: Sequence[np.ndarray | None]) -> list[tuple[Any, str]]:
    """Make the legend of the classes that show."""
    present = sorted({int(n) for it in images if it is not None for n in np.unique(it)} - {0})
    listed, rest = present[:_MOST_IN_LEGEND], len(present) - _MOST_IN_LEGEND
    key = list(map(swatch, class_colours(results, listed), class_names(results, listed)))
    return key + [(Patch(visible=False), f"and {rest} more")] * (rest > 0)
