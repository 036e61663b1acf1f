"""The Registration dock: lay one image on another."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Image
from qtpy.QtWidgets import QCheckBox, QWidget

from napari_chemcube import fusion
from napari_chemcube.core.cube import Cube, in_memory
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.images import unit_range
from napari_chemcube.fusion.grids import REGISTERED
from napari_chemcube.fusion.transform import Transform, target_grid
from napari_chemcube.io.reading import read
from napari_chemcube.plugin import from_layers, pairing, to_layers
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.to_layers import VALUE, LayerData
from napari_chemcube.plugin.widgets import choosers
from napari_chemcube.plugin.widgets.choosers import LayerChooser
from napari_chemcube.plugin.widgets.form import Fold, SecondForm, form_layout, row_label
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.plot import Plot
from napari_chemcube.plugin.widgets.saving import ask_open_path
from napari_chemcube.plugin.widgets.table_view import TableView

_COLOURS = {"moving": "#f028f0", "fixed": "#19d219"}
_MOST_SHOWN = 1000
_SQUARES = 8
_SCORES = {
    "dice": "Dice of the outlines",
    "landmark_error": "Landmark error ({unit})",
    "left_out_error": "Error of a landmark left out ({unit})",
    "edge_agreement": "Agreement of edges (0 to 1)",
    "edge_evidence": "Edges above chance (6 is enough)",
    "rival": "Next best pose, relative to this",
    "bend_evidence": "Gain from bending (standard errors)",
    "stiffness": "Stiffness of the bend",
}


@dataclass(frozen=True)
class Registered:
    """What a run gives: the transform, the moved cube's layers, and both summaries to compare."""

    transform: Transform
    layers: list[LayerData]
    moving: np.ndarray
    fixed: np.ndarray


class _Side:
    """The controls of one image: its summary, mask and landmarks."""

    def __init__(self, dock: "RegistrationDock", image: LayerChooser, role: str) -> None:
        self.dock, self.image, self.role = dock, image, role
        self.form = dock.add_row(None, SecondForm(fusion.summarise, skip=["seed"]))
        self.mask = dock.add_chooser(
            "Mask",
            choosers.region_layers,
            f"A Labels or Shapes layer that outlines the sample in the {role} image.",
            none="by threshold",
        )
        dock.follow_input(self.mask, role == "moving")
        self.points = dock.chooser(choosers.point_layers, "none")
        self.points.setToolTip(f"Landmarks on the {role} image, in the same order on both.")
        self.form.changed.connect(dock.guarded(self.refresh))

    @property
    def cube(self) -> Cube:
        if self.image.layer is None:
            raise ChemcubeError(f"There is no {self.role} image. Open two images to register.")
        return from_layers.cube_of(self.image.layer)

    def refresh(self) -> None:
        self.dock.show_row(self.mask, self.form.fields["method"].get() == "mask")
        self.form.follow(None if self.image.layer is None else self.cube)

    def summary(self) -> Callable[[], Cube]:
        cube, options = self.cube, self.form.values()
        if options["method"] == "mask":
            options["mask"] = self.regions(self.mask)
        return lambda: fusion.summarise(cube, **options)

    def regions(self, chooser: LayerChooser) -> Any:
        self.cube  # noqa: B018 - says so if there is no image
        return self.dock.regions(chooser, self.image.layer)

    def landmarks(self) -> np.ndarray | None:
        layer = self.points.layer
        if layer is None or len(layer.data) == 0:
            return None
        return from_layers.points_of(layer, self.image.layer)

    def add_landmark_layer(self) -> None:
        grid = self.cube.grid
        look: dict[str, Any] = {"name": f"{self.role} landmarks", "face_color": _COLOURS[self.role]}
        look.update(to_layers.placement(grid), size=max(grid.shape) / 50)
        self.points.layer = layer = self.dock.viewer.add_points(ndim=len(grid.shape), **look)
        layer.mode = "add"


