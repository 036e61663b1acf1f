"""A user's list of compounds: a table, a CSV file or an SDF file."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import pandas as pd

from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.measure.annotation.formulas import (
    in_hill_order,
    parse_adduct,
    parse_formula,
    written,
)

# The likeliest first.
_TITLES = {
    "formula": (
        r"((chemical|molecular|mol|sum|neutral|empirical) ?)?formulae?",
        r"(?!.*\b(ion|adduct|weight|mass)\b).*formula.*|mf|sf|(elemental )?composition",
    ),
    "name": (
        r"((common|generic|compound|chebi|metabolite|lipid) ?)?name",
        r"compound|metabolite|lipid|molecule|analyte|species|abbreviation|title|label",
        r".*name.*",
        r"(.* )?(id|cid|accession)",
    ),
    "adduct": (r"adducts?( type| ion)?|ion type",),
    "charge": (r"(formal |net )?charge",),
}
_TITLE_LINES = 60
_VALENCES = {
    **{"B": (3,), "C": (4,), "N": (3, 5), "O": (2,), "Si": (4,), "P": (3, 5), "As": (3, 5)},
    **{"S": (2, 4, 6), "Se": (2, 4, 6), "F": (1,), "Cl": (1,), "Br": (1,), "I": (1,)},
}


def compounds_of(database: str | Path | pd.DataFrame) -> pd.DataFrame:
    """Give each compound's `name`, `formula` in Hill order, and own `adduct` or ""."""
    if isinstance(database, pd.DataFrame):
        cells = database.astype(object).where(database.notna(), "").map(str)
        return _checked(_records([list(map(str, database)), *cells.values.tolist()]), "the table")
    if not isinstance(database, str | Path) or not Path(database).is_file():
        raise ChemcubeError(
            f"database must be 'lipids', a table, or a CSV or SDF file; there is no {database}."
        )
    path = Path(database)
    try:
        with _opened(path) as file:
            start = file.read(2**16)
            if "\0" in start or path.suffix.lower() in (".xlsx", ".xls", ".gz", ".zip"):
                raise ChemcubeError(f"{path.name} is not text. Save or unpack it as CSV or SDF.")
            file.seek(0)
            is_sdf = path.suffix.lower() in (".sdf", ".sd", ".mol") or "\nM  END" in start
            return _checked(_molecules(file) if is_sdf else _records(_rows(file)), path.name)
    except (OSError, csv.Error) as error:
        raise ChemcubeError(f"{path.name} cannot be read: {error}.") from error


def _opened(path: Path) -> TextIO:
    with path.open("rb") as file:
        start = file.read(2**22)
    encoding = "utf-8-sig"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        try:
            codecs.getincrementaldecoder(encoding)().decode(start)
        except UnicodeDecodeError:
            encoding = "cp1252"
            progress.warn(
                f"{path.name} is not UTF-8, so it was read as Western European text. If its names "
                "look wrong, save it as UTF-8."
            )
    return path.open(encoding=encoding, errors="replace")


def _rows(file: TextIO) -> list[list[str]]:
    """Split the lines from the header on, at the separator that makes a title for the formulas."""
    lines = file.readlines()
    for start, line in enumerate(lines[:_TITLE_LINES]):
        splits = {mark: next(csv.reader([line], delimiter=mark), []) for mark in "\t;,|"}
        mark = max(splits, key=lambda mark: len(splits[mark]))
        below = "".join(lines[start + 1 : start + 4])
        # A title above the table may mention formulas too, but it stands alone on its line.
        alone = sum(map(bool, splits[mark])) == 1 and re.search(r"\w[\t;,|]\s*\"?\w", below)
        if "formula" in _roles(splits[mark]) and not alone:
            return list(csv.reader(lines[start:], delimiter=mark, skipinitialspace=True))
    return []


def _roles(titles: list[str]) -> dict[str, int]:
    """Tell which of some titles holds the formula, the name, the adduct and the charge."""
    plain = [" ".join(re.sub(r"[\W_]", " ", title.lower()).split()) for title in titles]
    roles: dict[str, int] = {}
    for role, patterns in _TITLES.items():
        hits = (
            n for pattern in patterns for n, it in enumerate(plain) if re.fullmatch(pattern, it)
        )
        if (found := next((n for n in hits if n not in roles.values()), None)) is not None:
            roles[role] = found
    return roles


def _records(rows: list[list[str]]) -> Iterator[dict[str, str]]:
    roles = _roles(rows[0]) if rows else {}
    for row in rows[1:] if "formula" in roles else []:
        if any(map(str.strip, row)) and row != rows[0] and not row[0].startswith("# "):
            record = {role: "".join(row[n : n + 1]) for role, n in roles.items()}
            # A comma in a name without quotes would put a piece of it in the next column.
            spilt = any(map(str.strip, row[len(rows[0]) :]))
            yield {"name": ",".join(row), "formula": ""} if spilt else record


