"""A simulated LA-ICP-MS image of a spleen section, and gelatin standards to calibrate it."""

from collections.abc import Sequence

import numpy as np

from napari_chemcube.core.cube import Cube
from napari_chemcube.simulate.phantom import Phantom, texture

_ISOTOPES = ("Fe57", "Zn66", "Bi209", "P31")
_NAMES = {0: "background", 1: "red pulp", 2: "marginal zone", 3: "white pulp"}
_CONTENT = np.array(  # µg/g of each isotope's element, by label
    [[0, 0, 0, 0], [900, 20, 30, 2600], [560, 20, 75, 2900], [210, 20, 8, 3600]], float
)
_SENSITIVITY = np.array([4.0, 14.0, 900.0, 1.5])  # counts for each µg/g
_BLANK = np.array([420.0, 60.0, 150.0, 2500.0])
_UNEVENNESS = np.array([0.13, 0.05, 0.4, 0.07])
_COUNT = 8.0  # what one detected ion adds to a pixel


def spleen(shape: tuple[int, int] = (130, 110), seed: int = 0) -> Phantom:
    """Make a section with iron-rich red pulp, and bismuth in the marginal zones of the white pulp.

    A fold and a drifting laser change all elements alike. ``maps`` holds the true µg/g, and
    ``spectra`` those of each region; ``truth["sensitivity"]`` and ``["blank"]`` give the signal.
    """
    rng = np.random.default_rng(seed)
    labels = _anatomy(shape, rng)
    grain = np.stack([texture(shape, 1.0, rng) for _ in _ISOTOPES], axis=-1)
    content = _CONTENT[labels] * np.exp(_UNEVENNESS * grain - _UNEVENNESS**2 / 2)
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    fold = 1 + 0.45 * np.exp(-(((y - 0.72 - 0.25 * (x - 0.5)) / 0.008) ** 2)) * (x < 0.55)
    drift = 1.06 - 0.12 * y + 0.015 * rng.standard_normal((shape[0], 1))
    signal = _detected(content * (fold * drift)[..., None], rng)
    cube = Cube.from_array(signal, names=_ISOTOPES, pixel_size=50, name="Simulated spleen")
    truth = {"names": _NAMES, "sensitivity": _SENSITIVITY, "blank": _BLANK}
    return Phantom(cube, labels, np.moveaxis(content, -1, 0), _CONTENT[1:], truth)


def standards(
    concentrations: Sequence[float] = (0, 10, 50, 200, 1000), size: int = 20, seed: int = 0
) -> Phantom:
    """Make a row of droplets, labelled from 1, with the given µg/g of every element of `spleen`."""
    rng = np.random.default_rng(seed)
    y, x = np.indices((size, size * len(concentrations)))
    inside = np.hypot(y - (size - 1) / 2, x % size - (size - 1) / 2) < 0.38 * size
    labels = (x // size + 1) * inside
    content = np.array([0, *concentrations])[labels] * (1 + 0.04 * texture(y.shape, 1.0, rng))
    signal = _detected(np.repeat(content[..., None], len(_ISOTOPES), axis=-1), rng)
    cube = Cube.from_array(signal, names=_ISOTOPES, pixel_size=50, name="Simulated standards")
    return Phantom(cube, labels, truth={"concentrations": list(concentrations)})


def _detected(content: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return _COUNT * rng.poisson((content * _SENSITIVITY + _BLANK) / _COUNT)


def _anatomy(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    from scipy import ndimage

    y, x = 2 * (np.indices(shape) + 0.5) / np.reshape(shape, (2, 1, 1)) - 1
    radius = (np.abs(y / 0.87) ** 2.8 + np.abs((x + 0.16 * y**2 - 0.05) / 0.68) ** 2.8) ** (1 / 2.8)
    section = radius + 0.015 * texture(shape, 7, rng) < 1
    depth = ndimage.distance_transform_edt(section)
    pixels = np.indices(shape) + np.stack([1.3 * texture(shape, 3.5, rng) for _ in "yx"])
    outside = np.full(shape, np.inf)  # distance from the nearest follicle's rim
    for row, column in rng.permutation(np.argwhere(depth > 6)):
        size = rng.uniform(3, 6)
        if outside[row, column] > size + 3.5 and depth[row, column] > size + 3:
            reach = np.hypot(pixels[0] - row, pixels[1] - column) - size
            outside = np.minimum(outside, reach)
    return section * np.select([outside < -0.6, outside < 0.7], [3, 2], 1)
