"""A blade's pitch or speed as a function of its azimuth."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from pivcore.geometry.azimuth import SAME_PHASE

Schedule = tuple[tuple[float, float], ...]  # azimuths in degrees, each with its value

SLOPE_STEP = 5.0  # degrees either side over which a schedule is differenced, so that its last digit does not matter


def as_schedule(name: str, points: ArrayLike, *, agreement: float) -> Schedule:
    """Return `points` (n, 2) in order within one revolution. Those of one phase become their mean.

    Values of one phase that differ by more than `agreement` are refused, since a blade has only one at an azimuth.
    """
    table = np.asarray(points, float)
    if not table.size:
        return ()
    if table.ndim != 2 or table.shape[1] != 2 or not np.isfinite(table).all():
        raise ValueError(f"{name} is no schedule. Give rows of two finite numbers: an azimuth in degrees and a value.")
    azimuths = table[:, 0] % 360
    azimuths[azimuths > azimuths.min() + 360 - SAME_PHASE] -= 360
    phases: list[list[int]] = []
    for index in np.argsort(azimuths).tolist():
        if not phases or azimuths[index] - azimuths[phases[-1][0]] > SAME_PHASE:
            phases.append([])
        phases[-1].append(index)
    for members in phases:
        if np.ptp(values := table[members, 1]) > agreement:
            raise ValueError(
                f"{name} has both {values.min():g} and {values.max():g} at an azimuth of {azimuths[members[0]]:g} "
                "degrees. Give one value for each azimuth; another operating point needs a campaign of its own."
            )
    return tuple((float(azimuths[members].mean()), float(table[members, 1].mean())) for members in phases)


@lru_cache(maxsize=16)
def curve(schedule: Schedule, *, positive: bool = False) -> Callable[[ArrayLike], np.ndarray]:
    """Return the periodic cubic spline through a schedule, or through its logarithm if it must stay `positive`."""
    from scipy.interpolate import CubicSpline

    azimuths, values = np.transpose([*schedule, (schedule[0][0] + 360, schedule[0][1])])
    spline = CubicSpline(azimuths, np.log(values) if positive else values, bc_type="periodic")
    return (lambda azimuth: np.exp(spline(azimuth))) if positive else spline


def derivatives(function: Callable[[ArrayLike], np.ndarray], azimuth: float) -> tuple[float, float]:
    """Return the first and second derivative of a function of degrees at `azimuth`, with respect to radians."""
    before, here, after = function(azimuth + SLOPE_STEP * np.array([-1, 0, 1]))
    step = np.radians(SLOPE_STEP)
    return float((after - before) / (2 * step)), float((after - 2 * here + before) / step**2)
