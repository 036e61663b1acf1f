"""Unmixing fluorescence decays into lifetimes and amplitude maps."""

from typing import Annotated, Literal

import numpy as np

from napari_chemcube.core import progress
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.operations import operation
from napari_chemcube.core.options import Option, Seed
from napari_chemcube.core.regions import Mask
from napari_chemcube.unmix.decay import _parafac, amplitudes
from napari_chemcube.unmix.decay._fitting import CLEAR_GAIN
from napari_chemcube.unmix.decay._parafac import parafac
from napari_chemcube.unmix.decay._tails import Tails, lifetime_limits
from napari_chemcube.unmix.decay._verdict import LOWEST_CONSISTENCY
from napari_chemcube.unmix.decay._windows import Binning
from napari_chemcube.unmix.decay.amplitudes import Afterpulsing, Background, Weighting
from napari_chemcube.unmix.decay.tail import MeanDecay, is_even, warn_without_unit

_LARGEST_DISPUTE = 0.15  # relative, between PARAFAC and a direct fit
_KERNEL_ONLY = {"method": ("kernelizing",)}


@operation
def lifetimes(
    cube: Cube,
    *,
    n_components: Annotated[
        int | None, Option(label="Components", min=1, max=6, former_default=3)
    ] = None,
    method: Annotated[
        Literal["kernelizing", "power_slicing"], Option(advanced=True)
    ] = "kernelizing",
    tail: Annotated[tuple[float, float] | None, Option(unit="ns")] = None,
    binning: Binning = None,
    background: Background = None,
    afterpulsing: Afterpulsing = None,
    refine: Annotated[bool, Option(advanced=True)] = True,
    kernel_width: Annotated[
        float, Option(above=0, max=0.9, advanced=True, when=_KERNEL_ONLY)
    ] = 0.5,
    n_kernels: Annotated[
        int, Option(label="Kernels", min=2, max=100, advanced=True, when=_KERNEL_ONLY)
    ] = 20,
    weighting: Weighting = "amplitude",
    mask: Mask = None,
    seed: Seed = 0,
) -> Components:
    """Find the lifetimes that all pixels share, and how much of each is in every pixel.

    The tails of the decays are made into a three-way array and resolved by parallel factor
    analysis (PARAFAC), which needs no pure pixel and no instrument response.

    Parameters
    ----------
    n_components
        How many lifetimes to find. By default as many, up to four, as the decays clearly hold.
    method
        Kernelizing convolves the decays with a bank of kernels; PowerSlicing stacks shifted
        copies of them.
    tail
        The start and the end of the part that is purely exponential. By default it runs from
        the end of the pulse to the last live bin, round the end of the record if the decay wraps.
    binning
        The side of the square of pixels whose photons give each pixel's amplitudes; odd. By
        default it is 1, or as much as a dim image needs. The maps keep the image's grid.
    background
        What dark counts and stray light add to each bin of each pixel.
    afterpulsing
        The background that grows with brightness, as a share of a pixel's own photons.
    refine
        Finish with a noise-weighted fit of exponentials to all pixels, which lowers the scatter
        and bias of the lifetimes. Without it they are PARAFAC's own.
    kernel_width
        As a share of the tail. Narrow kernels add little contrast; wide ones discard signal.
    n_kernels
        How many kernels the bank holds.
    weighting
        Whether the mean lifetime weights each component by its amplitude at the pulse, or by
        the photons that it emits.
    mask
        The pixels to fit.

    Returns
    -------
    Components
        `lifetimes` has one for each component. The spectra cover the bins of the tail, and the maps
        are amplitudes at the first of them. `extra_maps` has the mean lifetime and the intensity;
        `details` has a verdict in words, the backgrounds, standard errors, any doubts, and the core
        consistency. Near 100 that confirms the number of components, but a right fit of noisy
        decays may score far lower.

    Examples
    --------
    >>> time = np.linspace(0, 12, 60)
    >>> amounts = np.random.default_rng(0).random((8, 8, 2))
    >>> cube = cc.Cube.from_array(amounts @ np.exp(-time / [[0.8], [2.4]]), time=time)
    >>> cc.unmix.lifetimes(cube).lifetimes.round(2)
    array([0.8, 2.4])

    References
    ----------
    Gómez-Sánchez A et al. (2023) Analytica Chimica Acta 1273, 341545 (Kernelizing).
        doi:10.1016/j.aca.2023.341545

    Engelsen SB, Bro R (2003) Journal of Magnetic Resonance 163, 192-197 (PowerSlicing).
    """
    cube = cube.masked(mask)
    decay = MeanDecay.of(cube)
    bins = decay.between(tail)
    time = decay.time[bins]
    if len(time) <= 2 * (n_components or 1):
        raise ChemcubeError(
            f"A tail of {len(time)} bins can hold at most {(len(time) - 1) // 2} components; "
            f"n_components is {n_components}."
        )
    warn_without_unit(decay.unit, cube.name)
    if not decay.even:
        progress.warn(
            "The time axis is uneven, so the decays were interpolated. The lifetimes hold only if "
            "every bin was open equally long."
        )
    image, tails = amplitudes.Image.of(cube, decay, bins, binning), Tails(decay, bins)
    fitter, direct = tails.fitted(image.decays, n_components, background, afterpulsing)
    count = len(direct.lifetimes)
    rows, even = _evenly_spaced(fitter.bare_rows(direct), image.decays.time)
    if method == "kernelizing":
        width = int(np.clip(round(kernel_width * len(even)), 2, len(even) - count))
        array = _parafac.kernelized(rows, n_kernels, width)
    else:
        array = _parafac.power_sliced(rows)
    resolved = parafac(array, count, np.random.default_rng(seed))
    limits = lifetime_limits(even)
    found = np.sort([_parafac.lifetime_of(each, even, limits) for each in resolved.loadings[2].T])
    backgrounds = direct.background, direct.afterpulsing
    fit = fitter.fit(count, np.log(found), *backgrounds, steps=100 if refine else 1)
    disputed = np.abs(np.sort(fit.parameters) - np.sort(direct.parameters)).max() > _LARGEST_DISPUTE
    if not refine:
        disputed |= resolved.core_consistency < LOWEST_CONSISTENCY
    elif direct.misfit < fit.misfit + 0.01 or n_components is None:
        # PARAFAC needs pixels that differ, so it may end at a fit that is plainly worse.
        disputed &= fit.misfit < direct.misfit + CLEAR_GAIN * direct.excess
        fit = direct  # its errors allow for the backgrounds
    model = amplitudes.Model(
        tails.shapes(fit.parameters),
        fitter.recorded(fit.parameters, fit.afterpulsing),
        fit,
        tails.at_pulse(fit.parameters),
        bool(disputed),
        decay.pulse_width,
    )
    return amplitudes.components(
        image,
        model,
        weighting,
        tail=(float(time[0]), float(time[-1])),
        core_consistency=resolved.core_consistency,
        parafac_lifetimes=found,
    )


def _evenly_spaced(rows: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.interpolate import PchipInterpolator

    if is_even(time):
        return rows, time
    even = np.linspace(time[0], time[-1], len(time))
    return PchipInterpolator(time, rows, axis=1)(even), even
