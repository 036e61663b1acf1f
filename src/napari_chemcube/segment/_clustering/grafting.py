"""Giving a class of a finished tree new parts."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_chemcube.segment._clustering.tree import ClusterTree, numbered


def grafted(
    tree: ClusterTree,
    node: int,
    parts: dict[int, np.ndarray],
    sizes: np.ndarray,
    spectra: np.ndarray,
) -> ClusterTree:
    """Replace whatever lay below `node`. Excluded leaves stay, as its last children.

    `parts` gives, for the pooled images that have any, each pixel's part from 0; -1 elsewhere.
    """
    nodes, n_parts = np.arange(len(tree)), len(sizes)
    inside = tree.below(node) & (nodes != node)
    kept, carried = nodes[~inside], nodes[inside & tree.excluded]
    moved_to = np.full(len(tree) + 1, -1, np.int32)  # the last entry maps -1 to itself
    moved_to[kept] = np.arange(len(kept))
    moved_to[carried] = len(kept) + n_parts + np.arange(len(carried))

    def joined(old: np.ndarray, new: Any) -> np.ndarray:
        added = np.broadcast_to(np.asarray(new, old.dtype), (n_parts, *old.shape[1:]))
        return np.concatenate([old[kept], added, old[carried]])

    parents = joined(moved_to[np.where(inside, node, tree.parents)], moved_to[node])
    # Hidden nodes give up their labels, so that the new classes get the lowest numbers.
    shown = np.where(tree.shown_as == nodes, tree.labels, 0)
    free = np.setdiff1d(np.arange(1, len(tree) + n_parts), shown)[: n_parts - 1]
    leaves = [moved_to[image] for image in tree.leaves]
    for image, part in parts.items():
        leaves[image][part >= 0] = len(kept) + part[part >= 0]
    elsewhere = nodes != node
    return replace(
        tree,
        parents=parents,
        labels=numbered(parents, joined(shown, [tree.labels[node], *free])),
        open=joined(tree.open | ~elsewhere, False),
        excluded=joined(tree.excluded, False),
        pixels=joined(tree.pixels * elsewhere, sizes),
        spectra=joined(np.where(elsewhere[:, None], tree.spectra, 0), spectra),
        similarity=joined(np.where(elsewhere, tree.similarity, np.nan), np.nan),
        leaves=tuple(leaves),
    )
