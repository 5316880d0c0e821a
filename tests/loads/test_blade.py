"""A station of a blade that pitches and surges, with any number of phases."""

import numpy as np
import pytest

from pivcore import read_notes
from pivcore.loads import LoadSettings, station_loads
from pivcore.loads.stencil import make_stencil
from pivcore.stitching import stitch
from tests.loads.flows import RADIUS, noisy
from tests.loads.round_blade import FLOW, centre_motion, exact_loads, field_at, round_rotor

STATION = 70


def loads(rotor, offsets, noise=0.0, told=None):
    centre, rng = complex(*rotor.position(STATION)), np.random.default_rng(0)
    fields = [noisy(field_at(rotor, STATION + offset, centre), noise, rng) for offset in offsets]
    phases = [field.assign_attrs(phase=k, azimuth=STATION + offsets[k]) for k, field in enumerate(fields)]
    settings = LoadSettings(robustness=False, contour_count=3)
    return station_loads(stitch(phases, told or rotor), told or rotor, FLOW, settings, station=STATION)


def errors(result, rotor):
    found = [float(result[name]) for name in ("normal", "tangential")]
    return abs(found - exact_loads(rotor, float(result.azimuth)))


@pytest.mark.parametrize("rotation", ["counterclockwise", "clockwise"])
def test_pitch_rate_and_surge_enter_the_force_and_the_moment(rotation):
    rotor = round_rotor(swing=20, surge=0.1, rotation=rotation)
    result = loads(rotor, (-1, 0, 1))
    assert errors(result, rotor).max() < 0.02
    # The body's term of the moment is the torque that would move the displaced fluid as the blade moves.
    place, _, acceleration = centre_motion(rotor, STATION)
    azimuths = STATION + np.array([-0.5, 0, 0.5])
    spin = 2 * np.polyfit(rotor.time_at(azimuths, FLOW), np.radians(azimuths - rotor.pitch_at(azimuths)), 2)[0]
    arm = place - complex(*rotor.position(STATION))
    torque = np.pi * RADIUS**2 * (rotor.sense * (arm.conjugate() * acceleration).imag + RADIUS**2 / 2 * spin)
    exact = FLOW.density * torque / rotor.force_scale(FLOW) / rotor.chord
    assert float(result.moment_terms.sel(term="body")) == pytest.approx(exact, rel=0.02)
    assert errors(loads(rotor, (-1, 0, 1), told=rotor.held_at(STATION)), rotor).max() > 0.1


def test_further_phases_lessen_the_noise():
    rotor = round_rotor()
    three, seven = (loads(rotor, np.arange(-reach, reach + 1) / 2, noise=0.1) for reach in (1, 3))
    assert seven.attrs["phases"] == 7
    assert (seven.budget.sel(source="sampling") < 0.5 * three.budget.sel(source="sampling")).all()
    assert errors(seven, rotor)[0] < 2 * seven.normal_uncertainty


@pytest.mark.parametrize(("step", "codes"), [(9, []), (12, ["wide_phase_step"])])
def test_a_step_is_judged_by_the_chords_travelled(step, codes):
    assert [note.code for note in read_notes(loads(round_rotor(), (-step, 0, step))) if "phase" in note.code] == codes


@pytest.mark.parametrize("count", [2, 3, 4, 5, 9])
def test_the_mean_of_a_derivative_matches_the_difference(count):
    times = np.sort(np.random.default_rng(count).uniform(-1, 1, count))
    stencil, powers = make_stencil(times, count // 2), np.arange(1, min(count, 5) + 1)[:, None]
    np.testing.assert_allclose(times**powers @ stencil.rate, powers * times ** (powers - 1) @ stencil.mean, atol=1e-9)
