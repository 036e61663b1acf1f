"""Putting a dock's results into the viewer: in place of the last run's, and without a long wait."""

import itertools
import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QTimer

from napari_chemcube.core.cube import Cube
from napari_chemcube.core.history import history_of, sources_of
from napari_chemcube.plugin import pairing
from napari_chemcube.plugin.figures import FIGURES
from napari_chemcube.plugin.from_layers import value_of
from napari_chemcube.plugin.measurements import MEASURED_IN
from napari_chemcube.plugin.to_layers import SCRATCH, VALUE, LayerData
from napari_chemcube.plugin.viewer import follow, in_one_go, inherited
from napari_chemcube.plugin.widgets.choosers import LayerChooser

_FITTING = 24  # letters, in napari's list of layers
_LONGEST_TAG = 12


@dataclass(frozen=True)
class _Made:
    """A layer of a run, with the name and the value that it was given."""

    layer: Any
    name: str
    value: Any
    like: Any
    kind: tuple[str, type]
    run: object

    @property
    def edited(self) -> bool:
        """Whether the layer was renamed, or its classes or components were named or changed."""
        return self.layer.name != self.name or self.layer.metadata.get(VALUE) is not self.value


class Publisher:
    """Adds layers for one dock.

    A rerun replaces what the same button made of the same image, but never what the user has kept,
    renamed, edited, painted on, measured or made something of.
    """

    def __init__(self, dock: Any) -> None:
        self._dock, self._viewer = dock, dock.viewer
        self._made: list[_Made] = []
        self._run: tuple[str, object] | None = None
        self._waiting: deque[tuple[Any, Any]] = deque()
        self._timer = QTimer(dock)
        self._timer.setObjectName("delay")
        self._timer.timeout.connect(dock.guarded(self._add_next))

    @property
    def replaceable(self) -> bool:
        """Whether there are layers that a rerun would replace."""
        return bool(self._made)

    @property
    def waiting(self) -> bool:
        """Whether some layers are still to be added."""
        return bool(self._waiting)

    @contextmanager
    def run(self, kind: str) -> Iterator[None]:
        """Count what is added inside as one run."""
        before, self._run = self._run, (kind, object())
        try:
            yield
        finally:
            self._run = before

    def keep(self) -> None:
        """Let no rerun replace the layers so far."""
        self._made.clear()

    def add(self, layers: list[LayerData], like: Any, at_once: bool = True) -> list[Any]:
        """Add layers on `like`. Hidden ones follow one by one, while the window goes on working."""
        follow(self._viewer, layers)
        added = [
            Layer.create(data, inherited(look, data, like), kind) for data, look, kind in layers
        ]
        outdated = []
        if self._run is not None and added:
            kind = (self._run[0], type(added[-1].metadata.get(VALUE)))
            outdated = self._outdated(like, kind)
        with in_one_go(self._viewer, bool(outdated) or sum(it.visible for it in added) > 2):
            for layer in (it for it in outdated if it in self._viewer.layers):
                self._viewer.layers.remove(layer)
            above = None
            for layer in reversed(added):
                if like is not None and SCRATCH not in layer.metadata:
                    layer.name = short_name(layer.name, like, self._viewer.layers)
                if layer.visible or (at_once and above is None):
                    self._insert(layer, above)
                    above = layer
        for n, layer in reversed(list(enumerate(added))):
            if layer not in self._viewer.layers:
                self._waiting.append((layer, added[n + 1] if added[n + 1 :] else None))
                self._timer.start(1)
        if added and added[-1] in self._viewer.layers:
            self._viewer.layers.selection.active = added[-1]
        if self._run is not None:
            self._made += [
                _Made(it, it.name, it.metadata.get(VALUE), like, kind, self._run[1]) for it in added
            ]
        return added

    def finish(self) -> None:
        """Add all that still waits."""
        while self._waiting:
            self._add_next()

    def forget(self, layer: Any) -> None:
        """Let go of a layer that was removed, and of its hidden fellows that still wait."""
        self._made = [it for it in self._made if layer is not it.layer and layer is not it.like]
        gone = [layer]
        for entry in list(self._waiting):
            if any(entry[1] is it for it in gone):
                gone.append(entry[0])
                self._waiting.remove(entry)

    def _add_next(self) -> None:
        if self._waiting:
            layer, above = self._waiting.popleft()
            selected = list(self._viewer.layers.selection)
            wanted = layer.name
            self._insert(layer, above)
            self._viewer.layers.selection = selected
            if layer.name != wanted:  # napari numbered it
                self._made = [
                    replace(it, name=layer.name) if it.layer is layer else it for it in self._made
                ]
        if not self._waiting:
            self._timer.stop()

    def _insert(self, layer: Any, above: Any) -> None:
        layers = self._viewer.layers
        layers.insert(layers.index(above) if above in layers else len(layers), layer)

    def _outdated(self, like: Any, kind: tuple[str, type]) -> list[Any]:
        """Forget the earlier run of a kind, and give its layers unless one of them matters."""
        assert self._run is not None
        earlier = [it for it in self._made if it.like is like and it.kind == kind]
        earlier = [it for it in earlier if it.run is not self._run[1]]
        self._made = [it for it in self._made if not any(it is old for old in earlier)]
        layers = [it.layer for it in earlier]
        kept = any(it.edited or self._matters(it.layer, layers) for it in earlier)
        return [] if kept else layers

    def _matters(self, layer: Any, fellows: list[Any]) -> bool:
        if MEASURED_IN in layer.metadata or FIGURES in layer.metadata:
            return True
        if isinstance(layer, Labels) and value_of(layer) is None:
            return True
        # A mask that vanished would silently become "all pixels".
        masks = (it for it in self._dock.window().findChildren(LayerChooser) if it.optional)
        if any(layer is it.layer for it in (self._dock.input, *masks)):
            return True
        own = history_of(_cube(layer))
        others = (it.metadata.get(VALUE) for it in self._viewer.layers if it not in fellows)
        return bool(own) and any(
            len(source) >= len(own) and source[len(own) - 1] is own[-1]
            for value in others
            if value is not layer.metadata.get(VALUE)
            for source in sources_of(history_of(value))
        )


