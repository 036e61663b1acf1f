"""Sample tables, as people type them."""

import openpyxl
import pandas as pd
import pytest

import napari_chemcube as cc
from napari_chemcube.core.errors import ChemcubeError, ChemcubeWarning
from napari_chemcube.io.samples import is_sample_table, match_samples, read_samples, write_samples

ROWS = [["a.imzML", "control", "007"], ["raw/b.imzML", "Müller, 5 µg", "NA"]]


@pytest.fixture
def typed(tmp_path):
    for name in ("a.imzML", "raw/b.imzML", "other/b.imzML"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()

    def save(text, encoding="utf-8"):
        (tmp_path / "samples.csv").write_bytes(text.encode(encoding))
        return tmp_path / "samples.csv"

    return save


def expected(folder):
    return [
        [str(folder / file), title, *rest] for (file, *rest), title in zip(ROWS, "ab", strict=True)
    ]


@pytest.mark.filterwarnings("ignore:samples.csv is not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        'file,group,subject\na.imzML,control,007\nraw/b.imzML,"Müller, 5 µg",NA',
        "My study\r\n\r\nSample;Treatment;Mouse ID;\r\na.imzML ; control;007;\r\n;;;\r\n"
        "raw\\b.imzML;Müller, 5 µg ;NA;\r\n",
        "Patient\tFile name\tCondition\n007\ta.imzML\tcontrol\nNA\t./raw/b.imzML\tMüller, 5 µg\n",
    ],
)
def test_every_way_of_typing_gives_the_same_table(typed, tmp_path, text, encoding):
    table = cc.recipes.read_samples(typed(text, encoding))
    assert list(table) == ["file", "section", "group", "subject"]
    assert table.to_numpy().tolist() == expected(tmp_path)


def test_a_workbook_is_read_as_it_looks(typed, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this file"])
    sheet = book.create_sheet("Design")
    for row in (["File", "Group", "Animal", "Age"], ["a.imzML", "wt", 7, 1.5], ["b", None, 12]):
        sheet.append(row)
    sheet["C2"].number_format = "000"
    sheet.merge_cells("B2:B3")
    book.save(tmp_path / "samples.xlsx")
    assert read_samples(tmp_path / "samples.xlsx").to_numpy().tolist() == [
        [str(tmp_path / "a.imzML"), "a", "wt", "007", "1.5"],
        ["b", "b", "wt", "12", ""],
    ]


def test_no_part_of_a_workbook_is_left_out_in_silence(tmp_path):
    book = openpyxl.Workbook()
    for row, cells in {1: ("file", "group"), 2: "ax", 10_001: "by"}.items():
        book.active.cell(row, 1).value, book.active.cell(row, 101).value = cells
    book.active["XFD1048576"].number_format = "0.0"
    later = book.create_sheet("Later")
    for row in (["file", "group"], ["c", "z"]):
        later.append(row)
    book.save(tmp_path / "samples.xlsx")
    with pytest.warns(ChemcubeWarning, match="was read, not Later"):
        table = read_samples(tmp_path / "samples.xlsx")
    assert table[["file", "group"]].to_numpy().tolist() == [["a", "x"], ["b", "y"]]


@pytest.mark.parametrize(
    ("text", "warning", "column", "values"),
    [
        (
            "file,group\na,Control\nb,control\nc,control",
            "Control was taken",
            "group",
            ["control"] * 3,
        ),
        ("file,dose\na,1\nb,2\nTotal,3", "as totals: 4", "group", ["1", "2"]),
        ("file,group,rat\na,x,n/a\nb,y,n/a", "count as one subject", "subject", ["n/a"] * 2),
        ("file,group\na,x\nb,", "no group for b", "group", ["x", ""]),
        ("file,group,replicate\na,x,1\nb,y,1", "call that column subject", "subject", ["", ""]),
        ("file,group\nD:\\Study\\raw\\b.imzML,x", "table's folder", "section", ["b"]),
    ],
)
def test_what_is_assumed_is_said(typed, text, warning, column, values):
    with pytest.warns(ChemcubeWarning, match=warning):
        assert read_samples(typed(text))[column].tolist() == values


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no column of files"),
        ("a.imzML,control\nb.imzML,drug", "no column of files"),
        ("file,group\n", "no row below"),
        ("file,colour\na,red", "no column of groups, only file, colour"),
        ("file,condition,treatment\na,x,y", "each of condition and treatment could be the group"),
        ("file,group\na.imzML,x\nb,x\n./a.imzML,y", "a.imzML twice, in rows 2 and 4"),
        ("file,group\na,x\n,y", "row 3 names no file"),
        ('file,group\na,x\nb,"\nc,"\nd,y', "row 3 has a ditto mark for its group"),
        ('file;group;rat\na;x;1\nb;"""";2', "row 3 has a ditto mark for its group"),
        ("file,group,subject\na,x,#N/A", "row 2 has the error #N/A for its subject"),
        ("file,group\na,drug, high", "row 2 has more cells"),
    ],
)
def test_a_doubtful_table_is_refused(typed, text, cause):
    with pytest.raises(ChemcubeError, match=cause):
        read_samples(typed(text))


