"""Plane polygons."""

import numpy as np
from numpy.typing import ArrayLike


def area_and_centroid(outline: ArrayLike) -> tuple[float, np.ndarray]:
    """Return the area and the centroid of a polygon.

    Parameters
    ----------
    outline : array, shape (n, 2)
        x and y of the corners, in either orientation and any unit of length.

    Returns
    -------
    area : float
        Never negative, in the square of that unit.
    centroid : ndarray, shape (2,)
        x and y, in that unit.
    """
    points = np.asarray(outline, float)
    origin = points.mean(axis=0)
    start = points - origin
    end = np.roll(start, -1, axis=0)
    cross = start[:, 0] * end[:, 1] - end[:, 0] * start[:, 1]
    if cross.sum() == 0:  # a plate of no thickness
        return 0.0, origin
    return float(abs(cross.sum()) / 2), origin + cross @ (start + end) / (3 * cross.sum())
