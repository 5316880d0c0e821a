"""Disparity: how far apart two cameras see the same particles.

Both pictures of an instant are projected onto the supposed sheet. A particle that is off it appears displaced between
them, along a direction that the cameras' angles give. Places and displacements are complex.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import ndimage

from pivcore.calibration.mapping import monomials
from pivcore.calibration.stereo import StereoCalibration, in_view, jacobian, seen_at

_SMALLEST_WINDOW = 32
_FEWEST_FOR_MEAN = 4  # instants; from this many on, what stays put is subtracted
_BACKGROUND = 5.0  # px: Gaussian width of what is too smooth to be a particle
_BRIGHTEST = 4.0  # rms values at which a particle is clipped
_LENGTHS = (1.0, 2.0, 4.0, 8.0, 16.0)  # px: Gaussian lengths tried for the peak, which the sheet's thickness draws out
_CLEAR, _BEYOND_CHANCE = 4.0, 7.0  # rms values of a correlation by which a peak must stand out, and noise never does
FEWEST_WINDOWS, _LEAST_SHARE = 5, 0.25  # that must agree on one plane; the share is waived for sure peaks

Instants = Sequence[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Disparity:
    """The windows that agree on a plane."""

    places: np.ndarray  # m
    shifts: np.ndarray  # from the first camera's picture to the second's, in px of the mean scale
    per_depth: np.ndarray  # the shift of a particle over its distance from the supposed sheet
    strength: float  # the mean over all windows of their peaks' clearness; 0 for those that disagree

    def smooth_rms(self) -> float:
        """The rms of a quadratic through the shifts, which leaves out most of their noise."""
        terms = monomials((self.places - self.places.mean()) / self.places.std(), 2 if self.places.size >= 15 else 1)
        return float(np.sqrt(np.mean(abs(terms @ np.linalg.lstsq(terms, self.shifts)[0]) ** 2)))


def windows(calibration: StereoCalibration, largest: int, count: int) -> tuple[np.ndarray, int]:
    """The centres of windows that are spread over the common view, and their side in px."""
    pixel = 1e-3 / calibration.pixels_per_mm
    left, right, bottom, top = calibration.extent
    side = int(np.clip(min(right - left, top - bottom) / pixel / (1 + count / 2) // 16 * 16, _SMALLEST_WINDOW, largest))
    half = side * pixel / 2
    x, y = (
        np.linspace(low + 1.2 * half, high - 1.2 * half, int(np.clip((high - low) / half - 1, 1, count)))
        for low, high in ((left, right), (bottom, top))
    )
    centres = (x + 1j * y[:, None]).ravel()
    corners = 0.6 * half * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
    return centres[in_view(calibration, centres[:, None] + corners).all(axis=1)], side


def _spectra(calibration: StereoCalibration, frames: Instants, centres: np.ndarray, side: int) -> np.ndarray:
    """The windows' cross-spectra between the cameras, summed over the instants."""
    # The mapping is smooth, so it is worked out at 5 x 5 points of each window and a quartic gives the rest.
    knots, every = np.linspace(-0.5, 0.5, 5), (np.arange(side) - (side - 1) / 2) / side
    spread = np.vander(every, 5) @ np.linalg.inv(np.vander(knots))
    places = centres[:, None, None] + (knots + 1j * knots[:, None]) * side * 1e-3 / calibration.pixels_per_mm
    down, across = np.meshgrid(scipy.fft.fftfreq(side), scipy.fft.rfftfreq(side), indexing="ij")
    sharp = -np.expm1(-2 * (np.pi * _BACKGROUND) ** 2 * (down**2 + across**2)).astype(np.float32)
    taper = scipy.signal.windows.tukey(side, 0.2).astype(np.float32)
    total = np.zeros((centres.size, *sharp.shape), np.complex64)
    for k, window in enumerate(places):
        spectra = []
        for camera in (0, 1):
            pixels = spread @ seen_at(calibration, camera, window) @ spread.T
            at = np.array([pixels.imag, pixels.real])
            seen = [ndimage.map_coordinates(both[camera], at, np.float32, order=1, mode="nearest") for both in frames]
            patches = np.nan_to_num(np.array(seen))
            if len(frames) >= _FEWEST_FOR_MEAN:
                patches -= patches.mean(axis=0)
            patches -= patches.mean(axis=(1, 2), keepdims=True)
            patches = scipy.fft.irfft2(scipy.fft.rfft2(patches * taper * taper[:, None]) * sharp)
            patches /= patches.std(axis=(1, 2), keepdims=True) + 1e-20
            spectra.append(scipy.fft.rfft2(patches.clip(-_BRIGHTEST, _BRIGHTEST)))
        total[k] = (spectra[0].conj() * spectra[1]).sum(axis=0)
    return total


