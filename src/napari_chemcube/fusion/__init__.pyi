from ._joining import fuse as fuse
from ._joining import multiset as multiset
from ._scaling import unscale as unscale
