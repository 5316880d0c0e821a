import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pivcore.loads import LoadSettings, body_force, find_body, pressure_field, vorticity
from pivcore.loads.contours import outlying
from pivcore.loads.stencil import make_stencil, neighbours
from tests.loads.flows import FLUID, RADIUS, circle, cylinder, force, lift, noisy, pairs, sampled, solution_at

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
PATH = np.polynomial.Polynomial([0, 3 + 1j, 400 - 300j])
ADDED_MASS = FLUID["density"] * np.pi * RADIUS**2


def moving(z, t):
    return cylinder(z, centre=PATH(t), velocity=PATH.deriv()(t))


def moving_force(t):
    return lift(10 - PATH.deriv()(t)) - ADDED_MASS * PATH.deriv(2)(t)


def flux(result):
    return result.flux_mean.values @ [1, 1j]


@settings(max_examples=5)
@given(st.floats(0, 6.28), st.floats(-3, 3), st.floats(-1000, 1000), st.booleans())
def test_lift_in_any_direction_at_any_place(angle, circulation, place, clockwise):
    stream = 10 * np.exp(1j * angle)
    field = sampled(lambda z: cylinder(z, stream, circulation))
    outline = circle(place)[:: -1 if clockwise else 1]
    result = body_force(field.assign_coords(x=field.x + place), outline, **FLUID)
    assert force(result) == pytest.approx(lift(stream, circulation), abs=0.02)
    assert flux(result) == pytest.approx(lift(stream, circulation), abs=0.3)
    assert result.circulation == pytest.approx(circulation, abs=0.003)


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (np.linspace(0.2, -0.2, 60), np.linspace(0.15, -0.15, 110)),
        (np.sinh(np.linspace(-1, 1, 70)) / 6, np.linspace(-0.2, 0.2, 64)),
        (np.linspace(-0.3, 0.3, 1200), np.linspace(-0.2, 0.2, 800)),
        (np.linspace(-0.09, 0.3, 100), np.linspace(-0.3, 0.09, 100)),
    ],
    ids=["descending oblong cells", "stretched", "a million vectors", "in a corner"],
)
def test_grids(x, y):
    result = body_force(sampled(cylinder, x=x, y=y).transpose("x", "y"), circle(), **FLUID)
    assert force(result) == pytest.approx(lift(), rel=0.005)


def test_what_is_inside_the_body_does_not_count():
    field = sampled(cylinder)
    assert force(body_force(field.fillna(99.0), circle(), **FLUID)) == force(body_force(field, circle(), **FLUID))


def test_shadows_and_lost_vectors_are_bridged():
    field = sampled(cylinder)
    lost = (abs(field.x - 0.02) < 0.02) & (field.y > 0) | (np.random.default_rng(0).random((64, 64)) < 0.15)
    result = body_force(field.where(~lost), circle(), **FLUID)
    assert force(result) == pytest.approx(lift(), rel=0.01)
    assert result.filled_share > 0.05 and (result.budget.sel(source="gaps") > 0).all()


def test_a_wide_blank_round_the_body_belongs_to_it():
    field = sampled(cylinder, x=np.linspace(-0.2, 0.2, 90))
    result = body_force(field.where(np.hypot(field.x, field.y) > 0.12), circle(radius=0.03), reach=3, **FLUID)
    assert force(result) == pytest.approx(lift(), rel=0.01)


def test_viscous_drag_of_a_stokeslet():
    push, viscosity = 1e-3 * (1 + 0.5j), 1.0
    field = sampled(lambda z: (-push * np.log(abs(z)) + z * (push / z).real) / (4 * np.pi * 1.2 * viscosity))
    result = body_force(field, circle(), density=1.2, kinematic_viscosity=viscosity)
    assert force(result) == pytest.approx(-push, rel=0.003)
    assert flux(result) == pytest.approx(-push, rel=0.02)


