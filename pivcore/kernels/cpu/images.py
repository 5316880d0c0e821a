"""Kernels that turn images into frames. Each works on the rows from `first` up to `last` of its result.

An image arrives as a tuple: its bytes (flat), the bytes per pixel, the background and the mask (flat, or empty).
"""

from typing import Any

import numpy as np

from pivcore.kernels.constants import HALVING, PRESENT, SURVEY_PLANES
from pivcore.kernels.cpu.compiler import helper, inlined, kernel
from pivcore.kernels.cpu.simd import (
    Pointer,
    Vector,
    evens_of,
    known,
    lane_numbers,
    larger,
    load,
    magnitude,
    odds_of,
    pointer,
    smaller,
    spread,
    store,
    total,
    transpose,
    where,
)


@helper
def _read_row(image: Any, row: int, cols: int, out: Pointer) -> None:
    """Counts less background; NaN where the pixel is left out."""
    data, depth, background, mask = image
    start = row * cols
    if depth == 1:
        small = pointer(data, start)
        for i in range(cols):
            out[i] = small[i]
    elif depth == 2:
        words = pointer(data.view(np.uint16), start)
        for i in range(cols):
            out[i] = words[i]
    else:
        reals = pointer(data.view(np.float32), start)
        for i in range(cols):
            out[i] = reals[i] + reals[i] * np.float32(0)  # turns infinity into NaN
    if background.size:
        level = pointer(background, start)
        for i in range(cols):
            out[i] -= level[i]
    if mask.size:
        hidden = pointer(mask, start)
        for i in range(cols):
            out[i] = np.float32(np.nan) if hidden[i] else out[i]


@inlined
def _differences(line: Pointer, at: int, stride: int) -> tuple[Vector, Vector, Vector, Vector]:
    here, right, below = load(line, at), load(line, at + 1), load(line, at + stride)
    near = (right - here) * (right - here) + (below - here) * (below - here)
    return here, right - load(line, at - 1), below - load(line, at - stride), near


@kernel
def survey(first: int, last: int, a: Any, b: Any, rows: int, cols: int, scratch: np.ndarray, out: np.ndarray) -> None:
    """`scratch` is (2, 10, padded width + 16), all NaN."""
    stride = scratch.shape[2]
    lines_a, lines_b = pointer(scratch, 8), pointer(scratch, 10 * stride + 8)
    for j in range(first, last):
        for k in range(10):
            row = 8 * j - 1 + k
            if 0 <= row < rows:
                _read_row(a, row, cols, pointer(lines_a, k * stride))
                _read_row(b, row, cols, pointer(lines_b, k * stride))
            else:
                for i in range(cols):
                    lines_a[k * stride + i] = np.nan
        for i in range(out.shape[2]):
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
            sums = count, sum_a, sum_b, far_a, far_b, near, xx, yy, xy, straight, oblique * 2
            for plane in range(SURVEY_PLANES):
                out[plane, j, i] = total(sums[plane])


@inlined
def _put(row: Pointer, at: int, cols: int, values: Vector, spare: Pointer) -> None:
    """Store a vector without running past the end of the row."""
    if at + 8 <= cols:
        store(row, at, values)
    else:
        store(spare, 0, values)
        for i in range(cols - at):
            row[at + i] = spare[i]


@inlined
def _as_frame(values: Vector, keep: Vector) -> Vector:
    return where(keep, where(magnitude(values) < PRESENT, PRESENT, values), 0)


@inlined
def _across_cell(cells: Pointer, i: int) -> Vector:
    """Interpolate linearly over the eight pixels of cell i, in a row padded by one cell at each end."""
    offset = (lane_numbers() - 3.5) * 0.125
    here = cells[i + 1]
    return here + where(offset < 0, here - cells[i], cells[i + 2] - here) * offset


