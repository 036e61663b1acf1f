"""The Study dock, from dropped files to a replayed comparison."""

import numpy as np
import pandas as pd
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

import napari_chemcube as cc
from napari_chemcube.cli import main
from napari_chemcube.core.grid import Grid
from napari_chemcube.io.samples import write_samples
from napari_chemcube.plugin.docks.study.mosaic import Mosaic
from napari_chemcube.plugin.sections import sample_table
from napari_chemcube.plugin.writer import write_layers
from napari_chemcube.simulate import study
from tests.plugin.driving import add, open_dock, run, settle
from tests.plugin.journeys import drop

pytestmark = pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")


def tile(dock, section, key="image"):
    """What the viewer shows in a section's tile."""
    tiles = dock.view.tiles
    shape, step = dock.cubes()[section].shape, np.array(tiles.mosaic.grid.spacing)
    y, x = np.ceil(tiles.mosaic.tops[section] / step - (0, shape[1] / 2)).astype(int)
    return tiles.layers[key].data[y : y + shape[0], x : x + shape[1]]


def test_a_study_goes_from_files_to_a_volcano_a_figure_a_store_and_the_command_line(
    viewer, tmp_path, qtbot
):
    phantoms = list(study.sections(n_sections=1, shape=(30, 36), n_peaks=30, subject_sd=0.03))
    files = [cc.write(it.cube, tmp_path / f"s{n}.imzML") for n, it in enumerate(phantoms)]
    viewer.window._qt_viewer._qt_open(list(map(str, files)), False, plugin="napari-chemcube")
    placed = [(layer, layer.extent.world.copy()) for layer in viewer.layers]
    qtbot.waitUntil(lambda: any("Study" in it for it in viewer.window.dock_widgets), timeout=60_000)
    dock = open_dock(viewer, "Study")

    run(dock, errors=True)
    assert "Give every ticked section a group" in dock.status.text()
    rows = [(f"s{n}.imzML", it.truth["group"], f"mouse {n}") for n, it in enumerate(phantoms)]
    pd.DataFrame(rows[::-1], columns=["File", "Condition", "Animal"]).to_csv(
        tmp_path / "samples.csv", index=False
    )
    dock.load_table(tmp_path / "samples.csv")
    settle(dock)
    assert dock.design()["groups"] == ["control"] * 3 + ["treated"] * 3

    # The fourth section lacks an ion, so all later ones are in other columns there.
    lacks = phantoms[3].truth["lacks"]
    dock.view.choose(f"{lacks:.4f}")
    settle(dock)
    assert np.isnan(tile(dock, 3)).all() and np.isfinite(tile(dock, 2)).any()
    assert "not measured" in dock.view.tiles.layers["titles"].text.values[-1]

    dock.region_choice.forms["spatial"].set_values({"n_clusters": 4})
    dock.region_choice.correct_button.click()
    settle(dock)
    table = run(dock).table
    point = dock.results.volcano.rows.nlargest(1, "y").iloc[0]
    dock.results.volcano.clicked.emit(point.x, point.y)
    settle(dock)
    assert min(abs(point.mz - it) for it in phantoms[0].truth["changed"]) < 0.01
    assert viewer.canvas.overlays.text.text == point.channel
    for n, phantom in enumerate(phantoms):
        np.testing.assert_allclose(tile(dock, n), phantom.cube.image(point.mz), rtol=1e-6)
    assert all(np.array_equal(layer.extent.world, extent) for layer, extent in placed)
    shown = dock.figure()(width=180).history[-1].arguments
    assert shown["channel"] == point.channel and shown["titles"][0] == "s0"
    dock.tabs.setCurrentWidget(dock.results.pages["Pixels"])
    settle(dock)
    assert set(dock.results.histograms.series) == {"control", "treated"}
    assert all(dock.results.figure(page)(width=85).axes for page in dock.results.pages)

    recipe, out = dock.recipe.save(tmp_path / "study.yaml"), tmp_path / "out"
    samples = write_samples(sample_table(dock.used), tmp_path / "saved.csv")
    arguments = ["run", recipe, "--samples", samples, "--out", out]
    assert main(list(map(str, arguments))) == 0
    replayed = pd.read_csv(next(out.rglob("compare.csv")))
    np.testing.assert_allclose(replayed["p"], table["p"], rtol=1e-5)

    write_layers(str(tmp_path / "work.zarr"), [it.as_layer_data_tuple() for it in viewer.layers])
    viewer.window.remove_dock_widget(dock)
    QApplication.processEvents()
    before = [(layer.name, layer.visible) for layer in viewer.layers]
    assert all(visible for _, visible in before)
    viewer.layers.clear()
    drop(viewer, tmp_path / "work.zarr")
    assert [(layer.name, layer.visible) for layer in viewer.layers] == before
    dock = open_dock(viewer, "Study")
    pd.testing.assert_frame_equal(dock.results.compared.table, table, check_dtype=False)
    assert dock.view.shown.name == point.channel

    dock.table.item(0, 1).setText("treated")
    settle(dock)
    assert dock.results.compared is None and "out of date" in dock.status.text()


