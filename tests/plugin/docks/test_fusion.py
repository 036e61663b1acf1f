import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import napari_chemcube as cc
from napari_chemcube.plugin.from_layers import cube_of
from napari_chemcube.simulate import pairs
from tests.plugin.driving import add, open_dock, run, settle
from tests.plugin.journeys import assert_kept, drop


def test_register_fuse_cluster_and_unmix(viewer):
    libs, photograph = pairs.libs_and_photograph((45, 60))
    add(viewer, libs.cube)
    plain = viewer.add_image(photograph.cube.to_array().astype(np.uint8), rgb=True, name="photo")
    registration = open_dock(viewer, "Registration")
    assert run(registration).transform.scores["dice"] > 0.95 and not plain.visible
    assert "pixels of 22" in registration.status.text() and "Dice 0.9" in registration.status.text()

    fusion = open_dock(viewer, "Fusion")
    (fused,) = run(fusion).cubes
    layer = viewer.layers[-1]
    assert [panel.title for panel in fusion.spectra.panels] == ["Simulated LIBS", "photo"]

    clustering = open_dock(viewer, "Clustering")
    clustering.input.layer = layer
    run(clustering)
    found = viewer.layers[-1].data
    assert adjusted_rand_score(libs.labels[found > 0], found[found > 0]) > 0.8

    unmixing = open_dock(viewer, "MCR-ALS")
    unmixing.input.layer = layer
    unmixing.form.set_values({"n_components": 5, "max_iter": 30})
    (components,) = run(unmixing).results
    amethyst = libs.maps[2][fused.measured]
    assert max(np.corrcoef(each[fused.measured], amethyst)[0, 1] for each in components.maps) > 0.9
    assert len(unmixing.spectra.panels) == 2


def test_two_files_are_registered_fused_and_kept(viewer, tmp_path):
    for phantom in pairs.maldi_and_elements((70, 100)):
        drop(viewer, cc.write(phantom.cube, tmp_path / f"{phantom.cube.name}.zarr"))
    assert run(open_dock(viewer, "Registration")).transform.scores["dice"] > 0.9
    dock = open_dock(viewer, "Fusion")
    (fused,) = run(dock).cubes
    assert fused.channels["block"].unique().tolist()[0] == "Simulated MALDI"
    assert_kept(viewer, dock, tmp_path)


def test_landmarks_labels_and_a_saved_transform(viewer, tmp_path):
    image = np.random.default_rng(0).random((20, 30))
    add(viewer, cc.Cube.from_array(image, pixel_size=10, name="fixed"))
    moving = add(viewer, cc.Cube.from_array(np.rot90(image), pixel_size=10, name="moving"))
    moving.translate = (0, 400)
    dock = open_dock(viewer, "Registration")
    dock.add_landmark_layers()
    dock.fixed.points.layer.add([[0, 0], [0, 29], [19, 0], [19, 29]])
    dock.moving.points.layer.add([[29, 40], [0, 40], [29, 59], [0, 59]])
    run(dock)
    registered = cube_of(viewer.layers[-1])
    assert registered.image() == pytest.approx(image)
    assert "Turned -90.0°" in dock.status.text() and "landmark error" in dock.status.text()
    count = len(viewer.layers)
    run(dock)
    assert len(viewer.layers) == count

    path, dock.transform = cc.write(dock.transform, tmp_path / "turn.zarr"), None
    dock.load(path)
    settle(dock)
    painted = (np.rot90(image) * 4).astype(int)
    dock.other.layer = viewer.add_labels(painted, scale=(10, 10), translate=(0, 400), units="um")
    dock.apply()
    settle(dock)
    assert np.array_equal(viewer.layers[-1].data, (image * 4).astype(int))
    assert tuple(viewer.layers[-1].translate) == (0, 0)

    dock.dice.fixed.layer = viewer.add_labels((image * 4).astype(int), scale=(10, 10), units="um")
    for layer, how in ((dock.other.layer, "after the"), (viewer.layers[-2], "as they lie")):
        dock.dice.moving.layer = layer
        dock.dice.compare()
        settle(dock)
        assert dock.dice.table.frame["dice"].tolist() == [1, 1, 1] and how in dock.status.text()
    dock.dice.moving.layer = None
    dock.dice.moving.layer = add(viewer, cc.segment.kmeans(registered, metric="euclidean"))
    assert dock.dice.moved.isChecked()


def test_tsne_colours_are_shown_on_their_image(viewer):
    spectra = np.random.default_rng(0).random((5, 6, 12))
    add(viewer, cc.Cube.from_array(spectra, pixel_size=10, name="ions")).translate = (0, 0, 400)
    dock = open_dock(viewer, "Registration")
    dock.moving.form.set_values({"method": "tsne_colours"})
    dock.add_summaries()
    settle(dock)
    shown = viewer.layers["t-SNE colours (ions)"]
    assert shown.rgb and cube_of(shown).history[-1].arguments["method"] == "tsne_colours"
    assert tuple(shown.data_to_world((0, 0))) == (0, 400)


def test_fusion_refuses_other_grids_and_makes_multisets(viewer):
    rng = np.random.default_rng(0)
    coarse = cc.Cube.from_array(rng.random((5, 6, 4)), pixel_size=20, name="coarse")
    fine = cc.Cube.from_array(rng.random((10, 12, 4)), pixel_size=10, name="fine")
    layers = [add(viewer, coarse), add(viewer, fine)]
    dock = open_dock(viewer, "Fusion")
    dock.images.layers = layers
    run(dock, errors=True)
    assert "different grids" in dock.status.text()
    dock.kind.setCurrentIndex(1)
    assert [cube.shape for cube in run(dock).cubes] == [(5, 6), (10, 12)]
    dock.unscale()
    settle(dock)
    assert cube_of(viewer.layers[-1]).to_array()[..., :4] == pytest.approx(coarse.to_array())

    again = [add(viewer, cube.replace(name=f"second {cube.name}")) for cube in (coarse, fine)]
    for layer in again:
        layer.translate = (0, 0, 500)
    dock.images.layers = layers + again
    dock.samples.setValue(2)
    cubes = run(dock).cubes
    shifts = {id(cube_of(layer)): layer.translate[-1] for layer in viewer.layers}
    assert [shifts[id(cube)] for cube in cubes] == [0, 0, 500, 500]


def test_a_click_in_the_gallery_shows_that_channel(viewer):
    ions = np.random.default_rng(0).random((12, 16, 20))
    add(viewer, cc.Cube.from_array(ions, mz=np.arange(20) + 700))
    add(viewer, cc.Cube.from_array(ions[..., 7] + 0.5 * ions[..., 3], names=["Zn66"]))
    dock = open_dock(viewer, "Co-localisation")
    assert run(dock).table["column"].tolist()[:2] == [7, 3] and len(dock.result.tiles) == 9
    assert np.array_equal(dock.gallery.series["image 2"], ions[..., 3])
    dock.gallery.clicked.emit(1.5 * dock.gallery.cell[1], 3)
    settle(dock)
    assert viewer.layers[-1].name == "m/z 703.0000"
    assert np.array_equal(viewer.layers[-1].data, ions[..., 3])
    dock.reference.layer = dock.input.layer
    dock.form.set_values({"channel": "m/z 703.0000"})
    assert run(dock).table["column"].iloc[0] == 3
    assert not dock.status.text().startswith("m/z 703")
