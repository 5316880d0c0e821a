"""A rotor whose blade is a cylinder with a circulation: its loads are known in closed form for any motion."""

import numpy as np

from pivcore import Flow, Rotor, make_field
from tests.loads.flows import RADIUS, circle, cylinder

FLOW = Flow(free_stream=5.0, tip_speed_ratio=2.0, kinematic_viscosity=1e-9)
ROUND = np.arange(0, 360, 5)


def round_rotor(*, swing=0.0, surge=0.0, **settings):
    """The cylinder is held at its nose. Its pitch swings, and the speed surges, with the azimuth."""
    waves = np.sin(np.radians(2 * ROUND))
    return Rotor(
        radius=0.25,
        chord=2 * RADIUS,
        airfoil=circle(0.5, 0.5),
        mount=0.0,
        pitch_schedule=np.column_stack([ROUND, swing * waves]) if swing else (),
        speed_schedule=np.column_stack([ROUND, 40 * (1 + surge * waves)]) if surge else (),
        **{"blades": 1} | settings,
    )


def centre_motion(rotor, azimuth):
    """Return the centre's place, velocity and acceleration, by differences in time."""
    azimuths = azimuth + np.array([-0.5, 0, 0.5])
    times = rotor.time_at(azimuths, FLOW) - rotor.time_at(azimuth, FLOW)
    half, velocity, place = np.polyfit(times, [rotor.outline(each).mean(axis=0) @ [1, 1j] for each in azimuths], 2)
    return place, velocity, 2 * half


def velocity_at(rotor, azimuth, points, circulation=1.0):
    place, velocity, _ = centre_motion(rotor, azimuth)
    return cylinder(points, FLOW.free_stream, circulation, place, velocity)


def field_at(rotor, azimuth, centre, circulation=1.0):
    axis = np.linspace(-0.2, 0.2, 64)
    x, y = centre.real + axis, centre.imag + axis
    velocity = velocity_at(rotor, azimuth, x + 1j * y[:, None], circulation)
    return make_field(x, y, velocity.real, velocity.imag)


def exact_loads(rotor, azimuth, circulation=1.0):
    """Return the normal and tangential coefficients: of the added mass, and of Kutta and Joukowski's lift."""
    _, velocity, acceleration = centre_motion(rotor, azimuth)
    force = -np.pi * RADIUS**2 * acceleration - 1j * circulation * (FLOW.free_stream - velocity)
    force *= FLOW.density / rotor.force_scale(FLOW)
    return np.array([rotor.inward(azimuth), rotor.forward(azimuth)]) @ [force.real, force.imag]
