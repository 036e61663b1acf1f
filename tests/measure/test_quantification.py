from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import napari_chemcube as cc
from napari_chemcube.measure import check_standards, concentrations, quantify
from napari_chemcube.measure.quantification.materials import GLASSES, element_of, material_of
from napari_chemcube.preprocess import subtract_blank
from napari_chemcube.simulate.ablation import minerals
from tests.ablation import counted, cropped, save_run

pytestmark = pytest.mark.filterwarnings(
    "ignore::napari_chemcube.ChemcubeWarning", "error::RuntimeWarning"
)
GLASS = {"Ca": 80_000, "Sr": 500}


def flat(*values, names=("Ca43", "Sr88")):
    return cc.Cube.from_array(np.ones((2, 3, 1)) * values, names=names)


def by_silicon(phantom, cube=None, **options):
    silicon = ("Si29", dict(enumerate(phantom.spectra[:, 1], 1)))
    cube = subtract_blank(phantom.cube) if cube is None else cube
    return quantify(cube, internal=silicon, labels=phantom.labels, **options)


def against_truth(phantom, found):
    """Measure the minerals clear of one another's washout."""
    along = np.ones((1, 9))
    inner = sum(n * ndimage.binary_erosion(phantom.labels == n, along) for n in (1, 2, 3))
    table = concentrations(found, inner)
    true = [image[inner == n].mean() for n in table["label"].unique() for image in phantom.maps]
    return table.assign(true=true).query("channel != 'Si29'")


@pytest.fixture(scope="module")
def phantom():
    return minerals()


def test_nist_612_against_nist_610(data):
    path = data / "laicp/ilaps/an1.csv"
    stated = pd.read_excel(path.with_name("SRM.xlsx"), index_col=0)
    unknown, standard = subtract_blank([cc.read(path, pattern=it) for it in GLASSES[1::-1]])
    found = quantify(unknown, standard=standard, reference="NIST610", internal=("Si28", 337_024))
    names = found.channels["name"]
    true = stated.loc["NIST612", names.str.rstrip("0123456789")].to_numpy()
    off = pd.Series(np.abs(np.nanmean(found.spectra, axis=0) / true - 1), names)
    assert len(off) == 58 and off.median() <= 0.045 and (off <= 0.1).sum() >= 52
    assert off["K39"] <= 0.1
    check = check_standards(found).set_index("channel")
    np.testing.assert_allclose(check["error_percent"].abs(), 100 * off, atol=1)
    assert check["agrees"].mean() > 0.9 and not check["agrees"]["Mg24"]
    for glass in GLASSES:
        values = stated.loc[glass].dropna().filter(regex="^[A-Z][a-z]?$")
        np.testing.assert_allclose(material_of(glass).amounts(values.index)[0], values, rtol=1e-4)


def test_a_run_with_blank_drift_and_varying_yield_comes_back(phantom):
    values = {"standard": "NIST610", "reference": phantom.truth["glasses"]["NIST610"]}
    table = against_truth(phantom, by_silicon(phantom, **values))
    np.testing.assert_allclose(table["mean"], table["true"], rtol=0.02)
    steady = against_truth(phantom, by_silicon(phantom, drift="none", **values))
    assert np.abs(steady["mean"] / steady["true"] - 1).max() > 0.02


def test_intervals_hold_the_truth_about_95_times_in_100():
    phantoms = (minerals((24, 80), seed, every=6) for seed in range(20))
    table = pd.concat(against_truth(it, by_silicon(it)) for it in phantoms)
    assert 0.9 < table["true"].between(table["low"], table["high"]).mean() < 0.99


def test_intervals_hold_counting_noise_and_the_blank():
    gas, held = np.indices((6, 30))[1] < 5, []
    for seed in range(60):
        image, gel = (
            subtract_blank(counted(400 + ~gas[..., None] * ions, seed=2 * seed + n), gas)
            for n, ions in enumerate(([8, 300], [4000, 600]))
        )
        table = concentrations(quantify(image, gel, reference=100), ~gas)
        held += list((table["low"] < [0.2, 50]) & (table["high"] > [0.2, 50]))
    assert 0.89 < np.mean(held) < 0.995


