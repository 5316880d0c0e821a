"""Window correlation by FFT, one window per lane.

A complex number takes two vectors: the real parts, then the imaginary ones. Both frames go through one transform as
a + ib, and two groups of windows through one inverse.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from pivcore.kernels.constants import LEAST_SHARE
from pivcore.kernels.cpu.compiler import helper, inlined, kernel
from pivcore.kernels.cpu.simd import (
    LANES,
    Pointer,
    Vector,
    first_bit,
    known,
    larger,
    load,
    pointer,
    spread,
    store,
    transpose,
    where,
)
from pivcore.kernels.cpu.warp import deform_row

COMPLEX = 2 * LANES  # floats
_LINES = 64 // LANES  # that are transformed together, and stay in the first-level cache through all stages
_COS, _SIN = (wave(-2 * np.pi * np.arange(64) / 64).astype(np.float32) for wave in (np.cos, np.sin))
_REVERSED = np.array([int(f"{n:06b}"[::-1], 2) for n in range(64)])


@lru_cache(maxsize=32)
def places(padded: tuple[int, int], reach: tuple[int, int]) -> np.ndarray:
    """Where a transform leaves the frequencies 0 to n along y, and along x; then where the inverse leaves each lag."""
    strides = COMPLEX * (padded[1] + 1), COMPLEX
    rows, cols = (stride * _REVERSED[np.arange(n + 1) % n * (64 // n)] for n, stride in zip(padded, strides))
    lag_rows, lag_cols = (np.arange(-most - 1, most + 2) % n for most, n in zip(reach, padded))
    return np.concatenate([rows, cols, (rows[lag_rows, None] + cols[lag_cols]).ravel()])


@inlined
def _store_complex(place: Pointer, real: Vector, imag: Vector) -> None:
    store(place, 0, real)
    store(place, LANES, imag)


@helper
def _transform(data: Pointer, size: int, stride: int, lines: int, line_stride: int) -> None:
    """Transform each line in place, two radix-2 stages at a time, leaving it in bit-reversed order."""
    span, blocks, turns = size, 1, 64 >> first_bit(size)
    while span >= 4:
        quarter = span >> 2
        gap = quarter * stride
        for k in range(quarter):
            turn = k * turns
            cos, sin = pointer(_COS, 0), pointer(_SIN, 0)
            c1, s1, c2, s2 = spread(cos[turn]), spread(sin[turn]), spread(cos[2 * turn]), spread(sin[2 * turn])
            c3, s3 = spread(cos[3 * turn]), spread(sin[3 * turn])
            for block in range(blocks):
                for line in range(lines):
                    a = pointer(data, (block * span + k) * stride + line * line_stride)
                    b, c, d = pointer(a, gap), pointer(a, 2 * gap), pointer(a, 3 * gap)
                    ar, ai, cr, ci = load(a, 0), load(a, LANES), load(c, 0), load(c, LANES)
                    br, bi, dr, di = load(b, 0), load(b, LANES), load(d, 0), load(d, LANES)
                    ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
                    br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
                    _store_complex(a, ar + br, ai + bi)
                    br, bi, cr, ci, dr, di = ar - br, ai - bi, cr + di, ci - dr, cr - di, ci + dr
                    if k:
                        br, bi = br * c2 - bi * s2, br * s2 + bi * c2
                        cr, ci = cr * c1 - ci * s1, cr * s1 + ci * c1
                        dr, di = dr * c3 - di * s3, dr * s3 + di * c3
                    _store_complex(b, br, bi)
                    _store_complex(c, cr, ci)
                    _store_complex(d, dr, di)
        span, blocks, turns = quarter, 4 * blocks, 4 * turns
    if span == 2:
        for block in range(blocks):
            for line in range(lines):
                a = pointer(data, 2 * block * stride + line * line_stride)
                ar, ai, br, bi = load(a, 0), load(a, LANES), load(a, stride), load(a, stride + LANES)
                _store_complex(a, ar + br, ai + bi)
                _store_complex(pointer(a, stride), ar - br, ai - bi)


@inlined
def _transform_rows(data: Pointer, cols: int) -> None:
    """`_LINES` of them. Callers do so as soon as they have written those, while they are in the cache."""
    _transform(data, cols, np.int64(COMPLEX), np.int64(_LINES), COMPLEX * (cols + 1))


@inlined
def _transform_columns(data: Pointer, rows: int, cols: int) -> None:
    for i in range(0, cols, _LINES):
        _transform(pointer(data, COMPLEX * i), rows, COMPLEX * (cols + 1), np.int64(_LINES), np.int64(COMPLEX))


@helper
def _spectra(ring: np.ndarray, top: int, lefts: Pointer, size: Any, padded: Any, data: Pointer, sums: Pointer) -> None:
    """Transform a group of windows less their means, and store their energies and pixel count."""
    _, depth, stride = ring.shape
    pitch = COMPLEX * (padded[1] + 1)
    count = sum_a = sum_b = spread(0)
    for j in range(size[0]):
        line = pointer(data, j * pitch)
        for frame in range(2):
            source = pointer(ring, (frame * depth + ((top + j) & (depth - 1))) * stride)
            for i in range(0, size[1], LANES):
                transpose(pointer(source, i), lefts, pointer(line, COMPLEX * i + LANES * frame), COMPLEX)
        for i in range(0, COMPLEX * size[1], COMPLEX):
            a, b = load(line, i), load(line, i + LANES)
            keep = known(a + b)
            count, sum_a, sum_b = (
                where(keep, count + 1, count),
                where(keep, sum_a + a, sum_a),
                where(keep, sum_b + b, sum_b),
            )
    mean_a, mean_b = sum_a / larger(count, 1), sum_b / larger(count, 1)
    energy_a = energy_b = spread(0)
    for j in range(padded[0]):
        line, filled = pointer(data, j * pitch), size[1] if j < size[0] else 0
        for i in range(0, COMPLEX * filled, COMPLEX):
            a, b = load(line, i), load(line, i + LANES)
            keep = known(a + b)
            a, b = where(keep, a - mean_a, 0), where(keep, b - mean_b, 0)
            _store_complex(pointer(line, i), a, b)
            energy_a, energy_b = energy_a + a * a, energy_b + b * b
        for i in range(2 * filled, 2 * padded[1]):
            store(line, LANES * i, spread(0))
        if (j + 1) % _LINES == 0:
            _transform_rows(pointer(data, (j + 1 - _LINES) * pitch), padded[1])
    _transform_columns(data, padded[0], padded[1])
    store(sums, 0, energy_a)
    store(sums, LANES, energy_b)
    store(sums, 2 * LANES, count)


@helper
def _cross_spectrum(
    data: Pointer, rows: int, cols: int, row_at: Pointer, second: bool, last: bool, out: Pointer
) -> None:
    """Write A conj(B) in natural order or, for the `second` group, add i times it. The `last` transforms the rows."""
    pitch, scale, col_at = COMPLEX * (cols + 1), spread(0.25 / (rows * cols)), pointer(row_at, rows + 1)
    for j in range(rows):
        line, mirror = pointer(data, row_at[j]), pointer(data, row_at[rows - j])
        for i in range(cols):
            here, there, target = col_at[i], col_at[cols - i], pointer(out, j * pitch + COMPLEX * i)
            zr, zi, qr, qi = (
                load(line, here),
                load(line, here + LANES),
                load(mirror, there),
                load(mirror, there + LANES),
            )
            real, imag = (zr * qi + qr * zi) * (scale + scale), (zr * zr + zi * zi - qr * qr - qi * qi) * scale
            if second:
                real, imag = load(target, 0) - imag, load(target, LANES) + real
            _store_complex(target, real, imag)
        if last and (j + 1) % _LINES == 0:
            _transform_rows(pointer(out, (j + 1 - _LINES) * pitch), cols)


@inlined
def _highest_of_three(lag: Pointer, stride: int) -> Vector:
    return larger(larger(load(lag, -stride), load(lag, 0)), load(lag, stride))


@helper
def _two_peaks(lags: Pointer, rows: int, cols: int, out: Pointer) -> None:
    """Store the height and the place of the highest local maximum, then of the second."""
    best = best_at = second = second_at = spread(0)
    stride = LANES * cols
    for j in range(1, rows - 1):
        line, at = pointer(lags, j * stride), spread(j * cols)
        left, middle = _highest_of_three(line, stride), _highest_of_three(pointer(line, LANES), stride)
        for i in range(2, cols):
            right = _highest_of_three(pointer(line, LANES * i), stride)
            value, at = load(line, LANES * (i - 1)), at + 1
            value = where(value >= larger(larger(left, middle), right), value, 0)
            wins = value > best
            loser, loser_at = where(wins, best, value), where(wins, best_at, at)
            best, best_at = larger(value, best), where(wins, at, best_at)
            second_at = where((loser > second), loser_at, second_at)
            second = larger(loser, second)
            left, middle = middle, right
    store(out, 0, best)
    store(out, LANES, best_at)
    store(out, 2 * LANES, second)
    store(out, 3 * LANES, second_at)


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
    """Write the peaks that one window has; the pointers are to its own lane."""
    cols = 2 * reach[1] + 3
    scale, count = np.sqrt(sums[0]) * np.sqrt(sums[LANES]), sums[2 * LANES]
    usable = count >= least and scale > 1e-6 * count
    for rank in range(2):
        peak, at = peaks[2 * LANES * rank], int(peaks[2 * LANES * rank + LANES])
        if usable and peak > 0:
            j, share, top = int((at + 0.5) / cols), np.float32(1) / peak, pointer(lags, LANES * at)
            along = _vertex(top[-LANES] * share, top[LANES] * share, rank == 0)
            down = _vertex(top[-LANES * cols] * share, top[LANES * cols] * share, rank == 0)
            out[2 * rank * plane] = np.float32(at - j * cols - reach[1] - 1) + along
            out[(2 * rank + 1) * plane] = np.float32(j - reach[0] - 1) + down
            out[(4 + rank) * plane] = peak / scale


@kernel
def correlate(
    first: int,
    last: int,
    begin: int,
    end: int,
    pair: Any,
    windows: Any,
    padded: Any,
    place_array: np.ndarray,
    wanted: np.ndarray,
    totals: np.ndarray,
    scratch: Any,
    out: np.ndarray,
) -> None:
    """Correlate the rows of windows from `first` up to `last`, in the columns from `begin` up to `end`.

    `totals` is empty for a single pair. `out` starts as it is for windows without a peak.
    """
    size, corner, step, count, reach = windows
    ring, line, planes, lag_buffer, queue = scratch
    (_, depth, stride), (rows, cols) = ring.shape, padded
    data, spectrum = pointer(planes, 0), pointer(planes, planes.size // 2)
    lag_rows, lag_cols = 2 * reach[0] + 3, 2 * reach[1] + 3
    lag_count = lag_rows * lag_cols
    # After the lags come the three sums of each group, and then the peaks.
    lags, sums, peaks = (
        pointer(lag_buffer, 0),
        pointer(lag_buffer, LANES * lag_count),
        pointer(lag_buffer, LANES * (lag_count + 6)),
    )
    row_at, lag_at = pointer(place_array, 0), pointer(place_array, rows + cols + 2)
    chosen, lefts = pointer(queue, 0), pointer(queue, queue.shape[1])
    left, right = corner[1] + begin * step[1], corner[1] + (end - 1) * step[1] + size[1]
    least, plane, ready = LEAST_SHARE * size[0] * size[1], count[0] * count[1], 0
    for j in range(first, last):
        top, flags, number = corner[0] + j * step[0], pointer(wanted, j * count[1]), 0
        for i in range(begin, end):  # the wanted windows close ranks, so that they fill the lanes
            chosen[number], lefts[number] = j * count[1] + i, corner[1] + i * step[1]
            number += flags[i] != 0
        if not number:
            continue
        for idle in range(number, number + LANES):
            lefts[idle] = lefts[number - 1]
        for row in range(max(top, ready), top + size[0]):
            target = pointer(ring, (row & (depth - 1)) * stride)
            deform_row(
                pair, row, left, right, np.bool_(False), pointer(line, 0), target, pointer(target, depth * stride)
            )
        ready = top + size[0]
        for start in range(0, number, 2 * LANES):
            groups = 2 if start + LANES < number else 1
            for group in range(groups):
                _spectra(
                    ring,
                    top,
                    pointer(lefts, start + LANES * group),
                    size,
                    padded,
                    data,
                    pointer(sums, 3 * LANES * group),
                )
                _cross_spectrum(data, rows, cols, row_at, group == 1, group == groups - 1, spectrum)
            _transform_columns(spectrum, rows, cols)
            for group in range(groups):
                for lag in range(lag_count):
                    store(lags, LANES * lag, load(spectrum, lag_at[lag] + LANES * group))
                for k in range(3):
                    store(sums, LANES * k, load(sums, LANES * (3 * group + k)))
                window, present = pointer(chosen, start + LANES * group), min(LANES, number - start - LANES * group)
                for k in range(present if totals.size else 0):
                    running = pointer(totals, window[k] * (lag_count + 3))
                    for lag in range(lag_count + 3):
                        running[lag] += lags[LANES * lag + k]
                        lags[LANES * lag + k] = running[lag]
                _two_peaks(lags, lag_rows, lag_cols, peaks)
                for k in range(present):
                    _fit(
                        pointer(lags, k),
                        pointer(sums, k),
                        pointer(peaks, k),
                        least,
                        reach,
                        pointer(out, window[k]),
                        plane,
                    )
