"""The forces on the blade at one station, from its stitched field."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pivcore.fields.scatter import has_stresses
from pivcore.geometry import Flow, Rotor
from pivcore.geometry.azimuth import wrapped
from pivcore.loads.budget import response
from pivcore.loads.corrections import blockage_speedup, corrected_flow
from pivcore.loads.derived import kinematic_pressure, vorticity
from pivcore.loads.estimate import Problem, Solution, solve
from pivcore.loads.force import band_map
from pivcore.loads.planes import Grid, NoRoomError, area_and_centre, as_complex, take_planes
from pivcore.loads.result import Scales, force_result
from pivcore.loads.revolution import totals
from pivcore.loads.robustness import advice, convergence, robustness
from pivcore.loads.settings import LoadSettings
from pivcore.loads.stencil import make_stencil, neighbours
from pivcore.loads.surroundings import inertial_surroundings
from pivcore.notes import Consequence, Note, note_attrs, read_notes
from pivcore.stitching import perturbations

# These limits are empirical, unless a source is given.
MOST_FILLED = 0.5  # of the band's weight; beyond it the force would rest more on the filling than on the data
COMPLETE = 0.95  # of the fullest phase's vectors; the force is also tried without a phase that has fewer
FARTHEST_PHASE = 1.0  # degrees from the station without a warning: the usual step between phases
STEP_RATIO = 2  # a phase beyond max_phase_step is dropped if it is this many times as far as the other
WORTH_A_DELAY = 0.9  # of the time term's noise: what must be left at most, to move the force off the central phase
MOST_DELAY_BIAS = (
    0.015  # as a coefficient: what the force may be expected to change by, since it stands for the station
)
PRESSURE_NODES = 150  # along a side; enough for the report's picture
ELLIPSE_GROWTH = 0.01  # from one given ellipse to the next, as in Castelein (2015)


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
        `azimuth` and `outline`. It needs two phases, and best three about 1 degree apart.
    rotor : Rotor
        The rotor that the blade belongs to.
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


def _best_forces(station: float, stitched: xr.Dataset, rotor: Rotor, flow: Flow, settings: LoadSettings) -> xr.Dataset:
    """Try with and without any phase that lacks part of the field, and keep the surer force."""
    azimuths, longest_step = stitched.azimuth.values, settings.max_phase_step
    valid = np.isfinite(stitched.u.values).sum(axis=(1, 2))
    choices = set()
    for least in (1, max(COMPLETE * valid.max(), 1)):
        usable = np.flatnonzero(valid >= least)
        usable = usable[np.unique(azimuths[usable].round(3), return_index=True)[1]]
        if usable.size > 1:
            nearest = int(np.argmin(abs(azimuths[usable] - station)))
            choices.add(
                tuple(usable[neighbours(azimuths[usable], nearest, longest_step=longest_step, ratio=STEP_RATIO)])
            )
    results = []
    failure = NoRoomError("the time term needs two phases with data, and best three. Record one about 1 degree away.")
    for chosen in map(list, sorted(choices)):
        centre = 1 if len(chosen) == 3 else int(np.argmin(abs(azimuths[chosen] - station)))
        try:
            result = _forces(stitched.isel(phase=chosen), centre, rotor, flow, settings)
        except NoRoomError as error:
            failure = error
            continue
        notes = [replace(note, message=f"at station {station:g}, {note.message}") for note in read_notes(result)]
        notes += _phase_notes(station, float(result.azimuth), azimuths, chosen, longest_step)
        results.append(result.assign_attrs(note_attrs(notes)))
    if not results:
        raise failure
    return min(results, key=lambda result: float((result.budget**2).sum()))


def _phase_notes(station: float, found: float, azimuths: np.ndarray, chosen: list[int], longest: float) -> list[Note]:
    notes = []
    if len(chosen) == 2:
        unused = ", ".join(f"{azimuth:.2f}" for azimuth in np.delete(azimuths, chosen))
        reason = f"The phase at {unused} is too far off or too empty" if unused else "There is no third phase"
        message = (
            f"station {station:g} takes its time term from {azimuths[chosen[0]]:.2f} and "
            f"{azimuths[chosen[1]]:.2f} degrees alone. {reason}; record three, about 1 degree apart."
        )
        notes.append(Note("one_sided", message))
    if (widest := np.diff(azimuths[chosen]).max()) > longest:
        message = (
            f"station {station:g} has a phase step of {widest:.2f} degrees, over which the force is "
            "averaged. Record phases about 1 degree apart, or raise max_phase_step in [loads]."
        )
        notes.append(Note("wide_phase_step", message))
    if abs(found - station) > FARTHEST_PHASE:
        message = (
            f"the force of station {station:g} is that at {found:.2f} degrees, where it was recorded. "
            "Use the azimuth column, or check the trigger."
        )
        notes.append(Note("off_station", message))
    return notes


def _problem(
    fields: xr.Dataset, centre: int, rotor: Rotor, flow: Flow, settings: LoadSettings, delay: float = 0.0
) -> tuple[Problem, float]:
    """Return what to solve for, and the azimuth that the force will stand for."""
    speed = rotor.angular_speed(flow)
    azimuths = fields.azimuth.values
    stencil = make_stencil(np.radians(azimuths - azimuths[centre]) / speed, centre, delay)
    azimuth = float(stencil.mean @ azimuths)
    inward, forward = as_complex([rotor.inward(azimuth), rotor.forward(azimuth)])
    outlines = as_complex(fields.outline.values)
    area, centroid = area_and_centre(outlines[centre])
    circle = np.exp(2j * np.pi * np.arange(180) / 180)
    others = [
        outline * np.exp(2j * np.pi * k / rotor.blades) for k in range(1, int(rotor.blades)) for outline in outlines
    ]
    contours = []
    if settings.ellipse:
        radial, tangential, behind = settings.ellipse
        ellipse = radial * inward * circle.real + tangential * forward * circle.imag
        middle = -rotor.radius * inward - behind * forward
        contours = [middle + (1 + ELLIPSE_GROWTH * k) * ellipse for k in range(1, int(settings.contour_count) + 1)]
    nominal_wind = flow.free_stream / blockage_speedup(settings)
    problem = Problem(
        stencil=stencil,
        settings=settings,
        viscosity=flow.kinematic_viscosity,
        inertia=-area * speed**2 * centroid * np.exp(1j * rotor.sense * np.radians(azimuth - azimuths[centre])),
        pivot=complex(-rotor.radius * inward),
        axes=np.array([inward, forward]),
        obstacles=[*others, settings.shaft_diameter / 2 * circle],
        contours=contours,
        time_uncertainty=np.radians(fields.azimuth_uncertainty.values) / speed,
        rate_uncertainty=settings.speed_uncertainty,
        scale_uncertainty=settings.scale_uncertainty,
        delay_uncertainty=settings.delay_uncertainty,
        wind_uncertainty=settings.wind_uncertainty,
        lacks_stresses=settings.reynolds_stresses and not has_stresses(fields),
        relative_speed=np.hypot(nominal_wind, speed * rotor.radius),  # rms over a revolution
    )
    return problem, azimuth


def _solve(fields: xr.Dataset, centre: int, rotor: Rotor, flow: Flow, settings: LoadSettings) -> tuple[Solution, float]:
    """Return the solution and its azimuth: that of the central phase, unless one close by has much less error."""
    problem, azimuth = _problem(fields, centre, rotor, flow, settings)
    solution = solve(fields, list(as_complex(fields.outline.values)), problem)
    noise = float(np.sqrt(np.mean(solution.sampling_and_gaps[0] ** 2)))
    longest = MOST_DELAY_BIAS * rotor.force_scale(flow) / flow.density / (solution.expected_change or np.inf)
    delay = float(np.clip(problem.stencil.quietest_delay(noise, solution.expected_change), -longest, longest))
    later, later_azimuth = _problem(fields, centre, rotor, flow, settings, delay)
    if np.linalg.norm(later.stencil.rate) > WORTH_A_DELAY * np.linalg.norm(problem.stencil.rate):
        return solution, azimuth
    later = replace(later, flux_share=solution.problem.flux_share)
    inertial = replace(solution.inertial, stencil=later.stencil)
    return Solution(inertial, later, moving=solution.moving, near=solution.near), later_azimuth


def _forces(stitched: xr.Dataset, centre: int, rotor: Rotor, flow: Flow, settings: LoadSettings) -> xr.Dataset:
    fields, outlines = stitched.rename(phase="time"), list(as_complex(stitched.outline.values))
    grid, scale = Grid(fields.x.values, fields.y.values), flow.density / rotor.force_scale(flow)
    solution, azimuth = _solve(fields, centre, rotor, flow, settings)
    problem = solution.problem
    misplacements = (du + 1j * dv for source, du, dv in perturbations(stitched) if source == "registration")
    registration = response([solution.band, solution.moment_band], solution.around, grid, misplacements)
    scales = Scales(scale, "1", scale / rotor.chord, "1", turn=rotor.sense, side=-rotor.sense)
    result = force_result(solution, fields, scales, registration)
    if result.filled_share > MOST_FILLED:
        raise NoRoomError(
            f"{float(result.filled_share):.0%} of the band would lie on filled vectors. Light or view the gaps."
        )
    loads = np.append(result.force, result.moment), np.append(result.force_uncertainty, result.moment_uncertainty)
    shared = np.append(result.budget.sel(source="calibration"), result.moment_budget.sel(source="calibration"))
    on_wind = flow.free_stream**2 * rotor.radius / (float(result.wind_speed) ** 2 * rotor.chord or np.nan)
    parts = [
        totals(*loads, rotor, flow, shared, settings.wind_uncertainty),
        result.drop_vars(["moment", "moment_uncertainty"]),
        xr.Dataset(
            {f"{name}_coefficient": ((), on_wind * float(result[name]), {"units": "1"}) for name in ("lift", "drag")}
        ),
    ]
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
        .assign_attrs(result.attrs, difference="central" if len(outlines) == 3 else "one-sided")
    )
