import time
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
import pytest
from qtpy.QtCore import QTimer

import napari_chemcube as cc
from napari_chemcube.core import progress
from napari_chemcube.core.options import Option, Seed
from napari_chemcube.core.palette import class_colour
from napari_chemcube.core.regions import Mask, segmentation_of
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.to_layers import layer_data
from napari_chemcube.plugin.widgets.cluster_plots import show_classes
from napari_chemcube.plugin.widgets.form import Form
from napari_chemcube.plugin.widgets.plot import Plot
from napari_chemcube.plugin.widgets.spectra_plot import SpectraPlot
from napari_chemcube.plugin.widgets.table_view import TableView
from tests.plugin.driving import add, run, settle
from tests.plugin.journeys import save


def brighter(
    cube: cc.Cube,
    *,
    channel: Annotated[float | str | None, Option(channel=True)] = None,
    method: Literal["median", "fixed"] = "median",
    level: Annotated[float, Option(unit="counts", when={"method": ("fixed",)})] = 1e-6,
    features: Sequence[Literal["mean", "std"]] = ("mean",),
    ranges: Sequence[tuple[float, float]] | None = None,
    shape: tuple[int, int] | None = None,
    flip: bool | None = None,
    wait: bool = False,
    mask: Mask = None,
    seed: Seed = 0,
):
    """Split at a level.

    Parameters
    ----------
    method, level
        Where to cut.
    """
    while wait:
        progress.report("Waiting", 0, None)
        time.sleep(0.01)
    cube = cube.masked(mask)
    values = cube.at_pixels(cube.image(channel))
    progress.warn("It is only a test.")
    return segmentation_of(
        cube, 1 + (values > (np.median(values) if method == "median" else level))
    )


class ExampleDock(Dock):
    def build(self):
        self.mask_chooser = self.add_mask()
        self.form = self.add_form(brighter)
        self.spectra = self.add_tab("Spectra", SpectraPlot())
        self.plot = self.add_tab("Plot", Plot("x", "y"))
        self.table = self.add_tab("Table", TableView())

    def job(self):
        cube, mask, options = self.cube, self.regions(self.mask_chooser), self.form.values()
        return lambda: brighter(cube, mask=mask, **options)

    def show_result(self, result):
        self.publish(layer_data(result, "halves"))
        colours = [class_colour(1), class_colour(2)]
        self.spectra.set_spectra(result.channels, result.centroids, colours, ["dim", "bright"])
        self.table.set_frame(result.channels)


@pytest.fixture
def dock(viewer):
    array = np.random.default_rng(0).random((12, 16, 5))
    add(viewer, cc.Cube.from_array(array, mz=[100, 103, 110, 150, 151], pixel_size=(20, 10)))
    dock = ExampleDock(viewer)
    viewer.window.add_dock_widget(dock)
    return dock


def test_result_lies_on_a_moved_input_and_warnings_are_shown(viewer, dock):
    image = viewer.layers[0]
    image.translate, image.rotate = (0, 50, -7), 30
    run(dock)
    assert viewer.layers[-1].data_to_world((3, 4)) == pytest.approx(
        image.data_to_world((0, 3, 4))[1:]
    )
    assert "only a test" in dock.status.text()


def test_shapes_and_inherited_labels_are_masks(viewer, dock):
    corners = np.array([[2, 1.5, 1.5], [2, 1.5, 6.4], [2, 4.4, 6.4], [2, 4.4, 1.5]]) * (1, 20, 10)
    dock.mask_chooser.layer = viewer.add_shapes([corners], shape_type="polygon")
    expected = np.zeros((12, 16), bool)
    expected[2:5, 2:7] = True
    assert np.array_equal(run(dock).labels > 0, expected)
    painted = np.zeros((5, 24, 32), np.uint8)
    painted[3, 4:10, 4:14] = 1
    dock.mask_chooser.layer = viewer.add_labels(painted, scale=(1, 10, 5))
    assert np.array_equal(run(dock).labels > 0, expected)


