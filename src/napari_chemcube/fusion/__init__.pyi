from ._joining import fuse as fuse
from ._joining import multiset as multiset
from ._register import register as register
from ._scaling import unscale as unscale
from ._summary import summarise as summarise
from ._transform import Transform as Transform
from ._transform import warp as warp
