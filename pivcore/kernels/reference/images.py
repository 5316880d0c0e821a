"""Kernels on whole images."""

import numpy as np

from pivcore.kernels.constants import HALVING, INTERPOLATION, PRESENT, SURVEY_CELL
from pivcore.kernels.interface import Exposure, GridMap, Spreading, Taps, Windows


def cell_sums(planes: np.ndarray, cell: int) -> np.ndarray:
    """Sum ``(k, rows, cols)`` over square cells; the last ones may be partial."""
    for axis in (1, 2):
        planes = np.add.reduceat(planes, np.arange(0, planes.shape[axis], cell), axis=axis)
    return planes


def shifted(image: np.ndarray, down: int, right: int) -> np.ndarray:
    """Return at each pixel the value of the one `down` and `right` of it; NaN beyond the edge."""
    margin = max(abs(down), abs(right))
    rows, cols = image.shape
    return np.pad(image, margin, constant_values=np.nan)[margin + down :, margin + right :][:rows, :cols]


def _brightness(exposure: Exposure) -> np.ndarray:
    image = exposure.counts.astype(np.float32)
    if exposure.background is not None:
        image -= exposure.background
    keep = np.isfinite(image) if exposure.mask is None else np.isfinite(image) & ~exposure.mask
    return np.where(keep, image, np.nan)


def survey(a: Exposure, b: Exposure) -> np.ndarray:
    """Sum over the pixels that, like their four neighbours, are present in both images.

    The planes are: the count; a and b; their squared differences over two pixels; the squared differences
    over one pixel, of both; xx, yy and xy + yx, the products of a's differences with b's; and xx - yy and
    2 xy, the products of each image's differences with its own, of both.
    """
    first, second = _brightness(a), _brightness(b)
    ax, bx = (shifted(image, 0, 1) - shifted(image, 0, -1) for image in (first, second))
    ay, by = (shifted(image, 1, 0) - shifted(image, -1, 0) for image in (first, second))
    near = sum((shifted(image, 0, 1) - image) ** 2 + (shifted(image, 1, 0) - image) ** 2 for image in (first, second))
    far = ax * ax + ay * ay, bx * bx + by * by
    mixed = ax * bx, ay * by, ax * by + ay * bx
    own = ax * ax - ay * ay + bx * bx - by * by, 2 * (ax * ay + bx * by)
    planes = np.array([np.ones_like(first), first, second, *far, near, *mixed, *own])
    return cell_sums(np.where(np.isnan(planes).any(axis=0), 0, planes), SURVEY_CELL)


def _between_cells(pixels: int, cells: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    at = np.clip((np.arange(pixels, dtype=np.float32) + 0.5) / SURVEY_CELL - 0.5, 0, cells - 1)
    before = at.astype(int)
    return before, np.minimum(before + 1, cells - 1), (at - before).astype(np.float32)


def _filter(image: np.ndarray, taps: np.ndarray, step: int) -> np.ndarray:
    """Filter along both axes with zeros beyond the edge, and keep every `step`th result."""
    for _ in range(2):
        count = len(image) // step
        padded = np.pad(image, (((len(taps) - 1) // 2, len(taps)), (0, 0)))
        image = np.sum([weight * padded[tap::step][:count] for tap, weight in enumerate(taps)], axis=0).T
    return image


def _as_frame(values: np.ndarray, keep: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.where(keep, np.where(abs(values) < PRESENT, PRESENT, values), 0), np.float32)


def condition(exposure: Exposure, maps: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Subtract the mean and multiply by the gain, both bilinear between cell centres; clip; and prefilter."""
    image = _brightness(exposure)
    rows, cols = image.shape
    above, below, share = _between_cells(rows, maps.shape[1])
    smooth = maps[:2, above] + (maps[:2, below] - maps[:2, above]) * share[:, None]
    left, right, share = _between_cells(cols, maps.shape[2])
    mean, gain = smooth[:, :, left] + (smooth[:, :, right] - smooth[:, :, left]) * share
    ceiling = maps[2][np.arange(rows)[:, None] // SURVEY_CELL, np.arange(cols) // SURVEY_CELL]
    keep = ~np.isnan(image) & (ceiling != 0)
    values = np.where(keep, np.clip((image - mean) * gain, -ceiling, ceiling), 0)
    return _as_frame(_filter(values, taps.ravel(), 1), keep)


def halve(frame: np.ndarray) -> np.ndarray:
    """A coarse pixel is left out if one of its four is."""
    rows, cols = (n // 2 for n in frame.shape)
    keep = (frame[: 2 * rows, : 2 * cols] != 0).reshape(rows, 2, cols, 2).all(axis=(1, 3))
    return _as_frame(_filter(frame, HALVING, 2), keep)


def present(a: np.ndarray, b: np.ndarray, windows: Windows) -> np.ndarray:
    (top, left), (down, across), (ny, nx) = windows.first, windows.step, windows.count
    found = np.ones(windows.count, bool)
    for frame in (a, b):
        for j, i in np.ndindex(*windows.size):
            found &= frame[top + j :: down, left + i :: across][:ny, :nx] != 0
    return found.astype(np.float32)


def _along_rows(planes: np.ndarray, taps: Taps) -> np.ndarray:
    out = np.zeros((len(planes), len(taps.start), planes.shape[2]), np.float32)
    for tap, weights in enumerate(taps.weights.T):
        out += weights[:, None] * planes[:, taps.start + tap]
    return out


def resample(planes: np.ndarray, mapping: GridMap) -> np.ndarray:
    turned = _along_rows(planes.swapaxes(1, 2), mapping.cols)
    return _along_rows(turned.swapaxes(1, 2), mapping.rows)


def _whole_and_weights(shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    whole = np.floor(shift)
    return whole.astype(int), np.polynomial.polynomial.polyval(shift - whole - 0.5, INTERPOLATION.T)


def _sample(frame: np.ndarray, half_u: np.ndarray, half_v: np.ndarray, sign: int) -> np.ndarray:
    """Interpolate at each pixel plus `sign` times the shift; NaN unless the 2 x 2 pixels around are present."""
    rows, cols = frame.shape
    (x, across), (y, down) = _whole_and_weights(half_u), _whole_and_weights(half_v)
    padded, (row, col) = np.pad(frame, 1), np.ogrid[:rows, :cols]
    out = np.zeros_like(frame)
    for i in range(6):
        beside = slice(i, i + cols) if sign > 0 else slice(5 - i, 5 - i + cols)
        column, line = np.clip(col + sign * (x + i - 2), -1, cols) + 1, np.zeros_like(frame)
        for j in range(6):
            values = padded[np.clip(row + sign * (y[:, beside] + j - 2), -1, rows) + 1, column]
            if j in (2, 3) and i in (2, 3):
                values = np.where(values == 0, np.nan, values)
            line += down[j, :, beside] * values
        out += across[i] * line
    return out


def deform(a: np.ndarray, b: np.ndarray, field: np.ndarray, dense: Spreading) -> tuple[np.ndarray, np.ndarray]:
    """Move both frames to the instant midway between them.

    The six columns under a pixel are first interpolated along y, by the v at 2.5, 1.5 and 0.5 px to each side of it.
    So neighbours share those results, which takes 12 taps in place of 42. It shears the image of a particle a little,
    but does not move it.
    """
    half_u = resample(field[:1], GridMap(dense.rows, dense.cols))[0] / 2
    half_v = resample(field[1:], GridMap(dense.rows, dense.between))[0] / 2
    return _sample(a, half_u, half_v, -1), _sample(b, half_u, half_v, 1)
