"""The methods of a study, written from its recipe, and the recipe itself."""

import dataclasses
import platform
from collections.abc import Callable, Sequence
from functools import partial
from importlib import metadata
from pathlib import PureWindowsPath
from typing import Any

from napari_chemcube import __version__
from napari_chemcube.core.components import Components
from napari_chemcube.core.history import PICK
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.measure.groups.comparing import compare
from napari_chemcube.measure.statistics.classes import MIN_PIXELS
from napari_chemcube.recipes._layout import images_of
from napari_chemcube.recipes._plan import Call, function_of, mapped
from napari_chemcube.recipes.recipe import Recipe
from napari_chemcube.recipes.report.comparisons import FDR
from napari_chemcube.recipes.report.content import Comparison, Study
from napari_chemcube.recipes.report.page import Page
from napari_chemcube.recipes.report.quality import class_sizes
from napari_chemcube.recipes.report.sentences import sentence, sources_used
from napari_chemcube.recipes.report.wording import counted, joined, span, title_of

_MAIN = {"numpy": "NumPy", "scipy": "SciPy"}
_LIBRARIES = (
    *_MAIN,
    *("pandas", "matplotlib", "numba", "molmass", "scikit-learn", "scikit-image", "zarr", "torch"),
    "pybaselines",
)
_UNTOLD = (PICK, "plot.", "measure.compare", "measure.subject_means", "measure.histograms")
_TESTS = {"Welch t": ("Welch's t-test", "Welch"), "paired t": ("the paired t-test", "")}
_NAMING = (".name_classes", ".name_components")


def add_methods(page: Page, study: Study) -> None:
    """Add the paragraph for a paper, its references, the versions and the recipe."""
    page.heading("Methods")
    with page.attempt("the methods paragraph"):
        text, references = _paragraph(study)
        page.paragraph(text)
        page.items(references, "ol", "note")
    found = [f"{name} {version}" for name in _LIBRARIES if (version := _version(name))]
    page.paragraph(f"Installed: {', '.join(found)}.", "note")
    recipe = _shareable(study.recipe, page).to_yaml().partition("\ndata:")[0]
    summary = "<summary>The recipe, with every setting</summary>"
    page.add(f"<details>{summary}<pre>{page.text(recipe)}</pre></details>")


def _paragraph(study: Study) -> tuple[str, list[str]]:
    """Write the paragraph, and list the sources that it cites by number."""
    references: list[str] = []

    def cited(function: Any, author: str = "", calls: Sequence[Call] = ()) -> str:
        sources = [it for it in sources_used(function, calls) if it.startswith(author)]
        references.extend(it for it in dict.fromkeys(sources) if it not in references)
        numbers = sorted({references.index(it) + 1 for it in sources})
        return f" [{', '.join(map(str, numbers))}]" if numbers else ""

    sentences = [f"We analysed {design_of(study)}.", *data_of(study)]
    for calls in _stages(study.recipe):
        function = function_of(calls[0].operation)
        if not calls[0].operation.startswith(_UNTOLD) and not calls[0].operation.endswith(_NAMING):
            together = len(images_of(calls[0])) > 1 or (
                study.pooled and _takes_a_list(study, calls[0])
            )
            text = sentence(calls, together, _found(study))
            if any(it.options.get("n_clusters", 0) is None for it in calls):
                text += ", the number of classes being chosen from the data"
            if (
                len(calls) == 1
                and not study.pooled
                and len(study.done) > 1
                and calls[0].operation.startswith(("segment.", "unmix."))
            ):
                text += ", in each section separately"
            sentences.append(f"{text}{cited(function, calls=calls)}.")
    for comparison in study.comparisons:
        sentences += _test(comparison, partial(cited, compare))
    versions = [f"Python {platform.python_version()}"]
    versions += [f"{title} {_version(name)}" for name, title in _MAIN.items()]
    sentences.append(
        f"The analysis was done in napari-chemcube {__version__} ({', '.join(versions)})."
    )
    return " ".join(dict.fromkeys(sentences)), references


def design_of(study: Study) -> str:
    """Say how many sections, subjects and groups there are."""
    sections = study.done
    simulated = all(it.sample for it in study.recipe.inputs.values()) and not any(
        it.vitals.get("format") for it in sections
    )
    text = counted(len(sections), "simulated " * simulated + "section")
    groups: dict[str, list[str]] = {}
    for section in (it for it in sections if it.group):
        groups.setdefault(section.group, []).append(section.subject or section.title)
    if not groups:
        return text
    if stated := study.has_subjects:
        text += f" from {counted(len({it for each in groups.values() for it in each}), 'subject')}"
    sizes = [
        f"{name}: "
        + f"{counted(len(set(each)), 'subject')}, " * stated
        + counted(len(each), "section")
        for name, each in groups.items()
    ]
    return f"{text} in {counted(len(groups), 'group')} ({'; '.join(sizes)})"


