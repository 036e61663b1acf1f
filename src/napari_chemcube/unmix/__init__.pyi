from ._lifetimes import lifetimes as lifetimes
from ._response import instrument_response as instrument_response
from ._response import reconvolve as reconvolve
from ._pca import pca as pca
