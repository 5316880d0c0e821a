"""Image deformation, a row at a time, so that its users work from the cache; see `deform` in the reference."""

from typing import Any

import numpy as np

from pivcore.kernels.constants import INTERPOLATION
from pivcore.kernels.cpu.compiler import helper, inlined
from pivcore.kernels.cpu.simd import (
    LANES,
    Pointer,
    Vector,
    bits,
    first_bit,
    floor,
    lane_numbers,
    load,
    padded,
    pointer,
    prefetch,
    spread,
    store,
    where,
)
from pivcore.kernels.interface import Spreading, Taps

RUN = 64  # pixels
BAND = 16  # rows; a band's part of a run is deformed or skipped as a whole
MARGIN = LANES  # pixels at each end of a row of the field, which repeat the outermost one
_SPAN = 512  # the most pixels that are deformed in one go, so that the scratch stays in the first-level cache
_FAR = 1 << 20  # px; a longer shift, or NaN, counts as this
_LINE = _SPAN + 5 * MARGIN
# Where the lines of the scratch start: half of u; half of v, half a pixel to the left; each frame interpolated down
# its columns, and the same with NaN where a pixel is missing; and a patch of each frame.
_HALF_U, _HALF_V, _DOWN_A, _CHECKED_A, _DOWN_B, _CHECKED_B, _PATCH = range(0, 7 * _LINE, _LINE)
_NEXT_ROW = _PATCH + 2 * 6 * LANES  # one number: the row after the last that was deformed
_WIDE = _NEXT_ROW + LANES  # for each vector of pixels, four rows of u and four of v, interpolated along x


def scratch_size(cols: int) -> int:
    """The floats that `deform_row` needs, all 0 at first."""
    return _WIDE + 8 * (padded(cols) + 2 * MARGIN)


def along_x(dense: Spreading, cols: int) -> Taps:
    """The taps of u and of v along x, with the margins, as bands that serve a whole vector of pixels each.

    The starts are ``(2, vectors)`` and the weights ``(2, vectors, taps, LANES)``.
    """
    pixels = np.arange(-MARGIN, padded(cols) + MARGIN).reshape(-1, LANES)
    start, weights = (
        np.array([of_u.take(pixels, 0, mode="clip"), of_v.take(pixels + 2, 0, mode="clip")])
        for of_u, of_v in zip(dense.cols, dense.between)
    )
    own_taps = weights.shape[-1]
    taps = int((start[..., -1] - start[..., 0]).max()) + own_taps
    first = np.minimum(start[..., 0], start.max() + own_taps - taps)
    bands = np.zeros((*first.shape, taps, LANES), np.float32)
    places = (start - first[..., None])[:, :, None] + np.arange(own_taps)[:, None]
    np.put_along_axis(bands, places, weights.swapaxes(2, 3), axis=2)
    return Taps(first.astype(np.int32), bands)


@inlined
def _even_and_odd(tap: int, square: Vector) -> tuple[Vector, Vector]:
    """The parts that a tap's weight shares with its mirror image. The odd one lacks a factor of the offset."""
    even = INTERPOLATION[tap, 0] + square * (INTERPOLATION[tap, 2] + square * INTERPOLATION[tap, 4])
    return even, INTERPOLATION[tap, 1] + square * (INTERPOLATION[tap, 3] + square * INTERPOLATION[tap, 5])


@inlined
def _weights(fraction: Vector) -> Any:
    """The middle two follow from the others, since the weights sum to 1 and are centred on the shift."""
    t = fraction - 0.5
    (even0, odd0), (even1, odd1) = _even_and_odd(np.int64(0), t * t), _even_and_odd(np.int64(1), t * t)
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


