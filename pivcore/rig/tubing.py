"""Undoing the lag of the tubes between taps and scanner."""

import numpy as np
from numpy.typing import ArrayLike

from pivcore.rig.common import checked_time, matching


def correct_tubing(
    time: ArrayLike,
    pressure: ArrayLike,
    *,
    delay: ArrayLike = 0.0,
    time_constant: ArrayLike = 0.0,
    resonance: ArrayLike = np.inf,
) -> np.ndarray:
    """Return the pressure at the taps, shape (samples, taps), from that at the far end of their tubes.

    A tube is a pure `delay` (s), then a second-order lag: p = m + time_constant m' + m'' / (2 pi resonance)^2
    for the reading m, with `resonance` in Hz. Each is one value, or one for each tap. Samples that the delay
    pushes past the end of the record are NaN.

    Parameters
    ----------
    time : array, shape (samples,)
        In s, rising.
    pressure : array, shape (samples, taps)
        The scanner's readings in Pa.
    delay, time_constant : float or array, shape (taps,)
        In s.
    resonance : float or array, shape (taps,)
        In Hz.

    Returns
    -------
    array, shape (samples, taps)
        The pressure at the taps in Pa.
    """
    time = checked_time(time)
    pressure = matching("pressure", pressure, time.size)
    columns = pressure.reshape(time.size, -1).T
    tubes = np.broadcast_arrays(delay, time_constant, resonance, np.zeros(len(columns)))[:3]
    if not ((tubes[0] >= 0) & (tubes[1] >= 0) & (tubes[2] > 0)).all():
        raise ValueError("a tube's delay, time constant or resonance is negative. Give s, s and Hz, above 0.")
    corrected = np.empty(columns.shape)
    for out, reading, wait, lag, frequency in zip(corrected, columns, *tubes):
        out[:] = reading
        if lag or np.isfinite(frequency):
            rate = np.gradient(reading, time)
            out += lag * rate + np.gradient(rate, time) / (2 * np.pi * frequency) ** 2
        if wait:
            out[:] = np.interp(time + wait, time, out, right=np.nan)
    return corrected.T.reshape(pressure.shape)
