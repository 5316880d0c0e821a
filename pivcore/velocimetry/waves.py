"""The blocks of the Wiener filter and the waves into which it splits them."""

import numpy as np

from pivcore.kernels import Blocks
from pivcore.kernels.constants import Table
from pivcore.velocimetry.lattice import EvenPoints

# Empirical: tuned on synthetic images of known displacement.
NOISE_FALL_OFF = 0.6  # power of the window's response that shapes the noise; it would be 2 after a single round
SHARED_NOISE = 9.8  # how fast the noise of cells falls off towards short waves, since a particle spans several
LEAST_RESPONSE = 0.02  # so that no wave counts as free of noise


def _along(points: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The points that each block takes along one axis, and the unit vector of a slope over them."""
    half = size // 2
    index = (half * np.arange(-1, -(-points // half))[:, None] + np.arange(size)) % (2 * points)
    index = np.minimum(index, 2 * points - 1 - index)
    slope = index - index.mean(axis=1, keepdims=True)
    length = np.sqrt(size) * np.linalg.norm(slope, axis=1, keepdims=True)
    return index.astype(np.int32), (slope / np.maximum(length, 1e-9)).astype(np.float32)


def blocks(grid: tuple[EvenPoints, ...], size: int, pooled_over: list[float] | None = None) -> Blocks:
    """Cover a grid with blocks. The noise is that of cells, unless `pooled_over` Hann windows of these widths in px."""
    centred = np.arange(size) - (size - 1) / 2
    frequency, taper = centred / size, np.cos(np.pi * centred / size)
    angle = 2 * np.pi * np.outer(frequency, centred)
    direction = np.arctan2(frequency[:, None] / grid[0].step, frequency / grid[1].step)
    response = np.ones((size, size))
    if pooled_over:
        turns = (frequency * width / axis.step for width, axis in zip(pooled_over, grid))
        response = np.outer(*(np.sinc(t) + (np.sinc(t - 1) + np.sinc(t + 1)) / 2 for t in turns))

    tables = np.empty((len(Table), size, size), np.float32)
    tables[Table.FORWARD] = (np.cos(angle) + np.sin(angle)) * taper / np.sqrt(size)
    tables[Table.BACKWARD] = tables[Table.FORWARD].T
    tables[Table.WEIGHT] = np.outer(taper, taper) ** 2
    tables[Table.ALONG_X], tables[Table.ALONG_Y] = np.cos(direction), np.sin(direction)
    tables[Table.WAVENUMBER] = frequency[:, None] ** 2 + frequency**2
    if pooled_over:  # repeated rounds partly undo the window, so the noise falls off more slowly than after one
        shape = np.maximum(response, LEAST_RESPONSE) ** NOISE_FALL_OFF / np.mean(response**2)
    else:
        shape = np.outer(*(np.exp(-SHARED_NOISE * frequency**2 / axis.step**1.3) for axis in grid))
        shape /= shape.mean()
    tables[Table.NOISE] = shape * tables[Table.WEIGHT].mean()
    tables[Table.SHARE] = response**2 / np.sum(response**2)
    return Blocks(*_along(grid[0].size, size), *_along(grid[1].size, size), tables)
