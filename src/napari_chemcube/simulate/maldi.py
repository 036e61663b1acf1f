"""A simulated MALDI peak image of a section through a rodent brain."""

import numpy as np

from napari_chemcube.core.cube import Cube
from napari_chemcube.simulate.phantom import Phantom, texture

REGIONS = (
    "matrix", "cortex", "white matter", "hippocampus", "cell layer", "thalamus", "hypothalamus",
)  # fmt: skip
_MATRIX, _CORTEX, _WHITE, _HIPPOCAMPUS, _CELLS, _THALAMUS, _HYPOTHALAMUS = range(1, 8)
_MARKERS_EACH = 3
_WIDTH = 10_000  # µm


def tissue(shape: tuple[int, int] = (140, 200), n_peaks: int = 150, seed: int = 0) -> Phantom:
    """Simulate a coronal section on its matrix, measured within a drawn outline.

    `labels` number `REGIONS` from 1, and `spectra` are their noise-free spectra.
    ``truth["markers"]`` gives the m/z of the ions planted in each label, the strongest first, and
    ``truth["names"]`` the names of the labels. `n_peaks` is at least 40.
    """
    rng = np.random.default_rng(seed)
    labels = _anatomy(shape, rng)
    mz = _masses(n_peaks, rng)
    spectra, markers = _region_spectra(n_peaks, rng)
    counts = _counts(labels, spectra, markers, rng)
    cube = Cube.from_array(
        counts, mz=mz, mask=labels > 0, pixel_size=_WIDTH / shape[1], name="Simulated MALDI tissue"
    )
    return Phantom(
        cube.replace(metadata={"spectrum_type": "centroid"}),
        labels=labels,
        spectra=spectra,
        truth={
            "names": dict(enumerate(REGIONS, 1)),
            "markers": {label: mz[columns].tolist() for label, columns in enumerate(markers, 1)},
        },
    )


