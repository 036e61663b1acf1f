"""What a colleague reads."""

import html
import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.recipes import Recipe, run_study
from napari_chemcube.recipes._plan import Call
from napari_chemcube.recipes.report.content import Section, Study, some_of
from napari_chemcube.recipes.report.document import report_of
from napari_chemcube.recipes.report.quality import Checks
from napari_chemcube.recipes.report.sentences import citations, sentence
from napari_chemcube.recipes.report.vitals import vitals_of
from napari_chemcube.recipes.report.wording import Discretion, number
from tests.recipes.test_replay import analyse, folder, opened  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")


def words(out):
    page = (out / "report.html").read_text("utf-8")
    return " ".join(
        html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.S)).split()
    )


def test_the_report_of_a_study(folder, tmp_path, drawn):  # noqa: F811
    results = analyse(opened(folder, "abcd"), "abcd", subjects=["m1", "m2", "m3", "m4"])
    run_study(Recipe.of(*results), out=tmp_path)
    page, text = (tmp_path / "report.html").read_text("utf-8"), words(tmp_path)
    assert "lacks" not in text.replace("by what it lacks", "")
    assert page.index("<img") < page.index("<table") and len(page) < 1e6
    assert re.findall(r"<h2[^>]*>(\w+)", page) == [
        *("Pictures", "Markers", "Comparison", "Tables", "Quality", "Methods")
    ]
    assert "class 2 Fe57 1.00" in text and "No channel is high in class 1" in text
    row = results[1].query("label == 2 and channel == 'Cu63'").iloc[0]
    assert f"{row['fold_change']:.2f} {row['ci_low']:.2f} to {row['ci_high']:.2f}" in text
    for said in (
        "4 sections from 4 subjects in 2 groups",
        "square-root-transformed",
        "into 2 classes by k-means clustering with the Euclidean distance",
        "old against young by Welch's t-test",
        "Benjamini Y",
        f"napari-chemcube {cc.__version__}",
    ):
        assert said in text
    assert "share of the area, as geometric means" in text
    assert "Barnes" not in text and "Deininger" in text  # TIC was used, and not SNV
    assert "Smyth" not in text and not re.search(r"\d\.\d{6}", re.sub(r"doi:\S+", "", text))
    assert folder.name not in page and tmp_path.parent.name not in page


def test_a_comparison_is_not_pictured_with_the_images_of_another(folder, tmp_path):  # noqa: F811
    cubes, groups = opened(folder, "abcd"), ["young", "young", "old", "old"]
    roots = list(map(cc.preprocess.transform, cubes))
    tables = [cc.measure.compare(it, groups=groups) for it in (cubes, roots)]
    run_study(Recipe.of(*tables), out=tmp_path)
    text = words(tmp_path)
    assert "None has q" not in text and text.count("The same channels, each on one") == 1


def test_each_table_has_the_unit_of_its_own_numbers(tmp_path):
    values = np.random.default_rng(0).gamma(9, 10, (8, 8, 2)) * np.repeat([1, 5], 4)[:, None]
    cube = cc.Cube.from_array(values, names=["Fe57", "Zn66"])
    cube = cube.replace(channels=cube.channels.assign(unit="cps"))
    cube = cc.read(cc.write(cube, tmp_path / "a.zarr"))
    classes = cc.segment.kmeans(cube, n_clusters=2, metric="euclidean")
    tables = [cc.measure.region_stats(it, classes) for it in (cube, cc.preprocess.normalise(cube))]
    run_study(Recipe.of(classes, *tables), out=tmp_path / "out")
    text = words(tmp_path / "out")
    assert text.count("mean (cps) std (cps)") == text.count("mean std") == 1


def test_channels_of_one_name_each_have_their_mean():
    cube = cc.Cube.from_array([[[1.5, 7.5]]], names=["a", "b"])
    cube = cube.replace(channels=cube.channels.assign(name="Fe", block=["LIBS", "XRF"]))
    section = Section("s", "", "", "s", vitals=vitals_of(cube, cube))
    text = report_of(Study(Recipe({}, {}, ()), [section]))
    assert re.search(r"LIBS: Fe.*XRF: Fe.*>1\.50<.*>7\.50<", text)


def test_checks_that_failed_clear_no_section(monkeypatch):
    cube = cc.Cube.from_array([[1.0]], names=["Fe"])
    monkeypatch.setattr(Checks, "of", lambda study: 1 / 0)
    section = Section("s", "", "", "s", vitals=vitals_of(cube, cube))
    assert "checks could not be made" in report_of(Study(Recipe({}, {}, ()), [section]))


