"""`--out` keeps the user's files, and keeps each result with the recipe that made it."""

import os
import subprocess
import sys

import pandas as pd
import pytest

import napari_chemcube as cc
from napari_chemcube.recipes import Recipe, run_study
from napari_chemcube.recipes.results_folder import results_folder
from tests.io.test_writing import contents
from tests.recipes.test_study import section
from tests.test_cli import chemcube


@pytest.fixture
def files(tmp_path):
    return [section(tmp_path / f"{name}.zarr", seed) for seed, name in enumerate("abc")]


def recipe(file, n_clusters=2):
    return Recipe.of(cc.segment.kmeans(cc.read(file), n_clusters=n_clusters, metric="euclidean"))


def summarised(out):
    return list(pd.read_csv(out / "summary.csv")["file"].unique())


def assert_described(out):
    """Each result has as many classes as the nearest recipe above it asks for."""
    stores = [it for it in out.rglob("*.zarr") if ".chemcube" not in str(it)]
    for store in stores:
        nearest = next(it / "recipe.yaml" for it in store.parents if (it / "recipe.yaml").exists())
        assert (
            Recipe.load(nearest).steps["kmeans"].options["n_clusters"] == cc.read(store).n_clusters
        )
    return len(stores)


@pytest.mark.parametrize("name", ["summary.csv", "report.html", "recipe.yaml"])
@pytest.mark.parametrize("after_a_run", [False, True])
def test_the_users_own_file_stops_the_run_before_any_work(files, tmp_path, name, after_a_run):
    (out := tmp_path / "out").mkdir()
    if after_a_run:
        run_study(recipe(files[0]), files[:1], out)
    (out / name).write_text("mine")
    before = contents(out)
    with pytest.raises(cc.ChemcubeError, match=f"{name} is not an earlier result"):
        run_study(recipe(files[0], 3), files, out)
    assert {it: text for it, text in contents(out).items() if it in before} == before
    assert not (out / "b").exists()


def test_an_edited_result_fails_only_its_own_file(files, tmp_path):
    run_study(recipe(files[0]), files, out := tmp_path / "out")
    (out / "b/kmeans.csv").write_text("my notes")
    outcomes = run_study(recipe(files[0]), files, out, force=True)
    assert [it.status for it in outcomes] == ["done", "failed", "done"]
    assert (out / "b/kmeans.csv").read_text() == "my notes"


@pytest.mark.parametrize("name", ["recipe.yaml", "centroids.csv", "overview.png"])
def test_segment_replaces_its_own_results_and_nothing_else(files, tmp_path, capsys, name):
    out = tmp_path / "out"
    assert [chemcube("segment", files[0], "-k", k, "--out", out) for k in (2, 3)] == [0, 0]
    assert assert_described(out) == 1 and not (out / "earlier").exists()
    (out / name).write_text("mine")
    assert chemcube("segment", files[0], "--out", out) == 1 and (out / name).read_text() == "mine"


@pytest.mark.parametrize("from_first_release", [False, True])
def test_a_second_batch_adds_to_the_summary(files, tmp_path, from_first_release):
    run_study(recipe(files[0]), files[:2], out := tmp_path / "out")
    if from_first_release:
        for hidden in out.glob(".chemcube-*"):
            hidden.unlink()
        for record in out.glob("*/finished.json"):
            record.write_text(record.read_text().replace('"method"', '"unknown"'))
    assert len(run_study(recipe(files[2]), files[2:], out)) == 1
    assert summarised(out) == ["a", "b", "c"]
    assert (out / "report.html").read_text("utf-8").count("The best markers of each class") == 3


def test_results_of_another_recipe_move_away_with_it(files, tmp_path):
    run_study(recipe(files[0]), files, out := tmp_path / "out")
    with pytest.warns(cc.ChemcubeWarning, match="moved"):
        run_study(recipe(files[0], 3), files[1:], out)
    assert summarised(out) == ["b", "c"] and assert_described(out) == 3
    assert (out / "earlier/1/a/kmeans.zarr").exists()
    (out / "recipe.yaml").write_text(recipe(files[0], 4).to_yaml(), "utf-8")  # edited in place
    with pytest.warns(cc.ChemcubeWarning, match="moved"):
        run_study(out / "recipe.yaml", files[2:], out)
    assert summarised(out) == ["c"] and assert_described(out) == 3


def test_an_older_result_is_kept_unless_it_was_made_anew(files, tmp_path):
    run_study(recipe(files[0]), files[:1], out := tmp_path / "out")
    with pytest.warns(cc.ChemcubeWarning, match="moved"):
        run_study(Recipe.of(cc.read(files[0])), files[:1], out)
    assert cc.read(out / "earlier/1/a/kmeans.zarr").n_clusters == 2


def test_a_result_that_is_the_next_runs_input_stays(files, tmp_path):
    smoothing = Recipe.of(cc.preprocess.transform(cc.read(files[0])))
    run_study(smoothing, files[:1], out := tmp_path / "out")
    with pytest.warns(cc.ChemcubeWarning, match="moved"):
        (outcome,) = run_study(recipe(files[0]), [out / "a/transform.zarr"], out)
    assert outcome.status == "done" and (out / "a/transform.zarr").exists()


KILLED = """
import os, sys
from napari_chemcube.cli import main
from napari_chemcube.io import writing

write = writing.write
def write_and_die(value, path):
    write(value, path)
    if path.parent.name == "b":
        os._exit(9)
writing.write = write_and_die
main(sys.argv[1:])
"""


def test_after_a_kill_the_recipes_fit_and_the_run_goes_on(files, tmp_path):
    run_study(recipe(files[0]), files, out := tmp_path / "out")
    other = recipe(files[0], 3).save(tmp_path / "three.yaml")
    killed = subprocess.run([sys.executable, "-c", KILLED, "run", other, *files, "--out", out])
    assert killed.returncode == 9 and assert_described(out) == 4
    assert [it.status for it in run_study(other, files, out)] == ["skipped", "done", "done"]
    assert summarised(out) == ["a", "b", "c"]


def test_two_runs_cannot_share_a_folder(files, tmp_path):
    with results_folder(tmp_path / "out"), pytest.raises(cc.ChemcubeError, match="Another run"):
        run_study(recipe(files[0]), files, tmp_path / "out")
    assert run_study(recipe(files[0]), files[:1], tmp_path / "out")[0].status == "done"


def test_a_closed_pipe_loses_nothing(files, tmp_path):
    labels = cc.write(recipe(files[0]).run()["kmeans"], tmp_path / "labels.zarr")
    reader, writer = os.pipe()
    os.close(reader)
    command = ["-m", "napari_chemcube", "measure", files[0], "--labels", labels]
    command += ["--marker", "Fe57"]  # its warning meets the closed pipe before any work
    done = subprocess.run(
        [sys.executable, *command, "--out", tmp_path], stdout=writer, stderr=writer
    )
    os.close(writer)
    assert done.returncode == 0 and len(pd.read_csv(tmp_path / "regions.csv")) == 2 * 3
