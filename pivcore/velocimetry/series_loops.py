"""Compiled loops over every vector of a series. With a GPU, these are what the host has left to do for each field.

A field's nodes lie along one flat axis. Import this module on use, since it loads Numba.
"""

import numpy as np

from pivcore.kernels.cpu.compiler import helper, kernel

# Nodes that are worked on together. Each loop over them touches few arrays, so that it is vectorised.
_RUN = 1024


@helper
def _follow(means: np.ndarray, values: np.ndarray, shares: np.ndarray, gaps: np.ndarray, squared: bool) -> None:
    """Move means by their `shares` of the gaps to the values, or to their squares, and keep those gaps."""
    for at in range(means.size):
        value: float = np.float64(values[at])
        value = value if np.isfinite(value) else 0.0
        gaps[at] = (value * value if squared else value) - means[at] if shares[at] > 0 else 0.0
    for at in range(means.size):
        means[at] += gaps[at] * shares[at]


@kernel
def accumulate_planes(state: np.ndarray, sample: tuple[np.ndarray, ...]) -> None:
    """The back ends' `accumulate`, for a sample whose six planes lie apart. Unknown uncertainties count as 0."""
    shares, gaps = np.empty(_RUN), np.empty((len(sample), _RUN))
    for start in range(0, state.shape[1], _RUN):
        run = slice(start, start + _RUN)
        count, u, v, raw_u, raw_v = state[0][run], sample[0][run], sample[1][run], sample[2][run], sample[3][run]
        for at in range(count.size):
            known = np.isfinite(u[at] + v[at] + raw_u[at] + raw_v[at])
            count[at] += known
            shares[at] = known / max(count[at], 1.0)
        for plane in range(len(sample)):
            _follow(state[1 + plane][run], sample[plane][run], shares, gaps[plane], plane >= 4)
        for plane, one, other in ((7, 2, 2), (8, 3, 3), (9, 2, 3)):  # uu, vv and uv of the unfiltered vectors
            sums, first, second = state[plane][run], gaps[one], gaps[other]
            for at in range(sums.size):
                sums[at] += first[at] * second[at] * (1 - shares[at])


@helper
def _flip_negatives(bits: np.ndarray) -> None:
    """Make the bits of floats sort as the floats do, or undo that. Integers are sorted four times as fast."""
    for at in range(bits.size):
        bits[at] ^= (bits[at] >> 31) & 0x7FFFFFFF


@helper
def _quantile(run: np.ndarray, counts: np.ndarray, share: float, out: np.ndarray) -> None:
    """Sort each column, whose missing values are infinite, and give the lower quantile of its `counts` others."""
    keys = run.view(np.int32)
    _flip_negatives(keys.ravel())
    for last in range(1, len(run)):
        for row in range(last, 0, -1):
            above, below = keys[row - 1], keys[row]
            for at in range(out.size):
                above[at], below[at] = min(above[at], below[at]), max(above[at], below[at])
    _flip_negatives(keys.ravel())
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
