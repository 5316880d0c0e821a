"""Smooth functions on the grid, and finding the one that minimises a weighted sum of squares."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded
from scipy.ndimage import maximum_filter

from pivcore.loads.planes import WorkingGrid

# A sum of derivatives, as {(which function, order in x, order in y): factor}. A factor may be complex, and a map.
Operator = dict[tuple[int, int, int], complex | np.ndarray]
OFFSETS = np.arange(-4, 5)  # of the knots whose splines overlap
BELL = BSpline.basis_element(np.arange(-2.0, 3.0)).antiderivative()  # the integral of one spline


def combine(*terms: tuple[complex | np.ndarray, Operator]) -> Operator:
    """Return the sum of operators, each times its factor."""
    total: Operator = {}
    for scale, operator in terms:
        for key, factor in operator.items():
            total[key] = total.get(key, 0) + scale * factor
    return total


def differentiate(operator: Operator, x_order: int, y_order: int) -> Operator:
    """Return a derivative of an operator, with its factors held constant."""
    return {(which, x + x_order, y + y_order): factor for (which, x, y), factor in operator.items()}


class SplineAxis:
    """Cubic B-splines along one axis, with a knot at every `spacing`-th node of `window`.

    Each derivative is averaged over a node's cell. Sums over nodes then telescope like the integrals they stand for,
    so that a uniform flow exerts no force however coarse the grid is.
    """

    def __init__(self, size: int, step: float, spacing: int, window: slice) -> None:
        self.knots = np.arange(size)[window][::spacing]
        reach = 2 * spacing + 1  # nodes from a knot, at which its spline is 0
        edges = (np.arange(-reach, reach + 2) - 0.5) / spacing
        outside = abs(edges) >= 2
        primitives = [BELL(edges.clip(-2, 2)), *(np.where(outside, 0, BELL(edges, nu)) for nu in (1, 2, 3))]
        places = (np.arange(size)[:, None] - self.knots).clip(-reach, reach) + reach
        self.values = [
            np.diff(primitive)[places] * spacing / (spacing * step) ** order
            for order, primitive in enumerate(primitives)
        ]
        self._products: dict[tuple[int, int], sparse.csr_array] = {}

    def products(self, first: int, second: int) -> sparse.csr_array:
        """Return one derivative of each spline times another of each neighbour, as ((offset, knot), node)."""
        if (first, second) not in self._products:
            padded = np.pad(self.values[second].T, ((4, 4), (0, 0)))
            rows = [self.values[first].T * padded[k + 4 : k + 4 + self.knots.size] for k in OFFSETS]
            self._products[first, second] = sparse.csr_array(np.vstack(rows))
        return self._products[first, second]


class Splines:
    """Tensor-product splines whose knots are about `spacing` apart, within a `window` of (rows, columns) of the grid.

    Coefficients end in (knot row, knot column).
    """

    def __init__(self, grid: WorkingGrid, spacing: float, window: tuple[slice, slice]) -> None:
        self.nodes = [max(round(spacing / step), 1) for step in grid.steps]
        self.y, self.x = (SplineAxis(*axis) for axis in zip(grid.shape, grid.steps, self.nodes, window))
        self.points = self.at_knots(grid.points)

    def at_knots(self, values: np.ndarray) -> np.ndarray:
        return values[..., self.y.knots[:, None], self.x.knots]

    def touching(self, mask: np.ndarray, *, beyond: bool = False) -> np.ndarray:
        """Tell which splines are not zero all over `mask`, which goes on past the grid's edge if `beyond`."""
        return self.at_knots(maximum_filter(mask, [4 * n + 1 for n in self.nodes], mode="constant", cval=beyond))

    def evaluate(self, coefficients: np.ndarray, x_order: int = 0, y_order: int = 0) -> np.ndarray:
        return self.y.values[y_order] @ coefficients @ self.x.values[x_order].T

    def apply(self, operator: Operator, coefficients: np.ndarray) -> np.ndarray:
        """Evaluate an operator on functions whose coefficients are on (function, ..., knot row, knot column)."""
        return np.asarray(sum(factor * self.evaluate(coefficients[k], x, y) for (k, x, y), factor in operator.items()))

    def gather(self, operator: Operator, values: np.ndarray, functions: int) -> np.ndarray:
        """Return the dot product of `values` (..., y, x) with the operator on each spline, as (unknown, ...)."""
        total = np.zeros((functions, *values.shape[:-2], *self.points.shape))
        for (k, x, y), factor in operator.items():
            total[k] += self.y.values[y].T @ (np.conj(factor) * values).real @ self.x.values[x]
        return np.moveaxis(total, (-2, -1), (0, 1)).reshape(-1, *values.shape[:-2])

    def energy(self, squares: Sequence[tuple[np.ndarray, Operator]], functions: int) -> sparse.csr_array:
        """Return the matrix of the sum of weight times operator squared, over (knot row, knot column, function)."""
        weights: dict = defaultdict(float)  # half of the matrix, to which its transpose is added
        for weight, operator in squares:
            for first, second in combinations_with_replacement(sorted(operator), 2):
                factor = (operator[first] * np.conj(operator[second])).real
                if np.any(factor):
                    weights[first, second] += factor * weight / (2 if first == second else 1)
        rows, columns = self.points.shape
        blocks = np.zeros((functions, functions, OFFSETS.size * columns, OFFSETS.size * rows))
        summed_along_y: dict = defaultdict(float)
        for (a, b), weight in weights.items():
            summed_along_y[a[0], b[0], a[1], b[1]] += self.y.products(a[2], b[2]) @ weight
        for (own, other, *orders), partial in summed_along_y.items():
            blocks[own, other] += self.x.products(*orders) @ partial.T
        values = blocks.reshape(functions, functions, OFFSETS.size, columns, OFFSETS.size, rows)
        values = values.transpose(5, 3, 0, 4, 2, 1).reshape(rows * columns * functions, -1)
        reach = ((OFFSETS[:, None] * columns + OFFSETS)[..., None] * functions + np.arange(functions)).ravel()
        partners = np.repeat(np.arange(rows * columns) * functions, functions)[:, None] + reach
        used = values != 0
        starts = np.append(0, np.cumsum(used.sum(axis=1)))
        half = sparse.csr_array((values[used], partners[used], starts), shape=(len(values), len(values)))
        return sparse.csr_array(half + half.T)


def minimise(
    energy: sparse.csr_array, start: np.ndarray, free: np.ndarray, load: np.ndarray | None = None
) -> np.ndarray:
    """Return each column c of `start` with its `free` entries changed to give the least c . (energy c + 2 load)."""
    result = start.astype(float)
    if free.any():
        rows = energy[free]
        columns = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))  # of the mirror image
        diagonals = np.where(free, np.cumsum(free) - 1, -1)[rows.indices] - columns
        lower = np.flatnonzero(diagonals >= 0)
        banded = np.zeros((diagonals.max() + 1, rows.shape[0]), order="F")
        banded[diagonals[lower], columns[lower]] = rows.data[lower]
        banded[0] *= 1 + 1e-12
        slope = rows @ start if load is None else rows @ start + load[free]
        result[free] -= solveh_banded(banded, slope, lower=True, overwrite_ab=True, check_finite=False)
    return result
