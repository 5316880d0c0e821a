"""The background: what a camera sees in every frame of a series, whatever the particles do."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pivcore.kernels import Array, Backend, GridMap, Taps
from pivcore.notes import Note
from pivcore.velocimetry import pattern
from pivcore.velocimetry.inputs import as_image, as_pair, is_blank
from pivcore.velocimetry.settings import FEWEST_FOR_MINIMUM

MOST_FOR_MINIMUM = 100  # pairs, spread over the series
DARK = 0.4  # of the usual brightness; scaling up a darker frame would make its noise the minimum
STEADY_GAIN = 0.05  # pulses that all lie within this share of the usual energy are taken as equal
STEADY_SHIFT = 0.25  # px rms between the frames of a pair, above which the camera's motion is named
FITTED_TILE = 64  # px; the tiles of every frame are looked at, and larger ones would slow the host of a GPU
LEAST_BENEFIT = 0.03  # share of a frame's remaining contrast energy that fitting the background to it must remove


def _darker(least: np.ndarray | None, frame: ArrayLike) -> np.ndarray:
    return as_image(frame, "a frame").copy() if least is None else np.fmin(*as_pair(least, frame))


def minimum_image(frames: Iterable[ArrayLike]) -> np.ndarray:
    """Return each pixel's least value over the frames: what is always there, to pass as `background`.

    Parameters
    ----------
    frames : iterable of arrays, each of shape (rows, cols)
        Grey images of one camera, taken one at a time. With fewer than about 10, particles remain in the result.

    Returns
    -------
    array, shape (rows, cols)
        In the frames' counts, as uint8, uint16 or float32. A pixel is NaN only if it is NaN in every frame.
    """
    least = None
    for frame in frames:
        least = _darker(least, frame)
    if least is None:
        raise ValueError("minimum_image got no frames. Give it a series of images of one camera.")
    return least


@dataclass(frozen=True)
class Background:
    """The images to subtract from first and from second frames.

    Each laser pulse has its own: its glare lies elsewhere, and shared noise would correlate at rest.

    Parameters
    ----------
    images : two arrays, each of shape (rows, cols)
        In the counts of a frame of the usual brightness.
    moves : bool
        The pattern is sought in each frame, since the camera may shake.
    shake : float
        How far the pattern moves between the two frames of a pair, rms in px.
    """

    images: tuple[np.ndarray, np.ndarray]
    moves: bool = False
    shake: float = 0.0

    def fits(self, a: np.ndarray, b: np.ndarray) -> tuple["Fit | None", "Fit | None"]:
        """Return how each image must be changed to be its frame's own pattern; None if it fits as it is.

        This looks at a few tiles only. The frames have the images' size, and are not blank.
        """
        first, second = self._fitters
        return first.fit(a), second.fit(b)

    def notes(self) -> list[Note]:
        """Return a warning if the camera's shake is part of the vectors."""
        message = (
            f"the background moves by {self.shake:.1f} px rms between the two frames of a pair. It is subtracted where "
            "it lies, but the vectors include that motion. Fix the camera more stiffly, or shorten the pulse delay."
        )
        return [Note("camera-shake", message)] if self.shake > STEADY_SHIFT else []

    @cached_property
    def _fitters(self) -> list["_Fitter"]:
        return [_Fitter(image, moves=self.moves) for image in self.images]


class Fit(NamedTuple):
    """A frame's own background is ``min(gain * image + level, ceiling)``, with the image moved by `shift`."""

    gain: float
    level: float
    ceiling: float  # glare that saturates the sensor gets no brighter
    shift: np.ndarray | None  # down and to the right, px

    def arrays(self, shape: tuple[int, ...], rows: slice) -> list[np.ndarray]:
        """Return what `fitted` needs for these rows of a frame."""
        numbers = np.array([self.gain, self.level, self.ceiling], np.float32)
        if self.shift is None:
            return [numbers]
        down, across = map(pattern.shifting, shape, self.shift)
        return [numbers, down.start[rows], down.weights[rows], *across]


def _relit(image: Array, numbers: Array) -> Array:
    gain, level, ceiling = numbers
    return np.minimum(gain * image + level, ceiling)


