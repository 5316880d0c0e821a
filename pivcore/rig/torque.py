"""Averages of one torque record: in time, by azimuth, and by azimuth and surge phase."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.checks import require_not_negative
from pivcore.notes import Note
from pivcore.rig.binning import Average, Bins, synchronisation_fault
from pivcore.rig.common import matching, periodic_interp, put, warn
from pivcore.rig.motion import Motion
from pivcore.rig.periodic import surge_phase


def _whole_cycles(phase: np.ndarray, what: str) -> np.ndarray:
    """Number the cycles from the first known phase (degrees); the unfinished last one is NaN."""
    first, last = np.nanmin(phase), np.nanmax(phase)
    step = (last - first) / phase.size
    count = np.floor((last - first + 2 * step) / 360)
    if count < 2:
        raise ValueError(f"the record spans {(last - first) / 360:.2g} {what}. Error bars need two or more.")
    cycle = np.floor((phase - first) / 360)
    cycle[cycle >= count] = np.nan
    return cycle


def average_torque(
    torque: ArrayLike,
    motion: Motion,
    *,
    surge: ArrayLike | None = None,
    wind: ArrayLike | None = None,
    inertia: float = 0.0,
    bins: int = 72,
    map_bins: tuple[int, int] = (15, 15),
) -> xr.Dataset:
    """Average one run, or one tare, for `rotor_performance`.

    Parameters
    ----------
    torque : array, shape (samples,)
        N m at `motion.time`, positive when the rotor drives the shaft. NaN is left out.
    motion : Motion
        The rotor's motion at those samples.
    surge : array, shape (samples,), optional
        The platform's position in m, positive downwind.
    wind : array, shape (samples,), optional
        The measured wind speed in m/s, for the efficiency in unsteady inflow.
    inertia : float
        Of all that turns on the rotor's side of the sensor, kg m2. Its product with the acceleration is added.
    bins : int
        Bins of azimuth.
    map_bins : (int, int)
        Bins of azimuth and of surge phase in the map.

    Returns
    -------
    xarray.Dataset
        It holds the time averages `mean_torque`, `power` and `speed` over whole revolutions (whole surge
        cycles, if there are any), `torque` on `azimuth`, and `torque_map` on (`map_azimuth`, `surge_phase`).
        Uncertainties come from the scatter between those cycles.
    """
    require_not_negative(inertia=inertia)
    count = motion.time.size
    torque = matching("torque", torque, count)
    readings = torque[np.isfinite(torque)]
    if readings.size < count / 2:
        raise ValueError(f"the torque has {readings.size} readings in {count} samples. Check the column.")
    result = xr.Dataset()
    if readings.size < count:
        gaps = f"{count - readings.size} of {count} torque samples are empty and left out. Check the sensor."
        warn(result, Note("gaps", gaps))
    if inertia:
        torque = torque + inertia * motion.acceleration
    azimuth, turn = motion.azimuth, _whole_cycles(motion.azimuth, "revolutions")
    by_azimuth = Bins([azimuth], [bins])
    by_turn = by_cycle = Bins([np.zeros(count)], [1], turn)
    pattern = by_azimuth.average(torque)
    if motion.referenced and (fault := synchronisation_fault(pattern, by_azimuth.cycles_per_block)):
        result.attrs["synchronisation"] = str(fault)

    curve = pattern
    platform = None if surge is None else surge_phase(motion.time, surge)
    if platform is not None:
        phase = platform["phase"].values
        cycle = _whole_cycles(np.where(np.isfinite(azimuth), phase, np.nan), "surge cycles")
        by_cycle = Bins([np.zeros(count)], [1], cycle)
        curve = Bins([azimuth], [bins], cycle).average(torque)
        put(result, "surge_amplitude", "m", platform["amplitude"].item())
        put(result, "surge_frequency", "rad/s", platform["angular_frequency"].item())
        put(result, "surge_cycles", "1", np.nanmax(cycle) + 1)
        if motion.referenced:
            grid = Bins([azimuth, phase], map_bins)
            dims = ("map_azimuth", "surge_phase")
            result = result.assign_coords({dim: (dim, at, {"units": "degree"}) for dim, at in zip(dims, grid.centres)})
            mapped = grid.average(torque)
            put(result, "torque_map", "N m", mapped.mean, mapped.uncertainty, dims)
            put(result, "map_count", "1", mapped.count, dims=dims)
    if motion.referenced:
        result.coords["azimuth"] = ("azimuth", by_azimuth.centres[0], {"units": "degree"})
        put(result, "torque", "N m", curve.mean, curve.uncertainty, "azimuth")
        put(result, "count", "1", curve.count, dims="azimuth")

    # A cycle that holds part of a revolution, or has gaps, catches an uneven share of what repeats with the
    # azimuth. That part is known, so it is swapped for its mean instead of counting as scatter.
    def time_average(values: np.ndarray) -> Average:
        locked = by_azimuth.average(values).mean
        repeating = periodic_interp(azimuth, by_azimuth.centres[0], locked)
        return by_cycle.average(values - repeating + np.nansum(locked * dwell))

    speeds = by_azimuth.average(motion.speed).mean
    dwell = 1 / speeds / np.nansum(1 / speeds) if (pattern.count > 0).all() else pattern.count / pattern.count.sum()
    for name, units, values in (("mean_torque", "N m", torque), ("power", "W", torque * motion.speed)):
        average = time_average(values)
        put(result, name, units, average.overall, average.overall_uncertainty)
    speed = by_turn.average(motion.speed)
    put(result, "speed", "rad/s", speed.overall, speed.overall_uncertainty)
    each = speed.sums[speed.counts > 0] / speed.counts[speed.counts > 0]
    put(result, "speed_variation", "1", each.std() / speed.overall)
    put(result, "revolutions", "1", np.nanmax(turn) + 1)
    put(result, "lost_pulses", "1", motion.lost_pulses)

    # The moments of the gust give mean(U^3) for any mean wind.
    gust = None if platform is None else -platform["velocity"].values
    if wind is not None:
        wind = matching("wind", wind, count)
        mean = by_cycle.average(wind)
        put(result, "wind", "m/s", mean.overall, mean.overall_uncertainty)
        gust = wind - mean.overall + (0 if gust is None else gust)
    if gust is not None:
        square = gust * gust
        put(result, "gust_variance", "m2/s2", by_cycle.average(square).overall)
        put(result, "gust_third_moment", "m3/s3", by_cycle.average(square * gust).overall)
    return result
