import pytest

import napari_chemcube as cc
from napari_chemcube.io.spectra_table import read_spectra
from tests.io.damage import check_text_damage

COLUMNS = "nm,DAPI,GFP\n990.5,1.5,5\n995,2,6\n1000.5,3,7\n1005,4,8\n"
ROWS = "dye,990.5,995,1000.5,1005\nDAPI,1.5,2,3,4\nGFP,5,6,7,8\n"
SPECTRA = [[990.5, 995, 1000.5, 1005], [1.5, 2, 3, 4], [5, 6, 7, 8]]


@pytest.mark.parametrize(
    "text",
    [
        COLUMNS,
        COLUMNS.replace("GFP\n", "GFP\n-,-,-\n"),
        ROWS,
        ROWS.replace(",", ";").replace(".", ","),
        "990.5,995,1000.5,1005,dye\n1.5,2,3,4,DAPI\n5,6,7,8,GFP\n",
    ],
)
def test_spectra_in_columns_or_rows(tmp_path, text):
    (tmp_path / "µ样.csv").write_text(text, encoding="utf-16")
    found = read_spectra(tmp_path / "µ样.csv")
    assert found.T.to_numpy().tolist() == SPECTRA and list(found)[1:] == ["DAPI", "GFP"]


def test_no_message_names_an_option_that_is_not_there(tmp_path):
    with pytest.raises(cc.ChemcubeError, match=r"a\.csv cannot be read"):
        read_spectra(path := tmp_path / "a.csv")
    path.write_text("nm;GFP\n500;1,250\n510;2,500\n")
    with pytest.warns(cc.ChemcubeWarning, match="decimal marks"):
        assert read_spectra(path)["GFP"].tolist() == [1.25, 2.5]
    path.write_text("nm;GFP\n500;1,25\n510;2.5\n")
    with pytest.raises(cc.ChemcubeError, match="Use one throughout"):
        read_spectra(path)


@pytest.mark.parametrize("text", [COLUMNS, ROWS])
def test_damage(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    check_text_damage(tmp_path / "a.csv", read_spectra)
