"""The Annotate dock: putative names for the ions, and what speaks for each."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QComboBox, QSpinBox

from napari_chemcube import measure
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.measure.annotation.evidence import Evidence, evidence_for
from napari_chemcube.plugin import to_layers
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.widgets import saving
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.frame import button_row, column
from napari_chemcube.plugin.widgets.gallery import Gallery, tile_of
from napari_chemcube.plugin.widgets.plot import MUTED, Plot
from napari_chemcube.plugin.widgets.table_view import TableView

_FIRST_COLUMNS = ["mz", "name", "adduct", "fdr", "error_ppm", "score"]
_NAME_PIXELS = 125


@dataclass(frozen=True, eq=False)
class Annotated:
    """What a run gives, with the image and the layer that it was made from."""

    cube: Cube
    layer: Any
    table: pd.DataFrame
    ppm: float


class AnnotateDock(Dock):
    """Looks the peaks up in a list of compounds, and puts the accepted names on the image."""

    run_text = "Annotate"
    hint = "Names come from mass alone, so they are putative. Keep the isotope peaks in the image."

    def build(self) -> None:
        self.database = self.add_row(
            "Compounds", narrow(QComboBox()), "The built-in lipids, or a CSV or SDF file of yours."
        )
        self.database.addItem("built-in lipids", "lipids")
        self.database.addItem("open a CSV or SDF file…")
        self.database.activated.connect(self.guarded(self._database_chosen))
        self.mask_chooser = self.add_mask()
        self.form = self.add_form(measure.annotate, skip=["database"])
        self.fdr = QSpinBox()
        self.fdr.setRange(1, 100)
        self.fdr.setValue(10)
        self.fdr.setPrefix("FDR ≤ ")
        self.fdr.setSuffix(" %")
        self.fdr.setToolTip("The share of false names that you accept. 100% lists every match.")
        self.fdr.valueChanged.connect(self.delayed(self._show_table, 150))
        self.apply_button = self.button(
            "Apply names", self.apply_names, "Add the image with these names on its channels."
        )
        self.table = TableView("annotations")
        self.table.row_picked.connect(self._row_picked)
        self.pattern = Plot(name="isotope pattern")
        self.pattern.setToolTip("Bars: the measured heights. Dashes: what the formula predicts.")
        self.images = Gallery("isotope images")
        self.images.setToolTip(
            "The ion and its isotopes, each on its own scale. They should agree."
        )
        details = button_row(self.pattern, self.images)
        details.layout().setStretch(0, 2)
        details.layout().setStretch(1, 3)
        actions = button_row(self.fdr, self.apply_button, self.table.save_button)
        page = self.add_tab("Names", column(actions, self.table, details))
        page.layout().setStretch(1, 1)

    def suits(self, cube: Cube) -> bool:
        return "mz" in cube.channels

    def use_list(self, path: Path) -> None:
        """Offer a file of compounds, and choose it."""
        self.database.insertItem(1, path.name, str(path))
        self.database.setCurrentIndex(1)

    def job(self) -> Callable[[], Annotated]:
        cube, layer, mask = self.cube, self.input.layer, self.regions(self.mask_chooser)
        database, options = self.database.currentData(), self.form.values()

        def work() -> Annotated:
            table = measure.annotate(cube.masked(mask), database, **options)
            return Annotated(cube, layer, table, options["ppm"])

        return work

    def show_result(self, result: Annotated) -> None:
        metadata = result.layer.metadata
        tables = {**metadata.get(to_layers.TABLES, {}), "annotations": result.table}
        metadata[to_layers.TABLES] = tables
        self._show_table()

    def show_out_of_date(self, out_of_date: bool) -> None:
        self.table.show_out_of_date(out_of_date)

    def apply_names(self) -> None:
        """Add the image again, with the accepted names on its channels."""
        if self.result is None:
            raise ChemcubeError("There are no names yet. Press Annotate first.")
        result, fdr = self.result, self.fdr.value() / 100

        def work() -> tuple[Cube, list[to_layers.LayerData]]:
            named = measure.name_ions(result.cube, result.table, fdr=fdr)
            return named, to_layers.layer_data(named, f"{result.layer.name} named")

        def show(made: tuple[Cube, list[to_layers.LayerData]]) -> None:
            self.drop_scratch()
            self.publish(made[1], result.layer)
            count = len(channel_table.named_ions(made[0].channels))
            self.say(f"{count:,} channels of the new layer have names. Use it in the other docks.")

        self.start(work, show)

    def _database_chosen(self) -> None:
        if self.database.currentData() is None:
            self.database.setCurrentIndex(0)
            if path := saving.ask_open_path(self, "Compounds, with their formulas"):
                self.use_list(path)

    def _show_table(self) -> None:
        if self.result is None:
            return
        table, cut = self.result.table, self.fdr.value() / 100
        accepted = table["mz"][table["fdr"] <= cut].unique()
        rows = table[table["mz"].isin(accepted)]  # with their isobars
        self.table.set_frame(rows[[*_FIRST_COLUMNS, *table.columns.drop(_FIRST_COLUMNS)]])
        self.table.view.setColumnWidth(1, _NAME_PIXELS)
        self.pattern.reset()
        self.images.reset()
        self.drop_scratch()
        self.say(
            f"{len(accepted):,} of {table['mz'].nunique():,} matching peaks have a putative name "
            f"at {cut:.0%} FDR."
        )
        self.table.view.selectRow(0)

    def _row_picked(self, row: dict[str, Any]) -> None:
        result = self.result
        self.preview(
            lambda: evidence_for(result.cube, row, result.ppm),
            lambda evidence: self._show_evidence(result, row, evidence),
        )

    def _show_evidence(self, result: Annotated, row: dict[str, Any], evidence: Evidence) -> None:
        name = f"{row['name'].split(' / ')[0]} {row['adduct']}{channel_table.PUTATIVE}"
        caption = channel_table.ion_label(name, f"m/z {row['mz']:.4f}")
        if result.layer in self.viewer.layers:
            main = to_layers.image_data(evidence.images[0], result.cube.grid, caption)
            self.show_scratch("ion", main, result.layer)
        order = np.argsort(evidence.numbers)
        titles = [f"M{it:+d}".removesuffix("+0") for it in evidence.numbers[order]]
        places = np.arange(len(order))
        self.pattern.reset()
        self.pattern.bars(places, evidence.measured[order], name="measured", width=0.6)
        for place, height in zip(places, evidence.expected[order], strict=True):
            ends = (place - 0.42, place + 0.42)
            self.pattern.line(ends, (height, height), MUTED).setPen(self.pattern.ink, width=2)
        expected = pd.DataFrame({"x": places, "y": evidence.expected[order]})
        self.pattern.series = {"measured": self.pattern.series["measured"], "expected": expected}
        self.pattern.legend.hide()
        self.pattern.name_ticks("bottom", titles)
        self._show_images(evidence.images[order], titles, result.cube.grid.spacing[-2:])

    def _show_images(self, images: np.ndarray, titles: list[str], spacing: tuple) -> None:
        tiles, aspect = [tile_of(image) for image in images], spacing[0] / spacing[1]
        captions = [
            title if np.nan_to_num(image).any() else f"{title}: none"
            for title, image in zip(titles, images, strict=True)
        ]
        height, width = tiles[0].shape
        self.images.show_tiles(tiles, captions, aspect, across=2 if width > height * aspect else 3)
