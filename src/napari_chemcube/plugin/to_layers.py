"""Cubes and results as napari layer data: (data, keyword arguments, layer type)."""

from typing import Any

import numpy as np

from napari_chemcube.core import blocks
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.grid import Grid
from napari_chemcube.core.palette import (
    class_colour,
    component_colour,
    contrast,
    is_signed,
    white_of,
)
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.plugin.stack import ChannelStack
from napari_chemcube.unmix.decay.amplitudes import INTENSITY, MEAN_LIFETIME
from napari_chemcube.unmix.decay.phasor import PHASE_LIFETIME, Phasors

LIFETIMES = (MEAN_LIFETIME, PHASE_LIFETIME)
"""The parts of results that are shown as colour, with a colour bar."""

LayerData = tuple[Any, dict[str, Any], str]

VALUE = "chemcube"
"""Metadata key of the cube or result that a layer shows."""
PART = "chemcube_part"
"""Metadata key of the channel or map that it shows, if it shows only one."""
TABLES = "chemcube_tables"
"""Metadata key of the tables that were measured with a layer, by name, for its recipe."""
SCRATCH = "chemcube_scratch"
"""Metadata key of a preview layer, which no chooser lists."""
SECTION = "chemcube_section"
"""Metadata key of an image's row in the Study dock's table."""
ONLY_A_VIEW = "chemcube_only_a_view"
"""Metadata key of a preview layer that repeats other layers, and so is never saved."""
HIDDEN_BY_VIEW = "chemcube_hidden_by_view"
"""Metadata key of a layer that is hidden only while such a preview is on show."""

MOST_SEPARATE_CHANNELS = 40
_NEAR_ZERO = 0.15


def layer_data(value: Any, name: str | None = None, among: int = 1) -> list[LayerData]:
    """Make the layers that show a cube, a result, or a list of them. This may read the file.

    A cube that is one `among` many gets fewer layers, lest the list of layers overflow.
    """
    if isinstance(value, list):
        numbered = (
            name if name is None or len(value) == 1 else f"{name} {n + 1}"
            for n in range(len(value))
        )
        named = (getattr(item, "name", each) for item, each in zip(value, numbered, strict=True))
        return [
            layer
            for item, each in zip(value, named, strict=True)
            for layer in layer_data(item, each, len(value))
        ]
    if isinstance(value, Cube):
        return _cube_layers(value, name or value.name, among)
    if isinstance(value, Segmentation):
        name = name or "classes"
        maps = [
            image_data(image, value.grid, f"{name} {part}", value, part, visible=False)
            for part, image in value.maps.items()
        ]
        return [*maps, labels_data(value.labels, value.grid, name, value)]
    if isinstance(value, Components):
        return _component_layers(value, f"{name} " if name else "")
    if isinstance(value, Phasors):
        return _lifetime_layers(value, value.maps, PHASE_LIFETIME, f"{name} " if name else "")
    raise ChemcubeError(
        f"A {type(value).__name__} is not an image. Open it in Python with cc.read."
    )


def image_data(
    image: np.ndarray,
    grid: Grid,
    name: str,
    value: Any = None,
    part: str | None = None,
    **look: Any,
) -> LayerData:
    """Make an Image layer of one map; an extra last axis of 3 or 4 is a colour image."""
    rgb = image.ndim > len(grid.shape)
    image = image.astype(np.uint8) if image.dtype == bool else image
    default = {} if rgb else {"colormap": "viridis", "contrast_limits": limits_of(image)}
    return image, {**_common(grid, name, value, part), "rgb": rgb, **default, **look}, "image"


def limits_of(image: np.ndarray) -> tuple[float, float]:
    """Choose a map's contrast. It starts at a zero that is near, so that the bar can label that."""
    low, high = contrast(image)
    return (0.0 if 0 < low < _NEAR_ZERO * high else low), high


def labels_data(
    labels: np.ndarray, grid: Grid, name: str, value: Any = None, **look: Any
) -> LayerData:
    """Make a Labels layer in the package's class colours. The user may paint on it."""
    from napari.utils.colormaps import CyclicLabelColormap

    colour_of = getattr(value, "colour_of", class_colour)
    colours = ["#00000000", *map(colour_of, range(1, max(int(labels.max()), 255) + 1))]
    default = {
        "colormap": CyclicLabelColormap(colors=np.array([_rgba(c) for c in colours])),
        "opacity": 0.85,
    }
    return (
        np.array(labels, np.int32),
        {**_common(grid, name, value, None), **default, **look},
        "labels",
    )


def additive(colour: str) -> dict[str, Any]:
    """Give the look of a map that glows in one colour and adds to those below."""
    from napari.utils.colormaps import Colormap

    colormap = Colormap(colors=[(0, 0, 0, 1), _rgba(colour)], name=colour)
    return {"colormap": colormap, "blending": "additive"}


def feature_lifetime(viewer: Any, added: list[Any]) -> None:
    """Select the new layer that shows a lifetime as colour, and hide the earlier ones."""
    for layer in viewer.layers:
        if layer.metadata.get(PART) in LIFETIMES:
            layer.visible = layer in added
            if layer.visible:
                viewer.layers.selection.active = layer


