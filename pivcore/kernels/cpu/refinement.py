"""The normal equations of the Gauss-Newton step, and their solution."""

from typing import Any

import numpy as np

from pivcore.kernels.constants import CELL_PLANES, RIDGE, ROUNDING, ROUNDING_SHEAR
from pivcore.kernels.cpu.compiler import helper, inlined, kernel
from pivcore.kernels.cpu.simd import (
    LANES,
    Pointer,
    Vector,
    evens_of,
    in_fours,
    known,
    larger,
    load,
    load_before,
    odds_of,
    pair_sums,
    pointer,
    repeater,
    shuffler,
    smaller,
    spread,
    store,
    store_before,
    store_fours,
    sums_of_fours,
    where,
)
from pivcore.kernels.cpu.warp import BAND, RUN, deform_row

POOLED = 12  # sums for each cell and each vector of `match`
CELL_STRIDE = 16  # floats from one cell's to the next one's
_xxy, _xyy = shuffler(*in_fours(0, 0, 0, 1)), shuffler(*in_fours(0, 0, 1, 1))
_count_first = shuffler(*in_fours(0, 5, 6, 7))
_twice_each, _four_times_each = repeater(2), repeater(4)

# A ring holds the last eight rows of the deformed frames' mean, then of their difference, then of its smoothed square.
# The kernels pass it on as a pointer to its first pixel, which has a vector of NaN before it, and the rows' stride.


