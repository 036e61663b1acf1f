"""Mixtures to resolve: a Raman image, an excitation-emission image and a bleaching series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from napari_chemcube.core.cube import Cube
from napari_chemcube.core.from_array import raster_coords
from napari_chemcube.simulate.phantom import Phantom, texture

Bands = Sequence[tuple[float, float, float]]
"""The centre, width and height of each band."""

_RAMAN: dict[str, Bands] = {
    "aqueous phase": [(1640, 55, 0.5), (850, 9, 0.5), (1055, 16, 0.45), (1465, 14, 0.35)],
    "oil": [(1265, 11, 0.4), (1302, 9, 0.6), (1442, 12, 1), (1656, 8, 0.9), (1747, 9, 0.2)],
    "protein": [(1004, 4, 1), (1245, 20, 0.45), (1450, 13, 0.7), (1668, 18, 0.8)],
    "calcite": [(712, 5, 0.3), (1086, 4, 2.2)],
}

_FLUOROPHORES: dict[str, tuple[Bands, Bands]] = {
    "cell wall": ([(400, 38, 1)], [(475, 34, 1), (540, 45, 0.3)]),
    "endodermis": ([(455, 28, 1), (400, 25, 0.4)], [(530, 30, 1), (590, 35, 0.25)]),
    "vessels": ([(525, 30, 1), (470, 30, 0.3)], [(590, 26, 1), (640, 30, 0.3)]),
    "plastids": ([(430, 28, 1), (615, 30, 0.6), (500, 45, 0.25)], [(682, 12, 1), (725, 22, 0.25)]),
}


def gaussians(axis: np.ndarray, bands: Bands) -> np.ndarray:
    """Add up Gaussian bands."""
    return np.sum([h * np.exp(-0.5 * ((axis - c) / w) ** 2) for c, w, h in bands], axis=0)


def lorentzians(axis: np.ndarray, bands: Bands) -> np.ndarray:
    """Add up Lorentzian bands."""
    return np.sum([h / (1 + ((axis - c) / w) ** 2) for c, w, h in bands], axis=0)


def landscape_channels(excitation: np.ndarray, emission: np.ndarray, gap: float) -> pd.DataFrame:
    """List the pairs whose emission is at least `gap` above their excitation."""
    pairs = [(ex, em) for ex in excitation for em in emission if em >= ex + gap]
    return pd.DataFrame(pairs, columns=["excitation", "emission"], dtype=float)


def landscape(channels: pd.DataFrame, excitation: Bands, emission: Bands) -> np.ndarray:
    """Give one fluorophore's signal in each channel."""
    absorbed = gaussians(channels["excitation"].to_numpy(), excitation)
    return absorbed * gaussians(channels["emission"].to_numpy(), emission)


