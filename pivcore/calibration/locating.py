"""Locating marks to a fraction of a pixel, and finding all that belong to a lattice of which a part is known."""

from dataclasses import replace

import numpy as np
import scipy
from scipy import ndimage

from pivcore.calibration.lattice import FEWEST_MARKS, Lattice, as_pairs, in_steps
from pivcore.calibration.marks import Marks, Pyramid, sample
from pivcore.calibration.smooth import fit_smooth

_MOST_MARKS = 2500
_WIDEST_GAP = 5  # steps across which a lattice is followed, as behind a rod
_ROUNDS = 8
_LIKE = 0.6  # least likeness of a mark to the mean mark, as a share of the typical likeness
_FAINTEST = 0.1  # of the typical contrast
_FARTHEST = 0.2  # steps between a mark and its predicted place


class Locator:
    """Moves marks to where the picture is most nearly point-symmetric, as dots, corners and crossings all are."""

    def __init__(self, pyramid: Pyramid, marks: Marks) -> None:
        self._marks, self.shape = marks, pyramid.levels[0].shape
        radius = marks.radius * marks.lattice.step
        self._level = min(pyramid.level(radius, 10), pyramid.level(marks.lattice.step, 8))
        self._image = ndimage.gaussian_filter(pyramid.levels[self._level], 1.0, mode="nearest")
        self._slopes = np.gradient(self._image)[::-1]
        reach = int(np.clip(radius / 2**self._level, 4, 14))
        disc = (np.arange(-reach, reach + 1) + 1j * (np.arange(reach)[:, None] + 0.5)).ravel() / reach
        self._disc = disc[abs(disc) < 1]
        self._typical: tuple[np.ndarray, float, float, float] | None = None

    def __call__(self, lattice: Lattice) -> Lattice:
        """Return the marks that are there, whole and like those of the first call, at their exact places."""
        start = lattice.enlarged(0.5**self._level)
        offsets = start.around(self._marks.radius * self._disc) - start.points[:, None]
        points, asymmetry, patches = self._settle(start.points, offsets)
        both = points[:, None] + np.hstack([offsets, -offsets])
        rows, cols = self._image.shape
        inside = ((both.real > 0) & (both.real < cols - 1) & (both.imag > 0) & (both.imag < rows - 1)).all(axis=1)
        good = inside & (abs(in_steps(points - start.points, start.a, start.b)) < _FARTHEST)
        if self._marks.kind == "chequer":
            patches *= 1 - 2 * ((lattice.index.real + lattice.index.imag) % 2)[:, None]
        if good.any():
            good[good] = self._alike(patches[good], asymmetry[good])
        return replace(start, points=points).enlarged(2**self._level)[good]

    def _settle(self, points: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the centres of symmetry near `points`, the share of each patch that is odd, and its even part."""
        disc, points = self._disc, points.copy()
        weight = np.sqrt(np.minimum(4 * (1 - abs(disc)), 1))
        # Uneven light is odd about the mark too. At a corner it looks just like a shift, so there it is left out.
        light = [disc.real, disc.imag] if self._marks.kind != "chequer" else []
        asymmetry, even, moving = np.zeros(points.size), np.zeros(offsets.shape), np.arange(points.size)
        for _ in range(15):
            ahead, behind = points[moving, None] + offsets[moving], points[moving, None] - offsets[moving]
            first, second = sample(self._image, ahead), sample(self._image, behind)
            columns = [sample(slope, ahead) - sample(slope, behind) for slope in self._slopes]
            design = np.stack(np.broadcast_arrays(*columns, *light), axis=1) * weight
            odd = (first - second) * weight
            step = np.linalg.pinv(design @ design.mT, hermitian=True) @ (design @ odd[..., None])
            move = step[:, 0, 0] + 1j * step[:, 1, 0]
            points[moving] -= move
            even[moving] = first + second
            asymmetry[moving] = (odd - (design * step).sum(axis=1)).std(axis=1) / (even[moving].std(axis=1) + 1e-12)
            moving = moving[abs(move) > 0.003]
            if not moving.size:
                break
        return points, asymmetry, even - even.mean(axis=1, keepdims=True)

    def _alike(self, patches: np.ndarray, asymmetry: np.ndarray) -> np.ndarray:
        contrast = np.linalg.norm(patches, axis=1) + 1e-12
        shapes = patches / contrast[:, None]
        if self._typical is None:
            mean = shapes.mean(axis=0)
            self._typical = mean, np.median(shapes @ mean), np.median(contrast), np.median(asymmetry)
        mean, likeness, usual_contrast, usual_asymmetry = self._typical
        return (
            (shapes @ mean > _LIKE * likeness)
            & (contrast > _FAINTEST * usual_contrast)
            & (asymmetry < max(3 * usual_asymmetry, 0.15))
        )


def spread(locator: Locator, seed: Lattice) -> Lattice:
    """Return all marks of the lattice that `seed` is a part of, also those beyond a gap. `seed` may be rough."""
    known = locator(seed.some(_MOST_MARKS))
    settled = set(known.index.tolist())
    for _ in range(_ROUNDS):
        if not FEWEST_MARKS // 2 <= len(known) < _MOST_MARKS:
            break
        sites, distance = _sites_near(known.index)
        wanted = np.array([site not in settled for site in sites.tolist()], bool)
        # A place far from the known marks may be badly predicted, so it is tried again when they come nearer.
        settled.update(sites[distance < 1.5].tolist())
        predicted = Lattice.predicted(fit_smooth(known.index, known.points), sites[wanted])
        rows, cols = locator.shape
        at = predicted.points
        predicted = predicted[(at.real > 0) & (at.real < cols) & (at.imag > 0) & (at.imag < rows)]
        found = locator(predicted.some(_MOST_MARKS)) if len(predicted) else predicted
        if not len(found):
            break
        known = known.joined(found)
        settled.update(found.index.tolist())
    return known


def _sites_near(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places of the lattice within reach of the known ones, and their distances from those, in steps."""
    i, j = (np.arange(part.min() - _WIDEST_GAP, part.max() + _WIDEST_GAP + 1) for part in (index.real, index.imag))
    sites = (i + 1j * j[:, None]).ravel()
    distance = scipy.spatial.KDTree(as_pairs(index)).query(as_pairs(sites))[0]
    return sites[distance <= _WIDEST_GAP], distance[distance <= _WIDEST_GAP]
