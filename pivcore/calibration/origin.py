"""A plate's origin marks, by which the same dot is known in every picture.

Makers mark their plates in different ways: a square and a triangle between the dots, a larger dot, a cross, a dot
left out. So whatever departs from the regular pattern is listed, and the lists of two pictures are matched.
Places are complex, in pitches.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy
from scipy import ndimage

from pivcore.calibration.lattice import as_pairs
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
_SAME_PLACE = 0.4  # steps: a mark between the dots may be on either level
_SAME_SIZE = np.log(1.45)


@dataclass(frozen=True)
class Landmarks:
    """The dots of one picture, and the marks that are no ordinary dots."""

    dots: np.ndarray
    steps: tuple[complex, complex]  # of the lattice
    places: np.ndarray
    sizes: np.ndarray  # areas in dots; 0 for a dot that is left out
    whole: bool  # the picture shows where the dots end, on all sides

    def moved(self, turn: complex = 1, shift: complex = 0, *, mirror: bool = False) -> "Landmarks":
        """Return the same with x reversed if `mirror`, then turned and then shifted."""

        def turned(places: np.ndarray) -> np.ndarray:
            return turn * (-places.conj() if mirror else places)

        first, second = turned(np.array(self.steps))
        return replace(self, dots=turned(self.dots) + shift, steps=(first, second), places=turned(self.places) + shift)

    @property
    def step(self) -> float:
        """The distance between neighbouring dots."""
        return abs(self.steps[0])

    def index(self, places: np.ndarray) -> np.ndarray:
        """Return places as i + 1j j in steps of the lattice, counted from its first dot."""
        (a, b), offsets = self.steps, places - self.dots[0]
        return ((offsets.conj() * b).imag + 1j * (a.conjugate() * offsets).imag) / (a.conjugate() * b).imag

    def nearest_site(self, places: np.ndarray) -> np.ndarray:
        """Return the nearest places at which the lattice has a dot, or would have one."""
        index = np.round(self.index(places))
        return self.dots[0] + index.real * self.steps[0] + index.imag * self.steps[1]

    def surrounds(self, places: np.ndarray) -> np.ndarray:
        """Return which places have dots all round them, so that a mark there would have been seen."""
        offsets = self.dots - places[:, None]
        near = np.where((abs(offsets) < 1.6 * self.step) & (abs(offsets) > 0.2 * self.step), offsets, 0)
        sides = np.exp(0.25j * np.pi * np.arange(8))[:, None, None]
        return ((near * sides).real.max(axis=2) > 0.3 * self.step).all(axis=0)


def find_landmarks(pattern: Pattern) -> Landmarks:
    """List what departs from the regular pattern among the dots of a plate."""
    index = pattern.marks.lattice.index
    a, b, _ = np.linalg.lstsq(np.column_stack([index.real, index.imag, np.ones(index.size)]), pattern.places)[0]
    plain = Landmarks(pattern.places, (complex(a), complex(b)), np.empty(0, complex), np.empty(0), False)
    to_pixel = fit_smooth(pattern.places, pattern.pixels)
    around = np.unique(np.round((pattern.places[:, None] + np.array([0, a, -a, b, -b])).ravel(), 6))
    vacant = around[_distance(around, pattern.places) > 0.5 * plain.step]
    beyond, (rows, cols) = to_pixel(vacant), pattern.pyramid.levels[0].shape
    margin = pattern.marks.radius * pattern.marks.lattice.step
    shown = (abs(beyond.real - cols / 2) < cols / 2 - margin) & (abs(beyond.imag - rows / 2) < rows / 2 - margin)
    if pattern.marks.kind != "dots":
        return replace(plain, whole=bool(shown.all()))

    pixels, sizes, scatter = _blobs(pattern)
    places, on_site = _placed(pattern, plain, pixels)
    odd = ~on_site | (abs(np.log(sizes)) > max(_ODD_SIZE, _ODD_SCATTERS * scatter))
    left_out = vacant[_distance(vacant, places) > _SAME_PLACE * plain.step]
    if (large := sizes > 2).any():  # such a mark may have swallowed the dot beside it
        left_out = left_out[_distance(left_out, places[large]) > 1.2 * plain.step]
    places = np.r_[places[odd], left_out]
    sizes = np.r_[sizes[odd], np.zeros(left_out.size)]
    among = plain.surrounds(places) | ((sizes > 0) & (_distance(places, pattern.places) < 0.9 * plain.step))
    return replace(plain, places=places[among], sizes=sizes[among], whole=bool(shown.all()))


def _placed(pattern: Pattern, plain: Landmarks, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places of marks, and which of them stand where a dot belongs. Each level is seen shifted in its own way."""
    index, change = pattern.marks.lattice.index, pattern.levels.pattern if pattern.levels else 0j
    on_level = level_of(index, change)
    guesses, on_site, sites = [], np.zeros(pixels.size, bool), np.zeros_like(pixels)
    for level in np.unique(on_level):
        guess = fit_smooth(pattern.pixels[on_level == level], pattern.places[on_level == level])(pixels)
        site = plain.nearest_site(guess)
        fits = abs(guess - site) < _ON_SITE * plain.step
        fits &= level_of(plain.index(site) + index[0], change) == level
        guesses.append(guess)
        on_site, sites = on_site | fits, np.where(fits, site, sites)
    return np.where(on_site, sites, np.mean(guesses, axis=0)), on_site


