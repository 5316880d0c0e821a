"""The moment and the cross-checks, on flows known in closed form."""

import numpy as np
import pytest
from scipy.special import erf

from pivcore import read_notes
from pivcore.loads import body_force, pressure_field
from pivcore.loads.budget import resolution
from pivcore.loads.planes import polar_moment
from tests.loads.flows import FLUID, RADIUS, circle, cylinder, force, lift, pairs, sampled, steady_solution

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
AXIS = np.linspace(-0.16, 0.16, 48)
MAJOR, MINOR = 0.06, 0.012
FOCUS = np.sqrt(MAJOR**2 - MINOR**2)


def ellipse(z, stream=0, angle=0.0, spin=0.0):
    """Potential flow round an ellipse that is turned by `angle` and turns at the rate `spin`; NaN inside it."""
    local, radius = z * np.exp(-1j * angle), (MAJOR + MINOR) / 2
    root = np.sqrt(local - FOCUS) * np.sqrt(local + FOCUS)
    mapped, wind = (local + root) / 2, stream * np.exp(-1j * angle)
    slope = np.conj(wind) - wind * radius**2 / mapped**2 + 0.5j * spin * FOCUS**2 * radius**2 / mapped**3
    return np.where(abs(mapped) > radius, np.conj(slope * mapped / root) * np.exp(1j * angle), complex(np.nan, np.nan))


def outline(angle=0.0):
    turn = 2 * np.pi * np.arange(120) / 120
    return pairs((MAJOR * np.cos(turn) + 1j * MINOR * np.sin(turn)) * np.exp(1j * angle))


def test_the_moment_that_turns_an_ellipse_across_the_stream():
    angle = np.radians(-10)
    result = body_force(sampled(lambda z: ellipse(z, 10, angle), x=AXIS), outline(angle), contours=3, **FLUID)
    munk = FLUID["density"] * np.pi * FOCUS**2 * 10**2 * np.sin(2 * angle) / 2
    assert result.moment == pytest.approx(munk, rel=0.005) and abs(force(result)) < 0.005
    assert result.angle_of_attack == pytest.approx(10, abs=0.1) and result.wind_speed == pytest.approx(10, rel=0.002)


@pytest.mark.parametrize("frame", ["inertial", pytest.param("moving", marks=pytest.mark.slow)])
def test_the_added_inertia_of_an_ellipse_that_spins_up(frame):
    times, angle = np.array([-0.004, 0, 0.005]), np.polynomial.Polynomial([0.2, 3, 200])
    field = sampled(lambda z, t: ellipse(z, 0, angle(t), angle.deriv()(t)), x=np.linspace(-0.11, 0.11, 48), times=times)
    result = body_force(field, [outline(angle(t)) for t in times], frame=frame, contours=3, span=1, **FLUID)
    exact = -FLUID["density"] * np.pi * FOCUS**4 / 8 * 400
    assert result.moment[1] == pytest.approx(exact, rel=0.03)


def test_polar_moment():
    assert polar_moment(circle(1 + 2j) @ [1, 1j]) == pytest.approx(np.pi * RADIUS**4 / 2, rel=0.001)


def test_lift_drag_pressure_and_moment_in_an_oblique_wind():
    stream, pivot = 10 * np.exp(0.4j), -0.02 + 0.01j
    field = sampled(lambda z: cylinder(z, stream), x=np.linspace(-0.12, 0.12, 100))
    result = body_force(field, circle(), pivot=pairs(pivot), contours=3, **FLUID)
    assert result.moment == pytest.approx((np.conj(-pivot) * lift(stream)).imag, rel=0.005)
    assert result.wind_direction == pytest.approx(np.degrees(0.4), abs=0.05) and np.isnan(result.angle_of_attack)
    assert [result.lift, result.circulation_lift, result.drag] == pytest.approx([-12, -12, 0], abs=0.03)
    exact = 1 - abs(cylinder(1.001 * result.surface_points.values @ [1, 1j], stream) / 10) ** 2
    assert np.sqrt(np.mean((result.surface_cp.values - exact) ** 2)) < 0.04 * np.ptp(exact)
    assert result.pressure_force.values @ [1, 1j] == pytest.approx(lift(stream), rel=0.07)


def wake(z, deficit=0.5, width=0.012):
    """A source with the wake that feeds it: Oseen's far field, whose drag is density times speed times the flow."""
    flow = deficit * width * np.sqrt(np.pi)
    start = (1 + erf(z.real / 0.01)) / 2
    return 10 + np.conj(flow / (2 * np.pi * z)) - deficit * start * np.exp(-((z.imag / width) ** 2))


def test_the_wake_survey_and_the_band_give_the_drag():
    result = body_force(sampled(wake, x=np.linspace(-0.12, 0.12, 80)), circle(radius=0.03), contours=3, **FLUID)
    exact = FLUID["density"] * 0.5 * 0.012 * np.sqrt(np.pi) * (10 - 0.5 / 2**0.5)
    assert [result.wake_drag, result.drag] == pytest.approx([exact] * 2, rel=0.03)


