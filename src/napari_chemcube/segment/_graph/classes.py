"""The classes that training starts from: k-means, sharpened at borders, merged where alike."""

import itertools
from typing import Any

import numpy as np

from napari_chemcube.core import progress
from napari_chemcube.segment._graph import neighbours
from napari_chemcube.segment._graph.pixel_graph import PixelGraph

MOST_EMERGING = 14
DISTINCT = 4.0
"""Separation of two real groups. The halves of one bell reach 2.2, and of a gradient 2.9."""

_BEYOND_DOUBT = 5.0
_SAMPLED_PIXELS = 8000
_SHARPENING_ROUNDS, _NEIGHBOUR_VOTE = 4, 1.0
_SMALLEST_SHARE, _ENOUGH_PIXELS = 0.004, 25
_LEAST_GAIN, _LEAST_SCATTERED_GAIN = 0.4, 12.0
_STEP_SHARE = 0.8
_LOUDEST = 5.0
_SEAM_SHARE, _BLEND_DETOUR = 0.4, 1.15


def starting_classes(graph: PixelGraph, n_clusters: int | None, seed: int) -> np.ndarray:
    """Give each pixel a class from 0, the largest first."""
    labels = _kmeans(graph.regional, n_clusters or MOST_EMERGING, seed)
    if n_clusters is None:
        labels = _sharpened(graph, _merged(graph, _sharpened(graph, labels), DISTINCT))
        if _merged(graph, labels, _BEYOND_DOUBT).max() == labels.max():
            return labels
        # Where tissues shade into one another, merging is erratic: keep only its count.
        return _sharpened(graph, _kmeans(graph.regional, labels.max() + 1, seed))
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

    This is the mean field of a Potts model. Classes that it does not need are dissolved.
    """
    from scipy.special import softmax

    votes = _NEIGHBOUR_VOTE * neighbours.adjacency(graph.edges, len(labels))
    for _ in progress.steps(range(_SHARPENING_ROUNDS), "Finding classes"):
        evidence = _tempered(_evidence(graph.scores, labels))
        beliefs = np.eye(evidence.shape[1], dtype=np.float32)[labels]
        for _ in range(3):
            beliefs = (beliefs + 2 * softmax(evidence + votes @ beliefs, axis=1)) / 3
        labels = by_size(beliefs.argmax(axis=1))
    return _without_needless(graph.scores, labels, votes)


def _evidence(scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give each pixel's log-likelihood of each class, for bells of one shape."""
    means = np.array([scores[labels == label].mean(axis=0) for label in range(labels.max() + 1)])
    residuals = scores - means[labels]
    sizes, axes = np.linalg.eigh(residuals.T @ residuals / len(labels))
    # No class is narrower than the noise, though one cut from whole numbers may seem so.
    slopes = axes / np.maximum(sizes, 1) @ axes.T @ means.T
    return scores @ slopes - (means * slopes.T).sum(axis=1) / 2


def _tempered(evidence: np.ndarray) -> np.ndarray:
    """Let only overwhelming evidence outvote all eight neighbours: real noise has long tails."""
    deficit = evidence.max(axis=1, keepdims=True) - evidence
    return -np.minimum(deficit, _LOUDEST) - np.log1p(np.maximum(deficit - _LOUDEST, 0)) / 2


def _without_needless(scores: np.ndarray, labels: np.ndarray, votes: Any) -> np.ndarray:
    """Dissolve specks, rims, and classes whose pixels the other classes explain as well."""
    from scipy.special import softmax

    labels, evidence = labels.copy(), _evidence(scores, labels)
    for label in range(labels.max(), 0, -1):
        progress.check()
        rows = np.flatnonzero(labels == label)
        others, nearby = evidence[rows], votes[rows]
        others[:, label] = -np.inf
        beliefs = np.eye(evidence.shape[1], dtype=np.float32)[labels]
        for _ in range(8):
            beliefs[rows] = softmax(others + nearby @ beliefs, axis=1)
        heirs = beliefs[rows].argmax(axis=1)
        gain = np.mean(evidence[rows, label] - evidence[rows, heirs])
        by_chance = 3 * scores.shape[1] / len(rows)  # a few pixels always fit their own mean
        is_speck = len(rows) < min(_SMALLEST_SHARE * len(labels), _ENOUGH_PIXELS)
        is_scattered = np.mean(nearby @ (labels == label)) < 1.2 * _NEIGHBOUR_VOTE
        needed = by_chance + (_LEAST_SCATTERED_GAIN if is_scattered else _LEAST_GAIN)
        if is_speck or gain < needed or _is_rim(scores, labels, label, nearby):
            labels[rows], evidence[:, label] = heirs, -np.inf
    return by_size(labels)


def _is_rim(scores: np.ndarray, labels: np.ndarray, label: int, nearby: Any) -> bool:
    """Tell whether a class is a seam between two others, and its spectrum a blend of theirs.

    `nearby` holds the adjacency's rows for the class.
    """
    touching = nearby @ np.eye(labels.max() + 1, dtype=np.float32)[labels]
    touching[:, label] = 0
    sides = np.argsort(-touching.sum(axis=0))[:2]
    if label in sides or np.mean(touching[:, sides].all(axis=1)) < _SEAM_SHARE:
        return False
    own, first, second = (scores[labels == each].mean(axis=0) for each in (label, *sides))
    # On the line between the two, the way through the blend is hardly longer than the direct one.
    through = np.linalg.norm(own - first) + np.linalg.norm(own - second)
    return bool(through < _BLEND_DETOUR * np.linalg.norm(first - second))


def _merged(graph: PixelGraph, labels: np.ndarray, least_separation: float) -> np.ndarray:
    """Join classes that are not distinct, those first whose joining loses least (Ward)."""
    labels = labels.copy()
    while True:
        progress.check()
        members = {label: np.flatnonzero(labels == label) for label in np.unique(labels)}
        sampled = {label: rows[:: 1 + len(rows) // 2000] for label, rows in members.items()}
        regional = {label: graph.regional[rows] for label, rows in sampled.items()}
        means = {label: graph.scores[rows].mean(axis=0) for label, rows in sampled.items()}
        border = graph.edges[:, labels[graph.edges[0]] != labels[graph.edges[1]]]
        border = np.hstack([border, border[::-1]])
        losses = {}
        for a, b in itertools.combinations(members, 2):
            gap = means[a] - means[b]
            inside, outside = border[:, (labels[border[0]] == a) & (labels[border[1]] == b)]
            sharp = _is_step(graph.scores[inside] - graph.scores[outside], gap)
            if not sharp and separation(regional[a], regional[b]) < least_separation:
                losses[a, b] = gap @ gap / (1 / len(members[a]) + 1 / len(members[b]))
        if not losses:
            return by_size(labels)
        kept, joined = min(losses, key=losses.__getitem__)
        labels[members[joined]] = kept


def _is_step(jumps: np.ndarray, gap: np.ndarray) -> bool:
    """Tell whether most of the `gap` between two classes is crossed right at their border."""
    return len(jumps) >= _ENOUGH_PIXELS and np.mean(jumps @ gap) > _STEP_SHARE * (gap @ gap)
