"""From the pressures at a section's taps to its force and moment."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.notes import Consequence, Note
from pivcore.rig.common import matching, put, warn

FARTHEST_TAP = 0.02  # chords from the outline
MOST_DEAD = 0.25  # share of the taps that may be bridged
# Rules of thumb, not taken from a source.
EXTRA_MISSING = 0.05  # share of a dead tap's readings that are empty, beyond the median tap's
STUCK_SHARE, STUCK_FACTOR = 0.1, 5  # a stuck tap repeats one reading this share, plus so many medians, of the time
LEAST_SWING = 0.05  # of a live tap, over that of its neighbours


def _counterclockwise(outline: ArrayLike) -> np.ndarray:
    points = np.asarray(outline, float)
    points = points[(points != np.roll(points, 1, axis=0)).any(axis=1)]
    x, y = points.T
    return points if np.dot(x, np.roll(y, -1)) > np.dot(y, np.roll(x, -1)) else points[::-1]


def tap_positions(x: ArrayLike, upper: ArrayLike, outline: ArrayLike) -> np.ndarray:
    """Return the points of an outline at given chordwise positions.

    Parameters
    ----------
    x : array, shape (taps,)
        Chords from the nose.
    upper : boolean array, shape (taps,)
        Whether each tap is on the upper side.
    outline : array, shape (n, 2)
        The section in chords.

    Returns
    -------
    array, shape (taps, 2)
        x and y in chords.
    """
    x, points = np.asarray(x, float), _counterclockwise(outline)
    points = np.roll(points, -np.argmax(points[:, 0]), axis=0)
    nose = np.argmin(points[:, 0])
    lower = np.vstack([points[nose:], points[:1]])
    return np.column_stack([x, np.where(upper, np.interp(x, *points[nose::-1].T), np.interp(x, *lower.T))])


def _checked_taps(taps: ArrayLike) -> np.ndarray:
    taps = np.asarray(taps, float)
    if taps.ndim != 2 or taps.shape[1] != 2 or len(taps) < 4 or not np.isfinite(taps).all():
        raise ValueError(f"tap positions of shape {taps.shape} are incomplete. Give x/c and y/c of 4 taps or more.")
    if taps[:, 0].min() < -0.05 or taps[:, 0].max() > 1.05 or np.ptp(taps[:, 0]) < 0.6:
        raise ValueError(
            f"the taps run from x = {taps[:, 0].min():g} to {taps[:, 0].max():g}, which is not from nose to tail. "
            "Give their positions in chords, 0 at the nose and 1 at the tail."
        )
    _, first, count = np.unique(taps, axis=0, return_index=True, return_counts=True)
    if count.max() > 1:
        raise ValueError(f"two taps are both at {taps[first[count.argmax()]]}. Check the signs of y, or drop one.")
    return taps


def _contour(taps: np.ndarray, outline: ArrayLike | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a closed counter-clockwise contour through the taps, its arc length, and the taps' arc lengths."""
    if outline is None:
        x, y = (taps - np.r_[0.4, np.polyval(np.polyfit(taps[:, 0], taps[:, 1], 2), 0.4)]).T
        order = np.argsort(np.arctan2(y, x))
        heading = np.sign(x[order] - np.roll(x[order], 1))
        heading = heading[heading != 0]
        if np.count_nonzero(heading != np.roll(heading, 1)) != 2 or not taps[:, 1].min() < taps[:, 1].max():
            raise ValueError("the taps alone do not make one loop round the section. Give the airfoil as well.")
        points = taps[np.r_[order, order[0]]]
        arc = np.r_[0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]
        return points, arc, arc[np.argsort(order)]
    points = _counterclockwise(outline)
    points = np.vstack([points, points[:1]])
    sides = np.diff(points, axis=0)
    lengths = np.hypot(*sides.T)
    arc = np.r_[0, np.cumsum(lengths)]
    away = taps[:, None] - points[:-1]
    along = np.clip((away * sides).sum(axis=-1) / lengths**2, 0, 1)
    distance = np.linalg.norm(away - along[..., None] * sides, axis=-1)
    tap, side = np.arange(len(taps)), distance.argmin(axis=1)
    worst = distance[tap, side].argmax()
    if distance[worst, side[worst]] > FARTHEST_TAP:
        raise ValueError(
            f"tap {worst + 1} at {taps[worst]} is {distance[worst, side[worst]]:.3f} chords off the airfoil. "
            "Check the airfoil, and that the positions are in chords with y towards the upper (outer) side."
        )
    at = (arc[side] + along[tap, side] * lengths[side]) % arc[-1]
    if np.diff(np.sort(at), append=at.min() + arc[-1]).max() > 0.45 * arc[-1]:
        raise ValueError("nearly half of the section has no tap. Check that the lower (inner) taps have negative y.")
    dense = np.unique(np.r_[arc, at])
    return np.column_stack([np.interp(dense, arc, column) for column in points.T]), dense, at


