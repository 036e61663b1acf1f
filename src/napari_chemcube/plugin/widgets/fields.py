"""The control for one parameter, chosen by its type."""

import re
import typing
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QComboBox, QGridLayout, QSizePolicy, QWidget

from napari_chemcube.core.options import Parameter, literal_values

_SCALARS = (int, float, str)
_WORD = r"[^\d\s.,;eto+-]"


def narrow(combo: QComboBox) -> QComboBox:
    """Keep a list with long entries from widening the dock."""
    combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    combo.setMinimumContentsLength(8)
    combo.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return combo


class Field:
    """A magicgui widget that holds the parameter's value as it is."""

    def __init__(self, parameter: Parameter, widget: Any) -> None:
        self.parameter, self.widget = parameter, widget
        self.native = getattr(widget, "native", widget)

    def get(self) -> Any:
        """Read the value; a `ValueError` says what is wrong with it."""
        return self.widget.value

    def set(self, value: Any) -> None:
        """Show a value."""
        self.widget.value = value

    def offer(self, choices: list[str]) -> None:
        """List values to choose from, if this kind of control can."""

    def show_assumed(self, value: Any) -> None:
        """Show what stands in for an empty value, if this kind of control can."""

    def connect(self, callback: Callable[[], None]) -> None:
        """Call `callback` when the value changes."""
        self.widget.changed.connect(callback)


class _Choice(Field):
    def __init__(self, parameter: Parameter) -> None:
        self.values = [None] * parameter.optional + list(parameter.choices)
        if bool in parameter.types:
            self.values += [True, False]
        words = {None: parameter.option.none, True: "yes", False: "no"}
        texts = [
            words[v] if v is None or isinstance(v, bool) else str(v).replace("_", " ")
            for v in self.values
        ]
        super().__init__(
            parameter, widgets.ComboBox(choices=list(zip(texts, range(len(texts)), strict=True)))
        )
        narrow(self.native)

    def get(self) -> Any:
        return self.values[self.widget.value]

    def set(self, value: Any) -> None:
        self.widget.value = self.values.index(value)

    def show_assumed(self, value: Any) -> None:
        if self.parameter.optional and value is not None and value in self.values:
            found = self.native.itemText(self.values.index(value))
            self.native.setItemText(0, f"{self.parameter.option.none}: {found}")


class _File(Field):
    def get(self) -> Any:
        text = self.widget.line_edit.value.strip()
        if not text and not self.parameter.optional:
            raise ValueError("choose a file.")
        return Path(text) if text else None

    def set(self, value: Any) -> None:
        self.widget.line_edit.value = "" if value is None else str(value)


