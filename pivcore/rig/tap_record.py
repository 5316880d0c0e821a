"""From a turning blade's raw pressure record to its loads: operating point, tubes, integration and dynamometer."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.checks import require_positive
from pivcore.geometry import Flow, Rotor
from pivcore.rig.blade import blade_loads
from pivcore.rig.motion import Motion
from pivcore.rig.performance import rotor_performance
from pivcore.rig.torque import average_torque
from pivcore.rig.tubing import correct_tubing

SAME_TIP_SPEED_RATIO = 0.03  # the relative difference from the stated ratio that passes without a warning
SHAFT_BINS = 12  # few, since only the dynamometer's time averages are used
ONE_REVOLUTION = 361  # degrees; a table may repeat its first row at its end


def is_one_revolution(azimuth: np.ndarray) -> bool:
    """Whether angles in degrees, wrapped or not, go round at most once, as an averaged table does."""
    return bool(np.ptp(np.unwrap(azimuth[np.isfinite(azimuth)], period=360)) < ONE_REVOLUTION)


def measured_flow(
    rotor: Rotor,
    motion: Motion,
    *,
    free_stream: float,
    tip_speed_ratio: float | None = None,
    density: float = Flow.density,
    kinematic_viscosity: float = Flow.kinematic_viscosity,
) -> Flow:
    """Return the operating point at the speed at which the rotor really turned.

    Parameters
    ----------
    rotor : Rotor
        Gives the radius.
    motion : Motion
        The rotor's motion during the record.
    free_stream : float
        The wind speed in m/s.
    tip_speed_ratio : float, optional
        The ratio that was intended. A warning is issued if the measured one differs by more than 3%.
    density, kinematic_viscosity : float
        Of the fluid, in kg/m3 and m2/s.

    Returns
    -------
    Flow
        With the tip speed ratio of the motion's mean speed.
    """
    require_positive("m/s", free_stream=free_stream)
    measured = float(np.nanmean(motion.speed)) * rotor.radius / free_stream
    if tip_speed_ratio is not None and abs(tip_speed_ratio / measured - 1) > SAME_TIP_SPEED_RATIO:
        message = f"the record's tip-speed ratio of {measured:.3g} is used, not {tip_speed_ratio:g}."
        warnings.warn(f"{message} Check the radius, the wind and the clock.", stacklevel=2)
    return Flow(
        free_stream=free_stream, tip_speed_ratio=measured, density=density, kinematic_viscosity=kinematic_viscosity
    )


def tap_record_loads(
    pressure: ArrayLike,
    motion: Motion | ArrayLike,
    taps: ArrayLike,
    rotor: Rotor,
    flow: Flow,
    *,
    are_coefficients: bool = False,
    tube_delay: float = 0.0,
    tube_time_constant: float = 0.0,
    tube_resonance: float | None = None,
    shaft_torque: ArrayLike | None = None,
    friction: float = 0.0,
    bins: int | None = None,
    centrifugal: bool = False,
    induction: float = 0.0,
    span: float | None = None,
    tap_uncertainty: float = 0.0,
    free_stream_uncertainty: float = 0.0,
    names: Sequence[str] | None = None,
) -> xr.Dataset:
    """Return a blade's loads from the raw readings of its taps, as ``pivcore taps`` does.

    Parameters
    ----------
    pressure : array, shape (samples, taps)
        The scanner's readings in Pa, in time order.
    motion : Motion, or array of shape (samples,)
        The blade's motion at those samples. For a table without a clock, its azimuth in degrees.
    taps : array, shape (taps, 2)
        Their positions in chords.
    rotor : Rotor
        The rotor and its section.
    flow : Flow
        The operating point; see `measured_flow`.
    are_coefficients : bool
        Whether `pressure` holds coefficients on the free stream's dynamic pressure, in place of Pa.
    tube_delay, tube_time_constant, tube_resonance : float, optional
        The lag of the tubes in s, s and Hz; see `correct_tubing`.
    shaft_torque : array, shape (samples,), optional
        The dynamometer's readings in N m. They need a `Motion` and the `span`.
    friction : float
        The parasitic torque in N m, which is added to `shaft_torque`.
    bins, centrifugal, induction, span, tap_uncertainty, free_stream_uncertainty, names
        As in `blade_loads`.

    Returns
    -------
    xarray.Dataset
        That of `blade_loads`. The dynamometer adds ``shaft_mean_torque`` in N m and ``shaft_power_coefficient``,
        each with its uncertainty.
    """
    if isinstance(motion, Motion) and not motion.referenced:
        raise ValueError("a logged speed does not tell where the blade is. Give its azimuth or an encoder's signal.")
    if shaft_torque is not None and not (isinstance(motion, Motion) and span):
        raise ValueError("shaft_torque needs a record in time and the blades' length. Give a Motion and the span.")
    if friction and shaft_torque is None:
        raise ValueError(f"friction={friction} is added to the dynamometer's reading. Give shaft_torque too.")
    azimuth = motion.azimuth if isinstance(motion, Motion) else np.asarray(motion, float)
    if are_coefficients:
        pressure = np.asarray(pressure, float) * (0.5 * flow.density * flow.free_stream**2)
    if tube_delay or tube_time_constant or tube_resonance:
        time = motion.time if isinstance(motion, Motion) else np.unwrap(np.radians(azimuth)) / rotor.angular_speed(flow)
        pressure = correct_tubing(
            time, pressure, delay=tube_delay, time_constant=tube_time_constant, resonance=tube_resonance or np.inf
        )
    result = blade_loads(
        pressure,
        azimuth,
        taps,
        rotor,
        flow,
        bins=bins,
        centrifugal=centrifugal,
        induction=induction,
        span=span,
        tap_uncertainty=tap_uncertainty,
        free_stream_uncertainty=free_stream_uncertainty,
        names=names,
    )
    if shaft_torque is not None and isinstance(motion, Motion) and span:
        # Time averages hold whether or not the torque repeats with the azimuth, so that warning is dropped.
        run = average_torque(shaft_torque, motion, bins=SHAFT_BINS).assign_attrs(synchronisation="")
        shaft = rotor_performance(
            run,
            radius=rotor.radius,
            span=span,
            density=flow.density,
            free_stream=flow.free_stream,
            free_stream_uncertainty=free_stream_uncertainty,
            friction=friction,
        )
        for name in ("mean_torque", "power_coefficient"):
            result[f"shaft_{name}"] = shaft[name]
            result[f"shaft_{name}_uncertainty"] = shaft[f"{name}_uncertainty"]
    return result
