"""A report's parts in their order, under a few lines on what was found."""

from datetime import datetime
from pathlib import Path

from napari_chemcube import __version__
from napari_chemcube.recipes.report.class_markers import add_markers
from napari_chemcube.recipes.report.comparisons import add_comparisons, finding
from napari_chemcube.recipes.report.content import Study
from napari_chemcube.recipes.report.methods import add_methods, data_of, design_of
from napari_chemcube.recipes.report.page import Page
from napari_chemcube.recipes.report.pictures import add_pictures
from napari_chemcube.recipes.report.quality import Checks, add_quality
from napari_chemcube.recipes.report.tables import add_tables
from napari_chemcube.recipes.report.wording import Discretion, counted, joined


def report_of(study: Study) -> str:
    """Write the whole report, as one HTML file that needs no other."""
    recorded = [Path(it.path) for it in study.recipe.inputs.values() if it.path]
    page = Page(Discretion([*study.paths, *recorded]))
    for add in (add_pictures, add_markers, add_comparisons, add_tables):
        with page.attempt("a part"):
            add(page, study)
    flagged: list[str] | None = None
    with page.attempt("the quality checks"):
        flagged = list((checks := Checks.of(study)).remarks())
        add_quality(page, study, checks)
    add_methods(page, study)

    title = page.text(_title(study))
    links = (f'<a href="#part-{n}">{page.text(it)}</a>' for n, it in enumerate(page.chapters, 1))
    style = Path(__file__).with_name("style.css").read_text("utf-8")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta name="chemcube-run" content="{study.stamp}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title><style>{style}</style></head><body>",
            f"<h1>{title}</h1>",
            f'<p class="note">napari-chemcube {__version__}, {datetime.now():%Y-%m-%d %H:%M}</p>',
            f"<p>{page.text(' '.join(_summary(study, flagged)))}</p>",
            f"<nav>{' '.join(links)}</nav>",
            *page.parts,
            "</body></html>\n",
        ]
    )


def _title(study: Study) -> str:
    if study.comparisons:
        table = study.comparisons[0].table
        return f"Study of {joined(table['group'].unique(), 3)} against {table['control'].iloc[0]}"
    titles = [it.title for it in study.sections]
    return f"Report on {joined(titles) if len(titles) < 3 else counted(len(titles), 'section')}"


def _summary(study: Study, flagged: list[str] | None) -> list[str]:
    lines = [f"{design_of(study)}.", *data_of(study)[:1]]
    if failed := [it.title for it in study.sections if it.error]:
        lines.append(f"{joined(failed, 4)} failed.")
    lines += [finding(it.table) for it in study.comparisons[:1]]
    if flagged is None:
        lines.append("The quality checks could not be made.")
    elif flagged:
        lines.append(f"The quality checks mark {joined(flagged, 4)}.")
    elif any(it.vitals for it in study.done):
        lines.append("The quality checks mark no section.")
    if notes := len(set(study.notes)):
        lines.append(f"The analysis gave {counted(notes, 'warning')}: see Quality checks.")
    return lines
