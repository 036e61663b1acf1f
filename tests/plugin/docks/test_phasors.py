import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.plugin.to_layers import VALUE
from napari_chemcube.simulate import flim
from tests.comparing import assert_same
from tests.plugin.driving import open_dock, run, settle
from tests.plugin.journeys import drop, save


def test_a_lasso_on_a_calibrated_plot_finds_the_nuclei(viewer, tmp_path):
    cells = flim.cells((48, 48))
    drop(viewer, cc.write(cells.cube, tmp_path / "cells.ome.tif"))
    dock = open_dock(viewer, "Phasors")
    dock.reference_chooser.layer = bead = dock.new_labels("bead")
    bead.data = (cells.labels == 3).astype(int)
    run(dock, errors=True)
    assert "Give the lifetime" in dock.status.text()
    dock.form.set_values({"reference_lifetime": 1.7, "min_counts": 500})
    found = run(dock)
    assert np.median(found.maps["phase lifetime"][cells.labels == 3]) == pytest.approx(1.7, 0.03)
    assert viewer.layers["phase lifetime"].colorbar.visible
    dock.lassos.lasso(np.array([(0, 0), (0.42, 0), (0.42, 0.6), (0, 0.6)]))
    settle(dock)
    regions = viewer.layers["phasor regions"]
    assert np.mean((regions.data == 1) == (cells.labels == 2)) > 0.99
    assert dock.table.frame["pixels"].tolist() == [regions.data.sum()]
    recipe = cc.recipes.Recipe.of([dock.selection])
    assert_same(*recipe.run().values(), dock.selection, ignore=("history",))
    dock.lassos.undo_button.click()
    settle(dock)
    assert not regions.data.any()
    regions.paint((3, 3), 7)
    dock.lassos.lasso(np.array([(-1, -1), (-0.9, -1), (-0.9, -0.9)]))
    settle(dock)
    assert regions.data[3, 3] == 7 and viewer.layers[-1].metadata[VALUE] is dock.selection
    reopened = drop(viewer, save(dock, tmp_path / "phasors.zarr")).metadata[VALUE]
    assert_same(reopened, found, ignore=("history",))
