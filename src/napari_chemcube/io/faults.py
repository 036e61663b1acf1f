"""Turning another library's complaints about a damaged file into one clear error."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_chemcube.core.errors import Cancelled, ChemcubeError


@contextmanager
def reading_as(kind: str, path: Path) -> Iterator[None]:
    """Wrap calls into a file library, which may raise anything at a damaged file."""
    try:
        yield
    except (ChemcubeError, Cancelled):
        raise
    except Exception as error:
        cause = str(error).strip().rstrip(".") or type(error).__name__
        raise ChemcubeError(
            f"{path.name} cannot be read as {kind}: {cause}. "
            "If it is damaged, copy or export it again."
        ) from error
