"""Flows whose force is known in closed form. Points and velocities are complex numbers."""

import numpy as np
import xarray as xr

from pivcore.loads.estimate import Problem, solve
from pivcore.loads.settings import MethodSettings
from pivcore.loads.stencil import make_stencil

RADIUS = 0.05
PERIOD = 0.08  # of the gusts
FLUID = {"density": 1.2, "kinematic_viscosity": 0.0}


def pairs(points):
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def circle(centre=0, radius=RADIUS):
    return pairs(centre + radius * np.exp(2j * np.pi * np.arange(200) / 200))


def sampled(flow, *, x=None, y=None, times=None):
    """Return `flow(z)`, or `flow(z, t)` at `times`, as a field."""
    x = np.linspace(-0.2, 0.2, 64) if x is None else x
    y = x if y is None else y
    z = x + 1j * y[:, None]
    velocity = flow(z) if times is None else np.array([flow(z, t) for t in times])
    dims = ("time", "y", "x")[-velocity.ndim :]
    coords = {"x": x, "y": y} | ({} if times is None else {"time": list(times)})
    return xr.Dataset({"u": (dims, velocity.real.copy()), "v": (dims, velocity.imag.copy())}, coords)


def cylinder(z, stream=10, circulation=1.0, centre=0, velocity=0):
    """Potential flow round a moving cylinder; NaN inside it."""
    z = z - centre
    outside = np.conj(np.conj(stream) - (stream - velocity) * RADIUS**2 / z**2 + circulation / (2j * np.pi * z))
    return np.where(abs(z) > RADIUS, outside, complex(np.nan, np.nan))


def lift(stream=10, circulation=1.0):
    """Kutta and Joukowski's force."""
    return -1j * FLUID["density"] * circulation * stream


def gusts(z, t):
    return cylinder(z, 10 + np.sin(2 * np.pi * t / PERIOD))


def gust_force(t):
    rate = 2 * np.pi / PERIOD
    return lift(10 + np.sin(rate * t)) + 2 * FLUID["density"] * np.pi * RADIUS**2 * rate * np.cos(rate * t)


def force(result):
    return (result.fx + 1j * result.fy).values


def solution_at(times, field, outline, **settings):
    """Return the band and the force over the density for a body at rest, without the budget and the cross-checks."""
    stencil = make_stencil(np.array(times, float), len(times) // 2)
    problem = Problem(stencil=stencil, settings=MethodSettings(**settings), viscosity=0, inertia=0, pivot=0)
    return solve(field, [outline @ [1, 1j]] * len(times), problem)


def steady_solution(field, outline, **settings):
    return solution_at([0], field.expand_dims("time"), outline, **settings)


def noisy(field, deviation, rng):
    """Add noise that neighbours share, as they do at 50% window overlap."""
    field = field.copy(deep=True)
    for name in "uv":
        white = rng.normal(0, deviation, field[name].shape)
        white += np.roll(white, 1, -1)
        field[name] += (white + np.roll(white, 1, -2)) / 2
    return field
