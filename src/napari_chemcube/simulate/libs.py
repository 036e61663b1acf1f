"""A simulated kilohertz LIBS map of a kidney section in resin, of any size."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from napari_chemcube.core import blocks
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.from_array import raster_coords
from napari_chemcube.core.table import ALL, ArrayTable, Index, Table, positions
from napari_chemcube.simulate.phantom import Phantom, texture

FULL_SCALE = 65_535
_RANGE = (246.0, 290.0)
_LINE_WIDTH = 0.14
_DARK, _READ_NOISE, _COUNTS_PER_ELECTRON = 400.0, 40.0, 2.0
_ANATOMY_PIXELS = 400

# Wavelength (nm) and relative height of each emitter's lines.
_LINES = {
    "P": {253.40: 0.3, 253.56: 1.0, 255.33: 0.55, 255.49: 0.25},
    "Fe": {
        258.59: 0.7, 259.84: 0.6, 259.94: 1.5, 260.71: 0.6, 261.19: 0.9, 271.90: 0.2,
        273.95: 0.9, 274.65: 0.6, 274.93: 1.0, 275.57: 1.1,
    },
    "Au": {267.60: 1.0, 274.83: 0.04},
    "Mg": {277.98: 0.02, 279.08: 0.07, 279.55: 1.0, 280.27: 0.6, 285.21: 0.2},
    "C": {247.86: 1.0},
    "Si": {250.69: 0.3, 251.61: 0.9, 252.41: 0.25, 252.85: 0.3, 288.16: 1.0},
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Scan(Table):
    """The shots in the order of firing, made on demand: `amounts @ spectra + dark`, with noise.

    Each row of the scan has its own random stream, so a block does not depend on its neighbours.
    """

    amounts: np.ndarray
    spectra: np.ndarray
    dark: np.ndarray
    row_length: int
    seed: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", (len(self.amounts), len(self.dark)))
        object.__setattr__(self, "dtype", np.dtype(np.uint16))

    def clean(self, rows: Index = ALL) -> np.ndarray:
        """Give the spectra without noise or saturation."""
        return self.amounts[rows] @ self.spectra + self.dark

    def read(self, rows: Index = ALL, columns: Index = ALL) -> np.ndarray:
        line, place = np.divmod(positions(rows, self.shape[0]), self.row_length)
        block = np.empty((len(line), self.shape[1]), self.dtype)
        for number in np.unique(line):
            block[line == number] = self._fire(int(number))[place[line == number]]
        return block[:, columns]

    def _fire(self, line: int) -> np.ndarray:
        light = self.amounts[line * self.row_length : (line + 1) * self.row_length] @ self.spectra
        counts = np.random.default_rng([self.seed, line]).standard_normal(light.shape, np.float32)
        # At hundreds of electrons, shot noise is as good as normal.
        counts *= np.sqrt(_COUNTS_PER_ELECTRON * light + _READ_NOISE**2)
        counts += light
        counts += self.dark + 0.5
        return np.clip(counts, 0, FULL_SCALE, out=counts).astype(np.uint16)


def kidney(
    shape: tuple[int, int] = (120, 150),
    *,
    n_channels: int = 1024,
    serpentine: bool = True,
    seed: int = 0,
) -> Phantom:
    """Simulate a kidney with P in its cells, Fe in its vessels and Au particles in its cortex.

    The table's rows are in the order of firing. Mg saturates the detector in a few deposits.
    `maps` holds each emitter's true line height, named by ``truth["names"]``;
    ``truth["clean"](rows)`` gives spectra without noise. A large cube is made as it is read.
    """
    rng = np.random.default_rng(seed)
    labels, maps = _anatomy(shape, rng)
    wavelengths = np.linspace(*_RANGE, n_channels)
    # Each detector pixel has its own offset and sensitivity.
    dark = (_DARK + rng.normal(0, 6, n_channels)).astype(np.float32)
    spectra = (_emission(wavelengths) * rng.normal(1, 0.01, n_channels)).astype(np.float32)
    coords = raster_coords(shape).copy()
    if serpentine:
        coords[:, 1] = np.where(coords[:, 0] % 2, shape[1] - 1 - coords[:, 1], coords[:, 1])
    scan = Scan(np.ascontiguousarray(maps[:, *coords.T].T), spectra, dark, shape[1], seed)
    table = ArrayTable(blocks.load(scan)) if scan.nbytes <= blocks.MEMORY_BYTES else scan
    channels = pd.DataFrame({"wavelength": wavelengths})
    cube = Cube.from_positions(table, coords, channels, pixel_size=10, name="Simulated kidney")
    truth = {"names": [*_LINES, "continuum"], "clean": scan.clean}
    return Phantom(cube, labels, maps, spectra, truth)


def write_shots(cube: Cube, folder: Path) -> Path:
    """Stream a cube's shots to a bare ``X.npy``, with ``wavelengths.npy`` beside it."""
    np.save(folder / "wavelengths.npy", cube.channels["wavelength"].to_numpy())
    header = {"descr": cube.table.dtype.str, "fortran_order": False, "shape": cube.table.shape}
    with (folder / "X.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for _, block in blocks.map_blocks(np.ascontiguousarray, cube.table):
            block.tofile(file)
    return folder / "X.npy"


def _emission(wavelengths: np.ndarray) -> np.ndarray:
    """Give each emitter's spectrum, and last the plasma's continuum."""
    width = max(_LINE_WIDTH, 2 * (wavelengths[1] - wavelengths[0]))
    spectra = []
    for lines in _LINES.values():
        distance = 2 * (wavelengths[:, None] - np.array(list(lines))) / width
        profiles = 0.85 * 0.5 ** (distance**2) + 0.15 / (1 + distance**2)
        spectra.append(profiles @ np.array(list(lines.values())))
    return np.array([*spectra, np.exp(-(((wavelengths - 285) / 50) ** 2))])


def _anatomy(shape: tuple[int, int], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Give the labels (resin 0, cortex 1, medulla 2, pelvis 3) and each emitter's map."""
    from scipy import ndimage, special

    def blobs(share: float) -> np.ndarray:
        """Make a smooth field whose blobs take the same share of an image of any size."""
        coarse = tuple(min(size, _ANATOMY_PIXELS) for size in shape)
        field = texture(coarse, max(share * np.sqrt(np.prod(coarse)), 0.7), rng)
        return field if coarse == shape else ndimage.zoom(field, np.divide(shape, coarse), order=1)

    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    y, x = y + 0.12 * x + 0.02 * blobs(0.06), x + 0.02 * blobs(0.06)
    radius = np.hypot(x / 0.9, (y + 0.12 - 0.3 * x**2) / 0.7)
    hilum = np.hypot((x - 0.05) / 0.24, (y - 0.55) / 0.55)
    tissue = special.expit((1 - radius) * 60) * special.expit((hilum - 0.6) * 25)
    cortex = special.expit((radius - 0.68) * 25) * special.expit((hilum - 1.2) * 8)
    pelvis = special.expit((1.15 - hilum) * 12)
    rays = np.cos(22 * np.arctan2(x, 0.6 - y) + 1.5 * blobs(0.04))
    vessels = np.exp(-((blobs(0.035) / 0.16) ** 2)) * special.expit(2 * blobs(0.05))
    cells = np.exp(0.15 * texture(shape, 1.0, rng))
    deposits = special.expit(6 * (blobs(0.012) - 2.3))
    maps = [
        tissue * cells * (150 + 130 * cortex + 35 * rays * (1 - cortex)) * (1 - 0.7 * pelvis),
        tissue * (25 + 260 * vessels + 70 * np.exp(-(((radius - 0.62) / 0.08) ** 2))),
        tissue * cortex * 550 * np.exp(0.45 * blobs(0.008)),
        tissue * (5000 * cells * (1.3 - 0.5 * cortex) + 85_000 * deposits),
        2600 - 1100 * tissue,
        900 * special.expit(8 * (blobs(0.006) - 2.8)) * (1 - tissue),
        (260 + 90 * tissue) * rng.lognormal(0, 0.08, shape),
    ]
    pulse_energy = rng.lognormal(0, 0.06, shape)
    labels = np.select([tissue < 0.5, pelvis > 0.5, cortex > 0.5], [0, 3, 1], 2)
    return labels.astype(np.int32), np.array([each * pulse_energy for each in maps], np.float32)
