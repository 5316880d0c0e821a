import numpy as np
import pytest

from pivcore import read_notes
from pivcore.loads import body_force
from tests.loads.reference import (
    FREQUENCIES,
    MEASURED,
    airfoil_errors,
    airfoil_frames,
    measured_airfoil,
    measured_force,
    rms,
    su2_airfoil,
)

# From docs/validation/forces.md, plus half the last digit: rms error of (cx, cy) by band and by flux equation.
CLAIMED = {
    "steady_a00": [(0.0001, 0.0001), (0.0015, 0.00015)],
    "pitch_a00": [(0.0025, 0.0025), (0.0035, 0.0025)],
    "pitch_a09": [(0.0035, 0.0085), (0.0045, 0.0105)],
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


@pytest.mark.filterwarnings("ignore:no_stresses")
def test_a_shedding_wake_taken_as_steady_gives_a_warning(shared):
    for field, outline, force, _ in list(airfoil_frames(shared, "fixed_a09"))[1::3]:
        with pytest.warns(UserWarning, match="contour_spread"):
            result = body_force(field.isel(time=0), outline, density=1, kinematic_viscosity=1e-3)
        assert abs(result.fy - force[1]) < 2 * result.fy_uncertainty


@pytest.mark.slow
def test_lift_of_a_measured_airfoil_with_its_true_outline(shared):
    field, outline = measured_airfoil(shared)
    result = body_force(field, outline, density=1.2, kinematic_viscosity=1.5e-5)
    assert abs(result.fy + 3.2) < 2 * result.fy_uncertainty < 0.35
    assert result.circulation == pytest.approx(0.253, abs=0.008) and result.angle_of_attack == pytest.approx(-5, abs=1)


@pytest.mark.parametrize(
    "name", [name if "alpha00" in name else pytest.param(name, marks=pytest.mark.slow) for name in MEASURED]
)
def test_drag_and_lift_of_measured_airfoils(shared, name):
    result = measured_force(shared, name)
    assert not read_notes(result)
    for load, (reference, doubt) in MEASURED[name].items():
        error, stated = abs(result[load].item() - reference), result[f"{load}_uncertainty"].item()
        assert error < 2 * np.hypot(stated, doubt)
        assert error < 0.04 or "alpha05" in name or load == "fy"


@pytest.mark.slow
@pytest.mark.parametrize(("deviations", "code"), [(True, "no_shear_stress"), (False, "no_stresses")])
def test_a_stalled_mean_says_what_it_lacks(shared, deviations, code):
    result = measured_force(shared, "forces/delft_naca0012/alpha15_Avg_Stdev", deviations=deviations)
    assert code in [note.code for note in read_notes(result)] and result.wake_drag.isnull()
    assert abs(result.lift - result.circulation_lift) < 2 * result.lift_uncertainty


TOO_WIDE = pytest.mark.xfail(strict=True, reason="without its stresses the lift is 1.02 N/m off, and 1.13 is stated")


@pytest.mark.slow
@pytest.mark.parametrize("deviations", [True, pytest.param(False, marks=TOO_WIDE)])
def test_a_stalled_mean_gives_its_lift_to_a_newton_per_metre(shared, deviations):
    result = measured_force(shared, "forces/delft_naca0012/alpha15_Avg_Stdev", deviations=deviations)
    assert result.lift_uncertainty < 1


@pytest.mark.slow
def test_moment_of_a_simulated_airfoil(shared):
    result, known = su2_airfoil(shared)
    assert 2 * result.moment == pytest.approx(2 * known["moment"].item(), abs=0.01)
    assert 2 * result.fy == pytest.approx(1.077, abs=0.006)
