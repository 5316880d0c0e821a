"""Kernels on grids of vectors."""

import numpy as np

from pivcore.kernels.constants import BLOCK, COSINES, MEDIAN_THRESHOLD, SLOPE, SLOPE_RIDGE
from pivcore.kernels.interface import GridMap
from pivcore.kernels.reference.images import shifted


def _neighbours(field: np.ndarray, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets ``(n, 2)`` as (y, x), and the vectors there, ``(n, 2, ny, nx)``."""
    offsets = [(j, i) for j in range(-radius, radius + 1) for i in range(-radius, radius + 1) if j or i]
    return np.array(offsets), np.array([[shifted(part, j, i) for part in field] for j, i in offsets])


def _median(values: np.ndarray, count: np.ndarray) -> np.ndarray:
    ordered = np.sort(values, axis=0)
    low, high = (
        np.take_along_axis(ordered, at[None, None], 0)[0] for at in (np.maximum(count - 1, 0) // 2, count // 2)
    )
    return (low + high) / 2


def validate(candidates: np.ndarray, floor: float, reach: float) -> np.ndarray:
    """Take the first candidate that agrees with the first candidates of its eight neighbours.

    It must pass the normalised median test in both components, and lie within `reach` px of two neighbours
    (of all, if it has fewer). The second rule rejects patches of noise, whose own scatter blunts the first.
    """
    _, others = _neighbours(candidates[:2], 1)
    count = (~np.isnan(others[:, 0])).sum(axis=0)
    median = _median(others, count)
    allowed = MEDIAN_THRESHOLD * (_median(abs(others - median), count) + floor)
    chosen = np.full_like(candidates[:2], np.nan)
    for candidate in candidates.reshape(-1, *chosen.shape)[::-1]:
        near = (((others - candidate) ** 2).sum(axis=1) <= reach**2).sum(axis=0)
        typical = (abs(candidate - median) <= allowed).all(axis=0) | (count < 3)
        chosen = np.where(typical & (near >= np.minimum(count, 2)) & ~np.isnan(candidate[0]), candidate, chosen)
    return chosen


def extend(field: np.ndarray) -> np.ndarray:
    """Fit a plane to the known vectors within 5 x 5, weighted by distance^-4, where one of the nearest 8 is known."""
    offsets, others = _neighbours(field, 2)
    known = ~np.isnan(others[:, 0])
    wanted = np.isnan(field[0]) & known[abs(offsets).max(axis=1) == 1].any(axis=0)
    weights = known[:, wanted].T / (offsets**2).sum(axis=1) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    centre = weights @ offsets
    spread = offsets - centre[:, None]
    moments = np.einsum("wn,wni,wnj->wij", weights, spread, spread) + SLOPE_RIDGE * np.eye(2)
    weights *= 1 - np.einsum("wni,wi->wn", spread, np.linalg.solve(moments, centre[:, :, None])[:, :, 0])
    out = field.copy()
    out[:, wanted] = np.einsum("wn,ncw->cw", weights, np.nan_to_num(others[:, :, wanted]))
    return out


def denoise(field: np.ndarray, deviation: np.ndarray, spectrum: np.ndarray, blocks: GridMap) -> np.ndarray:
    """Return u and v filtered, and the share of the noise variance that is left.

    Each block starts at the `start` of `blocks` (repeating the last vector of a grid smaller than itself) and
    is blended in with its `weights`. Its plane is kept; its cosine coefficients are shrunk by 1 - noise / power.
    The power is smoothed over neighbouring coefficients and, in part, both components. The noise is the square of
    the block's mean positive `deviation` times ``spectrum[0]``; ``spectrum[1]`` weights the share that is left.
    """
    rows, cols = (np.minimum(taps.start[:, None] + np.arange(BLOCK), n - 1) for taps, n in zip(blocks, deviation.shape))
    at = rows[:, None, :, None], cols[None, :, None, :]
    values, noise = field[:, at[0], at[1]], deviation[at]
    side = (-2, -1)
    noise = noise.sum(side, keepdims=True) / np.maximum((noise > 0).sum(side, keepdims=True), 1).astype(np.float32)
    plane = values.mean(side, keepdims=True)
    for slope in (SLOPE, SLOPE[:, None]):
        plane = plane + slope * (values * slope).sum(side, keepdims=True)
    coefficients = COSINES @ (values - plane) @ COSINES.T
    power = 0.75 * coefficients**2 + 0.25 * coefficients[::-1] ** 2
    for _ in range(2):
        padded = np.concatenate([power[..., :1], power, power[..., -1:]], axis=-1)
        power = ((padded[..., :-2] + 2 * power + padded[..., 2:]) / 4).swapaxes(*side)
    gain = np.maximum(1 - noise**2 * spectrum[0] / (power + 1e-20), 0)
    left = (gain * spectrum[1]).sum(side, keepdims=True).mean(axis=0)
    results = *(COSINES.T @ (gain * coefficients) @ COSINES + plane), left
    blend = blocks.rows.weights[:, None, :, None] * blocks.cols.weights[None, :, None, :]
    index = (at[0] * deviation.shape[1] + at[1]).ravel()
    planes = [np.bincount(index, (result * blend).ravel(), deviation.size) for result in results]
    return np.array(planes, np.float32).reshape(3, *deviation.shape)


def accumulate(state: np.ndarray, sample: np.ndarray) -> None:
    """Welford's update, where the sample's u is not NaN.

    The sample is u, v, both unfiltered, and both uncertainties. The state is the count; the means of the first
    four; the means of the squared uncertainties; and the sums of squares uu, vv, uv of the unfiltered vectors.
    """
    known = ~np.isnan(sample[0])
    values = sample.astype(float)
    values[4:] **= 2
    state[0] += known
    before = np.where(known, values - state[1:7], 0)
    state[1:7] += before / np.maximum(state[0], 1)
    after = np.where(known, values[2:4] - state[3:5], 0)
    state[7:] += before[[2, 3, 2]] * after[[0, 1, 1]]
