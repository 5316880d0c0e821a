"""Kernels on grids of vectors. Each works on the rows from `first` up to `last` of its result."""

import numpy as np

from pivcore.kernels.constants import MEDIAN_THRESHOLD, SLOPE_RIDGE
from pivcore.kernels.cpu.compiler import helper, inlined, kernel
from pivcore.kernels.cpu.simd import (
    LANES,
    Pointer,
    Vector,
    bits,
    copy,
    known,
    lane_numbers,
    larger,
    load,
    load_before,
    magnitude,
    pointer,
    smaller,
    spread,
    store,
    store_before,
    where,
)

# Batcher's network: putting these pairs in order, one after the other, sorts eight values.
_LOWER = np.array([0, 2, 4, 6, 0, 1, 4, 5, 1, 5, 0, 1, 2, 3, 2, 3, 1, 3, 5]) * LANES
_UPPER = np.array([1, 3, 5, 7, 2, 3, 6, 7, 2, 6, 4, 5, 6, 7, 4, 5, 2, 4, 6]) * LANES
_ABSENT = 1e30  # sorts last
_AROUND_Y, _AROUND_X = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]).T.copy()


@inlined
def _neighbour(middle: Pointer, stride: int, k: int) -> Vector:
    return load(middle, pointer(_AROUND_Y, 0)[k] * stride + pointer(_AROUND_X, 0)[k])


@helper
def _median(values: Pointer, count: Vector) -> Vector:
    """Of the `count` least of eight vectors, lane by lane. Sorts them on the way."""
    lower, upper = pointer(_LOWER, 0), pointer(_UPPER, 0)
    for k in range(len(_LOWER)):
        a, b = load(values, lower[k]), load(values, upper[k])
        store(values, lower[k], smaller(a, b))
        store(values, upper[k], larger(a, b))
    low = high = load(values, 0)
    for k in range(1, 5):
        low, high = (
            where(count > 2 * k, load(values, k * LANES), low),
            where(count >= 2 * k, load(values, k * LANES), high),
        )
    return (low + high) * 0.5


@helper
def _median_test(middle: Pointer, stride: int, count: Vector, least: float, work: Pointer) -> tuple[Vector, Vector]:
    """The median of one component over the neighbours, and how far from it a vector may lie."""
    for k in range(8):
        values = _neighbour(middle, stride, k)
        store(work, k * LANES, where(known(values), values, _ABSENT))
    median = _median(work, count)
    for k in range(8):
        store(work, k * LANES, magnitude(load(work, k * LANES) - median))
    return median, MEDIAN_THRESHOLD * (_median(work, count) + least)


@helper
def _count_near(us: Pointer, vs: Pointer, stride: int, u: Vector, v: Vector, distance: float) -> Vector:
    near = spread(0)
    for k in range(8):
        du, dv = _neighbour(us, stride, k) - u, _neighbour(vs, stride, k) - v
        near += where(spread(distance * distance) >= du * du + dv * dv, 1, 0)
    return near


