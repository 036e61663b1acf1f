"""The Study dock: many sections side by side, segmented together and compared by group."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari_chemcube as cc
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import history_of
from napari_chemcube.io.samples import read_samples, write_samples
from napari_chemcube.plugin import pairing
from napari_chemcube.plugin import sections as study
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.docks.study.comparison import Compared, choice, refill
from napari_chemcube.plugin.docks.study.regions import RegionChoice
from napari_chemcube.plugin.docks.study.results import Results
from napari_chemcube.plugin.docks.study.section_table import SectionTable
from napari_chemcube.plugin.docks.study.view import SectionView
from napari_chemcube.plugin.figures import kept_figures
from napari_chemcube.plugin.from_layers import cube_of
from napari_chemcube.plugin.measurements import EditWatcher, state_of
from napari_chemcube.plugin.scales import SCALES, scaled
from napari_chemcube.plugin.to_layers import HIDDEN_BY_VIEW, SCRATCH, TABLES, LayerData, layer_data
from napari_chemcube.plugin.widgets import choosers
from napari_chemcube.plugin.widgets.form import Form, row_label
from napari_chemcube.plugin.widgets.frame import button_row, column
from napari_chemcube.plugin.widgets.saving import ask_open_path, ask_save_path
from napari_chemcube.preprocess.peaks.picking import needs_peak_picking

_SETTINGS = "chemcube_study"
"""Metadata key, on the first section, of the dock's choices and what was compared."""

_TABLES = ("comparison", "subject means")


