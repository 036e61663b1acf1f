"""The recipe's other tables: how each begins, and where the whole of it is."""

from typing import Any

import pandas as pd

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.io.export.csv import table_of
from napari_chemcube.recipes.report.content import Study
from napari_chemcube.recipes.report.page import Page
from napari_chemcube.recipes.report.wording import joined, title_of, unit_of

_MOST_ROWS, _SOME_ROWS, _MOST_COLUMNS, _MOST_CHANNELS = 30, 12, 10, 8
_PUTATIVE = " These names are putative: mass alone does not tell isomers apart."
_HEADERS = {"area_um2": "area (µm²)", "error_ppm": "error (ppm)", "auc": "AUC", "fdr": "FDR"}
_IN_SIGNAL_UNITS = ("mean", "std", "sem", "median", "mean_of_rest")
_TOLD_ELSEWHERE = (
    {"fold_change", "q", "control"},
    {"subject", "measure", "value"},
    {"bin_from", "share"},
)


def add_tables(page: Page, study: Study) -> None:
    """Add the means of maps with few channels, and the tables that no other part tells of."""
    page.heading("Tables")
    _add_means(page, study)
    found: dict[str, tuple[pd.DataFrame, str]] = {}
    for name, value in study.common.items():
        if (frame := _frame(value)) is not None:
            found[name] = frame, f"{name}.csv"
    for name, sections in study.having(object).items():
        frames = {it.title: _frame(it.results[name]) for it in sections}
        parts = [it.assign(section=title) for title, it in frames.items() if it is not None]
        if parts:
            frame = pd.concat(parts, ignore_index=True)
            first = ["section"] * (len(study.sections) > 1)
            found[name] = frame[[*first, *frame.columns.drop("section")]], "summary.csv"
    marked = "Markers of each class" in page.chapters
    for name, (frame, file) in found.items():
        told = any(it <= set(frame) for it in _TOLD_ELSEWHERE) and name in study.common
        if told or (marked and {"auc", "marker"} <= set(frame)):
            continue
        _add_table(page, title_of(name).capitalize(), frame, file)


def _add_table(page: Page, title: str, frame: pd.DataFrame, file: str) -> None:
    """Show a short table whole, and of a long one the first rows for each section and region."""
    shown = frame
    if len(frame) > _MOST_ROWS:
        keys = [it for it in ("section", "label") if it in frame]
        groups = frame.groupby(keys or (lambda _: 0), sort=False, dropna=False)
        shown = groups.head(max(_SOME_ROWS // groups.ngroups, 1)).head(_MOST_ROWS)
    repeated = [*frame.filter(["mz", "wavelength", "wavenumber"])] * ("channel" in frame)
    if {"label", "region"} <= set(frame):
        names = shown["region"].where(shown["region"].fillna("") != "", shown["label"])
        shown = shown.assign(label=names).drop(columns="region").rename(columns={"label": "region"})
    unit = unit_of(frame)
    units = {it: f"{title_of(it)} ({unit})" for it in _IN_SIGNAL_UNITS if unit and it in frame}
    shown = shown.drop(columns=repeated + ["unit"] * bool(units)).dropna(axis=1, how="all")
    caption = f"{title}."
    if len(shown) < len(frame):
        caption += f" These are {len(shown)} of the {len(frame):,} rows in {file}."
    if len(left := shown.columns[_MOST_COLUMNS:]):
        caption += f" {file} also has {joined(left, 6)}."
    caption += _PUTATIVE * ({"formula", "adduct", "fdr"} <= set(frame))
    headers = _HEADERS | units
    exact = ("window_from", "window_to")
    shown = shown.iloc[:, :_MOST_COLUMNS]
    page.table(
        caption,
        shown.rename(columns=lambda it: headers.get(it, it if it in exact else title_of(str(it)))),
    )


def _frame(value: Any) -> pd.DataFrame | None:
    if isinstance(value, Cube | Segmentation | Components):
        return None
    if isinstance(value, pd.DataFrame) or hasattr(value, "to_frame"):
        frame = table_of(value)
        frame = frame.reset_index(
            drop=all(it is None for it in frame.index.names), allow_duplicates=True
        )
        frame.attrs = {}
        return frame.loc[:, ~frame.columns.duplicated()] if len(frame) else None
    if isinstance(value, float | int):
        return pd.DataFrame({"value": [value]})
    scores = getattr(value, "scores", value)
    return pd.DataFrame([scores]) if isinstance(scores, dict) and scores else None


def _add_means(page: Page, study: Study) -> None:
    rows = {}
    for section in study.done:
        channels = section.vitals.get("channels")
        if channels is not None and channel_table.has(channels, "name") and "mz" not in channels:
            units = channels["unit"].fillna("") if "unit" in channels else [""] * len(channels)
            named = zip(channel_table.labels(channels), units, strict=True)
            headers = [f"{name} ({unit or 'a.u.'})" for name, unit in named]
            rows[section.title] = dict(zip(headers, section.vitals["spectrum"], strict=True))
    means = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Section")
    if means.shape[1] > _MOST_CHANNELS:
        means = means.T.rename_axis("Channel")
    if 0 < means.shape[1] <= _MOST_CHANNELS:
        caption = "Each channel's mean over all analysed pixels."
        page.table(caption, means.reset_index(allow_duplicates=True))
