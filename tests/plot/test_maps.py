"""Maps show the right values in the right colours, at the size that their scale bar says."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from skimage.color import deltaE_ciede2000, rgb2lab

import napari_chemcube as cc
from napari_chemcube.core import palette
from tests.plot.looking import assert_tidy, bars, colours_at, maps, millimetres, words


def section(values, unit=None, names=("Fe57",), **options):
    cube = cc.Cube.from_array(np.array(values, float), names=names, **options)
    return cube.replace(channels=cube.channels.assign(unit=unit)) if unit else cube


def test_sections_share_a_ruler_and_a_colour_scale():
    small = section([[0, 5], [np.nan, 10]], "µg/g", pixel_size=(200, 100), name="small")
    large = section(np.full((4, 10), 5), "µg/g", ["57Fe"], pixel_size=100, name="large")
    other = section([[1]], names=["Zn66"], pixel_size=500, name="other")
    figure = cc.plot.image([small, other, large], "Fe", groups=["a", "b", "a"], limits=(0, 10))
    first, second = maps(figure)
    (ruler,) = figure.findobj(lambda it: it.get_gid() == "scale_bar")
    (length,) = [float(it.split()[0]) for it in words(figure) if it.endswith(" µm")]
    micrometres = length / np.ptp(ruler.get_xdata())
    assert millimetres(figure, first.bbox) * micrometres == pytest.approx([200, 400])
    assert millimetres(figure, second.bbox) * micrometres == pytest.approx([1000, 400])
    assert first.bbox.y0 == second.bbox.y0 > figure.axes[-1].bbox.y1
    found = colours_at(figure, first, [(50, 100), (150, 100), (150, 300), (50, 300)])
    viridis = mpl.colormaps["viridis"]([0, 0.5, 1.0])[:, :3]
    np.testing.assert_allclose(found, [*viridis, (1, 1, 1)], atol=0.01)
    np.testing.assert_allclose(colours_at(figure, second, [(500, 200)])[0], viridis[1], atol=0.01)
    assert {"Fe57", "µg/g", "small", "large", "no Fe57", "a", "b"} <= set(words(figure))
    assert len(bars(figure)) == 1
    assert_tidy(figure)


def test_different_units_share_no_scale_and_unknown_ones_are_not_invented():
    with pytest.raises(cc.ChemcubeError, match="cps and in µg/g"):
        cc.plot.image([section([[1]], "cps"), section([[1]], "µg/g")], "Fe")
    raw = cc.Cube.from_array(np.arange(24).reshape(2, 2, 2, 3), mz=[100, 100.01, 200])
    scaled = cc.preprocess.normalise(raw)
    figure = cc.plot.image(scaled, 100, ppm=200, plane=0, crop=((1, 2), (0, 2)))
    np.testing.assert_allclose(maps(figure)[0].images[0].get_array(), [[13 / 21, 19 / 30]], 1e-6)
    said = {"m/z 100.0000 ± 200 ppm", "TIC-normalised intensity (a.u.)", "plane 1 of 2", "1 pixel"}
    assert said <= set(words(figure))
    beside_total = cc.plot.grid(scaled, [None, 100], ppm=200, plane=0, crop=((1, 2), (0, 2)))
    assert maps(beside_total)[1].images[0].get_array()[0, 0] == pytest.approx(13 / 21)
    with pytest.warns(cc.ChemcubeWarning, match="Treat all sections alike"):
        cc.plot.image([raw, scaled], 200)


def test_a_grid_has_a_scale_for_each_channel():
    cubes = [section([[[n, 100 * n]]], names=["Fe57", "Zn66"]) for n in (1, 2)]
    figure = cc.plot.image(cubes, ["Fe", "Zn"], limits=[(0, 4), (0, 300)])
    shown = [(it.images[0].get_array().item(), it.images[0].norm.vmax) for it in maps(figure)]
    assert shown == [(1, 4), (2, 4), (100, 300), (200, 300)]
    assert [it.vmax for it in bars(figure)] == [4, 300]


@pytest.mark.parametrize("count", [1, 2])
def test_a_colour_picture_in_a_grid_gets_no_colour_bar(count):
    photograph = section([[[10, 20, 30]]], names=list("RGB"))
    assert len(bars(cc.plot.grid([photograph] * count, [None, "R"]))) == 1


def test_an_overlay_adds_light_and_tells_black_from_unmeasured():
    cube = section([[[2, 0], [1, 10], [0, 0], [np.nan] * 2]], "cps", ["Fe57", "Zn66"])
    look = {"colours": ["#ff0000", "#0000ff"], "limits": [(0, 2), (0, 10)], "gamma": [2, 1]}
    figure = cc.plot.overlay(cube, ["Fe", "Zn"], **look)
    *found, blank = colours_at(figure, maps(figure)[0], [(x + 0.5, 0.5) for x in range(4)])
    np.testing.assert_allclose(found, [(1, 0, 0), (0.25, 0, 1), (0, 0, 0)], atol=0.01)
    assert blank == pytest.approx(figure.legends[0].get_patches()[0].get_facecolor()[:3])
    assert {"Fe57 (cps)", "Zn66 (cps)", "not measured"} <= set(words(figure))


def test_classes_and_outlines_have_the_colours_of_their_layers():
    cube = section([[1, 1, 9, np.nan]])
    labels = np.array([[1, 1, 3, 0]])
    named = cc.Segmentation(labels, np.ones((3, 1)), cube.grid, cube.channels, names={3: "_core"})
    first, third = (to_rgb(palette.class_colour(n)) for n in (1, 3))
    figure = cc.plot.classes(named)
    found = colours_at(figure, maps(figure)[0], [(0.5, 0.5), (2.5, 0.5), (3.5, 0.5)])
    np.testing.assert_allclose(found, [first, third, (1, 1, 1)], atol=0.01)
    assert [it.get_text() for it in figure.legends[0].get_texts()] == ["class 1", "_core"]
    figure = cc.plot.classes(named, over=cube, limits=(1, 9))
    found = colours_at(figure, maps(figure)[0], [(0.5, 0.5), (2.5, 0.5)])
    np.testing.assert_allclose(found, np.add([first, third], [[0], [1]]) / 2, atol=0.01)
    figure = cc.plot.image(cube, labels=named)
    found = colours_at(figure, maps(figure)[0], [(1.992, 0.5), (2.008, 0.5), (1, 0.5)], 400)
    np.testing.assert_allclose(found, [first, third, mpl.colormaps["viridis"](0)[:3]], atol=0.05)


# Machado, Oliveira and Fernandes (2009), for full protanopia, deuteranopia and tritanopia.
DEFICIENCIES = [
    [[0.1523, 1.0526, -0.2049], [0.1145, 0.7863, 0.0992], [-0.0039, -0.0481, 1.0520]],
    [[0.3673, 0.8606, -0.2280], [0.2801, 0.6725, 0.0474], [-0.0118, 0.0429, 0.9689]],
    [[1.2555, -0.0767, -0.1788], [-0.0784, 0.9308, 0.1476], [0.0047, 0.6914, 0.3039]],
]


@pytest.mark.parametrize(
    "colours",
    [
        list(map(palette.class_colour, range(1, 13))),
        list(map(palette.component_colour, range(8))),
        list(map(palette.group_colour, range(8))),
    ],
)
def test_colours_stay_apart_with_any_colour_vision(colours):
    rgb = np.array(list(map(to_rgb, colours)))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    first, second = np.triu_indices(len(rgb), 1)
    for matrix in (np.eye(3), *DEFICIENCIES):
        seen = np.clip(linear @ np.transpose(matrix), 0, 1)
        lab = rgb2lab(np.where(seen > 0.0031308, 1.055 * seen ** (1 / 2.4) - 0.055, 12.92 * seen))
        assert deltaE_ciede2000(lab[first], lab[second]).min() > 10
