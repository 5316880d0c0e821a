"""A plate's origin marks, by which the same dot is known in every picture.

Makers mark their plates in different ways: a square and a triangle between the dots, a larger dot, a cross, a dot
left out. So whatever departs from the regular pattern is listed, and `matching` lays two such lists on each other.
Places are complex, in pitches.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from scipy import ndimage

from pivcore.calibration.lattice import FEWEST_MARKS, as_pairs, in_steps, shortest_steps
from pivcore.calibration.levels import level_of
from pivcore.calibration.marks import sample
from pivcore.calibration.pattern import Pattern
from pivcore.calibration.smooth import fit_smooth

_NEIGHBOURS = 8  # dots that tell how bright and how large a dot is at a place
_ODD_SIZE = np.log(1.25)  # least departure of a mark's area from a dot's; and at least _ODD_SCATTERS of their scatter
_ODD_SCATTERS = 6.0
_RING = 1.7  # mean squared radius over a dot's
_SMALLEST, _LARGEST = 0.2, 12.0  # areas of an origin mark, in dots
_ON_SITE = 0.25  # steps
SAME_PLACE = 0.4  # steps: a mark between the dots may be on either level


@dataclass(frozen=True)
class Landmarks:
    """The dots of one picture, and the marks that are no ordinary dots."""

    dots: np.ndarray
    steps: tuple[complex, complex]  # of the lattice
    places: np.ndarray
    sizes: np.ndarray  # areas in dots; 0 for a dot that is left out
    pointing: np.ndarray  # the mean cube of each mark's offsets over their rms size cubed: 0.8 for a sharp triangle
    whole: bool  # the picture shows where the dots end, on all sides

    def moved(self, turn: complex = 1, shift: complex = 0, *, mirror: bool = False) -> "Landmarks":
        """Return the same with x reversed if `mirror`, then turned and then shifted."""

        def turned(places: np.ndarray) -> np.ndarray:
            return turn * (-places.conj() if mirror else places)

        first, second = turned(np.array(self.steps))
        pointing = turn**3 * (-self.pointing.conj() if mirror else self.pointing)
        dots, places = turned(self.dots) + shift, turned(self.places) + shift
        return replace(self, dots=dots, steps=(first, second), places=places, pointing=pointing)

    @property
    def step(self) -> float:
        """The distance between neighbouring dots."""
        return abs(self.steps[0])

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(as_pairs(self.dots))

    def has_dots_at(self, places: np.ndarray) -> np.ndarray:
        """Return at which places a dot was found."""
        return self._tree.query(as_pairs(places))[0] < _ON_SITE * self.step

    def index(self, places: np.ndarray) -> np.ndarray:
        """Return places as i + 1j j in steps of the lattice, counted from its first dot."""
        return in_steps(places - self.dots[0], *self.steps)

    def nearest_site(self, places: np.ndarray) -> np.ndarray:
        """Return the nearest places at which the lattice has a dot, or would have one."""
        index = np.round(self.index(places))
        return self.dots[0] + index.real * self.steps[0] + index.imag * self.steps[1]

    def surrounds(self, places: np.ndarray) -> np.ndarray:
        """Return which places have dots all round them, so that a mark there would have been seen."""
        offsets = self.dots[self._tree.query(as_pairs(places), FEWEST_MARKS)[1]] - places[:, None]
        near = np.where((abs(offsets) < 1.6 * self.step) & (abs(offsets) > 0.2 * self.step), offsets, 0)
        sides = np.exp(0.25j * np.pi * np.arange(8))[:, None, None]
        return ((near * sides).real.max(axis=2) > 0.3 * self.step).all(axis=0)


def find_landmarks(pattern: Pattern) -> Landmarks:
    """List what departs from the regular pattern among the dots of a plate."""
    a, b = pattern.labelling.places(np.array(shortest_steps(pattern.labelling.a, pattern.labelling.b)))
    none = np.empty(0, complex)
    plain = Landmarks(pattern.places, (complex(a), complex(b)), none, none.real, none, whole=False)
    to_pixel = fit_smooth(pattern.places, pattern.pixels)
    around = np.unique(np.round((pattern.places[:, None] + np.array([0, a, -a, b, -b])).ravel(), 6))
    vacant = around[_distance(around, pattern.places) > 0.5 * plain.step]
    beyond, (rows, cols) = to_pixel(vacant), pattern.pyramid.levels[0].shape
    margin = pattern.marks.radius * pattern.marks.lattice.step
    shown = (abs(beyond.real - cols / 2) < cols / 2 - margin) & (abs(beyond.imag - rows / 2) < rows / 2 - margin)
    if pattern.marks.kind != "dots":
        return replace(plain, whole=bool(shown.all()))

    pixels, sizes, pointing, scatter = _blobs(pattern)
    places, on_site = _placed(pattern, plain, pixels)
    odd = ~on_site | (abs(np.log(sizes)) > max(_ODD_SIZE, _ODD_SCATTERS * scatter))
    left_out = vacant[_distance(vacant, places) > SAME_PLACE * plain.step]
    if (large := sizes > 2).any():  # such a mark may have swallowed the dot beside it
        left_out = left_out[_distance(left_out, places[large]) > 1.2 * plain.step]
    places = np.r_[places[odd], left_out]
    sizes, pointing = (np.r_[values[odd], np.zeros(left_out.size)] for values in (sizes, pointing))
    among = plain.surrounds(places) | ((sizes > 0) & (_distance(places, pattern.places) < 0.9 * plain.step))
    return replace(plain, places=places[among], sizes=sizes[among], pointing=pointing[among], whole=bool(shown.all()))


def _placed(pattern: Pattern, plain: Landmarks, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places of marks, and which of them stand where a dot belongs. Each level is seen shifted in its own way."""
    index, change = pattern.marks.lattice.index, pattern.levels.pattern if pattern.levels else 0j
    on_level = level_of(index, change)
    guesses, on_site, sites = [], np.zeros(pixels.size, bool), np.zeros_like(pixels)
    for level in np.unique(on_level):
        guess = fit_smooth(pattern.pixels[on_level == level], pattern.places[on_level == level])(pixels)
        site = plain.nearest_site(guess)
        fits = abs(guess - site) < _ON_SITE * plain.step
        fits &= level_of(pattern.labelling.index(site), change) == level
        guesses.append(guess)
        on_site, sites = on_site | fits, np.where(fits, site, sites)
    return np.where(on_site, sites, np.mean(guesses, axis=0)), on_site


