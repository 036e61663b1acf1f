"""The best markers of every class, with their images."""

from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube.core import blocks
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.measure.statistics.markers import markers
from napari_chemcube.recipes.report.content import Section, Study, cubes, some_of
from napari_chemcube.recipes.report.page import Page
from napari_chemcube.recipes.report.pictures import IN_A_ROW, channel_grid, which
from napari_chemcube.recipes.report.vitals import is_profile, strongest
from napari_chemcube.recipes.report.wording import counted, joined, number, unit_of

_LISTED, _MOST_APART, _MOST_VALUES, _MOST_CHANNELS, _IN_A_FIGURE = 3, 12, 3e7, 3000, 12
_MARKER = 0.7  # an AUC
_ONE_BAND, _LEAST_BAND = 0.015, 0.03  # shares of a profile's range, and of its tallest band
_LONGEST_OUTLINE = 12
_LEGEND = (
    "AUC is the chance that a pixel of the class is brighter than one of the other classes: 1 "
    "means always, 0 never, and 0.5 tells nothing. The classes were found in these same data, so "
    "this describes them and tests nothing."
)


def add_markers(page: Page, study: Study) -> None:
    """Add a table and images for each segmentation: once if all sections share its classes."""
    page.heading("Markers of each class")
    found = study.having(Segmentation)
    for name, having in found.items():
        sections = [
            it
            for it in having
            if it.cube is not None
            and name not in it.apart
            and it.cube.shape == it.results[name].labels.shape
        ]
        together = name in study.agreeing or len(having) == 1
        shown = sections if together else some_of(sections, _MOST_APART)
        if len(shown) < len(having) and shown:
            page.paragraph(f"Markers are given for {len(shown)} of {len(having)} sections.", "note")
        for part in filter(None, [shown] if together else [[it] for it in shown]):
            heading = [name] * (len(found) > 1) + [part[0].title] * (not together)
            if heading:
                page.heading(": ".join(heading), 3)
            with page.attempt(f"the markers of {name}"):
                _add(page, study, name, part, brief=not together)


def _add(page: Page, study: Study, name: str, sections: list[Section], brief: bool) -> None:
    results: list[Segmentation] = [it.results[name] for it in sections]
    ranked, remark = _recorded(study, results), ""
    if ranked is None:
        ranked, remark = _ranked(cubes(sections), results)
    first = cubes(sections)[0]
    best = {int(label): _best(rows, first) for label, rows in ranked.groupby("label")}
    names = {label: results[0].name_of(label) for label in best}
    unit = unit_of(ranked)
    table = pd.concat([_rows(names[label], rows, unit) for label, rows in best.items()])
    colours = {names[label]: results[0].colour_of(label) for label in best}
    explained = "" if page.said_before("AUC") else f" {_LEGEND}"
    page.table(f"The best markers of each class.{explained}{remark}", table, colours=colours)
    best = {label: rows for label, rows in best.items() if len(rows)}
    if brief or len(best) > _IN_A_FIGURE:
        _add_one_of_each(page, sections, {names[label]: it.iloc[0] for label, it in best.items()})
        return
    for label, rows in best.items():
        marked = [it for it in sections if (it.results[name].labels == label).any()]
        shown = some_of(marked, IN_A_ROW)
        strong = int((np.abs(rows["auc"] - 0.5) >= _MARKER - 0.5).sum())
        keys = rows["channel"].tolist()[: min(max(strong, 1), _LISTED if len(shown) == 1 else 2)]
        outlines = [_alone(it.results[name], label) for it in shown]
        legible = max(map(_border, outlines)) < _LONGEST_OUTLINE
        caption = (
            f"No channel marks {names[label]} well; this one comes nearest."
            if not strong
            else f"No channel is high in {names[label]}, which stands out by what it lacks."
            if rows["auc"].iloc[0] < 0.5
            else f"The best marker{'s' * (len(keys) > 1)} of {names[label]}."
        )
        caption += " The class is outlined." * legible + which(shown, sections)
        page.figures(caption, channel_grid(shown, keys, labels=outlines if legible else None))


def _add_one_of_each(page: Page, sections: list[Section], best: dict[str, pd.Series]) -> None:
    shown, names = some_of(sections, IN_A_ROW), list(best)
    step = _IN_A_FIGURE if len(shown) == 1 else IN_A_ROW
    for part in (names[n : n + step] for n in range(0, len(names), step)):
        of: dict[str, list[str]] = {}
        for name in part:
            level = "high" if best[name]["auc"] >= 0.5 else "low"
            of.setdefault(best[name]["channel"], []).append(f"{level} in {name}")
        listed = "; ".join(f"{key}, {joined(it)}" for key, it in of.items())
        caption = f"The best marker of each class: {listed}.{which(shown, sections)}"
        page.figures(caption, channel_grid(shown, list(of), small=True))


