"""Where an image lies: its shape, pixel spacing and origin."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.storable import storable

PixelSize = float | Sequence[float] | None


@storable
@dataclass(frozen=True)
class Grid:
    """A regular grid, (y, x) or (z, y, x).

    Attributes
    ----------
    shape
        Cells along each axis.
    spacing
        Distance between cells: a layer's scale.
    origin
        Position of the first cell's centre: a layer's translate.
    calibrated
        Whether `spacing` and `origin` are in µm. Otherwise they are in the file's own pixels.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    calibrated: bool

    @classmethod
    def of(
        cls, shape: Sequence[int], pixel_size: PixelSize = None, offset: Sequence[float] = ()
    ) -> "Grid":
        """Make a grid from a pixel size in µm (one, or one an axis) and an offset in pixels."""
        spacing = _spacing(pixel_size, len(shape))
        steps = [0.0] * (len(shape) - len(offset)) + [float(step) for step in offset]
        origin = tuple(step * size for step, size in zip(steps, spacing, strict=True))
        return cls(tuple(int(size) for size in shape), spacing, origin, pixel_size is not None)

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """Pixel height and width in µm, if known."""
        return (self.spacing[-2], self.spacing[-1]) if self.calibrated else None

    def matches(self, other: "Grid") -> bool:
        """Tell whether the two grids' cells coincide."""
        return (
            self.shape == other.shape
            and self.calibrated == other.calibrated
            and np.allclose(self.spacing, other.spacing, rtol=1e-6, atol=0)
            and np.allclose(self.origin, other.origin, rtol=0, atol=1e-3 * min(self.spacing))
        )

    def __str__(self) -> str:
        cells = " × ".join(map(str, self.shape))
        if not self.calibrated:
            return f"{cells} pixels"
        return f"{cells} pixels of {' × '.join(f'{size:.4g}' for size in self.spacing)} µm"


def _spacing(pixel_size: PixelSize, ndim: int) -> tuple[float, ...]:
    if pixel_size is None:
        return (1.0,) * ndim
    try:
        sizes = [float(size) for size in np.atleast_1d(pixel_size)]
    except (TypeError, ValueError):
        sizes = []
    if not 1 <= len(sizes) <= ndim or not all(0 < size < np.inf for size in sizes):
        raise ChemcubeError(
            f"pixel_size must be a positive number of µm, or one for each axis; got {pixel_size!r}."
        )
    return tuple([sizes[0]] * (ndim - len(sizes)) + sizes)


def whole_pixels(positions: np.ndarray, name: str) -> np.ndarray:
    """Give the pixel that each position lies in, where 4.999 stands for 5."""
    given = np.asarray(positions)
    if given.dtype.kind != "f":
        return given.astype(np.int64, copy=False)
    if not np.isfinite(given).all():
        raise ChemcubeError(f"Some positions of {name} are missing.")
    pixels = np.floor(given + 0.01)
    if np.ptp(given - pixels, axis=0).max() > 0.02:
        progress.warn(
            f"The positions of {name} are not whole pixels apart, and were rounded down. Divide "
            "them by the step, and round."
        )
    return pixels.astype(np.int64)
