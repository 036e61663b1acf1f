"""A newcomer's first minutes: the Start dock, the menu, and what all docks then show."""

import numpy as np
import pytest
from qtpy.QtWidgets import QLineEdit, QMenu

import napari_chemcube as cc
from napari_chemcube.core.errors import Cancelled
from napari_chemcube.plugin import tasks
from napari_chemcube.plugin.docks.start.routes import route_of
from napari_chemcube.plugin.to_layers import VALUE
from napari_chemcube.plugin.widgets.status import in_dock_words
from napari_chemcube.plugin.widgets.wide_panel import WidePanel
from tests.plugin.docks.test_every_dock import TITLES
from tests.plugin.driving import add, open_dock, run, settle

pytestmark = pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")


def halves(name="a section with a very long name"):
    values = np.random.default_rng(0).poisson(50, (16, 20, 6)).astype(float)
    values[:, 10:, 2] += 400
    return cc.Cube.from_array(values, mz=700.5 + 10 * np.arange(6), name=name, pixel_size=20)


def cancelled():
    raise Cancelled


def test_a_dropped_file_is_one_click_from_a_map(viewer, tmp_path, qtbot):
    path = cc.write(halves(), tmp_path / "section.imzML")
    viewer.window._qt_viewer._qt_open([str(path)], False, plugin="napari-chemcube")
    qtbot.waitUntil(lambda: "Start" in tasks.open_docks(viewer), timeout=60_000)
    start = open_dock(viewer, "Start")
    assert "16 × 20 pixels of 20 × 20 µm" in start.facts.text()
    assert "m/z 700.5000 to m/z 750.5000" in start.facts.text()

    start.map_button.click()
    settle(start)
    labels = viewer.layers[-1].data
    assert np.unique(labels[:, :10]).size == np.unique(labels[:, 10:]).size == 1
    assert labels[0, 0] != labels[0, -1]
    assert [button.text() for button, _ in start.steps][1:3] == ["2. Preprocess", "✓ Clustering"]
    assert start.done.text() == "Done so far: spatial."

    start.steps[4][0].click()
    assert tasks.open_docks(viewer)["Regions"].labels.layer is viewer.layers[-1]

    viewer.layers.clear()
    settle(start, errors=True)
    assert start.samples.isVisibleTo(start) and not start.map_button.isVisibleTo(start)
    start.samples.setCurrentRow(0)
    start.samples.itemClicked.emit(start.samples.item(0))
    settle(start)
    assert start.cube.name.startswith("Simulated")


@pytest.mark.parametrize(
    ("file", "docks"),
    [
        ("imzml/tissue_barley/barley24_zlib.imzML", ("Clustering",)),
        ("cubes/witec_txt_map/Witec-Map_full.txt", ("Preprocess", "MCR-ALS")),
        ("libs/oreas_shots", ("Element maps",)),
        ("fluorescence/flim_sdt/tcspc.sdt.zip", ("Lifetimes",)),
    ],
)
def test_real_files_get_the_steps_of_their_kind(data, file, docks):
    route = route_of(cc.read(data / file))
    assert route.first_map == docks
    assert {stop.dock for stop in route.stops} <= set(TITLES)


def test_the_menu_is_grouped_by_task_and_knows_the_docks_that_we_open(viewer, qtbot):
    assert [title for titles in tasks.TASKS.values() for title in titles] == TITLES
    plugins = QMenu()
    qtbot.addWidget(plugins)
    menu = plugins.addMenu("ChemCube")
    for title in TITLES:
        menu.addAction(title)
    for _ in range(2):
        tasks.group_menu(plugins)
    shown = [action.text() for action in menu.actions() if not action.isSeparator()]
    assert shown == [text for task, titles in tasks.TASKS.items() for text in (task, *titles)]

    assert open_dock(viewer, "PCA") is open_dock(viewer, "PCA")
    assert list(viewer.window.dock_widgets) == ["PCA (ChemCube)"]


