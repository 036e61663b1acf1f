"""The Element maps dock: choose emission lines on the mean spectrum, and map them."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QListView, QListWidget

from napari_chemcube.core import progress
from napari_chemcube.core.channels import axis_of
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.dock.more_images import as_list, one_or_list
from napari_chemcube.plugin.docks.element_maps.settings import Continuum, Study
from napari_chemcube.plugin.docks.element_maps.spectrum import LinePlot
from napari_chemcube.plugin.to_layers import image_data, layer_data
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.table_view import TableView
from napari_chemcube.preprocess.elemental import line_checks
from napari_chemcube.preprocess.elemental.element_maps import element_maps, mean_continuum
from napari_chemcube.preprocess.elemental.held_lines import Held, names_of
from napari_chemcube.preprocess.elemental.identification import Identification
from napari_chemcube.preprocess.elemental.line_table import ELEMENTS, line_name
from napari_chemcube.preprocess.elemental.line_windows import Windows, look_up, windows_of
from napari_chemcube.preprocess.elemental.survey import Survey

_OTHER, _NOTHING = "other", "nothing"
_MOST_PRESELECTED = 8
_SHORT = {"window_from": "from", "window_to": "to"}


class ElementMapsDock(Dock):
    """Lists the elements that it finds; each can be swapped for another line, or dragged."""

    run_text = "Make maps"
    hint = "Pick an element, or click a peak. Drag the windows to adjust them."

    def build(self) -> None:
        self.found: Identification | None = None
        self._dragged: dict[str, Windows] = {}
        self._continuum: Any = None
        self.mask_chooser = self.add_mask()
        self.more = self.add_row(None, Study(self))
        self._add_line_rows()
        self.divisor = self.add_row(
            "Divide by", narrow(QComboBox()), "Also map each line's ratio to this one."
        )
        self.form = self.add_form(element_maps, skip=("lines", "continuum"))
        self.continuum = self.add_row(None, Continuum())
        self.add_save(lambda: self.result, "element maps", "Save the maps: Zarr, OME-TIFF or CSV.")
        self.spectrum = self.add_wide("Lines", LinePlot())
        self.spectrum.clicked.connect(lambda x, y: self.attempt(self._peak_clicked, x))
        self.spectrum.dragged.connect(self.guarded(self._band_dragged))
        self.bands = self.spectrum.bands
        self.table = self.add_tab("Lines found", TableView("lines"))
        self.table.row_picked.connect(
            lambda row: self.attempt(self.choose, line_name(row["element"], row["line"]))
        )
        self.made = self.add_tab("Maps made", TableView("maps"))
        self._mapper = self.new_runner()
        self._look_soon = self.delayed(self._look)
        for options in (self.form, self.continuum):
            options.changed.connect(self._look_soon)
        self.mask_chooser.layer_changed.connect(self._look_soon)
        self.more.ticks.layer_changed.connect(self._look_soon)
        self.more.like.layer_changed.connect(self.guarded(self._take_earlier_lines))

    def suits(self, cube: Cube) -> bool:
        return axis_of(cube.channels) in ("wavelength", "channel")

    @property
    def lines(self) -> list[str]:
        """The lines to map."""
        return [self.listed.item(row).text() for row in range(self.listed.count())]

    @property
    def current(self) -> str:
        """The line on show."""
        element = self.element.currentData()
        name = f"{'' if element in (_OTHER, None) else element} {self.line.currentText()}".strip()
        return next((it for it in self._held.lines if self._as_line(it) == name), name)

    def input_changed(self) -> None:
        self.found, self._dragged = None, {}
        self._mapper.drop()
        for widget in (self.listed, self.element, self.line, self.divisor):
            widget.clear()
        self.spectrum.show_windows(None)
        self.spectrum.reset()
        self.show_wide(self.spectrum, self.input.layer is not None)
        self.table.set_frame(pd.DataFrame())
        self._look()

    def choose(self, line: str) -> None:
        """Show a line, such as "Fe 274.93", with its windows and a preview of its map."""
        line = line if line in self._held.lines else line.partition("/")[0]
        element, _, wavelength = self._as_line(line).rpartition(" ")
        self.element.setCurrentIndex(self.element.findData(element or _OTHER))
        self._list_candidates()
        self.line.setEditText(wavelength)
        self._show_line()

    def add(self) -> None:
        """Put the line on show among those to map."""
        self._windows()  # says so if there is no such line
        if self.current not in self.lines:
            self.listed.addItem(self.current)
            self._list_divisors()

    def job(self) -> Callable[[], Any]:
        (cubes, masks), lines, divisor = self._images(), self.lines, self.divisor.currentText()
        if not lines:
            raise ChemcubeError("No line is listed. Pick an element or click a peak, then Add.")
        if divisor in lines:
            lines += [f"{line}/{divisor}" for line in lines if line != divisor and "/" not in line]
        options, sources = self._options(lines), self.more.layers

        def work() -> Any:
            maps = element_maps(one_or_list(cubes), mask=one_or_list(masks), **options)
            return maps, list(zip(map(layer_data, as_list(maps)), sources, strict=True))

        return work

    def show_result(self, result: Any) -> None:
        self.result, layers = result
        self._mapper.drop()
        self.drop_scratch()
        for data, source in layers[::-1]:
            self.publish(data, source)
        made = as_list(self.result)
        tables = [it.channels.assign(image=it.name) if made[1:] else it.channels for it in made]
        table = pd.concat(tables).drop(columns="made_from", errors="ignore")
        self.made.set_frame(_readable(table.rename(columns=_SHORT)))
        self.tabs.setCurrentWidget(self.made)
        count = made[0].n_channels
        news = f"Made {count} maps, which cluster as one image." if count > 1 else "Made 1 map."
        self.say(f"Mapped {len(made)} images with the same lines." if made[1:] else news)

    def _add_line_rows(self) -> None:
        self.element, self.line = narrow(QComboBox()), narrow(QComboBox())
        self.element.setToolTip("The element. Those found in the spectra come first.")
        self.element.setMaxVisibleItems(20)
        self.element.setMinimumContentsLength(6)
        self.line.setMinimumContentsLength(3)
        self.line.setToolTip("Its lines in range, the best first. You may type any wavelength.")
        self.line.setEditable(True)
        self.line.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.element.activated.connect(self.guarded(self._element_picked))
        self.line.activated.connect(self.guarded(self._show_line))
        self.line.lineEdit().returnPressed.connect(self.guarded(self._show_line))
        self.add_row("Line (nm)", button_row(self.element, self.line))
        self.listed = QListWidget()
        self.listed.setToolTip("The lines to map. Click one to see its windows.")
        self.listed.setFlow(QListView.Flow.LeftToRight)
        self.listed.setWrapping(True)
        self.listed.setSpacing(3)
        self.listed.setResizeMode(QListView.ResizeMode.Adjust)
        self.listed.setFixedHeight(56)
        self.listed.itemClicked.connect(lambda item: self.attempt(self.choose, item.text()))
        buttons = (
            self.button("Add", self.add, "Map the line on show."),
            self.button("Remove", self._remove, "Take the line on show off the list."),
            self.button("Clear", self._clear, "Empty the list."),
        )
        self.add_row(None, button_row(*buttons))
        self.add_row("Lines to map", self.listed)

    @property
    def _held(self) -> Held:
        return Held.of(self.more.earlier)

    def _as_line(self, name: str) -> str:
        """Spell out the line of an earlier map that is named by its element alone."""
        held = self._held.lines.get(name)
        return line_name(name, held.line) if held and held.line and name in ELEMENTS else name

    def _take_earlier_lines(self) -> None:
        if (earlier := self.more.earlier) is not None:
            self._clear()
            self.listed.addItems(names_of(earlier))
            self._list_divisors()
            self.continuum.options = self._held.continuum
            self.form.set_values({"measure": self._held.measure or "area"})

    def _options(self, lines: list[str]) -> dict[str, Any]:
        own = {name: each for name, each in self._dragged.items() if name in lines}
        behind = {name: list(each.backgrounds) for name, each in own.items() if each.backgrounds}
        return {
            **self.form.values(),
            "lines": lines,
            "windows": {name: each.line for name, each in own.items()} or None,
            "backgrounds": None if self.continuum.fitted.isChecked() else behind or None,
            "continuum": self.continuum.options,
            "like": self._held.plain() if self._held.lines else None,
        }

    def _images(self) -> tuple[list[Cube], list[Any]]:
        """Give the images of spectra, and their masks."""
        cubes = self.more.cubes
        for cube in cubes:
            if "name" in cube.channels and "wavelength" not in cube.channels:
                raise ChemcubeError(
                    f"{cube.name} holds maps, not spectra. Choose an image of spectra."
                )
        return cubes, self.more.masks(self.mask_chooser)

    def _look(self) -> None:
        if self.input.layer is None:
            return
        images, options, continuum = self._images(), self.form.values(), self.continuum.options

        def look() -> Any:
            cubes = [cube.masked(mask) for cube, mask in zip(*images, strict=True)]
            survey = Survey.joint([Survey.of(cube, options["limit"]) for cube in cubes])
            found = Identification.of(survey, options["offset"])
            return found, found.report(), continuum and mean_continuum(cubes[0], continuum)

        self.preview(look, lambda seen: self._show_survey(*seen))

    def _show_survey(self, found: Identification, report: Any, continuum: Any) -> None:
        first, self.found, self._continuum = self.found is None, found, continuum
        shown = self.current if self.bands[0].isVisible() else None
        self.form.show_assumed({"offset": found.offset, "limit": found.survey.limit})
        self.table.set_frame(_readable(report.drop(columns="offset")))
        self.spectrum.set_titles("Wavelength (nm)" if found.survey.in_nanometres else "", "Mean")
        self.element.clear()
        in_range = found.elements_in_range()
        for element in [*found.elements, *sorted(set(ELEMENTS) - set(found.elements)), _OTHER]:
            if element == _OTHER or element in in_range:
                self.element.addItem(element + " (found)" * (element in found.elements), element)
        if first:
            self.listed.addItems(found.best_lines()[:_MOST_PRESELECTED])
            self._list_divisors()
            self._take_earlier_lines()
            self.spectrum.plotItem.enableAutoRange()
        if shown is not None:
            self.choose(shown)
            return
        self._list_candidates()
        self._draw_spectrum()

    def _list_candidates(self) -> None:
        self.line.clear()
        if self.found is not None:
            candidates = self.found.candidates(self.element.currentData())
            self.line.addItems([f"{line:.2f}" for line in candidates["line"]])

    def _list_divisors(self) -> None:
        chosen = self.divisor.currentText()
        self.divisor.clear()
        self.divisor.addItems([_NOTHING, *(it for it in self.lines if "/" not in it)])
        self.divisor.setCurrentText(chosen)

    def _element_picked(self) -> None:
        self._list_candidates()
        if self.line.currentText():
            self._show_line()

    def _peak_clicked(self, x: float) -> None:
        if self.found is not None:
            self.choose(self.found.name_at(x))

    def _remove(self) -> None:
        for item in self.listed.findItems(self.current, Qt.MatchFlag.MatchExactly):
            self.listed.takeItem(self.listed.row(item))
        self._dragged.pop(self.current, None)
        self._list_divisors()

    def _clear(self) -> None:
        self.listed.clear()
        self._dragged.clear()
        self._list_divisors()

    def _windows(self) -> Windows:
        if self.found is None or not self.line.currentText().strip():
            raise ChemcubeError("There is no line yet. Pick an element, or click a peak.")
        name, width = self.current, self.form.values()["width"]
        if (held := self._held.lines.get(name)) is not None:
            return self._dragged.get(name, held.windows)
        windows = self._dragged.get(name) or windows_of(self.found, name, self.cube.name, width)
        return Windows(windows.line, ()) if self.continuum.fitted.isChecked() else windows

    def _draw_spectrum(self) -> None:
        assert self.found is not None
        self.spectrum.show_spectrum(self.found, self.element.currentData(), self._continuum)

    def _show_line(self) -> None:
        windows, name = self._windows(), self._as_line(self.current)
        assert self.found is not None
        self._draw_spectrum()
        self.spectrum.show_windows(windows)
        self.show_wide(self.spectrum)
        self.show_channel_of_input(sum(windows.line) / 2)
        self.clear_news()
        held = self._held.lines.get(self.current)
        line = held.line if held else look_up(self.found, name, self.cube.name)[1]
        self.spectrum.mark_others(self.found, line_checks.overlapping(self.found, name, line))
        note = line_checks.faults_of(self.found, name, line)
        self.say(note or self.hint, "warning" if note else "note")
        self._preview_map()

    def _band_dragged(self) -> None:
        self._dragged[self.current] = self.spectrum.windows
        self.add()
        self._preview_map()

    def _preview_map(self) -> None:
        assert self.found is not None
        cube, name = self.cube, self.current
        options = {**self._options([name]), "offset": self.found.offset}
        options["mask"] = self.regions(self.mask_chooser)

        def work() -> Any:
            with progress.recorded_warnings():
                return image_data(
                    element_maps(cube, **options).image(), cube.grid, f"preview: {name}"
                )

        self._mapper.start(work, lambda data: self.attempt(self.show_scratch, "map", data))


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(saturated=100 * table["saturated"])
    return table.rename(columns={"saturated": "saturated (%)"})
