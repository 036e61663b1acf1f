"""Turning an image's signals into µg/g."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd

from napari_chemcube.core import blocks, progress
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.operations import operation, record_as
from napari_chemcube.core.options import Option
from napari_chemcube.core.regions import Labels
from napari_chemcube.core.run import RUN, by_name, own_steps
from napari_chemcube.core.table import MappedTable, SubsetTable, Table, as_slice
from napari_chemcube.core.treatment import BLANK, DRIFT
from napari_chemcube.measure.plausibility import gravest_last, warn_if_impossible
from napari_chemcube.measure.quantification import choosing, tables, yields
from napari_chemcube.measure.quantification.materials import Reference
from napari_chemcube.measure.quantification.sensitivity import Fit, Known
from napari_chemcube.measure.quantification.uncertainty import (
    QUANTIFICATION,
    Quantification,
    errors_of,
)
from napari_chemcube.preprocess.elemental.ablation.curve import CorrectedTable, Curve, factor_at
from napari_chemcube.preprocess.elemental.ablation.standards import Source, sample_margins
from napari_chemcube.preprocess.elemental.ablation.trace import (
    Excluded,
    Margins,
    Trace,
    means,
    within,
)

UNIT = "µg/g"

_TOTALS = {"total": ("elements", "oxides")}
_UNSCALED = (
    "Sample and standard ablate or were measured differently: give an internal standard or a total."
)
_SCALED = "Check the values of the reference and of any internal standard, and for interferences."


@operation
@gravest_last()
def quantify(
    cube: Cube,
    standard: Source | Sequence[Source] | None = None,
    *,
    reference: Reference | Sequence[Reference] | None = None,
    internal: str | tuple[str, Any] | None = None,
    labels: Labels | None = None,
    total: Annotated[Literal["elements", "oxides"] | None, Option(none="none")] = None,
    total_percent: Annotated[float, Option(unit="%", above=0, max=200, when=_TOTALS)] = 100,
    oxides: Mapping[str, str] | None = None,
    check: Source | Sequence[Source] | None = None,
    check_reference: Reference | Sequence[Reference] | None = None,
    drift: Annotated[Literal["interpolate", "linear", "none"] | None, Option(advanced=True)] = None,
    trim: Annotated[Margins, Option(label="Trim standards", unit="s", min=0, advanced=True)] = None,
    sample_trim: Annotated[
        Margins, Option(label="Trim sample", unit="s", min=0, advanced=True)
    ] = None,
    exclude: Excluded = None,
    below_limit: Annotated[
        Literal["keep", "zero", "missing"], Option(label="Below the limit", advanced=True)
    ] = "keep",
) -> Cube:
    """Turn signals into µg/g against reference materials. Subtract the blank first.

    Parameters
    ----------
    standard
        The measurements of the reference: an image, a name in the image's laser log, or a list of
        these. By default, what the log calls by the reference's name.
    reference
        "NIST610", "NIST612" or "NIST614"; µg/g by element, each perhaps with its 95% uncertainty,
        as in ``{"Fe": 50, "Zn": (12, 0.4)}``; or one number for every element. A list has one for
        each standard. By default, the glass that the log names.
    internal
        A channel and its element's µg/g in the image, as in ``("Ca43", 400000)``. In place of the
        number: values by label, region name or spot name, or a map. A channel alone is taken to be
        as in the standard.
    labels
        The regions of an internal standard that has a value for each.
    total
        In place of an internal standard, scale each pixel so that its elements, or their oxides,
        add up to `total_percent`. All main elements must have been measured.
    total_percent
        Less than 100 where water or CO₂ is not measured.
    oxides
        Other compounds for the total, as in ``{"Fe": "Fe2O3", "Ca": "CaCO3"}``.
    check, check_reference
        Second standards to treat as unknowns, given like the first. By default, the other glasses
        that the log names.
    drift
        How the sensitivity goes between repeated standards: interpolated from block to block, as
        one steady trend, or constant. By default as in `correct_drift`, or else interpolated.
    trim
        Seconds to leave out at the start and end of each firing on a standard. By default two
        sweeps and one, or 10% and 3% if that is more.
    sample_trim
        The same for the image. By default its spots are trimmed like standards, and lines are not.
    exclude
        Spans of the time trace whose standards are left out.
    below_limit
        What becomes of values under the detection limit. Only keeping them leaves the means of
        regions unbiased.

    Returns
    -------
    Cube
        In µg/g, with the channels that the reference has values for, under their names.
        ``channels`` has the `detection_limit` of a typical pixel, and the 95% `uncertainty_percent`
        of the calibration. A pixel with too little internal standard is missing. See also
        `concentrations` and `check_standards`.

    Examples
    --------
    >>> glass = cc.Cube.from_array([[[800.0, 100.0]]], names=["Ca43", "Sr88"])
    >>> shell = cc.Cube.from_array([[[2000.0, 50.0], [1000.0, 25.0]]], names=["Ca43", "Sr88"])
    >>> values = {"Ca": 80000, "Sr": 500}
    >>> found = cc.measure.quantify(shell, glass, reference=values, internal=("Ca43", 400000))
    >>> found.image("Sr88").round().tolist()
    [[500.0, 500.0]]

    References
    ----------
    Longerich HP, Jackson SE, Günther D (1996) Journal of Analytical Atomic Spectrometry 11,
        899-904.

    Jochum KP et al. (2011) Geostandards and Geoanalytical Research (NIST glasses).
        doi:10.1111/j.1751-908X.2011.00120.x
    """
    if internal is not None and total is not None:
        raise ChemcubeError("Scale the pixels by an internal standard or to a total, not both.")
    record_as(reference=_by_element(reference), check_reference=_by_element(check_reference))
    trace = Trace(cube)
    choosing.check_signal(trace)
    known, materials = choosing.calibrants(trace, standard, reference, trim, exclude)
    factors, target, hidden = np.zeros(cube.n_channels), 1e4 * total_percent, None
    anchors = factors.copy()
    if internal is not None:
        chosen = yields.internal_of(trace, internal, labels)
        name = trace.names[chosen.column]
        known, target, true = yields.with_internal(chosen, known, materials, name)  # type: ignore[assignment]
        factors[chosen.column] = anchors[chosen.column] = 1
        hidden = None if true else chosen.column
    elif total is not None:
        anchors = choosing.main_elements(known, materials)
    else:
        choosing.warn_of_other_spots(trace, known)
    limits = _signal_limits(trace, known)
    known = [yields.levelled(it, anchors) for it in known]
    fit = Fit(trace, known, anchors, drift or _drift_method(cube))
    kept = _calibrated(trace, fit, hidden)
    if total is not None:
        merit = fit.slope / np.where(limits > 0, limits, 1) if (limits > 0).any() else fit.slope
        factors = yields.total_factors(trace.names, merit, total, oxides)
    gains, anchors = _gains(trace, fit, factors, target, limits)
    gains[~_settled(trace, trim, sample_trim)] = np.nan
    if np.isnan(gains).all():
        raise ChemcubeError(f"The trim leaves no pixel of {cube.name}. Shorten it.")
    found = _described(fit, anchors, limits)
    others = choosing.checks(trace, check, check_reference, known, trim, exclude)
    found = replace(found, check=tables.checked(trace, found, fit, others, factors, kept))
    result = _converted(trace, fit, found, gains, kept, below_limit)
    advice = _UNSCALED if internal is None and total is None else _SCALED
    warn_if_impossible(result, UNIT, advice, total_percent / 100 if total else 1)
    return result


def _drift_method(cube: Cube) -> str:
    earlier = getattr(cube.metadata.get(DRIFT), "method", None)
    return "linear" if earlier == "linear" else "interpolate"


def _signal_limits(trace: Trace, known: list[Known]) -> np.ndarray:
    """Give 3 sd of a pixel of gas, or else of a standard with none of the element."""
    blank = trace.cube.metadata.get(BLANK)
    if blank is not None:
        return by_name(blank.limit, blank.names, trace.names)
    limits = np.full(len(trace.names), np.nan)
    for it in known:
        samples = np.vstack(it.standard.samples)
        variance = means((samples - means(samples)) ** 2) * it.standard.sweeps
        limits = np.where(it.amounts == 0, 3 * np.sqrt(variance / trace.sweeps_per_pixel), limits)
    return limits


def _calibrated(trace: Trace, fit: Fit, hidden: int | None) -> np.ndarray:
    """Give the columns that have a calibration, and name the others."""
    names, stated = np.array(trace.names), (fit.amounts > 0).any(axis=0)
    good = np.isfinite(fit.slope) & (np.arange(len(names)) != hidden)
    problems = [
        problem.format(", ".join(names[lacking][:12]) + ", …" * int(lacking.sum() > 12))
        for lacking, problem in (
            (~stated, "The reference has no value for {}"),
            (stated & np.isnan(fit.slope), "The standards have no rising signal of {}"),
        )
        if lacking.any()
    ]
    if not good.any():
        raise ChemcubeError(". ".join([*problems, "So there is no channel to quantify."]))
    for problem in problems:
        progress.warn(f"{problem}, which was left out.")
    return np.flatnonzero(good)


def _table(trace: Trace, fit: Fit, columns: np.ndarray, gains: np.ndarray) -> Table:
    names = [trace.names[column] for column in columns]
    offset = fit.offset[columns]
    return CorrectedTable(
        SubsetTable(trace.cube.table, columns=as_slice(columns)),
        trace.pixel_times,
        fit.sensitivity.of(names),
        gains / trace.summed,
        Curve(np.zeros(1), offset[None], names) if offset.any() else None,
        gains,
    )


def _weighted_sums(block: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(block), np.nan, block) @ factors.astype(block.dtype)


def _gains(
    trace: Trace, fit: Fit, factors: np.ndarray, target: np.ndarray | float, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the factor that brings each pixel to `target`, and each channel's share in that."""
    ones, columns = np.ones(trace.cube.n_pixels), np.flatnonzero(factors)
    if len(columns) == 0:
        return ones, factors
    table = _table(trace, fit, columns, ones)
    add_up = functools.partial(_weighted_sums, factors=factors[columns])
    sums = blocks.stack_blocks(add_up, table, description="Yield").astype(float)
    enough = sums > tables.least_sum(factors, limits / fit.slope)
    what = trace.names[columns[0]] if len(columns) == 1 else "signal"
    if not enough.any():
        raise ChemcubeError(f"No pixel of {trace.cube.name} has enough {what} to be scaled by.")
    scarce = ~enough & np.isfinite(target) & _settled(trace, None, None)
    if scarce.any():
        progress.warn(
            f"{scarce.sum():,} of {len(sums):,} pixels have too little {what} to be scaled by, and "
            "are missing."
        )
    gains = target / np.where(enough, sums, np.nan)
    rows = np.flatnonzero(enough)[blocks.spread_rows(int(enough.sum()), 5000)]
    anchors = np.zeros(len(factors))
    anchors[columns] = means(table.read(rows) / sums[rows, None]) * factors[columns]
    return gains, anchors / anchors.sum()


