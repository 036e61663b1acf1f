import molmass
import pandas as pd
import pytest

import napari_chemcube as cc
from napari_chemcube.core import progress
from napari_chemcube.measure.annotation._lists import compounds_of
from napari_chemcube.measure.annotation.finding import find_ions
from napari_chemcube.measure.annotation.formulas import (
    isotope_pattern,
    mass_of,
    parse_adduct,
    parse_formula,
)
from napari_chemcube.measure.annotation.lipids import lipid_list, parse_lipid

KNOWN_LIPIDS = {
    **{"PC 34:1": "C42H82NO8P", "PE 38:4": "C43H78NO8P", "PS 36:1": "C42H80NO10P"},
    **{"PI 38:4": "C47H83O13P", "PG 34:1": "C40H77O10P", "PA 34:1": "C37H71O8P"},
    **{"LPC 16:0": "C24H50NO7P", "LPI 18:0": "C27H53O12P", "PE O-38:5": "C43H78NO7P"},
    **{"SM 34:1": "C39H79N2O6P", "Cer 34:1": "C34H67NO3", "HexCer 42:2": "C48H91NO8"},
    **{"SHexCer 42:2": "C48H91NO11S", "GM1 36:1": "C73H131N3O31", "GM3 36:1": "C59H108N2O21"},
    **{"FA 20:4": "C20H32O2", "CAR 16:0": "C23H45NO4", "DG 34:1": "C37H70O5"},
    **{"TG 52:2": "C55H102O6", "CE 18:1": "C45H78O2", "CL 72:8": "C81H142O17P2"},
    **{"MGDG 36:6": "C45H74O10", "SQDG 32:0": "C41H78O12S", "Cholesterol": "C27H46O"},
}


def test_the_lipids_have_their_known_formulas_and_every_name_is_understood():
    listed = dict(zip(lipid_list()["name"], lipid_list()["formula"], strict=True))
    assert {name: listed[name] for name in KNOWN_LIPIDS} == KNOWN_LIPIDS
    assert all(parse_lipid(name) == (name, formula) for name, formula in listed.items())
    for typed, name in {
        "pc(16:0/18:1(9Z))": "PC 34:1",
        "SM(d18:1/16:0)": "SM 34:1",
        "SM 18:1;O2/16:0": "SM 34:1",
        "PE P-18:0_20:4": "PE O-38:5",
        "PC(16:0/0:0)": "LPC 16:0",
        "TAG52:2": "TG 52:2",
        "LPC 16:0/0:0": "LPC 16:0",
        "DG(16:0/18:1/0:0)": "DG 34:1",
    }.items():
        assert parse_lipid(typed) == (name, KNOWN_LIPIDS[name])
    assert parse_lipid("DG 16:0/0:0/0:0") is None


def test_the_oxygens_of_all_chains_count():
    for typed in ("Cer 18:1;2/24:0;1", "Cer 18:1;O2/24:0;O", "Cer d18:1/24:0;O", "Cer t42:1;O3"):
        assert parse_lipid(typed) == ("Cer 42:1;O3", "C42H83NO4")


@pytest.mark.parametrize(
    ("adduct", "ion"),
    [
        ("+K", "[C42H82NO8PK]+"),
        ("[M-H]-", "[C42H81NO8P]-"),
        ("Cl", "[C42H82NO8PCl]-"),
        ("M+FA-H", "[C43H83NO10P]-"),
        ("[M+H−H2O]+", "[C42H81NO7P]+"),
        ("[2M+Na]+", "[C84H164N2O16P2Na]+"),
        ("[M+2H]2+", "[C42H84NO8P]2+"),
        ("+Ag", "[C42H82NO8PAg]+"),
    ],
)
def test_masses_and_patterns_agree_with_molmass(adduct, ion):
    atoms, parsed = parse_formula("C42H82NO8P")[0], parse_adduct(adduct)
    main, *heavier = list(molmass.Formula(ion).spectrum().values())[:3]
    assert parsed.mz(mass_of(atoms)) == pytest.approx(main.mz, abs=1e-6)
    assert parse_adduct(parsed.label) == parsed
    pattern = isotope_pattern(parsed.applied(atoms), parsed.charge)
    for ours, theirs in zip(pattern, heavier, strict=True):
        assert ours.abundance == pytest.approx(theirs.fraction / main.fraction, rel=1e-6)
        assert ours.centre == pytest.approx(theirs.mz - main.mz, abs=1e-6)


