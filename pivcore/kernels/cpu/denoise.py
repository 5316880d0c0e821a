"""The Wiener filter. A block is n x n floats in a row, so reversing them turns each wave into its opposite."""

from typing import Any

import numpy as np

from pivcore.kernels.constants import DIVERGENCE_PENALTY, LITTLE_DIVERGENCE, Table
from pivcore.kernels.cpu.compiler import helper, inlined, kernel
from pivcore.kernels.cpu.simd import (
    LANES,
    Pointer,
    Vector,
    backwards,
    copy,
    larger,
    load,
    load_before,
    pointer,
    smaller,
    spread,
    store,
    store_before,
    total,
    where,
)

_, _, _WEIGHT, _ALONG_X, _ALONG_Y, _NOISE, _SHARE, _WAVENUMBER = map(int, Table)


@inlined
def _backwards(values: Pointer, end: int) -> Vector:
    """The vector before `end`, last first."""
    return backwards(load(values, end - LANES))


def folded(tables: np.ndarray) -> np.ndarray:
    """The cosine and the sine half of the transform, and then their transposes: ``(2, 2, n / 2, n / 2)``."""
    forward, half = tables[Table.FORWARD], tables.shape[1] // 2
    parts = np.array([forward + forward[::-1], forward - forward[::-1]])[:, :half, :half] / 2
    return np.array([parts, parts.swapaxes(1, 2)])


@helper
def _multiply(left: Pointer, right: Pointer, out: Pointer, n: int) -> None:
    """Product of two matrices, eight rows by one vector at a time."""
    for j in range(0, n, 8):
        for i in range(0, n, LANES):
            r0 = r1 = r2 = r3 = r4 = r5 = r6 = r7 = spread(0)
            for k in range(n):
                column, row = pointer(left, j * n + k), load(right, n * k + i)
                r0, r1, r2 = r0 + column[0] * row, r1 + column[n] * row, r2 + column[2 * n] * row
                r3, r4, r5 = r3 + column[3 * n] * row, r4 + column[4 * n] * row, r5 + column[5 * n] * row
                r6, r7 = r6 + column[6 * n] * row, r7 + column[7 * n] * row
            rows = r0, r1, r2, r3, r4, r5, r6, r7
            for k in range(8):
                store(out, (j + k) * n + i, rows[k])


