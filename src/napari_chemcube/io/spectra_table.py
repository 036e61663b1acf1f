"""Text files of reference spectra."""

from pathlib import Path

import numpy as np
import pandas as pd

from napari_chemcube.io.text_cells import is_number
from napari_chemcube.io.text_numbers import Rows
from napari_chemcube.io.text_table import TextTable, read_list


def read_spectra(path: Path) -> pd.DataFrame:
    """Read spectra, in columns or in rows, as a table with a column for each and for any axis."""
    table = read_list(path)
    n_rows, n_columns = table.values.shape
    headings = [name for n, name in enumerate(table.names) if n not in table.labels]
    if n_columns > n_rows and all(map(is_number, headings)):
        return _from_rows(table, headings, path)
    frame = pd.DataFrame({n: table.labels.get(n, table.values[:, n]) for n in range(n_columns)})
    frame.columns = pd.Index(
        [name or str(n) for n, name in enumerate(table.names)] or range(n_columns)
    )
    return frame.dropna(axis=1, how="all")


def _from_rows(table: TextTable, headings: list[str], path: Path) -> pd.DataFrame:
    names = next(iter(table.labels.values()), None)
    frame = pd.DataFrame(np.delete(table.values, list(table.labels), axis=1).T, columns=names)
    if headings:
        axis = Rows(path.name, headings, [table.lines[0] - 1] * len(headings), "\0", 1)
        mark = "." if "." in "".join(headings) else ","
        frame.insert(0, "", axis.numbers(mark)[:, 0], True)
    return frame.dropna(how="all")