def mixed(maps: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Give the clean table of spectra of (components, y, x) maps."""
    return maps.reshape(len(maps), -1).T @ spectra


def cube_of(
    table: np.ndarray, shape: tuple[int, ...], channels: pd.DataFrame, name: str, pixel_size: float
) -> Cube:
    """Lay a table out row by row."""
    return Cube.from_positions(
        table, raster_coords(shape), channels, pixel_size=pixel_size, name=f"Simulated {name}"
    )


def raman_image(shape: tuple[int, int] = (96, 128), seed: int = 0) -> Phantom:
    """Make a cream: oil droplets with protein shells, and mineral grains, in a watery phase."""
    rng = np.random.default_rng(seed)
    size = min(shape)
    depth = _discs(shape, rng, 26, (0.04 * size, 0.15 * size))
    oil = _soft(depth - 1.2)
    shell = np.exp(-0.5 * (depth / 1.3) ** 2) * (0.75 + 0.12 * texture(shape, 4, rng))
    protein = np.maximum(shell, 0.9 * _soft(6 * texture(shape, size / 40, rng) - 12) * (1 - oil))
    calcite = 0.95 * _soft(_discs(shape, rng, 12, (0.015 * size, 0.035 * size)))
    maps = np.stack([np.clip(1 - oil - protein, 0, 1), oil, protein, calcite]).clip(0)
    maps[:3] *= 1 - calcite
    maps *= 1 + 0.05 * texture(shape, size / 8, rng)
    axis = np.linspace(650, 1800, 400)
    spectra = 220 * np.array([lorentzians(axis, bands) for bands in _RAMAN.values()])
    counts = rng.poisson(mixed(maps, spectra)) + rng.normal(0, 2, (maps[0].size, len(axis)))
    channels = pd.DataFrame({"wavenumber": axis})
    cube = cube_of(counts.astype(np.float32), shape, channels, "Raman image", 0.5)
    return Phantom(cube, maps=maps, spectra=spectra, truth={"names": list(_RAMAN)})


def eem_tissue(shape: tuple[int, int] = (112, 112), seed: int = 0) -> Phantom:
    """Make a root section with four fluorophores. Emission below the excitation is unmeasured."""
    rng = np.random.default_rng(seed)
    channels = landscape_channels(np.arange(400, 641, 20), np.arange(430, 751, 10), gap=20)
    spectra = 120 * np.array([landscape(channels, *bands) for bands in _FLUOROPHORES.values()])
    maps = _root(shape, rng)
    counts = rng.poisson(mixed(maps, spectra)).astype(np.uint16)
    cube = cube_of(counts, shape, channels, "EEM tissue", 2.0)
    return Phantom(cube, maps=maps, spectra=spectra, truth={"names": list(_FLUOROPHORES)})


def bleaching_series(
    shape: tuple[int, int] = (112, 112), seed: int = 0, *, eem: bool = False
) -> Phantom:
    """Make emission images, or EEMs, of a root whose fluorophores fade at their own rates."""
    rng = np.random.default_rng(seed)
    if eem:
        frame = landscape_channels(np.arange(400, 601, 40), np.arange(430, 751, 20), gap=20)
        shapes = [landscape(frame, *bands) for bands in _FLUOROPHORES.values()]
    else:
        frame = pd.DataFrame({"wavelength": np.arange(430.0, 751, 10)})
        shapes = [gaussians(frame["wavelength"].to_numpy(), em) for _, em in _FLUOROPHORES.values()]
    times = 60.0 * np.arange(6 if eem else 10)
    lasting, lifetimes = np.array([[0.6, 0.1, 0.3, 0.05], [500, 260, 420, 110]])[..., None]
    curves = lasting + (1 - lasting) * np.exp(-times / lifetimes)
    spectra = 60 * np.array([np.kron(*pair) for pair in zip(curves, shapes, strict=True)])
    channels = pd.concat([frame.assign(frame=n, frame_time=t) for n, t in enumerate(times)])
    maps = _root(shape, rng)
    counts = rng.poisson(mixed(maps, spectra)).astype(np.uint16)
    cube = cube_of(counts, shape, channels, "bleaching series", 2.0)
    truth = {"names": list(_FLUOROPHORES), "bleaching": curves, "shapes": np.array(shapes)}
    return Phantom(cube, maps=maps, spectra=spectra, truth=truth)


def _soft(depth: np.ndarray) -> np.ndarray:
    """Blur the edge of the area where `depth` is positive over about a pixel."""
    return 0.5 + 0.5 * np.tanh(depth)


def _discs(
    shape: tuple[int, int], rng: np.random.Generator, count: int, radii: tuple[float, float]
) -> np.ndarray:
    """Scatter discs that do not touch; give how deep each pixel lies in one, negative outside."""
    y, x = np.indices(shape)
    depth = np.full(shape, -float(max(shape)))
    for radius in np.geomspace(*radii, count)[::-1]:
        room = np.argwhere(depth < -radius - 1)
        if len(room):
            centre = rng.choice(room)
            depth = np.maximum(depth, radius - np.hypot(y - centre[0], x - centre[1]))
    return depth


def _root(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Draw rings of cells: their walls, the endodermis, the vessels within, and plastids."""
    from scipy.spatial import KDTree

    y, x = (np.linspace(-1.05, 1.05, n) for n in shape)
    points = np.stack(np.meshgrid(y, x, indexing="ij"), axis=-1)
    radius = np.linalg.norm(points, axis=-1) * (1 + 0.015 * texture(shape, min(shape) / 6, rng))
    rings = [(0.0, 1), (0.2, 6), (0.36, 20), (0.52, 17), (0.71, 21), (0.9, 34)]
    centres = np.concatenate(
        [r * np.exp(2j * np.pi * (np.arange(n) + rng.uniform(0, 0.5, n)) / n) for r, n in rings]
    )
    distances = KDTree(np.column_stack([centres.real, centres.imag])).query(points, 2)[0]
    inside = _soft(60 * (0.98 - radius))
    edges = np.exp(-0.5 * (np.diff(distances)[..., 0] / 0.028) ** 2) * inside
    edges = np.maximum(edges, np.exp(-0.5 * ((radius - 0.98) / 0.018) ** 2))
    core = _soft(30 * (0.3 - radius))
    wall = edges * (1 - 0.85 * core) * (1 + 0.12 * texture(shape, 5, rng))
    band = np.exp(-0.5 * ((radius - 0.38) / 0.04) ** 2) * (0.7 + 0.3 * edges)
    endodermis = band + 0.45 * edges * _soft(25 * (radius - 0.88))
    grains = _soft(4 * texture(shape, 1.2, rng) - 5) * (1 - edges) * inside
    plastids = grains * _soft(30 * (radius - 0.46))
    return np.stack([wall, endodermis, core * (0.15 + edges), plastids]).clip(0)