@inlined
def _down_columns(a: Pointer, b: Pointer, step: int, count: int, whole: float, lines: Pointer) -> int:
    """Go on while the shift has this `whole` part, and return how many pixels that was.

    The first frame moves the opposite way, so it is read upwards with the weights of the second.
    """
    for i in range(0, count, LANES):
        prefetch(a, step + i)  # for the next row
        prefetch(b, 6 * step + i)
        shift = load(lines, _HALF_V + i)
        w = _weights(shift - whole)
        _store_column(pointer(a, i), -step, w, pointer(lines, _DOWN_A + i))
        _store_column(pointer(b, i), step, w, pointer(lines, _DOWN_B + i))
        others = bits(floor(shift) != whole)
        if others:
            return i + first_bit(others)
    return count


@inlined
def _along_row(count: int, whole: float, mixed: bool, lines: Pointer, out_a: Pointer, out_b: Pointer) -> None:
    step = np.int64(1)
    for i in range(0, count, LANES):
        w = _weights(load(lines, _HALF_U + i) - whole)
        a = _weigh(pointer(lines, _DOWN_A + i + 3), pointer(lines, _CHECKED_A + i + 3), -step, w)
        b = _weigh(pointer(lines, _DOWN_B + i - 2), pointer(lines, _CHECKED_B + i - 2), step, w)
        if mixed:
            a, b = (a + b) * 0.5, a - b
        store(out_a, i, a)
        store(out_b, i, b)


@helper
def _copy_patch(frame: Pointer, rows: int, cols: int, top: int, left: int, patch: Pointer) -> None:
    """Six rows of one vector, with 0 beyond the frame's edge."""
    columns = lane_numbers() + left
    for j in range(6):
        at, values = (top + j) * cols + left, spread(0)
        if 0 <= top + j < rows and -LANES < left < cols:
            if 0 <= at <= rows * cols - LANES:
                values = load(frame, at)
            else:  # the frame's first or last pixels
                for i in range(max(-left, 0), min(cols - left, LANES)):
                    values = where(lane_numbers() == i, frame[at + i], values)
        store(patch, LANES * j, where((columns >= 0) & (columns < cols), values, 0))


@inlined
def _pixels(whole: float) -> int:
    return int(whole) if abs(whole) < _FAR else _FAR


@inlined
def _end_of_piece(shifts: Pointer, whole: float, first: int, stop: int) -> int:
    """Where the shift no longer has this `whole` part."""
    for i in range(first, stop, LANES):
        others = bits(floor(load(shifts, i)) != whole)
        if others:
            return min(i + first_bit(others), stop)
    return stop


@inlined
def _down_pieces(
    a: Pointer, b: Pointer, rows: int, cols: int, row: int, left: int, x: int, first: int, stop: int, scratch: Pointer
) -> None:
    """Interpolate along y, `x` columns aside, at the places `first` to `stop` of lines that start at pixel `left`."""
    while first < stop:
        whole, col = np.floor(scratch[_HALF_V + first]), left + first
        y, room = _pixels(whole), (cols - abs(x) - col) & -LANES
        here, aside, step = row * cols + col, (y - 2) * cols + x, cols
        from_a, from_b = pointer(a, here - aside - 1), pointer(b, here + aside)
        if abs(y) + 3 > min(row, rows - 1 - row) or abs(x) >= col or room <= 0:
            from_a, from_b = pointer(scratch, _PATCH + 5 * LANES), pointer(scratch, _PATCH + 6 * LANES)
            step = room = LANES
            _copy_patch(a, rows, cols, row - y - 3, col - x - 1, pointer(scratch, _PATCH))
            _copy_patch(b, rows, cols, row + y - 2, col + x, from_b)
        first += _down_columns(from_a, from_b, step, min(stop - first, room), whole, pointer(scratch, first))


