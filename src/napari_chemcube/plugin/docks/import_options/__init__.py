"""The Import dock: correct how a file was read, with a live preview."""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QComboBox, QLineEdit, QVBoxLayout, QWidget

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core import progress
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import READ
from napari_chemcube.io.corrections import correct
from napari_chemcube.io.files.folders import TEXT_ENDINGS
from napari_chemcube.io.formats import all_formats
from napari_chemcube.io.reading import find_format, read
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.docks.import_options.roles_table import Excerpt, RolesTable
from napari_chemcube.plugin.reader import layers_of
from napari_chemcube.plugin.stack import ChannelStack
from napari_chemcube.plugin.tasks import open_docks
from napari_chemcube.plugin.to_layers import SECTION, VALUE, layer_data
from napari_chemcube.plugin.viewer import in_one_go
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.form import Fold, Form
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.plot import Plot
from napari_chemcube.plugin.widgets.saving import ask_open_path

_MOST_LISTED = 200
_ROLES_HEIGHT = 280


class ImportDock(Dock):
    """Shows the options of a file's reader. Apply swaps the layers for the corrected image."""

    run_text = "Apply"
    hint = "Choose a file, or an image that was opened from one."

    def build(self) -> None:
        self.form: Form | None = None
        self.path = QLineEdit()
        self.path.setToolTip("The file or folder to read.")
        self.path.editingFinished.connect(self.guarded(self._path_typed))
        file = self.button("File…", lambda: self._browse(False), "Choose a file.")
        folder = self.button("Folder…", lambda: self._browse(True), "Choose a folder.")
        self.add_row("Read from", button_row(self.path, file, folder))
        self.format = self.add_row("Format", narrow(QComboBox()), "The reader to use.")
        self.format.addItems([each.name for each in all_formats()])
        self.format.activated.connect(self.guarded(lambda: self._show_options({})))
        self._options = QVBoxLayout(self.add_row(None, QWidget()))
        self._options.setContentsMargins(0, 0, 0, 0)
        self.corrections: Form | None = None
        self.correct = self.add_row(None, Fold("Correct the axis, layout or channels"))
        self.channel = self.add_row("Preview", narrow(QComboBox()), "The channel to preview.")
        self.to_all = self.add_row(None, QCheckBox(), "Read those again with the same options.")
        self.show_row(self.to_all, False)
        self._preview_soon = self.delayed(self._preview)
        self.channel.activated.connect(self._preview_soon)
        self.picture = self.add_tab("Preview", Plot(name="import preview"))
        self.picture.picture(np.full((1, 1), np.nan))
        self.roles = self.add_tab("Rows and columns", RolesTable())
        self.roles.changed.connect(self._preview_soon)
        self.tabs.currentChanged.connect(self._make_room)
        self._offer_roles(False)
        self._opened: Cube | None = None
        self._replaced: list[Cube] = []

    def suits(self, cube: Cube) -> bool:
        return cube.history[-1].operation == READ

    def input_changed(self) -> None:
        step = None if self.input.layer is None else self.cube.history[-1]
        if step is not None and step.operation == READ:
            options = dict(step.arguments)
            self.choose(Path(options.pop("path")), self.cube.metadata.get("format"), options)
            self._opened = self.cube
            others = len(self._read_alike()) - 1
            self.to_all.setText(
                f"Also the {others} other open file{'s' * (others > 1)} of its kind"
            )
            self.to_all.setChecked("Study" in open_docks(self.viewer))
            self.show_row(self.to_all, others > 0)
        elif self.input.layer is None:
            self.say(self.hint)

    def choose(self, path: Path, format: str | None = None, options: Any = None) -> None:
        """Show the options for reading `path`."""
        self._opened = None
        self.show_row(self.to_all, False)
        self.path.setText(str(path))
        try:
            format = find_format(path, format).name
        except ChemcubeError:
            if not (path.is_file() and path.suffix.lower() in TEXT_ENDINGS):
                raise
            format = "table"  # whose rows and columns the user can then explain
        self.format.setCurrentText(format)
        self._show_options(options or {})

    def job(self) -> Callable[[], Any]:
        alike = self._read_alike() if self.to_all.isChecked() else []
        if len(alike) < 2:
            self._replaced = [] if self._opened is None else [self._opened]
            return self._reading(layers_of)
        self._replaced, readings = alike, [self._reading(read, _path_of(it)) for it in alike]
        return lambda: [it for each in readings for it in layer_data(each(), among=len(alike))]

    def show_result(self, result: Any) -> None:
        older = [it for it in self.viewer.layers if it.metadata.get(VALUE) in self._replaced]
        rows = {_path_of(it.metadata[VALUE]): it.metadata.get(SECTION) for it in older}
        own = _path_of(self._opened)
        for _, look, _ in result:  # a section keeps its group and subject
            if row := rows.get(_path_of(look.get("metadata", {}).get(VALUE))):
                look["metadata"][SECTION] = row
        self.source = None
        with in_one_go(self.viewer, len(older) > 1):
            for layer in older:
                self.viewer.layers.remove(layer)
        added = self.publish(result)
        self.publisher.finish()
        same = [it for it in added if _path_of(it.metadata.get(VALUE)) == own]
        self.input.layer = (same or added)[-1]
        self.viewer.fit_to_view()

    def _read_alike(self) -> list[Cube]:
        """Give the open images, the chosen one too, that the same reader took from other files."""
        if self._opened is None:
            return []
        values = (it.metadata.get(VALUE) for it in reversed(self.input.listed))
        reader = self._opened.metadata.get("format")
        alike = {
            _path_of(it): it
            for it in values
            if _path_of(it) and it.metadata.get("format") == reader
        }
        return list({**alike, _path_of(self._opened): self._opened}.values())

    def _browse(self, folder: bool) -> None:
        path = ask_open_path(self, "Open a chemical image", folder)
        if path is not None:
            self.choose(path)

    def _path_typed(self) -> None:
        if self.path.isModified():
            self.choose(Path(self.path.text().strip()).expanduser())

    def _show_options(self, options: dict[str, Any]) -> None:
        for form in filter(None, (self.form, self.corrections)):
            form.hide()
            form.deleteLater()
        reader = find_format(Path(), self.format.currentText())
        ordered = ["order"] * ("fast_axis" in reader.options)
        self.form = Form(reader.module.read)
        self.corrections = Form(correct, skip=[*reader.options, *ordered])
        for form in (self.form, self.corrections):
            form.set_values({name: _typable(value) for name, value in options.items()})
            form.changed.connect(self._preview_soon)
        fields = self.form.fields | self.corrections.fields
        elsewhere = ("format", "columns", "rows")
        self._given = {name: it for name, it in options.items() if name not in elsewhere}
        self._first_shown = {}
        for name in fields.keys() & self._given.keys():
            with contextlib.suppress(ValueError):
                self._first_shown[name] = fields[name].get()
        self._options.addWidget(self.form)
        self.correct.rows.addRow(self.corrections)
        self.correct.button.setChecked(not options.keys().isdisjoint(self.corrections.fields))
        self._takes_roles = "columns" in reader.options
        self.roles.set_options(options)
        self._offer_roles(False)
        self.channel.clear()
        self._preview_soon()

    def _make_room(self) -> None:
        """On a small screen, scroll the dock rather than show only two rows of the text."""
        shown = self.tabs.currentWidget() is self.roles
        self.roles.setMinimumHeight(_ROLES_HEIGHT if shown else 0)
        if shown:
            QTimer.singleShot(50, self._scroll_to_roles)

    def _scroll_to_roles(self) -> None:
        self.scroll_area.ensureWidgetVisible(self.tabs, 0, 0)

    def _offer_roles(self, offered: bool) -> None:
        self.tabs.setTabVisible(self.tabs.indexOf(self.roles), offered)

    def _chosen_options(self, forms: list[Form]) -> dict[str, Any]:
        """Read the controls. Text cannot hold every value, so an unedited one stays as given."""
        options = {**self._given, **self.roles.options()}
        for form in forms:
            values = form.values()
            for name, field in form.fields.items():
                if name not in values or values[name] == field.parameter.default:
                    options.pop(name, None)
                elif values[name] != self._first_shown.get(name, field.parameter.default):
                    options[name] = values[name]
        return options

    def _reading(self, opener: Callable[..., Any], file: Path | None = None) -> Callable[[], Any]:
        if self.form is None or self.corrections is None or not self.path.text().strip():
            raise ChemcubeError("There is no file to read. Choose one with File… or Folder….")
        path, name = file or Path(self.path.text().strip()), self.format.currentText()
        options = self._chosen_options([self.form, self.corrections])

        def reading() -> Any:
            # Naming the format only where it is needed keeps a recipe fit for other kinds of file.
            try:
                claimant = find_format(path, None, options).name
            except (ChemcubeError, OSError):
                claimant = None
            return opener(path, format=None if claimant == name else name, **options)

        return reading

    def _preview(self) -> None:
        reading, chosen = self._reading(read), self.channel.currentText()
        path, takes_roles = Path(self.path.text().strip()), self._takes_roles
        self.say("Reading…")

        def look() -> Any:
            with progress.recorded_warnings() as notes:
                cube = reading()
            cube = next(iter(cube), None) if isinstance(cube, list) else cube
            if not isinstance(cube, Cube):
                raise ChemcubeError("This store has no cube to preview. Press Apply to open it.")
            labels = channel_table.labels(cube.channels) if cube.n_channels <= _MOST_LISTED else []
            stack = ChannelStack(cube)
            column = labels.index(chosen) if chosen in labels else int(stack.columns[stack.start])
            shown = channel_table.labels(cube.channels, [column])[0]
            return cube, labels or [shown], shown, stack.plane(column), notes

        def look_at_the_text_too() -> Any:
            # The rows matter most when the file cannot be read, so an error must not hide them.
            try:
                seen = look()
                found = seen[0].metadata.get("roles", {})
            except ChemcubeError as error:
                seen, found = error, {}
            file = Path(found.get("file", path))
            is_text = takes_roles and file.suffix.lower() in (*TEXT_ENDINGS, ".xl", ".fin2")
            return seen, found, Excerpt.of(file) if is_text else Excerpt({})

        def show(result: tuple[Any, dict[str, Any], Excerpt]) -> None:
            seen, found, excerpt = result
            self.roles.show_roles(excerpt, found)
            self._offer_roles(bool(excerpt.lines))
            if isinstance(seen, ChemcubeError):
                self.tabs.setCurrentWidget(self.roles if excerpt.lines else self.picture)
                raise seen
            self._show_preview(*seen)

        self.preview(look_at_the_text_too, show)

    def _show_preview(
        self, cube: Cube, labels: list[str], shown: str, image: np.ndarray, notes: list[str]
    ) -> None:
        self.channel.clear()
        self.channel.addItems(labels)
        self.channel.setCurrentText(shown)
        height, width = cube.grid.spacing[-2:]
        self.picture.picture(image if image.ndim == 2 else image[len(image) // 2], height / width)
        if self.form is not None:
            for name, choices in cube.metadata.get("choices", {}).items():
                self.form.offer(name, choices)
            self.form.show_assumed(cube.metadata.get("assumed", {}))
        self.error = None
        because = cube.metadata.get("evidence")
        self.format.setToolTip(f"The reader to use. Chosen because {because or 'you said so'}.")
        summary = f"{cube.grid}, {cube.n_channels:,} channels."
        self.say(" ".join([summary, *notes]), "warning" if notes else "note")


def _typable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return ", ".join(f"{older}={newer}" for older, newer in value.items())
    return value.tolist() if hasattr(value, "tolist") else value


def _path_of(value: Any) -> Path | None:
    """Give the file of a cube that is as it was read."""
    as_read = isinstance(value, Cube) and value.history and value.history[-1].operation == READ
    return Path(value.history[-1].arguments["path"]) if as_read else None
