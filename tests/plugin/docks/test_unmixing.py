import numpy as np
import pandas as pd
import pytest
from qtpy.QtCore import QPointF, Qt
from qtpy.QtWidgets import QApplication

import napari_chemcube as cc
from napari_chemcube.core.palette import component_colour
from napari_chemcube.plugin.docks.mcr_als import ENDMEMBERS, FITTED, bands, start
from napari_chemcube.plugin.from_layers import value_of
from napari_chemcube.simulate import mixtures, unmixing
from tests.plugin.driving import add, open_dock, run, settle
from tests.plugin.journeys import assert_kept, drop, save


@pytest.fixture(scope="module")
def cream():
    return unmixing.raman_image((40, 48))


def add_constraint(dock, kind, **fields):
    dock.constraints.form.set_values({"kind": kind, **fields})
    dock.constraints.add_button.click()
    settle(dock)


def test_a_lasso_on_the_score_plot_paints_its_pixels(viewer, cream, qtbot):
    add(viewer, cream.cube)
    dock = open_dock(viewer, "PCA")
    viewer.window.show()
    first = run(dock)[0].result.maps[0]
    assert len(dock.scree.series["series 1"]) == 20 and len(dock.loadings.plots[0].series) == 2
    plot, view = dock.scores, dock.scores.plotItem.vb
    qtbot.waitUntil(lambda: view.viewRange()[0][1] > first.max())
    (_, right), (bottom, top) = view.viewRange()
    corners = [(0, bottom), (right, bottom), (right, top), (0, top)]
    points = [plot.mapFromScene(view.mapViewToScene(QPointF(*corner))) for corner in corners]
    qtbot.mousePress(plot.viewport(), Qt.MouseButton.LeftButton, pos=points[0])
    for point in points[1:]:
        qtbot.mouseMove(plot.viewport(), point)
    qtbot.mouseRelease(plot.viewport(), Qt.MouseButton.LeftButton, pos=points[-1])
    settle(dock)
    layer = viewer.layers["score groups"]
    assert (layer.data == (first > 0)).mean() > 0.98
    assert value_of(layer).history[-1].operation == "unmix.select_scores"
    dock.undo_button.click()
    settle(dock)
    assert not layer.data.any() and dock.label.value() == 1
    layer.paint((0, 0), 9)
    dock.lasso(np.array(corners))
    settle(dock)
    assert layer.data[0, 0] == 9 and value_of(viewer.layers[-1]) is dock.selections[0]


def test_defaults_resolve_rename_and_save(viewer, cream, tmp_path):
    image = drop(viewer, cc.write(cream.cube, tmp_path / "cream.zarr"))
    run(open_dock(viewer, "PCA"))
    dock = open_dock(viewer, "MCR-ALS")
    assert dock.form.fields["n_components"].native.placeholderText().startswith("4")
    assert dock.trilinear.isHidden()
    (result,) = run(dock).results
    assert mixtures.recovery(cream, result.maps, result.spectra)["map"].min() > 0.99
    layer, classes = viewer.layers["component 2"], viewer.layers["dominant component"]
    assert layer.blending == "additive" and layer.colormap.name == component_colour(1)
    assert classes.get_color(2) == pytest.approx(layer.colormap.colors[-1])
    assert "residual" in viewer.layers and not image.visible

    dock.names.item(1, 1).setText("oil")
    settle(dock)
    assert layer.name == "oil" and value_of(classes).name_of(2) == "oil"
    assert value_of(layer).history[-1].operation == "unmix.name_components"
    saved = pd.read_csv(save(dock, tmp_path / "spectra.csv"))
    assert saved["oil"].tolist() == pytest.approx(result.spectra[1])
    assert_kept(viewer, dock, tmp_path)
    dock.names.item(0, 1).setText("oil")
    settle(dock, errors=True)
    assert "in use" in dock.status.text()


def test_an_eem_file_is_resolved_as_trilinear_and_kept(viewer, tmp_path):
    root = unmixing.eem_tissue((48, 48))
    drop(viewer, cc.write(root.cube, tmp_path / "root.ome.tif"))
    dock = open_dock(viewer, "MCR-ALS")
    (result,) = run(dock).results
    assert dock.trilinear.isChecked() and dock.tabs.currentWidget() is dock.profiles
    assert mixtures.recovery(root, result.maps, result.spectra)["map"].min() > 0.98
    assert_kept(viewer, dock, tmp_path)


def test_the_fit_curve_moves_and_cancel_keeps_the_best(viewer, cream, qtbot):
    add(viewer, cream.cube)
    dock = open_dock(viewer, "MCR-ALS")
    dock.form.set_values({"tol": 0, "max_iter": 10**6})
    dock.run_button.click()
    qtbot.waitUntil(lambda: len(dock.fit.series.get("series 1", ())) > 3, timeout=120_000)
    assert dock.busy
    dock.cancel_button.click()
    settle(dock)
    assert "cancelled after" in dock.status.text() and "component 4" in viewer.layers


