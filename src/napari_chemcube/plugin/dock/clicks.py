"""Clicks on napari's canvas, told apart from panning."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.from_layers import in_micrometres

_MOST_MOVED = 3  # screen pixels


class Clicks:
    """An event for `Dock.listen`, which gives the world position of each click."""

    def __init__(self, dock: Dock) -> None:
        self._dock = dock

    def connect(self, callback: Callable[[Any], None]) -> None:
        """Start reporting clicks."""
        self._callback = callback
        self._dock.viewer.mouse_drag_callbacks.append(self._pressed)

    def disconnect(self, callback: Callable[[Any], None]) -> None:
        """Stop reporting them."""
        self._dock.viewer.mouse_drag_callbacks.remove(self._pressed)

    def _pressed(self, viewer: Any, event: Any) -> Iterator[None]:
        position, start = in_micrometres(event.position, viewer), np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        if np.abs(np.array(event.pos) - start).max() <= _MOST_MOVED:
            self._dock.attempt(self._callback, position)
