"""A form for a dock's second image."""

from napari_chemcube.core.cube import Cube
from napari_chemcube.plugin.widgets.form import Form


class SecondForm(Form):
    """Lists the channels of the cube given to `follow`, not those of the dock's input."""

    def set_cube(self, cube: Cube | None) -> None:
        """Ignore the dock's input."""

    def follow(self, cube: Cube | None) -> None:
        """List this cube's channels in the options that name one."""
        super().set_cube(cube)