def test_a_rerun_replaces_its_layers_unless_they_are_kept_renamed_or_painted_on(viewer, qtbot):
    add(viewer, halves())
    dock = open_dock(viewer, "Clustering")

    def rerun():
        run(dock)
        return [layer.name for layer in viewer.layers[1:]]

    assert rerun() == rerun() == ["spatial"]
    dock.pin_button.click()
    assert rerun() == rerun() == ["spatial", "spatial [1]"]
    viewer.layers[-1].name = "mine"
    assert len(rerun()) == 3
    painted = viewer.layers[-1]
    painted.paint((3, 3), 9)
    assert len(rerun()) == 4 and painted in viewer.layers

    named = viewer.layers[-1]
    named.metadata[VALUE] = cc.segment.name_classes(dock.result, names={1: "tumour"})
    assert len(rerun()) == 5 and named in viewer.layers

    panel = WidePanel.of(dock.window())
    assert panel.tabs.tabText(0) == "Clusters" and not panel.isHidden()
    spectra = open_dock(viewer, "Spectra")
    assert panel.tabs.count() == 2
    viewer.window.show()
    (names,) = (it for it in spectra.spectra.plots[0].plotItem.items if hasattr(it, "texts"))
    qtbot.waitUntil(lambda: "720.500" in [it.toPlainText() for it in names.texts], timeout=60_000)
    assert spectra.peaks.frame["channel"].tolist() == ["m/z 720.5000"]
    viewer.dims.set_current_step(0, 0)
    spectra.peaks.view.selectRow(0)
    settle(spectra)
    assert "m/z 720.5" in viewer.canvas.overlays.text.text
    for title in ("Clustering", "Spectra"):
        viewer.window.remove_dock_widget(tasks.open_docks(viewer)[title])
    assert panel.isHidden()


def test_the_slider_and_the_status_bar_speak_of_mass(viewer):
    layer = add(viewer, halves())
    readout = viewer.window._qt_viewer.dims.findChild(QLineEdit, "chemcube_readout")
    readout.setText("720.5")
    readout.returnPressed.emit()
    assert viewer.dims.current_step[0] == 2 and readout.text() == "m/z 720.5000"
    status = layer.get_status((2, 60, 300), world=True)["coordinates"]
    assert status.startswith(" m/z 720.5000 [")


def test_a_warning_is_one_line_in_the_words_of_the_dock(viewer):
    labels = {"max_peaks": "Most peaks", "method": "Method"}
    text = "Raise max_peaks, or use method='top_hat' in preprocess.pick_peaks. No method fits."
    expected = "Raise “Most peaks”, or use “Method: top hat” in “Pick peaks”. No method fits."
    assert in_dock_words(text, labels) == expected
    assert in_dock_words("Set method=['a', 'b'].", labels) == "Set “Method: a, b”."
    assert in_dock_words("Read max_peaks.csv.", labels) == "Read max_peaks.csv."

    dock = open_dock(viewer, "Clustering")
    dock.status.resize(380, 60)
    dock.say("Done.", warnings=["Lower n_clusters. There is more to say.", "And another."])
    assert dock.status.warning.text() == "⚠ Lower “Clusters”.\n⚠ And another."
    dock.status.more.click()
    assert dock.status.warning.text().endswith("more to say.\n⚠ And another.")
    dock.say("The result is wrong unless it fits.", "warning")
    assert dock.status.warning.text() == "⚠ Wrong unless it fits."


def test_cancelling_a_step_ends_the_way_to_the_first_map(viewer, qtbot):
    values = np.random.default_rng(0).random((6, 6, 60))
    add(viewer, cc.Cube.from_array(values, wavenumber=400 + 5.0 * np.arange(60)))
    start, first = open_dock(viewer, "Start"), open_dock(viewer, "Preprocess")
    first.job = lambda: cancelled
    start.map_button.click()
    settle(start)
    assert first.status.text() == "Cancelled." and "MCR-ALS" not in tasks.open_docks(viewer)


def test_a_preview_is_hidden_while_another_dock_is_in_front(viewer, qtbot):
    values = np.pad(np.full((10, 10, 2), 900.0), ((5, 5), (5, 5), (0, 0)))
    add(viewer, cc.Cube.from_array(values + np.eye(20)[..., None], names=["Zn66", "Fe57"]))
    viewer.window.show()
    open_dock(viewer, "Tissue segmentation")
    outline = viewer.layers["outline preview"]
    for title, shown in (("Regions", False), ("Tissue segmentation", True)):
        open_dock(viewer, title)
        qtbot.waitUntil(lambda shown=shown: outline.visible == shown, timeout=60_000)
