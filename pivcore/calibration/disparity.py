"""Self-calibration: finding the light sheet from where the two cameras see the same particles.

Both pictures of an instant are projected onto the supposed sheet. A particle that is off it appears displaced between
them, along a direction that the cameras' angles give. Places and displacements are complex.
"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import ndimage

from pivcore.calibration.mapping import monomials
from pivcore.calibration.stereo import SWAPPED, StereoCalibration, check_shapes, in_view, jacobian, on_plate, seen_at
from pivcore.notes import Note

MOST_INSTANTS = 40
CHECKED_INSTANTS = 2  # that `sheet_notes` needs
_SEARCH, _REFINE = (256, 4), (128, 8)  # the largest window in px, and the most windows along a side
_SMALLEST_WINDOW = 32
_SEARCH_INSTANTS = 6
_FEWEST_FOR_MEAN = 4  # instants; from this many on, what stays put is subtracted
_BACKGROUND = 5.0  # px: Gaussian width of what is too smooth to be a particle
_BRIGHTEST = 4.0  # rms values at which a particle is clipped
_LENGTHS = (1.0, 2.0, 4.0, 8.0, 16.0)  # px: Gaussian lengths tried for the peak, which the sheet's thickness draws out
_CLEAR = 4.0  # rms values of a correlation by which a peak must stand out
_FEWEST_WINDOWS, _LEAST_SHARE = 5, 0.25  # that must agree on one plane
_ROUNDS, _SETTLED = 5, 0.02  # px
_BETTER = 1.25  # by this factor the other order of the cameras must match better, to be believed
_MOVED = 2.0  # px of disparity that no place of the sheet explains
_OFF_SHEET = 2.0  # px of disparity that make a self-calibration worth asking for

Instants = Sequence[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class _Disparity:
    """The windows that agree on a plane."""

    places: np.ndarray  # m
    shifts: np.ndarray  # from the first camera's picture to the second's, in px of the mean scale
    per_depth: np.ndarray  # the shift of a particle over its distance from the supposed sheet
    strength: float  # the mean over all windows of their peaks' clearness; 0 for those that disagree

    def smooth_rms(self) -> float:
        """The rms of a quadratic through the shifts, which leaves out most of their noise."""
        terms = monomials((self.places - self.places.mean()) / self.places.std(), 2 if self.places.size >= 15 else 1)
        return float(np.sqrt(np.mean(abs(terms @ np.linalg.lstsq(terms, self.shifts)[0]) ** 2)))


def self_calibrate(calibration: StereoCalibration, instants: Iterable[Sequence[ArrayLike]]) -> StereoCalibration:
    """Find the real light sheet from particle images, and return the calibration with its z = 0 there.

    Parameters
    ----------
    calibration : StereoCalibration
        From a plate that stood near the sheet.
    instants : iterable of (first, second)
        The two cameras' frames of one laser pulse, each of shape (rows, cols). Up to 40 are used. Ten are usually
        enough; a thick sheet or sparse seeding needs more.

    Returns
    -------
    StereoCalibration
        With its `sheet`, its `mismatch`, and the `disparity` before and after.

    Warns
    -----
    UserWarning
        If a camera seems to have moved since the plate was recorded, or a disparity of over 1 px is left.
    """
    frames = _as_instants(calibration, instants)
    found = _search(calibration, frames)
    if found is None:
        raise ValueError(
            "the two cameras show no particles in common, so the sheet cannot be found. Check that their frames are of "
            "the same instants and that the plate stood near the sheet, or give more frames."
        )
    before = found.smooth_rms()
    for _ in range(_ROUNDS):
        moved = _corrected(calibration, found)
        change = _change(calibration, moved, found.places)
        calibration, found = moved, _measure(moved, frames, *_REFINE) or _measure(moved, frames, *_SEARCH)
        if found is None:
            raise ValueError("the search for the light sheet did not settle. Give more frames, with denser seeding.")
        if change < _SETTLED or _change(calibration, _corrected(calibration, found), found.places) < _SETTLED:
            break
    after = found.smooth_rms()
    unexplained = _change(calibration, replace(calibration, mismatch=(0.0,) * 6), found.places)
    if unexplained > _MOVED:
        warnings.warn(
            f"the cameras disagree by {unexplained:.1f} px in a way that no place of the sheet explains. That is made "
            "up for, but a camera has probably moved since the plate was recorded. Calibrate again if you can.",
            stacklevel=2,
        )
    if after > _OFF_SHEET / 2:
        warnings.warn(
            f"a disparity of {after:.1f} px is left, which no flat sheet explains. Check that the plate covered the "
            "view, and try the polynomial model.",
            stacklevel=2,
        )
    return replace(calibration, disparity=(before, after))


def sheet_notes(calibration: StereoCalibration, instants: Iterable[Sequence[ArrayLike]]) -> list[Note]:
    """Hold a calibration against a few particle images. Refuse swapped cameras, and warn of a misplaced sheet."""
    found = _search(calibration, _as_instants(calibration, instants))
    if found is None or found.smooth_rms() < _OFF_SHEET:  # a thick sheet hides the disparity from a few frames
        return []
    message = (
        f"the cameras see the same particles {found.smooth_rms():.1f} px apart, so each vector joins two places and "
        "gradients turn into false w. Find the real sheet with 'pivcore calibrate CALIBRATION --particles'."
    )
    return [Note("stereo-disparity", message)]


def _as_instants(calibration: StereoCalibration, instants: Iterable[Sequence[ArrayLike]]) -> Instants:
    frames = []
    for instant in islice(instants, MOST_INSTANTS):
        check_shapes(calibration, [np.shape(frame) for frame in instant])
        frames.append((np.asarray(instant[0]), np.asarray(instant[1])))
    if not frames:
        raise ValueError("there are no particle images. Give at least one frame of each camera.")
    if np.array_equal(*frames[0]):
        raise ValueError("both cameras' frames are the same picture. Give each camera its own files.")
    return frames


def _search(calibration: StereoCalibration, frames: Instants) -> _Disparity | None:
    """Measure a disparity that may be large, and refuse cameras that match better the other way round."""
    found = _measure(calibration, frames[:_SEARCH_INSTANTS], *_SEARCH)
    if frames[0][0].shape == frames[0][1].shape:
        swapped = _measure(calibration, [(second, first) for first, second in frames[:_SEARCH_INSTANTS]], *_SEARCH)
        if swapped and swapped.strength > _BETTER * (found.strength if found else 0):
            raise ValueError(f"each camera's particles fit the other camera's calibration. {SWAPPED}")
    return found if found or len(frames) <= _SEARCH_INSTANTS else _measure(calibration, frames, *_SEARCH)


def _windows(calibration: StereoCalibration, largest: int, count: int) -> tuple[np.ndarray, int]:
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


def _measure(calibration: StereoCalibration, frames: Instants, largest: int, count: int) -> _Disparity | None:
    """Return the disparity, or None if too few windows agree on one."""
    centres, side = _windows(calibration, largest, count)
    if centres.size < _FEWEST_WINDOWS:
        return None
    slopes = [jacobian(calibration, camera, centres) for camera in (0, 1)]
    first, second = (np.linalg.solve(slope[..., :2], slope[..., 2:])[..., 0] @ [1, 1j] for slope in slopes)
    per_depth = second - first
    direction = per_depth / abs(per_depth)
    spectra = _spectra(calibration, frames, centres, side)
    tried = {length: _peaks(spectra, direction, length) for length in _LENGTHS if length <= side / 8}
    length = max(tried, key=lambda length: np.percentile(tried[length][1], 60))
    shifts, clearness = tried[length]
    agree = _on_one_plane(centres, shifts / direction, clearness > _CLEAR, length)
    if agree.sum() < max(_FEWEST_WINDOWS, _LEAST_SHARE * centres.size):
        return None
    return _Disparity(centres[agree], shifts[agree], per_depth[agree], float(np.mean(clearness * agree)))


def _on_one_plane(places: np.ndarray, shifts: np.ndarray, clear: np.ndarray, length: float) -> np.ndarray:
    """Which of the clear `shifts`, given along + i across, the best plane through any three of them explains."""
    if clear.sum() < _FEWEST_WINDOWS:
        return clear
    terms = monomials((places - places.mean()) / places.std(), 1)
    triples = np.random.default_rng(0).choice(np.flatnonzero(clear), (200, 3))
    misses = (np.linalg.pinv(terms[triples]) @ shifts[triples, None])[..., 0] @ terms.T - shifts
    agree = clear & (abs(misses.real) < 2 + 1.5 * length) & (abs(misses.imag) < 2)
    return agree[agree.sum(axis=1).argmax()]


def _robust_plane(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The value at the origin and the slopes along x and y of the plane through `values`, with outliers held down."""
    terms, weights = monomials(places, 1), np.ones(values.size)
    for _ in range(5):
        plane = np.linalg.lstsq(terms * weights[:, None], values * weights)[0]
        misses = abs(terms @ plane - values)
        weights = np.sqrt(1 / np.maximum(misses / (2.5 * np.median(misses) + 1e-15), 1))
    return plane


def _corrected(calibration: StereoCalibration, found: _Disparity) -> StereoCalibration:
    """Move the sheet to the depths that the disparity gives, and put the rest into the mismatch."""
    depths = 1e-3 / calibration.pixels_per_mm * found.shifts / found.per_depth
    points = on_plate(calibration, found.places, depths.real)
    sheet = _robust_plane(points[:, 0] + 1j * points[:, 1], points[:, 2])
    rest = _robust_plane(found.places, 1j * depths.imag * found.per_depth)
    mismatch = np.array(calibration.mismatch) + np.column_stack([rest.real, rest.imag]).ravel()
    return replace(calibration, sheet=tuple(sheet), mismatch=tuple(mismatch))


def _change(one: StereoCalibration, other: StereoCalibration, places: np.ndarray) -> float:
    """By how many px rms the cameras' views of `places` move, taken together."""
    moves = sum(abs(seen_at(one, camera, places) - seen_at(other, camera, places)) for camera in (0, 1))
    return float(np.sqrt(np.mean(moves**2)))