class StudyDock(Dock):
    """Shows every open section at once, and compares groups of them."""

    run_text = "Compare"
    hint = "Give each section its group and subject. Then press Segment, and Compare."

    def build(self) -> None:
        self.show_row(self.input, False)
        self.sections: list[study.Section] = []
        self.used: list[study.Section] = []
        self.images: list[Any] = []
        self._left = False
        self.view = SectionView(self)
        self.stage = choice("Which state of the sections to use, if all have been treated.")
        self.scale = choice("Divide each spectrum by its total or root mean square.")
        self.scale.addItems(SCALES)
        self.add_row("Values", button_row(self.stage, self.scale))
        self.region_choice = RegionChoice(self)
        self._add_options()
        self._add_sections_tab()
        self.results = Results(
            self,
            self.button("Recipe…", self._save_recipe, "Save the steps, for chemcube run."),
            self.button("Report…", self.write_report, "Write results and a report into a folder."),
        )
        self.region = self.results.region
        self._refresh_soon = self.delayed(self._refresh_when_added, 50)
        self.table.edited.connect(self.delayed(self._update, 0))
        for box in (self.stage, self.scale, self.region_choice.sets, self.control):
            box.activated.connect(self.guarded(self._update))
        for event in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            self.listen(event, self._layer_came_or_went)
        self.viewer.mouse_double_click_callbacks.insert(0, self._double_clicked)

    def input_changed(self) -> None:
        self.refresh()

    def closing(self) -> None:
        self.viewer.mouse_double_click_callbacks.remove(self._double_clicked)
        self._region_edits.watch([])
        self.view.tiles.close()

    def went_behind(self) -> None:
        """Other docks work on the sections themselves, so the tiles make way for them."""
        if self.view.tiles.layers:
            self._left = True
            self.view.tiled.setChecked(False)

    def came_to_front(self) -> None:
        if self._left:
            self._left = False
            self.view.tiled.setChecked(True)

    def figure(self) -> Any:
        return self.view.figure() if "image" in self.view.tiles.layers else super().figure()

    # The study

    def refresh(self) -> None:
        """List the open sections anew."""
        before = [it.stages for it in self.sections]
        self.sections = study.sections_of(self.input.listed)
        if before != [it.stages for it in self.sections]:
            self.stage.clear()  # so that the newest stage is taken
        self.table.show_sections(self.sections)
        self.view.tiles.bring_to_front()
        self._update()

    def cubes(self) -> list[cc.Cube]:
        """Give the ticked sections, in the chosen state and scale."""
        if not self.images:
            raise ChemcubeError("There are no sections. Drop their files on napari.")
        return [scaled(cube_of(layer), self.scale.currentText()) for layer in self.images]

    def design(self) -> dict[str, Any]:
        """Give the groups and subjects. A section without a subject is its own."""
        rows = [it.row for it in self.used]
        if missing := [row["section"] for row in rows if not row["group"]]:
            shown = ", ".join(missing[:3]) + ", …" * (len(missing) > 3)
            raise ChemcubeError(f"Give every ticked section a group. There is none for {shown}.")
        named = any(row["subject"] for row in rows)
        subjects = [row["subject"] or row["section"] for row in rows] if named else None
        return {"groups": [row["group"] for row in rows], "subjects": subjects}

    def picks_peaks_first(self, then: Callable[[], None]) -> bool:
        """Pick the peaks of raw mass spectra in all sections together, if they need it."""
        cubes, images = [cube_of(layer) for layer in self.images], self.images
        if not any(map(needs_peak_picking, cubes)):
            return False

        def work() -> list[list[LayerData]]:
            return [layer_data(it, f"{it.name} peaks") for it in cc.preprocess.pick_peaks(cubes)]

        def show(layers: list[list[LayerData]]) -> None:
            self.publish_each(layers, images, at_once=True)
            then()

        self.start(work, show)
        return True

    def publish_each(
        self, layers: list[list[LayerData]], images: list[Any], at_once: bool = False
    ) -> None:
        """Add layers on each section. Under the tiles they wait, hidden, with the rest."""
        for own, image in zip(layers, images, strict=True):
            for _, look, _ in own:
                if self.view.tiles.layers and look.get("visible", True):
                    look["visible"], look["metadata"][HIDDEN_BY_VIEW] = False, True
            self.publish(own, image, at_once=at_once)
        self.refresh()

    def load_table(self, path: Path | None = None) -> None:
        """Take groups and subjects from a file, and open the sections that it adds."""
        path = path or ask_open_path(self, "Open a sample table")
        if path is None:
            return
        table = read_samples(path)
        files = table["file"].iloc[
            study.take_samples(self.sections, table) if self.sections else ...
        ]
        present = [Path(it) for it in files if it and Path(it).exists()]

        def show(layers: list[LayerData]) -> None:
            self.publisher.add(layers, None)
            self.refresh()
            unmatched = study.take_samples(self.sections, table) if self.sections else table.index
            self.refresh()
            absent = ", ".join(table["section"].iloc[unmatched])
            self.say(
                f"No file or image was found for {absent}." if absent else "Loaded.",
                "warning" if absent else "note",
            )

        self.start_aside(lambda: [it for file in present for it in layer_data(cc.read(file))], show)

    # Comparing

    def run(self) -> None:
        if self.publisher.waiting:
            self.publisher.finish()
            self.refresh()
        self.attempt(self._compare)

    def _compare(self) -> None:
        if not self.picks_peaks_first(self.run):
            super().run()

    def job(self) -> Callable[[], Compared]:
        cubes, design, labels = self.cubes(), self.design(), self.region_choice.labels()
        options = {"control": self.control.currentText() or None, **self.form.values()}

        def work() -> Compared:
            table = cc.measure.compare(cubes, labels, **design, **options)
            return Compared(table, cc.measure.subject_means(cubes, labels, **design))

        self._comparing = self._basis()
        return work

    def show_result(self, result: Compared) -> None:
        holder = self.images[0].metadata
        tables = dict(zip(_TABLES, (result.table, result.means), strict=True))
        holder[TABLES] = {**holder.get(TABLES, {}), **tables}
        self._keep_settings(compared=self._comparing)
        self.results.show(result)
        self.say(result.summary)

    @property
    def recipe(self) -> Any:
        """The recipe of the comparison, with the figures that were exported."""
        if self.results.compared is None:
            raise ChemcubeError("Press Compare first.")
        # A figure of other regions would bring those into the recipe and its report.
        others = [it for _, it in choosers.region_layers(list(self.viewer.layers))]
        others = [it for it in others if it not in self.region_choice.layers]
        figures = [
            figure
            for layer in self.viewer.layers
            if layer not in others and any(pairing.belongs(layer, it) for it in self.images)
            for figure in kept_figures(layer).values()
        ]
        compared = self.results.compared
        labels = [it for it in self.region_choice.labels() or () if hasattr(it, "history")]
        return cc.recipes.Recipe.of(*labels, compared.table, compared.means, *figures)

    def _basis(self) -> dict[str, Any]:
        """Describe the design and the regions of a comparison as plain values."""
        return {
            "sections": [[it.row[key] for key in ("group", "subject")] for it in self.used],
            "regions": [state_of(layer) for layer in self.region_choice.layers],
        }

    def _is_of_these_sections(self, table: Any) -> bool:
        history = history_of(table)
        cubes = history[0].arguments["cubes"] if history else ()
        return bool(cubes) and [it.history for it in cubes] == [it.history for it in self.cubes()]

    def _keep_settings(self, **more: Any) -> None:
        if self.images:
            boxes = self._remembered()
            choices = {name: box.currentText() for name, box in boxes.items()}
            holder = self.used[0].layer.metadata
            holder[_SETTINGS] = {**holder.get(_SETTINGS, {}), **choices, **more}

    def _remembered(self) -> dict[str, Any]:
        boxes = (self.stage, self.scale, self.region_choice.sets, self.control)
        return dict(zip(("stage", "scale", "regions", "control"), boxes, strict=True))

    def channel_shown(self) -> None:
        """React to another channel on the tiles."""
        assert self.view.shown is not None
        self._keep_settings(channel=self.view.shown.name)
        self.results.show_channel()

    def _update(self) -> None:
        used = [it for it in self.sections if it.row["used"]]
        # Saved choices are taken up once, when their sections appear.
        kept = used[0].layer.metadata.get(_SETTINGS, {}) if used else {}
        wanted = kept if used and used[0].layer not in [it.layer for it in self.used] else {}
        self.used = used
        stages = [
            it for it in (used[0].stages if used else ()) if all(it in s.stages for s in used)
        ]
        spectral = [it for it in stages if cube_of(used[0].stages[it]).n_channels > 1] or stages
        refill(self.stage, dict.fromkeys(stages), stages.index(spectral[-1]) if stages else 0)
        self.stage.setCurrentText(wanted.get("stage", ""))
        self.images = [it.stages.get(self.stage.currentText(), it.layer) for it in used]
        self.region_choice.refresh()
        groups = dict.fromkeys(it.row["group"] for it in used if it.row["group"])
        refill(self.control, {"": None, **groups})
        for name, box in self._remembered().items():
            box.setCurrentText(wanted.get(name, box.currentText()))
        self.view.set_cubes(self.cubes() if used else [], wanted.get("channel", ""))
        spectra = bool(used) and "name" not in cube_of(self.images[0]).channels.dropna(axis=1)
        self.scale.setVisible(spectra or self.scale.currentIndex() > 0)
        if self.status.text() == self.hint and used and all(it.row["group"] for it in used):
            self.say("Press Segment, and Compare.")
        self._watch_regions()
        self._keep_settings()

    def _watch_regions(self) -> None:
        """Show the comparison that was made of just these sections, groups and regions, if any."""
        self._region_edits.watch(self.region_choice.layers)
        holder = self.images[0].metadata if self.images else {}
        tables = [holder.get(TABLES, {}).get(name) for name in _TABLES]
        kept = self.used[0].layer.metadata.get(_SETTINGS, {}) if self.used else {}
        shown = self.results.compared
        if kept.get("compared") != self._basis() or not self._is_of_these_sections(tables[0]):
            self.results.show(None)
            if shown is not None:
                self.say("The study changed, so its comparison is out of date. Press Compare.")
        elif shown is None or shown.table is not tables[0]:
            self.result = Compared(*tables)
            self.results.show(self.result)
            self.say(self.result.summary)

    # Building

    def _add_options(self) -> None:
        self._region_edits = EditWatcher(self.delayed(self._watch_regions))
        options = self.add_row(None, self.region_choice.options)
        self.control = choice("The group that the others are set against; empty for the likeliest.")
        options.rows.addRow(row_label("Control group"), self.control)
        self.form = Form(
            cc.measure.compare, ["labels", "groups", "subjects", "control", "channels"]
        )
        options.rows.addRow(self.form)

    def _add_sections_tab(self) -> None:
        self.table = SectionTable()
        buttons = button_row(
            self.button("Load table…", self.load_table, "Load a table of file, group and subject."),
            self.button(
                "Save table…", self._save_table, "Save the table, for chemcube run --samples."
            ),
        )
        self.add_tab("Sections", column(self.table, buttons))

    def _save_table(self) -> None:
        self.cubes()  # says so if there are none
        if path := ask_save_path(self, "samples", {".csv": "CSV", ".xlsx": "Workbook"}):
            self.say(f"Saved {write_samples(study.sample_table(self.used), path).name}.")

    def _save_recipe(self) -> None:
        recipe = self.recipe
        if path := ask_save_path(self, "study", {".yaml": "Recipe", ".py": "Python script"}):
            self.say(f"Saved {recipe.save(path).name}.")

    def write_report(self, out: Path | None = None) -> None:
        """Run the study's recipe into a folder."""
        recipe = self.recipe
        if out := out or ask_open_path(self, "Folder for the results", folder=True):
            self.start_aside(
                lambda: cc.recipes.run_study(recipe, out=out),
                lambda _: self.say(f"See {out / 'report.html'}."),
            )

    # The viewer

    def show_alone(self, section: int) -> None:
        """Leave the tiles for one section, in its own place, to work on it in other docks."""
        image = self.images[section]
        own = [it for it in self.viewer.layers if it is image or pairing.belongs(it, image)]
        self.view.tiles.close(show=own)
        self.view.tiled.setChecked(False)
        self.viewer.layers.selection.active = image

    def _refresh_when_added(self) -> None:
        self._refresh_soon() if self.publisher.waiting else self.refresh()

    def _layer_came_or_went(self, event: Any) -> None:
        if SCRATCH not in event.value.metadata:
            self._refresh_soon()

    def _double_clicked(self, viewer: Any, event: Any) -> None:
        tiles = self.view.tiles
        if (
            tiles.layers
            and tiles.mosaic
            and (at := tiles.mosaic.section_at(event.position)) is not None
        ):
            self.delayed(lambda: self.show_alone(at), 0)()