def placement(grid: Grid, leading: tuple[str, ...] = ()) -> dict[str, Any]:
    """Give the scale, translate and units that put an array on `grid`."""
    n_axes = len(grid.shape)
    return {
        "scale": (1.0,) * len(leading) + grid.spacing,
        "translate": (0.0,) * len(leading) + grid.origin,
        "units": ("pixel",) * len(leading) + ("um" if grid.calibrated else "pixel",) * n_axes,
        "axis_labels": (*leading, *"zyx"[-n_axes:]),
    }


def _common(grid: Grid, name: str, value: Any, part: str | None) -> dict[str, Any]:
    metadata = {key: item for key, item in ((VALUE, value), (PART, part)) if item is not None}
    return {"name": name, "metadata": metadata, **placement(grid)}


def _rgba(colour: str) -> tuple[float, ...]:
    return tuple(part / 255 for part in bytes.fromhex(colour[1:].ljust(8, "f")))


def _cube_layers(cube: Cube, name: str, among: int) -> list[LayerData]:
    channels = cube.channels
    names = [str(each) for each in channels["name"]] if channel_table.has(channels, "name") else []
    if channel_table.is_photograph(channels):
        return [_photograph(cube, name)]
    if cube.n_channels == 1 or 0 < len(names) <= MOST_SEPARATE_CHANNELS // _crowd(among):
        images = cube.to_image(blocks.load(cube.table))
        parts = channel_table.labels(channels)
        prefixed = len(names) > 1 or (bool(names) and not name.startswith(parts[0]))
        layers = [
            image_data(
                image,
                cube.grid,
                f"{part} ({name})" if prefixed else name,
                cube,
                part,
                visible=n == 0,
            )
            for n, (part, image) in enumerate(zip(parts, images, strict=True))
        ]
        return layers[::-1]
    stack = ChannelStack(cube)
    look = {
        "rgb": False,
        "colormap": "viridis",
        "contrast_limits": limits_of(stack.first_image),
        "projection_mode": "none",
    }
    where = placement(cube.grid, stack.axis_labels)
    return [(stack, {"name": name, "metadata": {VALUE: cube}, **where, **look}, "image")]


def _crowd(among: int) -> int:
    return 1 if among < 3 else 2 * among


def _photograph(cube: Cube, name: str) -> LayerData:
    colours = np.nan_to_num(cube.to_array())
    scaled = np.clip(colours * (255 / white_of(colours)), 0, 255)
    rgba = np.concatenate([scaled, 255 * cube.measured[..., None]], axis=-1)
    return image_data(np.rint(rgba).astype(np.uint8), cube.grid, name, cube)


def _component_layers(result: Components, prefix: str) -> list[LayerData]:
    extras = {
        **({} if result.residual is None else {"residual": result.residual}),
        **result.extra_maps,
    }
    if {MEAN_LIFETIME, INTENSITY} <= extras.keys():
        amplitudes = [
            image_data(
                image,
                result.grid,
                prefix + part,
                result,
                part,
                visible=False,
                **additive(component_colour(n)),
            )
            for n, (part, image) in enumerate(zip(result.names, result.maps, strict=True))
        ]
        return _lifetime_layers(result, extras, MEAN_LIFETIME, prefix) + amplitudes[::-1]
    layers = [
        image_data(image, result.grid, prefix + part, result, part, visible=False)
        for part, image in extras.items()
    ]
    # Signed maps, such as PCA scores, cannot be mixed as light: they are shown one at a time.
    signed = is_signed(result.maps)
    for index in reversed(range(len(result.names))):
        part, image = result.names[index], result.maps[index]
        look = additive(component_colour(index))
        if signed:
            reach = max(map(abs, contrast(image)))
            look = {"colormap": "PiYG", "contrast_limits": (-reach, reach), "visible": index == 0}
        layers.append(image_data(image, result.grid, prefix + part, result, part, **look))
    return layers


def _lifetime_layers(
    result: Components | Phasors, maps: dict[str, np.ndarray], coloured: str, prefix: str
) -> list[LayerData]:
    """Show a lifetime as colour over the intensity as brightness; the other maps are hidden."""
    lifetime, intensity = maps[coloured], maps[INTENSITY]
    looks: dict[str, dict[str, Any]] = {}
    brightest = max(contrast(intensity)[1], 1e-30)
    looks[INTENSITY] = {"colormap": "gray", "contrast_limits": (0, brightest), "gamma": 0.6}
    looks[coloured] = {"colormap": "turbo", "blending": "multiplicative"}
    looks |= {part: {"visible": False} for part in maps if part not in looks}
    lit = np.isfinite(lifetime) & (intensity > 0)
    if lit.any():
        # The range is that of the light: dim pixels are many and noisy, but hardly show.
        low, high = np.quantile(
            lifetime[lit], (0.02, 0.98), weights=intensity[lit], method="inverted_cdf"
        )
        margin = max(0.1 * high - (high - low) / 2, 0)  # lest one lifetime's noise fill the range
        if high > 0:
            looks[coloured]["contrast_limits"] = (float(low - margin), float(high + margin))
    return [
        image_data(maps[part], result.grid, prefix + part, result, part, **look)
        for part, look in looks.items()
    ]
