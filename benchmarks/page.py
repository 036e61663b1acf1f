"""Write docs/performance.md: a section for each benchmark, and the summary that leads the page."""

import ast
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import Figure

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
NAMES = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
REAL, ALTERED, SIMULATED = "Real data", "Real data with a simulated change", "Simulated data"
MISSED = "**missed**"

_LABELLED = "Salinas-A|Pancreas|HER2|Indian Pines|Samson|Moffett"
# The first pattern that a row's title starts with gives its data. Any other row is simulated.
DATA_OF = {
    "laicp": {REAL: "(?!Simulated)"},
    "clustering": {
        REAL: r"k-means, k|Its inertia over scikit|Two levels|Mean \+ sd features of 34|Rank of"
    },
    "libs": {ALTERED: "Median repaired|Error of the|Rare elements"},
    "unmixing": {REAL: "Emulsion|Amino acids"},
    "endmembers": {ALTERED: ".*simulated spike", REAL: "Samson|Moffett|Wheat"},
    "fusion": {ALTERED: "Known|Their median", REAL: "Liver|Kidney|Spleen"},
    "graph_quality": {REAL: "Mouse bladder|Indian Pines"},
    "graph_training": {REAL: _LABELLED},
    "spatial": {REAL: f"{_LABELLED}|Mean lead|Mouse bladder"},
    "painting": {ALTERED: "Indian Pines tiled", REAL: "."},
    "quantification": {REAL: "NIST 612|Spleen"},
    "preprocessing": {ALTERED: "Added spikes", REAL: "Values changed"},
    "channel_tools": {ALTERED: "Added spikes", REAL: "Values replaced"},
}

# What a user does, and the benchmark and the start of the row that measures it.
SUMMARY = {
    "Read 128 LA-ICP-MS laser lines": ("laicp", "Read the spleen folder"),
    "Find the regions of a MALDI image of 34,840 pixels": ("spatial", "Mouse bladder, 34,840"),
    "Classify six data sets from ten marks a class": ("painting", "All sets, marks"),
    "Quantify 58 isotopes in a glass: the median error": ("quantification", "NIST 612: median"),
    "Open an imzML file of 50,000 spectra: speed": ("imzml", "Opening 50,000 spectra, processed"),
    "Move to another ion in the viewer": ("viewing", "Moving the window, imzML of 50,000"),
    "Browse and cluster a 4 GB imzML file: memory": ("imzml", "4.0 GB: open"),
    "Find the regions of a million pixels × 100 ions": ("spatial", "Simulated 1,000 × 1,000"),
    "Denoise and map 2.1 million LIBS spectra": ("libs", "File to three denoised maps"),
    "Turn 1,000 × 1,000 pixels × 60 isotopes into µg/g": ("quantification", "1,000 × 1,000 × 60"),
    "Unmix: an iteration's speed, beside pyMCR": ("unmixing", "An iteration, beside pyMCR with c"),
    "Fit the lifetimes of 256 × 256 pixels": ("lifetimes", "Lifetimes of 256"),
    "Compare two groups of ten MALDI sections": ("study", "Twenty sections: compare"),
}


class Row(NamedTuple):
    """A figure as the page has it."""

    what: str
    measured: str
    target: str
    detail: str

    @classmethod
    def of(cls, figure: Figure) -> "Row":
        """Round a figure, and say whether it met its bounds."""
        bounds = [
            f"{sign} {bound:g}"
            for sign, bound in (("≥", figure.at_least), ("≤", figure.at_most))
            if bound is not None
        ]
        target = ", ".join(bounds) + ("" if figure.met else f" {MISSED}")
        value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.3g}"
        return cls(figure.what, f"{value} {figure.unit}".strip(), target, figure.detail)


def line(cells: Sequence[str]) -> str:
    """Make a line of a Markdown table."""
    return f"| {' | '.join(cells)} |"


def rows_of(page: str, name: str) -> list[Row]:
    """Read a benchmark's figures back from the page."""
    found = _part(page, name)
    lines = re.findall(r"^\| (.*) \|$", found[0] if found else "", re.M)
    return [row for it in lines if (row := Row(*it.split(" | "))).measured != "Measured"]


def with_section(page: str, name: str, rows: Sequence[Row]) -> str:
    """Put a benchmark's method on the page, and a table for each kind of data."""
    title, method = _description(name)
    tables = [
        _table([kind, "Measured", "Target", "Detail"], own)
        for kind in (REAL, ALTERED, SIMULATED)
        if (own := [it for it in rows if data_of(name, it) == kind])
    ]
    absent = f"Not measured yet: `make benchmarks ONLY={name}` fills this in."
    return _with_part(page, name, [f"## {title}", method, *(tables or [absent])])


def with_summary(page: str) -> str:
    """Copy the summary's figures from the sections, so that the two cannot differ."""
    lines: dict[str, list[tuple[str, str]]] = {}
    for task, (name, start) in SUMMARY.items():
        if rows := rows_of(page, name):
            row = next((it for it in rows if it.what.startswith(start)), None)
            if row is None:
                raise LookupError(f"SUMMARY names a row that {name} lacks: {start!r}")
            anchor = re.sub(r"[^\w\- ]", "", _description(name)[0].lower()).replace(" ", "-")
            result = f"{row.measured} {MISSED}" if MISSED in row.target else row.measured
            lines.setdefault(data_of(name, row), []).append((f"[{task}](#{anchor})", result))
    targets = [row.target for name in NAMES for row in rows_of(page, name) if row.target]
    n_missed = sum(MISSED in it for it in targets)
    count = f"Of the {len(targets)} targets below, {n_missed} are marked {MISSED}."
    tables = [_table([kind, "Result"], own) for kind, own in lines.items()]
    return _with_part(page, "summary", [*tables, count])


def data_of(name: str, row: Row) -> str:
    """Tell what kind of data a row was measured on."""
    patterns = DATA_OF.get(name, {})
    return next((kind for kind, it in patterns.items() if re.match(it, row.what)), SIMULATED)


def _description(name: str) -> tuple[str, str]:
    """Give a benchmark's title and method, without importing its peers."""
    source = Path(__file__).with_name(f"bench_{name}.py").read_text(encoding="utf-8")
    title, _, method = (ast.get_docstring(ast.parse(source)) or name).partition("\n")
    return title.rstrip("."), method.strip()


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def _part(page: str, name: str) -> re.Match[str] | None:
    return re.search(f"<!-- {name} -->.*<!-- /{name} -->", page, re.DOTALL)


def _with_part(page: str, name: str, paragraphs: Sequence[str]) -> str:
    part = "\n\n".join(filter(None, [f"<!-- {name} -->", *paragraphs, f"<!-- /{name} -->"]))
    older = _part(page, name)
    return page.replace(older[0], part) if older else f"{page}\n{part}\n"