def data_of(study: Study) -> list[str]:
    """Say how large the images were, and with which settings they were read."""
    vitals = [it.vitals for it in study.done if it.vitals]
    if not vitals:
        return []
    text = (
        f"{'Each' if vitals[1:] else 'It'} had {span([it['raw_pixels'] for it in vitals])} pixels"
    )
    sizes = {tuple(float(f"{side:.3g}") for side in it["pixel_size"] or ()) for it in vitals}
    if () not in sizes:
        text += " of " + joined(("{:g} × {:g} µm".format(*it) for it in sorted(sizes)), 3, "or")
    text += f" and {span([it['raw_channels'] for it in vitals])} channels"
    extents = {it["extent"] for it in vitals}
    text += f" ({vitals[0]['extent']})" * (len(extents) == 1 and "" not in extents)
    options = [it.options for it in study.recipe.inputs.values() if it.options]
    stated = [
        f"{title_of(key)}: "
        + joined(dict.fromkeys(str(it[key]) for it in options if key in it), 3, "or")
        for key in dict.fromkeys(key for it in options for key in it)
    ]
    return [
        f"{text}.",
        *[f"The files were read with these settings: {'; '.join(stated)}."] * bool(stated),
    ]


def _stages(recipe: Recipe) -> list[list[Call]]:
    """Gather the calls that do the same to different sections, in the order of the work."""
    depth = dict.fromkeys(recipe.inputs, 0)
    stages: dict[tuple[int, str], list[Call]] = {}
    for name, call in recipe.steps.items():
        depth[name] = 1 + max((depth[it] for it in call.needs), default=0)
        stages.setdefault((depth[name], call.operation), []).append(call)
    return [stages[key] for key in sorted(stages, key=lambda it: it[0])]


def _takes_a_list(study: Study, call: Call) -> bool:
    return isinstance(study.values.get(call.source or ""), list)


def _found(study: Study) -> dict[str, str]:
    """Give the numbers of classes and components, where only one result can be meant."""
    found = {}
    if len(classes := study.having(Segmentation)) == 1:
        ((name, sections),) = classes.items()
        results = [it.results[name] for it in sections]
        counts = (
            [class_sizes(results).shape[1]]
            if name in study.agreeing
            else [it.n_clusters for it in results]
        )
        edited = (
            sum(
                it[0].operation.startswith("segment.") and not it[0].operation.endswith(_NAMING)
                for it in _stages(study.recipe)
            )
            > 1
        )
        found["n_clusters"] = "" if edited else span(counts)
    if len(components := study.having(Components)) == 1:
        ((name, sections),) = components.items()
        found["n_components"] = span([len(it.results[name].names) for it in sections])
    return found


def _test(comparison: Comparison, cited: Callable[[str], str]) -> list[str]:
    table, given = comparison.table, comparison.arguments
    regions = given.get("labels") is not None
    subjects = given.get("subjects")
    repeated = subjects is not None and len(set(zip(given["groups"], subjects, strict=True))) < len(
        subjects
    )
    text = "Pixels were averaged " + (
        "within each region of each section" if regions else "over each whole section"
    )
    text += f" (regions of at least {given.get('min_pixels', MIN_PIXELS)} pixels)" * regions
    if repeated:
        text += ", and then over each subject's sections, so that the subject was the unit of "
        text += "replication."
    elif subjects is None or len(set(subjects)) == len(subjects):
        text += ", and each section counted as an independent subject."
    else:
        text += ", with the subject as the unit of replication."
    contrast = f"{joined(table['group'].unique())} against {table['control'].iloc[0]}"
    tested = table[table["p"].notna()]
    if tested.empty:
        return [text, f"Fold changes of {contrast} are descriptive: the design allows no test."]
    used = [_TESTS.get(it, (f"the {it}-test", "Smyth")) for it in tested["test"].unique()]
    tests = joined((name + (author and cited(author)) for name, author in used), word="or")
    scales = set(tested["scale"])
    on = " on logarithms" * ("log" in scales)
    on += " (on the values themselves where one was zero or negative)" * (len(scales) > 1)
    what = (
        "Each channel's mean"
        + ", and each region's share of the area, were" * regions
        + " was" * (not regions)
    )
    overall = " All groups were also compared by analysis of variance." * ("p_overall" in table)
    return [
        text,
        f"{what} tested for {contrast} by {tests} (two-sided){on}, and the p-values of "
        f"all {len(tested):,} tests were adjusted by the Benjamini-Hochberg procedure"
        f"{cited('Benjamini')}; q ≤ {FDR} was taken as significant.{overall}",
        "Fold changes are given with 95% confidence intervals.",
    ]


def _shareable(recipe: Recipe, page: Page) -> Recipe:
    """Leave the folders out of a recipe before it is written, which may break a path in two."""

    def bare(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        path = PureWindowsPath(value)  # which takes both kinds of slash
        return path.name if path.root and len(path.parts) > 2 else page.discreet(value)

    inputs = {
        name: dataclasses.replace(
            it, path=it.path and PureWindowsPath(it.path).name, options=mapped(it.options, bare)
        )
        for name, it in recipe.inputs.items()
    }
    steps = {
        name: dataclasses.replace(it, options=mapped(it.options, bare))
        for name, it in recipe.steps.items()
    }
    return Recipe(inputs, steps, recipe.outputs)


def _version(library: str) -> str:
    return next((it.version for it in metadata.distributions(name=library)), "")
