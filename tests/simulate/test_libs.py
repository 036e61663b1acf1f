import numpy as np
import pytest

from napari_chemcube.core import blocks
from napari_chemcube.core.table import ArrayTable
from napari_chemcube.simulate.libs import kidney, write_shots


def test_noise_grows_with_the_signal_about_the_truth():
    phantom = kidney((40, 50), n_channels=256)
    clean = phantom.truth["clean"]()
    noise = phantom.cube.spectra - clean
    assert abs(noise[clean < 60_000].mean()) < 0.5
    assert noise[(clean > 4000) & (clean < 60_000)].std() > 2 * noise[clean < 800].std()


def test_a_large_kidney_is_made_as_it_is_read_and_streams_to_a_file(tmp_path, monkeypatch):
    whole = kidney((20, 30), n_channels=64).cube
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 0)
    lazy = kidney((20, 30), n_channels=64).cube
    assert not isinstance(lazy.table, ArrayTable)
    with blocks.block_size(1000):
        assert np.array_equal(np.load(write_shots(lazy, tmp_path)), whole.spectra)
    assert lazy.coords[29:31].tolist() == [[0, 29], [1, 29]]
    assert np.load(tmp_path / "wavelengths.npy")[0] == pytest.approx(246)
