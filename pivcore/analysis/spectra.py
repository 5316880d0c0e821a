"""The power spectrum of a signal that may have gaps."""

import numpy as np
import xarray as xr

from pivcore.analysis.grid import UNKNOWN, seconds, units_of
from pivcore.notes import Note, Remarks

FEWEST_SAMPLES = 16
MOST_SEGMENTS, SHORTEST_SEGMENT = 7, 128  # by default: segments that overlap by half, and samples in one
JITTER = 0.1  # steps by which a time may be off the even ones
FEWEST_PAIRS = 0.25  # of those in a signal without gaps, at each lag
LEAKS = 3  # times the mean leakage through the gaps, which its scatter seldom exceeds
SLIGHT_LAG = 0.02  # of the weight of lag 0: a lag that the window gives less may have fewer pairs


def spectrum(signal: xr.DataArray, *, segment: int | None = None) -> xr.DataArray:
    """Return the one-sided power spectral density of a signal's fluctuation, by Welch's method with Hann windows.

    Gaps are not filled in. The covariance at each lag is taken over the pairs of samples that exist, which keeps the
    density unbiased as long as the gaps do not depend on the signal.

    Parameters
    ----------
    signal : xarray.DataArray
        On ``time`` in s and any other dimensions, such as a variable of `probe_history` or the ``coefficient`` of
        `pod`. The times must lie on even steps. Steps may be missing, and values NaN.
    segment : int, optional
        The samples in each segment; more resolve finer and scatter more. By default it is a quarter of the signal, or
        up to all of a short one.

    Returns
    -------
    xarray.DataArray
        On ``frequency`` in Hz in the place of ``time``, in the signal's unit squared per Hz. Its integral is the
        variance. Gaps add a scatter that can take weak densities below 0, and the warning ``gaps-in-spectrum``.

    Examples
    --------
    >>> import numpy as np
    >>> import pivcore, xarray
    >>> time = np.arange(128) / 1000
    >>> density = pivcore.analysis.spectrum(xarray.DataArray(np.sin(2 * np.pi * 125 * time), {"time": time}))
    >>> round(float(density.idxmax())), round(float(density.integrate("frequency")), 2)
    (125, 0.5)
    """
    places, step = _on_even_steps(seconds(signal, "a spectrum"))
    signal, count = signal.transpose(..., "time"), int(places.max()) + 1
    if segment is None:
        segments = int(np.clip(2 * count // SHORTEST_SEGMENT - 1, 1, MOST_SEGMENTS))
        segment = 2 * (count // (segments + 1))
    if not (FEWEST_SAMPLES <= segment <= count and segment == int(segment)):
        raise ValueError(f"segment={segment} does not fit the series. Give {FEWEST_SAMPLES} to {count} samples.")
    values = np.full((*signal.shape[:-1], count), np.nan)
    values[..., places] = signal.values
    densities = _density(values, int(segment)) * step

    remarks = Remarks(signal)
    remarks.assume(f"the spectrum is the mean over Hann windows of {segment} samples that overlap by half (--segment)")
    if (missing := (~np.isfinite(values)).mean(axis=-1)).any():
        # Gaps at random spread this much of the variance over all frequencies. Only its mean can be taken off.
        spread = 2 * step * np.nanvar(values, axis=-1) * missing / (1 - missing)
        floor = np.max(LEAKS * spread / np.maximum(densities.max(axis=-1), np.finfo(float).tiny))
        message = (
            f"up to {missing.max():.1%} of a signal's samples are missing. Peaks and the variance hold, but densities "
            f"under {floor:.1g} of the highest may be scatter, and may be negative. Probe where vectors are complete."
        )
        remarks.keep(Note("gaps-in-spectrum", message))
    units = units_of(signal)
    coords = {name: coord.variable for name, coord in signal.coords.items() if "time" not in coord.dims}
    coords["frequency"] = xr.Variable("frequency", np.fft.rfftfreq(int(segment), step), {"units": "Hz"})
    attrs = {"units": UNKNOWN if units == UNKNOWN else f"({units})2/Hz", "signal_units": units} | remarks.attrs()
    return xr.DataArray(densities, coords, (*signal.dims[:-1], "frequency"), signal.name, attrs)


def _on_even_steps(times: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the number of steps from the earliest time to each, and the step in s."""
    if times.size < FEWEST_SAMPLES:
        raise ValueError(f"{times.size} fields are too few for a spectrum. Give {FEWEST_SAMPLES} or more.")
    order = np.argsort(times)
    intervals, elapsed = np.diff(times[order]), times[order] - times.min()
    single = intervals[intervals < 1.5 * intervals.min()].mean()
    counts = np.append(0, np.rint(intervals / single).cumsum())
    step, start = np.polyfit(counts, elapsed, 1)
    if abs(elapsed - start - step * counts).max() > JITTER * step or FEWEST_PAIRS * counts[-1] > times.size:
        raise ValueError(
            f"the fields are {intervals.min():.3g} to {intervals.max():.3g} s apart, and a spectrum needs even steps "
            "with few missing. Give a part of the series that has them."
        )
    return counts.astype(int)[np.argsort(order)], float(step)


def _density(values: np.ndarray, segment: int) -> np.ndarray:
    """Return the one-sided density along the last axis, for a step of 1.

    Welch's density is the transform of a windowed covariance. With zeros in the gaps, that covariance is too small by
    the fraction of pairs of samples that exist at each lag, which the same sums give from the pattern of the gaps.
    """
    from scipy.signal import welch

    def covariance(samples: np.ndarray) -> np.ndarray:
        """At the lags 0 to segment - 1 and then -segment to -1."""
        _, both_sides = welch(samples, nperseg=segment, nfft=2 * segment, detrend=False, return_onesided=False)
        return np.fft.ifft(both_sides).real

    known = np.isfinite(values)
    window = covariance(np.ones(values.shape[-1]))
    pairs = covariance(known.astype(float)) / np.maximum(window, np.finfo(float).eps)
    if (pairs[..., window > SLIGHT_LAG * window[0]] < FEWEST_PAIRS).any():
        raise ValueError(
            f"{1 - known.mean(axis=-1).min():.0%} of a signal's samples are missing, which leaves too few pairs of "
            "them for a spectrum. Probe where there are more vectors, or give a shorter segment."
        )
    fluctuation = np.where(known, values - values.mean(axis=-1, where=known, keepdims=True), 0)
    density = np.fft.rfft(covariance(fluctuation) / np.maximum(pairs, FEWEST_PAIRS)).real[..., ::2]
    density[..., 1 : (segment + 1) // 2] *= 2  # for the negative frequencies
    return density
