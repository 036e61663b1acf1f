"""Choosing the reader for a file or folder."""

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_chemcube.core import progress, registry
from napari_chemcube.core.channels import folded
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.history import READ, Step, recorded, with_history
from napari_chemcube.core.options import check_arguments
from napari_chemcube.core.source_file import unchanged_meanwhile
from napari_chemcube.io.corrections import CORRECTIONS, correct
from napari_chemcube.io.files import atomic
from napari_chemcube.io.files.evidence import Evidence, Strength
from napari_chemcube.io.files.folders import TEXT_ENDINGS, as_spelt_on_disk, data_files, natural_key
from napari_chemcube.io.formats import Format, all_formats
from napari_chemcube.io.unread import advice_for

_NEIGHBOURS = 4
_MOST_FILES = 8
_AXIS_OPTIONS = {"axis", "axis_unit", "mz", "wavelength", "wavenumber", "time"}
_TELLING = {"shape", "wavelength"}
"""Corrections which also say that bare numbers are a list of spectra."""


def read(path: str | os.PathLike[str], *, format: str | None = None, **options: Any) -> Any:
    """Open a file or folder as a `Cube`; a Zarr store gives back whatever was saved in it.

    Parameters
    ----------
    path
        The file or folder. Any one file of a data set opens all of it.
    format
        The reader to use, where the file does not make it plain.
    **options
        Options of that reader, such as ``spot_size=50, scan_speed=15``, and the corrections that
        every format takes, such as ``axis="wavenumber"``, ``transpose=True`` or ``drop=["Time"]``.

    Returns
    -------
    Cube
        Spectra may stay on disk until they are used. ``metadata["format"]`` names the reader, and
        ``metadata["notes"]`` holds its warnings. A Zarr store gives what was saved in it.

    Examples
    --------
    >>> rows = [[0, 0, 1, 10], [1, 0, 2, 20], [0, 1, 3, 30], [1, 1, 4, 40]]
    >>> np.savetxt("map.csv", rows, delimiter=",", header="x,y,Fe57,Zn66", comments="")
    >>> cc.read("map.csv").image("Zn66").tolist()
    [[10.0, 20.0], [30.0, 40.0]]
    """
    path = as_spelt_on_disk(Path(path).expanduser().absolute())
    registry.load_extensions()  # here, since a broken one is no note on this file
    with progress.recorded_warnings() as notes:
        try:
            atomic.recover(path)
            if not path.exists():
                raise ChemcubeError(f"{path} does not exist.")
            file = _only_data_set_in(path) or path
            reader, evidence = identify(file, format, options)
            own, corrections = _split(reader, options)
            with unchanged_meanwhile():
                value = reader.module.read(file, **own)
            if corrections and not isinstance(value, Cube):
                raise ChemcubeError(
                    f"{path.name} holds no single cube, so it takes no corrections."
                )
            value = correct(value, **corrections) if corrections else value
            if (
                isinstance(value, Cube)
                and reader.name != "store"
                and not _AXIS_OPTIONS & set(options)
            ):
                _warn_of_the_axis(value)
        except OSError as error:
            raise ChemcubeError(
                f"{path.name} cannot be read: {error.strerror or error}."
            ) from error
    for note in notes:
        progress.warn(note)
    if reader.name == "store" and not corrections:
        return value
    forced = {} if format is None else {"format": format}
    step = Step(READ, recorded({"path": path, **forced, **options}))
    if not isinstance(value, Cube):
        return with_history(value, (step,))
    metadata = {
        **value.metadata,
        "format": reader.name,
        "evidence": evidence.reason,
        "notes": notes,
    }
    return value.replace(history=(step,), metadata=metadata)


