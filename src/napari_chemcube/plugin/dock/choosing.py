"""The layers that a dock works on: its image, and the regions that go with it."""

from collections.abc import Callable
from typing import Any

from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.plugin import from_layers, pairing, to_layers
from napari_chemcube.plugin.widgets import choosers
from napari_chemcube.plugin.widgets.choosers import Finder, LayerChooser, LayerTicks
from napari_chemcube.plugin.widgets.form import Form
from napari_chemcube.plugin.widgets.working import WorkingFrame


class ChoosingFrame(WorkingFrame):
    """Keeps choosers up to date with the viewer's layers. `input` is the chooser of the image."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = from_layers.unwrapped(napari_viewer)
        self._choosers: list[LayerChooser | LayerTicks] = []
        self._connections: list[tuple[Any, Callable[..., Any]]] = []
        self._following: list[LayerChooser] = []
        self._in_layer_event = False
        self._input_changed_soon = self.delayed(self._input_changed, 0)
        self.input = self.add_chooser("Image", choosers.cube_layers, "The image to work on.")
        self.input.layer = self.viewer.layers.selection.active
        self.input.refresh()
        self._start_with_the_selected_layers_image()
        self._start_with_a_suitable_image()

    def suits(self, cube: Cube) -> bool:
        """Tell whether the dock should open on this image rather than look for another."""
        return True

    def input_changed(self) -> None:
        """React to another input layer; `self.input.layer` may be None."""

    @property
    def cube(self) -> Cube:
        """The chosen image."""
        if self.input.layer is None:
            raise ChemcubeError(
                "There is no image. Drop a file on napari, or use File > Open Sample."
            )
        return from_layers.cube_of(self.input.layer)

    def work_on(self, layer: Any) -> None:
        """Choose an image, or the nearest one that this dock can use."""
        self.input.layer = layer
        self._start_with_a_suitable_image()

    def chooser(self, find: Finder, none: str | None = None) -> LayerChooser:
        """Make a layer chooser that stays up to date, for the dock to place."""
        self._choosers.append(chooser := LayerChooser(self.viewer, find, none))
        if find is choosers.region_layers:
            self.follow_input(chooser)
        return chooser

    def follow_input(self, chooser: LayerChooser, follow: bool = True) -> None:
        """Keep a chooser of regions on those of the chosen image, or stop doing so."""
        self._following = [it for it in self._following if it is not chooser] + [chooser] * follow
        chooser.default = self._likely_regions if follow else None

    def ticks(self, find: Finder = choosers.cube_layers) -> LayerTicks:
        """Make a list of layers to tick that stays up to date, for the dock to place."""
        self._choosers.append(ticks := LayerTicks(self.viewer, find))
        return ticks

    def add_chooser(
        self, label: str, find: Finder, tooltip: str, none: str | None = None
    ) -> LayerChooser:
        """Add a row that chooses a layer. `none` is the text for choosing no layer."""
        return self.add_row(label, self.chooser(find, none), tooltip)

    def listen(self, emitter: Any, callback: Callable[..., Any]) -> None:
        """Connect a method of the dock to a napari event, for as long as the dock is open."""
        emitter.connect(callback)
        self._connections.append((emitter, callback))

    def _follow_layers(self) -> None:
        self.input.layer_changed.connect(self._input_replaced)
        for event in ("inserted", "removed", "renamed"):
            self.listen(getattr(self.viewer.layers.events, event), self._layers_changed)
        self.attempt(self._input_changed)

    def _start_with_the_selected_layers_image(self) -> None:
        active = self.viewer.layers.selection.active
        if active is not None and choosers.region_layers([active]):
            own = [it for it in self.input.listed if pairing.belongs(active, it)]
            self.input.layer = own[0] if own else self.input.layer

    def _likely_regions(self, listed: list[Any]) -> Any:
        if self.input.layer is None:
            return next(iter(listed), None)
        return pairing.likely_regions(self.input.layer, listed, self.input.listed)

    def _pair_regions(self) -> None:
        """Exchange the regions of another image for this one's."""
        image = self.input.layer
        for chooser in self._following:
            layer = chooser.layer
            if layer is None or pairing.belongs(layer, image, self.input.listed) is False:
                twin = layer and pairing.counterpart(layer, image, chooser.listed)
                chooser.layer = twin or chooser.fallback

    def _start_with_a_suitable_image(self) -> None:
        """Pass over the selected layer if it is another dock's output that this one cannot use."""
        chosen = self.input.layer
        if chosen is None or to_layers.VALUE not in chosen.metadata:
            return
        listed = sorted(self.input.listed, key=lambda it: not pairing.belongs(it, chosen))
        for layer in [chosen, *listed]:
            value = layer.metadata.get(to_layers.VALUE)
            if isinstance(value, Cube) and self.suits(value):
                self.input.layer = layer
                return

    def _input_replaced(self) -> None:
        if self._in_layer_event:
            # napari is in the middle of changing its list, so no layer may be added or removed yet.
            self.previewer.drop()
            self._input_changed_soon()
        else:
            self.attempt(self._input_changed)

    def _input_changed(self) -> None:
        self.previewer.drop()
        if not self.runner.busy:
            self.clear_news()
            self.say(self.hint if self.input.layer is not None else "Open an image to begin.")
        cube = None if self.input.layer is None else self.cube
        for form in self.findChildren(Form):
            form.set_cube(cube)
        if cube is not None:
            self._pair_regions()
        self.input_changed()

    def _layers_changed(self, event: Any) -> None:
        self._in_layer_event = True
        try:
            for chooser in self._choosers:
                chooser.refresh()
        finally:
            self._in_layer_event = False
