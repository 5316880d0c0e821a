"""Blade and rotor loads from the pressure taps of one turning blade."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.checks import require_not_negative, require_positive
from pivcore.geometry import Flow, Rotor
from pivcore.geometry.azimuth import wrapped
from pivcore.geometry.rotor import refuse_schedules
from pivcore.notes import Note
from pivcore.rig.binning import Average, Bins, synchronisation_fault, unwrap
from pivcore.rig.camber import relative_wind
from pivcore.rig.common import matching, periodic_interp, put, warn
from pivcore.rig.taps import apply_weights, checked_pressure, usable_weights

BINS = 120
LOADS = ("normal", "tangential", "moment")


def _section_to_rotor(rotor: Rotor) -> np.ndarray:
    """Return the matrix from Cn, Ct, Cm (over the chord) to normal, tangential and moment (over the radius)."""
    cos, sin, ratio = np.cos(np.radians(rotor.pitch)), np.sin(np.radians(rotor.pitch)), rotor.chord / rotor.radius
    return ratio * np.array([[-cos, -sin, 0], [-sin, cos, 0], [0, 0, -ratio]])


def _to_whole_rotor(rotor: Rotor, azimuth: np.ndarray) -> np.ndarray:
    """Return the matrices (3, 3, ...) from a blade's loads to its share of torque, drag and lateral force."""
    inward, forward = np.moveaxis(np.array([rotor.inward(azimuth), rotor.forward(azimuth)]), -1, 1)
    zero, one = np.zeros_like(azimuth), np.ones_like(azimuth)
    return np.array([[zero, one, one], [inward[0], forward[0], zero], [inward[1], forward[1], zero]]) / 2


def _default_bins(azimuth: np.ndarray) -> int:
    """Return the most bins, up to 120, that the record fills: one per row for an even, already averaged table."""
    known = np.unique(np.round(azimuth[np.isfinite(azimuth)][:100_000] % 360, 6) % 360)
    gaps = np.diff(known, append=known[0] + 360) if known.size else np.array([360.0])
    for bins in (BINS, 90, 72, 60, 45, 36, 30, 24, 18):
        if np.percentile(gaps, 90) < 1.001 * 360 / bins:
            return bins
    return 12


def _zero_crossing(azimuth: np.ndarray, values: np.ndarray) -> float:
    """Return the azimuth nearest to 0 at which `values` changes sign, or NaN."""
    azimuth, values = azimuth[np.isfinite(values)], values[np.isfinite(values)]
    after, step = np.roll(values, -1), (np.roll(azimuth, -1) - azimuth) % 360
    at = np.flatnonzero((values > 0) != (after > 0))
    crossings = wrapped(azimuth[at] + step[at] * values[at] / (values[at] - after[at]))
    return float(crossings[np.argmin(abs(crossings))]) if at.size else np.nan