def test_every_start(viewer, cream, tmp_path, monkeypatch):
    pure = [
        add(viewer, unmixing.cube_of(spectrum[None], (1, 1), cream.cube.channels, f"{n}", 1))
        for n, spectrum in enumerate(cream.spectra)
    ]
    add(viewer, cream.cube)
    dock = open_dock(viewer, "MCR-ALS")
    peaks = [np.unravel_index(image.argmax(), image.shape) for image in cream.maps]
    dock.starts.points.layer = viewer.add_points(0.5 * np.array(peaks), units=("um", "um"))
    table = cream.cube.channels.assign(
        **dict(zip(cream.truth["names"], cream.spectra, strict=True))
    )
    table.to_csv(tmp_path / "references.csv", index=False)
    dock.starts.set_path(tmp_path / "references.csv")
    dock.starts.pure.layers = pure
    dock.starts.fix.setChecked(True)
    for kind in (start.FILE, start.RESULT, start.POINTS, start.PURE):
        dock.starts.kind.setCurrentText(kind)
        (result,) = run(dock).results
        assert np.diag(mixtures.correlations(cream.maps, result.maps)).min() > 0.97
        assert result.stopped == "the spectra are fixed"
        assert ("oil" in result.names) == (kind in (start.FILE, start.RESULT))
        monkeypatch.setattr(dock, "publish", lambda *_: [])  # adding layers takes most of the time
    dock.starts.kind.setCurrentText(start.RESULT)
    dock.starts.result.layer = classes = viewer.layers["dominant component"]
    classes.paint((0, 0), 9)
    run(dock, errors=True)
    assert "edited by hand" in dock.status.text()


def test_constraints_by_block_and_unknown_areas(viewer):
    phantom = mixtures.incomplete("fluorescence")
    add(viewer, phantom.cube)
    dock = open_dock(viewer, "MCR-ALS")
    hidden = int(np.isnan(run(dock).results[0].maps).any(axis=(1, 2)).argmax())
    assert f"component {hidden + 1} is unknown in 1,500 pixels" in dock.status.text()
    assert viewer.layers["unknown"].visible and viewer.layers["unknown"].data.sum() == 1500
    assert len(dock.spectra.panels) == 2
    dock.constraints.add_button.click()
    assert "zero everything" in dock.status.text() and not dock.constraints.constraints
    dock.error = None
    add_constraint(dock, "spectrum is zero", components=[hidden + 1], block="fluorescence")
    add_constraint(dock, "map is smooth", value=3.0)
    dock.constraints.remove_button.click()
    (result,) = run(dock).results
    assert not result.spectra[hidden, :60].any() and result.lack_of_fit < 6.5
    assert dock.constraints.listed.item(0).text().endswith("block fluorescence")


def test_layers_are_samples_or_the_frames_of_a_bleaching_series(viewer):
    phantom = unmixing.bleaching_series((48, 48), eem=True)
    channels = phantom.cube.channels
    layers = [
        add(
            viewer,
            unmixing.cube_of(
                phantom.cube.spectra[:, part.index],
                (48, 48),
                part[["excitation", "emission"]],
                f"frame {n}",
                2,
            ),
        )
        for n, part in list(channels.groupby("frame"))[:3]
    ]
    dock = open_dock(viewer, "MCR-ALS")
    dock.input.layer = layers[0]
    dock.more.ticks.layers = layers[1:]
    dock.form.set_values({"n_components": 4, "max_iter": 30})
    assert len(run(dock).results) == 3 and dock.trilinear.isChecked()
    dock.as_frames.setChecked(True)
    dock.times.set_values({"times": [0.0, 60.0, 120.0]})
    (result,) = run(dock).results
    QApplication.processEvents()
    curves = dock.profiles.plots["bleaching"].series
    left = sorted(curves[name]["y"].iloc[-1] for name in result.names)
    assert left == pytest.approx(np.sort(phantom.truth["bleaching"][:, 2]), abs=0.03)
    assert dock.profiles.landscape.series and isinstance(result, cc.Components)


def test_endmembers_start_a_fit_whose_bands_are_drawn(viewer, tmp_path):
    phantom = mixtures.incomplete()
    add(viewer, cc.Cube.from_array(phantom.cube.to_array()[:20, :, :60]))
    dock = open_dock(viewer, "MCR-ALS")
    dock.model.setCurrentText(ENDMEMBERS)
    assert dock.form.isHidden() and dock.endmember_form.values()["n_components"] == 3
    (purest,) = run(dock).results
    assert purest.history[-1].operation == "unmix.endmembers"
    assert mixtures.angles(phantom.spectra[:, :60], purest.spectra).max() < 3

    dock.model.setCurrentText(FITTED)
    dock.starts.kind.setCurrentText(start.RESULT)
    (result,) = run(dock).results
    assert "Other spectra may fit as well" in dock.status.text()
    page = dock.bands
    dock.tabs.setCurrentWidget(page)
    settle(dock)
    assert page.advice.text() == page.bands.advice
    drawn = page.spectra.plots[0].series["component 2 band"]
    assert drawn["y"].tolist() == pytest.approx(result.spectra[1])
    assert drawn["high"].tolist() == pytest.approx(page.bands.spectra_high[1])
    page.view.setCurrentText(bands.BORGEN)
    page.draw()
    assert len(page.borgen.series["component 3"]) > 10
    page.view.setCurrentText(bands.MAPS)
    page.draw()
    widest = page.bands.angles.argmax()
    assert np.array_equal(page.least.series["image 1"], page.bands.maps_low[widest])
    saved = pd.read_csv(cc.write(page.bands, tmp_path / "bands.csv"))
    assert saved["component 1 low"].tolist() == pytest.approx(page.bands.spectra_low[0])
    run(dock)
    assert page.bands is None