def test_a_stream_that_walls_have_sheared_gives_no_wake_survey():
    """Its own loss of total pressure would pass for the wake's."""
    field = sampled(lambda z: wake(z) - 2 * np.exp(-((z.imag / 0.025) ** 2)), x=np.linspace(-0.12, 0.12, 64))
    result = body_force(field, circle(radius=0.03), contours=3, reynolds_stresses=False, **FLUID)
    assert result.wake_drag.isnull() and not read_notes(result)


@pytest.mark.parametrize("cause", ["a neighbour", "a gust"])
def test_a_lift_without_circulation_gives_no_kutta_joukowski_lift(cause):
    if cause == "a gust":
        field = sampled(lambda z, t: cylinder(z, 10 + 600j * t, 0.3), x=AXIS[::2] * 1.3, times=[-1e-3, 0, 1e-3])
    else:
        field = sampled(lambda z: cylinder(z, circulation=0.3) + np.conj(40j * (z + RADIUS**4 / z**3)), x=AXIS)
    result = body_force(field, circle(), contours=3, **FLUID)
    assert result.circulation_lift.isnull().all() and (abs(result.lift - lift(circulation=0.3).imag) > 3).all()


@pytest.mark.parametrize("cause", ["perspective", "source at the body"])
def test_a_field_that_does_not_conserve_mass_gives_no_thrust(cause):
    def flow(z):
        return cylinder(z, circulation=0) + (z - 0.03j if cause == "perspective" else np.conj(0.02 / (2 * np.pi * z)))

    result = body_force(sampled(flow, x=AXIS), circle(), contours=3, **FLUID)
    inside = 2 * np.pi * RADIUS**2 if cause == "perspective" else 0.02
    assert abs(force(result)) < 0.15 * FLUID["density"] * 10 * inside
    assert abs(result.flux_mean).max() < 0.5 * FLUID["density"] * 10 * result.net_outflow
    assert result.net_outflow > 0.98 * inside and not read_notes(result)


def test_flow_through_the_plane_widens_the_budget_only_with_a_divergence():
    plane, spreading = (sampled(lambda z, rate=rate: cylinder(z) + rate * z, x=AXIS[::2] * 1.2) for rate in (0, 1))
    stated = [
        body_force(field.assign(w=w + 0 * field.u), circle(), contours=3, **FLUID).budget.sel(source="through_flow")
        for field, w in ((spreading, 0), (spreading, 10), (plane, 10))
    ]
    assert (stated[1] > 1.5 * stated[0]).all() and (stated[2] < stated[1]).all()


def test_a_measured_w_gives_the_suction_of_a_potential_flow_that_the_plane_does_not_show():
    """The potential z g(x, y) adds w = g, leaves u and v as they are, and lowers the pressure by half of w squared."""
    field = sampled(cylinder, x=np.linspace(-0.12, 0.12, 80))
    z = field.x + 1j * field.y
    result = body_force(field.assign(w=3 + 20 * (z + RADIUS**2 / z).real + 0 * field.u), circle(), contours=3, **FLUID)
    suction = FLUID["density"] * 3 * 20 * 2 * np.pi * RADIUS**2
    assert force(result) - lift() == pytest.approx(suction, rel=0.15)
    assert result.flux_mean.values @ [1, 1j] - lift() == pytest.approx(suction, rel=0.2)


def test_the_wake_of_a_swept_body_loses_w_without_a_force():
    field = sampled(wake, x=np.linspace(-0.12, 0.12, 80)).pipe(lambda weak: 10 * weak.assign(u=weak.u - 9))
    wake_part = field.u - 10 - 10 * sampled(lambda z: np.conj(0.006 * np.pi**0.5 / (2 * np.pi * z)), x=field.x.values).u
    plain, swept = (
        steady_solution(each, circle(radius=0.03)).force for each in (field, field.assign(w=6 + 0.6 * wake_part))
    )
    assert swept == pytest.approx(plain, abs=0.02 * plain[0])


def test_the_budget_holds_what_windows_blur():
    field = sampled(lambda z: wake(z, deficit=5, width=0.008), x=np.linspace(-0.12, 0.12, 120))
    windows = field.rolling(x=4, y=4).mean().isel(x=slice(3, None, 2), y=slice(3, None, 2))
    windows = windows.assign_coords({axis: windows[axis] - 1.5 * np.diff(field[axis])[0] for axis in "xy"})
    fine, coarse = (steady_solution(each, circle(radius=0.03)) for each in (field, windows))
    assert resolution(coarse.band, coarse.around)[0] == pytest.approx(coarse.force[0] - fine.force[0], rel=0.5)


def test_pressure_without_a_body_counts_from_the_free_stream():
    def vortex(z):
        return 0.5j * z / (abs(z) ** 2 + 0.04**2)

    field = sampled(vortex, x=AXIS)
    pressure = pressure_field(field, **FLUID)
    exact = -FLUID["density"] * 0.5**2 / 2 / (field.x**2 + field.y**2 + 0.04**2)
    assert (pressure - exact).std() < 0.01 * np.ptp(exact.values)
    field = sampled(cylinder, x=AXIS)
    pressure = pressure_field(field, circle(), free_stream=10, **FLUID)
    assert abs(pressure - FLUID["density"] * (100 - field.u**2 - field.v**2) / 2).median() < 0.1
