"""The records in ``metadata["saturated"]``, which `clipping` writes: where their spectra lie.

There is one for an image, or one for each technique of a fused image. A record is a dict that holds
a weighted sample of spectra: their "positions" and "weights", and as bits, their "hits" at each
place in "axis". If it has "blocks", it speaks only for those.
"""

from typing import Any

import numpy as np

from napari_chemcube.core.table import Index

SATURATED = "saturated"

Record = dict[str, Any]


def positions_of(cube: Any, rows: np.ndarray) -> np.ndarray:
    """Give where some pixels lie, which stays true through masks and bins."""
    return cube.grid.origin + cube.coords[rows] * np.array(cube.grid.spacing)


def within(record: Record, cube: Any) -> tuple[Record, np.ndarray | None]:
    """Keep the sampled spectra that a cube still has, and give their rows in it.

    If it has none, or their places are unknown, all of them stand for it, and have no rows.
    """
    positions = record["positions"]
    if positions.shape[1] != cube.ndim:
        return record, None
    cells = np.rint((positions - cube.grid.origin) / cube.grid.spacing).astype(int)
    inside = ((cells >= 0) & (cells < cube.shape)).all(axis=1)
    rows = np.full(len(cells), -1)
    rows[inside] = cube.row_index[tuple(cells[inside].T)]
    return _only(record, rows)


def followed(before: Any, rows: Index, after: Any) -> dict[str, Any]:
    """Give the records of `before`, as metadata, for the cube `after` that holds its `rows`."""
    if SATURATED not in before.metadata:
        return {}
    new_rows = np.full(before.n_pixels, -1)
    new_rows[rows] = np.arange(after.n_pixels)
    records = []
    for whole in before.metadata[SATURATED]:
        record, found = within(whole, before)
        if found is not None:
            record, found = _only(record, new_rows[found])
        if found is None:
            records.append(unplaced(record))
        else:
            records.append(record | {"positions": positions_of(after, found)})
    return {SATURATED: records}


def unplaced(record: Record) -> Record:
    """Forget where the spectra lie, after a step that they cannot be followed through."""
    return {**record, "positions": np.empty((len(record["weights"]), 0))}


def _only(record: Record, rows: np.ndarray) -> tuple[Record, np.ndarray | None]:
    kept = rows >= 0
    if not kept.any():
        return record, None
    return record | {key: record[key][kept] for key in ("positions", "weights", "hits")}, rows[kept]
