"""Finding the light sheet from particle images, and checking that two cameras see the same one."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import scipy
from numpy.typing import ArrayLike

from pivcore.calibration.disparity import FEWEST_WINDOWS, Disparity, Instants, measure_disparity, per_depth, windows
from pivcore.calibration.mapping import monomials
from pivcore.calibration.smooth import similarity
from pivcore.calibration.stereo import SWAPPED, StereoCalibration, check_shapes, on_plate, seen_at
from pivcore.notes import Note

MOST_INSTANTS = 40
_SEARCH, _REFINE = (256, 4), (128, 8)  # the largest window in px, and the most windows along a side
_SEARCH_INSTANTS = 6
_FIRST_CHECKED, _MOST_CHECKED = 2, 12  # a check looks at more only if the first show nothing
_FAR_STEPS = (1, -1, 2, -2, 3, -3)  # other depths at which the sheet is sought, in 0.4 windows of disparity
_ROUNDS, _SETTLED = 5, 0.02  # px
_BETTER = 1.5  # by this factor the other order of the cameras must match better, to be believed
_MOVED = 2.0  # px of disparity that no place of the sheet explains
_OFF_SHEET = 2.0  # px of disparity that make a self-calibration worth asking for
_OTHER_SIDE = (
    "is mirrored against its calibration. If the cameras stand on opposite sides of the sheet, calibrate with "
    "--back-face, and else without; if one looks through a mirror, with --second-mirrored."
)
# How the second camera's dots may have been mislabelled: the turn, whether x is reversed, and the words for it.
_MISLABELLINGS = (
    (1, True, _OTHER_SIDE),
    (-1, False, "is upside down against its calibration. Calibrate with --second-turn 180."),
    (-1, True, _OTHER_SIDE + " If the cameras stand one above the other, add --second-turn 180."),
    (1j, False, "lies on its side against its calibration. Calibrate with --second-turn 90 or 270."),
    (-1j, False, "lies on its side against its calibration. Calibrate with --second-turn 90 or 270."),
)


class DifferentSheetsError(ValueError):
    """Two cameras' particles do not fit their calibration."""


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
    given = calibration
    calibration, found = _search(given, frames[:_SEARCH_INSTANTS], frames)
    before = _seen_from(given, calibration, found).smooth_rms()
    for _ in range(_ROUNDS):
        moved = _corrected(calibration, found)
        change = _change(calibration, moved, found.places)
        again = measure_disparity(moved, frames, *_REFINE) or measure_disparity(moved, frames, *_SEARCH)
        if again is None:
            raise ValueError("the search for the light sheet did not settle. Give more frames, with denser seeding.")
        calibration, found = moved, again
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
    """Hold a calibration against particle images, of which it draws only as many as it needs.

    Raise `DifferentSheetsError` if the cameras do not see the same particles, and warn of a misplaced sheet.
    """
    instants = islice(instants, _MOST_CHECKED)
    frames = _as_instants(calibration, islice(instants, _FIRST_CHECKED))
    if windows(calibration, *_SEARCH)[0].size < FEWEST_WINDOWS:
        message = (
            "the cameras share too small a view to check that they see the same particles. If they were aimed at one "
            "place, they were calibrated with different origins."
        )
        return [Note("stereo-disparity", message)]
    more = (_as_instants(calibration, [instant])[0] for instant in instants)
    moved, found = _search(calibration, frames, chain(frames, more))
    distance = _seen_from(calibration, moved, found).smooth_rms()
    if distance < _OFF_SHEET:
        return []
    message = (
        f"the cameras see the same particles {distance:.1f} px apart, so each vector joins two places and "
        "gradients turn into false w. Find the real sheet with 'pivcore calibrate CALIBRATION --particles'."
    )
    if moved is not calibration:
        raise DifferentSheetsError(message)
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


def _search(
    calibration: StereoCalibration, few: Instants, every: Iterable[tuple[np.ndarray, np.ndarray]]
) -> tuple[StereoCalibration, Disparity]:
    """Return a calibration whose sheet is within reach of the real one, and its disparity; or name what is wrong."""
    near = measure_disparity(calibration, few, *_SEARCH)
    found = (calibration, near) if near else _at_other_depths(calibration, few)
    if few[0][0].shape == few[0][1].shape:
        # On a symmetric rig both orders fit, each with a sheet of its own. So each is judged at its own sheet.
        other_order = [(second, first) for first, second in few]
        swapped = measure_disparity(calibration, other_order, *_SEARCH)
        if swapped and (not found or _strength(calibration, swapped, other_order) > _BETTER * _strength(*found, few)):
            raise DifferentSheetsError(f"each camera's particles fit the other camera's calibration. {SWAPPED}")
    if found:
        return found
    frames = list(every)
    for search in (_SEARCH, _REFINE):
        if disparity := measure_disparity(calibration, frames, *search):
            return calibration, disparity
    raise DifferentSheetsError(f"the two cameras show no particles in common. {_likely_cause(calibration, frames)}")


