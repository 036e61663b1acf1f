"""One map, or one colour image, that stands for a cube when it is registered."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Annotated, Literal

import numpy as np
import pandas as pd

from napari_chemcube.core import blocks, progress
from napari_chemcube.core.channels import signal_columns
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.images import foreground
from napari_chemcube.core.linalg.pca import principal_axes
from napari_chemcube.core.operations import operation
from napari_chemcube.core.options import Option, Seed
from napari_chemcube.core.regions import Mask

Summary = Literal["total", "channel", "pca", "tsne", "tsne_colours", "umap", "mask"]

_TITLES = {"pca": "principal component", "tsne": "t-SNE", "umap": "UMAP"}
_EMBEDDED_SCORES = 10
_FEWEST_EMBEDDED, _EMBEDDED_PIXELS = 20, 1200
_FLAT = 1e-4
_GREY, _COLOUR_REACH = (58, 0, 0), (34, 55, 55)  # L*, a* and b* that a screen mostly shows


@operation
def summarise(
    cube: Cube,
    *,
    method: Annotated[Summary, Option(label="Summary", formerly="by")] = "total",
    channel: Annotated[
        float | str | None, Option(channel=True, when={"method": ("channel", "mask")}, none="total")
    ] = None,
    component: Annotated[int, Option(min=1, when={"method": ("pca",)})] = 1,
    mask: Mask = None,
    seed: Seed = 0,
) -> Cube:
    """Reduce a cube to a single channel or a colour image, for `register` and to look at.

    Parameters
    ----------
    method
        The total intensity, one channel, a principal component, a t-SNE or UMAP image of all
        channels, or a mask of the sample. Choose what shows the structures that both images have.
        t-SNE and UMAP give pixels with like spectra like values, and tsne_colours like colours.
    channel
        The channel to show, or to find the sample in.
    component
        Which principal component, from 1.
    mask
        With ``method="mask"``, the sample, in place of a threshold. Otherwise the pixels to use.

    Returns
    -------
    Cube
        One channel; for ``"tsne_colours"``, R, G and B from 0 to 1, which show as a colour image.

    Examples
    --------
    >>> section = np.pad(np.full((6, 6, 2), [30, 40]), [(3, 3), (3, 3), (0, 0)], constant_values=1)
    >>> cube = cc.Cube.from_array(section)
    >>> cc.fusion.summarise(cube).image()[5, :6].tolist()
    [2.0, 2.0, 2.0, 70.0, 70.0, 70.0]

    The mask is found on a slightly blurred image, so it can reach a pixel beyond a sharp edge.

    >>> cc.fusion.summarise(cube, method="mask").image()[5, :6].tolist()
    [0.0, 0.0, 1.0, 1.0, 1.0, 1.0]

    References
    ----------
    Fonville JM et al. (2013) Analytical Chemistry 85, 1415-1423 (t-SNE colours).
        doi:10.1021/ac302330a

    Abdelmoula WM et al. (2014) Automatic generic registration of mass spectrometry imaging data to
        histology using nonlinear stochastic embedding. Analytical Chemistry.
    """
    if method == "tsne_colours":
        cube = cube.masked(mask)
        colours = _coloured(_tsne(cube, 3, seed), cube.at_pixels(cube.image()))
        channels = pd.DataFrame({"name": list("RGB")})
        return cube.replace(table=colours, channels=channels, metadata={})
    if method == "mask":
        image = foreground(cube.image(channel)) if mask is None else cube.masked(mask).measured
        values = cube.at_pixels(image).astype(np.float32)
    else:
        cube = cube.masked(mask)
        values = _values(cube, method, channel, component, seed)
    title = (
        str(channel) if method == "channel" and channel is not None else _TITLES.get(method, method)
    )
    channels = pd.DataFrame({"name": [title]})
    return cube.replace(table=values[:, None], channels=channels, metadata={})


def _values(
    cube: Cube, method: Summary, channel: float | str | None, component: int, seed: int
) -> np.ndarray:
    if method == "channel":
        return cube.at_pixels(cube.image(channel))
    if method == "total":
        return _total(cube, seed)
    if method == "pca":
        scores = _scores(cube, component, seed)
        if scores.shape[1] < component:
            raise ChemcubeError(
                f"component is {component}, but {cube.name} has only {scores.shape[1]}."
            )
        return scores[:, -1]
    if method == "umap":
        from napari_chemcube.segment.graph_network.views import embed

        return embed(cube, seed=seed)[:, 0]
    return _tsne(cube, 1, seed)[:, 0]


def _total(cube: Cube, seed: int) -> np.ndarray:
    total = cube.at_pixels(cube.image())
    known = total[np.isfinite(total) & (total != 0)]
    if cube.n_channels == 1 or len(known) < 2 or np.ptp(known) > _FLAT * np.abs(known).max():
        return total
    progress.warn(
        f"The total of {cube.name} is the same everywhere, as after normalising, so its first "
        "principal component stands in."
    )
    return _scores(cube, 1, seed)[:, 0]


def _scores(cube: Cube, n_components: int, seed: int) -> np.ndarray:
    table = blocks.cached(cube.subset(columns=signal_columns(cube.channels)).table, "Reading")
    axes = principal_axes(table, n_components, seed=seed)
    return blocks.stack_blocks(axes.scores, table, description="Principal components")


def _tsne(cube: Cube, n_axes: int, seed: int) -> np.ndarray:
    scores = _scores(cube, _EMBEDDED_SCORES, seed)
    known = np.isfinite(scores).all(axis=1)
    points = scores[known]
    if len(points) >= _FEWEST_EMBEDDED:
        # Hot spots would otherwise take most of the range for themselves.
        points = np.clip(points, *np.percentile(points, (0.5, 99.5), axis=0))
    if len(points) < _FEWEST_EMBEDDED or not np.ptp(points, axis=0).any():
        raise ChemcubeError(f"{cube.name} has too few different spectra for t-SNE. Use a channel.")
    values = np.full((cube.n_pixels, n_axes), np.nan, np.float32)
    values[known] = _embedded(points / np.abs(points).max(), n_axes, seed)
    return values


def _embedded(points: np.ndarray, n_axes: int, seed: int) -> np.ndarray:
    """Embed a sample of the points, and place the rest by their neighbours."""
    from sklearn.manifold import TSNE
    from sklearn.neighbors import KNeighborsRegressor

    points = np.pad(points, [(0, 0), (0, max(n_axes - points.shape[1], 0))])
    sample = points[blocks.spread_rows(len(points), _EMBEDDED_PIXELS)]
    tsne = TSNE(n_axes, perplexity=min(40, len(sample) / 4), max_iter=400, random_state=seed)
    if n_axes > 1:
        # The wide angle saves most of the time; the default rate scatters a small sample.
        tsne.set_params(angle=1.0, learning_rate=len(sample) / 24)
    places = _interruptibly(lambda: tsne.fit_transform(sample))
    neighbours = KNeighborsRegressor(7).fit(sample, places)
    pieces = progress.steps(blocks.row_slices(len(points), 100), "Placing the pixels")
    return np.concatenate([neighbours.predict(points[rows]) for rows in pieces])


def _coloured(places: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Read three axes as CIELAB. The widest is lightness, so that it counts most in `register`."""
    from skimage.color import lab2rgb

    known = np.isfinite(places).all(axis=1)
    centred = places[known] - places[known].mean(axis=0)
    turned = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    signal = np.nan_to_num(totals[known], posinf=0, neginf=0)
    turned *= np.where(signal @ turned < 0, -1, 1)  # so that a blank is dark
    low, high = np.percentile(turned, (1, 99), axis=0)
    # A narrow axis holds little but noise, and is not stretched to full colour.
    reach = np.maximum(high - low, (high - low).max() / 2 or 1) / 2
    lab = _GREY + np.clip((turned - (low + high) / 2) / reach, -1, 1) * _COLOUR_REACH
    colours = np.full(places.shape, np.nan, np.float32)
    colours[known] = lab2rgb(lab)
    return colours


def _interruptibly(work: Callable[[], np.ndarray]) -> np.ndarray:
    """Wait for a library call that cannot be stopped, so that at least the waiting can be."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(work)
    pool.shutdown(wait=False)
    while not wait([future], 0.1).done:
        progress.report("t-SNE", 0, None)
    return future.result()
