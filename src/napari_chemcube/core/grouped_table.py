"""A table whose rows each combine several rows of another: repeated or binned pixels."""

import math

import numpy as np

from napari_chemcube.core import blocks
from napari_chemcube.core.table import ALL, Index, Table, as_slice, count, float_type


class GroupedTable(Table):
    """The mean, or the sum, of the measured values in each group of rows.

    `group_of_row` numbers the groups from 0, without a gap.
    """

    def __init__(self, parent: Table, group_of_row: np.ndarray, mean: bool = True) -> None:
        self.parent, self.mean = parent, mean
        self.members = np.argsort(group_of_row, kind="stable")
        self.sizes = np.bincount(group_of_row)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.shape = (len(self.sizes), parent.shape[1])
        self.dtype = float_type(parent.dtype)

    @property
    def width(self) -> int:
        return self.width_of(ALL)

    def width_of(self, columns: Index) -> int:
        return self.parent.width_of(columns) * math.ceil(self.parent.shape[0] / self.shape[0])

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        from scipy import sparse

        sizes = self.sizes[rows]
        owners = np.repeat(np.arange(len(sizes)), sizes)
        firsts = self.starts[rows] - np.cumsum(sizes) + sizes
        members = self.members[firsts[owners] + np.arange(len(owners))]
        sums = np.zeros((len(sizes), count(columns, self.shape[1])))
        counts = sizes[:, None].astype(float)
        for part in blocks.row_slices(len(members), self.parent.width_of(columns)):
            block = self.parent.read(as_slice(members[part]), columns)
            entries = (np.ones(len(block)), (owners[part], np.arange(len(block))))
            gather = sparse.csr_array(entries, shape=(len(sizes), len(block)))
            missing = np.isnan(block)
            if missing.any():
                block, counts = np.where(missing, 0, block), counts - gather @ missing
            sums += gather @ block
        return self._finished(sums, counts)

    def sum_between(self, low: float, high: float) -> np.ndarray | None:
        sums = self.parent.sum_between(low, high)
        if sums is None:
            return None
        totals = np.add.reduceat(sums[self.members], self.starts, dtype=float)
        return self._finished(totals, self.sizes)

    def _finished(self, sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return (sums / np.where(counts > 0, counts if self.mean else 1, np.nan)).astype(self.dtype)


def group_numbers(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of `cells` as they first appear; give the numbers and those rows."""
    import pandas as pd

    frame = pd.DataFrame(cells)
    groups = frame.groupby(list(frame.columns), sort=False).ngroup()
    return groups.to_numpy(), cells[~groups.duplicated().to_numpy()]
