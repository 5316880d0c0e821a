"""Kernels that turn images into frames. Each works on the rows from `first` up to `last` of its result.

An image arrives as a tuple: its bytes (flat), the bytes per pixel, the background and the mask (flat, or empty).
"""

from typing import Any

import numpy as np

from pivcore.kernels.constants import HALVING, PRESENT, SURVEY_CELL, SURVEY_PLANES
from pivcore.kernels.cpu.compiler import helper, inlined, kernel
from pivcore.kernels.cpu.simd import (
    LANES,
    Pointer,
    Vector,
    copy,
    evens_of,
    floor,
    known,
    lane_numbers,
    larger,
    load,
    load_before,
    magnitude,
    odds_of,
    pointer,
    prefetch,
    repeater,
    retyped,
    smaller,
    spread,
    store,
    store_before,
    sums_of_fours,
    transpose,
    where,
)

_over_cell = repeater(SURVEY_CELL)


@helper
def _read_row(image: Any, row: int, cols: int, out: Pointer) -> None:
    """Counts less background, in whole vectors; NaN where the pixel is left out, and beyond the last."""
    data, depth, background, mask = image
    start = row * cols
    counts = pointer(data, start * depth)
    for i in range(0, cols, LANES):
        prefetch(counts, (cols + i) * depth)  # for the next row
        if depth == 1:
            values = load_before(counts, i, cols)
        elif depth == 2:
            values = load_before(retyped(counts, np.uint16), i, cols)
        else:
            values = load_before(retyped(counts, np.float32), i, cols)
            values += values * 0  # turns infinity into NaN
        if background.size:
            values -= load_before(pointer(background, start), i, cols)
        if mask.size:
            values = where(load_before(pointer(mask, start), i, cols) > 0, np.nan, values)
        store(out, i, values)
    store(out, cols, spread(np.nan))


@inlined
def _differences(line: Pointer, at: int, stride: int) -> tuple[Vector, Vector, Vector, Vector]:
    here, right, below = load(line, at), load(line, at + 1), load(line, at + stride)
    near = (right - here) * (right - here) + (below - here) * (below - here)
    return here, right - load(line, at - 1), below - load(line, at - stride), near


