"""The one rule for polygons: a node or a pixel's centre belongs to one if it lies inside or on the edge."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

_ON_EDGE = 1e-9  # of the polygon's size, which allows for rounding


def inside(x: np.ndarray, y: np.ndarray, polygons: Iterable[ArrayLike]) -> np.ndarray:
    """Return which nodes of the ascending axes `x` and `y` belong to any polygon of (n, 2) corners, as (ny, nx)."""
    mask = np.zeros((y.size, x.size), bool)
    for corners in polygons:
        _paint(mask, x, y, np.asarray(corners, float), True)
    return mask


def fill_polygon(image: np.ndarray, corners: ArrayLike, value: float = True) -> None:
    """Set the pixels of `image` that belong to a polygon of (n, 2) x, y in px, and touch no others."""
    _paint(image, np.arange(image.shape[1]), np.arange(image.shape[0]), np.asarray(corners, float), value)


def _paint(image: np.ndarray, x: np.ndarray, y: np.ndarray, corners: np.ndarray, value: float) -> None:
    """Fill each row between its first and second crossing of an edge, its third and fourth, and so on."""
    if not len(corners):
        return
    slack = _ON_EDGE * np.ptp(corners, axis=0).max()
    (start_x, start_y), (end_x, end_y) = corners.T, np.roll(corners, -1, axis=0).T
    low, high = np.minimum(start_y, end_y), np.maximum(start_y, end_y)
    # A row through a corner is crossed just above it and just below it, which includes level edges.
    through_a_corner = (np.searchsorted(y, start_y - slack) != np.searchsorted(y, start_y + slack)).any()
    for offset in (-slack, slack) if through_a_corner else (0.0,):
        first, beyond = np.searchsorted(y, low + offset), np.searchsorted(y, high + offset)
        counts = beyond - first
        edge = np.repeat(np.arange(len(corners)), counts)
        row = first[edge] + np.arange(counts.sum()) - (np.cumsum(counts) - counts)[edge]
        share = ((y[row] - start_y[edge]) / (end_y - start_y)[edge]).clip(0, 1)
        crossing = start_x[edge] + share * (end_x - start_x)[edge]
        order = np.lexsort((crossing, row))
        enters, leaves = order[::2], order[1::2]
        lefts, rights = np.searchsorted(x, crossing[enters] - slack), np.searchsorted(x, crossing[leaves] + slack)
        for at, left, right in zip(row[enters].tolist(), lefts.tolist(), rights.tolist()):
            image[at, left:right] = value
