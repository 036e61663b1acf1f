"""Splitting values into a low and a high class."""

import numpy as np


def two_means(values: np.ndarray) -> float:
    """Give the value between the two classes of the best k-means with k = 2, which is Otsu's too.

    In one dimension every split can be tried, so the result is exact and needs no seed.
    """
    ordered = np.sort(values)
    if ordered[0] == ordered[-1]:
        return float(ordered[0])
    below = np.arange(1.0, len(ordered))
    sums = np.cumsum((ordered - ordered.mean()) / np.ptp(ordered))[:-1]
    gain = sums**2 / (below * below[::-1]) * (np.diff(ordered) > 0)
    best = int(np.argmax(gain))
    return float(ordered[best : best + 2].mean())
