"""Whether neighbouring views show the same flow where they overlap, and at which scale they would."""

from collections.abc import Iterator

import numpy as np

from pivcore.campaign.checks.sketch import Sketch, Station
from pivcore.geometry.azimuth import SAME_PHASE

FEWEST_POINTS = 12  # that two views share
FEATURELESS = 0.05  # of the speed: weaker structure cannot tell a match from a mismatch
STRONG = 0.3  # of the speed: stronger structure counts no more, since vortices differ from passage to passage
NEIGHBOURS = 4  # the nearest views, with which each is compared
SCALE_STEP = 1.04


def _neighbours(views: tuple[Sketch, ...]) -> list[tuple[int, int]]:
    centres = np.array([view.centre for view in views])
    nearest = np.argsort(abs(centres - centres[:, None]), axis=1)[:, : NEIGHBOURS + 1]
    return sorted({(min(a, b), max(a, b)) for a, row in enumerate(nearest.tolist()) for b in row if a != b})


def _shared(one: Sketch, other: Sketch) -> Iterator[np.ndarray]:
    """Yield both views' velocities, shape (2, n), where they have the same place and phase."""
    for first in one.planes:
        for second in other.planes:
            if abs(first.azimuth - second.azimuth) <= SAME_PHASE:
                rows = slice(*np.searchsorted(first.y, second.y[[0, -1]]))
                cols = slice(*np.searchsorted(first.x, second.x[[0, -1]]))
                both = np.array([first.velocity[rows, cols], second.at(first.nodes[rows, cols])]).reshape(2, -1)
                yield both[:, np.isfinite(both).all(axis=0)]


def _sums(station: Station) -> np.ndarray:
    """Return, on (2, view), the squared difference from the neighbours, and what unrelated flows would give."""
    sums = np.zeros((2, len(station.views)))
    for a, b in _neighbours(station.views):
        both = np.concatenate([np.zeros((2, 0)), *_shared(station.views[a], station.views[b])], axis=1)
        if both.shape[1] >= FEWEST_POINTS:
            structure = abs(both - both.mean()) ** 2 + abs(FEATURELESS * both) ** 2
            parts = np.array([abs(both[0] - both[1]) ** 2, structure.sum(axis=0)])
            weights = 1 / (parts[1] + STRONG**2 * np.mean(abs(both) ** 2) + 1e-300)
            sums[:, [a, b]] += (parts @ weights)[:, None]
    return sums


def view_mismatches(station: Station) -> np.ndarray:
    """Return each view's mismatch: 0 if it shows its neighbours' flow, about 1 if another, NaN if it meets none."""
    difference, structure = _sums(station)
    return difference / np.where(structure > 0, structure, np.nan)


def mismatch(station: Station) -> float:
    """Return the mismatch of all views together; infinite if a view meets no other."""
    difference, structure = _sums(station)
    return float(difference.sum() / structure.sum()) if structure.all() else np.inf


def rescaled(station: Station, factor: float) -> Station:
    """Return the station with the lengths and velocities in each view `factor` times as great."""
    return station.with_views(lambda view: view.placed(view.centre, factor))


def best_scale(station: Station, start: float, steps: int) -> tuple[float, float]:
    """Return the factor within `steps` of `SCALE_STEP` from `start` at which the views match best, and the mismatch."""
    factor, ratio = start, SCALE_STEP
    for count in (steps, 2, 2):
        factors = factor * ratio ** np.arange(-count, count + 1)
        found = [mismatch(rescaled(station, each)) for each in factors]
        factor, ratio = float(factors[np.argmin(found)]), ratio ** (1 / 4)
    return factor, min(found)
