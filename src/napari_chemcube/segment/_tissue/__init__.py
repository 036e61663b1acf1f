"""Outlining a tissue, and dividing it into regions, by a few elements."""

from napari_chemcube.segment._tissue.elements import element_regions
from napari_chemcube.segment._tissue.outline import tissue_mask
from napari_chemcube.segment._tissue.zones import tissue

__all__ = ["element_regions", "tissue", "tissue_mask"]
