import pytest

from pivcore.loads import body_force, find_body
from tests.loads.reference import FREQUENCIES, airfoil_errors, airfoil_frames, measured_airfoil, rms

# The table of docs/loads.md, rounded up by half its last digit: rms error of (cx, cy) by band and by flux equation.
CLAIMED = {
    "steady_a00": [(0.0001, 0.0001), (0.0015, 0.00015)],
    "pitch_a00": [(0.0025, 0.0025), (0.0035, 0.0015)],
    "pitch_a09": [(0.0035, 0.0065), (0.0045, 0.0105)],
    "pitchfast_a00": [(0.0115, 0.0275), (0.0115, 0.0275)],
}


def test_a_steady_simulated_airfoil(shared):
    errors = airfoil_errors(shared, "steady_a00", slice(1, 2))
    assert (rms(errors)[:2] < CLAIMED["steady_a00"]).all()


def test_one_frame_of_a_fast_pitching_airfoil(shared):
    """The error is periodic like the motion, so one frame's may be the root of two times the rms."""
    errors = airfoil_errors(shared, "pitchfast_a00", slice(1, 2))
    assert (rms(errors)[:2] / 2**0.5 < CLAIMED["pitchfast_a00"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", FREQUENCIES)
def test_all_frames_of_a_simulated_airfoil(shared, name):
    assert (rms(airfoil_errors(shared, name))[:2] < CLAIMED[name]).all()


def test_a_shedding_wake_taken_as_steady_gives_a_warning(shared):
    for field, outline, force, _ in list(airfoil_frames(shared, "fixed_a09"))[1::3]:
        with pytest.warns(UserWarning, match="contour_spread"):
            result = body_force(field.isel(time=0), outline, density=1, kinematic_viscosity=1e-3)
        assert abs(result.fy - force[1]) < 2 * result.fy_uncertainty


@pytest.mark.filterwarnings("ignore:contour_spread")
def test_lift_of_a_measured_airfoil(shared):
    field, outline = measured_airfoil(shared)
    fluid = {"density": 1.2, "kinematic_viscosity": 1.5e-5}
    blank = find_body(field)
    for result in (body_force(field, outline, **fluid), body_force(field, blank, clearance=0, **fluid)):
        assert result.fy == pytest.approx(-3.2, rel=0.025) and result.fy_uncertainty < 0.09
        assert result.flux_mean.sel(component="y") == pytest.approx(-3.2, rel=0.025)
        assert result.circulation == pytest.approx(0.253, abs=0.008)
    # A clearance on top of the blank's own margin leaves a narrow band, which the uncertainty must show.
    cramped = body_force(field, blank, **fluid)
    assert abs(cramped.fy + 3.2) < cramped.fy_uncertainty
