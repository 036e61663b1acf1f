"""Chemical imaging in napari, Python and the command line: ``import napari_chemcube as cc``."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"
