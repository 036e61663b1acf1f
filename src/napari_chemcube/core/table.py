"""Tables of spectra (pixels × channels) that are read a block at a time.

A table is immutable, safe to read from several threads, and picklable, so that a
`dask.distributed` worker reads its own blocks. A reader subclasses `Table`; a lazy step wraps
one in `MappedTable`.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

Index = slice | np.ndarray
"""A slice with a positive step, or a 1-D array of positions in any order."""

ALL = slice(None)


def positions(index: Index, size: int) -> np.ndarray:
    """Spell an index out as an array of positions."""
    return np.arange(*index.indices(size)) if isinstance(index, slice) else np.asarray(index)


def count(index: Index, size: int) -> int:
    """Count the positions that an index selects."""
    return len(range(*index.indices(size))) if isinstance(index, slice) else len(index)


def float_type(dtype: DTypeLike) -> np.dtype:
    """Choose the float type to compute in: float32 unless the values need float64."""
    return np.result_type(dtype, np.float32)


def infinities_as_missing(block: np.ndarray) -> np.ndarray:
    """Turn infinities into NaN, without a copy if there are none."""
    infinite = np.isinf(block)
    return np.where(infinite, np.nan, block) if infinite.any() else block


def finite_copy(block: np.ndarray) -> np.ndarray:
    """Copy a block as floats, with NaN for infinities."""
    values = block.astype(float_type(block.dtype))
    values[np.isinf(values)] = np.nan
    return values


class Table(ABC):
    """Spectra, a row a pixel. NaN is a missing value."""

    ndim = 2
    in_memory = False
    """Whether a block costs no more than a copy, so that a cluster could only slow it down."""
    shape: tuple[int, int]
    dtype: np.dtype

    @abstractmethod
    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        """Return one block. It may be a view, so the caller never writes to it."""

    @property
    def nbytes(self) -> int:
        """Size of the whole table once loaded."""
        return self.shape[0] * self.shape[1] * self.dtype.itemsize

    @property
    def width(self) -> int:
        """How many values reading one whole row holds in memory; it sizes the blocks."""
        return self.shape[1]

    def width_of(self, columns: Index) -> int:
        """Like `width`, when only `columns` are read. Override it if that costs less."""
        return self.width

    @property
    def sparse(self) -> Any:
        """The `PointTable` of centroids that have their own m/z in each pixel; otherwise None."""
        return None

    def sum_between(self, low: float, high: float) -> np.ndarray | None:
        """Sum each pixel over an axis range, if the file knows better than the channels do."""
        return None

    def __getitem__(self, key: tuple[Any, Any]) -> np.ndarray:
        # dask's entry point, where an integer drops its axis.
        indices = [k if isinstance(k, slice) else np.atleast_1d(k) for k in key]
        block = self.read(*indices)
        return block[tuple(0 if isinstance(k, int | np.integer) else ALL for k in key)]


class ArrayTable(Table):
    """A table held in memory."""

    in_memory = True

    def __init__(self, array: np.ndarray) -> None:
        self.array = array.view()
        self.array.flags.writeable = False
        self.shape = (array.shape[0], array.shape[1])
        self.dtype = array.dtype

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        if isinstance(rows, slice) or isinstance(columns, slice):
            return self.array[rows, columns]
        return self.array[np.ix_(rows, columns)]

    def width_of(self, columns: Index) -> int:
        return count(columns, self.shape[1])


class MappedTable(Table):
    """`function(block, *aligned rows)` of another table, computed when it is read."""

    def __init__(
        self,
        parent: Table,
        function: Callable[..., np.ndarray],
        *aligned: np.ndarray,
        n_columns: int | None = None,
        dtype: DTypeLike | None = None,
    ) -> None:
        self.parent, self.function, self.aligned = parent, function, aligned
        self.shape = (parent.shape[0], parent.shape[1] if n_columns is None else n_columns)
        self.dtype = float_type(parent.dtype) if dtype is None else np.dtype(dtype)

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        if count(rows, self.shape[0]) == 0:
            return np.empty((0, count(columns, self.shape[1])), self.dtype)
        block = self.function(self.parent.read(rows), *(array[rows] for array in self.aligned))
        return block[:, columns].astype(self.dtype, copy=False)

    @property
    def width(self) -> int:
        return max(self.parent.width, self.shape[1])


class SubsetTable(Table):
    """Chosen rows and columns of another table."""

    def __init__(self, parent: Table, rows: Index = ALL, columns: Index = ALL) -> None:
        self.parent, self.rows, self.columns = parent, rows, columns
        self.shape = (count(rows, parent.shape[0]), count(columns, parent.shape[1]))
        self.dtype, self.in_memory = parent.dtype, parent.in_memory

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        return self.parent.read(
            compose(self.rows, rows, self.parent.shape[0]),
            compose(self.columns, columns, self.parent.shape[1]),
        )

    @property
    def width(self) -> int:
        return self.parent.width_of(self.columns)

    def width_of(self, columns: Index) -> int:
        return self.parent.width_of(compose(self.columns, columns, self.parent.shape[1]))

    @functools.cached_property
    def sparse(self) -> Any:
        return self.parent.sparse and self.parent.sparse.subset(self.rows, self.columns)

    def sum_between(self, low: float, high: float) -> np.ndarray | None:
        if self.sparse is not None:
            return self.sparse.sum_between(low, high)
        if self.shape[1] != self.parent.shape[1]:
            return None
        sums = self.parent.sum_between(low, high)
        return None if sums is None else sums[self.rows]


class StackedTable(Table):
    """Tables with the same channels, one below the other."""

    def __init__(self, parts: Sequence[Table]) -> None:
        self.parts = tuple(parts)
        self.starts = np.cumsum([0, *(part.shape[0] for part in parts)])
        self.shape = (int(self.starts[-1]), parts[0].shape[1])
        self.dtype = np.result_type(*(part.dtype for part in parts))
        self.in_memory = all(part.in_memory for part in parts)

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        wanted = positions(rows, self.shape[0])
        block = np.empty((len(wanted), count(columns, self.shape[1])), self.dtype)
        for part, where, local in _shares(self.parts, self.starts, wanted):
            block[where] = part.read(local, columns)
        return block

    @property
    def width(self) -> int:
        return max(part.width for part in self.parts)

    def width_of(self, columns: Index) -> int:
        return max(part.width_of(columns) for part in self.parts)


class JoinedTable(Table):
    """Tables with the same pixels, side by side."""

    def __init__(self, parts: Sequence[Table]) -> None:
        self.parts = tuple(parts)
        self.starts = np.cumsum([0, *(part.shape[1] for part in parts)])
        self.shape = (parts[0].shape[0], int(self.starts[-1]))
        self.dtype = np.result_type(*(part.dtype for part in parts))
        self.in_memory = all(part.in_memory for part in parts)

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        wanted = positions(columns, self.shape[1])
        block = np.empty((count(rows, self.shape[0]), len(wanted)), self.dtype)
        for part, where, local in _shares(self.parts, self.starts, wanted):
            block[:, where] = part.read(rows, local)
        return block

    @property
    def width(self) -> int:
        return sum(part.width for part in self.parts)

    def width_of(self, columns: Index) -> int:
        shares = _shares(self.parts, self.starts, positions(columns, self.shape[1]))
        return sum(part.width_of(local) for part, _, local in shares)


class ColumnwiseTable(Table):
    """A table each of whose columns needs only the same column of its `parent`."""

    parent: Table

    @property
    def width(self) -> int:
        return self.parent.width

    def width_of(self, columns: Index) -> int:
        return self.parent.width_of(columns)


class ValueByValue(ColumnwiseTable):
    """``function(values, *a[columns] for a in by_column)``: one image costs one channel's read."""

    def __init__(
        self, parent: Table, function: Callable[..., np.ndarray], *by_column: np.ndarray
    ) -> None:
        self.parent, self.function = parent, function
        self.shape, self.dtype = parent.shape, float_type(parent.dtype)
        self.by_column = [array.astype(self.dtype) for array in by_column]

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        block = self.parent.read(rows, columns).astype(self.dtype, copy=False)
        return self.function(block, *(array[columns] for array in self.by_column))


def as_slice(index: np.ndarray) -> Index:
    """Turn a run of consecutive positions into a slice, which reads without a copy."""
    if len(index) and index[-1] - index[0] == len(index) - 1 and (np.diff(index) == 1).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def compose(outer: Index, inner: Index, size: int) -> Index:
    """Give the positions among `size` that `inner` selects from those that `outer` selects."""
    if not isinstance(outer, slice):
        return as_slice(outer[inner])
    span = range(*outer.indices(size))
    if not isinstance(inner, slice):
        return span.start + span.step * np.asarray(inner)
    span = span[inner]
    return slice(span.start, span.stop, span.step)


def _shares(
    parts: Sequence[Table], starts: np.ndarray, wanted: np.ndarray
) -> list[tuple[Table, Index, Index]]:
    """For each part that holds some of `wanted`: where they go, and where they are in it."""
    shares = []
    for part, start, stop in zip(parts, starts[:-1], starts[1:], strict=True):
        where = np.flatnonzero((wanted >= start) & (wanted < stop))
        if len(where):
            shares.append((part, as_slice(where), as_slice(wanted[where] - start)))
    return shares
