import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.plugin.docks.quantify import typed
from napari_chemcube.plugin.to_layers import TABLES
from napari_chemcube.simulate.ablation import minerals
from tests.ablation import save_run
from tests.plugin.driving import add, open_dock, run, settle
from tests.plugin.journeys import drop

pytestmark = pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")


def stretches(dock, kind):
    settle(dock)
    return [it for it in dock.trace.marked.periods if it.kind == kind]


def click(dock, period):
    dock.trace.clicked.emit((period.start + period.stop) / 2, 0)


def test_from_a_dropped_run_to_maps_tables_and_a_recipe(viewer, tmp_path):
    phantom = minerals((8, 40), every=4)
    drop(viewer, save_run(tmp_path / "a", phantom))
    dock = open_dock(viewer, "Quantify")
    assert [len(stretches(dock, it)) for it in ("sample", "standard", "blank")] == [8, 12, 21]
    dock.internal.setCurrentText("Si29")
    dock.amount.setText("53.5% SiO2")
    found = run(dock).cube
    assert np.nanmedian(found.image("Sr88") / phantom.maps[5]) == pytest.approx(1, abs=0.05)
    assert "NIST612: median error" in dock.status.text() and dock.check.frame["agrees"].mean() > 0.7
    assert (dock.limits.frame["detection_limit"] > 0).all() and "standards" in dock.drift.series
    tables = viewer.layers.selection.active.metadata[TABLES]
    recipe = cc.recipes.Recipe.of(*tables.values())
    again = recipe.run(save_run(tmp_path / "b", minerals((6, 30), seed=1), lead_in=500))
    assert again["check_standards"]["error_percent"].abs().median() < 5

    click(dock, blank := stretches(dock, "blank")[3])
    dock.trace.handles.setRegion((blank.start + 4, blank.stop))
    assert stretches(dock, "blank")[3].start == pytest.approx(blank.start + 4, abs=0.5)
    click(dock, standard := stretches(dock, "standard")[0])
    dock.trace.handles.setRegion((standard.start, standard.stop - 5))
    assert stretches(dock, "standard")[0].stop == pytest.approx(standard.stop - 5, abs=0.5)
    dock.leave_out.click()
    assert len(stretches(dock, "standard")) == 11
    click(dock, line := stretches(dock, "sample")[0])
    dock.trace.handles.setRegion((line.start + 2, line.stop))
    adjusted = run(dock).cube
    assert len(adjusted.metadata["quantification"].point_times) == 5
    assert np.isnan(adjusted.image("Sr88")[:, :3]).all()

    viewer.layers.clear()
    gel = add(viewer, cc.Cube.from_array(np.full((4, 4), 200.0), names=["Fe57"], name="gel"))
    tissue = cc.Cube.from_array(np.full((4, 4), 50.0), names=["Fe57"], name="tissue")
    dock.input.layer = add(viewer, tissue)
    settle(dock)
    assert "No blank was found" in dock.status.text()
    dock.subtract.setChecked(False)
    dock._reset_marks()
    dock.standards.choose(gel, "calibrate", "Fe=40±2")
    assert run(dock).cube.spectra == pytest.approx(10)


def test_typed_concentrations(tmp_path):
    assert typed.reference_from("Fe=50, Zn: 12 +- 0.4") == {"Fe": 50, "Zn": (12, 0.4)}
    assert [typed.reference_from(it) for it in ("nist 612", "610")] == ["NIST612", 610]
    _, amounts = typed.internal_from("Ca43", "1: 4e5, shell: 56% CaO")
    assert amounts == {1: 4e5, "shell": pytest.approx(400_200, rel=1e-3)}
    (file := tmp_path / "gel.csv").write_text("Element;µg/g;95%\nFe;50,5;2\nZn;12\n", "utf-8")
    assert typed.reference_in(file) == "Fe=50.5±2, Zn=12"
    file.write_text("Fe;50,5\nZn;1.200\n")
    with pytest.raises(cc.ChemcubeError, match="may separate thousands"):
        typed.reference_in(file)
    for titles in ("wt%", "ng/g", "ppb", "mg g-1", "µg/kg", "ppm;RSD", "mg/kg;± (%)"):
        file.write_text(f"Element;{titles}\nFe;50;2\nZn;12;1\n", "utf-8")
        with pytest.raises(cc.ChemcubeError, match="must be in µg/g"):
            typed.reference_in(file)
    for titles in ("ppm", "ug/g;U (95 %)", "mg/kg", "μg g-1", "Concentration"):
        file.write_text(f"Element;{titles}\nFe;50;2\nZn;12;1\n", "utf-8")
        assert typed.reference_in(file) == "Fe=50±2, Zn=12±1"
    with pytest.raises(cc.ChemcubeError, match="decimal points"):
        typed.reference_from("Fe=50,5")