def short_name(name: str, like: Any, layers: Any) -> str:
    """Cut the image's name, within a long layer name, down to what tells it from other images."""
    cubes = [it for it in layers if isinstance(it, Image) and _cube(it) is not None]
    own = next((_cube(it).name for it in cubes if it is like or pairing.belongs(it, like)), "")
    if len(name) <= _FITTING or not own or own not in name:
        return name
    firsts: list[Any] = []
    for layer in cubes:
        if not any(_cube(it) is _cube(layer) or pairing.belongs(layer, it) for it in firsts):
            firsts.append(layer)
    tag = _tag(own, [_cube(it).name for it in firsts]) if len(firsts) > 1 else ""
    # Each step adds a word to a cube's name, of which the latest says most.
    earlier = getattr(_cube(like), "name", own)
    stem = earlier if earlier in name and not name.endswith((earlier, f"{earlier})")) else own
    shorter = re.sub(r"\( ", "(", name.replace(stem, tag)).replace("()", "")
    shorter = re.sub(r"(^|\()\s*\+ [^)]*", r"\1fused", shorter)  # or it would begin with a plus
    return " ".join(shorter.split()) or name


def _cube(layer: Any) -> Any:
    value = layer.metadata.get(VALUE)
    return value if isinstance(value, Cube) else None


def _shared_letters(words: list[list[str]]) -> int:
    alike = itertools.takewhile(lambda it: len(set(it)) == 1, zip(*words, strict=False))
    return sum(len(it[0]) for it in alike)


def _tag(name: str, names: list[str]) -> str:
    words = [re.split(r"(?<=[ _-])", it) for it in names]
    start, end = (_shared_letters([it[::way] for it in words]) for way in (1, -1))
    tag = name[start : len(name) - end].strip(" _-") or name
    others = [it[start : len(it) - end] for it in names if it != name]
    if len(tag) > _LONGEST_TAG and not any(it.startswith(tag[:_LONGEST_TAG]) for it in others):
        return f"{tag[:_LONGEST_TAG].strip()}…"
    return tag
