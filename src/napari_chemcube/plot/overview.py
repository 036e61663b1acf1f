"""One picture of a whole cube or segmentation: its maps above its spectra."""

import numpy as np

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.palette import group_colour
from napari_chemcube.core.quantities import quantity_of
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.plot._figure import png
from napari_chemcube.plot._panels import draw_panels
from napari_chemcube.plot._sections import (
    photograph,
    read_channels,
    read_columns,
    sections_of,
)
from napari_chemcube.plot._sheet import GAP, Sheet, new_sheet
from napari_chemcube.plot._tiles import Tile
from napari_chemcube.plot._traces import traces_of
from napari_chemcube.plot.class_maps import paint_classes
from napari_chemcube.plot.maps import draw_grid
from napari_chemcube.plot.spectral import draw_spectra, spectra_of

_MOST_MAPS, _PEAK_MAPS = 12, 3
_FOR_MAPS = 0.55  # their height, as a share of the figure's width
_FONT_SIZE, _DPI = 7.5, 150


def overview(segmentation: Segmentation, title: str) -> bytes:
    """Draw classes and their mean spectra for the command line, and return a PNG."""
    (section,) = sections_of(segmentation)
    tiles = [Tile(section, title=section.title)]
    key = paint_classes(tiles, [segmentation], 1.0)
    with new_sheet(None, None, _FONT_SIZE, title, wide=True) as sheet:
        sheet.most_for_maps = _FOR_MAPS * sheet.width
        draw_panels(sheet, tiles, entries=key)
        if key and len(segmentation.centroids):
            sheet.y += 2 * GAP
            draw_spectra(sheet, spectra_of(segmentation), peaks=4)
        return png(sheet.finish(), _DPI)


def draw_cube(sheet: Sheet, cube: Cube) -> None:
    """Draw a cube's named channels, or else its total and tallest peaks, and its mean spectrum."""
    (section,) = sections_of(cube)
    if channel_table.is_photograph(cube.channels):
        draw_panels(sheet, [Tile(section, [(section.cut(photograph(cube)), None)], section.title)])
        return
    mean = cube.mean_spectrum()
    named = shown_columns(cube, mean)
    maps = read_columns(section, named or _tallest_peaks(cube, mean))
    maps = maps if named else read_channels([section], [None]) + maps
    sheet.most_for_maps = _FOR_MAPS * sheet.width
    height = sheet.height
    sheet.height = height and 0.6 * height  # the maps would take all of a fixed height
    draw_grid(sheet, [section], maps)
    sheet.height = height
    if 0 < len(named) < cube.n_channels:
        sheet.paragraph(f"{len(named)} of {cube.n_channels:,} channels are shown.")
    sheet.y += 2 * GAP
    draw_spectra(sheet, [traces_of("", group_colour(0), quantity_of(cube), cube.channels, mean)])


def shown_columns(cube: Cube, mean: np.ndarray) -> list[int]:
    """Choose the channels that get a map: those with names, and of named ions the tallest."""
    channels = cube.channels
    if channel_table.axis_of(channels) != "mz" and channel_table.has(channels, "name"):
        return list(range(min(len(channels), _MOST_MAPS)))
    named = channel_table.named_ions(channels)
    return sorted(named[np.argsort(-mean[named], kind="stable")][:_MOST_MAPS].tolist())


def _tallest_peaks(cube: Cube, mean: np.ndarray) -> list[int]:
    from scipy.signal import find_peaks

    panels = channel_table.panels(cube.channels)
    if panels[0].axis == "time":  # a decay has but one peak
        return []
    heights = np.nan_to_num(mean, nan=0, posinf=0, neginf=0)
    peaks = np.arange(len(mean))
    if not panels[0].is_peak_list:
        peaks, found = find_peaks(heights, prominence=0.02 * np.ptp(heights), wlen=501)
        heights = found["prominences"]
    return sorted(peaks[np.argsort(-heights, kind="stable")[:_PEAK_MAPS]].tolist())
