"""One camera's mapping from space to pixels, and fitting it to marks.

Pixels are complex, column + i row. Points in space are arrays of shape (..., 3), in m.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from pivcore.calibration.fit import cross_validated
from pivcore.calibration.mapping import (
    as_numbers,
    as_terms,
    denormalise,
    monomials,
    normalise,
    polynomial_at,
    project,
)
from pivcore.calibration.robust import CLOSE_ENOUGH, without_outliers

MODELS = ("pinhole", "polynomial")
FEWEST_MARKS = 12
_LENS_SPREAD = np.array([0.3, 0.3, 1.0, 0.1, 0.05, 0.05])  # plausible values: they hold what few marks leave open
_DEGREES = ((2, 1), (3, 1), (3, 2), (4, 2), (4, 3), (5, 2), (5, 4))  # of the polynomial, and of its change with z
_MARKS_PER_TERM = 3
_WORTHWHILE = 0.85  # a richer model must cut the misses to this share


@dataclass(frozen=True, kw_only=True)
class CameraModel:
    """A camera's mapping from the plate's coordinates to pixels, as plain numbers.

    The projection takes (x, y, z, 1) to q, an offset from the image centre (y up) over half the image's diagonal. As
    a general 3 x 4 matrix it includes the tilt of a Scheimpflug sensor. The lens acts in its own plane: with d = q - c
    and e = d / (1 + t . d), it makes e' = e (1 + k1 e^2 + k2 e^4) and moves q to c + e' / (1 - t . e'). The polynomial
    of q, and z times the depth polynomial of q, are added to that.

    Parameters
    ----------
    image_shape : (rows, cols)
        The size of the pictures, in px.
    projection : tuple of 12 floats
        The 3 x 4 matrix by rows, from m to half diagonals.
    lens : (cx, cy, k1, k2, tx, ty)
        The centre of the distortion, its two coefficients, and the tilt of the sensor, in half diagonals.
    polynomial, depth_polynomial : tuple of (real, imaginary)
        The coefficients of 1, x, y, x^2, xy, y^2 and so on, in half diagonals and half diagonals per m; or none.
    marks : tuple of (col, row, x, y, z)
        Where each mark was found, in px, and where it was, in m.
    """

    image_shape: tuple[int, int]
    projection: tuple[float, ...]
    lens: tuple[float, ...] = (0.0,) * 6
    polynomial: tuple[tuple[float, ...], ...] = ()
    depth_polynomial: tuple[tuple[float, ...], ...] = ()
    marks: tuple[tuple[float, ...], ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        for name, size in (("image_shape", 2), ("projection", 12), ("lens", 6)):
            object.__setattr__(self, name, as_numbers(name, getattr(self, name), size))
        if min(self.image_shape) < 1 or np.linalg.matrix_rank(self._matrix) < 3:
            raise ValueError("the image is empty or the projection is singular")
        for name in ("polynomial", "depth_polynomial"):
            object.__setattr__(self, name, as_terms(getattr(self, name)))
        object.__setattr__(self, "marks", tuple(map(tuple, np.array(self.marks, float).reshape(-1, 5).tolist())))

    @property
    def _matrix(self) -> np.ndarray:
        return np.reshape(self.projection, (3, 4))

    @property
    def model(self) -> str:
        """Which of "pinhole" and "polynomial" this is."""
        return "polynomial" if self.polynomial else "pinhole"

    @property
    def residuals(self) -> np.ndarray:
        """Each mark's found column and row less those that the mapping gives, in px, shape (n, 2)."""
        marks = np.reshape(self.marks, (-1, 5))
        seen = pixels_of(self, marks[:, 2:])
        return marks[:, :2] - np.column_stack([seen.real, seen.imag])

    @property
    def residual(self) -> float:
        """The rms length of the residuals, in px."""
        return float(np.sqrt(2 * np.mean(self.residuals**2))) if self.marks else np.nan


def pixels_of(camera: CameraModel, points: np.ndarray) -> np.ndarray:
    """Return where the camera sees points."""
    ideal = _projected(camera._matrix, points)
    seen = _through_lens(np.array(camera.lens), ideal) + polynomial_at(camera.polynomial, ideal)
    col, row = denormalise(camera.image_shape, seen + points[..., 2] * polynomial_at(camera.depth_polynomial, ideal))
    return col + 1j * row


def rough_places(camera: CameraModel, pixels: np.ndarray) -> np.ndarray:
    """Return x + iy of the points at z = 0 that the camera would see at `pixels` if it had no distortion."""
    inverse = np.linalg.inv(camera._matrix[:, [0, 1, 3]])
    return project(inverse, normalise(camera.image_shape, pixels.real, pixels.imag))


def nearness(camera: CameraModel) -> float:
    """Return 1 / z of the point in which the camera's rays meet, in 1/m. It is 0 for parallel rays."""
    centre = scipy.linalg.null_space(camera._matrix)[:, 0]
    return float(centre[3] / centre[2])


def _projected(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    right, up, depth = np.moveaxis(points @ matrix[:, :3].T + matrix[:, 3], -1, 0)
    return (right + 1j * up) / depth


def _through_lens(lens: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    if not lens.any():
        return ideal
    cx, cy, k1, k2, tx, ty = lens
    offset = ideal - complex(cx, cy)
    offset = offset / (1 + tx * offset.real + ty * offset.imag)
    square = offset.real**2 + offset.imag**2
    offset = offset * (1 + square * (k1 + k2 * square))
    return complex(cx, cy) + offset / (1 - tx * offset.real - ty * offset.imag)


def fit_camera(shape: tuple[int, int], pixels: np.ndarray, points: np.ndarray, model: str) -> CameraModel:
    """Fit `model`, or for "auto" the simplest that will do, to marks that lie at `points` and are seen at `pixels`."""
    if pixels.size < FEWEST_MARKS:
        raise ValueError(f"{pixels.size} marks are too few. A camera needs {FEWEST_MARKS}, at two depths or more.")
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if extents[2] < 1e-4 * extents[0]:
        raise ValueError("all marks lie in one plane, which does not show the viewing angle. Add marks at another z.")

    def fit(keep: np.ndarray) -> CameraModel:
        keep = keep if np.ptp(points[keep, 2]) else np.ones_like(keep)  # a whole depth is no outlier
        return _fit(shape, pixels[keep], points[keep], model)

    return without_outliers(fit, lambda camera: abs(pixels_of(camera, points) - pixels), pixels.size, CLOSE_ENOUGH)[0]


def _fit(shape: tuple[int, int], pixels: np.ndarray, points: np.ndarray, model: str) -> CameraModel:
    seen = normalise(shape, pixels.real, pixels.imag)
    middle, size = points.mean(axis=0), points.std(axis=0)
    scaled = (points - middle) / size

    def matrix(values: np.ndarray) -> np.ndarray:
        return np.append(values[:11], 1).reshape(3, 4)

    def misfit(values: np.ndarray, noise: float) -> np.ndarray:
        lens = values[11:] if values.size > 11 else np.zeros(6)
        miss = _through_lens(lens, _projected(matrix(values), scaled)) - seen
        return np.r_[miss.real, miss.imag, noise * lens / _LENS_SPREAD]

    def solved(start: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
        fitted = scipy.optimize.least_squares(misfit, start, args=(noise,), method="lm", max_nfev=600)
        return fitted.x, float(np.sqrt(np.sum(fitted.fun**2) / (2 * seen.size - start.size)))

    plain, plain_noise = solved(_linear_projection(scaled, seen), 0.0)
    values, noise = solved(*solved(np.r_[plain, np.zeros(6)], plain_noise))
    if noise > _WORTHWHILE * plain_noise:
        values, noise = np.r_[plain, np.zeros(6)], plain_noise
    unscale = np.block([[np.diag(1 / size), -(middle / size)[:, None]], [np.zeros(3), 1]])
    camera = CameraModel(
        image_shape=shape,
        projection=tuple((matrix(values) @ unscale).ravel()),
        lens=tuple(values[11:]),
        marks=tuple(zip(pixels.real, pixels.imag, *points.T)),
    )
    if model == "pinhole":
        return camera
    ideal = _projected(matrix(values), scaled)
    bent, bent_noise = _with_polynomial(camera, ideal, points[:, 2], seen - _through_lens(values[11:], ideal))
    if bent is None and model == "polynomial":
        raise ValueError(f"{pixels.size} marks are too few for a polynomial. Use more, or the pinhole model.")
    return bent if bent and (model == "polynomial" or bent_noise < _WORTHWHILE * noise) else camera


def _linear_projection(points: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The first 11 numbers of the projection, by the direct linear transformation."""
    plain, zero = np.column_stack([points, np.ones(seen.size)]), np.zeros((seen.size, 4))
    design = np.block([[plain, zero, -seen.real[:, None] * points], [zero, plain, -seen.imag[:, None] * points]])
    return np.linalg.lstsq(design, np.r_[seen.real, seen.imag])[0]


def _with_polynomial(
    camera: CameraModel, ideal: np.ndarray, z: np.ndarray, left: np.ndarray
) -> tuple[CameraModel | None, float]:
    """Add the polynomials that best predict each mark from the others. Also return their rms miss per coordinate."""
    best, least = None, np.inf
    for degree, depth_degree in _DEGREES:
        flat, deep = monomials(ideal, degree), monomials(ideal, depth_degree)
        terms = np.hstack([flat, z[:, None] / z.std() * deep])
        if z.size < _MARKS_PER_TERM * terms.shape[1]:
            continue
        fitted, miss = cross_validated(terms, left)
        if miss < 0.95 * least:
            pairs = np.column_stack([fitted.real, fitted.imag])
            count, least = flat.shape[1], miss
            best = replace(
                camera, polynomial=as_terms(pairs[:count]), depth_polynomial=as_terms(pairs[count:] / z.std())
            )
    return best, least / np.sqrt(2)
