from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import napari_chemcube as cc
from napari_chemcube.core.palette import class_colour
from napari_chemcube.plugin.from_layers import value_of
from napari_chemcube.plugin.to_layers import TABLES
from napari_chemcube.simulate import groups, maldi, maldi_profiles
from tests.plugin.driving import add, open_dock, run, settle


@pytest.fixture(scope="module")
def brain():
    return maldi.tissue((50, 70), n_peaks=60)


@pytest.fixture
def dock(viewer, brain):
    add(viewer, brain.cube)
    dock = open_dock(viewer, "Clustering")
    dock.method.setCurrentText("k-means")
    return dock


def press(dock, button, *labels):
    dock.editor.tree.select(*labels)
    button.click()
    settle(dock)


def test_from_the_barley_file_to_saved_labels_and_back(viewer, data, tmp_path):
    path = data / "imzml/tissue_barley/barley_continuous.imzML"
    (image,) = viewer.open(path, plugin="napari-chemcube")
    dock = open_dock(viewer, "Clustering")
    result, labels = run(dock), viewer.layers[-1]
    assert np.count_nonzero(labels.data) == 3422 and result.n_clusters == 5
    assert result.history[-1].operation == "segment.spatial" and "Smoothing" in dock.status.text()
    assert dock.editor.plots.currentWidget().series["choice of k"]["merit"].idxmax() == 4
    assert labels.data_to_world((7, 9)) == pytest.approx(image.data_to_world((0, 7, 9))[1:])
    # Anatomy, not speckle: by chance a quarter of the neighbours would agree.
    inside = (labels.data[:, 1:] > 0) & (labels.data[:, :-1] > 0)
    assert np.mean((labels.data[:, 1:] == labels.data[:, :-1])[inside]) > 0.9
    items = dock.editor.plots.spectra.plots[0].plotItem.items
    curves = [it for it in items if hasattr(it, "all_x")]
    assert [curve.opts["pen"].color().name() for curve in curves] == [
        class_colour(n) for n in range(1, 6)
    ]
    assert "#" + bytes(
        np.rint(255 * labels.get_color(2)[:3]).astype(np.uint8)
    ).hex() == class_colour(2)

    viewer.layers.save(str(tmp_path / "barley.zarr"), selected=True, plugin="napari-chemcube")
    viewer.layers.remove(labels)
    assert dock.result is None
    (reopened,) = viewer.open(tmp_path / "barley.zarr", plugin="napari-chemcube")
    settle(dock)
    assert np.array_equal(reopened.data, result.labels)
    assert np.array_equal(reopened.translate, labels.translate)
    press(dock, dock.editor.split_button, 2)
    assert set(reopened.data[result.labels == 2]) == {2, 6}


def test_the_layer_follows_the_tree(viewer, dock):
    dock.method.setCurrentText("bisecting")
    deepest, layer, editor = run(dock), viewer.layers[-1], dock.editor
    for level in (2, 1, 2):
        editor.cut.slider.setValue(level)
        assert layer.data.max() == 2**level
    press(dock, editor.exclude_button, 2)
    assert set(layer.data.ravel()) == {0, 1, 3, 4}
    press(dock, editor.split_button)
    assert set(layer.data.ravel()) == {0, 1, 3, 4, 5, 6, 7}
    press(dock, editor.merge_button, 7)
    press(dock, editor.exclude_button, 2)
    assert set(layer.data.ravel()) == {0, 1, 2, 3, 4, 5, 6}
    steps = [step.operation.split(".")[1] for step in value_of(layer).history[1:]]
    assert steps == [
        "bisecting",
        "cut_tree",
        "exclude_classes",
        "split_classes",
        "merge_back",
        "exclude_classes",
    ]
    while editor.undo_button.isEnabled():
        editor.undo_button.click()
    assert value_of(layer) is deepest


def test_clicking_naming_and_painting(viewer, dock):
    result, layer, editor = run(dock), viewer.layers[-1], dock.editor
    where = layer.data_to_world(np.argwhere(result.labels == 3)[0])
    event = SimpleNamespace(pos=np.zeros(2), position=(0, *where), type="mouse_release")
    list(viewer.mouse_drag_callbacks[-1](viewer, event))
    assert editor.tree.selected_labels == [3]
    assert list(editor.plots.spectra.plots[0].series) == ["class 3"]
    layer.metadata[TABLES] = tables = {}
    editor.tree.selectedItems()[0].setText(0, "thalamus")
    settle(dock)
    assert value_of(layer).names == {3: "thalamus"} and layer.metadata[TABLES] is tables
    layer.paint((0, 0), 9)
    dock.attempt(editor.shown_results)
    assert "is not saved with the result" in dock.status.text()
    press(dock, editor.exclude_button, 1)
    assert layer.data[0, 0] == 9 and value_of(viewer.layers[-1]) is dock.result