@kernel
def survey(first: int, last: int, a: Any, b: Any, rows: int, cols: int, scratch: np.ndarray, out: np.ndarray) -> None:
    """`scratch` is (2, 11, padded width + 3 vectors), all NaN."""
    stride, (_, down, across) = scratch.shape[2], out.shape
    lines_a, lines_b, sums = (
        pointer(scratch, LANES),
        pointer(scratch, 11 * stride + LANES),
        pointer(scratch, 10 * stride),
    )
    for j in range(first, last):
        for k in range(10):
            row = 8 * j - 1 + k
            if 0 <= row < rows:
                _read_row(a, row, cols, pointer(lines_a, k * stride))
                _read_row(b, row, cols, pointer(lines_b, k * stride))
            else:
                for i in range(0, cols, LANES):
                    store(lines_a, k * stride + i, spread(np.nan))
        for i in range(0, across, LANES // 8):
            count = sum_a = sum_b = far_a = far_b = near = xx = yy = xy = straight = oblique = spread(0)
            for k in range(1, 9):
                here_a, ax, ay, near_a = _differences(lines_a, k * stride + 8 * i, stride)
                here_b, bx, by, near_b = _differences(lines_b, k * stride + 8 * i, stride)
                keep = known(near_a + near_b + ax + ay + bx + by)
                ax, ay, bx, by = where(keep, ax, 0), where(keep, ay, 0), where(keep, bx, 0), where(keep, by, 0)
                count += where(keep, 1, 0)
                sum_a += where(keep, here_a, 0)
                sum_b += where(keep, here_b, 0)
                near += where(keep, near_a + near_b, 0)
                far_a += ax * ax + ay * ay
                far_b += bx * bx + by * by
                xx += ax * bx
                yy += ay * by
                xy += ax * by + ay * bx
                straight += ax * ax - ay * ay + bx * bx - by * by
                oblique += ax * ay + bx * by
            store(sums, 0, sums_of_fours(count, sum_a, sum_b, far_a))
            store(sums, LANES, sums_of_fours(far_b, near, xx, yy))
            store(sums, 2 * LANES, sums_of_fours(xy, straight, oblique * 2, xy))
            for cell in range(min(LANES // 8, across - i)):
                target = pointer(out, j * across + i + cell)
                for plane in range(SURVEY_PLANES):
                    halves = pointer(sums, plane // 4 * LANES + plane % 4 + 8 * cell)
                    target[plane * down * across] = halves[0] + halves[4]


@inlined
def _as_frame(values: Vector, keep: Vector) -> Vector:
    return where(keep, where(magnitude(values) < PRESENT, PRESENT, values), 0)


@inlined
def _across_cells(cells: Pointer) -> Vector:
    """Interpolate linearly over the eight pixels of each of these cells."""
    place = (lane_numbers() + 0.5) * 0.125
    offset, here = place - floor(place) - 0.5, _over_cell(load(cells, 0))
    return here + where(offset < 0, here - _over_cell(load(cells, -1)), _over_cell(load(cells, 1)) - here) * offset


@helper
def _interpolate_maps(maps: np.ndarray, row: int, out: Pointer, stride: int) -> None:
    """Write the mean and the gain along a row of pixels, with one more cell at each end; and then the ceiling."""
    _, down, across = maps.shape
    at = min(max((row + 0.5) / 8 - 0.5, 0.0), down - 1.0)
    above = int(at)
    below, share = min(above + 1, down - 1), np.float32(at - above)
    for plane in range(2):
        upper, lower = pointer(maps, (plane * down + above) * across), pointer(maps, (plane * down + below) * across)
        target = pointer(out, plane * stride)
        for i in range(0, across, LANES):
            start = load_before(upper, i, across)
            store(target, i, start + (load_before(lower, i, across) - start) * share)
        target[-1], target[across] = target[0], target[across - 1]
    copy(pointer(maps, (2 * down + row // 8) * across), pointer(out, 2 * stride), across)


@kernel
def condition(
    first: int, last: int, image: Any, maps: np.ndarray, taps: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """`scratch` is (21, padded width + 3 vectors), all 0: 9 filtered and 8 raw rows, a scaled one, and the maps."""
    (rows, cols), stride, weights = out.shape, scratch.shape[1], pointer(taps, 0)
    ring, line, means = (
        pointer(scratch, 0),
        pointer(scratch, 17 * stride + LANES),
        pointer(scratch, 18 * stride + LANES),
    )
    t0, t1, t2, t3, t4 = (
        spread(weights[4]),
        spread(weights[3]),
        spread(weights[2]),
        spread(weights[1]),
        spread(weights[0]),
    )
    for row in range(first - 4, last + 4):
        filtered, raw = pointer(ring, (row + 9) % 9 * stride), pointer(scratch, (9 + (row & 7)) * stride)
        if 0 <= row < rows:
            _interpolate_maps(maps, row, means, stride)
            _read_row(image, row, cols, raw)
            for i in range(0, cols, LANES):
                cells = pointer(means, i // 8)
                ceiling = _over_cell(load(cells, 2 * stride))
                values = where(ceiling != 0, load(raw, i), np.nan)
                store(raw, i, values)
                scaled = (values - _across_cells(cells)) * _across_cells(pointer(cells, stride))
                store(line, i, where(known(values), smaller(larger(scaled, 0 - ceiling), ceiling), 0))
            for i in range(0, cols, LANES):
                values = t0 * load(line, i) + t1 * (load(line, i - 1) + load(line, i + 1))
                values += t2 * (load(line, i - 2) + load(line, i + 2)) + t3 * (load(line, i - 3) + load(line, i + 3))
                store(filtered, i, values + t4 * (load(line, i - 4) + load(line, i + 4)))
        else:
            for i in range(0, cols, LANES):
                store(filtered, i, spread(0))
        done = row - 4
        if done >= first:
            raw = pointer(scratch, (9 + (done & 7)) * stride)
            r0, u1, u2 = done % 9 * stride, (done + 8) % 9 * stride, (done + 7) % 9 * stride
            u3, u4, d1 = (done + 6) % 9 * stride, (done + 5) % 9 * stride, (done + 1) % 9 * stride
            d2, d3, d4 = (done + 2) % 9 * stride, (done + 3) % 9 * stride, (done + 4) % 9 * stride
            for i in range(0, cols, LANES):
                at = pointer(ring, i)
                values = t0 * load(at, r0) + t1 * (load(at, u1) + load(at, d1))
                values += t2 * (load(at, u2) + load(at, d2)) + t3 * (load(at, u3) + load(at, d3))
                values += t4 * (load(at, u4) + load(at, d4))
                store_before(pointer(out, done * cols), i, cols, _as_frame(values, known(load(raw, i))))


@kernel
def halve(first: int, last: int, frame: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    """`scratch` is (4, padded width of the frame + 4 vectors), all 0."""
    (rows, cols), stride, half = frame.shape, scratch.shape[1], out.shape[1]
    line, present, taps = pointer(scratch, 0), pointer(scratch, stride), pointer(HALVING, 0)
    evens, odds = pointer(scratch, 2 * stride + LANES), pointer(scratch, 3 * stride + LANES)
    for j in range(first, last):
        source = pointer(frame, (2 * j - 5) * cols)
        top, bottom = max(5 - 2 * j, 0), min(rows + 5 - 2 * j, 12)
        for i in range(0, cols, LANES):
            values = spread(0)
            if bottom - top == 12 and i + LANES <= cols:
                for tap in range(6):
                    values += taps[tap] * (load(source, tap * cols + i) + load(source, (11 - tap) * cols + i))
            else:
                for tap in range(top, bottom):
                    values += taps[tap] * load_before(pointer(source, tap * cols), i, cols)
            store(line, i, values)
            upper, lower = pointer(source, 5 * cols), pointer(source, 6 * cols)
            store(present, i, load_before(upper, i, cols) * load_before(lower, i, cols))
        for i in range(0, half + 1, LANES):
            store(evens, i, evens_of(load(line, 2 * i), load(line, 2 * i + LANES)))
            store(odds, i, odds_of(load(line, 2 * i), load(line, 2 * i + LANES)))
        for i in range(0, half, LANES):
            values = spread(0)
            for tap in range(6):
                values += taps[2 * tap] * (load(odds, i + tap - 3) + load(evens, i + 3 - tap))
            left, right = load(present, 2 * i), load(present, 2 * i + LANES)
            keep = (evens_of(left, right) != 0) & (odds_of(left, right) != 0)
            store_before(pointer(out, j * half), i, half, _as_frame(values, keep))


@helper
def _weigh_rows(source: Pointer, width: int, weights: Pointer, taps: int, out: Pointer) -> None:
    """Write the weighted sum of some rows, in whole vectors."""
    whole = width & -2 * LANES
    for i in range(0, whole, 2 * LANES):
        low = high = spread(0)
        for tap in range(taps):
            low += weights[tap] * load(source, tap * width + i)
            high += weights[tap] * load(source, tap * width + i + LANES)
        store(out, i, low)
        store(out, i + LANES, high)
    for i in range(whole, width, LANES):
        low = spread(0)
        for tap in range(taps):  # what follows a row may be read, unless it follows the last
            low += weights[tap] * load_before(source, tap * width + i, taps * width)
        store(out, i, low)


@helper
def _turn(source: Pointer, source_stride: int, target: Pointer, target_stride: int) -> None:
    transpose(source, source_stride, target, target_stride)


@kernel
def resample(
    first: int, last: int, planes: np.ndarray, rows: Any, cols: Any, scratch: np.ndarray, out: np.ndarray
) -> None:
    """`first` and `last` count groups of `LANES` rows. `scratch` is (3 `LANES`, the larger padded width), all 0.

    After the pass down the columns, a group is turned so that the pass along the rows fills all lanes too.
    """
    (row_start, row_weights), (col_start, col_weights) = rows, cols
    (count, height, width), (_, out_height, out_width) = planes.shape, out.shape
    stride, row_taps, col_taps = scratch.shape[1], row_weights.shape[1], col_weights.shape[1]
    lines, turned, square = pointer(scratch, 0), pointer(scratch, LANES * stride), pointer(scratch, 2 * LANES * stride)
    tops, lefts, side = pointer(row_start, 0), pointer(col_start, 0), np.int64(LANES)
    for plane in range(count):
        for top in range(first * LANES, last * LANES, LANES):
            bottom = min(top + LANES, out_height)
            for j in range(top, bottom):
                source, target = pointer(planes, (plane * height + tops[j]) * width), pointer(lines, (j - top) * stride)
                _weigh_rows(source, width, pointer(row_weights, j * row_taps), row_taps, target)
            for i in range(0, width, LANES):
                _turn(pointer(lines, i), stride, pointer(turned, LANES * i), side)
            for left in range(0, out_width, LANES):
                for i in range(left, min(left + LANES, out_width)):
                    source, weights = pointer(turned, LANES * lefts[i]), pointer(col_weights, i * col_taps)
                    values = spread(0)
                    for tap in range(col_taps):
                        values += weights[tap] * load(source, LANES * tap)
                    store(square, LANES * (i - left), values)
                _turn(square, side, pointer(lines, left), stride)
            for j in range(top, bottom):
                copy(pointer(lines, (j - top) * stride), pointer(out, (plane * out_height + j) * out_width), out_width)
