from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from pivcore.geometry import Flow, Rotor
from pivcore.io import read_dataset, write_dataset
from pivcore.models import MODELS, computed_polar, panel_fields, run_model
from pivcore.models.streamtube import momentum_thrust
from pivcore.notes import read_notes
from tests.models import reference
from tests.models.reference import LONG_ROTOR, THESIS_FLOW, THESIS_ROTOR, at
from tests.models.sections import linear_polar

FLOW = THESIS_FLOW[4.5]
QUICK = {"steps": 72, "spin_up": 3, "revolutions": 2}


def codes(result):
    return {note.code for note in read_notes(result)}


@pytest.fixture(scope="module")
def thick_polar():
    return computed_polar("NACA0021", [1e5, 1e6])


def test_a_slender_rotor_feels_the_bare_wind():
    result = run_model("streamtube", Rotor(radius=1, chord=1e-5, pitch=2), FLOW, linear_polar(), stall="none")
    angle = np.radians(result.azimuth.values)
    relative = 4.5 + np.exp(1j * angle)
    np.testing.assert_allclose(result.angle_of_attack, np.degrees(np.angle(relative)) - 2, atol=0.02)
    lift = 2 * np.pi * (np.angle(relative) - np.radians(2)) * abs(relative) * relative
    np.testing.assert_allclose((result.normal + 1j * result.tangential) / 1e-5, lift, atol=0.05)


def test_streamtube_blade_thrust_is_the_loss_of_momentum():
    result = run_model("streamtube", THESIS_ROTOR, replace(FLOW, tip_speed_ratio=3), linear_polar(), stall="none")
    upwind, downwind = result.wind.values[:90], result.wind.values[90:][::-1]
    between = 2 * upwind - 1
    tubes = momentum_thrust(1 - upwind) + between**2 * momentum_thrust(1 - downwind / between)
    width = np.sin(np.radians(result.azimuth.values[:90]))
    assert result.thrust_coefficient == pytest.approx(np.average(tubes, weights=width), rel=2e-3)
    assert 0.5 < result.power_coefficient < 0.64


@settings(max_examples=10)
@given(
    st.floats(0.5, 7), st.integers(1, 5), st.floats(0.01, 0.2), st.floats(-8, 8), st.floats(0, 1), st.floats(0.01, 100)
)
def test_streamtube_is_finite_honest_and_free_of_scale_and_sense(ratio, blades, chord, pitch, mount, size):
    rotor = Rotor(radius=1, chord=chord, blades=blades, pitch=pitch, mount=mount)
    flow = Flow(free_stream=10, tip_speed_ratio=ratio)
    result = run_model("streamtube", rotor, flow, steps=72)
    assert np.isfinite(result.normal).all()
    assert result.power_coefficient < 0.64
    assert result.attrs["converged"] or result.attrs["warnings"]
    twin = replace(rotor, radius=size, chord=chord * size, rotation="clockwise")
    other = run_model("streamtube", twin, replace(flow, free_stream=10 / size), steps=72)
    if result.attrs["converged"]:
        np.testing.assert_allclose(other.normal, result.normal, atol=0.01)


@pytest.mark.parametrize("stall", ["beddoes-leishman", pytest.param("sheng", marks=pytest.mark.slow), "pereira"])
@settings(max_examples=8, phases=[Phase.explicit, Phase.generate])  # shrinking takes minutes
@example(ratio=1.5, blades=2, chord=0.59, pitch=1, mount=0.5)
@example(ratio=0.7, blades=2, chord=0.75, pitch=0, mount=0.5)
@example(ratio=0.97, blades=2, chord=0.75, pitch=0, mount=0.5)
@given(
    ratio=st.floats(0.5, 1.5) | st.floats(1.5, 5),
    blades=st.integers(1, 4),
    chord=st.floats(0.03, 0.6),
    pitch=st.floats(-6, 6),
    mount=st.floats(0.2, 0.6),
)
def test_stall_creates_no_energy(thick_polar, stall, ratio, blades, chord, pitch, mount):
    rotor = replace(LONG_ROTOR, chord=chord * LONG_ROTOR.radius, blades=blades, pitch=pitch, mount=mount)
    flow = Flow(free_stream=6.1, tip_speed_ratio=ratio)
    result = run_model("streamtube", rotor, flow, thick_polar, stall=stall, steps=72)
    assert result.power_coefficient < 16 / 25
    assert reference.dissipation(result, blades) > 0


