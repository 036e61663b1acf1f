"""Turning decays into a trilinear array, whose time loadings are single exponentials."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def kernel_bank(count: int, width: int) -> np.ndarray:
    """Give (count, width): an impulse at each end, and exponentials with their mirror images."""
    place = np.linspace(0, 1, width)
    falling = [np.eye(width)[0], *(np.exp(-i * place / 2) for i in range(2, count // 2 + 1))]
    middle = [np.exp(-np.abs(2 * place - 1))] * (count % 2)
    return np.array([*falling, *middle, *(kernel[::-1] for kernel in reversed(falling))])


def kernelized(decays: np.ndarray, count: int, width: int) -> np.ndarray:
    """Convolve each decay with each kernel, without the edges: (decays, kernels, time)."""
    windows = sliding_window_view(decays, width, axis=1)
    return (windows @ kernel_bank(count, width)[:, ::-1].T).swapaxes(1, 2)


def power_sliced(decays: np.ndarray) -> np.ndarray:
    """Stack the windows that start at bins 1, 2, 4…: (decays, windows, time)."""
    starts = 2 ** np.arange(int(np.log2(decays.shape[1]))) - 1
    return sliding_window_view(decays, decays.shape[1] - starts[-1], axis=1)[:, starts]


def lifetime_of(loading: np.ndarray, time: np.ndarray, limits: tuple[float, float]) -> float:
    """Fit one exponential of any sign to a curve over the first bins of `time`."""
    from scipy.optimize import minimize_scalar

    def mismatch(log_lifetime: float) -> float:
        shape = np.exp(-(time[: len(loading)] - time[0]) / np.exp(log_lifetime))
        return -float((shape @ loading) ** 2 / (shape @ shape))

    grid = np.linspace(np.log(limits[0]), np.log(limits[1]), 40)
    best = int(np.argmin([mismatch(each) for each in grid]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(np.exp(minimize_scalar(mismatch, bounds=bracket, options={"xatol": 1e-9}).x))
