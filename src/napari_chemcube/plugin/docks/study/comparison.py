"""The pages that show a comparison: volcano plot, subjects, histograms and the table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyqtgraph as pg
from qtpy.QtWidgets import QComboBox

from napari_chemcube.core.palette import class_colour, group_colour
from napari_chemcube.plugin.widgets.fields import narrow
from napari_chemcube.plugin.widgets.plot import MUTED, Plot

AREA = "area share"
LEVEL = 0.05
_MOST_NAMED = 8
_NEAR = 12  # screen pixels


@dataclass(frozen=True)
class Compared:
    """The tables of `cc.measure.compare` and `subject_means`."""

    table: pd.DataFrame
    means: pd.DataFrame

    @property
    def summary(self) -> str:
        """How many channels differ, and how many tests could not be made."""
        rows = self.table[self.table["measure"] != AREA]
        if rows["p"].isna().all():
            return "There are fold changes, but no tests."
        count, every = rows["channel"][rows["q"] <= LEVEL].nunique(), rows["channel"].nunique()
        text, left = (
            f"{count:,} of {every:,} channels differ (q ≤ {LEVEL}).",
            rows["p"].isna().sum(),
        )
        return text + f" {left:,} of {len(rows):,} rows have no test: see Table." * bool(left)


class Volcano(Plot):
    """A point for each channel in one region. Without p-values, the mean takes their place."""

    def __init__(self) -> None:
        super().__init__(name="volcano")
        self.setToolTip("Click a point to see its image in every section.")
        self.rows = pd.DataFrame(columns=["channel", "x", "y"])
        self._ring = pg.ScatterPlotItem(size=14, brush=None)
        self.addItem(self._ring, ignoreBounds=True)

    def show_rows(self, rows: pd.DataFrame, ratio: str) -> None:
        """Draw one region's comparison of one group with the control."""
        self.reset()
        tested = rows["p"].notna().any()
        with np.errstate(all="ignore"):
            x = np.log2(rows["fold_change"].to_numpy(float))
            y = -np.log10(np.maximum(rows["p"], 1e-300)) if tested else np.log10(rows["mean"])
        # What one group lacks altogether has an infinite change, and stands at the edge.
        edge = 1.1 * np.abs(x[np.isfinite(x)]).max(initial=0.5)
        rows = rows.assign(x=np.clip(x, -edge, edge), y=y)
        self.rows = rows = rows[rows["x"].notna() & np.isfinite(rows["y"])]
        found = rows["q"] <= LEVEL
        for part, colour, size in (
            (rows[~found], MUTED, 7 if len(rows) < 30 else 5),
            (rows[found & (rows["x"] > 0)], class_colour(2), 7),
            (rows[found & (rows["x"] < 0)], class_colour(1), 7),
        ):
            if len(part):
                self.points(part["x"], part["y"], colour, size=size)
        self._name_points(rows if len(rows) <= _MOST_NAMED else rows[found], edge)
        self.series = {"volcano": rows[["channel", "fold_change", "p", "q"]]}
        self.marker(0)
        title = f"{found.sum():,} of {len(rows):,} differ at q ≤ {LEVEL}" if tested else "No test"
        title = title if len(rows) else "A group lacks this region"
        self.set_titles(f"log₂ {ratio}", "−log₁₀ p" if tested else "log₁₀ mean", title)
        self.plotItem.enableAutoRange()
        self.setXRange(-edge, edge)

    def _name_points(self, rows: pd.DataFrame, edge: float) -> None:
        """Name the highest points that stand clear of each other."""
        named: list[Any] = []
        line = np.ptp(self.rows["y"]) / 15 if len(self.rows) else 0
        for row in rows.nlargest(5 * _MOST_NAMED, "y").itertuples():
            clear = all(abs(row.y - it.y) > line or abs(row.x - it.x) > edge for it in named)
            if clear and len(named) < _MOST_NAMED:
                named.append(row)
                text = pg.TextItem(
                    row.channel, self.ink, anchor=(1.05 if row.x > 0 else -0.05, 0.5)
                )
                self.draw(text).setPos(row.x, row.y)

    def channel_at(self, x: float, y: float) -> str | None:
        """Give the channel of the point under the cursor."""
        across, up = self.plotItem.vb.viewPixelSize()
        away = np.hypot((self.rows["x"] - x) / across, (self.rows["y"] - y) / up).to_numpy(float)
        near = len(away) and away.min() <= _NEAR
        return self.rows["channel"].iloc[int(away.argmin())] if near else None

    def mark(self, channel: str) -> None:
        """Ring the point of a channel."""
        row = self.rows[self.rows["channel"] == channel]
        self._ring.setData(row["x"].tolist(), row["y"].tolist(), pen=pg.mkPen(self.ink, width=1.5))


