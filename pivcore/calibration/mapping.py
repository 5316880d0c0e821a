"""The mapping between pixels and the light sheet."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

_REACH = 2.0  # half diagonals from the lens's centre within which the mapping is inverted


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """A camera's mapping, as plain numbers.

    The plane's origin is seen at the image centre, with x to the right and y up the picture. A pixel becomes p, its
    offset from the image centre (y up) over half the image's diagonal. The lens moves it to
    c + (p - c) / (1 + k1 r^2 + k2 r^4), with r = abs(p - c). The polynomial of that point is added to it, and the
    homography takes the sum to the plane, in m.

    Parameters
    ----------
    image_shape : (rows, cols)
        The size of the pictures, in px.
    homography : tuple of 9 floats
        The 3 x 3 matrix by rows, from half diagonals to m.
    lens : (cx, cy, k1, k2)
        The centre of the distortion in half diagonals, and its two coefficients.
    polynomial : tuple of (real, imaginary)
        The coefficients of 1, x, y, x^2, xy, y^2, x^3 and so on up to some degree, in half diagonals; or none.
    model, target : str
        What was fitted, and to what.
    pitch_mm : float
        The distance between the target's marks, in mm.
    marks : tuple of (col, row, x, y)
        Where each mark was found, in px, and where it is on the target, in m.
    assumed : tuple of str
        What was taken for granted, such as that the target stood upright. It is stored with the fields too.
    """

    image_shape: tuple[int, int]
    homography: tuple[float, ...]
    lens: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    polynomial: tuple[tuple[float, ...], ...] = ()
    model: str = "perspective"
    target: str = ""
    pitch_mm: float = 0.0
    marks: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    assumed: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, size in (("image_shape", 2), ("homography", 9), ("lens", 4)):
            object.__setattr__(self, name, as_numbers(name, getattr(self, name), size))
        if min(self.image_shape) < 1 or np.linalg.det(np.reshape(self.homography, (3, 3))) == 0:
            raise ValueError("the image is empty or the homography is singular")
        object.__setattr__(self, "polynomial", as_terms(self.polynomial))
        object.__setattr__(self, "assumed", tuple(map(str, self.assumed)))
        object.__setattr__(self, "marks", tuple(map(tuple, np.array(self.marks, float).reshape(-1, 4).tolist())))

    def to_plane(self, col: ArrayLike, row: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Map pixels to the light sheet.

        Parameters
        ----------
        col, row : array
            Positions in px, with pixel centres at integers, of shapes that broadcast together.

        Returns
        -------
        x, y : array, of the broadcast shape
            In m from the point seen at the image centre, y up.
        """
        straight = undistort(self.lens, normalise(self.image_shape, col, row))
        z = project(self.homography, _bend(self.polynomial, straight))
        return z.real, z.imag

    def to_pixel(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Map points of the light sheet to pixels.

        Parameters
        ----------
        x, y : array
            In m from the point seen at the image centre, y up, of shapes that broadcast together.

        Returns
        -------
        col, row : array, of the broadcast shape
            In px; NaN so far outside the picture that the lens model does not hold.
        """
        inverse = np.linalg.inv(np.reshape(self.homography, (3, 3)))
        straight = project(inverse, np.asarray(x) + 1j * np.asarray(y))
        if self.polynomial:
            straight = invert(partial(_bend, self.polynomial), straight, straight)
        return denormalise(self.image_shape, _distort(self.lens, straight))

    def jacobian(self, col: ArrayLike, row: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps in the plane that go with steps of one pixel.

        Parameters
        ----------
        col, row : array
            Positions in px, with pixel centres at integers, of shapes that broadcast together.

        Returns
        -------
        right, up : complex array, of the broadcast shape
            The step x + iy, in m, of one pixel to the right and of one pixel up.
        """
        col, row = np.asarray(col, float), np.asarray(row, float)
        right = np.subtract(self.to_plane(col + 0.5, row), self.to_plane(col - 0.5, row))
        up = np.subtract(self.to_plane(col, row - 0.5), self.to_plane(col, row + 0.5))
        return right[0] + 1j * right[1], up[0] + 1j * up[1]

    @property
    def _centre_steps(self) -> tuple[np.ndarray, np.ndarray]:
        return self.jacobian((self.image_shape[1] - 1) / 2, (self.image_shape[0] - 1) / 2)

    @property
    def pixels_per_mm(self) -> float:
        """The scale at the image centre, in px/mm."""
        right, up = self._centre_steps
        return float(1e-3 / np.sqrt(abs((right.conjugate() * up).imag)))

    @property
    def rotation(self) -> float:
        """Degrees by which the plane's axes appear turned counter-clockwise, at the image centre."""
        right, up = self._centre_steps
        return float(-np.degrees(np.angle(right - 1j * up)))

    @property
    def residuals(self) -> np.ndarray:
        """Each mark's found column and row less those that the mapping gives, in px, shape (n, 2)."""
        marks = np.reshape(self.marks, (-1, 4))
        return marks[:, :2] - np.column_stack(self.to_pixel(*marks[:, 2:].T))

    @property
    def residual(self) -> float:
        """The rms length of the residuals, in px."""
        return float(np.sqrt(2 * np.mean(self.residuals**2))) if self.marks else np.nan


def as_numbers(name: str, given: ArrayLike, size: int) -> tuple:
    """Return a field of a calibration as a tuple of plain numbers, or refuse it."""
    values = np.asarray(given, int if name == "image_shape" else float)
    if values.shape != (size,) or not np.isfinite(values).all():
        raise ValueError(f"{name}={given!r} is not {size} numbers")
    return tuple(values.tolist())


def as_terms(given: ArrayLike) -> tuple[tuple[float, ...], ...]:
    """Return a polynomial's coefficients as pairs of plain numbers, or refuse them."""
    terms = np.array(given, float).reshape(-1, 2)
    if not np.isfinite(terms).all() or (terms.size and len(terms) != term_count(_degree(len(terms)))):
        raise ValueError("a polynomial lacks some of its coefficients")
    return tuple(map(tuple, terms.tolist()))


def denormalise(shape: tuple[int, ...], p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the column and row of what `normalise` gave."""
    offset = p * np.hypot(shape[0], shape[1]) / 2
    return (shape[1] - 1) / 2 + offset.real, (shape[0] - 1) / 2 - offset.imag


def normalise(shape: tuple[int, ...], col: ArrayLike, row: ArrayLike) -> np.ndarray:
    """Return pixels as complex offsets from the image centre, y up, in half diagonals."""
    offset = np.asarray(col) - (shape[1] - 1) / 2 - 1j * (np.asarray(row) - (shape[0] - 1) / 2)
    return 2 * offset / np.hypot(shape[0], shape[1])


def project(homography: ArrayLike, z: np.ndarray) -> np.ndarray:
    x, y, w = (a * z.real + b * z.imag + c for a, b, c in np.reshape(homography, (3, 3)))
    return (x + 1j * y) / w


def term_count(degree: int) -> int:
    """Return how many terms a polynomial in two variables has."""
    return (degree + 1) * (degree + 2) // 2


def _degree(terms: int) -> int:
    return int(np.sqrt(2 * terms)) - 1


def monomials(z: np.ndarray, degree: int) -> np.ndarray:
    """Return 1, x, y, x^2, xy, y^2 and so on of the points x + iy, along a new last axis."""
    terms = [np.ones(z.shape)]
    for n in range(1, degree + 1):  # the n terms of one degree give those of the next
        terms += [*(term * z.real for term in terms[-n:]), terms[-1] * z.imag]
    return np.stack(terms, axis=-1)


def polynomial_at(terms: tuple[tuple[float, ...], ...], z: np.ndarray) -> np.ndarray | float:
    """Evaluate a polynomial, given as the real and imaginary parts of its coefficients, at the points x + iy."""
    return monomials(np.asarray(z), _degree(len(terms))) @ (np.array(terms) @ [1, 1j]) if terms else 0.0


def _bend(terms: tuple[tuple[float, ...], ...], z: np.ndarray) -> np.ndarray:
    return z + polynomial_at(terms, z)


def invert(function: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return the points that a smooth map of the plane takes to `wanted`, by Newton's method; NaN where it finds none.

    Points and values are complex, and of order one.
    """
    z, small = np.array(start, complex), 1e-6
    with np.errstate(all="ignore"):
        for _ in range(20):
            value = function(z)
            miss = wanted - value
            if not (abs(miss) > 1e-11).any():
                break
            along, across = (function(z + small) - value) / small, (function(z + 1j * small) - value) / small
            z = z + ((miss.conj() * across).imag + 1j * (along.conj() * miss).imag) / (along.conj() * across).imag
        return np.where(abs(miss) < 1e-7, z, complex(np.nan, np.nan))


def undistort(lens: ArrayLike, p: np.ndarray) -> np.ndarray:
    cx, cy, k1, k2 = np.asarray(lens)
    offset = p - complex(cx, cy)
    square = abs(offset) ** 2
    return complex(cx, cy) + offset / (1 + square * (k1 + k2 * square))


def _distort(lens: tuple[float, ...], q: np.ndarray) -> np.ndarray:
    """Invert `undistort` from a table of radii, as far out as it keeps rising."""
    cx, cy, k1, k2 = lens
    if k1 == k2 == 0:
        return q
    radii = np.linspace(0, _REACH, 20001)
    divisor = 1 + radii**2 * (k1 + k2 * radii**2)
    straight = radii / np.maximum(divisor, 1e-9)
    rising = np.logical_and.accumulate((np.diff(straight, prepend=-1) > 0) & (divisor > 1e-9))
    offset = q - complex(cx, cy)
    return complex(cx, cy) + offset * np.interp(abs(offset), straight[rising], divisor[rising], right=np.nan)
