"""Lags and events of a periodic signal. `travel` is the distance from the previous sample, in half chords."""

from itertools import accumulate

import numpy as np


def change(values: np.ndarray) -> np.ndarray:
    """Return the growth since the previous sample."""
    return values - np.roll(values, 1)


def trailing(growth: np.ndarray, travel: np.ndarray, lag: float) -> np.ndarray:
    """Return how far a first-order lag trails a signal that grows by `growth` in each step."""
    decay = np.exp(-travel / lag)
    steps = zip(decay.tolist(), (growth * (1 - decay) * lag / travel).tolist())
    from_rest = np.array(list(accumulate(steps, lambda state, step: state * step[0] + step[1], initial=0.0))[1:])
    remaining = np.cumprod(decay)
    return from_rest + from_rest[-1] * remaining / (1 - remaining[-1])


def lagged(values: np.ndarray, travel: np.ndarray, lag: float) -> np.ndarray:
    """Return a signal as it comes out of a first-order lag."""
    return values - trailing(change(values), travel, lag)


def rises(values: np.ndarray, travel: np.ndarray) -> np.ndarray:
    """Return the distances, counted as ``np.cumsum(travel)``, at which a signal rises through zero."""
    before = np.roll(values, 1)
    rising = (values > 0) & (before <= 0)
    return np.cumsum(travel)[rising] - travel[rising] * values[rising] / (values - before)[rising]


def clock(excess: np.ndarray, travel: np.ndarray) -> np.ndarray:
    """Return the distance since `excess` last rose through zero: 0 where it is negative, infinite if it never is."""
    distance = np.cumsum(travel)
    since = ((distance[:, None] - rises(excess, travel)) % distance[-1]).min(axis=1, initial=np.inf)
    return np.where(excess > 0, since, 0.0)
