"""Choosing further images to analyse together with a dock's input."""

from typing import Any

from napari_chemcube.core.cube import Cube
from napari_chemcube.core.regions import Mask
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.from_layers import cube_of
from napari_chemcube.plugin.widgets import choosers
from napari_chemcube.plugin.widgets.form import Fold

_TOOLTIP = (
    "Analyse these together with the image above: further samples with the same channels, or the "
    "other parts of an incomplete multiset."
)


def other_images(dock: Dock, maps: bool = False) -> choosers.Finder:
    """Make a finder of the cubes, and with `maps` the results' maps, that are not the input."""

    images = choosers.cube_layers if maps else choosers.measured_images
    return lambda layers: [it for it in images(layers) if it[1] is not dock.input.layer]


class MoreImages(Fold):
    """A folded list of the other images, to tick."""

    def __init__(self, dock: Dock, tooltip: str = _TOOLTIP, maps: bool = False) -> None:
        super().__init__("More images")
        self._dock = dock
        self.ticks = dock.ticks(other_images(dock, maps))
        self.ticks.setToolTip(tooltip)
        self.rows.addRow(self.ticks)
        self.ticks.layer_changed.connect(self._count)
        dock.input.layer_changed.connect(self.ticks.refresh)

    @property
    def layers(self) -> list[Any]:
        """The dock's input, then the ticked layers in the order of ticking."""
        return [self._dock.input.layer, *self.ticks.layers]

    @property
    def cubes(self) -> list[Cube]:
        """The cubes of the `layers`."""
        return [self._dock.cube, *map(cube_of, self.ticks.layers)]

    def masks(self, chooser: choosers.LayerChooser) -> list[Mask]:
        """Give the chosen regions for each of the `layers`."""
        return [self._dock.regions(chooser, layer) for layer in self.layers]

    def _count(self) -> None:
        ticked = len(self.ticks.layers)
        self.title = f"More images ({ticked})" if ticked else "More images"
        self._toggle(self.button.isChecked())


def one_or_list(items: list[Any]) -> Any:
    """Pass a single image as itself, so that its history stays a plain chain."""
    return items if len(items) > 1 else items[0]


def as_list(result: Any) -> list[Any]:
    """Undo `one_or_list`."""
    return result if isinstance(result, list) else [result]
