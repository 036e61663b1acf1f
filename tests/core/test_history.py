import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.core.history import Derived

CUBE = cc.Cube.from_array(np.random.default_rng(0).random((6, 6, 4)), mz=[1, 2, 3, 4])


def test_a_step_records_defaults_snapshots_and_the_origin_of_other_inputs():
    mask = np.ones((6, 6), bool)
    first = cc.segment.kmeans(CUBE, n_clusters=2, mask=mask)
    mask[:] = False
    second = cc.segment.kmeans(CUBE, n_clusters=3, mask=first)
    assert [step.operation for step in second.history] == ["Cube.from_array", "segment.kmeans"]
    assert first.history[-1].arguments["mask"].all()
    assert second.history[-1].arguments["seed"] == 0
    assert second.history[-1].arguments["mask"] == Derived(first.history)
    assert len(CUBE.history) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"metric": "manhattan"}, "metric must be one of 'correlation'"),
        ({"n_clusters": 2.5}, "n_clusters must be a whole number; got 2.5"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_options_are_checked_against_their_annotations(options, cause):
    with pytest.raises(cc.ChemcubeError, match=cause):
        cc.segment.kmeans(CUBE, **options)


def test_an_array_in_place_of_a_cube_says_how_to_make_one():
    with pytest.raises(cc.ChemcubeError, match=r"Cube\.from_array"):
        cc.measure.region_stats(np.ones((2, 2, 2)), np.ones((2, 2), int))
