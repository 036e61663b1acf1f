"""What cubes and results show of themselves."""

import base64
import io
import re

import numpy as np
import pytest
from PIL import Image

import napari_chemcube as cc
from napari_chemcube.core.from_array import raster_coords
from napari_chemcube.core.table import Table
from napari_chemcube.plot._results import DRAWERS
from napari_chemcube.plot.cards import card
from napari_chemcube.recipes import Recipe
from tests.calls import INSIDE, counts, cube_of, run, usual
from tests.plot.looking import assert_tidy, maps, words

pytestmark = pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")

CUBE = cube_of(counts("mz"), "mz", INSIDE)
RESULTS = {
    "ambiguity": "Width of the map's band",
    "calibrate": "Concentration (µg/g)",
    "bisecting": "Splits",
    "check_eem": "Misfit",
    "instrument_response": "Share of the response",
    "mass_error": "Error (ppm)",
    "phasors": "G",
    "register": "moving image",
}
MODELS = ("spatial", "classify", "graph")


def pictures(html):
    sources = re.findall(r"base64,([^\"]+)", html)
    return [np.asarray(Image.open(io.BytesIO(base64.b64decode(it)))) for it in sources]


def test_a_cube_draws_its_tallest_peaks_and_a_recipe_draws_them_again():
    figure = CUBE.plot(width=150, height=100)
    assert {"m/z 274.0000", "m/z 277.0000", "m/z 284.0000"} <= set(words(figure))
    assert_tidy(figure)
    assert words(Recipe.of(figure).run(CUBE)["summary"]) == words(figure)
    (axes,) = maps(CUBE.plot(277.0))
    np.testing.assert_allclose(axes.images[0].get_array().filled(np.nan), CUBE.image(277.0))


def test_classes_and_components_draw_themselves():
    classes = cc.segment.name_classes(cc.segment.kmeans(CUBE, n_clusters=2), names={1: "<b>duct"})
    assert "<b>duct" in words(classes.plot())
    assert "&lt;b&gt;duct" in classes._repr_html_()
    np.testing.assert_array_equal(pictures(classes._repr_html_())[0][..., 3] > 0, INSIDE)
    scores = cc.unmix.pca(CUBE, n_components=2)
    assert len(maps(scores.plot())) == len(pictures(scores._repr_html_())) == 2


@pytest.mark.parametrize("name", RESULTS)
def test_each_other_result_has_a_chart_of_its_own(name):
    result = run(name, usual(name), INSIDE)[1]
    figure = getattr(result, "tree", result).plot(width=130)
    assert RESULTS[name] in words(figure)
    assert len(RESULTS) + len(MODELS) == len(DRAWERS)
    assert_tidy(figure)


@pytest.mark.parametrize("method", MODELS)
def test_a_trained_model_shows_the_channels_that_it_rests_on(method):
    if method == "graph":
        pytest.importorskip("torch")
    values, halves = np.random.default_rng(0).normal(100, 5, (16, 16, 5)), np.ones((16, 16), int)
    values[8:, :, 3], halves[8:] = 3 * values[8:, :, 3], 2
    cube = cc.Cube.from_array(values, names=["P31", "S34", "Fe57", "Cu63", "Zn66"])
    options = {"scribbles": halves} if method == "classify" else {"n_clusters": 2}
    figure = getattr(cc.segment, method)(cube, **options).model.plot()
    shares = [it.get_height() for it in figure.axes[0].patches]
    assert sum(shares) == pytest.approx(100) and shares[3] > 80
    assert {"Cu63", "Share (%)"} <= set(words(figure))


def test_only_a_photograph_is_shown_in_its_own_colours():
    for names, count in ((["Rb85", "Gd157", "Ba137"], 3), (["R", "G", "B"], 1)):
        assert len(pictures(card(cc.Cube.from_array(np.ones((2, 2, 3)), names=names)))) == count


class Huge(Table):
    """Two terabytes, bright on the right, which count what is read of them."""

    shape, dtype, values_read = (1000 * 1000, 500_000), np.dtype(np.float32), 0

    def read(self, rows=slice(None), columns=slice(None)):
        rows, width = np.arange(self.shape[0])[rows], len(range(self.shape[1])[columns])
        self.values_read += len(rows) * width
        return np.broadcast_to((rows % 1000 >= 500)[:, None].astype("f4"), (len(rows), width))


def test_the_card_of_a_huge_image_reads_little_and_its_array_is_refused():
    channels = cc.Cube.from_array(np.ones((1, 1, 500_000))).channels
    cube = cc.Cube(Huge(), raster_coords((1000, 1000)), cc.Grid.of((1000, 1000)), channels)
    (picture,) = pictures(card(cube))
    assert (picture[:, 0, 1] < 50).all() and (picture[:, -1, 1] > 200).all()
    assert cube.table.values_read < 10**8
    with pytest.raises(cc.ChemcubeError, match=r"2,000\.0 GB of memory"):
        np.asarray(cube)
