"""Spectra and comparisons put their points where the numbers say."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import napari_chemcube as cc
from napari_chemcube.core.palette import class_colour, group_colour
from tests.plot.looking import assert_tidy, words


def test_regions_of_a_peak_list_are_sticks_with_their_names():
    values = np.array([[[1, 8, 2, 99], [3, 4, 2, 99], [9, 1, 5, 99]]], float)
    cube = cc.Cube.from_array(values, mz=[500.1, 520.2, 590.3, 900.4])
    cube = cube.replace(channels=cube.channels.assign(name=[None, "PC 34:1", None, None]))
    figure = cc.plot.spectra(cube, labels=np.array([[2, 2, 7]]), span=(490, 600), peaks=2)
    first, second = (axes.lines[0] for axes in figure.axes)
    np.testing.assert_array_equal(first.get_xydata()[1::3], [(500.1, 2), (520.2, 6), (590.3, 2)])
    assert not first.get_ydata()[::3].any() and second.get_color() == class_colour(7)
    assert [it.get_text() for it in figure.axes[1].texts] == ["PC 34:1", "500.1000"]
    assert {"region 2", "region 7", "m/z"} <= set(words(figure))
    assert_tidy(figure)


def test_a_curve_on_a_high_baseline_is_in_view_and_broken_where_nothing_was_measured():
    x = np.r_[900:1100, 1500:1700][::-1]
    table = pd.DataFrame({"wavenumber": x, "mean": 800 + 100 * np.exp(-(((x - 1003) / 5) ** 2))})
    (axes,) = cc.plot.spectra(table).axes
    low, high = axes.get_ylim()
    assert 750 < low < 800 and 900 < high < 950
    assert np.flatnonzero(np.isnan(axes.lines[0].get_ydata())).tolist() == [200]
    assert [it.get_text() for it in axes.texts] == ["1003"]


@pytest.mark.parametrize("background", [0.3, 0, -0.4])
def test_a_trace_element_shows_beside_a_major_one(background):
    table = pd.DataFrame({"name": ["Ca44", "Zn66"], "glass": [-9e4, background], "bone": [7e5, 9]})
    figure = cc.plot.spectra(table)
    (axes,) = figure.axes
    assert [it.get_height() for it in axes.patches] == [-9e4, background, 7e5, 9]
    assert axes.patches[3].get_window_extent().height > 0.1 * axes.bbox.height
    assert axes.get_ylim()[0] < -9e4 and "0" in words(figure)
    assert_tidy(figure)


def test_bars_of_loadings_and_of_like_amounts_stay_linear():
    for values in ([0.7, -0.7, 0.001], [5, 0, 1], [0, 0, np.nan]):
        table = pd.DataFrame({"name": list("abc"), "values": values})
        assert cc.plot.spectra(table).axes[0].get_yscale() == "linear"


def points(axes):
    return {to_hex(it.get_facecolor()[0]): it.get_offsets().tolist() for it in axes.collections}


def test_a_volcano_colours_and_names_discoveries_and_counts_what_it_leaves_out():
    table = pd.DataFrame(
        {
            "channel": ["up", "down", "same", "lost"],
            "fold_change": [4, 0.5, 1, np.nan],
            "p": [1e-4, 1e-3, 0.1, np.nan],
            "q": [3e-4, 1.5e-3, 0.1, np.nan],
        }
    )
    figure = cc.plot.volcano(table)
    expected = {group_colour(1): [[2, 4]], group_colour(0): [[-1, 3]], "#b4b4b4": [[0, 1]]}
    assert points(figure.axes[0]) == expected
    # Two of three tests are discoveries.
    assert figure.axes[0].lines[-1].get_ydata()[0] == pytest.approx(-np.log10(0.05 * 2 / 3))
    said = " ".join(words(figure))
    assert "up" in said and "down" in said and "same" not in said and "1 of 4" in said
    assert_tidy(figure)


def test_a_group_has_one_colour_in_every_plot_and_pairs_are_joined():
    levels = [20, 44, 63, 10, 20, 30]
    cubes = [cc.Cube.from_array([[it]], names=["Fe57"]) for it in levels]
    design = {"groups": ["ko"] * 3 + ["wt"] * 3, "subjects": list("abcabc")}
    table = cc.measure.compare(cubes, **design)
    figure = cc.plot.box(cc.measure.subject_means(cubes, **design), "Fe", comparison=table)
    (axes,) = figure.axes
    pairs = [it.get_ydata().tolist() for it in axes.lines if it.get_gid() == "pair"]
    assert sorted(pairs) == [[10, 20], [20, 44], [30, 63]]
    ko = next(it for it in axes.collections if it.get_label() == "ko")
    assert ko.get_offsets()[:, 1].tolist() == levels[:3]
    assert {f"q = {table['q'][0]:.2g}", "ko n = 3"} <= set(words(figure))
    spread = cc.plot.histograms(cc.measure.histograms(cubes, channel="Fe57", bins=2, **design))
    steps = next(it for it in spread.axes[0].patches if it.get_label() == "ko")
    assert steps.get_data().values == pytest.approx([100 / 3, 200 / 3])
    colours = {to_hex(ko.get_facecolor()[0]), to_hex(steps.get_edgecolor())}
    assert colours == set(points(cc.plot.volcano(table).axes[0])) == {group_colour(0)}
    with pytest.warns(cc.ChemcubeWarning, match="only one subject"):
        alone = cc.measure.compare(cubes[2:4], groups=["ko", "wt"])
    assert "one subject in a group" in " ".join(words(cc.plot.volcano(alone)))