def _settled(trace: Trace, trim: Margins, sample_trim: Margins) -> np.ndarray:
    """Tell which pixels are clear of the start and end of their firing."""
    cuts, firings = sample_margins(trace, trim, sample_trim), trace.firing_at(trace.pixel_times)
    if not cuts.any():
        return np.ones(trace.cube.n_pixels, bool)
    return within(trace.pixel_times, trace.spans + cuts * [1, -1]) | ~cuts[firings].any(axis=1)


def _described(fit: Fit, anchors: np.ndarray, limits: np.ndarray) -> Quantification:
    curve, drift = fit.sensitivity, fit.drift
    standards = pd.DataFrame(
        {
            "standard": np.repeat([it.standard.name for it in fit.known], len(curve.names)),
            "channel": curve.names * len(fit.known),
            "reference": fit.amounts.ravel(),
            "found": fit.found.ravel(),
        }
    )
    return Quantification(
        curve.times,
        curve.values,
        curve.names,
        drift.point_times,
        drift.points * fit.slope,
        standards.dropna(ignore_index=True),
        pd.DataFrame(),
        errors_of(fit, anchors).assign(limit=limits),
        fit.covariance(),
        float(fit.scatter(anchors)[1]),
    )


def _converted(
    trace: Trace,
    fit: Fit,
    found: Quantification,
    gains: np.ndarray,
    kept: np.ndarray,
    below_limit: str,
) -> Cube:
    cube, table = trace.cube, _table(trace, fit, kept, gains)
    rows = np.flatnonzero(~np.isnan(gains))
    rows = rows[blocks.spread_rows(len(rows), 5000)]
    worth = gains[rows, None] / factor_at(found, trace.pixel_times[rows])
    limits = (found.errors["limit"].to_numpy() * np.median(worth, axis=0))[kept]
    if below_limit != "keep":
        instead = 0.0 if below_limit == "zero" else np.nan
        table = MappedTable(table, functools.partial(_censored, limits=limits, instead=instead))
    widths = tables.calibration_widths(found, trace.pixel_times[rows])[kept]
    channels = cube.channels.iloc[kept]
    unsummed = {"summed_sweeps", "dim_last_column"}
    metadata = {key: value for key, value in cube.metadata.items() if key not in unsummed}
    run = replace(trace.run.moved(cube, cube, gain=gains), steps=len(own_steps(cube.history)))
    return cube.replace(
        table=table,
        channels=channels.assign(unit=UNIT, detection_limit=limits, uncertainty_percent=widths),
        name=f"{cube.name} in {UNIT}",
        metadata={**metadata, RUN: run, QUANTIFICATION: found},
    )


def _censored(block: np.ndarray, limits: np.ndarray, instead: float) -> np.ndarray:
    return np.where(block < limits, instead, block)


def _by_element(reference: Any) -> Any:
    """A Series would be recorded without its index."""
    if isinstance(reference, list):
        return [_by_element(it) for it in reference]
    return reference.to_dict() if isinstance(reference, pd.Series) else reference
