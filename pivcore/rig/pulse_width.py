"""The rotor's speed from a counter that times how long each slot of the encoder takes to pass."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import median_filter

from pivcore.checks import require_positive
from pivcore.rig.common import checked_time, matching
from pivcore.rig.motion import Motion, motion_from_azimuth

# Rules of thumb, not taken from a source.
NEIGHBOURHOOD, FEWEST_NEIGHBOURS = 90.0, 5  # degrees, and samples, over which a pulse is compared with others
ODD_WIDTH = 0.12  # a pulse that differs from those by this share is the index, or a fault
WIDEST_SLOT = 90.0  # degrees; a slot that seems wider has its time in the wrong unit
WIDE_RANGE = 1.2  # the ratio of fastest to slowest revolution from which the law's exponent is fitted
WORST_FIT = 0.03  # rms share by which the law may miss the speeds of whole revolutions
FEWEST_TURNS = 3


def motion_from_pulse_width(
    time: ArrayLike,
    width: ArrayLike,
    *,
    reference: Motion | None = None,
    slot_angle: float | None = None,
    resolution: float = 15.0,
) -> Motion:
    """Return the motion with its speed and acceleration from the widths of an encoder's pulses.

    A counter times a pulse more finely than a logger samples its edges. Pulses unlike their neighbours, such as that
    of the wide index slot, are left out. Give either `reference` or `slot_angle`.

    Parameters
    ----------
    time : array, shape (samples,)
        In s, rising.
    width : array, shape (samples,)
        The length of the latest pulse in s, held until the next one ends.
    reference : Motion, optional
        From the encoder or a logged angle, at the same times. It gives the azimuth, and its whole revolutions
        calibrate de Leeuw's law, speed = a width^b. The exponent is -1 unless their speeds span 20% or more.
    slot_angle : float, optional
        The degrees turned during one pulse. The result is then not `referenced`.
    resolution : float
        In degrees, as in `motion_from_pulses`.

    Returns
    -------
    Motion
        The azimuth in degrees, speed in rad/s and acceleration in rad/s2, each of shape (samples,).
    """
    time = checked_time(time)
    width = matching("pulse width", width, time.size)
    require_positive("degrees", slot_angle=slot_angle)
    if (reference is None) == (slot_angle is None):
        raise ValueError("a pulse width needs one scale. Give either the encoder or azimuth, or the slot's angle.")
    good = np.isfinite(width) & (width > 0)
    if good.mean() < 0.5:
        raise ValueError(f"only {good.mean():.0%} of the pulse widths are positive. Check the column and the counter.")
    if reference is not None:
        slot_angle = float(np.degrees(np.nanmedian((matching("reference", reference.speed, time.size) * width)[good])))
    assert slot_angle is not None
    if not slot_angle < WIDEST_SLOT:
        raise ValueError(f"one pulse would last {slot_angle:.3g} degrees. Check the unit of the pulse width or slot.")

    speed = np.radians(slot_angle) / _ordinary_widths(time, time[good], width[good], slot_angle)
    if reference is not None:
        speed = _calibrated(speed, reference)
    smooth = motion_from_azimuth(time, np.degrees(cumulative_trapezoid(speed, time, initial=0)), resolution=resolution)
    unknown = ~good if reference is None else ~good | np.isnan(reference.speed)
    speed, acceleration = np.where(unknown, np.nan, [smooth.speed, smooth.acceleration])
    return replace(reference or replace(smooth, referenced=False), speed=speed, acceleration=acceleration)


def _ordinary_widths(time: np.ndarray, logged: np.ndarray, width: np.ndarray, slot_angle: float) -> np.ndarray:
    """Return the width at `time` without the odd pulses, and without the delay of holding each value."""
    step = (time[-1] - time[0]) / (time.size - 1)
    window = int(np.clip(NEIGHBOURHOOD / slot_angle * np.median(width) / step, FEWEST_NEIGHBOURS, width.size))
    ordinary = abs(width / median_filter(width, window, mode="mirror") - 1) < ODD_WIDTH
    if ordinary.mean() < 0.5:
        raise ValueError("most pulse widths are unlike their neighbours, so they show no speed. Check the column.")
    new = ordinary & np.r_[True, np.diff(width) != 0]
    new[np.flatnonzero(ordinary)[[0, -1]]] = True
    middles = logged[new] - (step + width[new]) / 2  # a pulse is first logged within a step of its end
    return np.interp(time, middles, width[new])


def _calibrated(speed: np.ndarray, reference: Motion) -> np.ndarray:
    """Return the power of `speed` that best gives the reference's mean speed in each revolution."""
    known = np.isfinite(reference.speed) & np.isfinite(reference.azimuth)
    turn = np.unique(reference.azimuth[known] // 360, return_inverse=True)[1]
    ours, theirs = (
        np.log(np.bincount(turn, values[known]) / np.bincount(turn))[1:-1] for values in (speed, reference.speed)
    )
    if ours.size < FEWEST_TURNS:
        raise ValueError(
            f"{ours.size} whole revolutions cannot calibrate the pulse width. Record {FEWEST_TURNS} or more."
        )
    wide = min(np.ptp(ours), np.ptp(theirs)) > np.log(WIDE_RANGE)
    exponent = np.polyfit(ours, theirs, 1)[0] if wide else 1.0
    factors = theirs - exponent * ours
    if not (factors.std() < WORST_FIT and exponent > 0):
        raise ValueError(
            "the pulse width does not shorten as the rotor speeds up, as a slot's time would. Check the column."
        )
    return np.exp(factors.mean()) * speed**exponent
