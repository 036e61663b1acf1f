import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.plugin.from_layers import shown_channel
from napari_chemcube.plugin.to_layers import VALUE
from napari_chemcube.simulate.libs import FULL_SCALE, kidney, write_shots
from tests.plugin.driving import add, open_dock, run, settle
from tests.plugin.journeys import assert_kept, drop

pytestmark = pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")


@pytest.fixture(scope="module")
def phantom():
    return kidney((50, 60), n_channels=512)


@pytest.fixture
def path(phantom, tmp_path):
    return write_shots(phantom.cube, tmp_path)


def test_import_previews_the_layout_and_applies_a_correction(viewer, phantom, path):
    drop(viewer, path)
    dock = open_dock(viewer, "Import")
    assert dock.form.fields["shape"].editor.placeholderText() == "50, 60"
    assert "serpentine rows of 60" in dock.status.text()
    np.save(path.with_name("dark.npy"), np.full(512, 400))
    dock.form.set_values(
        {"flipped_rows": "even", "fast_axis": "y", "dark": path.with_name("dark.npy")}
    )
    settle(dock)
    assert dock.picture.series["image 1"].shape == (60, 50)
    run(dock)
    (layer,) = viewer.layers
    expected = phantom.cube.to_array()[:, ::-1].swapaxes(0, 1) - 400
    assert np.array_equal(layer.metadata[VALUE].to_array(), expected)


def test_element_maps_of_found_dragged_and_divided_lines(viewer, path, tmp_path):
    add(viewer, cube := cc.read(path))
    dock = open_dock(viewer, "Element maps")
    assert {"P 253.56", "Au 267.60", "C 247.86"} <= set(dock.lines)
    dock.spectrum.clicked.emit(267.62, 0)
    settle(dock)
    assert dock.current == "Au 267.60" and viewer.layers[-1].name == "preview: Au 267.60"
    dock.bands[0].setRegion((267.304, 267.9))
    dock.divisor.setCurrentText("C 247.86")
    maps = run(dock)
    window = maps.channels.set_index("name").loc["Au 267.60"]
    assert window[["line", "window_from", "window_to"]].tolist() == [267.6, 267.304, 267.9]
    assert 267.304 in dock.made.frame["from"].tolist()
    assert maps.image("Au 267.60/C 247.86") == pytest.approx(
        maps.image("Au 267.60") / maps.image("C 247.86")
    )
    assert len(viewer.layers) == 1 + maps.n_channels and maps.grid == cube.grid
    assert_kept(viewer, dock, tmp_path)


def test_element_maps_warns_of_overlap_and_follows_the_offset(viewer, phantom):
    add(viewer, phantom.cube)
    dock = open_dock(viewer, "Element maps")
    dock.choose("Cr 267.72")
    assert "overlapped by Au 267.60" in dock.status.text()
    dock.choose("271.00")
    dock.form.set_values({"offset": -1.0})
    settle(dock)
    assert np.mean(dock.bands[0].getRegion()) == pytest.approx(270, abs=0.1)
    dock.line.setEditText("999")
    dock.line.lineEdit().returnPressed.emit()
    assert "nothing was measured" in dock.status.text()


def test_denoise_compares_fills_in_the_best_and_applies_it(viewer, path):
    drop(viewer, path)
    dock = open_dock(viewer, "Denoise")
    dock.line.setEditText("Au")
    dock.form.set_values({"method": "fourier"})
    dock.compare_button.click()
    settle(dock)
    best = dock.sweep[dock.sweep["best"]].iloc[0]
    assert best["method"] == "pca" and dock.form.values().items() >= best["options"].items()
    assert len(dock.overview.series) == 5 and dock.gain.series and dock.shape.series
    assert list(dock.spectra.plots[0].series) == ["before", "after"]
    before, after = (plot.series["image 1"].to_numpy()[:4] for plot in dock.maps)
    assert after.std() < 0.8 * before.std()
    clean = run(dock)
    assert viewer.layers[-1].metadata[VALUE] is clean
    on_screen = clean.channels["wavelength"][shown_channel(viewer.layers[-1], viewer)]
    assert on_screen == pytest.approx(267.6, abs=0.3)  # the line of gold

    other = add(viewer, cc.Cube.from_array(np.ones((2, 2, 512)), wavelength=np.arange(512) + 600))
    dock.run()
    dock.input.layer = other
    settle(dock, errors=True)
    assert np.array_equal(dock.spectra.panels[0].x, clean.channels["wavelength"])


def test_shots_are_repaired_denoised_mapped_and_kept(viewer, phantom, path, tmp_path):
    shots = drop(viewer, path)
    add(viewer, cc.preprocess.element_maps(phantom.cube, lines=["P"]))
    dock = open_dock(viewer, "Denoise")
    assert dock.input.layer is shots
    dock.task.setCurrentText("repair saturation")
    dock.locate_button.click()
    settle(dock)
    over = (phantom.cube.to_array() == FULL_SCALE).sum(axis=-1)
    assert over.any() and np.array_equal(viewer.layers[-1].data, over)
    assert run(dock).spectra.max() > FULL_SCALE and "65,535" in dock.status.text()
    dock.task.setCurrentText("remove noise")
    run(dock)
    dock = open_dock(viewer, "Element maps")
    steps = [step.operation.removeprefix("preprocess.") for step in run(dock).history]
    assert steps[1:] == ["repair_saturation", "denoise", "element_maps"]
    assert_kept(viewer, dock, tmp_path)


def test_element_maps_flags_faults_and_holds_the_lines_of_a_study(viewer, data):
    names = ("OREAS601_7", "OREAS45e_7")
    rich, poor = (add(viewer, cc.read(data / f"libs/oreas_shots/{it}.txt")) for it in names)
    dock = open_dock(viewer, "Element maps")
    assert "Ca 393.37" in dock.lines
    dock.choose("Be 234.86")
    assert "overlapped by Fe 234.8" in dock.status.text()
    dock.more.ticks.layers = [rich]
    dock.continuum.options = {"method": "lals"}
    settle(dock)
    dock.choose("Ca 393.37")
    assert "saturated" in dock.status.text() and "Try Ca 317.93" in dock.status.text()
    assert {"continuum", "saturated"} <= set(dock.spectrum.series)
    dock.listed.clear()  # each line costs two layers
    dock.listed.addItems(["Ca 393.37", "Ca 317.93"])
    first, second = run(dock)
    held = ["name", "line", "window_from", "window_to"]
    assert first.channels[held].equals(second.channels[held])
    calcium = dock.made.frame.query("name == 'Ca 393.37'")
    assert calcium["saturated (%)"].tolist() == [0, 100]
    assert first.metadata["continuum"]["method"] == "lals"

    dock.more.ticks.layers, dock.input.layer = [], rich
    earlier = cc.preprocess.element_maps(poor.metadata[VALUE], lines=["Ca", "Ca/Mg"])
    dock.more.like.layer = add(viewer, earlier)
    settle(dock)
    dock.choose("Ca")
    assert dock.current == "Ca" and dock.line.currentText() == "393.37"
    assert run(dock).channels[held].equals(earlier.channels[held])
