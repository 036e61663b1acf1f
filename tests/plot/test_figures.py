"""What every figure must do: keep its size, its text and its recipe."""

import functools
import inspect
import re
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image

import napari_chemcube as cc
from napari_chemcube.plugin.widgets.form import _descriptions
from napari_chemcube.recipes import Recipe
from tests.plot.looking import assert_tidy, picture, words

pytestmark = pytest.mark.filterwarnings(
    "ignore::napari_chemcube.ChemcubeWarning", "error::RuntimeWarning"
)

NAMES = ["Fe57", "_Zn $a_b$"]
DESIGN = {"groups": ["wt", "wt", "ko", "ko"], "subjects": list("abcd")}
CALLS = {
    "image": lambda cubes: (cubes, "Fe57"),
    "grid": lambda cubes: (cubes[:2], NAMES),
    "overlay": lambda cubes: (cubes[0], NAMES),
    "classes": lambda cubes: (cc.segment.kmeans(cubes[:2], n_clusters=2),),
    "spectra": lambda cubes: (cubes[:2],),
    "components": lambda cubes: (cc.unmix.pca(cubes[0], n_components=1),),
    "summary": lambda cubes: (cubes[0],),
    "volcano": lambda cubes: (cc.measure.compare(cubes, **DESIGN),),
    "box": lambda cubes: (cc.measure.subject_means(cubes, **DESIGN), NAMES[1]),
    "histograms": lambda cubes: (cc.measure.histograms(cubes, channel="Fe57", **DESIGN),),
}


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    folder, values = tmp_path_factory.mktemp("study"), np.random.default_rng(0).random((4, 5, 6, 2))
    made = [
        cc.Cube.from_array(it + n, names=NAMES, pixel_size=10, name=f"s{n}")
        for n, it in enumerate(values)
    ]
    return [cc.read(cc.write(it, folder / f"{it.name}.zarr")) for it in made]


@pytest.mark.parametrize("name", cc.plot.__all__)
def test_it_has_its_size_in_any_style_and_a_recipe_draws_it_again(name, cubes, tmp_path):
    function = getattr(cc.plot, name)
    with mpl.style.context(["dark_background", {"savefig.bbox": "tight", "font.size": 30}]):
        before = dict(mpl.rcParams)
        figure = function(*CALLS[name](cubes), width=127, height=76.2, font_size=8, title="$5 a_b$")
        drawn = picture(figure, 50)
        assert dict(mpl.rcParams) == before
    assert drawn.shape == (150, 250, 3) and (drawn[0] == 1).all() and drawn.std() > 0.05
    assert_tidy(figure)
    recipe = Recipe.load(Recipe.of(figure).save(tmp_path / "recipe.yaml"))
    (again,) = recipe.run().values()
    np.testing.assert_array_equal(picture(again, 50), drawn)
    assert f"cc.plot.{name}(" in recipe.to_python()
    options = {it.name for it in inspect.signature(function).parameters.values()}
    assert options == set(_descriptions(function))


def test_saved_files_have_the_size_and_real_text(cubes, tmp_path):
    figure = cc.plot.image(cubes[0], NAMES[1], width=100, height=60)
    with Image.open(cc.write(figure, tmp_path / "a.PNG")) as png:
        assert png.info["dpi"][0] == pytest.approx(300, abs=0.01)
        assert np.array(png.size) / 300 * 25.4 == pytest.approx([100, 60], abs=0.1)
    figure.savefig(tmp_path / "a.svg")
    svg = ElementTree.parse(tmp_path / "a.svg").getroot()
    assert float(svg.get("width").removesuffix("pt")) == pytest.approx(100 / 25.4 * 72)
    assert NAMES[1] in {it.text for it in svg.iterfind(".//{*}text")}
    pdf = cc.write(figure, tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    box = re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+)", pdf)
    assert [float(it) / 72 * 25.4 for it in box.groups()] == pytest.approx([100, 60])
    assert max(map(int, re.findall(rb"/Width (\d+)", pdf))) > 600  # six pixels would be blurred
    assert figure._repr_png_()[0].startswith(b"\x89PNG")


def test_a_png_has_a_dot_for_every_pixel(tmp_path):
    stripes = cc.Cube.from_array(np.tile(np.arange(900) % 2, (20, 1)), names=["a"])
    figure = cc.plot.image(stripes, width=50)
    with Image.open(cc.write(figure, tmp_path / "a.png")) as png:
        yellow = (np.asarray(png)[..., :3] == (253, 231, 36)).all(axis=-1)
    assert (np.diff(yellow.astype(int), prepend=0) == 1).sum(axis=1).max() == 450


def test_writing_follows_the_rule_on_what_may_be_replaced(cubes, tmp_path):
    Image.fromarray(np.arange(90, dtype=np.uint8).reshape(5, 6, 3)).save(raw := tmp_path / "a.png")
    before, figure = raw.read_bytes(), cc.plot.image(cc.read(raw))
    assert list(figure.axes[0].images[0].get_array()[0, 1, :3] * 255) == pytest.approx([3, 4, 5])
    for value, name, cause in [
        (figure, "a.png", "holds the raw data"),
        (figure, "a.zarr", "png, .pdf or .svg"),
        (cubes[0], "b.png", "cc.plot"),
    ]:
        with pytest.raises(cc.ChemcubeError, match=cause):
            cc.write(value, tmp_path / name)
    assert raw.read_bytes() == before and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    "values",
    [
        np.zeros((1, 1, 2)),
        np.full((1, 300, 2), -3e9),
        np.stack([np.full((200, 2), np.nan), np.where(np.eye(200, 2), np.inf, 1e-9)], axis=-1),
    ],
)
def test_awkward_values_and_long_names_stay_tidy(values):
    name = "2026-03-14_mouse_12_kidney_left_section_003_DHB_positive_mode_" * 3
    cube = cc.Cube.from_array(values, names=[name, "b"], name=name + "rep2", pixel_size=(2, 5))
    figure = cc.plot.grid([cube] * 2, [name, "b"])
    assert_tidy(figure)
    assert sum(it.endswith("rep2") for it in words(figure)) == 2
    assert_tidy(cc.plot.image(cube, name))


def test_bad_input_names_its_cause(cubes):
    image, cube = functools.partial(cc.plot.image, cubes), cubes[0]
    for call, cause in [
        (lambda: cc.plot.image(np.ones((3, 3))), "from_array"),
        (lambda: image("Cu"), "No section has"),
        (lambda: image("Fe", titles=["a"]), "4 images but 1 titles"),
        (lambda: image("Fe", limits=(2, 1)), "low one first"),
        (lambda: image("Fe", colormap="virdis"), "colormap must"),
        (lambda: image("Fe", crop=((9, 12), (0, 3))), "leaves nothing"),
        (lambda: image("Fe", width=20, height=20, font_size=20), "does not fit"),
        (lambda: cc.plot.image(cube, labels=np.ones((2, 2))), "have shape"),
        (lambda: cc.plot.overlay(cube, NAMES, colours=["red"]), "as many colours"),
        (lambda: cc.plot.classes(cube), "draws a Segmentation"),
        (lambda: cc.plot.classes(*CALLS["classes"](cubes), channel="Fe"), "its cube as over"),
        (lambda: cc.plot.volcano(cube.channels), "lacks channel, fold_change"),
    ]:
        with pytest.raises(cc.ChemcubeError, match=cause):
            call()
