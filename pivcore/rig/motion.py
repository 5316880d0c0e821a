"""The rotor's azimuth, speed and acceleration, from an encoder or a logged angle or speed."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import solveh_banded

from pivcore.checks import require_positive
from pivcore.geometry.azimuth import wrapped
from pivcore.rig import pulses
from pivcore.rig.binning import unwrap
from pivcore.rig.common import checked_time, matching


@dataclass(frozen=True, kw_only=True, eq=False)
class Motion:
    """The rotor's motion at each sample; NaN where it is not known.

    Parameters
    ----------
    time : array, shape (samples,)
        In s.
    azimuth : array, shape (samples,)
        In degrees, counting on past 360.
    speed, acceleration : array, shape (samples,)
        In rad/s and rad/s2.
    referenced : bool
        Whether the azimuth is the blade's. Otherwise it starts from an arbitrary zero.
    lost_pulses : int
        How many of an encoder's pulses were missing.
    slot_errors : array, shape (slots,), optional
        What repeats in an encoder's pulse spacing every turn, in degrees from the index on. If the rotor turned
        evenly, this is the disc's error.
    """

    time: np.ndarray
    azimuth: np.ndarray
    speed: np.ndarray
    acceleration: np.ndarray
    referenced: bool = True
    lost_pulses: int = 0
    slot_errors: np.ndarray | None = None

    def at(self, time: ArrayLike) -> "Motion":
        """Return the motion at the times of another instrument on the same clock.

        Parameters
        ----------
        time : array, shape (samples,)
            The other instrument's times in s.

        Returns
        -------
        Motion
            The azimuth in degrees, speed in rad/s and acceleration in rad/s2, each of shape (samples,).
        """
        time = checked_time(time)
        if np.mean((time >= self.time[0]) & (time <= self.time[-1])) < 0.5:
            raise ValueError(
                f"the motion spans {self.time[0]:g} to {self.time[-1]:g} s and the record {time[0]:g} to "
                f"{time[-1]:g} s, so they are not synchronised. Put both on one clock."
            )
        azimuth, speed, acceleration = (
            np.interp(time, self.time, values, left=np.nan, right=np.nan)
            for values in (self.azimuth, self.speed, self.acceleration)
        )
        return replace(self, time=time, azimuth=azimuth, speed=speed, acceleration=acceleration)


def _spline(time: np.ndarray, angle: np.ndarray, per_knot: float) -> BSpline:
    """Fit angle(time) with a knot every `per_knot` points, or every 2, 4 or 8 times that if nothing real is lost.

    With too few points to smooth, pass through them.
    """
    if per_knot < 2 or time.size < 8 * per_knot:
        return make_interp_spline(time, angle, k=min(3, time.size - 1))
    best = _least_squares(time, angle, per_knot)
    noise = np.sum((best(time) - angle) ** 2) / (time.size - best.c.size)
    sector = np.rint(angle / 5).astype(np.intp) % 72
    resolved = int(np.clip(180 * time.size / (per_knot * np.ptp(angle)), 1, 36))
    for spacing in per_knot * np.array([2, 4, 8]):
        if time.size < 12 * spacing:
            break
        smoother = _least_squares(time, angle, spacing)
        rest = smoother(time) - angle
        # A ripple that repeats every turn adds up over the record, so it counts even when it is far below the noise.
        ripple = abs(np.fft.rfft(np.bincount(sector, rest, 72))[1 : resolved + 1]) ** 2 / time.size
        if rest @ rest / (time.size - smoother.c.size) > 1.15 * noise or ripple.max() > 6 * noise:
            break
        best = smoother
    return best


def _least_squares(time: np.ndarray, angle: np.ndarray, per_knot: float) -> BSpline:
    spans = int((time.size - 1) / per_knot)
    # Longer spans at the ends keep the derivatives from ringing there.
    inner = np.interp(np.linspace(0, time.size - 1, spans + 1)[3:-3], np.arange(time.size), time)
    knots = np.r_[[time[0]] * 6, inner, [time[-1]] * 6]
    # The banded normal equations take linear time; make_lsq_spline's default method takes quadratic time.
    basis = BSpline.design_matrix(time, knots, 5)
    gram = basis.T @ basis
    bands = [np.pad(gram.diagonal(band), (0, band)) for band in range(6)]
    return BSpline(knots, solveh_banded(bands, basis.T @ angle, lower=True), 5)


def _evaluate(spline: BSpline, time: np.ndarray) -> list[np.ndarray]:
    """Return azimuth, speed and acceleration, by way of a grid where that is shorter than the record."""
    knots = np.unique(spline.t)
    if time.size < 16 * knots.size:
        values = [spline(time, order, extrapolate=False) for order in range(3)]
    else:
        grid = np.interp(np.arange(8 * knots.size - 7) / 8, np.arange(knots.size), knots)
        values = [np.interp(time, grid, spline(grid, order), left=np.nan, right=np.nan) for order in range(3)]
    return [values[0], np.radians(values[1]), np.radians(values[2])]


def _repeating_error(edges: np.ndarray, number: np.ndarray, slots: int) -> np.ndarray:
    """Return each slot's mean departure from even rotation, in slots."""
    every = np.arange(number[0], number[-1] + 1)
    times = np.interp(every, number, edges)
    if every.size < 2 * slots + 1:
        return np.full(slots, np.nan)
    total = np.r_[0, np.cumsum(times - times[0])]
    turn_means = (total[slots:] - total[:-slots]) / slots + times[0]
    even = np.interp(edges, turn_means, every[: turn_means.size] + (slots - 1) / 2, left=np.nan, right=np.nan)
    known = np.isfinite(even)
    slot = number[known] % slots
    count = np.bincount(slot, minlength=slots)
    error = np.bincount(slot, (even - number)[known], slots) / np.maximum(count, 1)
    return np.where(count > 0, error - error[count > 0].mean(), 0)


