"""Kernels on grids of vectors."""

from typing import Any

import numpy as np

from pivcore.kernels.constants import DIVERGENCE_PENALTY, LITTLE_DIVERGENCE, MEDIAN_THRESHOLD, SLOPE_RIDGE, Table
from pivcore.kernels.formulas import Formula, grid_of, planes_of, unpack
from pivcore.kernels.interface import Blocks
from pivcore.kernels.reference.images import shifted


def evaluate(formula: Formula, *args: Any) -> Any:
    with np.errstate(all="ignore"):
        results = formula(*args)
    planes, layout = planes_of(results, lambda result: (result, True) if np.ndim(result) == 3 else ([result], False))
    return unpack(np.array([np.broadcast_to(plane, grid_of(args)) for plane in planes], np.float32), layout)


def _neighbours(field: np.ndarray, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets ``(n, 2)`` as (y, x), and the vectors there, ``(n, 2, ny, nx)``."""
    offsets = [(j, i) for j in range(-radius, radius + 1) for i in range(-radius, radius + 1) if j or i]
    return np.array(offsets), np.array([[shifted(part, j, i) for part in field] for j, i in offsets])


def _median(values: np.ndarray, count: np.ndarray) -> np.ndarray:
    ordered = np.sort(values, axis=0)
    low, high = (
        np.take_along_axis(ordered, at[None, None], 0)[0] for at in (np.maximum(count - 1, 0) // 2, count // 2)
    )
    return (low + high) / 2


def validate(candidates: np.ndarray, floor: float, reach: float, trusted: np.ndarray | None = None) -> np.ndarray:
    """Take the first candidate that agrees with the first candidates of its eight neighbours.

    It must pass the normalised median test in both components, and lie within `reach` px of two neighbours
    (of all, if it has fewer). The second rule rejects patches of noise, whose own scatter blunts the first.
    Where `trusted` is not 0, the first candidate is spared the median test.
    """
    _, others = _neighbours(candidates[:2], 1)
    count = (~np.isnan(others[:, 0])).sum(axis=0)
    median = _median(others, count)
    allowed = MEDIAN_THRESHOLD * (_median(abs(others - median), count) + floor)
    chosen = np.full_like(candidates[:2], np.nan)
    for rank in reversed(range(0, len(candidates), 2)):
        candidate = candidates[rank : rank + 2]
        near = (((others - candidate) ** 2).sum(axis=1) <= reach**2).sum(axis=0)
        typical = (abs(candidate - median) <= allowed).all(axis=0) | (count < 3)
        if trusted is not None and rank == 0:
            typical |= trusted != 0
        chosen = np.where(typical & (near >= np.minimum(count, 2)) & ~np.isnan(candidate[0]), candidate, chosen)
    return chosen


def extend(field: np.ndarray) -> np.ndarray:
    """Fit a plane to the known vectors within 5 x 5, weighted by distance^-4, where one of the nearest 8 is known."""
    offsets, others = _neighbours(field, 2)
    known = ~np.isnan(others[:, 0])
    wanted = np.isnan(field[0]) & known[abs(offsets).max(axis=1) == 1].any(axis=0)
    weights = known[:, wanted].T / (offsets**2).sum(axis=1) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    centre = weights @ offsets
    spread = offsets - centre[:, None]
    moments = np.einsum("wn,wni,wnj->wij", weights, spread, spread) + SLOPE_RIDGE * np.eye(2)
    weights *= 1 - np.einsum("wni,wi->wn", spread, np.linalg.solve(moments, centre[:, :, None])[:, :, 0])
    out = field.copy()
    out[:, wanted] = np.einsum("wn,ncw->cw", weights, np.nan_to_num(others[:, :, wanted]))
    return out


def _untangle(waves: np.ndarray) -> np.ndarray:
    """Turn Hartley transforms along each axis into the one over the plane, or back."""
    return (waves + waves[..., ::-1, :] + waves[..., ::-1] - waves[..., ::-1, ::-1]) / 2


def denoise(field: np.ndarray, noise: np.ndarray, blocks: Blocks) -> np.ndarray:
    """Return u and v filtered, and the share of the noise variance that is left.

    `noise` holds each vector's variance times its weight, and that weight; a block takes their weighted mean. Its
    plane is kept, and the rest is split into waves that move along and across their own direction. Each wave loses
    (noise / power)^2 of itself, or all, where the power is smoothed over neighbouring waves of its kind. Where the
    waves that stand clear of the noise show hardly any divergence, those of the first kind must stand higher still.
    So such a flow loses all their noise. A block without weight changes nothing.
    """
    tables, side = blocks.tables, (-2, -1)
    at = blocks.rows[:, None, :, None], blocks.cols[None, :, None, :]
    total, weight = (noise[:, at[0], at[1]] * tables[Table.WEIGHT]).sum(side, keepdims=True)
    values = field[:, at[0], at[1]]
    values = values - values.mean(side, keepdims=True)
    for slope in (blocks.row_slope[:, None, :, None], blocks.col_slope[None, :, None, :]):
        values = values - slope * (values * slope).sum(side, keepdims=True)
    u, v = _untangle(tables[Table.FORWARD] @ values @ tables[Table.BACKWARD])
    x, y = tables[Table.ALONG_X], tables[Table.ALONG_Y]
    waves = np.array([x * u + y * v, x * v - y * u])
    power = (waves**2 + waves[..., ::-1, ::-1] ** 2) / 2
    for _ in range(2):
        padded = np.concatenate([power[..., :1], power, power[..., -1:]], axis=-1)
        power = ((padded[..., :-2] + 2 * power + padded[..., 2:]) / 4).swapaxes(*side)
    level = total / np.maximum(weight, 1e-20) * tables[Table.NOISE]
    clear = tables[Table.WAVENUMBER] * (power[0] + power[1] > 4 * level)
    divergence = (clear * np.maximum(power[0] - level, 0)).sum(side, keepdims=True)
    usual = LITTLE_DIVERGENCE * (clear * power[1]).sum(side, keepdims=True) + 1e-12
    power[0] /= 1 + DIVERGENCE_PENALTY * usual**2 / (usual**2 + divergence**2)
    loss = np.minimum(level / (power + 1e-20), 1) ** 2
    along, across = waves * loss
    lost = _untangle(np.array([x * along - y * across, x * across + y * along]))
    left = ((1 - loss) * tables[Table.SHARE]).sum(side, keepdims=True).mean(axis=0) * tables[Table.WEIGHT]
    changes = np.array([*(-tables[Table.BACKWARD] @ lost @ tables[Table.FORWARD]), left]) * (weight > 0)

    (down, across_count), half = changes.shape[1:3], tables.shape[1] // 2
    out = np.zeros((3, down + 1, half, across_count + 1, half), np.float32)
    for j, i in np.ndindex(2, 2):
        quarter = changes[..., j * half : (j + 1) * half, i * half : (i + 1) * half]
        out[:, j : j + down, :, i : i + across_count] += quarter.swapaxes(2, 3)
    out = out.reshape(3, (down + 1) * half, -1)[:, half : half + field.shape[1], half : half + field.shape[2]].copy()
    out[:2] += field
    return out
