"""Reading a file again and again, cut short and with bytes changed."""

import contextlib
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


def check_text_damage(path, read, rounds=100):
    """As `check_damage` for text, where a file that is cut at a row's end looks complete."""
    whole, rng, opened = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(rounds):
        damaged = bytearray(whole if trial % 3 else whole[: rng.integers(len(whole))])
        for place in rng.integers(len(whole), size=rng.integers(1, 3)):
            damaged[place : place + 1] = [rng.choice([*b',;"\n.e-99', rng.integers(256)])]
        path.unlink()
        path.write_bytes(damaged)
        with warnings.catch_warnings(), contextlib.suppress(cc.ChemcubeError):
            warnings.simplefilter("ignore", cc.ChemcubeWarning)
            read(path)
            opened += 1
    path.write_bytes(whole)
    assert opened > 0
