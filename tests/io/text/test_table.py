import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_chemcube import ChemcubeError
from napari_chemcube.io.files.folders import data_files
from napari_chemcube.io.text.batches import read_alike
from napari_chemcube.io.text.cells import read_lines
from napari_chemcube.io.text.table import parse_table, peek, read_rows, read_table

NAMES = ["Time (µs)", "Fe57", "Zn66"]
VALUES = [[0.5, 1234.5, -3.0], [1.0, 0.074, 12.0], [1.5, 98765.25, 0.0], [2.0, 7.0, 1e-5]]
CLEAN = "Time (µs),Fe57,Zn66\n0.5,1234.5,-3\n1.,7.4e-02,12\n1.5,98765.25,0\n2,7,1E-05\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def by_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


def table(text, **options):
    return parse_table(text.split("\n"), "a.csv", **options)


SAVED_AS = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace("Time (µs)", '"Time (µs)"').replace(",", "   "),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands points": GERMAN.replace("1234,", "1.234,").replace("98765", "98.765"),
    "thousands spaces": GERMAN.replace("1234,", "1\u00a0234,").replace("98765", "98\u202f765"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "typographic minus": CLEAN.replace("-3", "−3"),
    "quotes": by_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "single quotes": CLEAN.replace("Fe57", "'Fe57'"),
    "spaces": CLEAN.replace(",", " , "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Run 7, slide 2\n2024\nSpot size:,50\n\n" + CLEAN,
    "padded titles": "Exported,,\nSpot size:,50,\n,,\n" + CLEAN,
    "comments": "# made, 2024\n# " + CLEAN.replace("\n1.5", "\n# pause\n1.5"),
    "units": CLEAN.replace("Zn66\n", "Zn66\ns,cps,cps\n"),
    "dashes for units": CLEAN.replace("Zn66\n", "Zn66\n-,-,\n"),
    "units and dashes": CLEAN.replace("Zn66\n", "Zn66\ns,-,-\n"),
    "footers": CLEAN + "\nTotal,100007,9\n   Printed:16/11/2020 1:05 PM\n",
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separators": by_line(lambda line: line + ",,"),
    "some trailing separators": CLEAN.replace("12\n", "12,\n"),
}


@pytest.mark.parametrize("kind", SAVED_AS)
def test_same_table_however_it_was_saved(tmp_path, kind):
    content, path = SAVED_AS[kind], tmp_path / "größe 表.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    found = read_table(path)
    assert (found.names, found.values.tolist()) == (NAMES, VALUES)
    assert NAMES[1:] in [row[1:] for row in peek(path)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("98765.25", "98x65", r"line 4, column 2: '98x65' is not a number"),
        ("0.5,", "about 0.5,", "line 2, column 1"),
        ("0.5,", "oops,", "line 2, column 1"),
        ("-3", "#DIV/0!", "line 2, column 3"),
        ("1E-05", "1E-", "line 5, column 3"),
        (",1E-05\n", "", "line 5: the row has 2 cells"),
        (",12\n", "\n", "line 3: the row has 2 cells"),
        (",12\n", ",12,5\n", "line 3: the row has 4 cells"),
        ("\n1.5", "\ngarbage\n1.5", "line 4"),
        ("\n1.,", "\nTime,Fe57,Zn66\n1.,", "line 3"),
    ],
)
def test_a_damaged_row_is_named_and_never_skipped(old, new, message):
    with pytest.raises(ChemcubeError, match=f"a.csv, {message}"):
        table(CLEAN.replace(old, new, 1))


@pytest.mark.parametrize(
    ("text", "as_comma", "as_point"),
    [
        ("a;b\n1,234;5\n2;7,000", [[1.234, 5], [2, 7]], [[1234, 5], [2, 7000]]),
        ("798,54\n760,5", [[798.54], [760.5]], [[798, 54], [760, 5]]),
    ],
)
def test_an_ambiguous_comma_names_the_option_that_settles_it(text, as_comma, as_point):
    with pytest.raises(ChemcubeError, match=r"line \d.*decimal=','"):
        table(text)
    assert table(text, decimal=",").values.tolist() == as_comma
    assert table(text, decimal=".").values.tolist() == as_point


def test_one_number_settles_the_decimal_mark_and_two_marks_are_refused():
    assert table("1,234;0,125\n2;3").values[0].tolist() == [1.234, 0.125]
    assert table("1,234;1,234,567\n2;3").values[0].tolist() == [1234, 1234567]
    with pytest.raises(ChemcubeError, match=r"line 2: '2\.5' has the decimal mark"):
        table("1,5;2\n2.5;3")


def test_blank_cells_and_ragged_rows_are_missing_values():
    expected = [[1, np.nan, 3], [np.nan, np.nan, 6], [7, 8, np.nan]]
    np.testing.assert_array_equal(table("1,,3\nn/a,NaN,6\n7,8,").values, expected)
    np.testing.assert_array_equal(table("1,,3\n-,,6\n7,8", ragged=True).values, expected)


