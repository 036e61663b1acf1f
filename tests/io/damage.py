"""Reading a file again and again, cut short and with bytes changed."""

import warnings

import numpy as np

import napari_chemcube as cc


def check_damage(path, *, opened=None, rounds=60, within=None, **options):
    """Only `ChemcubeError` may come of it, and a cut file never gives other values."""
    whole, rng = path.read_bytes(), np.random.default_rng(0)

    def attempt(contents):
        path.unlink()  # an earlier cube may still map the old file
        path.write_bytes(contents)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return cc.read(opened or path, **options).to_array()
            except cc.ChemcubeError:
                return None

    right = attempt(whole)
    assert right is not None
    for length in rng.integers(0, len(whole), rounds // 2):
        if (found := attempt(whole[:length])) is not None:
            np.testing.assert_array_equal(found, right, f"cut to {length} of {len(whole)} bytes")
    for _ in range(rounds):
        changed = np.frombuffer(whole, np.uint8).copy()
        changed[rng.integers(0, min(within or len(whole), len(whole)), 3)] = rng.integers(0, 256, 3)
        attempt(changed.tobytes())
