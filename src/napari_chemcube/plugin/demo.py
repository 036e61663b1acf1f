"""Opening napari on a segmented image."""

from typing import Any

import napari
from qtpy.QtCore import QTimer

from napari_chemcube.core.cube import Cube
from napari_chemcube.plugin.to_layers import layer_data
from napari_chemcube.plugin.viewer import add_layers


def set_up(viewer: Any, cube: Cube, **options: Any) -> Any:
    """Show a cube, open the Spectra and Clustering docks, and start clustering."""
    add_layers(viewer, layer_data(cube))
    viewer.window.add_plugin_dock_widget("napari-chemcube", "Spectra")
    _, clustering = viewer.window.add_plugin_dock_widget("napari-chemcube", "Clustering")
    clustering.form.set_values(options)
    clustering.run()
    QTimer.singleShot(200, viewer.fit_to_view)  # once the docks have taken their room
    return clustering


def show(cube: Cube, **options: Any) -> None:
    """Run napari until its window is closed."""
    set_up(napari.Viewer(), cube, **options)
    napari.run()
