"""Regions from GeoJSON, against shapes whose pixels are known."""

import json

import numpy as np
import pytest
from matplotlib.path import Path as Polygon

import napari_chemcube as cc
from napari_chemcube.recipes import Recipe
from tests.comparing import assert_same

pytestmark = pytest.mark.filterwarnings("error::napari_chemcube.ChemcubeWarning")

Y, X = np.indices((12, 16))
CUBE = cc.Cube.from_array(Y * 16.0 + X, names=["Fe57"], mask=Y + X > 0, pixel_size=20)
TRUTH = np.zeros((12, 16), int)
TRUTH[:8, :6], TRUTH[2:4, 2:4], TRUTH[0, 0] = 2, 0, 0
TRUTH[:3, 6:9] = TRUTH[9:, 12:] = 1


def box(left, top, right, bottom, scale=1):
    corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    return (np.array(corners) * scale).tolist()


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def features(scale=1):
    """A ring and two islands, spelt as QuPath 0.4 and 0.2 do."""
    ring = [box(0, 0, 6, 8, scale), box(2, 2, 4, 4, scale)]
    islands = [[box(6, 0, 9, 3, scale)], [box(12, 9, 16, 12, scale)]]
    return [
        feature("Polygon", ring, classification={"name": "Tumor", "color": [200, 0, 0]}),
        feature("MultiPolygon", islands, classification={"name": "Stroma", "colorRGB": -6895466.0}),
    ]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="slide.geojson", encoding="utf-8"):
        text = content if isinstance(content, str) else json.dumps(content, ensure_ascii=False)
        (tmp_path / name).write_text(text, encoding)
        return tmp_path / name

    return save


def test_classes_keep_their_holes_names_and_colours(saved):
    regions = cc.place_regions(CUBE, saved({"type": "FeatureCollection", "features": features()}))
    np.testing.assert_array_equal(regions.labels, TRUTH)
    assert regions.names == {1: "Stroma", 2: "Tumor"} and regions.grid == CUBE.grid
    assert regions.colours == {1: "#96c896", 2: "#c80000"}
    assert regions.centroids[0, 0] == pytest.approx(CUBE.image()[TRUTH == 1].mean())
    listed = cc.read(saved(features(40), "old.json", "utf-16"))
    for scale in ({"downsample": 40}, {"pixel_size": 0.5}):
        np.testing.assert_array_equal(cc.place_regions(CUBE, listed, **scale).labels, TRUTH)
    with pytest.warns(cc.ChemcubeWarning, match="no class 'Stroma'"):
        alone = cc.place_regions(CUBE, saved(features()[0]), classes=["Stroma", "Tumor"])
    np.testing.assert_array_equal(alone.labels, TRUTH * (TRUTH == 2))


def test_any_polygon_holds_the_centres_that_matplotlib_finds_in_it(saved):
    turn = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    radii = np.random.default_rng(0).uniform(2, 6, 200)
    star = np.column_stack([8 + radii * np.cos(turn), 6 + radii * np.sin(turn)])
    regions = cc.place_regions(CUBE, saved({"type": "Polygon", "coordinates": [star.tolist()]}))
    inside = Polygon(star).contains_points(np.column_stack([X.ravel(), Y.ravel()]) + 0.5)
    np.testing.assert_array_equal(regions.labels.ravel(), inside)


@pytest.mark.parametrize("cube_is_fixed", [True, False])
def test_a_registration_carries_outlines_in_either_direction(saved, cube_is_fixed):
    """The slide is turned by a quarter, and was registered at a tenth of its size."""
    slide, marks = cc.Cube.from_array(np.ones((16, 12))), np.array([[0, 0], [11, 2], [3, 15.0]])
    pairs = [(slide, np.column_stack([15 - marks[:, 1], marks[:, 0]])), (CUBE, marks)]
    (moving, start), (fixed, end) = pairs if cube_is_fixed else pairs[::-1]
    transform = cc.fusion.register(
        moving, fixed, model="affine", method="landmarks", moving_points=start, fixed_points=end
    )
    drawn = saved(feature("Polygon", [box(1, 2, 5, 9, 10)]))
    regions = cc.place_regions(CUBE, drawn, transform=transform, downsample=10)
    on_slide = np.zeros((16, 12))
    on_slide[2:9, 1:5] = 1
    np.testing.assert_array_equal(regions.labels, np.rot90(on_slide, -1))
    with pytest.raises(cc.ChemcubeError, match="image that was registered"):
        cc.place_regions(CUBE[1:], drawn, transform=transform)


