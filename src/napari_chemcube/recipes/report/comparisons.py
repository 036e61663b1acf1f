"""What differs between the groups."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube import plot
from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.measure.groups.comparing import compare
from napari_chemcube.measure.groups.means import AREA, subject_means
from napari_chemcube.recipes._plan import Reference, mapped
from napari_chemcube.recipes.report.content import Comparison, Study, cubes, some_of
from napari_chemcube.recipes.report.page import WIDTH, Page
from napari_chemcube.recipes.report.pictures import IN_A_ROW, channel_grid, which
from napari_chemcube.recipes.report.wording import counted, joined, number, percent, unit_of
from napari_chemcube.recipes.results_folder import COMPARISON

FDR = 0.05

_LISTED, _BOXES, _MOST_VOLCANOES = 15, 3, 12
_NO_SUBJECTS = (
    "No subjects were given, so each section counts as another animal or person. If several "
    "sections come from one, the p-values are too small."
)
_FOR_MEANS = ("cubes", "labels", "groups", "subjects", "min_pixels", "ppm")


def compare_if_wanted(study: Study) -> pd.DataFrame | None:
    """Note the recipe's comparisons. If it has none but there are groups, make one and give it."""
    for name, call in study.recipe.steps.items():
        if call.operation == "measure.compare" and name in study.values:
            given = mapped(
                call.options, lambda it: study.values[it.name] if isinstance(it, Reference) else it
            )
            given |= {} if call.source is None else {"cubes": study.values[call.source]}
            stem = next(key for key, it in study.common.items() if it is study.values[name])
            study.comparisons.append(Comparison(study.values[name], given, f"{stem}.csv"))
    grouped = [it for it in study.done if it.group]
    if study.comparisons or len({it.group for it in grouped}) < 2:
        return None
    sections = [it for it in grouped if it.cube is not None]
    if lost := [it.title for it in study.sections if it not in sections]:
        progress.warn(f"The comparison of the groups leaves out {joined(lost, 6)}.")
    found = study.having(Segmentation)
    usable = [
        name
        for name, having in found.items()
        if name in study.agreeing and all(it in having and name not in it.apart for it in sections)
    ]
    remark = ""
    if found and not usable:
        remark = (
            "Each section was divided by itself, so a class number need not mean the same in two "
            "of them, and whole sections were compared. To compare regions, segment the sections "
            "together, or apply one model to all."
        )
        progress.warn(remark)
    given = {
        "cubes": [
            it.replace(name=each.title) for it, each in zip(cubes(sections), sections, strict=True)
        ],
        "labels": [it.results[usable[-1]] for it in sections] if usable else None,
        "groups": [it.group for it in sections],
        "subjects": [it.subject or it.title for it in sections],
    }
    try:
        study.comparisons.append(Comparison(compare(**given), given, COMPARISON, remark))
    except ChemcubeError as error:
        progress.warn(f"The groups could not be compared. {error}")
        return None
    return study.comparisons[0].table


def finding(table: pd.DataFrame) -> str:
    """Say in a sentence or two what a comparison found."""
    contrast = f"{joined(table['group'].unique())} against {table['control'].iloc[0]}"
    tested, found = table["q"].count(), table[table["q"] <= FDR]
    if not tested:
        why = table["note"].mode().iloc[0].removeprefix("no p: ")
        return f"For {contrast} there are fold changes but no tests: {why}."
    text = f"For {contrast}, {len(found) or 'none'} of {counted(tested, 'test')} "
    text += f"show{'s' * (len(found) < 2)} a difference at a false discovery rate of {FDR:.0%}"
    if found.empty:
        return f"{text}."
    top = found.loc[found["p"].idxmin()]
    fold = f", {number(top['fold_change'], 2)}-fold" * bool(np.isfinite(top["fold_change"]))
    return f"{text}. The clearest is {_what(top)}{fold} (q = {number(top['q'], 2)})."


def add_comparisons(page: Page, study: Study) -> None:
    """Add volcano plots, the top changes with their images and subjects, and the areas."""
    page.heading("Comparison of the groups")
    for it in study.comparisons:
        if len(study.comparisons) > 1:
            page.heading(it.file, 3)
        page.paragraph(finding(it.table))
        if it.table["p"].notna().any() and not study.has_subjects:
            page.paragraph(_NO_SUBJECTS, "warning")
        if it.remark:
            page.paragraph(it.remark, "warning")
        with page.attempt("a part of the comparison"):
            _add_channels(page, study, it)
        with page.attempt("the areas of the regions"):
            _add_areas(page, it)


def _what(row: Any) -> str:
    if row["measure"] == AREA:
        return f"the area share of {row['region']}"
    return row["channel"] + f" in {row['region']}" * bool(row["label"])


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    folds = table["fold_change"].where(table["fold_change"] > 0)
    ranked = table.assign(size=-np.abs(np.log(folds))).sort_values(["p", "size"], kind="stable")
    return ranked[ranked["mean"].notna() & ranked["mean_control"].notna()]


