"""Writes that either finish or leave the older file as it was."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_chemcube.core.errors import ChemcubeError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path of the same name in a scratch folder; on success, move what is there into place.

    Everything written beside it, such as an imzML's .ibd, is moved too.
    """
    scratch = None
    try:
        recover(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".chemcube-partial-", dir=path.parent))
        yield scratch / path.name
        _flush(scratch)
        _swap(scratch, path)
    except OSError as error:
        recover(path)
        raise ChemcubeError(
            f"{path} could not be written: {error.strerror or error}. Any older file is unchanged."
        ) from error
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


def recover(path: Path) -> None:
    """Put the older files back if a write was killed while it moved the new ones in."""
    backup = _backup(path)
    if backup.is_dir():
        for older in backup.iterdir():
            target = path.parent / older.name
            if target.is_dir():
                shutil.rmtree(target)
            older.replace(target)
        backup.rmdir()


def _backup(path: Path) -> Path:
    return path.parent / f".{path.stem}.chemcube-previous"


def _flush(folder: Path) -> None:
    """Make a full disk show now, not after the older file is gone."""
    for file in folder.rglob("*"):
        if file.is_file():
            with file.open("r+b") as handle:
                os.fsync(handle.fileno())


def _swap(scratch: Path, path: Path) -> None:
    written = sorted(scratch.iterdir())
    for new in written:
        if (path.parent / new.name).is_dir() and new.is_file():
            raise ChemcubeError(f"{path.parent / new.name} is a folder. Choose another name.")
    if len(written) == 1 and written[0].is_file():
        written[0].replace(path)
        return
    # Several renames are not one atomic step, so the older files wait where `recover` finds them.
    backup = _backup(path)
    backup.mkdir()
    for new in written:
        if (path.parent / new.name).exists():
            (path.parent / new.name).replace(backup / new.name)
    for new in written:
        new.replace(path.parent / new.name)
    backup.replace(scratch / "previous")
