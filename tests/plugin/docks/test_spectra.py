from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from napari.utils._test_utils import read_only_mouse_event
from napari.utils.interactions import (
    mouse_move_callbacks,
    mouse_press_callbacks,
    mouse_release_callbacks,
)

import napari_chemcube as cc
from napari_chemcube.core.channels import panels
from napari_chemcube.plugin.docks.spectra.peak_table import PeakTable
from tests.plugin.driving import add, open_dock, settle


def mouse(viewer, kind, position):
    send = {
        "press": mouse_press_callbacks,
        "release": mouse_release_callbacks,
        "move": mouse_move_callbacks,
    }
    send[kind](
        viewer, read_only_mouse_event(type=f"mouse_{kind}", position=position, pos=np.zeros(2))
    )


def test_from_a_pixel_of_the_barley_to_ion_images_and_an_overlay(viewer, data):
    (layer,) = viewer.open(
        str(data / "imzml/tissue_barley/barley_continuous.imzML"), plugin="napari-chemcube"
    )
    viewer.show()
    dock = open_dock(viewer, "Spectra")
    cube = dock.cube
    mz = cube.channels["mz"].to_numpy()
    np.testing.assert_allclose(dock.curves["mean"][0][1], cube.spectra.mean(axis=0, dtype=float))

    spot = layer.data_to_world((0, 22 - 3, 27 - 5))
    for kind in ("press", "release", "move"):
        mouse(viewer, kind, spot)
    settle(dock)
    for slot in ("clicked", "cursor"):
        assert dock.curves[slot][0][1][np.argmin(np.abs(mz - 104.107))] == pytest.approx(25.258662)
    mouse(viewer, "move", (0, -50, -50))
    assert "cursor" not in dock.curves

    dock.spectra.plots[0].plotItem.setXRange(100, 110)
    dock.spectra.plots[0].clicked.emit(104.12, 0)
    settle(dock)
    np.testing.assert_array_equal(viewer.layers[-1].data, cube.image(104.107))
    assert viewer.canvas.overlays.text.text.startswith("m/z 104.107")

    for window in ((300, 400), (500, 700)):
        dock.picker.region.setRegion(window)
        dock.overlay_button.click()
        settle(dock)
    first, second = viewer.layers[1:]
    inside = cube.to_array()[..., (mz >= 500) & (mz <= 700)]
    np.testing.assert_allclose(second.data, inside.sum(axis=-1), rtol=1e-5)
    assert first.blending == "additive" and first.colormap.name != second.colormap.name
    assert (
        first.visible and not layer.visible and np.array_equal(first.translate, layer.translate[1:])
    )


def test_a_window_in_ppm_and_the_means_of_shapes(viewer):
    values = np.random.default_rng(0).random((6, 8, 2000))
    add(viewer, cc.Cube.from_array(values, mz=np.linspace(500, 501.999, 2000), pixel_size=5))
    dock = open_dock(viewer, "Spectra")
    dock.picker.unit.setCurrentText("ppm")
    dock.picker.centre.setValue(501)
    dock.picker.reach.setValue(5)
    settle(dock)
    np.testing.assert_allclose(viewer.layers[-1].data, values[..., 998:1003].sum(axis=-1))

    dock.region.layer = shapes = viewer.add_shapes(ndim=2, scale=(5, 5), units="um")
    shapes.add_rectangles([[0.6, 0.6], [3.4, 2.4]])
    settle(dock)
    np.testing.assert_allclose(dock.curves["regions"][0][1], values[1:4, 1:3].mean(axis=(0, 1)))
    shapes.translate = (5, 0)
    settle(dock)
    np.testing.assert_allclose(dock.curves["regions"][0][1], values[2:5, 1:3].mean(axis=(0, 1)))

    viewer.layers.clear()
    viewer.add_image(values.T, scale=(1, 0.01, 0.01), units=("pixel", "mm", "mm"))
    settle(dock)
    press = SimpleNamespace(position=(0, 0.05, 0.03), pos=(0, 0), type="mouse_release")
    list(dock.viewer.mouse_drag_callbacks[-1](dock.viewer, press))
    settle(dock)
    np.testing.assert_allclose(dock.curves["clicked"][0][1], values[3, 5])


def test_an_eem_has_two_sliders_and_a_landscape(viewer):
    values = np.random.default_rng(0).random((4, 5, 3, 6))
    values[:, :, 2, :2] = np.nan
    layer = add(
        viewer,
        cc.Cube.from_array(values, excitation=[400, 450, 470], emission=np.arange(440, 560, 20)),
    )
    assert layer.data.shape == (3, 6, 4, 5) and np.isnan(layer.data[2, 0]).all()
    dock = open_dock(viewer, "Spectra")
    dock.show_pixel((0, 0, 1, 2))
    dock.landscape.clicked.emit(503, 448)
    settle(dock)
    (shown,) = dock.landscape.series.values()
    np.testing.assert_array_equal(shown["value"], values[1, 2][~np.isnan(values[1, 2])])
    np.testing.assert_array_equal(viewer.layers[-1].data, values[:, :, 1, 3])


def test_a_narrow_peak_survives_thinning(viewer):
    values = np.zeros((2, 2, 500_000), np.float32)
    values[..., 333_333] = 7
    add(viewer, cc.Cube.from_array(values, mz=np.linspace(10, 45, 500_000) ** 2))
    dock = open_dock(viewer, "Spectra")
    (trace,) = dock.spectra.plots[0].plotItem.listDataItems()
    assert len(trace.yData) <= 2000 and trace.yData.max() == 7


def test_finding_ions_of_the_bladder_on_each_scale(viewer, data):
    with np.load(next((data / "imzml/tissue_mouse_bladder").glob("*.npz"))) as stored:
        values, mz = stored["cube"][::4, ::4], stored["mz"]
    add(viewer, cc.Cube.from_array(values, mz=mz))
    dock, column = open_dock(viewer, "Spectra"), np.abs(mz - 798.5411).argmin()
    sizes = {"raw": 1, "÷ TIC": values.sum(axis=2), "÷ RMS": np.sqrt((values**2).mean(axis=2))}
    for text, scale in (("798.541", "÷ TIC"), ("C42H82NO8P +K", "÷ RMS"), ("PC 34:1 +K", "raw")):
        settle(dock)
        dock.picker.go_to(0)
        dock.find.setText(text)
        dock.find.returnPressed.emit()
        dock.scale.setCurrentText(scale)
        settle(dock)
        expected = values[..., column] / np.where(sizes[scale] > 0, sizes[scale], 1)
        np.testing.assert_allclose(viewer.layers[-1].data, expected, 1e-4)
        assert dock.curves["mean"][0][1][column] == pytest.approx(np.nanmean(expected), 1e-3)
        assert (scale in viewer.layers[-1].name) == (scale != "raw")
    dock.find.setText("nonsense")
    dock.find.returnPressed.emit()
    assert "nonsense" in dock.status.text()


def test_an_ion_that_falls_into_two_bins_is_listed_once(qtbot):
    qtbot.addWidget(table := PeakTable())
    channels = pd.DataFrame({"mz": [500, 500.005, 501.003, 700, 812]})
    table.show_peaks(channels, panels(channels), np.array([4, 9, 2, 5, np.nan]), ppm=10)
    assert table.frame["mean"].tolist()[:3] == [9, 5, 2]
