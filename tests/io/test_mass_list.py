import pytest

import napari_chemcube as cc
from napari_chemcube.core import progress
from napari_chemcube.io.mass_list import read_masses
from tests.io.damage import check_text_damage


@pytest.mark.parametrize(
    "text",
    [
        "760.585\n798.541\n",
        "760.585, 798.541",
        "name,m/z,width\nPC 34:1,760.585,0.1\nPC 34:1 +K,798.541,0.1\n",
        "# Lipids\nNo.;Neutral mass;Observed MZ\n1;759,578;760,585\n2;759,578;798,541\n",
        "id\tExact mass\n1\t760.585\n2\t798.541\n",
    ],
)
def test_layouts(tmp_path, text):
    (tmp_path / "list.csv").write_text(text)
    with progress.recorded_warnings() as notes:
        assert read_masses(tmp_path / "list.csv") == [760.585, 798.541]
    assert any("taken for decimal marks" in note for note in notes) == ("760,585" in text)


@pytest.mark.parametrize("row", ["Total,1559.126", "X,", "X,about 500", "X,#DIV/0!"])
@pytest.mark.parametrize("place", [0, 2])
def test_a_row_without_a_mass_is_never_dropped_silently(tmp_path, row, place):
    rows = ["PC,760.585", "PE,798.541"]
    rows.insert(place, row)
    (tmp_path / "list.csv").write_text("\n".join(["name,m/z", *rows]))
    with pytest.warns(cc.ChemcubeWarning, match="1 rows"):
        assert read_masses(tmp_path / "list.csv") == [760.585, 798.541]


@pytest.mark.parametrize("text", ["", "a,b\n1.5,2.5\n3.5,4.5\n", "m/z\n-5\n", "words only"])
def test_refusals(tmp_path, text):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(cc.ChemcubeError, match=r"list\.csv"):
        read_masses(tmp_path / "list.csv")


def test_damage(tmp_path):
    (tmp_path / "list.csv").write_text("name,m/z,width\nPC,760.585,0.1\nPE,798.541,0.1\n")
    check_text_damage(tmp_path / "list.csv", read_masses)
