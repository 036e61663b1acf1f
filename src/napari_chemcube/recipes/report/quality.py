"""Checks on each section, against the others."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core import progress
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.matching import lined_up
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.recipes.report.content import Section, Study
from napari_chemcube.recipes.report.page import Page
from napari_chemcube.recipes.report.wording import counted, joined, number, percent

_SIGNAL, _AREA, _EMPTY, _SATURATED, _PPM, _LEAST_R = 2, 3, 0.05, 0.01, 5, 0.9
_FEWEST, _FEWEST_CHANNELS, _FEWEST_PEAKS, _REACH_PPM, _MOST_CLASSES = 3, 4, 5, 200, 12
_RULES = {
    "× median": f"a signal {_SIGNAL} times, or an area {_AREA} times, above or below the median",
    "Empty": f"over {_EMPTY:.0%} more empty pixels than usual, or {_SATURATED:.0%} saturated",
    "Missing channels": "a missing channel",
    "r": f"r below {_LEAST_R} and three times further from 1 than is usual here",
    "Mass offset (ppm)": f"an offset over {_PPM} ppm",
}


@dataclass
class Checks:
    """A row for each section, and why some of its cells stand out."""

    sections: list[Section]
    table: pd.DataFrame
    flags: dict[tuple[int, str], str] = field(default_factory=dict)
    legend: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, study: Study) -> "Checks":
        """Judge the sections that have an image. It takes three to call one unlike the others."""
        sections = [it for it in study.done if it.vitals]
        checks = cls(sections, pd.DataFrame({"Section": [it.title for it in sections]}))
        if sections:
            if any(it.group for it in sections):
                checks.table["Group"] = [it.group for it in sections]
            if study.has_subjects:
                checks.table["Subject"] = [it.subject for it in sections]
            checks._sizes()
            checks._pixels()
            checks._spectra()
            checks._masses()
        return checks

    def remarks(self) -> dict[str, list[str]]:
        """Say what stands out, by section."""
        found: dict[str, list[str]] = {}
        for (row, _), why in sorted(self.flags.items()):
            found.setdefault(self.sections[row].title, []).append(why)
        return found

    def _values(self, key: str) -> np.ndarray:
        return np.array([it.vitals.get(key) for it in self.sections], float)

    def _against_median(
        self, column: str, what: str, values: np.ndarray, most: float
    ) -> np.ndarray:
        usual = pd.Series(values).median()
        ratios = values / usual if usual > 0 else np.full(len(values), np.nan)
        for row in np.flatnonzero((ratios > most) | (ratios < 1 / most)).tolist():
            if len(values) >= _FEWEST:
                self.flags[row, column] = (
                    f"{what} {number(ratios[row], 2)} times the median section's"
                )
        return ratios

    def _sizes(self) -> None:
        self.table["Pixels"] = [it.vitals["pixels"] for it in self.sections]
        if np.isfinite(areas := self._values("area")).all():
            scale, unit = (1, "mm²") if np.median(areas) >= 0.01 else (1e6, "µm²")
            self.table[column := f"Area ({unit})"] = list(map(number, scale * areas))
            self._against_median(column, "area", areas, _AREA)
        else:
            self._against_median("Pixels", "pixels", self._values("pixels"), _AREA)
        units = {it.vitals["unit"] for it in self.sections}
        column = f"Signal ({(units.pop() if len(units) == 1 else '') or 'a.u.'})"
        self.table[column] = list(map(number, signals := self._values("signal")))
        self.legend.append("Signal is a pixel's mean total, as read from the file.")
        if len(signals) > 1:
            ratios = self._against_median("× median", "signal", signals, _SIGNAL)
            self.table["× median"] = [number(it, 2) for it in ratios]

    def _pixels(self) -> None:
        for key, most in (("empty", _EMPTY), ("saturated", _SATURATED)):
            self.table[key.capitalize()] = list(map(percent, shares := self._values(key)))
            # What is empty in every section is the background around the tissue.
            usual = pd.Series(shares).median() if key == "empty" and len(shares) >= _FEWEST else 0
            for row in np.flatnonzero(shares > usual + most).tolist():
                self.flags[row, key.capitalize()] = f"{percent(shares[row])} of pixels {key}"

    def _spectra(self) -> None:
        if len(self.sections) < 2 or not all("spectrum" in it.vitals for it in self.sections):
            return
        # A step that keeps only the common channels must not hide that one was missing.
        key = "listed" if all("listed" in it.vitals for it in self.sections) else "channels"
        try:
            with progress.recorded_warnings():
                listed = lined_up([_point(it.vitals[key]) for it in self.sections])
                matched = lined_up([_point(it.vitals["channels"]) for it in self.sections])
        except ChemcubeError:
            return
        lacking = (listed.columns < 0) & ((listed.columns >= 0).mean(axis=0) >= 0.5)
        self.table["Missing channels"] = lacking.sum(axis=1)
        self.legend.append("Missing channels are those that most sections have.")
        for row in np.flatnonzero(lacking.any(axis=1)).tolist():
            names = channel_table.labels(listed.channels, np.flatnonzero(lacking[row]))
            self.flags[row, "Missing channels"] = f"lacks {joined(names, 3)}"
        if len(matched.shared) < _FEWEST_CHANNELS:
            return
        own = zip(self.sections, matched.columns[:, matched.shared], strict=True)
        spectra = np.nan_to_num([it.vitals["spectrum"][columns] for it, columns in own])
        roots = np.sign(spectra) * np.sqrt(np.abs(spectra))  # or the tallest peak would decide
        others = [np.median(np.delete(roots, n, axis=0), axis=0) for n in range(len(roots))]
        with np.errstate(invalid="ignore", divide="ignore"):
            r = np.array([np.corrcoef(*pair)[0, 1] for pair in zip(roots, others, strict=True)])
        self.table["r"] = ["" if np.isnan(it) else f"{it:.3f}".replace("-", "−") for it in r]
        self.legend.append(
            "r correlates the square root of the mean spectrum with the other sections' median."
        )
        for row in np.flatnonzero(
            (r < _LEAST_R) & (1 - r > 3 * pd.Series(1 - r).median())
        ).tolist():
            self.flags[row, "r"] = f"a mean spectrum unlike the others (r = {r[row]:.2f})"

    def _masses(self) -> None:
        peaks = [it.vitals["peaks"] for it in self.sections if "peaks" in it.vitals]
        if len(peaks) < max(len(self.sections), 2):
            return
        offsets = pd.Series([_offset(np.sort(it), np.sort(peaks[0])) for it in peaks])
        if offsets.count() < 2:
            return
        offsets -= offsets.median()
        column = "Mass offset (ppm)"
        texts = [f"{it:+.1f}".replace("-", "−") if abs(it) >= 0.05 else "0" for it in offsets]
        self.table[column] = pd.Series(texts).where(offsets.notna(), "")
        self.legend.append("The mass offset is from the median section, before any alignment.")
        for row in np.flatnonzero(offsets.abs() > _PPM).tolist():
            self.flags[row, column] = f"masses {texts[row]} ppm from the median section's"


def add_quality(page: Page, study: Study, checks: Checks) -> None:
    """Add the checks, the classes' shares, and all that was assumed or warned of."""
    page.heading("Quality checks")
    for section in (it for it in study.sections if it.error):
        page.paragraph(f"{section.title} failed, and is in no result. {section.error}", "error")
    if checks.sections:
        rules = "; ".join(rule for column, rule in _RULES.items() if column in checks.table)
        page.table(" ".join([*checks.legend, f"Marked: {rules}."]), checks.table, checks.flags)
        remarks = [f"{title}: {'; '.join(why)}." for title, why in checks.remarks().items()]
        page.items(remarks, kind="warning")
    for name, sections in study.having(Segmentation).items():
        if name in study.agreeing and len(sections) > 1:
            _add_shares(page, name, sections)
    said: dict[str, list[str]] = {}
    for section in study.sections:
        name = section.cube.name if section.cube is not None else section.folder
        for warning in filter(
            None, dict.fromkeys([*section.warnings, section.vitals.get("problem")])
        ):
            general = (
                warning.replace(name, "…") if len(name) > 2 and len(study.sections) > 1 else warning
            )
            said.setdefault(general, []).append(section.title)
    page.heading("Warnings, and what was assumed", 3)
    several = len(study.sections) > 1
    page.items(
        [
            *dict.fromkeys(study.notes),
            *(
                f"{'Every section' if len(titles) == len(study.sections) else joined(titles, 6)}: "
                * several
                + text
                for text, titles in said.items()
            ),
        ]
    )


