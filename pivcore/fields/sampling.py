"""Interpolation of gridded values that have gaps.

`interpolate` gives no value in a cell with a missing corner. A `Sampler` continues the data into the gaps, so that
moving a field to another grid does not widen them.
"""

from functools import cached_property

import numpy as np
from scipy import ndimage

_MARGIN = 4  # cells added round the grid, so that the spline's end condition does not reach the data
_VALID_SHARE = 0.7  # of a point's bilinear weight that must come from valid nodes
ON_NODE = 1e-6  # share of a cell within which a point needs no value from across it
EVEN_WITHIN = 0.1  # steps by which the nodes of an evenly spaced axis may be off, as rounded exports are


def spacing(axis: np.ndarray) -> float:
    """Return the step of an evenly spaced axis."""
    return float(axis[-1] - axis[0]) / (axis.size - 1)


def is_even(axis: np.ndarray, within: float = EVEN_WITHIN) -> bool:
    """Tell whether an axis ascends in equal steps, but for `within` of a step."""
    even = np.linspace(axis[0], axis[-1], axis.size)
    return axis.size < 2 or bool(abs(axis - even).max() <= within * spacing(axis))


def cells(axis: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the node of an ascending axis before each position, and the share of the way to the next; NaN outside."""
    before = np.clip(np.searchsorted(axis, positions) - 1, 0, axis.size - 2)
    share = (positions - axis[before]) / (axis[before + 1] - axis[before])
    return before, np.where((share >= -ON_NODE) & (share <= 1 + ON_NODE), share, np.nan)


def interpolate(x: np.ndarray, y: np.ndarray, values: np.ndarray, at_x: np.ndarray, at_y: np.ndarray) -> np.ndarray:
    """Interpolate real or complex `values` (..., ny, nx) bilinearly; NaN outside, and where a needed node is NaN.

    The axes ascend, evenly or not. `at_x` and `at_y` broadcast, and their shape replaces (ny, nx).
    """
    (col, right), (row, up) = cells(x, at_x), cells(y, at_y)
    total = np.where(np.isnan(right + up), np.nan, 0.0)
    for rows, share_y in ((row, 1 - up), (row + 1, up)):
        for cols, share_x in ((col, 1 - right), (col + 1, right)):
            needed = (share_x > ON_NODE) & (share_y > ON_NODE)
            total = total + np.where(needed, share_x * share_y * values[..., rows, cols], 0)
    return total


class Sampler:
    """A regular grid with ascending axes `x` and `y`, of which the nodes `valid` (ny, nx) hold data."""

    def __init__(self, x: np.ndarray, y: np.ndarray, valid: np.ndarray) -> None:
        self.origin = (float(x[0]), float(y[0]))
        self.step = (spacing(x), spacing(y))
        self.valid = np.pad(valid, _MARGIN)

    @cached_property
    def _donors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Flat indices of each missing node, its nearest valid node, and its mirror image in that node."""
        shape = self.valid.shape
        nearest = ndimage.distance_transform_edt(~self.valid, return_distances=False, return_indices=True)
        missing = np.array(np.nonzero(~self.valid))
        near = nearest[:, missing[0], missing[1]]
        pivot = np.ravel_multi_index(near, shape, mode="clip")
        mirror = np.ravel_multi_index(2 * near - missing, shape, mode="clip")
        return np.flatnonzero(~self.valid), pivot, np.where(self.valid.ravel()[mirror], mirror, pivot)

    def extend(self, values: np.ndarray, *, slope: bool = True) -> np.ndarray:
        """Return `values` on the padded grid, continued into the gaps with their slope, or level."""
        padded = np.pad(np.ascontiguousarray(values, float), _MARGIN)  # so that `flat` is a view, not a copy
        flat = padded.ravel()
        missing, pivot, mirror = self._donors
        flat[missing] = 2 * flat[pivot] - flat[mirror] if slope else flat[pivot]
        return padded

    def spline(self, values: np.ndarray) -> np.ndarray:
        """Return the coefficients that `Points.evaluate` takes."""
        return ndimage.spline_filter(self.extend(values), mode="mirror")

    def smooth(self, values: np.ndarray, sigma: float) -> np.ndarray:
        """Return `values` under a Gaussian of `sigma` cells."""
        smooth = ndimage.gaussian_filter(self.extend(values), sigma, mode="nearest", truncate=3)
        return smooth[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return whether the node nearest to each point is valid."""
        row = np.rint((y - self.origin[1]) / self.step[1]).astype(np.intp) + _MARGIN
        col = np.rint((x - self.origin[0]) / self.step[0]).astype(np.intp) + _MARGIN
        return self.valid.take(np.ravel_multi_index((row, col), self.valid.shape, mode="clip"))

    def at(self, x: np.ndarray, y: np.ndarray) -> "Points":
        """Prepare to interpolate at the points `x`, `y` (any one shape)."""
        return Points(self, x, y)


class Points:
    """Places on a `Sampler`'s grid. Results are finite everywhere, and mean something where `valid`."""

    def __init__(self, grid: Sampler, x: np.ndarray, y: np.ndarray) -> None:
        rows, cols = grid.valid.shape
        self._grid = grid
        self._row = np.clip((y - grid.origin[1]) / grid.step[1] + _MARGIN, 0, rows - 2)
        self._col = np.clip((x - grid.origin[0]) / grid.step[0] + _MARGIN, 0, cols - 2)
        row, col = self._row.astype(np.intp), self._col.astype(np.intp)
        up, right = self._row - row, self._col - col
        self._corners = [row * cols + col + offset for offset in (0, 1, cols, cols + 1)]
        self._shares = [(1 - up) * (1 - right), (1 - up) * right, up * (1 - right), up * right]
        self.valid = self.bilinear(grid.valid) > _VALID_SHARE

    def bilinear(self, padded: np.ndarray) -> np.ndarray:
        """Evaluate the result of `Sampler.extend`."""
        total = self._shares[0] * padded.take(self._corners[0])
        for corner, share in zip(self._corners[1:], self._shares[1:]):
            total += share * padded.take(corner)
        return total

    def evaluate(self, spline: np.ndarray) -> np.ndarray:
        """Evaluate the result of `Sampler.spline`."""
        return ndimage.map_coordinates(spline, [self._row, self._col], prefilter=False, mode="mirror")

    def cubic(self, values: np.ndarray) -> np.ndarray:
        """Interpolate by cubic splines, which keep the peaks that a linear rule would flatten."""
        return self.evaluate(self._grid.spline(values))

    def linear(self, values: np.ndarray) -> np.ndarray:
        """Interpolate bilinearly, which keeps a positive quantity positive."""
        return self.bilinear(self._grid.extend(values, slope=False))

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Take the value of the nearest node, valid or not."""
        padded = np.pad(values, _MARGIN, mode="edge")
        return padded[np.rint(self._row).astype(np.intp), np.rint(self._col).astype(np.intp)]
