"""Compiled loops over every vector of a series. With a GPU, these are what the host has left to do for each field.

A field's nodes lie along one flat axis. Import this module on use, since it loads Numba.
"""

import numpy as np

from pivcore.kernels.cpu.compiler import helper, kernel

_RUN = 256  # nodes that are sorted side by side, so that the processor's vector lanes each take one


@kernel
def accumulate_planes(state: np.ndarray, sample: tuple[np.ndarray, ...]) -> None:
    """The back ends' `accumulate`, for a sample whose six planes lie apart. Unknown uncertainties count as 0."""
    u, v, raw_u, raw_v, noise_u, noise_v = sample
    count, mean_u, mean_v, mean_raw_u, mean_raw_v = state[0], state[1], state[2], state[3], state[4]
    variance_u, variance_v, uu, vv, uv = state[5], state[6], state[7], state[8], state[9]
    for at in range(u.size):
        if not (np.isfinite(u[at]) and np.isfinite(v[at]) and np.isfinite(raw_u[at]) and np.isfinite(raw_v[at])):
            continue
        count[at] += 1
        share = 1 / count[at]
        gap_u, gap_v = raw_u[at] - mean_raw_u[at], raw_v[at] - mean_raw_v[at]
        mean_u[at] += (u[at] - mean_u[at]) * share
        mean_v[at] += (v[at] - mean_v[at]) * share
        mean_raw_u[at] += gap_u * share
        mean_raw_v[at] += gap_v * share
        square_u, square_v = np.float64(noise_u[at]) ** 2, np.float64(noise_v[at]) ** 2
        variance_u[at] += ((0.0 if np.isnan(square_u) else square_u) - variance_u[at]) * share
        variance_v[at] += ((0.0 if np.isnan(square_v) else square_v) - variance_v[at]) * share
        uu[at] += gap_u * (raw_u[at] - mean_raw_u[at])
        vv[at] += gap_v * (raw_v[at] - mean_raw_v[at])
        uv[at] += gap_u * (raw_v[at] - mean_raw_v[at])


@helper
def _quantile(run: np.ndarray, counts: np.ndarray, share: float, out: np.ndarray) -> None:
    """Sort each column, whose missing values are infinite, and give the lower quantile of its `counts` others."""
    for last in range(1, len(run)):
        for row in range(last, 0, -1):
            above, below = run[row - 1], run[row]
            for at in range(out.size):
                one, other = above[at], below[at]
                above[at] = one if one < other else other
                below[at] = other if one < other else one
    for at in range(out.size):
        out[at] = run[int(share * (counts[at] - 1)), at] if counts[at] else np.nan


@kernel
def spread_in_time(velocity: np.ndarray, share: float, counts: np.ndarray, out: np.ndarray) -> None:
    """Describe each node of `velocity`, (2, field, node), by the vectors that it has.

    `counts`, which must be zero, gets their number. `out` gets the median u and v, and the quantile `share` and the
    largest of the distances from that median.
    """
    _, fields, nodes = velocity.shape
    run, missing = np.empty((fields, _RUN), np.float32), np.float32(np.inf)
    for start in range(0, nodes, _RUN):
        end = min(start + _RUN, nodes)
        own_counts = counts[start:end]
        for part in range(2):
            for field in range(fields):
                u, v, row = velocity[0, field, start:end], velocity[1, field, start:end], run[field]
                values = velocity[part, field, start:end]
                for at in range(u.size):
                    known = np.isfinite(u[at] + v[at])
                    row[at] = values[at] if known else missing
                    own_counts[at] += known & (part == 0)
            _quantile(run, own_counts, 0.5, out[part, start:end])
        median_u, median_v = out[0, start:end], out[1, start:end]
        for field in range(fields):
            u, v, row = velocity[0, field, start:end], velocity[1, field, start:end], run[field]
            for at in range(u.size):
                gap_u, gap_v = u[at] - median_u[at], v[at] - median_v[at]
                distance = np.sqrt(gap_u * gap_u + gap_v * gap_v)
                row[at] = distance if distance < missing else missing
        _quantile(run, own_counts, share, out[2, start:end])
        for at in range(end - start):
            out[3, start + at] = run[own_counts[at] - 1, at] if own_counts[at] else np.nan