def test_labels_and_numbers_in_a_header():
    found = table('id,x,200.1,200.2\n"a, b",1,5,6\n\nNa,2,7,8\nc,3,9,10')
    assert found.names == ["id", "x", "200.1", "200.2"]
    assert found.labels == {0: ["a, b", "Na", "c"]}
    assert found.values[:, 1:].tolist() == [[1, 5, 6], [2, 7, 8], [3, 9, 10]]
    assert list(found.lines) == [2, 4, 5]


def test_no_lines_are_an_empty_file():
    with pytest.raises(ChemcubeError, match=r"a\.csv is empty"):
        parse_table([], "a.csv")


def test_one_column_under_a_title():
    found = table("m/z\n798.54\n\n760.5\n")
    assert (found.names, found.values.tolist()) == (["m/z"], [[798.54], [760.5]])


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(st.lists(st.floats(-1e30, 1e30), min_size=3, max_size=3), min_size=1, max_size=5),
    st.sampled_from([",", ";", "\t", " "]),
)
def test_written_numbers_come_back(rows, separator):
    text = "\n".join(separator.join(map(repr, row)) for row in rows)
    np.testing.assert_allclose(table(text).values, rows, rtol=1e-15, atol=1e-300)


@pytest.mark.parametrize("form", ["{!r}", "{:.3f}", "{:.9e}", "{:.2f}e-75"])
@pytest.mark.parametrize("n_rows", [20, 3000])
def test_numbers_are_right_to_the_last_bit_in_a_table_of_any_size(form, n_rows):
    rows = np.random.default_rng(0).random((n_rows, 2)).tolist()
    cells = [[form.format(it) for it in row] for row in rows]
    found = table("\n".join(map("\t".join, cells))).values
    assert found.tolist() == [[float(it) for it in row] for row in cells]


def test_truncated_and_changed_bytes_give_a_table_or_a_clear_error(tmp_path):
    rng, path, refused = np.random.default_rng(0), tmp_path / "a.csv", 0
    for content in SAVED_AS.values():
        raw = content if isinstance(content, bytes) else content.encode()
        for _ in range(15):
            damaged = bytearray(raw[: rng.integers(len(raw))] if rng.random() < 0.4 else raw)
            for place in rng.integers(len(raw), size=2):
                damaged[place : place + 1] = [rng.choice([*b',;"\n.e \t', rng.integers(256)])]
            path.write_bytes(damaged)
            assert isinstance(peek(path), list)
            try:
                assert read_table(path).values.ndim == 2
            except ChemcubeError as error:
                refused += "a.csv" in str(error)
    assert refused > 50


def test_the_short_cut_for_many_files_gives_the_same_table_or_none(tmp_path):
    rng, first, other, taken = np.random.default_rng(0), tmp_path / "1.csv", tmp_path / "2.csv", 0
    for kind in ("crlf", "semicolons", "titles"):
        raw = SAVED_AS[kind].encode()
        first.write_bytes(raw)
        model = read_table(first)
        for _ in range(100):
            place = rng.integers(len(raw))
            other.write_bytes(
                raw[:place] + bytes([rng.choice([*b",;\r\n.e-x 777"])]) + raw[place + 1 :]
            )
            for path, quick in read_alike([first, other], model, first).items():
                np.testing.assert_array_equal(quick.values, read_table(path).values)
                taken += path == other
    assert 10 < taken < 150


def test_rows_of_text_and_a_look_at_binary(tmp_path):
    (path := tmp_path / "log.csv").write_text("When, State\n10:21 today,On,\n\n")
    assert read_rows(path) == [["When", "State"], ["10:21 today", "On"]]
    path.write_bytes(bytes(range(256)))
    assert peek(path) == peek(tmp_path / "absent.csv") == []


def test_files_sort_naturally_without_litter(tmp_path):
    wanted = ["2-a.CSV", "10-a.csv", "100-a.csv", "Line 9.csv", "line 10.csv"]
    for name in [*wanted, ".DS_Store", "._2-a.csv", "~$2-a.csv", "notes.md"]:
        (tmp_path / name).touch()
    (tmp_path / "old.csv").mkdir()
    assert [file.name for file in data_files(tmp_path, [".csv"])] == wanted


def test_real_tables_match_numpy(data):
    path = data / "imzml/tissue_tumor_scils_csv/ExampleTumor2-colData.csv"
    found = read_table(path)
    assert len(found.names) == 10_000
    np.testing.assert_array_equal(found.values, np.loadtxt(path, delimiter=";", skiprows=1))


def test_a_stray_byte_does_not_garble_the_rest_of_a_utf8_file(tmp_path):
    (path := tmp_path / "a.txt").write_bytes("Größe µg/g ".encode() + "20 °C".encode("cp1252"))
    assert read_lines(path) == ["Größe µg/g 20 °C"]
