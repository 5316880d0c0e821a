"""The smoothest velocity in a gap, as a sparse least-squares problem on a square grid."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

Stencil = Sequence[tuple[int, int, float]]  # row offset, column offset, factor

_SLOPES: tuple[Stencil, ...] = ([(0, 0, -1), (0, 1, 1)], [(0, 0, -1), (1, 0, 1)])
_CURVATURES: tuple[Stencil, ...] = (
    [(0, -1, 1), (0, 0, -2), (0, 1, 1)],
    [(-1, 0, 1), (0, 0, -2), (1, 0, 1)],
    [(0, 0, 2**0.5), (0, 1, -(2**0.5)), (1, 0, -(2**0.5)), (1, 1, 2**0.5)],
)
_D_DX: Stencil = [(0, 0, -0.5), (0, 1, 0.5), (1, 0, -0.5), (1, 1, 0.5)]
_D_DY: Stencil = [(0, 0, -0.5), (0, 1, -0.5), (1, 0, 0.5), (1, 1, 0.5)]
_PAD = 4
_RIM = 2  # cells of data round a gap that are fitted rather than matched, so that their noise sets no slope
_RIM_WEIGHT = 2.0
_TENSION = 0.4  # per cell: a slope at the rim, which is noisy, is carried only a few cells into a gap
_DIVERGENCE_WEIGHT = 6.0
_DIRECT = 6000  # unknown nodes; with more, the middle of wide gaps comes from a coarser grid
_FINE_BAND = 5  # cells from the data that stay on the finer grid


def inpaint(velocity: np.ndarray, known: np.ndarray, gap: np.ndarray, *, solenoidal: bool) -> np.ndarray:
    """Return complex fields (n, ny, nx) with the nodes `gap` filled from the nodes `known`.

    The plain fill is harmonic: linear across a slit, and exact for potential flow. The solenoidal fill has the least
    curvature and next to no divergence. Nodes that are in neither mask are a free boundary. A gap that touches
    no known node is NaN.
    """
    result = np.where(known, velocity, complex(np.nan, np.nan))
    parts, count = ndimage.label(gap)
    touching = np.zeros(count + 1, bool)
    touching[parts[ndimage.binary_dilation(known)]] = True
    gap = gap & touching[parts]
    if not gap.any():
        return result
    rows, cols = ndimage.find_objects(gap.view(np.uint8))[0]
    box = np.s_[max(rows.start - 8, 0) : rows.stop + 8, max(cols.start - 8, 0) : cols.stop + 8]
    values, known, gap = result[:, *box], known[box], gap[box]
    if gap.sum() > _DIRECT and (deep := ~ndimage.binary_dilation(known, iterations=_FINE_BAND) & gap).any():
        values[:, deep] = _from_coarse(values, known, gap, deep, solenoidal)
        deep &= np.isfinite(values[0])
        known, gap = known | deep, gap & ~deep
    values[:, gap] = _solve(values, known, gap, solenoidal)
    return result


def _from_coarse(
    values: np.ndarray, known: np.ndarray, gap: np.ndarray, wanted: np.ndarray, solenoidal: bool
) -> np.ndarray:
    """Fill on a grid of half the resolution, and interpolate to the nodes `wanted`."""
    rows, cols = (size // 2 for size in known.shape)

    def halved(array: np.ndarray) -> np.ndarray:
        return array[..., : 2 * rows, : 2 * cols].reshape(*array.shape[:-2], rows, 2, cols, 2).mean(axis=(-3, -1))

    coarse_known = halved(known) == 1
    coarse = inpaint(halved(values), coarse_known, (halved(known | gap) == 1) & ~coarse_known, solenoidal=solenoidal)
    at = (np.array(np.nonzero(wanted)) - 0.5) / 2
    return np.array([ndimage.map_coordinates(field, at, order=1, cval=np.nan) for field in coarse])


def _solve(values: np.ndarray, known: np.ndarray, gap: np.ndarray, solenoidal: bool) -> np.ndarray:
    known, gap = np.pad(known, _PAD), np.pad(gap, _PAD)
    free = ndimage.binary_dilation(gap, iterations=_RIM, mask=known) if solenoidal else gap
    near = ndimage.binary_dilation(free, np.ones((3, 3), bool), iterations=2) & (known | gap)
    number = np.full(near.shape, -1)
    number[near] = np.arange(near.sum())
    data = np.nan_to_num(values[:, near[_PAD:-_PAD, _PAD:-_PAD]]).T
    unknown, in_gap = free[near], gap[near]

    def operator(stencil: Stencil) -> sparse.csr_array:
        """One row for each place where the whole stencil lies on nodes that take part."""
        nodes = np.flatnonzero(near)
        columns = np.stack([number.take(nodes + row * near.shape[1] + col) for row, col, _ in stencil], axis=1)
        columns = columns[(columns >= 0).all(axis=1)]
        factors = np.tile([float(factor) for *_, factor in stencil], len(columns))
        starts = len(stencil) * np.arange(len(columns) + 1)
        return sparse.csr_array((factors, columns.ravel(), starts), shape=(len(columns), nodes.size))

    def energy(stencils: Sequence[Stencil]) -> sparse.csr_array:
        rows = sparse.vstack([operator(stencil) for stencil in stencils])
        return sparse.csr_array(rows.T @ rows)

    # The mean of the data, weighed ever so slightly, settles any pocket that the stencils do not tie to the rest.
    offset = data[~in_gap].mean(axis=0)
    data = np.where(in_gap[:, None], 0, data - offset)
    fit = np.where(in_gap, 1e-12, _RIM_WEIGHT**2)
    if solenoidal:
        smooth = energy(_CURVATURES) + _TENSION**2 * energy(_SLOPES) + sparse.diags_array(fit)
        divergence = sparse.hstack([operator(_D_DX), operator(_D_DY)])
        matrix = sparse.block_diag([smooth, smooth]) + _DIVERGENCE_WEIGHT**2 * (divergence.T @ divergence)
        both = _minimise(matrix, np.tile(fit, 2), np.concatenate([data.real, data.imag]), np.tile(unknown, 2))
        u, v = np.split(both, 2)
    else:
        both = _minimise(energy(_SLOPES) + sparse.diags_array(fit), fit, np.hstack([data.real, data.imag]), unknown)
        u, v = np.split(both, 2, axis=1)
    return (u + 1j * v + offset)[in_gap].T


def _minimise(matrix: sparse.sparray, fit: np.ndarray, data: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """Solve ``matrix @ result = fit * data`` for the rows `unknown`, with the others held at their data."""
    rows = sparse.csr_array(matrix)[unknown].tocsc()
    right = (fit[:, None] * data)[unknown] - rows[:, ~unknown] @ data[~unknown]
    factors = splu(rows[:, unknown], permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    result = data.copy()
    result[unknown] = factors.solve(right)
    return result
