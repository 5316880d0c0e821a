"""Fitting without the marks that disagree with the rest."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

Fit = TypeVar("Fit")

_OUTLIER = 4.0  # median misses
CLOSE_ENOUGH = 0.15  # px; a mark that is missed by less is never an outlier
_ROUNDS = 4


def without_outliers(
    fit: Callable[[np.ndarray], Fit], misses: Callable[[Fit], np.ndarray], count: int, close_enough: float = 1e-9
) -> tuple[Fit, np.ndarray]:
    """Fit `count` points again and again without those that the last fit misses widely. Return it, and its points.

    `fit` takes a boolean array of the points to use. `misses` gives a fit's distance from every point.
    """
    keep = np.ones(count, bool)
    fitted = fit(keep)
    for _ in range(_ROUNDS - 1):
        distances = misses(fitted)
        keep, before = distances <= max(_OUTLIER * np.median(distances), close_enough), keep
        if np.array_equal(keep, before):
            break
        fitted = fit(keep)
    return fitted, keep
