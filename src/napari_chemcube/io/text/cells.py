"""From the bytes of a text export to its cells: encodings, line ends, separators and quotes."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from napari_chemcube.core.errors import ChemcubeError

MAX_TEXT_BYTES = 4_000_000_000
SPACES, MIXED, ONE_COLUMN = " ", ",;\t", "\n"
MISSING = frozenset({"nan", "-nan", "n/a", "na", "#n/a", "null", "none", "-", "--"})

_STRAY_BYTES = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+|\d{1,3}(?:[.,'’ ]\d{3})+(?:[.,]\d*)?)(?:e[-+]?\d+)?"
    r"|inf|infinity)",
    re.IGNORECASE | re.ASCII,
)
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 24, 400


def read_lines(path: Path, limit: int | None = None) -> list[str]:
    """Decode a file, or its first `limit` bytes; of those, only a very long line comes cut."""
    if limit is None and path.stat().st_size > MAX_TEXT_BYTES:
        raise ChemcubeError(
            f"{path.name} is larger than {MAX_TEXT_BYTES / 1e9:g} GB, the limit for text. "
            "Export it in parts, or in a binary format."
        )
    with path.open("rb") as file:
        raw = file.read(limit)
    text = _decode(raw, final=len(raw) != limit)
    if "\0" in text:
        raise ChemcubeError(f"{path.name} is not text, or is damaged. Copy or export it again.")
    lines = io.IncrementalNewlineDecoder(None, translate=True).decode(text, True).split("\n")
    cut_short = len(raw) == limit and len(lines) > 1 and 2 * len(lines[-1]) < len(text)
    return lines[:-1] if cut_short else lines


def _decode(raw: bytes, final: bool) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    for encoding, high_bytes in (("utf-16-le", raw[1:200:2]), ("utf-16-be", raw[0:200:2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return raw.decode(encoding, "replace")
    try:
        return codecs.getincrementaldecoder("utf-8-sig")().decode(raw, final)
    except UnicodeDecodeError:
        raw = raw.removeprefix(codecs.BOM_UTF8)
        valid = raw.decode(errors="ignore")
        size = len(valid.encode())
        if size - len(valid) < len(raw) - size:
            return raw.decode("cp1252", "replace")
        # Mostly UTF-8, into which another program has put a few letters of its own.
        return raw.decode(errors="surrogateescape").translate(_STRAY_BYTES)


def is_in_a_code_page(raw: bytes) -> bool:
    """Tell text that is not wholly Unicode, of which UTF-16 has zeros."""
    return b"\0" not in raw and raw.decode(errors="ignore").encode() != raw


def split(line: str, separator: str) -> list[str]:
    """Cut a line into cells, without their quotes and the spaces around them."""
    if separator == SPACES:
        cells = [quoted or bare for quoted, bare in _WORD.findall(line)]
    elif separator == MIXED:
        cells = re.split(f"[{MIXED}]", line)
    elif '"' in line and separator != ONE_COLUMN:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a stray quote has made one huge cell
            cells = line.split(separator)
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    return [_unquoted(cell) for cell in cells] if "'" in line or '"' in line else cells


def _unquoted(cell: str) -> str:
    quoted = len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\""
    return cell[1:-1].strip() if quoted else cell


def plain(text: str) -> str:
    """Turn typographic minus signs, spaces and full-width digits into ASCII."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    if cell.isascii() and cell.replace(".", "", 1).isdigit():  # most cells, and far quicker
        return True
    return _NUMBER.fullmatch(plain(cell)) is not None


def is_missing(cell: str) -> bool:
    """Tell whether a cell says that it has no value. ``Na`` is sodium."""
    return cell.lower() in MISSING and cell != "Na"


def spread(lines: Sequence[str], count: int = _SAMPLE_LINES) -> list[str]:
    """Pick lines from all over a file."""
    filled = lines if len(lines) > 50 * count else [line for line in lines if line.strip(" \t,;")]
    return list(filled[:: -max(1, len(filled) // count)])


def find_separator(lines: Sequence[str], decimal: str | None = None) -> str:
    """Find the separator that puts the most digits into cells that are numbers."""
    if declared := re.fullmatch(r'"?sep=([,;\t|])"?[,;\t]*', "".join(lines[:1]), re.IGNORECASE):
        return declared[1]
    sample = [line[:_SAMPLE_CHARACTERS] for line in spread(lines)]
    text = "".join(sample)
    candidates = [mark for mark in ("\t", ";", ",", "|", SPACES) if mark in text]
    if decimal == "," and "," in candidates and '"' not in text:
        candidates.remove(",")
    if len(candidates) == 1 and all(candidates[0] in line for line in sample if line):
        return candidates[0]
    candidates.append(ONE_COLUMN)
    if sum(mark in candidates for mark in MIXED) > 1:
        candidates.append(MIXED)
    scores = [sum(_digits_in_numbers(line, mark) for line in sample) for mark in candidates]
    return next(
        mark for mark, score in zip(candidates, scores, strict=True) if score >= 0.85 * max(scores)
    )


def _digits_in_numbers(line: str, separator: str) -> int:
    cells = split(line, separator)
    if len(cells) < 2 and separator != ONE_COLUMN:
        return 0
    numbers = [cell for cell in cells if is_number(cell)]
    if separator == SPACES and 2 * len(numbers) < len(cells):  # a sentence with a number in it
        return 0
    return sum(map("".join(numbers).count, "0123456789"))
