"""The scales on which the Spectra and Study docks show a cube."""

import weakref
from typing import Any

import napari_chemcube as cc

SCALES: dict[str, Any] = {"raw": None, "÷ TIC": "tic", "÷ RMS": "rms"}

_known: "weakref.WeakKeyDictionary[cc.Cube, dict[str, cc.Cube]]" = weakref.WeakKeyDictionary()


def scaled(cube: cc.Cube, scale: str) -> cc.Cube:
    """Normalise a cube once, since working out its factors takes a pass over the file."""
    if SCALES[scale] is None:
        return cube
    known = _known.setdefault(cube, {})
    if scale not in known:
        known[scale] = cc.preprocess.normalise(cube, method=SCALES[scale])
    return known[scale]
