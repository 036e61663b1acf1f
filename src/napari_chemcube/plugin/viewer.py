"""Adding layers to a viewer, and keeping it informative: scale bar, channel name, contrast."""

import weakref
from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.notifications import show_error
from qtpy.QtCore import QCoreApplication, QTimer

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import Cancelled
from napari_chemcube.plugin.axis_readout import show_on_sliders, speak_in_status
from napari_chemcube.plugin.from_layers import cube_of, shown_channel, unwrapped
from napari_chemcube.plugin.keys import update_keys
from napari_chemcube.plugin.pairing import origins_of
from napari_chemcube.plugin.stack import ChannelStack
from napari_chemcube.plugin.tasks import group_menu
from napari_chemcube.plugin.to_layers import PART, SCRATCH, VALUE, LayerData, limits_of
from napari_chemcube.plugin.widgets.runner import Runner

_MOST_LINES = 6
_COLOUR_BAR = 70  # screen pixels

_followers: "weakref.WeakKeyDictionary[Any, _Follower]" = weakref.WeakKeyDictionary()


def follow(viewer: Any, coming: list[LayerData] | None = None) -> None:
    """Look after the layers of this package in `viewer`, including those about to be added."""
    viewer = unwrapped(viewer)
    if viewer.layers.events not in _followers:
        _followers[viewer.layers.events] = _Follower(viewer)
        if (menu := getattr(getattr(viewer, "window", None), "plugins_menu", None)) is not None:
            weak = weakref.ref(menu)
            menu.aboutToShow.connect(lambda: group_menu(weak()))
    for data, _, _ in coming or []:
        if isinstance(data, ChannelStack):
            data.deferred = data.costly and QCoreApplication.instance() is not None


def add_layers(viewer: Any, layers: list[LayerData], like: Any = None) -> list[Any]:
    """Add layers. Those on the grid of the layer `like` also take on how it was moved or scaled."""
    follow(viewer, layers)
    added = [Layer.create(data, inherited(look, data, like), kind) for data, look, kind in layers]
    with in_one_go(viewer, len(added) > 2):
        for layer in added:
            viewer.add_layer(layer)
    return added


def in_one_go(viewer: Any, worth_it: bool) -> AbstractContextManager[None]:
    """Have napari rebuild its scene once for many layers. That ends with a garbage collection."""
    return viewer.layers.batched_update() if worth_it else nullcontext()


def inherited(look: dict[str, Any], data: Any, like: Any) -> dict[str, Any]:
    """Give a new layer's keyword arguments the transform of `like`, if they share a grid."""
    if like is None or "scale" not in look:
        return look
    grid = cube_of(like).grid
    n_axes = len(grid.shape)
    shape = data.shape[:-1] if look.get("rgb") else data.shape
    same_place = np.allclose(look["scale"][-n_axes:], grid.spacing) and np.allclose(
        look["translate"][-n_axes:], grid.origin
    )
    if tuple(shape[-n_axes:]) != grid.shape or not same_place:
        return look
    look = dict(look)
    for key in ("scale", "translate", "units"):
        look[key] = (*look[key][:-n_axes], *getattr(like, key)[-n_axes:])
    look["rotate"], look["affine"] = np.eye(len(shape)), np.eye(len(shape) + 1)
    look["rotate"][-n_axes:, -n_axes:] = like.rotate[-n_axes:, -n_axes:]
    look["affine"][-n_axes - 1 :, -n_axes - 1 :] = like.affine.affine_matrix[
        -n_axes - 1 :, -n_axes - 1 :
    ]
    return look


def update_layer(viewer: Any, layer: Any, array: np.ndarray, name: str) -> None:
    """Bring a layer to the top with other values of the same shape, as cheaply as napari allows.

    Assigning to `data` or `visible` rebuilds the scene, even if nothing changes.
    """
    if layer.data.dtype == array.dtype:
        layer.data[...] = array
    else:
        layer.data = np.array(array)
    layer.name = name
    if not layer.visible:
        layer.visible = True
    if viewer.layers[-1] is not layer:
        viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))
    layer.refresh(thumbnail=isinstance(layer, Labels), extent=False)
    if isinstance(layer, Image) and not layer.rgb:
        set_contrast(layer, array)


