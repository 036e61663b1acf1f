"""A study's sample table: which file is which section, and of which group and subject."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import pandas as pd

from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.matching import listed
from napari_chemcube.io.export.csv import as_text
from napari_chemcube.io.files.faults import reading_as
from napari_chemcube.io.files.folders import as_spelt_on_disk
from napari_chemcube.io.formats.elemental.laicp.sheets import is_workbook
from napari_chemcube.io.sample_cells import DITTO, Rows, cell_text, readings_of
from napari_chemcube.io.text.cells import is_in_a_code_page, is_missing, is_number, plain
from napari_chemcube.io.writing import replacing

COLUMNS = ("file", "section", "group", "subject")

# For each column, the headers that can mean it, the plainest first.
_HEADERS = {
    "file": ("file", "path|filepath|datafile|rawfile|imzml(file)?|folder|dataset|image(file)?"),
    "section": ("section|title", "tissuesection|slice"),
    "group": (
        "group",
        "condition|treatment|(treatment|experimental|study|sample)group",
        "genotype|diagnosis|cohort|class|arm|diet|dose|status|phenotype",
    ),
    "subject": (
        "subject",
        "animal|mouse|rat|patient|donor|individual|participant|plant|fish|specimen",
    ),
}
_SAMPLE = ("sample", "name|id")  # a file or a title, whichever has no column of its own
_ENDING = "s?(names?|id|no|nr|number|code)?"
_TOTAL = "(?i)(?:grand )?(?:total|sum|mean|average):?"
_NO_NAME = re.compile(f'["“”„{DITTO}]|#(N/A|REF!|VALUE!|NAME\\?|DIV/0!|NUM!|NULL!|SPILL!)')
_TITLE_ROWS = 30
_EXAMPLE = "Its first row must name the columns, such as: file, group, subject."


def read_samples(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a study's sample table, which has a row for each section.

    Parameters
    ----------
    path
        A text table or ``.xlsx`` workbook with the columns ``file`` and ``group``, and perhaps
        ``subject`` and ``section``. Headers such as sample, condition or animal are understood.

    Returns
    -------
    pandas.DataFrame
        The columns ``file``, ``section`` (a title), ``group`` and ``subject``, and any others, all
        as text. A file that exists is given by its absolute path; relative paths start from the
        table's folder.

    Examples
    --------
    >>> with open("samples.csv", "w") as file:
    ...     _ = file.write("Sample;Treatment;Mouse\\ns1.imzML;control;007\\ns2.imzML;drug;008\\n")
    >>> read_samples("samples.csv")["subject"].tolist()
    ['007', '008']
    """
    path = as_spelt_on_disk(Path(path).expanduser().absolute())
    if not path.is_file():
        raise ChemcubeError(f"The sample table {path} does not exist.")
    with reading_as("a sample table", path):
        (sheet, rows), *others = _tables(path).items()
    (_, header), *body = rows
    if is_workbook(path) and (unread := [title for title, it in others if len(it) > 1]):
        progress.warn(
            f"Only the sheet {sheet} of {path.name} was read, not {listed(unread)}. "
            "List all sections of a study on one sheet."
        )
    if is_in_a_code_page(path.read_bytes()):
        progress.warn(f"{path.name} is not UTF-8. If names look wrong, save it as CSV UTF-8.")
    if hidden := [line for line, row in body if row[0].startswith("# ") and any(row[1:])]:
        progress.warn(f"Rows of {path.name} that begin with # were left out: {listed(hidden)}.")
    body = [(line, row) for line, row in body if row != header and not _is_remark(row)]
    for line, row in body:
        if any(row[len(header) :]):
            raise ChemcubeError(
                f"{path.name}, row {line} has more cells than there are headers. Give every "
                "column a header, and put quotes around a cell that holds the separator."
            )
    cells = [(row + [""] * len(header))[: len(header)] for _, row in body]
    table = pd.DataFrame(cells, [line for line, _ in body], header, dtype=object)
    return tidied(table, path.parent, path.name)


