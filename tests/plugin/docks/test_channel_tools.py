import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.plugin.to_layers import TABLES, VALUE
from tests.plugin.driving import open_dock, run, settle
from tests.plugin.journeys import assert_kept, drop

pytestmark = pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")


def test_a_map_is_despiked_divided_profiled_and_selected_from(viewer, tmp_path):
    right = np.indices((20, 30))[1] >= 15
    means = np.stack([np.where(right, 4000, 1000), np.full(right.shape, 2000)], axis=-1)
    counts = np.random.default_rng(0).poisson(means)
    counts[4, 5, 1] = 90_000
    cube = cc.Cube.from_array(counts, names=["Fe57", "Zn66"], pixel_size=(40, 10))
    drop(viewer, cc.write(cube, tmp_path / "map.zarr"))
    dock = open_dock(viewer, "Channel tools")
    clean = run(dock)
    assert "Replaced 1 value" in dock.status.text()
    dock.despike.table.view.selectRow(1)
    settle(dock)
    assert np.argwhere(viewer.layers["spikes: Zn66"].data).tolist() == [[4, 5]]

    dock.task.setCurrentText("calculate")
    assert dock.cube is clean
    dock.calculate.formula.setText("ratio = 57Fe / ")
    dock.calculate.insert.setCurrentIndex(1)
    dock.calculate.insert.activated.emit(1)
    assert run(dock).image("ratio") == pytest.approx(np.where(right, 2, 0.5), rel=0.15)

    dock.task.setCurrentText("profile along a line")
    dock.profile.draw_button.click()
    lines = dock.profile.lines.layer
    lines.add_lines([[10, 0], [10, 29]])
    assert dock.profile.form.values()["channels"] in ("Zn66", ["Zn66"]), "it is the one on screen"
    dock.profile.form.set_values({"width": 200, "channels": ["Fe57"]})
    settle(dock)
    curve = dock.profile.plot.series["Fe57"]
    assert curve["x"].max() == 290
    assert curve["y"].to_numpy() == pytest.approx(means[10, :, 0], rel=0.06)
    lines.data = [np.array([[0.0, 3], [10, 3]])]
    settle(dock)
    assert lines.metadata[TABLES]["profile"]["distance_um"].max() == 400

    dock.task.setCurrentText("scatter plot")
    dock.scatter.log.setChecked(True)
    settle(dock)
    dock.scatter.lassos.plot.lassoed.emit(
        np.log10([[2e3, 1e3], [9e3, 1e3], [9e3, 4e3], [2e3, 4e3]])
    )
    settle(dock)
    selection = viewer.layers["scatter groups"].metadata[VALUE]
    assert np.array_equal(selection.labels, right) and selection.grid == cube.grid
    assert_kept(viewer, dock, tmp_path)