def test_the_detection_limit_is_three_sd_of_the_blank():
    gas = np.indices((30, 40))[1] < 20
    gel = subtract_blank(counted([900, 0.01] + ~gas[..., None] * 5000.0), gas)
    found = quantify(gel, gel, reference=100, below_limit="zero")
    assert found.channels["detection_limit"].tolist() == pytest.approx([1.8, 0.06], rel=0.1)
    assert np.mean(found.image("Ca43")[gas] == 0) > 0.99


def test_totals_of_elements_and_oxides():
    names = ["Ca43", "Ca44", "Si29"]
    glass, wollastonite = flat(1, 15, 4, names=names), flat(40.078, 601.17, 112.34, names=names)
    how = {"standard": glass, "reference": {"Ca": 1e5, "Si": 1e5}}
    found = quantify(wollastonite, total="oxides", **how).spectra[0]
    assert found == pytest.approx(1e6 * np.array([40.078, 40.078, 28.085]) / 116.16, rel=1e-3)
    assert quantify(wollastonite, total="elements", total_percent=50, **how).spectra[
        0, 1:
    ].sum() == pytest.approx(5e5)
    carbonate = quantify(wollastonite, total="oxides", oxides={"Ca": "CaCO3"}, **how)
    assert carbonate.spectra[0, 0] == pytest.approx(1e6 * 40.078 / (100.087 + 60.084), rel=1e-3)


def test_several_materials_of_different_yield():
    high, low = flat(800, 1000), flat(400, 50)
    values = [GLASS, pd.Series({"Ca": 80_000, "Sr": 50})]
    found = quantify(flat(2000, 10), [high, low], reference=values, internal=("Ca43", 4e5))
    assert found.history[-1].arguments["reference"][1] == {"Ca": 80_000, "Sr": 50}
    assert found.spectra[0] == pytest.approx([4e5, 10])


def test_gelatine_with_a_background_and_an_unquantified_internal_standard():
    names = ["C13", "Fe57"]
    gels = [flat(100, 30 + 4 * level, names=names) for level in (0, 10, 50)]
    tissue = flat(100, 110, names=names)
    assert quantify(tissue, gels, reference=[0, 10, 50]).image("Fe57") == pytest.approx(20)
    thick = quantify(flat(200, 190, names=names), gels, reference=[0, 10, 50], internal="C13")
    assert thick.channels["name"].tolist() == ["Fe57"] and thick.spectra == pytest.approx(20)


def test_standards_in_files_of_their_own_are_placed_in_time(tmp_path):
    rng = np.random.default_rng(0)

    def save(path, minute, amount):
        lit = (np.arange(60) >= 15) & (np.arange(60) < 45)
        ions = rng.poisson(2000 + lit * amount * 1000 * 0.5 ** (minute / 30))
        head = f"Intensity Vs Time,CPS\nAcquired : 2024/05/06 10:{minute:02}:00\nTime [Sec],Sr88\n"
        path.parent.mkdir(exist_ok=True)
        path.write_text(head + "\n".join(f"{n / 2},{it}" for n, it in enumerate(ions)))
        return path

    for row in range(6):
        line = save(tmp_path / "map" / f"line{row + 1}.csv", 2 + 3 * row, 50)
    files = [save(tmp_path / it / "NIST610.csv", n, 515.5) for it, n in (("a", 0), ("b", 30))]
    image, *standards = subtract_blank([cc.read(it) for it in (line, *files)])
    found = quantify(image, standards).image("Sr88")
    np.testing.assert_allclose(found[:, 15:45].mean(axis=1), 50, rtol=0.01)


def test_results_survive_saving_and_cropping(phantom, tmp_path):
    found = by_silicon(phantom)
    stored = cc.read(cc.write(found, tmp_path / "found.zarr"))
    labels = phantom.labels.copy()
    labels[:5], labels[:, :9] = 0, 0
    part = cropped(stored, 5, 9).subset(columns=np.array([5]))
    expected = concentrations(found, labels).query("channel == 'Sr88'").reset_index(drop=True)
    pd.testing.assert_frame_equal(concentrations(part, labels[5:, 9:]), expected)


