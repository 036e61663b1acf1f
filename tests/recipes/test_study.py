import os
import re

import numpy as np
import pandas as pd
import pytest

import napari_chemcube as cc
from napari_chemcube.io.reading import files_of
from napari_chemcube.recipes import Recipe, _outputs, run_study
from napari_chemcube.simulate import libs


def section(path, seed, names=("<b>Fe57</b>", "=Zn66", "$P_31^")):
    values = np.random.default_rng(seed).random((8, 10, 3))
    values[:, :5, 0] += 5
    return cc.write(cc.Cube.from_array(values, names=names, pixel_size=10), path)


def analyse(path):
    return cc.segment.kmeans(cc.read(path), n_clusters=2, metric="euclidean")


def test_a_study_survives_a_bad_file_and_a_rerun_skips_what_is_finished(tmp_path):
    files = [section(tmp_path / folder / "slide.zarr", seed) for seed, folder in enumerate("ab")]
    (broken := tmp_path / "broken.imzML").write_text("<mzML")
    files.insert(1, broken)
    recipe, out = Recipe.of(analyse(files[0])), tmp_path / "out"
    outcomes = run_study(recipe, files, out)
    assert [it.status for it in outcomes] == ["done", "failed", "done"]
    assert "broken" in outcomes[1].error
    assert np.array_equal(
        cc.read(outcomes[2].folder / "kmeans.zarr").labels, analyse(files[2]).labels
    )
    summary = (out / "summary.csv").read_bytes()
    table = pd.read_csv(out / "summary.csv")
    assert list(table["file"].unique()) == ["slide", "b-slide"]
    expected = cc.measure.region_stats(cc.read(files[2]), analyse(files[2]))
    np.testing.assert_allclose(table[table["file"] == "b-slide"]["mean"], expected["mean"])

    assert [it.status for it in run_study(out / "recipe.yaml", files, out)] == [
        "skipped",
        "failed",
        "skipped",
    ]
    assert (out / "summary.csv").read_bytes() == summary
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "b-slide" in report and not re.search(r'(src|href)="(?!data:|#)', report)
    assert "<b>Fe57" not in report and "&lt;b&gt;Fe57" in report
    assert all(
        text in report
        for text in ("n_clusters: 2", "segment.kmeans", f"numpy {np.__version__}", "broken failed")
    )

    section(files[2], 7)
    assert [it.status for it in run_study(recipe, files[::-2], out)] == ["done", "skipped"]


def test_a_second_input_follows_each_file_or_is_said_to_be_fixed(tmp_path):
    for number in range(2):
        image = section(tmp_path / f"s{number}.zarr", number)
        section(tmp_path / f"s{number}_other.zarr", number + 5)
    other = cc.read(tmp_path / "s0_other.zarr")
    recipe = Recipe.of(cc.measure.region_stats(other, analyse(tmp_path / "s0.zarr")))
    run_study(
        recipe,
        [image],
        tmp_path / "paired",
        each="image_2",
        inputs={"image": "{folder}/{stem}_other.zarr"},
    )
    expected = cc.measure.region_stats(cc.read(tmp_path / "s1_other.zarr"), analyse(image))
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "paired/summary.csv")["mean"], expected["mean"]
    )
    with pytest.warns(cc.ChemcubeWarning, match=r"Input image_2 is .*s0\.zarr for every file"):
        run_study(recipe, [image], tmp_path / "fixed")


def laser_lines(folder):
    folder.mkdir()
    for number in range(1, 5):
        rows = "".join(f"{t},{number + t},{t % 2}\n" for t in range(12))
        (folder / f"line{number}.csv").write_text("Time,Fe57,Zn66\n" + rows)
    return folder, folder / "line3.csv", lambda raw: raw.replace(b"\n5,8,", b"\n5,9,")


def envi_pair(folder):
    folder.mkdir()
    np.arange(24, dtype="u1").tofile(folder / "cube.raw")
    header = "ENVI\nsamples = 4\nlines = 3\nbands = 2\ndata type = 1\ninterleave = bip\n"
    (folder / "cube.raw.hdr").write_text(header)
    return folder / "cube.raw", folder / "cube.raw", lambda raw: b"\x09" + raw[1:]


def shots_with_sidecar(folder):
    folder.mkdir()
    shots = libs.write_shots(libs.kidney((6, 8), n_channels=256).cube, folder)
    (folder / "dim.json").write_text("[6, 8]")
    return shots, folder / "dim.json", lambda raw: b"[8, 6]"


@pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")
@pytest.mark.parametrize("make", [laser_lines, envi_pair, shots_with_sidecar])
def test_a_change_in_any_file_of_a_data_set_is_noticed(tmp_path, make):
    path, part, change = make(tmp_path / "sample")
    recipe, out = Recipe.of(cc.read(path)), tmp_path / "sample"
    assert [run_study(recipe, [path], out)[0].status for _ in "12"] == ["done", "skipped"]
    before, old = part.stat(), cc.read(path).to_array()
    part.write_bytes(change(part.read_bytes()))
    os.utime(part, ns=(before.st_atime_ns, before.st_mtime_ns + (os.name != "posix") * 10**9))
    (outcome,) = run_study(recipe, [path], out)
    assert outcome.status == "done" and outcome.folder.name == path.stem
    assert not np.array_equal(cc.read(outcome.folder / "image.zarr").to_array(), old)


def test_a_typed_recipe_in_the_results_folder_is_left_as_it_is(tmp_path):
    text = (
        "chemcube_recipe: 1  # mine\ninputs: {image: {}}\nsteps:\n"
        "  classes: {do: segment.kmeans, to: image, with: {n_clusters: 2}}\n"
        "  width: {do: segment.silhouette, to: image, with: {labels: {$from: classes}}}\n"
    )
    (tmp_path / "recipe.yaml").write_text(text)
    cube = cc.read(file := section(tmp_path / "slide.zarr", 0))
    run_study(tmp_path / "recipe.yaml", [file], tmp_path)
    assert (tmp_path / "recipe.yaml").read_text() == text
    width = cc.segment.silhouette(cube, cc.segment.kmeans(cube, n_clusters=2))
    assert pd.read_csv(tmp_path / "summary.csv")["value"].tolist() == pytest.approx([width])


def test_fusion_with_a_named_block_runs_on_another_pair(tmp_path):
    def analyse_pair(stem):
        first, second = (cc.read(tmp_path / f"{stem}{end}.ome.tif") for end in ("", "_other"))
        points = np.array([[0.0, 0], [7, 2], [3, 9]])
        transform = cc.fusion.register(
            second, first, model="rigid", moving_points=[7, 9] - points, fixed_points=points
        )
        fused = cc.fusion.fuse([first, transform.apply(second)])
        absent = cc.unmix.Constraint("zero", components=[0], block=second.name)
        moved = transform.apply(cc.segment.kmeans(second, n_clusters=2))
        return cc.unmix.mcr_als(fused, n_components=2, constraints=[absent], max_iter=5), moved

    for seed, stem in enumerate(["a", "a_other", "b", "b_other"]):
        section(tmp_path / f"{stem}.ome.tif", seed, names=("Fe57", "Zn66", "P31"))
    with pytest.warns(cc.ChemcubeWarning, match="same recorded .*_points"):
        (outcome,) = run_study(
            Recipe.of(*analyse_pair("a")),
            [tmp_path / "b.ome.tif"],
            tmp_path / "out",
            inputs={"image_2": "{folder}/{stem}_other.ome.tif"},
        )
    assert outcome.status == "done", outcome.error
    assert np.array_equal(cc.read(outcome.folder / "mcr_als.zarr").maps, analyse_pair("b")[0].maps)
    summary = pd.read_csv(tmp_path / "out/summary.csv").dropna(subset="label")
    assert len(summary) == 2 and summary["mean"].isna().all()  # not measured on the unmoved image


def test_a_path_for_the_first_input_is_used_and_an_outputs_column_is_kept(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setattr(_outputs, "_summary", lambda *_: pd.DataFrame({"file": ["its own"]}))
    first, second = (section(tmp_path / f"{name}.zarr", 0) for name in "ab")
    assert Recipe.of(cc.read(first)).save("~/r.yaml") == tmp_path / "r.yaml"
    run_study("~/r.yaml", out=tmp_path / "out", inputs={"image": str(second)})
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert summary[["file", "output_file"]].to_numpy().tolist() == [["b", "its own"]]


def test_a_decimal_point_names_no_folder(tmp_path):
    (tmp_path / "notes.md").touch()
    (file := tmp_path / "map.csv").write_text("x,y,Fe57\n0,0,1\n1,0,2\n")
    assert tmp_path / "notes.md" not in files_of(file, {"decimal": "."})