def test_real_sections_show_one_element_and_one_can_be_taken_out(viewer, data):
    files = sorted((data / "laicp").glob("sekro_*/*.csv"))[:3]
    cubes = [cc.read(file) for file in files]
    for cube in cubes:
        add(viewer, cube)
    dock = open_dock(viewer, "Study")
    dock.view.choose("57Fe")
    settle(dock)
    for n, cube in enumerate(cubes):
        np.testing.assert_allclose(tile(dock, n), cube.image("Fe57"), rtol=1e-6)
    viewer.layers[0].translate, zoom = (5000, 5000), viewer.scene.camera.zoom
    viewer.reset_view()
    assert viewer.scene.camera.zoom == pytest.approx(zoom)
    dock.table.setCurrentCell(0, 1)
    dock.table.paste("a\na\nb")
    settle(dock)
    assert run(dock).table["p"].isna().all() and "subject" in dock.status.text()

    dock.table.item(1, 0).setCheckState(Qt.CheckState.Unchecked)
    dock.table.setCurrentCell(0, 1)
    dock.table.paste("a\nb\nb")
    run(dock)
    for row, state in ((1, Qt.CheckState.Checked), (2, Qt.CheckState.Unchecked)):
        dock.table.item(row, 0).setCheckState(state)
    settle(dock)
    assert dock.results.compared is None, "another section has taken a place in the same design"
    dock.table.item(2, 0).setCheckState(Qt.CheckState.Checked)
    dock.table.setCurrentCell(0, 1)
    dock.table.paste("a\na\nb")
    settle(dock)

    dock.show_alone(1)
    assert [layer.metadata["chemcube"] for layer in viewer.layers if layer.visible] == [cubes[1]]

    importing = open_dock(viewer, "Import")
    importing.corrections.set_values({"drop": ["P31", "Zn64", "Zn66"]}, notify=False)
    run(importing)
    settle(dock)
    assert [cube.n_channels for cube in dock.cubes()] == [1, 1, 1]
    assert [cube.name for cube in dock.cubes()] == [cube.name for cube in cubes]
    assert dock.design()["groups"] == ["a", "a", "b"]


def test_tiles_keep_each_sections_true_size_and_do_not_overlap():
    grids = [Grid.of((10, 20), 50, (400, 9)), Grid.of((30, 10), (10, 25)), Grid.of((2, 8, 8), 50)]
    mosaic = Mosaic(grids, ["a", "b", "a"])
    picture = mosaic.join([np.full(it.shape, n + 1) for n, it in enumerate(grids)], 0)
    areas = np.bincount(picture.ravel())[1:] * np.prod(mosaic.grid.spacing)
    assert areas.tolist() == [500 * 1000, 300 * 250, 400 * 400]
    assert [mosaic.section_at(it) for it in mosaic.centres] == [0, 1, 2]
