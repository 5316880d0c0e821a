"""The Wiener filter. A block is n x n floats in a row, so reversing them turns each wave into its opposite."""

from typing import Any

import numpy as np

from pivcore.kernels.constants import DIVERGENCE_DOUBT, LITTLE_DIVERGENCE, Table
from pivcore.kernels.cpu.compiler import helper, inlined, kernel
from pivcore.kernels.cpu.simd import (
    Pointer,
    Vector,
    copy,
    larger,
    load,
    pointer,
    shuffler,
    smaller,
    spread,
    store,
    total,
    where,
)

_FORWARD, _BACKWARD, _WEIGHT, _ALONG_X, _ALONG_Y, _NOISE, _SHARE, _WAVENUMBER = map(int, Table)
_reverse = shuffler(7, 6, 5, 4, 3, 2, 1, 0)


@inlined
def _backwards(values: Pointer, end: int) -> Vector:
    """The eight floats before `end`, last first."""
    return _reverse(load(values, end - 8), 0)


@helper
def _multiply(left: Pointer, right: Pointer, out: Pointer, n: int) -> None:
    """Product of two matrices, four rows by 16 columns at a time."""
    for j in range(0, n * n, 4 * n):
        for i in range(0, n, 16):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = spread(0)
            for k in range(n):
                low, high = load(right, n * k + i), load(right, n * k + i + 8)
                a, b, c, d = left[j + k], left[j + n + k], left[j + 2 * n + k], left[j + 3 * n + k]
                a0, a1, b0, b1 = a0 + a * low, a1 + a * high, b0 + b * low, b1 + b * high
                c0, c1, d0, d1 = c0 + c * low, c1 + c * high, d0 + d * low, d1 + d * high
            rows = a0, a1, b0, b1, c0, c1, d0, d1
            for k in range(8):
                store(out, j + (k >> 1) * n + i + 8 * (k & 1), rows[k])


@helper
def _load_block(plane: Pointer, width: int, rows: Pointer, cols: Pointer, n: int, block: Pointer) -> None:
    straight = cols[n - 1] - cols[0] == n - 1
    for j in range(n):
        line = pointer(plane, rows[j] * width)
        if straight:
            for i in range(0, n, 8):
                store(block, n * j + i, load(line, cols[0] + i))
        else:
            for i in range(n):
                block[n * j + i] = line[cols[i]]


@helper
def _dot(a: Pointer, b: Pointer, count: int) -> Any:
    low = high = spread(0)
    for k in range(0, count, 16):
        low, high = low + load(a, k) * load(b, k), high + load(a, k + 8) * load(b, k + 8)
    return total(low + high)


@helper
def _remove_plane(block: Pointer, row_slope: Pointer, col_slope: Pointer, n: int) -> None:
    """The first value is taken off beforehand, which keeps the sums small."""
    level = along = down = spread(0)
    first = block[0]
    for j in range(n):
        for i in range(0, n, 8):
            values = load(block, n * j + i) - first
            level, along, down = level + values, along + values * load(col_slope, i), down + values * row_slope[j]
    mean, by_col, by_row = total(level) / np.float32(n * n), total(along), total(down)
    for j in range(n):
        for i in range(0, n, 8):
            plane = mean + by_row * row_slope[j] + by_col * load(col_slope, i)
            store(block, n * j + i, load(block, n * j + i) - first - plane)


@helper
def _untangle(waves: Pointer, out: Pointer, n: int) -> None:
    for j in range(n):
        line, mirror = pointer(waves, n * j), pointer(waves, n * (n - 1 - j))
        for i in range(0, n, 8):
            turned = _backwards(line, n - i) - _backwards(mirror, n - i)
            store(out, n * j + i, (load(line, i) + load(mirror, i) + turned) * 0.5)


@helper
def _rotate(waves: Pointer, tables: Pointer, sign: float, area: int) -> None:
    """Turn u and v into the parts along and across each wave, or with a `sign` of -1 back."""
    for k in range(0, area, 8):
        x, y = load(tables, _ALONG_X * area + k), load(tables, _ALONG_Y * area + k) * sign
        u, v = load(waves, k), load(waves, area + k)
        store(waves, k, x * u + y * v)
        store(waves, area + k, x * v - y * u)


@helper
def _smooth_power(waves: Pointer, n: int, power: Pointer, smoothed: Pointer) -> None:
    area, pitch = n * n, n + 8
    for k in range(0, area, 8):
        own, opposite = load(waves, k), _backwards(waves, area - k)
        store(power, k, (own * own + opposite * opposite) * (1 / 32))
    for j in range(n):
        above, below, line = n * max(j - 1, 0), n * min(j + 1, n - 1), pointer(smoothed, pitch * j + 1)
        for i in range(0, n, 8):
            store(line, i, load(power, above + i) + load(power, below + i) + load(power, n * j + i) * 2)
        line[-1], line[n] = line[0], line[n - 1]
    for j in range(n):
        line = pointer(smoothed, pitch * j + 1)
        for i in range(0, n, 8):
            store(power, n * j + i, load(line, i - 1) + load(line, i + 1) + load(line, i) * 2)


