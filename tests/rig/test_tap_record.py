"""The chain from a raw tap record to loads, called on arrays."""

import numpy as np
import pytest
from pytest import approx

from pivcore import read_notes, rig
from pivcore.notes import Consequence
from tests.rig.records import FLOW, ROTOR, TAPS, tap_pressure

TIME = np.linspace(0, 8 * np.pi / ROTOR.angular_speed(FLOW), 2000)
AZIMUTH = np.degrees(ROTOR.angular_speed(FLOW) * TIME)


def test_the_measured_speed_wins_and_the_shaft_gets_its_friction():
    motion = rig.motion_from_azimuth(TIME, AZIMUTH)
    with pytest.warns(UserWarning, match="not 9"):
        flow = rig.measured_flow(ROTOR, motion, free_stream=FLOW.free_stream, tip_speed_ratio=9)
    assert flow.tip_speed_ratio == approx(FLOW.tip_speed_ratio)
    shaft = {"shaft_torque": np.full(TIME.size, 0.5), "friction": 0.25, "span": 1}
    loads = rig.tap_record_loads(tap_pressure(AZIMUTH), motion, TAPS, ROTOR, flow, **shaft)
    assert loads.shaft_mean_torque.item() == approx(0.75)
    with pytest.raises(ValueError, match="record in time"):
        rig.tap_record_loads(tap_pressure(AZIMUTH), AZIMUTH, TAPS, ROTOR, flow, **shaft)


def test_a_dead_tap_is_a_note_that_data_were_left_out():
    pressure = tap_pressure(AZIMUTH)
    pressure[:, 5] = np.nan
    with pytest.warns(UserWarning, match="dead taps"):
        loads = rig.tap_record_loads(pressure, AZIMUTH, TAPS, ROTOR, FLOW)
    assert [(note.code, note.consequence) for note in read_notes(loads)] == [("dead taps", Consequence.DATA_LEFT_OUT)]
