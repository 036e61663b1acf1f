"""Laying a figure out in millimetres, from the top down.

Matplotlib's layout engines would shrink each map by itself, and so lose the common scale.
"""

import functools
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, NamedTuple

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Bbox

from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.options import Option
from napari_chemcube.plot._figure import INCH, INK, POINT, PaperFigure, font_family, paper_style

Size = Annotated[float | None, Option(unit="mm", min=20, max=1200)]
FontSize = Annotated[float, Option(unit="pt", min=3, max=48)]

SINGLE_COLUMN, DOUBLE_COLUMN = 85.0, 180.0
MARGIN, GAP = 1.5, 2.0

SIZES = """width, height
        Of the saved figure, in mm. By default it is 85 or 180 mm wide, and as high as it needs.
    font_size
        In points.
    title
        Written above the figure.

    Returns
    -------
    matplotlib.figure.Figure
        Save it with `write` or its own ``savefig``."""


def sized(function: Any) -> Any:
    """Put what all figures share in the place of ``{sizes}`` in a docstring."""
    text = function.__doc__ or ""
    # From Python 3.13 on, a docstring comes without its indentation.
    shared = SIZES if "    {sizes}" in text else SIZES.replace("\n    ", "\n")
    function.__doc__ = text.replace("{sizes}", shared)
    return function


class Box(NamedTuple):
    """A place on the sheet, in mm from its top left corner."""

    left: float
    top: float
    width: float
    height: float


