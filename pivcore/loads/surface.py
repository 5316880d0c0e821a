"""The pressure on a body's surface."""

import numpy as np
import xarray as xr

from pivcore.loads.derived import pressure_map
from pivcore.loads.estimate import Problem
from pivcore.loads.planes import NoRoomError, as_pairs, chord_of, resample, take_planes
from pivcore.loads.surroundings import Surroundings, inertial_surroundings

POINTS = 160
REACH, LEAST_REACH = 0.5, 12  # chords and cells round the body over which the pressure is integrated
MOST_NODES = 130  # along a side; bounds the cost
DISTANCES = (2.0, 3.5)  # cells from the wall, at which the pressure is read to be carried to it along a straight line


def surface_pressure(
    fields: xr.Dataset, outlines: list[np.ndarray], problem: Problem, wind_speed: float
) -> tuple[xr.Dataset, np.ndarray, float]:
    """Return the pressure coefficient round the body, and the force and moment over the density that it adds up to.

    Outside the wake, the total pressure that the body sees is taken as that of the undisturbed `wind_speed`.
    """
    points = resample(outlines[problem.stencil.centre], POINTS)
    points = points if np.vdot(points, np.roll(points, -1)).imag > 0 else points[::-1]
    normals = -0.5j * (np.roll(points, -1) - np.roll(points, 1))  # outward, and as long as each point's share
    try:
        wall, measured = _at_wall(_surroundings(fields, outlines, problem), points, normals, problem.viscosity)
    except NoRoomError:  # nothing was measured near the body, which the force does not need
        wall, measured = np.full(POINTS, np.nan), np.zeros(POINTS, bool)
    wall += wind_speed**2 / 2
    pushes = -wall * normals
    surface = xr.Dataset(
        {
            "surface_cp": ("surface", 2 * wall / (wind_speed**2 or np.nan), {"units": "1"}),
            "surface_points": (("surface", "xy"), as_pairs(points), {"units": "m"}),
            "surface_measured": ("surface", measured, {"units": "1"}),
        }
    )
    return surface, problem.project(pushes.sum()), float(((points - problem.pivot).conj() * pushes).imag.sum())


def _surroundings(fields: xr.Dataset, outlines: list[np.ndarray], problem: Problem) -> Surroundings:
    step = max(float(fields[name][1] - fields[name][0]) for name in "xy")
    names = ["u", "v", "w", "flag", "filled", *(["uu", "vv", "uv"] if problem.settings.reynolds_stresses else [])]
    fields, reach = fields[[name for name in names if name in fields]], REACH * chord_of(outlines[0])
    planes = take_planes(fields, outlines, reach=max(reach, LEAST_REACH * step), most_nodes=MOST_NODES)
    return inertial_surroundings(planes, problem.stencil.undelayed(), problem.obstacles)


def _at_wall(
    around: Surroundings, points: np.ndarray, normals: np.ndarray, viscosity: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pressure over the density less the outer total pressure, and whether it rests on measured vectors."""
    grid, measured = around.planes.grid, around.planes.measured[around.stencil.centre]
    pressure, _ = pressure_map(around, viscosity)
    pressure -= np.median((pressure + abs(around.relative_velocity()) ** 2 / 2)[measured])
    near, far = (points + cells * grid.step * np.exp(1j * np.angle(normals)) for cells in DISTANCES)
    slope = (grid.sample(pressure, far) - grid.sample(pressure, near)) / (DISTANCES[1] - DISTANCES[0])
    return grid.sample(pressure, near) - DISTANCES[0] * slope, grid.holds(measured, near)
