"""A recorded study, run again: as it was, and on the rows of a sample table."""

import dataclasses
import shutil

import numpy as np
import pandas as pd
import pytest

import napari_chemcube as cc
from napari_chemcube.recipes import Recipe, _opening, _outputs, run_study
from tests.comparing import assert_same
from tests.test_cli import chemcube

pytestmark = pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")

NAMES = ["P31", "Fe57", "Cu63", "Zn66"]
GROUPS = dict(zip("abcdef", ["young"] * 2 + ["old"] * 2 + ["young", "old"], strict=True))


def tissue(number, old):
    """Iron marks the left three columns; in the old, they have three times the copper."""
    rng = np.random.default_rng(number)
    values = rng.normal(10, 0.3, (6 + number, 8, 4)) * rng.normal(1, 0.02, 4)
    values[:, :3] *= [1, 9, 3 if old else 1, 1]
    return cc.Cube.from_array(values, names=NAMES, pixel_size=20)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw data")
    for number, (name, group) in enumerate(GROUPS.items()):
        cc.write(tissue(number, group == "old"), folder / f"{name}.ome.tif")
    return folder


@pytest.fixture(autouse=True)
def only_notes(monkeypatch):
    """The rest of the report has its own tests."""
    monkeypatch.setattr(_outputs, "report_of", lambda study: " ".join(study.notes))


def opened(folder, names):
    return [cc.read(folder / f"{name}.ome.tif") for name in names]


def table(folder, names, **more):
    files = [folder / f"{name}.ome.tif" for name in names]
    return pd.DataFrame({"file": files, "group": [GROUPS[it] for it in names], **more})


def analyse(cubes, names, **design):
    roots = [cc.preprocess.transform(it) for it in cubes]
    labels = cc.segment.kmeans(
        cc.preprocess.match_channels(roots), n_clusters=2, metric="euclidean"
    )
    return labels, cc.measure.compare(cubes, labels, [GROUPS[it] for it in names], **design)


@pytest.fixture(scope="module")
def recipe(folder):
    return Recipe.of(*analyse(opened(folder, "abcd"), "abcd"))


def test_a_study_replays_as_recorded_and_a_rerun_is_skipped(folder, recipe, tmp_path, capsys):
    labels, expected = analyse(opened(folder, "abcd"), "abcd")
    path, out = recipe.save(tmp_path / "study.yaml"), tmp_path / "out"
    assert [chemcube("run", path, "--out", out) for _ in "12"] == [0, 0]
    assert capsys.readouterr().out.count("skipped") == 4
    np.testing.assert_allclose(pd.read_csv(out / "compare.csv")["p"], expected["p"])
    assert np.array_equal(cc.read(out / "c/kmeans.zarr").labels, labels[2].labels)
    assert cc.recipes.read_samples(out / "samples.csv")["group"].tolist() == [*GROUPS.values()][:4]

    (out / "compare.csv").write_text("my notes")
    assert chemcube("run", path, "--out", out, "--force") == 1
    assert (out / "compare.csv").read_text() == "my notes"


def test_a_table_gives_other_sections_in_another_order(folder, recipe, tmp_path):
    order, subjects = "fcebd", ["m3", "m1", "007", "NA", "m1"]
    (typed := tmp_path / "design.csv").write_text(
        table(folder, order, mouse=subjects).to_csv(sep=";", index=False), "utf-16"
    )
    assert chemcube("run", recipe.save(tmp_path / "r.yaml"), "--out", tmp_path / "out", typed) == 0
    labels, expected = analyse(opened(folder, order), order, subjects=subjects, control="young")
    found = pd.read_csv(tmp_path / "out/compare.csv")
    np.testing.assert_allclose(
        found[["fold_change", "p", "n"]], expected[["fold_change", "p", "n"]]
    )
    copper = found.query("label == 2 and channel == 'Cu63'").iloc[0]
    assert copper["fold_change"] == pytest.approx(3, rel=0.1)  # not a third, though "old" is first
    for name, result in zip(order, labels, strict=True):
        assert np.array_equal(cc.read(tmp_path / f"out/{name}/kmeans.zarr").labels, result.labels)
    assert_same(Recipe.load(tmp_path / "out/recipe.yaml").run()["compare"], expected)


