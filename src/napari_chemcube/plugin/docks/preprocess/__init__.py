"""The Preprocess dock: an ordered list of steps, previewed on the clicked pixel."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube import preprocess
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import Cube, in_memory
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.plugin import from_layers
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.dock.clicks import Clicks
from napari_chemcube.plugin.dock.more_images import MoreImages, one_or_list
from napari_chemcube.plugin.docks.preprocess.band_picker import HINT, BandPicker
from napari_chemcube.plugin.docks.preprocess.before_and_after import BeforeAndAfter
from napari_chemcube.plugin.docks.preprocess.chain import Call, Stage, preview_chain
from napari_chemcube.plugin.docks.preprocess.eem_faults import EemFaults
from napari_chemcube.plugin.docks.preprocess.mass_errors import Comparison, MassErrors
from napari_chemcube.plugin.docks.preprocess.step_files import StepFiles
from napari_chemcube.plugin.docks.preprocess.steps import TITLES, StepList, is_eem, usual_steps
from napari_chemcube.plugin.to_layers import layer_data
from napari_chemcube.plugin.viewer import show_channel
from napari_chemcube.plugin.widgets.form import Form
from napari_chemcube.plugin.widgets.landscape import LandscapePair

_WHOLE_IMAGE_STEPS = {"align", "pick_peaks", "clip_hotspots", "mask_pixels", "emsc", "check_eem"}


class PreprocessDock(Dock):
    """Builds a chain of `cc.preprocess` operations, and runs it on one image or several."""

    hint = "Click a pixel to preview the steps on it."

    def build(self) -> None:
        self.row, self._picking = 0, False
        self.stages: list[Stage] = []
        self._previewed_forms: list[Form] = []
        self._users_own = False
        self._checked: tuple[Cube, dict[str, Any]] | None = None
        self._fault_crop: Form | None = None
        self._checker = self.new_runner()
        tooltip = (
            "Run the same steps on the ticked images too. They are aligned, and their peaks "
            "picked, together, so that they share one axis."
        )
        self.more = self.add_row(None, MoreImages(self, tooltip, maps=True))
        self.steps = self.add_row(None, StepList())
        self.mask_chooser = self.add_mask("Layer", "Keep the pixels marked in this layer.", "none")
        self.files = StepFiles(self, self.steps)
        self.list_button = self.files.list_button
        self.overall = self.add_wide("All steps", BeforeAndAfter())
        self.single = self.add_wide("Selected step", BeforeAndAfter())
        self.bands = self.add_wide("Bands", BandPicker())
        self.bands.edited.connect(self._set_bands)
        self.landscapes = self.add_tab("Landscape", LandscapePair())
        tooltip = "Add steps at the top that leave out these pixels and excitations."
        self.faults = self.add_tab(
            "Faults", EemFaults(self.button("Leave them out", self.leave_out_faults, tooltip))
        )
        self.mass_errors = self.add_tab("Mass error", MassErrors())
        self._show_mass_errors([])
        self._preview_soon = self.delayed(self._preview)
        self.steps.edited.connect(self.guarded(self._edited))
        self.steps.selected.connect(self.guarded(self._selected))
        self.mask_chooser.layer_changed.connect(self._preview_soon)
        self.listen(Clicks(self), self.show_pixel)
        self.add_save(
            lambda: self.result and one_or_list(self.result),
            "preprocessed",
            "Save the preprocessed image with its history.",
        )

    def suits(self, cube: Cube) -> bool:
        return cube.n_channels > 1

    def input_changed(self) -> None:
        cube = None if self.input.layer is None else self.cube
        self.stages = []
        self.steps.set_cube(cube)
        eem = cube is not None and "excitation" in cube.channels
        self.tabs.setTabVisible(self.tabs.indexOf(self.landscapes), eem)
        self.tabs.setTabVisible(self.tabs.indexOf(self.faults), cube is not None and is_eem(cube))
        self._checker.drop()
        self._checked = None
        self.faults.clear()
        self.tabs.setCurrentWidget(self.landscapes)
        self._fit_tabs()
        self.show_wide(self.overall, cube is not None)
        if cube is not None:
            centre = np.abs(cube.coords - np.array(cube.shape) // 2).sum(axis=1)
            self.row = int(np.argmin(centre))
            if not self._users_own:
                self.steps.set_steps(usual_steps(cube))
        self._selected()
        self._preview_soon()

    def job(self) -> Callable[[], Any]:
        layers, cubes = self.more.layers, self.more.cubes
        calls = self._calls(layers)
        if not calls:
            raise ChemcubeError("There is no step to run. Add one, or tick one in the list.")
        self._sources = layers

        def work() -> tuple[list[tuple[Cube, list[Any]]], list[Comparison]]:
            processed, errors = cubes, list[Comparison]()
            for call in calls:
                before, processed = processed, call(processed)
                errors = call.mass_errors(before, processed) if call.name == "align" else errors
            named = (in_memory(c.replace(name=f"{c.name} preprocessed")) for c in processed)
            return [(cube, layer_data(cube)) for cube in named], errors

        return work

    def show_result(self, result: tuple[list[tuple[Cube, list[Any]]], list[Comparison]]) -> None:
        made, errors = result
        self.result = [cube for cube, _ in made]
        for source, (cube, layers) in zip(self._sources, made, strict=True):
            if source in self.viewer.layers:
                self._publish_over(source, cube, layers)
        self._show_mass_errors(errors)
        first = self.result[0]
        self.say(f"Added {first.name}: {first.n_pixels:,} pixels, {first.n_channels:,} channels.")

    def _show_mass_errors(self, errors: list[Comparison]) -> None:
        self.mass_errors.compare(errors)
        self.tabs.setTabVisible(self.tabs.indexOf(self.mass_errors), bool(errors))
        self._fit_tabs()
        if errors:
            self.tabs.setCurrentWidget(self.mass_errors)

    def _fit_tabs(self) -> None:
        self.tabs.setVisible(any(map(self.tabs.isTabVisible, range(self.tabs.count()))))

    def load_masses(self, path: Path) -> None:
        """Fill the selected step's m/z list from a file."""
        self.files.load_masses(path)

    def leave_out_faults(self) -> None:
        """Start the list with steps that leave out what the check of the EEM found."""
        check = self.faults.check
        if check is None:
            return
        self.steps.list.setCurrentRow(-1)
        if (checking := self.steps.first("check_eem")) is not None:
            self.steps.list.setCurrentRow(self.steps.forms.index(checking))
        elif len(self.faults.faulty_pixels):
            self.steps.add("check_eem")
        if self._fault_crop is not None and self._fault_crop in self.steps.forms:
            self._fault_crop.set_values({"drop_excitation": check.drop_excitation or None})
        elif check.drop_excitation:
            self._fault_crop = self.steps.add("crop", drop_excitation=check.drop_excitation)

    def show_pixel(self, world: Any) -> None:
        """Preview the pixel at a world position, if one was measured there."""
        row = None if self.input.layer is None else from_layers.row_at(world, self.input.layer)
        if row is not None:
            self.row = row
            self._preview()

    def _publish_over(self, source: Any, cube: Cube, layers: list[Any]) -> None:
        """Show a result in place of its source, at the same point of the spectral axis."""
        shown = from_layers.shown_channel(source, self.viewer)
        added = self.publish(layers, source)
        for layer in added:
            _follow_moves(layer, cube, source)
        source.visible = False
        if shown is not None and added[-1].ndim > len(cube.shape):
            before = from_layers.cube_of(source).channels
            show_channel(self.viewer, added[-1], _counterpart(shown, before, cube.channels))

    def _check_eem(self, cube: Cube) -> None:
        """Look for faults in the whole image, with the options of the step that leaves them out."""
        form = self.steps.first("check_eem")
        options = {} if form is None else form.values()
        if not is_eem(cube) or self._checked == (cube, options):
            return
        first_look, self._checked = self._checked is None, (cube, options)
        self.faults.clear("Looking for noisy excitations and outlying pixels…")

        def work() -> Any:
            try:
                return preprocess.check_eem(cube, **options)
            except ChemcubeError as error:  # nobody asked, so the dock itself is not at fault
                return str(error)

        def show(check: Any) -> None:
            if isinstance(check, str):
                self.faults.clear(check)
                return
            self.faults.show_check(cube, check)
            if first_look and self.faults.any_fault:
                self.tabs.setCurrentWidget(self.faults)

        self._checker.start(work, lambda check: self.attempt(show, check))

    def _set_bands(self, bands: list[tuple[float, float]]) -> None:
        if self.steps.current is not None:
            self.steps.current.set_values({"bands": bands})
            self.bands.bands = bands

    def _calls(self, layers: list[Any]) -> list[Call]:
        calls: list[Call] = []
        for form in self.steps.ticked:
            name, masks = form.function.__name__, None
            try:
                options = form.values()
            except ChemcubeError as error:
                raise ChemcubeError(f"{TITLES[name]}: {error}") from None
            if _uses_layer(form) and self.mask_chooser.layer is not None:
                if any(call.name == "bin_pixels" for call in calls):
                    raise ChemcubeError("Move the masking by layer above Bin pixels.")
                masks = [self.regions(self.mask_chooser, layer) for layer in layers]
            calls.append(Call(name, self.files.completed(form, options), masks))
        return calls

    def _edited(self) -> None:
        self._users_own = True
        self._show_extra_rows()
        self._preview_soon()

    def _selected(self) -> None:
        self._show_extra_rows()
        self._draw()

    def _show_extra_rows(self) -> None:
        form = self.steps.current
        self.show_row(self.mask_chooser, form is not None and _uses_layer(form))
        self.files.show_buttons()
        picking = form is not None and form.function.__name__ == "band_maps"
        if picking != self._picking:
            self._picking = picking
            self.show_wide(self.bands, picking)

    def _preview(self) -> None:
        if self.input.layer is None:
            return
        cube, row, forms = self.cube, self.row, self.steps.ticked
        calls = self._calls([self.input.layer])
        self._check_eem(cube)

        def show(preview: tuple[list[Stage], int]) -> None:
            (self.stages, n_pixels), self._previewed_forms = preview, forms
            self._draw()
            if not self.runner.busy:
                estimated = n_pixels < cube.n_pixels and any(
                    call.name in _WHOLE_IMAGE_STEPS for call in calls
                )
                self.error = None
                self.say(self._caption(cube, row, n_pixels if estimated else None))

        self.preview(lambda: preview_chain(cube, row, calls), show)

    def _caption(self, cube: Cube, row: int, sampled: int | None) -> str:
        place = zip("xyz", cube.coords[row][::-1], strict=False)
        pixel = ", ".join(f"{axis} {index}" for axis, index in place)
        state = "is masked out" if self.stages[-1].spectrum is None else "is previewed"
        basis = "" if sampled is None else f", judging from {sampled:,} pixels"
        advice = HINT if self._picking else "Click another."
        return f"Pixel {pixel} {state}{basis}. {advice}"

    def _draw(self) -> None:
        for plot in (self.overall, self.single, self.landscapes, self.bands):
            plot.clear()
        if not self.stages:
            return
        names = [form.function.__name__ for form in self._previewed_forms]
        # Areas and positions are no spectrum, so the plot stops before them.
        first, last = self.stages[0], self.stages[[*names, "band_maps"].index("band_maps")]
        self.overall.compare(first, last)
        if "excitation" in first.channels:
            self.landscapes.compare(first.channels, first.spectrum, last.channels, last.spectrum)
        if self.steps.current in self._previewed_forms:
            step = self._previewed_forms.index(self.steps.current)
            self.single.compare(*self.stages[step : step + 2])
            self._draw_bands(self._previewed_forms[step], self.stages[step])

    def _draw_bands(self, form: Form, stage: Stage) -> None:
        if form.function.__name__ == "band_maps":
            options = form.values()
            self.bands.show_bands(stage, options["bands"], options.get("anchor", 0))


