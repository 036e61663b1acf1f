"""Graph segmentation. See docs/methods/graph.md.

`scaling` turns spectra into scores, `encoder` embeds them, and `pixel_graph` prunes the graph of
`neighbours`. `training` takes starting `classes` or `scribbles` and fits the `network`, which is
kept in a `model`. PyTorch is imported only to train.
"""

from napari_chemcube.segment._graph.operations import apply_graph, graph, refine_graph
from napari_chemcube.segment._graph.sections import stack_sections

__all__ = ["apply_graph", "graph", "refine_graph", "stack_sections"]
