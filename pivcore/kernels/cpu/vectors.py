"""Kernels on grids of vectors. Each works on the rows from `first` up to `last` of its result."""

from typing import Any

import numpy as np

from pivcore.kernels.constants import MEDIAN_THRESHOLD, SLOPE_RIDGE
from pivcore.kernels.cpu.compiler import helper, kernel
from pivcore.kernels.cpu.simd import Pointer, bits, load, pointer, spread, store, where


@helper
def _median(values: Pointer, count: int) -> Any:
    """Sorts the values on the way."""
    for i in range(1, count):
        for j in range(i, 0, -1):
            values[j - 1], values[j] = min(values[j - 1], values[j]), max(values[j - 1], values[j])
    return (values[(count - 1) // 2] + values[count // 2]) * np.float32(0.5)


@helper
def _choose(
    candidates: np.ndarray, j: int, i: int, floor: float, reach: float, trusted: bool, scratch: Pointer, out: np.ndarray
) -> None:
    _, rows, cols = candidates.shape
    us, vs, work, limits = scratch, pointer(scratch, 8), pointer(scratch, 16), pointer(scratch, 24)
    count = 0
    for y in range(max(j - 1, 0), min(j + 2, rows)):
        for x in range(max(i - 1, 0), min(i + 2, cols)):
            if (y != j or x != i) and not np.isnan(candidates[0, y, x]):
                us[count], vs[count] = candidates[0, y, x], candidates[1, y, x]
                count += 1
    for part in range(2 if count >= 3 else 0):
        store(work, 0, load(scratch, 8 * part))
        limits[part] = _median(work, count)
        for k in range(count):
            work[k] = abs(work[k] - limits[part])
        limits[2 + part] = MEDIAN_THRESHOLD * (_median(work, count) + floor)
    out[0, j, i] = out[1, j, i] = np.nan
    for rank in range(0, len(candidates), 2):
        u, v, near = candidates[rank, j, i], candidates[rank + 1, j, i], 0
        for k in range(count):
            near += (us[k] - u) * (us[k] - u) + (vs[k] - v) * (vs[k] - v) <= reach * reach
        spared = count < 3 or (trusted and rank == 0)
        typical = spared or (abs(u - limits[0]) <= limits[2] and abs(v - limits[1]) <= limits[3])
        if typical and near >= min(count, 2) and not np.isnan(u):
            out[0, j, i], out[1, j, i] = u, v
            break


@kernel
def validate(
    first: int,
    last: int,
    candidates: np.ndarray,
    floor: float,
    reach: float,
    trusted: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """A vector that is close to five of its neighbours is as close to their median, and needs no sorting."""
    _, rows, cols = candidates.shape
    close = min(MEDIAN_THRESHOLD * floor, reach) ** 2
    for j in range(first, last):
        us, vs = pointer(candidates, j * cols), pointer(candidates, (rows + j) * cols)
        i = 0
        while i < cols:
            width, passed = 1, 0
            if 0 < j < rows - 1 and 0 < i < cols - 8:
                u, v, near = load(us, i), load(vs, i), spread(0)
                for y in range(-1, 2):
                    for x in range(-1, 2):
                        du, dv = load(us, y * cols + i + x) - u, load(vs, y * cols + i + x) - v
                        near += where(du * du + dv * dv < close, 1, 0)
                store(pointer(out, j * cols), i, u)
                store(pointer(out, (rows + j) * cols), i, v)
                width, passed = 8, bits(near > 5.5)
            for k in range(width):
                if passed >> k & 1:
                    continue
                if len(candidates) == 2 and np.isnan(us[i + k]):
                    out[0, j, i + k] = out[1, j, i + k] = np.nan
                else:
                    spared = trusted.size > 0 and trusted[j, i + k] != 0
                    _choose(candidates, j, i + k, floor, reach, spared, pointer(scratch, 0), out)
            i += width


@helper
def _fit_plane(field: np.ndarray, j: int, i: int, out: np.ndarray) -> None:
    _, rows, cols = field.shape
    touches = False
    w = x = y = xx = xy = yy = u = ux = uy = v = vx = vy = 0.0
    for row in range(max(j - 2, 0), min(j + 3, rows)):
        for col in range(max(i - 2, 0), min(i + 3, cols)):
            if not np.isnan(field[0, row, col]):
                dx, dy = col - i, row - j
                distance = dx * dx + dy * dy
                touches |= distance <= 2
                weight = 1 / (distance * distance)
                wu, wv = weight * field[0, row, col], weight * field[1, row, col]
                w, x, y = w + weight, x + weight * dx, y + weight * dy
                xx, xy, yy = xx + weight * dx * dx, xy + weight * dx * dy, yy + weight * dy * dy
                u, ux, uy, v, vx, vy = u + wu, ux + wu * dx, uy + wu * dy, v + wv, vx + wv * dx, vy + wv * dy
    if touches:
        x, y = x / w, y / w
        xx, xy, yy = xx / w - x * x + SLOPE_RIDGE, xy / w - x * y, yy / w - y * y + SLOPE_RIDGE
        along, down = (yy * x - xy * y) / (xx * yy - xy * xy), (xx * y - xy * x) / (xx * yy - xy * xy)
        out[0, j, i] = (u - along * (ux - u * x) - down * (uy - u * y)) / w
        out[1, j, i] = (v - along * (vx - v * x) - down * (vy - v * y)) / w


@kernel
def extend(first: int, last: int, field: np.ndarray, out: np.ndarray) -> None:
    """`out` starts as a copy of the field."""
    for j in range(first, last):
        line = pointer(field, j * field.shape[2])
        for i in range(field.shape[2]):
            if np.isnan(line[i]):
                _fit_plane(field, j, i, out)