def blade_loads(
    pressure: ArrayLike,
    azimuth: ArrayLike,
    taps: ArrayLike,
    rotor: Rotor,
    flow: Flow,
    *,
    bins: int | None = None,
    centrifugal: bool = False,
    induction: float = 0.0,
    span: float | None = None,
    tap_uncertainty: float = 0.0,
    free_stream_uncertainty: float = 0.0,
    names: Sequence[str] | None = None,
) -> xr.Dataset:
    """Phase-average one blade's pressures, and integrate them into the loads of the blade and the whole rotor.

    Parameters
    ----------
    pressure : array, shape (samples, taps)
        Pa above any common reference, in time order. Dead taps are named in a warning and bridged.
    azimuth : array, shape (samples,)
        Of this blade, in degrees. A table of one revolution is taken as already averaged, and keeps its angles
        unless `bins` is given.
    taps : array, shape (taps, 2)
        In chords, on `rotor.section()`: x from the nose, y outward.
    rotor : Rotor
        The rotor and its section.
    flow : Flow
        The operating point.
    bins : int, optional
        Azimuth bins. By default there are 120, or as many as the record fills.
    centrifugal : bool
        Add 0.5 rho Omega^2 r^2 to each tap, for the air that turns in tubes that lead to a common point.
    induction : float
        Sets only `angle_of_attack`, `matched_incidence` and `relative_pressure_coefficient`.
    span : float, optional
        In m; adds `mean_torque` and `power`, as if every section carried the same load.
    tap_uncertainty, free_stream_uncertainty : float
        Standard uncertainties of each tap's zero (Pa) and of the wind speed (m/s).
    names : sequence of str, optional
        One for each tap, for warnings and the coordinate ``tap``.

    Returns
    -------
    xarray.Dataset
        It is on `azimuth`, with the signs of `Rotor`. `normal` and `tangential` are per span over 0.5 rho U^2
        R, and `moment` (about the mount, nose inward) over 0.5 rho U^2 R^2. The whole rotor's
        `torque_coefficient`, `drag_coefficient` and `lateral_coefficient` (along +y) refer to the frontal area,
        and each has a `mean_` and an `rms_` about it. Uncertainties are NaN for a single revolution unless one
        is given here.
    """
    refuse_schedules(rotor, "pressure taps")
    pressure, taps = checked_pressure(pressure, taps)
    require_positive(span=span)
    require_not_negative(tap_uncertainty=tap_uncertainty, free_stream_uncertainty=free_stream_uncertainty)
    azimuth = unwrap(matching("azimuth", azimuth, len(pressure)))
    known = np.isfinite(azimuth)
    averaged = known.all() and np.ptp(azimuth) < 360.001 and len(azimuth) <= 1441
    if averaged and bins is None:
        centres, row = np.unique(np.round(azimuth, 9) % 360, return_inverse=True)
        grid = Bins([row * 360 / centres.size], [centres.size], np.zeros(row.size))
    else:
        count = _default_bins(azimuth) if bins is None else bins
        grid = Bins([azimuth], [count], np.zeros(azimuth.size) if averaged else None)
        centres = grid.centres[0]
    result = xr.Dataset(coords={"azimuth": ("azimuth", centres, {"units": "degree"})})
    dynamic_pressure = 0.5 * flow.density * flow.free_stream**2

    means = np.array([grid.average(column).mean for column in pressure.T]).T
    swing = np.ma.masked_invalid(means).std(axis=0).filled(np.nan)
    weights = usable_weights(result, pressure, swing, taps, rotor.section(), rotor.mount, names)
    weights = _section_to_rotor(rotor) @ weights / dynamic_pressure
    spin = np.zeros(len(taps))
    if centrifugal:
        x, y = rotor.chord * (taps - (rotor.mount, 0)).T
        places = rotor.position(0) - np.outer(x, rotor.forward(-rotor.pitch)) - np.outer(y, rotor.inward(-rotor.pitch))
        spin = 0.5 * flow.density * rotor.angular_speed(flow) ** 2 * (places**2).sum(axis=1)

    # Integrating before averaging carries the correlation between taps into the uncertainties.
    loads = [grid.average(series + shift) for series, shift in zip(apply_weights(weights, pressure), weights @ spin)]
    _check_coverage(result, centres, loads[0].count)
    if fault := synchronisation_fault(loads[0], grid.cycles_per_block):
        warn(result, fault)
    scale_error = 2 * free_stream_uncertainty / flow.free_stream

    def combined(
        scatter: ArrayLike, sensitivity: np.ndarray, value: ArrayLike, scale: float = scale_error
    ) -> np.ndarray:
        stated = np.hypot(tap_uncertainty * np.linalg.norm(sensitivity, axis=-1), scale * np.asarray(value))
        return np.hypot(np.nan_to_num(scatter) if averaged and (tap_uncertainty or scale) else scatter, stated)

    for name, load, row in zip(LOADS, loads, weights):
        put(result, name, "1", load.mean, combined(load.uncertainty, row, load.mean), "azimuth")

    share = np.diff(np.r_[centres[-1] - 360, centres, centres[0] + 360])
    share = (share[1:] + share[:-1]) / 720
    others = centres + np.arange(rotor.blades)[:, None] * 360 / rotor.blades
    for name, matrices in zip(("torque", "drag", "lateral"), _to_whole_rotor(rotor, others)):
        matrix = matrices[:, 0]
        sums = np.asarray(sum(weight * load.sums for weight, load in zip(matrix, loads)))
        blade = Average(grid.shape, sums, loads[0].counts)
        total = periodic_interp(others, centres, blade.mean).sum(axis=0)
        scatter = np.linalg.norm(periodic_interp(others, centres, blade.uncertainty), axis=0)
        sensitivity = np.einsum("lka,lt->at", matrices, weights)
        mean = float(total @ share)
        label = f"{name}_coefficient"
        put(result, label, "1", total, combined(scatter, sensitivity, total), "azimuth")
        errors = rotor.blades * blade.overall_uncertainty, share @ sensitivity, mean
        put(result, f"mean_{label}", "1", mean, combined(*errors))
        put(result, f"rms_{label}", "1", np.sqrt((total - mean) ** 2 @ share))
        if name == "torque":
            ratio = flow.tip_speed_ratio
            put(result, "power_coefficient", "1", ratio * mean, ratio * combined(*errors, 1.5 * scale_error))
            if span:
                unit = dynamic_pressure * 2 * rotor.radius**2 * span
                put(result, "mean_torque", "N m", unit * mean, unit * combined(*errors, 0.0))
                unit *= rotor.angular_speed(flow)
                put(result, "power", "W", unit * mean, unit * combined(*errors, 0.0))

    put(result, "count", "1", loads[0].count, dims="azimuth")
    put(result, "tip_speed_ratio", "1", flow.tip_speed_ratio)
    put(result, "revolutions", "1", 1.0 if averaged else np.ptp(azimuth[known]) / 360)
    coefficient = np.where(result["dead"], np.nan, means + spin) / dynamic_pressure
    _add_airfoil_view(result, coefficient, rotor, flow, induction)
    return result


