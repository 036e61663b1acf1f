"""The compiled loops of the spatial features. A value that is not finite is missing."""

import numpy as np
from numba import njit

_inlined = njit(inline="always", error_model="numpy")


@njit(cache=True, nogil=True, error_model="numpy")
def moments(
    values: np.ndarray, own: np.ndarray, around: np.ndarray, weights: np.ndarray, order: int
) -> np.ndarray:
    """Give (pixels, order, channels): the first `order` of mean, sd, skewness and excess kurtosis.

    `own` is each pixel's row of `values`, and `around` the rows in its window, -1 for a gap.
    Only the mean is meant to have weights other than 1.
    """
    width = values.shape[1]
    found = np.empty((len(own), order, width), values.dtype)
    count, mean, m2, m3, m4 = [np.empty(width) for _ in range(5)]
    for pixel in range(len(own)):
        centre = own[pixel]
        for c in range(width):
            count[c] = mean[c] = m2[c] = 0
        for place in range(around.shape[1]):
            row, weight = around[pixel, place], weights[pixel, place]
            for c in range(width if row >= 0 else 0):
                known = abs(values[row, c]) < np.inf
                count[c] += weight if known else 0.0
                mean[c] += weight * values[row, c] if known else 0.0
        for c in range(width):
            # Zero times a missing value is NaN, so what was missing stays so.
            mean[c] = (mean[c] / count[c] if count[c] > 0 else values[centre, c]) + 0 * values[
                centre, c
            ]
            found[pixel, 0, c] = mean[c]
        if order == 1:
            continue
        for place in range(around.shape[1]):
            row = around[pixel, place]
            for c in range(width if row >= 0 else 0):
                m2[c] += _step(values[row, c], mean[c]) ** 2
        for c in range(width):
            found[pixel, 1, c] = np.sqrt(m2[c] / max(count[c] - 1, 1)) + 0 * mean[c]
        if order > 2:
            _shape(values, around[pixel], count, mean, m2, m3, m4, found[pixel])
    return found


@_inlined
def _step(value: float, mean: float) -> float:
    return value - mean if abs(value) < np.inf else 0.0


@_inlined
def _shape(
    values: np.ndarray,
    rows: np.ndarray,
    count: np.ndarray,
    mean: np.ndarray,
    m2: np.ndarray,
    m3: np.ndarray,
    m4: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill in skewness and, if there is room, kurtosis. Both are 0 for a constant window."""
    m3[:] = m4[:] = 0
    for row in rows:
        for c in range(len(mean) if row >= 0 else 0):
            step = _step(values[row, c], mean[c])
            m3[c] += step**3
            m4[c] += step**4
    for c in range(len(mean)):
        variance = m2[c] / max(count[c], 1)
        varies = variance > (1e-14 * mean[c]) ** 2
        found[2, c] = m3[c] / count[c] / (variance * np.sqrt(variance)) if varies else 0 * mean[c]
        if len(found) > 3:
            found[3, c] = m4[c] / count[c] / variance**2 - 3 if varies else 0 * mean[c]