class _Several(Field):
    """Tick boxes for a sequence of `Literal` values."""

    def __init__(self, parameter: Parameter, choices: tuple[Any, ...]) -> None:
        super().__init__(parameter, QWidget())
        layout = QGridLayout(self.native)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        self.boxes = {choice: QCheckBox(str(choice).replace("_", " ")) for choice in choices}
        for number, box in enumerate(self.boxes.values()):
            layout.addWidget(box, number // 2, number % 2)

    def get(self) -> Any:
        return tuple(choice for choice, box in self.boxes.items() if box.isChecked())

    def set(self, value: Any) -> None:
        for choice, box in self.boxes.items():
            box.setChecked(choice in ([value] if isinstance(value, str) else value or ()))

    def connect(self, callback: Callable[[], None]) -> None:
        for box in self.boxes.values():
            box.toggled.connect(callback)


class _Typed(Field):
    """Typed numbers and text: one, or several with commas between; pairs are ``1 to 2``.

    Spin boxes cannot hold 1e-6, 1e6 or nothing at all.
    """

    def __init__(self, parameter: Parameter, widget: Any = None) -> None:
        super().__init__(parameter, widgets.LineEdit() if widget is None else widget)
        self.editor = self.native if widget is None else self.native.lineEdit()
        self.editor.setMaxLength(2**30)  # Qt would cut a long list short, silently
        self.editor.setPlaceholderText(parameter.option.none if parameter.optional else "")

    def get(self) -> Any:
        text = self.editor.text().strip()
        if not text and self.parameter.optional:
            return None
        if re.search(r"\d,\d", text) and re.search(r";|, ", text) and not re.search(_WORD, text):
            raise ValueError(
                f"write decimal points, and commas only between the numbers: {text!r}."
            )
        hints = sorted(filter(_typable, self.parameter.types), key=lambda hint: hint is str)
        for hint in hints:
            try:
                return _parsed(text, hint)
            except ValueError:
                continue
        wanted = " or ".join(dict.fromkeys(map(_example, hints)))
        raise ValueError(f"{text!r} is not {wanted}." if text else f"enter {wanted}.")

    def set(self, value: Any) -> None:
        self.editor.setText(_formatted(value))

    def show_assumed(self, value: Any) -> None:
        self.editor.setPlaceholderText(_formatted(value) or self.parameter.option.none)

    def connect(self, callback: Callable[[], None]) -> None:
        self.editor.textChanged.connect(callback)


class _Suggested(_Typed):
    """Typed text with a list to pick from, such as a cube's channels."""

    def __init__(self, parameter: Parameter) -> None:
        combo = narrow(QComboBox())
        combo.setEditable(True)
        combo.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        combo.completer().setFilterMode(Qt.MatchFlag.MatchContains)
        combo.completer().setCompletionMode(combo.completer().CompletionMode.PopupCompletion)
        super().__init__(parameter, combo)
        self.choices: list[str] = []

    def get(self) -> Any:
        text = self.editor.text()
        if text not in self.choices:
            return super().get()
        return text if str in self.parameter.types else [text]

    def offer(self, choices: list[str]) -> None:
        if choices == self.choices:
            return
        text = self.editor.text()
        stale = text in self.choices and text not in choices
        self.choices = choices
        self.native.clear()
        self.native.addItems([""] * self.parameter.optional + choices)
        if text and not stale:
            self.editor.setText(text)


def field_for(parameter: Parameter) -> Field | None:
    """Make the control for a parameter, or None if its value cannot be typed or chosen."""
    field = _new_field(parameter)
    if field is not None:
        if not parameter.required:
            field.set(parameter.default)
        field.native.setMinimumWidth(60)
    return field


def _new_field(parameter: Parameter) -> Field | None:
    hints, option = parameter.types, parameter.option
    typable = [hint for hint in hints if _typable(hint)]
    if hints == (bool,) and not parameter.optional:
        return Field(parameter, widgets.CheckBox(text=""))
    if hints == (int,) and not parameter.optional:
        low, high = -(10**9) if option.min is None else option.min, option.max or 10**9
        low = low if option.above is None else option.above + 1
        return Field(
            parameter, widgets.SpinBox(value=max(int(low), 0), min=int(low), max=int(high))
        )
    if Path in hints:
        return _File(parameter, widgets.FileEdit())
    for hint in hints:
        if typing.get_origin(hint) is Sequence and (
            choices := literal_values(typing.get_args(hint))
        ):
            return _Several(parameter, choices)
    if all(typing.get_origin(hint) is typing.Literal for hint in typable):
        return _Choice(parameter) if typable or bool in hints else None
    return _Suggested(parameter) if option.channel or str in hints else _Typed(parameter)


def _members(hint: Any) -> tuple[Any, ...]:
    """Give the item types of a sequence or tuple, with unions spelt out."""
    items = [arg for arg in typing.get_args(hint) if arg is not Ellipsis]
    return tuple(
        part for item in items for part in (typing.get_args(item) if _is_union(item) else [item])
    )


def _is_union(hint: Any) -> bool:
    return typing.get_origin(hint) in (typing.Union, type(int | str))


def _typable(hint: Any) -> bool:
    origin = typing.get_origin(hint)
    if origin in (Sequence, list, tuple):
        return any(map(_typable, _members(hint)))
    return hint in _SCALARS or origin is typing.Literal


def _fixed_length(hint: Any) -> bool:
    return typing.get_origin(hint) is tuple and Ellipsis not in typing.get_args(hint)


def _parsed(text: str, hint: Any) -> Any:
    origin, args = typing.get_origin(hint), typing.get_args(hint)
    if _is_union(hint):
        for member in sorted(filter(_typable, args), key=lambda member: member is str):
            try:
                return _parsed(text, member)
            except ValueError:
                continue
        raise ValueError(text)
    if origin is typing.Literal:
        return args[[str(arg) for arg in args].index(text)]
    if _fixed_length(hint):
        parts = re.split(
            r"\s*(?:,|\bto\b|×|(?<=\d)\s*x\s*(?=\d)|(?<=\d)\s*[-–](?=\s*\d))\s*|\s+",
            text.strip("() "),
        )
        return tuple(_parsed(part, arg) for part, arg in zip(parts, args, strict=True))
    if origin is not None:
        items = [_parsed(part.strip(), args[0]) for part in re.split("[,;]", text) if part.strip()]
        return tuple(items) if origin is tuple else items
    if not text:
        raise ValueError(text)
    return hint(text)


def _example(hint: Any) -> str:
    origin = typing.get_origin(hint)
    if origin is typing.Literal:
        return " or ".join(map(str, typing.get_args(hint)))
    if _fixed_length(hint):
        return f"{len(typing.get_args(hint))} numbers with commas between"
    if origin is not None:
        pairs = any(map(_fixed_length, _members(hint)))
        return "a list such as 100 to 200, 350 to 400" if pairs else "a list with commas between"
    return {int: "a whole number", float: "a number (with a decimal point)", str: "a name"}[hint]


def _formatted(value: Any, inner: bool = False) -> str:
    if isinstance(value, list | tuple):
        return (" to " if inner else ", ").join(_formatted(item, inner=True) for item in value)
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