def test_a_power_above_the_double_disc_limit_is_not_passed_as_converged():
    result = run_model("streamtube", THESIS_ROTOR, replace(FLOW, tip_speed_ratio=3), linear_polar(-0.05), stall="none")
    assert result.power_coefficient > 0.64
    assert (codes(result), result.attrs["converged"]) == ({"implausible"}, 0)


@pytest.mark.parametrize(("name", "longest"), [("streamtube", 0.2), ("vortex", 0.4), ("double-wake", 0.4)])
def test_a_chord_too_long_for_a_model_is_named(name, longest):
    options = {"steps": 16} | ({} if name == "streamtube" else {"spin_up": 0, "revolutions": 2})
    for factor in (0.95, 1.05):
        result = run_model(name, Rotor(radius=1, chord=factor * longest, blades=1), FLOW, linear_polar(), **options)
        assert ("long_chord" in codes(result)) == (factor > 1)


def test_the_moment_of_a_slender_rotor_is_its_lift_ahead_of_the_mount():
    result = run_model("streamtube", Rotor(radius=1, chord=1e-5, mount=0.6), FLOW, linear_polar(), stall="none")
    np.testing.assert_allclose(result.moment / 1e-5, 0.35 * result.normal / 1e-5, atol=1e-3)


@pytest.mark.parametrize("stall", ["none", "oye-hermite"])
def test_the_lifting_line_without_curvature_reads_its_polar_at_the_quarter_chord(stall):
    rotor, options = Rotor(radius=1, chord=0.02, blades=1), {"steps": 36, "spin_up": 1, "revolutions": 2}
    flat, curved = (
        run_model("vortex", rotor, FLOW, linear_polar(), stall=stall, curvature=each, **options)
        for each in (False, True)
    )
    assert (curved.angle_of_attack - flat.angle_of_attack).mean() == pytest.approx(np.degrees(0.02 / 2), rel=0.1)
    assert abs(flat.moment).max() < 1e-9  # the bare polar, which has none


def test_three_theories_agree_on_a_thin_cambered_pitched_rotor():
    rotor = Rotor(radius=1, chord=0.06, blades=3, airfoil="NACA2506", pitch=2, mount=0.6)
    flow, polar = replace(FLOW, tip_speed_ratio=4), linear_polar()
    polar = polar.assign(cl=1.046 * (polar.cl + 4 * np.pi * 0.02), cm=polar.cd - np.pi * 0.02)  # theory, 6% thick
    panel = run_model("panel", rotor, flow, **QUICK | {"steps": 144})
    vortex = run_model("vortex", rotor, flow, polar, **QUICK | {"steps": 144})
    tubes = run_model("streamtube", rotor, flow, polar)
    assert reference.rms(vortex.normal - panel.normal) < 0.03 * abs(panel.normal).max()
    assert reference.rms(vortex.moment - panel.moment) < 0.05 * abs(panel.moment).max()
    assert reference.rms(at(tubes, panel.azimuth) - panel.normal) < 0.2 * abs(panel.normal).max()
    assert vortex.power_coefficient == pytest.approx(panel.power_coefficient.item(), rel=0.1)


def test_attached_double_wake_is_the_panel_method():
    rotor = Rotor(radius=0.5, chord=0.08, airfoil="NACA0012", mount=0.5)
    options = {"steps": 144, "spin_up": 0, "revolutions": 2, "panels": 40}
    assert 0 < reference.attached_difference(rotor, displacement=False, **options) < 0.02


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_loads_recover_the_force_from_the_fields_of_a_clockwise_rotor():
    rotor = Rotor(radius=0.5, chord=0.08, blades=3, pitch=3, mount=0.4, rotation="clockwise")
    error = reference.recovered_force_error(rotor, replace(FLOW, tip_speed_ratio=3), 70, spacing=0.06, spin_up=1)
    assert error < 0.02 * 2  # the peak is above 2