def _counterpart(column: int, old: pd.DataFrame, new: pd.DataFrame) -> int:
    """Find the new channel that lies nearest to an old one."""
    if len(new) == len(old):
        return column
    axes = [axis for axis in (*channel_table.AXIS_TITLES, "channel") if axis in old and axis in new]
    differences = np.abs(new[axes].to_numpy(float) - old[axes].to_numpy(float)[column])
    comparable = ~np.isnan(differences).all(axis=1)
    return int(np.argmin(np.where(comparable, np.nansum(differences, axis=1), np.inf)))


def _uses_layer(form: Form) -> bool:
    return form.function.__name__ == "mask_pixels" and form.fields["method"].get() == "layer"


def _follow_moves(layer: Any, cube: Cube, source: Any) -> None:
    """Move a binned layer as the user has moved its source. On one grid, `publish` does that."""
    grid = from_layers.cube_of(source).grid
    n_axes = len(grid.shape)
    unmoved = np.diag([*grid.spacing, 1.0])
    unmoved[:-1, -1] = grid.origin
    moved = from_layers.world_matrix(source, n_axes)
    if not cube.grid.matches(grid) and not np.allclose(moved, unmoved):
        affine = np.eye(layer.ndim + 1)
        affine[-n_axes - 1 :, -n_axes - 1 :] = moved @ np.linalg.inv(unmoved)
        layer.affine = affine
        if from_layers.grid_of(source, grid.shape).calibrated:
            layer.units = (*layer.units[:-n_axes], *["um"] * n_axes)
