"""``python -m napari_chemcube`` is the ``chemcube`` command."""

import sys

from napari_chemcube.cli import main

sys.exit(main())
