"""A recorded study, rewritten for the rows of a sample table."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from napari_chemcube.core import progress
from napari_chemcube.core.channels import folded
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import PICK
from napari_chemcube.core.operations import is_ours
from napari_chemcube.core.options import parameters
from napari_chemcube.core.storable import is_storable
from napari_chemcube.measure.groups.design import Design
from napari_chemcube.recipes._design import Row
from napari_chemcube.recipes._layout import FROM_TABLE, Layout, images_of
from napari_chemcube.recipes._plan import (
    Call,
    Input,
    Reference,
    digest,
    function_of,
    leaves,
    mapped,
    numbered,
)

# Besides images and labels, these lists have an item for each section.
_PER_SECTION = ("batches", "scribbles", "mask", "labels", "blank")
# These speak of classes by their numbers, which a clustering of other sections may deal anew.
_BY_NUMBER = ("name_classes", "exclude_classes", "split_classes", "merge_back", "name_components")

Place = tuple[Row | None, int]
"""An item of a new list: its row, and the position in the recorded list that it is made like."""


class Rebuilder:
    """Repeats each section's steps for each row, and makes the lists and picks anew."""

    def __init__(
        self, inputs: Mapping[str, Input], steps: Mapping[str, Call], rows: Sequence[Row]
    ) -> None:
        self.old_inputs, self.old_steps, self.rows = inputs, steps, rows
        self.layout = Layout.of(inputs, steps)
        self.inputs: dict[str, Input] = {}
        self.steps: dict[str, Call] = {}
        self._made: dict[tuple[str, Row | None], str] = {}
        self._row_of = {row.recorded: row for row in rows if row.recorded}
        self._signatures: dict[str, str] = {}
        self._lent = self.layout.lent(steps)

    def outputs(self, names: Iterable[str]) -> tuple[str, ...]:
        """Build what the recorded outputs need, and name the new ones."""
        owner, made, names = self.layout.owner, [], list(names)
        for name in names:
            if name in self.layout.pools and not self._places(name):
                progress.warn(f"{name} was left out: the table names none of its sections.")
            elif name not in owner:
                made.append(self._built(name, None))
        own = [[it for it in names if owner.get(it) == each] for each in self.layout.sections]
        for row in self.rows:
            if row.recorded:
                made += [self._built(it, row) for it in names if owner.get(it) == row.recorded]
                continue
            for name in own[0]:
                kin = [[it for it in each if self._does(it) == self._does(name)] for each in own]
                if all(kin):
                    wanted = self._signature(name)
                    twins = [
                        min(each, key=lambda it: self._signature(it) != wanted) for each in kin
                    ]
                    self._check_alike(list(map(Reference, twins)), row, name)
                    made.append(self._built(name, row))
        if not made:
            raise ChemcubeError("Every result of the recipe needs a section that the table lacks.")
        if set(self._row_of) != set(self.layout.sections) or len(self.rows) > len(self._row_of):
            for operation in dict.fromkeys(it.operation for it in self.steps.values()):
                if operation.endswith(_BY_NUMBER):
                    progress.warn(
                        f"{operation} goes by the numbers that the recorded sections gave. These "
                        "sections may give them to other regions, so check the maps."
                    )
        return tuple(dict.fromkeys(made))

    def start_of(self, row: Row) -> str:
        """Name the new input of a row."""
        return self._built(row.recorded or self.layout.sections[0], row)

    def _does(self, name: str) -> str:
        call = self.old_steps.get(name)
        if call is not None and call.operation == PICK:
            return str(call.source) if call.source in self.layout.pools else PICK
        return "" if call is None else call.operation

    def _built(self, name: str, row: Row | None) -> str:
        """Copy an input or step; that of a section for `row`, or without one as it was."""
        if (name, row) not in self._made:
            if name in self.old_inputs:
                origin = self.old_inputs[name]
                if row is not None and row.file is not None:
                    origin = Input(row.file, origin.options)
                self.inputs[new := self._free_name(name)] = origin
            else:
                call = self._call(name, row)
                self.steps[new := self._free_name(name)] = call
            self._made[name, row] = new
        return self._made[name, row]

    def _free_name(self, name: str) -> str:
        if name not in self.layout.owner:
            return name
        stem = re.sub(r"_\d+$", "", name)
        kept = {*self.old_inputs, *self.old_steps} - set(self.layout.owner)
        taken = {*self.inputs, *self.steps, *kept}
        return next(it for it in numbered(stem) if it not in taken)

    def _call(self, name: str, row: Row | None) -> Call:
        call, section = self.old_steps[name], self.layout.owner.get(name)
        if row is not None and not row.recorded and (painted := _painted(call.options)):
            raise _refusal(row, f"step {name} has a {painted} that was drawn for one section")
        options: dict[str, Any] = {
            option: self._list(name, option, value)
            if self._is_per_section(name, option, value)
            else self._within(value, section, row)
            for option, value in call.options.items()
        }
        if row is not None:  # the figure of one section
            options |= {
                it: [row.cell(it)] for it in FROM_TABLE if np.shape(options.get(it, ())) == (1,)
            }
        elif name in self.layout.pools and options.get("groups"):
            options |= self._design(name, options["groups"])
        if call.source is None:
            return Call(call.operation, None, options)
        pool = call.operation == PICK and self.layout.pool_behind(self.old_steps, call.source)
        if pool:
            options["index"] = self._index(pool, call.options["index"], section, row)
        lender = self.layout.owner.get(call.source)
        if lender and (pool or name in self.layout.pools):  # any section's classes know them all
            source = self._built(call.source, self._row_of.get(lender, self.rows[0]))
        else:
            source = self._built(call.source, row if lender else None)
        return Call(call.operation, source, options)

    def _design(self, name: str, groups: list[str]) -> dict[str, Any]:
        """Give the subjects, also where none were recorded, and hold the recorded control, so that
        the order of the rows cannot turn a fold change over."""
        call, places = self.old_steps[name], self._places(name)
        known, found = parameters(function_of(call.operation)), dict[str, Any]()
        stated_anew = not call.options.get("subjects") and any(it.subject for it in self.rows)
        if "subjects" in known and stated_anew:
            found["subjects"] = [row.cell("subjects") if row else n for row, n in places]
        if "control" in known:
            if len(set(groups)) < 2:
                raise ChemcubeError(f"Step {name} compares groups, but all are {groups[0]}.")
            stated, recorded = call.options.get("control"), np.array(call.options["groups"], str)
            usual = Design(recorded, recorded, np.arange(len(recorded))).control(None)
            control = str(usual if stated is None else stated)
            found["control"] = {folded(str(it)): it for it in groups}.get(folded(control))
            if found["control"] is None and stated is not None:
                raise ChemcubeError(
                    f"Step {name} compares with the group {stated}, but the table has only "
                    f"{', '.join(dict.fromkeys(groups))}. Call the control group {stated}, or "
                    "change control in the recipe."
                )
        return found

    def _within(self, value: Any, section: str | None, row: Row | None) -> Any:
        """Rebuild what an option refers to, as seen from a step of `section`."""

        def rebuilt(item: Any) -> Any:
            if not isinstance(item, Reference):
                return item
            owner = self.layout.owner.get(item.name)
            if owner is not None and owner == section and item.name not in self._lent:
                return Reference(self._built(item.name, row))
            return Reference(self._built(item.name, self._row_of.get(owner) if owner else None))

        return mapped(value, rebuilt)

    def _index(self, pool: str, old: int, section: str | None, row: Row | None) -> int:
        places = self._places(pool)
        for index, (own, position) in enumerate(places):
            if own == row and (row is not None or position == old):
                return index
        if row is not None:
            raise _refusal(row, f"step {pool} took only some of the sections")
        origin = self.old_inputs.get(section or "", Input())
        raise ChemcubeError(
            f"Other steps build on what was done to {origin.path or section}. Add it to the table."
        )

    def _places(self, name: str) -> list[Place]:
        pool = self.layout.pools[name]
        first = self.layout.sections[0] if set(self.layout.sections) <= set(pool) else None
        rows: list[Place] = [
            (row, pool.index(like))
            for row in self.rows
            if (like := row.recorded or first) is not None and like in pool
        ]
        others: list[Place] = [(None, n) for n, section in enumerate(pool) if section is None]
        start = next(n for n, section in enumerate(pool) if section)
        return rows and [*others[:start], *rows, *others[start:]]

    def _is_per_section(self, name: str, option: str, value: Any) -> bool:
        pool = self.layout.pools.get(name)
        if pool is None or not isinstance(value, list | tuple) or len(value) != len(pool):
            return False
        owners = [self.layout.owner.get(it.name) for it in value if isinstance(it, Reference)]
        if option in FROM_TABLE or any(owners) or any(np.ndim(it) > 1 for it in leaves(value)):
            return True
        if option in _PER_SECTION:
            return option == "batches" or not all(map(np.isscalar, value))
        if not is_ours(function_of(self.old_steps[name].operation)):
            progress.warn(
                f"{option} of step {name} is kept as recorded. If it has a value for each "
                "section, it no longer follows their order."
            )
        return False

    def _list(self, name: str, option: str, items: Sequence[Any]) -> list[Any]:
        pool, places = self.layout.pools[name], self._places(name)
        if not places:
            raise ChemcubeError(f"The table names none of the sections of step {name}.")
        if option in FROM_TABLE:
            return [row.cell(option) if row else items[n] for row, n in places]
        if new := next((row for row in self.rows if not row.recorded), None):
            if any(row is new for row, _ in places):
                alike = [it for it, section in zip(items, pool, strict=True) if section]
                self._check_alike(alike, new, f"{option} of step {name}")
            elif images_of(self.old_steps[name]) == [getattr(it, "name", None) for it in items]:
                progress.warn(f"Step {name} took only some sections, so no new one was added.")
        return [self._item(items[n], pool[n], row) for row, n in places]

    def _item(self, item: Any, section: str | None, row: Row | None) -> Any:
        if isinstance(item, Reference) and section and self.layout.owner.get(item.name) == section:
            return Reference(self._built(item.name, row))
        return self._within(item, section, row)

    def _check_alike(self, items: list[Any], row: Row, what: str) -> None:
        if _painted({"item": items}):
            raise _refusal(row, f"{what} was drawn for each section")
        names = [it.name if isinstance(it, Reference) else None for it in items]
        marks = [self._mark(it, name) for it, name in zip(items, names, strict=True)]
        for name, mark in zip(names, marks, strict=True):
            if mark != marks[0]:
                cause = self._difference(names[0], name) if name and names[0] else what
                raise _refusal(row, f"the recorded sections differ in {cause}")

    def _mark(self, item: Any, name: str | None) -> str:
        return digest(item) if name is None else self._signature(name)

    def _signature(self, name: str) -> str:
        """Give what is equal for the steps of two sections that were treated alike."""
        if name not in self.layout.owner:
            return name
        if name not in self._signatures:
            self._signatures[name] = digest(self._parts(name))
        return self._signatures[name]

    def _parts(self, name: str) -> dict[str, Any]:
        if name in self.old_inputs:
            return {"do": "read", **self.old_inputs[name].options}
        call = self.old_steps[name]
        if call.operation == PICK and self.layout.pool_behind(self.old_steps, call.source):
            return {"do": PICK, "to": self._signature(str(call.source))}

        def mark(item: Any) -> Any:
            if not isinstance(item, Reference):
                return item
            return item.name if item.name in self._lent else self._signature(item.name)

        options = {key: it for key, it in call.options.items() if key not in FROM_TABLE}
        source = call.source and self._signature(call.source)
        return {"do": call.operation, "to": source, **mapped(options, mark)}

    def _difference(self, first: str, second: str) -> str:
        if first not in self.layout.owner or second not in self.layout.owner:
            return f"a further input of their own, such as {first}"
        one, other = self._parts(first), self._parts(second)
        key = next(it for it in [*one, *other] if digest(one.get(it)) != digest(other.get(it)))
        if key == "do":
            return f"their steps ({one['do']} against {other['do']})"
        if key == "to":
            return self._difference(*(str(self.old_steps[it].source) for it in (first, second)))
        return f"the option {key} of {'their reader' if one['do'] == 'read' else one['do']}"


def _painted(options: Mapping[str, Any]) -> str | None:
    """Name an option that holds a mask, strokes or labels, also within a constraint."""
    for option, value in options.items():
        for it in leaves(value):
            drawn = isinstance(it, np.ndarray) and it.ndim > 1 and it.dtype.kind in "biu"
            if drawn or (option == "mask" and np.ndim(it) > 1):
                return option
            if is_storable(it) and dataclasses.is_dataclass(it) and _painted(vars(it)):
                return option
    return None


def _refusal(row: Row, cause: str) -> ChemcubeError:
    return ChemcubeError(
        f"{row.section} is not one of the recorded sections, and {cause}, so it is not known how "
        "to treat it. Record the study with this section in it, or treat all sections alike."
    )