def _only_data_set_in(folder: Path) -> Path | None:
    """Let a folder that no reader takes stand for the one unmistakable data set in it."""
    if not folder.is_dir() or advice_for(folder):
        return None
    formats, files = all_formats(), data_files(folder, ("",))
    if len(files) > _MOST_FILES or _claims(folder, formats, set()):
        return None
    best = [(file, claims[0]) for file in files if (claims := _claims(file, formats, set()))]
    best = [it for it in best if it[1][0].name != "geojson"]  # regions lie beside their image
    if any(evidence.strength < Strength.SIGNATURE for _, (_, evidence) in best):
        return None
    sources = {reader.source(file) for file, (reader, _) in best}
    return sources.pop() if len(sources) == 1 else None


def _warn_of_the_axis(cube: Cube) -> None:
    if "axis" in cube.channels:
        progress.warn(
            f"{cube.name} does not say what its axis is. "
            "Set axis to mz, wavelength, wavenumber or time."
        )
    elif assumed := cube.metadata.get("assumed_axis"):
        progress.warn(f"The axis of {cube.name} was taken for {assumed}. If it is not, set axis.")


def data_sets(paths: Iterable[Path], options: Mapping[str, Any] | None = None) -> dict[Path, Path]:
    """Group paths by the data set that they belong to, and give the first path of each.

    `options` are those of `read`. A path that no reader recognises stands for itself; reading it
    then says why.
    """
    found: dict[Path, Path] = {}
    for path in paths:
        found.setdefault(_data_set(as_spelt_on_disk(path), options or {})[0], path)
    return found


def files_of(path: Path, options: Mapping[str, Any]) -> set[Path]:
    """List every file that `read` may use, and rather too many than too few."""
    source, beside = _data_set(as_spelt_on_disk(path), options)
    files = _under(source)
    if source.exists():
        stem = folded(source.stem)
        for file in source.parent.iterdir():
            name = folded(file.name)
            namesake = source.is_file() and f"{name}.".startswith(f"{stem}.")
            if (namesake or name.endswith(beside)) and file.is_file():
                files.add(file)
    # An option may name a further file, but decimal="." does not mean the whole folder.
    for text in (it for it in options.values() if isinstance(it, str) and it not in ("", ".")):
        for named in {Path(text).expanduser().absolute(), source.parent / text}:
            files |= files_of(named, {}) if named.exists() else set()
    return {file for file in files if not file.name.startswith(".")}


def partner_of(path: Path) -> Path | None:
    """Find another file of the data set to which `path` belongs, if that has several."""
    source = _data_set(path, {})[0]
    if source != path:
        return source
    others = sorted(files_of(path, {}) - {path}, key=natural_key)
    later = [it for it in others if natural_key(it) > natural_key(path)]
    nearest = [*later[:_NEIGHBOURS], *others[: len(others) - len(later)][-_NEIGHBOURS:]]
    return next((it for it in nearest if _data_set(it, {})[0] == source), None)


def _under(path: Path) -> set[Path]:
    if not path.is_dir():
        return {path} if path.exists() else set()
    walked = os.walk(path, followlinks=True)
    return {file for at, _, names in walked for name in names if (file := Path(at, name)).exists()}


def _data_set(path: Path, options: Mapping[str, Any]) -> tuple[Path, tuple[str, ...]]:
    """Give the path that stands for a data set, and its format's `beside`."""
    try:
        own = {option: value for option, value in options.items() if option != "format"}
        reader = find_format(path, options.get("format"), own)
        return reader.source(path), reader.beside
    except (ChemcubeError, OSError):
        return path, ()


def find_format(path: Path, name: str | None = None, options: Collection[str] = ()) -> Format:
    """Find the reader with the strongest evidence among those that take all of `options`."""
    return identify(path, name, options)[0]