def test_figures_take_the_tables_titles_and_are_saved_for_print(folder, tmp_path):
    figure = cc.plot.image(opened(folder, "ab"), "Fe57", titles=["one", "two"], groups=["x", "y"])
    recipe = Recipe.of(figure)
    absent = recipe.steps["image_figure"]
    recipe.steps["absent"] = dataclasses.replace(absent, options=absent.options | {"channel": "Au"})
    recipe = dataclasses.replace(recipe, outputs=("absent", *recipe.outputs))
    with pytest.warns(cc.ChemcubeWarning, match="A figure was left out"):
        run_study(recipe, out=tmp_path, samples=table(folder, "ce", title=["Liver", "Lung"]))
    drawing = (tmp_path / "figures/image_figure.svg").read_text("utf-8")
    assert all(f">{it}<" in drawing for it in ("Liver", "Lung", "old")) and ">one<" not in drawing
    assert {it.suffix for it in (tmp_path / "figures").iterdir()} == {".png", ".pdf", ".svg"}
    assert pd.read_csv(tmp_path / "comparison.csv")["region"][0] == "whole section"
    assert not list(tmp_path.rglob("*.zarr"))


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        (lambda cube: cc.preprocess.clip_hotspots(cube, quantile=0.5), "differ in their steps"),
        (lambda cube: cube.masked(np.indices(cube.shape)[0] > 1), "differ in their steps"),
        (lambda cube: cc.read(cube.history[0].arguments["path"], transpose=True), "their reader"),
    ],
)
def test_a_section_keeps_its_own_steps_and_a_new_one_is_refused(folder, own, cause):
    cubes = dict(zip("abcd", opened(folder, "abcd"), strict=True))
    cubes["b"] = own(cubes["b"])
    recipe = Recipe.of(analyse(list(cubes.values()), "abcd")[1])
    expected = analyse([cubes[it] for it in "dbca"], "dbca", control="young")[1]
    assert_same(recipe.run(samples=table(folder, "dbca"))["compare"], expected)
    with pytest.raises(cc.ChemcubeError, match=f"e is not one of the recorded.*{cause}"):
        recipe.with_samples(table(folder, "abcde"))


def test_painted_labels_follow_their_file_even_after_a_move(folder, tmp_path):
    for name in "abcd":
        shutil.copy(folder / f"{name}.ome.tif", tmp_path)
    cubes = opened(tmp_path, "abcd")
    painted = [1 + (np.indices(it.shape)[1] < 2 + n) for n, it in enumerate(cubes)]
    expected = cc.measure.compare(cubes, painted, ["young", "young", "old", "old"])
    recipe = Recipe.of(expected)
    with pytest.raises(cc.ChemcubeError, match="was drawn for each section"):  # only namesakes
        recipe.with_samples(table(folder, "dbca"))
    for name in "abcd":
        (tmp_path / f"{name}.ome.tif").unlink()
    found = recipe.run(samples=table(folder, "dbca"))["compare"]
    np.testing.assert_allclose(found["p"], expected["p"])


def test_a_model_trained_on_one_section_serves_every_row(folder):
    cubes = opened(folder, "abcd")
    model = cc.segment.spatial(cubes[1], n_clusters=2, smoothing="none")
    labels = [cc.segment.apply_spatial(it, model) for it in cubes]
    recipe = Recipe.of(cc.measure.compare(cubes, labels, ["young", "young", "old", "old"]))
    rebuilt = recipe.with_samples(table(folder, "aefc"))
    (trained,) = (it for it in rebuilt.steps.values() if it.operation == "segment.spatial")
    assert rebuilt.inputs[trained.source].path.endswith("b.ome.tif")
    others = opened(folder, "aefc")
    expected = cc.measure.compare(
        others, cc.segment.apply_spatial(others, model), ["young", "young", "old", "old"]
    )
    np.testing.assert_allclose(rebuilt.run()["compare"]["p"], expected["p"])


def test_an_edit_of_pooled_classes_is_repeated(folder):
    def cut(names):
        tree = cc.segment.bisecting(opened(folder, names), levels=2, metric="euclidean")
        return cc.segment.cut_tree(tree[0], level=1)

    found = Recipe.of(cut("abc")).run(samples=table(folder, "edcf"))
    assert_same([it.labels for it in found.values()], [it.labels for it in cut("edcf")])


