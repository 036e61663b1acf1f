import pickle
import threading

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_chemcube as cc
from napari_chemcube.core import blocks, progress
from napari_chemcube.core.errors import Cancelled
from napari_chemcube.core.raster_table import MappedFile, RasterTable
from napari_chemcube.core.table import (
    ArrayTable,
    JoinedTable,
    MappedTable,
    StackedTable,
    SubsetTable,
)

TRUTH = np.random.default_rng(0).random((24, 7))
BANDS_FIRST = TRUTH.T.reshape(7, 2, 3, 4)
PADDED = np.pad(TRUTH, ((2, 1), (1, 0)))
TABLES = {
    "array": ArrayTable(TRUTH),
    "mapped": MappedTable(
        ArrayTable(TRUTH + np.arange(24)[:, None]), np.subtract, np.arange(24)[:, None]
    ),
    "subset": SubsetTable(ArrayTable(PADDED), slice(2, 26), np.arange(1, 8)),
    "stacked": StackedTable([ArrayTable(TRUTH[:5]), ArrayTable(TRUTH[5:])]),
    "joined": JoinedTable([ArrayTable(TRUTH[:, :2]), ArrayTable(TRUTH[:, 2:])]),
    "raster": RasterTable(lambda: BANDS_FIRST, 0),
    "slabs": RasterTable(lambda: da.from_array(BANDS_FIRST, chunks=4), 0),
}


def indices(size):
    ends = st.integers(0, size)
    lists = st.lists(st.integers(0, size - 1), max_size=9).map(lambda it: np.array(it, int))
    return st.builds(slice, ends, ends, st.integers(1, 3)) | lists


@pytest.mark.parametrize("kind", TABLES)
@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(rows=indices(24), columns=indices(7))
def test_any_block_of_any_table_is_right(kind, rows, columns):
    np.testing.assert_allclose(
        TABLES[kind].read(rows, columns), TRUTH[rows][:, columns], atol=1e-12
    )


@pytest.mark.parametrize("size", [1, 20, 10**6])
def test_results_do_not_depend_on_the_block_size(size):
    with blocks.block_size(size):
        sums, count = blocks.sum_blocks(lambda b: (b.sum(axis=0), len(b)), TABLES["joined"])
        assert np.array_equal(blocks.load(TABLES["stacked"]), TRUTH)
    assert count == 24 and sums == pytest.approx(TRUTH.sum(axis=0))


def test_a_mapped_file_travels_without_its_data_and_notices_truncation(tmp_path):
    values = np.arange(60_000, dtype=">u2").reshape(100, 200, 3)
    values.tofile(tmp_path / "raw")
    opener = MappedFile(tmp_path / "raw", values.dtype, values.shape)
    parcel = pickle.dumps(RasterTable(opener))
    assert len(parcel) < 2000
    assert np.array_equal(pickle.loads(parcel).read(), values.reshape(-1, 3))
    with pytest.raises(cc.ChemcubeError, match="cut short"):
        MappedFile(tmp_path / "raw", values.dtype, values.shape, offset=1)()


def test_cancel_stops_the_loop_and_progress_counts_blocks():
    seen, cancel = [], threading.Event()

    def listen(description, done, total):
        seen.append((description, done, total))
        if done == 3:
            cancel.set()

    watching = progress.watch(progress.Monitor(on_progress=listen, cancel=cancel))
    with watching, blocks.block_size(7), pytest.raises(Cancelled):
        blocks.sum_blocks(np.sum, TABLES["array"], description="Adding")
    assert seen == [("Adding", done, 24) for done in (1, 2, 3)]
