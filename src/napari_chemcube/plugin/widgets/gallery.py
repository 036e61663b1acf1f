"""Small captioned images, side by side in one plot."""

from collections.abc import Sequence

import numpy as np

from napari_chemcube.plugin.widgets.plot import Plot, pg

_TILE_PIXELS = 300


class Gallery(Plot):
    """Shows each image on its own scale. `cell` is the height and width of a place."""

    def __init__(self, name: str = "best channels") -> None:
        super().__init__(name=name)
        self.cell = (1.0, 1.0)
        self.picture(np.zeros((1, 1, 4)), levels=(0, 1))  # for its orientation, and no axes
        self.show_tiles([], [], 1)

    def show_tiles(
        self, tiles: Sequence[np.ndarray], captions: Sequence[str], aspect: float, across: int = 3
    ) -> None:
        """Show images in rows. `aspect` is a pixel's height over its width."""
        self.reset()
        self._across = across
        small = self.font()
        small.setPointSize(8)
        for index, (tile, caption) in enumerate(zip(tiles, captions, strict=True)):
            height, width = tile.shape[0] * aspect, tile.shape[1]
            room = 0.26 * max(height, width)
            self.cell = (height + room, 1.05 * max(width, height))
            top, left = np.multiply(divmod(index, across), self.cell)
            self.image(tile, box=(left, top + room, width, height))
            text = pg.TextItem(caption, color=self.ink, anchor=(0, 0.9))
            text.setFont(small)
            self.draw(text).setPos(left, top + room)
        rows = -(-len(tiles) // across) or 1
        self.plotItem.setRange(
            xRange=(0, across * self.cell[1]), yRange=(0, rows * self.cell[0]), padding=0.01
        )

    def tile_at(self, x: float, y: float) -> int | None:
        """Give the number of the place under a point."""
        row, column = int(y // self.cell[0]), int(x // self.cell[1])
        return row * self._across + column if row >= 0 and 0 <= column < self._across else None


def tile_of(image: np.ndarray) -> np.ndarray:
    """Thin an image, or the middle plane of a volume, down to the size of a tile."""
    flat = image[len(image) // 2] if image.ndim == 3 else image
    step = max(flat.shape) // _TILE_PIXELS + 1
    return flat[::step, ::step].copy()
