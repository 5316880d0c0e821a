"""Least-squares harmonics of a periodic signal, and the phase of a surging platform."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft
from scipy.optimize import minimize_scalar

from pivcore.checks import require_positive
from pivcore.rig.binning import standard_error
from pivcore.rig.common import checked_time, evenly_sampled, matching, put

BLOCKS = 24


def _designs(time: np.ndarray, period: float, harmonics: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield blocks of the record with their rows of 1, cos, sin, cos 2, sin 2..."""
    ends = np.linspace(0, time.size, min(BLOCKS, time.size) + 1).astype(int)
    for block in map(slice, ends[:-1], ends[1:]):
        angle = 2 * np.pi / period * time[block]
        design = np.ones((1 + 2 * harmonics, angle.size))
        if harmonics:
            cos, sin = design[1], design[2] = np.cos(angle), np.sin(angle)
            for row in range(3, len(design), 2):
                design[row] = design[row - 2] * cos - design[row - 1] * sin
                design[row + 1] = design[row - 1] * cos + design[row - 2] * sin
        yield block, design


def fit_series(
    time: np.ndarray, values: np.ndarray, period: float, harmonics: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit finite `values` (channels, samples). Return the coefficients, each block's share of their error, the rest."""
    size = 1 + 2 * harmonics
    grams, moments = [], []
    for block, design in _designs(time, period, harmonics):
        grams.append(design @ design.T)
        moments.append(design @ values[:, block].T)
    gram = np.sum(grams, axis=0)
    if time.size < 2 * size or np.linalg.cond(gram) > 1e4:
        raise ValueError(
            f"{time.size} samples over {np.ptp(time) / period:.2g} periods of {period:g} s do not fix {harmonics} "
            "harmonics. Check the period, ask for fewer harmonics, or record for longer."
        )
    coefficients = np.linalg.solve(gram, np.sum(moments, axis=0))
    # Leaving each block out shows its true weight, which the fit's own residuals understate.
    shares = np.linalg.pinv(gram - grams) @ (np.array(moments) - np.array(grams) @ coefficients)
    rest = np.empty_like(values)
    for block, design in _designs(time, period, harmonics):
        rest[:, block] = values[:, block] - coefficients.T @ design
    return coefficients, shares * (1 - 1 / len(grams)), rest


def find_period(time: np.ndarray, values: np.ndarray, near: float | None = None) -> float:
    """Return the period of the strongest sinusoid in a signal, or of the strongest within 30% of `near`."""
    step, even = evenly_sampled(time, values)
    size = fft.next_fast_len(even.size, real=True)
    power = abs(fft.rfft((even - even.mean()).astype(np.float32), size))
    spacing = 1 / (size * step)
    if near:
        power[abs(np.arange(power.size) * spacing * near - 1) > 0.3] = 0
    peak = int(power.argmax())
    if peak < 2:
        raise ValueError("the signal does not repeat at least twice. Check the column, or give its period.")
    good = np.isfinite(values)
    stride = max(1, min(size // (32 * peak), time.size // 20_000))
    at, sample = time[good][::stride] - time[0], values[good][::stride]

    def misfit(frequency: float) -> float:
        angle = 2 * np.pi * frequency * at
        design = np.array([np.ones_like(at), np.cos(angle), np.sin(angle)])
        moment = design @ (sample - sample.mean())
        return float(-moment @ np.linalg.lstsq(design @ design.T, moment)[0])

    bounds = (peak - 0.7) * spacing, (peak + 0.7) * spacing
    return float(1 / minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 1e-6 * spacing}).x)


def harmonics_dataset(coefficients: np.ndarray, shares: np.ndarray, period: float, units: str) -> xr.Dataset:
    """Describe one channel of `fit_series`."""
    errors = np.array([standard_error(share) for share in shares.T])
    cosine, sine = coefficients[1::2], coefficients[2::2]
    amplitude, lag = np.hypot(cosine, sine), np.arctan2(sine, cosine)
    turned = (shares[:, 1::2] + 1j * shares[:, 2::2]) * np.exp(-1j * lag)
    along, across = (np.array([standard_error(share) for share in part.T]) for part in (turned.real, turned.imag))
    result = xr.Dataset(coords={"harmonic": ("harmonic", np.arange(1, cosine.size + 1), {"units": "1"})})
    put(result, "period", "s", period)
    put(result, "offset", units, coefficients[0], errors[0])
    put(result, "cosine", units, cosine, errors[1::2], "harmonic")
    put(result, "sine", units, sine, errors[2::2], "harmonic")
    put(result, "amplitude", units, amplitude, along, "harmonic")
    put(result, "lag", "degree", np.degrees(lag) % 360, np.degrees(np.arctan2(across, amplitude)), "harmonic")
    return result


def require_harmonics(harmonics: int) -> None:
    if not (1 <= harmonics <= 100 and float(harmonics).is_integer()):
        raise ValueError(f"harmonics={harmonics} is out of range. Give a whole number from 1 to 100.")


def harmonic_fit(
    time: ArrayLike, values: ArrayLike, *, period: float | None = None, harmonics: int = 2, units: str = "1"
) -> xr.Dataset:
    """Fit offset + sum of cosine[n] cos(2 pi n t / period) + sine[n] sin(2 pi n t / period) to raw samples.

    Without a `period` (s), that of the strongest sinusoid is found. Each harmonic is also given as
    amplitude cos(2 pi n t / period - lag). Uncertainties allow for correlated noise. NaN is left out.

    Parameters
    ----------
    time : array, shape (samples,)
        In s, rising.
    values : array, shape (samples,)
        The signal.
    period : float, optional
        In s.
    harmonics : int
        How many are fitted.
    units : str
        Those of `values`, which label the result.

    Returns
    -------
    xarray.Dataset
        The `period` in s and the `offset`; `cosine`, `sine`, `amplitude` and `lag` (degrees) on `harmonic`.
    """
    time = checked_time(time)
    values = matching("values", values, time.size)
    require_positive(period=period)
    require_harmonics(harmonics)
    period = period or find_period(time, values)
    good = np.isfinite(values)
    coefficients, shares, rest = fit_series(time[good], values[None, good], period, int(harmonics))
    result = harmonics_dataset(coefficients[:, 0], shares[..., 0], period, units)
    put(result, "residual_rms", units, rest.std())
    return result


def surge_phase(time: ArrayLike, position: ArrayLike) -> xr.Dataset:
    """Return the `phase` and `velocity` of a platform that surges along the wind; `position` is downwind, in m.

    The phase is in degrees, zero at the farthest downwind, and counts on past 360. It comes from a fitted
    sinusoid if the frequency holds, and otherwise from the Hilbert transform, where the end cycles are NaN.
    `amplitude` and `angular_frequency` describe the motion.

    Parameters
    ----------
    time : array, shape (samples,)
        In s, rising.
    position : array, shape (samples,)
        In m, positive downwind.

    Returns
    -------
    xarray.Dataset
        `phase` in degrees and `velocity` in m/s at each sample, `amplitude` in m and `angular_frequency` in
        rad/s.
    """
    time = checked_time(time)
    position = matching("surge", position, time.size)
    good = np.isfinite(position)
    if good.sum() < 8 or np.ptp(position[good]) == 0:
        raise ValueError("the surge position never changes. Check the column, or leave it out for a steady run.")
    period = find_period(time, position)
    stride = max(1, int(time.size * period / np.ptp(time) / 200))
    at, sample = time[good][::stride], position[good][::stride]
    (centre, cosine, sine), _, rest = (part.squeeze() for part in fit_series(at, sample[None], period, 1))
    amplitude, frequency, lag = np.hypot(cosine, sine), 2 * np.pi / period, np.arctan2(sine, cosine)

    step, even = evenly_sampled(at, sample - centre)
    size = fft.next_fast_len(2 * even.size)
    ratio = fft.fftfreq(size, step) * period
    band = np.clip(np.minimum(ratio / 0.6, (2.2 - ratio) / 0.8), 0, 1)
    analytic = fft.ifft(fft.fft(even, size) * (1 - np.cos(np.pi * band)))[: even.size]
    grid = at[0] + step * np.arange(even.size)
    inner = (grid > at[0] + period) & (grid < at[-1] - period)
    if np.var(analytic.real) < 0.5 * np.var(even):
        raise ValueError("the surge position is not periodic. Check the column, or leave it out for a steady run.")
    slip = np.angle(analytic * np.exp(-1j * (frequency * grid - lag)))[inner]
    steady = slip.size < 2 or rest.std() < 0.01 * amplitude or np.degrees(slip.std()) < 2
    if steady:
        phase = frequency * time - lag
        velocity = -amplitude * frequency * np.sin(phase)
    else:
        grid, analytic = grid[inner], analytic[inner]
        angle = np.unwrap(np.angle(analytic))
        phase, velocity = (
            np.interp(time, grid, values, left=np.nan, right=np.nan)
            for values in (angle, np.gradient(analytic.real, step))
        )
        amplitude, frequency = abs(analytic).mean(), np.ptp(angle) / np.ptp(grid)
    result = xr.Dataset(attrs={"method": "fit" if steady else "hilbert"})
    put(result, "phase", "degree", np.degrees(phase), dims="sample")
    put(result, "velocity", "m/s", velocity, dims="sample")
    put(result, "amplitude", "m", amplitude)
    put(result, "angular_frequency", "rad/s", frequency)
    return result
