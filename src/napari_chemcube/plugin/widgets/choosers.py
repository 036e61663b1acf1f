"""Lists of the viewer's layers to choose from."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image, Labels, Points, Shapes
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QComboBox,
    QListWidget,
    QListWidgetItem,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
)

from napari_chemcube.core.cube import Cube
from napari_chemcube.plugin.from_layers import value_of
from napari_chemcube.plugin.to_layers import PART, SCRATCH, VALUE
from napari_chemcube.plugin.widgets.fields import narrow

_ARROW = 40  # pixels, with the padding

Finder = Callable[[list[Any]], list[tuple[str, Any]]]
"""Picks (text, layer) entries from the viewer's layers, topmost first."""


def cube_layers(layers: list[Any]) -> list[tuple[str, Any]]:
    """List each image once, however many layers show it; cubes come before results' maps."""
    cubes: dict[int, tuple[str, Any]] = {}
    maps: dict[int, tuple[str, Any]] = {}
    for name, layer in image_layers(layers):
        value = layer.metadata.get(VALUE)
        if PART not in layer.metadata or value is None:
            cubes[id(layer)] = (name, layer)
        elif isinstance(value, Cube):
            cubes.setdefault(id(value), (value.name if value.n_channels > 1 else name, layer))
        elif not layer.rgb and layer.metadata[PART] != "residual":
            maps.setdefault(id(value), (f"maps: {name}, …", layer))
    return [*cubes.values(), *maps.values()]


def measured_images(layers: list[Any]) -> list[tuple[str, Any]]:
    """List the images, without the maps of results."""
    return [it for it in cube_layers(layers) if isinstance(value_of(it[1]), Cube | None)]


def paintable_layers(layers: list[Any]) -> list[tuple[str, Any]]:
    """List the Labels layers that are no results."""
    return [it for it in label_layers(layers) if VALUE not in it[1].metadata]


def _of_type(*kinds: Any) -> Finder:
    return lambda layers: [(layer.name, layer) for layer in layers if isinstance(layer, kinds)]


image_layers = _of_type(Image)
region_layers = _of_type(Labels, Shapes)
label_layers = _of_type(Labels)
point_layers = _of_type(Points)
shape_layers = _of_type(Shapes)


def found(viewer: Any, find: Finder) -> list[tuple[str, Any]]:
    """Give what `find` picks among the layers that are no previews."""
    return find([layer for layer in reversed(viewer.layers) if SCRATCH not in layer.metadata])


class LayerChooser(QComboBox):
    """One layer of the viewer. The choice stays while layers come and go.

    Where a layer is required, `default` may choose among those listed; else the first is taken.
    """

    layer_changed = Signal()

    def __init__(self, viewer: Any, find: Finder, none: str | None = None) -> None:
        super().__init__()
        narrow(self)
        self._viewer, self._find, self._none = viewer, find, none
        self._layers: list[Any] = []
        self.default: Callable[[list[Any]], Any] | None = None
        self.refresh()
        self.currentIndexChanged.connect(self.layer_changed)

    @property
    def listed(self) -> list[Any]:
        """The layers to choose from."""
        return [layer for layer in self._layers if layer is not None]

    @property
    def optional(self) -> bool:
        """Whether the user may choose no layer."""
        return self._none is not None

    @property
    def fallback(self) -> Any:
        """The layer to choose when the user has chosen none."""
        if self.optional or not self._layers:
            return None
        return self.default(self.listed) if self.default else self._layers[0]

    @property
    def layer(self) -> Any:
        """The chosen layer, or None."""
        return self._layers[self.currentIndex()] if self.currentIndex() >= 0 else None

    @layer.setter
    def layer(self, layer: Any) -> None:
        self.refresh()
        self.setCurrentIndex(self._position(layer))

    def refresh(self) -> None:
        """List the viewer's layers anew."""
        before = self.layer
        entries = [(self._none, None)] * (self._none is not None) + found(self._viewer, self._find)
        self.blockSignals(True)
        self.clear()
        self._layers = [layer for _, layer in entries]
        self.addItems([text for text, _ in entries])
        position = self._position(before)
        self.setCurrentIndex(self._position(self.fallback) if position < 0 else position)
        self.blockSignals(False)
        if self.layer is not before:
            self.layer_changed.emit()

    def paintEvent(self, event: Any) -> None:  # noqa: N802
        # An image and what was made of it differ at the end of their names.
        option, painter = QStyleOptionComboBox(), QStylePainter(self)
        self.initStyleOption(option)
        option.currentText = self.fontMetrics().elidedText(
            option.currentText, Qt.TextElideMode.ElideMiddle, self.width() - _ARROW
        )
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)

    def _position(self, layer: Any) -> int:
        """Find a layer, or else the entry that stands for the same cube."""
        value = None if layer is None else layer.metadata.get(VALUE)
        same = [n for n, listed in enumerate(self._layers) if listed is layer]
        if not same and value is not None:
            same = [
                n
                for n, it in enumerate(self._layers)
                if it is not None and it.metadata.get(VALUE) is value
            ]
        return same[0] if same else -1


class LayerTicks(QListWidget):
    """Any number of the viewer's layers, in the order in which they were ticked."""

    layer_changed = Signal()

    def __init__(self, viewer: Any, find: Finder) -> None:
        super().__init__()
        self._viewer, self._find = viewer, find
        self._listed: list[Any] = []
        self._ticked: list[Any] = []
        self.setStyleSheet(
            "QListView::item { height: 20px; }"
            "QListView::indicator:unchecked { border: 1px solid #8a8f98; }"
        )
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.refresh()
        self.itemChanged.connect(self._toggled)

    @property
    def layers(self) -> list[Any]:
        """The ticked layers."""
        return list(self._ticked)

    @layers.setter
    def layers(self, layers: list[Any]) -> None:
        self._ticked = list(layers)
        self.refresh()
        self.layer_changed.emit()

    def refresh(self) -> None:
        """List the viewer's layers anew."""
        entries = found(self._viewer, self._find)
        self._listed = [layer for _, layer in entries]
        before, self._ticked = self._ticked, [it for it in self._ticked if it in self._listed]
        self.blockSignals(True)
        self.clear()
        for text, layer in entries:
            item = QListWidgetItem(text, self)
            item.setCheckState(
                Qt.CheckState.Checked if layer in self._ticked else Qt.CheckState.Unchecked
            )
        self.blockSignals(False)
        self.setFixedHeight(max(self.sizeHintForRow(0), 20) * min(max(len(entries), 1), 4) + 8)
        if len(before) != len(self._ticked):
            self.layer_changed.emit()

    def _toggled(self, item: QListWidgetItem) -> None:
        layer = self._listed[self.row(item)]
        others = [it for it in self._ticked if it is not layer]
        self._ticked = others + [layer] * (item.checkState() == Qt.CheckState.Checked)
        self.layer_changed.emit()