def motion_from_pulses(
    time: ArrayLike,
    edges: ArrayLike,
    *,
    slots: int,
    index: ArrayLike | None = None,
    offset: float = 0.0,
    resolution: float = 15.0,
    slot_errors: ArrayLike | None = None,
) -> Motion:
    """Return the motion at `time` from the times of an encoder's like `edges` and of its `index`, all in s.

    Lost and spurious pulses are found from their timing, the count is checked at every index, and a revolution
    whose count is in doubt is NaN. One pulse a turn (`slots=1`) needs no index.

    Parameters
    ----------
    time : array, shape (samples,)
        In s, rising.
    edges : array, shape (pulses,)
        The times of the rising edges, or of the falling ones, in s.
    slots : int
        Pulses in one revolution.
    index : array, shape (turns,), optional
        The times at which the index passes, in s.
    offset : float
        The azimuth of the reference blade as the index passes, in degrees.
    resolution : float
        The fewest degrees between the knots of the spline that smooths the angle, and at least three slots.
        Speed changes that last less than two knots are lost. A smooth motion gets fewer knots.
    slot_errors : array, optional
        `Motion.slot_errors` of a run at constant speed, to correct an uneven or eccentric disc.

    Returns
    -------
    Motion
        The azimuth in degrees, speed in rad/s and acceleration in rad/s2, each of shape (samples,).
    """
    time = checked_time(time)
    require_positive(resolution=resolution)
    if not (slots >= 1 and float(slots).is_integer()):
        raise ValueError(f"slots={slots} is not a count. Give the number of pulses in one revolution.")
    if index is None and slots > 1:
        raise ValueError(f"{slots} pulses a turn do not tell where the blade is. Give the times of the index too.")
    slots, edges = int(slots), np.asarray(edges, float)
    edges, number, _ = pulses.count_slots(np.unique(edges[np.isfinite(edges)]))
    if edges[0] > time[-1] or edges[-1] < time[0]:
        raise ValueError(
            f"the pulses span {edges[0]:g} to {edges[-1]:g} s and the record {time[0]:g} to {time[-1]:g} s, "
            "so they are not synchronised. Put both on one clock."
        )
    marks = edges if index is None else np.sort(np.asarray(index, float))
    number, marks, doubtful = pulses.check_turns(edges, number, marks, slots)
    lost = int(number[-1] + 1 - number.size)
    home = np.interp(marks, edges, number)
    number = number - int(np.floor(home[0] + np.median((home - home[0] + slots / 2) % slots - slots / 2) + 0.25))
    pitch = 360 / slots
    angle = number * pitch
    if slot_errors is not None:
        slot_errors = np.asarray(slot_errors, float)
        if slot_errors.shape != (slots,) or not np.isfinite(slot_errors).all():
            raise ValueError(f"slot_errors must be {slots} numbers. Take them from a longer run with the same disc.")
        angle = angle + slot_errors[number % slots]

    per_knot = max(3.0, resolution / pitch) if slots >= 24 else resolution / pitch
    # An index that is one of the slots is wider than the rest, so its edge is out of step with theirs.
    used = (number % slots != 0) | (slots < 8 or not np.isin(marks, edges).all())
    spline = _spline(edges[used], angle[used], per_knot)
    misfit = abs(spline(edges) - angle)
    stray = used & (misfit > max(6 * np.median(misfit), 0.05 * pitch))
    if stray.any():
        used &= ~stray
        spline = _spline(edges[used], angle[used], per_knot)
    azimuth, speed, acceleration = _evaluate(spline, time)
    azimuth += offset - np.median(wrapped(spline(marks)))

    if doubtful.any():
        unknown = np.r_[False, doubtful, False][np.searchsorted(edges, time)]
        if unknown.mean() > 0.5:
            raise ValueError(
                f"the encoder count is in doubt for {unknown.mean():.0%} of the record, as too many pulses are "
                "missing. Check the sensor, the slot count and the sampling rate."
            )
        azimuth[unknown] = speed[unknown] = acceleration[unknown] = np.nan
        if unknown.mean() > 0.02:
            message = f"encoder: {unknown.mean():.0%} of the record is left out, where too many pulses are missing."
            warnings.warn(f"{message} Check the sensor.", stacklevel=2)
    return Motion(
        time=time,
        azimuth=azimuth,
        speed=speed,
        acceleration=acceleration,
        lost_pulses=lost,
        slot_errors=_repeating_error(edges, number, slots) * pitch,
    )


