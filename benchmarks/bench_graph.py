"""Graph segmentation: time and memory.

Simulated MALDI images of 1,000 ions, with default options and no GPU. Each size runs in a new
process. Times leave out making the image and importing PyTorch; memory is the whole process's
peak, with the image in it. The scribble round divides the largest class with two strokes.
"""

import importlib
import time
from collections.abc import Iterator

import numpy as np

import napari_chemcube as cc
from benchmarks.harness import Figure, isolated
from napari_chemcube.simulate import regions

SIDES = {27_000: 191, 105_000: 377}


def run() -> Iterator[Figure]:
    small, large = (isolated(_timed, side) for side in SIDES.values())
    (few, train, refine, apply), (many, *longer) = small.result, large.result
    yield Figure(f"Train, {few:,} pixels", train, "s", at_most=60)
    yield Figure(f"Scribble round, {few:,} pixels", refine, "s", at_most=5)
    yield Figure(f"Apply a model, {few:,} pixels", apply, "s")
    for what, seconds in zip(("Train", "Scribble round", "Apply a model"), longer, strict=True):
        yield Figure(f"{what}, {many:,} pixels", seconds, "s")
    yield Figure(f"Peak memory, {many:,} pixels", large.gigabytes, "GB", at_most=3)
    yield Figure(
        "Training time for a pixel, large image over small",
        (longer[0] / many) / (train / few),
        "×",
        at_most=1.2,
        detail="1 is linear; the training steps cost the same at any size",
    )


def _timed(side):
    importlib.import_module("torch")
    phantom = regions.thin_structures(size=side, n_ions=1000, contrast=0.08)
    strokes = np.zeros_like(phantom.labels)
    strokes[side // 10 : side // 8, side // 3 : side // 2] = 7
    strokes[-side // 8 : -side // 10, side // 3 : side // 2] = 8
    times = [time.perf_counter()]
    result = cc.segment.graph(phantom.cube)
    times.append(time.perf_counter())
    cc.segment.refine_graph(phantom.cube, result, scribbles=strokes, spread=True)
    times.append(time.perf_counter())
    cc.segment.apply_graph(phantom.cube, result)
    times.append(time.perf_counter())
    return phantom.cube.n_pixels, *np.diff(times)
