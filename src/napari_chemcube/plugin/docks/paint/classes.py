"""The list of classes in the Paint classes dock: their names, and which one the brush has."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtWidgets import QAbstractItemView

from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.palette import class_colour
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.widgets import choosers
from napari_chemcube.plugin.widgets.entry_table import EntryTable
from napari_chemcube.plugin.widgets.frame import button_row

NAMES = "chemcube_class_names"
"""Metadata key of a scribble layer's classes, as names by label, so that they are saved with it."""

_MOST_LISTED = 100


class ClassList:
    """Adds its rows to the dock. `renamed` is called when the user has typed a name."""

    def __init__(self, dock: Dock, renamed: Callable[[], None]) -> None:
        self._dock, self._renamed = dock, renamed
        self._listed: list[int] = []
        self.chooser = dock.add_chooser(
            "Scribbles",
            choosers.paintable_layers,
            "The Labels layer that holds your strokes.",
            "a new layer",
        )
        dock.follow_input(self.chooser)
        self.table = EntryTable("Click a class to paint it. Double-click its name to change that.")
        triggers = QAbstractItemView.EditTrigger
        self.table.setEditTriggers(triggers.DoubleClicked | triggers.EditKeyPressed)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.setFixedHeight(130)
        self.table.edited.connect(dock.guarded(self._read_names))
        self.table.cellClicked.connect(lambda row, _: dock.attempt(self.choose, self._listed[row]))
        self.add_button = dock.button("Add class", self._add, "Add a class, and start to paint it.")
        self.remove_button = dock.button(
            "Remove class", self._remove, "Erase the brush's class. Undo on the layer restores it."
        )
        dock.add_row(None, self.table)
        dock.add_row(None, button_row(self.add_button, self.remove_button))
        self.refresh()

    @property
    def layer(self) -> Any:
        """The scribble layer, or None."""
        return self.chooser.layer

    @property
    def names(self) -> dict[int, str]:
        """The names that were typed."""
        return {label: name for label, name in self._entries().items() if name}

    def painted(self) -> list[int]:
        """List the numbers that have a stroke."""
        if self.layer is None:
            return []
        data = np.asarray(self.layer.data)
        return np.unique(data[data > 0]).tolist()

    def refresh(self, anew: bool = False) -> None:
        """List the added classes and any other painted number, and mark the brush's."""
        entries = self._entries()
        listed = sorted({*entries, *self.painted()})[:_MOST_LISTED]
        if anew or listed != self._listed or not listed:  # filling would end the typing of a name
            self._listed = listed
            rows = [(str(label), entries.get(label, "")) for label in listed]
            self.table.fill(("class", "name"), rows, [class_colour(label) for label in listed])
        self.mark_brush()

    def mark_brush(self, event: Any = None) -> None:
        """Select the row of the class that the brush has."""
        brush = None if self.layer is None else self.layer.selected_label
        self.remove_button.setEnabled(brush in self._listed)
        if brush in self._listed:
            self.table.setCurrentCell(self._listed.index(brush), 1)
        else:
            self.table.clearSelection()

    def choose(self, label: int) -> None:
        """Give the brush a class."""
        self._dock.viewer.layers.selection.active = self.layer
        self.layer.visible = True
        self.layer.selected_label, self.layer.mode = label, "paint"
        self.mark_brush()

    def _entries(self) -> dict[int, str]:
        return {} if self.layer is None else dict(self.layer.metadata.get(NAMES, {}))

    def _read_names(self) -> None:
        typed = dict(zip(self._listed, self.table.entries(1), strict=True))
        self.layer.metadata[NAMES] = {**self._entries(), **typed}
        self._renamed()

    def _add(self) -> None:
        if self.layer is None:
            self.chooser.layer = layer = self._dock.new_labels("scribbles")
            layer.opacity, layer.n_edit_dimensions = 1.0, 2
        label = max([*self._entries(), *self.painted()], default=0) + 1
        self.layer.metadata[NAMES] = {**self._entries(), label: ""}
        self.refresh()
        self.choose(label)

    def _remove(self) -> None:
        label = self.layer.selected_label
        if not self.layer.editable:
            raise ChemcubeError(f"{self.layer.name} cannot be edited in this view.")
        self.layer.data_setitem(np.nonzero(np.asarray(self.layer.data) == label), 0)
        self.layer.metadata[NAMES] = {k: v for k, v in self._entries().items() if k != label}
        self.refresh()
        if self._listed:
            self.choose(self._listed[-1])
