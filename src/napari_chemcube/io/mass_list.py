"""A user's list of m/z values."""

import re
from pathlib import Path

import numpy as np

from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.io.text_table import TextTable, read_list

_NAMES = (r"m ?[/_.]? ?z\b.*", r".*\bm ?/? ?z\b.*", r".*(mass|centroid).*")


def read_masses(path: Path) -> list[float]:
    """Read the column headed m/z or mass, or the only column of numbers, or a single row."""
    table = read_list(path)
    columns, below_header = _mass_columns(table)
    if len(columns) > 1 and (len(table.values) > 1 or table.names):
        raise ChemcubeError(
            f"{path.name} has several columns that could be masses. Head just one of them m/z."
        )
    masses = table.values[:, columns]
    for cells in table.labels.values():
        masses[[cell.strip().lower() in ("total", "sum") for cell in cells]] = np.nan
    # A first or last row without a mass passes for a header or a footer.
    skipped = np.isnan(masses).all(axis=1).sum() + below_header + len(table.below)
    if skipped:
        progress.warn(f"{skipped:,} rows of {path.name} hold no mass, and were left out.")
    masses = masses[~np.isnan(masses)]
    if len(masses) == 0 or not ((masses > 0) & (masses < np.inf)).all():
        raise ChemcubeError(f"The masses in {path.name} must be positive numbers.")
    return masses.tolist()


def _mass_columns(table: TextTable) -> tuple[list[int], int]:
    """List the columns that may hold the masses, and count the text rows under their header."""
    numeric = np.flatnonzero(~np.isnan(table.values).all(axis=0)).tolist()
    for name in _NAMES:
        for distance, row in enumerate(reversed(table.above)):
            named = [n for n in numeric if n < len(row) and re.fullmatch(name, row[n].lower())]
            if named:
                return named, distance
    return numeric, 0