def fitted(backend: Backend, image: Array, rows: slice, fit: Sequence[Array]) -> Array:
    """Return some rows of a frame's own background, given `Fit.arrays` or none. All arrays are the back end's."""
    if not fit:
        return image[rows]
    numbers, *taps = fit
    moved = backend.resample(image[None], GridMap(Taps(*taps[:2]), Taps(*taps[2:])))[0] if taps else image[rows]
    return backend.evaluate(_relit, moved, numbers)


class _Fitter:
    """Fits one background image to frames."""

    def __init__(self, image: np.ndarray, *, moves: bool) -> None:
        self._tiles = pattern.richest_tiles(image, FITTED_TILE)
        pixels = pattern.cut(image, self._tiles)
        self._details = pattern.detail(pixels)
        self._lighting = pixels - self._details
        self._sought = pattern.spectrum(self._details) if moves else None
        self._brightest = np.array([np.arange(len(image)), np.nan_to_num(image).argmax(axis=1)])  # of each row

    def fit(self, frame: np.ndarray) -> Fit | None:
        pixels = pattern.cut(frame, self._tiles)
        details = pattern.detail(pixels)
        found = None if self._sought is None else pattern.find_shift(details, self._sought)
        shift = found.distance if found else None
        moved = self._details if shift is None else pattern.shifted(self._details, shift)
        weights = pattern.contrast_of(details).ravel().astype(float) ** -2

        def product(one: np.ndarray, other: np.ndarray) -> float:
            return float(np.einsum("tij,tij->t", one, other) @ weights)

        gain = max(product(details, moved), 0) / (product(moved, moved) or 1)
        plain, rest = details - self._details, details - gain * moved
        if product(rest, rest) >= (1 - LEAST_BENEFIT) * product(plain, plain):
            return None
        sparse = np.s_[:, ::3, ::3]
        level = _level(pixels[sparse] - gain * (moved[sparse] + self._lighting[sparse]))
        return Fit(gain, level, self._ceiling(frame, pixels, shift), shift)

    def _ceiling(self, frame: np.ndarray, pixels: np.ndarray, shift: np.ndarray | None) -> float:
        """The frame's largest value in its tiles and where the pattern is brightest, which is where it saturates."""
        places = self._brightest if shift is None else self._brightest + np.rint(shift).astype(int)[:, None]
        rows, cols = places.clip(0, np.array(frame.shape)[:, None] - 1)
        return float(np.fmax.reduce(np.concatenate([frame[rows, cols], pixels.ravel()])))


def _level(difference: np.ndarray) -> float:
    finite = difference[np.isfinite(difference)]
    return float(np.median(finite)) if finite.size else 0.0


class _Deviation(NamedTuple):
    """How a frame differs from a usual one: it is ``gain * (usual + level)``, moved by `shift`."""

    gain: float
    level: float
    shift: np.ndarray

    def undone(self, frame: np.ndarray) -> np.ndarray:
        if self.shift.any():
            frame = pattern.shifted(frame, -self.shift)
            pattern.blank_unseen(frame, -self.shift)
        return frame if self.gain == 1 else frame / np.float32(self.gain) - np.float32(self.level)


