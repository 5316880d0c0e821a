import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pivcore.models import StallModel, computed_polar, dynamic_stall, extend_polar
from pivcore.models.boundary_layer import march
from pivcore.models.polar import PolarTable
from pivcore.models.stall import OYE_LAG, oye
from tests.models.reference import glasgow_errors, s809_errors
from tests.models.sections import linear_polar, theodorsen

PHASE = np.arange(360) * np.pi / 180
VARIANTS = [StallModel.named(name, nose_angle=32) for name in ("beddoes-leishman", "sheng", "pereira")]


@pytest.fixture(scope="module")
def polar():
    return computed_polar("NACA0018", 3e5)


@settings(max_examples=10)
@given(first=st.integers(-40, 0), last=st.integers(9, 120))
def test_extension_keeps_the_data_and_closes_the_circle(polar, first, last):
    part = polar.sel(alpha=slice(first, last))
    whole = extend_polar(part)
    xr.testing.assert_allclose(whole.sel(alpha=part.alpha), part)
    table = whole.squeeze()
    assert table.cd.min() > 0
    assert abs(table.diff("alpha").to_dataarray()).max() < 0.06
    np.testing.assert_allclose(table.cl.sel(alpha=[-180, -90, 90, 180]), 0, atol=1e-9)
    np.testing.assert_allclose(table.cd.sel(alpha=[-90, 90]), 1.8, atol=0.01)


def test_one_sided_polar_is_mirrored_and_a_stray_row_dropped(polar):
    part = polar.sel(alpha=[*range(21), 180]).copy(deep=True)
    part.cl[0, -1] = 0.8
    whole = extend_polar(part)
    xr.testing.assert_allclose(whole.sel(alpha=[-15, -5, 180]), polar.sel(alpha=[-15, -5, 180]), atol=2e-3)


def test_tables_are_blended_in_log_reynolds():
    pair = xr.concat(
        [linear_polar(0.01), linear_polar(0.03)], xr.DataArray([1e6, 1e4], dims="reynolds", name="reynolds")
    )
    drag = PolarTable(pair).curves(np.zeros(3), np.array([1e3, 1e5, 1e7]))[1]
    np.testing.assert_allclose(drag, [0.03, 0.02, 0.01])


def test_flat_plate_layers():
    distance = np.geomspace(1e-5, 1, 100)
    theta, shape, _ = march(distance, np.ones(100), 1e5, np.inf, False)[0][:, -1]
    assert (theta, shape) == pytest.approx((0.664 / 1e5**0.5, 2.59), rel=0.01)  # Blasius
    assert 2 * march(distance, np.ones(100), 1e7, 0.0, False)[0][0, -1] == pytest.approx(0.003, rel=0.06)  # Schlichting


def test_laminar_layer_leaves_a_cylinder_at_104_degrees():
    angle = np.radians(np.arange(1.0, 170))
    assert np.degrees(march(angle, 2 * np.sin(angle), 1e4, np.inf, True)[1]) == pytest.approx(104.5, abs=2)


def test_computed_polar_is_labelled_and_follows_the_section(polar):
    assert polar.attrs["source"].startswith("computed")
    np.testing.assert_allclose(polar.cl[0], -polar.cl[0, ::-1], atol=2e-3)
    assert computed_polar("NACA0018", 3e5, trip=0.05).cd.min() > 1.3 * polar.cd.min()
    cambered = computed_polar("NACA4412", 3e6).squeeze().sel(alpha=slice(-8, 20))
    assert cambered.cl.sel(alpha=0) == pytest.approx(0.42, abs=0.1)
    assert cambered.cm.sel(alpha=0) == pytest.approx(-0.1, abs=0.02)
    assert cambered.cl.max() == pytest.approx(1.5, rel=0.2)


@pytest.mark.parametrize("stall", VARIANTS, ids=lambda model: model.onset)
def test_slow_motion_returns_the_polar_and_fast_motion_overshoots(polar, stall):
    alpha = 10 + 14 * np.sin(PHASE)
    static = polar.squeeze().interp(alpha=alpha)
    slow, fast = (dynamic_stall(polar, alpha, reduced_frequency=k, stall=stall) for k in (1e-5, 0.1))
    for name in ("cl", "cd", "cm"):
        np.testing.assert_allclose(slow[name], static[name], atol=5e-3)
    assert fast.cl.max() > 1.3 * static.cl.max()
    assert fast.cl[20] > fast.cl[160] + 0.3  # the same angle, rising and falling
    np.testing.assert_allclose(dynamic_stall(polar, -alpha, reduced_frequency=0.1, stall=stall).cl, -fast.cl, atol=0.01)


@pytest.mark.parametrize("k", [0.05, 0.2, 0.5])
def test_attached_lift_with_jones_constants_is_theodorsens(k):
    jones = StallModel(indicial=((0.165, 0.0455), (0.335, 0.3)))
    lift = dynamic_stall(linear_polar(), np.sin(PHASE), reduced_frequency=k, stall=jones).cl.values
    ratio = 2j * np.mean(lift * np.exp(-1j * PHASE)) / np.radians(1) / theodorsen(k)
    assert abs(abs(ratio) - 1) < 0.03
    assert abs(np.degrees(np.angle(ratio))) < 3


