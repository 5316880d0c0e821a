"""Whole analyses against a known displacement."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pivcore
from pivcore.velocimetry import ensemble_piv, minimum_image
from tests.velocimetry.particles import broadband, errors, image_pair, rms, uniform, vortex


@pytest.mark.parametrize("shift", [0, 0.5j, 3.25 - 1.75j, -7.6 + 4.1j])
@pytest.mark.parametrize("preset", ["default", "fast"])
def test_a_noise_free_uniform_shift_is_exact_and_rejects_nothing(backend, shift, preset):
    field = pivcore.piv(*image_pair(uniform(shift), noise=0), preset=preset, backend=backend)
    assert (field.flag == 0).all()
    assert rms(errors(field, uniform(shift)), 0) < 0.005


def test_no_peak_locking(backend):
    for shift in np.arange(3, 5, 0.125):
        field = pivcore.piv(*image_pair(uniform(shift), (128, 128)), backend=backend)
        assert float(field.u.mean()) == pytest.approx(shift, abs=0.003)


def test_the_reference_finds_a_vortex():
    flow = vortex(64 + 64j)
    assert rms(errors(pivcore.piv(*image_pair(flow, (128, 128)), backend="numpy"), flow), 2) < 0.03


@given(st.complex_numbers(max_magnitude=20), st.integers(130, 200), st.integers(130, 200))
def test_any_shift_within_a_third_of_the_first_window_is_found(backend, shift, rows, cols):
    field = pivcore.piv(*image_pair(uniform(shift), (rows, cols)), backend=backend)
    assert rms(errors(field, uniform(shift))) < 0.01


@pytest.mark.parametrize("shape", [(256, 256), (255, 261), (249, 270)])
@pytest.mark.parametrize("windows", [(64, 32, 16), (45, 25, 15)])
def test_no_grid_offset(backend, shape, windows):
    def stretch(z):  # half a pixel of offset would read as 0.02 px
        return 0.04 * (z - 128 - 128j)

    field = pivcore.piv(*image_pair(stretch, shape), windows=windows, backend=backend)
    assert abs(errors(field, stretch)[3:-3, 3:-3].mean()) < 0.002


def test_swapping_the_frames_negates_the_result(backend):
    a, b = image_pair(lambda z: 4 + vortex()(z), noise=40, lost=0.1)
    forth, back = pivcore.piv(a, b, backend=backend), pivcore.piv(b, a, backend=backend)
    np.testing.assert_array_equal(forth.flag, back.flag)
    np.testing.assert_allclose([forth.u, forth.v], [-back.u, -back.v], atol=1e-3)


def test_a_70_by_900_image(backend):
    field = pivcore.piv(*image_pair(uniform(5.3 - 1.2j), (70, 900)), backend=backend)
    assert field.u.shape == (7, 111)
    assert rms(errors(field, uniform(5.3 - 1.2j)), 0) < 0.01


@pytest.mark.parametrize("shape", [(16, 16), (17, 300), (300, 20), (40, 40)])
def test_images_smaller_than_the_first_window(backend, shape):
    field = pivcore.piv(*image_pair(uniform(1.3 + 0.4j), shape, density=0.08), backend=backend)
    assert rms(errors(field, uniform(1.3 + 0.4j)), 0) < 0.05


def test_bit_depth_and_pixel_type_do_not_matter(backend):
    small = [(frame >> 4).astype(np.uint8) for frame in image_pair(vortex())]
    expected = pivcore.piv(*small, backend=backend)
    for gain, kind in ((16, "u2"), (257, ">u2"), (1 / 255, "f8"), (1e-9, "f4"), (70000, "i8")):
        field = pivcore.piv(*((frame.astype(float) * gain).astype(kind) for frame in small), backend=backend)
        np.testing.assert_array_equal(field.flag, expected.flag)
        np.testing.assert_allclose([field.u, field.v], [expected.u, expected.v], atol=1e-4)


def test_a_dimmer_second_pulse_does_no_harm(backend):
    a, b = image_pair(vortex())
    assert rms(errors(pivcore.piv(a, b * 0.4, backend=backend), vortex())) < 0.015


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"windows": (48, 24, 12)}, (6, 6)),
        ({"windows": ((32, 64), (16, 40), (12, 24))}, (6, 12)),
        ({"step": (4, 7)}, (4, 7)),
        ({"overlap": (0.75, 0)}, (4, 16)),
        ({"windows": (200, 100, 20)}, (10, 10)),
        ({"windows": (24,)}, (12, 12)),
        ({"windows": (32, 16, 8)}, (4, 4)),
        ({"sliding_background": 0, "blur": True, "auto_mask": False}, (8, 8)),
    ],
)
def test_windows_steps_and_options(backend, options, steps):
    flow = vortex(radius=50)
    field = pivcore.piv(*image_pair(flow), backend=backend, **options)
    assert (set(np.diff(field.y)), set(np.diff(field.x))) == ({steps[0]}, {steps[1]})
    assert rms(errors(field, flow)) < 0.03


def test_the_filter_removes_noise_and_can_be_turned_off(backend):
    pair = image_pair(vortex(radius=60), noise=60, lost=0.1)
    filtered, plain = pivcore.piv(*pair, backend=backend), pivcore.piv(*pair, filter=False, backend=backend)
    np.testing.assert_array_equal(plain.u, filtered.u_unfiltered)
    assert rms(errors(filtered, vortex(radius=60))) < 0.7 * rms(errors(plain, vortex(radius=60)))


@pytest.mark.parametrize("seed", [1, 2])
def test_the_filter_keeps_turbulence(backend, seed):
    flow = broadband(seed)
    field = pivcore.piv(*image_pair(flow, (320, 320), seed=seed, noise=30, lost=0.05), backend=backend)
    inner = np.s_[3:-3, 3:-3]
    truth = flow(field.x.values + 1j * field.y.values[:, None])[inner]
    measured = (field.u + 1j * field.v).values[inner]
    assert np.var(measured) == pytest.approx(np.var(truth), rel=0.05)
    assert np.var(np.diff(measured)) == pytest.approx(np.var(np.diff(truth)), rel=0.15)
    assert rms(measured - truth, 0) < 0.14


@pytest.mark.parametrize("preset", ["default", "fast"])
@pytest.mark.parametrize("filter", [True, False])
@pytest.mark.parametrize("trouble", [{}, {"noise": 80, "lost": 0.15}])
def test_twice_the_uncertainty_covers_most_errors(backend, preset, filter, trouble, request):
    flow = vortex(190 + 190j, radius=70)
    field = pivcore.piv(*image_pair(flow, (384, 384), **trouble), preset=preset, filter=filter, backend=backend)
    error = errors(field, flow)
    covered = np.mean([abs(error.real) < 2 * field.u_uncertainty, abs(error.imag) < 2 * field.v_uncertainty])
    assert covered > 0.9
    assert np.mean(abs(error.real) < 0.5 * field.u_uncertainty) < 0.8  # not inflated: a Gaussian has 0.38
    if preset == "fast" and filter and not trouble:
        request.applymarker(pytest.mark.xfail(reason="on clean images the fast preset's bars are too wide: 99.1%"))
    assert covered < 0.99


def test_peak_height_and_ratio_fall_with_image_quality(backend):
    clean = pivcore.piv(*image_pair(uniform(2)), backend=backend)
    poor = pivcore.piv(*image_pair(uniform(2), noise=100, lost=0.25), backend=backend)
    assert clean.peak_height.min() > 0.97
    assert 0.5 < poor.peak_height.median() < 0.8
    assert clean.peak_ratio.median() > poor.peak_ratio.median() > poor.peak_ratio.min() >= 1


def test_frames_that_do_not_belong_together_give_almost_no_vectors(backend):
    a, b = image_pair(uniform(0), (400, 400), seed=1)[0], image_pair(uniform(0), (400, 400), seed=2)[0]
    with pytest.warns(UserWarning, match="do not belong together"):
        field = pivcore.piv(a, b, backend=backend)
    assert (field.flag == pivcore.Flag.FAILED).mean() > 0.95


def test_a_spoilt_patch_is_replaced_and_flagged(backend):
    a, b = image_pair(uniform(3 + 1j))
    b[112:136, 114:138] = np.random.default_rng(0).normal(250, 150, (24, 24)).clip(0)
    field = pivcore.piv(a, b, backend=backend)
    replaced = (field.flag == pivcore.Flag.REPLACED).values
    assert replaced[13:17, 13:17].sum() == replaced.sum() > 0
    assert abs(errors(field, uniform(3 + 1j))[replaced]).max() < 0.2
    assert field.u_uncertainty.values[replaced].min() > 10 * field.u_uncertainty.median()


def test_an_ensemble_measures_what_single_sparse_pairs_cannot(backend):
    flow = vortex(96 + 96j, radius=25)
    pairs = [image_pair(flow, (192, 192), seed=seed, density=0.001, noise=15) for seed in range(40)]
    assert rms(errors(ensemble_piv(iter(pairs), backend=backend), flow)) < 0.06
    single = pivcore.piv(*pairs[0], backend=backend)
    assert np.mean((single.flag.values == pivcore.Flag.MEASURED) & (abs(errors(single, flow)) > 1)) <= 0.02
    assert np.mean(abs(errors(single, flow)) < 0.06) < 0.4


def test_the_minimum_image_removes_a_fixed_pattern(backend):
    pattern = 3 * image_pair(uniform(0), seed=99, noise=0)[0]
    pairs = [[frame + pattern for frame in image_pair(uniform(4.4), seed=seed)] for seed in range(10)]
    assert pivcore.piv(*pairs[0], backend=backend).u.median() < 1
    field = pivcore.piv(*pairs[0], background=minimum_image(a for a, _ in pairs), backend=backend)
    assert rms(errors(field, uniform(4.4))) < 0.01


def test_the_sliding_background_removes_uneven_light(backend):
    rows, cols = np.mgrid[:256, :256]
    glare = 20000 * np.exp(-((cols - 100) ** 2 + (rows - 150) ** 2) / 90**2)
    a, b = (frame + glare for frame in image_pair(uniform(6.3)))
    assert rms(errors(pivcore.piv(a, b, backend=backend), uniform(6.3))) < 0.02


def test_counter_clockwise_rotation_has_positive_vorticity_with_y_up(backend):
    from pivcore.loads import vorticity
    from pivcore.stitching import CameraSettings, View

    def on_screen(z):  # rows run down, so this turns counter-clockwise as the picture is seen
        return -0.02j * (z - 128 - 128j)

    view = View(CameraSettings(pixels_per_mm=2, pulse_delay=1e-3), image_shape=(256, 256))
    placed = view.place(pivcore.piv(*image_pair(on_screen), backend=backend))
    assert float(vorticity(placed).median()) == pytest.approx(2 * 0.02 / 1e-3, rel=0.01)
