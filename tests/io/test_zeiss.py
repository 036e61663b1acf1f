import shutil

import numpy as np
import pytest
import tifffile

import napari_chemcube as cc
from napari_chemcube.core.channels import same
from tests.io.damage import check_damage

FOLDER = "fluorescence/zeiss_lambda_5dyes"


def test_lambda_stacks(data):
    (path,) = (data / FOLDER).glob("38_*.lsm")
    mixture, golgi = cc.read(path), cc.read(data / FOLDER / "spectral golgi.lsm")
    assert (mixture.spectra.sum(), golgi.spectra.sum()) == (15242607, 423227)
    assert list(mixture.channels["wavelength"]) == list(range(423, 694, 10))
    assert same(mixture.channels, golgi.channels)
    assert mixture.pixel_size == pytest.approx((0.13179, 0.13179), abs=1e-5)
    np.testing.assert_array_equal(mixture.image(583), tifffile.imread(path)[16])


def test_another_tiff_is_no_lsm_file(tmp_path):
    tifffile.imwrite(tmp_path / "plain.lsm", np.ones((5, 5)))
    with pytest.raises(cc.ChemcubeError, match="no LSM metadata"):
        cc.read(tmp_path / "plain.lsm")


def test_damage(data, tmp_path):
    shutil.copyfile(data / FOLDER / "spectral golgi.lsm", tmp_path / "µ样.lsm")
    check_damage(tmp_path / "µ样.lsm", rounds=16, within=600)