@inlined
def _spread_along_x(
    nodes: Pointer, stride: int, last: int, starts: Pointer, bands: Pointer, taps: int, vectors: int, wide: Pointer
) -> None:
    """Interpolate four rows of one component at some vectors of pixels. Rows beyond the `last` repeat it."""
    second, third, fourth = min(1, last) * stride, min(2, last) * stride, min(3, last) * stride
    for vector in range(vectors):
        source, out = pointer(nodes, starts[vector]), pointer(wide, 8 * LANES * vector)
        row0 = row1 = row2 = row3 = spread(0)
        for tap in range(taps):
            w = load(bands, (vector * taps + tap) * LANES)
            row0, row1 = row0 + w * source[tap], row1 + w * source[second + tap]
            row2, row3 = row2 + w * source[third + tap], row3 + w * source[fourth + tap]
        store(out, 0, row0)
        store(out, LANES, row1)
        store(out, 2 * LANES, row2)
        store(out, 3 * LANES, row3)


@inlined
def _half_shift(wide: Pointer, taps: Pointer, vectors: int, out: Pointer) -> None:
    """Interpolate between the four rows of one component."""
    w0, w1, w2, w3 = spread(taps[0]), spread(taps[1]), spread(taps[2]), spread(taps[3])
    for vector in range(vectors):
        rows = pointer(wide, 8 * LANES * vector)
        upper = w0 * load(rows, 0) + w1 * load(rows, LANES)
        store(out, LANES * vector, upper + w2 * load(rows, 2 * LANES) + w3 * load(rows, 3 * LANES))


@helper
def deform_row(
    pair: Any, row: int, begin: int, stop: int, mixed: bool, scratch: Pointer, out_a: Pointer, out_b: Pointer
) -> None:
    """Write pixels `begin` up to `stop` of a row of both deformed frames, or if `mixed` their mean and difference.

    `pair` holds the frames; the field; its taps `along_x`; the starts of its taps along y, and half their four weights;
    and a number for each band and run, which is 0 if those pixels are not needed. Their values then mean nothing, nor
    do those of a vector to either side of the range. A vector of NaN follows the frame's last pixel.

    The row is cut into pieces that move by the same whole number of pixels, which then share plain loads. Each piece
    writes past its end, and the next one over that.
    """
    a, b, field, col_starts, bands, row_starts, row_weights, needed = pair
    (rows, cols), (_, down, across), (_, all_vectors, taps, _) = a.shape, field.shape, bands.shape
    wanted, top = pointer(needed, row // BAND * needed.shape[1]), pointer(row_starts, row)
    new_nodes = row % BAND == 0 or scratch[_NEXT_ROW] != row or top[0] != top[-1]
    scratch[_NEXT_ROW] = row + 1
    begin, stop = max(begin, 0) & -LANES, min(stop, cols)
    while begin < stop:
        end, furthest = begin, min(stop, begin + _SPAN)
        while end < furthest and wanted[end // RUN]:
            end = min((end & -RUN) + RUN, furthest)
        if end == begin:
            begin = (begin & -RUN) + RUN
            continue
        left, first, limit = begin - MARGIN, np.int64(MARGIN), MARGIN + end - begin
        vectors = (limit + 2) // LANES + 1
        for part in range(2):
            wide, at = pointer(scratch, _WIDE + 8 * begin + 4 * LANES * part), part * all_vectors + begin // LANES
            if new_nodes:
                nodes = pointer(field, (part * down + top[0]) * across)
                starts, weights = pointer(col_starts, at), pointer(bands, at * taps * LANES)
                _spread_along_x(nodes, across, down - 1 - top[0], starts, weights, taps, vectors, wide)
            _half_shift(wide, pointer(row_weights, 4 * row), vectors, pointer(scratch, part * _LINE))
        while first < limit:
            whole, at = np.floor(scratch[_HALF_U + first]), left + first
            x, last = _pixels(whole), _end_of_piece(pointer(scratch, _HALF_U), whole, first, limit)
            _down_pieces(pointer(a, 0), pointer(b, 0), rows, cols, row, left, x, first - 2, last + 3, scratch)
            _along_row(last - first, whole, mixed, pointer(scratch, first), pointer(out_a, at), pointer(out_b, at))
            first = last
        begin = end
    store(out_a, cols, spread(np.nan))
    store(out_b, cols, spread(np.nan))
