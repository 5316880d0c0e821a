"""The frame that the rotor models work in, and the Dataset that they return.

Points and vectors are complex numbers. Lengths are in chords and speeds in units of the wind, which blows along +x.
The rotor turns counter-clockwise; a clockwise one is its mirror image and has the same loads. In the rotor's own
frame the first blade stays at azimuth 0, where +x is backward and +y outward.
"""

import numpy as np
import xarray as xr

from pivcore.geometry import Flow, Rotor
from pivcore.models.polar import PolarTable
from pivcore.notes import Note, note_attrs, read_notes

UNITS = {"angle_of_attack": "degree"}
DOUBLE_DISC_LIMIT = 16 / 25  # the greatest power coefficient of two actuator discs in tandem
REYNOLDS_REACH = 2  # the factor within which a polar stands for another Reynolds number; a rule of thumb


def in_rotor_frame(rotor: Rotor, points: np.ndarray) -> np.ndarray:
    """Place points of the section on every blade, shape (blades, n)."""
    if rotor.blades * rotor.chord > 2 * np.pi * rotor.radius:
        raise ValueError(f"{rotor.blades} blades of chord={rotor.chord} overlap on the circle. Give lengths in m.")
    first = 1j * rotor.radius / rotor.chord + (points - rotor.mount) * np.exp(-1j * np.radians(rotor.pitch))
    return np.outer(np.exp(2j * np.pi * np.arange(rotor.blades) / rotor.blades), first)


def turning_rate(rotor: Rotor, flow: Flow) -> float:
    return flow.tip_speed_ratio * rotor.chord / rotor.radius


def wind_reynolds(rotor: Rotor, flow: Flow) -> float:
    """Return the Reynolds number of the chord at unit speed."""
    return flow.free_stream * rotor.chord / flow.kinematic_viscosity


def coefficients(rotor: Rotor, force: np.ndarray, torque: np.ndarray) -> dict[str, np.ndarray]:
    """Convert a force on the first blade in the rotor's frame, and its moment about the axis, both over rho/2."""
    size = rotor.chord / rotor.radius
    return {"normal": -force.imag * size, "tangential": -force.real * size, "torque": torque * size**2}


def polar_notes(table: PolarTable, rotor: Rotor, flow: Flow) -> list[Note]:
    typical = wind_reynolds(rotor, flow) * max(flow.tip_speed_ratio, 1)
    low, high = table.reynolds[[0, -1]]
    if typical < low / REYNOLDS_REACH or typical > REYNOLDS_REACH * high:
        nearest = low if typical < low else high
        return [
            Note(
                "polar_range",
                f"the blade runs at Re {typical:.2g} and the nearest polar is for {nearest:.2g}. Add one.",
            )
        ]
    return []


def make_result(
    rotor: Rotor,
    flow: Flow,
    azimuth: np.ndarray,
    curves: dict[str, np.ndarray],
    *,
    converged: bool,
    notes: list[Note],
    **attrs: float | str,
) -> xr.Dataset:
    """Build a model's result from `curves` at evenly spaced azimuths in degrees."""
    angle = np.radians(azimuth)
    thrust = np.mean(curves["normal"] * np.sin(angle) - curves["tangential"] * np.cos(angle))
    power = rotor.blades / 2 * flow.tip_speed_ratio * curves["torque"].mean()
    if power > DOUBLE_DISC_LIMIT:
        message = (
            f"the power coefficient of {power:.2f} is above the {DOUBLE_DISC_LIMIT} of two ideal discs in tandem. "
            "Check the polar's drag, let a free wake grow for longer (spin_up), or use another model."
        )
        converged, notes = False, [*notes, Note("implausible", message)]
    totals = {"power_coefficient": power, "thrust_coefficient": rotor.blades / 2 * thrust}
    moment = (curves["torque"] - curves["tangential"]) * rotor.radius / rotor.chord
    return xr.Dataset(
        {name: ("azimuth", values, {"units": UNITS.get(name, "1")}) for name, values in curves.items()}
        | {name: ((), value, {"units": "1"}) for name, value in totals.items()}
        | {"moment": ("azimuth", moment, {"units": "1"})},
        coords={"azimuth": ("azimuth", azimuth, {"units": "degree"})},
        attrs={"converged": int(converged), **note_attrs(notes), "polar": "none", **attrs},
    )


def with_notes(result: xr.Dataset, notes: list[Note]) -> xr.Dataset:
    return result.assign_attrs(note_attrs([*notes, *read_notes(result)]))


def require_count(name: str, value: int, least: int, most: int) -> int:
    if not (isinstance(value, int | np.integer) and least <= value <= most):
        raise ValueError(f"{name}={value} is out of range. Give a whole number from {least} to {most}.")
    return int(value)
