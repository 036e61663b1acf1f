"""A step of a recipe as a sentence of a paper.

The commonest steps have a sentence of their own. Any other, a user's too, gets the first line of
its docstring in the past tense. Both end with the settings that matter.
"""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from napari_chemcube.core.history import MASKED
from napari_chemcube.core.options import Parameter, parameters
from napari_chemcube.core.selection import SELECTED
from napari_chemcube.recipes._layout import FROM_TABLE
from napari_chemcube.recipes._plan import Call, Reference, digest, function_of, leaves
from napari_chemcube.recipes.report.wording import joined, title_of

_OWN = {
    MASKED: "Only the pixels within a mask were kept",
    "io.place_regions": "Regions were taken from outlines that were drawn in another program",
    "preprocess.normalise": "Each spectrum was normalised {method}",
    "preprocess.pick_peaks": (
        "Peaks were picked on the mean spectrum{together} and measured in every pixel"
    ),
    "preprocess.match_channels": (
        "Channels were matched across the sections, and those present in all were kept"
    ),
    "preprocess.transform": "Intensities were {method}-transformed",
    "preprocess.remove_baseline": "The baseline of each spectrum was removed by {method}",
    "preprocess.align": "The mass axes{together} were recalibrated",
    "preprocess.calculate": "Maps were calculated from the channels",
    "preprocess.ratio": "The channels were divided by one of them",
    "preprocess.crop": "The spectra were cropped",
    "preprocess.correct_batches": (
        "For clustering, each channel was brought to one level in all sections"
    ),
    "segment.classify": "Pixels{together} were classified by a model trained on painted examples",
    "segment.apply_classifier": "Pixels were classified by one trained model",
    "segment.apply_spatial": "Pixels were assigned to the classes of one spatial clustering",
    "segment.apply_graph": "Pixels were segmented by one trained graph network",
    "fusion.register": "The images were registered",
    "fusion.warp": "The registered image was resampled onto the fixed one",
    "measure.name_ions": "Peaks were given putative names",
    "measure.region_stats": "Each channel's mean, median and spread were measured in each region",
    "preprocess.smooth": "Spectra were filtered by the Savitzky-Golay method",
    "preprocess.subtract_blank": "The gas blank was subtracted from every channel",
    "segment.kmeans": (
        "Pixels{together} were divided into {n_clusters} classes by k-means clustering with the "
        "{metric} distance"
    ),
    "segment.spatial": (
        "Pixels{together} were divided into {n_clusters} classes by spatially aware clustering"
    ),
    "unmix.pca": "The spectra{together} were reduced to {n_components} principal components",
    "unmix.mcr_als": (
        "The spectra{together} were resolved into {n_components} components by multivariate "
        "curve resolution with alternating least squares (MCR-ALS)"
    ),
    "measure.markers": (
        "Channels were ranked as markers of each class by the area under the ROC curve (AUC)"
    ),
    "measure.quantify": "Signals were converted to µg/g against reference materials",
}
_FROM_A_LIST = "Peaks{together} were measured in every pixel at the m/z values of a list"
_WORDS = {
    ("preprocess.normalise", "tic"): "to its total signal (TIC)",
    ("preprocess.normalise", "rms"): "to its root mean square",
    ("preprocess.transform", "sqrt"): "square-root",
    ("preprocess.remove_baseline", "asls"): "asymmetric least squares",
    ("segment.kmeans", "euclidean"): "Euclidean",
}
_LEADS = {"preprocess.normalise": "by the method ", "preprocess.remove_baseline": "the method "}
_IRREGULAR = {
    **{"find": "found", "give": "gave", "keep": "kept", "make": "made", "take": "took"},
    **{"lay": "laid", "undo": "undid", "leave": "left", "drop": "dropped", "map": "mapped"},
    **{"flag": "flagged", "label": "labelled", "fit": "fitted", "show": "showed", "draw": "drew"},
    **{"clip": "clipped", "crop": "cropped", "bin": "binned", "sum": "summed", "trim": "trimmed"},
    **{"flip": "flipped", "plot": "plotted", "build": "built", "choose": "chose", "run": "ran"},
    **{"cut": "cut", "put": "put", "split": "split", "set": "set", "return": "computed"},
    **{"bring": "brought", "read": "read", "tell": "told", "hold": "held", "get": "got"},
}
_REGULAR = (
    "add adjust align annotate apply arrange average blur boost calculate calibrate centre check "
    "classify clean cluster combine compare compress compute convert correct count denoise "
    "despeckle detect divide double estimate exclude extract fill filter halve identify integrate "
    "interpolate invert join judge mask match measure merge multiply name normalise normalize "
    "outline pick place quantify raise rank recover reduce register remove replace resample "
    "rescale resolve rotate scale segment select sharpen shift smooth stack subtract test "
    "threshold transform try turn unmix weight"
)
_MOST_ITEMS = 6


