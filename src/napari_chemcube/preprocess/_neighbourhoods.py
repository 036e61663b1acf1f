"""The compiled loops of the spatial features.

`around` is (pixels, window): for each pixel the rows of `values` in its window, -1 for a gap.
`own` is each pixel's own row. A value that is not finite is missing.
"""

import numpy as np
from numba import njit

_CHUNK = 512  # channels at a time, so that the sums stay in the processor's cache


@njit(cache=True, nogil=True, error_model="numpy")
def moments(
    values: np.ndarray, own: np.ndarray, around: np.ndarray, weights: np.ndarray, order: int
) -> np.ndarray:
    """Give (pixels, order, channels): the first `order` of mean, sd, skewness and excess kurtosis.

    Only the mean is meant to have weights other than 1.
    """
    width = values.shape[1]
    found = np.empty((len(own), order, width), values.dtype)
    count, mean, m2 = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK)
    m3, m4 = np.empty(_CHUNK), np.empty(_CHUNK)
    for pixel in range(len(own)):
        for start in range(0, width, _CHUNK):
            centre = values[own[pixel], start : start + _CHUNK]
            n = len(centre)
            count[:n] = mean[:n] = m2[:n] = m3[:n] = m4[:n] = 0
            for place, row in enumerate(around[pixel]):
                if row >= 0:
                    _add(values[row, start : start + n], weights[pixel, place], count, mean)
            for c in range(n):
                average = mean[c] / count[c] if count[c] > 0 else centre[c]
                mean[c] = average if abs(centre[c]) < np.inf else np.nan
            for row in around[pixel]:
                if row >= 0 and order > 1:
                    _add_powers(values[row, start : start + n], mean, m2, m3, m4, order > 2)
            _finish(found[pixel], start, n, count, mean, m2, m3, m4)
    return found


@njit(cache=True, nogil=True, error_model="numpy")
def _add(spectrum: np.ndarray, weight: float, count: np.ndarray, total: np.ndarray) -> None:
    for c in range(len(spectrum)):
        known = abs(spectrum[c]) < np.inf
        count[c] += weight if known else 0.0
        total[c] += weight * spectrum[c] if known else 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def _add_powers(
    spectrum: np.ndarray,
    mean: np.ndarray,
    m2: np.ndarray,
    m3: np.ndarray,
    m4: np.ndarray,
    higher: bool,
) -> None:
    for c in range(len(spectrum)):
        step = (spectrum[c] if abs(spectrum[c]) < np.inf else mean[c]) - mean[c]
        m2[c] += step * step
    for c in range(len(spectrum) if higher else 0):
        step = (spectrum[c] if abs(spectrum[c]) < np.inf else mean[c]) - mean[c]
        m3[c] += step**3
        m4[c] += step**4


@njit(cache=True, nogil=True, error_model="numpy")
def _finish(
    found: np.ndarray,
    start: int,
    n: int,
    count: np.ndarray,
    mean: np.ndarray,
    m2: np.ndarray,
    m3: np.ndarray,
    m4: np.ndarray,
) -> None:
    for order in range(len(found)):
        out = found[order, start : start + n]
        if order == 0:
            for c in range(n):
                out[c] = mean[c]
        elif order == 1:
            for c in range(n):
                out[c] = np.sqrt(m2[c] / max(count[c] - 1, 1)) + 0 * mean[c]  # NaN stays NaN
        else:
            for c in range(n):
                variance = m2[c] / max(count[c], 1)
                if not variance > (1e-14 * mean[c]) ** 2:
                    out[c] = 0 * mean[c]
                elif order == 2:
                    out[c] = m3[c] / count[c] / variance**1.5
                else:
                    out[c] = m4[c] / count[c] / variance**2 - 3