def _shifts(details: np.ndarray) -> np.ndarray:
    """Return where the pattern lies in each of ``(frame, tile, rows, cols)``; all 0 unless the camera shakes."""
    usual = np.argsort(pattern.contrast_of(details).sum(axis=1).ravel())[len(details) * 2 // 3]
    sought = pattern.spectrum(details[usual])
    found = [pattern.find_shift(own, sought) for own in details]
    track = np.array([shift.distance for shift in found if shift])
    if len(track) > max(len(details) * 2 / 3, 2) and any(shift and shift.clear for shift in found):
        middle, steps = np.median(track, axis=0), np.diff(track, axis=0)
        # Particles in a slow, even flow are a pattern too, but one that keeps its direction from frame to frame.
        drifts = (steps[1:] * steps[:-1]).sum() > (steps**2).sum() / 3
        if not drifts:
            return np.array([shift.distance - middle if shift else np.zeros(2) for shift in found])
    return np.zeros((len(details), 2))


def _deviations(pixels: np.ndarray) -> list[_Deviation | None]:
    """Compare the frames of ``(frame, tile, rows, cols)``. One that is dark, or partly so, gets None."""
    details = pattern.detail(pixels)
    shifts = _shifts(details)
    if shifts.any():
        pixels, details = (np.array(list(map(pattern.shifted, tiles, -shifts))) for tiles in (pixels, details))
    contrast = pattern.contrast_of(details)
    gains = pattern.find_gains(details / np.median(contrast, axis=0))
    if gains is None:
        brightness = contrast.mean(axis=1).ravel()
        lit, gains = brightness > DARK * np.percentile(brightness, 75), np.ones(len(pixels))
    else:
        lit = gains > DARK
        by_tile = [pattern.find_gains(details[:, tile]) for tile in range(details.shape[1])]
        evenly_lit = np.all([lit, *(own > DARK * gains for own in by_tile if own is not None)], axis=0)
        lit = evenly_lit if 2 * evenly_lit.sum() > lit.sum() else lit
        gains /= np.median(gains[lit])
        if abs(gains[lit] - 1).max() < STEADY_GAIN:
            gains[:] = 1
    usual = np.argmin(np.where(lit, abs(gains - 1), np.inf))
    gains /= gains[usual]
    return [
        _Deviation(gain, _level(own / gain - pixels[usual]), shift) if is_lit else None
        for own, gain, shift, is_lit in zip(pixels, gains, shifts, lit)
    ]


def _usable(pairs: Iterable[Sequence[Any]]) -> Iterator[tuple[int, tuple[np.ndarray, np.ndarray]]]:
    """Yield the sound pairs of the first one's size, with their places. Whoever correlates the others reports them."""
    shape = None
    for place, (a, b, *_) in enumerate(pairs):
        try:
            pair = as_pair(a, b)
        except ValueError:
            continue
        if not any(map(is_blank, pair)) and shape in (None, pair[0].shape):
            shape = pair[0].shape
            yield place, pair


class TooFewPairsError(ValueError):
    """The minimum of so few pairs would still hold particles."""

    def __init__(self, count: int) -> None:
        super().__init__(
            f"A minimum image of {count} pair(s) would take the particles away with the background. Give "
            f"{FEWEST_FOR_MINIMUM} or more pairs that are sound, lit and of one size, or do not subtract the minimum."
        )


def find_background(pairs: Iterable[Sequence[Any]]) -> Background:
    """Return each pixel's least value over up to 100 pairs ``(a, b, ...)``, spread over the series.

    Dark frames are passed over, and the others are first brought to one brightness and one position. For that,
    `pairs` is gone through more than once, so it must not be a generator.
    """
    head = [a for _, (a, _) in islice(_usable(pairs), FEWEST_FOR_MINIMUM)]
    if len(head) < FEWEST_FOR_MINIMUM:
        raise TooFewPairsError(len(head))
    tiles = pattern.richest_tiles(sum(head[1:], head[0].astype(np.float32)))
    del head
    samples, stride = dict[int, list[np.ndarray]](), 1
    for count, (place, pair) in enumerate(_usable(pairs)):
        if count % stride == 0:
            samples[place] = [pattern.cut(frame, tiles) for frame in pair]
        if len(samples) > MOST_FOR_MINIMUM:
            samples, stride = dict(list(samples.items())[::2]), 2 * stride
    firsts, seconds = (_deviations(np.array(own)) for own in zip(*samples.values()))
    lit = {place: (first, second) for place, first, second in zip(samples, firsts, seconds) if first and second}
    if len(lit) < FEWEST_FOR_MINIMUM:
        raise TooFewPairsError(len(lit))

    least: list[Any] = [None, None]
    for place, pair in _usable(pairs):
        if place in lit:
            least = [_darker(old, own.undone(frame)) for old, own, frame in zip(least, lit[place], pair)]
    shifts = np.array([[own.shift for own in both] for both in lit.values()])
    within_pairs = shifts[:, 1] - shifts[:, 0]
    shake = float(np.sqrt(within_pairs.var(axis=0).sum()))
    return Background((least[0], least[1]), moves=bool(shifts.any()), shake=shake)
