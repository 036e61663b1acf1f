"""When each pixel of an ablated image was measured, and what was measured besides the image.

Readers leave a `Run` in ``metadata["run"]``. It is looked up by position and by channel name, so
masks, crops and choices of channels need not know of it.
"""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_chemcube.core.cube import Cube
from napari_chemcube.core.grid import Grid
from napari_chemcube.core.history import PICK, Derived, History
from napari_chemcube.core.storable import storable

RUN = "run"

_GLASS = re.compile(r"(?:nist|srm|(?<![a-z\d])n|^)[\W_]*(61[024])(?!\d)", re.I)


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The course of a measurement. Times are in seconds on the clock of its trace.

    Attributes
    ----------
    grid, maps
        Images of each pixel's "time", of the number of sweeps that it sums ("summed", unless
        that is 1), and of what later steps add.
    firings
        A row for each line or spot, in order: name, on, off, spot, in_image, and where a log
        gives it, spot_size.
    names, spare_times, spare
        The sweeps that are in no pixel, (sweeps, channels): gas blank, standards, trimmed ends.
    sweep_time
        From one sweep to the next.
    logged
        Whether `firings` come from a laser log. Otherwise each spans a whole line's file.
    began
        When the clock was zero, in seconds since 2000, if the files say.
    timed
        False if the files give no times, so that these only count the sweeps.
    source
        Tells apart the clocks that were made up for parts of one array.
    summed_sweeps, steps
        The image's ``metadata["summed_sweeps"]`` and its number of steps when `maps` were made.
    """

    grid: Grid
    maps: dict[str, np.ndarray]
    firings: pd.DataFrame
    names: list[str]
    spare_times: np.ndarray
    spare: np.ndarray
    sweep_time: float = 1.0
    logged: bool = False
    began: float | None = None
    timed: bool = True
    source: str = ""
    summed_sweeps: int = 1
    steps: int = 0

    def at(self, cube: Cube, name: str = "time") -> np.ndarray:
        """Give one of `maps` for each pixel of this run's image, or of a part of it."""
        image = self.maps.get(name)
        if image is None:
            return np.ones(cube.n_pixels)
        cells = self._cells(cube)
        values = image[cells]
        if cube.shape != self.grid.shape and np.isnan(values).any():
            from scipy import ndimage  # the middle of a binned pixel may not have been measured

            nearest = ndimage.distance_transform_edt(
                np.isnan(self.maps["time"]), return_distances=False, return_indices=True
            )
            values = image[tuple(nearest)][cells]
        return values

    def fits(self, cube: Cube) -> bool:
        """Tell whether the pixels of `cube` can still be traced to those that were measured."""
        later = own_steps(cube.history)[self.steps :]
        moves = {step.operation for step in later if step.operation.startswith("fusion.")}
        if "fusion.warp" in moves or len(cube.shape) != len(self.grid.shape):
            return False
        if cube.shape == self.grid.shape:
            return True
        corners = self._positions(cube, np.array([cube.coords.min(0), cube.coords.max(0)]))
        slack = np.divide(cube.grid.spacing, self.grid.spacing) / 2
        inside = (corners >= -slack) & (corners <= np.subtract(self.grid.shape, 1) + slack)
        return not moves and bool(inside.all())

    def moved(self, before: Cube, after: Cube, **more: np.ndarray) -> "Run":
        """Follow the rows of `before` to where `after` has them, and add a value for each."""
        values = {name: self.at(before, name) for name in self.maps} | more
        maps = {name: after.to_image(each) for name, each in values.items()}
        return dataclasses.replace(self, grid=after.grid, maps=maps)

    def named(self, name: str) -> pd.DataFrame:
        """Give the firings that have a name, with or without a running number after it."""
        return self.firings[[is_called(each, name) for each in self.firings["name"]]]

    def __repr__(self) -> str:
        return f"<Run of {len(self.firings):,} firings, with {len(self.spare):,} spare sweeps>"

    def _cells(self, cube: Cube) -> tuple[np.ndarray, ...]:
        if cube.shape == self.grid.shape:
            return tuple(cube.coords.T)
        cells = np.floor(self._positions(cube, cube.coords) + 0.499).astype(int)
        return tuple(np.clip(cells, 0, np.subtract(self.grid.shape, 1)).T)

    def _positions(self, cube: Cube, coords: np.ndarray) -> np.ndarray:
        shift = np.subtract(cube.grid.origin, self.grid.origin)
        return (shift + coords * cube.grid.spacing) / self.grid.spacing


def own_steps(history: History) -> History:
    """Give an image's steps, also those from before a step that took it as one of a list."""
    if len(history) > 1 and history[1].operation == PICK:
        cubes = next(iter(history[0].arguments.values()), None)
        if isinstance(cubes, list | tuple) and all(isinstance(it, Derived) for it in cubes):
            index = history[1].arguments["index"]
            return (*own_steps(cubes[index].history), *history) if index < len(cubes) else history
    return history


def glass_of(name: str) -> str | None:
    """Give the NIST glass that a name such as "G_NIST 610-2" or "SRM612" stands for."""
    found = _GLASS.search(name)
    return found and f"NIST{found[1]}"


def is_called(firing: str, name: str) -> bool:
    """Tell whether a firing has a name: "Gel 1-2" is "gel 1", but "Gel 12" is not."""
    glass = _GLASS.fullmatch(re.sub(r"(?i)nist[\W_]*srm", "srm", name.strip()))
    if glass:
        return glass_of(firing) == f"NIST{glass[1]}"
    own, wanted = (re.findall(r"\d+|[^\W\d_]+", each.casefold()) for each in (firing, name))
    rest = own[len(wanted) :]
    numbered = all(word.isdigit() or word == "copy" for word in rest)
    return bool(wanted) and own[: len(wanted)] == wanted and numbered


def by_name(values: np.ndarray, names: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """Choose along the last axis by channel name; NaN for a channel that is not there."""
    if list(names) == list(wanted):
        return values
    places = {name: column for column, name in enumerate(names)}
    padded = np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], axis=-1)
    return padded[..., [places.get(name, -1) for name in wanted]]
