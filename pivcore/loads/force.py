"""The force on any body, from fields round it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.loads.estimate import Problem, Solution, body_inertia, force_result, planes_for, solve
from pivcore.loads.planes import Grid
from pivcore.loads.series import Series, as_polygons, check_fluid
from pivcore.loads.settings import MethodSettings
from pivcore.loads.stencil import make_stencil
from pivcore.notes import Note, note_attrs, read_notes


def band_map(solution: Solution, grid: Grid) -> xr.Variable:
    """Return how much each vector of `grid` counts."""
    own = solution.around.planes.grid
    return xr.Variable(("y", "x"), own.sample(solution.weight(), grid.points).astype(np.float32), {"units": "1"})


def body_force(
    field: xr.Dataset,
    outline: ArrayLike | Sequence[ArrayLike],
    *,
    density: float,
    kinematic_viscosity: float,
    method: Literal["band", "flux"] = "band",
    frame: Literal["inertial", "moving"] = "inertial",
    clearance: float = MethodSettings.clearance,
    reach: float = MethodSettings.reach,
    contours: int | Sequence[ArrayLike] = MethodSettings.contour_count,
    obstacles: Sequence[ArrayLike] = (),
    reynolds_stresses: bool = True,
) -> xr.Dataset:
    """Return the force of a plane, incompressible flow on a body, per unit span.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` in m/s on ``(y, x)`` in m for a steady flow, or on ``(time, y, x)`` with times in s. Gaps are
        bridged, and vectors in the body are ignored. `uu`, `vv`, `uv`, `u_uncertainty` and `v_uncertainty` are
        used if present.
    outline : array, shape (n, 2), or one per time
        The body in m. Its acceleration is taken from three successive outlines.
    density, kinematic_viscosity : float
        In kg/m3 and m2/s.
    method : {"band", "flux"}
        Which result becomes `fx` and `fy`: the band of least variance, or the mean of Noca's flux equation over
        the contours. Both are always computed.
    frame : {"inertial", "moving"}
        Whether band and contours stand still during a time difference or travel with the body.
    clearance, reach : float
        The least and the greatest distance from the body at which vectors are used, in lengths of the body.
    contours : int, or arrays of shape (n, 2)
        How many contours to fit to the data, or the contours themselves in m.
    obstacles : arrays of shape (n, 2)
        Outlines of other bodies, to keep clear of.
    reynolds_stresses : bool
        Whether to include `uu`, `vv` and `uv`.

    Returns
    -------
    xarray.Dataset
        `fx`, `fy` and their standard uncertainties `fx_uncertainty`, `fy_uncertainty` in N/m, on `time` if the
        field has it; with the `budget`, each contour, each term and the `circulation`. Warnings are issued, and
        also kept with the result for `pivcore.read_notes`.

    Examples
    --------
    A cylinder with a circulation of 1 m2/s in a stream of 10 m/s has a lift of 1.2 * 10 * 1 N/m, downward.

    >>> import numpy as np
    >>> import pivcore
    >>> x = y = np.linspace(-0.2, 0.2, 48)
    >>> z = x + 1j * y[:, None]
    >>> w = np.conj(10 * (1 - 0.05**2 / z**2) + 1 / (2j * np.pi * z))
    >>> field = pivcore.make_field(x, y, w.real, w.imag)
    >>> angle = np.linspace(0, 2 * np.pi, 100)
    >>> outline = 0.05 * np.column_stack([np.cos(angle), np.sin(angle)])
    >>> result = pivcore.loads.body_force(field, outline, density=1.2, kinematic_viscosity=1.5e-5)
    >>> round(float(result.fy), 1)
    -12.0
    """
    check_fluid(density, kinematic_viscosity)
    settings = MethodSettings(
        method=method, frame=frame, clearance=clearance, reach=reach, reynolds_stresses=reynolds_stresses
    )
    loops = []
    if isinstance(contours, int | np.integer):
        settings = replace(settings, contour_count=int(contours))
    else:
        loops = as_polygons(contours, "a contour")
    others = as_polygons(obstacles, "an obstacle")
    series = Series(field, outline)
    if len(series.times) == 1:  # the allowance is for the time term: without it the method is exact to 0.0001
        settings = replace(settings, method_uncertainty=0.0)
    results = []
    first_of_code: dict[str, Note] = {}
    for index in range(len(series.times)):
        fields, outlines, times, centre = series.around(index)
        stencil = make_stencil(times, centre)
        problem = Problem(
            stencil=stencil,
            settings=settings,
            viscosity=kinematic_viscosity,
            inertia=body_inertia(outlines, stencil),
            obstacles=others,
            contours=loops,
        )
        solution = solve(planes_for(fields, outlines, problem), problem)
        results.append(force_result(solution, density, "N/m"))
        results[-1]["band_weight"] = band_map(solution, Grid(fields.x.values, fields.y.values))
        for note in read_notes(results[-1]):
            first_of_code.setdefault(note.code, note)
    for note in first_of_code.values():
        warnings.warn(str(note), stacklevel=2)
    result = series.join(results).assign_coords(component=["x", "y"], x=series.field.x, y=series.field.y)
    totals = {
        f"f{axis}{suffix}": result[f"force{suffix}"].sel(component=axis, drop=True)
        for suffix in ("", "_uncertainty")
        for axis in "xy"
    }
    result = xr.Dataset(totals).merge(result.drop_vars(["force", "force_uncertainty"]), compat="override")
    return result.assign_attrs(method=method, frame=frame, **note_attrs(first_of_code.values()))


def with_coefficients(result: xr.Dataset, *, density: float, speed: float, chord: float) -> xr.Dataset:
    """Add `cx`, `cy` and their uncertainties to a result of `body_force`: its forces over 0.5 rho U^2 c, all in SI."""
    scale = 0.5 * density * speed**2 * chord
    names = ("x", "y", "x_uncertainty", "y_uncertainty")
    return result.assign({f"c{name}": (result[f"f{name}"] / scale).assign_attrs(units="1") for name in names})


def force_table(result: xr.Dataset) -> dict[str, np.ndarray]:
    """Return a result of `body_force` as the columns of a table, with a row for each time."""
    names = [f"{kind}{axis}{suffix}" for kind in "fc" for suffix in ("", "_uncertainty") for axis in "xy"]
    columns = {name: result[name] for name in ("time", *names, "circulation", "filled_share") if name in result}
    for name in ("flux_mean", "flux_spread"):
        columns |= {f"f{axis}_{name}": result[name].sel(component=axis) for axis in "xy"}
    return {name: values.values.ravel() for name, values in columns.items()}