def test_oye_relaxes_from_attached_to_static_lift(polar):
    table, alpha, reynolds = PolarTable(polar), np.radians([16.0]), np.array([3e5])
    start, later, end = (oye(table, alpha, reynolds, np.ones(1), np.array([s]))[0, 0] for s in (0, OYE_LAG, 1e3))
    assert start == pytest.approx(table.constants(reynolds)[0, 0] * alpha[0], rel=0.03)
    assert end == pytest.approx(polar.cl.sel(alpha=16).item())
    assert (later - end) / (start - end) == pytest.approx(np.exp(-1))


@pytest.mark.parametrize("name", ["oye", "oye-hermite"])
def test_oye_on_a_pitching_airfoil_is_the_stepped_model_once_that_repeats(polar, name):
    table, k, phase = PolarTable(polar), 0.1, PHASE[::2]
    alpha = 10 + 14 * np.sin(phase)
    rear = np.radians(alpha + 14 * k * np.cos(phase))
    f, stepped, travel = None, [], np.array([2 * np.pi / k / phase.size])
    for angle in np.tile(rear, 2)[:, None]:
        cl, _, _, f = oye(table, angle, np.array([3e5]), f, travel, hermite=name == "oye-hermite")
        stepped.append(cl[0])
    slow, fast = (dynamic_stall(polar, alpha, reduced_frequency=each, stall=name) for each in (1e-5, k))
    np.testing.assert_allclose(fast.cl, stepped[phase.size :], atol=0.03)
    np.testing.assert_allclose(slow.cl, polar.cl[0].interp(alpha=alpha), atol=5e-3)
    assert fast.cl.max() > 1.3 * slow.cl.max()


def test_oyes_hermite_curve_has_the_slopes_of_the_thesis():
    alpha = np.arange(-40.0, 41)
    lift = np.clip(2 * np.pi * np.radians(alpha), -(np.pi**2) / 12, np.pi**2 / 12)  # a quarter of attached lift at 30
    table = PolarTable(xr.Dataset({"cl": ("alpha", lift), "cd": ("alpha", 0 * lift)}, {"alpha": alpha}))
    angle, reynolds = np.radians([0, 0.25, 29.5, 29.75, 35, -29.5]), np.full(6, 1e6)
    separated = oye(table, angle, reynolds, np.zeros(6), np.zeros(6), hermite=True)[0]
    slopes = np.diff(separated)[[0, 2]] / np.radians(0.25) / (2 * np.pi)
    assert slopes == pytest.approx([1 / 2, 1 / 12], abs=0.01)
    assert separated[4:] == pytest.approx([np.pi**2 / 12, -separated[2]])


def test_an_unknown_stall_model_is_refused_with_the_choices(polar):
    with pytest.raises(ValueError, match="sheng, pereira, oye, oye-hermite, none"):
        dynamic_stall(polar, np.sin(PHASE), reduced_frequency=0.1, stall="øye")


def test_shengs_vortex_pulls_the_nose_down_and_each_constant_of_the_return_holds_the_lift_back(polar):
    def loop(**changes):
        stall = StallModel.named("sheng", **changes)
        return dynamic_stall(polar, 14 + 10 * np.sin(PHASE), reduced_frequency=0.1, stall=stall)

    usual, falling = loop(), slice(130, 270)
    assert usual.cm.min() < 2 * loop(vortex_lift=0).cm.min() < 0
    for change in ({"return_angle": 0}, {"return_travel": 9}, {"return_slope": 1}, {"return_lag": 12}):
        assert loop(**change).cn[falling].mean() < usual.cn[falling].mean() - 0.01, change


@pytest.mark.parametrize(("name", "limit"), [("beddoes-leishman", 0.42), ("pereira", 0.42), ("sheng", 0.25)])
def test_glasgow_runs(shared, name, limit):
    attached, *stalling = glasgow_errors(shared / "data/aero", name)[0]
    assert attached <= 0.05
    assert len(stalling) == 7
    assert max(stalling) <= limit


@pytest.mark.parametrize("name", ["oye", "oye-hermite"])
def test_oye_beats_the_static_polar_on_every_stalling_run(shared, name):
    errors, static = (glasgow_errors(shared / "data/aero", each)[0, 1:] for each in (name, "none"))
    assert (errors < 0.75 * static).all()


def test_sheng_finds_the_least_moment_and_beats_the_polar_on_a_section_that_did_not_set_it(shared):
    aero = shared / "data/aero"
    assert abs(glasgow_errors(aero, "sheng")[3, 1:]).max() < 0.4
    assert (s809_errors(aero, "sheng")[0] < s809_errors(aero, "none")[0]).all()
