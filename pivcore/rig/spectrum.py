"""The spectrum of a velocity record, and the energy that its sampling rate cannot resolve."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft

from pivcore.checks import require_positive
from pivcore.rig.common import checked_time, evenly_sampled, matching, put

KOLMOGOROV = 0.5  # of the one-dimensional streamwise spectrum
BANDS_PER_DECADE = 10
SHORTEST_RANGE = 8  # bands
# Rules of thumb, not taken from a source.
SLOPE_TOLERANCE = 0.1  # how far an inertial range's exponent may be from -5/3
LEVEL_TOLERANCE = 0.12  # decades by which one of its bands may depart from their mean level


def _inertial_range(frequency: np.ndarray, density: np.ndarray) -> tuple[float, float, float]:
    """Return the ends of the widest range that falls as f^(-5/3), and the mean of density f^(5/3) in it; or NaN."""
    frequency, level = frequency[3:-1], density[3:-1] * frequency[3:-1] ** (5 / 3)
    if frequency.size < SHORTEST_RANGE or not (level > 0).all():
        return np.nan, np.nan, np.nan
    band = np.unique(np.floor(BANDS_PER_DECADE * np.log10(frequency)), return_inverse=True)[1]
    centres, levels = (np.bincount(band, values) / np.bincount(band) for values in (frequency, level))
    x, y = np.log10(centres), np.log10(levels)
    for width in range(x.size, SHORTEST_RANGE - 1, -1):
        for start in range(x.size - width, -1, -1):
            part = slice(start, start + width)
            slope = np.polyfit(x[part], y[part], 1)[0]
            if abs(slope) < SLOPE_TOLERANCE and abs(y[part] - y[part].mean()).max() < LEVEL_TOLERANCE:
                return centres[part][0], centres[part][-1], levels[part].mean()
    return np.nan, np.nan, np.nan


def _integral_time(values: np.ndarray, step: float) -> float:
    """Return the integral of the autocorrelation up to its first zero."""
    size = fft.next_fast_len(values.size + values.size // 4, real=True)
    correlation = fft.irfft(abs(fft.rfft(values.astype(np.float32), size)) ** 2, size)[: values.size // 4]
    if not (correlation[0] > 0 and (correlation <= 0).any()):
        return np.nan
    return float(step * (correlation[: np.argmax(correlation <= 0)].sum() / correlation[0] - 0.5))


def velocity_spectrum(time: ArrayLike, velocity: ArrayLike, *, segment: int | None = None) -> xr.Dataset:
    """Return Welch's one-sided `spectrum` of the streamwise `velocity`, and the scales of its turbulence.

    Segments are `segment` samples long (by default about an eighth of the record, at most 65,536). Where the
    spectrum falls as f^(-5/3) for most of a decade, from `inertial_start` to `inertial_end`, its level gives the
    `dissipation`; otherwise the three are NaN. That and `integral_length` assume frozen turbulence.

    Parameters
    ----------
    time : array, shape (samples,)
        In s, rising.
    velocity : array, shape (samples,)
        The streamwise velocity in m/s.
    segment : int, optional
        Samples in a segment.

    Returns
    -------
    xarray.Dataset
        `spectrum` in (m/s)^2/Hz on `frequency` in Hz, the ends of the inertial range in Hz, `dissipation` in
        m2/s3 and `integral_length` in m.
    """
    from scipy.signal import welch  # slow to import

    time = checked_time(time)
    velocity = matching("velocity", velocity, time.size)
    if np.isfinite(velocity).mean() < 0.5:
        raise ValueError("most of the velocity samples are missing, so there is no spectrum. Check the column.")
    step, even = evenly_sampled(time, velocity)
    mean = abs(even.mean())
    even = even - even.mean()
    if segment is None:
        segment = min(even.size, int(2 ** np.clip(np.floor(np.log2(even.size / 8)), 6, 16)))
    if not 8 <= segment <= even.size:
        raise ValueError(f"segment={segment} does not fit the record. Give 8 to {even.size} samples.")
    frequency, density = welch(even, 1 / step, nperseg=segment, detrend=False)
    start, end, level = _inertial_range(frequency, density)
    result = xr.Dataset(coords={"frequency": ("frequency", frequency, {"units": "Hz"})})
    put(result, "spectrum", "m2/s2/Hz", density, dims="frequency")
    put(result, "sampling_rate", "Hz", 1 / step)
    put(result, "integral_length", "m", mean * _integral_time(even, step))
    put(result, "inertial_start", "Hz", start)
    put(result, "inertial_end", "Hz", end)
    put(result, "inertial_level", "m2/s2 Hz^(2/3)", level)
    put(result, "dissipation", "m2/s3", (level / KOLMOGOROV) ** 1.5 * 2 * np.pi / mean if mean else np.nan)
    return result


def unresolved_energy(
    *,
    speed: float,
    deviation: float,
    cutoff: float,
    kinematic_viscosity: float,
    dissipation: float | None = None,
    length_scale: float | None = None,
) -> xr.Dataset:
    """Estimate the streamwise variance above the `cutoff` frequency (Hz), from a -5/3 tail down to Kolmogorov's scale.

    `speed` and `deviation` are the measured mean and standard deviation. The tail's level comes from the
    `dissipation`, or else from deviation^3 / `length_scale`. It applies only to a signal that was low-pass
    filtered before sampling: aliased energy is in the measured variance already.

    Parameters
    ----------
    speed, deviation : float
        The measured mean and standard deviation in m/s.
    cutoff : float
        In Hz.
    kinematic_viscosity : float
        In m2/s.
    dissipation : float, optional
        In m2/s3.
    length_scale : float, optional
        The integral length in m, in place of `dissipation`.

    Returns
    -------
    xarray.Dataset
        Scalars, among them `unresolved_variance` in m2/s2 and `corrected_intensity` as a fraction.
    """
    require_positive(speed=speed, deviation=deviation, cutoff=cutoff, kinematic_viscosity=kinematic_viscosity)
    require_positive(dissipation=dissipation, length_scale=length_scale)
    if dissipation is None:
        if length_scale is None:
            raise ValueError("the level of the spectrum's tail is unknown. Give the dissipation or a length scale.")
        dissipation = deviation**3 / length_scale
    smallest, wavenumber = (kinematic_viscosity**3 / dissipation) ** 0.25, 2 * np.pi * cutoff / speed
    missing = max(0.0, 1.5 * KOLMOGOROV * dissipation ** (2 / 3) * (wavenumber ** (-2 / 3) - smallest ** (2 / 3)))
    result = xr.Dataset()
    put(result, "tail_dissipation", "m2/s3", dissipation)
    put(result, "kolmogorov_length", "m", smallest)
    put(result, "kolmogorov_frequency", "Hz", speed / (2 * np.pi * smallest))
    put(result, "cutoff_wavenumber", "1/m", wavenumber)
    put(result, "unresolved_variance", "m2/s2", missing)
    put(result, "unresolved_share", "1", missing / (deviation**2 + missing))
    put(result, "corrected_intensity", "1", np.sqrt(deviation**2 + missing) / speed)
    return result