class Sheet:
    """A figure being made.

    `width` lies within the margins, and `height` is the whole figure's if that is fixed. `y` is
    how far down it is filled, and `line` the height of a line.
    """

    def __init__(self, width: float, height: float | None, font_size: float) -> None:
        self.figure = PaperFigure(figsize=(width / INCH, 1), dpi=127, layout="none")
        self._renderer = FigureCanvasAgg(self.figure).get_renderer()
        self._whole_width, self.height, self.font_size = width, height, font_size
        self.width, self.y = width - 2 * MARGIN, MARGIN
        self.line = 1.25 * font_size * POINT
        self.most_for_maps = 1.15 * self.width  # of the height, unless that is fixed
        self._boxes: dict[Any, Box] = {}
        self._to_figure = Affine2D()
        self.transform = self._to_figure + self.figure.transFigure
        self._resize(INCH)

    @property
    def room(self) -> float | None:
        """The height that is left, if the figure's is fixed."""
        return None if self.height is None else self.height - MARGIN - self.y

    def require(self, length: float, least: float = 3.0) -> float:
        """Refuse a figure whose text leaves less than `least` for what it shows."""
        if length < least:
            size = " × ".join(
                f"{it:g}" for it in (self._whole_width, self.height) if it is not None
            )
            raise ChemcubeError(
                f"This figure does not fit into {size} mm with text of {self.font_size:g} pt. "
                "Make it larger, make the text smaller, or show less."
            )
        return length

    def measure(self, text: str, bold: bool = False) -> float:
        """Give the width of the longest line of a text."""
        return self.font_size * max(_width(line, bold) for line in text.split("\n"))

    def height_of(self, *texts: str) -> float:
        """Give the height of the tallest text."""
        return self.line * max((text.count("\n") + 1 for text in texts if text), default=0)

    def wrapped(self, text: str, width: float, most: int = 3, bold: bool = False) -> str:
        """Break a text into lines. One that is still too long loses its middle."""
        lines = [it for part in text.split("\n") for it in self._lines(part, width, bold)]
        if len(lines) > most:
            # The names of sections tend to differ at their ends.
            end = text.replace("\n", " ")[-200:]
            while len(end) > 1 and self.measure(f"…{end}", bold) > width:
                end = end[1:]
            lines = [*lines[: most - 1], f"…{end.lstrip()}"]
        return "\n".join(lines)

    def _lines(self, text: str, width: float, bold: bool) -> list[str]:
        if self.measure(text, bold) <= width:
            return [text]
        before, bracket, after = text.partition(" (")
        if bracket and max(self.measure(it, bold) for it in (before, f"({after}")) <= width:
            return [before, f"({after}"]
        lines = [""]
        for word in re.findall(r"(?:[^ _]| (?=±)|(?<=±) )+[ _]?|[ _]", text):
            fits = self.measure(word.rstrip(), bold) <= width
            for piece in [word] if fits else word:
                if lines[-1] and self.measure((lines[-1] + piece).rstrip(), bold) > width:
                    lines.append("")
                lines[-1] += piece
        return [line.strip() for line in lines]

    def text(self, x: float, y: float, text: str, **look: Any) -> None:
        """Write a text, by default with its top left corner at a place."""
        if text:
            self.figure.text(x, y, text, transform=self.transform, **{"va": "top", **look})

    def paragraph(self, text: str, bold: bool = False, **look: Any) -> None:
        """Write across the sheet, and move down."""
        if text:
            text = self.wrapped(text, self.width, 6, bold)
            self.text(MARGIN, self.y, text, weight="bold" if bold else "normal", **look)
            self.y += self.height_of(text) + 0.4 * self.line

    def rule(
        self, left: float, right: float, y: float, thickness: float, colour: str = INK
    ) -> Line2D:
        """Draw a horizontal line of an exact length; `thickness` is in points."""
        look = {"linewidth": thickness, "color": colour, "solid_capstyle": "butt"}
        return self.figure.add_artist(
            Line2D([left, right], [y, y], transform=self.transform, **look)
        )

    def axes(self, box: Box, **options: Any) -> Any:
        """Add axes that fill a box, with their ticks and titles outside it."""
        axes = self.figure.add_axes(self._fractions(box), **options)
        axes.tick_params(labelsize=self.font_size)  # ticks are chosen when they are drawn
        self._boxes[axes] = box
        return axes

    def box_of(self, axes: Any) -> Box:
        """Say where axes are."""
        return self._boxes[axes]

    def move(self, axes: Any, box: Box) -> None:
        """Put axes elsewhere."""
        self._boxes[axes] = box
        axes.set_position(self._fractions(box))

    def overhang(self, charts: Sequence[Any]) -> tuple[float, float, float, float]:
        """Measure how far ticks and titles reach out of axes: left, top, right and bottom."""
        reach = []
        for axes in charts:
            outer, inner = axes.get_tightbbox(self._renderer, bbox_extra_artists=[]), axes.bbox
            reach.append(
                (inner.x0 - outer.x0, outer.y1 - inner.y1, outer.x1 - inner.x1, inner.y0 - outer.y0)
            )
        left, top, right, bottom = (
            max(0, *side) * INCH / self.figure.dpi for side in zip(*reach, strict=True)
        )
        return left, top, right, bottom

    def legend(self, entries: Sequence[tuple[Any, str]]) -> tuple[Any, float]:
        """Make a legend of (handle, name) in as many columns as fit, and give its height too."""
        if not entries:
            return None, 0.0
        em = self.font_size * POINT
        names = [self.wrapped(name, self.width - 2 * em, 2) for _, name in entries]
        widest = max(map(self.measure, names)) + 3 * em
        in_a_row = sum(self.measure(name) + 3 * em for name in names) <= self.width
        columns = len(names) if in_a_row else max(int((self.width + em) / widest), 1)
        legend = self.figure.legend(
            [handle for handle, _ in entries],
            [""] * len(names),  # Matplotlib would drop a name that starts with an underscore
            loc="upper left",
            ncols=math.ceil(len(names) / math.ceil(len(names) / columns)),
            **{"borderpad": 0, "borderaxespad": 0, "columnspacing": 1.3, "labelspacing": 0.35},
            **{"handlelength": 1.0, "handleheight": 0.9, "handletextpad": 0.45},
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)
        height = legend.get_window_extent(self._renderer).height * INCH / self.figure.dpi
        return legend, height + GAP

    def put_legend(self, legend: Any, height: float) -> None:
        """Put a legend below what is there, and move down."""
        if legend is not None:
            legend.set_bbox_to_anchor((MARGIN, self.y + GAP), self.transform)
            self.y += height

    def finish(self) -> PaperFigure:
        """Give the figure its height, and return it."""
        self.require(self.room or 0, -MARGIN / 2)
        self._resize(self.height or self.y + MARGIN)
        return self.figure

    def _resize(self, height: float) -> None:
        self.figure.set_size_inches(self._whole_width / INCH, height / INCH)
        self._to_figure.clear().scale(1 / self._whole_width, -1 / height).translate(0, 1)
        for axes, box in self._boxes.items():
            self.move(axes, box)

    def _fractions(self, box: Box) -> Bbox:
        corners = [(box.left, box.top + box.height), (box.left + box.width, box.top)]
        return Bbox(self._to_figure.transform(corners))


@contextmanager
def new_sheet(
    width: float | None, height: float | None, font_size: float, title: str | None, wide: bool
) -> Iterator[Sheet]:
    """Start a figure; without a `width` it fills two columns of a page if `wide`, or else one."""
    with paper_style(font_size):
        sheet = Sheet(width or (DOUBLE_COLUMN if wide else SINGLE_COLUMN), height, font_size)
        sheet.paragraph(str(title or ""), bold=True)
        yield sheet


@functools.lru_cache(maxsize=4096)
def _width(line: str, bold: bool) -> float:
    """Measure a line in mm for each point of its size."""
    font = FontProperties(family=list(font_family()), weight="bold" if bold else "normal", size=10)
    return text_to_path.get_text_width_height_descent(line, font, False)[0] * POINT / 10
