"""The forces on the blade at one station, from its stitched field."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pivcore.fields.scatter import has_stresses
from pivcore.geometry import Flow, Rotor
from pivcore.geometry.azimuth import wrapped
from pivcore.geometry.schedule import derivatives
from pivcore.loads.blade import LONGEST_STEP, USUAL_STEP, blade_problem, blade_result, degrees_for
from pivcore.loads.budget import response
from pivcore.loads.corrections import corrected_flow
from pivcore.loads.derived import kinematic_pressure, vorticity
from pivcore.loads.estimate import Solution, solve
from pivcore.loads.force import band_map
from pivcore.loads.planes import NoRoomError, WorkingGrid, as_complex, take_planes
from pivcore.loads.revolution import totals
from pivcore.loads.robustness import advice, convergence, robustness
from pivcore.loads.settings import LoadSettings
from pivcore.loads.stencil import neighbours
from pivcore.loads.surroundings import inertial_surroundings
from pivcore.notes import Consequence, Note, add_assumption, note_attrs, read_assumptions, read_notes
from pivcore.stitching import perturbations

# These limits are empirical, unless a source is given.
COMPLETE = 0.95  # of the fullest phase's vectors; the force is also tried without a phase that has fewer
WORTH_A_DELAY = 0.9  # of the time term's noise: what must be left at most, to move the force off the central phase
MOST_DELAY_BIAS = 0.015  # as a coefficient: what the force may change by meanwhile, since it stands for the station
FARTHEST_PHASE = 1.0  # degrees from the station without a warning
STEP_RATIO = 2  # a phase beyond the longest step is dropped if it is this many times as far as the other
PRESSURE_NODES = 150  # along a side; enough for the report's picture


def station_loads(
    stitched: xr.Dataset,
    rotor: Rotor,
    flow: Flow,
    settings: LoadSettings | None = None,
    *,
    station: float | None = None,
) -> xr.Dataset:
    """Return the forces on the blade at one station, with their uncertainty.

    Parameters
    ----------
    stitched : xarray.Dataset
        The result of `pivcore.stitching.stitch`: `u` and `v` in m/s on ``(phase, y, x)`` in m, with each phase's
        `azimuth` and `outline`. It needs two phases, and best three or more, with about 0.15 chords of travel
        between them.
    rotor : Rotor
        The rotor that the blade belongs to, with any schedule of its pitch or speed.
    flow : Flow
        The operating point as it was set. The corrections of `settings` are applied here.
    settings : LoadSettings, optional
        The method, contours and corrections.
    station : float, optional
        The azimuth in degrees at which the force is wanted; the nearest phase is used. By default it is
        ``stitched.attrs["station"]``, or else the azimuth of the middle phase.

    Returns
    -------
    xarray.Dataset
        The scalars `normal`, `tangential` and `moment` (coefficients), `normal_force` and `tangential_force` (N/m),
        `pitching_moment`, `torque` and `total_torque` (N m/m), `power_coefficient` and `total_power_coefficient`, each
        with a standard ``_uncertainty``, and the `azimuth` in degrees at which they hold. The `budget` on
        ``(source, component)``, the contours, the cross-checks, `convergence` and `robustness` are
        coefficients. `vorticity` (1/s) and `pressure` (Pa) are on ``(y, x)``. Data that cannot give a force yield
        only the scalars, as NaN, and `pivcore.read_notes` tells why.

    Examples
    --------
    A uniform wind exerts no force on a thin blade.

    >>> import numpy as np
    >>> import pivcore
    >>> rotor = pivcore.Rotor(radius=0.5, chord=0.06, airfoil="NACA0006")
    >>> flow = pivcore.Flow(free_stream=9.0, tip_speed_ratio=2.0)
    >>> x, y = np.linspace(-0.62, -0.38, 48), np.linspace(-0.12, 0.12, 48)
    >>> wind = pivcore.make_field(x, y, np.full((48, 48), 9.0), np.zeros((48, 48)))
    >>> phases = [wind.assign_attrs(phase=k, azimuth=89.0 + k, view_x=-0.5, view_y=0.0) for k in range(3)]
    >>> stitched = pivcore.stitching.stitch(phases, rotor)
    >>> loads = pivcore.loads.station_loads(stitched, rotor, flow, pivcore.loads.LoadSettings(robustness=False))
    >>> round(float(loads.azimuth)), abs(float(loads.normal)) < 0.01
    (90, True)
    """
    if missing := [name for name in ("phase", "azimuth", "outline") if name not in stitched.variables]:
        raise ValueError(f"the field has no {missing[0]}, so it is no station. Give it to pivcore.stitching.stitch.")
    settings = settings or LoadSettings()
    flow = corrected_flow(flow, settings)
    if station is None:
        station = float(stitched.attrs["station"]) if "station" in stitched.attrs else _middle_azimuth(stitched)
    notes = read_notes(stitched)
    try:
        if fatal := [note for note in notes if note.consequence is Consequence.NO_FORCE]:
            raise NoRoomError(f"the warning {fatal[0].code} rules one out. Mend its cause.")
        unwrapped = stitched.azimuth.copy(data=wrapped(stitched.azimuth.values, station))
        result = _best_forces(station, stitched.assign(azimuth=unwrapped), rotor, flow, settings)
        notes += read_notes(result)
    except NoRoomError as error:
        notes.append(Note("too_little_data", f"station {station:g} has no force: {error}", Consequence.NO_FORCE))
        result = _no_force(rotor, flow)
    add_assumption(result, *read_assumptions(stitched))
    return result.assign_attrs(
        station=station,
        method=settings.method,
        frame=result.attrs.get("frame", settings.frame),
        density=flow.density,
        free_stream=flow.free_stream,
        tip_speed_ratio=flow.tip_speed_ratio,
        **note_attrs(notes),
    )


def _middle_azimuth(stitched: xr.Dataset) -> float:
    azimuths = stitched.azimuth.values
    return float(azimuths[np.argsort(wrapped(azimuths, azimuths[0]))[azimuths.size // 2]])


def _no_force(rotor: Rotor, flow: Flow) -> xr.Dataset:
    """Return the scalars of a station's result, all NaN."""
    result = totals(np.full(3, np.nan), np.full(3, np.nan), rotor, flow).assign_attrs(difference="none")
    units = dict.fromkeys(("azimuth", "step_before", "step_after"), "degree")
    units |= {"circulation": "m2/s", "filled_share": "1"}
    return result.assign({name: ((), np.nan, {"units": unit}) for name, unit in units.items()})


