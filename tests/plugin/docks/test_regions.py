import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

import napari_chemcube as cc
from napari_chemcube.plugin.from_layers import value_of
from tests.comparing import assert_same
from tests.plugin.driving import add, open_dock, run, settle


def test_a_click_on_a_marker_of_the_bladder_shows_its_image(viewer, bladder):
    add(viewer, bladder)
    ion = bladder.image(798.54)
    dock = open_dock(viewer, "Regions")
    painted = dock.labels.layer = dock.new_labels("regions")
    painted.data = np.where(ion > 8000, 2, ion > 0).astype(np.int32)
    run(dock)
    stats = dock.table.frame.query("channel == 'm/z 798.5411'")
    np.testing.assert_allclose(
        stats["mean"], [ion[painted.data == n].mean() for n in range(3)], rtol=1e-5
    )
    assert len(dock.histogram.series) == 3 and dock.heat_map.series["correlation"].shape == (20, 21)

    dock.markers.view.sortByColumn(
        list(dock.markers.frame).index("auc"), Qt.SortOrder.DescendingOrder
    )
    dock.markers.view.selectRow(0)
    settle(dock)
    assert dock.channel.currentText() == "m/z 798.5411"
    np.testing.assert_array_equal(viewer.layers[-1].data, ion)
    dock.outlier_button.click()
    settle(dock)
    high, bright = viewer.layers[-1].data == 1, painted.data == 2
    assert ion[bright & high].min() > ion[bright & ~high].max()


def test_what_was_measured_becomes_a_recipe(viewer, tmp_path):
    viewer.open_sample("napari-chemcube", "maldi_tissue")
    regions = open_dock(viewer, "Regions")
    add(viewer, cc.segment.kmeans(regions.cube, n_clusters=3))
    measured = run(regions)
    image = regions.input.layer
    regions.input.layer = other = add(viewer, cc.Cube.from_array(np.ones((2, 2))))
    assert regions.tabs.isHidden()
    regions.input.layer = image
    assert not regions.tabs.isHidden()
    viewer.layers.remove(other)
    dock = open_dock(viewer, "Recipe")
    assert "do: measure.markers" in dock.yaml.toPlainText()
    dock.copy_button.click()
    namespace = {}
    exec(QApplication.clipboard().text(), namespace)
    assert_same(namespace["region_stats"], measured.stats)
    dock.run_study([cc.write(regions.cube, tmp_path / "a.zarr")], tmp_path / "out")
    settle(dock)
    assert dock.status.text().startswith("1 of 1 files done")

    add(viewer, scores := cc.unmix.pca(regions.cube, n_components=2))
    add(viewer, cc.Cube.from_array(np.ones((2, 2))))
    viewer.window.remove_dock_widget(dock)
    viewer.layers.selection.active = viewer.layers["PC 2"]
    assert [value_of(it) for it in open_dock(viewer, "Recipe").results.layers] == [scores]