def class_sizes(results: list[Segmentation]) -> pd.DataFrame:
    """Count the pixels of each class (a column, by label) in each section (a row)."""
    counts = pd.DataFrame([np.bincount(it.labels.ravel()) for it in results]).fillna(0).iloc[:, 1:]
    return counts.loc[:, counts.sum() > 0]


def _add_shares(page: Page, name: str, sections: list[Section]) -> None:
    results = [it.results[name] for it in sections]
    counts = class_sizes(results)
    shares = counts.div(counts.sum(axis=1), axis=0)
    largest = shares[sorted(shares.mean().nlargest(_MOST_CLASSES).index)]
    names = [results[0].name_of(label) for label in largest]
    table = largest.map(percent).set_axis(names, axis=1)
    table.insert(0, "Section", [it.title for it in sections], allow_duplicates=True)
    usual = largest.median()
    odd = ((largest < usual / 5) & (usual > 0.05)) | ((largest > 5 * usual) & (largest > 0.25))
    flags = {(row, names[n]): True for row, n in np.argwhere(odd.to_numpy()).tolist()}
    page.table(
        f"Each class's share of the classified pixels ({name})."
        + f" The largest {counted(_MOST_CLASSES, 'class')} are listed."
        * (shares.shape[1] > _MOST_CLASSES)
        + " Marked: five times more or less than in the median section."
        * (len(sections) >= _FEWEST),
        table,
        flags if len(sections) >= _FEWEST else None,
        dict(zip(names, map(results[0].colour_of, largest), strict=True)),
    )


def _point(channels: pd.DataFrame) -> Cube:
    return Cube.from_positions(np.zeros((1, len(channels))), np.zeros((1, 2)), channels)


def _offset(peaks: np.ndarray, others: np.ndarray) -> float:
    """Give the median distance to the nearest peak, in ppm, if the lists show the same ions."""
    if min(len(peaks), len(others)) < _FEWEST_PEAKS:
        return np.nan
    errors = 1e6 * (peaks / others[np.searchsorted((others[1:] + others[:-1]) / 2, peaks)] - 1)
    near = errors[np.abs(errors) < _REACH_PPM]
    return float(np.median(near)) if len(near) >= max(_FEWEST_PEAKS, len(peaks) / 3) else np.nan
