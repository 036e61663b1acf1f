import napari_chemcube as cc
from napari_chemcube.simulate import flim
from tests.plugin.driving import add, open_dock, run


def lifetimes(viewer):
    add(viewer, cc.sample("flim_image"))
    run(open_dock(viewer, "Lifetimes"))


def instrument_response(viewer):
    phantom = flim.cells()
    add(viewer, phantom.cube)
    dock = open_dock(viewer, "Lifetimes")
    dock.task.setCurrentText("find the response")
    dock.region_chooser.layer = bead = dock.new_labels("bead")
    bead.data = (phantom.labels == 3).astype(int)
    run(dock)
