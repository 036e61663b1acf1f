import numpy as np
import pandas as pd
import pytest

import napari_chemcube as cc
from napari_chemcube.core import progress
from napari_chemcube.core.matching import lined_up, match_channels

pytestmark = pytest.mark.filterwarnings("error::napari_chemcube.ChemcubeWarning")


def section(title="section", /, **columns):
    channels = pd.DataFrame(columns)
    values = np.arange(1.0, len(channels) + 1).reshape(1, 1, -1)
    return cc.Cube.from_array(values, name=title).replace(channels=channels)


def named(*names, **more):
    return section(name=names, **more)


def columns_of(cubes, channel):
    """Give each section's column of one channel; None where it lacks the channel."""
    matched = lined_up(cubes)
    row = matched.search(channel)
    return [None if row is None or own[row] < 0 else own[row] for own in matched.columns]


def test_isotopes_match_however_they_are_spelt_and_only_themselves():
    cubes = [named("Fe57", "Zn64", "P31"), named("Zn66", "[31P]+", "57Fe"), named("Fe:57")]
    matched = match_channels(cubes)
    assert matched.channels["name"].tolist() == ["Fe57", "Zn64", "P31", "Zn66"]
    assert matched.columns.tolist() == [[0, 1, 2, -1], [2, -1, 1, 0], [0, -1, -1, -1]]
    assert columns_of(cubes, "Fe") == [0, 2, 0]
    assert columns_of(cubes, "66Zn") == [None, 0, None]
    assert columns_of(cubes, "Cu63") == [None] * 3
    with pytest.raises(cc.ChemcubeError, match="several"):
        columns_of(cubes, "Zn")  # each section alone would answer with its own isotope


@pytest.mark.parametrize("error", [0.2, 1.5])
def test_peak_lists_pair_within_their_own_scatter(error):
    rng = np.random.default_rng(0)
    ions = np.sort(rng.choice(np.arange(400, 1000, 0.5), 100, replace=False))
    ions = np.sort(np.concatenate([ions, ions[::10] * (1 + 25e-6 * error)]))  # near twins
    kept = rng.random((5, len(ions))) < 0.8
    kept[0, ~kept.any(axis=0)] = True
    cubes = [
        section(mz=ions[has] * (1 + 1e-6 * rng.normal(offset, error, has.sum())))
        for has, offset in zip(kept, [0, 3, -4, 1, 2], strict=True)
    ]
    expected = np.where(kept, kept.cumsum(axis=1) - 1, -1)
    np.testing.assert_array_equal(match_channels(cubes).columns, expected)
    label = f"m/z {cubes[2].channels['mz'][7]:.4f}"
    (row,) = np.flatnonzero(expected[2] == 7)
    assert columns_of(cubes, label) == [None if it < 0 else it for it in expected[:, row]]


def test_a_neighbouring_ion_does_not_stand_in():
    cubes = [section(mz=[600.0, 700.0, 798.5411, 900.0]), section(mz=[600.0, 700.0, 798.6, 900.0])]
    assert columns_of(cubes, 798.54) == columns_of(cubes, "m/z 798.5411") == [2, None]
    assert columns_of(cubes, 798.75) == [None, None]
    assert match_channels(cubes, ppm=100).columns.tolist() == [[0, 1, 2, 3]] * 2


@pytest.mark.parametrize(
    ("other", "ppm", "cause"),
    [
        ([499.9990, 500.0012, 700.0], 10, "two possible partners"),
        ([500.02, 600.02, 700.02], None, "raise ppm"),
    ],
)
def test_doubtful_peaks_are_named(other, ppm, cause):
    with pytest.warns(cc.ChemcubeWarning, match=cause):
        match_channels([section(mz=[500.0, 600.0, 700.0]), section(mz=other)], ppm=ppm)


def test_runs_picked_apart_are_matched_across_their_offset(data):
    runs = [cc.read(data / f"field/msi/shift/{it}.imzML") for it in ("run_a", "run_b_12ppm")]
    cubes = [cc.preprocess.pick_peaks(it) for it in runs]
    assert match_channels(cubes).columns.tolist() == [list(range(cubes[0].n_channels))] * 2


def test_profiles_pair_by_place_and_blocks_keep_to_themselves():
    axis = np.arange(400.0, 420, 2)
    matched = match_channels([section(wavenumber=axis), section(wavenumber=axis[::-1] + 4.3)])
    assert matched.columns[1].tolist() == [-1, -1, *range(9, -1, -1)]
    with pytest.warns(cc.ChemcubeWarning, match="other steps"):
        match_channels([section(wavenumber=axis), section(wavenumber=axis[::2])])
    cubes = [named("Fe", "Fe", block=order) for order in (["LIBS", "XRF"], ["XRF", "LIBS"])]
    assert match_channels(cubes).columns.tolist() == [[0, 1], [1, 0]]
    with pytest.raises(cc.ChemcubeError, match="neither names nor an axis"):
        match_channels([cc.Cube.from_array(np.ones((1, 1, n))) for n in (2, 3)])


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({"unit": ["counts"]}, {"unit": ["µg/g"]}, "µg/g"),
        ({}, {"unit": ["µg/g"]}, "no unit"),
        ({"line": [259.94]}, {"line": [371.99]}, "different lines"),
    ],
)
def test_unlike_values_are_not_pooled(first, second, cause):
    cubes = [named("Fe57", **first), named("57Fe", **second)]
    with pytest.warns(cc.ChemcubeWarning, match=cause):
        match_channels(cubes)
    with pytest.raises(cc.ChemcubeError, match=cause):
        cc.preprocess.match_channels(cubes)
    with pytest.raises(cc.ChemcubeError, match=cause):
        cc.measure.compare(cubes * 2, groups=[*"abab"])


def test_a_normalised_section_among_raw_ones_is_pointed_out():
    raw = cc.Cube.from_array(np.random.default_rng(0).random((4, 4, 3)), mz=[1, 2, 3])
    cubes = [raw, cc.preprocess.normalise(raw)]
    for call in (cc.preprocess.match_channels, cc.segment.kmeans, cc.segment.stack_sections):
        with progress.recorded_warnings() as said:
            call(cubes)
        assert any("normalise(method=tic)" in it for it in said)


def test_sections_are_cut_to_what_they_share_and_the_rest_is_named():
    cubes = [section("a", mz=[500.0, 600.0, 700.0]), section("b", mz=[500.001, 700.001])]
    with pytest.warns(cc.ChemcubeWarning, match=r"m/z 600.0000 \(not in b\)"):
        first, second = cc.preprocess.match_channels(cubes)
    assert (first.spectra.tolist(), second.spectra.tolist()) == ([[1, 3]], [[1, 2]])
    assert first.channels.equals(second.channels)
    with pytest.raises(cc.ChemcubeError, match="No channel is in every section"):
        cc.preprocess.match_channels([named("Zn64"), named("Zn66")])