def test_reynolds_stresses_give_the_mean_force():
    states = [(14 + 2j, 2.0), (6 - 2j, 0.0)]
    samples = xr.concat([sampled(lambda z, state=state: cylinder(z, *state)) for state in states], "sample")
    mean, u, v = samples.mean("sample"), *(samples[name] - samples[name].mean("sample") for name in "uv")
    mean = mean.assign(uu=(u * u).mean("sample"), vv=(v * v).mean("sample"), uv=(u * v).mean("sample"))
    mean.attrs["samples"] = 1000
    result, wanted = body_force(mean, circle(), **FLUID), np.mean([lift(*state) for state in states])
    assert force(result) == pytest.approx(wanted, rel=0.003)
    assert flux(result) == pytest.approx(wanted, rel=0.02)
    assert force(body_force(mean, circle(), reynolds_stresses=False, **FLUID)) == pytest.approx(lift(), rel=0.003)


@pytest.mark.parametrize("frame", ["inertial", "moving"])
def test_added_mass_at_unequal_unsorted_times(frame):
    times = np.array([0.0, -0.0005, 0.0009])
    result = body_force(sampled(moving, times=times), [circle(PATH(t)) for t in times], frame=frame, **FLUID)
    assert force(result) == pytest.approx(moving_force(times), rel=0.005)
    assert flux(result) == pytest.approx(moving_force(times), rel=0.03)
    body = result.band_terms.sel(term="body").values @ [1, 1j]
    assert body == pytest.approx([ADDED_MASS * PATH.deriv(2)(0)] * 3, rel=0.001)


def test_two_times_give_the_mean_between_them():
    field = sampled(lambda z, t: cylinder(z, 10 + 500 * t), times=[0, 0.002])
    field["time"] = np.array([0, 2], "timedelta64[ms]").astype("timedelta64[ns]")
    assert force(body_force(field, circle(), **FLUID)) == pytest.approx([lift(10.5) + 1000 * ADDED_MASS] * 2, rel=0.003)


def test_errors_that_last_do_not_grow_with_a_short_step():
    noise, stated = noisy(sampled(lambda z: 0 * z), 0.05, np.random.default_rng(0)), []
    for step in (1e-4, 1e-6):
        times = step * np.array([-1, 0, 1])
        field, outlines = sampled(moving, times=times) + noise, [circle(PATH(t)) for t in times]
        result = body_force(field, outlines, contours=3, **FLUID).isel(time=1)
        assert force(result) == pytest.approx(moving_force(0), rel=0.01)
        stated.append(result.fy_uncertainty)
    assert stated[1] < 1.2 * stated[0]


def test_errors_that_do_not_last_are_not_taken_for_those_of_a_coarse_grid():
    times = [0, 1e-4, 2e-4]
    field = sampled(lambda z, t: cylinder(z), x=np.linspace(-0.15, 0.15, 28), times=times)
    solution = solution_at(times, noisy(field, 0.05, np.random.default_rng(0)), circle())
    assert solution.errors.stencil.rate == pytest.approx(solution.around.stencil.rate, rel=0.1)


def test_another_body_is_kept_clear_of():
    other, strength = 0.13 + 0.05j, 2.0
    field = sampled(
        lambda z: 10 + np.conj(1 / (2j * np.pi * z) + strength / (2j * np.pi * (z - other))),
        x=np.linspace(-0.1, 0.16, 48),
        y=np.linspace(-0.1, 0.11, 40),
    )
    result = body_force(field, circle(), obstacles=[circle(other, 0.01)], **FLUID)
    wanted = lift(10 + np.conj(strength / (2j * np.pi * -other)))
    assert force(result) == pytest.approx(wanted, rel=0.005)
    assert flux(result) == pytest.approx(wanted, rel=0.03)


@pytest.fixture(scope="module")
def error_over_stated():
    rng, clean = np.random.default_rng(1), sampled(cylinder, x=np.linspace(-0.2, 0.2, 48))
    results = [body_force(noisy(clean, 0.2, rng), circle(), contours=3, **FLUID) for _ in range(12)]
    scores = [pairs(force(each) - lift()) / [each.fx_uncertainty, each.fy_uncertainty] for each in results]
    return np.sqrt(np.mean(np.square(scores)))