def _choices(azimuths: np.ndarray, station: float, longest_step: float) -> set[tuple[int, ...]]:
    """Return the sets of phases worth trying, as places among the ascending `azimuths`.

    Those are the nearest three; all that lie within the longest step of their middle; and all. More phases have less
    sampling error, but average the force over longer.
    """
    nearest = int(np.argmin(abs(azimuths - station)))
    fewest = neighbours(azimuths, nearest, longest_step=longest_step, ratio=STEP_RATIO)
    if len(fewest) < 3:
        return {tuple(fewest)}
    near = np.flatnonzero(abs(azimuths - azimuths[fewest[1]]) <= longest_step).tolist()
    choices = {tuple(fewest), tuple(sorted({*fewest, *near}))}
    return choices | ({tuple(range(azimuths.size))} if np.diff(azimuths).max() <= longest_step else set())


def _best_forces(station: float, stitched: xr.Dataset, rotor: Rotor, flow: Flow, settings: LoadSettings) -> xr.Dataset:
    """Try the `_choices`, with and without any phase that lacks part of the field, and keep the surest force."""
    azimuths, longest_step = stitched.azimuth.values, settings.max_phase_step or degrees_for(LONGEST_STEP, rotor)
    usual = f"about {degrees_for(USUAL_STEP, rotor):.2g} degrees apart"
    valid = np.isfinite(stitched.u.values).sum(axis=(1, 2))
    choices = set()
    for least in (1, max(COMPLETE * valid.max(), 1)):
        usable = np.flatnonzero(valid >= least)
        usable = usable[np.unique(azimuths[usable].round(3), return_index=True)[1]]
        if usable.size > 1:
            choices |= {tuple(usable[list(each)]) for each in _choices(azimuths[usable], station, longest_step)}
    results = []
    failure = NoRoomError(f"the time term needs two phases with data, and best three. Record them {usual}.")
    for chosen in map(list, sorted(choices)):
        centre = int(np.argmin(abs(azimuths[chosen] - station)))
        centre = int(np.clip(centre, 1, len(chosen) - 2)) if len(chosen) > 2 else centre
        try:
            result = _forces(_in_time(stitched.isel(phase=chosen), rotor, flow), centre, rotor, flow, settings)
        except NoRoomError as error:
            failure = error
            continue
        notes = [replace(note, message=f"at station {station:g}, {note.message}") for note in read_notes(result)]
        notes += _phase_notes(station, float(result.azimuth), azimuths, chosen, longest_step, usual)
        results.append(result.assign_attrs(note_attrs(notes)))
    if not results:
        raise failure
    return min(results, key=lambda result: float((result.budget**2).sum()))


def _phase_notes(
    station: float, found: float, azimuths: np.ndarray, chosen: list[int], longest: float, usual: str
) -> list[Note]:
    notes = []
    if len(chosen) == 2:
        unused = ", ".join(f"{azimuth:.2f}" for azimuth in np.delete(azimuths, chosen))
        reason = f"The phase at {unused} is too far off or too empty" if unused else "There is no third phase"
        message = (
            f"station {station:g} takes its time term from {azimuths[chosen[0]]:.2f} and "
            f"{azimuths[chosen[1]]:.2f} degrees alone. {reason}; record three, {usual}."
        )
        notes.append(Note("one_sided", message))
    if (widest := np.diff(azimuths[chosen]).max()) > longest:
        message = (
            f"station {station:g} has a phase step of {widest:.2f} degrees, over which the force is "
            f"averaged. Record phases {usual}, or raise max_phase_step in [loads]."
        )
        notes.append(Note("wide_phase_step", message))
    if abs(found - station) > FARTHEST_PHASE:
        message = (
            f"the force of station {station:g} is that at {found:.2f} degrees, where it was recorded. "
            "Use the azimuth column, or check the trigger."
        )
        notes.append(Note("off_station", message))
    return notes