def _border(result: Segmentation) -> float:
    """Give the length of a class's outline, in widths of the image. A long one hides the image."""
    inside = result.labels > 0
    steps = sum(np.count_nonzero(np.diff(inside, axis=axis)) for axis in (-1, -2))
    return float(steps / max(inside.shape[-2:]) / np.prod(inside.shape[:-2]))


def _alone(result: Segmentation, label: int) -> Segmentation:
    labels = np.where(result.labels == label, label, 0)
    look: dict[str, Any] = {"names": result.names, "colours": result.colours}
    return Segmentation(labels, result.centroids, result.grid, result.channels, **look)


def _recorded(study: Study, results: list[Segmentation]) -> pd.DataFrame | None:
    """Take the recipe's own markers of these classes, so that the report agrees with its table."""
    for name, call in study.recipe.steps.items():
        given = call.options.get("labels")
        if call.operation == "measure.markers" and name in study.values:
            items = given if isinstance(given, list) else [given]
            used = [study.values.get(getattr(it, "name", "")) for it in items]
            if list(map(id, used)) == list(map(id, results)):
                return study.values[name]
    return None


def _ranked(images: list[Cube], results: list[Segmentation]) -> tuple[pd.DataFrame, str]:
    """Rank the channels; in a large study, on a sample of each class's pixels."""
    remark = ""
    if max(it.n_channels for it in images) > _MOST_CHANNELS:
        remark = f" Only the {_MOST_CHANNELS:,} tallest peaks were ranked."
        same = all(channel_table.same(images[0].channels, it.channels) for it in images)
        kept = [
            strongest(it.channels, it.mean_spectrum(), _MOST_CHANNELS)
            for it in images[: 1 if same else None]
        ]
        images = [it.subset(columns=kept[0 if same else n]) for n, it in enumerate(images)]
    share = _MOST_VALUES / sum(it.n_pixels * it.n_channels for it in images)
    if share < 1:
        images = [_thinned(*pair, share) for pair in zip(images, results, strict=True)]
        pixels = counted(sum(it.n_pixels for it in images), "pixel")
        remark += f" They were ranked on {pixels} from all over."
    if len(images) == 1:
        return markers(images[0], results[0]), remark
    return markers(images, results), remark


def _thinned(cube: Cube, result: Segmentation, share: float) -> Cube:
    labels = cube.at_pixels(result)
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    rows = [it[blocks.spread_rows(len(it), max(round(share * len(it)), 30))] for it in members]
    return cube.subset(rows=np.sort(np.concatenate(rows)))


def _best(rows: pd.DataFrame, cube: Cube) -> pd.DataFrame:
    """Take the highest few, or else the lowest; in a profile, only tops of bands, and each once."""
    rows, axis = rows.dropna(subset="auc"), channel_table.axis_of(cube.channels)
    reach = -1.0
    if axis in rows and is_profile(cube.channels) and len(rows):
        reach = 0.3 if axis == "mz" else _ONE_BAND * np.ptp(rows[axis])
        along = rows.sort_values(axis)
        heights = np.fmax(along["mean"], along["mean_of_rest"]).to_numpy()
        tops = strongest(cube.channels, heights, len(along))
        tops = tops[heights[tops] > _LEAST_BAND * heights.max()]
        rows = rows[rows.index.isin(along.index[tops])] if len(tops) >= _LISTED else rows
    high, low = rows[rows["auc"] >= 0.5], rows[rows["auc"] < 0.5].iloc[::-1]
    lacking = not (high["auc"] >= _MARKER).any() and (low["auc"] <= 1 - _MARKER).any()
    rows = low if lacking or high.empty else high
    places = rows[axis].to_numpy(float) if reach > 0 else np.arange(len(rows))
    chosen: list[int] = []
    for n, place in enumerate(places):
        if len(chosen) < _LISTED and (np.abs(places[chosen] - place) > reach).all():
            chosen.append(n)
    return rows.iloc[chosen]


def _rows(name: str, rows: pd.DataFrame, unit: str | None) -> pd.DataFrame:
    if rows.empty:
        return pd.DataFrame({"Class": [name], "Channel": ["too few pixels to tell"]})
    after = "" if unit is None else f" ({unit or 'a.u.'})"
    table = {
        "Class": [name] + [""] * (len(rows) - 1),
        "Channel": rows["channel"].tolist(),
        "AUC": [f"{it:.2f}" for it in rows["auc"]],
        "Fold change": [number(it, 2) for it in rows["fold_change"]],
        f"Mean{after}": list(map(number, rows["mean"])),
        f"Other classes{after}": list(map(number, rows["mean_of_rest"])),
    }
    if unit is None:
        table["Unit"] = [it or "a.u." for it in rows["unit"].fillna("")]
    if "holds_in" in rows:
        counts = zip(rows["holds_in"], rows["sections"], strict=True)
        table["Holds in sections"] = [f"{int(n)} of {int(of)}" for n, of in counts]
    return pd.DataFrame(table)
