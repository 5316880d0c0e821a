"""Plates whose dots lie on two levels in turn. Seen at an angle, one level is shifted against the other."""

from dataclasses import dataclass

import numpy as np

from pivcore.calibration.mapping import monomials
from pivcore.calibration.robust import without_outliers
from pivcore.calibration.smooth import fit_smooth

PATTERNS = (1 + 1j, 1, 1j)  # the level changes with every step, with every step along i, or along j
_CLEAR = 3.0  # least ratio of the shift between levels to the scatter of the marks
_LEAST_SHIFT = 0.3  # px
_FEWEST_ON_A_LEVEL = 5


@dataclass(frozen=True)
class Levels:
    pattern: complex  # one of PATTERNS
    parallax: np.ndarray  # at each mark, from where it would be seen on level 0 to where on level 1, in px
    clarity: float  # the rms parallax over the scatter of the marks


def level_of(index: np.ndarray, pattern: complex) -> np.ndarray:
    """Return 0 or 1 for each mark of a lattice."""
    return np.rint(index.real * pattern.real + index.imag * pattern.imag).astype(int) % 2


def find_levels(index: np.ndarray, pixels: np.ndarray) -> Levels | None:
    """Return the two levels that the marks show, or None if they lie as on a flat plate."""
    tried = [_split(index, pixels, complex(pattern)) for pattern in PATTERNS]
    best = max((one for one in tried if one), key=lambda one: one.clarity, default=None)
    if best is None or best.clarity < _CLEAR or np.sqrt(np.mean(abs(best.parallax) ** 2)) < _LEAST_SHIFT:
        return None
    return best


def _split(index: np.ndarray, pixels: np.ndarray, pattern: complex) -> Levels | None:
    side = level_of(index, pattern) - 0.5
    if min(np.sum(side > 0), np.sum(side < 0)) < _FEWEST_ON_A_LEVEL:
        return None
    z = (index - index.mean()) / index.std()
    many = index.size >= 60
    # The rows of a small plate are too few to tell a cubic from a level that changes with every row.
    common, shift = monomials(z, 3 if many else 1), monomials(z, 2 if many else 1)
    design = np.hstack([common, side[:, None] * shift])
    parallax = np.zeros_like(pixels)
    for _ in range(3):  # the perspective and the parallax are fitted in turn
        misfit = pixels - fit_smooth(index, pixels - side * parallax)(index)
        solution, keep = _linear_fit(design, misfit)
        parallax, misses = shift @ solution[common.shape[1] :], abs(misfit - design @ solution)
        if abs(parallax).max() < _LEAST_SHIFT / 2:
            break
    freedom = max(1 - design.shape[1] / keep.sum(), 0.05)
    scatter = np.sqrt(np.mean(misses[keep] ** 2) / freedom)
    return Levels(pattern, parallax, float(np.sqrt(np.mean(abs(parallax) ** 2)) / (scatter + 1e-9)))


def _linear_fit(design: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def fit(keep: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(design[keep], values[keep], rcond=1e-6)[0]

    return without_outliers(fit, lambda solution: abs(values - design @ solution), values.size)
