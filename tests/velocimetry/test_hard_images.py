"""Flows and images on which a vector must be right or flagged, and good data must be kept."""

import numpy as np
import pytest
from scipy import ndimage

import pivcore
from benchmarks.cases import particle_cases, turbulent_cases
from pivcore import Flag
from pivcore.velocimetry import Engine, ensemble_piv
from tests.velocimetry.particles import broadband, errors, image_pair, rms, uniform, vortex

DRIFT = uniform(3.3 + 1.2j)
ROWS, COLS = np.mgrid[:256, :256]
TURBULENCE = turbulent_cases.cases(seed=3)


def shares(field, flow, part=np.s_[2:-2, 2:-2]):
    """The shares of the vectors that are measured and right, and measured but over 1 px off."""
    error, measured = abs(errors(field, flow))[part], field.flag.values[part] == Flag.MEASURED
    return np.mean(measured & (error <= 1)), np.mean(measured & (error > 1))


def coverage(field, flow):
    error = errors(field, flow)
    return np.mean([abs(error.real) <= 2 * field.u_uncertainty, abs(error.imag) <= 2 * field.v_uncertainty])


@pytest.mark.parametrize(
    ("name", "default", "fine"), [("fronts", 0.17, 0.12), ("isotropic", 0.1, 0.09), ("channel_camera", 0.13, 0.13)]
)
def test_turbulence_is_resolved_with_honest_uncertainty(backend, name, default, fine, request):
    case = TURBULENCE[name]
    pair = particle_cases.image_pair(case, 3)

    def flow(z):
        u, v = case.flow(z.real, z.imag)
        return u + 1j * v

    covered = []
    for preset, limit, step in (("default", default, 8), ("fine", fine, 2)):
        field = pivcore.piv(*pair, preset=preset, backend=backend).sel(x=slice(32, 223), y=slice(32, 223))
        assert set(np.diff(field.x)) == {step}
        assert rms(np.minimum(abs(errors(field, flow)), 1), 0) < limit
        covered.append(coverage(field, flow))
    assert min(covered) > 0.88
    if name == "isotropic":
        request.applymarker(pytest.mark.xfail(reason="in this flow the bars are too wide: they cover 99.4%"))
    assert max(covered) < 0.99


def test_weak_eddies_pass_the_filter(backend):
    flow = broadband(1, rms=0.05)
    field = pivcore.piv(*image_pair(flow, noise=30, lost=0.05), backend=backend)
    truth = flow(field.x.values + 1j * field.y.values[:, None])
    assert np.var((field.u + 1j * field.v).values) > 0.85 * np.var(truth)


def test_the_step_only_says_where_the_field_is_sampled(backend):
    pair = image_pair(vortex(60 + 60j, radius=12), (128, 128), noise=60, lost=0.1)
    usual, dense = (pivcore.piv(*pair, step=step, backend=backend) for step in (8, 2))
    for name in usual:
        np.testing.assert_allclose(dense[name].sel(x=usual.x, y=usual.y), usual[name], atol=1e-4, err_msg=name)


def jet(middle, half_width, degrees=0):
    along = np.exp(1j * np.radians(degrees))
    return lambda z: along * 6 * (1 - np.tanh((abs(((z - 128 - 1j * middle) / along).imag) - half_width) / 5))


@pytest.mark.parametrize("middle", [128, 120])
def test_the_core_of_a_wide_steep_jet_is_measured(backend, middle):
    field = pivcore.piv(*image_pair(jet(middle, 32)), backend=backend)
    right, wrong = shares(field, jet(middle, 32), np.s_[abs(field.y.values - middle) < 24, 2:-2])
    assert right >= 0.9
    assert wrong < 0.01


@pytest.mark.parametrize(
    ("flow", "noisy"),
    [(jet(128, 16), False), (jet(136, 10), False), (jet(131, 13, degrees=65), True), (vortex(radius=8, speed=9), True)],
    ids=["32 px", "20 px", "oblique", "vortex"],
)
def test_what_is_too_steep_to_measure_is_flagged(backend, flow, noisy):
    pair = image_pair(flow, noise=50, lost=0.1) if noisy else image_pair(flow)
    for preset in ("default", "fast", "fine"):
        field = pivcore.piv(*pair, preset=preset, step=8, backend=backend).sel(x=slice(20, 235), y=slice(20, 235))
        wrong_by = abs(errors(field, flow))[field.flag.values == Flag.MEASURED]
        assert wrong_by.size > 0.7 * field.flag.size, preset
        assert np.sum(wrong_by > 1) <= 2, preset
        assert wrong_by.max() < 2, preset


@pytest.mark.parametrize("preset", ["default", "fast"])
def test_what_is_beyond_the_first_window_does_not_wrap_round(backend, preset):
    def shear(z):
        return 22 + z.imag / 14 + 0j

    right, wrong = shares(pivcore.piv(*image_pair(shear, (256, 320)), preset=preset, backend=backend), shear)
    assert right > 0.2
    assert wrong < 0.01