def fit_to(viewer: Any, layers: list[Any]) -> None:
    """Fill the canvas with some layers. napari's own way fails if others have more axes."""
    corners = _corners(layers)
    if viewer.dims.ndisplay == 2 and len(corners) and np.ptp(corners, axis=0).all():
        camera, size = viewer.scene.camera, np.array(viewer.canvas.size, float)
        barred = any(isinstance(it, Image) and it.colorbar.visible for it in layers)
        bar = np.array([0, min(_COLOUR_BAR, size[1] / 8) * barred])
        camera.zoom = 0.9 * float(np.min((size - bar) / np.ptp(corners, axis=0)))
        camera.center = tuple((corners.min(axis=0) + corners.max(axis=0) + bar / camera.zoom) / 2)


def _corners(layers: list[Any]) -> np.ndarray:
    halves = np.array([[-0.5], [0.5]])  # an extent runs between the centres of pixels
    corners = np.vstack([(it.extent.world + halves * it.extent.step)[:, -2:] for it in layers])
    return corners[np.isfinite(corners).all(axis=1)]


def show_channel(viewer: Any, layer: Any, column: int) -> None:
    """Show one channel of a cube: move the sliders, or turn on that channel's layer alone."""
    stack = layer.data
    if PART in layer.metadata and (cube := layer.metadata.get(VALUE)) is not None:
        (part,) = channel_table.labels(cube_of(layer).channels, [column])
        own = [it for it in viewer.layers if it.metadata.get(VALUE) is cube]
        if any(it.metadata.get(PART) == part for it in own):
            for it in own:
                wanted = it.metadata.get(PART) == part
                if it.visible != wanted and (wanted or it.blending != "additive"):
                    it.visible = wanted
        return
    if layer.ndim == len(cube_of(layer).shape):
        return
    position = stack.position_of(column) if isinstance(stack, ChannelStack) else (column,)
    world = layer.data_to_world((*position, *[0] * (layer.ndim - len(position))))
    axes = [viewer.dims.ndim - layer.ndim + axis for axis in range(len(position))]
    viewer.dims.set_point(axes, list(world[: len(position)]))


