"""Velocity fields from the panel method, as a stand-in for PIV whose force is known."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from skimage.measure import points_in_poly

from pivcore.field import Flag, make_field
from pivcore.geometry import Flow, Rotor
from pivcore.geometry.rotor import refuse_schedules
from pivcore.models import revolutions as turning
from pivcore.models.free_wake import PANEL_STRIDE, section_nodes
from pivcore.models.result import coefficients, in_rotor_frame, require_count, turning_rate
from pivcore.models.unsteady import PanelFlow

SETTLING = 10.0  # chords travelled at the final step length before the first frame


def panel_fields(
    rotor: Rotor,
    flow: Flow,
    azimuth: float,
    x: ArrayLike,
    y: ArrayLike,
    *,
    frames: int = 3,
    panels: int = 80,
    steps: int | None = None,
    spin_up: int | None = None,
) -> xr.Dataset:
    """Return the panel method's flow on the grid `x`, `y` (m) at successive time steps centred on `azimuth`.

    The frames are 360 / `steps` degrees apart. The result is a field on ``(time, y, x)`` in SI units, masked inside
    the blades, with the first blade's ``azimuth``, ``outline``, force ``fx``, ``fy`` (N/m), ``normal`` and
    ``tangential`` at each time. ``body_force(result, result.outline, ...)`` in `pivcore.loads` recovers that force.

    Parameters
    ----------
    rotor : Rotor
        The rotor and its section.
    flow : Flow
        The operating point.
    azimuth : float
        Of the first blade in the middle frame, in degrees.
    x, y : array, shapes (nx,) and (ny,)
        The grid in turbine coordinates, in m.
    frames : int
        How many time steps are returned.
    panels : int
        On each blade.
    steps : int, optional
        Time steps in a revolution.
    spin_up : int, optional
        Revolutions in which the wake grows before the first frame.

    Returns
    -------
    xarray.Dataset
        ``u`` and ``v`` in m/s, shape (frames, ny, nx), with ``time`` in s and the blade's outline and loads.
    """
    refuse_schedules(rotor, "the models")
    x, y = np.asarray(x, float), np.asarray(y, float)
    if not (x.ndim == y.ndim == 1 and x.size and y.size and np.isfinite(np.r_[x, y, azimuth]).all()):
        raise ValueError(f"x {x.shape}, y {y.shape} or azimuth={azimuth} is not usable. Give finite 1D coordinates.")
    coarse = turning.choose_steps(rotor, flow, None, PANEL_STRIDE)
    turn = 2 * np.pi / turning.choose_steps(rotor, flow, steps, PANEL_STRIDE / 2)
    rate, middle = turning_rate(rotor, flow), (require_count("frames", frames, 1, 100_000) - 1) / 2
    lead = max(int(SETTLING * rotor.chord / rotor.radius / turn), 2)
    angles = np.radians(azimuth) + (np.arange(-lead, frames + 1) - middle) * turn
    solver = PanelFlow(in_rotor_frame(rotor, section_nodes(rotor, panels)))
    turning.spin_up(solver, rotor, flow, coarse // 2, spin_up, start=angles[0] - turn)

    def mirrored(values: np.ndarray) -> np.ndarray:
        return values if rotor.sense > 0 else np.conj(values)

    points = (x + 1j * y[:, None]).ravel()
    parts, fields = [], []
    for index, angle in enumerate(angles):
        parts.append(solver.step(angle, rate, turn / rate))
        if lead <= index < lead + frames:
            outlines = _pairs(mirrored(solver.pose * solver.bodies.start * rotor.chord))
            inside = np.any([points_in_poly(_pairs(points), outline) for outline in outlines], axis=0)
            velocity = flow.free_stream * mirrored(solver.velocity(mirrored(points) / rotor.chord)).reshape(y.size, -1)
            field = make_field(x, y, velocity.real, velocity.imag, flag=Flag.MASKED * inside.reshape(velocity.shape))
            fields.append(field.assign(outline=(("point", "xy"), outlines[0], {"units": "m"})))

    force, torque = turning.total_loads(np.array(parts), angles / rate)[lead:-1, :, 0].T
    angles = angles[lead:-1]
    newtons = mirrored(force * np.exp(1j * angles)) * rotor.force_scale(flow) * rotor.chord / rotor.radius
    loads = {name: ("time", values, {"units": "1"}) for name, values in coefficients(rotor, force, torque.real).items()}
    loads |= {"fx": ("time", newtons.real, {"units": "N/m"}), "fy": ("time", newtons.imag, {"units": "N/m"})}
    time = ("time", (angles - np.radians(azimuth)) / rotor.angular_speed(flow), {"units": "s"})
    result = xr.concat(fields, "time").assign(loads)
    return result.assign_coords(time=time, azimuth=("time", np.degrees(angles), {"units": "degree"}))


def _pairs(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=-1)