def sentence(calls: Sequence[Call], together: bool, found: Mapping[str, Any]) -> str:
    """Describe one operation, as the sections had it; without the full stop.

    `found` has what the run chose for options that the recipe left open.
    """
    operation = calls[0].operation
    if operation == SELECTED:
        return _selection(calls)
    function = function_of(operation)
    known = parameters(function)
    own = _OWN.get(operation, "")
    used = re.findall(r"\{(\w+)\}", own)
    if operation == "preprocess.pick_peaks" and calls[0].options.get("mz") is not None:
        own, used = _FROM_A_LIST, ["snr"]  # which then has no effect
    settings = [
        text
        for name, parameter in list(known.items())[1:]
        if name not in used and (text := _setting(parameter, calls, known))
    ]
    if own:
        words = {name: _word(name, calls, known, found) for name in used if name != "together"}
        text = own.format(together=" of all sections together" * together, **words)
        text = re.sub(" +", " ", text)
        if text.endswith(")"):  # an abbreviation
            return "; ".join([text[:-1], *settings]) + ")"
        return text + f" ({'; '.join(settings)})" * bool(settings and operation != MASKED)
    summary = (inspect.getdoc(function) or "").partition("\n")[0].replace("`", "")
    summary = re.split(r"[.;] |: (?:label|class) ", summary)[0].rstrip(".")
    if operation.startswith("measure.") or summary.startswith(("Give the", "Give Pearson")):
        summary = re.sub("^Give (?!the (peaks|pixels))", "Compute ", summary)
    if past := _in_the_past(summary):
        start = "For all sections together, we" if together else "We"
        return f"{start} {past} ({'; '.join([operation, *settings])})"
    details = "; ".join([f"“{summary}”"] * bool(summary) + settings)
    return f"We applied {operation}" + f" ({details})" * bool(details)


def citations(function: Callable[..., Any]) -> list[str]:
    """List the sources in the References section of a docstring; an indented line continues one."""
    section = re.search(
        r"^References\n-+\n(.*?)(?=^\w[^\n]*\n-{3,}|\Z)",
        inspect.getdoc(function) or "",
        re.M | re.S,
    )
    text = section[1].strip() if section else ""
    entries = re.split(r"\n+(?=[^\sa-z])|(?<=\.)\n+(?=\S)", text) if text else []
    return [" ".join(re.sub(r"^\.\. \[\w+\]", "", entry).split()) for entry in entries]


def sources_used(function: Callable[..., Any], calls: Sequence[Call]) -> list[str]:
    """Leave out the `citations` that are marked, in brackets, as those of a choice not made."""
    unused = {
        _letters(choice)
        for name, option in parameters(function).items()
        for choice in option.choices
        if calls and all(call.options.get(name, option.default) != choice for call in calls)
    }
    return [
        source
        for source in citations(function)
        if not any(
            len(choice) > 2 and _letters(mark).startswith(choice)
            for mark in re.findall(r"\(([^)]*)\)", source)
            for choice in unused
        )
    ]


def _letters(text: Any) -> str:
    return re.sub("[^a-z]", "", str(text).lower())


def _selection(calls: Sequence[Call]) -> str:
    parts = {joined(_kept(*it) for it in call.options.items()) for call in calls}
    if len(parts) > 1:
        return "The analysis was restricted to a part of each image, as the recipe lists"
    return f"The analysis was restricted to {parts.pop() or 'the whole image'}"


def _kept(option: str, value: Any) -> str:
    """Say what one option of `Cube.select` keeps. Places are indices, as they were typed."""
    if option in ("channels", "numbers"):
        several = isinstance(value, list | tuple) and len(value) > 1
        return f"the channel{'s' * several} {'numbered ' * (option == 'numbers')}{_spelt(value)}"
    if option == "span":
        ends = zip(("from", "up to"), value, strict=True)
        return " ".join(
            ["the channels", *(f"{w} {_spelt(it)}" for w, it in ends if it is not None)]
        )
    noun = {"z": "plane", "y": "row", "x": "column"}.get(option, "channel")
    if isinstance(value, int):
        return f"{noun} index {value}"
    start, stop, step = (*value, None)[:3]
    if (step or 1) < 0 or min(start or 0, stop or 0) < 0:
        return f"the {noun}s [{':'.join('' if it is None else str(it) for it in value)}]"
    last = "the last" if stop is None else stop - 1
    return f"{noun} indices {start or 0} to {last}" + f" in steps of {step}" * ((step or 1) > 1)