def test_a_guessed_code_page_is_said(typed):
    with pytest.warns(ChemcubeWarning, match="not UTF-8"):
        read_samples(typed("file,group\na,Лоза", "cp1251"))


def test_titles_are_made_distinct(typed):
    table = read_samples(typed("file,group\nraw/b.imzML,x\nother/b.imzML,y\na.imzML,y"))
    assert table["section"].tolist() == ["raw b", "other b", "a"]


@pytest.mark.parametrize("name", ["saved.csv", "saved.tsv", "saved.xlsx"])
def test_a_saved_table_reads_back_and_moves_with_its_files(typed, tmp_path, name):
    table = read_samples(typed('file,group,subject,note\nraw/b.imzML,-/-,007,"a, b\nc"\nx,+/+,,'))
    assert table["note"].tolist() == ["a, b c", ""]
    pd.testing.assert_frame_equal(read_samples(write_samples(table, tmp_path / name)), table)
    assert str(tmp_path).encode() not in (tmp_path / name).read_bytes()
    assert is_sample_table(tmp_path / name)


def test_data_are_no_sample_table(typed):
    assert not is_sample_table(typed("x,y,Fe57\n0,0,1\n"))
    assert not is_sample_table(typed("sample,class,400,401\na,x,1,2\n"))


def test_sections_find_their_rows(typed, tmp_path):
    table = read_samples(
        typed("file,title,group\nraw/b.imzML,,x\nC:\\d\\c.imzML,,x\nD,,y\n,Liver 1,y\ne.csv,,y")
    )
    paths = [None, "/gone/d.ome.tif", tmp_path / "raw/b.imzML", "/gone/C.imzML", None, None]
    names = ["liver 1", "one", "two", "three", "e", "f"]
    assert match_samples(table, names, paths) == [3, 2, 0, 1, 4, None]


def test_no_row_is_guessed(typed, tmp_path):
    table = read_samples(typed("file,group\nraw/b.imzML,x\nu/s.csv,x\nv/s.csv,y\nt,y"))
    assert match_samples(table, ["b"], [tmp_path / "other/b.imzML"]) == [None]
    assert match_samples(table, ["s"], ["/gone/s.csv"]) == [None]
    assert match_samples(table, ["s"], ["/gone/v/s.zarr"]) == [2]
    assert match_samples(table, ["t", "t"], ["/one/t.csv", "/two/t.csv"]) == [None, None]


def test_a_row_that_is_taken_for_a_remark_is_named(typed):
    path = typed("animal,file,group\nA,a.imzML,control\n# 2,b.imzML,drug\n# a remark\n")
    with pytest.warns(ChemcubeWarning, match=r"begin with # were left out: 3\."):
        assert len(read_samples(path)) == 1


def test_a_full_stop_makes_no_group_and_a_total_no_section(typed):
    path = typed("file,group,age\na.imzML,control.,3\nb.imzML,control,4\nTotal,,7\n")
    with pytest.warns(ChemcubeWarning) as notes:
        table = read_samples(path)
    assert table[["group", "age"]].to_numpy().tolist() == [["control", "3"], ["control", "4"]]
    assert "left out, as totals: 4." in str(notes[0].message)