@kernel
def validate(
    first: int,
    last: int,
    candidates: np.ndarray,
    least: float,
    reach: float,
    trusted: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """`scratch` is seven rows of NaN, eight vectors wider than the field: three of u, three of v, one to sort in."""
    (planes, rows, cols), stride = candidates.shape, scratch.shape[1]
    close, work = min(MEDIAN_THRESHOLD * least, reach), pointer(scratch, 6 * stride)
    for j in range(first, last):
        for k in range(6):
            line, row = pointer(scratch, k * stride + LANES), j - 1 + k % 3
            if 0 <= row < rows:
                copy(pointer(candidates, (k // 3 * rows + row) * cols), line, cols)
            else:
                for i in range(cols):
                    line[i] = np.nan
        for i in range(0, cols, LANES):
            us, vs = pointer(scratch, stride + LANES + i), pointer(scratch, 4 * stride + LANES + i)
            u, v = load(us, 0), load(vs, 0)
            # A vector that is close to five of its neighbours is as close to their median, and needs no sorting.
            if bits((_count_near(us, vs, stride, u, v, close) < 5) & (lane_numbers() < cols - i)):
                count = spread(0)
                for k in range(8):
                    count += where(known(_neighbour(us, stride, k)), 1, 0)
                median_u, allowed_u = _median_test(us, stride, count, least, work)
                median_v, allowed_v = _median_test(vs, stride, count, least, work)
                u = v = spread(np.nan)
                for rank in range(planes - 2, -1, -2):
                    own_u = load_before(pointer(candidates, (rank * rows + j) * cols), i, cols)
                    own_v = load_before(pointer(candidates, ((rank + 1) * rows + j) * cols), i, cols)
                    passes = (count < 3) | (
                        (allowed_u >= magnitude(own_u - median_u)) & (allowed_v >= magnitude(own_v - median_v))
                    )
                    if rank == 0 and trusted.size:
                        passes = passes | (load_before(pointer(trusted, j * cols), i, cols) != 0)
                    near = _count_near(us, vs, stride, own_u, own_v, reach)
                    passes = passes & (near >= smaller(count, 2)) & known(own_u)
                    u, v = where(passes, own_u, u), where(passes, own_v, v)
            store_before(pointer(out, j * cols), i, cols, u)
            store_before(pointer(out, (rows + j) * cols), i, cols, v)


@inlined
def _touches_known(us: Pointer, rows: int, cols: int, j: int, i: int) -> bool:
    above, below, left, right = max(j - 1, 0) * cols, min(j + 1, rows - 1) * cols, max(i - 1, 0), min(i + 1, cols - 1)
    found = False
    for row in (above, j * cols, below):
        found |= not (np.isnan(us[row + left]) & np.isnan(us[row + i]) & np.isnan(us[row + right]))
    return found


@helper
def _fit_plane(field: Pointer, rows: int, cols: int, j: int, i: int, out: Pointer) -> None:
    w = x = y = xx = xy = yy = u = ux = uy = v = vx = vy = 0.0
    for dy in range(max(-j, -2), min(rows - j, 3)):
        for dx in range(max(-i, -2), min(cols - i, 3)):
            at = (j + dy) * cols + i + dx
            if not np.isnan(field[at]):
                distance = dx * dx + dy * dy
                weight = 1 / (distance * distance)
                wu, wv = weight * field[at], weight * field[rows * cols + at]
                w, x, y = w + weight, x + weight * dx, y + weight * dy
                xx, xy, yy = xx + weight * dx * dx, xy + weight * dx * dy, yy + weight * dy * dy
                u, ux, uy, v, vx, vy = u + wu, ux + wu * dx, uy + wu * dy, v + wv, vx + wv * dx, vy + wv * dy
    x, y = x / w, y / w
    xx, xy, yy = xx / w - x * x + SLOPE_RIDGE, xy / w - x * y, yy / w - y * y + SLOPE_RIDGE
    along, down = (yy * x - xy * y) / (xx * yy - xy * xy), (xx * y - xy * x) / (xx * yy - xy * xy)
    out[j * cols + i] = (u - along * (ux - u * x) - down * (uy - u * y)) / w
    out[(rows + j) * cols + i] = (v - along * (vx - v * x) - down * (vy - v * y)) / w


@kernel
def extend(first: int, last: int, field: np.ndarray, out: np.ndarray) -> None:
    (_, rows, cols), us = field.shape, pointer(field, 0)
    for at in (first * cols, (rows + first) * cols):
        copy(pointer(field, at), pointer(out, at), (last - first) * cols)
    for j in range(first, last):
        for i in range(cols):
            if np.isnan(us[j * cols + i]) and _touches_known(us, rows, cols, j, i):
                _fit_plane(us, rows, cols, j, i, pointer(out, 0))