def _past(word: str) -> str | None:
    """Give the past tense of a verb that we know, be it "find" or "finds"."""
    for verb in (word, word.removesuffix("s"), word.removesuffix("es"), re.sub("ies$", "y", word)):
        if verb in _IRREGULAR:
            return _IRREGULAR[verb]
        if verb in _REGULAR.split():
            return re.sub("y$", "i", verb).removesuffix("e") + "ed"
    return None


def _in_the_past(summary: str) -> str | None:
    first, _, rest = summary.partition(" ")
    if not rest or (past := _past(first.lower())) is None:
        return None
    # A later verb has an object; "maps and labels of" does not.
    objects = "the|a|an|each|every|its|their|them|it|out|how|ranges"
    later = rf"(, and |, or |, |^or | and )(\w+)(?= (?:{objects})\b)"
    return f"{past} " + re.sub(later, lambda it: it[1] + (_past(it[2]) or it[2]), rest)


def _values(name: str, calls: Sequence[Call], default: Any) -> list[Any]:
    given = [call.options.get(name, default) for call in calls]
    return list({digest(it): it for it in given}.values())


def _word(
    name: str, calls: Sequence[Call], known: Mapping[str, Parameter], found: Mapping[str, Any]
) -> str:
    operation, words = calls[0].operation, []
    for value in _values(name, calls, known[name].default):
        if value is None:
            words.append(str(found.get(name, "")))
        elif isinstance(value, Mapping | pd.DataFrame | Reference):
            words.append("reference values that were supplied")
        else:
            words.append(
                _WORDS.get((operation, str(value)), _LEADS.get(operation, "") + _spelt(value))
            )
    return joined(words, _MOST_ITEMS, "or")


def _setting(parameter: Parameter, calls: Sequence[Call], known: Mapping[str, Parameter]) -> str:
    """Give a setting that a reader needs: any on the form's front, and others if changed."""
    name, option = parameter.name, parameter.option
    values = _values(name, calls, parameter.default)
    plain = [it for it in values if it is not None and it is not inspect.Parameter.empty]
    changed = any(digest(it) != digest(parameter.default) for it in values)
    idle = any(
        not set(map(str, leaves(_values(other, calls, known[other].default))))
        & set(map(str, allowed))
        for other, allowed in (option.when or {}).items()
    )
    if name == "like" and plain and isinstance(plain[0], Mapping):  # element maps
        lines = plain[0].get("lines", {}).items()
        return joined(f"{key} at {_spelt(it['line'])} nm" for key, it in lines if "line" in it)
    if name == "lines" and any(isinstance(it.options.get("like"), Mapping) for it in calls):
        return ""
    if name == "mask":
        return "within a mask" * bool(plain)
    if name in ("n_clusters", "n_components") and not plain:
        return ""
    if (
        not plain
        or idle
        or name in FROM_TABLE
        or name == "labels"
        or (not changed and (option.advanced or name == "seed"))
    ):
        return ""
    if any(isinstance(it, Reference) for it in leaves(plain)) or not list(leaves(plain)):
        return ""
    label = option.label or title_of(re.sub("^n_", "number_of_", name))
    label = label if label[:2].isupper() else label[0].lower() + label[1:]
    if all(isinstance(it, bool) for it in plain) and len(plain) == 1:
        return f"{label}: {'yes' if plain[0] else 'no'}" if changed or plain[0] else ""
    text = joined(dict.fromkeys(map(_spelt, plain)), _MOST_ITEMS, "or")
    text = title_of(text) if parameter.choices else text
    unit = f" {option.unit}" * bool(option.unit and text[-1:].isdigit())
    unit = unit.removesuffix("s") if text == "1" and len(unit) > 5 else unit
    text, unit = (f"± {text}", unit[2:]) if unit.startswith(" ±") else (text, unit)
    return f"{label}: {text}{unit}" + ", by section" * (
        len(values) > 1 and len(set(map(_spelt, values))) > 1
    )


def _spelt(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 1e4 and value.is_integer() else f"{value:.7g}"
    if isinstance(value, np.ndarray | pd.DataFrame):
        return "supplied" if value.ndim > 1 else _spelt(value.tolist())
    if isinstance(value, Mapping):
        if any(isinstance(it, Mapping) for it in value.values()):
            return "as in the recipe"
        return joined((f"{key} = {_spelt(it)}" for key, it in value.items()), _MOST_ITEMS)
    if (
        isinstance(value, tuple)
        and len(value) == 2
        and all(isinstance(it, int | float) for it in value)
    ):
        return f"({_spelt(value[0])}, {_spelt(value[1])})"
    if isinstance(value, list | tuple):
        return joined(map(_spelt, value), _MOST_ITEMS)
    if isinstance(value, str | int) or value is None:
        return str(value)
    return str(getattr(value, "kind", "supplied"))