class _Regions(QWidget):
    """The tab that gives Dice for regions drawn on the two images."""

    def __init__(self, dock: "RegistrationDock") -> None:
        super().__init__()
        self.dock, rows = dock, form_layout(self)
        self.moving, self.fixed = (dock.chooser(choosers.region_layers, "none") for _ in range(2))
        for chooser, role in ((self.moving, "moving"), (self.fixed, "fixed")):
            chooser.setToolTip(f"Labels, shapes or clusters that lie on the {role} image.")
            rows.addRow(row_label(f"On the {role}"), chooser)
            dock.follow_input(chooser, False)
        self.form = SecondForm(fusion.dice)
        rows.addRow(self.form)
        self.moved = QCheckBox("Already moved")
        self.moved.setToolTip("Tick this if the first layer lies on the registered image.")
        button = dock.button("Dice", self.compare, "Measure how well the regions coincide.")
        rows.addRow(button_row(self.moved, button))
        self.table = TableView("dice")
        self.table.view.setMinimumHeight(70)
        rows.addRow(self.table)
        self.moving.layer_changed.connect(dock.guarded(self._guess_moved))

    def compare(self) -> None:
        """Fill the table."""
        dock, options = self.dock, self.form.values()
        if self.moving.layer is None or self.fixed.layer is None:
            raise ChemcubeError("Choose a Labels or Shapes layer on each image.")
        transform = None if self.moved.isChecked() else dock.transform
        moving = (dock.fixed if transform is None else dock.moving).regions(self.moving)
        fixed = dock.fixed.regions(self.fixed)
        how = "as they lie" if transform is None else "after the transform"

        def show(table: pd.DataFrame) -> None:
            self.table.set_frame(table)
            paired = table["dice"][(table["moving"] > 0) & (table["fixed"] > 0)]
            if paired.empty:
                dock.say("No regions were paired. Set Pair regions to best or all.", "warning")
            elif len(paired) == 1:
                dock.say(f"Dice {paired.max():.3f}, {how}.")
            else:
                dock.say(
                    f"{len(paired)} pairs, {how}: Dice {paired.min():.3f} to {paired.max():.3f}."
                )

        dock.start(lambda: fusion.dice(moving, fixed, transform=transform, **options), show)

    def _guess_moved(self) -> None:
        layer, moving, fixed = self.moving.layer, self.dock.input.layer, self.dock.fixed.image.layer
        if layer is None or fixed is None:
            return
        on_fixed = pairing.belongs(layer, fixed) and not pairing.belongs(moving, fixed)
        # Painted labels that were carried across have no history, only their name.
        self.moved.setChecked(bool(on_fixed) or REGISTERED in layer.name)


