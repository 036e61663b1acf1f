import io
import re
import sys

import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_chemcube as cc
from napari_chemcube.cli import main

GEOMETRY = ["--set", "spot_size=50", "--set", "scan_speed=25"]
BARLEY = "imzml/tissue_barley/barley_continuous.imzML"


def chemcube(*arguments):
    return main(list(map(str, arguments)))


def test_info_describes_laser_lines(simulated_lines, capsys):
    assert chemcube("info", simulated_lines[1], *GEOMETRY) == 0
    text = capsys.readouterr().out
    assert all(fact in text for fact in ("130 × 110", "14,300", "Fe57, Zn66", "50 × 50 µm"))


def test_info_describes_the_barley(data, capsys):
    assert chemcube("info", data / BARLEY, "--set", "pixel_size=100") == 0
    text = capsys.readouterr().out
    assert all(fact in text for fact in ("49 × 106", "3,422", "m/z 74.651", "100 × 100 µm"))


def test_segment_writes_what_python_gives_and_a_recipe_that_repeats_it(section, tmp_path, capsys):
    assert (
        chemcube("segment", section, "-k", 4, "--option", "metric=cosine", "--out", tmp_path) == 0
    )
    expected = cc.segment.kmeans(cc.read(section), n_clusters=4, metric="cosine")
    assert np.array_equal(tifffile.imread(tmp_path / "labels.ome.tif"), expected.labels)
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "centroids.csv").iloc[:, 1:].T, expected.centroids, rtol=1e-6
    )
    assert (tmp_path / "overview.png").read_bytes().startswith(b"\x89PNG")

    study = tmp_path / "study"
    both = str(section).replace(".imzML", ".*")
    assert (
        chemcube("run", tmp_path / "recipe.yaml", both, tmp_path / "absent.imzML", "--out", study)
        == 1
    )
    assert capsys.readouterr().out.count("done ") == 1
    assert np.array_equal(cc.read(study / section.stem / "kmeans.zarr").labels, expected.labels)

    flags = ["--labels", tmp_path / "labels.ome.tif", "--marker", "Fe", "--option", "downsample=2"]
    assert chemcube("measure", section, *flags, "--out", study) == 0
    assert capsys.readouterr().err.count("was not used") == 2
    sizes = pd.read_csv(study / "regions.csv").groupby("label")["pixels"].first()
    assert sizes.tolist() == np.bincount(expected.labels.ravel())[1:].tolist()


def test_measure_takes_outlines_drawn_on_a_finer_image(tmp_path):
    file = cc.write(cc.Cube.from_array(np.arange(16.0).reshape(4, 4)), tmp_path / "image.zarr")
    ring = [[0, 0], [20, 0], [20, 10], [0, 10], [0, 0]]
    (tmp_path / "slide.geojson").write_text(f'{{"type": "Polygon", "coordinates": [{ring}]}}')
    placing = ["--labels", tmp_path / "slide.geojson", "--option", "downsample=10"]
    assert chemcube("measure", file, *placing, "--out", tmp_path / "out") == 0
    region = pd.read_csv(tmp_path / "out/regions.csv").query("label == 1")
    assert region[["pixels", "mean"]].to_numpy().tolist() == [[2, 0.5]]


def test_measure_finds_the_regions_of_a_simulated_spleen(simulated_lines, tmp_path):
    phantom, folder = simulated_lines
    elements = ["--boundary", "Zn66", "--marker", "Fe57"]
    assert chemcube("measure", folder, *GEOMETRY, *elements, "--out", tmp_path) == 0
    found = tifffile.imread(tmp_path / "labels.ome.tif")
    assert np.mean(found == phantom.labels) > 0.9
    iron = pd.read_csv(tmp_path / "regions.csv").query("channel == 'Fe57'")
    expected = [phantom.cube.image("Fe57")[found == label].mean() for label in range(4)]
    assert iron["mean"].tolist() == pytest.approx(expected)


def test_measure_goes_from_the_spleen_folder_to_the_published_table(data, tmp_path):
    geometry = ["--set", "spot_size=50", "--set", "scan_speed=15"]
    folder = data / "laicp/recsegimage_spleen/data"
    assert (
        chemcube(
            "measure",
            folder,
            *geometry,
            "--boundary",
            "Zn66",
            "--marker",
            "Fe57",
            "--out",
            tmp_path,
        )
        == 0
    )
    iron = pd.read_csv(tmp_path / "regions.csv").query("channel == 'Fe57'")
    assert iron["pixels"].tolist() == [5308, 4822, 1545, 1509]
    assert iron["mean"].tolist() == pytest.approx([518.74, 3890.35, 2777.19, 1337.14], abs=0.005)
    assert iron["sem"].tolist() == pytest.approx([7.172345, 15.287243, 23.262160, 9.673310])


@pytest.mark.parametrize("ending", [".zarr", ".ome.tif", ".imzML"])
def test_convert_keeps_the_numbers(section, tmp_path, ending):
    assert chemcube("convert", section, tmp_path / f"copy{ending}") == 0
    np.testing.assert_array_equal(
        cc.read(tmp_path / f"copy{ending}").to_array(), cc.read(section).to_array()
    )


def test_convert_does_not_overwrite_its_own_source(tmp_path, capsys):
    path = cc.write(cc.Cube.from_array(np.ones((2, 2, 2)), mz=[1, 2]), tmp_path / "a.imzML")
    assert chemcube("convert", path.with_suffix(".ibd"), path) == 1
    assert "among the files to convert" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--set", "spot_size=3"], "has no option spot_size"),
        (["--option", "k=3"], "kmeans has no option k"),
        (["-k", "0"], "n_clusters must be at least"),
    ],
)
def test_bad_flags_are_one_sentence(section, tmp_path, capsys, arguments, cause):
    assert chemcube("segment", section, "--out", tmp_path, *arguments) == 1
    assert cause in capsys.readouterr().err


def test_demo_without_a_screen_writes_results_and_says_where(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    assert chemcube("demo", "--out", tmp_path) == 0
    assert str(tmp_path) in capsys.readouterr().out
    assert cc.read(tmp_path / "segmentation.zarr").n_clusters > 1


@pytest.mark.parametrize("code_page", ["cp932", "gbk", "cp1251", "ascii"])
def test_info_can_be_redirected_in_any_code_page(tmp_path, monkeypatch, code_page):
    cube = cc.Cube.from_array(np.ones((2, 3, 1)), names=["Fe"], pixel_size=5, name="Größe 脾 𝛼")
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(written := io.BytesIO(), code_page))
    assert chemcube("info", cc.write(cube, tmp_path / "a.zarr")) == 0
    assert re.search(r"5 [x×] 5 [uµ]m", written.getvalue().decode(code_page))


def test_demo_without_qt_says_what_to_install(section, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setitem(sys.modules, "qtpy.QtWidgets", None)
    assert chemcube("demo", section, "--out", tmp_path) == 0
    assert "pip install PyQt6" in capsys.readouterr().out and (tmp_path / "overview.png").exists()


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    from numba.core import caching

    from napari_chemcube.core.compiling import compiled

    def denied(locator):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", denied)
    assert compiled()(lambda x: x + 1)(1) == 2
