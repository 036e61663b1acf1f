"""A stage's height among the channels is no chemistry."""

import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.core.progress import recorded_warnings


@pytest.fixture(scope="module")
def shell(data, tmp_path_factory):
    store = tmp_path_factory.mktemp("height") / "shell.zarr"
    with recorded_warnings():
        cube = cc.read(data / "libs/limpet_shell_maps/KP-AP_20210917_F30_ANT_analyzed_data.csv")
        cc.write(cube.subset(rows=np.arange(400)), store)
        return cc.read(store)


@pytest.mark.parametrize(
    "method",
    [
        lambda cube: cc.segment.spatial(cube, n_clusters=3).labels,
        lambda cube: cc.segment.kmeans(cube, n_clusters=3).labels,
        lambda cube: cc.segment.element_regions(cube, n_clusters=3, max_clusters=4).labels,
        lambda cube: cc.unmix.pca(cube, n_components=2).maps,
    ],
)
def test_methods_give_what_they_give_without_it(shell, method):
    with recorded_warnings() as said:
        found, wanted = method(shell), method(shell.select(numbers=[0, 1, 2]))
    np.testing.assert_allclose(found, wanted, atol=1e-6 * np.nanmax(np.abs(wanted)))
    assert sum("z was left out" in it for it in said) == 1


def test_it_counts_neither_in_the_total_nor_in_the_weight_of_a_block(shell):
    signals = shell.select(numbers=[0, 1, 2])
    np.testing.assert_array_equal(shell.image(), signals.image())
    scales = cc.fusion.fuse([shell, signals]).channels["scale"]
    assert scales.min() == pytest.approx(scales.max())


def test_it_is_used_when_chosen_alone(shell):
    with recorded_warnings() as said:
        assert cc.segment.kmeans(shell["z"], n_clusters=2, metric="euclidean").labels.max() == 2
    assert not any("left out" in it for it in said)
