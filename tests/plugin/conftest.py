import gc

import pytest

from napari_chemcube.plugin.viewer import unwrapped


@pytest.fixture
def viewer(make_napari_viewer_proxy):
    """A real viewer that knows the installed plugin."""
    from npe2 import PluginManager

    # napari collects garbage whenever a layer is removed, which is slow over all that is loaded.
    gc.freeze()
    viewer = unwrapped(make_napari_viewer_proxy())
    if "napari-chemcube" not in PluginManager.instance():
        PluginManager.instance().register("napari-chemcube")
    return viewer


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """napari's viewer fixture looks for the test's outcome here, even if set-up failed."""
    report = yield
    item.rep_call = report
    return report