def _add_channels(page: Page, study: Study, comparison: Comparison) -> None:
    table = comparison.table
    ranked = _ranked(table[table["measure"] != AREA])
    if ranked.empty:
        return
    tested = bool(ranked["p"].notna().any())
    labels = ranked["label"].unique()[: max(_MOST_VOLCANOES // table["group"].nunique(), 1)]
    caption = (
        "Each channel's fold change, and how sure it is."
        if tested
        else "Each channel's fold change."
    )
    caption += f" Coloured points have q ≤ {FDR}." * tested
    if len(labels) < table["label"].nunique():
        caption += f" The {counted(len(labels), 'region')} with the clearest changes are shown."
    panels = len(labels) * table["group"].nunique()
    width, height = (WIDTH, 65 * math.ceil(panels / 3)) if panels > 1 else (0.55 * WIDTH, None)
    page.figures(
        caption,
        partial(plot.volcano, table[table["label"].isin(labels)], width=width, height=height),
    )

    found = int((ranked["q"] <= FDR).sum())
    top = ranked.head(min(max(found, 8), _LISTED))
    page.table(
        f"The {'clearest' if tested else 'largest'} changes, as {_averages(top)}."
        + f" Marked: q ≤ {FDR}." * bool(found)
        + f" All {len(table):,} rows are in {comparison.file}.",
        _shown(top),
        _discoveries(top),
    )
    top = top.drop_duplicates("channel").head(_BOXES)
    keys, rows = top["channel"].tolist(), top.to_dict("records")
    means = _subject_means(comparison, keys)
    boxes = [
        partial(
            plot.box,
            means,
            it["channel"],
            label=it["label"],
            comparison=table,
            width=WIDTH / _BOXES - 0.5,
        )
        for it in rows
    ]
    doubt = f" None has q ≤ {FDR}." * (tested and not found)
    page.figures(f"{joined(map(_what, rows))}, with a point for each subject.{doubt}", *boxes)
    # A recipe's second comparison may be of other images than those at hand.
    compared = {id(it.table) for it in comparison.arguments["cubes"]}
    sections = [it for it in study.done if it.cube is not None and id(it.cube.table) in compared]
    if (shown := some_of(sections, 2 * IN_A_ROW)) and not doubt:
        caption = f"The same channels, each on one colour scale.{which(shown, sections)}"
        page.figures(caption, channel_grid(shown, keys))


def _add_areas(page: Page, comparison: Comparison) -> None:
    table = comparison.table
    areas = table[table["measure"] == AREA]
    if areas.empty:
        return
    caption = f"Each region's share of the area, as {_averages(areas)}."
    page.table(caption, _shown(areas), _discoveries(areas))
    first = table.loc[table["measure"] != AREA, "channel"].tolist()[:1]
    means = _subject_means(comparison, first)
    means = means[means["label"].isin(_ranked(areas)["label"].unique()[:_MOST_VOLCANOES])]
    width = WIDTH * min(1.0, 0.3 * means["label"].nunique())
    page.figures(
        "The regions' shares of the area, with a point for each subject.",
        partial(plot.box, means, AREA, comparison=table, width=width),
    )


def _averages(rows: pd.DataFrame) -> str:
    logged = rows["scale"] == "log"
    if logged.all() or not logged.any():
        return "geometric " * bool(logged.all()) + "means over subjects"
    return "geometric means over subjects, or plain ones where a value is zero or negative"


def _subject_means(comparison: Comparison, channels: list[str]) -> pd.DataFrame:
    given = {key: it for key, it in comparison.arguments.items() if key in _FOR_MEANS}
    return subject_means(**given, channels=channels)


def _discoveries(rows: pd.DataFrame) -> dict[tuple[int, str], bool]:
    return {(n, "q"): True for n in np.flatnonzero(rows["q"] <= FDR).tolist()}


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    """Lay rows out for reading: those of channels, or those of the area's shares."""
    rows = rows.reset_index(drop=True)
    groups, control = rows["group"].unique(), rows["control"].iloc[0]
    shares, unit = rows["measure"][0] == AREA, unit_of(rows)
    after = "" if shares or unit is None else f" ({unit or 'a.u.'})"
    written = percent if shares else number
    intervals = zip(rows["ci_low"], rows["ci_high"], strict=True)
    columns = {
        "Region": rows["region"].where(rows["label"] > 0),
        "Channel": None if shares else rows["channel"],
        "Group": rows["group"] if len(groups) > 1 else None,
        # The spaces keep a group's name apart from the other headers.
        f"{groups[0] if len(groups) == 1 else 'Mean'}{after} ": rows["mean"].map(written),
        f"{control}{after}  ": rows["mean_control"].map(written),
        "Unit": rows["unit"].replace("", "a.u.") if unit is None else None,
        "Fold change": rows["fold_change"].map(number),
        "95% interval": [
            f"{number(a)} to {number(b)}" if pd.notna(a) else None for a, b in intervals
        ],
        "p": rows["p"].map(partial(number, digits=2), na_action="ignore"),
        "q": rows["q"].map(partial(number, digits=2), na_action="ignore"),
        "Subjects": rows["n"].astype(str) + " and " + rows["n_control"].astype(str),
        "Note": rows["note"].replace("", None)
        if rows["note"].nunique() > 1 or rows["p"].notna().any()
        else None,
    }
    return pd.DataFrame(columns).dropna(axis=1, how="all")
