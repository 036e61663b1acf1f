"""A folder of results, in which the user may keep files too. See docs/recipes.md."""

import contextlib
import hashlib
import itertools
import json
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.io import writing
from napari_chemcube.io.files import atomic

RECIPE, SUMMARY, REPORT, RECORD = "recipe.yaml", "summary.csv", "report.html", "finished.json"
SAMPLES, COMPARISON, FIGURES, EARLIER = "samples.csv", "comparison.csv", "figures", "earlier"
OVERVIEW = (RECIPE, SUMMARY, REPORT, SAMPLES, COMPARISON)

_LOCK, _LOG, _RECIPE_AS_RUN = ".chemcube-lock", ".chemcube-written", ".chemcube-recipe"
_BEING_WRITTEN = "being written"


@contextlib.contextmanager
def results_folder(path: Path) -> Iterator["ResultsFolder"]:
    """Take a folder for one run. The lock is the system's, so it ends with a killed process."""
    path = path.expanduser().absolute()
    lock = FileLock(path / _LOCK, timeout=0)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise ChemcubeError(
            f"Another run is writing into {path}. Wait for it, or choose another folder."
        ) from None
    except NotImplementedError:
        progress.warn(f"{path} cannot be locked. Let no other run write into it meanwhile.")
    except OSError as error:
        raise ChemcubeError(f"{path} cannot be written: {error.strerror or error}.") from error
    try:
        folder = ResultsFolder(path)
        yield folder
        folder.tidy_up()
    except OSError as error:
        raise ChemcubeError(f"{path} could not be updated: {error.strerror or error}.") from error
    finally:
        lock.release()