def test_hidden_layers_follow_one_by_one_while_the_window_works(viewer, dock, qtbot):
    names = ["Mg24", "Fe57", "Cu63", "Zn66", "Sr88"]
    counts = []
    ticker = QTimer(dock)
    ticker.timeout.connect(lambda: counts.append(len(viewer.layers)))
    ticker.start(0)
    dock.publish(layer_data(cc.Cube.from_array(np.ones((12, 16, 5)), names=names, name="a")))
    assert [layer.name for layer in viewer.layers[1:]] == ["Mg24 (a)"]
    settle(dock)
    assert {3, 4, 5} <= set(counts)
    assert [layer.name for layer in viewer.layers[1:]] == [f"{it} (a)" for it in names[::-1]]
    assert viewer.layers.selection.active is viewer.layers[-1]


def test_saving_or_a_failed_run_leaves_a_result_with_the_image_that_it_was_made_of(
    viewer, dock, tmp_path
):
    run(dock)
    source = dock.source
    dock.input.layer = add(viewer, cc.Cube.from_array(np.ones((3, 3, 2))))
    dock.add_save(lambda: dock.result, "halves", "")
    assert save(dock, tmp_path / "halves.zarr").exists() and dock.source is source
    dock.form.set_values({"channel": "Fe57"})
    run(dock, errors=True)
    assert dock.error is not None and dock.source is source


def test_cancel_and_bad_input_are_sentences(dock):
    dock.form.set_values({"wait": True})
    dock.run_button.click()
    dock.cancel_button.click()
    settle(dock)
    assert dock.status.text() == "Cancelled."
    dock.form.set_values({"wait": False, "channel": "Fe57"})
    run(dock, errors=True)
    assert dock.status.text().startswith("There is no channel 'Fe57'")


def test_form_round_trips_every_kind_of_option(qtbot):
    qtbot.addWidget(form := Form(brighter))
    assert "level" not in form.values() and "mask" not in form.fields
    values = {
        "channel": 798.54,
        "method": "fixed",
        "level": 2.5e-9,
        "features": ("mean", "std"),
        "ranges": [(-1.5, 2.0), (300.0, 400.0)],
        "shape": (3, 4),
        "flip": False,
        "wait": True,
        "seed": 7,
    }
    form.set_values(values)
    assert form.values() == values
    assert "Where to cut" in form.fields["level"].native.toolTip()
    form.fields["ranges"].native.setText("100-200; 250 to 300")
    assert form.values()["ranges"] == [(100, 200), (250, 300)]
    form.fields["ranges"].native.setText("100,5; 250,5")
    with pytest.raises(cc.ChemcubeError, match="write decimal points"):
        form.values()
    form.fields["ranges"].native.setText("")
    form.fields["level"].native.setText("1,5")
    with pytest.raises(cc.ChemcubeError, match=r"Level \(counts\): '1,5' is not a number"):
        form.values()


def test_plots_save_pictures_and_numbers(dock, tmp_path):
    run(dock)
    for ending in (".png", ".svg", ".csv"):
        dock.spectra.plots[0].save(tmp_path / f"plot{ending}")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "plot.svg").read_text()
    rows = (tmp_path / "plot.csv").read_text(encoding="utf-8-sig").splitlines()
    assert rows[0] == "series,m/z,Intensity" and len(rows) == 11


def test_bars_of_trace_elements_show_beside_major_ones(qtbot):
    qtbot.addWidget(plot := SpectraPlot())
    cube = cc.Cube.from_array(np.array([[[1e5, 1e3, 10]]]), names=["Ca43", "Sr88", "U238"])
    show_classes(plot, segmentation_of(cube, np.array([1])), [1])
    (bars,) = (it for it in plot.plots[0].plotItem.items if "height" in getattr(it, "opts", ()))
    assert bars.opts["height"].tolist() == pytest.approx([5, 3, 1])
    assert (2, "100") in plot.plots[0].plotItem.getAxis("left")._tickLevels[0]
    assert plot.plots[0].series["class 1"]["y"].tolist() == [1e5, 1e3, 10]
