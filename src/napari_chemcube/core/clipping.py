"""Finding a detector's ceiling, and remembering what reached it once a step has hidden that.

What is remembered (see `saturation_record`) is looked up by position and by place on the axis, so
later masks, crops and bins need not know of it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from napari_chemcube.core import blocks, progress
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.history import PICK, READ, SAMPLE
from napari_chemcube.core.run import own_steps
from napari_chemcube.core.saturation_record import SATURATED, positions_of, unplaced, within
from napari_chemcube.core.table import SubsetTable, Table

_BAND = 0.05
"""A ceiling that differs from channel to channel does so by less than this share."""
_SAMPLED_VALUES = 2**22
_MOST_SAMPLED = 5000
_REPAIR = "preprocess.repair_saturation"
_KEEP_VALUES = {READ, SAMPLE, PICK, _REPAIR} | {
    f"preprocess.{name}" for name in ("crop", "mask_pixels", "match_channels")
}


def saturated(limit: float, block: np.ndarray) -> np.ndarray:
    """Mark the finite values from `limit` up."""
    over = block >= limit
    return over & (block < np.inf) if block.dtype.kind == "f" else over


def highest_values(table: Table) -> np.ndarray:
    """Give the highest finite value of each spectrum."""
    return blocks.stack_blocks(_row_maxima, table, description="Looking for saturation")


def ceiling_of(cube: Cube, table: Table, highest: np.ndarray) -> float | None:
    """Find the level at which values pile up: exactly, or in a band after dark subtraction.

    `table` holds some or all of the cube's spectra, and `highest` the top of each.
    """
    top = float(highest.max())
    if not top > 0:
        return None
    rows, most = np.flatnonzero(highest >= (1 - _BAND) * top), max(2**20 // table.shape[1], 100)
    rows = np.sort(rows[np.argsort(highest[rows], kind="stable")[-most:]])
    values = blocks.load(SubsetTable(table, rows))
    whole = values.dtype.kind in "iu"
    if whole and top == np.iinfo(values.dtype).max:
        return top
    band, tops = float(f"{(1 - _BAND) * top:.4g}"), values.max(axis=0)
    # A dark that was subtracted leaves each channel a ceiling of its own.
    if (((values == tops).sum(axis=0) > 2) & (tops >= band) & (tops < top)).any():
        return band
    if _ties_at(top, values, 1 if whole or top % 1 == 0 else 1e-5 * top):
        return top
    if any(step.operation == _REPAIR for step in own_steps(cube.history)):
        return None  # rebuilt peaks may crowd, but at no ceiling
    under, inside = np.histogram(values, top * (1 - _BAND * np.arange(3)[::-1]))[0]
    # The top of a smooth band is 2.4 times as crowded as the next step down.
    crowded = inside > 3 * under + 10 and 1.5 * len(values) < inside < values.size / 2
    return band if crowded else None


def hiding_step(cube: Cube) -> str | None:
    """Name the first step after which flat tops may no longer show."""
    steps = (step.operation for step in own_steps(cube.history))
    return next((it.rpartition(".")[2] for it in steps if _hides(it)), None)


def remembered(operation: str, given: Any, result: Any) -> Any:
    """Let the spectra that an operation returns know what was saturated in those it was given."""
    if operation == "fusion.multiset":  # it keeps its own records: a part has several sources
        return result
    if isinstance(result, list) and isinstance(given, list | tuple) and len(given) == len(result):
        return [remembered(operation, *pair) for pair in zip(given, result, strict=True)]
    if not (_hides(operation) and isinstance(given, Cube) and isinstance(result, Cube)):
        return result
    if SATURATED not in result.metadata and _axis(result) is not None:
        result = result.replace(metadata={**result.metadata, **record_of(given)})
    if SATURATED in result.metadata and operation == "fusion.warp":
        records = list(map(unplaced, result.metadata[SATURATED]))
        result = result.replace(metadata={**result.metadata, SATURATED: records})
    return result


def record_of(cube: Cube, thorough: bool = False) -> dict[str, Any]:
    """Give the metadata that say what is saturated in emission spectra; none if nothing is.

    Only a sample is read, unless `thorough`, which also finds a few saturated pixels among many.
    """
    if SATURATED in cube.metadata:
        return {SATURATED: cube.metadata[SATURATED]}
    if (axis := _axis(cube)) is None or hiding_step(cube):
        return {}
    most = int(np.clip(_SAMPLED_VALUES // cube.n_channels, 200, _MOST_SAMPLED))
    seen = blocks.spread_rows(cube.n_pixels, cube.n_pixels if thorough else most)
    with progress.quiet():
        table = cube.table if thorough else blocks.cached(SubsetTable(cube.table, seen))
        highest = highest_values(table)
        if (limit := ceiling_of(cube, table, highest)) is None:
            return {}
        groups = np.flatnonzero(highest >= limit), np.flatnonzero(highest < limit)
        chosen = [it[blocks.spread_rows(len(it), most)] for it in groups]
        hits = saturated(limit, blocks.load(SubsetTable(table, chosen[0])))
    weights = [len(group) / max(len(it), 1) for group, it in zip(groups, chosen, strict=True)]
    columns = hits.any(axis=0)
    record = {
        "axis": axis[columns],
        "positions": positions_of(cube, seen[np.concatenate(chosen)]),
        "weights": np.repeat(weights, [len(it) for it in chosen]),
        "hits": np.packbits(np.pad(hits[:, columns], ((0, len(chosen[1])), (0, 0))), axis=1),
    }
    return {SATURATED: [record]}


def hidden_by_channel(cube: Cube, axis: np.ndarray) -> np.ndarray:
    """Give the share of the spectra in which each channel was saturated before that was hidden."""
    shares = np.zeros(len(axis))
    for places, hits, weights in _recorded(cube) if np.isfinite(axis).any() else ():
        reach = np.nanmedian(np.abs(np.diff(axis))) if len(axis) > 1 else 0
        for place, share in zip(places, weights @ hits, strict=True):
            nearest = np.nanargmin(np.abs(axis - place))
            if abs(axis[nearest] - place) <= reach:
                shares[nearest] = max(shares[nearest], share)
    return shares


def hidden_share(cube: Cube, spans: Sequence[tuple[float, float]]) -> float:
    """Give the share of the spectra that were saturated within any of some spans of the axis."""
    share = 0.0
    for places, hits, weights in _recorded(cube):
        inside = np.any([(places >= min(it)) & (places <= max(it)) for it in spans], axis=0)
        share = max(share, float(weights[hits[:, inside].any(axis=1)].sum()))
    return share


def _recorded(cube: Cube) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Give each record's axis, hits and weights, for the blocks and pixels that the cube has."""
    for whole in cube.metadata.get(SATURATED, ()):
        present = cube.channels.get("block")
        if "blocks" not in whole or present is None or present.isin(whole["blocks"]).any():
            record, _ = within(whole, cube)
            hits = np.unpackbits(record["hits"], axis=1, count=len(record["axis"])) > 0
            yield record["axis"], hits, record["weights"] / record["weights"].sum()


def _hides(operation: str) -> bool:
    return operation not in _KEEP_VALUES and not operation.startswith("Cube.")


def _axis(cube: Cube) -> np.ndarray | None:
    """Give the wavelengths of what may be emission spectra."""
    channels = cube.channels
    column = next((it for it in ("wavelength", "axis") if it in channels), None)
    return None if column is None or "name" in channels else channels[column].to_numpy(float)


def _row_maxima(block: np.ndarray) -> np.ndarray:
    highest = block.max(axis=1).astype(float)
    odd = ~np.isfinite(highest)
    if odd.any():
        highest[odd] = block[odd].max(axis=1, where=np.isfinite(block[odd]), initial=-np.inf)
    return highest


def _ties_at(top: float, values: np.ndarray, step: float) -> bool:
    tied = np.count_nonzero(values == top)
    just_below = np.count_nonzero((values < top) & (values >= top - step))
    return bool(3 * just_below + 2 < tied < values.size / 2)
