"""What a run of the MCR-ALS dock returns, and the layers that show it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import napari_chemcube as cc
from napari_chemcube.core.palette import contrast
from napari_chemcube.plugin.to_layers import PART, LayerData, additive, labels_data, layer_data
from napari_chemcube.plugin.widgets.component_plots import Profiles, colours_of
from napari_chemcube.unmix.mcr import folding
from napari_chemcube.unmix.mcr.profiles import modes_of, without_frames

_UNKNOWN_VEIL = "#3c3c3c"


@dataclass(frozen=True)
class Resolved:
    """The result and the dominant classes of each image, with its layer and cube."""

    sources: list[Any]
    cubes: list[cc.Cube]
    results: list[cc.Components]
    classes: list[cc.Segmentation]
    profiles: Profiles | None

    @classmethod
    def of(
        cls, sources: list[Any], cubes: list[cc.Cube], results: list[cc.Components]
    ) -> "Resolved":
        """Derive the classes and profiles. This belongs in the worker."""
        classes = [cc.unmix.dominant(result) for result in results]
        return cls(sources, cubes, results, classes, _profiles(results[0]))

    @property
    def prefixes(self) -> list[str]:
        """What the names of each image's layers start with."""
        return [cube.name if self.cubes[1:] else "" for cube in self.cubes]

    def renamed(self, names: Sequence[str]) -> "Resolved":
        """Give the components other names."""
        results = [cc.unmix.name_components(result, names=list(names)) for result in self.results]
        return replace(self, results=results, classes=[cc.unmix.dominant(it) for it in results])

    def layers(self, number: int) -> list[LayerData]:
        """Make one image's layers: its dominant classes, then its residual and maps."""
        result, classes, prefix = self.results[number], self.classes[number], self.prefixes[number]
        layers = layer_data(result, prefix)
        for _, look, _ in layers:
            part = look["metadata"][PART]
            if part == "unknown":
                # Unknown and zero would both be black, so a grey veil tells them apart.
                look.update(additive(_UNKNOWN_VEIL), contrast_limits=(0, 1), visible=True)
            elif part in result.names and look.get("blending") == "additive":
                look["contrast_limits"] = self._limits(result.names.index(part))
        name = f"{prefix} dominant component".strip()
        colormap = _class_colours(len(result.names))
        return [
            labels_data(
                classes.labels, classes.grid, name, classes, colormap=colormap, visible=False
            ),
            *layers,
        ]

    def _limits(self, component: int) -> tuple[float, float]:
        """Give limits that all images share, so that their brightness can be compared."""
        return 0.0, max(max(contrast(it.maps[component])[1] for it in self.results), 1e-30)


def _class_colours(count: int) -> Any:
    from napari.utils.colormaps import CyclicLabelColormap

    return CyclicLabelColormap(colors=np.array(["#00000000", *colours_of(max(count, 255))]))


def _profiles(result: cc.Components) -> Profiles | None:
    for channels in folding.groups(result.channels):
        if folding.can_fold(channels):
            modes = modes_of(channels)
            block = next(iter(folding.block_names(channels)), None)
            tables = {
                str(mode): cc.unmix.profiles(result, mode=mode, block=block) for mode in modes
            }
            spectra, shared = without_frames(result.spectra, channels)
            return Profiles(tables, shared, spectra)
    return None


def overlap(first: cc.Components, second: cc.Components) -> bool:
    """Tell whether two results cover some of the same ground, and so would add up on screen."""
    (low, high), (other_low, other_high) = _ends(first), _ends(second)
    return bool((low <= other_high).all() and (other_low <= high).all())


def _ends(result: cc.Components) -> np.ndarray:
    """Give the (y, x) of the first pixel and of the last."""
    grid = result.grid
    last = np.add(grid.origin, np.multiply(grid.spacing, np.subtract(grid.shape, 1)))
    return np.array([grid.origin, last])[:, -2:]
