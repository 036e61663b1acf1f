from ._clustering.flat import kmeans as kmeans
from ._graph import apply_graph as apply_graph
from ._graph import graph as graph
from ._graph import refine_graph as refine_graph
from ._naming import name_classes as name_classes
from ._tissue import element_regions as element_regions
from ._tissue import tissue as tissue
from ._tissue import tissue_mask as tissue_mask