def test_curves_and_memberships(viewer, dock, brain):
    dock.form.set_values({"n_clusters": None, "index": "pbm", "restarts": 3})
    plots = dock.editor.plots
    assert run(dock).n_clusters == 7 and plots.currentWidget() is plots.indices
    dock.method.setCurrentText("automatic")
    curve = run(dock).curves["threshold"]
    assert adjusted_rand_score(brain.labels.ravel(), viewer.layers[-1].data.ravel()) > 0.98
    for row in curve.itertuples():
        plots.thresholds.clicked.emit(row.threshold, 0)
        assert viewer.layers[-1].data.max() == row.n_clusters
    dock.method.setCurrentText("fuzzy c-means")
    run(dock)
    total = sum(layer.data for layer in viewer.layers if layer.name.startswith("membership"))
    assert total[brain.cube.measured] == pytest.approx(1, abs=1e-5)
    assert plots.correlation.series["correlation"].shape == (5, 6)
    viewer.layers.selection.active = viewer.layers[1]
    settle(dock)
    assert dock.result is value_of(viewer.layers[1])


def test_each_pooled_image_gets_its_layer_and_its_mask(viewer, dock, brain, tmp_path):
    mz = brain.cube.channels["mz"]
    other = add(viewer, cc.Cube.from_array(brain.cube.to_array()[:30], mz=mz, name="other"))
    other.translate = (0, 0, 12_000)
    dock.more.ticks.layers = [other]
    run(dock)
    first, second = viewer.layers[-2:]
    press(dock, dock.editor.exclude_button, 1)
    press(dock, dock.editor.split_button, 2)
    assert np.array_equal(first.data[:30], second.data) and second.translate[1] == 12_000
    cc.write(dock.result, tmp_path / "pool.zarr")
    dock.mask_chooser.layer = first
    assert np.array_equal(run(dock)[1].labels > 0, second.data > 0)
    reopened = viewer.open(tmp_path / "pool.zarr", plugin="napari-chemcube")
    settle(dock)
    press(dock, dock.editor.merge_button, 6)
    assert [layer.data.max() for layer in reopened] == [5, 5]
    dock.mask_chooser.layer, reopened[1].translate = reopened[0], second.translate
    assert np.array_equal(run(dock)[1].labels > 0, reopened[1].data > 0)


def test_spatial_classes_are_carried_to_another_image(viewer, dock, brain):
    dock.method.setCurrentText("spatial")
    first, layer = run(dock), viewer.layers[-1]
    assert adjusted_rand_score(brain.labels.ravel(), first.labels.ravel()) > 0.95
    part = cc.Cube.from_array(brain.cube.to_array()[:25, ::-1], mz=brain.cube.channels["mz"])
    dock.input.layer, dock.model.layer = add(viewer, part), layer
    assert dock.form.isHidden() and not dock.matching.isHidden()
    assert np.mean(run(dock).labels == first.labels[:25, ::-1]) > 0.98


def test_raw_profiles_are_picked_first_and_once(viewer, dock):
    assert dock.pick_peaks.isHidden()
    dock.input.layer = add(viewer, maldi_profiles.raw_profiles(shape=(16, 20)).cube)
    assert dock.pick_peaks.isChecked() and not dock.pick_peaks.isHidden()
    assert "preprocess.pick_peaks" in [step.operation for step in run(dock).history]
    assert viewer.layers[-2].name == f"{dock.cube.name} peaks"
    n_layers = len(viewer.layers)
    run(dock)
    press(dock, dock.editor.split_button, 1)
    assert len(viewer.layers) == n_layers and dock.result.n_clusters == 6


def test_spatial_features_go_on_to_clustering(viewer):
    phantom = groups.noise_bands(side=40)
    add(viewer, phantom.cube)
    features = open_dock(viewer, "Spatial features")
    settle(features)
    assert [not picture.isHidden() for picture in features.pictures[:4]] == [True] * 3 + [False]
    assert run(features).n_channels == 200
    dock = open_dock(viewer, "Clustering")
    dock.method.setCurrentText("k-means")
    assert "cannot see how large a std block is" in dock.status.text()
    dock.form.set_values({"metric": "euclidean", "n_clusters": 3})
    assert dock.status.text() == dock.hint
    assert adjusted_rand_score(phantom.labels.ravel(), run(dock).labels.ravel()) > 0.95
    assert [panel.title for panel in dock.editor.plots.spectra.panels] == ["mean", "std"]
