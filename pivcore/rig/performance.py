"""A rotor's torque and power coefficients from its runs, less their tare."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.checks import require_not_negative, require_positive
from pivcore.notes import Note
from pivcore.rig.common import put, warn

SAME_SPEED = 0.03
TARE_KINDS = ("no blades", "no wind", "bare shaft")
BINNED = {"torque": "count", "torque_map": "map_count"}
# Rules of thumb, not taken from a source.
TARE_WARNING, TARE_LIMIT = 0.05, 0.25  # how far the run's speed may lie outside the tares', as a share of it
REPEAT_SPREAD = 0.1  # the range of speeds among repeats of one operating point, over their mean
SAME_SURGE = 0.05  # relative difference between two motions that count as one


def parasitic_torque(speed: float, speeds: ArrayLike, friction: ArrayLike) -> float:
    """Return the friction torque at `speed`, from a table of it measured by driving the bare shaft.

    Add it to a dynamometer's reading. The speeds share any unit, and the table is extended by at most a tenth.

    Parameters
    ----------
    speed : float
        The rotor's speed, in the unit of `speeds`.
    speeds : array, shape (rows,)
        The table's speeds.
    friction : array, shape (rows,)
        The table's torques in N m, 0 or more.

    Returns
    -------
    float
        In N m.
    """
    speeds, friction = np.atleast_1d(np.asarray(speeds, float)), np.atleast_1d(np.asarray(friction, float))
    if speeds.shape != friction.shape or not (speeds.size and np.isfinite([speeds, friction]).all()):
        raise ValueError("the friction table is empty or has gaps. Give one torque for each speed.")
    if not 0.9 * speeds.min() <= speed <= 1.1 * speeds.max():
        raise ValueError(
            f"the friction table covers speeds from {speeds.min():.4g} to {speeds.max():.4g}, not {speed:.4g}. "
            "Check its unit, or measure the friction at this speed."
        )
    if friction.mean() < 0:
        raise ValueError("the friction torque is negative. Give the torque that it takes to drive the shaft.")
    return float(_interpolation_weights(speed, speeds) @ friction)


def _interpolation_weights(speed: float, speeds: np.ndarray) -> np.ndarray:
    """Return weights that interpolate linearly to `speed`; records at nearly one speed share theirs."""
    order = np.argsort(speeds)
    group = np.empty(speeds.size, int)
    group[order] = np.r_[0, np.cumsum(np.diff(speeds[order]) > SAME_SPEED * speeds[order][1:])]
    members = np.bincount(group)
    levels = np.bincount(group, speeds) / members
    weights = np.zeros(levels.size)
    if levels.size == 1:
        weights[0] = 1
    else:
        upper = int(np.clip(np.searchsorted(levels, speed), 1, levels.size - 1))
        weights[upper] = (speed - levels[upper - 1]) / (levels[upper] - levels[upper - 1])
        weights[upper - 1] = 1 - weights[upper]
    return (weights / members)[group]


def _stack(records: Sequence[xr.Dataset], name: str) -> np.ndarray:
    if len({record[name].shape for record in records}) > 1:
        raise ValueError("the records have different bins. Average them all with the same bins and map_bins.")
    return np.array([record[name].values for record in records], float)


def _combine(records: Sequence[xr.Dataset], name: str, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a weighted mean and its uncertainty. A bin that some records lack is taken from the others."""
    values, errors = _stack(records, name), _stack(records, f"{name}_uncertainty")
    weights = weights.reshape(-1, *[1] * (values.ndim - 1)) * np.isfinite(values)
    total = weights.sum(axis=0)
    weights = weights / np.where(total > 0, total, np.nan)
    mean = (weights * np.nan_to_num(values)).sum(axis=0)
    return mean, np.sqrt((np.where(weights == 0, 0, weights * errors) ** 2).sum(axis=0))


def _repeat_mean(runs: Sequence[xr.Dataset], name: str) -> tuple[float, float]:
    """Return the mean of repeated runs, with the larger of its propagated error and the runs' own scatter."""
    mean, error = _combine(runs, name, np.ones(len(runs)))
    scatter = _stack(runs, name).std(ddof=1) / np.sqrt(len(runs)) if len(runs) > 1 else 0.0
    return float(mean), float(max(error, scatter))


def _same_surge(first: xr.Dataset, second: xr.Dataset) -> bool:
    names = ("surge_amplitude", "surge_frequency")
    motions = np.array([[record.get(name, 0.0) for name in names] for record in (first, second)], float)
    return bool(np.allclose(motions[0], motions[1], rtol=SAME_SURGE))