def test_stated_uncertainty_covers_the_scatter(error_over_stated):
    assert error_over_stated < 1.4


def test_stated_uncertainty_is_not_much_wider_than_the_scatter(error_over_stated):
    assert error_over_stated > 0.55


def test_the_band_avoids_noisy_vectors():
    clean, rng = sampled(cylinder), np.random.default_rng(2)
    patch = abs(clean.x + 1j * clean.y - 0.1j) < 0.03
    usual, spoilt = (
        body_force(noisy(clean, 0.05, rng).where(~patch, noisy(clean, level, rng)), circle(), **FLUID)
        for level in (0.05, 2.0)
    )
    # The patch holds 4% of the usual band, whose error would grow eightfold with 40 times the noise there.
    assert spoilt.band_weight.where(patch).sum() < 0.02 * spoilt.band_weight.sum()
    assert abs(force(spoilt) - lift()) < spoilt.fy_uncertainty < 6 * usual.fy_uncertainty


def test_a_passing_vortex_taken_as_steady_gives_a_warning():
    def flow(z):
        return cylinder(z) + np.conj(3 * -np.expm1(-(abs(z - 0.15) ** 2) / 0.02**2) / (2j * np.pi * (z - 0.15)))

    with pytest.warns(UserWarning, match="contour_spread.*several times"):
        assert body_force(sampled(flow), circle(), **FLUID).attrs["warnings"].startswith("contour_spread")


def test_own_contours_and_the_flux_method():
    square = pairs(0.15 * np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j]))
    result = body_force(sampled(cylinder), circle(), contours=[square, circle(0, 0.17)], method="flux", **FLUID)
    assert result.contour_force.values @ [1, 1j] == pytest.approx([lift()] * 2, rel=0.01)
    assert force(result) == pytest.approx(flux(result))
    assert result.contour_terms.sum("term").values == pytest.approx(result.contour_force.values)


def test_outlying_contours():
    forces = np.random.default_rng(0).normal(1, 0.01, (12, 2))
    forces[3, 1] = 1.5
    assert np.flatnonzero(outlying(forces)).tolist() == [3]


def test_a_tight_field_gives_up_clearance_with_a_warning():
    with pytest.warns(UserWarning, match="tight_band"):
        result = body_force(sampled(cylinder, x=np.linspace(-0.061, 0.061, 70)), circle(), **FLUID)
    assert force(result) == pytest.approx(lift(), rel=0.03)


def test_no_flow_gives_no_force():
    result = body_force(sampled(lambda z: 0 * z), circle(), **FLUID)
    assert force(result) == 0 and result.fx_uncertainty == 0


@pytest.mark.parametrize(
    ("change", "outline", "options", "message"),
    [
        (lambda f: f.assign_coords(x=f.x.assign_attrs(units="px")), circle(), {}, "in px.*calibrated"),
        (lambda f: f.assign_attrs(content="standard deviation"), circle(), {}, "standard deviations"),
        (lambda f: f.drop_vars("v"), circle(), {}, "needs u and v"),
        (lambda f: f * np.nan, circle(), {}, "no valid vectors"),
        (lambda f: f.where(f.x < 0.03), circle(), {}, "leaves the data"),
        (lambda f: f.expand_dims(time=2), circle(), {}, "time dimension has no values"),
        (lambda f: f.expand_dims(time=[1, 1]), circle(), {}, "repeated"),
        (lambda f: f.expand_dims(phase=2), circle(), {}, "dimension 'phase'"),
        (None, 1000 * circle(), {}, "not inside the field.*in m"),
        (None, circle(0.145), {}, "leaves the data"),
        (None, circle().T, {}, r"shape \(2, 200\)"),
        (None, [circle()] * 2, {}, "2 outlines for 1 times"),
        (None, circle() * np.nan, {}, "missing points"),
        (None, "NACA0012", {}, "not an array of numbers"),
        (None, circle(), {"contours": circle(0, 0.3)}, "contour 1 of 1 leaves the data at x="),
        (None, circle(), {"contours": [circle(0.1, 0.04)]}, "does not enclose"),
        (None, circle(), {"density": 0}, "density=0"),
        (None, circle(), {"frame": "rotating"}, "frame='rotating'"),
    ],
)
def test_bad_input(change, outline, options, message):
    field = sampled(cylinder)
    with pytest.raises(ValueError, match=message):
        body_force(change(field) if change else field, outline, **FLUID | options)