class RegistrationDock(Dock):
    """Finds how the moving image lies on the fixed one, and carries cubes and labels across."""

    run_text = "Register"
    hint = "No first guess is needed. Choose summaries that show the same structures."

    def build(self) -> None:
        self.transform: Transform | None = None
        self._fixed_layer: Any = None
        self.rows.labelForField(self.input).setText("Moving image")
        self.input.setToolTip("The image to move.")
        self.moving = _Side(self, self.input, "moving")
        chooser = self.add_chooser("Fixed image", choosers.cube_layers, "The image that stays.")
        self.fixed = _Side(self, chooser, "fixed")
        chooser.layer_changed.connect(self.guarded(self.fixed.refresh))
        self.form = self.add_form(fusion.register)
        self._build_folds()
        tooltip = "Add both summaries as layers, to draw regions or place landmarks on."
        self.actions_row.layout().addWidget(self.button("Summaries", self.add_summaries, tooltip))
        self.overlay = self.add_tab("Overlay", Plot(name="overlay"))
        self.overlay.setToolTip("Moving in magenta, fixed in green: what coincides is white.")
        self.checkerboard = self.add_tab("Checkerboard", Plot(name="checkerboard"))
        self.checkerboard.setToolTip("Edges should run on from square to square.")
        self.table = self.add_tab("Fit", TableView("registration"))
        self.dice = self.add_tab("Dice", _Regions(self))
        self.add_tab("Transform", self._transform_page())
        for plot in (self.overlay, self.checkerboard):
            plot.picture(np.zeros((1, 1, 4)), levels=(0, 1))
        self.listen(self.viewer.layers.events.inserted, self._choose_another)

    def input_changed(self) -> None:
        self._choose_another()
        self.moving.refresh()
        self.fixed.refresh()

    def job(self) -> Callable[[], Registered]:
        cube, summaries = self.moving.cube, (self.moving.summary(), self.fixed.summary())
        if cube is self.fixed.cube:
            raise ChemcubeError("The moving and the fixed image are the same. Choose two.")
        options, output = self.form.values(), self.output.values()
        options.update(moving_points=self.moving.landmarks(), fixed_points=self.fixed.landmarks())
        self._fixed_layer = self.fixed.image.layer

        def work() -> Registered:
            moving, fixed = (summary() for summary in summaries)
            transform = fusion.register(moving, fixed, **options)
            layers = _moved_layers(cube, transform, output, cube.name)
            return Registered(transform, layers, _thumb(transform.apply(moving)), _thumb(fixed))

        return work

    def show_result(self, result: Registered) -> None:
        self.publish(result.layers, self._fixed_layer)
        self._hide_original()
        height, width = result.transform.fixed.spacing
        for plot, compose in ((self.overlay, _overlay), (self.checkerboard, _checkerboard)):
            plot.picture(compose(result.moving, result.fixed), height / width, levels=(0, 1))
        self._take(result.transform)

    def add_summaries(self) -> None:
        """Show each image's summary, such as its t-SNE colours, on that image."""
        sides = [side for side in (self.fixed, self.moving) if side.image.layer is not None]
        jobs = {side.image.layer: side.summary() for side in sides or [self.moving]}

        def layers(summary: Cube) -> list[LayerData]:
            title = "t-SNE colours" if summary.n_channels > 1 else summary.channels["name"][0]
            return to_layers.layer_data(summary, f"{title} ({summary.name})")

        def show(made: list[list[LayerData]]) -> None:
            for like, each in zip(jobs, made, strict=True):
                self.publish(each, like)

        self.start(lambda: [layers(job()) for job in jobs.values()], show)

    def add_landmark_layers(self) -> None:
        """Add a Points layer for each image."""
        for side in (self.fixed, self.moving):
            side.add_landmark_layer()
        self.say("Click the same features, in the same order, in each landmarks layer.")

    def apply(self) -> None:
        """Carry the layer chosen on the Transform tab across."""
        layer, transform, output = self.other.layer, self.transform, self.output.values()
        if transform is None or layer is None:
            raise ChemcubeError("Register or load a transform first, and choose a layer.")
        value = from_layers.cube_of(layer) if isinstance(layer, Image) else self.regions(self.other)
        name, fixed = layer.name, self.fixed.image.layer

        def show(layers: list[LayerData]) -> None:
            self.publish(layers, fixed)

        self.start(lambda: _moved_layers(value, transform, output, name), show)

    def load(self, path: Any = None) -> None:
        """Open a saved transform."""
        path = path or ask_open_path(self, "Open a transform", folder=True)
        if path is not None:
            self.start_aside(lambda: read(path), self._take)

    def _build_folds(self) -> None:
        landmarks = self.add_row(None, Fold("Landmarks"))
        for side in (self.moving, self.fixed):
            landmarks.rows.addRow(row_label(f"On the {side.role}"), side.points)
        tooltip = "Add an empty Points layer for each image."
        landmarks.rows.addRow(self.button("Add landmark layers", self.add_landmark_layers, tooltip))
        self.output = SecondForm(fusion.warp)
        self.add_row(None, Fold("Result")).rows.addRow(self.output)

    def _transform_page(self) -> QWidget:
        self.other = self.chooser(lambda ls: choosers.cube_layers(ls) + choosers.region_layers(ls))
        self.other.setToolTip("A cube, labels or shapes that lie on the moving image.")
        kinds = {".zarr": "ChemCube store"}
        page = QWidget()
        rows = form_layout(page)
        apply = self.button("Apply", self.apply, "Lay this layer on the fixed image too.")
        rows.addRow(row_label("Another layer"), button_row(self.other, apply))
        save = self.button(
            "Save…", lambda: self.save(self.transform, "transform", kinds), "Save the transform."
        )
        rows.addRow(button_row(save, self.button("Load…", self.load, "Open a saved transform.")))
        return page

    def _choose_another(self, event: Any = None) -> None:
        """Keep the fixed image from being the moving one while there is another."""
        chooser = self.fixed.image
        for index in range(chooser.count()):
            if chooser.layer is self.input.layer:
                chooser.setCurrentIndex(index)

    def _hide_original(self) -> None:
        value = self.source.metadata.get(VALUE)
        for layer in self.viewer.layers:
            if layer is self.source or (value is not None and layer.metadata.get(VALUE) is value):
                layer.visible = False

    def _take(self, transform: Any) -> None:
        if not isinstance(transform, Transform):
            raise ChemcubeError(f"That store holds a {type(transform).__name__}, not a transform.")
        self.transform, unit = transform, "µm" if transform.fixed.calibrated else "pixels"
        scores = transform.scores
        self.dice.table.set_frame(pd.DataFrame())
        sized = transform.fixed.calibrated and not transform.moving.calibrated
        rows = {"Angle (°)": transform.angle, "Pixel (µm)" if sized else "Scale": transform.scale}
        rows |= {
            text.format(unit=unit): scores[key] for key, text in _SCORES.items() if key in scores
        }
        self.table.set_frame(pd.DataFrame({"measure": list(rows), "value": list(rows.values())}))
        parts = [
            f"{'Mirrored, turned' if transform.mirrored else 'Turned'} {transform.angle:.1f}°",
            f"pixels of {transform.scale:.4g} µm" if sized else f"scale {transform.scale:.3f}",
            "bent" if transform.bend is not None else "",
            f"Dice {scores['dice']:.3f}" if "dice" in scores else "",
            f"landmark error {scores['landmark_error']:.3g} {unit}"
            if "landmark_error" in scores
            else "",
        ]
        self.say(", ".join(filter(None, parts)) + ".")


def _moved_layers(
    value: Any, transform: Transform, output: dict[str, Any], name: str
) -> list[LayerData]:
    if isinstance(value, Cube):
        return to_layers.layer_data(in_memory(transform.apply(value, **output)))
    resolution, extent, name = output["resolution"], output["extent"], name + REGISTERED
    moved = transform.apply(value, resolution=resolution, extent=extent)
    if isinstance(moved, np.ndarray):
        grid = target_grid(transform, transform.moving, resolution, extent)
        return [to_layers.labels_data(moved, grid, name)]
    return to_layers.layer_data(moved, name)


def _thumb(summary: Cube) -> np.ndarray:
    step = max(summary.shape) // _MOST_SHOWN + 1
    return np.nan_to_num(unit_range(summary.image()[::step, ::step]))


def _overlay(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    return np.dstack([moving, fixed, moving])


def _checkerboard(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    squares = np.indices(fixed.shape) // max(max(fixed.shape) // _SQUARES, 1)
    return np.dstack([np.where(squares.sum(axis=0) % 2, moving, fixed)] * 3)
