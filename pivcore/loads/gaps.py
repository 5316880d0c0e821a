"""Telling gaps in the data from their outer edge, and bridging them."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from pivcore.fields import gaps
from pivcore.fields.inpainting import inpaint
from pivcore.loads.planes import WorkingGrid


def enclosed(grid: WorkingGrid, known: np.ndarray, widest_gap: float) -> np.ndarray:
    """Return `known` with every gap and inlet narrower than `widest_gap` closed."""
    return known | gaps.enclosed(known, widest_gap / 2, grid.steps, grid.step)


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


def response_to_vorticity(grid: WorkingGrid, gap: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return what a unit of vorticity at each node of `gap` adds to the sum of `weights` (..., y, x) . velocity.

    The rim is measured, so the stream function that the bridge misses and its slope both vanish there. The response is
    then the laplacian of the H that solves laplacian(laplacian(H)) = curl(weights), clamped at the rim. The result is
    on (..., node of the gap).
    """
    along_y, along_x = (
        sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)) / step**2
        for size, step in zip(grid.shape, grid.steps)
    )
    nodes = np.flatnonzero(gap)
    laplacian = sparse.csc_array(sparse.kronsum(along_x, along_y))[:, nodes]
    factors = splu((laplacian.T @ laplacian).tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    curl = grid.vorticity(weights)[..., gap]
    return (laplacian @ factors.solve(curl.reshape(-1, nodes.size).T))[nodes].T.reshape(curl.shape)
