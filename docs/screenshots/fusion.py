import napari_chemcube as cc
from tests.plugin.driving import add, open_dock, run, settle


def _registered_elements(viewer):
    maldi, elements = cc.sample("maldi_and_elements")
    add(viewer, maldi)
    add(viewer, cc.fusion.register(elements, maldi).apply(elements))


def registration(viewer):
    for cube in cc.sample("maldi_and_elements"):
        add(viewer, cube)
    run(open_dock(viewer, "Registration"))


def fusion(viewer):
    libs, photograph = cc.sample("libs_and_photograph")
    add(viewer, libs)
    add(viewer, cc.fusion.register(photograph, libs).apply(photograph))
    dock = open_dock(viewer, "Fusion")
    run(dock)
    viewer.layers[-1].visible = False


def colocalisation(viewer):
    _registered_elements(viewer)
    dock = open_dock(viewer, "Co-localisation")
    dock.form.set_values({"channel": "Pt195", "within": "high_in_the_map"})
    dock.show_channel(run(dock).table["column"][0])
    settle(dock)
