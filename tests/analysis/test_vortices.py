import warnings

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter

from pivcore import analysis, make_field
from tests.analysis.flows import DELAY, PIXEL, X, Y, field_of, in_pixels, lamb_oseen, series_of, to_pixels

PAIR = lamb_oseen(0.3, 0.008, -0.0253 + 0.0041j), lamb_oseen(-0.2, 0.008, 0.0307 - 0.0102j)


def noise(size, seed=0):
    """Correlated over a vector, as overlapping windows make it."""
    parts = gaussian_filter(np.random.default_rng(seed).normal(size=(2, Y.size, X.size)), (0, 0.8, 0.8))
    return size / parts.std() * (parts[0] + 1j * parts[1])


@pytest.mark.parametrize(("size", "tolerance"), [(0, 0.015), (0.1, 0.05)])
def test_two_vortices_in_a_stream(size, tolerance):
    found = analysis.find_vortices(field_of(*PAIR, 10, noise(size)))
    np.testing.assert_allclose([found.x, found.y], [[-0.0253, 0.0307], [0.0041, -0.0102]], atol=3e-4)
    within_rim = np.array([0.3, -0.2]) * -np.expm1(-((found.core_radius / 0.008) ** 2))
    np.testing.assert_allclose(found.circulation, within_rim, rtol=tolerance)
    np.testing.assert_allclose(found.u, 10, atol=0.4)


def test_a_well_resolved_core_holds_72_percent_of_the_circulation():
    found = analysis.find_vortices(field_of(lamb_oseen(core=0.025)))
    assert found.circulation.item() == pytest.approx(0.715 * 0.3, rel=0.02)
    assert found.core_radius.item() == pytest.approx(1.121 * 0.025, rel=0.02)


def test_px_give_the_same_vortices_with_the_same_signs():
    field = field_of(*PAIR, 10)
    real, seen = analysis.find_vortices(field), analysis.find_vortices(in_pixels(field))
    np.testing.assert_allclose([seen.x, seen.y], to_pixels(real.x, real.y))
    np.testing.assert_allclose(seen.circulation * PIXEL**2 / DELAY, real.circulation)


def test_a_cut_core_keeps_its_centre_but_has_no_circulation_and_a_hidden_centre_is_no_vortex():
    found = analysis.find_vortices(field_of(lamb_oseen(), hidden=lambda z: z.imag < -0.008))
    np.testing.assert_allclose([found.x, found.y], 0, atol=1e-4)
    assert np.isnan(found.circulation.item())
    assert 0.1 < found.seen_circulation.item() < 0.22
    assert analysis.find_vortices(field_of(lamb_oseen(), hidden=lambda z: z.imag < 0.001)).sizes["vortex"] == 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("flow", [10, lambda z: 5 * np.tanh((z.imag - 0.3 * z.real) / 0.008) * (1 + 0.3j)])
def test_noise_and_a_shear_layer_are_no_vortices(flow, seed):
    assert analysis.find_vortices(field_of(flow, noise(0.1, seed))).sizes["vortex"] == 0


def test_tracks_follow_like_vortices_that_move_by_more_than_their_distance():
    times = np.arange(4) * 2e-3
    starts = np.array([-0.045 - 0.02j, -0.025 + 0.02j, 0.02 + 0j])
    fields = []
    for time in times:
        vortices = [lamb_oseen(0.05, 0.004, start + 10 * time) for start in starts]
        fields.append(field_of(*vortices, 10))
    tracks = analysis.track_vortices(series_of(fields, times))
    tracks = tracks.sortby(tracks.x.isel(time=0))
    exact = starts.real[:, None] + 10 * times
    np.testing.assert_allclose(tracks.x, np.where(exact < 0.058, exact, np.nan), atol=2e-4)


@pytest.mark.parametrize(("lost", "void"), [(0.02, 0), (0.5, 0), (0, 0.005), (0.25, 0.004)])
def test_a_core_with_gaps_is_found(lost, void):
    scattered = np.random.default_rng(3).random((Y.size, X.size)) < lost
    field = field_of(lamb_oseen(), 5, noise(0.05))
    found = analysis.find_vortices(field.where(~scattered & (np.hypot(field.y, field.x - 0.001) >= void)))
    assert found.sizes["vortex"] == 1 and np.hypot(found.x, found.y) < 0.0012 and found.measured_share < 1
    assert found.circulation.item() == pytest.approx(
        0.3 * -np.expm1(-((found.core_radius.item() / 0.01) ** 2)), rel=0.03
    )


def test_the_vortices_of_a_measured_wake_with_a_third_of_its_vectors_missing(shared):
    """The stream runs to -x past a cylinder at y = 0.085 m, so the upper vortices turn anticlockwise."""
    data = loadmat(next((shared / "data/more_forces").rglob("PSVdata.mat")))
    x, y = data["Grid_Xpx"][1, 1:] / 3040, data["Grid_Ypx"][1:, 1] / 3040
    fields = (make_field(x, y, data["SXpx"][1:, 1:, at], data["SYpx"][1:, 1:, at]) for at in range(5, 1499, 75))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = [analysis.find_vortices(field) for field in fields]
    sides = [bool((each.gamma2[0] > 0) == (each.y[0] > 0.085)) for each in found if each.sizes["vortex"]]
    assert len(sides) >= 15 and sum(sides) >= 0.85 * len(sides)