def test_a_recipe_repeats_it_on_a_run_of_other_times(tmp_path):
    first, second = minerals((6, 30), every=6), minerals((8, 50), seed=1, every=3)
    cube = cc.preprocess.correct_drift(subtract_blank(cc.read(save_run(tmp_path / "a", first))))
    recipe = cc.recipes.Recipe.of(quantify(cube, internal=("Si29", 250_000)))
    recipe = cc.recipes.Recipe.load(recipe.save(tmp_path / "recipe.yaml"))
    (found,) = recipe.run(save_run(tmp_path / "b", second, lead_in=777)).values()
    assert np.nanmedian(found.image("Sr88") / second.maps[5]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (cc.preprocess.normalise, r"normalise\(method=tic\)"),
        (cc.preprocess.transform, "transform"),
        (lambda it: subtract_blank([it], np.eye(2, 3))[0], "subtract_blank"),
        (lambda it: it.replace(channels=it.channels.assign(unit="counts")), "same unit"),
        (lambda it: it.replace(channels=it.channels.assign(line=317.93)), "317.93 nm"),
        (lambda it: it.replace(channels=it.channels.assign(window_to=393.9)), "to 393.9 nm"),
    ],
)
def test_signals_that_were_treated_differently_are_not_mixed(change, message):
    plain = flat(800, 100)
    window = {"unit": "cps", "line": 393.37, "window_from": 393.1, "window_to": 393.6}
    plain = plain.replace(channels=plain.channels.assign(**window))
    fit = cc.measure.calibrate(plain, concentrations=[5])
    for mix in (
        lambda: quantify(change(plain), plain, reference=GLASS),
        lambda: quantify(plain, change(plain), reference=GLASS),
        lambda: cc.measure.apply_calibration(change(plain), fit),
        lambda: cc.measure.calibrate([plain, change(plain)], concentrations=[1, 2]),
    ):
        with pytest.raises(cc.ChemcubeError, match=message):
            mix()


def test_other_spellings_and_harmless_steps_are_accepted():
    image = cc.preprocess.clip_hotspots(cc.preprocess.bin_pixels(flat(400, 300)))
    found = quantify(image, flat(100, 800, names=["88Sr", "43Ca"]), reference=GLASS)
    assert found.spectra[0] == pytest.approx([40_000, 1500])
    names = ["57Fe", "P31->47", "Al27(MR)", "Ca 317.93", "Mg/Ca", "Pb206_U238", "8787", "TB"]
    assert list(map(element_of, names)) == ["Fe", "P", "Al", "Ca", None, None, None, None]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "BCR-2G"}, "not built in"),
        ({"reference": {"Sr": -1}}, "from 0 up"),
        ({"reference": {"Fe": 1}}, "no value for Ca43, Sr88"),
        ({"reference": {"Sr": 5}, "internal": ("Ca43", 4e5)}, "no value for the internal"),
        ({"internal": ("Ca43", 0)}, "above 0"),
        ({"internal": ("Ca43", {1: 4e5})}, "Give labels"),
        ({"internal": "Ca43", "total": "oxides"}, "not both"),
        ({"standard": "Gel"}, "is called Gel"),
        ({"standard": None, "reference": None}, "Nothing names a NIST glass"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(cc.ChemcubeError, match=message):
        quantify(flat(1, 2), **{"standard": flat(8, 1), "reference": GLASS, **options})


def test_a_stored_run_still_opens_whole():
    stored = cc.read(Path(__file__).parents[1] / "stored/run.zarr")
    strontium = concentrations(stored).iloc[5][["mean", "uncertainty", "detection_limit"]]
    assert strontium.tolist() == pytest.approx([417.5923, 54.8838, 0.047189], rel=1e-4)
    assert len(check_standards(stored)) == 8 and stored.metadata["blank"].origin == "laser off"
    assert stored.metadata["drift"].to_frame().shape == (2, 8)
