"""The trained model, and the segmentation that it gives."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube.core import progress
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.notebook import Pictured
from napari_chemcube.core.regions import segmentation_of
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.core.storable import storable
from napari_chemcube.segment.graph_network._encoder import N_DIMENSIONS
from napari_chemcube.segment.graph_network._network import probabilities
from napari_chemcube.segment.graph_network.layers import GraphLayers
from napari_chemcube.segment.graph_network.pixel_graph import (
    GraphEncoding,
    PixelGraph,
    build_graph,
)
from napari_chemcube.segment.spatial_clustering.matching import shared_channels
from napari_chemcube.segment.spatial_clustering.pixels import nothing_usable, warn_of_unclassed

_PLOTTED_PIXELS = 5000


@storable
@dataclass(frozen=True, eq=False, repr=False)
class GraphModel(Pictured):
    """What `graph` learns: NumPy arrays only, so that it is saved without pickle.

    Attributes
    ----------
    channels
        Those of the image that it was trained on.
    classes
        The label that each output of `network` stands for.
    """

    channels: pd.DataFrame
    encoding: GraphEncoding
    network: GraphLayers
    classes: np.ndarray

    def __repr__(self) -> str:
        return f"<GraphModel: {len(self.classes)} classes from {len(self.channels):,} channels>"


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a model says of each pixel of a cube; 0 and NaN for a pixel without values."""

    labels: np.ndarray
    confidence: np.ndarray
    embedding: np.ndarray
    percent_cut: float

    def with_labels(self, labels: np.ndarray, confidence: np.ndarray | float) -> "Prediction":
        """Overrule the network wherever `labels` is not 0."""
        given = (labels > 0) & (self.labels > 0)
        return dataclasses.replace(
            self,
            labels=np.where(given, labels, self.labels),
            confidence=np.where(given, confidence, self.confidence),
        )


def model_of(value: Any) -> GraphModel:
    """Take the model from a result of `graph`, or accept a model."""
    model = getattr(value, "model", value)
    if not isinstance(model, GraphModel):
        raise ChemcubeError(
            f"This {type(value).__name__} holds no graph model. Give a result of segment.graph, "
            "or one that was saved as .zarr and opened with cc.read."
        )
    return model


def matched(
    cube: Cube, model: GraphModel, ppm: float, tolerance: float | None
) -> tuple[Cube, GraphEncoding]:
    """Cut a cube and a model's encoding down to the channels that they share."""
    encoding = model.encoding
    shared, scaling = shared_channels(
        cube, model.channels, encoding.scaling, encoding.spreads, ppm, tolerance
    )
    return shared, dataclasses.replace(encoding, scaling=scaling)


def section_graphs(
    cube: Cube, chosen: list[np.ndarray], encoding: GraphEncoding
) -> Iterator[PixelGraph]:
    """Build the graphs of sections one at a time, so that a tall stack needs little memory."""
    for rows in progress.steps(chosen, "Segmenting sections"):
        with progress.quiet():
            graph = build_graph(cube, [rows], encoding)
        if graph is not None:
            yield graph


def predict(cube: Cube, model: GraphModel, graphs: Iterable[PixelGraph]) -> Prediction:
    """Run the network on graphs that together cover the cube."""
    labels = np.zeros(cube.n_pixels, np.int64)
    confidence = np.full(cube.n_pixels, np.nan, np.float32)
    embedding = np.full((cube.n_pixels, N_DIMENSIONS), np.nan, np.float32)
    n_cut = n_edges = 0
    for graph in graphs:
        chances = probabilities(model.network, graph)
        labels[graph.rows] = model.classes[chances.argmax(axis=1)]
        confidence[graph.rows], embedding[graph.rows] = chances.max(axis=1), graph.embedding
        n_cut, n_edges = n_cut + int(np.count_nonzero(~graph.kept)), n_edges + len(graph.kept)
    if not labels.any():
        raise nothing_usable(cube)
    return Prediction(labels, confidence, embedding, 100 * n_cut / max(n_edges, 1))


def packed(
    cube: Cube, model: GraphModel, prediction: Prediction, names: dict[int, str]
) -> Segmentation:
    """Make the result, with the maps and tables that show the embedding."""
    known = np.flatnonzero(prediction.labels)
    labels, embedding = prediction.labels[known], prediction.embedding[known]
    warn_of_unclassed(prediction.labels)
    colours = np.zeros((*cube.shape, 4), np.uint8)
    colours[tuple(cube.coords[known].T)] = _colours(embedding)
    shown = np.sort(np.random.default_rng(0).permutation(len(known))[:_PLOTTED_PIXELS])
    points = {"label": labels[shown], "x": embedding[shown, 0], "y": embedding[shown, 1]}
    if len(cube.shape) == 3:
        points["section"] = cube.coords[known[shown], 0]
    return segmentation_of(
        cube,
        prediction.labels,
        model=model,
        names={label: name for label, name in names.items() if label in labels},
        maps={"embedding": colours, "confidence": cube.to_image(prediction.confidence)},
        curves={"embedding": pd.DataFrame(points), **_network(labels, embedding)},
        scores={
            "mean confidence": float(prediction.confidence[known].mean()),
            "edges cut (%)": prediction.percent_cut,
        },
    )


def _colours(embedding: np.ndarray) -> np.ndarray:
    """Show the three widest axes as red, green and blue."""
    low, high = np.quantile(embedding[:, :3], (0.005, 0.995), axis=0)
    # A narrow axis is mostly noise, which must not be stretched to full colour.
    width = np.maximum(high - low, max((high - low).max() / 3, 1e-6))
    rgb = np.clip(0.5 + (embedding[:, :3] - (low + high) / 2) / width, 0, 1)
    return np.rint(255 * np.insert(rgb, 3, 1, axis=1)).astype(np.uint8)


def _network(labels: np.ndarray, embedding: np.ndarray) -> dict[str, pd.DataFrame]:
    """Tabulate the classes' centres in the embedding, and how alike each two are."""
    present, sizes = np.unique(labels, return_counts=True)
    centres = np.array([embedding[labels == label].mean(axis=0) for label in present])
    links = pd.DataFrame(
        [
            (present[a], present[b], float(np.linalg.norm(centres[a] - centres[b])))
            for a, b in itertools.combinations(range(len(present)), 2)
        ],
        columns=["label", "other", "distance"],
    ).astype({"label": int, "other": int, "distance": float})
    links["similarity"] = np.exp(-((links["distance"] / (links["distance"].median() or 1)) ** 2))
    nodes = {"label": present, "pixels": sizes, "x": centres[:, 0], "y": centres[:, 1]}
    return {"regions": pd.DataFrame(nodes), "similarity": links}
