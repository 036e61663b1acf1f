"""OME-Zarr: ours as other libraries read it, and theirs as we do."""

import dataclasses
import pickle
import shutil

import ngff_zarr
import numpy as np
import pandas as pd
import pytest
import zarr
from ome_zarr.format import FormatV04, FormatV05
from ome_zarr.io import parse_url
from ome_zarr.reader import Reader
from ome_zarr.writer import write_multiscale, write_multiscale_labels
from ome_zarr_models.v05.image import Image

import napari_chemcube as cc
from napari_chemcube.core import blocks
from napari_chemcube.io.export.store import _ome, _planes
from tests.comparing import assert_same

pytestmark = pytest.mark.filterwarnings("error::napari_chemcube.ChemcubeWarning")

VALUES = np.random.default_rng(0).integers(1, 999, (8, 11, 3)).astype(np.uint16)
MEASURED = np.indices((8, 11)).sum(axis=0) > 2
NAMES = ["Mg24", "Fe57", "Zn66"]
CUBE = cc.Cube.from_array(VALUES, names=NAMES, mask=MEASURED, pixel_size=(20, 10))[1:]
PLANES = np.moveaxis(np.where(MEASURED[..., None], VALUES, np.nan)[1:], -1, 0)


@pytest.fixture(scope="module")
def classes():
    named = cc.segment.name_classes(cc.segment.kmeans(CUBE, n_clusters=2), names={2: "duct"})
    return dataclasses.replace(named, colours={2: "#ff0033"})


def nodes(path):
    return [it for it in Reader(parse_url(path))() if it.data]


def test_other_libraries_read_the_image_its_scale_and_its_labels(tmp_path, classes, monkeypatch):
    monkeypatch.setattr(_ome, "_SMALLEST_SIDE", 8)
    monkeypatch.setattr(_planes, "_SIDE", 4)
    path = cc.write([CUBE, classes], tmp_path / "a.ome.zarr")
    Image.from_zarr(zarr.open_group(path, mode="r"))  # raises unless it follows version 0.5
    image, labels = nodes(path)
    np.testing.assert_array_equal(image.data[0], PLANES)
    assert image.data[1].shape == (3, 4, 6) and labels.data[1].shape == (1, 4, 6)
    assert image.data[1][1, 0, 0] == pytest.approx(np.nanmean(PLANES[1, :2, :2]))
    assert image.data[1][2, 3, 4] == pytest.approx(PLANES[2, 6, 8:10].mean())
    assert image.metadata["channel_names"] == NAMES
    np.testing.assert_array_equal(labels.data[0][0], classes.labels)
    assert (
        labels.metadata["name"] == "kmeans" and labels.metadata["properties"][2]["name"] == "duct"
    )
    assert labels.metadata["color"][2] == [1, 0, 0.2, 1]
    fine, coarse = ngff_zarr.from_ngff_zarr(str(path)).images
    assert [(fine.scale[it], fine.translation[it]) for it in "yx"] == [(20, 20), (10, 0)]
    assert [(coarse.scale[it], coarse.translation[it]) for it in "yx"] == [(40, 30), (20, 5)]
    assert fine.axes_units["x"] == "micrometer"
    assert_same(cc.read(path), [CUBE, classes])
    assert not list(path.glob("spectra*"))


def test_whatever_a_store_holds_comes_back_as_it_was_written(tmp_path, classes, request):
    centroids = cc.read(request.config.rootpath / "tests/stored/centroids_and_classifier.zarr")[0]
    huge = cc.Cube.from_array(np.full((2, 2, 2, 1), 2**60 + 1))
    for number, value in enumerate([centroids, huge, classes, cc.unmix.pca(CUBE, n_components=2)]):
        path = cc.write(value, tmp_path / f"{number}.ome.zarr")
        assert_same(cc.read(path), value)
        planes = np.moveaxis(value, -1, 0) if isinstance(value, cc.Cube) else np.asarray(value)
        planes = planes.reshape(-1, *value.grid.shape)
        np.testing.assert_allclose(nodes(path)[0].data[0][: len(planes)], planes)
    for value, words in [
        (pd.DataFrame({"a": [1]}), "no image"),
        ([CUBE, pd.DataFrame({"name": ["a", "b"]})], "will find the DataFrame"),
        ([CUBE, huge], "will find cube"),
    ]:
        with pytest.warns(cc.ChemcubeWarning, match=words):
            assert_same(cc.read(cc.write(value, tmp_path / "b.ome.zarr")), value)


def test_it_is_saved_over_while_open_and_keeps_what_others_added(
    tmp_path, classes, monkeypatch, request
):
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 0)
    path = shutil.copytree(
        request.config.rootpath / "tests/stored/format1.zarr", tmp_path / "a.ome.zarr"
    )
    assert (
        cc.read(path)[0].name == "Simulated halves"
    )  # as an earlier release wrote under that name
    lazy = cc.read(cc.write([CUBE, classes], path))[0]
    (path / "labels/theirs").mkdir()
    cc.write(lazy["Fe57"], path)
    assert [it.name for it in (path / "labels").iterdir()] == ["theirs"]
    np.testing.assert_array_equal(cc.read(path).image(), PLANES[1])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy.table)).read(), CUBE.spectra)


@pytest.mark.parametrize("version", [FormatV04(), FormatV05()], ids=["0.4", "0.5"])
def test_another_programs_image_opens_and_is_never_replaced(tmp_path, version):
    path, planes = tmp_path / "theirs.ome.zarr", np.moveaxis(VALUES, -1, 0)[None, :, None]
    root = zarr.open_group(path, mode="w", zarr_format=version.zarr_format)
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": it, "type": "space", "unit": "millimeter"} for it in "zyx"]
    steps = [
        {"type": "scale", "scale": [1, 1, 1, 0.02, 0.01]},
        {"type": "translation", "translation": [0, 0, 0, 1, 2]},
    ]
    placed = {"fmt": version, "axes": axes, "coordinate_transformations": [steps]}
    omero = {"channels": [{"label": f"{it} nm"} for it in (500, 510, 520)]}
    write_multiscale([planes], root, **placed, metadata={"omero": omero})
    about = {"properties": [{"label-value": 1, "name": "tissue"}]}
    mask = MEASURED[None, None, None].astype(np.uint8)
    write_multiscale_labels([mask], root, "mask", **placed, label_metadata=about)

    cube, classes = cc.read(path), cc.read(path, labels="mask")
    np.testing.assert_array_equal(cube, VALUES)
    assert cube.grid == classes.grid == cc.Grid((8, 11), (20, 10), (1000, 2000), True)
    assert cube.channels["wavelength"].tolist() == [500, 510, 520] and cube.name == "theirs"
    assert cube.masked(classes).n_pixels == MEASURED.sum() and classes.names == {1: "tissue"}
    with pytest.raises(cc.ChemcubeError, match="holds something else"):
        cc.write(cube, path)
    with pytest.raises(cc.ChemcubeError, match="It has: mask"):
        cc.read(path, labels="cells")
    steps[0]["scale"][-1] *= -1
    root = zarr.open_group(path, mode="w", zarr_format=version.zarr_format)
    write_multiscale([planes], root, **placed)
    with pytest.warns(cc.ChemcubeWarning, match="negative scale along x"):
        cc.read(path)
