"""Forms made from a function's signature and docstring."""

import contextlib
import functools
import html
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QFormLayout, QLabel, QToolButton, QVBoxLayout, QWidget

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.options import Parameter, parameters, with_present_names
from napari_chemcube.plugin.widgets.fields import Field, field_for

_MOST_LISTED_CHANNELS = 2000


def form_layout(parent: QWidget | None = None) -> QFormLayout:
    """Make the compact two-column layout that all docks use."""
    layout = QFormLayout() if parent is None else QFormLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(3)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    layout.setLabelAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
    return layout


def row_label(text: str) -> QLabel:
    """Make a row's label, wide enough for the rows of separate forms to line up."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setMinimumWidth(105)
    return label


def label_of(parameter: Parameter) -> str:
    """Give what an option's control is called."""
    return parameter.option.label or parameter.name.replace("_", " ").capitalize()


class Fold(QWidget):
    """A section that stays closed until its title is clicked. Add rows to `rows`."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.title = title
        self.button = QToolButton()
        self.button.setCheckable(True)
        self.button.setStyleSheet("background: transparent; border: none; padding: 1px;")
        self.button.setToolTip(f"Show or hide: {title.lower()}")
        self.body = QWidget()
        self.rows = form_layout(self.body)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.button)
        layout.addWidget(self.body)
        self.button.toggled.connect(self._toggle)
        self._toggle(False)

    def _toggle(self, opened: bool) -> None:
        self.button.setText(f"{'▾' if opened else '▸'} {self.title}")
        self.body.setVisible(opened)


class Form(QWidget):
    """A control for each option of `function` that can be typed or chosen.

    Cubes, masks and other arrays get none: the dock passes them. Labels, units, bounds and folding
    come from `Option`; tooltips come from the docstring.
    """

    changed = Signal()
    channel_chosen = Signal(object)
    """The user has named another channel in an option."""

    def __init__(self, function: Callable[..., Any], skip: Iterable[str] = ()) -> None:
        super().__init__()
        self.function = function
        self.fields: dict[str, Field] = {}
        self._labels: dict[str, QLabel] = {}
        self._silent = False
        self.advanced = Fold("Advanced")
        rows = form_layout()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addLayout(rows)
        layout.addWidget(self.advanced)
        tooltips, skipped = _descriptions(function), set(skip)
        for parameter in list(parameters(function).values())[1:]:
            field = None if parameter.name in skipped else field_for(parameter)
            if field is not None:
                where = self.advanced.rows if parameter.option.advanced else rows
                self._add(where, field, tooltips.get(parameter.name, ""))
        self._show_relevant()

    @property
    def labels(self) -> dict[str, str]:
        """What each option is called here."""
        return {name: label_of(field.parameter) for name, field in self.fields.items()}

    def values(self) -> dict[str, Any]:
        """Read the options that apply, as keyword arguments."""
        values = {}
        for name, field in self.fields.items():
            if self._applies(field.parameter):
                try:
                    values[name] = field.get()
                except ValueError as error:
                    raise ChemcubeError(f"{self._labels[name].text()}: {error}") from None
        return values

    def set_values(self, values: Mapping[str, Any], *, notify: bool = True) -> None:
        """Set those of `values` that have a control."""
        values = with_present_names(self.function, values)
        self._silent = True
        try:
            for name in values.keys() & self.fields.keys():
                self.fields[name].set(values[name])
        finally:
            self._silent = False
        self._show_relevant()
        if notify:
            self.changed.emit()

    def offer(self, name: str, choices: Iterable[str]) -> None:
        """List choices for a text option, such as the series of a file."""
        self._silent = True
        try:
            self.fields[name].offer(list(choices))
        finally:
            self._silent = False

    def show_assumed(self, values: Mapping[str, Any]) -> None:
        """Show, in options that were left empty, what was used for them."""
        for name in values.keys() & self.fields.keys():
            self.fields[name].show_assumed(values[name])

    def set_cube(self, cube: Cube | None) -> None:
        """List the cube's channels in the options that name one."""
        wanting = [name for name, field in self.fields.items() if field.parameter.option.channel]
        listed = wanting and cube is not None and cube.n_channels <= _MOST_LISTED_CHANNELS
        labels = channel_table.labels(cube.channels) if listed and cube is not None else []
        for name in wanting:
            self.offer(name, labels)

    def _add(self, rows: QFormLayout, field: Field, tooltip: str) -> None:
        name, option = field.parameter.name, field.parameter.option
        text = label_of(field.parameter)
        label = row_label(f"{text} ({option.unit})" if option.unit else text)
        tooltip = tooltip or ("The same seed gives the same result." if name == "seed" else "")
        for widget in (label, field.native):
            widget.setToolTip(tooltip and f"<p>{html.escape(tooltip.replace('`', ''))}</p>")
        rows.addRow(label, field.native)
        field.connect(self._edited)
        if option.channel:
            field.connect(functools.partial(self._channel_edited, name))
        self.fields[name], self._labels[name] = field, label

    def _edited(self) -> None:
        if not self._silent:
            self._show_relevant()
            self.changed.emit()

    def _channel_edited(self, name: str, *ignored: Any) -> None:
        with contextlib.suppress(ValueError):
            if not self._silent and isinstance(value := self.fields[name].get(), str | float):
                self.channel_chosen.emit(value)

    def _applies(self, parameter: Parameter) -> bool:
        for name, allowed in (parameter.option.when or {}).items():
            if name in self.fields:
                try:
                    value = self.fields[name].get()
                except ValueError:
                    return False
                chosen = value if isinstance(value, list | tuple) else [value]
                if not any(item in allowed for item in chosen) or not self._applies(
                    self.fields[name].parameter
                ):
                    return False
        return True

    def _show_relevant(self) -> None:
        any_advanced = False
        for name, field in self.fields.items():
            applies = self._applies(field.parameter)
            any_advanced |= applies and field.parameter.option.advanced
            for widget in (self._labels[name], field.native):
                widget.setHidden(not applies)
        self.advanced.setHidden(not any_advanced)


@functools.cache
def _descriptions(function: Callable[..., Any]) -> dict[str, str]:
    from docstring_parser import DocstringStyle, parse

    found = parse(inspect.getdoc(function) or "", DocstringStyle.NUMPYDOC).params
    return {
        name.strip(): " ".join((entry.description or "").split())
        for entry in found
        for name in entry.arg_name.split(",")
    }


class SecondForm(Form):
    """Lists the channels of the cube given to `follow`, not those of the dock's input."""

    def set_cube(self, cube: Cube | None) -> None:
        """Ignore the dock's input."""

    def follow(self, cube: Cube | None) -> None:
        """List this cube's channels in the options that name one."""
        super().set_cube(cube)