def tap_weights(taps: ArrayLike, *, outline: ArrayLike | None = None, pivot: float = 0.25) -> np.ndarray:
    """Return the matrix (3, taps) that turns pressure coefficients into Cn, Ct and Cm.

    Pressure is linear in arc length between taps, and is integrated exactly round the closed `outline` or,
    without one, round the polygon through the taps. `taps` (in any order) and `outline` are (n, 2), in chords.
    Cn is towards the upper side, Ct towards the nose, and Cm nose-up about x = `pivot`.

    Parameters
    ----------
    taps : array, shape (taps, 2)
        x and y in chords, in any order.
    outline : array, shape (n, 2), optional
        The section in chords.
    pivot : float
        The point that the moment is about, in chords from the nose.

    Returns
    -------
    array, shape (3, taps)
        The weights for Cn, Ct and Cm; dimensionless.
    """
    taps = _checked_taps(taps)
    points, arc, at = _contour(taps, outline)
    hats = np.array([np.interp(arc, at, unit, period=arc[-1]) for unit in np.eye(len(taps))])
    sides, arms = np.diff(points, axis=0), points - (pivot, 0)
    start, end = hats[:, :-1], hats[:, 1:]
    moment = start @ ((2 * arms[:-1] + arms[1:]) * sides).sum(1) + end @ ((arms[:-1] + 2 * arms[1:]) * sides).sum(1)
    return np.vstack([((start + end) / 2 @ sides).T, -moment / 6])


def _stuck_share(values: np.ndarray) -> float:
    """Return the share of samples that repeat the one before at the most repeated reading."""
    repeats = values[1:][values[1:] == values[:-1]]
    return float(np.unique(repeats, return_counts=True)[1].max() / (values.size - 1)) if repeats.size else 0.0