@inlined
def _sums_and_differences(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    return (a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)


@helper
def _hartley(block: Pointer, left: Pointer, right: Pointer, n: int, work: Pointer) -> None:
    """Transform a block in place, given the `folded` matrices of one direction and of the other.

    The block is the sum of four parts that are even or odd along each axis. An even part meets only the cosines and an
    odd one only the sines, which halves the work. Since cas(a + b) has -sin(a) sin(b), the last part changes its sign.
    """
    half, quarter = n // 2, n * n // 4
    for j in range(half):
        upper, lower = pointer(block, n * j), pointer(block, n * (n - 1 - j))
        for i in range(0, half, LANES):
            corners = load(upper, i), _backwards(upper, n - i), load(lower, i), _backwards(lower, n - i)
            even_even, even_odd, odd_even, odd_odd = _sums_and_differences(*corners)
            at = pointer(work, half * j + i)
            store(at, 0, even_even)
            store(at, quarter, even_odd)
            store(at, 2 * quarter, odd_even)
            store(at, 3 * quarter, 0 - odd_odd)
    for part in range(4):
        _multiply(pointer(left, (part >> 1) * quarter), pointer(work, part * quarter), block, half)
        _multiply(block, pointer(right, (part & 1) * quarter), pointer(work, part * quarter), half)
    for j in range(half):
        upper, lower = pointer(block, n * j), pointer(block, n * (n - 1 - j))
        for i in range(0, half, LANES):
            at = pointer(work, half * j + i)
            corners = _sums_and_differences(
                load(at, 0), load(at, quarter), load(at, 2 * quarter), load(at, 3 * quarter)
            )
            store(upper, i, corners[0])
            store(upper, n - LANES - i, backwards(corners[1]))
            store(lower, i, corners[2])
            store(lower, n - LANES - i, backwards(corners[3]))


@helper
def _load_block(plane: Pointer, width: int, rows: Pointer, cols: Pointer, n: int, block: Pointer) -> None:
    straight = cols[n - 1] - cols[0] == n - 1
    for j in range(n):
        line = pointer(plane, rows[j] * width)
        if straight:
            for i in range(0, n, LANES):
                store(block, n * j + i, load(line, cols[0] + i))
        else:
            for i in range(n):
                block[n * j + i] = line[cols[i]]


@helper
def _dot(a: Pointer, b: Pointer, count: int) -> Any:
    low = high = spread(0)
    for k in range(0, count, 2 * LANES):
        low, high = low + load(a, k) * load(b, k), high + load(a, k + LANES) * load(b, k + LANES)
    return total(low + high)


@helper
def _remove_plane(block: Pointer, row_slope: Pointer, col_slope: Pointer, n: int) -> None:
    """The first value is taken off beforehand, which keeps the sums small."""
    level = along = down = spread(0)
    first = block[0]
    for j in range(n):
        for i in range(0, n, LANES):
            values = load(block, n * j + i) - first
            level, along, down = level + values, along + values * load(col_slope, i), down + values * row_slope[j]
    mean, by_col, by_row = total(level) / np.float32(n * n), total(along), total(down)
    for j in range(n):
        for i in range(0, n, LANES):
            plane = mean + by_row * row_slope[j] + by_col * load(col_slope, i)
            store(block, n * j + i, load(block, n * j + i) - first - plane)


@helper
def _rotate(waves: Pointer, tables: Pointer, sign: float, area: int) -> None:
    """Turn u and v into the parts along and across each wave, or with a `sign` of -1 back."""
    for k in range(0, area, LANES):
        x, y = load(tables, _ALONG_X * area + k), load(tables, _ALONG_Y * area + k) * sign
        u, v = load(waves, k), load(waves, area + k)
        store(waves, k, x * u + y * v)
        store(waves, area + k, x * v - y * u)


@helper
def _smooth_power(waves: Pointer, n: int, power: Pointer, smoothed: Pointer) -> None:
    area, pitch = n * n, n + LANES
    for k in range(0, area, LANES):
        own, opposite = load(waves, k), _backwards(waves, area - k)
        store(power, k, (own * own + opposite * opposite) * (1 / 32))
    for j in range(n):
        above, below, line = n * max(j - 1, 0), n * min(j + 1, n - 1), pointer(smoothed, pitch * j + LANES)
        for i in range(0, n, LANES):
            store(line, i, load(power, above + i) + load(power, below + i) + load(power, n * j + i) * 2)
        line[-1], line[n] = line[0], line[n - 1]
    for j in range(n):
        line = pointer(smoothed, pitch * j + LANES)
        for i in range(0, n, LANES):
            store(power, n * j + i, load(line, i - 1) + load(line, i + 1) + load(line, i) * 2)


@helper
def _divergence_factor(power: Pointer, noise: float, tables: Pointer, area: int) -> Any:
    """The factor on the noise of the waves of divergence, whose powers come first."""
    along_sum = across_sum = spread(0)
    for k in range(0, area, LANES):
        along, across, level = load(power, k), load(power, area + k), noise * load(tables, _NOISE * area + k)
        clear = where(along + across > level * 4, load(tables, _WAVENUMBER * area + k), 0)
        along_sum, across_sum = along_sum + clear * larger(along - level, 0), across_sum + clear * across
    divergence, usual = total(along_sum), LITTLE_DIVERGENCE * total(across_sum) + 1e-12
    return np.float32(1 + DIVERGENCE_PENALTY * usual * usual / (usual * usual + divergence * divergence))


@helper
def _keep_loss(waves: Pointer, noise: float, power: Pointer, tables: Pointer, area: int) -> Any:
    """Replace the waves by what they lose, and return the share of the noise that is left."""
    left = spread(0)
    for k in range(0, area, LANES):
        ratio = smaller(noise * load(tables, _NOISE * area + k) / (load(power, k) + 1e-20), 1)
        left += (1 - ratio * ratio) * load(tables, _SHARE * area + k)
        store(waves, k, load(waves, k) * ratio * ratio)
    return total(left)


@inlined
def _add_row(source: Pointer, factor: Any, target: Pointer, count: int) -> None:
    for i in range(0, count, LANES):
        store_before(target, i, count, load_before(target, i, count) + load(source, i) * factor)


@kernel
def denoise(
    first: int,
    last: int,
    field: np.ndarray,
    noise: np.ndarray,
    blocks: Any,
    matrices: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """`first` and `last` count half blocks of rows. The third plane of `out` starts at 0; `scratch` is six blocks."""
    row_index, row_slope, col_index, col_slope, table_array = blocks
    _, height, width = field.shape
    n = row_index.shape[1]
    area, half, size, tables = n * n, n // 2, height * width, pointer(table_array, 0)
    forward, backward = pointer(matrices, 0), pointer(matrices, area // 2)
    weights = pointer(tables, _WEIGHT * area)
    waves, power, work = pointer(scratch, 0), pointer(scratch, 2 * area), pointer(scratch, 4 * area)
    begin, end = first * half, min(last * half, height)
    for part in range(2):
        at = part * size + begin * width
        copy(pointer(field, at), pointer(out, at), (end - begin) * width)
    for by in range(first, last + 1):
        for bx in range(len(col_index)):
            rows, cols = pointer(row_index, by * n), pointer(col_index, bx * n)
            _load_block(pointer(noise, size), width, rows, cols, n, work)
            weight = _dot(work, weights, area)
            if not weight > 0:
                continue
            _load_block(pointer(noise, 0), width, rows, cols, n, work)
            variance = _dot(work, weights, area) / max(weight, np.float32(1e-20))
            for part in range(2):
                block = pointer(waves, part * area)
                _load_block(pointer(field, part * size), width, rows, cols, n, block)
                _remove_plane(block, pointer(row_slope, by * n), pointer(col_slope, bx * n), n)
                _hartley(block, forward, backward, n, work)
            _rotate(waves, tables, 1.0, area)
            for part in range(2):
                _smooth_power(pointer(waves, part * area), n, pointer(power, part * area), work)
            share = _keep_loss(waves, variance * _divergence_factor(power, variance, tables, area), power, tables, area)
            share += _keep_loss(pointer(waves, area), variance, pointer(power, area), tables, area)
            _rotate(waves, tables, -1.0, area)
            top, left = (by - 1) * half, (bx - 1) * half
            start, stop = max(left, 0), min(left + n, width)
            for part in range(3):
                source, factor = weights, np.float32(0.5) * share
                if part < 2:
                    source, factor = pointer(waves, part * area), np.float32(-1)
                    _hartley(source, backward, forward, n, work)
                for row in range(max(top, begin), min(top + n, end)):
                    target = pointer(out, part * size + row * width + start)
                    _add_row(pointer(source, (row - top) * n + start - left), factor, target, stop - start)
