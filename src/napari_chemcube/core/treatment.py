"""The steps that changed what an image's values mean, which images must share to be compared."""

from napari_chemcube.core.cube import Cube
from napari_chemcube.core.history import History
from napari_chemcube.core.run import own_steps

BLANK, DRIFT = "blank", "drift"
"""The keys in an image's metadata of what `subtract_blank` and `correct_drift` found."""
SUBTRACTED = "subtract_blank"
CORRECTED = "preprocess.correct_batches"

_ALTERING = {  # the steps that change what a value means, and the options that say how
    "preprocess.normalise": ("method", "channel", "tolerance"),
    "preprocess.transform": ("method", "offset"),
    "preprocess.ratio": (),
    "preprocess.remove_baseline": (),
    "preprocess.emsc": (),
    "preprocess.to_absorbance": (),
    "preprocess.subtract_blank": (),
    "preprocess.smooth": ("derivative",),
    "preprocess.element_maps": ("measure",),
    "preprocess.bin_pixels": ("statistic", "size"),
    "preprocess.calculate": ("formula", "keep"),
    CORRECTED: (),
    "measure.apply_calibration": (),
    "measure.quantify": (),
}
_CANCEL_SUMS = {
    "preprocess.normalise",
    "preprocess.ratio",
    "measure.apply_calibration",
    "measure.quantify",
}
_HARMLESS = {"derivative": 0, "measure": "area", "statistic": "mean", "keep": True}


def treatments(cube: Cube) -> list[str]:
    """List the steps that changed the meaning of an image's values, in order."""
    found = treatments_in(cube.history, "summed_sweeps" in cube.metadata)
    return [SUBTRACTED] * (BLANK in cube.metadata and SUBTRACTED not in found) + found


def treatments_in(history: History, sums_are_counted: bool) -> list[str]:
    """Do as `treatments` for a history."""
    found = []
    for step in own_steps(history):
        keys = _ALTERING.get(step.operation)
        name = step.operation.rpartition(".")[2]
        if keys is None or (name == "bin_pixels" and sums_are_counted):
            continue
        given = {key: step.arguments[key] for key in keys if step.arguments.get(key) is not None}
        if any(key in given and given[key] == value for key, value in _HARMLESS.items()):
            continue
        options = ", ".join(
            f"{key}={value:g}" if isinstance(value, int | float) else f"{key}={value}"
            for key, value in given.items()
            if key != "keep"
        )
        found.append(f"{name}({options})" if options else name)
    return found


def summed_sweeps(cube: Cube) -> int | None:
    """Give the number of sweeps that each value sums; None where a step has cancelled it."""
    if any(step.operation in _CANCEL_SUMS for step in own_steps(cube.history)):
        return None
    return int(cube.metadata.get("summed_sweeps", 1))


def was_corrected(cube: Cube) -> bool:
    """Tell whether an image had its differences from other sections taken out."""
    return any(step.operation == CORRECTED for step in own_steps(cube.history))


def same_unit(first: str | None, second: str | None) -> bool:
    """Tell whether two units may be one. A plain signal may have been counts or cps."""
    kinds = {(unit or "").removesuffix(", summed") for unit in (first, second)}
    return len(kinds) == 1 or ("" in kinds and bool(kinds & {"cps", "counts"}))
