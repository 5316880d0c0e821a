import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from pivcore.field import Flag, make_field
from pivcore.fields.inpainting import inpaint
from pivcore.fields.mean import RunningMean
from pivcore.geometry import Rotor
from pivcore.io import read_dataset, write_dataset
from pivcore.stitching import CameraSettings, StitchSettings, View, perturbations, stitch
from tests.stitching.flows import CORNERS, MOUNT, ROTOR, error, nodes, record, rms, station, stream, vortices

FIXED = StitchSettings(register=False)
PHASES = (0, 1, 2)


def beside_the_blade(stitched):
    return abs(nodes(stitched) - MOUNT) > 0.07


def test_one_view_passes_through_unchanged_but_for_the_blade():
    (average,) = record(MOUNT, noise=0.1)
    stitched = stitch([average], ROTOR).isel(phase=0)
    blade = stitched.flag.values == Flag.MASKED
    assert blade.sum() * 0.003**2 == pytest.approx(0.685 * 0.18 * 0.06**2, rel=0.15)
    np.testing.assert_allclose(stitched.u.values[~blade], average.u.values[~blade], atol=1e-9)
    assert stitched.u.values[blade].size and np.isnan(stitched.v.values[blade]).all()
    assert float(stitched.u_uncertainty.median()) == pytest.approx(0.1, rel=0.15)


def test_a_clockwise_rotor_has_its_blade_on_the_other_side():
    stitched = stitch(record(-MOUNT), Rotor(radius=0.5, chord=0.06, rotation="clockwise"))
    assert stitched.flag.sel(x=0.005, y=-0.5, method="nearest") == Flag.MASKED


def test_views_that_differ_blend_without_a_seam_and_leave_no_acceleration():
    def strut(z, phase):
        return abs(z.real - 0.1 - 0.009 * phase) < 0.01

    fast = record(CORNERS[1], flow=lambda z, phase: stream(z) + 0.2, phases=PHASES, hidden=strut)
    averages = [
        one.assign(u_uncertainty=0 * one.u + 0.1, v_uncertainty=0 * one.u + 0.1)
        for one in record(CORNERS[0], flow=stream, phases=PHASES) + fast
    ]
    overlap = stitch(averages, ROTOR, StitchSettings(register=False, feather=0.5)).sel(
        x=slice(0.07, 0.13), y=slice(0.475, 0.55)
    )
    assert abs(overlap.u.diff("y")).max() < 0.05
    assert abs(overlap.u.diff("phase")).max() < 1e-4


