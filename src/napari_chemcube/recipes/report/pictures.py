"""The pictures with which a report opens."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube import plot
from napari_chemcube.core import blocks
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.recipes.report.content import (
    MOST_PICTURED,
    Section,
    Study,
    captions,
    cubes,
    some_of,
)
from napari_chemcube.recipes.report.page import WIDTH, Page
from napari_chemcube.recipes.report.vitals import is_profile, strongest
from napari_chemcube.recipes.report.wording import counted, number, title_of

IN_A_ROW = 6

_TALLEST = 185  # mm, so that the first figure fits on the first page
_MOST_CANDIDATES, _MOST_VALUES, _ALIKE, _MOST_APART, _MOST_COMPONENTS = 200, 2e7, 0.8, 8, 10


def add_pictures(page: Page, study: Study) -> None:
    """Add class maps, components, the most telling channels, and the recipe's own figures."""
    page.heading("Pictures")
    for name, sections in study.having(Components).items():
        _add_components(page, name, sections, name in study.agreeing)
    for name, sections in study.having(Segmentation).items():
        _add_classes(page, name, sections, name in study.agreeing)
    pictured = [it for it in study.done if it.cube is not None]
    if pictured:
        with page.attempt("images of the channels"):
            _add_channels(page, pictured, cubes(pictured), "")
    for name, sections in study.having(Cube).items():
        images = [it.results[name] for it in sections]
        main = sections[0].cube
        if main is None or not channel_table.same(main.channels, images[0].channels):
            with page.attempt(f"images of {name}"):
                _add_channels(page, sections, images, f" of {name}")
    page.heading("Figures of the recipe", 3)
    for name, value in study.common.items():
        if isinstance(value, Path):
            page.figures(
                f"{_named(study, name)}. For print: figures/{name}.pdf, .svg and .png.", value
            )
    for name, sections in study.having(Path).items():
        for it in some_of(sections, _MOST_APART):
            where = f"For print: {it.folder}/{name}.pdf, .svg and .png."
            page.figures(f"{_named(study, name)}, {it.title}. {where}", it.results[name])


def which(shown: list[Section], sections: list[Section]) -> str:
    """Say so if only some sections are shown."""
    return f" {len(shown)} of the {len(sections)} sections are shown." * (
        len(shown) < len(sections)
    )


def channel_grid(
    sections: list[Section],
    keys: list[str],
    images: list[Cube] | None = None,
    labels: list[Segmentation] | None = None,
    small: bool = False,
) -> Callable[[], Any]:
    """Give what draws channels of sections, at a width that suits their number."""
    images = images or cubes(sections)
    if len(sections) > 1:
        width = WIDTH * min(1.0, 0.15 + 0.25 * len(sections))
        return partial(plot.grid, images, keys, labels=labels, **captions(sections), width=width)
    columns = min(len(keys), 4 if small or len(keys) in (4, 7, 8) or len(keys) > 9 else 3)
    width = WIDTH * max(columns / (4 if small else 3), 0.4 - 0.1 * small)
    options = {"labels": labels and labels[0], "columns": columns, "width": min(width, WIDTH)}
    return partial(plot.grid, images[0].replace(name=sections[0].title), keys, **options)


def _named(study: Study, name: str) -> str:
    call = study.recipe.steps.get(name)
    channel = call.options.get("channel") if call else None
    return title_of(name).capitalize() + f": {channel}" * isinstance(channel, str)


def _add_classes(page: Page, name: str, sections: list[Section], agreeing: bool) -> None:
    shown = some_of(sections, MOST_PICTURED)
    results = [it.results[name] for it in shown]
    if len(sections) == 1:
        caption = f"The {counted(results[0].n_clusters, 'class')} of {shown[0].title} ({name})."
    elif agreeing:
        caption = f"Classes ({name}). A colour means the same in every section."
    else:
        caption = (
            f"Classes ({name}). Each section was divided by itself, so a colour need not mean the "
            "same in two of them."
        )
    width = WIDTH if len(shown) > 1 else 0.5 * WIDTH
    largest = max(Counter(it.group for it in shown).values())
    named = captions(shown)
    if named["groups"] and largest < 3:  # a row for each group would be a tower
        named = {"titles": [f"{it.title} ({it.group})" for it in shown]}
    columns = math.ceil(largest / math.ceil(largest / IN_A_ROW)) if len(shown) > 8 else None
    page.figures(
        caption + which(shown, sections),
        partial(plot.classes, results, **named, columns=columns, width=width),
    )


