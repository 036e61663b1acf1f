"""What a run writes: each result's files, the table over all sections, and the report."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core import progress
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.history import is_figure
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.io.export.csv import table_of
from napari_chemcube.io.samples import relative_to
from napari_chemcube.measure.statistics.regions import region_stats
from napari_chemcube.recipes.report.comparisons import compare_if_wanted
from napari_chemcube.recipes.report.content import Study
from napari_chemcube.recipes.report.document import report_of
from napari_chemcube.recipes.results_folder import (
    COMPARISON,
    RECIPE,
    REPORT,
    SAMPLES,
    SUMMARY,
    ResultsFolder,
)

_MOST_SUMMARISED_CHANNELS = 2000


@dataclass(frozen=True)
class Outcome:
    """What became of one file, and the folder of its results."""

    file: Path
    status: Literal["done", "skipped", "failed"]
    folder: Path
    error: str = ""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Request:
    """Where a run writes, and the files of its recipe and sample table, which may lie there."""

    out: Path
    recipe: Path | None
    table: Path | None
    force: bool

    def is_typed(self, name: str) -> bool:
        """Tell whether the run was started from the folder's own recipe.yaml or samples.csv."""
        given = self.recipe if name == RECIPE else self.table if name == SAMPLES else None
        return given is not None and (self.out / name).resolve() == given.resolve()

    def check_free(self, results: ResultsFolder, grouped: bool) -> None:
        """Refuse to replace what the user put in the place of the overview."""
        names = [SUMMARY, REPORT, RECIPE, *[SAMPLES, COMPARISON] * grouped]
        results.check_free(*(it for it in names if not self.is_typed(it)))

    def begin(self, results: ResultsFolder, text: str, same: bool, inputs: list[Path]) -> None:
        """Put the recipe in place."""
        kept = [*inputs, *filter(None, [self.table])]
        results.begin(text, same=same, inputs=kept, typed=self.is_typed(RECIPE))


def absolute(path: str | os.PathLike[str]) -> Path:
    """Give a path as the user meant it."""
    return Path(path).expanduser().absolute()


def files_for(name: str, value: Any) -> dict[str, Any]:
    """Name the files of an output, each with what to write into it."""
    if isinstance(value, list):
        parts = (files_for(f"{name}_{n}", item) for n, item in enumerate(value, 1))
        return {file: item for part in parts for file, item in part.items()}
    if is_figure(value):
        return {f"{name}.{ending}": value for ending in ("png", "pdf", "svg")}
    endings = [] if isinstance(value, pd.DataFrame) else ["zarr"]
    if isinstance(value, Segmentation | Components):
        endings += ["ome.tif", "csv"]
    elif isinstance(value, pd.DataFrame) or hasattr(value, "to_frame"):
        endings += ["csv"]
    return {f"{name}.{ending}": value for ending in endings}


def summary_rows(name: str, value: Any, cube: Cube | None) -> pd.DataFrame:
    """Give an output's rows of the summary. Classes are measured on `cube`, if there is one."""
    if isinstance(value, list):
        return pd.concat([summary_rows(f"{name}_{n}", it, None) for n, it in enumerate(value, 1)])
    rows = _summary(value, cube)
    rows.attrs = {}
    rows = rows.reset_index(drop=all(name is None for name in rows.index.names))
    rows.insert(0, "output", name, allow_duplicates=True)
    return rows.loc[:, ~rows.columns.duplicated()]


def write_overview(
    study: Study,
    tables: dict[str, pd.DataFrame],
    samples: pd.DataFrame | None,
    results: ResultsFolder,
    request: Request,
) -> None:
    """Write what covers all sections. `tables` has the summary's rows, by a section's folder."""
    design = ["group", "subject"] * any(it.group for it in study.sections)
    first = ["file", *design]
    parts = [
        tables[it.folder]
        .rename(columns={key: f"output_{key}" for key in first})  # an output's own column stays
        .assign(file=it.folder, **{key: getattr(it, key) for key in design})
        for it in study.sections
        if it.folder in tables
    ]
    summary = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=first)
    results.write(summary[[*first, *summary.columns.drop(first)]], SUMMARY)
    if samples is not None and not request.is_typed(SAMPLES):
        results.write(relative_to(samples, results.path), SAMPLES)
    with progress.recorded_warnings() as notes:
        comparison = compare_if_wanted(study)
    for note in notes:
        progress.warn(note)
    study.notes += notes
    if comparison is not None:
        results.write(comparison, COMPARISON)
    elif results.is_ours(results.path / COMPARISON):  # of groups that the table no longer has
        (results.path / COMPARISON).unlink()
    study.paths += [results.path, *filter(None, [request.recipe, request.table])]
    results.write_bytes(report_of(study).encode(), REPORT)


def _class_sizes(result: Segmentation) -> pd.DataFrame:
    """List the pixels and area of each class."""
    labels, pixels = np.unique(result.labels[result.labels > 0], return_counts=True)
    sizes = pd.DataFrame(
        {"label": labels, "region": list(map(result.name_of, labels)), "pixels": pixels}
    )
    if result.grid.pixel_size is not None:
        sizes["area_um2"] = pixels * np.prod(result.grid.pixel_size)
    return sizes


def _summary(value: Any, cube: Cube | None) -> pd.DataFrame:
    if isinstance(value, Segmentation):
        measurable = (
            cube is not None
            and cube.shape == value.labels.shape
            and cube.n_channels <= _MOST_SUMMARISED_CHANNELS
        )
        return region_stats(cube, value) if cube is not None and measurable else _class_sizes(value)
    if isinstance(value, Components):
        maps = pd.DataFrame(value.maps.reshape(len(value.maps), -1).T)
        rows = pd.DataFrame(
            {
                "component": value.names,
                "pixels": maps.count(),
                "mean": maps.mean(),
                "std": maps.std(ddof=0),
            }
        )
        lifetimes = {} if value.lifetimes is None else {"lifetime": value.lifetimes}
        return rows.assign(**lifetimes, lack_of_fit=value.lack_of_fit)
    if isinstance(value, Cube):
        if value.n_channels > _MOST_SUMMARISED_CHANNELS:
            return pd.DataFrame({"pixels": [value.n_pixels], "channels": [value.n_channels]})
        return pd.DataFrame(
            {
                "channel": channel_table.labels(value.channels),
                **value.channels.filter(["line", "window_from", "window_to"]),
                "pixels": value.n_pixels,
                "mean": value.mean_spectrum(),
            }
        )
    if isinstance(value, pd.DataFrame) or hasattr(value, "to_frame"):
        return table_of(value).copy()
    scores = {"value": value} if isinstance(value, float) else getattr(value, "scores", None)
    return pd.DataFrame([scores] if scores else None)
