"""The normal equations of the Gauss-Newton step, and their solution."""

from typing import Any

import numpy as np

from pivcore.kernels.constants import CELL_PLANES, RIDGE
from pivcore.kernels.cpu.compiler import helper, inlined, kernel
from pivcore.kernels.cpu.simd import (
    Pointer,
    Vector,
    copy,
    evens_of,
    high_halves,
    known,
    load,
    low_halves,
    odds_of,
    pair_sums,
    pointer,
    shuffler,
    spread,
    store,
    where,
)
from pivcore.kernels.cpu.warp import BAND, RUN, deform_row

_xxy, _xyy = shuffler(0, 0, 0, 1, 4, 4, 4, 5), shuffler(0, 0, 1, 1, 4, 4, 5, 5)
_count_first = shuffler(0, 9, 10, 11, 4, 13, 14, 15)


@inlined
def _per_cell(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    """Sum each half of four vectors: the left cell's four sums, then the right one's."""
    return pair_sums(pair_sums(a, b), pair_sums(c, d))


@inlined
def _sum_columns(means: Pointer, stride: int, top: int, height: int, tolerance: Vector) -> Any:
    """The nine sums down `height` rows of eight columns. `means` points at those columns in the ring's first row."""
    rests, misfits, allowed = pointer(means, 8 * stride), pointer(means, 16 * stride), tolerance * 16
    ex = ey = xx = xy = yy = weight = rest_squares = mean_squares = count = spread(0)
    for row in range(top, top + height):
        at, above, below = (row & 7) * stride, ((row - 1) & 7) * stride, ((row + 1) & 7) * stride
        far = load(means, ((row + 2) & 7) * stride) - load(means, ((row - 2) & 7) * stride)
        gy = (load(means, below) - load(means, above)) * (8 / 12) - far * (1 / 12)
        far = load(means, at + 2) - load(means, at - 2)
        gx = (load(means, at + 1) - load(means, at - 1)) * (8 / 12) - far * (1 / 12)
        misfit = load(misfits, above) + load(misfits, below) + load(misfits, at) * 2
        keep = known(gx + gy + misfit)
        w = where(keep, allowed / (allowed + misfit), 0)
        gx, gy = where(keep, gx, 0), where(keep, gy, 0)
        rest, mean = where(keep, load(rests, at), 0), where(keep, load(means, at), 0)
        wx, wy = w * gx, w * gy
        ex, ey, xx, xy, yy = ex + wx * rest, ey + wy * rest, xx + wx * gx, xy + wx * gy, yy + wy * gy
        weight, count = weight + w, count + where(keep, 1, 0)
        rest_squares, mean_squares = rest_squares + rest * rest, mean_squares + mean * mean
    return ex, ey, xx, xy, yy, weight, rest_squares, mean_squares, count


@helper
def _sum_cells(ring: np.ndarray, top: int, cols: int, tolerance: Pointer, nearest: np.ndarray, cells: Pointer) -> None:
    """Write 16 floats (12 used) for each cell of the four rows from `top`."""
    for i in range(0, cols, 8):
        cell = i // 4
        allowed = low_halves(tolerance[nearest[cell]], tolerance[nearest[min(cell + 1, len(nearest) - 1)]])
        sums = _sum_columns(pointer(ring, 8 + i), ring.shape[2], top, np.int64(4), allowed)
        ex, ey, xx, xy, yy, weight, rest_squares, mean_squares, count = sums
        first, second = _per_cell(ex, ey, xx, xy), _per_cell(yy, weight, rest_squares, mean_squares)
        count = pair_sums(count, count)
        third = _count_first(pair_sums(count, count), _xxy(first, first) * _xyy(first, first))
        store(cells, 16 * cell, low_halves(first, second))
        store(cells, 16 * cell + 8, third)
        store(cells, 16 * cell + 16, high_halves(first, second))
        store(cells, 16 * cell + 24, high_halves(third, third))


@helper
def _prepare_row(pair: Any, row: int, ring: np.ndarray, line: Pointer) -> None:
    """Put a row's mean, difference, and squared difference smoothed along x into the ring."""
    rows, cols = pair[0].shape
    stride = ring.shape[2]
    mean = pointer(ring, (row & 7) * stride + 8)
    rest, misfit = pointer(mean, 8 * stride), pointer(mean, 16 * stride)
    if 0 <= row < rows:
        deform_row(pair, row, line, mean, rest)
        needed = pointer(pair[5], row // BAND * pair[5].shape[1])
        for run in range(0, cols, RUN):
            for i in range(run, min(run + RUN, cols) if needed[run // RUN] else run, 8):
                a, b = load(mean, i), load(rest, i)
                store(mean, i, (a + b) * 0.5)
                store(rest, i, a - b)
        for run in range(0, cols, RUN):
            for i in range(run, min(run + RUN, cols) if needed[run // RUN] else run, 8):
                left, here, right = load(rest, i - 1), load(rest, i), load(rest, i + 1)
                store(misfit, i, left * left + right * right + here * (here + here))
    else:
        for i in range(0, cols, 8):
            store(mean, i, spread(np.nan))


@helper
def _sum_run(ring: np.ndarray, top: int, left: int, pixels: int, cell: int, tolerance: Pointer, sums: Pointer) -> None:
    """Write the sums of a run's cells at the start of each of nine rows of `RUN` floats. A tenth row is scratch."""
    allowed = pointer(sums, CELL_PLANES * RUN)
    for i in range(pixels):
        allowed[i] = tolerance[i >> (cell >> 1)]
    for i in range(0, pixels, 8):
        columns = _sum_columns(pointer(ring, 8 + left + i), ring.shape[2], top, cell, load(allowed, i))
        wanted = load(allowed, i) > 0
        for plane in range(CELL_PLANES):
            store(sums, plane * RUN + i, where(wanted, columns[plane], 0))
    for halving in range(cell >> 1):
        for plane in range(CELL_PLANES):
            line = pointer(sums, plane * RUN)
            for i in range(0, RUN >> halving + 1, 8):
                low, high = load(line, 2 * i), load(line, 2 * i + 8)
                store(line, i, evens_of(low, high) + odds_of(low, high))


@kernel
def match_cells(
    first: int, last: int, pair: Any, tolerance: np.ndarray, cell: int, scratch: Any, out: np.ndarray
) -> None:
    """Sum the rows of cells from `first` up to `last`. `out` starts at 0, and the ring is that of `match`."""
    ring, line, buffer = scratch
    cols, needed, sums = pair[0].shape[1], pair[5], pointer(buffer, 0)
    down, across = tolerance.shape
    next_row = cell * first - 2
    for j in range(first, last):
        for row in range(next_row, cell * (j + 1) + 2):
            _prepare_row(pair, row, ring, pointer(line, 0))
        next_row = cell * (j + 1) + 2
        for run in range(0, cols, RUN):
            if not needed[cell * j // BAND, run // RUN]:
                continue
            at, count = j * across + run // cell, min(RUN // cell, across - run // cell)
            _sum_run(ring, cell * j, run, min(RUN, cols - run), cell, pointer(tolerance, at), sums)
            for plane in range(CELL_PLANES):
                copy(pointer(sums, plane * RUN), pointer(out, plane * down * across + at), count)


@kernel
def match(first: int, last: int, pair: Any, tolerance: np.ndarray, pooling: Any, scratch: Any, out: np.ndarray) -> None:
    """Pool the rows of vectors from `first` up to `last`.

    The scratch is a ring of pixel rows (3, 8, padded width + 24), all NaN; a line for the deformation; a row
    of cells; and a ring of rows of cells pooled along x.
    """
    row_start, row_weights, col_start, col_weights, nearest_row, nearest_col = pooling
    ring, line, cell_buffer, pooled = scratch
    cells, nodes = pointer(cell_buffer, 0), out.shape[1]
    row_taps, col_taps = row_weights.shape[1], col_weights.shape[1]
    next_cell, next_row = 0, -2
    for j in range(first, last):
        for cell in range(max(next_cell, row_start[j]), row_start[j] + row_taps):
            for row in range(max(next_row, 4 * cell - 2), 4 * cell + 6):
                _prepare_row(pair, row, ring, pointer(line, 0))
            next_cell, next_row = cell + 1, 4 * cell + 6
            _sum_cells(
                ring, 4 * cell, pair[0].shape[1], pointer(tolerance, nearest_row[cell] * nodes), nearest_col, cells
            )
            target = pointer(pooled, cell % row_taps * pooled.shape[1])
            for i in range(nodes):
                source, weights = pointer(cells, 16 * col_start[i]), pointer(col_weights, i * col_taps)
                low = high = spread(0)
                for tap in range(col_taps):
                    low, high = (
                        low + weights[tap] * load(source, 16 * tap),
                        high + weights[tap] * load(source, 16 * tap + 8),
                    )
                store(target, 12 * i, low)
                store(target, 12 * i + 8, high)
        target = pointer(out, 12 * j * nodes)
        for i in range(12 * nodes):
            target[i] = 0
        for tap in range(row_taps):
            source, weight = pointer(pooled, (row_start[j] + tap) % row_taps * pooled.shape[1]), row_weights[j, tap]
            for i in range(12 * nodes):
                target[i] += weight * source[i]


@kernel
def solve(first: int, last: int, sums: np.ndarray, least_correlation: float, out: np.ndarray) -> None:
    f = np.float32
    plane = out.shape[1] * out.shape[2]
    for node in range(first * out.shape[2], last * out.shape[2]):
        s, result = pointer(sums, 12 * node), pointer(out, node)
        ex, ey, xx, xy, yy, weight, rest, mean, count = s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8]
        correlation = (f(4) * mean - rest) / (f(4) * mean + rest + f(1e-6) * count + f(1e-12))
        common = f(2) - f(2) / (f(1) + max(correlation, f(least_correlation)))
        result[7 * plane] = (xx + yy) / max(weight, f(1e-6))
        xx, yy = xx + f(RIDGE) * weight + f(1e-6), yy + f(RIDGE) * weight + f(1e-6)
        scale = f(1) / (common * max(xx * yy - xy * xy, f(1e-3) * xx * yy))
        p, q, r = yy * scale, -xy * scale, xx * scale
        result[0] = min(max(p * ex + q * ey, f(-1)), f(1))
        result[plane] = min(max(q * ex + r * ey, f(-1)), f(1))
        result[2 * plane] = max(p * p * s[9] + f(2) * p * q * s[10] + q * q * s[11], f(0))
        result[3 * plane] = max(q * q * s[9] + f(2) * q * r * s[10] + r * r * s[11], f(0))
        result[4 * plane], result[5 * plane], result[6 * plane] = correlation, count, weight / max(count, f(1e-6))
