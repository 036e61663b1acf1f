"""The Paint classes dock: paint a few strokes, and the map of classes follows."""

import functools
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtWidgets import QCheckBox, QComboBox

import napari_chemcube as cc
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.plugin import pairing
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.docks.paint.classes import NAMES, ClassList
from napari_chemcube.plugin.docks.paint.overlay import VIEWS, Overlay
from napari_chemcube.plugin.docks.paint.transfer import TransferTab
from napari_chemcube.plugin.measurements import EditWatcher, state_of
from napari_chemcube.plugin.to_layers import layer_data
from napari_chemcube.plugin.widgets.cluster_plots import show_classes
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.frame import button_row
from napari_chemcube.plugin.widgets.spectra_plot import SpectraPlot
from napari_chemcube.plugin.widgets.table_view import TableView
from napari_chemcube.segment.painting.features import features_of, forget_features

_PAUSE = 100  # milliseconds without painting, after which the map follows
_COLUMNS = {
    "label": "label",
    "accuracy": "% right",
    "standard_error": "±",
    "note": "note",
    "strokes": "strokes",
    "name": "name",
}


class PaintDock(Dock):
    """Each update is a call of `classify`, shown as a preview until the user keeps it."""

    run_text = "Update"
    hint = "Press Add class and paint a few strokes, for two classes or more."
    previews_stay = True

    def build(self) -> None:
        self._asked: tuple | None = None
        self._shown: tuple | None = None
        self._running: tuple | None = None
        self._prepared: tuple | None = None
        self._may_interrupt = False
        self._next_hint = 0
        self._scribbles_of: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
        self._image: Any = None
        self._brush: Any = None
        self._changed = self.delayed(self._follow, _PAUSE)
        self._watcher = EditWatcher(self._changed)
        self.overlay = Overlay(self)
        self.mask_chooser = self.add_mask()
        self.classes = ClassList(self, self._changed)
        self._add_controls()
        self.accuracy = self.add_tab("Accuracy", TableView("accuracy"))
        self.accuracy.setToolTip(
            "<p>The percentage of a stroke that is right when the classifier has not seen it. "
            "Borders, and places unlike any stroke, are not tested.</p>"
        )
        self.spectra = self.add_wide("Painted classes", SpectraPlot(name="class spectra"))
        self.transfer = TransferTab(self, self.mask_chooser, self.overlay.hide)
        for chooser in (self.classes.chooser, self.mask_chooser):
            chooser.layer_changed.connect(self.guarded(self._layers_chosen))
        for signal in (self.form.changed, self.live.toggled, self.runner.busy_changed):
            signal.connect(self._changed)
        self.runner.failed.connect(self.guarded(self._mark_if_stale))

    def input_changed(self) -> None:
        self._image = self.input.layer
        self.classes.chooser.layer = None if self._image is None else self._own_scribbles()
        self._clear()
        self._changed()

    def job(self) -> Callable[[], Any]:
        self._asked = state = self._state()
        cube, scribbles = self.cube, self.regions(self.classes.chooser)
        if scribbles is None:
            raise ChemcubeError(f"There are no scribbles. {self.hint}")
        options = {"mask": self.regions(self.mask_chooser), **self.form.values()}
        self._running = state
        self.depend_on({})  # or the news of an edit would replace that of a failure
        return functools.partial(
            cc.segment.classify, cube, scribbles, names=self.classes.names, **options
        )

    def start(self, work: Callable[[], Any], on_done: Callable[[Any], None]) -> None:
        self._may_interrupt = False
        super().start(work, on_done)

    def start_aside(self, work: Callable[[], Any], on_done: Callable[[Any], None]) -> None:
        self._may_interrupt = False
        super().start_aside(work, on_done)

    def show_preview(self, labels: np.ndarray) -> None:
        if self.source is self.input.layer and self.view.currentText() == "classes":
            self.overlay.show("classes", labels, self.classes.layer)

    def show_result(self, result: cc.Segmentation) -> None:
        if self.source is not self.input.layer:  # another image was chosen meanwhile
            self._clear()
            self.say(self.hint)
            return
        self.result, self._shown, self._next_hint = result, self._running, 0
        self._show_view()
        table = result.curves["accuracy"].round(0)[list(_COLUMNS)]
        self.accuracy.set_frame(table.rename(columns=_COLUMNS))
        self._draw_spectra()
        self.transfer.use(result, f"painted on {self.cube.name}")
        accuracy = result.scores["accuracy (%)"]
        tested = "" if np.isnan(accuracy) else f" Left-out strokes are {accuracy:.0f}% right."
        self.say(f"{len(table)} classes.{tested}")

    def show_out_of_date(self, out_of_date: bool) -> None:
        self.accuracy.show_out_of_date(out_of_date)

    def closing(self) -> None:
        self._watch([], None)
        forget_features()

    def _add_controls(self) -> None:
        self.live = QCheckBox("live update")
        self.live.setChecked(True)
        self.live.setToolTip("Update the map after every stroke.")
        self.view = narrow(QComboBox())
        self.view.addItems(VIEWS)
        self.view.setToolTip("What to see under the strokes. Confidence is dark where it is low.")
        self.view.currentIndexChanged.connect(self.guarded(self._show_view))
        self.add_row("Show", button_row(self.view, self.live))
        self.form = self.add_form(cc.segment.classify, skip=["names"])
        self.run_button.setToolTip("Classify every pixel by the present strokes.")
        self.hint_button = self.button(
            "Hint",
            lambda: self._with_result(self._go_to_hint),
            "Go to where a stroke would help most. Press again for the next place.",
        )
        self.keep_button = self.button(
            "Keep",
            lambda: self._with_result(self._keep),
            "Add the classes and their confidence as layers, to measure or put in a recipe.",
        )
        self.save_button = self.button(
            "Save…",
            lambda: self._with_result(lambda: self.save(self.result, "painted classes")),
            "Save the classes; a .zarr store holds their classifier too.",
        )
        self.add_row(None, button_row(self.hint_button, self.keep_button, self.save_button))

    def _own_scribbles(self) -> Any:
        """Find the input's scribbles, be they from an earlier dock or a saved workspace."""
        listed = self.classes.chooser.listed
        taken = {image: layer() for image, layer in self._scribbles_of.items()}
        if taken.get(self._image) in listed:
            return taken[self._image]
        free = [it for it in listed if NAMES in it.metadata and it not in taken.values()]
        fitting = [it for it in free if it.data.shape == self.cube.shape]
        return pairing.likely_regions(self._image, fitting, self.input.listed)

    def _mark_if_stale(self) -> None:
        self.show_out_of_date(self.result is not None and self._state() != self._shown)

    def _state(self) -> tuple:
        """Sum up all that a result depends on."""
        layers = (self.classes.layer, self.mask_chooser.layer)
        regions = [None if layer is None else state_of(layer) for layer in layers]
        return id(self.input.layer), regions, self.classes.names, self.form.values()

    def _layers_chosen(self) -> None:
        # Strokes belong to the image that they were painted on.
        if self._image is self.input.layer and None not in (self._image, self.classes.layer):
            self._scribbles_of[self._image] = weakref.ref(self.classes.layer)
        layers = [it for it in (self.classes.layer, self.mask_chooser.layer) if it is not None]
        self._watch(layers, self.classes.layer)
        self.classes.refresh(anew=True)
        self._changed()

    def _watch(self, layers: list[Any], scribbles: Any) -> None:
        self._watcher.watch(layers)
        if self._brush is not None:
            self._brush.disconnect(self.classes.mark_brush)
        self._brush = None if scribbles is None else scribbles.events.selected_label
        if self._brush is not None:
            self._brush.connect(self.classes.mark_brush)

    def _follow(self) -> None:
        """Update if anything has changed. Other work ends first, and then calls this again."""
        self.classes.refresh()
        waiting = self.runner.busy and not self._may_interrupt
        if waiting or not self.live.isChecked() or self.input.layer is None:
            return
        if len(self.classes.painted()) < 2 and self._asked is not None:
            self.runner.drop()
            self._clear()
            self.say(self.hint)
        if self.classes.layer is None:
            return
        state = image, (_, mask), _, options = self._state()
        if self._prepared != (image, mask, options):
            self._prepared = (image, mask, options)
            self._prepare()
        elif len(self.classes.painted()) > 1 and state != self._asked:
            self.run()
            self._may_interrupt = True

    def _prepare(self) -> None:
        """Compute the features while the first strokes are painted; no stroke interrupts that."""
        cube, mask, options = self.cube, self.regions(self.mask_chooser), self.form.values()
        self._asked = None
        self.depend_on({})
        self.start(lambda: features_of(cube, mask=mask, **options), lambda _: self.say(self.hint))

    def _clear(self) -> None:
        self.result = self._asked = self._shown = None
        self.depend_on({})
        self.overlay.hide()
        self.accuracy.set_frame(self.accuracy.frame.iloc[:0])
        self.spectra.clear()

    def _with_result(self, action: Callable[[], None]) -> None:
        """Act on the result of the present strokes, after updating if need be."""
        if self.result is not None and self._state() == self._shown:
            action()
            return

        def updated(result: cc.Segmentation) -> None:
            self.show_result(result)
            self.depend_on(regions)
            if self.result is not None:
                action()

        layers = (self.classes.layer, self.mask_chooser.layer)
        regions = {layer: state_of(layer) for layer in layers if layer is not None}
        self.start(self.job(), updated)

    def _show_view(self) -> None:
        if self.result is not None:
            view, images = self.view.currentText(), {"classes": self.result.labels}
            self.overlay.show(view, {**images, **self.result.maps}.get(view), self.classes.layer)

    def _draw_spectra(self) -> None:
        if self.result is not None:
            show_classes(self.spectra, self.result, self.result.model.classes.tolist())

    def _go_to_hint(self) -> None:
        hints = self.result.curves["hints"]
        if hints.empty:
            raise ChemcubeError("Every pixel is painted already.")
        hint = hints.iloc[self._next_hint % len(hints)]
        self._next_hint += 1
        self.overlay.point_at([int(hint[axis]) for axis in "zyx" if axis in hint])
        self.say(
            f"In the ring, {self.result.name_of(int(hint['label']))} is only "
            f"{hint['confidence']:.0%} sure. Paint what belongs there."
        )

    def _keep(self) -> None:
        self.overlay.hide()
        labels = self.publish(layer_data(self.result, "painted classes"), self.input.layer)[-1]
        self.say(f"Kept as {labels.name}. Click a class to paint on.")
