"""Window correlation by FFT, one window per lane.

A complex number takes 16 floats: eight real parts, then eight imaginary ones. Both frames go through one
transform as a + ib, and two groups of eight windows through one inverse.
"""

from typing import Any

import numpy as np

from pivcore.kernels.constants import LEAST_SHARE
from pivcore.kernels.cpu.compiler import helper, inlined, kernel
from pivcore.kernels.cpu.simd import Pointer, Vector, known, larger, load, pointer, spread, store, transpose, where
from pivcore.kernels.cpu.warp import deform_row

_COS, _SIN = (wave(-2 * np.pi * np.arange(64) / 64).astype(np.float32) for wave in (np.cos, np.sin))
_REVERSED = np.array([int(f"{n:06b}"[::-1], 2) for n in range(64)])


@inlined
def _place(index: int, size: int) -> int:
    """Where the transform leaves frequency `index`."""
    return _REVERSED[(index & (size - 1)) * (64 // size)]


@inlined
def _store_turned(data: Pointer, at: int, real: Vector, imag: Vector, cos: Vector, sin: Vector) -> None:
    store(data, at, real * cos - imag * sin)
    store(data, at + 8, real * sin + imag * cos)


@helper
def _transform(data: Pointer, size: int, stride: int, lines: int, line_stride: int) -> None:
    """Transform each line in place, two radix-2 stages at a time, leaving it in bit-reversed order."""
    span = size
    while span >= 4:
        quarter = span // 4
        gap = quarter * stride
        for k in range(quarter):
            turn = k * (64 // span)
            c1, s1, c2, s2 = spread(_COS[turn]), spread(_SIN[turn]), spread(_COS[2 * turn]), spread(_SIN[2 * turn])
            c3, s3 = spread(_COS[3 * turn]), spread(_SIN[3 * turn])
            for block in range(size // span):
                for line in range(lines):
                    p = pointer(data, (block * span + k) * stride + line * line_stride)
                    ar, ai, cr, ci = load(p, 0), load(p, 8), load(p, 2 * gap), load(p, 2 * gap + 8)
                    br, bi, dr, di = load(p, gap), load(p, gap + 8), load(p, 3 * gap), load(p, 3 * gap + 8)
                    ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
                    br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
                    store(p, 0, ar + br)
                    store(p, 8, ai + bi)
                    if k:
                        _store_turned(p, gap, ar - br, ai - bi, c2, s2)
                        _store_turned(p, 2 * gap, cr + di, ci - dr, c1, s1)
                        _store_turned(p, 3 * gap, cr - di, ci + dr, c3, s3)
                    else:
                        store(p, gap, ar - br)
                        store(p, gap + 8, ai - bi)
                        store(p, 2 * gap, cr + di)
                        store(p, 2 * gap + 8, ci - dr)
                        store(p, 3 * gap, cr - di)
                        store(p, 3 * gap + 8, ci + dr)
        span = quarter
    if span == 2:
        for block in range(size // 2):
            for line in range(lines):
                p = pointer(data, 2 * block * stride + line * line_stride)
                ar, ai, br, bi = load(p, 0), load(p, 8), load(p, stride), load(p, stride + 8)
                store(p, 0, ar + br)
                store(p, 8, ai + bi)
                store(p, stride, ar - br)
                store(p, stride + 8, ai - bi)


@helper
def _transform_plane(data: Pointer, rows: int, cols: int) -> None:
    """Eight lines at a time, which stay in the first-level cache through all stages."""
    pitch, number = 16 * (cols + 1), np.int64(16)
    for j in range(0, rows, 8):
        _transform(pointer(data, j * pitch), cols, number, 8, pitch)
    for i in range(0, cols, 8):
        _transform(pointer(data, 16 * i), rows, pitch, 8, number)


@helper
def _gather(
    ring: np.ndarray, top: int, left: int, step: int, size: Any, padded: Any, data: Pointer, sums: Pointer
) -> None:
    """Load eight windows less their means, and store their energies and pixel count."""
    _, depth, stride = ring.shape
    pitch = 16 * (padded[1] + 1)
    count = sum_a = sum_b = spread(0)
    for j in range(size[0]):
        source, line = pointer(ring, ((top + j) & (depth - 1)) * stride + left), pointer(data, j * pitch)
        for i in range(0, size[1], 8):
            transpose(pointer(source, i), step, pointer(line, 16 * i), 16)
            transpose(pointer(source, depth * stride + i), step, pointer(line, 16 * i + 8), 16)
        for i in range(size[1]):
            a, b = load(line, 16 * i), load(line, 16 * i + 8)
            keep = known(a + b)
            count, sum_a, sum_b = count + where(keep, 1, 0), sum_a + where(keep, a, 0), sum_b + where(keep, b, 0)
    mean_a, mean_b = sum_a / larger(count, 1), sum_b / larger(count, 1)
    energy_a = energy_b = spread(0)
    for j in range(padded[0]):
        line, filled = pointer(data, j * pitch), size[1] if j < size[0] else 0
        for i in range(filled):
            a, b = load(line, 16 * i) - mean_a, load(line, 16 * i + 8) - mean_b
            keep = known(a + b)
            a, b = where(keep, a, 0), where(keep, b, 0)
            store(line, 16 * i, a)
            store(line, 16 * i + 8, b)
            energy_a, energy_b = energy_a + a * a, energy_b + b * b
        for i in range(2 * filled, 2 * padded[1]):
            store(line, 8 * i, spread(0))
    store(sums, 0, energy_a)
    store(sums, 8, energy_b)
    store(sums, 16, count)


@helper
def _cross_spectrum(data: Pointer, rows: int, cols: int, order: Pointer, second: bool, out: Pointer) -> None:
    """Write A conj(B) in natural order or, for the second group, add i times it."""
    pitch, scale = 16 * (cols + 1), spread(0.25 / (rows * cols))
    for j in range(rows):
        line, mirror = pointer(data, _place(j, rows) * pitch), pointer(data, _place(-j, rows) * pitch)
        target = pointer(out, j * pitch)
        for i in range(cols):
            here, there = order[i], order[cols - i]
            zr, zi, qr, qi = load(line, here), load(line, here + 8), load(mirror, there), load(mirror, there + 8)
            real, imag = (zr * qi + qr * zi) * (scale + scale), (zr * zr + zi * zi - qr * qr - qi * qi) * scale
            if second:
                real, imag = load(target, 16 * i) - imag, load(target, 16 * i + 8) + real
            store(target, 16 * i, real)
            store(target, 16 * i + 8, imag)


@helper
def _two_peaks(lags: Pointer, rows: int, cols: int, out: Pointer) -> None:
    """Store the height and the place of the highest local maximum, then of the second."""
    best = best_at = second = second_at = spread(0)
    for j in range(1, rows - 1):
        above, line, below = (
            pointer(lags, 8 * (j - 1) * cols),
            pointer(lags, 8 * j * cols),
            pointer(lags, 8 * (j + 1) * cols),
        )
        left = larger(larger(load(above, 0), load(line, 0)), load(below, 0))
        middle = larger(larger(load(above, 8), load(line, 8)), load(below, 8))
        at = spread(j * cols)
        for i in range(2, cols):
            right = larger(larger(load(above, 8 * i), load(line, 8 * i)), load(below, 8 * i))
            value, at = load(line, 8 * i - 8), at + 1
            value = where(value >= larger(larger(left, middle), right), value, 0)
            wins = value > best
            loser, loser_at = where(wins, best, value), where(wins, best_at, at)
            best, best_at = larger(value, best), where(wins, at, best_at)
            second_at = where((loser > second), loser_at, second_at)
            second = larger(loser, second)
            left, middle = middle, right
    store(out, 0, best)
    store(out, 8, best_at)
    store(out, 16, second)
    store(out, 24, second_at)


@inlined
def _vertex(before: Any, after: Any, gaussian: bool) -> Any:
    """Offset of the top, from the flanks as shares of the peak."""
    if gaussian:
        before, after = np.log(max(before, np.float32(0.05))), np.log(max(after, np.float32(0.05)))
    else:
        before, after = before - np.float32(1), after - np.float32(1)
    return np.float32(0.5) * (before - after) / min(before + after, np.float32(-1e-6))


@helper
def _fit(lags: Pointer, sums: Pointer, peaks: Pointer, least: float, reach: Any, out: Pointer, plane: int) -> None:
    """Write one window's six results; the pointers are to its own lane."""
    cols = 2 * reach[1] + 3
    scale = np.sqrt(sums[0]) * np.sqrt(sums[8])
    usable = sums[16] >= least and scale > 1e-6 * sums[16]
    for rank in range(2):
        peak, at = peaks[16 * rank], int(peaks[16 * rank + 8])
        u, v, height = np.float32(np.nan), np.float32(np.nan), np.float32(0)
        if usable and peak > 0:
            j, share = int((at + 0.5) / cols), np.float32(1) / peak
            u = np.float32(at - j * cols - reach[1] - 1) + _vertex(
                lags[8 * at - 8] * share, lags[8 * at + 8] * share, rank == 0
            )
            v = np.float32(j - reach[0] - 1) + _vertex(
                lags[8 * (at - cols)] * share, lags[8 * (at + cols)] * share, rank == 0
            )
            height = peak / scale
        out[2 * rank * plane], out[(2 * rank + 1) * plane], out[(4 + rank) * plane] = u, v, height


@inlined
def _any(values: Pointer, count: int) -> bool:
    found = False
    for k in range(count):
        found |= values[k] != 0
    return found


@kernel
def correlate(
    first: int,
    last: int,
    pair: Any,
    windows: Any,
    padded: Any,
    wanted: np.ndarray,
    totals: np.ndarray,
    scratch: Any,
    out: np.ndarray,
) -> None:
    """Correlate the rows of windows from `first` up to `last`; `totals` is empty for a single pair.

    Windows that are not `wanted` are left as they are in `out`.
    """
    size, corner, step, count, reach = windows
    ring, line, planes, lag_buffer, order_buffer = scratch
    _, depth, stride = ring.shape
    rows, cols = padded
    pitch = 16 * (cols + 1)
    data, spectrum = pointer(planes, 0), pointer(planes, rows * pitch)
    lag_rows, lag_cols = 2 * reach[0] + 3, 2 * reach[1] + 3
    lag_count = lag_rows * lag_cols
    lags, peaks = pointer(lag_buffer, 0), pointer(lag_buffer, 8 * lag_count + 48)
    sums, order = pointer(lags, 8 * lag_count), pointer(order_buffer, 0)
    for i in range(cols + 1):
        order[i] = 16 * _place(i, cols)
    ready = 0
    for j in range(first, last):
        top = corner[0] + j * step[0]
        for row in range(max(top, ready), top + size[0]):
            at = (row & (depth - 1)) * stride
            deform_row(
                pair, row, np.bool_(False), pointer(line, 0), pointer(ring, at), pointer(ring, depth * stride + at)
            )
        ready = top + size[0]
        for start in range(0, count[1], 16):
            if not _any(pointer(wanted, j * count[1] + start), min(16, count[1] - start)):
                continue
            groups = 2 if start + 8 < count[1] else 1
            for group in range(groups):
                left = corner[1] + (start + 8 * group) * step[1]
                _gather(ring, top, left, step[1], size, padded, data, pointer(sums, 24 * group))
                _transform_plane(data, rows, cols)
                _cross_spectrum(data, rows, cols, order, group == 1, spectrum)
            _transform_plane(spectrum, rows, cols)
            for group in range(groups):
                for y in range(lag_rows):
                    source = pointer(spectrum, _place(y - reach[0] - 1, rows) * pitch + 8 * group)
                    for x in range(lag_cols):
                        store(lags, 8 * (y * lag_cols + x), load(source, order[(x - reach[1] - 1) & (cols - 1)]))
                for k in range(3):
                    store(sums, 8 * k, load(sums, 24 * group + 8 * k))
                window, present = j * count[1] + start + 8 * group, min(8, count[1] - start - 8 * group)
                for k in range(present if totals.size else 0):
                    running = pointer(totals, (window + k) * (lag_count + 3))
                    for lag in range(lag_count + 3 if wanted[j, start + 8 * group + k] else 0):
                        running[lag] += lags[8 * lag + k]
                        lags[8 * lag + k] = running[lag]
                _two_peaks(lags, lag_rows, lag_cols, peaks)
                least, plane = LEAST_SHARE * size[0] * size[1], count[0] * count[1]
                for k in range(present):
                    if not wanted[j, start + 8 * group + k]:
                        continue
                    _fit(
                        pointer(lags, k),
                        pointer(sums, k),
                        pointer(peaks, k),
                        least,
                        reach,
                        pointer(out, window + k),
                        plane,
                    )
