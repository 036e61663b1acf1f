"""Keys on the canvas: the top map's colour bar and unit, and the names of colours and classes."""

import weakref
from typing import Any

import numpy as np
from napari.components.overlays import TextOverlay

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.quantities import map_quantity, quantity_of
from napari_chemcube.plugin.from_layers import shown_channel, value_of
from napari_chemcube.plugin.on_screen import on_screen
from napari_chemcube.plugin.to_layers import PART, SCRATCH, VALUE

UNIT = "chemcube_unit"
"""Metadata key of what a preview layer's values are."""
NAMES = "chemcube_names"
"""Metadata key of the names of a preview layer's classes, by label."""

_MOST_ENTRIES = 12
_LONGEST = 36
_FONT_SIZE = 9
_BAR = (14, 220)  # screen pixels
_GREY = (0.3, 0.3, 0.3, 1.0)
_CHANGES = ("blending", "colormap", "opacity", "contour", "paint", "set_data", "metadata")

_keys: "weakref.WeakKeyDictionary[Any, _Keys]" = weakref.WeakKeyDictionary()

Entry = tuple[str, tuple[float, ...]]


def update_keys(viewer: Any) -> None:
    """Bring the colour bar, its unit and the legend up to date with what is visible."""
    if viewer.layers.events not in _keys:
        _keys[viewer.layers.events] = _Keys(viewer)
    _keys[viewer.layers.events].update()


def unit_of(layer: Any, viewer: Any) -> str:
    """Say what the values of an Image layer are; nothing if that is not known."""
    value = value_of(layer)
    if UNIT in layer.metadata or value is None:
        return str(layer.metadata.get(UNIT) or "")
    if not isinstance(value, Cube):
        return str(map_quantity(value, layer.metadata[PART])) if PART in layer.metadata else ""
    column = shown_channel(layer, viewer)
    return str(quantity_of(value, None if column is None else [column]))


def class_names(layer: Any) -> dict[int, str]:
    """Give the names that a Labels layer's classes have."""
    return dict(layer.metadata.get(NAMES) or getattr(layer.metadata.get(VALUE), "names", {}))


class _Keys:
    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.ref(viewer)
        self._barred: weakref.WeakSet[Any] = weakref.WeakSet()
        self._declined: weakref.WeakSet[Any] = weakref.WeakSet()
        self._watched: weakref.WeakSet[Any] = weakref.WeakSet()
        self._legend: list[Entry] = []
        self._updating = False

    def update(self) -> None:
        viewer = self._viewer()
        if viewer is None or self._updating:
            return
        self._updating = True
        try:
            self._update(viewer)
        finally:
            self._updating = False

    def _update(self, viewer: Any) -> None:
        for layer in (it for it in viewer.layers if it not in self._watched and _is_ours(it)):
            self._watch(layer)
        seen = on_screen(viewer)
        maps = [] if seen.covered else [it for it in seen.images if _is_ours(it) and not it.rgb]
        lights = [it for it in maps if it.blending == "additive"]
        mixed = len(lights) > 1 or (bool(lights) and len(seen.images) > 1)
        top = maps[0] if maps and maps[0] is seen.images[0] and not mixed else None
        self._move_bar(top)
        unit = unit_of(top, viewer) if top is not None and top.colorbar.visible else ""
        _show(viewer, "chemcube_unit", _shortened(unit), position="top_right")
        entries = [(_name(it), tuple(it.colormap.map(np.ones(1))[0])) for it in lights if mixed]
        if seen.labels is not None and _is_ours(seen.labels):
            entries = _class_entries(seen.labels, seen.classes) + entries
        self._show_legend(viewer, entries)

    def _watch(self, layer: Any) -> None:
        self._watched.add(layer)
        for name in _CHANGES:
            if name in layer.events and (name != "set_data" or hasattr(layer, "contour")):
                getattr(layer.events, name).connect(self.update)
        if hasattr(layer, "colorbar"):
            layer.colorbar.events.visible.connect(self.update)

    def _move_bar(self, top: Any) -> None:
        for layer in list(self._barred):
            if not layer.colorbar.visible:  # the user turned it off, and it stays off
                self._declined.add(layer)
            if layer is not top or not layer.colorbar.visible:
                self._barred.discard(layer)
                layer.colorbar.visible = False
        if top is not None and top.colorbar.visible:
            self._declined.discard(top)
        if top is not None and top not in self._declined:
            if top not in self._barred and top.colorbar.size == type(top.colorbar)().size:
                top.colorbar.size, top.colorbar.font_size = _BAR, _FONT_SIZE
            self._barred.add(top)
            top.colorbar.visible = True

    def _show_legend(self, viewer: Any, entries: list[Entry]) -> None:
        if len(entries) > _MOST_ENTRIES:
            rest = len(entries) - _MOST_ENTRIES + 1
            entries = [*entries[: _MOST_ENTRIES - 1], (f"and {rest} more", _GREY)]
        if entries == self._legend:
            return
        self._legend = entries
        # Each name stands on its colour, which reads in either theme. They pile up from below.
        for n in range(_MOST_ENTRIES):
            name, colour = entries[-1 - n] if n < len(entries) else ("", _GREY)
            light = np.dot(np.power(colour[:3], 2.2), (0.2126, 0.7152, 0.0722)) > 0.18
            look = {"color": "black" if light else "white", "box_color": (*colour[:3], 1.0)}
            _show(viewer, f"chemcube_key_{n}", _shortened(name), position="bottom_left", **look)


def _show(viewer: Any, key: str, text: str, position: str, **look: Any) -> None:
    overlays = viewer.canvas.overlays
    if text and key not in overlays:
        setattr(viewer.canvas.overlay_tiling, position, "vertical")
        overlays[key] = TextOverlay(position=position, font_size=_FONT_SIZE)
    if key in overlays:
        for name, value in {**(look if text else {}), "text": text, "visible": bool(text)}.items():
            setattr(overlays[key], name, value)


def _is_ours(layer: Any) -> bool:
    return any(key in layer.metadata for key in (VALUE, SCRATCH, UNIT, NAMES))


def _name(layer: Any) -> str:
    name = str(layer.metadata.get(PART) or layer.name)
    return name if len(name) <= _LONGEST else channel_table.ion_name(name)


def _class_entries(layer: Any, classes: tuple[int, ...]) -> list[Entry]:
    names = class_names(layer)
    if not names and (len(classes) == 1 or not {VALUE, NAMES} & layer.metadata.keys()):
        return []  # a mask or a hint, which a number would not explain
    colours = layer.colormap.map(np.array(classes))
    return [(names.get(n, f"class {n}"), tuple(it)) for n, it in zip(classes, colours, strict=True)]


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 13]}…{text[-12:]}"
