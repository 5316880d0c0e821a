"""Settling the phases of a station from made-up measurements of the blade."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pivcore import Consequence, read_notes
from pivcore.blade import resolve_phases
from pivcore.blade.phases import FIT_FLOOR
from pivcore.blade.station import number_phases
from pivcore.field import make_field
from pivcore.geometry import Rotor
from pivcore.stitching import BladeSettings

ROTOR = Rotor(radius=0.5, chord=0.06)
TRUE = np.array([-1.17, 0.02, 1.7])
PRECISION = np.diag(np.array([0.002, 1e-5, 0.02, 0.02]) ** -2).ravel()


def average(view, table, seen=None, *, flow_at=None, outward=0.0, pitch=0.4):
    """A view of station 0 in which the blade appears at `seen`, with a vortex that turns with `flow_at`."""
    x, y = np.linspace(-0.06, 0.06, 31), np.linspace(0.44, 0.56, 31)
    spin = np.exp(1j * np.radians(next(each for each in (flow_at, seen, table) if each is not None)))
    offset = (x + 1j * y[:, None]) / spin - (0.01 + 0.53j)
    velocity = spin * 400j * offset * np.exp(-(abs(offset / 0.02) ** 2))
    attrs = {"label": f"view{view}_at_{table}", "station": 0.0, "table_azimuth": table % 360, "samples": 6}
    attrs |= {"view_x": 0.01 * view, "view_y": 0.5, "mirrored": 0, "blade_found": int(seen is not None)}
    if seen is not None:
        attrs |= {"blade_pose": np.array([seen % 360, outward, pitch, 0.5]), "blade_pose_precision": PRECISION}
        attrs |= {"jitter": 0.08}
    return make_field(x, y, velocity.real, velocity.imag).assign_attrs(attrs)


def measured(offsets=(0, 0, 0, 0)):
    return [average(view, phase - 1, TRUE[phase] + offsets[view]) for view in range(len(offsets)) for phase in range(3)]


def column(resolved, name):
    return np.array([each.attrs[name] for each in resolved])


@given(st.lists(st.floats(-0.3, 0.3), min_size=2, max_size=4))
def test_traverse_errors_drop_out_of_the_steps_and_come_back_as_shifts(offsets):
    resolved = resolve_phases(measured(offsets), ROTOR, BladeSettings())
    np.testing.assert_allclose(column(resolved, "azimuth")[:3], TRUE + np.mean(offsets), atol=1e-3)
    ahead = np.radians(np.repeat(offsets - np.mean(offsets), 3)) * ROTOR.radius  # at azimuth 0, towards -x
    np.testing.assert_allclose(column(resolved, "blade_shift_x"), ahead, atol=2e-5)
    sharp = np.hypot(0.002, FIT_FLOOR) / np.sqrt(len(offsets))  # the jitter is measured, and so no error
    np.testing.assert_allclose(column(resolved, "azimuth_uncertainty"), sharp, rtol=0.1)
    np.testing.assert_allclose(column(resolved, "pitch"), 0.4)
    assert set(column(resolved, "warnings")) == {""}


def test_a_recording_triggered_a_little_late_is_turned_to_its_phase():
    averages = measured()
    averages[4] = average(1, 0, TRUE[1] + 0.09)
    resolved = resolve_phases(averages, ROTOR, BladeSettings())
    for view in range(4):  # what is left is the same in a view's three phases, and so passes for a traverse error
        own = resolved[3 * view : 3 * view + 3]
        shift = np.degrees(own[0].attrs["blade_shift_x"] / ROTOR.radius)
        for each in own:
            assert np.nanmax(abs(each.v - average(0, each.attrs["azimuth"] + shift).v)) < 0.03


def test_a_recording_triggered_far_off_is_left_out_and_named():
    averages = measured()
    averages[5] = average(1, 1, 6.0)
    resolved = resolve_phases(averages, ROTOR, BladeSettings())
    assert "view1_at_1" not in column(resolved, "label")
    assert "stray-recording: view1_at_1 was triggered +4.30" in resolved[0].attrs["warnings"]
    assert [note.consequence for note in read_notes(resolved[0])] == [Consequence.DATA_LEFT_OUT]
    np.testing.assert_allclose(column(resolved, "azimuth")[:3], TRUE, atol=0.005)


@pytest.mark.parametrize("wrong", [{"seen": 4.0}, {"seen": 0.0, "pitch": 5.0}, {"seen": 0.0, "outward": 0.012}])
def test_a_view_that_found_something_else_is_not_believed(wrong):
    averages = measured((0, 0, 0)) + [average(3, phase - 1, flow_at=TRUE[phase], **wrong) for phase in range(3)]
    resolved = resolve_phases(averages, ROTOR, BladeSettings())
    assert column(resolved, "blade_found").tolist() == [1] * 9 + [0] * 3
    assert "blade-doubted" in resolved[0].attrs["warnings"]
    np.testing.assert_allclose(column(resolved, "azimuth")[:3], TRUE, atol=0.005)


def test_a_blade_that_seems_quicker_in_one_view_was_seen_at_another_depth():
    averages = [
        each.assign_attrs(blade_sweep=0.36 if at > 5 else 0.3, blade_sweep_uncertainty=0.003)
        for at, each in enumerate(measured((0, 0, 0)))
    ]
    assert column(resolve_phases(averages, ROTOR), "blade_found").tolist() == [1] * 6 + [0] * 3


def test_a_view_without_the_blade_gets_its_azimuths_from_the_flow():
    lates = (0.06, -0.08, 0.02)
    blind = [average(2, phase - 1, flow_at=TRUE[phase] + lates[phase]) for phase in range(3)]
    blind = [each.assign_attrs(blade_state="lost", blade_note="its path is out of view") for each in blind]
    resolved = resolve_phases(measured((0, 0)) + blind, ROTOR, BladeSettings())
    assert "blade-not-found" in resolved[0].attrs["warnings"]
    assert "from the flow" in resolved[0].attrs["warnings"]
    for one, other in zip(resolved[:3], resolved[6:]):
        assert np.nanmax(abs(one.v - other.v)) < 0.04  # 0.25 if the lates stayed in


def test_a_phase_that_no_view_measured_keeps_the_step_of_the_table():
    averages = [each if index % 3 else average(index // 3, -1) for index, each in enumerate(measured())]
    resolved = resolve_phases(averages, ROTOR, BladeSettings())[:3]
    assert column(resolved, "azimuth_source").tolist() == ["table", "blade", "blade"]
    assert resolved[0].attrs["azimuth"] == pytest.approx(-1 + (0.02 + 0.7) / 2, abs=1e-3)
    assert resolved[0].attrs["azimuth_uncertainty"] >= 0.2
    assert "nominal-azimuths" in resolved[0].attrs["warnings"]


@pytest.mark.parametrize(
    ("table", "settings", "uncertainty", "warned"),
    [((-1, 0, 1), {}, 0.2, True), (TRUE, {}, 0.02, False), ((-1, 0, 1), {"table_uncertainty": 0.01}, 0.01, False)],
)
def test_without_the_blade_the_table_is_trusted_as_far_as_it_deserves(table, settings, uncertainty, warned):
    resolved = resolve_phases(
        [average(view, at) for view in (0, 1) for at in table[::-1]], ROTOR, BladeSettings(**settings)
    )
    assert column(resolved, "phase").tolist() == [2, 1, 0] * 2
    np.testing.assert_allclose(column(resolved, "azimuth")[:3], table[::-1], atol=1e-9)
    assert set(column(resolved, "azimuth_uncertainty")) == {uncertainty}
    assert ("nominal-azimuths" in resolved[0].attrs["warnings"]) == warned


def test_close_azimuths_are_one_phase_unless_one_view_has_both():
    assert number_phases(np.array([44, 45, 44.03, 44.98]), np.array([0, 0, 1, 1])).tolist() == [0, 1, 0, 1]
    assert number_phases(np.array([44.9, 45, 44.91, 45.02]), np.array([0, 0, 1, 1])).tolist() == [0, 1, 0, 1]