def test_a_hole_that_hides_a_whole_core_gives_a_warning():
    field = field_of(lamb_oseen(), 5)
    with pytest.warns(UserWarning, match="vortex_hidden"):
        found = analysis.find_vortices(field.where(np.hypot(field.y, field.x) > 0.015))
    assert found.sizes["vortex"] == 0 and found.attrs["warnings"].startswith("vortex_hidden")


@pytest.mark.parametrize("shear", [200, -200])
@pytest.mark.parametrize("size", [0.02, 0.1])
def test_noise_in_an_even_shear_adds_no_vortex(shear, size):
    found = analysis.find_vortices(field_of(lamb_oseen(), lambda z: 5 + shear * z.imag, noise(size)))
    assert np.hypot(found.x[0], found.y[0]) < 0.0005
    assert analysis.find_vortices(field_of(lambda z: 5 + shear * z.imag, noise(size))).sizes["vortex"] == 0


def street(steps):
    """Equal vortices 30 mm apart in a stream along +x, which move by `steps` from field to field."""
    starts = 0.03 * np.arange(-6, 4)
    return [field_of(*(lamb_oseen(0.05, 0.004, start + travel) for start in starts), 10) for travel in np.cumsum(steps)]


def test_tracks_without_seconds_follow_the_stream_and_not_the_nearest_vortex():
    series = series_of([in_pixels(field) for field in street([0.02] * 3)], [0, 1, 2])
    steps = analysis.track_vortices(series).x.diff("time").values
    assert np.isfinite(steps).sum() >= 5 and np.nanmax(abs(steps * PIXEL - 0.02)) < 0.001


def test_tracks_against_the_stream_give_a_warning():
    with pytest.warns(UserWarning, match="tracks_upstream"):
        analysis.track_vortices(series_of(street([-0.004] * 3), [0, 1e-5, 2e-5]))


def test_tracks_pass_over_a_field_that_a_mean_leaves_out():
    fields = street([0.004] * 4)
    fields[2] = fields[2].where(fields[2].x > 1)
    with pytest.warns(UserWarning, match="failed-pairs"):
        tracks = analysis.track_vortices(series_of(fields, 4e-4 * np.arange(4)))
    assert (tracks.x.notnull().values == [True, True, False, True]).all(axis=1).sum() >= 3


def test_a_track_never_changes_its_sign():
    tracks = analysis.track_vortices(series_of([field_of(lamb_oseen(sign)) for sign in (1, 1, -1)], [0, 1e-6, 2e-6]))
    np.testing.assert_array_equal(np.sign(tracks.circulation), [[1, 1, np.nan], [np.nan, np.nan, -1]])


def waves(gaps=0.0):
    """Three orthogonal patterns of mean square 1, with the amplitudes 3, 2 and 1."""
    x, y = np.arange(24) / 24, np.arange(16) / 16
    z, times = x + 1j * y[:, None], np.arange(32) / 32
    shapes = np.sqrt(2) * np.array(
        [np.sin(2 * np.pi * z.real), 1j * np.cos(4 * np.pi * z.real), np.sin(2 * np.pi * z.imag)]
    )
    amplitudes = np.array([size * np.sin(2 * np.pi * (4 - size) * times) for size in (3, 2, 1)]).T
    whole = series_of((field_of(5, np.tensordot(each, shapes, 1), x=x, y=y) for each in amplitudes), times)
    return whole, whole.where(np.random.default_rng(1).random(whole.u.shape) >= gaps)


@pytest.mark.parametrize(("gaps", "tolerance"), [(0, 1e-4), (0.05, 0.02)])
def test_pod_finds_the_patterns_their_energy_and_the_fields_again(gaps, tolerance):
    whole, series = waves(gaps)
    series.u[::2, 3, 3] = np.nan if gaps else series.u[::2, 3, 3]
    modes = analysis.pod(series, modes=3)
    np.testing.assert_allclose(modes.share, np.array([9, 4, 1]) / 14, rtol=tolerance)
    assert float(modes.energy.sum()) == pytest.approx(float(analysis.turbulent_energy(whole).mean()), rel=tolerance)
    for name in "uv":
        rebuilt = modes[f"{name}_mean"] + (modes.coefficient * modes[name]).sum("mode")
        assert float(((rebuilt - whole[name]) ** 2).mean()) ** 0.5 < tolerance
    assert bool(np.isnan(modes.u[0, 3, 3])) == bool(gaps)
    assert modes.filled == pytest.approx(gaps, abs=0.01)


def test_pod_gives_no_more_modes_than_there_are():
    assert analysis.pod(waves()[0]).sizes["mode"] == 3
    with pytest.raises(ValueError, match="series"):
        analysis.pod(field_of(1))