def _add_components(page: Page, name: str, sections: list[Section], agreeing: bool) -> None:
    together = (
        [some_of(sections, 4)] if agreeing else [[it] for it in some_of(sections, _MOST_APART)]
    )
    for shown in together:
        results = [it.results[name] for it in shown]
        names = list(results[0].names)
        caption = f"Maps and spectra of the components ({name})"
        caption += f" of {shown[0].title}." if len(shown) == 1 else "." + which(shown, sections)
        caption += f" The first {_MOST_COMPONENTS} are shown." * (len(names) > _MOST_COMPONENTS)
        caption += f" {results[0].details.get('caveat', '')}".rstrip()
        options: dict[str, Any] = {"names": names[:_MOST_COMPONENTS], "width": WIDTH}
        if len(shown) > 1:
            draw = partial(plot.components, results, **captions(shown), **options)
        else:
            height = min(_TALLEST, 15 + 42 * len(names)) if len(names) < 7 else None
            draw = partial(plot.components, results[0], height=height, **options)
        page.figures(caption, draw)
        extras = [
            key for key, it in results[0].extra_maps.items() if it.shape == results[0].grid.shape
        ]
        if extras:
            draw = partial(plot.grid, results, extras[:4], **captions(shown), width=WIDTH)
            page.figures(f"Further maps of {name}.", draw)
    rows = []
    for section in sections:
        result = section.results[name]
        lifetimes = ", ".join(map(number, () if result.lifetimes is None else result.lifetimes))
        unit = "ns" if "time" in result.channels else "time bins"
        rows.append(
            {
                "Section": section.title,
                "Components": len(result.names),
                "Explained variance (%)": number(float(result.explained_variance), 4),
                "Lack of fit (%)": float(result.lack_of_fit),
                f"Lifetimes ({unit})": lifetimes or None,
                "The fit ended": result.stopped or None,
            }
        )
    page.table(
        f"How well the components fit ({name}).", pd.DataFrame(rows).dropna(axis=1, how="all")
    )


def _add_channels(page: Page, sections: list[Section], images: list[Cube], of: str) -> None:
    image_of = dict(zip(sections, images, strict=True))
    shown = some_of(sections, 2 * IN_A_ROW)
    images, first = [image_of[it] for it in shown], image_of[shown[0]]
    most = 12 if len(shown) == 1 else 6 if len(shown) <= IN_A_ROW else 3
    named = channel_table.axis_of(first.channels) == "name"
    columns = _telling(first, most if named or len(shown) > 1 else IN_A_ROW, named)
    caption = (
        f"Every channel{of}."
        if len(columns) == first.n_channels
        else f"The {len(columns)} of {first.n_channels:,} channels{of} with the clearest and most "
        f"different patterns{f' in {shown[0].title}' * (len(shown) > 1)}."
    )
    caption += " Each has one colour scale for all sections." * (len(shown) > 1)
    keys = channel_table.labels(first.channels, columns)
    page.figures(caption + which(shown, sections), channel_grid(shown, keys, images))
    if not named and first.n_channels > 3:
        few = some_of(shown, max(len({it.group for it in shown}), 2))
        spectra: Any = [image_of[it] for it in few]
        draw = partial(plot.spectra, spectra, titles=[it.title for it in few], width=WIDTH)
        page.figures(f"Mean spectr{'a' if few[1:] else 'um'}{of}." + which(few, sections), draw)


def _telling(cube: Cube, most: int, named: bool) -> list[int]:
    """Choose channels whose neighbouring pixels agree, and that do not repeat one another."""
    if cube.n_channels <= most:
        return list(range(cube.n_channels))
    room = int(np.clip(_MOST_VALUES // cube.n_pixels, most, _MOST_CANDIDATES))
    columns = strongest(cube.channels, mean := cube.mean_spectrum(), room)
    if len(columns) < most:  # a decay, or one broad band
        columns = np.union1d(
            columns, np.linspace(0, cube.n_channels - 1, most + 2).astype(int)[1:-1]
        )
    values = np.nan_to_num(blocks.load(cube.table, columns).astype(np.float32), posinf=0, neginf=0)
    values = np.minimum(values, np.quantile(values, 0.995, axis=0))  # hot spots are no pattern
    values = (values - values.mean(axis=0)) / np.where(
        values.std(axis=0) > 0, values.std(axis=0), 1
    )
    index = cube.row_index if cube.shape[-2] > 1 else np.swapaxes(cube.row_index, -1, -2)
    # Across the lines of a scan, since a signal's wash-out makes neighbours along them alike.
    pairs = np.stack([index[..., :-1, :].ravel(), index[..., 1:, :].ravel()])
    one, other = pairs[:, (pairs >= 0).all(axis=0)]
    scores = np.einsum("pc,pc->c", values[one], values[other]) / max(len(one), 1)
    if is_profile(cube.channels):  # a wiggle in the baseline is as smooth as a band
        scores *= np.abs(np.nan_to_num(mean[columns])) ** 0.25
    likeness = np.abs(values.T @ values) / len(values)
    chosen: list[int] = []
    while len(chosen) < min(most, len(columns)):
        repeats = likeness[chosen].max(axis=0, initial=0)
        worth = scores * np.where(repeats > _ALIKE, 0.3, 1) * (1 - repeats / 2)
        worth[chosen] = -np.inf
        chosen.append(int(worth.argmax()))
    return sorted(columns[chosen].tolist())
