"""Matching a dock's components or classes against the user's reference spectra."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QFileDialog, QVBoxLayout, QWidget

import napari_chemcube as cc
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core import progress
from napari_chemcube.core.references import on_channels
from napari_chemcube.io.text.references import read_spectra
from napari_chemcube.plugin.widgets.form import Form
from napari_chemcube.plugin.widgets.plot import ACCENT, MUTED
from napari_chemcube.plugin.widgets.spectra_plot import SpectraPlot
from napari_chemcube.plugin.widgets.table_view import TableView
from napari_chemcube.unmix.matching import CONVINCING, as_table, is_signless, library_on

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".dpt", ".prn", ".asc", ".xy")
_GENERIC = re.compile(
    r"^\W*(\d*|y|.*(intens|absorb|transm|reflect|count|signal|value|a\.u).*)$", re.I
)


def ask_for_spectra(parent: QWidget, title: str) -> list[Path]:
    """Ask for one file of spectra, or several."""
    return [Path(it) for it in QFileDialog.getOpenFileNames(parent, title)[0]]


def read_references(paths: Sequence[Path]) -> list[Any]:
    """Read tables of spectra, and instruments' files: a row of spectra, or an image of one."""
    return [_table(path) if path.suffix.lower() in _TEXT else _measured(path) for path in paths]


def _table(path: Path) -> pd.DataFrame:
    table = read_spectra(path)
    titles = [str(title) for title in table.columns]
    # A file of one spectrum is named for its substance; its column is just "Intensity".
    if len(titles) <= 2 and _GENERIC.match(titles[-1]):
        titles[-1] = path.stem
    elif all(title.isdigit() for title in titles[1:]):
        titles[1:] = [f"{path.stem} {title}" for title in titles[1:]]
    return table.set_axis(titles, axis=1)


def _measured(path: Path) -> Any:
    found = cc.read(path)
    if isinstance(found, list):
        raise cc.ChemcubeError(f"{path.name} holds several images. Save the one to compare with.")
    return as_table(found) if isinstance(found, cc.Cube) and min(found.shape) == 1 else found


class MatchPage(QWidget):
    """A tab of a `Dock`, which calls `set_result` whenever it has new spectra or names."""

    def __init__(self, dock: Any) -> None:
        super().__init__()
        self.dock = dock
        self.result: Any = None
        self.references: list[Any] = []
        self._spectra: list[dict[str, np.ndarray]] = []
        self._runner = dock.new_runner()
        tooltip = "Open text files of known spectra, each with its axis, or images of pure samples."
        self.load_button = dock.button("Load reference spectra…", self._ask, tooltip)
        self.form = Form(cc.unmix.match_spectra)
        self.form.changed.connect(dock.delayed(self._match))
        self.table = TableView("matches")
        self.table.view.setToolTip("Pick a row to see both spectra. A score of 1 is one shape.")
        self.table.row_picked.connect(self._draw)
        self.plot = dock.add_wide("Match", SpectraPlot("Scaled", "match"))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 2, 0, 0)
        layout.setSpacing(3)
        for widget in (self.load_button, self.form, self.table):
            layout.addWidget(widget)

    def set_result(self, result: Any) -> None:
        """Match these components or classes, now or once references are loaded."""
        self.result = result
        self._match(announce=self.isVisible())

    def load(self, paths: Sequence[Path]) -> None:
        """Read the references, in place of any earlier ones."""

        def done(references: list[Any]) -> None:
            self.references = references
            self.load_button.setText("Load other reference spectra…")
            self.dock.say("The references are loaded. Press Run to find spectra to match.")
            self._match()

        self.dock.start_aside(lambda: read_references(paths), done)

    def _ask(self) -> None:
        if paths := ask_for_spectra(self, "Open reference spectra"):
            self.load(paths)

    def _match(self, announce: bool = True) -> None:
        self._runner.drop()
        self.table.set_frame(pd.DataFrame())
        self.plot.clear()
        if self.result is None or not self.references:
            return
        result, references, options = self.result, self.references, self.form.values()

        def work() -> tuple[pd.DataFrame, list[str], list[tuple[np.ndarray, list[str]]]]:
            with progress.recorded_warnings() as notes:
                table = cc.unmix.match_spectra(result, references, **options)
            channels = result.channels
            return table, notes, [on_channels(result, channels), library_on(references, channels)]

        self._runner.start(work, lambda found: self.dock.attempt(self._show, *found, announce))

    def _show(self, table: pd.DataFrame, notes: list[str], sets: list[Any], announce: bool) -> None:
        self._spectra = [dict(zip(names, spectra, strict=True)) for spectra, names in sets]
        self.table.set_frame(table)
        self.table.view.selectRow(0)
        if announce:
            matched = np.count_nonzero(table["verdict"] == CONVINCING)
            self.dock.error = None
            self.dock.say(
                " ".join([f"{matched} of {len(sets[0][1])} match convincingly.", *notes]),
                "warning" if notes else "note",
            )

    def _draw(self, row: dict[str, Any]) -> None:
        channels = self.result.channels
        ours, theirs = self._spectra[0][row["spectrum"]], self._spectra[1][row["reference"]]
        flipped = row["score"] < 0 and is_signless(self.result)
        ours = -ours if flipped else ours
        shared = np.isfinite(ours) & np.isfinite(theirs)
        from_zero = channel_table.axis_of(channels) in ("name", "mz")
        lows = [0 if from_zero else it[shared].min() for it in (theirs, ours)]
        scaled = [
            (it - low) / (np.abs(it[shared] - low).max() or 1)
            for it, low in zip((theirs, ours), lows, strict=True)
        ]
        names = [row["reference"], "− " * flipped + row["spectrum"]]
        self.dock.show_wide(self.plot)
        self.plot.set_spectra(channels, scaled, [MUTED, ACCENT], names)
