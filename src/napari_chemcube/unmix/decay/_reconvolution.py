"""Exponentials as an instrument records them: convolved, shifted and excited again and again."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.unmix.decay._compressed import binned
from napari_chemcube.unmix.decay._fitting import Fit
from napari_chemcube.unmix.decay._tails import lifetime_limits


def on_axis(table: pd.DataFrame, time: np.ndarray, period: float) -> np.ndarray:
    """Bring a response onto other time bins, keeping its area, and scale it to sum to 1."""
    curve = table[["time", "response"]].apply(pd.to_numeric, errors="coerce").dropna()
    in_other_unit = np.ptp(curve["time"]) > 100 * np.ptp(time) if len(curve) else False
    if period:  # as the decay was unwrapped
        start = _edges(time)[0]
        curve["time"] = start + (curve["time"] - start) % period
    own, values = curve.sort_values("time").to_numpy(float).T
    response = np.zeros(len(time))
    if len(own) > 1 and np.isfinite(values).all():
        area = np.interp(_edges(time), _edges(own), np.r_[0, np.cumsum(values)])
        response = np.diff(area)
    if in_other_unit or not response.sum() > 0:
        fault = "reaches far beyond the times" if in_other_unit else "has no signal"
        raise ChemcubeError(
            f"The response {fault} between {time[0]:.4g} and {time[-1]:.4g}. Check that its "
            "times are in the unit of the image."
        )
    return response / response.sum()


def _edges(time: np.ndarray) -> np.ndarray:
    middles = (time[1:] + time[:-1]) / 2
    return np.r_[2 * time[0] - middles[0], middles, 2 * time[-1] - middles[-1]]


@dataclass(frozen=True, eq=False)
class Reconvolution:
    """The parameters are each ln τ, the shift in bins, and the record's share of the period."""

    time: np.ndarray
    response: np.ndarray
    bins: slice
    pulse: float

    @property
    def step(self) -> float:
        """The width of a bin."""
        return float(np.ptp(self.time)) / (len(self.time) - 1)

    def start(self, lifetimes: np.ndarray) -> np.ndarray:
        """Give first parameters, which put the response on the pulse."""
        middle = np.interp(0.5, np.cumsum(self.response), self.time)
        return np.r_[np.log(lifetimes), (self.pulse - middle) / self.step, 0.9]

    def bounds(self, count: int) -> tuple[list[float], list[float]]:
        """Give the least and the most that each parameter may be."""
        shortest, longest = np.log(lifetime_limits(self.time))
        size = len(self.time)
        return [shortest] * count + [-size, 0.05], [longest] * count + [size, 1.1]

    def levels(self, parameters: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """Give what each pure decay would be if it were spread evenly over the record."""
        return shapes.mean(axis=1)

    def shift(self, fit: Fit) -> float:
        """Give how far the response was moved, in the unit of time."""
        return float(fit.parameters[-2] * self.step)

    def shapes(self, parameters: np.ndarray, binning: int = 1) -> np.ndarray:
        """Give the recorded decay of each component, for an amplitude of 1 at the pulse."""
        from scipy import ndimage, signal

        *log_lifetimes, shift, share = parameters
        response = ndimage.shift(self.response, shift, order=3, mode="grid-constant")
        size, shapes = len(response), []
        for rate in self.step / np.exp(log_lifetimes):
            latest = signal.lfilter([1], [1, -np.exp(-rate)], response)
            # What the pulse before has left at the first bin, then all earlier ones with it.
            period = size / share
            left = (
                latest[-1] * np.exp(-rate * max(period - size + 1, 0)) / -np.expm1(-rate * period)
            )
            shapes.append(latest + left * np.exp(-rate * np.arange(size)))
        return binned(np.array(shapes)[:, self.bins], binning)