def dead_taps(pressure: np.ndarray, swing: np.ndarray, taps: np.ndarray, outline: ArrayLike | None) -> dict[int, str]:
    """Return what is wrong with each tap that cannot be used. `swing` is each tap's standard deviation."""
    sample = pressure[:: 1 + len(pressure) // 20_000]
    missing = 1 - np.isfinite(sample).mean(axis=0)
    stuck = np.array([_stuck_share(column) for column in sample.T])
    faults = {int(tap): "has no readings" for tap in np.flatnonzero(missing > np.median(missing) + EXTRA_MISSING)}
    if len(sample) < 8:
        return faults
    for tap in np.flatnonzero((stuck > STUCK_SHARE + STUCK_FACTOR * np.median(stuck)) | (stuck == 1)):
        faults.setdefault(int(tap), "is constant" if stuck[tap] == 1 else "is stuck or clipped in part")
    if len(faults) == len(taps):  # nothing varies: a steady, noiseless case
        return {tap: fault for tap, fault in faults.items() if fault != "is constant"}
    ring = np.array([tap for tap in np.argsort(_contour(taps, outline)[2]) if tap not in faults])
    around = np.median([np.roll(swing[ring], shift) for shift in (-2, -1, 1, 2)], axis=0)
    around = np.minimum(around, np.maximum(np.roll(swing[ring], 1), np.roll(swing[ring], -1)))
    return faults | {int(tap): "does not follow its neighbours" for tap in ring[swing[ring] < LEAST_SWING * around]}


def usable_weights(
    result: xr.Dataset,
    pressure: np.ndarray,
    swing: np.ndarray,
    taps: np.ndarray,
    outline: ArrayLike | None,
    pivot: float,
    names: Sequence[str] | None,
) -> np.ndarray:
    """Return `tap_weights` with dead taps bridged by their neighbours, and note the taps in `result`."""
    names = [str(number + 1) for number in range(len(taps))] if names is None else list(names)
    faults = dead_taps(pressure, swing, taps, outline)
    listed = "; ".join(f"tap {names[tap]} {faults[tap]}" for tap in sorted(faults))
    if len(faults) > MOST_DEAD * len(taps):
        raise ValueError(f"{len(faults)} of {len(taps)} taps are dead: {listed}. Check the columns and the scanner.")
    if faults:
        warn(
            result,
            Note(
                "dead taps",
                f"{listed}. The neighbours stand in; check the tubing and the scanner's range.",
                Consequence.DATA_LEFT_OUT,
            ),
        )
    live = ~np.isin(np.arange(len(taps)), list(faults))
    _, arc, at = _contour(taps, outline)
    bridge = np.zeros((len(taps), len(taps)))
    bridge[live] = [np.interp(at, at[live], unit, period=arc[-1]) for unit in np.eye(live.sum())]
    result.coords["tap"] = names
    put(result, "x", "chord", taps[:, 0], dims="tap")
    put(result, "y", "chord", taps[:, 1], dims="tap")
    put(result, "arc", "chord", at, dims="tap")
    put(result, "dead", "1", ~live, dims="tap")
    return tap_weights(taps, outline=outline, pivot=pivot) @ bridge.T


def checked_pressure(pressure: ArrayLike, taps: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    pressure, taps = np.atleast_2d(np.asarray(pressure, float)), _checked_taps(taps)
    if pressure.ndim != 2 or pressure.shape[1] != len(taps):
        raise ValueError(
            f"pressures of shape {pressure.shape} do not match {len(taps)} tap positions. Give one column for each "
            "tap, in the order of the positions."
        )
    if not np.isfinite(pressure[:: 1 + len(pressure) // 20_000]).any():
        raise ValueError("the pressure columns hold no numbers. Check that they are the right ones.")
    return pressure, taps


def apply_weights(weights: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """Return weights @ pressure.T, untouched by NaN at taps of no weight."""
    live = weights.any(axis=0)
    return weights @ pressure.T if live.all() else weights[:, live] @ pressure[:, live].T


def section_coefficients(
    pressure_coefficient: ArrayLike,
    taps: ArrayLike,
    *,
    outline: ArrayLike | None = None,
    pivot: float = 0.25,
    incidence: ArrayLike | None = None,
    names: Sequence[str] | None = None,
) -> xr.Dataset:
    """Return `cn`, `ct` and `cm` (see `tap_weights`) for each row of pressure coefficients, shape (samples, taps).

    With the `incidence` in degrees there are `cl` and `cd` too. Dead taps are named in a warning and bridged.

    Parameters
    ----------
    pressure_coefficient : array, shape (samples, taps)
        Dimensionless.
    taps : array, shape (taps, 2)
        x and y in chords, in any order.
    outline : array, shape (n, 2), optional
        The section in chords.
    pivot : float
        The point that the moment is about, in chords from the nose.
    incidence : array, shape (samples,), optional
        The angle of attack in degrees.
    names : sequence of str, optional
        One for each tap, for warnings.

    Returns
    -------
    xarray.Dataset
        The dimensionless coefficients on `sample`.
    """
    pressure, taps = checked_pressure(pressure_coefficient, taps)
    result = xr.Dataset()
    swing = np.ma.masked_invalid(pressure[:: 1 + len(pressure) // 20_000]).std(axis=0).filled(np.nan)
    cn, ct, cm = apply_weights(usable_weights(result, pressure, swing, taps, outline, pivot, names), pressure)
    found = {"cn": cn, "ct": ct, "cm": cm}
    if incidence is not None:
        incidence = matching("incidence", np.atleast_1d(incidence), len(pressure))
        put(result, "incidence", "degree", incidence, dims="sample")
        cos, sin = np.cos(np.radians(incidence)), np.sin(np.radians(incidence))
        found |= {"cl": cn * cos + ct * sin, "cd": cn * sin - ct * cos}
    for name, values in found.items():
        put(result, name, "1", values, dims="sample")
    return result
