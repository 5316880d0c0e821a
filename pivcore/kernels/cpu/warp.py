"""Image deformation, a row at a time, so that its users work from the cache; see `deform` in the reference."""

from typing import Any

import numpy as np

from pivcore.kernels.constants import INTERPOLATION
from pivcore.kernels.cpu.compiler import helper, inlined
from pivcore.kernels.cpu.simd import (
    Pointer,
    Vector,
    bits,
    first_bit,
    floor,
    load,
    pointer,
    prefetch,
    spread,
    store,
    where,
)

RUN = 128  # pixels
BAND = 16  # rows; a band's part of a run is deformed or skipped as a whole
MARGIN = 8  # pixels at each end of a row of the field, which repeat the outermost one
_SPAN = 4 * RUN  # the most pixels that are deformed in one go, so that the scratch stays in the first-level cache
_FAR = 1 << 20  # px; a longer shift, or NaN, counts as this
_LINE = _SPAN + 4 * MARGIN
# Where the lines of the scratch start: half of u; half of v, half a pixel to the left; each frame interpolated down
# its columns, and the same with NaN where a pixel is missing; and a patch of each frame.
_HALF_U, _HALF_V, _DOWN_A, _CHECKED_A, _DOWN_B, _CHECKED_B, _PATCH = range(0, 7 * _LINE, _LINE)
SCRATCH = _PATCH + 2 * 6 * 8  # floats


@inlined
def _even_and_odd(tap: int, square: Vector) -> tuple[Vector, Vector]:
    """The parts that a tap's weight shares with its mirror image. The odd one lacks a factor of the offset."""
    even = INTERPOLATION[tap, 0] + square * (INTERPOLATION[tap, 2] + square * INTERPOLATION[tap, 4])
    return even, INTERPOLATION[tap, 1] + square * (INTERPOLATION[tap, 3] + square * INTERPOLATION[tap, 5])


@inlined
def _weights(shift: Vector) -> Any:
    """The middle two follow from the others, since the weights sum to 1 and are centred on the shift."""
    t = shift - floor(shift) - 0.5
    (even0, odd0), (even1, odd1) = _even_and_odd(0, t * t), _even_and_odd(1, t * t)
    even2, odd2 = 0.5 - even0 - even1, odd0 * 5 + (odd1 * 3 + 1)
    return even0 + t * odd0, even1 + t * odd1, even2 - t * odd2, even2 + t * odd2, even1 - t * odd1, even0 - t * odd0


@inlined
def _weigh(outer: Pointer, inner: Pointer, step: int, w: Any) -> Vector:
    """The six taps, `step` apart. The middle two are read from `inner`."""
    before = w[0] * load(outer, 0) + w[1] * load(outer, step) + w[2] * load(inner, 2 * step)
    return before + (w[3] * load(inner, 3 * step) + w[4] * load(outer, 4 * step) + w[5] * load(outer, 5 * step))


@inlined
def _store_column(source: Pointer, step: int, w: Any, out: Pointer) -> None:
    values = _weigh(source, source, step, w)
    store(out, 0, values)
    store(out, _LINE, where(load(source, 2 * step) * load(source, 3 * step) == 0, np.nan, values))


@helper
def _down_columns(a: Pointer, b: Pointer, step: int, count: int, lines: Pointer) -> None:
    """The first frame moves the opposite way, so it is read upwards with the weights of the second."""
    for i in range(0, count, 8):
        prefetch(a, step + i)  # for the next row
        prefetch(b, 6 * step + i)
        w = _weights(load(lines, _HALF_V + i))
        _store_column(pointer(a, i), -step, w, pointer(lines, _DOWN_A + i))
        _store_column(pointer(b, i), step, w, pointer(lines, _DOWN_B + i))


@helper
def _along_row(count: int, mixed: bool, lines: Pointer, out_a: Pointer, out_b: Pointer) -> None:
    for i in range(0, count, 8):
        w = _weights(load(lines, _HALF_U + i))
        a = _weigh(pointer(lines, _DOWN_A + i + 3), pointer(lines, _CHECKED_A + i + 3), -1, w)
        b = _weigh(pointer(lines, _DOWN_B + i - 2), pointer(lines, _CHECKED_B + i - 2), 1, w)
        if mixed:
            a, b = (a + b) * 0.5, a - b
        store(out_a, i, a)
        store(out_b, i, b)


