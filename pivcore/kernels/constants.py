"""Numbers and filters that all back ends share."""

from enum import IntEnum
from math import comb

import numpy as np
from numpy.polynomial import Polynomial

SURVEY_CELL = 8  # px
MATCH_CELL = 4  # px
SURVEY_PLANES = 11
CELL_PLANES = 9
LARGEST_BLOCK = 32  # vectors along each side of a block of the Wiener filter
PRESENT = 1e-6  # stands for a pixel value nearer to 0 than this, since 0 means "left out"
LEAST_SHARE = 0.25  # of a window's pixels, below which it is not correlated
MEDIAN_THRESHOLD = 3.0  # in units of the neighbours' median deviation plus a floor
RIDGE = 0.004  # added to the mean squared gradient, so that windows without particles stay put
SLOPE_RIDGE = 2e-4  # keeps the plane through neighbours that lie on one line level across it
ROUNDING = 0.69  # px^2; the variance of a typical particle's image, made up for the response of second differences
ROUNDING_SHEAR = 0.21  # the same for the mixed difference, which spans two pixels each way
LITTLE_DIVERGENCE = 0.02  # its square over the vorticity's; a slice through isotropic turbulence has 0.2
DIVERGENCE_PENALTY = 9.0  # with much less than that, a wave of divergence counts as this much noisier again
FORMULA_INPUTS = 10  # arrays that a formula may take
REGISTERS = 40  # values that it may hold at once


class Op(IntEnum):
    """The operations of a translated formula; see `formulas`."""

    LOAD = 0  # a plane of an argument
    LOAD_ONE = 1  # one number of an argument
    NUMBER = 2  # the float with these bits
    STORE = 3
    ADD = 4
    SUBTRACT = 5
    MULTIPLY = 6
    DIVIDE = 7
    MINIMUM = 8  # NaN if either is, as in NumPy
    MAXIMUM = 9
    LESS = 10
    ROOT = 11
    IS_NAN = 12
    WHERE = 13


class Table(IntEnum):
    """The planes of `Blocks.tables`."""

    FORWARD = 0  # the Hartley transform, rows by frequency, times the taper; index n - 1 - k is frequency -k
    BACKWARD = 1  # its transpose
    WEIGHT = 2  # the squared taper of a whole block; overlapping ones sum to 1
    ALONG_X = 3  # the direction of each wave
    ALONG_Y = 4
    NOISE = 5  # each wave's power for noise of unit variance
    SHARE = 6  # each wave's share of the noise variance
    WAVENUMBER = 7  # squared


# The interpolation kernel is the quintic B-spline plus this much of its second derivative. It has the same
# six taps, and a zero where particle images alias most, which cuts the periodic bias several times.
_CURVATURE = 0.06
_CUT_OFF = 2.7  # rad/px at which the passband has fallen to 1/e; empirical


def _interpolation_polynomials() -> np.ndarray:
    pieces = []
    for tap in range(6):
        piece = Polynomial([0.0])
        for knot in range(6 - tap):
            piece += (-1) ** knot * comb(6, knot) * Polynomial([5.5 - tap - knot, 1]) ** 5 / 120
        pieces.append((piece + _CURVATURE * piece.deriv(2)).coef)
    return np.array(pieces, np.float32)


# Weight of the pixel at floor(x) - 2 + tap: sum of INTERPOLATION[tap, n] * (x - floor(x) - 1/2)**n.
INTERPOLATION = _interpolation_polynomials()

_K = np.linspace(0, np.pi, 200)


def _kernel_response(k: np.ndarray) -> np.ndarray:
    return np.sinc(k / (2 * np.pi)) ** 6 * (1 - _CURVATURE * k**2)


def _passband(k: np.ndarray) -> np.ndarray:
    """Flat, then falling just short of the Nyquist limit, where the camera has already aliased."""
    return np.exp(-((k / _CUT_OFF) ** 6))


def _symmetric_filter(offsets: np.ndarray, response: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Least-squares taps at `offsets` that turn `response` into `wanted`."""
    taps = np.linalg.lstsq(np.cos(np.outer(_K, offsets)) * response[:, None], wanted, rcond=1e-9)[0]
    return ((taps + taps[::-1]) / 2).astype(np.float32)


def prefilter(blurs: int) -> np.ndarray:
    """Return the 9 taps that turn pixels into spline coefficients, with `blurs` 3 x 3 Gaussians folded in."""
    wanted = _passband(_K) * np.cos(_K / 2) ** (2 * blurs)
    return _symmetric_filter(np.arange(-4, 5), _kernel_response(_K), wanted)


# From the coefficients at 2i - 5 ... 2i + 6 to coefficient i at half the resolution.
HALVING = _symmetric_filter(
    np.arange(-5.5, 6),
    np.maximum(_kernel_response(np.minimum(2 * _K, np.pi)), 0.1),
    _passband(2 * _K) * _kernel_response(_K),
)
