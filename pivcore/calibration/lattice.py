"""Finding a regular lattice among scattered points. Points are complex: column + i row."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from pivcore.calibration.smooth import SmoothMap, fit_smooth

FEWEST_MARKS = 12
_TOLERANCE = 0.18  # steps between a mark and its predicted place
_ALIKE = 2.5  # greatest ratio of the strengths of neighbouring marks
_CROOKED = 0.06  # steps by which a cell misses being a parallelogram, at which merit has halved
_NEIGHBOURS = 24
_LONGEST = 3.2  # ratio of the two steps: one level of a grooved plate, seen at 50 degrees
_SEEDS_TESTED, _SEEDS_GROWN = 2000, 4


@dataclass(frozen=True)
class Lattice:
    points: np.ndarray
    index: np.ndarray  # i + 1j j, whole numbers
    a: np.ndarray  # each point's step to i + 1
    b: np.ndarray  # and to j + 1

    @classmethod
    def predicted(cls, to_pixel: SmoothMap, index: np.ndarray) -> "Lattice":
        """Return the points that a map from indices to pixels gives."""
        return cls(to_pixel(index), index, *to_pixel.steps(index))

    def __len__(self) -> int:
        return self.points.size

    def __getitem__(self, chosen: np.ndarray) -> "Lattice":
        return Lattice(self.points[chosen], self.index[chosen], self.a[chosen], self.b[chosen])

    @property
    def area(self) -> float:
        return float(abs((self.a.conj() * self.b).imag).sum())

    @property
    def step(self) -> float:
        return float(np.median(np.minimum(abs(self.a), abs(self.b))))

    @property
    def merit(self) -> float:
        """The number of points, discounted if their cells are far from parallelograms."""
        twist = np.nanmedian(abs(np.diff(np.diff(self.table()[0], axis=0), axis=1))) / self.step
        return len(self) / (1 + (twist / _CROOKED) ** 2)

    def table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the points laid out by index, with NaN in the holes and all round, and each point's place there."""
        i, j = ((part - part.min()).astype(int) + 1 for part in (self.index.real, self.index.imag))
        grid = np.full((i.max() + 2, j.max() + 2), np.nan, complex)
        grid[i, j] = self.points
        return grid, i, j

    def enlarged(self, factor: float) -> "Lattice":
        """Return the lattice in a picture with `factor` times as many pixels a side."""
        points = (self.points + 0.5 + 0.5j) * factor - 0.5 - 0.5j
        return replace(self, points=points, a=self.a * factor, b=self.b * factor)

    def smoothed(self) -> "Lattice":
        """Return the lattice without the scatter of its points."""
        return Lattice.predicted(fit_smooth(self.index, self.points), self.index)

    def joined(self, other: "Lattice") -> "Lattice":
        """Return the points of both."""
        return Lattice(*(np.r_[getattr(self, name), getattr(other, name)] for name in ("points", "index", "a", "b")))

    def some(self, count: int) -> "Lattice":
        """Return at most `count` points, drawn at random: a stride could fall in step with heavy lines."""
        return self[np.sort(np.random.default_rng(0).permutation(len(self))[:count])]

    def around(self, offsets: np.ndarray) -> np.ndarray:
        """Return the pixels at `offsets` (i + 1j j, any shape) from each point, along a new first axis."""
        points, a, b = (part.reshape(-1, *[1] * offsets.ndim) for part in (self.points, self.a, self.b))
        return points + a * offsets.real + b * offsets.imag


def find_lattices(points: np.ndarray, strength: np.ndarray) -> Iterator[Lattice]:
    """Yield the lattices that grow from the strongest points with eight regular neighbours."""
    if points.size < FEWEST_MARKS:
        return
    tree = scipy.spatial.KDTree(as_pairs(points))
    taken, grown = np.zeros(points.size, bool), 0
    for seed, a, b in zip(*_seeds(points, strength, tree)):
        if taken[seed]:
            continue
        members, lattice = _grow(points, strength, tree, seed, a, b)
        taken[members] = True
        if len(lattice) >= FEWEST_MARKS:
            yield lattice
        if (grown := grown + 1) == _SEEDS_GROWN:
            return


def as_pairs(z: np.ndarray) -> np.ndarray:
    """Return complex points as pairs of numbers along a new last axis."""
    return np.stack([z.real, z.imag], axis=-1)


def in_steps(offsets: np.ndarray, a: np.ndarray | complex, b: np.ndarray | complex) -> np.ndarray:
    """Return the i + 1j j for which the offsets are i a + j b."""
    return ((offsets.conj() * b).imag + 1j * (np.conj(a) * offsets).imag) / (np.conj(a) * b).imag