@pytest.mark.parametrize(
    "wrong",
    [{"reach": 0.05}, {"ellipse": (0.1, 0.2)}, {"air_temperature": 20}, {"blockage_ratio": 14}, {"contour_count": 1}],
)
def test_bad_settings(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        LoadSettings(**wrong)


@given(st.floats(0.1, 3), st.floats(0.1, 3), st.integers(0, 2), st.floats(-1, 1))
def test_the_mean_matches_the_difference_up_to_cubics(before, after, centre, delay):
    times, cubic = np.array([-before, 0, after]), np.polynomial.Polynomial([1, -2, 3, 4])
    stencil = make_stencil(times, centre, delay)
    assert stencil.rate @ cubic(times) == pytest.approx(stencil.mean @ cubic.deriv()(times), abs=1e-8)
    assert stencil.mean @ times == pytest.approx(times[centre] + delay, abs=1e-9)


def test_the_quietest_delay_gives_the_slope_of_least_squares():
    times = np.array([-0.65, 0, 1.29])
    stencil = make_stencil(times, 1)
    quietest = make_stencil(times, 1, stencil.quietest_delay(noise=1, change=0))
    assert quietest.rate == pytest.approx(np.polyfit(times, np.eye(3), 1)[0])
    assert stencil.quietest_delay(noise=0, change=1) == stencil.quietest_delay(noise=0, change=0) == 0


def test_a_far_neighbour_is_dropped():
    assert neighbours(np.array([-6, 0, 1.0]), 1) == [1, 2]
    assert neighbours(np.array([-1.7, 0, 3.5]), 1, longest_step=3, ratio=2) == [0, 1]
    assert neighbours(np.array([-0.4, 0, 1.7]), 1, longest_step=3, ratio=2) == [0, 1, 2]
    assert neighbours(np.array([-5, 0, 5.0]), 1, longest_step=3, ratio=2) == [0, 1, 2]


def test_vorticity():
    swirl = vorticity(sampled(lambda z: 3j * z + z.imag))
    assert swirl.values == pytest.approx(5) and swirl.attrs == {"units": "1/s"}


def test_pressure_round_a_moving_cylinder():
    times, x = np.array([-0.0005, 0, 0.0006]), np.linspace(-0.2, 0.2, 80)
    pressure = pressure_field(sampled(moving, x=x, times=times), [circle(PATH(t)) for t in times], **FLUID)[1]
    z, speed, acceleration = x + 1j * x[:, None], PATH.deriv()(0), PATH.deriv(2)(0)
    rate = -acceleration * RADIUS**2 / z - speed * (np.conj(moving(z, 0)) - 10)  # of the complex potential
    exact = -FLUID["density"] * (rate.real + abs(moving(z, 0)) ** 2 / 2)
    assert np.array_equal(np.isnan(pressure), np.isnan(exact) | (np.isnan(pressure) & (abs(z) < RADIUS + 0.006)))
    assert (pressure - exact).std() < 0.005 * np.ptp(exact[np.isfinite(exact)])


def test_the_body_is_found_without_its_shadows():
    field = sampled(lambda z: cylinder(z), x=np.linspace(-0.2, 0.2, 100))
    field = field.where(~((abs(field.x - 0.4 * field.y) < 0.02) & (field.y > 0)) & (abs(field.y) < 0.195))
    outline = find_body(field)
    assert outline[:, 1].max() < 0.08 and outline.min(axis=0) == pytest.approx(-RADIUS, abs=0.005)
    assert force(body_force(field, outline, **FLUID)) == pytest.approx(lift(), rel=0.01)
    with pytest.raises(ValueError, match="no blank region"):
        find_body(field.fillna(1.0))