def _check_coverage(result: xr.Dataset, centres: np.ndarray, count: np.ndarray) -> None:
    filled = centres[count > 0]
    gap = np.diff(filled, append=filled[0] + 360).max() if filled.size else 360
    if gap > 60:
        raise ValueError(
            f"the record leaves {gap:.0f} degrees of the orbit without samples. Check the azimuth's unit "
            "(deg, rad, rev), and that the record spans whole revolutions."
        )
    if filled.size < centres.size:
        empty = f"{centres.size - filled.size} of {centres.size}"
        warn(result, Note("empty bins", f"{empty} azimuth bins have no samples. Use fewer bins, or record for longer."))


def _add_airfoil_view(result: xr.Dataset, coefficient: np.ndarray, rotor: Rotor, flow: Flow, induction: float) -> None:
    """Add what a comparison with an airfoil code needs."""
    azimuth = result["azimuth"].values
    angle, speed = relative_wind(rotor, flow, azimuth, induction)
    neutral = _zero_crossing(azimuth, result["moment"].values)
    put(result, "pressure_coefficient", "1", coefficient, dims=("azimuth", "tap"))
    relative = coefficient / np.where(speed > 1e-9, speed, np.nan)[:, None] ** 2
    put(result, "relative_pressure_coefficient", "1", relative, dims=("azimuth", "tap"))
    put(result, "angle_of_attack", "degree", angle - rotor.pitch, dims="azimuth")
    put(result, "zero_moment_azimuth", "degree", neutral)
    matched = relative_wind(rotor, flow, azimuth - neutral, induction)[0]
    put(result, "matched_incidence", "degree", matched, dims="azimuth")
