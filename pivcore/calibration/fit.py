"""Fitting a mapping to the marks of a target."""

from dataclasses import replace

import numpy as np
import scipy

from pivcore.calibration.mapping import Calibration, monomials, normalise, project, term_count, undistort
from pivcore.calibration.robust import CLOSE_ENOUGH, without_outliers
from pivcore.calibration.smooth import fit_homography, similarity

MODELS = ("scale", "perspective", "lens", "polynomial")
_DEGREES = (3, 4, 5)
_MARKS_PER_TERM = 3
_STIFFNESS = 1e-6  # holds the terms that the marks leave open
POOR_COVER = 0.4  # share of the picture
_WORTHWHILE = 0.8, 0.02  # a richer model must cut the residual to this share, and by this many px
_LENS_SPREAD = np.array([0.1, 0.1, 1.0, 0.1])  # plausible cx, cy, k1, k2: holds what a small target leaves open
_WIDEST_SCALE_RANGE = 10.0


def fit_mapping(shape: tuple[int, int], pixels: np.ndarray, places: np.ndarray, model: str) -> Calibration:
    """Fit `model`, or the simplest that will do, to marks seen at `pixels` (col + i row) and lying at `places`.

    Outliers are judged by the richest model, so that a simple one cannot hide its misfit by dropping marks.
    """
    fewest = _MARKS_PER_TERM * term_count(_DEGREES[0])
    if model == "polynomial" and pixels.size < fewest:
        raise ValueError(
            f"a polynomial needs {fewest} marks, but {pixels.size} were found. Use a finer target, or the lens model."
        )
    # A polynomial says nothing beyond its marks, so it is not chosen unasked for a few in a corner.
    bends = model == "polynomial" or (pixels.size >= 2 * fewest and cover(shape, pixels) >= POOR_COVER)
    models = MODELS if bends else MODELS[:-1]

    def fit(keep: np.ndarray, name: str = models[-1]) -> Calibration:
        return _fit(shape, pixels[keep], places[keep], name)

    richest, keep = without_outliers(fit, lambda one: _misses(one, pixels, places), pixels.size, CLOSE_ENOUGH)
    fits = [richest if name == models[-1] else fit(keep, name) for name in (models if model == "auto" else (model,))]
    # In a steep view the plane's horizon may lie in the picture. That is the camera's doing, and no fault of the fit.
    steep = not holds_everywhere(fit(keep, "perspective"))
    fits = [one for one in fits if holds_everywhere(one) or (steep and _holds_at(one, pixels[keep]))]
    if not fits:
        raise ValueError(
            f"the {model} model folds over or diverges inside the picture. Use a target that fills more of the "
            "picture, or a simpler model."
        )
    best = min(one.residual for one in fits)
    return next(one for one in fits if _WORTHWHILE[0] * one.residual <= best or one.residual - best < _WORTHWHILE[1])


def cover(shape: tuple[int, int], pixels: np.ndarray) -> float:
    """Return the share of the picture that lies among the marks."""
    hull = scipy.spatial.ConvexHull(np.column_stack([pixels.real, pixels.imag]), qhull_options="QJ")
    return float(hull.volume / np.prod(shape))


def transformed(calibration: Calibration, factor: complex) -> Calibration:
    """Return `calibration` with its plane scaled and turned by `factor`, and the origin at the image centre."""
    rows, cols = calibration.image_shape
    offset = -factor * complex(*calibration.to_plane((cols - 1) / 2, (rows - 1) / 2))
    marks = np.array(calibration.marks)
    places = factor * (marks[:, 2] + 1j * marks[:, 3]) + offset
    return replace(
        calibration,
        homography=tuple((similarity(factor, offset) @ np.reshape(calibration.homography, (3, 3))).ravel()),
        marks=tuple(zip(marks[:, 0], marks[:, 1], places.real, places.imag)),
    )


def _misses(calibration: Calibration, pixels: np.ndarray, places: np.ndarray) -> np.ndarray:
    col, row = calibration.to_pixel(places.real, places.imag)
    return np.nan_to_num(abs(col + 1j * row - pixels), nan=np.inf)


def _fit(shape: tuple[int, int], pixels: np.ndarray, places: np.ndarray, model: str) -> Calibration:
    if model == "polynomial":
        return _with_polynomial(_fit(shape, pixels, places, "lens"), pixels, places)
    p = normalise(shape, pixels.real, pixels.imag)
    factor, offset = np.linalg.lstsq(np.column_stack([p, np.ones_like(p)]), places)[0]
    wanted = (places - offset) / factor  # what is left for perspective and lens is near the identity
    values = np.array([1.0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0])

    def misfit(free: np.ndarray, noise: float) -> np.ndarray:
        trial = np.r_[free, values[free.size :]]
        miss = project(np.r_[trial[:8], 1], undistort(trial[8:], p)) - wanted
        return np.r_[miss.real, miss.imag, noise * trial[8:] / _LENS_SPREAD]

    if model != "scale":
        start = fit_homography(p, wanted)
        values[:8] = start.ravel()[:8] / start[2, 2]
    noise = 0.0
    for count in {"scale": (), "perspective": (8,), "lens": (8, 12, 12)}[model]:
        fitted = scipy.optimize.least_squares(misfit, values[:count], args=(noise,), method="lm")
        values[:count], noise = fitted.x, float(np.sqrt(np.mean(fitted.fun**2)))
    return Calibration(
        image_shape=shape,
        homography=tuple((similarity(factor, offset) @ np.r_[values[:8], 1].reshape(3, 3)).ravel()),
        lens=tuple(values[8:]),
        model=model,
        marks=tuple(zip(pixels.real, pixels.imag, places.real, places.imag)),
    )


def _with_polynomial(lens: Calibration, pixels: np.ndarray, places: np.ndarray) -> Calibration:
    """Add to a lens model the polynomial that best predicts each mark from the others."""
    straight = undistort(lens.lens, normalise(lens.image_shape, pixels.real, pixels.imag))
    left = project(np.linalg.inv(np.reshape(lens.homography, (3, 3))), places) - straight
    degrees = [_DEGREES[0], *(one for one in _DEGREES[1:] if pixels.size >= _MARKS_PER_TERM * term_count(one))]
    fits = [cross_validated(monomials(straight, degree), left) for degree in degrees]
    least = min(miss for _, miss in fits)
    chosen = next(coefficients for coefficients, miss in fits if miss <= 1.1 * least)
    return replace(lens, model="polynomial", polynomial=tuple(zip(chosen.real, chosen.imag)))


def cross_validated(terms: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit `values` by the columns of `terms`. Return the coefficients, and the rms miss of each value if left out."""
    solver = np.linalg.solve(terms.T @ terms + _STIFFNESS * np.eye(terms.shape[1]), terms.T)
    coefficients, leverage = solver @ values, np.einsum("ij,ji->i", terms, solver)
    return coefficients, float(np.sqrt(np.mean(abs((values - terms @ coefficients) / (1 - leverage)) ** 2)))


def holds_everywhere(calibration: Calibration) -> bool:
    """Tell whether the mapping neither folds over nor diverges inside the picture."""
    rows, cols = calibration.image_shape
    return _holds_at(calibration, np.linspace(0, cols - 1, 33) + 1j * np.linspace(0, rows - 1, 33)[:, None])


def _holds_at(calibration: Calibration, pixels: np.ndarray) -> bool:
    right, up = calibration.jacobian(pixels.real, pixels.imag)
    area = (right.conjugate() * up).imag
    return bool(area.min() > 0 and area.max() < _WIDEST_SCALE_RANGE**2 * area.min())
