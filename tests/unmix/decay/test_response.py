import numpy as np
import pandas as pd
import pytest

import napari_chemcube as cc
from napari_chemcube.core import progress
from napari_chemcube.core.errors import ChemcubeWarning
from napari_chemcube.simulate import flim

pytestmark = pytest.mark.filterwarnings("error::napari_chemcube.core.errors.ChemcubeWarning")

PEAKS = [
    [(3, 0.4, 1)],
    [(2, 0.04, 1)],
    [(2, 0.1, 1), (2.8, 0.1, 0.5)],
    [(1, 0.08, 1), (1.3, 0.12, 0.5), (1.8, 0.2, 0.2)],
    [(2, 0.2, 0.4), (3, 0.15, 1), (4, 0.3, 0.3)],
]


@pytest.fixture(scope="module")
def cells():
    return flim.cells((96, 96))


@pytest.fixture(scope="module")
def response(cells):
    return cc.unmix.instrument_response(cells.cube, mask=cells.labels == 3)


def agreement(found, phantom):
    return np.corrcoef(found.response, phantom.truth["response"])[0, 1]


@pytest.mark.parametrize("peaks", PEAKS)
@pytest.mark.parametrize(("noise", "n_bins", "least"), [(0, 1500, 0.9999), (0.02, 400, 0.99)])
def test_one_to_three_gaussians(peaks, noise, n_bins, least):
    for seed in range(3 if noise else 1):
        phantom = flim.reference_dye(peaks, noise, n_bins, seed)
        found = cc.unmix.instrument_response(phantom.cube)
        assert agreement(found, phantom) >= least
        assert (found.lifetime, found.tail_lifetime) == pytest.approx((1, 1), abs=0.02)
        assert found.lack_of_fit == pytest.approx(100 * noise, abs=0.5)


def test_a_bead_among_cells(cells, response):
    assert agreement(response, cells) > 0.995 and response.response.sum() == pytest.approx(1)
    assert response.lifetime == pytest.approx(1.7, rel=0.02)


def test_the_cut_can_be_moved():
    phantom = flim.reference_dye(PEAKS[2], n_bins=400)
    late = cc.unmix.instrument_response(phantom.cube, cut=4)
    assert late.cut == 4 and agreement(late, phantom) > 0.99 and not late.response[160:].any()
    with pytest.raises(cc.ChemcubeError, match="between the peak"):
        cc.unmix.instrument_response(phantom.cube, cut=0.5)


def test_doubtful_regions(cells):
    with pytest.warns(ChemcubeWarning, match="single lifetime"):
        cc.unmix.instrument_response(cells.cube)
    with pytest.warns(ChemcubeWarning, match="too few counts"):
        cc.unmix.instrument_response(flim.reference_dye(noise=0.3, n_bins=400).cube)
    with pytest.raises(cc.ChemcubeError, match="a rise and then a tail"):
        cc.unmix.instrument_response(flim.mixtures().cube)


def test_reconvolution_gives_amplitudes_at_the_pulse(cells, response):
    result = cc.unmix.reconvolve(cells.cube, response, n_components=3)
    np.testing.assert_allclose(result.lifetimes, cells.truth["lifetimes"], rtol=0.03)
    np.testing.assert_allclose(result.maps.sum(axis=(1, 2)), cells.maps.sum(axis=(1, 2)), rtol=0.1)
    assert np.corrcoef(result.maps[0].ravel(), cells.maps[0].ravel())[0, 1] > 0.97


def test_every_form_of_response(cells, response, tmp_path):
    time, pulse = response.time, cells.truth["response"]
    fine = np.arange(0, 6, 0.01)
    shifted = pd.DataFrame({"time": fine + 0.5, "response": np.interp(fine, time, pulse)})
    forms = [
        cc.read(cc.write(response, tmp_path / "response.zarr")),
        pd.read_csv(cc.write(response, tmp_path / "response.csv")),
        cc.Cube.from_array([[1000 * pulse + 3]], time=time),
        pulse,
        shifted,
    ]
    for form in forms:
        result = cc.unmix.reconvolve(cells.cube, form, mask=cells.labels == 3)
        assert result.lifetimes == pytest.approx([1.7], rel=0.02)
    assert result.details["shift"] == pytest.approx(-0.5, abs=0.02)
    in_ps = pd.DataFrame({"time": 50.0 * np.arange(len(pulse)), "response": pulse + 1})
    for wrong in (pulse[1:], 0 * pulse, shifted.assign(time=1000 * shifted["time"]), in_ps):
        with pytest.raises(cc.ChemcubeError, match="response"):
            cc.unmix.reconvolve(cells.cube, wrong)


@pytest.mark.parametrize("seed", range(12))
def test_noise_alone_is_never_a_confident_result(seed):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(1, 5), 3, rng.integers(7, 60))
    values = [rng.poisson(0.3, shape), rng.normal(size=shape), rng.random(shape)][seed % 3]
    cube = cc.Cube.from_array(values, time=np.arange(shape[2]) / 10)
    pulse = np.eye(shape[2])[2]
    for method in (cc.unmix.lifetimes, cc.unmix.instrument_response, cc.unmix.reconvolve):
        with progress.recorded_warnings() as said:
            try:
                method(cube, *([pulse] if method is cc.unmix.reconvolve else []))
            except cc.ChemcubeError as error:
                said.append(error)
        assert said


def test_response_values_follow_the_channels_of_a_wrapped_decay_whose_clock_starts_late():
    time = np.arange(100) * 0.1
    pulse = np.exp(-0.5 * ((time - 7.5) / 0.2) ** 2)
    decay = 1000 * np.fft.irfft(np.fft.rfft(pulse) * np.fft.rfft(np.exp(-time / 2)))
    result = cc.unmix.reconvolve(cc.Cube.from_array([[decay]], time=time + 3), pulse)
    assert result.details["shift"] == pytest.approx(0, abs=0.01)
    assert result.lifetimes == pytest.approx([2], rel=1e-3)
