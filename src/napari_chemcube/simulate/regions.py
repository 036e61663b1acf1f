"""Ion images that are hard to segment: thin structures in noise, and regions nearly alike."""

import numpy as np

from napari_chemcube.core.cube import Cube
from napari_chemcube.simulate.phantom import Phantom, texture


def thin_structures(
    seed: int = 0, size: int = 96, n_ions: int = 100, contrast: float = 0.2
) -> Phantom:
    """Make a noisy section with five classes, of which two are thin.

    Cortex (1), medulla (2) and nodules (3) are crossed by vessels two pixels wide (4). A membrane
    one pixel wide (5) parts the cortex from the medulla.
    """
    from scipy import ndimage

    rng = np.random.default_rng(seed)
    y, x, radius = _section(size, rng)
    medulla = radius < 0.55
    labels = 1 + medulla.astype(np.int32)
    for angle in rng.uniform(0, 1) + np.arange(5) * 2 * np.pi / 5:
        labels[np.hypot(y - 0.78 * np.sin(angle), x - 0.78 * np.cos(angle)) < 0.13] = 3
    for across, along, place in ((y, x, -0.3), (y, x, 0.35), (x, y, 0.05)):
        course = place + 0.12 * np.sin(4 * along + rng.uniform(0, 2 * np.pi))
        labels[np.abs(across - course) < 2 / size] = 4
    labels[ndimage.binary_dilation(medulla, np.ones((3, 3))) & ~medulla] = 5
    labels[radius > 1] = 0
    spectra = class_spectra(5, n_ions, contrast, rng)
    return _measured(labels, spectra, "Simulated thin structures", rng)


def merged_regions(seed: int = 0, size: int = 72, n_ions: int = 100) -> Phantom:
    """Make a section with four classes, of which 3 and 4 touch and differ only slightly.

    They are the two halves of the core. Around it lie an outer (1) and an inner (2) layer.
    """
    rng = np.random.default_rng(seed)
    y, x, radius = _section(size, rng)
    labels = np.array([3, 2, 1, 0])[np.digitize(radius, (0.58, 0.8, 1))]
    labels[(labels == 3) & (x > 0.12 * np.sin(5 * y))] = 4
    spectra = class_spectra(3, n_ions, 0.35, rng)
    twin = spectra[2] * rng.lognormal(0, 0.12, n_ions)
    return _measured(labels, np.vstack([spectra, twin]), "Simulated look-alike regions", rng)


def class_spectra(
    n_classes: int, n_ions: int, contrast: float, rng: np.random.Generator
) -> np.ndarray:
    """Make mean counts that share all ions, and differ by factors of about exp(±`contrast`)."""
    return rng.lognormal(2, 0.9, n_ions) * rng.lognormal(0, contrast, (n_classes, n_ions))


def ion_counts(expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add the noise of MALDI: each pixel's yield, each ion's scatter, and counting."""
    yields = rng.lognormal(0, 0.25, (len(expected), 1))
    scatter = rng.lognormal(0, 0.4, expected.shape)
    return rng.poisson(expected * yields * scatter).astype(np.float32)


def lipid_masses(n_ions: int, rng: np.random.Generator) -> np.ndarray:
    """Draw distinct m/z values with the mass defect of lipids."""
    nominal = np.sort(rng.choice(max(500, n_ions), n_ions, replace=False)) + 450
    return nominal * 1.0007 + rng.normal(0, 0.02, n_ions)


def _section(size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give y and x from -1 to 1, and a wavy radius that is 1 on the outline."""
    y, x = np.meshgrid(*[np.linspace(-1, 1, size)] * 2, indexing="ij")
    return y, x, 1.03 * np.hypot(y, x) + 0.025 * texture((size, size), size / 12, rng)


def _measured(
    labels: np.ndarray, spectra: np.ndarray, name: str, rng: np.random.Generator
) -> Phantom:
    inside = labels > 0
    array = np.zeros((*labels.shape, spectra.shape[1]), np.float32)
    pixels = np.argwhere(inside)
    for part in np.array_split(pixels, 1 + len(pixels) // 10_000):  # large images need the memory
        where = tuple(part.T)
        array[where] = ion_counts(spectra[labels[where] - 1], rng)
    mz = lipid_masses(spectra.shape[1], rng)
    cube = Cube.from_array(array, mz=mz, mask=inside, pixel_size=25, name=name)
    return Phantom(cube, labels, spectra=spectra)
