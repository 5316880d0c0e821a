"""One station: from its phase averages to a stitched field, and from that to the forces on the blade."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from pivcore.blade.station import resolve_phases
from pivcore.geometry import Flow
from pivcore.loads.budget import response
from pivcore.loads.derived import kinematic_pressure, vorticity
from pivcore.loads.estimate import Problem, describe, planes_for, solve
from pivcore.loads.force import band_map
from pivcore.loads.planes import Grid, NoRoomError, area_and_centre, as_complex, take_planes
from pivcore.loads.revolution import corrected_flow, loads_table, rotor_performance, totals
from pivcore.loads.robustness import convergence, robustness
from pivcore.loads.scene import inertial_scene
from pivcore.loads.stencil import make_stencil, neighbours
from pivcore.stitching import perturbations, stitch

if TYPE_CHECKING:
    from pivcore.campaign.settings import Campaign

__all__ = ["loads_table", "rotor_performance", "station_loads", "stitch_station"]

MOST_FILLED = 0.5  # of the band's weight
COMPLETE = 0.95  # of the fullest phase's vectors
FARTHEST_PHASE = 1.0  # degrees from the station, without a warning
PRESSURE_NODES = 150  # along a side


def stitch_station(station: float, averages: Sequence[xr.Dataset], campaign: Campaign) -> xr.Dataset:
    """Settle the phases of one station's averages and stitch their views."""
    return stitch(
        resolve_phases(averages, campaign.rotor, campaign.blade), campaign.rotor, campaign.stitching
    ).assign_attrs(station=station)


def station_loads(station: float, stitched: xr.Dataset, campaign: Campaign) -> xr.Dataset:
    """Return the forces on the blade, with their budget, contours, robustness, vorticity and pressure.

    Data that cannot give a force yield NaN, and a named line in ``attrs["warnings"]``.
    """
    flow, settings = corrected_flow(campaign.flow, campaign.loads), campaign.loads
    notes = str(stitched.attrs.get("warnings", "")).splitlines()
    try:
        if any(line.startswith("views_do_not_overlap") for line in notes):
            raise NoRoomError("its views do not overlap, so nothing shows that they fit together.")
        unwrapped = station + (stitched.azimuth.values - station + 180) % 360 - 180
        stitched = stitched.assign(azimuth=stitched.azimuth.copy(data=unwrapped))
        result = _best_forces(station, stitched, campaign, flow)
        notes += result.attrs["warnings"].splitlines()
    except NoRoomError as error:
        notes.append(f"too_little_data: station {station:g} has no force: {error}")
        result = totals(np.full(2, np.nan), np.full(2, np.nan), campaign.rotor, flow).assign_attrs(difference="none")
        blank = {"azimuth": "degree", "step_before": "degree", "step_after": "degree", "circulation": "m2/s"}
        result = result.assign({name: ((), np.nan, {"units": units}) for name, units in blank.items()})
        result["filled_share"] = (), np.nan, {"units": "1"}
    return result.assign_attrs(
        station=station,
        method=settings.method,
        frame=settings.frame,
        density=flow.density,
        free_stream=flow.free_stream,
        tip_speed_ratio=flow.tip_speed_ratio,
        warnings="\n".join(notes),
    )


def _best_forces(station: float, stitched: xr.Dataset, campaign: Campaign, flow: Flow) -> xr.Dataset:
    """Try with and without any phase that lacks part of the field, and keep the surer force."""
    azimuths, longest_step = stitched.azimuth.values, campaign.loads.max_phase_step
    valid = np.isfinite(stitched.u.values).sum(axis=(1, 2))
    choices = set()
    for least in (1, max(COMPLETE * valid.max(), 1)):
        usable = np.flatnonzero(valid >= least)
        usable = usable[np.unique(azimuths[usable].round(3), return_index=True)[1]]
        if usable.size > 1:
            nearest = int(np.argmin(abs(azimuths[usable] - station)))
            choices.add(tuple(usable[neighbours(azimuths[usable], nearest, longest_step=longest_step, ratio=2)]))
    results = []
    failure = NoRoomError("the time term needs two phases with data, and best three. Record one about 1 degree away.")
    for chosen in map(list, sorted(choices)):
        centre = 1 if len(chosen) == 3 else int(np.argmin(abs(azimuths[chosen] - station)))
        try:
            result = _forces(stitched.isel(phase=chosen), centre, campaign, flow)
        except NoRoomError as error:
            failure = error
            continue
        notes = [line.replace(": ", f": at station {station:g}, ", 1) for line in result.warnings.splitlines()]
        notes += _phase_notes(station, float(result.azimuth), azimuths, chosen, longest_step)
        results.append(result.assign_attrs(warnings="\n".join(notes)))
    if not results:
        raise failure
    return min(results, key=lambda result: float((result.budget**2).sum()))


