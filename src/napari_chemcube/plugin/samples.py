"""File > Open Sample. The manifest names one attribute of this module for each sample."""

from collections.abc import Callable

from napari_chemcube.plugin.reader import shown
from napari_chemcube.plugin.to_layers import LayerData, layer_data
from napari_chemcube.simulate.catalogue import SAMPLES, sample


def __getattr__(name: str) -> Callable[[], list[LayerData]]:
    if name not in SAMPLES:
        raise AttributeError(name)
    return lambda: shown(layer_data(sample(name)))
