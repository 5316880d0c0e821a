"""Means of a series by its phase in a known period."""

import numpy as np
import xarray as xr

from pivcore.analysis.grid import checked, seconds
from pivcore.checks import require_positive
from pivcore.fields.mean import RunningStatistics
from pivcore.fields.screening import Screen, sound_fields
from pivcore.notes import Remarks

USUAL_BINS, FEWEST_BINS = 24, 4
FEWEST_IN_A_BIN = 2


def phase_bins(times: np.ndarray, period: float, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each time's bin, and its phase in periods. The first bin is centred on the earliest time, at phase 0."""
    require_positive("s", period=period)
    if bins != int(bins) or bins < FEWEST_BINS:
        raise ValueError(f"bins={bins} cannot resolve a period. Give a whole number of {FEWEST_BINS} or more.")
    from_edge = ((times - times.min()) / period + 0.5 / bins) % 1
    numbers = (from_edge * bins).astype(int)
    _check_counts(np.bincount(numbers, minlength=int(bins)), period)
    return numbers, from_edge - 0.5 / bins


def _check_counts(counts: np.ndarray, period: float) -> None:
    if counts.min() < FEWEST_IN_A_BIN:
        raise ValueError(
            f"one of the {counts.size} bins of the period of {period:g} s gets {counts.min()} of the {counts.sum()} "
            "fields. Give fewer bins or a longer series."
        )


def phase_means(
    series: xr.Dataset, period: float, *, bins: int = USUAL_BINS, keep_outliers: bool = False
) -> xr.Dataset:
    """Average a series by its phase in a known period. It is read a field at a time, and may be in px.

    For the force on a body, use `pivcore.loads.phase_average`, which averages its outline too.

    Parameters
    ----------
    series : xarray.Dataset
        On ``(time, y, x)``, with times in s that may be uneven. What its mean leaves out is left out here too.
    period : float
        In s. Phase 0 is the earliest time.
    bins : int
        The number of equal parts of the period. The first is centred on phase 0.
    keep_outliers : bool
        Keep repeated fields and outliers in time. Failed pairs are left out anyway.

    Returns
    -------
    xarray.Dataset on (phase, y, x)
        The variables of a mean, such as ``count``, the Reynolds stresses and the uncertainties. `phase` is the mean
        phase of each bin's fields, in degrees.
    """
    series = checked(series)
    numbers, phases = phase_bins(seconds(series, "a phase average"), period, bins)
    screen, sums = Screen(outliers=not keep_outliers), [RunningStatistics() for _ in range(int(bins))]
    used = []
    for at, field in sound_fields(series, screen):
        sums[numbers[at]].add(field)
        used.append(at)
    counts = np.array([len(each) for each in sums])
    _check_counts(counts, period)
    degrees = 360 * np.bincount(numbers[used], phases[used]) / counts
    means = xr.concat([each.result() for each in sums], "phase", data_vars="all")
    remarks = Remarks(series)
    remarks.keep(*screen.notes())
    remarks.assume(f"phase 0 of the period of {period:g} s is the time of the first field")
    means = means.assign_coords(phase=("phase", degrees, {"units": "degree"}))
    return means.assign_attrs(remarks.attrs(), samples=int(counts.min()))
