"""What steps of the Preprocess dock take from files: m/z lists, and spectra for EMSC."""

from pathlib import Path
from typing import Any

import pandas as pd
from qtpy.QtWidgets import QPushButton

from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.io.text.references import read_mass_list
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.docks.preprocess.steps import StepList
from napari_chemcube.plugin.widgets.form import Form
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.matching import ask_for_spectra, read_references
from napari_chemcube.plugin.widgets.saving import ask_open_path

_MASS_LISTS = {"pick_peaks": "mz", "align": "reference"}
_SPECTRA = {
    "reference": "Correct to the spectrum in a file, not to the mean.",
    "interferents": "Fit and remove the spectra in these files, such as paraffin.",
}


class StepFiles:
    """Buttons under the selected step, and what they loaded for each step."""

    def __init__(self, dock: Dock, steps: StepList) -> None:
        self.dock, self.steps = dock, steps
        self._mass_lists: dict[Form, pd.DataFrame] = {}
        self._spectra: dict[Form, dict[str, list[Any]]] = {}
        tooltip = "Fill the step's m/z list from a text file of masses, with any names and widths."
        self.list_button = dock.add_row(
            None, dock.button("Load m/z list…", self._ask_for_masses, tooltip)
        )
        self.spectra_buttons = {option: self._spectra_button(option) for option in _SPECTRA}
        self._spectra_row = dock.add_row(None, button_row(*self.spectra_buttons.values()))

    def show_buttons(self) -> None:
        """Show the buttons of the selected step."""
        form = self.steps.current
        name = "" if form is None else form.function.__name__
        self.dock.show_row(self.list_button, name in _MASS_LISTS)
        self.dock.show_row(self._spectra_row, name == "emsc")
        for option, button in self.spectra_buttons.items():
            loaded = form is not None and option in self._spectra.get(form, ())
            button.setText(f"Forget {option}" if loaded else f"Load {option}…")

    def completed(self, form: Form, options: dict[str, Any]) -> dict[str, Any]:
        """Add what was loaded for a step to the options in its form."""
        if form in self._mass_lists and options.get("mz"):
            return {**options, "mz": _as_loaded(options["mz"], self._mass_lists[form])}
        return {**options, **self._spectra.get(form, {})}

    def load_masses(self, path: Path) -> None:
        """Fill the selected step's m/z list from a file."""
        form = self.steps.current
        if form is None or form.function.__name__ not in _MASS_LISTS:
            raise ChemcubeError("Select a Pick peaks step, or an Align masses step, first.")
        self._mass_lists[form] = targets = read_mass_list(path)
        form.set_values({_MASS_LISTS[form.function.__name__]: targets["mz"].tolist()})

    def load_spectra(self, option: str, paths: list[Path]) -> None:
        """Give the selected EMSC step its "reference" or "interferents"."""
        form = self.steps.current
        if form is None or form.function.__name__ != "emsc":
            raise ChemcubeError("Select an EMSC step first.")

        def done(spectra: list[Any]) -> None:
            self._spectra.setdefault(form, {})[option] = spectra
            self.steps.edited.emit()

        self.dock.start_aside(lambda: read_references(paths), done)

    def _spectra_button(self, option: str) -> QPushButton:
        def load_or_forget() -> None:
            form = self.steps.current
            if form is not None and option in self._spectra.get(form, ()):
                del self._spectra[form][option]
                self.steps.edited.emit()
            elif paths := ask_for_spectra(self.dock, f"Open the {option}"):
                self.load_spectra(option, paths)

        return self.dock.button("", load_or_forget, _SPECTRA[option])

    def _ask_for_masses(self) -> None:
        if (path := ask_open_path(self.dock, "Open a list of m/z values")) is not None:
            self.load_masses(path)


def _as_loaded(typed: list[float], loaded: pd.DataFrame) -> list[float] | pd.DataFrame:
    """Give the m/z values that are still in the form their names and widths from the file."""
    shown = loaded.assign(mz=[float(f"{mz:.12g}") for mz in loaded["mz"]])
    targets = pd.DataFrame({"mz": typed}).drop_duplicates().merge(shown, how="left")
    targets = targets.dropna(axis=1, how="all")
    return targets if targets.shape[1] > 1 else typed
