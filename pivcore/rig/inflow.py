"""The wind at a probe: mean, turbulence, and how well it follows a periodic target."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.checks import require_not_negative, require_positive
from pivcore.notes import Consequence, Note
from pivcore.rig.binning import phase_average, standard_error
from pivcore.rig.common import checked_time, matching, put, warn
from pivcore.rig.periodic import BLOCKS, find_period, fit_series, harmonics_dataset, require_harmonics
from pivcore.rig.spectrum import velocity_spectrum


def _root_mean(squares: np.ndarray) -> tuple[float, float]:
    """Return the root of the mean of `squares`, and its uncertainty."""
    mean = squares.mean()
    shares = np.array([(block - mean).sum() for block in np.array_split(squares, min(BLOCKS, squares.size))])
    return np.sqrt(mean), float(standard_error(shares / squares.size)) / (2 * np.sqrt(mean)) if mean else 0.0


def inflow_statistics(
    time: ArrayLike,
    velocity: ArrayLike,
    *,
    period: float | str | None = None,
    harmonics: int = 4,
    bins: int = 36,
    target_mean: float | None = None,
    target_amplitude: float | None = None,
) -> xr.Dataset:
    """Describe the wind at one probe position.

    Parameters
    ----------
    time : array, shape (samples,)
        In s, rising.
    velocity : array, shape (samples,) or (samples, 1 to 3)
        u (streamwise), v and w in m/s. Samples with NaN are left out.
    period : float or "auto", optional
        Of a forced wind, in s. Its `harmonics` are fitted to the raw samples, and removed before the
        turbulence is measured. The phase is 360 time / period.
    harmonics : int
        How many harmonics of the period are fitted.
    bins : int
        Bins of the phase average.
    target_mean, target_amplitude : float, optional
        The wind that was asked for, m/s. The target's phase is fitted.

    Returns
    -------
    xarray.Dataset
        It holds `u`, `v`, `w`, their `_std`, the `speed` of the mean vector, and the turbulence intensities
        over that speed: `intensity_streamwise`, and with three components `intensity` (from the mean of their
        variances) and `intensity_summed` (from the sum). It holds `velocity_spectrum` of the turbulence and,
        with a period, `harmonic_fit` and `phase_average` of u. The rms `error` against a target is the root sum
        of squares of `offset_error`, `gain_error` and `distortion`.
    """
    time = checked_time(time)
    velocity = matching("velocity", velocity, time.size).reshape(time.size, -1).T
    if len(velocity) > 3:
        raise ValueError(f"the velocity has {len(velocity)} components. Give u, or u and v, or u, v and w.")
    good = np.isfinite(velocity).all(axis=0)
    if good.sum() < max(8, time.size / 2):
        raise ValueError(f"only {good.sum()} of {time.size} samples hold a velocity. Check the columns.")
    require_harmonics(harmonics)
    if isinstance(period, str):
        if period != "auto":
            raise ValueError(f"period={period!r} is unknown. Give it in seconds, or 'auto'.")
        period = find_period(time, velocity[0])
    require_positive(period=period, target_mean=target_mean, target_amplitude=target_amplitude)
    if target_amplitude and not (period and target_mean):
        raise ValueError("a target amplitude alone is not a target. Give the period and the target mean too.")
    kept = slice(None) if good.all() else good
    coefficients, shares, rest = fit_series(
        time[kept], velocity[:, kept], period or 1.0, int(harmonics) if period else 0
    )
    speed = float(np.linalg.norm(coefficients[0]))
    turbulence = np.full(time.size, np.nan)
    turbulence[kept] = rest[0] + coefficients[0, 0]

    result = xr.Dataset()
    speed_error = float(standard_error(shares[:, 0] @ coefficients[0])) / speed if speed else np.nan
    put(result, "speed", "m/s", speed, speed_error)
    squares = rest * rest
    for number, name in enumerate("uvw"[: len(velocity)]):
        put(result, name, "m/s", coefficients[0, number], standard_error(shares[:, 0, number]))
        put(result, f"{name}_std", "m/s", *_root_mean(squares[number]))
    deviations = {"intensity_streamwise": np.array([result["u_std"], result["u_std_uncertainty"]])}
    if len(velocity) == 3:
        summed = np.array(_root_mean(squares.sum(axis=0)))
        deviations |= {"intensity": summed / np.sqrt(3), "intensity_summed": summed}
    for name, (value, error) in deviations.items():
        scale = 1 / speed if speed else np.nan
        put(result, name, "1", value * scale, np.hypot(error, value * scale * speed_error) * scale)
    put(result, "samples", "1", good.sum())
    if np.ptp(velocity[0, kept]) == 0:
        warn(result, Note("dead probe", "the streamwise velocity never changes. Check the column and the probe."))
    if not good.all():
        warn(
            result,
            Note(
                "gaps",
                f"{time.size - good.sum()} of {time.size} samples are empty and left out. Check the probe.",
                Consequence.DATA_LEFT_OUT,
            ),
        )

    if period:
        result.update(
            harmonics_dataset(coefficients[:, 0], shares[..., 0], period, "m/s").drop_vars(
                ["offset", "offset_uncertainty"]
            )
        )
        cycles = time / period
        per_period = round(time.size / np.ptp(cycles))
        result.update(phase_average(velocity[0], 360 * cycles, bins=min(bins, per_period), cycle=cycles, units="m/s"))
        if not result["amplitude"][0] > 4 * result["amplitude_uncertainty"][0]:
            warn(
                result,
                Note("unsynchronised", f"the wind does not clearly repeat every {period:g} s. Check the period."),
            )
        elif (
            np.ptp(cycles) >= 3
            and abs(1 / (found := find_period(time, velocity[0], period)) - 1 / period) * np.ptp(time) > 0.25
        ):
            warn(
                result,
                Note("unsynchronised", f"the wind repeats every {found:.5g} s, not {period:g} s. Check the clock."),
            )
    if target_mean:
        amplitudes = np.hypot(coefficients[1::2, 0], coefficients[2::2, 0]) / np.sqrt(2)
        errors = {"offset_error": coefficients[0, 0] - target_mean}
        if period:
            errors["gain_error"] = amplitudes[0] - (target_amplitude or 0) / np.sqrt(2)
            errors["distortion"] = np.linalg.norm(amplitudes[1:])
        for name, value in {"error": np.linalg.norm(list(errors.values())), **errors}.items():
            put(result, name, "m/s", value)
        result.attrs |= {"target_mean": target_mean, "target_amplitude": target_amplitude or 0.0}
    result.update(velocity_spectrum(time, turbulence))
    return result


def probe_stops(time: ArrayLike, position: ArrayLike, *, settle: float = 1.0, tolerance: float = 0.002) -> list[slice]:
    """Return the stretches of a traverse in which the probe stands still.

    Stops under a fifth as long as the usual one are taken as part of a move.

    Parameters
    ----------
    time : array, shape (samples,)
        In s. The clock may restart at each stop.
    position : array, shape (samples,) or (samples, axes)
        The probe's coordinates in m.
    settle : float
        The time to drop at the start of each stop, in s.
    tolerance : float
        How far the probe may move during a stop, in m.

    Returns
    -------
    list of slice
        The samples of each stop.
    """
    time = np.asarray(time, float)
    position = matching("position", position, time.size).reshape(time.size, -1)
    require_not_negative(settle=settle, tolerance=tolerance)
    stops, start = [], 0
    while start < time.size:
        end, reach = start + 1, 16
        while end < time.size:
            still = (abs(position[end : end + reach] - position[start]) <= tolerance).all(axis=1)
            still &= np.diff(time[end - 1 : end + reach]) > -settle - 1e-9
            end += still.size if still.all() else int(still.argmin())
            if not still.all():
                break
            reach *= 2
        settled = start + int(np.searchsorted(time[start:end], time[start] + settle - 1e-9))
        if end - settled >= 16:
            stops.append(slice(settled, end))
        start = end
    if not stops:
        raise ValueError(
            f"the probe never stands within {tolerance:g} m for more than the {settle:g} s that it takes to settle. "
            "Check the position columns and their unit, or shorten the settling time."
        )
    usual = np.median([stop.stop - stop.start for stop in stops])
    return [stop for stop in stops if stop.stop - stop.start >= usual / 5]
