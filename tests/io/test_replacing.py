"""What a write may replace, whichever writer makes it."""

import os
import shutil
import unicodedata

import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_chemcube as cc
from napari_chemcube.cli import main
from tests.io.formats.elemental.test_laicp import save_lines
from tests.io.formats.msi.imzml_files import spectra, write_imzml
from tests.io.test_writing import ENDINGS, contents, cube

pytestmark = pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")


def assert_refused(folder, save, cause):
    before = contents(folder)
    with pytest.raises(cc.ChemcubeError, match=cause):
        save()
    assert contents(folder) == before and not list(folder.glob(".*"))


@pytest.mark.parametrize("ending", [".imzml", ".IMZML", ".imzML"])
def test_the_raw_barley_outlives_saving_beside_it(data, tmp_path, capsys, ending):
    for file in (data / "imzml/tissue_barley").glob("barley_continuous.*"):
        shutil.copyfile(file, tmp_path / file.name)
    raw, target = tmp_path / "barley_continuous.imzML", tmp_path / f"barley_continuous{ending}"
    before, normalised = contents(tmp_path), cc.preprocess.normalise(cc.read(raw))
    assert_refused(tmp_path, lambda: cc.write(normalised, target), "barley_continuous")
    assert main(["convert", str(raw), str(target)]) == 1 and contents(tmp_path) == before


@pytest.mark.parametrize("left", ["image.imzML", "image.ibd", "image.IBD"])
@pytest.mark.parametrize("name", ["image.imzml", "image.imzML"])
def test_no_file_of_anothers_imzml_pair_is_replaced_or_taken_over(tmp_path, name, left):
    write_imzml(tmp_path, spectra())
    if left != "image.imzML":
        (tmp_path / "image.imzML").unlink()
        (tmp_path / "image.ibd").rename(tmp_path / left)
    assert_refused(tmp_path, lambda: cc.write(cube(2, 0), tmp_path / name), "belongs to")


def test_our_own_imzml_does_not_vouch_for_anothers_ibd(tmp_path):
    cc.write(cube(2, 0), path := tmp_path / "a.imzML")
    path.with_suffix(".ibd").write_bytes(bytes(range(200)))
    assert_refused(tmp_path, lambda: cc.write(cube(2, 0), path), r"a\.ibd belongs to other")


@pytest.mark.parametrize("line", [0, 5, -1])
def test_a_laser_line_is_not_replaced_by_a_table_or_a_recipe(tmp_path, line):
    file = save_lines(tmp_path)[line]
    assert_refused(tmp_path, lambda: cc.write(pd.DataFrame({"a": [1]}), file), "a data set")
    recipe = cc.recipes.Recipe.of(cc.read(tmp_path))
    assert_refused(tmp_path, lambda: recipe.save(file), "a data set")


def test_a_result_does_not_replace_the_raw_file_that_it_came_from(tmp_path):
    tifffile.imwrite(raw := tmp_path / "raw.tif", np.ones((7, 8, 9), "f4"))
    result = cc.preprocess.transform(cc.read(raw))
    assert_refused(tmp_path, lambda: cc.write(result, raw), "raw data")
    assert cc.read(cc.write(cube(2, 0), raw)).n_channels == 50  # named, and nothing else's
    (sheet := tmp_path / "map.csv").write_text("x,y,Fe57\n0,0,1\n1,0,2\n", "utf-8-sig")  # Excel's
    table = cc.measure.region_stats(cc.read(sheet), np.ones((1, 2), int))
    assert_refused(tmp_path, lambda: cc.write(table, sheet), "raw data")


@pytest.mark.parametrize("ending", ENDINGS)
def test_our_own_files_are_replaced_unless_any_is_read_only(tmp_path, ending):
    for _ in range(2):
        paths = [cc.write(cube(3, 0), tmp_path / f"run{n}{ending}") for n in (1, 2, 3)]
    cc.write(cc.preprocess.transform(cc.read(paths[0])), paths[0])
    for file in tmp_path.glob("run2*"):
        mode = file.stat().st_mode
        file.chmod(0o555)
        assert_refused(tmp_path, lambda: cc.write(cube(2, 1), paths[1]), "read-only")
        file.chmod(mode)


def test_the_scratch_folder_has_ordinary_rights_and_is_tried_once(tmp_path, monkeypatch):
    """On Windows, files keep the rights of the folder in which they were made."""
    modes = []

    def denied(path, mode=0o777, **ignored):
        if ".chemcube-partial" not in str(path):
            raise FileExistsError
        modes.append(mode)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", denied)
    with pytest.raises(cc.ChemcubeError, match="Access is denied"):
        cc.write(cube(2, 0), tmp_path / "a.csv")
    assert modes == [0o777]


def test_accents_match_whether_composed_or_not(tmp_path):
    composed, decomposed = (unicodedata.normalize(form, "Médulla") for form in ("NFC", "NFD"))
    cc.write(cube(3, 0), tmp_path / decomposed / f"{decomposed}.imzML")
    (tmp_path / decomposed / f"{decomposed}.ibd").rename(tmp_path / decomposed / f"{composed}.ibd")
    assert cc.read(tmp_path / composed / f"{composed}.imzML").n_pixels == 9
    assert cc.Cube.from_array([[1.0]], names=[decomposed]).image(composed) == 1