def _peaks(spectra: np.ndarray, direction: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Each correlation's highest point after smoothing along `direction`, in px, and how clearly it stands out."""
    side = spectra.shape[1]
    frequency = scipy.fft.rfftfreq(side) + 1j * scipy.fft.fftfreq(side)[:, None]
    turned = (frequency * direction.conj()[:, None, None]).astype(np.complex64)
    smoothing = np.exp(-2 * np.pi**2 * ((length * turned.real) ** 2 + (0.7 * turned.imag) ** 2))
    planes = scipy.fft.irfft2(spectra * smoothing)
    each = np.arange(len(planes))
    row, col = np.unravel_index(planes.reshape(each.size, -1).argmax(axis=1), (side, side))
    clearness = planes[each, row, col] / (1.48 * np.median(abs(planes[:, ::3, ::3]), axis=(1, 2)) + 1e-20)

    # A long peak that lies aslant needs the mixed derivative too.
    near = np.arange(-1, 2)
    patch = planes[each[:, None, None], (row[:, None, None] + near[:, None]) % side, (col[:, None, None] + near) % side]
    values = np.log(np.maximum(patch, 0.05 * abs(patch[:, 1:2, 1:2]) + 1e-20)).reshape(-1, 9)
    _, x, y, xx, xy, yy = np.linalg.lstsq(monomials((near + 1j * near[:, None]).ravel(), 2), values.T)[0]
    offset = (xy * y - 2 * yy * x + 1j * (xy * x - 2 * xx * y)) / np.maximum(4 * xx * yy - xy**2, 1e-12)
    whole = (col + side // 2) % side - side // 2 + 1j * ((row + side // 2) % side - side // 2)
    return whole + np.where(abs(offset) < 1 + length, offset, 0), clearness


def per_depth(calibration: StereoCalibration, places: np.ndarray) -> np.ndarray:
    """Return the disparity of particles over their distance from the supposed sheet."""
    slopes = [jacobian(calibration, camera, places) for camera in (0, 1)]
    first, second = (np.linalg.solve(slope[..., :2], slope[..., 2:])[..., 0] @ [1, 1j] for slope in slopes)
    return second - first


def measure_disparity(calibration: StereoCalibration, frames: Instants, largest: int, count: int) -> Disparity | None:
    """Return the disparity, or None if too few windows agree on one."""
    centres, side = windows(calibration, largest, count)
    if centres.size < FEWEST_WINDOWS:
        return None
    shift_per_depth = per_depth(calibration, centres)
    direction = shift_per_depth / abs(shift_per_depth)
    spectra = _spectra(calibration, frames, centres, side)
    tried = {length: _peaks(spectra, direction, length) for length in _LENGTHS if length <= side / 8}
    length = max(tried, key=lambda length: np.percentile(tried[length][1], 60))
    shifts, clearness = tried[length]
    agree = _on_one_plane(centres, shifts / direction, clearness > _CLEAR, length)
    sure = np.sum(agree & (clearness > _BEYOND_CHANCE))  # the sheet may be seeded or lit only in part
    if agree.sum() < max(FEWEST_WINDOWS, _LEAST_SHARE * centres.size) and sure < FEWEST_WINDOWS - 1:
        return None
    return Disparity(centres[agree], shifts[agree], shift_per_depth[agree], float(np.mean(clearness * agree)))


def _on_one_plane(places: np.ndarray, shifts: np.ndarray, clear: np.ndarray, length: float) -> np.ndarray:
    """Which of the clear `shifts`, given along + i across, the best plane through any three of them explains."""
    if clear.sum() < FEWEST_WINDOWS:
        return clear
    terms = monomials((places - places.mean()) / places.std(), 1)
    triples = np.random.default_rng(0).choice(np.flatnonzero(clear), (200, 3))
    misses = (np.linalg.pinv(terms[triples]) @ shifts[triples, None])[..., 0] @ terms.T - shifts
    agree = clear & (abs(misses.real) < 2 + 1.5 * length) & (abs(misses.imag) < 2)
    return agree[agree.sum(axis=1).argmax()]