@helper
def _copy_patch(frame: Pointer, rows: int, cols: int, top: int, left: int, patch: Pointer) -> None:
    for j in range(6):
        for i in range(8):
            inside = 0 <= top + j < rows and 0 <= left + i < cols
            patch[8 * j + i] = frame[(top + j) * cols + left + i] if inside else np.float32(0)


@inlined
def _piece(shifts: Pointer, first: int, stop: int) -> tuple[int, int]:
    """The whole part of the shift at `first`, and where it next changes."""
    whole, last = np.floor(shifts[first]), first + 1
    while last < stop:
        others = 255 ^ bits(floor(load(shifts, last)) == whole)
        if others:
            last += first_bit(others)
            break
        last += 8
    return int(whole) if abs(whole) < _FAR else _FAR, min(last, stop)


@helper
def _down_pieces(
    a: Pointer, b: Pointer, rows: int, cols: int, row: int, left: int, x: int, first: int, stop: int, scratch: Pointer
) -> None:
    """Interpolate along y, `x` columns aside, at the places `first` to `stop` of lines that start at pixel `left`."""
    while first < stop:
        (y, last), col = _piece(pointer(scratch, _HALF_V), first, stop), left + first
        room = (cols - abs(x) - col) & ~7
        if abs(y) + 3 <= min(row, rows - 1 - row) and abs(x) < col and room > 0:
            here, aside = row * cols + col, (y - 2) * cols + x
            from_a, from_b, step, last = (
                pointer(a, here - aside - 1),
                pointer(b, here + aside),
                cols,
                min(last, first + room),
            )
        else:
            from_a, from_b, step, last = (
                pointer(scratch, _PATCH + 40),
                pointer(scratch, _PATCH + 48),
                8,
                min(last, first + 8),
            )
            _copy_patch(a, rows, cols, row - y - 3, col - x - 1, pointer(scratch, _PATCH))
            _copy_patch(b, rows, cols, row + y - 2, col + x, from_b)
        _down_columns(from_a, from_b, step, last - first, pointer(scratch, first))
        first = last


@helper
def _half_shift(nodes: Pointer, width: int, taps: Pointer, count: int, pixels: int, out: Pointer) -> None:
    """Interpolate between up to four rows of the field."""
    second, third, fourth = min(1, count - 1), min(2, count - 1), min(3, count - 1)
    w0, w1 = spread(taps[0]) * 0.5, spread(taps[second]) * (0.5 * (count > 1))
    w2, w3 = spread(taps[third]) * (0.5 * (count > 2)), spread(taps[fourth]) * (0.5 * (count > 3))
    for i in range(0, pixels, 8):
        upper = w0 * load(nodes, i) + w1 * load(nodes, second * width + i)
        store(out, i, upper + w2 * load(nodes, third * width + i) + w3 * load(nodes, fourth * width + i))


@helper
def deform_row(pair: Any, row: int, mixed: bool, scratch: Pointer, out_a: Pointer, out_b: Pointer) -> None:
    """Write one row of both deformed frames, or if `mixed` their mean and difference, and NaN for 8 more pixels.

    `pair` holds the frames, u and v interpolated along x (with margins, to a padded width) and the taps that do so
    along y, and a number for each band and run, which is 0 if those pixels are not needed. Their values mean nothing.
    The row is cut into pieces that move by the same whole number of pixels, which then share plain loads. Each piece
    writes past its end, and the next one over that.
    """
    a, b, wide, start, weights, needed = pair
    rows, cols = a.shape
    width = wide[0].shape[1]
    wanted, taps = pointer(needed, row // BAND * needed.shape[1]), pointer(weights, row * weights.shape[1])
    begin = 0
    while begin < cols:
        end = begin
        while end < min(cols, begin + _SPAN) and wanted[end // RUN]:
            end = min(end + RUN, cols)
        if end == begin:
            begin += RUN
            continue
        left, first, limit = begin - MARGIN, np.int64(MARGIN), MARGIN + end - begin
        for part in range(2):
            source = pointer(wide[part], start[row] * width + begin)
            _half_shift(source, width, taps, weights.shape[1], limit + MARGIN, pointer(scratch, part * _LINE))
        while first < limit:
            x, last = _piece(pointer(scratch, _HALF_U), first, limit)
            _down_pieces(pointer(a, 0), pointer(b, 0), rows, cols, row, left, x, first - 2, last + 3, scratch)
            _along_row(
                last - first, mixed, pointer(scratch, first), pointer(out_a, left + first), pointer(out_b, left + first)
            )
            first = last
        begin = end
    store(out_a, cols, spread(np.nan))
    store(out_b, cols, spread(np.nan))
