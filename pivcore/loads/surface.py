"""The pressure on a body's surface."""

import numpy as np
import xarray as xr
from scipy import ndimage

from pivcore.fields.scatter import has_stresses, with_scatter
from pivcore.loads.estimate import Problem
from pivcore.loads.planes import NoRoomError, as_pairs, chord_of, resample, take_planes
from pivcore.loads.pressure import Pressure
from pivcore.loads.series import Series, as_polygons
from pivcore.loads.settings import MethodSettings
from pivcore.loads.stencil import make_stencil
from pivcore.loads.surroundings import Surroundings, inertial_surroundings

POINTS = 160
REACH, LEAST_REACH = 0.5, 12  # chords and cells round the body over which the pressure is integrated
MOST_NODES = 130  # along a side; bounds the cost
# The pressure is read at three distances from the wall. The straight line through the first two carries it to the wall,
# and the parabola through all three shows what that misses.
DISTANCES = np.array([2.0, 3.5, 5.0])  # cells
LINE, PARABOLA = np.array([7, -4, 0]) / 3, np.array([35, -40, 14]) / 9
STEEPENING = 4  # round a wall of radius r, the slope of a potential flow's pressure changes by this times d / r
NEIGHBOURS = 2.0  # points along the wall over which squares of errors are averaged


def surface_pressure(
    fields: xr.Dataset, outlines: list[np.ndarray], problem: Problem, wind_speed: float
) -> tuple[xr.Dataset, np.ndarray, np.ndarray]:
    """Return the pressure coefficient round the body, the loads that it adds up to, and their uncertainties.

    The loads are the two forces and the moment, over the density. Outside the wake, the total pressure that the body
    sees is taken as that of the undisturbed `wind_speed`.
    """
    points = resample(outlines[problem.stencil.centre], POINTS)
    points = points if np.vdot(points, np.roll(points, -1)).imag > 0 else points[::-1]
    normals = -0.5j * (np.roll(points, -1) - np.roll(points, 1))  # outward, and as long as each point's share
    try:
        wall, patterns, measured = _at_wall(_surroundings(fields, outlines, problem), points, normals, problem)
    except NoRoomError:  # nothing was measured near the body, which the force does not need
        wall, patterns, measured = np.full(POINTS, np.nan), np.full((1, POINTS), np.nan), np.zeros(POINTS, bool)
    dynamic = wind_speed**2 / 2 or np.nan
    uncertainty = np.sqrt(ndimage.gaussian_filter1d(np.nansum(patterns**2, axis=0), NEIGHBOURS, mode="wrap"))
    surface = xr.Dataset(
        {
            "surface_cp": ("surface", 1 + wall / dynamic, {"units": "1"}),
            "surface_cp_uncertainty": ("surface", (uncertainty + 0 * wall) / dynamic, {"units": "1"}),
            "surface_points": (("surface", "xy"), as_pairs(points), {"units": "m"}),
            "surface_measured": ("surface", measured, {"units": "1"}),
        }
    )
    pushes = np.column_stack([problem.project(-normals), ((points - problem.pivot).conj() * -normals).imag])
    return surface, wall @ pushes, np.linalg.norm(patterns @ pushes, axis=0)


def surface_series(
    field: xr.Dataset,
    outline: list[np.ndarray],
    *,
    kinematic_viscosity: float,
    obstacles: list[np.ndarray],
    free_stream: float,
    reynolds_stresses: bool,
) -> xr.Dataset:
    """Return the pressure coefficient round a body that the field need not surround. Arguments are `body_force`'s."""
    series, surfaces = Series(field, outline), []
    series.field = with_scatter(series.field)
    for index in range(len(series.times)):
        fields, outlines, times, centre = series.around(index)
        problem = Problem(
            stencil=make_stencil(times, centre),
            settings=MethodSettings(reynolds_stresses=reynolds_stresses),
            viscosity=kinematic_viscosity,
            inertia=0,
            pivot=0,
            obstacles=as_polygons(obstacles, "an obstacle"),
            lacks_stresses=reynolds_stresses and not has_stresses(series.field),
        )
        surfaces.append(surface_pressure(fields, outlines, problem, free_stream)[0])
    return series.join(surfaces)


def _surroundings(fields: xr.Dataset, outlines: list[np.ndarray], problem: Problem) -> Surroundings:
    step = max(float(fields[name][1] - fields[name][0]) for name in "xy")
    unused = ["u_parts", "v_parts", *([] if problem.settings.reynolds_stresses else ["uu", "vv", "uv"])]
    fields, reach = fields.drop_vars(unused, errors="ignore"), REACH * chord_of(outlines[0])
    planes = take_planes(fields, outlines, reach=max(reach, LEAST_REACH * step), most_nodes=MOST_NODES)
    return inertial_surroundings(planes, problem.stencil.undelayed(), problem.obstacles)


def _at_wall(
    around: Surroundings, points: np.ndarray, normals: np.ndarray, problem: Problem
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pressure over the density less the outer total pressure, at the points that have data near them.

    With it come independent errors (pattern, point), and whether each point rests on measured vectors.
    """
    grid, pressure = around.planes.grid, Pressure(around, problem.viscosity)
    outward = np.exp(1j * np.angle(normals))
    places = points + np.outer(DISTANCES * grid.step, outward)
    readings = grid.sample(pressure.values, places)
    lacks_stresses = problem.lacks_stresses and len(around.stencil.times) == 1
    patterns = [LINE @ grid.sample(each, places) for each in pressure.patterns(lacks_stresses=lacks_stresses)]
    patterns += [np.full(POINTS, pressure.level_error)]
    # Round a nose that is sharper than the readings are far, the pressure changes more than even they show.
    turning = abs(np.roll(outward, -1) - np.roll(outward, 1)) / 2 / abs(normals)
    sharpness = ndimage.gaussian_filter1d(turning * DISTANCES[0] * grid.step, NEIGHBOURS, mode="wrap")
    bend, carried = (PARABOLA - LINE) @ readings, LINE @ readings - readings[0]
    patterns.append(np.copysign(abs(bend) + abs(carried) * STEEPENING * np.minimum(sharpness, 1), carried))
    seen = np.where(grid.holds(pressure.shown, places[:2]).all(axis=0), 1, np.nan)
    return (
        seen * (LINE @ readings),
        seen * patterns,
        grid.holds(around.planes.measured[around.stencil.centre], places[0]),
    )