def test_what_is_covered_or_left_out_is_said(saved):
    objects = [
        feature("Polygon", [box(1, 1, 3, 3)], name="Gefäß"),
        feature("Polygon", [box(0, 0, 16, 12)], classification={"names": ["Tumor", "Positive"]}),
        feature("Polygon", [box(5.6, 5.6, 5.9, 5.9)], name="Gefäß"),
        feature("Polygon", [box(8, 8, 9, 9)], objectType="cell"),
        feature("Point", [1, 1]),
    ]
    with pytest.warns(cc.ChemcubeWarning) as said:
        regions = cc.place_regions(CUBE, saved(objects, encoding="cp1252"), by="outline")
    assert regions.names == {1: "Gefäß 1", 2: "Tumor: Positive", 3: "Gefäß 2"}
    assert np.bincount(regions.labels.ravel()).tolist() == [1, 4, 187]
    for words in (
        "not in UTF-8",
        "1 × Point",
        "1 detections",
        "no measured pixel of cube: Gefäß 2",
        "4 pixels lie",
    ):
        assert any(words in str(it.message) for it in said)
    with pytest.warns(cc.ChemcubeWarning) as said:
        cc.place_regions(CUBE, saved(features(3)))
    assert "reach to y 36 and x 48" in str(said[0].message)


def test_an_outline_lies_in_its_own_plane_of_a_stack(saved):
    drawn = features()
    drawn[0]["geometry"]["plane"] = {"c": -1, "z": 1, "t": 0}
    stack = cc.Cube.from_array(np.stack([CUBE, CUBE]))
    labels = cc.place_regions(stack, saved(drawn)).labels
    np.testing.assert_array_equal(labels, [TRUTH == 1, 2 * (TRUTH == 2)])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (json.dumps(features())[:-9], "not valid JSON at line 1"),
        ({"a": 1}, "other than GeoJSON"),
        ([], "holds no area"),
        (feature("LineString", [[0, 0], [1, 1]]), "only 1 × LineString"),
        (feature("Circle", [0, 0]), "type 'Circle'"),
        (feature("Polygon", box(0, 0, 1, 1)), "Object 1 of slide.geojson is no sound Polygon"),
        (feature("Polygon", [[[0, 0], [1, None], [1, 1]]]), "no sound Polygon"),
        ({"features": features(), "crs": {"properties": {"name": "EPSG:4326"}}}, "geographic"),
        (feature("Polygon", [box(900, 900, 990, 990)]), "Check downsample"),
    ],
)
def test_what_cannot_be_placed_is_refused(saved, content, cause):
    with pytest.raises(cc.ChemcubeError, match=cause):
        cc.place_regions(CUBE, saved(content))


def test_the_file_is_an_input_of_the_recipe(saved, tmp_path):
    cube = cc.read(cc.write(CUBE, tmp_path / "image.zarr"))
    regions = cc.place_regions(cube, saved(features(4)), downsample=4)
    assert_same(cc.read(cc.write(regions, tmp_path / "regions.zarr")), regions)
    recipe = Recipe.load(Recipe.of(regions).save(tmp_path / "recipe.yaml"))
    exec(recipe.to_python(), scope := {})
    assert_same(scope["place_regions"], regions, ignore=["history"])
    other = recipe.run(outlines=saved(features(4)[1], "other.geojson"))["place_regions"]
    np.testing.assert_array_equal(other.labels, TRUTH == 1)


def test_a_folder_still_stands_for_the_image_beside_the_regions(saved, tmp_path):
    saved(features())
    cc.write(cc.Cube.from_array(np.ones((2, 2, 2)), mz=[1, 2]), tmp_path / "image.imzML")
    assert cc.read(tmp_path).shape == (2, 2)


def test_a_scripts_own_spelling_of_class_and_name_is_understood(saved):
    drawn = [
        feature("Polygon", [box(0, 0, 2, 2)], **about)
        for about in ({"Class": "Tumor", "Name": "left"}, {"class_name": 0}, {"label": "duct"})
    ]
    table = cc.read(saved(drawn)).table[["class", "name"]]
    assert table.to_numpy().tolist() == [["Tumor", "left"], ["0", ""], ["", "duct"]]
    with pytest.raises(cc.ChemcubeError, match="not in UTF-8"):  # its second byte is a backslash
        cc.read(saved(feature("Polygon", [box(0, 0, 2, 2)], name="表x"), encoding="cp932"))
