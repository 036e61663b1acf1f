import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.core import progress
from napari_chemcube.recipes import Recipe
from napari_chemcube.simulate import maldi, unmixing
from tests.comparing import assert_same


@pytest.fixture(scope="module")
def section(tmp_path_factory):
    return cc.write(
        maldi.tissue((30, 40), 40).cube, tmp_path_factory.mktemp("data") / "schnitt ä.zarr"
    )


def replayed(result, tmp_path):
    """Give the result again from the YAML text and from the Python text."""
    recipe = Recipe.load(Recipe.of(result).save(tmp_path / "recipe.yaml"))
    namespace = {}
    exec(recipe.to_python(), namespace)
    (name,) = recipe.outputs
    return recipe.run()[name], namespace[name]


def test_masks_results_and_names_replay_exactly(section, tmp_path):
    cube = cc.read(section)
    painted = np.ones(cube.shape, np.uint8)
    painted[:4] = 0
    tissue = cc.segment.kmeans(cube, n_clusters=2, mask=painted)
    ions = cc.preprocess.window_images(cube.masked(tissue), windows=[(700.0, 100.0), (850.0, 1e-6)])
    named = cc.segment.name_classes(tissue, names={1: "yes", 2: "1e3"})
    table = cc.measure.region_stats(ions, named)
    assert list(Recipe.of(table).inputs) == ["image"]
    for again in replayed(table, tmp_path):
        assert_same(again, table)


def test_pooled_arrays_stay_separate_inputs(tmp_path):
    rng = np.random.default_rng(0)
    cubes = [cc.Cube.from_array(rng.random((5, 5, 4))) for _ in range(2)]
    results = cc.segment.kmeans(cubes, n_clusters=3)
    recipe = Recipe.load(Recipe.of(results).save(tmp_path / "recipe.yaml"))
    assert list(recipe.inputs) == ["image", "image_2"]
    assert_same(list(recipe.run(cubes[0], image_2=cubes[1]).values()), results)
    with pytest.raises(cc.ChemcubeError, match="image_2 was an array"):
        recipe.run(cubes[0])


def test_a_saved_result_is_opened_not_remade(section, tmp_path):
    cube = cc.read(section)
    saved = cc.read(cc.write([cube, cc.segment.kmeans(cube, n_clusters=2)], tmp_path / "work.zarr"))
    table = cc.measure.region_stats(*saved)
    assert list(Recipe.of(table).steps) == ["region_stats"]
    for again in replayed(table, tmp_path):
        assert_same(again, table)


def test_an_unrecorded_change_is_refused_not_skipped(section):
    halved = cc.read(section).subset(rows=slice(0, 100))
    with pytest.raises(cc.ChemcubeError, match="cannot repeat"):
        Recipe.of(cc.segment.kmeans(halved, n_clusters=2))


HEAD = "chemcube_recipe: 1\ninputs: {image: {sample: maldi_tissue}}\n"


def test_a_short_typed_recipe_runs(tmp_path):
    text = (
        HEAD + "steps:\n  ions:\n    do: preprocess.window_images\n    to: image\n"
        "    with: {windows: [[7e2, 50]]}  # µ\n"
    )
    (tmp_path / "typed.yaml").write_text(text, "utf-8", newline="\r\n")
    ions = Recipe.load(tmp_path / "typed.yaml").run()["ions"]
    np.testing.assert_array_equal(ions.image(), cc.sample("maldi_tissue").image(700, 50))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: [", "cannot be read as a recipe"),
        ("hello", "not a recipe"),
        ("chemcube_recipe: 9", "later release"),
        (HEAD + "steps: {a: {do: os.getcwd}}", "no operation 'os.getcwd'"),
        (HEAD + "steps: {a: {do: measure.Calibration}}", "no operation"),
        (HEAD + "steps: {a: !!python/name:os.getcwd ''}", "cannot be read as a recipe"),
        (HEAD + "steps: {a: &x {do: segment.kmeans, to: image}, b: *x}", "aliases"),
        (HEAD + "steps: " + "[" * 500, "nested more than"),
        (HEAD + "steps: {a: {do: segment.kmeans, to: b}}", "Step a: 'b' is not an input"),
        (HEAD + "steps: {a: {do: segment.kmeans, to: image, with: {k: 2}}}", "'k'.*n_clusters"),
        (HEAD + "steps: {a: {do: segment.kmeans, to: image, with: {metric: x}}}", "metric must be"),
        (HEAD + "steps: {a: {do: segment.kmeans, to: image, whit: {}}}", "unknown key 'whit'"),
        (
            HEAD + "steps: {a: {do: segment.kmeans, to: image, with: {seed: 1, seed: 2}}}",
            "repeated",
        ),
        (
            HEAD + "steps: {a: {do: segment.kmeans, to: image, with: {mask: {$array: m}}}}\n"
            "data: {m: eJwr}",
            "damaged",
        ),
        (HEAD + "outputs: [nothing]", "outputs must be"),
    ],
)
def test_a_faulty_recipe_names_its_fault_before_anything_runs(tmp_path, text, cause):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(cc.ChemcubeError, match=cause):
        Recipe.load(tmp_path / "bad.yaml")


def test_damaged_recipes_raise_only_our_error(section, tmp_path):
    result = cc.segment.kmeans(cc.read(section), n_clusters=2, mask=np.ones((30, 40), bool))
    raw, rng, refused = Recipe.of(result).to_yaml().encode(), np.random.default_rng(0), 0
    for trial in range(200):
        damaged = bytearray(raw[: rng.integers(1, len(raw))] if trial % 2 else raw)
        damaged[rng.integers(len(damaged))] = rng.integers(256)
        (tmp_path / "damaged.yaml").write_bytes(damaged)
        try:
            Recipe.load(tmp_path / "damaged.yaml")
        except cc.ChemcubeError:
            refused += 1
    assert refused > 100


def test_an_edited_table_is_recorded_as_it_is_not_as_it_was_made(tmp_path):
    cube = cc.read(cc.write(unmixing.bleaching_series((24, 24)).cube, tmp_path / "series.zarr"))
    shapes = cc.unmix.profiles(cc.unmix.mcr_als(cube, n_components=3, max_iter=2))
    assert list(Recipe.of(shapes).steps) == ["mcr_als", "profiles"]
    edited = shapes.iloc[::2, :2]
    with pytest.raises(cc.ChemcubeError, match="no history"):
        Recipe.of(edited)
    result = cc.unmix.mcr_als(cube, spectra=edited, fix_spectra=True)
    for again in replayed(result, tmp_path):
        assert_same(again, result, ignore=["history"])


def test_a_cancelled_fit_replays_to_where_it_stopped(section, tmp_path):
    def stop_at_three(description, done, total):
        if (description, done) == ("MCR-ALS", 3):
            monitor.cancel.set()

    cube = cc.read(section)
    with progress.watch(progress.Monitor(stop_at_three)) as monitor:
        result = cc.unmix.mcr_als(cube, n_components=3, tol=0)
    assert result.stopped.startswith("cancelled")
    for again in replayed(result, tmp_path):
        assert_same(again, result, ignore=["stopped"])


def test_a_mask_is_recorded_as_it_was_when_the_step_began(section):
    cube = cc.read(section)
    mask = np.ones(cube.shape, bool)
    with progress.watch(progress.Monitor(lambda *_: mask.fill(False))):
        result = cc.unmix.pca(cube, n_components=2, mask=mask)
    assert not mask.any() and result.history[-1].arguments["mask"].all()
