"""A pitch and a speed that vary round the revolution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pivcore import Flow, Rotor

ROTOR, FLOW = Rotor(radius=0.1, chord=0.04), Flow(free_stream=0.5, tip_speed_ratio=2)
ROUND = np.arange(0, 360, 10)


def test_a_table_of_a_sine_gives_the_sine_in_any_revolution():
    rotor = replace(ROTOR, pitch_schedule=np.column_stack([ROUND, 12 * np.sin(np.radians(ROUND))]))
    between = np.linspace(-400, 800, 97)
    np.testing.assert_allclose(rotor.pitch_at(between), 12 * np.sin(np.radians(between)), atol=1e-3)
    np.testing.assert_allclose(rotor.outline(90), replace(ROTOR, pitch=12).outline(90), atol=1e-12)
    assert rotor.held_at(90) == replace(ROTOR, pitch=12)


def test_three_phases_give_the_pitch_rate_at_their_station():
    rotor = replace(ROTOR, pitch_schedule=[(each, round(12 * np.sin(np.radians(each)), 3)) for each in (44, 45, 46)])
    assert np.diff(rotor.pitch_at([42, 48]))[0] / 6 == pytest.approx(np.radians(12) * np.cos(np.pi / 4), rel=0.02)


def test_a_surging_rotor_takes_the_known_time_for_a_turn():
    rotor = replace(ROTOR, speed_schedule=np.column_stack([ROUND, 10 * (1 + 0.3 * np.sin(np.radians(ROUND)))]))
    assert rotor.time_at(-720, FLOW) == pytest.approx(-2 * 2 * np.pi / (10 * np.sqrt(1 - 0.3**2)), rel=1e-5)
    assert np.diff(rotor.time_at([89.5, 90.5], FLOW))[0] == pytest.approx(np.radians(1) / 13, rel=1e-4)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(0, 359), st.floats(9, 11), min_size=1, max_size=6))
def test_any_schedule_passes_through_its_points_and_keeps_the_rotor_turning(points):
    rotor = replace(ROTOR, speed_schedule=list(points.items()))
    np.testing.assert_allclose(rotor.speed_at(list(points), FLOW), list(points.values()))
    assert (rotor.speed_at(np.arange(360), FLOW) > 0).all()
    assert replace(rotor, blades=3).speed_schedule == rotor.speed_schedule


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"pitch_schedule": [(0, 2), (360, 9)]}, "both 2 and 9"),
        ({"pitch_schedule": [(0, 120)]}, "out of range"),
        ({"speed_schedule": [(0, 10), (90, -10)]}, "positive"),
        ({"speed_schedule": [(0, np.nan)]}, "no schedule"),
    ],
)
def test_a_schedule_that_no_blade_can_follow_is_refused(values, said):
    with pytest.raises(ValueError, match=said):
        replace(ROTOR, **values)
