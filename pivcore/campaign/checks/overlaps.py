"""Whether neighbouring views show the same flow where they overlap, and at which scale they would."""

from collections.abc import Iterator

import numpy as np

from pivcore.campaign.checks.sketch import Station, ViewSketch
from pivcore.geometry.azimuth import SAME_PHASE

MOST_MISMATCH = 0.3  # of a view with its neighbours, beyond their noise; unrelated flows give 1
NOISE_WEIGHT = 30  # times its variance, with which noise lessens the weight of a point as structure does
FEWEST_POINTS, ENOUGH_POINTS = 12, 300  # that two views share; more in a phase are thinned out
FEATURELESS = 0.05  # of the speed: weaker structure cannot tell a match from a mismatch
STRONG = 0.3  # of the speed: stronger structure counts no more, since vortices differ from passage to passage
NEIGHBOURS = 4  # the nearest views, with which each is compared
SCALE_STEP = 1.04


def _neighbours(views: tuple[ViewSketch, ...]) -> list[tuple[int, int]]:
    centres = np.array([view.centre for view in views])
    nearest = np.argsort(abs(centres - centres[:, None]), axis=1)[:, : NEIGHBOURS + 1]
    return sorted({(min(a, b), max(a, b)) for a, row in enumerate(nearest.tolist()) for b in row if a != b})


def _shared(one: ViewSketch, other: ViewSketch) -> Iterator[np.ndarray]:
    """Yield both views' velocities and the sum of their noise, shape (3, n), at the same places and phase."""
    for first in one.planes:
        for second in other.planes:
            if abs(first.azimuth - second.azimuth) <= SAME_PHASE:
                spans = [np.searchsorted(first.y, second.y[[0, -1]]), np.searchsorted(first.x, second.x[[0, -1]])]
                stride = max(int(np.sqrt(np.diff(spans).prod() / ENOUGH_POINTS)), 1)
                rows, cols = (slice(start, end, stride) for start, end in spans)
                nodes = first.nodes[rows, cols]
                noise = first.broad_noise[rows, cols] + second.at(nodes, second.broad_noise)
                shared = np.array([first.velocity[rows, cols], second.at(nodes), noise]).reshape(3, -1)
                yield shared[:, np.isfinite(shared).all(axis=0)]


def _sums(station: Station) -> np.ndarray:
    """Return, on (3, view), the squared difference from the neighbours, and what unrelated flows and noise give."""
    sums = np.zeros((3, len(station.views)))
    for a, b in _neighbours(station.views):
        shared = np.concatenate([np.zeros((3, 0)), *_shared(station.views[a], station.views[b])], axis=1)
        both, noise = shared[:2], shared[2].real
        if noise.size >= FEWEST_POINTS:
            structure = (abs(both - both.mean()) ** 2 + abs(FEATURELESS * both) ** 2).sum(axis=0)
            weights = 1 / (structure + STRONG**2 * np.mean(abs(both) ** 2) + NOISE_WEIGHT * noise + 1e-300)
            sums[:, [a, b]] += (np.array([abs(both[0] - both[1]) ** 2, structure, noise]) @ weights)[:, None]
    return sums


def view_misfits(station: Station) -> np.ndarray:
    """Return each view's difference from its neighbours over what is tolerated, or NaN if it meets none."""
    difference, structure, noise = _sums(station)
    return difference / np.where(structure > 0, MOST_MISMATCH * structure + noise, np.nan)


def mismatch(station: Station) -> float:
    """Return 0 if all views show their neighbours' flow, about 1 if another, and infinity if a view meets none."""
    difference, structure, _ = _sums(station)
    return float(difference.sum() / structure.sum()) if structure.all() else np.inf


def noise_share(station: Station) -> float:
    """Return the mismatch that the views' sampling errors may be expected to give."""
    _, structure, noise = _sums(station).sum(axis=1)
    return float(noise / structure)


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