class _Follower:
    """Says which channel is on screen, and sets the contrast as the slider moves."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.ref(viewer)
        self._shown: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
        self._readers: dict[Any, tuple[Runner, int]] = {}
        self._captioned = self._paused = False
        viewer.layers.events.begin_batch.connect(self._batch)
        viewer.layers.events.end_batch.connect(self._batch)
        viewer.layers.events.inserted.connect(self._inserted, position="last")
        viewer.layers.events.removed.connect(self._removed)
        viewer.layers.events.reordered.connect(self._update)
        viewer.dims.events.point.connect(self._update, position="last")
        self._canvas = np.array(viewer.canvas.size)
        viewer.canvas.events.size.connect(self._resized)

    def _batch(self, event: Any) -> None:
        self._paused = event.type == "begin_batch"
        self._update()

    def _resized(self) -> None:
        """What was in view as a whole stays so when a dock or the spectra take some room."""
        if (viewer := self._viewer()) is None:
            return
        before, self._canvas = self._canvas, np.array(viewer.canvas.size)
        images = [it for it in viewer.layers if isinstance(it, Image | Labels)]
        visible = [it for it in images if it.visible] or images  # the hidden ones are added first
        if any(VALUE in it.metadata or SCRATCH in it.metadata for it in visible):
            filled = np.ptp(_corners(visible), axis=0) * viewer.scene.camera.zoom
            if 0.7 < (filled / np.maximum(before, 1)).max() <= 1:
                fit_to(viewer, visible)

    def _inserted(self, event: Any) -> None:
        viewer, layer = self._viewer(), event.value
        layer.events.visible.connect(self._update)
        layer.events.name.connect(self._update)
        if viewer is not None and VALUE in layer.metadata:
            viewer.canvas.overlays.scale_bar.visible = True
            if isinstance(layer.data, ChannelStack):
                speak_in_status(layer)
                self._open_on_start(viewer, layer)
        self._update()

    def _open_on_start(self, viewer: Any, layer: Any) -> None:
        stack = layer.data
        start = int(stack.columns[stack.start])
        if stack.has_own_contrast:
            self._shown[layer] = start

        def show() -> None:
            if layer in viewer.layers:
                show_channel(viewer, layer, start)
            stack.has_own_contrast = False

        # napari centres the sliders once its first layer is in, so that must be undone afterwards.
        if len(viewer.layers) == 1 and QCoreApplication.instance() is not None:
            QTimer.singleShot(0, show)
        else:
            show()

    def _update(self) -> None:
        viewer = self._viewer()
        if viewer is None or self._paused:
            return
        lines: dict[frozenset[str], tuple[str, str]] = {}
        for layer in viewer.layers:
            if not (layer.visible and isinstance(layer, Image)) or layer.ndim > viewer.dims.ndim:
                continue
            if isinstance(layer.data, ChannelStack):
                shown = self._follow_slider(viewer, layer)
            else:
                ours = VALUE in layer.metadata or SCRATCH in layer.metadata
                shown = layer.name if ours and layer.blending != "additive" else ""
            # A layer covers those of its own image, and lies beside those of other images.
            origins = origins_of(layer)
            earlier = [lines.pop(it) for it in list(lines) if not origins or it & origins.keys()]
            value = layer.metadata.get(VALUE)
            name = earlier[0][0] if earlier else getattr(value, "name", layer.name)
            lines[frozenset(origins)] = (name, shown)
        caption = _caption([line for line in lines.values() if line[1]])
        if caption or self._captioned:
            text = viewer.canvas.overlays.text
            text.text, text.visible = caption, bool(caption)
            self._captioned = bool(caption)
        update_keys(viewer)
        stacks = [
            it
            for it in viewer.layers
            if isinstance(it.data, ChannelStack) and it.ndim <= viewer.dims.ndim
        ]
        # The Study dock's tiles follow the lowest, hidden one.
        shown_stacks = [it for it in stacks if it.visible][-1:] or stacks[:1]
        show_on_sliders(viewer, next(iter(shown_stacks), None), show_channel)

    def _follow_slider(self, viewer: Any, layer: Any) -> str:
        column = shown_channel(layer, viewer)
        if column is None:
            return "not measured"
        stack = layer.data
        name = channel_table.labels(stack.channels, [column])[0]
        if stack.deferred and not stack.has_read(column):
            self._read_aside(layer, column)
            return f"reading {name}…"
        if self._shown.get(layer) != column and not stack.has_own_contrast:
            self._shown[layer] = column
            set_contrast(layer, stack.plane(column))
        return name

    def _read_aside(self, layer: Any, column: int) -> None:
        """Read an image in a worker, and show it when it is there."""
        if layer not in self._readers:
            self._readers[layer] = (Runner(QCoreApplication.instance()), -1)
            self._readers[layer][0].failed.connect(_show_failure)
        runner, wanted = self._readers[layer]
        if wanted != column or not runner.busy:
            self._readers[layer] = (runner, column)
            stack = layer.data

            def show(image: np.ndarray) -> None:
                layer.refresh()
                self._update()

            runner.start(lambda: stack.plane(column), show)

    def _removed(self, event: Any) -> None:
        if event.value in self._readers:
            self._readers.pop(event.value)[0].deleteLater()
        self._update()


def _caption(lines: list[tuple[str, str]]) -> str:
    """Say what each image shows, or once what all of them show."""
    parts = [(name, shown.removesuffix(f" ({name})")) for name, shown in lines]
    if len({shown for _, shown in parts}) < 2:
        return lines[0][1] if len(lines) == 1 else "".join(shown for _, shown in parts[:1])
    if len(parts) > _MOST_LINES:
        return "The images show different channels. The Study dock shows one in all."
    return "\n".join(f"{name}: {shown}" for name, shown in reversed(parts))


def _show_failure(error: Exception) -> None:
    if not isinstance(error, Cancelled):
        show_error(str(error))


def set_contrast(layer: Any, image: np.ndarray) -> None:
    """Fit a layer's contrast, and the range of its slider, to an image."""
    low, high = limits_of(image)
    finite = image[np.isfinite(image)]
    ends = (float(finite.min(initial=low)), float(finite.max(initial=high)))
    with layer.events.contrast_limits.blocker():  # or the colour bar is laid out twice
        layer.contrast_limits_range = ends
    layer.contrast_limits = (low, high)


def hide_backdrop(viewer: Any, sources: Collection[Any]) -> None:
    """Hide the layers that would tint new maps: their sources, other cubes and earlier maps."""
    for layer in viewer.layers:
        if layer in sources or isinstance(layer.metadata.get(VALUE), Cube | Components):
            layer.visible = False