def _anatomy(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Draw one hemisphere from ellipses, mirror it, and warp both a little."""
    rows, columns = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")

    def wobble(size: float, reach: float) -> np.ndarray:
        return reach * texture(shape, size * shape[1], rng)

    y = 0.7 * rows + 0.03 * columns + wobble(0.06, 0.008) + wobble(0.012, 0.003)
    x = np.abs(columns - 0.03 * rows + wobble(0.06, 0.008) + wobble(0.012, 0.003))

    def oval(at_x: float, at_y: float, wide: float, high: float, tilt: float = 0) -> np.ndarray:
        along = (x - at_x) * np.cos(tilt) + (y - at_y) * np.sin(tilt)
        across = (y - at_y) * np.cos(tilt) - (x - at_x) * np.sin(tilt)
        return np.hypot(along / wide, across / high)

    outline = np.minimum(oval(0.33, -0.08, 0.55, 0.47, 0.5), oval(0.55, 0.22, 0.31, 0.3))
    outline = np.where(x < 0.3, np.fmin(outline, oval(0, 0.27, 0.32, 0.3)), outline)
    capsule, horn = oval(0.27, 0, 0.44, 0.33, 0.5), oval(0.27, -0.185, 0.27, 0.125, 0.22)
    rim, dentate = oval(0.28, -0.18, 0.215, 0.082, 0.22), oval(0.2, -0.14, 0.13, 0.04, 0.05)
    parts = [
        (_CORTEX, outline < 1),
        (_HYPOTHALAMUS, (oval(0, 0.3, 0.3, 0.3) < 1) & (outline < 1)),
        (_WHITE, (capsule < 1) & (y < 0.2 - 0.4 * (0.62 - x))),
        (_WHITE, oval(0.43, 0.2, 0.21, 0.06, -0.85) < 1),
        (_THALAMUS, oval(0.17, 0.05, 0.33, 0.2, -0.1) < 1),
        (_CORTEX, oval(0.585, 0.06, 0.075, 0.17, 0.05) < 1),
        (_HIPPOCAMPUS, horn < 1),
        (_CELLS, (np.abs(rim - 0.93) < 0.14) & ((y < -0.2 + 0.2 * (x - 0.2)) | (x > 0.36))),
        (_CELLS, (np.abs(dentate - 0.85) < 0.27) & (x < 0.27)),
        (_WHITE, oval(0.12, 0.32, 0.028, 0.028) < 1),
        (_MATRIX, oval(0.585, -0.1, 0.075, 0.024, 1.0) < 1),
        (_MATRIX, (oval(0, 0.41, 0.016, 0.1) < 1) | (oval(0, -0.1, 0.04, 0.045) < 1)),
        (_MATRIX, (x < 0.008) & (y < -0.33) & (outline < 1)),
    ]
    labels = np.where(_drawn_around(outline < 1, rng), _MATRIX, 0).astype(np.int32)
    for label, inside in parts:
        labels[inside] = label
    return labels


def _drawn_around(section: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Make the polygon that an operator would click around the section."""
    y, x = np.indices(section.shape)
    inside = np.ones(section.shape, bool)
    for angle in np.linspace(0, 2 * np.pi, 13)[1:] + rng.uniform(-0.15, 0.15, 12):
        reach = y * np.sin(angle) + x * np.cos(angle)
        inside &= reach <= reach[section].max() + rng.uniform(0.02, 0.045) * section.shape[1]
    return inside


def _masses(n_peaks: int, rng: np.random.Generator) -> np.ndarray:
    """Choose rising m/z values with the mass defect of lipids, most of them near 800."""
    nominal = np.arange(400, 1000 + n_peaks)
    odds = 0.15 + np.exp(-(((nominal - 790) / 70) ** 2))
    chosen = np.sort(rng.choice(nominal, n_peaks, replace=False, p=odds / odds.sum()))
    return np.round(chosen * 1.0007 + rng.normal(0, 0.03, n_peaks), 4)


def _region_spectra(n_peaks: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Give each region's expected counts, and the columns of its markers."""
    n_regions, n_matrix = len(REGIONS), n_peaks // 8
    of_matrix = np.arange(n_peaks) < n_matrix
    shared = np.minimum(rng.lognormal(2.3, 0.9, n_peaks), 70)
    spectra = shared * rng.lognormal(0, 0.3, (n_regions, n_peaks))
    spectra[1:, of_matrix] *= 0.25
    spectra[0] = np.where(of_matrix, 2.5 * shared, 0.03 * shared)
    in_tissue = rng.choice(np.arange(n_matrix, n_peaks), (n_regions - 1, _MARKERS_EACH), False)
    markers = np.vstack([rng.choice(n_matrix, _MARKERS_EACH, False), in_tissue])
    for region, columns in enumerate(markers):
        spectra[1:, columns] = rng.uniform(6, 16, (n_regions - 1, _MARKERS_EACH))
        spectra[region, columns] = np.array([130, 95, 70]) * (1.4 if region + 1 == _WHITE else 1)
    return spectra, markers


def _counts(
    labels: np.ndarray, spectra: np.ndarray, markers: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Blur the borders, vary the composition and the ion yield, and count ions."""
    from scipy import ndimage

    shape = (labels.shape[0], labels.shape[1])
    present = np.maximum(labels, _MATRIX)[..., None] == np.arange(1, len(REGIONS) + 1)
    expected = ndimage.gaussian_filter(present.astype(float), (0.45, 0.45, 0)) @ spectra
    drifts = np.stack([texture(shape, shape[1] * size, rng) for size in (0.01, 0.02, 0.05)], -1)
    sway = rng.normal(0, 0.07, (drifts.shape[-1], spectra.shape[1]))
    sway[:, markers.ravel()] *= 0.5
    crystals = 0.12 * texture(shape, 0.7, rng) + 0.1 * texture(shape, 0.04 * shape[1], rng)
    return rng.poisson(expected * np.exp(drifts @ sway + crystals[..., None])).astype(np.float32)
