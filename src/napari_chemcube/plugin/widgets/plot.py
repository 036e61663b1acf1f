"""The plot that docks use: it follows napari's theme and can be saved."""

import html
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import qtpy  # noqa: F401 - pyqtgraph takes whichever Qt binding is already loaded
from qtpy.QtCore import QEvent, QRectF, QSize, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPalette
from qtpy.QtWidgets import QToolButton

# isort: split
import pyqtgraph as pg

from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.palette import class_colour, contrast
from napari_chemcube.io.writing import replacing, write
from napari_chemcube.plugin.widgets.saving import save_as

ACCENT = class_colour(1)
MUTED = "#8a8f98"
_MOST_IN_LEGEND = 10


class Plot(pg.PlotWidget):
    """One pair of axes. Drag to pan, scroll to zoom, double-click to see everything.

    What `line`, `points`, `bars` and `image` draw is also what saving as CSV writes.
    """

    clicked = Signal(float, float)

    def __init__(self, x_title: str = "", y_title: str = "", name: str = "plot") -> None:
        super().__init__(background=None, enableMenu=False)
        self.file_name = name
        self.series: dict[str, pd.DataFrame] = {}
        self._drawn: list[Any] = []
        self._titles = ("", "", "")
        self.setMinimumSize(120, 130)
        self.setStyleSheet("border: none;")
        self.plotItem.hideButtons()
        self.legend = self.plotItem.addLegend(offset=(-22, 2), labelTextSize="8pt", verSpacing=-6)
        for side in ("left", "bottom"):
            self.plotItem.getAxis(side).enableAutoSIPrefix(False)
        self.save_button = QToolButton(self)
        self.save_button.setText("⤓")
        self.save_button.setFixedSize(20, 20)
        self.save_button.setToolTip("Save this plot as a picture, or its numbers as CSV.")
        self.save_button.clicked.connect(self._ask_to_save)
        self.scene().sigMouseClicked.connect(self._clicked)
        self.set_titles(x_title, y_title)
        self._apply_theme()

    @property
    def ink(self) -> str:
        """The theme's text colour, for curves that belong to no class."""
        return self.palette().color(QPalette.ColorRole.WindowText).name()

    def set_titles(self, x_title: str = "", y_title: str = "", title: str = "") -> None:
        """Name the axes and the plot."""
        self._titles = (x_title, y_title, title)
        for side, text in (("bottom", x_title), ("left", y_title)):
            self.plotItem.getAxis(side).setLabel(html.escape(text) or None, color=self.ink)
        self.plotItem.setTitle(html.escape(title) or None, color=self.ink, size="9pt")

    def put_legend(self, left: bool) -> None:
        """Put the legend in the top left corner, or the usual top right one."""
        if tuple(self.legend.opts["offset"]) != (offset := (8 if left else -22, 2)):
            self.legend.setOffset(offset)

    def set_log(self, log: bool) -> None:
        """Make both axes logarithmic, or both linear."""
        self.plotItem.setLogMode(x=log, y=log)

    def reset(self) -> None:
        """Remove what was drawn. Items added with `addItem`, such as draggable lines, stay."""
        for item in self._drawn:
            self.plotItem.removeItem(item)
        self._drawn.clear()
        self.series.clear()
        self.legend.clear()

    def draw(self, item: Any, name: str = "", **numbers: Any) -> Any:
        """Add any pyqtgraph item until the next `reset`; `numbers` are its columns in a CSV."""
        self.plotItem.addItem(item)
        self._drawn.append(item)
        if numbers:
            self.series[name or f"series {len(self.series) + 1}"] = pd.DataFrame(numbers)
        if name and len(self.legend.items) < _MOST_IN_LEGEND:
            self.legend.addItem(item, html.escape(name))
        return item

    def line(self, x: Any, y: Any, colour: str | None = None, name: str = "", **style: Any) -> Any:
        """Draw a curve; ``symbol="o"`` marks its points and ``dashed=True`` dashes it."""
        colour = colour or ACCENT
        dashes = Qt.PenStyle.DashLine if style.pop("dashed", False) else Qt.PenStyle.SolidLine
        if "symbol" in style:
            style = {"symbolSize": 6, "symbolBrush": colour, "symbolPen": None, **style}
        x, y = np.asarray(x, float), np.asarray(y, float)
        item = pg.PlotDataItem(x, y, pen=pg.mkPen(colour, style=dashes), connect="finite", **style)
        return self.draw(item, name, x=x[: len(y)], y=y)

    def points(
        self, x: Any, y: Any, colour: str | None = None, name: str = "", size: float = 4
    ) -> Any:
        """Draw a scatter of one colour."""
        x, y = np.asarray(x, float), np.asarray(y, float)
        look = {
            "symbol": "o",
            "symbolSize": size,
            "symbolPen": None,
            "symbolBrush": colour or ACCENT,
        }
        return self.draw(pg.PlotDataItem(x, y, pen=None, **look), name, x=x, y=y)

    def bars(
        self,
        x: Any,
        heights: Any,
        colour: str | None = None,
        name: str = "",
        width: float = 0.8,
        errors: Any = None,
        decades: np.ndarray | None = None,
    ) -> Any:
        """Draw bars, with error bars if `errors` are given, or else on an axis of `decades`."""
        x, heights = np.asarray(x, float), np.asarray(heights, float)
        shown = np.nan_to_num(heights)
        if decades is not None:
            sizes = np.abs(shown) / decades[0]
            shown = np.sign(shown) * (np.minimum(sizes, 1) + np.log10(np.maximum(sizes, 1)))
        item = pg.BarGraphItem(
            x=x, height=shown, width=width, brush=colour or ACCENT, pen=pg.mkPen(None)
        )
        self.draw(item, name, x=x, y=heights, **({} if errors is None else {"error": errors}))
        if errors is not None:
            spread = 2 * np.nan_to_num(np.asarray(errors, float))
            self.draw(pg.ErrorBarItem(x=x, y=shown, height=spread, beam=width / 3, pen=MUTED))
        return item

    def count_in(self, decades: np.ndarray | None) -> None:
        """Label the vertical axis for `bars` of these decades; None brings plain numbers back."""
        axis = self.plotItem.getAxis("left")
        if decades is None:
            return axis.setTicks(None)
        places = list(enumerate(decades, 1))[1::2] if len(decades) > 4 else enumerate(decades, 1)
        ticks = [(sign * n, f"{sign * it:g}") for n, it in places for sign in (1, -1)]
        axis.setTicks([[(0, "0"), *ticks]])

    def marker(
        self, x: float, colour: str | None = None, text: str = "", movable: bool = False
    ) -> Any:
        """Draw a vertical line."""
        colour = colour or MUTED
        label = text.replace("{", "{{").replace("}", "}}") or None
        pen = pg.mkPen(colour, style=Qt.PenStyle.DashLine)
        options = {"position": 0.9, "color": colour}
        return self.draw(
            pg.InfiniteLine(x, pen=pen, movable=movable, label=label, labelOpts=options)
        )

    def image(
        self,
        values: np.ndarray,
        levels: tuple[float, float] | None = None,
        colormap: str = "viridis",
        box: tuple[float, float, float, float] | None = None,
    ) -> Any:
        """Draw (rows, columns) or a colour image. `box` is its x, y, width and height."""
        item = pg.ImageItem(values, axisOrder="row-major", levels=levels or contrast(values))
        item.setRect(QRectF(*(box or (-0.5, -0.5, values.shape[1], values.shape[0]))))
        if values.ndim == 2:
            item.setColorMap(pg.colormap.get(colormap))
            self.series[f"image {len(self.series) + 1}"] = pd.DataFrame(values)
        return self.draw(item)

    def picture(self, values: np.ndarray, aspect: float = 1.0, **look: Any) -> None:
        """Show one map alone, as napari would. `aspect` is a pixel's height over its width."""
        self.reset()
        self.plotItem.invertY(True)
        self.plotItem.hideAxis("left")
        self.plotItem.hideAxis("bottom")
        self.plotItem.setAspectLocked(True, 1 / aspect)
        self.image(values, **look)
        self.plotItem.enableAutoRange()

    def heat_map(self, matrix: np.ndarray, names: Sequence[str]) -> None:
        """Show a correlation matrix alone, with its values where they fit."""
        self.reset()
        self.plotItem.invertY(True)
        self.image(np.asarray(matrix, float), (-1, 1), "CET-D1")
        self.series = {
            "correlation": pd.DataFrame(matrix, columns=list(names)).assign(name=list(names))
        }
        self.name_ticks("left", names)
        self.name_ticks("bottom", names)
        for (row, column), value in np.ndenumerate(matrix if len(names) <= 8 else []):
            text = pg.TextItem(
                f"{value:.2f}", color="w" if abs(value) > 0.7 else "k", anchor=(0.5, 0.5)
            )
            self.draw(text).setPos(column, row)
        self.plotItem.enableAutoRange()

    def name_ticks(self, side: str, names: Sequence[str] | None) -> None:
        """Label the positions 0, 1, 2… of an axis; None brings numbers back."""
        axis = self.plotItem.getAxis(side)
        if names is None:
            return axis.setTicks(None)
        # Each level halves the gaps of the one before, and pyqtgraph draws those that fit.
        ticks, step = list(enumerate(names)), 2 ** int(np.log2(max(len(names) // 4, 1)))
        levels = [ticks[::step]]
        while step > 1 and len(levels) < 6:
            levels.append(ticks[step // 2 :: step])
            step //= 2
        axis.setStyle(maxTextLevel=6, maxTickLevel=6, textFillLimits=[(0, 0.95)])
        axis.setTicks(levels)

    def save(self, path: Path) -> None:
        """Save as .png, .svg or .csv."""
        if path.suffix.lower() == ".csv":
            if not self.series:
                raise ChemcubeError("The plot is empty; there is nothing to save.")
            titles = {key: text for key, text in zip("xy", self._titles, strict=False) if text}
            table = pd.concat(self.series, names=["series"]).droplevel(1).rename(columns=titles)
            write(table, path)
            return
        with replacing(path) as scratch:
            if path.suffix.lower() == ".svg":
                self._draw_svg(scratch)
            elif not self.viewport().grab().save(str(scratch)):
                raise ChemcubeError(f"{path.name} could not be written as a picture.")

    def sizeHint(self) -> QSize:  # noqa: N802
        return self.minimumSize()  # a plot gives way before its dock starts to scroll

    def resizeEvent(self, event: Any) -> None:  # noqa: N802
        super().resizeEvent(event)
        if "save_button" in self.__dict__:
            self.save_button.move(self.width() - 21, 1)

    def changeEvent(self, event: QEvent) -> None:  # noqa: N802
        super().changeEvent(event)
        if event.type() == QEvent.Type.PaletteChange and "save_button" in self.__dict__:
            self._apply_theme()

    def _draw_svg(self, path: Path) -> None:
        # pyqtgraph's own exporter cannot parse the paths that current Qt versions write.
        from qtpy.QtSvg import QSvgGenerator

        drawing = QSvgGenerator()
        drawing.setFileName(str(path))
        drawing.setSize(self.size())
        drawing.setViewBox(self.rect())
        drawing.setResolution(self.logicalDpiX())
        painter = QPainter(drawing)
        self.render(painter)
        painter.end()

    def _apply_theme(self) -> None:
        ink = QColor(self.ink)
        paper = self.palette().color(QPalette.ColorRole.Window)
        self.setBackground(paper)
        self.legend.setBrush(QColor(*paper.getRgb()[:3], 200))  # legible over bars and curves
        for side in ("left", "bottom"):
            self.plotItem.getAxis(side).setPen(MUTED)
            self.plotItem.getAxis(side).setTextPen(ink)
        self.legend.setLabelTextColor(ink)
        for _, label in self.legend.items:
            label.setText(label.text, color=ink)
        self.set_titles(*self._titles)

    def _clicked(self, event: Any) -> None:
        view = self.plotItem.vb
        if event.double():
            view.enableAutoRange()
        elif event.button() == Qt.MouseButton.LeftButton and view.sceneBoundingRect().contains(
            event.scenePos()
        ):
            point = view.mapSceneToView(event.scenePos())
            self.clicked.emit(point.x(), point.y())

    def _ask_to_save(self) -> None:
        save_as(
            self,
            self.file_name,
            {".png": "Picture", ".svg": "Drawing", ".csv": "Numbers"},
            self.save,
        )