def _strength(calibration: StereoCalibration, found: Disparity, frames: Instants) -> float:
    """How clearly the cameras match once the sheet is where this disparity puts it."""
    again = measure_disparity(_corrected(calibration, found), frames, *_SEARCH)
    return max(found.strength, again.strength if again else 0)


def _depths(calibration: StereoCalibration) -> Iterator[StereoCalibration]:
    centres, side = windows(calibration, *_SEARCH)
    if centres.size:
        step = 0.4 * side * 1e-3 / calibration.pixels_per_mm / abs(per_depth(calibration, centres)).mean()
        height, *slopes = calibration.sheet
        yield from (replace(calibration, sheet=(height + count * step, *slopes)) for count in _FAR_STEPS)


def _at_other_depths(calibration: StereoCalibration, frames: Instants) -> tuple[StereoCalibration, Disparity] | None:
    for moved in _depths(calibration):
        with suppress(ValueError):  # the cameras may share no view there
            if found := measure_disparity(moved, frames, *_SEARCH):
                return moved, found
    return None


def _seen_from(given: StereoCalibration, moved: StereoCalibration, found: Disparity) -> Disparity:
    """The disparity that was found with a sheet that was `moved`, as the `given` calibration has it."""
    further = (moved.sheet[0] - given.sheet[0]) * 1e3 * given.pixels_per_mm * found.per_depth
    return replace(found, shifts=found.shifts + further)


def _likely_cause(calibration: StereoCalibration, frames: Instants) -> str:
    """Try the mistakes that no residual shows, and name the one that makes the particles match."""
    few = frames[:_FIRST_CHECKED]
    for offset in (2, -2):  # one pair
        ours, theirs = frames[max(offset, 0) :], frames[max(-offset, 0) :]
        shifted = [(first, second) for (first, _), (_, second) in zip(ours, theirs)][: len(few)]
        if shifted and measure_disparity(calibration, shifted, *_SEARCH):
            return f"They do if camera {2 if offset > 0 else 1}'s series begins a pair sooner. Match their files."
    for turn, mirror, words in _MISLABELLINGS:
        relabel = np.eye(4)
        relabel[:2, :2] = similarity(complex(turn), 0j)[:2, :2] * [-1 if mirror else 1, 1]
        first, second = calibration.cameras
        second = replace(second, projection=tuple((np.reshape(second.projection, (3, 4)) @ relabel).ravel()))
        rival = replace(calibration, cameras=(first, second))
        with suppress(ValueError):  # the cameras may then share no view
            if measure_disparity(rival, few, *_SEARCH) or _at_other_depths(rival, few):
                return f"They do if the second camera's picture {words}"
    return (
        "Check that their frames are of the same instants, that both have the same origin in the calibration's check "
        "picture, and that neither has moved since. A thick sheet or sparse seeding needs more frames."
    )


def _robust_plane(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The value at the origin and the slopes along x and y of the plane through `values`, with outliers held down."""
    size = abs(places).max()
    terms = monomials(places / size, 1)
    plain = np.linalg.lstsq(terms, values)[0]
    left = values - terms @ plain
    scale = 2 * np.median(abs(left)) + 1e-15
    fitted = scipy.optimize.least_squares(lambda plane: terms @ plane - left / scale, np.zeros(3), loss="huber")
    return (plain + scale * fitted.x) / [1, size, size]


def _corrected(calibration: StereoCalibration, found: Disparity) -> StereoCalibration:
    """Move the sheet to the depths that the disparity gives, and put the rest into the mismatch."""
    depths = 1e-3 / calibration.pixels_per_mm * found.shifts / found.per_depth
    points = on_plate(calibration, found.places, depths.real)
    sheet = _robust_plane(points[:, 0] + 1j * points[:, 1], points[:, 2])
    rest = 1j * depths.imag * found.per_depth
    planes = [_robust_plane(found.places, part) for part in (rest.real, rest.imag)]
    mismatch = np.array(calibration.mismatch) + np.column_stack(planes).ravel()
    return replace(calibration, sheet=tuple(sheet), mismatch=tuple(mismatch))


def _change(one: StereoCalibration, other: StereoCalibration, places: np.ndarray) -> float:
    """By how many px rms the cameras' views of `places` move, taken together."""
    moves = sum(abs(seen_at(one, camera, places) - seen_at(other, camera, places)) for camera in (0, 1))
    return float(np.sqrt(np.mean(moves**2)))