@pytest.mark.parametrize(
    ("mark", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")]
)
def test_a_csv_list_is_read_however_it_was_saved(tmp_path, mark, encoding):
    lines = [
        "My formulas",
        "ID|Compound Name|Molecular Formula|Mass",
        '1|"1,3-dimethyl µ"|O2 N4 H8 C7|180.06',
        "2|choline|C5H14NO+|104.1",
        "",
        "3|starch|(C6H10O5)n|",
        "4||NaCl|58",
    ]
    path = tmp_path / "list.csv"
    path.write_text("\n".join(lines).replace("|", mark), encoding)
    with progress.recorded_warnings() as notes:
        assert compounds_of(path).to_numpy().tolist() == [
            ["1,3-dimethyl µ", "C7H8N4O2", ""],
            ["choline", "C5H14NO", "[M]+"],
            ["ClNa", "ClNa", ""],
        ]
    assert "starch" in notes[-1] and ("Western European" in notes[0]) == (encoding == "cp1252")
    path.write_text("name,mz\nA,500.1\n")
    with pytest.raises(cc.ChemcubeError, match="headed formula"):
        compounds_of(path)


def molecule(title, atoms, bonds, rest=""):
    lines = [title, "", "", f"{len(atoms):3}{len(bonds):3}  0  0  0  0  0  0  0  0999 V2000"]
    lines += [f"{0:10.4f}{0:10.4f}{0:10.4f} {symbol:<3} 0  0  0" for symbol in atoms]
    lines += ["{:3}{:3}{:3}  0".format(*bond) for bond in bonds]
    return "\n".join([*lines, rest, "$$$$\n"])


@pytest.mark.filterwarnings("ignore::napari_chemcube.ChemcubeWarning")
def test_an_sdf_list_gives_names_from_its_fields_or_its_structures(tmp_path):
    fields = "M  END\n> <GENERIC_NAME>\n{}\n\n> <FORMULA>\nC6H13NO2\n"
    taurine = [(1, 2, 1), (2, 3, 1), (3, 4, 1), (4, 5, 2), (4, 6, 2), (4, 7, 1)]
    choline = [(1, 2, 1), (1, 3, 1), (1, 4, 1), (1, 5, 1), (5, 6, 1), (6, 7, 1)]
    path = tmp_path / "list.sdf"
    path.write_text(
        molecule("1", [], [], fields.format("Leucine"))
        + molecule("2", [], [], fields.format("Isoleucine"))
        + molecule("taurine", "NCCSOOO", taurine, "M  END")
        + molecule("choline", "NCCCCCO", choline, "M  CHG  1   1   1\nM  END")
    )
    cube = cc.Cube.from_array([[[1, 2, 3]]], mz=[104.1070, 126.0219, 132.1019])
    table = cc.measure.annotate(cube, path, polarity="positive").sort_values("mz")
    assert table[["name", "formula", "adduct"]].to_numpy().tolist() == [
        ["choline", "C5H14NO", "[M]+"],
        ["taurine", "C2H7NO3S", "+H"],
        ["Leucine / Isoleucine", "C6H13NO2", "+H"],
    ]
    path.write_text(
        molecule("choline", "NCCCCCO", choline, "M  END").replace("N   0  0", "N   0  3")
    )
    table = cc.measure.annotate(cube, path, polarity="positive")
    assert table[["formula", "adduct"]].to_numpy().tolist() == [["C5H14NO", "[M]+"]]


CHANNELS = pd.DataFrame(
    {"mz": [616.1767, 700.1, 798.5411, 885.5499], "name": ["Heme B", None, None, None]}
)


@pytest.mark.parametrize(
    ("text", "mz"),
    [
        *((it, 798.5411) for it in ("798.541", "m/z 798,54", "PC 34:1", "PC(34:1) +K")),
        *((it, 798.5411) for it in ("C42H82NO8P", "C42H82NO8P+K", "C42H82NO8P [M+K]+")),
        *((it, 798.5411) for it in ("[PC 34:1+K]+", "[C42H82NO8P + K]+", "C42H82NO8PK+")),
        *((it, 616.1767) for it in ("heme", "Heme B", "C34H32FeN4O4+")),
        ("C42H82NO8P [M+H]+", 760.5851),
        ("PE O-38:5 -H", 750.5443),
        ("PI 38:4", 885.5499),
        ("750", 750),
    ],
)
def test_an_ion_is_found_by_mass_formula_or_name(text, mz):
    assert find_ions(text, CHANNELS)[0][1] == pytest.approx(mz, abs=3e-4)


def test_finding_keeps_to_the_polarity_and_explains_a_miss():
    labels = [label for label, _ in find_ions("PC 34:1", CHANNELS, "positive")]
    assert [it.split()[2] for it in labels] == ["+K", "+H", "+Na"]
    assert ["no peak" in it for it in labels] == [False, True, True]
    for text in ("nonsense", "PC 34:1 +Qq", "C6H12O6", "12000", "", "PC 34:1 [", "C0"):
        with pytest.raises(cc.ChemcubeError) as error:
            find_ions(text, CHANNELS)
        assert repr(text) in str(error.value)