def test_hot_pixels_do_not_pull(backend):
    hot = 3500 * (np.random.default_rng(1).random(ROWS.shape) < 0.002)
    field = pivcore.piv(*(0.2 * frame + hot for frame in image_pair(DRIFT)), backend=backend)
    assert shares(field, DRIFT)[0] > 0.95
    assert abs(np.nanmean(errors(field, DRIFT))) < 0.02


def test_a_moving_reflection_is_not_followed(backend):
    lines = (3000 * np.exp(-(((ROWS - 0.3 * COLS - 90 - t) / 2) ** 2)) * (abs(COLS - 128) < 80) for t in (-2, 2))
    right, wrong = shares(pivcore.piv(*np.add(image_pair(DRIFT), list(lines)), backend=backend), DRIFT)
    assert right > 0.75
    assert wrong < 0.003


def test_particles_of_one_pixel_are_not_locked_to_it(backend):
    for shift in (7.25, 7.75):
        case = particle_cases.Case(lambda x, y, u=shift: (u + 0 * x, 0 * x), 1.0, 0.1, shape=(128, 128))
        assert float(pivcore.piv(*particle_cases.image_pair(case), backend=backend).u.mean()) == pytest.approx(
            shift, abs=0.02
        )


@pytest.mark.parametrize("trouble", ["dim half", "sensor pattern", "streaks", "sparse"])
def test_the_automatic_mask_keeps_what_correlates(backend, trouble):
    flow = uniform(1 + 0j)
    pair = np.array(image_pair(flow, noise=0, density=0.005 if trouble == "sparse" else 0.05)) - 100.0
    if trouble == "dim half":
        pair *= np.where(COLS < 128, 1, 0.05)
    elif trouble == "sensor pattern":
        pair += 150 * (-1) ** COLS
    elif trouble == "streaks":
        pair = ndimage.gaussian_filter1d(pair, 2, axis=2)
    field = pivcore.piv(*(pair + np.random.default_rng(0).normal(0, 5, pair.shape)), backend=backend)
    assert (field.flag == Flag.MASKED).mean() < 0.02
    assert shares(field, flow)[0] > 0.85


@pytest.mark.parametrize("auto_mask", [True, False])
def test_a_noisy_area_without_particles_is_not_measured(backend, auto_mask):
    field = pivcore.piv(*image_pair(DRIFT, noise=60, dark=COLS > 170), auto_mask=auto_mask, backend=backend)
    assert (field.flag.sel(x=slice(200, None)) == (Flag.MASKED if auto_mask else Flag.FAILED)).all()
    assert (field.flag.sel(x=slice(0, 140)) == Flag.MEASURED).all()


def test_a_large_automatic_mask_is_announced_but_not_a_given_one(backend):
    pair = image_pair(DRIFT, dark=COLS > 90)
    with pytest.warns(UserWarning, match="auto_mask"):
        assert [note.code for note in pivcore.read_notes(pivcore.piv(*pair, backend=backend))] == ["mostly-masked"]
    assert not pivcore.read_notes(pivcore.piv(*pair, mask=COLS > 90, backend=backend))


def test_a_noisy_ensemble_with_a_clear_peak_is_kept(backend):
    rng = np.random.default_rng(0)
    pairs = [
        image_pair(DRIFT, (96, 96), seed=seed, density=0.004) + rng.normal(0, 250, (2, 96, 96)) for seed in range(30)
    ]
    field = ensemble_piv(pairs, windows=(64, 32), backend=backend)
    assert shares(field, DRIFT, np.s_[:])[0] > 0.9


def test_a_failed_pair_stays_out_of_an_average_and_is_named(backend):
    pairs = [image_pair(DRIFT, (96, 96), seed=seed) for seed in range(3)]
    mean = Engine(backend=backend).average([pairs[0], (pairs[1][0], pairs[2][1]), pairs[2]]).result()
    assert rms(errors(mean, DRIFT), 0) < 0.01
    assert [(note.code, "pair 2" in note.message) for note in pivcore.read_notes(mean)] == [("failed-pairs", True)]


def test_the_core_of_a_strong_vortex_is_measured(backend):
    """Neighbouring vectors in it differ by about 5 px."""
    flow, core_errors = vortex(66 + 61j, radius=15, speed=7.5), []
    for seed in range(5):
        field = pivcore.piv(*image_pair(flow, (128, 128), seed=seed, noise=30, lost=0.05), backend=backend)
        core_errors.append(rms(errors(field.sel(x=slice(46, 86), y=slice(41, 81)), flow), 0))
    assert np.mean(np.array(core_errors) < 0.2) >= 0.8, core_errors
