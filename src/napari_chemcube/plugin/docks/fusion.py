"""The Fusion dock: join aligned images into one cube, or into a multiset."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QComboBox, QSpinBox

from napari_chemcube import fusion
from napari_chemcube.core.channels import is_photograph
from napari_chemcube.core.cube import Cube, in_memory
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.fusion.grids import REGISTERED_TO, frame_name
from napari_chemcube.plugin import from_layers, pairing
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.dock.more_images import as_list, one_or_list
from napari_chemcube.plugin.to_layers import VALUE, LayerData, layer_data
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.plot import ACCENT
from napari_chemcube.plugin.widgets.spectra_plot import SpectraPlot
from napari_chemcube.plugin.widgets.table_view import TableView


@dataclass(frozen=True)
class Fused:
    """What a run gives: the cubes, their layers, the first's mean, and what each lies on."""

    cubes: list[Cube]
    layers: list[LayerData]
    mean: np.ndarray
    beneath: list[Any]


class FusionDock(Dock):
    """Joins the ticked images. Clustering, PCA and MCR-ALS take what it makes."""

    run_text = "Fuse"
    hint = "Tick the images to join. Register them first if they do not lie on each other."

    def build(self) -> None:
        self._suggested: list[Any] = []
        self.show_row(self.input, False)
        self.images = self.add_row(
            None, self.ticks(), "The images to join, in the order of ticking."
        )
        self.samples = self.add_row(
            "Samples",
            QSpinBox(),
            "For several samples, tick the images of one sample after another, with the "
            "techniques in the same order. A technique then has one divisor for all.",
        )
        self.samples.setRange(1, 99)
        self.kind = self.add_row(
            "Make",
            narrow(QComboBox()),
            "A multiset also keeps the areas that one instrument alone saw, and each instrument's "
            "own resolution. MCR-ALS and PCA take its layers together.",
        )
        self.kind.addItems(["one cube", "incomplete multiset"])
        self.forms = [self.add_form(fusion.fuse), self.add_form(fusion.multiset)]
        tooltip = "Add a copy of the selected fused cube, or of a result of one, in the old units."
        self.forms[0].advanced.rows.addRow(self.button("Undo scaling", self.unscale, tooltip))
        self.add_save(
            lambda: self.result and one_or_list(self.result.cubes),
            "fused",
            "Save the fused cube. Only Zarr holds all cubes of a multiset.",
        )
        self.spectra = self.add_wide("Fused spectrum", SpectraPlot("Scaled", "fused spectrum"))
        self.blocks = self.add_tab("Blocks", TableView("blocks"))
        self.kind.currentIndexChanged.connect(self.guarded(self._show_relevant))
        self.images.layer_changed.connect(self.guarded(self._show_relevant))
        self.listen(self.viewer.layers.events.inserted, self.delayed(self._suggest, 0))
        self._suggest()
        self._show_relevant()

    def job(self) -> Callable[[], Fused]:
        cubes, n_samples = self._cubes(), self.samples.value()
        if len(cubes) < 2 * n_samples or len(cubes) % n_samples:
            each = "" if n_samples == 1 else ", and as many for each sample"
            raise ChemcubeError(f"Tick at least two images{each}.")
        size = len(cubes) // n_samples
        samples = [cubes[start : start + size] for start in range(0, len(cubes), size)]
        form, layers = self.forms[self.kind.currentIndex()], self.images.layers
        join, options = form.function, form.values()

        def layer_under(cube: Cube, sample: int) -> Any:
            own = range(sample * size, (sample + 1) * size)
            return layers[next((n for n in own if cubes[n].grid.matches(cube.grid)), own[0])]

        def work() -> Fused:
            made = join(cubes if n_samples == 1 else samples, **options)
            fused = [in_memory(cube) for cube in as_list(made)]
            beneath = [layer_under(it, n * n_samples // len(fused)) for n, it in enumerate(fused)]
            return Fused(fused, layer_data(fused[::-1]), fused[0].mean_spectrum(), beneath)

        return work

    def show_result(self, result: Fused) -> None:
        for cube, like in zip(result.cubes[::-1], result.beneath[::-1], strict=True):
            self.publish([it for it in result.layers if it[1]["metadata"][VALUE] is cube], like)
        first, channels = result.cubes[0], result.cubes[0].channels
        self.spectra.set_spectra(channels, [result.mean], [ACCENT])
        blocks = channels.groupby("block", sort=False)["scale"]
        self.blocks.set_frame(blocks.agg(channels="size", divisor="first").reset_index())
        several = f"{len(result.cubes)} cubes; the first has " if len(result.cubes) > 1 else ""
        self.say(f"Made {several}{first.n_pixels:,} spectra of {first.n_channels:,} channels.")

    def unscale(self) -> None:
        """Add the selected layer's cube or result with the block scaling undone."""
        layer = self.viewer.layers.selection.active
        value = None if layer is None else from_layers.value_of(layer)
        if value is None:
            raise ChemcubeError("Select the layer of a fused cube, or of a result made from one.")
        images = [it for it in self.input.listed if pairing.belongs(layer, it)]
        like = layer if isinstance(layer, Image) else next(iter(images), None)
        name = f"{getattr(value, 'name', layer.name)} (unscaled)"

        def show(layers: list[LayerData]) -> None:
            self.publish(layers, like)

        self.start_aside(lambda: layer_data(fusion.unscale(value), name), show)

    def _cubes(self) -> list[Cube]:
        return [from_layers.cube_of(layer) for layer in self.images.layers]

    def _show_relevant(self) -> None:
        has_photograph = any(is_photograph(it.channels) for it in self._cubes())
        for index, form in enumerate(self.forms):
            self.show_row(form, index == self.kind.currentIndex())
            form.fields["colour_space"].native.setEnabled(has_photograph)
            if not has_photograph:
                form.set_values({"colour_space": "RGB"})

    def _suggest(self) -> None:
        """Until the user ticks, tick the latest registered image and the one that it lies on."""
        if any(layer not in self._suggested for layer in self.images.layers):
            return
        listed = self.input.listed
        cubes = {it: cube for it in listed if isinstance(cube := it.metadata.get(VALUE), Cube)}
        for moved, cube in cubes.items():
            frame = cube.metadata.get(REGISTERED_TO)
            beneath = [
                it for it in cubes if it is not moved and frame_name(cubes[it].grid) == frame
            ]
            if beneath:
                self._suggested = self.images.layers = [beneath[-1], moved]
                return