def test_fields_mask_the_blade_where_the_rotor_puts_it():
    rotor = replace(THESIS_ROTOR, pitch=5, rotation="clockwise")
    centre = rotor.outline(40).mean(axis=0)
    fields = panel_fields(rotor, FLOW, 40, [-500, centre[0]], [centre[1]], frames=1, steps=72, spin_up=0)
    np.testing.assert_allclose(fields.outline[0, [0, 40]], rotor.outline(40)[[0, 80]], atol=1e-5)
    np.testing.assert_allclose(fields.u[0, 0], [9.1, np.nan], atol=0.01)
    assert fields.fx[0] * rotor.inward(40)[0] + fields.fy[0] * rotor.inward(40)[1] == pytest.approx(
        fields.normal.item() * rotor.force_scale(FLOW)
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_case_that_has_not_converged_says_so_and_can_be_stored(name, tmp_path):
    options = {} if name == "streamtube" else {"steps": 36, "spin_up": 0, "revolutions": 2}
    result = run_model(name, Rotor(radius=0.5, chord=0.15, blades=4), replace(FLOW, tip_speed_ratio=6), **options)
    assert result.attrs["converged"] == 0
    assert ("overloaded:" if name == "streamtube" else "not_converged:") in result.attrs["warnings"]
    write_dataset(result, tmp_path / "model.nc")
    xr.testing.assert_equal(read_dataset(tmp_path / "model.nc"), result)


def test_panel_method_names_what_it_cannot_resolve():
    rotor, flow = replace(THESIS_ROTOR, airfoil="NACA0002"), replace(FLOW, tip_speed_ratio=0.8)
    warnings = run_model("panel", rotor, flow, steps=12, spin_up=0, revolutions=2).attrs["warnings"]
    assert {"reverse_flow", "coarse_nose", "stall"} <= {line.split(":")[0] for line in warnings.splitlines()}


def test_a_polar_far_from_the_rotors_reynolds_number_is_named():
    result = run_model("streamtube", THESIS_ROTOR, FLOW, computed_polar("NACA0018", 3e6))
    assert result.attrs["warnings"].startswith("polar_range:")


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("dmst", {}, "unknown"),
        ("panel", {"trip": 0.1}, "no option trip"),
        ("vortex", {"stall": "sheng"}, "does not apply"),
        ("vortex", {"revolutions": 1}, "revolutions=1"),
        ("double-wake", {"trip": 8}, "off the blade"),
        ("streamtube", {"polar": "polar.dat"}, "read_polar"),
        ("streamtube", {"polar": linear_polar(), "trip": 0.1}, "cannot change"),
    ],
)
def test_bad_options_are_refused(name, options, cause):
    with pytest.raises(ValueError, match=cause):
        run_model(name, THESIS_ROTOR, FLOW, **options)


def test_sandia_5m(shared):
    assert reference.sandia_power(shared / "data/aero", 5.2) == pytest.approx(0.393, abs=0.04)


@pytest.mark.parametrize("ratio", [2, 4.5])
@pytest.mark.parametrize(("name", "limit"), [("streamtube", 0.7), pytest.param("vortex", 0.5, marks=pytest.mark.slow)])
def test_thesis_rotor(name, limit, ratio):
    result = run_model(name, replace(THESIS_ROTOR, pitch=-0.83 * (ratio > 2)), THESIS_FLOW[ratio], trip=0.08)
    assert result.attrs["converged"]
    assert reference.thesis_error(result, ratio) <= limit


@pytest.mark.slow
def test_double_wake_loses_its_load_by_90_degrees_at_a_ratio_of_2():
    result = run_model("double-wake", THESIS_ROTOR, THESIS_FLOW[2], trip=0.08)
    assert result.attrs["converged"]
    assert reference.thesis_error(result, 2) <= 0.24
    # The thesis calls its own point at 90 degrees unreliable, so this bounds the stalled level round it.
    assert result.normal.sel(azimuth=slice(80, 100)).mean() <= 0.75
