"""The normal equations of the Gauss-Newton step, and their solution."""

from typing import Any

import numpy as np

from pivcore.kernels.constants import CELL_PLANES, RIDGE, ROUNDING, ROUNDING_SHEAR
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
    """Put a row's mean and difference into the ring."""
    rows, cols = pair[0].shape
    mean = pointer(ring, (row & 7) * ring.shape[2] + 8)
    if 0 <= row < rows:
        deform_row(pair, row, np.bool_(True), line, mean, pointer(mean, 8 * ring.shape[2]))
    else:
        for i in range(0, cols, 8):
            store(mean, i, spread(np.nan))


@helper
def _smooth_misfit(ring: np.ndarray, row: int, left: int, right: int) -> None:
    """Add a row's squared difference, smoothed along x, to the ring."""
    rest = pointer(ring, (8 + (row & 7)) * ring.shape[2] + 8)
    misfit = pointer(rest, 8 * ring.shape[2])
    for i in range(left, right, 8):
        before, here, after = load(rest, i - 1), load(rest, i), load(rest, i + 1)
        store(misfit, i, before * before + after * after + here * (here + here))


@helper
def _spread_strain(field: np.ndarray, cells: Any, row: int, left: int, right: int, strain: np.ndarray) -> None:
    """Store for these pixels the factors of the second differences along x, along y and across."""
    _, tile_rows, tile_cols = cells
    j, (_, down, across) = row // tile_rows, field.shape
    above, below = max(j - 1, 0), min(j + 1, down - 1)
    per_col, per_row = np.float32(0.5 / tile_cols), np.float32(0.5 / tile_rows)
    for i in range(left // tile_cols, (right - 1) // tile_cols + 1):
        xx = spread(field[0, j, min(i + 1, across - 1)] - field[0, j, max(i - 1, 0)]) * (ROUNDING * per_col)
        yy = spread(field[1, below, i] - field[1, above, i]) * (ROUNDING * per_row)
        xy = spread(field[0, below, i] - field[0, above, i]) * (ROUNDING_SHEAR * per_row)
        for at in range(i * tile_cols, (i + 1) * tile_cols, 8):
            store(pointer(strain, 0), at, xx)
            store(pointer(strain, strain.shape[1]), at, yy)
            store(pointer(strain, 2 * strain.shape[1]), at, xy)


@helper
def _keep_round(ring: np.ndarray, row: int, left: int, right: int, strain: np.ndarray) -> None:
    """Take off a row's difference what comes from straining the particles' images."""
    stride, factors, width = ring.shape[2], pointer(strain, 0), strain.shape[1]
    above, below = pointer(ring, ((row - 1) & 7) * stride + 8), pointer(ring, ((row + 1) & 7) * stride + 8)
    mean, rest = pointer(ring, (row & 7) * stride + 8), pointer(ring, (8 + (row & 7)) * stride + 8)
    for i in range(left, right, 8):
        twice = load(mean, i) * 2
        xx, yy = load(mean, i + 1) + load(mean, i - 1) - twice, load(below, i) + load(above, i) - twice
        xy = load(below, i + 1) + load(above, i - 1) - load(below, i - 1) - load(above, i + 1)
        strained = load(factors, i) * xx + load(factors, width + i) * yy + load(factors, 2 * width + i) * xy
        store(rest, i, load(rest, i) - strained)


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
    first: int,
    last: int,
    pair: Any,
    field: np.ndarray,
    tolerance: np.ndarray,
    cells: Any,
    scratch: Any,
    out: np.ndarray,
) -> None:
    """Sum the rows of cells from `first` up to `last`. The ring is that of `match`, and `buffer` ends in zeros."""
    ring, line, strain, buffer = scratch
    (rows, cols), needed, sums, cell = pair[0].shape, pair[5], pointer(buffer, 0), cells[0]
    down, across = tolerance.shape
    next_row = cell * first - 2
    for j in range(first, last):
        for row in range(next_row - 1, cell * (j + 1) + 1):  # a row needs the means of the next
            _prepare_row(pair, row + 1, ring, pointer(line, 0))
            if not max(cell * first - 1, 0) <= row < rows:
                continue
            for run in range(0, cols, RUN):
                if needed[row // BAND, run // RUN]:
                    if row % cells[1] == 0 or row % BAND == 0 or row < cell * first:
                        _spread_strain(field, cells, row, run, min(run + RUN, cols), strain)
                    _keep_round(ring, row, run, min(run + RUN, cols), strain)
            for run in range(0, cols, RUN):
                if needed[row // BAND, run // RUN]:
                    _smooth_misfit(ring, row, run, min(run + RUN, cols))
        next_row = cell * (j + 1) + 2
        for run in range(0, cols, RUN):
            at, count = j * across + run // cell, min(RUN // cell, across - run // cell)
            if needed[cell * j // BAND, run // RUN]:
                _sum_run(ring, cell * j, run, min(RUN, cols - run), cell, pointer(tolerance, at), sums)
                for plane in range(CELL_PLANES):
                    copy(pointer(sums, plane * RUN), pointer(out, plane * down * across + at), count)
            else:
                for plane in range(CELL_PLANES):
                    copy(pointer(sums, (CELL_PLANES + 1) * RUN), pointer(out, plane * down * across + at), count)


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
                _smooth_misfit(ring, row, np.int64(0), pair[0].shape[1])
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
