import re

import numpy as np
import pandas as pd
import pytest

import napari_chemcube as cc
from napari_chemcube.recipes import Recipe, run_study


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
    assert report.count("data:image/png;base64") == 2 and not re.search(
        r'(src|href)="(?!data:)', report
    )
    assert "<b>Fe57" not in report and "&lt;b&gt;Fe57" in report
    assert all(
        text in report
        for text in ("n_clusters: 2", "segment.kmeans", f"numpy {np.__version__}", "broken")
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