def _in_time(stitched: xr.Dataset, rotor: Rotor, flow: Flow) -> xr.Dataset:
    """Return the phases as a series in time, with the rotor's speed and acceleration."""
    azimuths = stitched.azimuth.values
    speeds = rotor.speed_at(azimuths, flow)
    slopes = [derivatives(lambda degrees: rotor.speed_at(degrees, flow), azimuth)[0] for azimuth in azimuths]
    fields = stitched.rename(phase="time").assign_coords(time=rotor.time_at(azimuths, flow))
    return fields.assign(speed=("time", speeds), acceleration=("time", speeds * slopes))


def _solve(fields: xr.Dataset, centre: int, rotor: Rotor, flow: Flow, settings: LoadSettings) -> tuple[Solution, float]:
    """Return the solution and its azimuth: that of the central phase, unless one close by has much less error."""
    problem, azimuth = blade_problem(fields, centre, rotor, flow, settings)
    problem = replace(problem, lacks_stresses=settings.reynolds_stresses and not has_stresses(fields))
    solution = solve(fields, list(as_complex(fields.outline.values)), problem)
    noise = float(np.sqrt(np.mean(solution.sampling_and_gaps[0] ** 2)))
    longest = MOST_DELAY_BIAS * rotor.force_scale(flow) / flow.density / (solution.expected_change or np.inf)
    delay = float(np.clip(problem.stencil.quietest_delay(noise, solution.expected_change), -longest, longest))
    later, later_azimuth = blade_problem(fields, centre, rotor, flow, settings, delay)
    if np.linalg.norm(later.stencil.rate) > WORTH_A_DELAY * np.linalg.norm(problem.stencil.rate):
        return solution, azimuth
    later = replace(later, flux_share=solution.problem.flux_share, lacks_stresses=problem.lacks_stresses)
    inertial = replace(solution.inertial, stencil=later.stencil)
    return Solution(inertial, later, moving=solution.moving, near=solution.near), later_azimuth


def _forces(fields: xr.Dataset, centre: int, rotor: Rotor, flow: Flow, settings: LoadSettings) -> xr.Dataset:
    outlines = list(as_complex(fields.outline.values))
    grid, scale = WorkingGrid(fields.x.values, fields.y.values), flow.density / rotor.force_scale(flow)
    solution, azimuth = _solve(fields, centre, rotor, flow, settings)
    problem = solution.problem
    misplacements = (du + 1j * dv for source, du, dv in perturbations(fields) if source == "registration")
    registration = response([solution.band, solution.moment_band], solution.around, grid, misplacements)
    result = blade_result(solution, fields, rotor, flow, settings, registration)
    on_wind = flow.free_stream**2 * rotor.radius / (float(result.wind_speed) ** 2 * rotor.chord or np.nan)
    coefficients = {name: ((), on_wind * float(result[name]), {"units": "1"}) for name in ("lift", "drag")}
    parts = [result.assign({f"{name}_coefficient": variable for name, variable in coefficients.items()})]
    pairs = int(fields.attrs.get("samples", 1))
    if pairs == 1:  # views that overlap add their counts
        pairs = round(float(np.percentile(fields["count"].values[fields["count"].values > 0], 25)))
    if pairs > 1:
        step = float(np.diff(fields.azimuth.values).mean())
        parts.append(convergence(solution, result, scale, pairs))
        parts.append(advice(solution, result, scale, pairs, step, settings.wanted_uncertainty))
    if settings.robustness:
        parts.append(robustness(solution, result, scale, flow.free_stream))

    names = ["u", "v", "w", *(["uu", "vv", "uv"] if settings.reynolds_stresses else [])]
    whole = take_planes(fields[[name for name in names if name in fields]], outlines, most_nodes=PRESSURE_NODES)
    pressure = kinematic_pressure(
        inertial_surroundings(whole, problem.stencil.undelayed(), problem.obstacles), problem.viscosity, grid
    )
    central, steps = fields.isel(time=centre, drop=True), np.diff(fields.azimuth.values, prepend=np.nan, append=np.nan)
    return (
        xr.merge(parts, combine_attrs="override")
        .drop_vars(["force", "force_uncertainty"])
        .assign(
            azimuth=((), azimuth, {"units": "degree"}),
            step_before=((), steps[centre], {"units": "degree"}),
            step_after=((), steps[centre + 1], {"units": "degree"}),
            vorticity=(("y", "x"), vorticity(central[["u", "v"]]).values.astype(np.float32), {"units": "1/s"}),
            pressure=(("y", "x"), (flow.density * pressure).astype(np.float32), {"units": "Pa"}),
            band_weight=band_map(solution, grid),
            filled=central.filled.variable,
            outline=central.outline.variable,
        )
        .assign_coords(component=["normal", "tangential"], x=fields.x, y=fields.y)
        .assign_attrs(result.attrs, difference="central" if len(outlines) > 2 else "one-sided", phases=len(outlines))
    )