def test_a_study_saved_with_the_work_is_known_by_its_raw_files(folder, tmp_path):
    labels = analyse(cubes := opened(folder, "abcd"), "abcd")[0]
    work = cc.read(cc.write([*cubes, *labels], tmp_path / "work.zarr"))
    expected = cc.measure.compare(work[:4], work[4:], ["young", "young", "old", "old"])
    found = Recipe.of(expected).run(samples=table(folder, "cadb"))["compare"]
    np.testing.assert_allclose(found["p"], expected["p"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"file": "gone/a.ome.tif"}, "does not exist: gone/a.ome.tif"),
        ({"file": "absent.tif", "section": "a"}, "does not exist: absent.tif"),
        ({"group": ""}, "no group for a"),
        ({"group": "old"}, "compares groups, but all are old"),
    ],
)
def test_a_faulty_table_stops_the_run_before_any_work(folder, recipe, tmp_path, change, cause):
    rows = table(folder, "acd", section=["a", "c", "d"])
    rows.loc[0, list(change)] = list(change.values())
    with pytest.raises(cc.ChemcubeError, match=cause):
        run_study(recipe, out=tmp_path / "out", samples=rows)
    assert not (tmp_path / "out").exists()


def test_plain_files_never_replace_just_one_section(folder, recipe, tmp_path):
    files = [folder / "e.ome.tif", folder / "f.ome.tif"]
    with pytest.raises(cc.ChemcubeError, match=r"pools 4 sections.*--samples.*--each image"):
        run_study(recipe, files, tmp_path)
    ungrouped = Recipe.of(cc.segment.kmeans(opened(folder, "abc"), n_clusters=2))
    run_study(ungrouped, files, tmp_path / "pooled")
    expected = cc.segment.kmeans(opened(folder, "ef"), n_clusters=2)[1]
    assert np.array_equal(cc.read(tmp_path / "pooled/f/kmeans.zarr").centroids, expected.centroids)
    (outcome,) = run_study(recipe, files[:1], tmp_path / "each", each="image")
    assert outcome.status == "done" and (outcome.folder / "compare.csv").exists()


def test_a_typed_recipe_may_keep_its_lists_whole(folder, tmp_path):
    (tmp_path / "typed.yaml").write_text(
        "chemcube_recipe: 1\ninputs: {one: {}, two: {}}\nsteps:\n"
        "  same: {do: preprocess.match_channels, with: {cubes: [{$from: one}, {$from: two}]}}\n"
        "  classes: {do: segment.kmeans, to: same, with: {n_clusters: 2}}\n"
    )
    run_study(tmp_path / "typed.yaml", out=tmp_path, samples=table(folder, "fac"))
    assert cc.read(tmp_path / "a/classes.zarr").labels.shape == (6, 8)
    assert set(pd.read_csv(tmp_path / "comparison.csv")["label"]) == {1, 2}


def test_the_simulated_study_is_simulated_once(tmp_path, monkeypatch):
    cubes = cc.sample("maldi_study")
    made = []
    monkeypatch.setattr(_opening, "sample", lambda name: made.append(name) or cubes)
    expected = cc.measure.compare(cubes, groups=[it.metadata["sample"]["group"] for it in cubes])
    rows = [{"section": it.name, **it.metadata["sample"]} for it in cubes[::-1]]
    run_study(Recipe.of(expected), out=tmp_path, samples=pd.DataFrame(rows))
    found = pd.read_csv(tmp_path / "compare.csv")
    assert made == ["maldi_study"] and found["n"].max() == 3
    np.testing.assert_allclose(found["fold_change"], expected["fold_change"], rtol=0.05)


@pytest.mark.parametrize("one_model", [False, True])
def test_a_recipe_of_one_image_compares_regions_only_if_they_agree(folder, tmp_path, one_model):
    (cube,) = opened(folder, "a")
    classes = cc.segment.kmeans(cube, n_clusters=2)
    if one_model:
        model = cc.segment.spatial(*opened(folder, "e"), n_clusters=2, smoothing="none")
        classes = cc.segment.apply_spatial(cube, model)
    run_study(Recipe.of(classes), out=tmp_path, samples=table(folder, "ac"))
    with pytest.warns(cc.ChemcubeWarning, match=r"from an earlier run: a\."):
        outcomes = run_study(Recipe.of(classes), out=tmp_path, samples=table(folder, "bcd"))
    assert [it.status for it in outcomes] == ["done", "skipped", "done"]
    summary = pd.read_csv(tmp_path / "summary.csv").drop_duplicates("file")
    assert dict(zip(summary["file"], summary["group"], strict=True)).items() <= GROUPS.items()
    copper = pd.read_csv(tmp_path / "comparison.csv").query("channel == 'Cu63'")
    assert copper["n"].min() == copper["n_control"].min() == 2
    expected = [1, 3] if one_model else [1 + 2 * 3 / 8]
    assert copper["fold_change"].tolist() == pytest.approx(expected, rel=0.1)
    said = "whole sections were compared" in (tmp_path / "report.html").read_text("utf-8")
    assert said != one_model
