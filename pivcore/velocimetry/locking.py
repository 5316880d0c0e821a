"""Peak locking: particles that light a single pixel pull each displacement towards a whole number of pixels.

The blur before the analysis removes most of it, down to particles of about 1 px. What then remains is the error of the
centroid of a sampled Gaussian. For a correlation peak of variance s^2 px^2 and a displacement d, that is

    -4 pi s^2 exp(-2 pi^2 s^2) sin(2 pi d)

The peak's variance is measured between the raw frames, where sensor noise and hot pixels add nothing to it.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from pivcore.field import Flag, plane_of
from pivcore.velocimetry.masking import sharpness

SHARP = 0.85  # see `masking.sharpness`; only noise or particles under 1 px give more
NOTABLE = 0.05  # px; a smaller bias is within the uncertainty as it stands
SIDE, REACH = 16, 2  # px of a window, and its largest lag from the measured displacement
MOST_WINDOWS, LEAST_WINDOWS = 200, 20
CLEAR_PEAK = 0.15  # mean correlation coefficient; with less, the peak's flanks are lost in noise
LEAST_FLANK = 1e-5  # share of the peak; a flank that is lost in noise counts as this, which gives the largest bias


def _windows(frame: np.ndarray, corners: np.ndarray, side: int) -> np.ndarray:
    """Return ``(n, side, side)`` without their means and with an rms of 1, given their corners ``(2, n)`` as x, y."""
    values = sliding_window_view(frame, (side, side))[corners[1], corners[0]].astype(float)
    values[~np.isfinite(values).all(axis=(1, 2))] = 0
    values -= values.mean(axis=(1, 2), keepdims=True)
    return values / (values.std(axis=(1, 2), keepdims=True) + 1e-30)


def _peak_variances(a: np.ndarray, b: np.ndarray, field: xr.Dataset, least_shift: float) -> np.ndarray | None:
    """Return the variance of the correlation peak along x and along y, in px^2; None if it cannot be measured."""
    rows, cols = np.nonzero(plane_of(field, "flag") == Flag.MEASURED.value)
    spread_out = np.linspace(0, rows.size - 1, min(rows.size, MOST_WINDOWS)).astype(int)
    rows, cols = rows[spread_out], cols[spread_out]
    shifts = np.array([plane_of(field, name)[rows, cols] for name in "uv"])
    whole = np.rint(shifts).astype(int)
    first = np.array([field.x.values[cols], field.y.values[rows]]).astype(int) - (SIDE + whole) // 2
    second, room = first + whole - REACH, np.array(a.shape[::-1])[:, None] - SIDE - 2 * REACH
    usable = ((np.minimum(first, second) >= 0) & (np.maximum(first, second) <= room)).all(axis=0)
    usable &= abs(shifts).max(axis=0) >= least_shift
    if usable.sum() < LEAST_WINDOWS:
        return None
    # Turn each window's correlation so that its fraction of a pixel is positive. Pooling then keeps the low flank low.
    flips = np.where(shifts < whole, -1, 1)[:, usable]
    moved = sliding_window_view(_windows(b, second[:, usable], SIDE + 2 * REACH), (SIDE, SIDE), axis=(1, 2))
    planes = np.einsum("nyx,njiyx->nji", _windows(a, first[:, usable], SIDE), moved) / SIDE**2
    plane = np.mean([own[::down, ::across] for own, across, down in zip(planes, *flips)], axis=0)
    peak = plane[1:-1, 1:-1]
    peak = peak - (plane.sum() - peak.sum()) / (plane.size - peak.size)  # the rim holds what uneven light adds
    if peak[1, 1] < CLEAR_PEAK:
        return None
    lines = np.maximum([peak.sum(axis=0), peak.sum(axis=1)], LEAST_FLANK * peak.sum())
    before, top, after = np.log(lines).T
    return 1 / np.maximum(2 * top - before - after, 1e-6)  # of the Gaussian through the three values


def count_locking(field: xr.Dataset, frames: Sequence[np.ndarray], totals: np.ndarray, *, subtracted: bool) -> float:
    """Widen the field's uncertainties for peak locking. Return its largest bias in px, or 0 if none is notable.

    `totals` are those of `Prepared`. If a background was `subtracted`, the raw frames still share it near a lag of 0.
    """
    if sharpness(totals) < SHARP or not np.any(plane_of(field, "flag") == Flag.MEASURED.value):
        return 0.0
    variances = _peak_variances(frames[0], frames[1], field, least_shift=(REACH + 1) * subtracted)
    if variances is None:
        return 0.0
    variance = variances.min()  # a flank that noise has raised widens the peak, so the narrower axis counts for both
    bias = float(4 * np.pi * variance * np.exp(-2 * np.pi**2 * variance))
    if bias < NOTABLE:
        return 0.0
    for name in ("u_uncertainty", "v_uncertainty"):
        # The measured fraction of a pixel is locked, and hides the true one. So each vector gets the largest bias.
        field[name].values = np.hypot(field[name].values, np.float32(bias))
    return bias
