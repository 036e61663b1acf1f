"""The Spatial features dock: describe each pixel by its neighbourhood."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtWidgets import QGridLayout, QWidget

import napari_chemcube as cc
from napari_chemcube.core import blocks
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import in_memory
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.from_layers import shown_channel
from napari_chemcube.plugin.to_layers import LayerData, layer_data
from napari_chemcube.plugin.widgets.plot import Plot
from napari_chemcube.preprocess.spatial.features import WEIGHTED

_MOST_PICTURES = 7


class SpatialFeaturesDock(Dock):
    """Previews the features of the channel on screen, and makes the cube of all channels."""

    hint = "The pictures show the channel on screen. Run makes an image that any dock takes."

    def build(self) -> None:
        self.mask_chooser = self.add_mask()
        self.form = self.add_form(cc.preprocess.spatial_features)
        self.pictures = [Plot(name="feature") for _ in range(_MOST_PICTURES)]
        grid = QGridLayout(self.add_tab("Preview", QWidget()))
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        for number, picture in enumerate(self.pictures):
            picture.setMinimumHeight(70)
            grid.addWidget(picture, number // 2, number % 2)
        self._preview_soon = self.delayed(self._preview)
        self.form.changed.connect(self._preview_soon)
        self.mask_chooser.layer_changed.connect(self._preview_soon)
        self.listen(self.viewer.dims.events.point, self._slider_moved)
        self.add_save(lambda: self.result, "features", "Save the features with their history.")

    def suits(self, cube: cc.Cube) -> bool:
        return cube.n_channels > 1

    def input_changed(self) -> None:
        self._draw({})
        self._preview_soon()

    def showEvent(self, event: Any) -> None:  # noqa: N802
        super().showEvent(event)
        self._preview_soon()

    def job(self) -> Callable[[], Any]:
        cube, mask, options = self.cube, self.regions(self.mask_chooser), self.form.values()

        def work() -> tuple[cc.Cube, list[LayerData]]:
            features = in_memory(cc.preprocess.spatial_features(cube, mask=mask, **options))
            return features, layer_data(features)

        return work

    def show_result(self, result: tuple[cc.Cube, list[LayerData]]) -> None:
        self.result, layers = result
        self.publish(layers)
        self.say(
            f"Added {self.result.name}: {self.result.n_channels:,} channels. "
            "Choose it as the image in the Clustering dock."
        )

    def _slider_moved(self) -> None:
        if self.isVisible():
            self._preview_soon()

    def _preview(self) -> None:
        if self.input.layer is None:
            return
        cube, mask, options = self.cube, self.regions(self.mask_chooser), self.form.values()
        column = shown_channel(self.input.layer, self.viewer) or 0
        self.preview(lambda: _feature_images(cube.masked(mask), column, options), self._draw)

    def _draw(self, images: dict[str, np.ndarray]) -> None:
        for picture in self.pictures[len(images) :]:
            picture.hide()
        for picture, (title, image) in zip(self.pictures, images.items(), strict=False):
            spacing = self.cube.grid.spacing
            picture.picture(
                image[len(image) // 2] if image.ndim == 3 else image, spacing[-2] / spacing[-1]
            )
            picture.set_titles(title=title)
            picture.show()


def _feature_images(cube: cc.Cube, column: int, options: dict[str, Any]) -> dict[str, np.ndarray]:
    """Give one channel and its statistics. Only the weighted ones need the other channels."""
    one = in_memory(cube.subset(columns=np.array([column])))
    images = {channel_table.labels(cube.channels, [column])[0]: one.image()}
    for name in options["features"]:
        source, at = (cube, column) if name in WEIGHTED else (one, 0)
        if name != "neighbours":
            alone = {**options, "features": [name], "original": False, "scale_blocks": False}
            table = cc.preprocess.spatial_features(source, **alone).table
            images[name.replace("_", " ")] = cube.to_image(blocks.load(table, np.array([at]))[:, 0])
    return images
