"""What one cell of a lattice of dots holds: the check of the lattice against all the marks in the picture.

A lattice that skips dots fits its own as well as the true one does. Only the picture between them tells.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pivcore.calibration.labelling import Evidence, middle_steps, rank_labellings
from pivcore.calibration.marks import Marks, Pyramid

_SAMPLES = 64  # along each side of the cell
_CELLS = 40  # in the middle of the lattice, where the shift between two levels is still much the same
_SEEN, _FAINT = 0.35, 0.1  # of the dot's height: where bright marks are told apart, and where a level in shade is
_CLEAR = 6.0  # times the cell's noise, by which a faint mark must stand out
_SAME_SIZE = 2.5  # greatest ratio of the areas of two dots of one pattern
_SPECK = 0.1  # of the dot's area
_SAME_PLACE = 0.06  # steps
_PER_PARALLAX = 10.0  # the cost of a step by which a second level is seen off its place, on the scale of `labelling`


@dataclass(frozen=True)
class Cell:
    """Places are i + 1j j, in steps of the lattice."""

    centre: complex  # of the lattice's own dot; a narrow one may have been found at one of its ends
    others: np.ndarray  # the places of further dots like the lattice's own
    lesser: int  # how many marks of another size there are
    radius: float  # of a dot, in steps
    steps: tuple[complex, complex]  # of the lattice where the cell was read, in px with y up
    stretch: complex  # of a dot in the picture, as `labelling` defines it

    @property
    def radius_in_pixels(self) -> float:
        a, b = self.steps
        return self.radius * float(np.sqrt(abs((a.conjugate() * b).imag)))

    def seen(self, places: np.ndarray) -> np.ndarray:
        """Return places as offsets in the picture."""
        return places.real * self.steps[0] + places.imag * self.steps[1]


def read_cell(pyramid: Pyramid, marks: Marks) -> Cell:
    """Fold the picture onto one cell of the lattice, and list the marks in it."""
    lattice = marks.lattice
    central = lattice[np.argsort(abs(lattice.index - lattice.index.mean()))[:_CELLS]]
    along = np.arange(-_SAMPLES // 2, _SAMPLES // 2) / _SAMPLES
    patches = (1 if marks.bright else -1) * pyramid.sample(central, along + 1j * along[:, None], _SAMPLES / 2)
    patches -= np.median(patches, axis=(1, 2), keepdims=True)
    cell = ndimage.gaussian_filter(np.median(patches, axis=0), 0.7, mode="wrap")
    cell -= np.percentile(cell, 25)

    middle = _SAMPLES // 2
    height = cell[middle - 2 : middle + 3, middle - 2 : middle + 3].max()
    ground = np.median(cell)
    faint = ground + max(_FAINT * height, _CLEAR * 1.48 * np.median(abs(cell - ground)))
    blobs = _blobs(cell, _SEEN * height, np.inf) + _blobs(cell, faint, _SEEN * height)
    own = min(blobs, key=lambda blob: abs(blob.mean()), default=np.zeros(1, complex))
    others, lesser = [], 0
    for blob in blobs:
        place = blob.mean()
        in_cell = all(-0.45 <= part < 0.55 for part in (place.real, place.imag))
        if blob is own or not in_cell or blob.size < _SPECK * own.size or _elongation(blob) > 2 * _elongation(own):
            continue
        if 1 / _SAME_SIZE < blob.size / own.size < _SAME_SIZE:
            others.append(place - own.mean())
        else:
            lesser += 1
    a, b = middle_steps(lattice)
    offsets = (own - own.mean()).real * a + (own - own.mean()).imag * b
    # For an ellipse with axes p and q, |mean z^2| / mean |z|^2 = (p^2 - q^2) / (p^2 + q^2) = tanh(log(p / q)).
    oval = np.mean(offsets**2) / (np.mean(abs(offsets) ** 2) + (abs(a) ** 2 + abs(b) ** 2) / (12 * _SAMPLES**2))
    stretch = complex(np.arctanh(abs(oval)) * np.exp(1j * np.angle(oval)))
    radius = float(np.sqrt(own.size / np.pi) / _SAMPLES)
    return Cell(complex(own.mean()), np.array(others, complex), lesser, radius, (a, b), stretch)


def _blobs(cell: np.ndarray, lowest: float, highest: float) -> list[np.ndarray]:
    """The places above half the height of each mark whose top lies between the two values.

    Marks may lie across the cell's edges, so it is laid out 3 x 3 times.
    """
    tiled, middle = np.tile(cell, (3, 3)), 3 * _SAMPLES // 2
    labels, _ = ndimage.label(tiled > lowest)
    blobs = []
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        values = np.where(labels[box] == label, tiled[box], 0)
        if values.max() <= highest:
            row, col = np.nonzero(values > values.max() / 2)
            blobs.append((col + box[1].start - middle + 1j * (row + box[0].start - middle)) / _SAMPLES)
    return blobs


def _moments(blob: np.ndarray) -> np.ndarray:
    return np.cov(blob.real, blob.imag, bias=True) + np.eye(2) / (12 * _SAMPLES**2)


def _elongation(blob: np.ndarray) -> float:
    least, most = np.linalg.eigvalsh(_moments(blob))
    return float(np.sqrt(most / least))


def wrapped(places: np.ndarray) -> np.ndarray:
    """Return places less the nearest whole steps."""
    return places - np.round(places)


def repeat_within(cell: Cell) -> complex | None:
    """Return a step shorter than the lattice's by which all the dots of the cell repeat, if there is one."""
    dots = np.append(cell.others, 0)
    for step in cell.others:
        if abs(wrapped(dots[:, None] + step - dots)).min(axis=1).max() < _SAME_PLACE:
            for parts in range(2, dots.size + 1):
                if abs(wrapped(parts * step)) < parts * _SAME_PLACE:
                    return complex(np.round(parts * step) / parts)
    return None


def finer_steps(step: complex, cell: Cell) -> tuple[complex, complex]:
    """Return the two shortest steps of the lattice that also has the fraction `step`."""
    whole = (np.arange(-3, 4) + 1j * np.arange(-3, 4)[:, None]).ravel()
    steps = (whole + wrapped(step * np.arange(12))[:, None]).ravel()
    steps = steps[abs(steps) > 1e-6]
    steps = steps[np.argsort(abs(cell.seen(steps)))]
    return complex(steps[0]), complex(steps[abs((steps / steps[0]).imag) > 1e-6][0])


def second_level_place(cell: Cell) -> complex:
    """Return where on the plate the cell's one other dot lies: the half step that gives the likeliest plate."""

    def cost(half: complex) -> float:
        a, b = cell.seen(np.array(finer_steps(half, cell)))
        likeliest = rank_labellings(Evidence(a, b, cell.stretch, cell.radius_in_pixels))[0]
        return likeliest.cost + _PER_PARALLAX * float(abs(wrapped(cell.others[0] - half)))

    return min((0.5 + 0.5j, 0.5 + 0j, 0.5j), key=cost)