@helper
def _doubt(power: Pointer, noise: float, tables: Pointer, area: int) -> Any:
    """The factor on the noise of the waves of divergence, whose powers come first."""
    along_sum = across_sum = spread(0)
    for k in range(0, area, 8):
        along, across, level = load(power, k), load(power, area + k), noise * load(tables, _NOISE * area + k)
        clear = where(along + across > level * 4, load(tables, _WAVENUMBER * area + k), 0)
        along_sum, across_sum = along_sum + clear * larger(along - level, 0), across_sum + clear * across
    divergence, usual = total(along_sum), LITTLE_DIVERGENCE * total(across_sum) + 1e-12
    return np.float32(1 + DIVERGENCE_DOUBT * usual * usual / (usual * usual + divergence * divergence))


@helper
def _keep_loss(waves: Pointer, noise: float, power: Pointer, tables: Pointer, area: int) -> Any:
    """Replace the waves by what they lose, and return the share of the noise that is left."""
    left = spread(0)
    for k in range(0, area, 8):
        ratio = smaller(noise * load(tables, _NOISE * area + k) / (load(power, k) + 1e-20), 1)
        left += (1 - ratio * ratio) * load(tables, _SHARE * area + k)
        store(waves, k, load(waves, k) * ratio * ratio)
    return total(left)


@helper
def _add_row(source: Pointer, factor: Any, target: Pointer, count: int) -> None:
    whole = count & ~7
    for i in range(0, whole, 8):
        store(target, i, load(target, i) + load(source, i) * factor)
    for i in range(whole, count):
        target[i] += source[i] * factor


@kernel
def denoise(
    first: int, last: int, field: np.ndarray, noise: np.ndarray, blocks: Any, scratch: np.ndarray, out: np.ndarray
) -> None:
    """`first` and `last` count half blocks of rows. The third plane of `out` starts at 0; `scratch` is seven blocks."""
    row_index, row_slope, col_index, col_slope, table_array = blocks
    _, height, width = field.shape
    n = row_index.shape[1]
    area, half, size, tables = n * n, n // 2, height * width, pointer(table_array, 0)
    forward, backward = pointer(tables, _FORWARD * area), pointer(tables, _BACKWARD * area)
    weights = pointer(tables, _WEIGHT * area)
    waves, block, work = pointer(scratch, 0), pointer(scratch, 2 * area), pointer(scratch, 3 * area)
    power = pointer(scratch, 5 * area)
    begin, end = first * half, min(last * half, height)
    for part in range(2):
        at = part * size + begin * width
        copy(pointer(field, at), pointer(out, at), (end - begin) * width)
    for by in range(first, last + 1):
        for bx in range(len(col_index)):
            rows, cols = pointer(row_index, by * n), pointer(col_index, bx * n)
            _load_block(pointer(noise, size), width, rows, cols, n, block)
            weight = _dot(block, weights, area)
            if not weight > 0:
                continue
            _load_block(pointer(noise, 0), width, rows, cols, n, block)
            variance = _dot(block, weights, area) / max(weight, np.float32(1e-20))
            for part in range(2):
                _load_block(pointer(field, part * size), width, rows, cols, n, block)
                _remove_plane(block, pointer(row_slope, by * n), pointer(col_slope, bx * n), n)
                _multiply(forward, block, work, n)
                _multiply(work, backward, block, n)
                _untangle(block, pointer(waves, part * area), n)
            _rotate(waves, tables, 1.0, area)
            for part in range(2):
                _smooth_power(pointer(waves, part * area), n, pointer(power, part * area), work)
            share = _keep_loss(waves, variance * _doubt(power, variance, tables, area), power, tables, area)
            share += _keep_loss(pointer(waves, area), variance, pointer(power, area), tables, area)
            _rotate(waves, tables, -1.0, area)
            top, left = (by - 1) * half, (bx - 1) * half
            start, stop = max(left, 0), min(left + n, width)
            for part in range(3):
                source, factor = weights, np.float32(0.5) * share
                if part < 2:
                    _untangle(pointer(waves, part * area), block, n)
                    _multiply(backward, block, work, n)
                    _multiply(work, forward, block, n)
                    source, factor = block, np.float32(-1)
                for row in range(max(top, begin), min(top + n, end)):
                    target = pointer(out, part * size + row * width + start)
                    _add_row(pointer(source, (row - top) * n + start - left), factor, target, stop - start)
