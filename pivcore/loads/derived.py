"""Vorticity and pressure."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from pivcore import analysis
from pivcore.checks import require_positive
from pivcore.loads.gaps import nearest
from pivcore.loads.planes import NoRoomError, WorkingGrid, even_field, take_planes
from pivcore.loads.series import NO_BODY, Series, as_polygons, check_fluid
from pivcore.loads.stencil import make_stencil
from pivcore.loads.surroundings import Surroundings, inertial_surroundings, moving_surroundings
from pivcore.notes import add_assumption

PRESSURE_NODES = 400  # along a side; bounds the cost of the sparse solution
FILLED_TRUST = 0.1  # weight of a filled vector against a measured one; a choice, and no force depends on it


def vorticity(field: xr.Dataset) -> xr.DataArray:
    """Return dv/dx - du/dy of a calibrated field, by central differences.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` in m/s on ``(y, x)`` or ``(time, y, x)``, with x and y in m.

    Returns
    -------
    xarray.DataArray
        In 1/s, positive anticlockwise, with the dimensions of `u`. It is NaN at and next to a missing vector.

    Examples
    --------
    A solid rotation at 3 rad/s has twice that vorticity.

    >>> import numpy as np
    >>> import pivcore
    >>> x = y = np.linspace(-0.1, 0.1, 16)
    >>> grid_x, grid_y = np.meshgrid(x, y)
    >>> field = pivcore.make_field(x, y, -3 * grid_y, 3 * grid_x)
    >>> round(float(pivcore.loads.vorticity(field).mean()), 3)
    6.0
    """
    return analysis.vorticity(even_field(field)).drop_attrs(deep=False).assign_attrs(units="1/s")


def pressure_field(
    field: xr.Dataset,
    outline: ArrayLike | Sequence[ArrayLike] | None = None,
    *,
    density: float,
    kinematic_viscosity: float,
    obstacles: Sequence[ArrayLike] = (),
    free_stream: float | None = None,
) -> xr.DataArray:
    """Return the pressure whose gradient best fits the momentum equation.

    Velocities fix no level. Zero is the pressure of the `free_stream`, or else the median of the quarter of the field
    that is farthest from the body.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` in m/s on ``(y, x)`` or ``(time, y, x)``, with x and y in m.
    outline : array, shape (n, 2), or one per time, optional
        The body in m. Without one, only gaps of a few vectors are bridged.
    density, kinematic_viscosity : float
        In kg/m3 and m2/s.
    obstacles : arrays of shape (n, 2)
        Outlines of other bodies in m.
    free_stream : float, optional
        The speed of the undisturbed stream in m/s. Most of the field must have its total pressure.

    Returns
    -------
    xarray.DataArray
        In Pa, on ``(y, x)``, and on `time` if the field has it. It is NaN in bodies and outside the data.
    """
    check_fluid(density, kinematic_viscosity)
    require_positive("m/s", free_stream=free_stream)
    series, others = Series(field, NO_BODY if outline is None else outline), as_polygons(obstacles, "an obstacle")
    maps = []
    for index in range(len(series.times)):
        fields, outlines, times, centre = series.around(index)
        planes = take_planes(fields, outlines, most_nodes=PRESSURE_NODES)
        around = inertial_surroundings(planes, make_stencil(times, centre), others)
        target = WorkingGrid(fields.x.values, fields.y.values)
        values = density * kinematic_pressure(around, kinematic_viscosity, target, free_stream)
        maps.append(xr.DataArray(values, {"y": fields.y, "x": fields.x}, name="pressure", attrs={"units": "Pa"}))
    pressure = series.join(maps)
    series.record(pressure, density, kinematic_viscosity)
    if free_stream:
        add_assumption(pressure, f"The pressure is 0 in the undisturbed stream of {free_stream:g} m/s.")
    else:
        add_assumption(pressure, "The pressure is 0 far from the body, since no free stream is given (--speed).")
    return pressure


def kinematic_pressure(
    around: Surroundings, viscosity: float, target: WorkingGrid, free_stream: float | None = None
) -> np.ndarray:
    """Return the pressure over the density at the central time of inertial surroundings, on the grid `target`."""
    planes, grid, centre = around.planes, around.planes.grid, around.stencil.centre
    pressure, shown = pressure_map(around, viscosity)
    if free_stream:
        total = pressure + abs(planes.velocity[centre]) ** 2 / 2
        pressure -= np.median(total[shown & planes.measured[centre]]) - free_stream**2 / 2
    shown = (grid.resample(1.0 * shown, target) > 0.5) & ~target.inside(planes.outlines[centre])
    return np.where(shown, grid.resample(pressure, target), np.nan)


def pressure_map(around: Surroundings, viscosity: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the pressure over the density on the surroundings' own grid, and where it means something."""
    planes, grid, centre = around.planes, around.planes.grid, around.stencil.centre
    outline, velocity = planes.outlines[centre], planes.velocity[centre]
    off_body = grid.distance(grid.inside(outline))
    acceleration = around.acceleration()
    travel = off_body[around.body].max(initial=0)
    if travel > 0 and len({each.size for each in planes.outlines}) == 1:
        # What travels with the body is steady in its frame, and the wake it leaves is in the laboratory's.
        share = np.clip(grid.distance(around.body) / travel - 2, 0, 1)
        acceleration = share * acceleration + (1 - share) * moving_surroundings(around).acceleration()
    swirl = grid.vorticity(velocity)
    along_x, along_y = grid.gradient(swirl)
    # The gradient of the total pressure, which leaves the steep part of the static one to Bernoulli.
    slope = 1j * (viscosity * (along_x + 1j * along_y) - swirl * velocity) - acceleration
    slope -= grid.stress_divergence(planes.stress[centre]) + around.cross_acceleration

    fluid = around.covered & (off_body > 0) & ~around.others
    regions, _ = ndimage.label(fluid & (off_body > 1.5 * grid.step))
    if not regions.any():
        raise NoRoomError("there are no valid vectors clear of the body. Check the outline's position and the masks.")
    core = regions == np.argmax(np.bincount(regions.ravel())[1:]) + 1
    roughness = ndimage.gaussian_filter(abs(slope) ** 2, 1.0)
    usual_roughness = np.percentile(roughness[core], 75) or 1
    trust = np.where(planes.measured[centre], 1, FILLED_TRUST) / (1 + roughness / usual_roughness)
    total = _integrate(grid, slope, core, trust.clip(1e-6))[nearest(core)]
    pressure = total - abs(velocity) ** 2 / 2 - planes.energy[centre]
    pressure -= np.median(pressure[core & (off_body >= np.percentile(off_body[core], 75, method="lower"))])
    shown = around.covered & ~around.others & (grid.distance(core) <= 3 * grid.step) | (off_body == 0)
    return pressure[nearest(fluid)], shown


def _integrate(grid: WorkingGrid, slope: np.ndarray, domain: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Return the function on the connected `domain` whose differences fit `slope` best."""
    number = np.cumsum(domain).reshape(domain.shape) - 1
    edges = []
    for before, after, rise in (
        (np.s_[:-1], np.s_[1:], slope.imag * grid.steps[0]),
        (np.s_[:, :-1], np.s_[:, 1:], slope.real * grid.steps[1]),
    ):
        columns = (
            number[before],
            number[after],
            (rise[before] + rise[after]) / 2,
            np.minimum(trust[before], trust[after]),
        )
        edges.append([column[domain[before] & domain[after]] for column in columns])
    starts, ends, rises, weights = map(np.concatenate, zip(*edges))
    entries = np.tile([-1.0, 1.0], starts.size), np.column_stack([starts, ends]).ravel(), 2 * np.arange(starts.size + 1)
    difference = sparse.csr_array(entries)[:, 1:]  # the first node is the zero
    weighted = difference.T * weights
    factors = splu((weighted @ difference).tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    result = np.zeros(domain.shape)
    result[domain] = np.append(0, factors.solve(weighted @ rises))
    return result
