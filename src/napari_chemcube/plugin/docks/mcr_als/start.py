"""The MCR-ALS dock's choice of starting spectra."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QCheckBox, QComboBox

import napari_chemcube as cc
from napari_chemcube.io.text.references import read_spectra
from napari_chemcube.plugin import from_layers, to_layers
from napari_chemcube.plugin.dock.more_images import other_images
from napari_chemcube.plugin.widgets import choosers
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.saving import ask_open_path

if TYPE_CHECKING:
    from napari_chemcube.plugin.dock import Dock

PUREST, CENTROIDS = "purest pixels (SIMPLISMA)", "cluster centroids"
NFINDR, VCA = "purest pixels (N-FINDR)", "purest pixels (VCA)"
POINTS, FILE = "picked pixels", "spectra from a file"
RESULT, PURE = "spectra of a result", "images of pure samples"
_FOUND = {PUREST: "simplisma", NFINDR: "nfindr", VCA: "vca", CENTROIDS: "centroids"}


def result_layers(layers: list[Any]) -> list[tuple[str, Any]]:
    """List each result that has spectra once."""
    found: dict[int, tuple[str, Any]] = {}
    for layer in layers:
        value = layer.metadata.get(to_layers.VALUE)
        if isinstance(value, cc.Components):
            found.setdefault(id(value), (f"{layer.name}, …", layer))
        elif isinstance(value, cc.Segmentation):
            found.setdefault(id(value), (layer.name, layer))
    return sorted(found.values(), key=lambda entry: not entry[0].endswith("…"))


class StartRows:
    """Adds the rows to a dock, and turns them into arguments of `mcr_als`."""

    def __init__(self, dock: "Dock") -> None:
        self.dock = dock
        self.path: Path | None = None
        self._visible = True
        self.kind = dock.add_row(
            "Start from",
            narrow(QComboBox()),
            "The first guess of the spectra. If you give fewer than there are components, the "
            "purest pixels supply the rest.",
        )
        self.kind.addItems([*_FOUND, POINTS, FILE, RESULT, PURE])
        self.points = dock.chooser(choosers.point_layers)
        self.points.setToolTip("A Points layer with one point on each component.")
        new = dock.button("New", self._new_points, "Add a Points layer, ready for picking.")
        dock.add_row("Points", button_row(self.points, new))
        self.file = dock.button(
            "Choose…",
            self._choose_file,
            "A text table with a column or row for each spectrum. If the first is the spectral "
            "axis, the spectra are interpolated to the image's.",
        )
        dock.add_row("File", self.file)
        self.result = dock.add_chooser(
            "Result",
            result_layers,
            "An earlier unmixing, such as endmembers or one of binned data, or clusters.",
        )
        self.pure = dock.add_row(
            "Pure samples",
            dock.ticks(other_images(dock)),
            "Images of one component each. Their mean spectra are used.",
        )
        self.fix = dock.add_row(
            "Fix these spectra", QCheckBox(), "Keep the given spectra, and fit only their maps."
        )
        self.kind.currentIndexChanged.connect(dock.guarded(self._show_rows))
        self._show_rows()

    @property
    def gives_spectra(self) -> bool:
        """Whether the user supplies the spectra."""
        return self.kind.currentText() not in _FOUND

    def set_visible(self, visible: bool) -> None:
        """Show the rows that apply, or hide them all."""
        self._visible = visible
        self._show_rows()

    def set_path(self, path: Path) -> None:
        """Choose the file of reference spectra."""
        self.path = path
        shown = path.name if len(path.name) < 30 else f"…{path.name[-28:]}"
        self.file.setText(shown.replace("&", "&&"))

    def arguments(self) -> Callable[[], dict[str, Any]]:
        """Read the controls. What is returned may read a file, and so belongs in the worker."""
        kind, path = self.kind.currentText(), self.path
        if not self.gives_spectra:
            return lambda: {"start": _FOUND[kind]}
        fix = {"fix_spectra": self.fix.isChecked()}
        if kind == FILE:
            if path is None:
                raise cc.ChemcubeError("Choose the file of reference spectra.")
            return lambda: {**fix, "spectra": read_spectra(path)}
        given = {"pixels": self._pixels()} if kind == POINTS else {"spectra": self._spectra()}
        return lambda: {**fix, **given}

    def _pixels(self) -> Any:
        if self.points.layer is None or not len(self.points.layer.data):
            raise cc.ChemcubeError("Put a point on each component, in a Points layer.")
        return from_layers.points_of(self.points.layer, self.dock.input.layer).round().tolist()

    def _spectra(self) -> Any:
        if self.kind.currentText() == PURE:
            if not self.pure.layers:
                raise cc.ChemcubeError("Open the images of the pure samples, and tick them.")
            return [from_layers.cube_of(layer) for layer in self.pure.layers]
        if self.result.layer is None:
            raise cc.ChemcubeError("There is no earlier result. Run once with another start.")
        if (result := from_layers.value_of(self.result.layer)) is None:
            raise cc.ChemcubeError(
                f"{self.result.layer.name} was edited by hand, so its spectra no longer hold. "
                "Start from picked pixels instead."
            )
        return result

    def _show_rows(self) -> None:
        rows = {POINTS: self.points, FILE: self.file, RESULT: self.result, PURE: self.pure}
        for kind, widget in rows.items():
            self.dock.show_row(widget, self._visible and kind == self.kind.currentText())
        self.dock.show_row(self.fix, self._visible and self.gives_spectra)
        self.dock.show_row(self.kind, self._visible)

    def _choose_file(self) -> None:
        if (path := ask_open_path(self.dock, "Reference spectra")) is not None:
            self.set_path(path)

    def _new_points(self) -> None:
        grid = self.dock.cube.grid
        layer = self.dock.viewer.add_points(
            ndim=len(grid.shape),
            name="pure pixels",
            size=max(min(grid.shape[-2:]) / 30, 1),
            **to_layers.placement(grid),
        )
        layer.mode = "add"
        self.points.layer = layer
