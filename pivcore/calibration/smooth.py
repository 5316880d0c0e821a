"""Smooth maps of the plane, fitted by linear algebra. Points are complex."""

from dataclasses import dataclass

import numpy as np

from pivcore.calibration.mapping import monomials, project
from pivcore.calibration.robust import without_outliers

_MARKS_PER_TERM = 4
_STIFFNESS = 1e-3  # holds the terms that marks in few rows leave open


@dataclass(frozen=True)
class SmoothMap:
    """A homography and a cubic on top of it, which follows a lens well enough to predict the next marks."""

    middle: complex
    size: float
    homography: np.ndarray
    degree: int
    coefficients: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        z = (points - self.middle) / self.size
        return project(self.homography, z) + monomials(z, self.degree) @ self.coefficients

    def steps(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what unit steps along the real and the imaginary axis become at `points`."""
        return self(points + 0.5) - self(points - 0.5), self(points + 0.5j) - self(points - 0.5j)


def fit_smooth(source: np.ndarray, target: np.ndarray) -> SmoothMap:
    """Return the map from `source` to `target`, leaving out the points that disagree with the rest."""

    def fit(keep: np.ndarray) -> SmoothMap:
        return _fit(source[keep], target[keep])

    return without_outliers(fit, lambda fitted: abs(fitted(source) - target), source.size)[0]


def fit_homography(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the 3 x 3 matrix that takes `source` to `target`, by the direct linear transformation."""
    z, w = ((points - points.mean()) / points.std() for points in (source, target))
    plain, zero = np.column_stack([z.real, z.imag, np.ones(z.size)]), np.zeros((z.size, 3))
    design = np.block([[plain, zero, -w.real[:, None] * plain[:, :2]], [zero, plain, -w.imag[:, None] * plain[:, :2]]])
    unit = np.append(np.linalg.lstsq(design, np.r_[w.real, w.imag])[0], 1).reshape(3, 3)
    from_unit, to_target = (similarity(points.std(), points.mean()) for points in (source, target))
    return to_target @ unit @ np.linalg.inv(from_unit)


def similarity(factor: complex, offset: complex) -> np.ndarray:
    """Return the homography of z -> factor z + offset."""
    return np.array([[factor.real, -factor.imag, offset.real], [factor.imag, factor.real, offset.imag], [0, 0, 1]])


def _fit(source: np.ndarray, target: np.ndarray) -> SmoothMap:
    middle, size = source.mean(), source.std()
    z = (source - middle) / size
    homography = fit_homography(z, target)
    degree = 3 if z.size >= 10 * _MARKS_PER_TERM else 0
    terms = monomials(z, degree)
    normal = terms.T @ terms + _STIFFNESS * z.size * np.eye(terms.shape[1])
    coefficients = np.linalg.solve(normal, terms.T @ (target - project(homography, z)))
    return SmoothMap(middle, size, homography, degree, coefficients)
