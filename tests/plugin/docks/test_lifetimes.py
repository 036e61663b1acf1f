import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.plugin.docks import lifetimes
from napari_chemcube.plugin.widgets.landscape import LandscapePair
from napari_chemcube.simulate import flim
from tests.plugin.driving import add, open_dock, run, settle
from tests.plugin.journeys import assert_kept, drop, save


@pytest.fixture(scope="module")
def cells():
    return flim.cells((64, 64))


@pytest.fixture
def dock(viewer, cells, tmp_path):
    drop(viewer, cc.write(cells.cube, tmp_path / "cells.ome.tif"))
    return open_dock(viewer, "Lifetimes")


def test_the_dragged_tail_is_unmixed(viewer, dock, cells, tmp_path):
    assert dock.plot.tail.getRegion()[0] == pytest.approx(1.66, abs=0.01)
    dock.plot.tail.setRegion((1.75, 11))
    result = run(dock)
    assert result.history[-1].arguments["tail"] == (1.75, 11)
    np.testing.assert_allclose(result.lifetimes, cells.truth["lifetimes"], rtol=0.06)
    assert {*result.names, "mean lifetime"} <= {layer.name for layer in viewer.layers}
    assert tuple(viewer.layers["mean lifetime"].scale) == (0.4, 0.4)
    colour, brightness = viewer.layers["mean lifetime"], viewer.layers["intensity"]
    assert [layer for layer in viewer.layers if layer.visible] == [brightness, colour]
    assert colour.blending == "multiplicative" and colour.colorbar.visible
    assert {"measured", "fit", *result.names} == set(dock.plot.curves.series)
    assert dock.status.text().startswith("The fit is sound")
    assert "core consistency" in dock.figures.text() and len(dock.table.frame) == 3
    assert_kept(viewer, dock, tmp_path)


def test_a_response_is_found_saved_opened_and_used(viewer, dock, cells, tmp_path, monkeypatch):
    dock.task.setCurrentText("fit with the response")
    run(dock, errors=True)
    assert "no instrument response" in dock.status.text()
    dock.task.setCurrentText("find the response")
    dock.region_chooser.layer = region = dock.new_labels("bead")
    settle(dock, errors=True)
    region.data = (cells.labels == 3).astype(int)
    assert dock.plot.cut.value() == 0 and run(dock).cut == dock.plot.cut.value()
    dock.plot.cut.setValue(3.125)
    dock.plot.cut.sigPositionChangeFinished.emit(dock.plot.cut)
    settle(dock)
    assert dock.result.cut == 3.125

    path = save(dock, tmp_path / "response.csv")
    monkeypatch.setattr(lifetimes, "ask_open_path", lambda *_: path)
    dock.load_button.click()
    settle(dock)
    assert dock.response_label.text() == "from a file" and "columns" not in dock.status.text()
    dock.forms[2].set_values({"n_components": 3})
    np.testing.assert_allclose(run(dock).lifetimes, cells.truth["lifetimes"], rtol=0.06)
    assert_kept(viewer, dock, tmp_path)


def test_a_table_of_several_curves_is_not_silently_a_response(tmp_path):
    (path := tmp_path / "decays.csv").write_text("time,first,second\n0,1,2\n1,3,4\n2,5,6\n")
    with pytest.warns(cc.ChemcubeWarning, match="the second for the response"):
        assert lifetimes._read_response(path)["response"].tolist() == [1, 3, 5]


def test_slicing_gives_the_response_for_a_fit(viewer, dock, cells):
    dock.task.setCurrentText("MCR-Slicing")
    assert len(run(dock).names) == 3 and "response" in dock.plot.curves.series
    dock.task.setCurrentText("fit with the response")
    np.testing.assert_allclose(run(dock).lifetimes, cells.truth["lifetimes"], rtol=0.06)
    assert sum(layer.colorbar.visible for layer in viewer.layers) == 1


def test_wrong_and_missing_images(viewer, dock, cells):
    dock.task.setCurrentText("find the response")
    dock.input.layer = add(viewer, cells.cube.masked(cells.labels == 3))
    assert run(dock).cut == dock.plot.cut.value()
    dock.input.layer = viewer.layers[0]
    settle(dock)
    assert dock.plot.cut.value() == 0  # the other image's does not apply
    dock.task.setCurrentText("unmix the tails")
    dock.input.layer = add(viewer, cc.Cube.from_array(np.ones((4, 4, 9)), mz=np.arange(9)))
    run(dock, errors=True)
    assert "not one decay" in dock.status.text() and not dock.plot.tail.isVisible()
    viewer.layers.clear()
    run(dock, errors=True)
    assert "no image" in dock.status.text()


def test_masked_scatter_shows_as_gaps(qtbot):
    raw = cc.Cube.from_array(np.ones((1, 1, 2, 3)), excitation=[400, 500], emission=[410, 510, 550])
    masked = cc.preprocess.mask_scatter(raw)
    qtbot.addWidget(pair := LandscapePair())
    pair.compare(raw.channels, raw.spectra[0], masked.channels, masked.spectra[0])
    assert pair.after.series["after"]["value"].notna().tolist() == [0, 1, 1, 0, 0, 1]
    pair.compare(raw.channels, raw.spectra[0], masked.channels, None)
    assert pair.before.series and not pair.after.series
