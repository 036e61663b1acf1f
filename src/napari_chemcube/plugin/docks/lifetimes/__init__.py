"""The Lifetimes dock: unmix decays by their tails, find the instrument response, reconvolve."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QComboBox, QLabel

from napari_chemcube.core import progress
from napari_chemcube.core.channels import has
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.io.reading import read
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.docks.lifetimes.decay_plot import DecayPlot
from napari_chemcube.plugin.from_layers import cube_of
from napari_chemcube.plugin.to_layers import feature_lifetime, layer_data
from napari_chemcube.plugin.viewer import hide_backdrop
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.saving import ask_open_path
from napari_chemcube.plugin.widgets.table_view import TableView
from napari_chemcube.unmix.decay.lifetimes import lifetimes
from napari_chemcube.unmix.decay.response import InstrumentResponse, instrument_response, reconvolve
from napari_chemcube.unmix.decay.slicing import mcr_slicing
from napari_chemcube.unmix.decay.tail import MeanDecay, time_axis

_TAILS, _RESPONSE, _WHOLE, _SLICING = range(4)
_TASKS = (
    ("unmix the tails", lifetimes, "Drag the edges of the shaded tail if need be, then Run."),
    ("find the response", instrument_response, "Mark a region with one lifetime, then Run."),
    ("fit with the response", reconvolve, "Find or load a response, then Run."),
    ("MCR-Slicing", mcr_slicing, "Run to find whole pure decays and the response in mixtures."),
)


class LifetimesDock(Dock):
    """Four tasks on one image, above the plot of its mean decay."""

    hint = _TASKS[_TAILS][2]

    def build(self) -> None:
        self.response: Any = None
        self._found: dict[int, dict[str, Any]] = {}  # what each task chose for this image
        self.decay: MeanDecay | None = None
        self.task = self.add_row(
            "Task",
            narrow(QComboBox()),
            "Tails need no instrument response. With one, the whole decay can be fitted. "
            "MCR-Slicing finds it where no region has a single lifetime.",
        )
        self.task.addItems([title for title, _, _ in _TASKS])
        self.mask_chooser = self.add_mask()
        self.region_chooser = self.add_mask("Region", "The pixels that have a single lifetime.")
        self.forms = [self.add_form(function, skip=["response"]) for _, function, _ in _TASKS]
        self.response_label = QLabel("none yet")
        self.load_button = self.button(
            "Load…", self._ask_for_response, "Use a saved or measured response."
        )
        self.response_row = self.add_row(
            "Response",
            button_row(self.response_label, self.load_button),
            "The instrument response that fits use.",
        )
        self.add_save(
            lambda: self.result, "lifetimes", "Save the latest maps and decays, or the response."
        )
        self.plot = self.add_tab("Decay", DecayPlot())
        self.table = self.add_tab("Lifetimes", TableView("lifetimes"))
        self.figures = QLabel()
        self.figures.setWordWrap(True)
        self.table.layout().addWidget(self.figures)
        self.task.currentIndexChanged.connect(self.guarded(self._task_changed))
        for chooser in (self.mask_chooser, self.region_chooser):
            chooser.layer_changed.connect(self.delayed(self._preview_decay))
        for form in self.forms:
            form.changed.connect(self.delayed(self._place_handles))
        self.plot.tail_dragged.connect(self._tail_dragged)
        self.plot.cut_dragged.connect(self._cut_dragged)
        self._show_controls()

    def suits(self, cube: Cube) -> bool:
        return has(cube.channels, "time")

    def input_changed(self) -> None:
        self.decay, self._found = None, {}
        self.plot.reset()
        self.table.set_frame(pd.DataFrame())
        self.figures.clear()
        self._preview_decay()

    def job(self) -> Callable[[], Any]:
        task, cube, response = self.task.currentIndex(), self.cube, self.response
        options = {"mask": self._mask(), **self.forms[task].values()}
        if task != _WHOLE:
            return lambda: _TASKS[task][1](cube, **options)  # type: ignore[operator]
        if response is None:
            raise ChemcubeError("There is no instrument response yet. Find one, or load one.")
        return lambda: reconvolve(cube, response, **options)

    def show_result(self, result: Any) -> None:
        self.previewer.drop()
        if isinstance(result, InstrumentResponse):
            self._show_response(result)
        else:
            self._show_components(result)
        self._place_handles()

    def _use_response(self, response: Any, description: str) -> None:
        self.response = response
        self.response_label.setText(description)

    @property
    def _unit(self) -> str:
        return time_axis(cube_of(self.source))[1]

    def _mask(self) -> Any:
        finding = self.task.currentIndex() == _RESPONSE
        return self.regions(self.region_chooser if finding else self.mask_chooser)

    def _show_controls(self) -> None:
        task = self.task.currentIndex()
        for number, form in enumerate(self.forms):
            self.show_row(form, number == task)
        self.show_row(self.mask_chooser, task != _RESPONSE)
        self.show_row(self.region_chooser, task == _RESPONSE)
        self.show_row(self.response_row, task != _TAILS)

    def _task_changed(self) -> None:
        self.hint = _TASKS[self.task.currentIndex()][2]
        self.say(self.hint)
        self._show_controls()
        self._preview_decay()

    def _preview_decay(self) -> None:
        if self.input.layer is None:
            return
        cube, mask = self.cube, self._mask()
        # A layer that is about to be painted on is still empty.
        mask = mask if mask is None or np.any(getattr(mask, "labels", mask)) else None
        self.preview(lambda: MeanDecay.of(cube.masked(mask)), self._show_decay)

    def _show_decay(self, decay: MeanDecay) -> None:
        self.decay = decay
        self.plot.show_decay(decay.time, decay.counts, decay.unit)
        self._place_handles()

    def _place_handles(self) -> None:
        task, tail, cut = self.task.currentIndex(), None, None
        if self.decay is not None and task in (_TAILS, _SLICING):
            usual = tuple(self.decay.time[self.decay.usual_tail][[0, -1]].tolist())
            self.forms[task].show_assumed({"tail": _rounded(usual), **self._found.get(task, {})})
            tail = self._on_plot(self._typed(task, "tail")) or usual
        elif task == _RESPONSE:
            found, typed = self._found.get(task, {}).get("cut"), self._typed(task, "cut")
            self.forms[task].show_assumed({"cut": found and _rounded((found,))[0]})
            cut = found if typed is None else typed
        self.plot.set_handles(tail, cut)

    def _on_plot(self, tail: tuple[float, float] | None) -> tuple[float, float] | None:
        return tail if tail is None or self.decay is None else self.decay.unwrapped_times(tail)

    def _typed(self, task: int, option: str) -> Any:
        """Read an option, which may be half typed."""
        try:
            return self.forms[task].fields[option].get()
        except ValueError:
            return None

    def _tail_dragged(self, start: float, end: float) -> None:
        form = self.forms[self.task.currentIndex()]
        form.set_values({"tail": _rounded((start, end))}, notify=False)

    def _cut_dragged(self, cut: float) -> None:
        self.forms[_RESPONSE].set_values({"cut": _rounded((cut,))[0]}, notify=False)
        self.run()

    def _show_components(self, result: Components) -> None:
        hide_backdrop(self.viewer, [self.source])
        feature_lifetime(self.viewer, self.publish(layer_data(result)))
        details = result.details
        chosen = {"n_components": len(result.names), "binning": details["binning"]}
        self._found[self.task.currentIndex()] = chosen
        if "response" in details:
            self._use_response(result, f"{details['response'].width:.2g} {self._unit} wide")
        names = [name.replace(" (uncertain)", "?") for name in result.names]
        parts, titles = list(details["component_decays"]), names
        if "response" in details:
            found, mean = details["response"], details["mean_decay"]
            shown = np.interp(mean["time"], found.time, found.response / found.response.max())
            parts, titles = [*parts, shown * mean["measured"].max()], [*names, "response"]
        self.plot.show_fit(details["mean_decay"], np.array(parts), titles)
        columns = {"lifetime": f"lifetime ({self._unit})"}
        self.table.set_frame(details["table"].rename(columns=columns))
        self.forms[_WHOLE].set_values({"n_components": len(names)})
        core = details.get("core_consistency")
        percent = "below 0" if (core or 0) < 0 else f"{core or 0:.0f}%"
        consistency = "" if core is None else f", core consistency {percent}"
        self.figures.setText(
            f"The mean decay's residuals are {details['excess_misfit'] ** 0.5:.1f} × its noise"
            f"{consistency}. Background {details['background']:.2g} counts, afterpulses "
            f"{details['afterpulsing']:.1%}."
        )
        self.say(details["verdict"])

    def _show_response(self, found: InstrumentResponse) -> None:
        unit, self._found[_RESPONSE] = self._unit, {"cut": found.cut}
        self._use_response(found, f"{found.width:.2g} {unit} wide")
        self.plot.show_decay(found.time, found.decay, unit)
        curves = {"time": found.time, "measured": found.decay, "fitted": found.fitted}
        scaled = found.response * found.decay.max() / found.response.max()
        self.plot.show_fit(pd.DataFrame(curves), scaled[None], ["response"])
        self.say(
            f"Reconvolution gives {found.lifetime:.3g} {unit} (the tail alone "
            f"{found.tail_lifetime:.3g}), with a lack of fit of {found.lack_of_fit:.2g}%."
        )

    def _ask_for_response(self) -> None:
        path = ask_open_path(self, "Open a response: a table, a FLIM file or a store's zarr.json")
        if path is not None:
            self.start_aside(lambda: _read_response(path), lambda got: self._opened(got, path))

    def _opened(self, response: Any, path: Path) -> None:
        self._use_response(response, "from a file")
        self.task.setCurrentIndex(_WHOLE)
        self.say(f"The response is from {path.name}. Press Run to fit with it.")


def _rounded(times: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(float(f"{time:.4g}") for time in times)


def _read_response(path: Path) -> Any:
    """Read a table whose first columns are time and response, or anything that `read` opens."""
    from napari_chemcube.io.text.table import read_table

    if path.suffix.lower() not in (".csv", ".tsv", ".txt", ".asc", ".dat"):
        return read(path)
    table = read_table(path)
    values = table.values
    if values.shape[1] < 2:
        raise ChemcubeError(f"{path.name} needs two columns: the time in ns, and the response.")
    titles = [cell.strip().lower() for row in table.above[-1:] for cell in row]
    if values.shape[1] > 2 and titles[1:2] != ["response"]:
        progress.warn(
            f"Of the {values.shape[1]} columns of {path.name}, the first was taken for the time "
            "and the second for the response."
        )
    return pd.DataFrame(values[:, :2], columns=["time", "response"])
