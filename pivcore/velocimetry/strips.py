"""Cutting an image that is too large for a device into overlapping strips."""

from math import lcm, prod
from typing import NamedTuple

from pivcore.kernels.constants import SURVEY_CELL
from pivcore.kernels.cuda.device import BYTES_PER_PIXEL
from pivcore.velocimetry.plan import BLOCK_STRIDE, PivPlan, final_grid, main_steps
from pivcore.velocimetry.settings import PivSettings, both_axes

_LONGEST_UNIT = 256  # px
_BYTES_BESIDE_SUMS = 64  # that an ensemble needs for each pixel while it correlates
_PLANES_BESIDE_SUMS = 32  # and values for each window


class Strip(NamedTuple):
    pixels: slice  # its rows of the image
    vectors: slice  # the rows of its own result that are kept


def capacity_for_ensemble(plan: PivPlan) -> int:
    """Return the pixels to take at once. An ensemble keeps each window's lags, which at high overlap outweigh all else.

    A memory pool holds on to those of one pass during the next, so all passes count.
    """
    sums = sum(prod(each.windows.count) * (each.windows.totals[-1] + _PLANES_BESIDE_SUMS) for each in plan.passes)
    needed = _BYTES_BESIDE_SUMS + 4 * sums / prod(plan.shape)
    return int(plan.backend.capacity() * min(BYTES_PER_PIXEL / needed, 1))


def cut(shape: tuple[int, ...], settings: PivSettings, capacity: int) -> list[Strip]:
    """Return strips of at most `capacity` pixels whose kept vectors, stacked, are the whole image's grid."""
    rows, cols = shape
    axis = final_grid(shape, settings)[0]
    if rows * cols <= capacity:
        return [Strip(slice(0, rows), slice(0, axis.size))]
    # Cuts must keep the vectors where the whole image has them. Where they can, they keep the filter's blocks too.
    step, main_step = int(axis.step), main_steps(settings)[0]
    unit = lcm(SURVEY_CELL, step, main_step * BLOCK_STRIDE)
    if unit > _LONGEST_UNIT:
        unit = lcm(SURVEY_CELL, step)
    margin = -(-(BLOCK_STRIDE * main_step + 2 * both_axes(settings.windows[0])[0]) // unit) * unit
    body = (capacity // cols - 2 * margin - rows % unit) // unit * unit
    if body <= 0:
        raise RuntimeError(
            f"a strip of {cols} x {2 * margin + 2 * unit} px does not fit the device, which holds {capacity} px. "
            "Free its memory, use smaller windows, or use backend='cpu'."
        )
    strips = []
    for start in range(0, axis.size * step, body):
        top, bottom = max(start - margin, 0), min(start + body + margin + rows % unit, rows)
        strips.append(Strip(slice(top, bottom), slice((start - top) // step, (start + body - top) // step)))
    return strips
