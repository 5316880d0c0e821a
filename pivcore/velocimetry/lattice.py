"""Evenly spaced points along one axis, and the banded maps between such lattices."""

from typing import NamedTuple

import numpy as np

from pivcore.kernels import Taps


class EvenPoints(NamedTuple):
    """Positions in full-resolution pixels."""

    first: float
    step: float
    size: int

    @classmethod
    def of_cells(cls, pixels: int, cell: int) -> "EvenPoints":
        """The centres of cells of `cell` px that cover the image."""
        return cls((cell - 1) / 2, cell, -(-pixels // cell))

    @property
    def points(self) -> np.ndarray:
        return self.first + self.step * np.arange(self.size)

    def coarser(self, ratio: int) -> "EvenPoints":
        """The centres of groups of `ratio` points."""
        return EvenPoints(self.first + self.step * (ratio - 1) / 2, ratio * self.step, -(-self.size // ratio))

    def fractional(self, points: np.ndarray) -> np.ndarray:
        return (points - self.first) / self.step

    def nearest(self, points: np.ndarray) -> np.ndarray:
        return np.clip(np.floor(self.fractional(points) + 0.5), 0, self.size - 1).astype(np.int32)


def _band(index: np.ndarray, weights: np.ndarray, size: int, taps: int) -> Taps:
    """Gather weights at indices (both ``(n, k)``, within the lattice) into bands that do not run past its ends."""
    taps = min(taps, size)
    start = np.clip(index.min(axis=1), 0, size - taps)
    band = np.zeros((len(index), taps))
    np.add.at(band, (np.arange(len(index))[:, None], index - start[:, None]), weights)
    return Taps(start.astype(np.int32), band.astype(np.float32))


def cubic(source: EvenPoints, points: np.ndarray, *, smooth: bool = False, sharpen: float = 0.0) -> Taps:
    """Catmull-Rom interpolation or, if `smooth`, a B-spline fit. Both continue straight beyond the ends.

    `sharpen` times the second derivative is taken off; it is in px^2.
    """
    at = np.clip(source.fractional(points), -1.5, source.size + 0.5)[:, None]
    index = np.floor(at).astype(int) + np.arange(-1, 3)
    d = abs(at - index)
    if smooth:
        weights = np.where(d < 1, 2 / 3 - d**2 + d**3 / 2, (2 - d) ** 3 / 6)
    else:
        weights = np.where(d < 1, 1 - 2.5 * d**2 + 1.5 * d**3, -0.5 * (d - 1) * (2 - d) ** 2)
    weights -= sharpen / source.step**2 * np.where(d < 1, 3 * d - 2, 2 - d)
    return _continued_straight(index, weights, source.size)


def quintic(source: EvenPoints, points: np.ndarray) -> Taps:
    """Interpolation by the polynomial through six points, for waves only a few points long."""
    at = np.clip(source.fractional(points), -1.5, source.size + 0.5)[:, None]
    index, others = np.floor(at).astype(int) + np.arange(-2, 4), ~np.eye(6, dtype=bool)
    spans = np.where(others, np.arange(6)[:, None] - np.arange(6), 1)
    return _continued_straight(index, np.where(others, (at - index)[:, None] / spans, 1).prod(axis=2), source.size)


def _continued_straight(index: np.ndarray, weights: np.ndarray, size: int) -> Taps:
    end = np.clip(index, 0, size - 1)
    beyond = abs(index - end)
    inward = np.clip(end + np.sign(end - index), 0, size - 1)
    both = np.hstack([weights * (1 + beyond), -weights * beyond])
    return _band(np.hstack([end, inward]), both, size, index.shape[1])


def hann(source: EvenPoints, points: np.ndarray, width: float) -> Taps:
    """A Hann window `width` px wide. The weights sum to 1, less what falls beyond the ends."""
    reach = width / 2 / source.step
    at = source.fractional(points)[:, None]
    taps = int(np.ceil(2 * reach))
    index = np.floor(at - reach).astype(int) + 1 + np.arange(taps)
    weights = np.cos(np.pi / 2 * np.clip((index - at) / reach, -1, 1)) ** 2
    inside = np.clip(index, 0, source.size - 1)
    return _band(inside, weights / weights.sum(axis=1, keepdims=True) * (inside == index), source.size, taps)


def far_reaching(source: EvenPoints, points: np.ndarray, scale: float) -> Taps:
    """A mean of all points, whose weights have fallen to a quarter half a `scale` away."""
    weights = (1 + (2 * (source.points - points[:, None]) / scale) ** 2) ** -2
    return Taps(np.zeros(len(points), np.int32), (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32))


def box(size: int, width: int) -> Taps:
    """The mean of `width` neighbouring points, an odd number; the end points stand for those beyond."""
    index = np.clip(np.arange(size)[:, None] + np.arange(width) - width // 2, 0, size - 1)
    return _band(index, np.full(index.shape, 1 / width), size, width)


def linear(source: EvenPoints, points: np.ndarray) -> Taps:
    """Linear interpolation, which stays level beyond the ends."""
    at = np.clip(source.fractional(points), 0, source.size - 1)[:, None]
    index = np.floor(at).astype(int) + np.arange(2)
    return _band(np.minimum(index, source.size - 1), 1 - abs(at - index), source.size, 2)


def smoothing(size: int) -> Taps:
    """Take out the shortest waves and keep any cubic. The two points at each end are kept as they are."""
    index = np.arange(size)[:, None] + np.arange(-2, 3)
    inside = (index[:, :1] >= 0) & (index[:, -1:] < size)
    return _band(index.clip(0, size - 1), np.where(inside, [-1, 4, 10, 4, -1], [0, 0, 16, 0, 0]) / 16, size, 5)


def sums(size: int, width: int) -> Taps:
    """The sums of `width` points at a time; the last may have fewer."""
    index = np.arange(0, size, width)[:, None] + np.arange(width)
    return _band(np.minimum(index, size - 1), 1.0 * (index < size), size, width)
