"""Vorticity and pressure."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore import analysis
from pivcore.checks import require_positive
from pivcore.fields.scatter import has_stresses, with_scatter
from pivcore.loads.motion import BodyMotion, moves
from pivcore.loads.planes import WorkingGrid, even_field, take_planes
from pivcore.loads.pressure import Pressure, deviation
from pivcore.loads.series import NO_BODY, Series, as_polygons, check_fluid
from pivcore.loads.stencil import make_stencil
from pivcore.loads.surroundings import Surroundings, inertial_surroundings
from pivcore.notes import Note, add_assumption

PRESSURE_NODES = 400  # along a side; bounds the cost of the sparse solution
PARTED_SHARE = 0.02  # of the vectors: more beyond a gap deserve a warning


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
    reynolds_stresses: bool = True,
) -> xr.DataArray:
    """Return the pressure whose gradient best fits the momentum equation.

    Velocities fix no level. Zero is the pressure of the `free_stream`, or else the median of the quarter of the field
    that is farthest from the body.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` in m/s on ``(y, x)`` or ``(time, y, x)``, with x and y in m.
    outline : array, shape (n, 2), or one per time, optional
        The body in m, which the edge of the field may cut. Without one, only gaps of a few vectors are bridged.
    density, kinematic_viscosity : float
        In kg/m3 and m2/s.
    obstacles : arrays of shape (n, 2)
        Outlines of other bodies in m.
    free_stream : float, optional
        The speed of the undisturbed stream in m/s. Most of the field must have its total pressure.
    reynolds_stresses : bool
        Whether to include `uu`, `vv` and `uv`, and to allow for them if they are missing.

    Returns
    -------
    xarray.DataArray
        In Pa, on ``(y, x)``, and on `time` if the field has it. It is NaN in bodies and outside the data. Its
        standard uncertainty is the coordinate `pressure_uncertainty`.
    """
    check_fluid(density, kinematic_viscosity)
    require_positive("m/s", free_stream=free_stream)
    series, others = Series(field, NO_BODY if outline is None else outline), as_polygons(obstacles, "an obstacle")
    series.field = with_scatter(series.field).drop_vars(["u_parts", "v_parts"], errors="ignore")
    lacks_stresses = reynolds_stresses and len(series.times) == 1 and not has_stresses(series.field)
    if not reynolds_stresses:
        series.field = series.field.drop_vars(["uu", "vv", "uv"], errors="ignore")
    if moves(series.outlines):
        series.outlines = BodyMotion(series.outlines, series.times, series.period).outlines
    target, maps, parted = WorkingGrid(series.field.x.values, series.field.y.values), [], 0.0
    for index in range(len(series.times)):
        fields, outlines, times, centre = series.around(index)
        planes = take_planes(fields, outlines, most_nodes=PRESSURE_NODES)
        fit = Pressure(inertial_surroundings(planes, make_stencil(times, centre), others), kinematic_viscosity)
        values, reference = _levelled(fit, free_stream)
        errors = deviation(fit.patterns(lacks_stresses=lacks_stresses), reference)
        errors = np.hypot(errors, fit.level_error * bool(free_stream))
        maps.append([density * _on_grid(fit, each, target) for each in (values, errors)])
        parted = max(parted, float(np.mean(fit.parts[fit.core] > 1)))
    pressure, uncertainty = (
        series.join([xr.DataArray(each, {"y": fields.y, "x": fields.x}, attrs={"units": "Pa"}) for each in kind])
        for kind in zip(*maps)
    )
    pressure = pressure.rename("pressure").assign_coords(pressure_uncertainty=uncertainty.variable)
    message = (
        f"a gap or a body parts {parted:.0%} of the vectors from the rest, so their level of pressure rests on the "
        "same total pressure on both sides. Light or view a path that connects them."
    )
    notes = [Note("pressure_in_parts", message)] if parted > PARTED_SHARE else []
    for note in notes:
        warnings.warn(str(note), stacklevel=2)
    series.record(pressure, density, kinematic_viscosity, notes, laminar=not reynolds_stresses)
    if free_stream:
        add_assumption(pressure, f"the pressure is 0 in the undisturbed stream of {free_stream:g} m/s")
    else:
        add_assumption(pressure, "the pressure is 0 far from the body (--speed)")
    return pressure


def kinematic_pressure(around: Surroundings, viscosity: float, target: WorkingGrid) -> np.ndarray:
    """Return the pressure over the density at the central time of inertial surroundings, on the grid `target`."""
    fit = Pressure(around, viscosity)
    return _on_grid(fit, _levelled(fit, None)[0], target)


def _levelled(fit: Pressure, free_stream: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the pressure from its zero, and the nodes that set the zero."""
    planes, centre = fit.around.planes, fit.around.stencil.centre
    if free_stream:
        reference, total = fit.core & planes.measured[centre], fit.values + abs(planes.velocity[centre]) ** 2 / 2
        return fit.values - np.median(total[reference]) + free_stream**2 / 2, reference
    reference = fit.core & (fit.off_body >= np.percentile(fit.off_body[fit.core], 75, method="lower"))
    return fit.values - np.median(fit.values[reference]), reference


def _on_grid(fit: Pressure, values: np.ndarray, target: WorkingGrid) -> np.ndarray:
    outline = fit.around.planes.outlines[fit.around.stencil.centre]
    shown = (fit.grid.resample(1.0 * fit.shown, target) > 0.5) & ~target.inside(outline)
    return np.where(shown, fit.grid.resample(values, target), np.nan)
