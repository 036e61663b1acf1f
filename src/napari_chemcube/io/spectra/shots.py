"""What a list of spectra comes down to: the spectra in their order, and hints of their places."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube.core.channels import STAGE_HEIGHT
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.table import ALL, ColumnwiseTable, Index, JoinedTable, Table, float_type
from napari_chemcube.io.layout.axes import channels_from_labels
from napari_chemcube.io.spectra.clues import is_smooth_axis

FEWEST_CHANNELS = 16
_NANOMETRES = (100, 1300)


@dataclass(frozen=True, eq=False)
class Shots:
    """Spectra, with whatever the file says about them.

    Attributes
    ----------
    wavelengths, names, described
        What the channels are, if known: values on an axis, names, or a whole table.
    axis, assumed_axis
        The kind of that axis, and in words what it was taken for where the file does not say.
    positions, micrometres
        (shots, 2): y and x of each, and their unit in µm if the file states it.
    shape
        The rows and row length that the file declares.
    slots
        Each shot's number in the complete scan, if some are missing.
    flips_even_rows
        Whether the format's own software takes it for a serpentine, and reverses rows 0, 2, 4…
    dark
        A dark spectrum that is stored with the shots.
    choices
        The values that the `variable` option may take.
    has_height
        Whether the name "z" stands for the stage's height.
    """

    table: Table
    wavelengths: np.ndarray | None = None
    names: Sequence[str] | None = None
    positions: np.ndarray | None = None
    micrometres: float | None = None
    shape: tuple[int, int] | None = None
    slots: np.ndarray | None = None
    flips_even_rows: bool = False
    pixel_size: float | None = None
    dark: np.ndarray | None = None
    choices: Sequence[str] = ()
    notes: Sequence[str] = ()
    metadata: Mapping[str, Any] = field(default_factory=dict)
    axis: str = "wavelength"
    assumed_axis: str = ""
    described: pd.DataFrame | None = None
    has_height: bool = False

    @property
    def noun(self) -> str:
        """What a message calls the spectra."""
        return "shots" if self.axis == "wavelength" and self.described is None else "spots"

    def channels(self) -> pd.DataFrame:
        """Make the cube's table of channels."""
        if self.wavelengths is not None:
            return pd.DataFrame({self.axis: self.wavelengths.astype(float)})
        if self.described is not None:
            return self.described
        if self.names is not None:
            channels = channels_from_labels(self.names)
            if self.has_height:
                channels["role"] = [STAGE_HEIGHT if it == "z" else "" for it in self.names]
            return channels
        return pd.DataFrame({"channel": np.arange(self.table.shape[1])})


class DarkSubtracted(ColumnwiseTable):
    """A table less one spectrum."""

    def __init__(self, parent: Table, dark: np.ndarray) -> None:
        self.parent, self.shape, self.dtype = parent, parent.shape, float_type(parent.dtype)
        self.dark = dark.astype(self.dtype)

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        return np.subtract(self.parent.read(rows, columns), self.dark[columns], dtype=self.dtype)


def joined(spectrometers: Sequence[Shots], source: str) -> Shots:
    """Put the spectra that several spectrometers took of each shot side by side."""
    if len(spectrometers) == 1:
        return spectrometers[0]
    counts = [each.table.shape[0] for each in spectrometers]
    if len(set(counts)) > 1:
        raise ChemcubeError(
            f"The spectrometers of {source} hold different numbers of shots "
            f"({', '.join(f'{count:,}' for count in counts[:8])}), so they cannot be joined. "
            "Open each on its own."
        )
    parts = sorted(spectrometers, key=lambda s: 0 if s.wavelengths is None else s.wavelengths.min())
    slots = [each.slots for each in parts]
    if any(not np.array_equal(each, slots[0]) for each in slots):  # type: ignore[arg-type]
        raise ChemcubeError(f"The spectrometers of {source} lack different files. Add them.")
    return replace(
        next((each for each in parts if each.positions is not None), parts[0]),
        table=JoinedTable([each.table for each in parts]),
        wavelengths=concatenated([each.wavelengths for each in parts]),
        dark=concatenated([each.dark for each in parts]),
        names=None,
    )


def concatenated(arrays: Sequence[np.ndarray | None]) -> np.ndarray | None:
    """Join arrays, if none is missing."""
    given = [array for array in arrays if array is not None]
    return np.concatenate(given) if len(given) == len(arrays) else None


def is_wavelength_axis(values: np.ndarray, coarsest: float = 20) -> bool:
    """Tell whether values run smoothly through optical wavelengths, in one or several stretches."""
    if len(values) < 4 or not ((values > _NANOMETRES[0]) & (values < _NANOMETRES[1])).all():
        return False
    return is_smooth_axis(values) and abs(np.median(np.diff(values.astype(float)))) <= coarsest


def has_emission_lines(spectra: np.ndarray) -> bool:
    """Tell whether the mean spectrum has lines that stand far out and are a few channels wide."""
    from scipy.ndimage import median_filter

    mean = np.nan_to_num(np.clip(spectra[:200], -1e100, 1e100)).mean(axis=0)
    sharp = mean - median_filter(mean, 25, mode="nearest")
    return bool(sharp.max() > max(0.3 * np.ptp(mean), 10 * np.median(np.abs(sharp))))


def look_like_spectra(rows: np.ndarray) -> bool:
    """Tell emission spectra from the rows of an image: they all share a few sharp lines."""
    rows = rows.astype(float)
    rows = rows[(np.abs(rows) < 1e100).all(axis=1)]
    if len(rows) == 0 or rows.shape[1] < FEWEST_CHANNELS:
        return False
    rows = rows - np.median(rows, axis=1, keepdims=True)
    mean = rows.mean(axis=0)
    sizes = np.linalg.norm(rows, axis=1) * np.linalg.norm(mean)
    alike = np.median(rows @ mean / np.where(sizes > 0, sizes, np.inf)) > 0.6
    narrow = np.mean(mean > 0.5 * mean.max()) < 0.12
    return bool(alike and narrow and mean.max() > 8 * np.median(np.abs(mean)) > 0)
