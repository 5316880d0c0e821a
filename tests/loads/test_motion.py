"""Bodies that move: tracked outlines, the ends of a series, two frames, and the slip along the wall."""

import numpy as np
import pytest

from benchmarks.cases.closed_forms import Ellipse, pairs
from pivcore import read_notes
from pivcore.loads import body_force
from pivcore.loads.motion import BodyMotion
from pivcore.loads.planes import WorkingGrid, area_and_centre, resample, turn_angles
from pivcore.loads.stencil import make_stencil
from pivcore.loads.wall import solid_share

SHAKEN, FLAPPING = Ellipse(stroke=0.3), Ellipse(thickness=0.3, stream=1, stroke=0.2j, pitch=0.3)
LOADS = ("fx", "fy", "moment")


def jittered(body, times, jitter, seed=0):
    shifts = np.random.default_rng(seed).normal(0, jitter, (len(times), 2)) @ [1, 1j]
    return [body.outline(time) + shift for time, shift in zip(times, shifts)]


def scores(body, times, jitter=0.0, **options):
    """Return the result, and the errors and stated uncertainties on (time, load)."""
    field, outlines = body.film(times, vectors=12, half_width=1.4, noise=0.005), pairs(jittered(body, times, jitter))
    result = body_force(field, outlines, density=1, kinematic_viscosity=0, contours=3, **options)
    found, stated = (np.column_stack([result[name + suffix] for name in LOADS]) for suffix in ("", "_uncertainty"))
    return result, found - [body.loads(time) for time in times], stated


@pytest.mark.parametrize(("count", "period"), [(12, 0), (120, 0), (30, np.pi)])
def test_the_fitted_acceleration_has_the_stated_error_up_to_the_ends(count, period):
    times, errors, stated = np.pi / 30 * np.arange(count), [], []
    for seed in range(-(-60 // count)):
        outlines = jittered(SHAKEN, times, 0.001, seed)
        motion = BodyMotion(outlines, times, period)
        for frame in range(count):
            near = np.clip(frame - 1, 0, count - 3) + np.arange(3)
            stencil = make_stencil(times[near], frame - near[0])
            found = motion.inertia_at(stencil, outlines[frame])
            errors.append(found["inertia"] - np.pi / 4 * stencil.rate @ SHAKEN.centre(times[near], 1))
            stated.append(found["inertia_uncertainty"])
    assert 0.4 < np.sqrt(np.mean(pairs(np.divide(errors, stated)) ** 2)) < 1.3
    assert np.std(errors) < 0.4 * np.pi / 4 * 0.001 * 12**0.5 / times[1] ** 2  # that of bare second differences
    assert motion.scatter == pytest.approx(0.001, rel=0.5)


def test_three_outlines_of_a_steady_turn_count_as_exact():
    times = np.array([0, 0.01, 0.025])
    outlines = [(FLAPPING.outline(0) + 3) * np.exp(2j * time) for time in times]
    found = BodyMotion(outlines, times).inertia_at(make_stencil(times, 1), outlines[1])
    area, centre = area_and_centre(outlines[1])
    assert abs(found["inertia"] + 4 * area * centre) < 0.02 and found["inertia_uncertainty"] < 0.005


@pytest.mark.filterwarnings("ignore:wide_uncertainty")
def test_the_flow_overrules_three_jittering_outlines():
    result, errors, stated = scores(FLAPPING, np.array([0.28, 0.3, 0.32]), jitter=0.002)
    assert (abs(errors[1]) < 2 * stated[1]).all() and stated[1].max() < 0.25  # the bare outlines are off by 3
    assert result.budget.sel(source="motion").min() > 0


def test_two_frames_take_the_acceleration_from_the_flow_and_say_so():
    with pytest.warns(UserWarning, match="two_frames"):
        result, errors, _ = scores(SHAKEN, np.array([0.7, 0.8]))
    assert abs(errors.mean(axis=0)).max() < 0.08 and result.band_terms.sel(term="body")[0, 0] < -0.8
    assert len(read_notes(result)) == 1


def test_the_ends_of_a_series_and_long_steps_are_covered():
    result, errors, stated = scores(SHAKEN, 0.2 + 0.25 * np.arange(7))
    assert (abs(errors) < 2.5 * stated).all() and stated.max() < 0.1 and not read_notes(result)


def test_the_moment_of_a_pitching_body_keeps_the_slip_at_its_wall():
    """With the wall's cells moving along with the body, it is off by 0.06."""
    _, errors, stated = scores(FLAPPING, np.array([0.1, 0.2, 0.3]), outline_uncertainty=0)
    assert abs(errors[1, 2]) < min(0.02, 2 * stated[1, 2])


def test_the_turn_of_outlines_whose_points_do_not_correspond():
    outlines = [FLAPPING.outline(0), np.roll(FLAPPING.outline(0.5), 17)]
    turn = FLAPPING.angle(0.5) - FLAPPING.angle(0)
    for second in (outlines[1], resample(outlines[1], 200)[::-1]):
        assert turn_angles([outlines[0], second], 0)[1] == pytest.approx(turn, abs=0.001)


def test_the_solid_shares_of_the_cells_add_up_to_the_area():
    grid, outline = WorkingGrid(np.linspace(-1, 1, 23), np.linspace(-1, 1, 31)), FLAPPING.outline(0.4)
    shares = solid_share(grid, outline) * grid.cell
    area, centre = area_and_centre(outline)
    assert shares.sum() == pytest.approx(area, rel=0.01)
    assert (shares * grid.points).sum() / shares.sum() == pytest.approx(centre, abs=0.003)