def identify(
    path: Path, name: str | None = None, options: Collection[str] = ()
) -> tuple[Format, Evidence]:
    """Do as `find_format`, and also give the evidence."""
    formats, wanted = all_formats(), set(options)
    if name is not None and name not in (known := [each.name for each in formats]):
        raise ChemcubeError(f"format must be one of {', '.join(known)}; got {name!r}.")
    told = Evidence(Strength.NAME, "the options say so")
    claims = [(it, told) for it in formats if it.name == name] or _claims(path, formats, wanted)
    candidates = claims
    if name is None and wanted and all(it.strength <= Strength.GENERAL for _, it in claims):
        # Where the content says little, options such as shape= say what a file is.
        special = wanted - set(CORRECTIONS) | wanted & _TELLING
        served = claims and (special <= set(claims[0][0].options) or path.is_dir())
        served = served and not _roles_tell_of_spectra(options)
        takers = [it for it in formats if it.has_ending_of(path) and special <= set(it.options)]
        if special and takers and not served:
            candidates = [(min(takers, key=lambda it: it.name != "table"), told), *claims]
    for reader, evidence in candidates:
        if wanted <= {*reader.options, *CORRECTIONS}:
            return reader, evidence
    if claims:
        reader = claims[0][0]
        unknown = ", ".join(sorted(wanted - {*reader.options, *CORRECTIONS}))
        raise ChemcubeError(
            f"The {reader.name} reader of {path.name} has no option {unknown}. Its options are: "
            f"{', '.join(dict.fromkeys([*reader.options, *CORRECTIONS]))}."
        )
    raise ChemcubeError(_why_unread(path))


def _roles_tell_of_spectra(options: Collection[str]) -> bool:
    """Tell whether the user has named an axis or positions, which a mere matrix has not."""
    given = [options.get(it) for it in ("columns", "rows")] if isinstance(options, Mapping) else []
    roles = [role for each in given if isinstance(each, Mapping) for role in each.values()]
    return "axis" in roles or ("x" in roles and "y" in roles)


def _claims(path: Path, formats: list[Format], options: set[str]) -> list[tuple[Format, Evidence]]:
    """Ask the readers, and list those with any evidence, the strongest first."""
    claims = []
    for reader in formats:
        if evidence := reader.claims(path):
            claims.append((reader, evidence))
            if evidence.strength is Strength.SIGNATURE and options <= {
                *reader.options,
                *CORRECTIONS,
            }:
                break  # none can beat it
    return sorted(claims, key=lambda claim: -claim[1].strength)


def _why_unread(path: Path) -> str:
    if path.is_file() and path.stat().st_size == 0:
        return f"{path.name} is empty. Copy or export it again."
    if advice := advice_for(path):
        return advice
    if path.is_dir():
        return (
            f"The folder {path.name} is not one data set that napari-chemcube recognises. "
            "Open a file in it instead."
        )
    if path.suffix.lower() in TEXT_ENDINGS:
        return (
            f"{path.name} is not in a layout that napari-chemcube recognises: it shows no spectral "
            "axis, positions or isotopes. If it is a table of spectra, set format='table' and say "
            "what its columns are, with columns= or in the Import dock."
        )
    return (
        f"{path.name} is not in a layout that napari-chemcube recognises. Export it as imzML, "
        "OME-TIFF, ENVI, HDF5, a MATLAB or NumPy array, or a table in text."
    )


def _split(reader: Format, options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Divide options into the reader's own, and corrections."""
    options = dict(options)
    if "fast_axis" in reader.options and (order := options.pop("order", None)) is not None:
        check_arguments(correct, {"order": order})
        options.setdefault("fast_axis", "y" if order == "columns" else "x")
        options.setdefault("serpentine", order == "serpentine")
    own = {key: value for key, value in options.items() if key in reader.options}
    others = {key: value for key, value in options.items() if key not in own}
    if others.get("transpose") and np.ndim(own.get("pixel_size", 0)) == 1:
        own["pixel_size"] = (*own["pixel_size"][:-2], *own["pixel_size"][:-3:-1])
    check_arguments(reader.module.read, own)
    check_arguments(correct, others)
    return own, others