def _distance(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    return scipy.spatial.KDTree(as_pairs(others)).query(as_pairs(places))[0]


def _blobs(pattern: Pattern) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """All compact marks' pixels, areas in those of the dots near them, and pointing; and the dots' scatter in area."""
    marks = pattern.marks
    level = pattern.pyramid.level(marks.radius * marks.lattice.step, 8)
    dots = marks.lattice.enlarged(0.5**level)
    image = ndimage.gaussian_filter((1 if marks.bright else -1) * pattern.pyramid.levels[level], 0.8)
    tree = scipy.spatial.KDTree(as_pairs(dots.points))

    def typical(values: np.ndarray, at: np.ndarray) -> np.ndarray:
        return np.median(values[tree.query(as_pairs(at), _NEIGHBOURS)[1]], axis=-1)

    ground = np.median(sample(image, dots.around(0.5 * np.exp(2j * np.pi * np.arange(16) / 16))), axis=1)
    coarse = np.add.outer(*(unit * np.linspace(0, size - 1, 48) for unit, size in zip((1j, 1), image.shape)))
    halfway = typical(ground, coarse) + 0.45 * typical(sample(image, dots.points) - ground, coarse)
    labels, count = ndimage.label(image > ndimage.zoom(halfway, np.divide(image.shape, 48), order=1, mode="nearest"))
    row, col = np.nonzero(labels)
    label, pixels = labels[row, col] - 1, col + 1j * row
    area = np.bincount(label, minlength=count)

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(label, values.real) + 1j * np.bincount(label, values.imag)) / area

    centres = mean(pixels)
    own = scipy.spatial.KDTree(as_pairs(centres)).query(as_pairs(dots.points))[1]
    to_place = fit_smooth(dots.points, pattern.places)
    along, across = to_place.steps(centres)
    plate_area = area * abs((along.conj() * across).imag)
    sizes = plate_area / typical(plate_area[own], centres)
    offsets = pixels - centres[label]
    offsets = along[label] * offsets.real + across[label] * offsets.imag
    spread = mean(abs(offsets) ** 2 + 0j).real
    # A ring may have a dot's area, but it spreads wider.
    spreads = spread / typical(spread[own], centres)
    sizes = np.where((abs(np.log(sizes)) < _ODD_SIZE) & (spreads > _RING), spreads, sizes)
    ovality = mean(offsets**2) / (spread + 1e-12)
    compact = abs(ovality) < max(0.6, np.median(abs(ovality[own])) + 0.15)  # twice as long as wide, or like the dots
    pointing = mean(offsets**3) / (spread**1.5 + 1e-12)
    cut = np.isin(np.arange(1, count + 1), np.r_[labels[[0, -1]].ravel(), labels[:, [0, -1]].ravel()])
    keep = compact & ~cut & (sizes > _SMALLEST) & (sizes < _LARGEST)
    return (
        (centres[keep] + 0.5 + 0.5j) * 2**level - 0.5 - 0.5j,
        sizes[keep],
        pointing[keep],
        1.48 * float(np.median(abs(np.log(sizes[own])))),
    )