def motion_from_encoder(
    time: ArrayLike,
    signal: ArrayLike,
    *,
    slots: int,
    index: ArrayLike | None = None,
    offset: float = 0.0,
    resolution: float = 15.0,
    slot_errors: ArrayLike | None = None,
) -> Motion:
    """Return the motion from an encoder's sampled two-level `signal`, of either polarity and in any unit.

    The index is the start of the pulse in the `index` signal or, without one, of the slot that is wider than
    the rest. The other arguments are those of `motion_from_pulses`.

    Parameters
    ----------
    time : array, shape (samples,)
        In s, rising.
    signal : array, shape (samples,)
        The encoder's two-level signal.
    slots : int
        Pulses in one revolution.
    index : array, shape (samples,), optional
        The once-per-turn signal.
    offset, resolution : float
        In degrees, as in `motion_from_pulses`.
    slot_errors : array, shape (slots,), optional
        In degrees, as in `motion_from_pulses`.

    Returns
    -------
    Motion
        The azimuth in degrees, speed in rad/s and acceleration in rad/s2, each of shape (samples,).
    """
    time = checked_time(time)
    rising, falling = pulses.find_edges(time, matching("encoder", signal, time.size), "encoder")
    if min(rising.size, falling.size) < 4:
        raise ValueError(f"the encoder gave {rising.size} pulses. Check the column, and record at least three turns.")
    step = (time[-1] - time[0]) / (time.size - 1)
    per_slot = np.mean(np.sort(np.diff(rising))[: max(1, rising.size * 3 // 4)]) / step
    if per_slot < pulses.SHORTEST_SLOT - 0.1:
        raise ValueError(
            f"the encoder signal has a pulse every {per_slot:.1f} samples at {1 / step:.4g} Hz, too few to count "
            f"them. Sample at least {pulses.SHORTEST_SLOT} times a slot, or pass the times of the edges."
        )
    marks = None
    if index is not None:
        marks = _pulse_starts(*pulses.find_edges(time, matching("index", index, time.size), "index"))
    elif slots == 1:
        rising = _pulse_starts(rising, falling)
    elif slots > 1:
        high, low = pulses.wide_pulses(rising, falling, int(slots)), pulses.wide_pulses(falling, rising, int(slots))
        rising, marks = (rising, high[1]) if high[0] >= low[0] else (falling, low[1])
        if not marks.size:
            usual = max(high[2], low[2])
            raise ValueError(
                f"the encoder's wide slot comes every {usual} pulses, expected {slots}. Check the slot count."
                if usual > 3 and usual != slots
                else f"no slot of the encoder's {slots} is clearly wider than the rest, at {per_slot:.1f} samples a "
                "slot, so the index is unknown. Give an index signal, or check the slot count and the sampling rate."
            )
    return motion_from_pulses(
        time, rising, slots=slots, index=marks, offset=offset, resolution=resolution, slot_errors=slot_errors
    )


def _pulse_starts(rising: np.ndarray, falling: np.ndarray) -> np.ndarray:
    """Return the edges that start the shorter of a signal's two states."""
    if min(rising.size, falling.size) < 2:
        return rising
    high = falling[np.minimum(np.searchsorted(falling, rising), falling.size - 1)] - rising
    return rising if np.median(high) < 0.6 * np.median(np.diff(rising)) else falling


def motion_from_azimuth(
    time: ArrayLike, azimuth: ArrayLike, *, offset: float = 0.0, reverse: bool = False, resolution: float = 15.0
) -> Motion:
    """Return the motion from a logged angle, wrapped or not.

    An angle that moves in steps is taken as a pulse count, exact at each step.

    Parameters
    ----------
    time : array, shape (samples,)
        In s, rising.
    azimuth : array, shape (samples,)
        The logged angle in degrees.
    offset : float
        The blade's azimuth at a logged angle of 0, in degrees.
    reverse : bool
        Whether the angle counts against the rotation.
    resolution : float
        In degrees, as in `motion_from_pulses`.

    Returns
    -------
    Motion
        The azimuth in degrees, speed in rad/s and acceleration in rad/s2, each of shape (samples,).
    """
    time = checked_time(time)
    require_positive(resolution=resolution)
    angle = unwrap(matching("azimuth", azimuth, time.size)) * (-1 if reverse else 1)
    good = np.isfinite(angle)
    at, angle = (time, angle) if good.all() else (time[good], angle[good])
    steps = np.diff(angle)
    if steps.size < 7 or abs(angle[-1] - angle[0]) < 360:
        raise ValueError("the azimuth covers less than one revolution. Check the column and its unit (deg, rad, rev).")
    if angle[-1] < angle[0]:
        raise ValueError("the azimuth falls as time goes on. If the encoder counts against the rotation, reverse it.")
    changes = np.flatnonzero(steps)
    if changes.size < 0.8 * steps.size:
        at, angle = (at[changes] + at[changes + 1]) / 2, angle[changes + 1]
    per_knot = resolution * (angle.size - 1) / (angle[-1] - angle[0])
    block = int(per_knot // 6)
    if block > 1:
        at, angle = (values[: values.size // block * block].reshape(-1, block).mean(axis=1) for values in (at, angle))
        per_knot /= block
    smooth, speed, acceleration = _evaluate(_spline(at, angle, max(per_knot, 3.0)), time)
    smooth[~good] = speed[~good] = acceleration[~good] = np.nan
    return Motion(time=time, azimuth=smooth + offset, speed=speed, acceleration=acceleration)


def motion_from_speed(time: ArrayLike, speed: ArrayLike) -> Motion:
    """Return the motion from a logged or constant speed in rad/s. It tells revolutions apart, but not the azimuth.

    Parameters
    ----------
    time : array, shape (samples,)
        In s, rising.
    speed : float or array, shape (samples,)
        In rad/s.

    Returns
    -------
    Motion
        The azimuth in degrees, speed in rad/s and acceleration in rad/s2, each of shape (samples,). It is not
        `referenced`.
    """
    time = checked_time(time)
    speed = matching("speed", np.broadcast_to(speed, time.shape) if np.ndim(speed) == 0 else speed, time.size)
    good = np.isfinite(speed)
    require_positive(speed=float(speed[good].mean()) if good.any() else np.nan)
    bridged = speed if good.all() else np.interp(time, time[good], speed[good])
    azimuth = np.degrees(cumulative_trapezoid(bridged, time, initial=0))
    return Motion(time=time, azimuth=azimuth, speed=speed, acceleration=np.gradient(bridged, time), referenced=False)
