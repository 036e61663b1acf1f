"""Figures of what is on screen, and the keys on the canvas."""

from unittest import mock

import numpy as np
import pytest
from qtpy.QtCore import Qt

import napari_chemcube as cc
from napari_chemcube.core.palette import class_colour
from napari_chemcube.plugin.figures import figure_of_view
from napari_chemcube.plugin.widgets.figure_dialog import FigureDialog
from tests.plot.looking import maps, picture
from tests.plugin.driving import add, open_dock, settle

VALUES = np.random.default_rng(0).random((20, 30, 3)) + np.arange(3)


def keys(viewer):
    overlays = viewer.canvas.overlays.items()
    return [it.text for key, it in overlays if key.startswith("chemcube") and it.visible]


def test_the_keys_and_the_figure_follow_the_view(viewer):
    cube = cc.Cube.from_array(VALUES, names=["P31", "Fe57", "Zn66"], pixel_size=10, name="a")
    cube = cube.replace(channels=cube.channels.assign(unit=["cps", "µg/g", "µg/g"]))
    top = add(viewer, cube)
    iron = viewer.layers["Fe57 (a)"]
    iron.visible = True
    assert keys(viewer) == ["cps"] and top.colorbar.visible and not iron.colorbar.visible
    top.colorbar.visible = False
    assert keys(viewer) == []
    top.visible = False
    assert keys(viewer) == ["µg/g"] and iron.colorbar.visible

    iron.contrast_limits, iron.gamma, iron.colormap = (1, 1.5), 2, "green"
    viewer.canvas.size = (100, 200)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (95, 145), 2.1
    (image,) = maps(figure_of_view(viewer)())[0].images
    np.testing.assert_allclose(image.get_array(), VALUES[7:13, 10:20, 1], rtol=1e-6)
    assert image.to_rgba(np.array([1.25]))[0] == pytest.approx((0, 0.25, 0, 1), abs=0.01)

    top.visible = True
    assert not top.colorbar.visible  # as the user left it
    top.colormap, top.blending, top.contrast_limits, iron.blending = (
        "red",
        "additive",
        (0, 1),
        "additive",
    )
    assert keys(viewer)[::-1] == ["P31", "Fe57"] and not iron.colorbar.visible
    mixed = maps(figure_of_view(viewer)())[0].images[0].get_array()
    np.testing.assert_allclose(mixed[..., 0], VALUES[7:13, 10:20, 0], atol=0.01)

    classes = cc.segment.name_classes(cc.segment.kmeans(cube, n_clusters=2), names={2: "rim"})
    labels = add(viewer, classes)
    assert keys(viewer)[::-1] == ["class 1", "rim"]
    chip = viewer.canvas.overlays["chemcube_key_0"].box_color
    assert bytes(np.rint(chip[:3] * 255).astype("u1")).hex() == class_colour(2)[1:]
    assert figure_of_view(viewer).func is cc.plot.classes
    top.visible, labels.contour = False, 1
    assert figure_of_view(viewer).keywords["labels"] is classes
    iron.visible = labels.visible = False
    assert keys(viewer) == []
    with pytest.raises(cc.ChemcubeError, match="No image is visible"):
        figure_of_view(viewer)


def test_an_exported_window_is_in_the_recipe_after_reopening(viewer, tmp_path):
    cube = cc.Cube.from_array(VALUES, mz=[500.0, 520.0, 590.0], pixel_size=10)
    add(viewer, cc.read(cc.write(cube, tmp_path / "a.zarr")))
    dock = open_dock(viewer, "Spectra")
    dock.scale.setCurrentText("÷ TIC")
    settle(dock)
    dock.picker.go_to(1)
    settle(dock)
    assert keys(viewer) == ["TIC-normalised intensity (a.u.)"]
    viewer.fit_to_view()
    dock.export_button.click()
    dialog = dock.findChild(FigureDialog)
    panel = dialog.panel
    panel.presets["Double column"].click()
    assert not panel.save_buttons[".svg"].isEnabled()
    settle(dock)
    figure = panel.figure
    expected = VALUES[..., 1] / VALUES.sum(axis=-1)
    np.testing.assert_allclose(maps(figure)[0].images[0].get_array(), expected, rtol=1e-5)
    assert figure.get_figwidth() * 25.4 == pytest.approx(180) and not dialog.picture.whole.isNull()
    answer = (str(tmp_path / "ion.svg"), "")
    with mock.patch("qtpy.QtWidgets.QFileDialog.getSaveFileName", return_value=answer):
        panel.save_buttons[".svg"].click()
    settle(dock)
    assert "m/z 520.0000" in (tmp_path / "ion.svg").read_text("utf-8")
    panel.choice.setCurrentText("The plotted spectra")
    settle(dock)
    assert panel.figure.axes[0].lines[0].get_ydata()[4] == pytest.approx(expected.mean(), 1e-5)
    dialog.close()

    viewer.layers.save(str(tmp_path / "work.zarr"), plugin="napari-chemcube")
    viewer.layers.clear()
    viewer.open(tmp_path / "work.zarr", plugin="napari-chemcube")
    recipes = open_dock(viewer, "Recipe")
    assert recipes.figures.item(0).text() == "ion"
    (again,) = (it for it in recipes.recipe.run().values() if hasattr(it, "savefig"))
    np.testing.assert_array_equal(picture(again, 30), picture(figure, 30))
    recipes.figures.item(0).setCheckState(Qt.CheckState.Unchecked)
    assert "plot.image" not in recipes.recipe.to_yaml()
