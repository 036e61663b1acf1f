"""What was saturated stays known after the steps that hide flat tops."""

import numpy as np
import pytest

import napari_chemcube as cc
from napari_chemcube.core import clipping
from napari_chemcube.core.progress import recorded_warnings
from napari_chemcube.preprocess import denoise, element_maps, repair_saturation, saturation

pytestmark = pytest.mark.filterwarnings("ignore::napari_chemcube.core.errors.ChemcubeWarning")


def shots(heights):
    nm = np.linspace(283, 287, 201)
    peak = np.exp(-(((nm - 285.21) / 0.08) ** 2))
    spectra = np.random.default_rng(0).normal(100 + heights[..., None] * peak, 3)
    return cc.Cube.from_array(np.minimum(spectra, 4095).round(), wavelength=nm)


@pytest.fixture(scope="module")
def clipped():
    """The last two of eight rows saturate."""
    return shots(np.r_[np.linspace(500, 3000, 60), np.linspace(5000, 6000, 20)].reshape(8, 10))


def weak(shape):
    return shots(np.random.default_rng(0).lognormal(6, 0.6, shape))


def share(cube):
    return element_maps(cube, lines=["Mg 285.21"]).channels["saturated"][0]


@pytest.mark.parametrize(
    "step",
    [
        lambda cube: denoise(cube, n_components=1),
        lambda cube: denoise(cube, method="whittaker"),
        cc.preprocess.smooth,
        cc.preprocess.normalise,
        cc.preprocess.remove_baseline,
        lambda cube: cc.preprocess.bin_pixels(cc.preprocess.smooth(cube), size=2),
    ],
)
def test_a_step_does_not_hide_saturation(clipped, step):
    after = step(clipped)
    with recorded_warnings() as said:
        assert share(after) == pytest.approx(0.25)
    assert any("saturated in about" in it for it in said)


def test_it_follows_parts_and_is_stored(clipped, tmp_path):
    cc.write(denoise(clipped, n_components=1), tmp_path / "clean.zarr")
    clean = cc.read(tmp_path / "clean.zarr")
    assert [share(it) for it in (clean, clean[4:], clean[:6])] == pytest.approx([0.25, 0.5, 0])
    with recorded_warnings() as said:
        saturation(clean)
    assert said[-1].startswith("25% of the spectra")


def test_it_follows_mirrors_steps_and_planes(clipped):
    smooth = cc.preprocess.smooth(clipped)
    parts = smooth[::-1][:2], smooth[::-1][4:], smooth[::2], smooth[3::4]
    assert list(map(share, parts)) == pytest.approx([1, 0, 0.25, 0.5])
    planes = np.stack([clipped, weak((8, 10))])
    stack = cc.preprocess.smooth(cc.Cube.from_array(planes, wavelength=clipped.channels.wavelength))
    assert [share(stack[0]), share(stack[1])] == pytest.approx([0.25, 0])


def test_a_warped_image_keeps_the_share_of_the_whole(clipped):
    corners = np.array([[0, 0], [0, 9], [7, 0]])
    points = {"moving_points": corners, "fixed_points": [7, 9] - corners}
    turn = cc.fusion.register(clipped, clipped, method="landmarks", **points)
    assert share(cc.fusion.warp(clipped, turn)[:2]) == pytest.approx(0.25)


@pytest.mark.parametrize("step", [lambda cube: cube, cc.preprocess.smooth])
def test_a_fused_image_knows_which_block_was_saturated(clipped, step, tmp_path):
    both = cc.fusion.fuse([weak((8, 10)), step(clipped)], names=["weak", "strong"])
    both = cc.read(cc.write(both, tmp_path / "fused.zarr"))
    first, second = both[..., :201], both[..., 201:]
    assert list(map(share, (first, second, second[4:]))) == pytest.approx([0, 0.25, 0.5])


def test_each_part_of_a_multiset_knows_its_own(clipped):
    fine = weak((16, 20)).replace(grid=cc.Grid.of((16, 20), 5))
    common, alone = cc.fusion.multiset([clipped.replace(grid=cc.Grid.of((8, 10), 10)), fine])
    assert share(common[4:, :, :201]) == pytest.approx(0.5) and "saturated" not in alone.metadata


def test_what_was_repaired_is_not_saturated(clipped):
    assert share(denoise(repair_saturation(clipped, n_components=1), n_components=1)) == 0


def test_pca_notes_a_few_saturated_pixels_among_many(monkeypatch):
    monkeypatch.setattr(clipping, "_MOST_SAMPLED", 20)
    heights = np.linspace(500, 3000, 600).reshape(20, 30)
    heights[7, 3:6] = 6000
    assert share(denoise(shots(heights), n_components=1)) == pytest.approx(3 / 600)


def test_denoised_rocks_keep_their_lines(data):
    clean = denoise(cc.read(data / "libs/oreas_shots"), n_components=10)
    maps = element_maps(clean, lines=["Al", "Ca", "Na", "Al 396.15", "Ca 393.37", "Na 589.00"])
    assert maps.channels["line"][:3].tolist() == [309.27, 317.93, 819.48]
    assert (70 * maps.channels["saturated"]).tolist() == pytest.approx([0, 0, 0, 52, 54, 16])
