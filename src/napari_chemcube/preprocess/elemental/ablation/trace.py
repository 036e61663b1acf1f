"""An image and its spare sweeps as one series in time, as the instrument recorded them."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pandas as pd

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core import progress
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import READ
from napari_chemcube.core.options import Option
from napari_chemcube.core.run import RUN, Run, by_name, own_steps
from napari_chemcube.core.table import ALL, Index, as_slice
from napari_chemcube.core.treatment import SUBTRACTED, treatments

Margins = Annotated[tuple[float, float] | None, Option(unit="s", min=0, advanced=True)]
Excluded = Annotated[
    Sequence[tuple[float, float]] | None,
    Option(label="Leave out", unit="s", advanced=True, none="nothing"),
]

_MOST_CHANNELS = 2000


class Trace:
    """The samples of a run in order: each a pixel or a spare sweep, on the scale of one sweep.

    Attributes
    ----------
    times, rows
        Each sample's time, and its row in the image, or -1 for a spare sweep.
    pixel_times, summed
        Each pixel's time, and how many sweeps it sums.
    untreated
        The steps that the image has had and its spare sweeps have not, which rule those out.
    """

    def __init__(self, cube: Cube) -> None:
        if cube.n_channels > _MOST_CHANNELS:
            raise ChemcubeError(
                f"{cube.name} has {cube.n_channels:,} channels. Make element maps of it first."
            )
        self.cube, self.run = cube, _run_of(cube)
        self.names = channel_table.labels(cube.channels)
        self.pixel_times = self.run.at(cube)
        self.binned = cube.metadata.get("summed_sweeps", 1) / self.run.summed_sweeps
        self.summed = self.run.at(cube, "summed") * self.binned
        self.sweeps_per_pixel = int(cube.metadata.get("sweeps_per_pixel", 1))
        self.untreated = [each for each in treatments(cube) if each != SUBTRACTED]
        spare = self.run.spare_times[: 0 if self.untreated else None]
        times = np.concatenate([spare, self.pixel_times])
        self._order = np.argsort(times, kind="stable")
        self.times, self.rows = times[self._order], np.maximum(self._order - len(spare), -1)

    @functools.cached_property
    def step(self) -> float:
        """The usual time from one sample to the next."""
        steps = np.diff(self.times)
        return float(np.median(steps[steps > 0])) if steps.any() else self.run.sweep_time

    @functools.cached_property
    def spans(self) -> np.ndarray:
        """When each firing began and ended."""
        return self.run.firings[["on", "off"]].to_numpy(float)

    def firing_at(self, times: np.ndarray) -> np.ndarray:
        """Give the number of the latest firing."""
        return np.maximum(np.searchsorted(self.spans[:, 0], times + 1e-6, side="right") - 1, 0)

    def spot_size(self, times: np.ndarray) -> float:
        """Give the usual width of the laser's spot at some times; NaN if no log says."""
        sizes = self.run.firings.get("spot_size")
        return np.nan if sizes is None else float(sizes.iloc[self.firing_at(times)].median())

    def read(self, samples: np.ndarray, columns: Index = ALL) -> np.ndarray:
        """Give (samples, channels), with NaN for whatever is not finite."""
        rows, names = self.rows[samples], np.array(self.names, object)[columns].tolist()
        values = np.empty((len(rows), len(names)))
        spare, pixels = rows < 0, rows[rows >= 0]
        values[spare] = by_name(self.run.spare[self._order[samples[spare]]], self.run.names, names)
        if len(pixels):
            block = self.cube.table.read(as_slice(pixels), columns)
            values[~spare] = block / self.summed[pixels, None]
        values[np.isinf(values)] = np.nan
        return values

    def sweeps_in(self, samples: np.ndarray) -> np.ndarray:
        """Count the sweeps behind each sample."""
        return np.where(self.rows[samples] < 0, 1, self.sweeps_per_pixel)

    def offset_to(self, other: "Trace") -> float | None:
        """Give what turns these times into those of another trace; None if that is not known."""
        mine, theirs = (own_steps(it.cube.history)[0] for it in (self, other))
        path = mine.arguments.get("path")
        same = mine is theirs or (mine.operation == READ and path == theirs.arguments.get("path"))
        if same and self.run.source == other.run.source:
            return 0.0
        if self.run.began is None or other.run.began is None:
            return None
        return self.run.began - other.run.began

    def metadata(self, change: Any = None, **more: Any) -> dict[str, Any]:
        """Give the image's metadata, with `change(values, times)` done to its spare sweeps."""
        run = self.run
        if change is not None:
            spare = change(by_name(run.spare, run.names, self.names), run.spare_times)
            run = replace(run, spare=spare, names=self.names)
        return {**self.cube.metadata, RUN: run, **more}


def _run_of(cube: Cube) -> Run:
    """Give an image's run; or else take its pixels to have been measured row by row."""
    run = cube.metadata.get(RUN)
    if isinstance(run, Run):
        if run.fits(cube):
            return run
        if run.timed:
            progress.warn(
                f"The pixels of {cube.name} have been moved, so their times are lost. Correct and "
                "quantify an image before registering it."
            )
    size, width = int(np.prod(cube.shape)), cube.shape[-1]
    on = np.arange(0, size, width) - 0.5
    firings = pd.DataFrame({"name": "", "on": on, "off": on + width, "spot": False})
    return Run(
        cube.grid,
        {"time": np.arange(size, dtype=float).reshape(cube.shape)},
        firings.assign(in_image=True),
        [],
        np.empty(0),
        np.empty((0, 0)),
        timed=False,
        source=repr(cube.grid),
        steps=len(own_steps(cube.history)),
    )


def within(times: np.ndarray, spans: Any) -> np.ndarray:
    """Tell which times lie in any of the spans (from, to), which may overlap."""
    spans = checked_spans(spans)
    spans = spans[spans[:, 0] <= spans[:, 1]]
    begun = np.searchsorted(np.sort(spans[:, 0]), times, side="right")
    return begun > np.searchsorted(np.sort(spans[:, 1]), times, side="left")


def checked_spans(spans: Any) -> np.ndarray:
    """Give pairs of seconds as an array."""
    try:
        return np.array([] if spans is None else spans, float).reshape(-1, 2)
    except (TypeError, ValueError):
        raise ChemcubeError(f"Give pairs of seconds, as in (10, 25); got {spans!r}.") from None


def stretches(flags: np.ndarray) -> np.ndarray:
    """Give the first and the last position of each run of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges.reshape(-1, 2) - [0, 1]


def means(values: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """Average the rows, or those of each group (numbered in order from 0), skipping NaN."""
    known = ~np.isnan(values)
    starts = [0] if groups is None else np.flatnonzero(np.diff(groups, prepend=-1))
    if len(values) == 0:
        return np.full(values.shape[1:], np.nan)
    sums = np.add.reduceat(np.where(known, values, 0), starts)
    counts = np.add.reduceat(known, starts, dtype=int)
    found = np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)
    return found[0] if groups is None else found


def noise_of(values: np.ndarray) -> np.ndarray:
    """Estimate the sd of a row from its neighbours, so that slow changes do not count."""
    return np.sqrt(means(np.diff(values, axis=0) ** 2) / 2)