def test_no_path_shows_in_an_error_or_the_recipe(folder, tmp_path):  # noqa: F811
    recipe = Recipe.of(cc.preprocess.transform(*opened(folder, "a")))
    run_study(recipe, [tmp_path / "Dr X, private" / "lost.imzML", folder / "b.ome.tif"], tmp_path)
    text = words(tmp_path)
    assert "lost.imzML does not exist" in text and "path: a.ome.tif" in text
    assert not any(it in text for it in ("private", tmp_path.name, folder.name))


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/home/x/My Data/s1.ibd is cut short.", "s1.ibd is cut short."),
        (r"See 'C:\Users\x\a b\s.csv' and \\nas\lab\t.csv.", "See 's.csv' and t.csv."),
        (r"OSError(2, 'D:\\raw\\s.csv')", "OSError(2, 's.csv')"),
        ("/odd, (very) odd/name/s.csv has m/z 5", "s.csv has m/z 5"),
        ("Fe / Zn in µg/g, -/- mice, https://doi.org/10.1/x", None),
    ],
)
def test_folders_are_taken_out_of_text(text, shown):
    assert Discretion([Path("/odd, (very) odd/name/s.csv")])(text) == (shown or text)


def test_numbers_are_rounded():
    values = [1234.567, 0.0123456, -2.5e-7, 9.996, 12000, float("nan")]
    assert list(map(number, values)) == ["1,230", "0.0123", "−2.50 × 10⁻⁷", "10.0", "12,000", ""]


def test_the_checks_mark_each_fault_and_nothing_else():
    rng = np.random.default_rng(0)
    mz, spectrum = np.sort(rng.uniform(400, 900, 20)), rng.uniform(5, 100, 20)

    def section(title, change=lambda it: it, mz=mz):
        cube = cc.Cube.from_array(change(rng.normal(spectrum, 1, (10, 10, 20))), mz=mz)
        return Section(title, "", "", title, vitals=vitals_of(cube, cube))

    sections = [
        *(section(f"good {n}") for n in range(3)),
        section("dim", lambda it: it / 4),
        section("holes", lambda it: it * (np.arange(10) > 1)[:, None]),
        section("clipped", lambda it: np.minimum(it, spectrum.max() - 1)),
        section("shifted", mz=mz * (1 + 8e-6)),
        section("short", lambda it: it[..., 1:], mz[1:]),
        section("other", lambda it: it[..., ::-1]),
        section("scrap", lambda it: it[:2]),
        section("unreadable"),
    ]
    sections[-1].vitals["empty"] = None
    checks = Checks.of(Study(Recipe({}, {}, ()), sections))
    assert {(sections[row].title, column) for row, column in checks.flags} == {
        ("dim", "× median"),
        ("holes", "Empty"),
        ("clipped", "Saturated"),
        ("shifted", "Mass offset (ppm)"),
        ("short", "Missing channels"),
        ("other", "r"),
        ("scrap", "Pixels"),
    }
    assert checks.table["Mass offset (ppm)"][6] == "+8.0"


def test_every_operation_has_a_sentence():
    for package in (cc.preprocess, cc.segment, cc.unmix, cc.fusion, cc.measure):
        for function in (getattr(package, it) for it in package.__all__):
            if name := getattr(function, "operation_name", None):
                text = sentence([Call(name, "image", {})], False, {})
                assert not re.search(r"None|[{}`<]", text), text
                assert all(it[0].isupper() for it in citations(function)), name


def test_a_sentence_tells_only_what_was_done():
    listed = sentence([Call("preprocess.pick_peaks", "image", {"mz": [200.0]})], False, {})
    assert "picked" not in listed and "noise" not in listed and "200" in listed
    assert "57Fe" not in sentence([Call("preprocess.calculate", "image", {})], False, {})


def test_a_users_operation_is_described_from_its_docstring():
    @cc.operation(name="reportlab.despeckle")
    def despeckle(cube, *, radius: float = 2.0):
        """Remove speckles, and keep the edges."""

    @cc.operation(name="reportlab.bare")
    def bare(cube):
        pass

    calls = [Call("reportlab.despeckle", "image", {"radius": it}) for it in (3.0, 5.0)]
    assert sentence(calls, False, {}) == (
        "We removed speckles, and kept the edges (reportlab.despeckle; radius: 3 or 5, by section)"
    )
    assert sentence([Call("reportlab.bare", "image", {})], False, {}) == "We applied reportlab.bare"


def test_the_sections_shown_come_from_every_group_and_many_subjects():
    design = itertools.product("xy", "123", "ab")
    sections = [Section("".join(it), it[0], it[0] + it[1], "") for it in design]
    assert [it.title for it in some_of(sections, 4)] == ["x1a", "x2a", "y1a", "y2a"]


def test_a_figure_that_fails_loses_no_result(folder, tmp_path, drawn, monkeypatch):  # noqa: F811
    monkeypatch.setattr(cc.plot, "grid", lambda *_, **__: 1 / 0)
    (outcome,) = run_study(Recipe.of(cc.preprocess.transform(*opened(folder, "a"))), out=tmp_path)
    assert outcome.status == "done" and "lacks a figure: ZeroDivisionError" in words(tmp_path)