@kernel
def condition(
    first: int, last: int, image: Any, maps: np.ndarray, taps: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """`scratch` is (20, padded width + 16), all 0: rings of filtered and of raw rows, and three single rows."""
    rows, cols = out.shape
    cell_rows, cells = maps.shape[1:]
    stride = scratch.shape[1]
    line, means, gains = pointer(scratch, 18 * stride + 8), pointer(scratch, 19 * stride), pointer(scratch, 17 * stride)
    spare = pointer(means, stride - 8)
    t0, t1, t2, t3, t4 = spread(taps[4]), spread(taps[3]), spread(taps[2]), spread(taps[1]), spread(taps[0])
    for row in range(first - 4, last + 4):
        filtered, raw = pointer(scratch, (row + 9) % 9 * stride), pointer(scratch, (9 + (row & 7)) * stride)
        if 0 <= row < rows:
            at = min(max((row + 0.5) / 8 - 0.5, 0.0), cell_rows - 1.0)
            above = int(at)
            below, share = min(above + 1, cell_rows - 1), np.float32(at - above)
            for plane in range(2):
                target = gains if plane else means
                upper = pointer(maps, (plane * cell_rows + above) * cells)
                lower = pointer(maps, (plane * cell_rows + below) * cells)
                for i in range(cells):
                    target[i + 1] = upper[i] + (lower[i] - upper[i]) * share
                target[0], target[cells + 1] = target[1], target[cells]
            _read_row(image, row, cols, raw)
            store(raw, cols, spread(np.nan))
            ceilings = pointer(maps, (2 * cell_rows + row // 8) * cells)
            for i in range(cells):
                ceiling = spread(ceilings[i])
                values = where(ceiling != 0, load(raw, 8 * i), np.nan)
                store(raw, 8 * i, values)
                scaled = (values - _across_cell(means, i)) * _across_cell(gains, i)
                store(line, 8 * i, where(known(values), smaller(larger(scaled, 0 - ceiling), ceiling), 0))
            for i in range(0, cols, 8):
                values = t0 * load(line, i) + t1 * (load(line, i - 1) + load(line, i + 1))
                values += t2 * (load(line, i - 2) + load(line, i + 2)) + t3 * (load(line, i - 3) + load(line, i + 3))
                store(filtered, i, values + t4 * (load(line, i - 4) + load(line, i + 4)))
        else:
            for i in range(0, cols, 8):
                store(filtered, i, spread(0))
        done = row - 4
        if done >= first:
            ring, raw = pointer(scratch, 0), pointer(scratch, (9 + (done & 7)) * stride)
            r0, u1, u2 = done % 9 * stride, (done + 8) % 9 * stride, (done + 7) % 9 * stride
            u3, u4, d1 = (done + 6) % 9 * stride, (done + 5) % 9 * stride, (done + 1) % 9 * stride
            d2, d3, d4 = (done + 2) % 9 * stride, (done + 3) % 9 * stride, (done + 4) % 9 * stride
            for i in range(0, cols, 8):
                values = t0 * load(ring, r0 + i) + t1 * (load(ring, u1 + i) + load(ring, d1 + i))
                values += t2 * (load(ring, u2 + i) + load(ring, d2 + i)) + t3 * (
                    load(ring, u3 + i) + load(ring, d3 + i)
                )
                values += t4 * (load(ring, u4 + i) + load(ring, d4 + i))
                _put(pointer(out, done * cols), i, cols, _as_frame(values, known(load(raw, i))), spare)


@kernel
def halve(first: int, last: int, frame: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    """`scratch` is (4, padded width of the frame + 48), all 0."""
    rows, cols = frame.shape
    stride, half = scratch.shape[1], out.shape[1]
    line, present = pointer(scratch, 16), pointer(scratch, stride)
    evens, odds = pointer(scratch, 2 * stride + 8), pointer(scratch, 3 * stride + 8)
    for j in range(first, last):
        source = pointer(frame, (2 * j - 5) * cols)
        top, bottom = max(5 - 2 * j, 0), min(rows + 5 - 2 * j, 12)
        for block in range(0, cols, 8):
            i = min(block, cols - 8)
            values = spread(0)
            if bottom - top == 12:
                for tap in range(6):
                    values += HALVING[tap] * (load(source, tap * cols + i) + load(source, (11 - tap) * cols + i))
            else:
                for tap in range(top, bottom):
                    values += HALVING[tap] * load(source, tap * cols + i)
            store(line, i, values)
            store(present, i, load(source, 5 * cols + i) * load(source, 6 * cols + i))
        for i in range(0, half + 1, 8):
            store(evens, i, evens_of(load(line, 2 * i), load(line, 2 * i + 8)))
            store(odds, i, odds_of(load(line, 2 * i), load(line, 2 * i + 8)))
        for i in range(0, half, 8):
            values = spread(0)
            for tap in range(6):
                values += HALVING[2 * tap] * (load(odds, i + tap - 3) + load(evens, i + 3 - tap))
            left, right = load(present, 2 * i), load(present, 2 * i + 8)
            keep = (evens_of(left, right) != 0) & (odds_of(left, right) != 0)
            _put(pointer(out, j * half), i, half, _as_frame(values, keep), pointer(present, stride - 8))


@kernel
def resample(
    first: int, last: int, planes: np.ndarray, rows: Any, cols: Any, scratch: np.ndarray, out: np.ndarray
) -> None:
    """`first` and `last` count groups of eight rows. `scratch` is (16, the larger padded width), all 0.

    After the pass down the columns, a group is turned so that the pass along the rows fills all lanes too.
    """
    (row_start, row_weights), (col_start, col_weights) = rows, cols
    height, width = planes.shape[1:]
    out_height, out_width = out.shape[1:]
    stride, row_taps, col_taps = scratch.shape[1], row_weights.shape[1], col_weights.shape[1]
    lines, turned = pointer(scratch, 0), pointer(scratch, 8 * stride)
    whole = width & ~7
    for plane in range(len(planes)):
        for group in range(first, last):
            count = min(8, out_height - 8 * group)
            for k in range(count):
                j = 8 * group + k
                source = pointer(planes, (plane * height + row_start[j]) * width)
                weights = pointer(row_weights, j * row_taps)
                for i in range(0, whole, 8):
                    values = spread(0)
                    for tap in range(row_taps):
                        values += weights[tap] * load(source, tap * width + i)
                    store(lines, k * stride + i, values)
                for i in range(whole, width):
                    value = np.float32(0)
                    for tap in range(row_taps):
                        value += weights[tap] * source[tap * width + i]
                    lines[k * stride + i] = value
            for i in range(0, width, 8):
                transpose(pointer(lines, i), stride, pointer(turned, 8 * i), 8)
            for i in range(out_width):
                source, weights = pointer(turned, 8 * col_start[i]), pointer(col_weights, i * col_taps)
                values = spread(0)
                for tap in range(col_taps):
                    values += weights[tap] * load(source, 8 * tap)
                store(lines, 8 * i, values)
            target = pointer(out, (plane * out_height + 8 * group) * out_width)
            done = out_width & ~7 if count == 8 else 0
            for i in range(0, done, 8):
                transpose(pointer(lines, 8 * i), 8, pointer(target, i), out_width)
            for k in range(count):
                for i in range(done, out_width):
                    target[k * out_width + i] = lines[8 * i + k]
