"""The loads on a rotor's blade at one instant, which a station and a film have in common.

The `fields` here are on ``(time, y, x)``, with times in s. For each time they hold the blade's ``azimuth`` and
``azimuth_uncertainty`` (degrees) and its ``outline`` (m), and the rotor's ``speed`` and ``acceleration`` (SI units).
"""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.geometry import Flow, Rotor
from pivcore.geometry.schedule import derivatives
from pivcore.loads.corrections import blockage_speedup
from pivcore.loads.estimate import Problem, Solution
from pivcore.loads.planes import NoRoomError, area_and_centre, as_complex, polar_moment
from pivcore.loads.result import Scales, force_result
from pivcore.loads.revolution import totals
from pivcore.loads.settings import LoadSettings
from pivcore.loads.spans import smoothing_error
from pivcore.loads.stencil import Stencil, make_stencil

# These limits are empirical, unless a source is given.
MOST_FILLED = 0.5  # of the band's weight; beyond it the force would rest more on the filling than on the data
USUAL_STEP, LONGEST_STEP = 0.15, 0.44  # chords of the blade's travel: 1 and 3 degrees in Castelein (2015)
VALIDATED_STEP = 0.3  # chords of flow past the blade: the longest step in the flows that set method_uncertainty
ELLIPSE_GROWTH = 0.01  # from one given ellipse to the next, as in Castelein (2015)


def degrees_for(chords: float, rotor: Rotor) -> float:
    """Return the azimuth in which the blade travels so many of its chords."""
    return math.degrees(chords * rotor.chord / rotor.radius)


def _inertias(fields: xr.Dataset, stencil: Stencil, azimuth: float, rotor: Rotor) -> tuple[complex, float]:
    """Return the area times the centroid's acceleration, and the polar moment times the blade's angular one.

    The centroid is at mount + arm. The mount turns at w, and the arm at w (1 - p'), where p' is the slope of the pitch
    against the azimuth. A point z that turns at the rate r has the acceleration (i dr/dt - r^2) z.
    """
    speed, acceleration = (float(stencil.mean @ fields[name].values) for name in ("speed", "acceleration"))
    slope, bend = (math.radians(each) for each in derivatives(rotor.pitch_at, azimuth))
    turn_rate, turn_acceleration = speed * (1 - slope), acceleration * (1 - slope) - speed**2 * bend

    outline, central = as_complex(fields.outline.values[stencil.centre]), float(fields.azimuth[stencil.centre])
    area, centroid = area_and_centre(outline)
    turned = math.radians(azimuth - central) * (1 - slope)
    arm = (centroid - complex(*rotor.position(central))) * np.exp(1j * rotor.sense * turned)
    of_mount = (1j * rotor.sense * acceleration - speed**2) * complex(*rotor.position(azimuth))
    of_arm = (1j * rotor.sense * turn_acceleration - turn_rate**2) * arm
    return complex(area * (of_mount + of_arm)), rotor.sense * polar_moment(outline) * turn_acceleration


def _long_step_error(stencil: Stencil, chords_per_second: float) -> float:
    """Return the lift coefficient that averaging over the times may cost, beyond what the method's allowance holds.

    The weights of three times a step h apart have the variance h^2 / 3, which gives any others their equivalent step.
    """
    step = math.sqrt(3 * abs(stencil.mean @ (stencil.times - stencil.mean @ stencil.times) ** 2))
    error, allowed = smoothing_error(np.array([min(step * chords_per_second, 2.0), VALIDATED_STEP]))
    return math.sqrt(max(error**2 - allowed**2, 0))


def blade_problem(
    fields: xr.Dataset, centre: int, rotor: Rotor, flow: Flow, settings: LoadSettings, delay: float = 0.0
) -> tuple[Problem, float]:
    """Return what to solve for, and the azimuth that the force will stand for."""
    times, azimuths = fields.time.values, fields.azimuth.values
    stencil = make_stencil(times - times[centre], centre, delay)
    azimuth = float(stencil.mean @ azimuths)
    inward, forward = as_complex([rotor.inward(azimuth), rotor.forward(azimuth)])
    circle = np.exp(2j * np.pi * np.arange(180) / 180)
    others = [
        as_complex(rotor.outline(each + 360 * blade / rotor.blades))
        for blade in range(1, int(rotor.blades))
        for each in azimuths
    ]
    contours = []
    if settings.ellipse:
        radial, tangential, behind = settings.ellipse
        ellipse = radial * inward * circle.real + tangential * forward * circle.imag
        middle = -rotor.radius * inward - behind * forward
        contours = [middle + (1 + ELLIPSE_GROWTH * k) * ellipse for k in range(1, int(settings.contour_count) + 1)]
    nominal_wind = flow.free_stream / blockage_speedup(settings)
    relative_speed = math.hypot(nominal_wind, rotor.angular_speed(flow) * rotor.radius)  # rms over a revolution
    inertia, spin_inertia = _inertias(fields, stencil, azimuth, rotor)
    problem = Problem(
        stencil=stencil,
        settings=settings,
        viscosity=flow.kinematic_viscosity,
        inertia=inertia,
        spin_inertia=spin_inertia,
        slipping=bool(rotor.pitch_schedule or rotor.speed_schedule),
        pivot=complex(-rotor.radius * inward),
        axes=np.array([inward, forward]),
        obstacles=[*others, settings.shaft_diameter / 2 * circle],
        contours=contours,
        time_uncertainty=np.radians(fields.azimuth_uncertainty.values) / fields.speed.values,
        rate_uncertainty=settings.speed_uncertainty,
        scale_uncertainty=settings.scale_uncertainty,
        delay_uncertainty=settings.delay_uncertainty,
        wind_uncertainty=settings.wind_uncertainty,
        smoothing=_long_step_error(stencil, relative_speed / rotor.chord),
        relative_speed=relative_speed,
    )
    return problem, azimuth


def blade_result(
    solution: Solution,
    fields: xr.Dataset,
    rotor: Rotor,
    flow: Flow,
    settings: LoadSettings,
    registration: ArrayLike = (0.0, 0.0, 0.0),
) -> xr.Dataset:
    """Return the `force_result` in a rotor's coefficients, after the forces, torques and power that follow from it."""
    scale = flow.density / rotor.force_scale(flow)
    scales = Scales(scale, "1", scale / rotor.chord, "1", turn=rotor.sense, side=-rotor.sense)
    result = force_result(solution, fields, scales, registration)
    if result.filled_share > MOST_FILLED:
        raise NoRoomError(
            f"{float(result.filled_share):.0%} of the band would lie on filled vectors. Light or view the gaps."
        )
    loads = np.append(result.force, result.moment), np.append(result.force_uncertainty, result.moment_uncertainty)
    shared = np.append(result.budget.sel(source="calibration"), result.moment_budget.sel(source="calibration"))
    whole = totals(*loads, rotor, flow, shared, settings.wind_uncertainty)
    joined = xr.merge([whole, result.drop_vars(["moment", "moment_uncertainty"])], combine_attrs="override")
    return joined.assign_attrs(result.attrs)