def is_sample_table(path: Path) -> bool:
    """Tell whether a file has the headers of a sample table, and names files or sections."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt", ".xlsx"):
        return False
    try:
        with reading_as("a sample table", path):
            _, header = next(iter(_tables(path).values()))[0]
    except ChemcubeError:
        return False
    return bool(_headed(header, _HEADERS["group"])) and not any(
        re.fullmatch(r"[xy]|[\d.]+", _key(it)) for it in header
    )


def tidied(table: pd.DataFrame, folder: Path, source: str) -> pd.DataFrame:
    """Do as `read_samples` for a table's cells. Its index numbers the rows for messages."""
    table = table.astype(object).map(cell_text).set_axis(list(map(cell_text, table)), axis=1)
    table = table.loc[(table != "").any(axis=1), (table != "").any() | (table.columns != "")]
    if table.empty:
        raise ChemcubeError(f"{source} has no row below its headers. List the sections in it.")
    roles = _roles(list(table.columns), source)
    tidy = pd.DataFrame(
        {it: table.iloc[:, roles[it]] if it in roles else "" for it in COLUMNS}, table.index
    )
    summed = (tidy["group"] == "") | tidy["group"].map(is_number)  # doses get added up too
    totals = summed & (tidy["file"] + tidy["section"]).str.fullmatch(_TOTAL)
    if totals.any() and (tidy["group"] != "").any():
        progress.warn(f"Rows of {source} left out, as totals: {listed(list(tidy.index[totals]))}.")
        table, tidy = table[~totals], tidy[~totals].copy()
    _check_cells(tidy, source)
    tidy["file"] = [_located(it, folder) for it in tidy["file"]]
    for column in ("group", "subject"):
        tidy[column] = _one_spelling(tidy[column].tolist(), column, source)
    tidy["section"] = _titles(tidy, source)
    if len(ungrouped := tidy["section"][tidy["group"] == ""]):
        progress.warn(f"{source} gives no group for {', '.join(ungrouped)}.")
    for position, name in enumerate(table.columns):
        if position not in roles.values():
            name = name if name and name not in tidy else f"{name or 'column'} {position + 1}"
            tidy[name] = table.iloc[:, position]
            if "subject" not in roles and re.search("replicate|^rep$", _key(name)):
                progress.warn(
                    f"{source} has no column subject, so each section counts as a subject of its "
                    f"own. If {name} says which animal or person it is, call that column subject."
                )
    return tidy.reset_index(drop=True).astype(str)


def match_samples(
    table: pd.DataFrame, names: Sequence[str], paths: Sequence[str | os.PathLike[str] | None]
) -> list[int | None]:
    """Give the position of each section's row: by path, file name, stem or title.

    It is None where no row fits, where several do, or where another section fits that row as well.
    """
    files, titles = table["file"].tolist(), table["section"].tolist()
    texts = [os.fspath(path) if path else "" for path in paths]
    real = {it: os.path.realpath(it) for it in (*files, *texts) if _exists(it)}
    ways: list[Callable[[str, str], set[Any]]] = [
        lambda file, title: {(real[file], _folded(title))} if file in real else set(),
        lambda file, title: {real.get(file)},
        lambda file, title: {_pure(_folded(file)).parts[-2:]},
        lambda file, title: {_pure(_folded(file)).name},
        lambda file, title: {file and (_pure(_folded(file)).parent.name, _folded(stem_of(file)))},
        lambda file, title: {_folded(stem_of(file)), _pure(_folded(file)).name},
        lambda file, title: {_folded(title)},
        lambda file, title: {_folded(title), _folded(stem_of(file)), _pure(_folded(file)).name},
    ]

    def namesakes(one: str, other: str) -> bool:
        """Tell control/s1.imzML from treated/s1.imzML, where both are there."""
        distinct = one in real and other in real and real[one] != real[other]
        return distinct and _folded(Path(one).suffix) == _folded(Path(other).suffix)

    found: list[int | None] = [None] * len(names)
    for keys in ways:
        rows = {n: keys(files[n], titles[n]) for n in range(len(files)) if n not in found}
        pairs = [
            (section, row)
            for section, (path, name) in enumerate(zip(texts, names, strict=True))
            if found[section] is None and (own := set(filter(None, keys(path, name))))
            for row, theirs in rows.items()
            if own & theirs and not namesakes(path, files[row])
        ]
        of_section, of_row = Counter(it for it, _ in pairs), Counter(it for _, it in pairs)
        for section, row in pairs:
            if of_section[section] == of_row[row] == 1:
                found[section] = row
    return found


