"""The Co-localisation dock: which channels look like this map?"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube import measure
from napari_chemcube.core import blocks
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import Cube
from napari_chemcube.plugin import from_layers, to_layers
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.widgets import choosers
from napari_chemcube.plugin.widgets.form import SecondForm
from napari_chemcube.plugin.widgets.gallery import Gallery, tile_of
from napari_chemcube.plugin.widgets.table_view import TableView

_N_TILES = 9
_CAPTION_LETTERS = 12


@dataclass(frozen=True)
class Ranking:
    """What a run gives: the table, and small images of its first rows."""

    cube: Cube
    table: pd.DataFrame
    tiles: list[np.ndarray]


class ColocalisationDock(Dock):
    """Ranks every channel of the image against a map on the same grid."""

    run_text = "Rank"
    hint = "Choose a map, such as an element that was registered to this image."

    def build(self) -> None:
        self._ranked: Any = None
        self.input.setToolTip("The image whose channels are ranked.")
        self.reference = self.add_chooser(
            "Map from", choosers.cube_layers, "The image that holds the map; it may be the same."
        )
        self.form = self.add_row(None, SecondForm(measure.colocalisation, skip=["reference"]))
        self.form.set_values({"within": "tissue"})
        self.mask_chooser = self.add_mask()
        self.gallery = self.add_tab("Best nine", Gallery())
        self.gallery.setToolTip("Click an image to show it in the viewer.")
        self.table = self.add_tab("Table", TableView("co-localisation"))
        self.gallery.clicked.connect(self._tile_clicked)
        self.table.row_picked.connect(self._row_picked)
        self._start_with_a_pair()
        self.reference.layer_changed.connect(self.guarded(self._reference_changed))
        self.attempt(self._reference_changed)

    def suits(self, cube: Cube) -> bool:
        # A fused cube already holds the map.
        return "block" not in cube.channels

    def job(self) -> Callable[[], Ranking]:
        cube, mask, options = self.cube, self.regions(self.mask_chooser), self.form.values()
        reference = from_layers.cube_of(self.reference.layer)

        def work() -> Ranking:
            table = measure.colocalisation(cube, reference, mask=mask, **options)
            best = table["column"].to_numpy()[:_N_TILES]
            values = blocks.load(cube.table, best, "Reading the best images")
            return Ranking(cube, table, [tile_of(cube.to_image(column)) for column in values.T])

        return work

    def show_result(self, result: Ranking) -> None:
        table, (height, width) = result.table, result.cube.grid.spacing[-2:]
        score = "r" if "r" in table else "ssim"
        best = table.head(len(result.tiles))
        names = map(_short, best["channel"])
        captions = [f"{name}: {value:.2f}" for name, value in zip(names, best[score], strict=True)]
        self.gallery.show_tiles(result.tiles, captions, height / width)
        self.table.set_frame(table)
        self._ranked, earlier = self.source, self.source.metadata.get(to_layers.TABLES, {})
        self._ranked.metadata[to_layers.TABLES] = {**earlier, "co-localisation": table}
        # A map from the ranked image itself always comes first, which is no news.
        own = self.reference.layer is self.source and table[score].iloc[0] > 1 - 1e-6
        first = table.iloc[int(own and len(table) > 1)]
        self.say(
            f"{first['channel']} is closest, with {score} = {first[score]:.3f} over "
            f"{first['pixels']:,} pixels. Click an image or a row to show it."
        )

    def show_out_of_date(self, out_of_date: bool) -> None:
        self.table.show_out_of_date(out_of_date)

    def show_channel(self, column: int) -> None:
        """Show one channel of the ranked cube on top of the other layers."""
        cube, like = self.result.cube, self._ranked
        name = channel_table.labels(cube.channels, [column])[0]

        def image() -> to_layers.LayerData:
            values = blocks.load(cube.table, slice(column, column + 1))[:, 0]
            return to_layers.image_data(cube.to_image(values), cube.grid, name)

        self.preview(image, lambda data: self.show_scratch("channel", data, like))

    def _start_with_a_pair(self) -> None:
        """Of two images on one grid, rank the one with more channels against the other."""
        values = {layer: layer.metadata.get(to_layers.VALUE) for layer in self.input.listed}
        cubes = {
            it: cube for it, cube in values.items() if isinstance(cube, Cube) and self.suits(cube)
        }
        chosen = cubes.get(self.input.layer)
        alike = [it for it in cubes if chosen is not None and cubes[it].grid.matches(chosen.grid)]
        alike.sort(key=lambda layer: cubes[layer].n_channels)
        if alike:
            self.reference.layer, self.input.layer = alike[0], alike[-1]

    def _reference_changed(self) -> None:
        """Offer the map's channels, starting with the one on screen."""
        layer = self.reference.layer
        cube = None if layer is None else from_layers.cube_of(layer)
        self.form.follow(cube)
        if cube is not None:
            column = from_layers.shown_channel(layer, self.viewer)
            label = None if column is None else channel_table.labels(cube.channels, [column])[0]
            self.form.set_values({"channel": label})

    def _tile_clicked(self, x: float, y: float) -> None:
        index = self.gallery.tile_at(x, y)
        if self.result is not None and index is not None and index < len(self.result.tiles):
            self._row_picked(self.result.table.iloc[index])

    def _row_picked(self, row: Any) -> None:
        self.attempt(self.show_channel, int(row["column"]))


def _short(label: str) -> str:
    """Cut a channel's label down to the width of a tile."""
    name = label.rpartition(": ")[2].removeprefix("m/z ")
    return name if len(name) <= _CAPTION_LETTERS else f"{name[: _CAPTION_LETTERS - 1]}…"