def _phase_notes(station: float, found: float, azimuths: np.ndarray, chosen: list[int], longest: float) -> list[str]:
    notes = []
    if len(chosen) == 2:
        unused = ", ".join(f"{azimuth:.2f}" for azimuth in np.delete(azimuths, chosen))
        reason = f"The phase at {unused} is too far off or too empty" if unused else "There is no third phase"
        notes.append(
            f"one_sided: station {station:g} takes its time term from {azimuths[chosen[0]]:.2f} and "
            f"{azimuths[chosen[1]]:.2f} degrees alone. {reason}; record three, about 1 degree apart."
        )
    if (widest := np.diff(azimuths[chosen]).max()) > longest:
        notes.append(
            f"wide_phase_step: station {station:g} has a phase step of {widest:.2f} degrees, over which the force is "
            "averaged. Record phases about 1 degree apart, or raise max_phase_step in [loads]."
        )
    if abs(found - station) > FARTHEST_PHASE:
        notes.append(
            f"off_station: the force of station {station:g} is that at {found:.2f} degrees, where it was recorded. "
            "Use the azimuth column, or check the trigger."
        )
    return notes


def _problem(fields: xr.Dataset, centre: int, campaign: Campaign) -> tuple[Problem, float]:
    """Return what to solve for, and the azimuth that the force will stand for."""
    rotor, settings, speed = campaign.rotor, campaign.loads, campaign.rotor.angular_speed(campaign.flow)
    azimuths = fields.azimuth.values
    stencil = make_stencil(np.radians(azimuths - azimuths[centre]) / speed, centre)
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
        contours = [middle + (1 + 0.01 * k) * ellipse for k in range(1, int(settings.contour_count) + 1)]
    problem = Problem(
        stencil=stencil,
        settings=settings,
        viscosity=campaign.flow.kinematic_viscosity,
        inertia=-area * speed**2 * centroid * np.exp(1j * rotor.sense * np.radians(azimuth - azimuths[centre])),
        axes=np.array([inward, forward]),
        obstacles=[*others, settings.shaft_diameter / 2 * circle],
        contours=contours,
        time_uncertainty=np.radians(fields.azimuth_uncertainty.values) / speed,
        rate_uncertainty=settings.speed_uncertainty,
        relative_speed=np.hypot(campaign.flow.free_stream, speed * rotor.radius),  # rms over a revolution
    )
    return problem, azimuth


def _forces(stitched: xr.Dataset, centre: int, campaign: Campaign, flow: Flow) -> xr.Dataset:
    problem, azimuth = _problem(stitched, centre, campaign)
    fields, outlines = stitched.rename(phase="time"), list(as_complex(stitched.outline.values))
    grid, scale = Grid(fields.x.values, fields.y.values), flow.density / campaign.rotor.force_scale(flow)
    solution = solve(planes_for(fields, outlines, problem), problem)
    misplacements = (du + 1j * dv for source, du, dv in perturbations(stitched) if source == "registration")
    result = describe(solution, scale, "1", response(solution.band, solution.scene, grid, misplacements))
    if result.filled_share > MOST_FILLED:
        raise NoRoomError(
            f"{float(result.filled_share):.0%} of the band would lie on filled vectors. Light or view the gaps."
        )
    parts = [totals(result.force.values, result.force_uncertainty.values, campaign.rotor, flow), result]
    pairs = round(float(np.percentile(fields["count"].values[fields["count"].values > 0], 25)))
    if pairs > 1:
        parts.append(convergence(solution, result, scale, pairs))
    if campaign.loads.robustness:
        parts.append(robustness(solution, result, scale, flow.free_stream))

    stresses = [name for name in ("uu", "vv", "uv") if name in fields and campaign.loads.reynolds_stresses]
    whole = take_planes(fields[["u", "v", *stresses]], outlines, most_nodes=PRESSURE_NODES)
    pressure = kinematic_pressure(inertial_scene(whole, problem.stencil, problem.obstacles), problem.viscosity, grid)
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
