import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.plugin.to_layers import VALUE
from tests.plugin.driving import add, open_dock, run, settle

pytestmark = pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")


def test_roles_and_corrections_turn_an_unreadable_table_into_the_image(viewer, tmp_path):
    image = np.round(np.random.default_rng(0).random((3, 4, 2)), 3)
    y, x = np.indices((3, 4)).reshape(2, -1)
    rows = [f"{a},{v},{b},{u}" for (a, b), v, u in zip(image.reshape(-1, 2), y, x, strict=True)]
    rows.insert(2, "laser,was,changed,here")
    (path := tmp_path / "odd.csv").write_text("\n".join(["Mg,down,Ca,across", *rows]))
    dock = open_dock(viewer, "Import")
    dock.choose(path)
    settle(dock, errors=True)
    assert "line 4" in dock.status.text() and dock.tabs.currentWidget() is dock.roles
    assert dock.roles.item(1, 2).text() == "down"
    for place, role in ((("rows", 4), "skip"), (("columns", 2), "y"), (("columns", 4), "x")):
        dock.roles.boxes[place].setCurrentText(role)
        settle(dock, errors=True)
    dock.corrections.set_values({"transpose": True, "pixel_size": 30, "rename": "Ca=calcium"})
    dock.form.set_values({"pixel_size": 30})
    run(dock)
    cube = viewer.layers[-1].metadata[VALUE]
    np.testing.assert_array_equal(cube.image("calcium"), image[..., 1].T)
    again = cc.recipes.Recipe.load(cc.recipes.Recipe.of(cube).save(tmp_path / "r.yaml")).run()
    np.testing.assert_array_equal(again["image"].to_array(), image.swapaxes(0, 1))

    settle(dock)  # it now shows the options of the layer that it made
    assert dock.roles.boxes["columns", 2].currentText() == "y"
    assert dock.corrections.values()["transpose"] and cube.pixel_size == (30, 30)

    # As text, this one name would be two.
    roles = {"rows": {4: "skip"}, "columns": {2: "y", 4: "x"}}
    dock.input.layer = add(viewer, cc.read(path, names=["Mg, total"], **roles))
    dock.corrections.set_values({"flip_x": True})
    run(dock)
    assert dock.cube.channels["name"].tolist() == ["Mg, total", "Ca"]
    np.testing.assert_array_equal(dock.cube.image("Ca"), image[:, ::-1, 1])
