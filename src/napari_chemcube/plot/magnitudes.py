"""The axis on which bars of trace elements show beside those of major ones."""

import math

import numpy as np
from numpy.typing import ArrayLike

_LOST_BELOW = 1 / 20  # of the tallest bar


def hides_small_bars(spectra: ArrayLike) -> bool:
    """Tell whether a linear axis would lose a channel of (spectra, channels).

    Values that reach far below zero, such as loadings, are no amounts and keep a linear axis.
    """
    values = _known(spectra)
    if not values.any() or values.min() < -values.max() / 2:
        return False
    tops = _tops(values)
    return bool(tops.min() < _LOST_BELOW * tops.max())


def decades(spectra: ArrayLike) -> np.ndarray:
    """Give the powers of ten that span (spectra, channels), which must not be all zero.

    Below the first the axis is linear: a mean of zero or less, as a blank leaves it, has a place.
    """
    sizes = np.abs(_known(spectra))
    tops = _tops(sizes)
    least = max(sizes[sizes > 0].min(), tops.min() / 10, tops.max() * 1e-9)
    return 10.0 ** np.arange(math.floor(math.log10(least)), math.floor(math.log10(tops.max())) + 1)


def _known(spectra: ArrayLike) -> np.ndarray:
    return np.nan_to_num(np.asarray(spectra, float), posinf=0, neginf=0)


def _tops(values: np.ndarray) -> np.ndarray:
    tops = np.abs(values).max(axis=0)
    return tops[tops > 0]
