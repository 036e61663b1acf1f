"""The Recipe dock: the steps behind a layer, to save, copy or run on other files."""

from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtGui import QFontDatabase
from qtpy.QtWidgets import QApplication, QFileDialog, QListWidget, QListWidgetItem, QPlainTextEdit

import napari_chemcube as cc
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.figures import FIGURES, figure_kept, kept_figures
from napari_chemcube.plugin.from_layers import value_of
from napari_chemcube.plugin.measurements import EditWatcher, is_out_of_date
from napari_chemcube.plugin.to_layers import TABLES, VALUE
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.saving import ask_open_path, ask_save_path

_MOST_SHOWN = 20_000


def _shown(layer: Any) -> Any:
    """Give what a layer shows, which several may share; a plain layer stands for itself."""
    return layer.metadata.get(VALUE, layer)


def _results(layers: list[Any]) -> list[tuple[str, Any]]:
    """List each cube or result once, and the painted layers that were measured in."""
    found: dict[int, tuple[str, Any]] = {}
    for layer in layers:
        if VALUE in layer.metadata or TABLES in layer.metadata:
            found.setdefault(id(_shown(layer)), (layer.name, layer))
    return list(found.values())


class RecipeDock(Dock):
    """Turns the histories of layers into one recipe."""

    run_text = None
    hint = (
        "Tick the results to repeat. On the command line: chemcube run recipe.yaml FILES --out DIR"
    )

    def build(self) -> None:
        self.show_row(self.input, False)
        self.results = self.add_row(
            "Results", self.ticks(_results), "The layers whose making the recipe repeats."
        )
        self.figures = self.add_row(
            "Figures", QListWidget(), "The exported figures that the recipe draws again."
        )
        self.figures.setStyleSheet(self.results.styleSheet())
        self.figures.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._figures: list[Any] = []
        self._chosen: dict[str, bool] = {}
        self.export_button.hide()
        self.save_button = self.button(
            "Save recipe…", self._save, "Save as a YAML recipe or a Python script."
        )
        self.copy_button = self.button(
            "Copy as Python", self._copy, "Copy a script that does the same."
        )
        self.study_button = self.button(
            "Run on files…",
            self._ask_for_study,
            "Repeat the steps on other files, and write a report.",
        )
        self.add_row(None, button_row(self.save_button, self.copy_button, self.study_button))
        self.yaml, self.python = (self.add_tab(title, _text_view()) for title in ("YAML", "Python"))
        self._show_soon = self.delayed(self._show, 0)
        self.results.layer_changed.connect(self._show_soon)
        self.figures.itemChanged.connect(self._figure_ticked)
        events = self.viewer.layers.events
        for emitter in (figure_kept, events.inserted, events.removed):
            self.listen(emitter, self._figures_changed)
        self._ticked_edits = EditWatcher(self.delayed(self._show))
        active = self.viewer.layers.selection.active
        listed = [layer for _, layer in _results(list(self.viewer.layers)[::-1])]
        selected = [it for it in listed if active is not None and _shown(it) is _shown(active)]
        self.results.layers = selected or listed[:1]

    def input_changed(self) -> None:
        self._show()

    def closing(self) -> None:
        self._ticked_edits.watch([])

    @property
    def recipe(self) -> Any:
        """The recipe of the ticked layers, with their tables, and of the ticked figures."""
        values = []
        for layer in self.results.layers:
            value, tables = value_of(layer), layer.metadata.get(TABLES, {})
            if is_out_of_date(layer):
                raise ChemcubeError(
                    f"{layer.name} changed after it was measured, so its tables and this recipe "
                    "are out of date. Press Measure in the Regions dock again."
                )
            if value is None and not tables:
                raise ChemcubeError(
                    f"{layer.name} was edited by hand, which a recipe cannot repeat. "
                    "Tick a result that was made with it."
                )
            values += [*([] if value is None else [value]), *tables.values()]
        values += self._ticked_figures()
        if not values:
            raise ChemcubeError("No result is ticked.")
        return cc.recipes.Recipe.of(*values)

    def run_study(self, files: list[Path], out: Path) -> None:
        """Run the recipe on `files` in the worker."""
        recipe = self.recipe

        def show(outcomes: list[Any]) -> None:
            failed = [f"{it.file.name}: {it.error}" for it in outcomes if it.error]
            summary = (
                f"{len(outcomes) - len(failed)} of {len(outcomes)} files done. "
                f"See {out / 'report.html'}."
            )
            self.say(" ".join([summary, *failed[:3]]), "warning" if failed else "note")

        self.start_aside(lambda: cc.recipes.run_study(recipe, files, out), show)

    def _ticked_figures(self) -> list[Any]:
        ticks = (self.figures.item(n).checkState() for n in range(self.figures.count()))
        pairs = zip(self._figures, ticks, strict=True)
        return [figure for figure, tick in pairs if tick == Qt.CheckState.Checked]

    def _list_figures(self) -> None:
        """Offer every figure. Those of the ticked results start ticked."""
        ticked = {id(it.metadata[VALUE]) for it in self.results.layers if VALUE in it.metadata}
        self.figures.blockSignals(True)
        self.figures.clear()
        self._figures = []
        for layer in self.viewer.layers:
            for name, figure in kept_figures(layer).items():
                wanted = self._chosen.get(name, id(layer.metadata.get(VALUE)) in ticked)
                item = QListWidgetItem(name, self.figures)
                item.setCheckState(Qt.CheckState.Checked if wanted else Qt.CheckState.Unchecked)
                self._figures.append(figure)
        self.figures.blockSignals(False)
        self.figures.setFixedHeight(
            max(self.figures.sizeHintForRow(0), 20) * min(len(self._figures), 3) + 8
        )
        self.show_row(self.figures, bool(self._figures))

    def _figure_ticked(self, item: QListWidgetItem) -> None:
        self._chosen[item.text()] = item.checkState() == Qt.CheckState.Checked
        self._show_soon()

    def _figures_changed(self) -> None:
        if self._figures or any(FIGURES in it.metadata for it in self.viewer.layers):
            self._show_soon()

    def _show(self) -> None:
        self._list_figures()
        self._ticked_edits.watch(it for it in self.results.layers if not isinstance(it, Image))
        self.yaml.clear()
        self.python.clear()
        self.error = None
        self.say(self.hint)
        if self.results.layers or self._ticked_figures():
            recipe = self.recipe

            def show(texts: tuple[str, str]) -> None:
                for view, text in zip((self.yaml, self.python), texts, strict=True):
                    view.setPlainText(
                        text if len(text) < _MOST_SHOWN else f"{text[:_MOST_SHOWN]}\n…"
                    )

            self.preview(lambda: (recipe.to_yaml(), recipe.to_python()), show)

    def _save(self) -> None:
        recipe = self.recipe
        path = ask_save_path(self, "recipe", {".yaml": "Recipe", ".py": "Python script"})
        if path is not None:
            self.say(f"Saved {recipe.save(path).name}.")

    def _copy(self) -> None:
        QApplication.clipboard().setText(self.recipe.to_python())
        self.say("Copied.")

    def _ask_for_study(self) -> None:
        self.recipe  # noqa: B018 - says so first if there is none
        files, _ = QFileDialog.getOpenFileNames(self, "Files to run the recipe on")
        out = ask_open_path(self, "Folder for the results", folder=True) if files else None
        if out is not None:
            self.run_study(list(map(Path, files)), out)


def _text_view() -> QPlainTextEdit:
    view = QPlainTextEdit()
    view.setReadOnly(True)
    view.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
    view.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
    return view