def _tare_weights(result: xr.Dataset, tares: Sequence[xr.Dataset], speed: float) -> tuple[np.ndarray, float]:
    """Return each tare's weight at the run's speed, and the relative error that a difference in speed leaves."""
    speeds = _stack(tares, "speed")
    weights = _interpolation_weights(speed, speeds)
    beyond = max(speeds.min() - speed, speed - speeds.max(), 0) / speed
    if beyond > TARE_LIMIT:
        raise ValueError(
            f"the run turns at {speed:.4g} rad/s but its tare at {speeds[np.argmin(abs(speeds - speed))]:.4g} rad/s. "
            "Give a tare at the run's speed, or tares at speeds on either side."
        )
    if beyond > TARE_WARNING:
        warn(
            result,
            Note("tare speed", f"the nearest tare is {beyond:.0%} off the run's speed. Add one on the other side."),
        )
    return weights, abs(weights @ speeds / speed - 1)


def rotor_performance(
    runs: xr.Dataset | Sequence[xr.Dataset],
    *,
    radius: float,
    span: float,
    density: float,
    free_stream: float | None = None,
    tares: xr.Dataset | Sequence[xr.Dataset] = (),
    tare_kind: Literal["no blades", "no wind", "bare shaft"] | None = None,
    friction: float = 0.0,
    free_stream_uncertainty: float = 0.0,
    density_uncertainty: float = 0.0,
    torque_uncertainty: float = 0.0,
) -> xr.Dataset:
    """Return the coefficients of one operating point, from `average_torque` of its repeated runs and its tares.

    Parameters
    ----------
    runs : xarray.Dataset or several
        From `average_torque`, one for each repeat.
    radius, span : float
        In m. Coefficients refer to the frontal area, 2 radius span.
    density : float
        In kg/m3.
    free_stream : float, optional
        In m/s. Without it, the runs' measured wind is used.
    tares : xarray.Dataset or several
        From `average_torque`. They are interpolated to the runs' speed and subtracted bin by bin.
    tare_kind : "no blades", "no wind" or "bare shaft", optional
        Kept with the result. A "no wind" tare also removes the blades' drag in still air.
    friction : float
        N m, added to the torque; see `parasitic_torque`.
    free_stream_uncertainty, density_uncertainty, torque_uncertainty : float
        Standard uncertainties in SI units that no averaging reduces, such as those of calibration.

    Returns
    -------
    xarray.Dataset
        It holds `mean_torque`, `power`, `speed`, `tip_speed_ratio`, `mean_torque_coefficient` and
        `power_coefficient`; `torque` and `torque_coefficient` on `azimuth`; and for a surging rotor
        `torque_map`, `torque_coefficient_map`, `reduced_frequency`, `reduced_amplitude` and
        `velocity_amplitude`. `efficiency` is the power over that of the wind the rotor really meets. Each has
        its standard uncertainty beside it.
    """
    runs, tares = ([records] if isinstance(records, xr.Dataset) else list(records) for records in (runs, tares))
    if not runs:
        raise ValueError("there are no runs. Give average_torque() of one record or more.")
    if tare_kind not in (None, *TARE_KINDS):
        raise ValueError(f"tare_kind={tare_kind!r} is unknown. Use one of {TARE_KINDS}.")
    if free_stream is None:
        if not all("wind" in run for run in runs):
            raise ValueError("the wind speed is unknown. Give free_stream, or a measured wind with every run.")
        free_stream, scatter = _repeat_mean(runs, "wind")
        free_stream_uncertainty = float(np.hypot(free_stream_uncertainty, scatter))
    require_positive(radius=radius, span=span, density=density, free_stream=free_stream)
    require_not_negative(
        friction=friction,
        free_stream_uncertainty=free_stream_uncertainty,
        density_uncertainty=density_uncertainty,
        torque_uncertainty=torque_uncertainty,
    )
    speeds = _stack(runs, "speed")
    if np.ptp(speeds) > REPEAT_SPREAD * speeds.mean() or not all(_same_surge(run, runs[0]) for run in runs):
        raise ValueError(
            f"the runs differ in speed ({speeds.min():.4g} to {speeds.max():.4g} rad/s) or in surge, so they are "
            "not repeats. Process each operating point by itself."
        )
    result = xr.Dataset(attrs={"tare": (tare_kind or "kind not stated") if tares else "none"})
    for number, run in enumerate(runs, 1):
        if fault := run.attrs.get("synchronisation"):
            code, _, message = fault.partition(": ")
            source = run.attrs.get("source", f"run {number}")
            warn(result, Note(code, f"{message} ({source})"))
    speed, speed_error = _repeat_mean(runs, "speed")
    weights, mismatch = _tare_weights(result, tares, speed) if tares else (np.zeros(0), 0.0)
    tares, weights = [tare for tare, weight in zip(tares, weights) if weight], weights[weights != 0]
    if not all(_same_surge(tare, runs[0]) for tare in tares):
        warn(
            result,
            Note("tare surge", "the tare does not surge like the run, so inertial torque stays. Record it anew."),
        )
        tares = [tare.drop_vars(["torque_map", "map_count"], errors="ignore") for tare in tares]

    def tare_of(name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return what to subtract from `name` and its uncertainty, from the finest average that all tares have."""
        if not tares:
            return np.array(0.0 - friction), np.array(torque_uncertainty)
        if not all(name in tare for tare in tares):
            name = "mean_torque"
        elif _stack(tares, name).shape[1:] != runs[0][name].shape:
            raise ValueError("the runs and tares have different bins. Average them with the same bins and map_bins.")
        value, error = _combine(tares, name, weights)
        return value - friction, np.sqrt(error**2 + (mismatch * value) ** 2 + torque_uncertainty**2)

    wind_error, density_error = free_stream_uncertainty / free_stream, density_uncertainty / density
    force = 0.5 * density * free_stream**2 * 2 * radius * span

    def coefficient(value: ArrayLike, error: ArrayLike, scale: float, power: int) -> tuple[np.ndarray, np.ndarray]:
        value, error = np.asarray(value) / scale, np.asarray(error) / scale
        return value, np.hypot(error, value * np.hypot(power * wind_error, density_error))

    tare, tare_error = tare_of("mean_torque")
    mean, mean_error = _repeat_mean(runs, "mean_torque")
    mean, mean_error = mean - float(tare), float(np.hypot(mean_error, tare_error))
    power, power_error = _repeat_mean(runs, "power")
    power, power_error = power - float(tare) * speed, float(np.hypot(power_error, tare_error * speed))
    ratio = speed * radius / free_stream
    put(result, "speed", "rad/s", speed, speed_error)
    put(result, "tip_speed_ratio", "1", ratio, ratio * np.hypot(speed_error / speed, wind_error))
    put(result, "tare_torque", "N m", tare, tare_error)
    put(result, "mean_torque", "N m", mean, mean_error)
    put(result, "power", "W", power, power_error)
    put(result, "mean_torque_coefficient", "1", *coefficient(mean, mean_error, force * radius, 2))
    put(result, "power_coefficient", "1", *coefficient(power, power_error, force * free_stream, 3))
    if power > force * free_stream:
        warn(
            result,
            Note("implausible", "the power exceeds that of the wind. Check the torque's unit, the size and the wind."),
        )
    if all("gust_variance" in run for run in runs):
        variance, third = (_stack(runs, name).mean() for name in ("gust_variance", "gust_third_moment"))
        factor = 1 + 3 * variance / free_stream**2 + third / free_stream**3
        put(result, "energy_factor", "1", factor)
        put(result, "efficiency", "1", *coefficient(power, power_error, force * free_stream * factor, 3))
    if "surge_amplitude" in runs[0]:
        amplitude, frequency = (_stack(runs, name).mean() for name in ("surge_amplitude", "surge_frequency"))
        put(result, "surge_amplitude", "m", amplitude)
        put(result, "surge_frequency", "rad/s", frequency)
        put(result, "reduced_frequency", "1", frequency / speed)
        put(result, "reduced_amplitude", "1", amplitude / radius)
        put(result, "velocity_amplitude", "1", amplitude * frequency / free_stream)
    put(result, "speed_variation", "1", _stack(runs, "speed_variation").max())
    for name in ("revolutions", "lost_pulses"):
        put(result, name, "1", _stack(runs, name).sum())

    for name, counter in BINNED.items():
        if all(name in run for run in runs):
            dims = runs[0][name].dims
            result.coords.update(runs[0][name].coords)
            value, error = _combine(runs, name, np.ones(len(runs)))
            tare, tare_error = tare_of(name)
            value, error = value - tare, np.hypot(error, tare_error)
            put(result, name, "N m", value, error, dims)
            label = name.replace("torque", "torque_coefficient")
            put(result, label, "1", *coefficient(value, error, force * radius, 2), dims=dims)
            put(result, counter, "1", _stack(runs, counter).sum(axis=0).astype(np.int64), dims=dims)
            if sparse := np.count_nonzero(np.isnan(error)):
                warn(
                    result,
                    Note(
                        "sparse bins",
                        f"{sparse} of {error.size} bins of {name} are empty or visited once, "
                        "in the run or its tare. Use fewer bins, or record for longer and away from simple "
                        "ratios of the frequencies.",
                    ),
                )
    return result
