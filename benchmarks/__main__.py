"""Run benchmarks: ``python -m benchmarks [NAME…] [--write]``."""

import argparse
import importlib
import re
from pathlib import Path

from benchmarks.harness import Figure

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
NAMES = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
HEADER = "| What | Measured | Target | Detail |\n|---|---|---|---|"


def row(figure: Figure) -> str:
    """Make a figure's row of the table."""
    bounds = [
        f"{sign} {bound:g}"
        for sign, bound in (("≥", figure.at_least), ("≤", figure.at_most))
        if bound is not None
    ]
    target = ", ".join(bounds) + ("" if figure.met else " **missed**")
    value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.3g}"
    return f"| {figure.what} | {f'{value} {figure.unit}'.strip()} | {target} | {figure.detail} |"


def main() -> None:
    """Print each benchmark's table and, if asked, put it on the performance page."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--write", action="store_true", help=f"update docs/{PAGE.name}")
    arguments = parser.parse_args()
    for name in arguments.names or NAMES:
        module = importlib.import_module(f"benchmarks.bench_{name}")
        print(f"\n{name}\n{HEADER}")
        rows = []
        for figure in module.run():
            rows.append(row(figure))
            print(rows[-1], flush=True)
        if arguments.write:
            title, _, method = module.__doc__.strip().partition("\n")
            parts = [f"## {title.rstrip('.')}", method.strip(), "\n".join([HEADER, *rows])]
            body = "\n\n".join(filter(None, parts))
            section = f"<!-- {name} -->\n{body}\n<!-- /{name} -->"
            page = PAGE.read_text(encoding="utf-8")
            older = re.search(f"<!-- {name} -->.*<!-- /{name} -->", page, re.DOTALL)
            page = page.replace(older[0], section) if older else f"{page}\n{section}\n"
            PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
