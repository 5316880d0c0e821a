"""Kernels that compare two frames."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pivcore.kernels.constants import LEAST_SHARE, MATCH_CELL, RIDGE, ROUNDING, ROUNDING_SHEAR
from pivcore.kernels.interface import Cells, Pooling, Spreading, Windows
from pivcore.kernels.reference.images import cell_sums, deform, resample, shifted


def _window_sums(a: np.ndarray, b: np.ndarray, windows: Windows) -> np.ndarray:
    """Circular correlation of the windows, less their means, at each lag; then their energies and pixel count."""
    (top, left), (down, across), (ny, nx) = windows.first, windows.step, windows.count
    first, second = (sliding_window_view(image, windows.size)[top::down, left::across][:ny, :nx] for image in (a, b))
    keep = ~np.isnan(first + second)
    count = keep.sum(axis=(2, 3), keepdims=True).astype(np.float32)
    first, second = (
        np.where(keep, part - np.where(keep, part, 0).sum(axis=(2, 3), keepdims=True) / np.maximum(count, 1), 0)
        for part in (first, second)
    )
    size = windows.padded
    planes = np.fft.irfft2(np.fft.rfft2(first, size).conj() * np.fft.rfft2(second, size), size)
    rows, cols = (np.arange(-reach - 1, reach + 2) for reach in windows.reach)
    lags = planes[:, :, rows[:, None], cols].reshape(ny, nx, -1)
    return np.dstack([lags, (first**2).sum(axis=(2, 3)), (second**2).sum(axis=(2, 3)), count[:, :, 0, 0]])


def _vertex(before: np.ndarray, peak: np.ndarray, after: np.ndarray, gaussian: bool) -> np.ndarray:
    """Offset of the top of a Gaussian (its flanks kept positive) or a parabola through three values."""
    if gaussian:
        before, after = (np.log(np.maximum(side / peak, 0.05)) for side in (before, after))
    else:
        before, after = before / peak - 1, after / peak - 1
    return 0.5 * (before - after) / np.minimum(before + after, -1e-6)


def correlate(
    a: np.ndarray,
    b: np.ndarray,
    field: np.ndarray,
    dense: Spreading,
    windows: Windows,
    wanted: np.ndarray | None = None,
    totals: np.ndarray | None = None,
) -> np.ndarray:
    """Return u and v of the highest and the second highest peak, then both heights.

    A peak is a positive lag that no neighbour exceeds; the first in row order wins a tie. Heights are
    correlation coefficients. A peak that is absent has NaN and height 0, as have both in a window with too
    few pixels or where `wanted` is 0. With `totals`, the wanted sums are added to it in place, and the peaks are
    those of the total.
    """
    sums = _window_sums(*deform(a, b, field, dense), windows)
    chosen = True if wanted is None else wanted[:, :, None] != 0
    sums = sums * chosen
    if totals is not None:
        totals += sums
        sums = totals * chosen
    reach_y, reach_x = windows.reach
    planes = sums[:, :, :-3].reshape(-1, 2 * reach_y + 3, 2 * reach_x + 3)
    energy_a, energy_b, count = sums[:, :, -3:].reshape(-1, 3).T
    scale = np.sqrt(energy_a) * np.sqrt(energy_b)
    usable = (count >= LEAST_SHARE * windows.size[0] * windows.size[1]) & (scale > 1e-6 * count)
    inner = planes[:, 1:-1, 1:-1]
    rim = np.maximum(np.maximum(planes[:, :-2], planes[:, 1:-1]), planes[:, 2:])
    rim = np.maximum(np.maximum(rim[:, :, :-2], rim[:, :, 1:-1]), rim[:, :, 2:])
    tops = np.where((inner >= rim) & usable[:, None, None], inner, 0).reshape(len(planes), -1)
    each, out = np.arange(len(planes)), np.zeros((6, len(planes)), np.float32)
    for rank in range(2):
        best = tops.argmax(axis=1)
        found = tops[each, best] > 0
        peak = np.where(found, tops[each, best], 1)
        tops[each, best] = 0
        j, i = np.array(np.unravel_index(best, inner.shape[1:])) + 1
        u = i - reach_x - 1 + _vertex(planes[each, j, i - 1], peak, planes[each, j, i + 1], rank == 0)
        v = j - reach_y - 1 + _vertex(planes[each, j - 1, i], peak, planes[each, j + 1, i], rank == 0)
        out[2 * rank : 2 * rank + 2] = np.where(found, [u, v], np.nan)
        np.divide(peak, scale, out=out[4 + rank], where=found)
    return out.reshape(6, *windows.count)


def _mean_and_rest(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (first + second) / 2, first - second


def _sum_products(mean: np.ndarray, rest: np.ndarray, tolerance: np.ndarray, cell: int) -> np.ndarray:
    """Sum over each cell the products of the gradient g of the frames' mean m and their difference r.

    Each pixel has the weight w = tolerance / (tolerance + r^2 smoothed over 3 x 3), which discounts particles
    that only one frame has. The sums are w gx r, w gy r, w gx gx, w gx gy, w gy gy, w, r^2, m^2 and the count.
    A cell whose tolerance is 0 is not wanted, and has only zeros.
    """
    gx = (8 * (shifted(mean, 0, 1) - shifted(mean, 0, -1)) - (shifted(mean, 0, 2) - shifted(mean, 0, -2))) / 12
    gy = (8 * (shifted(mean, 1, 0) - shifted(mean, -1, 0)) - (shifted(mean, 2, 0) - shifted(mean, -2, 0))) / 12
    misfit = shifted(rest, -1, 0) ** 2 + 2 * rest**2 + shifted(rest, 1, 0) ** 2
    misfit = (shifted(misfit, 0, -1) + 2 * misfit + shifted(misfit, 0, 1)) / 16
    rows, cols = (np.arange(n) // cell for n in mean.shape)
    allowed = tolerance[rows[:, None], cols]
    w = allowed / np.where(allowed > 0, allowed + misfit, np.nan)
    products = [
        w * gx * rest,
        w * gy * rest,
        w * gx * gx,
        w * gx * gy,
        w * gy * gy,
        w,
        rest**2,
        mean**2,
        np.ones_like(w),
    ]
    return cell_sums(np.where(np.isnan(gx + gy + w), 0, products), cell)


def match_cells(
    a: np.ndarray, b: np.ndarray, field: np.ndarray, dense: Spreading, tolerance: np.ndarray, cells: Cells
) -> np.ndarray:
    """Return `_sum_products`, less the difference that comes from deforming the particles' images.

    Those stay round in any flow, but the deformation strains them, the opposite way in each frame. That adds the
    strain times the second derivatives of the image. `deform` itself takes off the part that comes from dv/dx.
    """
    mean, rest = _mean_and_rest(*deform(a, b, field, dense))
    u, v = np.pad(field, ((0, 0), (1, 1), (1, 1)), mode="edge")
    tile = np.arange(len(a))[:, None] // cells.tile_rows, np.arange(a.shape[1]) // cells.tile_cols
    du_dx = (u[1:-1, 2:] - u[1:-1, :-2])[tile] / (2 * cells.tile_cols)
    du_dy, dv_dy = ((part[2:, 1:-1] - part[:-2, 1:-1])[tile] / (2 * cells.tile_rows) for part in (u, v))
    xx, yy = (shifted(mean, j, i) + shifted(mean, -j, -i) - 2 * mean for j, i in ((0, 1), (1, 0)))
    xy = shifted(mean, 1, 1) + shifted(mean, -1, -1) - shifted(mean, 1, -1) - shifted(mean, -1, 1)
    rest -= ROUNDING * (du_dx * xx + dv_dy * yy) + ROUNDING_SHEAR * du_dy * xy
    return _sum_products(mean, rest, tolerance, cells.size)


def match(
    a: np.ndarray, b: np.ndarray, field: np.ndarray, dense: Spreading, tolerance: np.ndarray, pooling: Pooling
) -> np.ndarray:
    """Pool `_sum_products`, and the three products of the first two, which measure their scatter."""
    allowed = tolerance[pooling.nearest_row[:, None], pooling.nearest_col]
    cells = _sum_products(*_mean_and_rest(*deform(a, b, field, dense)), allowed, MATCH_CELL)
    cells = np.concatenate([cells, [cells[0] ** 2, cells[0] * cells[1], cells[1] ** 2]])
    return np.ascontiguousarray(np.moveaxis(resample(cells, pooling.weights), 0, -1))


def solve(sums: np.ndarray, least_correlation: float) -> np.ndarray:
    """Return the Gauss-Newton step, its two variances, the correlation, the count, the mean weight and the texture.

    Noise adds to the squared gradients without adding to the pull, so they are scaled by the share that the
    frames have in common. The variances are for equal pooling weights that sum to 1 over one cell; the
    driver scales them to its own. The texture is the weighted mean of the squared gradient.
    """
    ex, ey, xx, xy, yy, weight, rest, mean, count, exx, exy, eyy = np.moveaxis(sums, -1, 0)
    correlation = (4 * mean - rest) / (4 * mean + rest + 1e-6 * count + 1e-12)
    common = 2 - 2 / (1 + np.maximum(correlation, least_correlation))
    texture = (xx + yy) / np.maximum(weight, 1e-6)
    xx, yy = xx + RIDGE * weight + 1e-6, yy + RIDGE * weight + 1e-6
    scale = 1 / (common * np.maximum(xx * yy - xy * xy, 1e-3 * xx * yy))
    p, q, r = yy * scale, -xy * scale, xx * scale
    step = np.clip([p * ex + q * ey, q * ex + r * ey], -1, 1)
    variances = np.maximum(
        [p * p * exx + 2 * p * q * exy + q * q * eyy, q * q * exx + 2 * q * r * exy + r * r * eyy], 0
    )
    return np.array([*step, *variances, correlation, count, weight / np.maximum(count, 1e-6), texture], np.float32)
