"""Maps of channels: alone, side by side, as a grid, or mixed as coloured light."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from matplotlib.figure import Figure

from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.operations import operation
from napari_chemcube.core.options import Option
from napari_chemcube.core.palette import component_colour, contrast
from napari_chemcube.core.regions import Labels
from napari_chemcube.plot._bands import Band, draw_table
from napari_chemcube.plot._panels import draw_panels
from napari_chemcube.plot._scales import Colormap, Limits, Scale, each_limits
from napari_chemcube.plot._sections import (
    Channel,
    Columns,
    Crop,
    Key,
    Mapped,
    Plane,
    Section,
    Window,
    one_each,
    read_channels,
    sections_of,
)
from napari_chemcube.plot._sheet import FontSize, Sheet, Size, new_sheet, sized
from napari_chemcube.plot._tiles import Tile
from napari_chemcube.plot.class_maps import class_key, own_colours

Gamma = Annotated[float, Option(above=0, max=100)]

_UNLIT = "#d4d4d4"
_SHADING_GAMMA = 0.6


@operation
@sized
def image(
    cube: Mapped | Sequence[Mapped],
    channel: Key | list[Key] | None = None,
    *,
    tolerance: Window = None,
    ppm: Window = None,
    limits: Limits = None,
    colormap: Colormap = "viridis",
    gamma: Gamma = 1.0,
    titles: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    labels: Labels | Sequence[Labels | None] | None = None,
    columns: Columns = None,
    shading: Key | None = None,
    plane: Plane = None,
    crop: Crop = None,
    width: Size = None,
    height: Size = None,
    font_size: FontSize = 7.0,
    title: str | None = None,
) -> Figure:
    """Draw a map with its scale bar, colour bar and unit.

    A list gives a panel for each section, all at one physical scale and on one colour scale.
    Unmeasured pixels are left blank, and a pointed end of the bar means that values lie beyond it.

    Parameters
    ----------
    cube
        A cube, a result with maps, or a list of them.
    channel
        A name, a value on the spectral axis, (excitation, emission), or the name of a result's
        map. None gives the sum of all channels, and a list gives a `grid`.
    tolerance, ppm
        Sum the channels within this distance of the value.
    limits
        (low, high) of the colour scale. None, for both or for one, leaves out the outer 0.5%,
        but starts at zero if that is near.
    colormap
        The name of one of Matplotlib's, a colour to rise to from black, or a list of colours.
    gamma
        Below 1 brightens weak signals.
    titles, groups
        One for each section. Each group gets rows of its own.
    labels
        A segmentation or label image for each section, whose regions are outlined.
    columns
        Panels in a row.
    shading
        Another channel or map that sets the brightness, such as "intensity" under a lifetime.
    plane
        Which plane of a 3-D image to show, from 0.
    crop
        ((top, bottom), (left, right)) in pixels, as in a slice.
    {sizes}

    Examples
    --------
    Two sections on one colour scale, 127 mm (five inches) wide:

    >>> iron = np.random.default_rng(0).gamma(4, 25, (20, 30))
    >>> cubes = [cc.Cube.from_array(it, names=["Fe57"], pixel_size=50) for it in (iron, 3 * iron)]
    >>> figure = cc.plot.image(cubes, "Fe", titles=["control", "treated"], width=127)
    >>> float(figure.get_figwidth())
    5.0
    """
    sections = sections_of(cube, titles, groups, plane, crop)
    if isinstance(channel, list | np.ndarray):
        if shading is not None:
            raise ChemcubeError(
                "shading is for one channel. Leave it out, or draw them one by one."
            )
        channels = read_channels(sections, list(channel), tolerance, ppm)
        with new_sheet(width, height, font_size, title, wide=True) as sheet:
            draw_grid(sheet, sections, channels, limits, colormap, gamma, labels, columns)
            return sheet.finish()
    if channel is None and (tolerance is not None or ppm is not None):
        raise ChemcubeError("A window needs a channel: the value at its centre.")
    (shown,) = read_channels(sections, [channel], tolerance, ppm)
    label = shown.quantity.title if title is None else shown.label
    scale = Scale.of(shown.images, label, limits, colormap, gamma)
    tiles = _tiles(sections, shown, scale)
    below = [] if shading is None else [_shade(tiles, read_channels(sections, [shading])[0], scale)]
    key = _outline(tiles, labels)
    heading = shown.name if title is None else title
    with new_sheet(width, height, font_size, heading, wide=len(tiles) > 1) as sheet:
        beside = None if shown.is_picture else scale
        draw_panels(sheet, tiles, columns=columns, beside=beside, below=below, entries=key)
        return sheet.finish()


@operation
@sized
def grid(
    cube: Mapped | Sequence[Mapped],
    channels: Sequence[Key],
    *,
    tolerance: Window = None,
    ppm: Window = None,
    limits: Limits | Sequence[Limits] = None,
    colormap: Colormap = "viridis",
    gamma: Gamma = 1.0,
    titles: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    labels: Labels | Sequence[Labels | None] | None = None,
    columns: Columns = None,
    plane: Plane = None,
    crop: Crop = None,
    width: Size = None,
    height: Size = None,
    font_size: FontSize = 7.0,
    title: str | None = None,
) -> Figure:
    """Draw channels by sections, with one colour scale for each channel.

    The channels of a single section are set side by side instead.

    Parameters
    ----------
    cube
        A cube, a result with maps, or a list of them.
    channels
        Names or values on the spectral axis.
    limits
        (low, high) for all channels, or a list with a pair or None for each.
    tolerance, ppm, colormap, gamma, titles, groups, labels, columns, plane, crop
        As for `image`.
    {sizes}

    Examples
    --------
    Three maps of a simulated spleen, side by side:

    >>> figure = cc.plot.grid(cc.sample("spleen"), ["Fe", "Zn", "Bi"], columns=3)
    """
    sections = sections_of(cube, titles, groups, plane, crop)
    shown = read_channels(sections, _keys(channels), tolerance, ppm)
    with new_sheet(width, height, font_size, title, wide=True) as sheet:
        draw_grid(sheet, sections, shown, limits, colormap, gamma, labels, columns)
        return sheet.finish()


def draw_grid(
    sheet: Sheet,
    sections: Sequence[Section],
    channels: Sequence[Channel],
    limits: Any = None,
    colormap: Colormap = "viridis",
    gamma: float = 1.0,
    labels: Any = None,
    columns: int | None = None,
) -> None:
    """Draw what `grid` does on a sheet."""
    bands = []
    for channel, each in zip(channels, each_limits(limits, len(channels)), strict=True):
        scale = Scale.of(channel.images, str(channel.quantity), each, colormap, gamma)
        tiles = _tiles(sections, channel, scale)
        bands.append(Band(channel.name, None if channel.is_picture else scale, tiles))
        key = _outline(tiles, labels)
    if len(sections) > 1:
        draw_table(sheet, bands, columns=columns, entries=key)
    else:
        _draw_gallery(sheet, bands, columns, key)


def _draw_gallery(
    sheet: Sheet, bands: Sequence[Band], columns: int | None, key: Sequence[Any]
) -> None:
    """Draw the maps of one section side by side, each with its own colour bar."""
    sheet.paragraph(bands[0].tiles[0].section.title)
    for band in bands:
        band.tiles[0].title, band.tiles[0].bar = band.name, band.scale if bands[1:] else None
    beside = None if bands[1:] else bands[0].scale
    draw_panels(sheet, [it.tiles[0] for it in bands], columns=columns, beside=beside, entries=key)


@operation
@sized
def overlay(
    cube: Mapped | Sequence[Mapped],
    channels: Sequence[Key],
    *,
    colours: Sequence[Colormap] | None = None,
    limits: Limits | Sequence[Limits] = None,
    gamma: Gamma | Sequence[float] = 1.0,
    sources: Sequence[Mapped] | None = None,
    tolerance: Window = None,
    ppm: Window = None,
    titles: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    labels: Labels | Sequence[Labels | None] | None = None,
    columns: Columns = None,
    plane: Plane = None,
    crop: Crop = None,
    width: Size = None,
    height: Size = None,
    font_size: FontSize = 7.0,
    title: str | None = None,
) -> Figure:
    """Mix channels as coloured light, with a key that gives the range of each.

    Parameters
    ----------
    cube
        A cube, a result with maps, or a list of them. All share the ranges.
    channels
        Names or values on the spectral axis, or names of a result's maps.
    colours
        One for each channel. By default those of components, which start with green and magenta.
    limits, gamma
        One for all channels, or a list with one for each.
    sources
        For each channel, the cube or result to take it from, if not all come from one. They must
        lie on the grid of `cube`.
    tolerance, ppm, titles, groups, labels, columns, plane, crop
        As for `image`.
    {sizes}

    Examples
    --------
    Where bismuth lies against iron, in a simulated spleen:

    >>> figure = cc.plot.overlay(cc.sample("spleen"), ["Fe", "Bi"])
    """
    sections = sections_of(cube, titles, groups, plane, crop)
    if sources is None:
        shown = read_channels(sections, _keys(channels), tolerance, ppm)
    else:
        others = sections_of(list(sources), plane=plane, crop=crop)
        if len(sections) > 1 or not all(it.grid.matches(sections[0].grid) for it in others):
            raise ChemcubeError("sources must lie on the grid of one cube. Register them first.")
        pairs = zip(one_each(others, len(_keys(channels)), "sources"), _keys(channels), strict=True)
        shown = [read_channels([it], [key], tolerance, ppm)[0] for it, key in pairs]
    if any(it.is_picture for it in shown):
        raise ChemcubeError(
            "A colour picture cannot be mixed. Name channels with one value a pixel."
        )
    if colours is None:
        names = getattr(sections[0].value, "names", ())
        own = isinstance(names, tuple) and all(it.name in names for it in shown)
        colours = [
            component_colour(names.index(it.name) if own else n) for n, it in enumerate(shown)
        ]
    gammas = list(gamma) if isinstance(gamma, Sequence) else [gamma] * len(shown)
    for what, given in (("colours", colours), ("gammas", gammas)):
        if isinstance(given, str) or len(given) != len(shown):
            raise ChemcubeError(f"There are {len(shown)} channels; give a list of as many {what}.")
    looks = zip(each_limits(limits, len(shown)), colours, gammas, strict=True)
    alike = len({it.quantity for it in shown}) == 1 and not shown[0].quantity.unit
    scales = [
        Scale.of(it.images, it.name if alike else it.label, *look)
        for it, look in zip(shown, looks, strict=True)
    ]
    tiles = [_mixed(section, n, shown, scales) for n, section in enumerate(sections)]
    key = _outline(tiles, labels)
    with new_sheet(width, height, font_size, title, wide=len(tiles) > 1) as sheet:
        draw_panels(
            sheet,
            tiles,
            columns=columns,
            below=scales,
            caption=str(shown[0].quantity) * alike,
            entries=key,
        )
        return sheet.finish()


def _keys(channels: Any) -> list[Key]:
    return [channels] if isinstance(channels, str) or not np.iterable(channels) else list(channels)


def _tiles(sections: Sequence[Section], channel: Channel, scale: Scale) -> list[Tile]:
    return [
        Tile.of(section, values, scale, channel.name)
        for section, values in zip(sections, channel.images, strict=True)
    ]


def _mixed(section: Section, number: int, channels: list[Channel], scales: list[Scale]) -> Tile:
    images = [it.images[number] for it in channels]
    missing = " or ".join(
        it.name for it, each in zip(channels, images, strict=True) if each is None
    )
    lights = [it.rgba(each) for it, each in zip(scales, images, strict=True) if each is not None]
    if not lights:
        return Tile(section, title=section.title, note=f"no {missing}")
    title = f"{section.title} (no {missing})" if missing else section.title
    return Tile(section, [(np.minimum(sum(lights), 1), None)], title, background=_UNLIT)


def _shade(tiles: Sequence[Tile], light: Channel, colours: Scale) -> Scale:
    """Darken maps where another is weak, and give the scale of that."""
    known = np.concatenate([it.ravel() for it in light.images if it is not None])
    limits = (0.0, max(contrast(known)[1], 1e-30))
    scale = Scale.of(light.images, f"Brightness: {light.label}", limits, "gray", _SHADING_GAMMA)
    for tile, values in zip(tiles, light.images, strict=True):
        if tile.layers and values is not None:
            shaded = colours.rgba(tile.layers[0][0]) * scale.rgba(values)
            # A pixel that is too dim to have a value was still measured.
            shaded[..., 3] = np.isfinite(values)
            tile.layers = [(shaded, None)]
    return scale


def _outline(tiles: Sequence[Tile], labels: Any) -> list[tuple[Any, str]]:
    """Give tiles their regions, and return the legend of those."""
    each = one_each(labels, len(tiles), "label images")
    for tile, regions in zip(tiles, each, strict=True):
        tile.outlines = None if regions is None else tile.section.labels(regions)
        tile.colours = own_colours(each)
    return class_key(each, [it.outlines for it in tiles])
