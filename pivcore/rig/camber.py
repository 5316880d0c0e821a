"""Virtual camber: the straight-flow equivalent of a blade that travels on a circle."""

from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from pivcore.geometry import Flow, Rotor
from pivcore.geometry.rotor import refuse_schedules
from pivcore.rig.common import put

CHORD_POINTS = 401
MACK_OFFSET, MACK_SLOPE = -8.43, 2.4  # of Mack's relation, Ncrit = offset - slope ln(intensity)


def relative_wind(
    rotor: Rotor, flow: Flow, azimuth: ArrayLike, induction: ArrayLike = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the flow angle (degrees) and the speed over U that the mount point meets, at uniform induction."""
    wind = np.stack(np.broadcast_arrays(1 - np.asarray(induction, float), 0.0), axis=-1)
    along, across = _components(rotor, flow, np.asarray(azimuth, float), wind)
    return np.degrees(np.arctan2(across, along)), np.hypot(along, across)


def _components(rotor: Rotor, flow: Flow, azimuth: np.ndarray, wind: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the relative wind over U, against the travel and inward."""
    along = flow.tip_speed_ratio - (wind * rotor.forward(azimuth)).sum(axis=-1)
    return along, (wind * rotor.inward(azimuth)).sum(axis=-1)


def _local_wind(flow: Flow, count: int, induction: ArrayLike, velocity: ArrayLike | None) -> np.ndarray:
    induction = np.asarray(induction, float)
    if velocity is not None and induction.any():
        raise ValueError("both induction and velocity are given, and each sets the local wind. Give one of them.")
    if not (induction < 1).all():
        raise ValueError(f"induction={induction.max()} stops the wind. Give the share of speed lost, like 0.2.")
    if velocity is None:
        wind = np.stack(np.broadcast_arrays(1 - induction, 0.0), axis=-1)
    else:
        wind = np.asarray(velocity, float) / flow.free_stream
    if wind.shape not in ((2,), (count, 2)) or not np.isfinite(wind).all():
        raise ValueError(f"the local wind of shape {wind.shape} does not fit. Give one, or one for each azimuth.")
    return np.broadcast_to(wind, (count, 2))


def virtual_camber(
    rotor: Rotor,
    flow: Flow,
    azimuth: ArrayLike,
    *,
    induction: ArrayLike = 0.0,
    velocity: ArrayLike | None = None,
    form: Literal["rigid", "circular"] = "rigid",
) -> xr.Dataset:
    """Return the virtual camber line, incidence, relative dynamic pressure and pitch rate along the orbit.

    Parameters
    ----------
    rotor : Rotor
        The rotor and its section.
    flow : Flow
        The operating point.
    azimuth : float or array, shape (azimuths,)
        In degrees.
    induction : float, or one for each azimuth
        The wind at the blade is (1 - induction) U, along +x.
    velocity : array, shape (2,) or (azimuths, 2), optional
        A measured wind at the blade instead: u and v in turbine coordinates, m/s.
    form : "rigid" or "circular"
        "rigid" moves the chord as a rigid body. "circular" is the form of Reingewirtz and Greenblatt (2025),
        which puts every point of the chord on the orbit.

    Returns
    -------
    xarray.Dataset
        It is on (azimuth, x), with x in chords from the nose. `camber` is the integral of the flow angle
        `slope` from the nose, in chords, positive outward; `max_camber` is its largest inward depth.
        `angle_of_attack` is positive with suction on the inner face. Dynamic pressures are over that of the
        free stream, and `pitch_rate` is (d alpha / dt) c / 2W.
    """
    refuse_schedules(rotor, "corrections of camber")
    azimuth = np.atleast_1d(np.asarray(azimuth, float))
    if azimuth.ndim != 1 or not azimuth.size or not np.isfinite(azimuth).all():
        raise ValueError(f"azimuth={azimuth} is not a list of angles. Give one or more, in degrees.")
    wind = _local_wind(flow, azimuth.size, induction, velocity)
    along, across = _components(rotor, flow, azimuth, wind)
    speed, angle = np.hypot(along, across), np.arctan2(across, along)
    ratio = rotor.chord / rotor.radius
    x = np.linspace(0, 1, CHORD_POINTS)
    ahead = ratio * (rotor.mount - x)
    if form == "rigid":
        turn, swing, pitch = np.zeros_like(x), flow.tip_speed_ratio * ahead, np.radians(rotor.pitch)
        local = along[:, None] + swing * np.sin(pitch), across[:, None] - swing * np.cos(pitch)
    elif form == "circular":
        turn = np.arctan(ahead)
        local = _components(rotor, flow, azimuth[:, None] + np.degrees(turn), wind[:, None])
    else:
        raise ValueError(f"form={form!r} is unknown. Use 'rigid' or 'circular'.")
    slope = np.unwrap(np.arctan2(local[1], local[0]) - angle[:, None] - turn, axis=1)
    slope -= 2 * np.pi * np.rint(slope[:, [np.argmin(abs(ahead))]] / (2 * np.pi))
    camber = cumulative_trapezoid(slope, x, axis=1, initial=0)

    d_along, d_across = -across, along - flow.tip_speed_ratio
    if np.ptp(wind, axis=0).any():
        if not (np.diff(azimuth) > 0).all():
            raise ValueError("a wind that varies along the orbit needs ascending azimuths. Sort them, without repeats.")
        change = np.gradient(wind, np.radians(azimuth), axis=0, edge_order=2 if azimuth.size > 2 else 1)
        d_along = d_along - (change * rotor.forward(azimuth)).sum(axis=1)
        d_across = d_across + (change * rotor.inward(azimuth)).sum(axis=1)
    moving = np.where(speed > 1e-9, speed, np.nan)
    pitch_rate = (along * d_across - across * d_along) * flow.tip_speed_ratio * ratio / (2 * moving**3)

    result = xr.Dataset(
        coords={"azimuth": ("azimuth", azimuth, {"units": "degree"}), "x": ("x", x, {"units": "chord"})},
        attrs={"form": form},
    )
    for name, units, value in (
        ("angle_of_attack", "degree", np.degrees(angle) - rotor.pitch),
        ("dynamic_pressure", "1", speed**2),
        ("reynolds", "1", speed * flow.free_stream * rotor.chord / flow.kinematic_viscosity),
        ("pitch_rate", "1", pitch_rate),
        ("max_camber", "chord", 0.0 - camber.min(axis=1)),
        ("camber", "chord", camber),
        ("slope", "degree", np.degrees(slope)),
        ("local_dynamic_pressure", "1", local[0] ** 2 + local[1] ** 2),
    ):
        put(result, name, units, value, dims=("azimuth", "x")[: value.ndim])
    return result


def cambered_section(rotor: Rotor, camber: xr.Dataset) -> np.ndarray:
    """Return the rotor's section bent onto one azimuth of `virtual_camber`, as XFoil takes it, shape (n, 2).

    The inner face is on top and the section is not turned onto its new chord, so XFoil's alpha is the
    `angle_of_attack`. Points run counter-clockwise from the tail.

    Parameters
    ----------
    rotor : Rotor
        The rotor and its section.
    camber : xarray.Dataset
        The result of `virtual_camber` at one azimuth.

    Returns
    -------
    array, shape (n, 2)
        x and y in chords.
    """
    camber = camber.squeeze()
    if camber["camber"].ndim != 1:
        raise ValueError("the camber holds several azimuths. Choose one, like camber.sel(azimuth=70).")
    x, y = rotor.section().T
    height = np.interp(x, camber["x"], camber["camber"])
    tilt = np.arctan(np.interp(x, camber["x"], np.radians(camber["slope"])))
    x, y = x - y * np.sin(tilt), -(height + y * np.cos(tilt))
    points = np.column_stack([x, y])
    return points if np.dot(x, np.roll(y, -1)) > np.dot(y, np.roll(x, -1)) else points[::-1]


def critical_amplification(turbulence_intensity: float) -> float:
    """Return XFoil's Ncrit by Mack's relation.

    Parameters
    ----------
    turbulence_intensity : float
        A fraction (0.005 for 0.5%), below 0.0298.

    Returns
    -------
    float
        The exponent N of the e^N criterion for transition.
    """
    if not 0 < turbulence_intensity < np.exp(MACK_OFFSET / MACK_SLOPE):
        raise ValueError(
            f"turbulence intensity {turbulence_intensity:g} gives no positive Ncrit, which needs less than 0.0298. "
            "Give a fraction (0.005 for 0.5%); in a more turbulent stream, force transition instead."
        )
    return float(MACK_OFFSET - MACK_SLOPE * np.log(turbulence_intensity))