def test_the_better_view_counts_more_and_statistics_follow():
    averages = []
    for seed, noise in enumerate((0.05, 0.2)):
        (one,) = record(MOUNT + 0.2, flow=stream, noise=noise, seed=seed)
        level = xr.ones_like(one.u)
        one = one.assign(u_uncertainty=noise * level, v_uncertainty=noise * level, uv=3 * level, count=5 * level)
        parts = xr.DataArray([-1.0, 1.0], dims="part")
        averages.append(one.assign(u_parts=one.u + parts, v_parts=one.v + 0 * parts))
    stitched = stitch(averages, ROTOR, FIXED)
    best = (0.05**-2 + 0.2**-2) ** -0.5
    assert rms(error(stitched, stream).real) == pytest.approx(best, rel=0.07)
    for name, value in {"u_uncertainty": best, "uv": 3, "uu": 0, "count": 10}.items():
        np.testing.assert_allclose(stitched[name], value, rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(stitched.u_parts[1] - stitched.u, 1, rtol=1e-4)


def test_gaps_are_filled_marked_and_given_an_honest_uncertainty(tmp_path):
    def shadow(z, phase):
        return abs(z - MOUNT - 0.09 - 0.095j) < 0.015

    averages = station(np.zeros((2, 3)), hidden=shadow, noise=0.02)
    errors = {}
    for fill in ("linear", "divergence-free"):
        stitched = stitch(averages, ROTOR, StitchSettings(register=False, fill=fill))
        gap = shadow(nodes(stitched), 0)
        assert stitched.filled.values[0, gap].all()
        assert (stitched.flag.values[0, gap] == Flag.REPLACED).all()
        errors[fill] = abs(error(stitched)[0, gap])
        stated = np.hypot(stitched.u_uncertainty, stitched.v_uncertainty).values[0, gap]
        assert np.mean(errors[fill] < 2 * stated) > 0.85
    assert rms(errors["divergence-free"]) < 0.3 * rms(errors["linear"])
    assert stated.max() > 1.5 * stated.min()
    *_, (source, du, _) = perturbations(stitched)
    assert source == "gaps"
    assert du[0, gap].all() and not du[~stitched.filled.values].any()
    assert stitch(averages, ROTOR, StitchSettings(fill="none")).u.isnull().values[0, gap].all()

    write_dataset(stitched, tmp_path / "stitched.nc")
    xr.testing.assert_equal(read_dataset(tmp_path / "stitched.nc"), stitched)
    assert all("units" in variable.attrs for variable in stitched.variables.values())


def test_a_gap_in_one_phase_only_hardly_disturbs_the_difference_between_phases():
    def glint(z, phase):
        return (abs(z - MOUNT - 0.1 - 0.1j) < 0.02) & (phase == 2)

    def change_error(stitched):
        return rms((error(stitched)[-1] - error(together)[0])[glint(nodes(stitched), 2)])

    averages = record(CORNERS[0], phases=PHASES, hidden=glint)
    together = stitch(averages, ROTOR)
    assert not together.filled.values[0, beside_the_blade(together)].any()
    assert change_error(together) < 0.6 * change_error(stitch(averages[2:], ROTOR))


def test_a_gap_wider_than_allowed_stays_open():
    averages = record(MOUNT + 0.2, hidden=lambda z, phase: abs(z - MOUNT - 0.2) < 0.04)
    middle = {"x": 0.2, "y": 0.5, "method": "nearest"}
    assert stitch(averages, ROTOR).filled.sel(**middle)
    assert stitch(averages, ROTOR, StitchSettings(max_gap=1)).flag.sel(**middle) == Flag.FAILED


@given(st.integers(0, 1000), st.floats(0.05, 0.6), st.booleans())
def test_any_gaps_in_a_linear_flow_are_filled_with_it(seed, share, solenoidal):
    z = np.arange(16) + 1j * np.arange(14)[:, None]
    flow = 3 + 2j + (0.2 + 0.1j) * z.conj() + 0.3j * z
    gap = np.pad(np.random.default_rng(seed).random((8, 10)) < share, 3)
    np.testing.assert_allclose(inpaint(flow[None], ~gap, gap, solenoidal=solenoidal)[0], flow, atol=1e-7)


def test_a_large_gap_filled_by_way_of_a_coarser_grid_is_still_right():
    z = MOUNT + 0.17 + 0.0006 * (np.arange(121) + 1j * np.arange(117)[:, None])
    gap = abs(z - z.mean()) < 0.028
    assert abs(inpaint(vortices(z)[None], ~gap, gap, solenoidal=True)[0] - vortices(z)).max() < 0.003


def test_missing_and_empty_recordings_are_named_and_warnings_passed_on():
    averages = station(np.zeros((2, 3)), phases=(0, 1))
    averages[0].attrs["warnings"] = averages[1].attrs["warnings"] = "earlier: something"
    averages[3] = averages[3].assign(u=averages[3].u * np.nan)
    lines = stitch(averages, ROTOR, FIXED).warnings.splitlines()
    assert [line.split(":")[0] for line in lines] == ["earlier", "view_empty", "view_lacks_phase"]


@pytest.mark.parametrize(
    ("attrs", "message"),
    [({"azimuth": None}, "no azimuth"), ({"azimuth": 2.0}, "different flows"), ({"shift_x": 900.0}, "are in m")],
)
def test_averages_that_cannot_be_stitched_are_explained(attrs, message):
    first, second = station(np.zeros((2, 3)))
    with pytest.raises(ValueError, match=message):
        stitch([first, second.assign_attrs(attrs)], ROTOR)


def beside_a_jittering_strut(centre):
    """A view whose vectors within 9 mm of a strut are means of a third of the pairs, and 1 m/s wrong."""
    (one,) = record(centre, flow=stream, hidden=lambda z, phase: abs(z.real - 0.2) < 0.01)
    rim = (abs(one.x - 0.2) < 0.016) & one.u.notnull()
    return one.assign(u=one.u + rim, count=(12 - 8 * rim) * one.u.notnull()).transpose("y", "x")


@pytest.mark.parametrize("others", [[], record(0.2 + 0.51j, flow=stream, noise=0.01)])
def test_means_of_only_some_pairs_give_way_to_another_view_or_to_the_fill(others):
    stitched = stitch([beside_a_jittering_strut(0.2 + 0.5j), *others], ROTOR, FIXED).sel(y=slice(0.45, 0.55))
    assert abs(error(stitched, stream)).max() < 0.06
    assert bool(stitched.filled.any()) == (not others)


def test_a_poorly_seeded_region_keeps_its_vectors():
    (one,) = record(0.2 + 0.5j, flow=stream)
    one["count"] = (200 - 150 * (abs(one.x - 0.2) < 0.03)) * one.u.notnull()
    assert not stitch([one.transpose("y", "x")], ROTOR, FIXED).filled.sel(y=slice(0.42, 0.58)).any()


def test_a_mean_and_its_total_stresses_carry_the_momentum_flux_of_the_samples():
    axis, mean = np.linspace(-0.05, 0.05, 12), RunningMean()
    samples = np.random.default_rng(0).normal(5, 2, (3, 2, 12, 12))
    for u, v in samples:
        mean.add(make_field(axis, axis, u, v))
    placed = View(CameraSettings(flip_x=True), centre=(0.2, 0.5)).place(mean.result())
    stitched = stitch([placed.assign_attrs(azimuth=0.0)], ROTOR, FIXED).isel(phase=0, x=slice(None, None, -1))
    u, v = -samples[:, 0], samples[:, 1]
    np.testing.assert_allclose(stitched.u**2 + stitched.uu_total, np.mean(u * u, axis=0), rtol=1e-4)
    np.testing.assert_allclose(stitched.u * stitched.v + stitched.uv_total, np.mean(u * v, axis=0), rtol=1e-4)
    np.testing.assert_allclose(stitched.vv, v.var(axis=0, ddof=1), rtol=1e-4)
