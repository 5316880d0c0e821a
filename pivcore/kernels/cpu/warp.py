"""Image deformation, a row at a time, so that its users work from the cache."""

from typing import Any

import numpy as np

from pivcore.kernels.constants import INTERPOLATION
from pivcore.kernels.cpu.compiler import helper, inlined
from pivcore.kernels.cpu.simd import Pointer, Vector, bits, floor, load, pointer, spread, store, where

RUN = 128  # pixels whose weights are worked out ahead, which shortens the chains of dependent operations
BAND = 16  # rows; a band's part of a run is deformed or skipped as a whole
SCRATCH = 16 * RUN + 6 * 16  # floats that `deform_row` needs: those weights and a patch of the frame


@inlined
def _tap_pair(tap: int, offset: Vector, square: Vector) -> tuple[Vector, Vector]:
    """Weights of a tap and its mirror image, which share their even and odd parts."""
    even = INTERPOLATION[tap, 0] + square * (INTERPOLATION[tap, 2] + square * INTERPOLATION[tap, 4])
    odd = offset * (INTERPOLATION[tap, 1] + square * (INTERPOLATION[tap, 3] + square * INTERPOLATION[tap, 5]))
    return even + odd, even - odd


@inlined
def _along(source: Pointer, at: int, w: Any) -> Vector:
    left = w[0] * load(source, at) + w[1] * load(source, at + 1) + w[2] * load(source, at + 2)
    return left + w[3] * load(source, at + 3) + w[4] * load(source, at + 4) + w[5] * load(source, at + 5)


@helper
def _copy_patch(frame: Pointer, rows: int, cols: int, top: int, left: int, patch: Pointer) -> None:
    for j in range(6):
        for i in range(13):
            inside = 0 <= top + j < rows and 0 <= left + i < cols
            patch[16 * j + i] = frame[(top + j) * cols + left + i] if inside else np.float32(0)


@inlined
def _sample(frame: Pointer, rows: int, cols: int, top: int, left: int, wx: Any, wy: Any, patch: Pointer) -> Vector:
    """Interpolate eight neighbouring pixels whose 6 x 6 supports start at (top, left) and to the right of it."""
    source, stride = pointer(frame, top * cols + left), cols
    if not (0 <= top <= rows - 6 and 0 <= left <= cols - 13):
        _copy_patch(frame, rows, cols, top, left, patch)
        source, stride = patch, 16
    upper = wy[0] * _along(source, 0, wx) + wy[1] * _along(source, stride, wx) + wy[2] * _along(source, 2 * stride, wx)
    lower = wy[3] * _along(source, 3 * stride, wx) + wy[4] * _along(source, 4 * stride, wx)
    lower += wy[5] * _along(source, 5 * stride, wx)
    corners = load(source, 2 * stride + 2) * load(source, 2 * stride + 3)
    corners *= load(source, 3 * stride + 2) * load(source, 3 * stride + 3)
    return where(corners != 0, upper + lower, np.nan)


@inlined
def _six(table: Pointer, at: int, step: int) -> Any:
    first, second = load(table, at), load(table, at + step)
    third, fourth = load(table, at + 2 * step), load(table, at + 3 * step)
    return first, second, third, fourth, load(table, at + 4 * step), load(table, at + 5 * step)


@helper
def _tabulate(nodes: Pointer, width: int, taps: Pointer, count: int, pixels: int, table: Pointer) -> None:
    """For one component of the shift, store per eight pixels its whole part and the six weights of its fraction."""
    for i in range(0, pixels, 8):
        shift = spread(0)
        for tap in range(count):
            shift += taps[tap] * load(nodes, tap * width + i)
        store(table, 16 * i, shift * 0.5)
    for i in range(0, pixels, 8):
        shift = load(table, 16 * i)
        whole = floor(shift)
        offset = shift - whole - 0.5
        store(table, 16 * i, whole)
        for tap in range(3):
            near, far = _tap_pair(tap, offset, offset * offset)
            store(table, 16 * i + 8 + 8 * tap, near)
            store(table, 16 * i + 48 - 8 * tap, far)


@helper
def deform_row(pair: Any, row: int, scratch: Pointer, out_a: Pointer, out_b: Pointer) -> None:
    """Write one row of both deformed frames, and NaN for 8 more pixels.

    `pair` holds the frames, the field interpolated along x (to a padded width) and the taps that do so along y,
    and a number for each band and run, which is 0 if those pixels are not needed. They then keep their old values.
    Eight neighbouring pixels mostly move by the same whole number of pixels, and then share plain loads.
    The first frame moves the opposite way, so its weights are the second's in reverse.
    """
    a, b, wide, start, weights, needed = pair
    rows, cols = a.shape
    _, nodes, width = wide.shape
    count, patch = weights.shape[1], pointer(scratch, 16 * RUN)
    for run in range(0, width, RUN):
        if not needed[row // BAND, run // RUN]:
            continue
        pixels = min(RUN, width - run)
        for part in range(2):
            source = pointer(wide, (part * nodes + start[row]) * width + run)
            _tabulate(source, width, pointer(weights, row * count), count, pixels, pointer(scratch, 64 * part))
        for i in range(run, run + pixels, 8):
            table = pointer(scratch, 16 * (i - run))
            waiting, leader = 255, 0
            while waiting:
                while not waiting >> leader & 1:
                    leader += 1
                x, y = table[leader], table[64 + leader]
                same = (load(table, 0) == x) & (load(table, 64) == y)
                top, left = row - int(y) - 3, i - int(x) - 3
                values = _sample(pointer(a, 0), rows, cols, top, left, _six(table, 48, -8), _six(table, 112, -8), patch)
                store(out_a, i, where(same, values, load(out_a, i)))
                top, left = row + int(y) - 2, i + int(x) - 2
                values = _sample(pointer(b, 0), rows, cols, top, left, _six(table, 8, 8), _six(table, 72, 8), patch)
                store(out_b, i, where(same, values, load(out_b, i)))
                waiting &= ~(bits(same) | 1 << leader)
    store(out_a, cols, spread(np.nan))
    store(out_b, cols, spread(np.nan))