class ResultsFolder:
    """Replaces only what it wrote itself, and keeps results with the recipe that made them.

    A hidden log lists each file that was written, with a digest of its content.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._written: dict[str, str | None] = {}
        self._archive: Path | None = None
        if (path / _LOG).exists():
            for line in (path / _LOG).read_text("ascii", "replace").splitlines():
                with contextlib.suppress(ValueError, TypeError):  # a kill may cut the last line
                    self._written.update([json.loads(line)])
        else:
            for file in _results_of_the_first_release(path):
                self._note(file, _digest(file))

    @property
    def recipe(self) -> str | None:
        """The text of the recipe that made the results here."""
        for file in (self.path / _RECIPE_AS_RUN, self.path / RECIPE):
            if file.is_file() and (file.name != RECIPE or self.is_ours(file)):
                return file.read_text("utf-8")
        return None

    def is_ours(self, file: Path) -> bool:
        """Tell whether a file is still as a run left it."""
        digest = self._written.get(file.relative_to(self.path).as_posix())
        return file.exists() and digest is not None and digest in (_BEING_WRITTEN, _digest(file))

    def check_free(self, *names: str | Path) -> None:
        """Refuse, best before any work, to replace what the user made or edited."""
        for file in (self.path / name for name in names):
            if file.exists() and not self.is_ours(file):
                raise ChemcubeError(
                    f"{file} is not an earlier result, or was edited since, so it is not replaced. "
                    "Rename it, or choose another folder."
                )

    def record(self, folder: str = "") -> dict[str, Any]:
        """Give what a run noted of the results in one of its folders; nothing if it noted none."""
        try:
            return json.loads((self.path / folder / RECORD).read_text("utf-8"))
        except (OSError, ValueError):
            return {}

    def write_record(self, record: dict[str, Any], folder: str = "") -> None:
        """Note what a folder holds, and from what it was made."""
        self.write_bytes(json.dumps(record).encode(), Path(folder, RECORD))

    def write(self, value: Any, name: str | Path) -> None:
        """Save a cube, result or table."""
        self._writing(name, lambda file: writing.write(value, file))

    def write_bytes(self, content: bytes, name: str | Path) -> None:
        """Save anything else."""
        self._writing(name, lambda file: _put(content, file))

    def begin(
        self, recipe: str, *, same: bool, inputs: Iterable[Path], typed: bool = False
    ) -> None:
        """Put `recipe` in place. Unless it is the `same` as before, older results first move away.

        `inputs` stay where they are. `typed` says that the folder's recipe.yaml is being run.
        """
        older = self.recipe
        if not same and older is not None:
            self._move_away(older, [it.resolve() for it in inputs])
        if not typed and not (same and (self.path / RECIPE).exists()):
            self.write_bytes(recipe.encode(), RECIPE)
        _put((older if same and older else recipe).encode(), self.path / _RECIPE_AS_RUN)

    def supersede(self, name: str | Path) -> None:
        """Delete the older result that moved away, now that its successor is whole."""
        if self._archive is not None and (older := self._archive / name).exists():
            shutil.rmtree(older) if older.is_dir() else older.unlink()
            left = {it.name for it in older.parent.iterdir()}
            if older.parent != self._archive and left <= {RECORD}:
                shutil.rmtree(older.parent)

    def tidy_up(self) -> None:
        """Say where those older results are that this run did not make anew."""
        if self._archive is None:
            return
        if {it.name for it in self._archive.iterdir()} - {*OVERVIEW, RECORD}:
            progress.warn(f"Results of another recipe were moved, with it, to {self._archive}.")
        else:
            shutil.rmtree(self._archive)
            with contextlib.suppress(OSError):
                self._archive.parent.rmdir()

    def _writing(self, name: str | Path, write: Callable[[Path], object]) -> None:
        file = self.path / name
        atomic.recover(file)
        self.check_free(name)
        self._note(file, _BEING_WRITTEN)  # first, or a kill would leave our file looking foreign
        try:
            write(file)
        finally:
            self._note(file, _digest(file) if file.exists() else None)

    def _note(self, file: Path, digest: str | None) -> None:
        name = file.relative_to(self.path).as_posix()
        self._written[name] = digest
        with (self.path / _LOG).open("a", encoding="ascii") as log:
            log.write(f"\n{json.dumps([name, digest])}")

    def _move_away(self, recipe: str, inputs: list[Path]) -> None:
        names = (name for name in self._written if name != RECIPE and ".." not in Path(name).parts)
        files = [file for name in names if self.is_ours(file := self.path / name)]
        files = [
            it for it in files if not any(path.is_relative_to(it.resolve()) for path in inputs)
        ]
        if not files:
            return
        folders = (self.path / EARLIER / str(number) for number in itertools.count(1))
        self._archive = next(folder for folder in folders if not folder.exists())
        _put(recipe.encode(), self._archive / RECIPE)
        for file in files:
            moved = self._archive / file.relative_to(self.path)
            moved.parent.mkdir(parents=True, exist_ok=True)
            file.replace(moved)
            self._note(file, None)
        for folder in {file.parent for file in files} - {self.path}:
            with contextlib.suppress(OSError):  # the user has files in it
                folder.rmdir()


def _put(content: bytes, file: Path) -> None:
    with atomic.replacing(file) as scratch:
        scratch.write_bytes(content)


def _digest(path: Path) -> str:
    """A store counts by its index and by what lies in it."""
    digest = hashlib.sha256()
    if path.is_dir():
        digest.update(repr(sorted(it.name for it in path.glob("[!.]*"))).encode())
        path = path / "zarr.json"
    if path.is_file():
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _results_of_the_first_release(path: Path) -> Iterator[Path]:
    """Recognise results by their names and content, in a folder from before there was a log."""

    def starts(name: str, text: bytes) -> bool:
        if not (path / name).is_file():
            return False
        with (path / name).open("rb") as file:
            return text in file.read(200)

    names = ["regions.csv"] * starts("regions.csv", b"\xef\xbb\xbflabel,")
    if study := starts(REPORT, b"<title>ChemCube report</title>") or starts(
        REPORT, b'"chemcube-run"'
    ):
        names += [REPORT] + [SUMMARY] * starts(SUMMARY, b"\xef\xbb\xbffile")
    if (
        segmented := writing.is_ours(path / "segmentation.zarr")
        and (path / "overview.png").exists()
    ):
        names += ["segmentation.zarr", "overview.png"]
        names += [it for it in ("labels.ome.tif", "centroids.csv") if writing.is_ours(path / it)]
    if (study or segmented) and starts(RECIPE, b"chemcube_recipe: 1"):
        names += [RECIPE] * (b"#" not in (path / RECIPE).read_bytes())  # comments are the user's
    yield from (path / name for name in names)
    for record in path.glob(f"*/{RECORD}"):
        if starts(f"{record.parent.name}/{RECORD}", b'{"source": '):
            yield record
            yield from (it for it in record.parent.iterdir() if writing.is_ours(it))