def _molecules(file: TextIO) -> Iterator[dict[str, str]]:
    lines: list[str] = []
    known: dict[tuple[str, ...], dict[str, int]] = {}
    for line in file:
        if not line.startswith("$$$$"):
            lines.append(line.rstrip())
            continue
        yield _molecule(lines, known)
        lines = []
        progress.check()
    if any(lines):
        yield _molecule(lines, known)


def _molecule(lines: list[str], known: dict[tuple[str, ...], dict[str, int]]) -> dict[str, str]:
    fields = {
        title[1]: value
        for line, value in itertools.pairwise(lines)
        if line.startswith(">") and (title := re.search(r"<(.+)>", line)) and value
    }
    titles = tuple(fields)
    if titles not in known:
        known[titles] = _roles(list(titles))
    record = {role: fields[titles[n]] for role, n in known[titles].items()}
    try:
        charges = _listed(lines, "M  CHG") or _charges_beside_atoms(lines)
        record.setdefault("charge", str(sum(charges.values())))
        record["formula"] = record.get("formula") or _drawn_formula(lines, charges)
    except (ValueError, IndexError, KeyError):
        record.setdefault("formula", "")
    record.setdefault("name", "".join(lines[:1]))
    return record


def _listed(lines: list[str], tag: str) -> dict[int, int]:
    """Read the atoms and values of one kind of property line."""
    numbers = [int(it) for line in lines if line.startswith(tag) for it in line[9:].split()]
    return {atom - 1: value for atom, value in zip(numbers[::2], numbers[1::2], strict=True)}


def _charges_beside_atoms(lines: list[str]) -> dict[int, int]:
    """Read the older notation, in which 1 is +3, 7 is −3, and 4 a radical."""
    codes = (int(line[36:39].strip() or 0) for line in lines[4 : 4 + int(lines[3][:3])])
    return {atom: 4 - code for atom, code in enumerate(codes) if code}


def _drawn_formula(lines: list[str], charges: dict[int, int]) -> str:
    """Count the atoms of a V2000 structure, with the hydrogens that its bonds imply."""
    n_atoms, n_bonds = int(lines[3][:3]), int(lines[3][3:6])
    bonds = [0.0] * n_atoms
    for line in lines[4 + n_atoms : 4 + n_atoms + n_bonds]:
        for atom in (int(line[:3]), int(line[3:6])):
            bonds[atom - 1] += {1: 1, 2: 2, 3: 3}[int(line[6:9])]  # "aromatic" leaves N-H open
    counts: Counter[str] = Counter()
    labels = _listed(lines, "M  ISO")
    for atom, line in enumerate(lines[4 : 4 + n_atoms]):
        symbol, charge = line[31:34].strip(), charges.get(atom, 0)
        counts[f"{labels.get(atom, '')}{symbol}"] += 1
        gain = {"C": -abs(charge), "B": -charge}.get(symbol, charge)
        free = (valence + gain - int(bonds[atom]) for valence in _VALENCES.get(symbol, ()))
        counts["H"] += next((it for it in free if it >= 0), 0)
    return written(in_hill_order(counts))


def _checked(records: Iterator[dict[str, str]], source: str) -> pd.DataFrame:
    rows, faulty = [], []
    for record in records:
        name = " ".join(record.get("name", "").split())
        try:
            atoms, charge = parse_formula(record["formula"])
            adducts = [it for it in re.split(r"[,;]", record.get("adduct", "")) if it.strip()]
            stated = re.fullmatch(r"([+-]?\d+)(?:\.0)?", record.get("charge", "").strip())
            if charge := charge or (int(stated[1]) if stated and not adducts else 0):
                adducts = [f"[M]{abs(charge)}{'+' if charge > 0 else '-'}"]
            labels = [parse_adduct(it).label for it in adducts] or [""]
        except ChemcubeError:
            faulty.append(name or record["formula"] or "no name")
            continue
        rows += [(name or written(atoms), written(atoms), label) for label in labels]
    if not rows:
        raise ChemcubeError(
            f"No formula was found in {source}. It needs a column or SDF field headed formula, "
            "with entries such as C42H82NO8P. To name peaks from a list of m/z values, "
            "give that list to pick_peaks."
        )
    if faulty:
        progress.warn(
            f"Of {source}, {len(faulty):,} compounds without a readable formula or adduct were "
            f"left out: {'; '.join(it[:40] for it in faulty[:3])}{'; …' * (len(faulty) > 3)}."
        )
    return pd.DataFrame(rows, columns=["name", "formula", "adduct"]).drop_duplicates()
