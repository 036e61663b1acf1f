"""The classes that training starts from: k-means, sharpened at borders, merged where alike."""

import itertools

import numpy as np

from napari_chemcube.core import progress
from napari_chemcube.segment._graph import neighbours
from napari_chemcube.segment._graph.pixel_graph import PixelGraph

MOST_EMERGING = 14
DISTINCT = 4.0
"""Separation of two real groups. The halves of one bell reach 2.7, and of a gradient 3.5."""

_SAMPLED_PIXELS = 8000
_SHARPENING_ROUNDS, _NEIGHBOUR_VOTE = 5, 1.0
_SMALLEST_SHARE = 0.002
_LEAST_CONTRAST = 1.0


def starting_classes(graph: PixelGraph, n_clusters: int | None, seed: int) -> np.ndarray:
    """Give each pixel a class from 0, the largest first."""
    labels = _kmeans(graph.regional, n_clusters or MOST_EMERGING, seed)
    if n_clusters is None:
        return _merged(graph, _sharpened(graph, _merged(graph, labels)))
    # Classes of rims or stray pixels dissolve when sharpened, which frees their places.
    for _ in range(2):
        labels = _sharpened(graph, labels)
        if labels.max() + 1 == n_clusters:
            break
        for _ in range(n_clusters - labels.max() - 1):
            labels = _widest_halved(graph.regional, labels, seed)
    return by_size(labels)


def by_size(labels: np.ndarray) -> np.ndarray:
    """Renumber from 0 without gaps, the largest class first."""
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def separation(first: np.ndarray, second: np.ndarray) -> float:
    """Measure the distance between two groups of rows, in their spreads along that line."""
    direction = first.mean(axis=0) - second.mean(axis=0)
    # Quantiles one standard deviation from the middle, which stray pixels do not move.
    a, b = (np.quantile(group @ direction, (0.16, 0.5, 0.84)) for group in (first, second))
    return float((a[1] - b[1]) / ((a[2] - a[0] + b[2] - b[0]) / 4 + 1e-12))


def _kmeans(values: np.ndarray, n_clusters: int, seed: int) -> np.ndarray:
    from scipy.cluster.vq import vq

    from napari_chemcube.segment._clustering.partition import cluster_rows

    sample = values[np.random.default_rng(seed).permutation(len(values))[:_SAMPLED_PIXELS]]
    centres = cluster_rows(sample, min(n_clusters, len(sample)), restarts=6, seed=seed).centres
    return by_size(vq(values, centres.astype(values.dtype))[0])


def _widest_halved(values: np.ndarray, labels: np.ndarray, seed: int) -> np.ndarray:
    members = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    widest = max(members, key=lambda rows: len(rows) * values[rows].var(axis=0).sum())
    halved = labels.copy()
    halved[widest[_kmeans(values[widest], 2, seed) == 1]] = len(members)
    return halved


def _sharpened(graph: PixelGraph, labels: np.ndarray) -> np.ndarray:
    """Let each pixel weigh its own, unsmoothed scores against its neighbours' votes.

    This is the mean field of a Potts model. A rim that smoothing made has no support in it.
    """
    from scipy.special import softmax

    scores = graph.scores
    votes = _NEIGHBOUR_VOTE * neighbours.adjacency(graph.edges, len(labels))
    beliefs = np.eye(labels.max() + 1, dtype=np.float32)[labels]
    for _ in progress.steps(range(_SHARPENING_ROUNDS), "Finding classes"):
        sizes = np.bincount(beliefs.argmax(axis=1), minlength=beliefs.shape[1])
        beliefs = beliefs[:, sizes >= min(_SMALLEST_SHARE * len(labels), 25, sizes.max())]
        beliefs = beliefs[:, beliefs.any(axis=0)]
        means = beliefs.T @ scores / beliefs.sum(axis=0)[:, None]
        residuals = scores - means[beliefs.argmax(axis=1)]
        scatter = residuals.T @ residuals / len(labels) + 1e-3 * np.eye(scores.shape[1])
        slopes = np.linalg.solve(scatter, means.T).astype(np.float32)
        evidence = scores @ slopes - (means * slopes.T).sum(axis=1) / 2
        for _ in range(2):
            beliefs = (beliefs + softmax(evidence + votes @ beliefs, axis=1)) / 2
    return by_size(beliefs.argmax(axis=1))


def _merged(graph: PixelGraph, labels: np.ndarray) -> np.ndarray:
    """Join classes that are not distinct, those first whose joining loses least (Ward)."""
    labels = labels.copy()
    while True:
        progress.check()
        members = {label: np.flatnonzero(labels == label) for label in np.unique(labels)}
        sampled = {label: rows[:: 1 + len(rows) // 2000] for label, rows in members.items()}
        regional = {label: graph.regional[rows] for label, rows in sampled.items()}
        means = {label: graph.scores[rows].mean(axis=0) for label, rows in sampled.items()}
        losses = {}
        for a, b in itertools.combinations(members, 2):
            contrast = np.linalg.norm(means[a] - means[b])
            if contrast < _LEAST_CONTRAST or separation(regional[a], regional[b]) < DISTINCT:
                losses[a, b] = contrast**2 / (1 / len(members[a]) + 1 / len(members[b]))
        if not losses:
            return by_size(labels)
        kept, joined = min(losses, key=losses.__getitem__)
        labels[members[joined]] = kept
