"""A result knows its image, however many pooled steps lie between them."""

import json

import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.core.grid import Grid
from napari_chemcube.core.lineage import made_on, same_run
from napari_chemcube.core.progress import recorded_warnings


def sections(count):
    rng = np.random.default_rng(0)
    return [
        cc.Cube.from_array(rng.random((8, 8, 3)), mz=[100, 200, 350], name=f"s{n}")
        for n in range(count)
    ]


def test_pooled_and_edited_results_know_their_own_image():
    cubes = sections(3)
    matched = cc.preprocess.match_channels([cc.preprocess.normalise(it) for it in cubes])
    results = cc.segment.kmeans(matched, n_clusters=2)
    for found in (results, cc.segment.split_classes(results[0], matched, labels=[1])):
        assert [[made_on(it, cube) for cube in cubes] for it in found] == np.eye(3).tolist()
    with pytest.warns(cc.ChemcubeWarning, match="made on s1, not on s0"):
        cc.measure.region_stats(cubes[0], results[1])


def test_regions_of_another_part_are_pointed_out():
    (cube,) = sections(1)
    upper = cc.segment.kmeans(cube[:4], n_clusters=2)
    with recorded_warnings() as said:
        cube[:4].masked(upper), cube[4:].masked(upper)
    assert len(said) == 1 and "another part of s0" in said[0]


def test_a_fused_image_belongs_to_all_its_sources_and_a_nameless_array_to_nobody():
    first, second, third = sections(3)
    classes = cc.segment.kmeans(cc.fusion.fuse([first, second]), n_clusters=2)
    assert [made_on(classes, it) for it in (first, second, third)] == [True, True, False]
    assert made_on(classes, cc.Cube.from_array(np.ones((8, 8)))) is None


def test_a_history_of_many_pooled_steps_is_stored_once_and_comes_back(tmp_path):
    pool = cubes = sections(8)
    for _ in range(5):  # spelt out, that is 8 ** 6 sources
        pool = cc.preprocess.match_channels(pool)
    result = cc.segment.kmeans(pool, n_clusters=2)[5]
    path = cc.write(result, tmp_path / "classes.zarr")
    index = (path / "zarr.json").read_text()
    assert len(index) < 200_000 and json.loads(index)["attributes"]["chemcube"]["format"] == 2
    back = cc.read(path)
    assert back.history == result.history and made_on(back, cubes[5])
    assert back.history[0] != pool[0].history[0]


def test_named_results_are_still_of_one_run_and_a_multiset_disowns_no_sample():
    a, b, c, d = sections(4)
    first, second = cc.segment.kmeans([a, b], n_clusters=2)
    assert same_run(cc.segment.name_classes(first, names={1: "tumour"}), second)
    assert not same_run(cc.segment.kmeans([a, b], n_clusters=3)[0], second)

    fine = cc.Cube.from_array(np.ones((16, 16)), names=["dye"], name="fine", pixel_size=5)
    a, c, d = (it.replace(grid=Grid.of((8, 8), 10), history=it.history) for it in (a, c, d))
    detail = cc.fusion.multiset([[a, fine], [c, None]])[1]
    assert "own resolution" in detail.name and made_on(detail, fine) and not made_on(detail, d)