def _distance(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    return scipy.spatial.KDTree(as_pairs(others)).query(as_pairs(places))[0]


def _blobs(pattern: Pattern) -> tuple[np.ndarray, np.ndarray, float]:
    """The pixels of all compact marks, their areas in those of the dots near them, and the scatter of the dots'."""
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
    compact = abs(mean(offsets**2)) < 0.6 * spread  # at most twice as long as wide
    cut = np.isin(np.arange(1, count + 1), np.r_[labels[[0, -1]].ravel(), labels[:, [0, -1]].ravel()])
    keep = compact & ~cut & (sizes > _SMALLEST) & (sizes < _LARGEST)
    return (
        (centres[keep] + 0.5 + 0.5j) * 2**level - 0.5 - 0.5j,
        sizes[keep],
        1.48 * float(np.median(abs(np.log(sizes[own])))),
    )


def shared_marks(reference: Landmarks, other: Landmarks) -> tuple[np.ndarray, np.ndarray]:
    """Return which marks of each picture the other shows too, at the same place and of the same size."""
    ratio = np.log((reference.sizes[:, None] + 1e-3) / (other.sizes + 1e-3))
    same = (abs(reference.places[:, None] - other.places) < _SAME_PLACE * reference.step) & (abs(ratio) < _SAME_SIZE)
    return same.any(axis=1), same.any(axis=0)


def match(reference: Landmarks, other: Landmarks, turns: list[complex]) -> tuple[complex, complex] | None:
    """Return the turn, of those given, and the shift that lay `other` on `reference`; None if the marks do not tell.

    Where as many marks fit at several turns, the earliest is taken.
    """
    best, most = None, -1
    for turn in turns:
        turned, scores = other.moved(turn), {}
        for there, here in product(reference.places, turned.places):
            shift = complex(np.round(reference.nearest_site(turned.dots[:1] + there - here)[0] - turned.dots[0], 6))
            scores[shift] = _agreement(reference, turned.moved(1, shift))
        ranked = sorted(scores, key=lambda shift: -scores[shift])
        clear = len(ranked) == 1 or (len(ranked) > 1 and scores[ranked[0]] > scores[ranked[1]] + 0.3)
        if clear and scores[ranked[0]] > 0.3:
            count = int(np.count_nonzero(reference.sizes[shared_marks(reference, turned.moved(1, ranked[0]))[0]]))
            # One mark looks the same at every turn, so it takes two to tell that a camera is turned.
            if count > most and (turn == turns[0] or count > 1):
                best, most = (turn, ranked[0]), count
    return best or _match_outlines(reference, other)


def _agreement(reference: Landmarks, other: Landmarks) -> float:
    """One for each mark that both show, less a little for each that only one does, which may be dirt or glare."""
    ours, theirs = shared_marks(reference, other)
    unseen = other.surrounds(reference.places[~ours]).sum() + reference.surrounds(other.places[~theirs]).sum()
    # Dots are also missing where something hides them, and that differs from one camera to the other.
    return float(np.where(reference.sizes[ours] > 0, 1.0, 0.45).sum() - 0.2 * unseen)


def _match_outlines(reference: Landmarks, other: Landmarks) -> tuple[complex, complex] | None:
    """Match a plate that both pictures show whole by its outermost dots."""
    boxes = [
        np.array([[part.min(), part.max()] for part in (one.dots.real, one.dots.imag)]) for one in (reference, other)
    ]
    shift = boxes[0] - boxes[1]
    if reference.whole and other.whole and abs(shift[:, 0] - shift[:, 1]).max() < 1e-3:
        return 1, complex(*shift[:, 0])
    return None