def write_samples(table: pd.DataFrame, path: str | os.PathLike[str]) -> Path:
    """Save a sample table as text or ``.xlsx``. Files below its folder get relative paths."""
    path = Path(path).expanduser().absolute()
    portable = relative_to(table, path.parent)
    with replacing(path) as scratch:
        if is_workbook(path):
            as_text(portable).to_excel(scratch, index=False, sheet_name="Samples")
        else:
            separator = "\t" if path.suffix.lower() in (".tsv", ".txt") else ","
            as_text(portable).to_csv(scratch, sep=separator, index=False, encoding="utf-8-sig")
    return path


def relative_to(table: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """Give the table as it should be saved in `folder`, so that the two can move together."""
    table = table.reindex(columns=[*COLUMNS, *table.columns.difference(COLUMNS, sort=False)])
    table = table.astype(object).map(cell_text)
    table["file"] = [
        Path(it).relative_to(folder).as_posix() if folder in Path(it).parents else it
        for it in table["file"]
    ]
    return table


def stem_of(file: str) -> str:
    """Give a file's name without its ending, whichever system's path it is."""
    return re.sub(r"(\.ome)?\.[A-Za-z][A-Za-z0-9]{0,5}$", "", _pure(file).name)


def _tables(path: Path) -> dict[str, Rows]:
    """Give the readings with the most headers that we know, each from those headers on."""

    def known_headers(row: list[str]) -> int:
        roles = {role for role, it in (*_HEADERS.items(), ("sample", _SAMPLE)) if _headed(row, it)}
        return len(roles) if roles - {"group", "subject"} else 0

    readings = readings_of(path)
    scores = {
        name: [known_headers(row) for _, row in rows[:_TITLE_ROWS]]
        for name, rows in readings.items()
    }
    best = max((it for each in scores.values() for it in each), default=0)
    if not best:
        raise ChemcubeError(f"{path.name} has no column of files or sections. {_EXAMPLE}")
    return {name: readings[name][it.index(best) :] for name, it in scores.items() if best in it}


def _is_remark(row: list[str]) -> bool:
    return not any(it.strip("-=:`") for it in row) or row[0].startswith("# ")


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _key(header: str) -> str:
    return re.sub(r"\(.*\)|[\W_]", "", plain(header).lower())


def _headed(header: Sequence[str], spellings: Iterable[str]) -> list[int]:
    """Find the columns with the plainest of these headers that there is."""
    keys = list(map(_key, header))
    for pattern in spellings:
        if found := [n for n, it in enumerate(keys) if re.fullmatch(f"({pattern}){_ENDING}", it)]:
            return [n for n in found if keys[n] == pattern] or found
    return []


def _roles(header: list[str], source: str) -> dict[str, int]:
    found = {role: _headed(header, spellings) for role, spellings in _HEADERS.items()}
    lacking = "section" if found["file"] else "file"
    found[lacking] = found[lacking] or _headed(header, _SAMPLE)[:1]
    for role, columns in found.items():
        if len(columns) > 1:
            raise ChemcubeError(
                f"In {source}, each of {' and '.join(header[n] for n in columns)} could be the "
                f"{role}. Give the header {role} to one column."
            )
    if not found["file"] and not found["section"]:
        raise ChemcubeError(f"{source} has no column of files or sections. {_EXAMPLE}")
    if not found["group"]:
        raise ChemcubeError(
            f"{source} has no column of groups, only {', '.join(filter(None, header))}. "
            "Give the header group to the one that says what is to be compared."
        )
    return {role: columns[0] for role, columns in found.items() if columns}


def _check_cells(tidy: pd.DataFrame, source: str) -> None:
    """Refuse or point out the cells that would put unrelated sections under one name."""
    for line, *cells in tidy.itertuples():
        if not any(cells[:2]):
            raise ChemcubeError(
                f"{source}, row {line} names no file or section. Fill in or delete it."
            )
        for column, cell in zip(COLUMNS, cells, strict=True):
            if _NO_NAME.fullmatch(cell):
                what = f"the error {cell}" if cell.startswith("#") else "a ditto mark"
                raise ChemcubeError(f"{source}, row {line} has {what} for its {column}. Type it.")
    for name, count in Counter(tidy["subject"]).items():
        if count > 1 and (is_missing(name) or name.lower() in ("?", "unknown")):
            progress.warn(
                f"In {source}, the {count} sections with the subject {name} count as one subject. "
                "If theirs are not known, leave those cells empty."
            )


def _pure(file: str) -> PurePosixPath:
    return PurePosixPath(file.replace("\\", "/"))


def _exists(file: str) -> bool:
    return os.path.isabs(file) and os.path.exists(file)  # noqa: PTH110, PTH117 - never raises


def _located(file: str, folder: Path) -> str:
    """Give the absolute path of a file that is there, and any other as it was typed."""
    parts = _pure(file).parts
    tried = [os.path.expanduser(file), "/".join(parts)] if file else []  # noqa: PTH111
    # A table from Windows cannot be right about the drive, but may have moved with its files.
    moved = os.name != "nt" and PureWindowsPath(file).drive
    tails = ["/".join(parts[n:]) for n in range(1, len(parts))] if moved else []
    for text in (*tried, *tails):
        try:
            found = as_spelt_on_disk(Path(os.path.normpath(folder / text)))
        except OSError:
            continue
        if _exists(str(found)):
            if text in tails:
                progress.warn(f"{text} was taken from the table's folder, not from its drive.")
            return str(found)
    return file


def _one_spelling(names: list[str], what: str, source: str) -> list[str]:
    usual: dict[str, str] = {}
    counts = Counter(names)
    keys = {name: _folded(name).removesuffix(".") or name for name in counts}
    for name in sorted(keys, key=lambda it: (-counts[it], it.endswith("."))):
        if usual.setdefault(keys[name], name) != name:
            progress.warn(f"In {source}, the {what} {name} was taken for {usual[keys[name]]}.")
    return [usual[keys[name]] for name in names]


def _titles(table: pd.DataFrame, source: str) -> list[str]:
    """Give each section a title of its own; "1" in two animals gets their names before it."""
    files = table["file"].tolist()
    titles = [title or stem_of(file) for file, title in zip(files, table["section"], strict=True)]
    seen: dict[Any, Any] = {}
    for line, file, title, subject in zip(
        table.index, files, titles, table["subject"], strict=True
    ):
        if seen.setdefault(key := (file or subject, _folded(title)), line) != line:
            raise ChemcubeError(
                f"{source} lists {_pure(file).name or title} twice, in rows {seen[key]} and "
                f"{line}. Delete or correct one."
            )
    folders = [_pure(file).parent.name for file in files]
    for before in (table["subject"], folders, table["group"], [_pure(it).name for it in files]):
        counts = Counter(map(_folded, titles))
        longer = [
            f"{word} {title}".strip() if counts[_folded(title)] > 1 else title
            for word, title in zip(before, titles, strict=True)
        ]
        if len(set(map(_folded, longer))) == len(longer):
            return longer
    raise ChemcubeError(f"Several sections of {source} have one title. Give each its own.")