def draw_subjects(plot: Plot, means: pd.DataFrame, groups: list[str], title: str) -> None:
    """Draw each subject's mean as a point, over its group's median and quartiles."""
    plot.reset()
    means = means.dropna(subset="value")
    for _, own in means.groupby("subject"):
        if len(own) > 1:
            plot.line([groups.index(it) for it in own["group"]], own["value"], MUTED)
    for place, group in enumerate(groups):
        values, colour = means["value"][means["group"] == group], group_colour(place)
        if len(values) > 2:
            low, middle, high = np.percentile(values, (25, 50, 75))
            sides = place + 0.25 * np.array([-1, 1, 1, -1, -1])
            plot.line(sides, [low, low, high, high, low], colour)
            plot.line([place - 0.25, place + 0.25], [middle, middle], colour)
        paired = means["subject"].duplicated().any()
        spread = np.linspace(-0.12, 0.12, len(values)) * (len(values) > 1 and not paired)
        plot.points(place + spread, values, colour, size=8)
    plot.series = {"subjects": means[["group", "subject", "value"]]}
    plot.name_ticks("bottom", groups)
    unit = means["unit"].dropna() if "unit" in means else ()
    share = (means["measure"] == AREA).any()
    quantity = (
        "Share of the area" if share else "Mean" + "".join(f" ({it})" for it in unit[:1] if it)
    )
    plot.set_titles("", quantity, title)
    plot.plotItem.enableAutoRange()
    plot.setXRange(-0.5, len(groups) - 0.5)


def draw_histograms(plot: Plot, table: pd.DataFrame, groups: list[str], title: str) -> None:
    """Draw what `cc.measure.histograms` gave."""
    plot.reset()
    for group, bins in table.groupby("group", sort=False):
        edges = [*bins["bin_from"], bins["bin_to"].iloc[-1]]
        colour = group_colour(groups.index(group) if group in groups else 0)
        plot.line(edges, bins["share"], colour, str(group), stepMode="center")
    plot.set_titles(title, "Share of the pixels")
    plot.plotItem.enableAutoRange()


def effect(row: Any) -> str:
    """Put one row of a comparison into a few words."""
    text = f"{row['fold_change']:.3g}×" if pd.notna(row["fold_change"]) else "no ratio"
    if pd.notna(row["ci_low"]):
        text += f" ({row['ci_low']:.3g} to {row['ci_high']:.3g})"
    return text + (f", q = {row['q']:.2g}" if pd.notna(row["q"]) else "")


def choice(tooltip: str) -> QComboBox:
    """Make a list that the dock fills later."""
    box = narrow(QComboBox())
    box.setMinimumContentsLength(4)
    box.setToolTip(tooltip)
    return box


def refill(box: QComboBox, entries: dict[str, Any], default: int = 0) -> None:
    """List texts with their values, and keep the choice if it is still there."""
    before = box.currentText()
    box.blockSignals(True)
    box.clear()
    for text, value in entries.items():
        box.addItem(text, value)
    box.setCurrentIndex(list(entries).index(before) if before in entries else default)
    box.blockSignals(False)
