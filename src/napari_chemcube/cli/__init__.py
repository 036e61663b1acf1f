"""The ``chemcube`` command."""

import argparse
import ast
import glob
import importlib
import os
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import napari_chemcube as cc
from napari_chemcube.cli._terminal import allow_any_code_page, progress_bars, say
from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeError

_METHODS = ("kmeans", "spatial", "bisecting", "qdd", "automatic", "graph")
_SAMPLE_REGIONS = 7
_TABLE = "regions.csv"
_CLASS_FILES = (
    "labels.ome.tif",
    "centroids.csv",
    "segmentation.zarr",
    "overview.png",
    "recipe.yaml",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 for success, 1 for bad input or a failed file."""
    allow_any_code_page()
    options, rest = (top := parser()).parse_known_args(arguments)
    if rest:  # argparse settles for no FILES as soon as a flag follows the recipe
        if not hasattr(options, "files") or any(it.startswith("-") for it in rest):
            top.error(f"unrecognized arguments: {' '.join(rest)}")
        options.files = [*options.files, *rest]
    try:
        with progress_bars(), _cluster(getattr(options, "scheduler", None)):
            return options.command(options) or 0
    except ChemcubeError as error:
        say(f"chemcube: {error}", sys.stderr)
        return 1
    except KeyboardInterrupt:
        say("chemcube: interrupted; files that were finished are intact.", sys.stderr)
        return 130


def parser() -> argparse.ArgumentParser:
    """Describe the commands and their flags."""
    top = argparse.ArgumentParser(prog="chemcube", description="Analyse chemical images.")
    top.add_argument("--version", action="version", version=cc.__version__)
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def add(function: Any, reads: bool = True, out: bool = False) -> argparse.ArgumentParser:
        summary = function.__doc__
        command = commands.add_parser(
            function.__name__.strip("_"), help=summary, description=summary
        )
        command.set_defaults(command=function)
        if reads:
            command.add_argument("file", type=Path, help="a file or folder")
            _add_pairs(command, "--set", "an option of the reader, such as spot_size=50")
        if out:
            command.add_argument(
                "--out", type=Path, required=True, metavar="DIR", help="folder for the results"
            )
            command.add_argument(
                "--scheduler", metavar="ADDRESS", help="compute on this dask.distributed cluster"
            )
        return command

    add(_info)
    segment = add(_segment, out=True)
    segment.add_argument("--method", choices=_METHODS, default="kmeans", help="default: kmeans")
    segment.add_argument(
        "-k",
        "--clusters",
        type=int,
        metavar="N",
        help="number of classes, for kmeans, spatial and graph",
    )
    _add_pairs(segment, "--option", "an option of the method, such as metric=cosine or levels=3")
    measure = add(_measure, out=True)
    regions = measure.add_mutually_exclusive_group(required=True)
    regions.add_argument(
        "--labels", type=Path, metavar="FILE", help="regions, as a .zarr store, TIFF or GeoJSON"
    )
    regions.add_argument("--boundary", metavar="CHANNEL", help="find the tissue from this element")
    measure.add_argument("--marker", metavar="CHANNEL", help="divide the tissue by this element")
    _add_pairs(measure, "--option", "an option of the tissue segmentation, or of placing GeoJSON")
    add(_convert).add_argument(
        "target", type=Path, help="ends in .zarr, .ome.zarr, .ome.tif, .imzML, .h5ad or .csv"
    )
    run = add(_run, reads=False, out=True)
    run.add_argument("recipe", type=Path, help="a YAML recipe")
    run.add_argument(
        "files",
        nargs="*",
        metavar="FILES",
        help="files or folders (default: those that were recorded)",
    )
    run.add_argument(
        "--samples",
        type=Path,
        metavar="TABLE",
        help="a table of files, groups and subjects, in place of FILES",
    )
    run.add_argument(
        "--each", metavar="INPUT", help="the input that FILES replace (default: the first)"
    )
    _add_pairs(
        run, "--input", "a path for another input; {folder}, {stem} and {name} are each file's"
    )
    run.add_argument("--force", action="store_true", help="also redo what is finished")
    demo = add(_demo, reads=False)
    demo.add_argument("file", type=Path, nargs="?", help="default: a simulated tissue")
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("demo-results"),
        metavar="DIR",
        help="where results go if there is no screen",
    )
    return top


def _info(options: argparse.Namespace) -> None:
    """Say what a file holds."""
    from napari_chemcube.recipes.describe import description

    say(description(_read(options)))


def _segment(options: argparse.Namespace) -> None:
    """Divide an image into classes, and write labels, centroids and an overview picture."""
    count = {} if options.clusters is None else {"n_clusters": options.clusters}
    method, given = getattr(cc.segment, options.method), {**count, **_values(options.option)}
    _segment_into(options.out, _cube(_read(options), options.file), method, given)


def _measure(options: argparse.Namespace) -> None:
    """Write a table of every channel in every region."""
    from napari_chemcube.recipes.results_folder import results_folder

    cube, said = _cube(_read(options), options.file), []
    with results_folder(options.out) as results:
        results.check_free(_TABLE, *(_CLASS_FILES if options.labels is None else ()))
        if options.labels is None:
            marker = {} if options.marker is None else {"marker": options.marker}
            given = {"boundary": options.boundary, **marker, **_values(options.option)}
            labels = _call(cc.segment.tissue, cube, given)
        else:
            if options.marker is not None:
                progress.warn("--marker goes with --boundary, and was not used.")
            labels = _labels(options.labels, cube, _values(options.option))
        table = cc.measure.region_stats(cube, labels)
        if options.labels is None:
            said.append(_save_classes(cube, labels, results))
        results.write(table, _TABLE)
        results.supersede(_TABLE)
    said += [table.to_string(index=False, max_rows=40), f"Wrote {results.path / _TABLE}"]
    say("\n".join(said))


def _convert(options: argparse.Namespace) -> None:
    """Turn any readable file into Zarr, OME-TIFF, imzML, AnnData or CSV."""
    from napari_chemcube.io.reading import data_sets

    if (
        options.target.exists()
        and len(data_sets([options.file.resolve(), options.target.resolve()])) == 1
    ):
        raise ChemcubeError(f"{options.target} is among the files to convert. Choose another name.")
    say(f"Wrote {cc.write(_read(options), options.target)}")


def _run(options: argparse.Namespace) -> int:
    """Replay a recipe on a study, and write a report and one table over all files."""
    files = [file for name in options.files for file in _expanded(name)]
    outcomes = cc.recipes.run_study(
        options.recipe,
        files or None,
        options.out,
        samples=options.samples,
        each=options.each,
        inputs=dict(options.input),
        force=options.force,
    )
    for outcome in outcomes:
        say(f"{outcome.status:8}{outcome.file}{': ' if outcome.error else ''}{outcome.error}")
        for warning in dict.fromkeys(outcome.warnings):
            say(f"{'':8}warning: {warning}")
    say(f"Wrote {options.out / 'report.html'} and {options.out / 'summary.csv'}")
    return int(any(outcome.status == "failed" for outcome in outcomes))


def _demo(options: argparse.Namespace) -> None:
    """Open napari on a segmented image; without a screen, write the results."""
    cube = (
        cc.sample("maldi_tissue")
        if options.file is None
        else _cube(cc.read(options.file), options.file)
    )
    count: dict[str, Any] = {"n_clusters": _SAMPLE_REGIONS} if options.file is None else {}
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        why = "There is no screen"
    elif not _has_qt():
        why = "napari has no Qt to open a window with (pip install PyQt6)"
    else:
        from napari_chemcube.plugin.demo import show

        show(cube, **count)
        return
    _segment_into(options.out, cube, cc.segment.kmeans, count)
    say(f"{why}, so the results went to files.")


def _has_qt() -> bool:
    try:
        importlib.import_module("qtpy.QtWidgets")
    except ImportError:
        return False
    return True


def _expanded(name: str) -> list[str]:
    """Expand wildcards, which Windows shells leave to the program."""
    patterns = {name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))}
    found = {match for it in patterns for match in glob.glob(it)}  # noqa: PTH207
    matches = [] if Path(name).exists() else sorted(found)
    return matches or [name]


def _add_pairs(command: argparse.ArgumentParser, flag: str, text: str) -> None:
    def pair(argument: str) -> tuple[str, str]:
        name, equals, value = argument.partition("=")
        if not equals:
            raise argparse.ArgumentTypeError(f"{argument!r} is not NAME=VALUE")
        return name.strip(), value

    command.add_argument(
        flag,
        type=pair,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help=f"{text}; repeatable",
    )


def _values(pairs: list[tuple[str, str]]) -> dict[str, Any]:
    """Read each value as a Python literal, or else as text."""
    values = {}
    for name, text in pairs:
        literal = text.capitalize() if text.lower() in ("true", "false", "none") else text
        try:
            values[name.replace("-", "_")] = ast.literal_eval(literal)
        except (ValueError, SyntaxError):
            values[name.replace("-", "_")] = text
    return values


def _read(options: argparse.Namespace) -> Any:
    return cc.read(options.file, **_values(options.set))


def _cube(value: Any, path: Path) -> Any:
    if not isinstance(value, cc.Cube):
        raise ChemcubeError(f"{path.name} holds a {type(value).__name__}, not one image.")
    return value


def _labels(path: Path, cube: Any, placing: dict[str, Any]) -> Any:
    from napari_chemcube.io.formats.general.geojson import Outlines

    labels = cc.read(path)
    if isinstance(labels, Outlines):
        return _call(cc.place_regions, cube, {"outlines": labels, **placing})
    if placing:
        progress.warn(f"--option places GeoJSON, and was not used for {path.name}.")
    if isinstance(labels, cc.Segmentation):
        return labels
    if _cube(labels, path).n_channels != 1:
        raise ChemcubeError(f"{path.name} has {labels.n_channels} channels; labels have one.")
    return labels.image()


def _segment_into(out: Path, cube: Any, method: Any, options: dict[str, Any]) -> None:
    from napari_chemcube.preprocess.peaks.picking import needs_peak_picking
    from napari_chemcube.recipes.results_folder import results_folder

    with results_folder(out) as results:
        results.check_free(*_CLASS_FILES)
        peaks = cc.preprocess.pick_peaks(cube) if needs_peak_picking(cube) else cube
        saved = _save_classes(cube, _call(method, peaks, options), results)
    if peaks is not cube:
        say(f"These are raw spectra, so their {peaks.n_channels:,} peaks were used.")
    say(saved)


def _call(function: Any, cube: Any, options: dict[str, Any]) -> Any:
    from napari_chemcube.core.options import parameters, with_present_names

    known, options = parameters(function), with_present_names(function, options)
    unknown = [name for name in options if name not in list(known)[1:]]
    missing = [name for name in list(known)[1:] if known[name].required and name not in options]
    if unknown or missing:
        problem = f"has no option {unknown[0]}" if unknown else f"needs {missing[0]}"
        raise ChemcubeError(
            f"{function.__name__} {problem}. Its options are: {', '.join(list(known)[1:])}."
        )
    return function(cube, **options)


def _save_classes(cube: Any, result: Any, results: Any) -> str:
    from napari_chemcube.plot.overview import overview

    recipe, picture = cc.recipes.Recipe.of(result), overview(result, cube.name)
    inputs = [Path(it.path) for it in recipe.inputs.values() if it.path]
    results.begin(text := recipe.to_yaml(), same=text == results.recipe, inputs=inputs)
    for name in _CLASS_FILES[:3]:
        results.write(result, name)
    results.write_bytes(picture, "overview.png")
    for name in _CLASS_FILES[:4]:
        results.supersede(name)
    return f"{result.n_clusters} classes. Wrote {', '.join(_CLASS_FILES)} in {results.path}"


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        if address is not None:
            try:
                from distributed import Client

                stack.enter_context(Client(address, timeout="10s"))
            except ImportError:
                raise ChemcubeError(
                    "--scheduler needs dask.distributed: pip install distributed"
                ) from None
            except (OSError, ValueError) as error:
                raise ChemcubeError(f"No scheduler answers at {address}: {error}") from error
        yield
