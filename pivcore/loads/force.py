"""The force on any body, from fields round it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.checks import require_not_negative, require_positive
from pivcore.fields.scatter import has_stresses, with_scatter
from pivcore.loads import budget
from pivcore.loads.estimate import Problem, Solution, solve
from pivcore.loads.motion import BodyMotion, moves
from pivcore.loads.planes import WorkingGrid, area_and_centre
from pivcore.loads.result import Scales, force_result
from pivcore.loads.series import Series, as_polygons, check_fluid
from pivcore.loads.settings import MethodSettings
from pivcore.loads.spans import choose_span, smoothing_error, with_seen_truncation
from pivcore.loads.stencil import make_stencil
from pivcore.notes import Note, add_assumption, read_assumptions, read_notes

TABLE_COLUMNS = (
    *("moment", "moment_uncertainty", "cm", "cm_uncertainty"),
    *("lift", "lift_uncertainty", "drag", "drag_uncertainty", "circulation_lift", "wake_drag", "wake_drag_uncertainty"),
    *("wind_speed", "wind_direction", "angle_of_attack", "angle_of_attack_uncertainty", "net_outflow"),
)
PLAIN_CELL = str.maketrans(",", ";", '"#')  # so that readers of plain numbers can split the row
TWO_FRAMES = Note(
    "two_frames",
    "two outlines show no acceleration, so the body's is taken from the flow at its wall, and both times get the mean "
    "force between them. Give three fields or more.",
)


def band_map(solution: Solution, grid: WorkingGrid) -> xr.Variable:
    """Return how much each vector of `grid` counts."""
    own = solution.around.planes.grid
    return xr.Variable(("y", "x"), own.resample(solution.weight(), grid).astype(np.float32), {"units": "1"})


def body_force(
    field: xr.Dataset,
    outline: ArrayLike | Sequence[ArrayLike],
    *,
    density: float,
    kinematic_viscosity: float,
    method: Literal["band", "flux"] = "band",
    frame: Literal["auto", "inertial", "moving"] = "auto",
    clearance: float = MethodSettings.clearance,
    reach: float = MethodSettings.reach,
    contours: int | Sequence[ArrayLike] = MethodSettings.contour_count,
    obstacles: Sequence[ArrayLike] = (),
    reynolds_stresses: bool = True,
    pivot: ArrayLike | None = None,
    free_stream: float | None = None,
    span: int | None = None,
    outline_uncertainty: float | None = None,
) -> xr.Dataset:
    """Return the force and the moment of a plane, incompressible flow on a body, per unit span.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` in m/s on ``(y, x)`` in m for a steady flow, or on ``(time, y, x)`` with times in s. Gaps are
        bridged, and vectors in the body are ignored. The stresses `uu`, `vv` and `uv` or the deviations `u_std` and
        `v_std`, the uncertainties and `w` are used if present, and so is a mean's attribute ``samples``.
    outline : array, shape (n, 2), or one per time
        The body in m. Its motion is fitted to the outlines, and checked against the flow at its wall.
    density, kinematic_viscosity : float
        In kg/m3 and m2/s.
    method : {"band", "flux"}
        Which result becomes `fx` and `fy`: the band of least variance, or the mean of Noca's flux equation over
        the contours. Both are always computed.
    frame : {"auto", "inertial", "moving"}
        Whether band and contours stand still during a time difference or travel with the body. With "auto" they
        stand still, unless a band that travels close round the body has less sampling error.
    clearance, reach : float
        The least and the greatest distance from the body at which vectors are used, in lengths of the body.
    contours : int, or arrays of shape (n, 2)
        How many contours to fit to the data, or the contours themselves in m.
    obstacles : arrays of shape (n, 2)
        Outlines of other bodies, to keep clear of.
    reynolds_stresses : bool
        Whether to include `uu`, `vv` and `uv`, and to allow for them if they are missing.
    pivot : (x, y), optional
        The fixed point in m that the moment is about. By default it is the outline's centroid.
    free_stream : float, optional
        The speed in m/s of the wind past the body, for the cross-checks. By default it is taken from the field.
    span : int, optional
        The odd number of frames over which a series is averaged and differenced. By default its noise decides.
    outline_uncertainty : float, optional
        The standard uncertainty in m of each place of a moving outline; 0 if they are exact. By default their scatter
        shows it.

    Returns
    -------
    xarray.Dataset
        `fx`, `fy` and their standard uncertainties `fx_uncertainty`, `fy_uncertainty` in N/m, on `time` if the
        field has it; the anticlockwise `moment` in N m/m; `lift` and `drag` in the axes of the wind; the `budget`,
        each contour, each term and the cross-checks. Warnings are issued, and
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
    require_positive("m/s", free_stream=free_stream)
    require_not_negative(outline_uncertainty=outline_uncertainty or 0)
    if pivot is not None and (np.shape(pivot) != (2,) or not np.isfinite(pivot).all()):
        raise ValueError(f"pivot={pivot} is not a point. Give its x and y in m.")
    series = Series(field, outline)
    series.field = with_scatter(series.field)
    count, averaged = len(series.times), has_stresses(series.field)
    if span is not None and not (span == 1 or (span == int(span) and span % 2 == 1 and 0 < span <= count // 3)):
        raise ValueError(f"span={span} does not fit {count} fields. Give an odd number, up to a third of theirs.")
    if count == 1:  # the allowance is for the time term: without it the method is exact to 0.0001
        settings = replace(settings, method_uncertainty=0.0)
    motion = None
    if moves(series.outlines):
        motion = BodyMotion(series.outlines, series.times, series.period, outline_uncertainty)
        series.outlines = motion.outlines
    elif outline_uncertainty is not None:
        raise ValueError("outline_uncertainty is for a body that moves, and this one is at rest. Leave it out.")

    @lru_cache(maxsize=1)
    def solve_at(index: int, frames: int) -> Solution:
        fields, outlines, times, centre = series.around(index, frames)
        stencil = make_stencil(times, centre)
        centroid = stencil.mean @ [area_and_centre(each)[1] for each in outlines]
        problem = Problem(
            stencil=stencil,
            settings=settings,
            viscosity=kinematic_viscosity,
            **(motion.inertia_at(stencil, outlines[centre]) if motion else {"inertia": 0j}),
            slipping=True,
            copies=2 if series.field.attrs.get("mirrored") else 1,
            pivot=complex(centroid if pivot is None else np.asarray(pivot, float) @ [1, 1j]),
            obstacles=others,
            contours=loops,
            lacks_stresses=reynolds_stresses and count == 1 and not averaged,
            free_stream=free_stream,
        )
        return solve(fields, outlines, problem)

    notes: list[Note] = []
    if span is None:
        span, notes = (1, []) if count == 1 or averaged else choose_span(series, solve_at)
    if motion and count == 2:
        notes.append(TWO_FRAMES)
    results, stencils, grid = {}, {}, WorkingGrid(series.field.x.values, series.field.y.values)
    middle = np.argsort(series.times)[count // 2]  # which the choice of the span may have solved already
    for index in sorted(range(count), key=lambda index: index != middle):
        solution = solve_at(index, int(span))
        if span > 1:
            travel = span * series.step * solution.speed / solution.inertial.chord
            solution.problem = replace(solution.problem, smoothing=float(smoothing_error(travel)))
        scales = Scales(density, "N/m", density, "N m/m")
        stencils[index] = solution.problem.stencil
        results[index] = force_result(solution, series.around(index, int(span))[0], scales)
        results[index]["band_weight"] = band_map(solution, grid)
        notes += read_notes(results[index])
    notes = list({note.code: note for note in reversed(notes)}.values())[::-1]
    for note in notes:
        warnings.warn(str(note), stacklevel=2)
    result = series.join([results[index] for index in range(count)])
    if count > 3:
        result = with_seen_truncation(result, series, [stencils[index] for index in range(count)])
    result = result.assign_coords(component=["x", "y"], x=series.field.x, y=series.field.y)
    totals = {
        f"f{axis}{suffix}": result[f"force{suffix}"].sel(component=axis, drop=True)
        for suffix in ("", "_uncertainty")
        for axis in "xy"
    }
    result = xr.Dataset(totals).merge(result.drop_vars(["force", "force_uncertainty"]), compat="override")
    samples = int(series.field.attrs.get("samples", 1))
    result.attrs = {"method": method, "frame": results[middle].attrs["frame"], "span": int(span), "samples": samples}
    series.record(result, density, kinematic_viscosity, notes, laminar=not reynolds_stresses)
    if series.field.attrs.get("samples_guessed"):
        add_assumption(result, f"the mean is of {samples} pairs, a guess from its stresses' roughness (--samples)")
    if motion:
        add_assumption(result, f"each outline's place is good to {motion.scatter:.1g} m (--outline-uncertainty)")
    if span > 1:
        add_assumption(result, f"each force is from three blocks of fields, {span} frames apart (--span)")
    if pivot is None:
        add_assumption(result, "the moment is about the outline's centroid (--pivot)")
    return result


def with_coefficients(result: xr.Dataset, *, density: float, speed: float, chord: float) -> xr.Dataset:
    """Add `cx`, `cy`, `cm` and their uncertainties to a result of `body_force`, over 0.5 rho U^2 c and c^2, in SI."""
    scale = 0.5 * density * speed**2 * chord
    names = ("x", "y", "x_uncertainty", "y_uncertainty")
    coefficients = {f"c{name}": result[f"f{name}"] / scale for name in names}
    coefficients |= {f"cm{suffix}": result[f"moment{suffix}"] / (scale * chord) for suffix in ("", "_uncertainty")}
    return result.assign({name: values.assign_attrs(units="1") for name, values in coefficients.items()})


def pairs_for(result: xr.Dataset, wanted: float) -> float:
    """Return how many samples would bring a steady force's uncertainties to `wanted` in N/m; NaN if none would."""
    sampling, uncertainty = result.budget.sel(source="sampling").values, np.linalg.norm(result.budget, axis=0)
    return budget.samples_needed(sampling, uncertainty, wanted, result.attrs["samples"])


def force_table(result: xr.Dataset) -> dict[str, np.ndarray | None]:
    """Return a result of `body_force` as the columns of a table, with a row for each time."""
    names = [f"{kind}{axis}{suffix}" for kind in "fc" for suffix in ("", "_uncertainty") for axis in "xy"]
    columns = {name: result[name] for name in ("time", *names, "circulation", "filled_share") if name in result}
    for name in ("flux_mean", "flux_spread"):
        columns |= {f"f{axis}_{name}": result[name].sel(component=axis) for axis in "xy"}
    columns |= {name: result[name] for name in TABLE_COLUMNS if name in result}
    table = {name: values.values.ravel() for name, values in columns.items()} | {"format_version": None}
    later = {name: result.attrs[name] for name in ("density", "kinematic_viscosity")}
    later["circulation_lift_uncertainty"] = result.circulation_lift_uncertainty.values
    later["warnings"] = " ".join(dict.fromkeys(note.code for note in read_notes(result)))
    later["assumed"] = " | ".join(read_assumptions(result)).translate(PLAIN_CELL)
    return table | {name: np.full(result.fx.size, value) for name, value in later.items()}
