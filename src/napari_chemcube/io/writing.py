"""Choosing the writer for a file name, and the one rule on what a write may replace.

A writer is a module of `io.export` with

- ``write(value, path)``, which may assume that nothing is at the path;
- ``is_ours(path) -> bool``: whether it wrote an existing file;
- if it writes further files, ``companions(path, value) -> list[Path]``, and ``owns(path, file)``,
  which tells whether it wrote an existing one for `path`.
"""

import functools
import importlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from napari_chemcube.core import progress
from napari_chemcube.core.channels import folded
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import history_of, is_figure, paths_read
from napari_chemcube.io import reading
from napari_chemcube.io.export import store
from napari_chemcube.io.files import atomic
from napari_chemcube.io.files.folders import as_spelt_on_disk
from napari_chemcube.io.formats.general.cube_csv import read_description

WRITERS = {
    ".zarr": "store",
    ".tif": "ome_tiff",
    ".tiff": "ome_tiff",
    ".imzml": "imzml",
    ".csv": "csv",
    ".h5ad": "h5ad",
}
FIGURE_ENDINGS = (".png", ".pdf", ".svg")


def write(value: Any, path: str | os.PathLike[str]) -> Path:
    """Save a cube, result, table or figure. If the write fails, any older file stays as it was.

    An existing file is replaced, unless it is read-only, is part of another data set, or holds the
    raw data from which `value` was made.

    Parameters
    ----------
    value
        What to save. A Zarr store and ``.h5ad`` also take a list.
    path
        Its ending sets the format: ``.zarr`` (everything, with history), ``.ome.zarr`` (the
        same, and an image with labels for other programs), ``.ome.tif`` (images), ``.imzML`` (mass
        spectra), ``.h5ad`` (AnnData) or ``.csv`` (spectra and tables). A figure is saved as
        ``.png``, ``.pdf`` or ``.svg``.

    Returns
    -------
    Path
        Where it was saved, in full.

    Examples
    --------
    >>> cube = cc.Cube.from_array([[1.5, 2.5]], names=["Fe57"], pixel_size=50)
    >>> again = cc.read(cc.write(cube, "iron.zarr"))
    >>> again.image("Fe57").tolist(), again.pixel_size
    ([[1.5, 2.5]], (50.0, 50.0))
    """
    if isinstance(value, str | os.PathLike):
        raise ChemcubeError("write takes what to save first and the path second.")
    path = as_spelt_on_disk(Path(path).expanduser().absolute())
    writer, values = _writer_for(path), store.Workspace.of(value).values
    raw = [it for item in values for it in paths_read(history_of(item))]
    if any(map(is_figure, values)):
        if not is_figure(value) or path.suffix.lower() not in FIGURE_ENDINGS:
            raise ChemcubeError(
                f"A figure is saved by itself, as .png, .pdf or .svg; {path.name} cannot hold this."
            )
        with replacing(path, raw) as scratch:
            value.savefig(scratch, format=path.suffix[1:].lower())
    elif writer is None:
        hint = " For a picture, save a figure of cc.plot." * (path.suffix.lower() in FIGURE_ENDINGS)
        raise ChemcubeError(
            f"{path.name} must end in .zarr, .ome.zarr, .ome.tif, .imzML, .h5ad or .csv.{hint}"
        )
    elif writer is store:
        renew = functools.partial(store.after_replacing, value, path)
        with replacing(path, raw, on_replaced=renew) as scratch:
            store.write(value, scratch, path)
    else:
        companions = writer.companions(path, value) if hasattr(writer, "companions") else []
        with replacing(path, raw, companions) as scratch:
            writer.write(value, scratch)
    return path


@contextmanager
def replacing(
    path: Path,
    raw: Iterable[Path] = (),
    companions: Iterable[Path] = (),
    on_replaced: Callable[[Path], None] | None = None,
) -> Iterator[Path]:
    """Give a scratch path whose files then take the place of `path` and its `companions`.

    Nothing is replaced that is read-only, that the user did not name and we did not write, or that
    belongs to another data set: one of several files, or one of the `raw` files behind the value.
    """
    companions = list(companions)
    try:
        atomic.recover(path)
        _check_whose(path, raw, companions)
    except OSError as error:
        raise ChemcubeError(f"{path} could not be written: {error.strerror or error}.") from error
    with atomic.replacing(path, [it.name for it in companions], on_replaced) as scratch:
        yield scratch


def is_ours(path: Path) -> bool:
    """Tell from its content whether one of our writers made a file."""
    writer = _writer_for(path)
    return writer is not None and (writer is store or path.is_file()) and writer.is_ours(path)


def _writer_for(path: Path) -> Any:
    name = WRITERS.get(path.suffix.lower())
    return name and importlib.import_module(f"napari_chemcube.io.export.{name}")


def _check_whose(path: Path, raw: Iterable[Path], companions: list[Path]) -> None:
    if path.is_dir() and any(path.iterdir()) and not store.claims(path):
        raise ChemcubeError(f"{path} is a folder that holds something else. Choose another name.")
    if path.is_file() and path.stat().st_size:
        ours = is_ours(path)
        # A spreadsheet's CSV can look like ours, but only a cube that we wrote has a description.
        surely_ours = ours and (path.suffix.lower() != ".csv" or read_description(path) is not None)
        if not surely_ours and any(it.exists() and it.samefile(path) for it in raw):
            raise _refusal(path, "holds the raw data that this was made from")
        with progress.recorded_warnings():
            if not ours and (partner := reading.partner_of(path)) is not None:
                raise _refusal(path, f"belongs to a data set with {partner.name}")
    if not companions or not path.parent.is_dir():
        return
    # Readers pair files whatever the case of their names, so any namesake would be taken over.
    names = {folded(it.name) for it in (path, *companions)}
    for found in (it for it in path.parent.iterdir() if folded(it.name) in names):
        named = path.exists() and found.samefile(path)
        replaced = any(it.exists() and found.samefile(it) for it in companions)
        if not named and not (replaced and _writer_for(path).owns(path, found)):
            raise _refusal(found, f"belongs to other data, and {path.name} would take its place")


def _refusal(path: Path, cause: str) -> ChemcubeError:
    return ChemcubeError(f"{path} {cause}. Nothing was written. Choose another name.")


def safe_name(name: str) -> str:
    """Make a name from a user's file fit to be part of a file name on any system."""
    cleaned = re.sub(r'[<>:"/\\|?*\x00-\x1f]+', "_", name).strip(" .")[:120] or "unnamed"
    return (
        f"_{cleaned}"
        if re.fullmatch(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?", cleaned)
        else cleaned
    )