def on_steps(lattice: Lattice, first: complex, second: complex) -> Lattice:
    """Return the same marks, counted in the steps `first` and `second` of their present lattice."""
    matrix = np.linalg.inv([[first.real, second.real], [first.imag, second.imag]])
    i, j = matrix @ [lattice.index.real, lattice.index.imag]
    a, b = (lattice.a * step.real + lattice.b * step.imag for step in (first, second))
    return Lattice(lattice.points, np.round(i + 1j * j), a, b)


def shortest_steps(a: complex, b: complex) -> tuple[complex, complex]:
    """Return the two shortest steps, as i + 1j j, of the lattice with steps `a` and `b`; the second turns left."""
    first, second = 1 + 0j, 1j

    def seen(step: complex) -> complex:
        return step.real * a + step.imag * b

    for _ in range(20):  # Lagrange's reduction
        second -= round((seen(second) / seen(first)).real) * first
        if abs(seen(second)) >= abs(seen(first)):
            break
        first, second = second, first
    return first, second if (seen(second) / seen(first)).imag > 0 else -second


def _alike(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first < _ALIKE * second) & (second < _ALIKE * first)


def _seeds(
    points: np.ndarray, strength: np.ndarray, tree: "scipy.spatial.KDTree"
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The middles of complete 3 x 3 patches, strongest first, and their two shortest steps."""
    seeds = np.argsort(-strength)[:_SEEDS_TESTED]
    near = tree.query(as_pairs(points[seeds]), min(_NEIGHBOURS, points.size))[1][:, 1:]
    steps = np.where(_alike(strength[near], strength[seeds, None]), points[near] - points[seeds, None], np.nan)
    steps = steps.astype(np.complex64)
    paired = (abs(steps[:, :, None] + steps[:, None]) < _TOLERANCE * abs(steps[:, :, None])).any(axis=2)
    each = np.arange(seeds.size)
    a = steps[each, paired.argmax(axis=1)]
    across = paired & (abs((steps * a[:, None].conj()).imag) > 0.7 * abs(steps * a[:, None]))
    b = steps[each, across.argmax(axis=1)]
    complete = across.any(axis=1) & (abs(b) < _LONGEST * abs(a))
    for corner in (a + b, a - b, b - a, -a - b):
        complete &= (abs(steps - corner[:, None]) < _TOLERANCE * abs(a[:, None])).any(axis=1)
    return seeds[complete], a[complete], b[complete]


def _grow(
    points: np.ndarray, strength: np.ndarray, tree: "scipy.spatial.KDTree", seed: int, first: complex, second: complex
) -> tuple[np.ndarray, Lattice]:
    """Spread from `seed`, a ring at a time. Each point hands on its own steps, which so follow any distortion."""
    index, a, b = (np.full(points.size, np.nan, complex) for _ in range(3))
    index[seed], a[seed], b[seed] = 0, first, second
    occupied, front = {0j}, np.array([seed])
    while front.size:
        parent, move = np.repeat(front, 4), np.tile([1, -1, 1j, -1j], front.size)
        expected = points[parent] + move.real * a[parent] + move.imag * b[parent]
        distance, near = tree.query(as_pairs(expected), 2)
        reach = _TOLERANCE * np.minimum(abs(a[parent]), abs(b[parent]))
        fits = (distance < reach[:, None]) & _alike(strength[near], strength[parent, None])
        child, place = near[np.arange(parent.size), fits.argmax(axis=1)], index[parent] + move
        new = np.flatnonzero(
            fits.any(axis=1) & np.isnan(index[child]) & [one not in occupied for one in place.tolist()]
        )
        new = new[np.argsort(abs(points[child[new]] - expected[new]))]
        for key in (place, child):
            new = new[np.sort(np.unique(key[new], return_index=True)[1])]
        front, parent, move, surprise = child[new], parent[new], move[new], points[child[new]] - expected[new]
        index[front] = place[new]
        a[front], b[front] = a[parent] + 0.4 * surprise * move.real, b[parent] + 0.4 * surprise * move.imag
        occupied.update(place[new].tolist())
    members = np.flatnonzero(np.isfinite(index))
    return members, _with_measured_steps(Lattice(points, index, a, b)[members])


def _with_measured_steps(lattice: Lattice) -> Lattice:
    """Keep the points that are corners of a whole cell, which chance rarely makes, and measure their steps."""
    grid, i, j = lattice.table()
    along = np.diff(grid, axis=0)[:, :-1] + np.diff(grid, axis=0)[:, 1:]
    across = np.diff(grid, axis=1)[:-1] + np.diff(grid, axis=1)[1:]
    cells = (np.array([i - 1, i, i - 1, i]), np.array([j - 1, j - 1, j, j]))
    whole = np.isfinite(along[cells])
    a, b = (
        np.where(whole, part[cells], 0).sum(axis=0) / np.maximum(2 * whole.sum(axis=0), 1) for part in (along, across)
    )
    return replace(lattice, a=a, b=b)[whole.any(axis=0)]
