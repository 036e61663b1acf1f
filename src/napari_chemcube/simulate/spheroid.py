"""A tumour spheroid cut into serial sections, each measured with its own batch effect."""

import numpy as np

from napari_chemcube.core.cube import Cube
from napari_chemcube.simulate.phantom import Phantom, texture
from napari_chemcube.simulate.regions import class_spectra, ion_counts, lipid_masses

ZONES = ("proliferating", "quiescent", "necrotic")


def stack(
    seed: int = 0,
    size: int = 48,
    n_sections: int = 27,
    n_ions: int = 120,
    batch_effect: float = 0.25,
) -> Phantom:
    """Make MALDI images of a spheroid's three shells as one 3-D cube.

    The outermost sections graze the spheroid and hold only its outer shell. In each section every
    ion has its own gain, whose logarithm has the standard deviation `batch_effect`; the overall
    signal and the chemical background vary too.
    """
    rng = np.random.default_rng(seed)
    shape = (n_sections, size, size)
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    radius = np.sqrt((0.86 * z) ** 2 + (1.08 * y) ** 2 + (1.08 * x) ** 2)
    depth = radius + 0.035 * texture(shape, size / 12, rng)
    labels = (3 - np.digitize(depth, (0.45, 0.74))) * (radius + 0.02 * texture(shape, 4, rng) < 1)

    spectra = class_spectra(len(ZONES), n_ions, 0.3, rng)
    array = np.zeros((*shape, n_ions), np.float32)
    for section, zones in zip(array, labels, strict=True):
        gains = rng.lognormal(0, batch_effect, n_ions) * rng.lognormal(0, batch_effect)
        background = rng.exponential(2 * batch_effect, n_ions)
        section[zones > 0] = ion_counts(spectra[zones[zones > 0] - 1] * gains + background, rng)
    cube = Cube.from_array(
        array,
        mz=lipid_masses(n_ions, rng),
        mask=labels > 0,
        pixel_size=(1000 / n_sections, 1000 / size, 1000 / size),
        name="Simulated spheroid",
    )
    return Phantom(cube, labels, spectra=spectra, truth={"names": ZONES})
