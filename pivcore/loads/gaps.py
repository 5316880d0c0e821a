"""Telling gaps in the data from their outer edge, and bridging them."""

import numpy as np
from scipy import ndimage

from pivcore.fields.inpainting import inpaint
from pivcore.loads.planes import WorkingGrid


def enclosed(grid: WorkingGrid, known: np.ndarray, widest_gap: float) -> np.ndarray:
    """Return `known` with every gap and inlet narrower than `widest_gap` closed."""
    if known.all():
        return known
    radius = widest_gap / 2
    margin = int(radius / min(grid.steps)) + 2
    beyond = grid.distance(np.pad(known, margin)) > radius
    return known | (grid.distance(beyond) > radius + grid.step)[margin:-margin, margin:-margin]


def nearest(known: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the index that gives every node the value of the nearest known one."""
    return tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))


def bridge(grid: WorkingGrid, velocity: np.ndarray, known: np.ndarray, fluid: np.ndarray) -> np.ndarray:
    """Fill the unknown part of `fluid` without divergence. Nodes outside it take the nearest value."""
    tall, wide = grid.steps
    in_cells = velocity.real / wide + 1j * velocity.imag / tall
    filled = inpaint(in_cells[None], known, fluid & ~known, solenoidal=True)[0]
    filled = filled[nearest(np.isfinite(filled))]
    return filled.real * wide + 1j * filled.imag * tall