@inlined
def _sum_columns(means: Pointer, stride: int, top: int, height: int, tolerance: Vector) -> Any:
    """The nine sums down `height` rows of a vector of columns. `means` points at them in the ring."""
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
def _sum_cells(ring: Pointer, stride: int, top: int, left: int, right: int, tolerance: Pointer, cells: Pointer) -> None:
    """Write the `POOLED` sums of each cell of the four rows from `top`."""
    for i in range(left, right, LANES):
        allowed, out = _four_times_each(load(tolerance, i // 4)), pointer(cells, CELL_STRIDE * (i // 4))
        sums = _sum_columns(pointer(ring, i), stride, top, np.int64(4), allowed)
        ex, ey, xx, xy, yy, weight, rest_squares, mean_squares, count = sums
        first, count = sums_of_fours(ex, ey, xx, xy), pair_sums(count, count)
        third = _count_first(pair_sums(count, count), _xxy(first, first) * _xyy(first, first))
        store_fours(out, CELL_STRIDE, first)
        store_fours(pointer(out, 4), CELL_STRIDE, sums_of_fours(yy, weight, rest_squares, mean_squares))
        store_fours(pointer(out, 8), CELL_STRIDE, third)


@inlined
def _prepare_row(pair: Any, row: int, left: int, right: int, ring: Pointer, stride: int, line: Pointer) -> None:
    """Put a row's mean and difference into the ring, with the two pixels to each side that gradients take."""
    mean = pointer(ring, (row & 7) * stride)
    if 0 <= row < len(pair[0]):
        deform_row(pair, row, left - 2, right + 2, np.bool_(True), line, mean, pointer(mean, 8 * stride))
    else:
        for i in range(left - LANES, right + LANES, LANES):
            store(mean, i, spread(np.nan))


@inlined
def _smooth_misfit(ring: Pointer, stride: int, row: int, left: int, right: int) -> None:
    """Add a row's squared difference, smoothed along x, to the ring."""
    rest = pointer(ring, (8 + (row & 7)) * stride)
    for i in range(left, right, LANES):
        before, here, after = load(rest, i - 1), load(rest, i), load(rest, i + 1)
        store(rest, 8 * stride + i, before * before + after * after + here * (here + here))


@helper
def _spread_strain(
    field: np.ndarray, j: int, tile: Any, tile_of: Pointer, left: int, right: int, factors: Pointer, stride: int
) -> None:
    """Store for these pixels of a row of tiles the factors of the second differences along x, along y and across."""
    (tile_rows, tile_cols), (_, down, across) = tile, field.shape
    u, v_at = pointer(field, j * across), down * across
    above, below = (max(j - 1, 0) - j) * across, (min(j + 1, down - 1) - j) * across
    per_col, per_row = np.float32(0.5 / tile_cols), np.float32(0.5 / tile_rows)
    for i in range(tile_of[left], tile_of[right - 1] + 1):
        xx = spread(u[min(i + 1, across - 1)] - u[max(i - 1, 0)]) * (ROUNDING * per_col)
        yy = spread(u[v_at + below + i] - u[v_at + above + i]) * (ROUNDING * per_row)
        xy = spread(u[below + i] - u[above + i]) * (ROUNDING_SHEAR * per_row)
        for at in range(i * tile_cols, (i + 1) * tile_cols, LANES):
            store(factors, at, xx)
            store(factors, stride + at, yy)
            store(factors, 2 * stride + at, xy)


@inlined
def _keep_round(ring: Pointer, stride: int, row: int, left: int, right: int, factors: Pointer, width: int) -> None:
    """Take off a row's difference what comes from straining the particles' images."""
    above, below = pointer(ring, ((row - 1) & 7) * stride), pointer(ring, ((row + 1) & 7) * stride)
    mean, rest = pointer(ring, (row & 7) * stride), pointer(ring, (8 + (row & 7)) * stride)
    for i in range(left, right, LANES):
        twice = load(mean, i) * 2
        xx, yy = load(mean, i + 1) + load(mean, i - 1) - twice, load(below, i) + load(above, i) - twice
        xy = load(below, i + 1) + load(above, i - 1) - load(below, i - 1) - load(above, i + 1)
        strained = load(factors, i) * xx + load(factors, width + i) * yy + load(factors, 2 * width + i) * xy
        store(rest, i, load(rest, i) - strained)


@helper
def _sum_run(
    ring: Pointer,
    stride: int,
    top: int,
    cell: int,
    count: int,
    tolerance: Pointer,
    sums: Pointer,
    out: Pointer,
    plane: int,
) -> None:
    """Write the sums of the `count` cells of a run, by way of nine rows of `RUN` floats."""
    halvings = cell >> 1
    for i in range(0, count * cell, LANES):
        own = load_before(tolerance, i >> halvings, count)
        allowed = _twice_each(own) if cell == 2 else _four_times_each(own)
        columns = _sum_columns(pointer(ring, i), stride, top, cell, allowed)
        for k in range(CELL_PLANES):
            store(sums, k * RUN + i, where(allowed > 0, columns[k], 0))
    for k in range(CELL_PLANES):
        for i in range(0, count, LANES):
            line = pointer(sums, k * RUN + cell * i)
            values = _neighbours_added(load(line, 0), load(line, LANES))
            if cell == 4:
                values = _neighbours_added(values, _neighbours_added(load(line, 2 * LANES), load(line, 3 * LANES)))
            store_before(pointer(out, k * plane), i, count, values)


@inlined
def _neighbours_added(a: Vector, b: Vector) -> Vector:
    return evens_of(a, b) + odds_of(a, b)


@inlined
def _next_stretch(wanted: Pointer, start: int, stop: int) -> tuple[int, int]:
    """The first stretch of needed runs among these pixels; it is empty if there is none."""
    while start < stop and not wanted[start // RUN]:
        start = (start & -RUN) + RUN
    end = start
    while end < stop and wanted[end // RUN]:
        end = min((end & -RUN) + RUN, stop)
    return start, end


@kernel
def match_cells(
    first: int,
    last: int,
    left: int,
    right: int,
    pair: Any,
    tolerance: np.ndarray,
    cells: Any,
    tile_of: np.ndarray,
    scratch: Any,
    out: np.ndarray,
) -> None:
    """Sum the rows of cells from `first` up to `last`, between the pixels `left` and `right`, where runs begin.

    `tile_of` gives each column of pixels its column of the field. `out` starts at 0.
    """
    rings, line, strain, sums = scratch
    (rows, cols), field, needed = pair[0].shape, pair[2], pair[7]
    (cell, tile_rows, tile_cols), (down, across) = cells, tolerance.shape
    ring, stride, factors, width = pointer(rings, LANES), rings.shape[2], pointer(strain, 0), strain.shape[1]
    wide_left, wide_right = max(left - LANES, 0), min(right + 1, cols)  # the misfit is smoothed over one more pixel
    next_row = cell * first - 2
    for j in range(first, last):
        for row in range(next_row - 1, cell * (j + 1) + 1):  # a row needs the means of the next
            _prepare_row(pair, row + 1, left, right, ring, stride, pointer(line, 0))
            if not max(cell * first - 1, 0) <= row < rows:
                continue
            wanted, tile_row = pointer(needed, row // BAND * needed.shape[1]), row // tile_rows
            new_strain = row == tile_row * tile_rows or row % BAND == 0 or row < cell * first
            start, end = _next_stretch(wanted, wide_left, wide_right)
            while start < end:
                if new_strain:
                    tile = tile_rows, tile_cols
                    _spread_strain(field, tile_row, tile, pointer(tile_of, 0), start, end, factors, width)
                _keep_round(ring, stride, row, start, end, factors, width)
                _smooth_misfit(ring, stride, row, start, end)
                start, end = _next_stretch(wanted, end, wide_right)
        next_row = cell * (j + 1) + 2
        wanted = pointer(needed, cell * j // BAND * needed.shape[1])
        for run in range(left, right, RUN):
            if wanted[run // RUN]:
                i = run >> (cell >> 1)
                at, count = j * across + i, min(RUN >> (cell >> 1), across - i)
                source, allowed, target = pointer(ring, run), pointer(tolerance, at), pointer(out, at)
                _sum_run(source, stride, cell * j, cell, count, allowed, pointer(sums, 0), target, down * across)


@inlined
def _pool_along_x(cells: Pointer, start: Pointer, weights: Pointer, taps: int, count: int, out: Pointer) -> None:
    """Each vector's sums are written past their end, and the next one's over that."""
    for i in range(count):
        source = pointer(cells, CELL_STRIDE * start[i])
        for part in range(0, POOLED, LANES):
            sums = spread(0)
            for tap in range(taps):
                sums += weights[i * taps + tap] * load(source, CELL_STRIDE * tap + part)
            store(out, POOLED * i + part, sums)


@kernel
def match(
    first: int,
    last: int,
    begin: int,
    end: int,
    pair: Any,
    tolerance: np.ndarray,
    pooling: Any,
    scratch: Any,
    out: np.ndarray,
) -> None:
    """Pool the rows of vectors from `first` up to `last`, in the columns from `begin` up to `end`.

    The scratch is a ring of pixel rows, all NaN; what the deformation needs; a row of cells, and one of their
    tolerances; and a ring of rows of cells pooled along x, whose length is a power of two.
    """
    row_start, row_weights, col_start, col_weights, nearest_row, nearest_col = pooling
    rings, line, cell_buffer, allowed_buffer, pooled = scratch
    ring, stride, cells, allowed = (
        pointer(rings, LANES),
        rings.shape[2],
        pointer(cell_buffer, 0),
        pointer(allowed_buffer, 0),
    )
    nodes, row_taps, col_taps, (depth, width) = out.shape[1], row_weights.shape[1], col_weights.shape[1], pooled.shape
    starts, nearest, end_cell = pointer(col_start, begin), pointer(nearest_col, 0), col_start[end - 1] + col_taps
    left, right = 4 * starts[0] & -LANES, min(4 * end_cell, pair[0].shape[1])
    next_cell, next_row = 0, -2
    for j in range(first, last):
        top = row_start[j]
        for cell in range(max(next_cell, top), top + row_taps):
            for row in range(max(next_row, 4 * cell - 2), 4 * cell + 6):
                _prepare_row(pair, row, left, right, ring, stride, pointer(line, 0))
                _smooth_misfit(ring, stride, row, left, right)
            next_cell, next_row = cell + 1, 4 * cell + 6
            tolerances = pointer(tolerance, nearest_row[cell] * nodes)
            for i in range(left // 4, end_cell):
                allowed[i] = tolerances[nearest[i]]
            _sum_cells(ring, stride, 4 * cell, left, right, allowed, cells)
            target = pointer(pooled, (cell & (depth - 1)) * width)
            _pool_along_x(cells, starts, pointer(col_weights, begin * col_taps), col_taps, end - begin, target)
        target, weights = pointer(out, POOLED * (j * nodes + begin)), pointer(row_weights, j * row_taps)
        for i in range(0, POOLED * (end - begin), LANES):
            sums = spread(0)
            for tap in range(row_taps):
                sums += weights[tap] * load(pointer(pooled, ((top + tap) & (depth - 1)) * width), i)
            store_before(target, i, POOLED * (end - begin), sums)


@kernel
def solve(
    first: int, last: int, sums: np.ndarray, least_correlation: float, scratch: np.ndarray, out: np.ndarray
) -> None:
    """`scratch` is `POOLED` vectors."""
    plane, end, s = out.shape[1] * out.shape[2], last * out.shape[2], pointer(scratch, 0)
    for node in range(first * out.shape[2], end, LANES):
        source = pointer(sums, POOLED * node)
        for lane in range(min(LANES, end - node)):
            for k in range(POOLED):
                s[k * LANES + lane] = source[POOLED * lane + k]
        ex, ey, xx, xy = load(s, 0), load(s, LANES), load(s, 2 * LANES), load(s, 3 * LANES)
        yy, weight, rest, mean = load(s, 4 * LANES), load(s, 5 * LANES), load(s, 6 * LANES), load(s, 7 * LANES)
        count, exx, exy, eyy = load(s, 8 * LANES), load(s, 9 * LANES), load(s, 10 * LANES), load(s, 11 * LANES)
        correlation = (4 * mean - rest) / (4 * mean + rest + 1e-6 * count + 1e-12)
        common = 2 - 2 / (1 + larger(correlation, least_correlation))
        texture = (xx + yy) / larger(weight, 1e-6)
        xx, yy = xx + RIDGE * weight + 1e-6, yy + RIDGE * weight + 1e-6
        scale = 1 / (common * larger(xx * yy - xy * xy, 1e-3 * xx * yy))
        p, q, r = yy * scale, (0 - xy) * scale, xx * scale
        results = (
            smaller(larger(p * ex + q * ey, -1), 1),
            smaller(larger(q * ex + r * ey, -1), 1),
            larger(p * p * exx + 2 * p * q * exy + q * q * eyy, 0),
            larger(q * q * exx + 2 * q * r * exy + r * r * eyy, 0),
            correlation,
            count,
            weight / larger(count, 1e-6),
            texture,
        )
        for k in range(len(results)):
            store_before(pointer(out, k * plane), node, end, results[k])
