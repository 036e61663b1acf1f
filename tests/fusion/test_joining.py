import pickle

import numpy as np
import pytest
from skimage import color

import napari_chemcube as cc
from benchmarks.bench_fusion import quartz_separation
from napari_chemcube.core import blocks, channels
from napari_chemcube.simulate import pairs

RNG = np.random.default_rng(0)
IONS, BANDS = RNG.random((6, 8, 4)) * 1000, RNG.random((18, 24, 300))


def ions(array=IONS, **options):
    options = {"pixel_size": 30, "name": "MALDI", **options}
    return cc.Cube.from_array(array, mz=[500, 600, 700, 800], **options)


def raman(array=BANDS, **options):
    options = {"pixel_size": 10, "name": "Raman", **options}
    return cc.Cube.from_array(array, wavenumber=np.arange(300) + 1000, **options)


def binned(array, factor):
    return array.reshape(-1, factor, array.shape[1] // factor, factor, array.shape[2]).mean((1, 3))


@pytest.mark.parametrize(("scaling", "order"), [("singular_value", 2), ("frobenius", "fro")])
def test_blocks_have_unit_norm_and_scaling_is_reversible(scaling, order):
    fused = cc.fusion.fuse([ions(), raman()], resample="coarsest", scaling=scaling, weights=[1, 2])
    assert np.linalg.norm(fused.spectra[:, :4], order) == pytest.approx(1)
    assert np.linalg.norm(fused.spectra[:, 4:], order) == pytest.approx(2)
    expected = np.dstack([IONS, binned(BANDS, 3)])
    assert cc.fusion.unscale(fused).to_array() == pytest.approx(expected)
    classes = cc.fusion.unscale(cc.segment.kmeans(fused, n_clusters=2))
    assert classes.centroids[0] == pytest.approx(expected[classes.labels == 1].mean(axis=0))


def test_unscaled_principal_components_rebuild_the_raw_values():
    fused = cc.fusion.fuse([ions(), ions(5 * IONS, name="other")])
    found = cc.fusion.unscale(cc.unmix.pca(fused, n_components=4))
    rebuilt = np.tensordot(found.maps, found.spectra, (0, 0)) + found.details["mean"]
    assert rebuilt == pytest.approx(np.dstack([IONS, 5 * IONS]))


def test_pooling_cubes_that_were_scaled_separately_is_warned_of():
    fused = [cc.fusion.fuse([ions(), ions(gain * IONS, name="other")]) for gain in (1, 5)]
    with pytest.warns(cc.ChemcubeWarning, match="scaled separately"):
        cc.unmix.pca(fused, n_components=2)


def test_channels_keep_their_block_axis_and_unit(tmp_path):
    first = ions()
    first = first.replace(channels=first.channels.assign(unit="counts"))
    fused = cc.fusion.fuse([first, raman()], resample="coarsest")
    fused = cc.read(cc.write(fused, tmp_path / "fused.zarr"))
    found = [(panel.title, panel.axis) for panel in channels.panels(fused.channels)]
    assert found == [("MALDI", "mz"), ("Raman", "wavenumber")]
    assert fused.channels["unit"].fillna("").tolist() == ["counts"] * 4 + [""] * 300
    assert fused.image(600) * fused.channels["scale"][1] == pytest.approx(IONS[..., 1])


def test_resampling_weighs_by_shared_area():
    fine = RNG.random((9, 12, 1))
    coarse = cc.Cube.from_array(fine, pixel_size=20)
    fused = cc.fusion.fuse([ions(), coarse], resample="coarsest", scaling="none")
    assert fused.to_array()[..., 4:] == pytest.approx(binned(fine.repeat(2, 0).repeat(2, 1), 3))
    finest = cc.fusion.fuse([ions(), raman()], resample="finest", scaling="none")
    assert finest.to_array()[..., :4] == pytest.approx(IONS.repeat(3, 0).repeat(3, 1))


def test_holes_are_left_out_of_means_and_never_become_zero():
    holed = np.ones((4, 4, 2))
    holed[0, 0, 0] = np.nan
    holed[2:, :2, 1] = np.nan
    holed[2:, 2:][[0, 0, 1], [0, 1, 0]] = np.nan
    cube = cc.Cube.from_array(holed)
    found = cc.fusion.fuse([cube, cube], binning=2, scaling="none").to_array()[..., :2]
    np.testing.assert_allclose(found, [[[1, 1], [1, 1]], [[1, np.nan], [np.nan, np.nan]]])


def test_stacks_are_binned_section_by_section():
    stack = RNG.integers(0, 60000, (2, 4, 6, 3), np.uint16)
    cube = cc.Cube.from_array(stack)
    fused = cc.fusion.fuse([cube, cube], binning=2, scaling="none")
    assert fused.to_array()[1, ..., 3:] == pytest.approx(binned(stack[1], 2))


def test_keep_all_leaves_unseen_blocks_missing():
    left, top = np.indices((6, 8))[1] < 5, np.indices((6, 8))[0] < 4
    cubes = [ions(mask=left), ions(mask=top, name="other")]
    common, every = cc.fusion.fuse(cubes), cc.fusion.fuse(cubes, keep="all")
    assert np.array_equal(common.measured, left & top)
    assert np.array_equal(every.measured, left | top)
    assert np.array_equal(np.isfinite(every.to_array()[..., 0]), left)
    assert every.channels.equals(common.channels)


def test_samples_share_one_divisor_for_each_technique():
    samples = [[ions(), raman()], [ions(3 * IONS), raman()], [ions(), None]]
    first, second, third = cc.fusion.fuse(samples, resample="coarsest")
    assert second.spectra[:, :4] == pytest.approx(3 * first.spectra[:, :4])
    assert first.channels.equals(third.channels) and np.isnan(third.spectra[:, 4:]).all()


def test_multiset_keeps_every_area_and_resolution():
    coarse, fine = cc.fusion.multiset([ions(), raman(mask=np.indices((18, 24))[0] < 9)])
    assert coarse.channels.equals(fine.channels)
    wide, near = (cc.fusion.unscale(cube).to_array() for cube in (coarse, fine))
    assert wide[..., :4] == pytest.approx(IONS) and np.isnan(wide[3:, :, 4:]).all()
    assert wide[:3, :, 4:] == pytest.approx(binned(BANDS, 3)[:3])
    assert near[:9, :, 4:] == pytest.approx(BANDS[:9]) and np.isnan(near[..., :4]).all()


@pytest.mark.parametrize("space", ["HSV", "Lab", "XYZ", "YIQ", "YCbCr"])
def test_a_photograph_is_averaged_first_and_converted_second(space):
    rgb = RNG.integers(0, 256, (18, 24, 3), np.uint8)
    photograph = cc.Cube.from_array(rgb, names=["R", "G", "B"], pixel_size=10)
    options = {"resample": "coarsest", "scaling": "none", "colour_space": space}
    expected = getattr(color, f"rgb2{space.lower()}")(binned(rgb, 3) / 255)
    found = cc.fusion.fuse([ions(), photograph], **options).to_array()[..., 4:]
    assert found == pytest.approx(expected, abs=1e-3)


def test_fusion_is_lazy_picklable_and_independent_of_block_size():
    fused = cc.fusion.fuse([ions(), raman()], resample="coarsest", binning=2)
    with blocks.block_size(500):
        again = cc.fusion.fuse([ions(), raman()], resample="coarsest", binning=2)
        table = pickle.loads(pickle.dumps(again.table))
        rows, columns = np.array([7, 0, 3]), np.array([200, 1])
        assert table.read(rows, columns) == pytest.approx(fused.spectra[np.ix_(rows, columns)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cc.fusion.fuse([ions(), raman()]), "different grids.*Register.*resample"),
        (lambda: cc.fusion.fuse([ions(), ions(pixel_size=31)]), "different grids"),
        (lambda: cc.fusion.multiset([ions(), raman(pixel_size=7)]), "different grids"),
        (lambda: cc.fusion.fuse([ions(), raman(pixel_size=None)], resample="first"), "unknown"),
        (lambda: cc.fusion.fuse([ions()]), "at least two"),
        (lambda: cc.fusion.fuse(ions()), "at least two"),
        (lambda: cc.fusion.fuse([ions(), IONS]), "at least two"),
        (lambda: cc.fusion.fuse([ions(), ions()], names=["a"]), "one value for each"),
        (lambda: cc.fusion.fuse([ions(), ions()], names=["a", "a"]), "name of its own"),
        (lambda: cc.fusion.fuse([ions(), ions()], colour_space="Lab"), "photograph"),
        (lambda: cc.fusion.fuse([ions(), ions()], binning=50), "bin them less"),
        (lambda: cc.fusion.fuse([[ions(), ions()], [raman(), raman()]]), "different channels"),
        (lambda: cc.fusion.fuse([ions(mask=np.eye(6, 8)), ions(mask=np.eye(6, 8, 1))]), "shares"),
        (lambda: cc.fusion.unscale(ions()), "no block scaling"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(cc.ChemcubeError, match=message):
        call()


def test_an_empty_block_is_not_scaled():
    with pytest.warns(cc.ChemcubeWarning, match="no signal"):
        assert not cc.fusion.fuse([ions(), ions(0 * IONS)]).spectra[:, 4:].any()


def test_crystals_alike_in_libs_separate_once_colour_is_fused():
    libs, photograph = pairs.libs_and_photograph((60, 80))
    moved = cc.fusion.register(photograph.cube, libs.cube).apply(photograph.cube)
    assert quartz_separation(libs.cube, libs.labels) < 0.1
    assert quartz_separation(cc.fusion.fuse([libs.cube, moved]), libs.labels) > 0.8
