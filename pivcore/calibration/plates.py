"""From pictures of a plate to the calibration of two cameras. Places on the plate are complex, in pitches."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pivcore.calibration.camera import MODELS, CameraModel, fit_camera, nearness, pixels_of
from pivcore.calibration.levels import find_levels, level_of
from pivcore.calibration.matching import ALIKE, Placement, rank_placements, shared_marks
from pivcore.calibration.origin import Landmarks, find_landmarks
from pivcore.calibration.pattern import TARGETS, find_pattern
from pivcore.calibration.smooth import fit_smooth
from pivcore.calibration.stereo import StereoCalibration, fit_cameras, warn_of_angle
from pivcore.calibration.target import tilt_assumption
from pivcore.checks import require_choice, require_not_negative, require_positive

_STEP_TOLERANCE = 0.1  # share by which the measured distance between the levels may differ from the given one
_CLEAR_PERSPECTIVE = 4.0  # standard errors by which the nearer level must look larger


@dataclass(frozen=True)
class _Sight:
    """One picture of the plate."""

    name: str
    shape: tuple[int, int]
    pixels: np.ndarray
    landmarks: Landmarks  # its dots are in the order of `pixels`
    layout: str
    turn: float  # degrees between the plate's rows and the picture's
    step_mm: float
    doubts: tuple[str, ...]


@dataclass(frozen=True)
class _Stated:
    """What the user says of the second camera's pictures."""

    behind: bool
    mirrored: bool
    turn: int | None  # degrees
    origins: bool  # the same dot is at 0 in every picture


def calibrate_stereo(
    first: ArrayLike | Sequence[ArrayLike],
    second: ArrayLike | Sequence[ArrayLike],
    *,
    pitch_mm: float,
    z_mm: Sequence[float] = (0.0,),
    level_step_mm: float | None = None,
    target: str = "auto",
    model: str = "auto",
    origins: ArrayLike | None = None,
    back_face_mm: float | None = None,
    second_turn: int | None = None,
    second_mirrored: bool = False,
    names: Sequence[str] | None = None,
) -> StereoCalibration:
    """Calibrate two cameras from pictures of a plate that was traversed, or has two levels, or both.

    x runs along the plate's rows to the right in the first camera's picture, and y up. The origin is the dot of the
    front level that is nearest to the plate's origin marks.

    Parameters
    ----------
    first, second : sequence of arrays of shape (rows, cols), or one such array
        Each camera's grey pictures, one for each position of the plate.
    pitch_mm : float
        The distance between dots along a row, in mm, as in `pivcore.velocimetry.calibrate`.
    z_mm : sequence of float
        Where the plate's front level was for each picture, in mm from the light sheet towards the first camera.
    level_step_mm : float, optional
        The distance between the levels of a two-level plate, in mm. If the plate was traversed, it is measured.
    target : {"auto", "dots", "staggered", "hexagonal", "chequer", "paper"}
        What the pictures show.
    model : {"auto", "pinhole", "polynomial"}
        As in `calibrate_from_marks`.
    origins : array of shape (2, pictures, 2), optional
        For a plate without origin marks: the column and row at which each picture shows one and the same dot, to a
        third of the distance between dots. That dot becomes the origin.
    back_face_mm : float, optional
        The second camera stands on the other side of the sheet, and sees marks this far behind the front level:
        the thickness of a plate with two faces, or 0 for a transparent one.
    second_turn : {0, 90, 180, 270}, optional
        Degrees by which the second camera's pictures must be turned counter-clockwise to stand as the first's do.
        By default the origin marks tell, and if they look the same at every turn it is 0.
    second_mirrored : bool
        One of the cameras looks through a mirror, and the other does not.
    names : sequence of str, optional
        What errors call the pictures, those of the first camera first.

    Returns
    -------
    StereoCalibration
        With the sheet at z = 0 until `self_calibrate` finds it.

    Warns
    -----
    UserWarning
        If a fit is poor, the pitch can be meant in two ways, z points away from the cameras, or their angle is small.
    """
    require_choice("target", target, ("auto", *TARGETS))
    require_choice("model", model, ("auto", *MODELS))
    require_positive("mm", level_step_mm=level_step_mm)
    require_not_negative(back_face_mm=back_face_mm or 0.0)
    if second_turn is not None and second_turn % 90:
        raise ValueError(f"second_turn={second_turn} is no quarter turn. Give the nearest of 0, 90, 180 and 270.")
    z = np.atleast_1d(np.asarray(z_mm, float))
    pictures = [_as_pictures(first), _as_pictures(second)]
    if not (len(pictures[0]) == len(pictures[1]) == z.size and np.isfinite(z).all()):
        raise ValueError(
            f"there are {len(pictures[0])} and {len(pictures[1])} pictures for the positions z = {z.tolist()} mm. "
            "Give each camera one picture for each position."
        )
    behind = back_face_mm is not None
    names = names or [f"camera {camera}, picture {number + 1}" for camera in (1, 2) for number in range(z.size)]
    if len(names) != 2 * z.size:
        raise ValueError(f"there are {len(names)} names for {2 * z.size} pictures. Give one for each.")
    sights = _look_at_all(pictures, names, pitch_mm, target)
    for doubt in sights[0][0].doubts:
        warnings.warn(doubt, stacklevel=2)
    central = int(np.argmin(abs(z)))
    if origins is not None:
        sights = _with_origins(sights, origins)
    stated = _Stated(behind, second_mirrored, second_turn, origins is not None)
    sights, untold = _align(sights, central, stated)

    tables = [_table(own, z) for own in sights]
    shapes = [own[0].shape for own in sights]
    levels = _levels(sights)
    if levels is None:
        _require_depth(z, level_step_mm)
        front = [np.ones(len(table), bool) for table in tables]
    else:
        front = _put_on_levels(tables, shapes, levels, level_step_mm, behind)
    tables[1][:, 4] -= back_face_mm or 0.0
    if origins is None:
        origin = _origin(sights, tables[0][front[0]])
        for table in tables:
            table[:, 2:4] -= origin.real, origin.imag

    calibration = fit_cameras(tables, shapes, model)
    _check_sides(calibration, behind)
    warn_of_angle(calibration)
    tilt = tilt_assumption(sights[0][central].turn, "set it upright and calibrate again")
    words = ("two-level " if levels else "") + TARGETS[sights[0][0].layout][1]
    return replace(calibration, target=words, assumed=(*sights[0][0].doubts, *untold, *tilt))


def _as_pictures(given: ArrayLike | Sequence[ArrayLike]) -> list[np.ndarray]:
    if isinstance(given, np.ndarray) and given.ndim == 2:
        return [given]
    return [np.asarray(picture) for picture in given]  # type: ignore[union-attr]


def _look_at_all(
    pictures: list[list[np.ndarray]], names: Sequence[str], pitch_mm: float, target: str
) -> list[list[_Sight]]:
    sights: list[list[_Sight]] = [[], []]
    for camera, own in enumerate(pictures):
        like = None
        for picture, name in zip(own, names[camera * len(own) :]):
            if picture.shape != own[0].shape:
                raise ValueError(
                    f"{name} has another size than {sights[camera][0].name}. Give each camera's own pictures together."
                )
            try:
                pattern = find_pattern(picture, pitch_mm, target, like)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from error
            shape, layout, turn = (picture.shape[0], picture.shape[1]), pattern.labelling.layout, pattern.labelling.turn
            landmarks, like = find_landmarks(pattern), pattern.marks
            sights[camera].append(
                _Sight(name, shape, pattern.pixels, landmarks, layout, turn, pattern.step_mm, pattern.doubts)
            )
            if (layout, pattern.step_mm) != (sights[0][0].layout, sights[0][0].step_mm):
                raise ValueError(
                    f"{name} does not show the same {TARGETS[sights[0][0].layout][1]} as {sights[0][0].name}. "
                    "Check the files, and name the target."
                )
    return sights


def _align(sights: list[list[_Sight]], central: int, stated: _Stated) -> tuple[list[list[_Sight]], list[str]]:
    """Give every dot the same place in all pictures. Also return what the marks leave open about the second camera."""
    mirror = stated.behind != stated.mirrored
    second = [replace(sight, landmarks=sight.landmarks.moved(mirror=mirror)) for sight in sights[1]]
    reference, leader = sights[0][central], second[central]
    # Mirroring the picture reverses the sense of its turn.
    turns = [1j ** (stated.turn // 90 * (-1 if mirror else 1))] if stated.turn is not None else [1, -1, 1j, -1j]
    # With both the turn and the origins stated, nothing is left for the marks to say.
    mirrors = [False] if stated.origins and stated.turn is not None else [False, True]
    rivals = rank_placements(reference.landmarks, leader.landmarks, turns, mirrors, shift=not stated.origins)
    _refuse_rival_views(rivals, reference, leader, stated)
    placed = _placed(rivals, reference, leader)
    second = [replace(sight, landmarks=sight.landmarks.moved(placed.turn, placed.shift)) for sight in second]

    def laid_on(leader: _Sight, sight: _Sight) -> _Sight:
        if sight is leader or stated.origins:
            return sight
        shift = _placed(rank_placements(leader.landmarks, sight.landmarks, [1], [False]), leader, sight).shift
        return replace(sight, landmarks=sight.landmarks.moved(1, shift))

    aligned = [[laid_on(own[central], sight) for sight in own] for own in (sights[0], second)]
    return aligned, _left_open(rivals, stated)


def _placed(rivals: list[Placement], reference: _Sight, sight: _Sight) -> Placement:
    """The best placement, if it is credible and no other fits alike."""
    if not rivals or not rivals[0].credible or (rivals[1:] and rivals[0].score - rivals[1].score < ALIKE):
        raise ValueError(
            f"{sight.name} and {reference.name} share no clear origin mark, and do not both show the whole plate, so "
            "it is not known which dot is which. Give the column and row of one dot in every picture as the origins "
            "(--origin), and --second-turn if the second camera is turned."
        )
    return rivals[0]


def _refuse_rival_views(rivals: list[Placement], reference: _Sight, sight: _Sight, stated: _Stated) -> None:
    """Refuse a second camera that sees the plate's mirror image, against what the user says of it."""
    alike = [rival for rival in rivals if rival.credible and rivals[0].score - rival.score < ALIKE]
    if not any(rival.mirror for rival in alike):
        return
    if stated.behind != stated.mirrored:
        raise ValueError(
            f"{sight.name} does not show the origin marks of {reference.name} mirrored. Leave out "
            f"{'--back-face' if stated.behind else '--second-mirrored'}, or give --origin and --second-turn."
        )
    turned = "--origin and --second-turn" if all(rival.mirror for rival in alike) else "--second-turn"
    raise ValueError(
        f"{sight.name} shows the origin marks of {reference.name} mirrored. If the cameras stand on opposite sides of "
        "the plate, give its thickness (back_face_mm, or --back-face). If one looks through a mirror, add "
        f"--second-mirrored. If the picture is at most turned, give {turned}."
    )


def _left_open(rivals: list[Placement], stated: _Stated) -> list[str]:
    """Say what was taken about the second camera only because it is usual."""
    best = rivals[0]
    unrefuted = [rival for rival in rivals[1:] if best.evidence - rival.evidence < ALIKE]
    taken = []
    if any(rival.mirror for rival in unrefuted) and not (stated.behind or stated.mirrored):
        taken.append("on the first camera's side of the plate (else --back-face)")
    if any(rival.turn != best.turn for rival in unrefuted) and best.turn == 1:
        taken.append("the same way up as the first (else --second-turn)")
    return [f"the second camera is {' and '.join(taken)}. The plate's marks do not tell."] if taken else []


def _with_origins(sights: list[list[_Sight]], origins: ArrayLike) -> list[list[_Sight]]:
    points = np.asarray(origins, float)
    if points.size != 4 * len(sights[0]) or not np.isfinite(points).all():
        raise ValueError(
            f"the origins hold {points.size} numbers, but there are {2 * len(sights[0])} pictures. Give a column "
            "and a row for each, those of the first camera first."
        )
    pixels = points.reshape(2, -1, 2) @ [1, 1j]
    return [[_with_origin(sight, pixel) for sight, pixel in zip(*own)] for own in zip(sights, pixels)]


def _with_origin(sight: _Sight, pixel: complex) -> _Sight:
    marks = sight.landmarks
    place = fit_smooth(sight.pixels, marks.dots)(np.array([pixel]))
    site = marks.nearest_site(place)
    if abs(place - site)[0] > 0.4 * marks.step or abs(marks.dots - site).min() > 1.5 * marks.step:
        raise ValueError(f"{sight.name} has no dot at ({pixel.real:g}, {pixel.imag:g}). Give a dot's column and row.")
    return replace(sight, landmarks=marks.moved(1, -site[0]))


def _table(sights: list[_Sight], z: np.ndarray) -> np.ndarray:
    """One camera's marks as `calibrate_from_marks` takes them, all on the front level."""
    pixels = np.concatenate([sight.pixels for sight in sights])
    places = np.concatenate([sight.landmarks.dots * sight.step_mm for sight in sights])
    depths = np.repeat(z, [sight.pixels.size for sight in sights])
    return np.column_stack([pixels.real, pixels.imag, places.real, places.imag, depths])


def _levels(sights: list[list[_Sight]]) -> list[np.ndarray] | None:
    """Each camera's marks' levels, 0 or 1. A camera that looks square at the plate hardly shows them itself."""
    reference = sights[0][0].landmarks
    indices = [[np.round(reference.index(sight.landmarks.dots)) for sight in own] for own in sights]
    found = [find_levels(index, sight.pixels) for own in zip(indices, sights) for index, sight in zip(*own)]
    clearest = max((one for one in found if one), key=lambda one: one.clarity, default=None)
    return [level_of(np.concatenate(own), clearest.pattern) for own in indices] if clearest else None


def _require_depth(z: np.ndarray, level_step_mm: float | None) -> None:
    if level_step_mm is not None:
        raise ValueError(
            "a step between two levels is given, but neither camera sees one level shifted against the other. "
            "Leave the step out if the plate is flat; otherwise the angle between the cameras is too small."
        )
    if np.ptp(z) == 0:
        raise ValueError(
            "the plate is flat and stood in one place, which does not show the viewing angles. Give pictures at two "
            "or more z, or use a two-level plate."
        )


def _pinhole(table: np.ndarray, shape: tuple[int, int]) -> CameraModel:
    return fit_camera(shape, table[:, 0] + 1j * table[:, 1], 1e-3 * table[:, 2:], "pinhole")


def _put_on_levels(
    tables: list[np.ndarray], shapes: list[tuple[int, int]], levels: list[np.ndarray], step: float | None, behind: bool
) -> list[np.ndarray]:
    """Move the marks of the back level to their z, and return for each camera which marks are on the front level."""
    if np.ptp(tables[0][:, 4]) > 0:
        rises = _measured_rises(tables, shapes, levels, step, behind)
    elif step is None:
        raise ValueError(
            "the plate has two levels and stood in one place. Give the distance between its levels in mm "
            "(level_step_mm, or --level-step)."
        )
    else:
        rises = _rises_by_perspective(tables, shapes, levels, step, behind)
    fronts = []
    for table, level, (rise, side) in zip(tables, levels, rises):
        fronts.append(level == (rise * side > 0))
        table[~fronts[-1], 4] -= side * abs(rise)
    return fronts


def _measured_rises(
    tables: list[np.ndarray], shapes: list[tuple[int, int]], levels: list[np.ndarray], step: float | None, behind: bool
) -> list[tuple[float, int]]:
    """For each camera, z of level 1 less that of level 0 in mm, and the sign of the camera's own z, from a traverse."""
    moments, weights, sides = np.zeros(2), np.zeros(2), []
    for k, (table, shape, level) in enumerate(zip(tables, shapes, levels)):
        camera, others = _pinhole(table[level == 0], shape), table[level == 1]
        expected = pixels_of(camera, 1e-3 * others[:, 2:])
        per_mm = pixels_of(camera, 1e-3 * (others[:, 2:] + [0, 0, 1])) - expected
        moments[k] = np.vdot(per_mm, others[:, 0] + 1j * others[:, 1] - expected).real
        weights[k] = np.vdot(per_mm, per_mm).real
        sides.append(1 if nearness(camera) >= 0 else -1)
    size = float(abs(moments).sum() / weights.sum())
    if step is not None and abs(size / step - 1) > _STEP_TOLERANCE:
        raise ValueError(
            f"by the positions of the plate its levels are {size:.3g} mm apart, not {step:g} mm. One of the two is "
            "wrong, and would scale w. Check both, or leave the step out."
        )
    signs = np.sign(moments) if behind else np.full(2, np.sign(moments.sum()))
    return [(sign * (step or size), side) for sign, side in zip(signs, sides)]


def _rises_by_perspective(
    tables: list[np.ndarray], shapes: list[tuple[int, int]], levels: list[np.ndarray], step: float, behind: bool
) -> list[tuple[float, int]]:
    """As `_measured_rises`, for a plate that stood in one place: the level that looks larger is the nearer one."""
    evidence = []
    for table, shape, level in zip(tables, shapes, levels):
        camera = _pinhole(table + np.outer(level, [0, 0, 0, 0, step]), shape)
        growth = 1e-3 * step * nearness(camera) * np.linalg.norm(table[:, :2].std(axis=0))  # px
        evidence.append(growth * np.sqrt(level.size) / (2 * camera.residual + 1e-9))
    if not behind and abs(np.array(evidence)).min() > _CLEAR_PERSPECTIVE and evidence[0] * evidence[1] < 0:
        raise ValueError(
            "the cameras disagree on which level of the plate is in front. If they stand on opposite sides of it, "
            "give its thickness (back_face_mm, or --back-face). Otherwise check the origins."
        )
    if not behind:
        evidence = [sum(evidence)] * 2
    if abs(np.array(evidence)).min() < _CLEAR_PERSPECTIVE:
        raise ValueError(
            "the pictures have too little perspective to show which level of the plate is in front, and with it the "
            "sign of w. Add pictures of the plate at a second z."
        )
    return [(step * side * np.sign(nearer), side) for nearer, side in zip(evidence, (1, -1 if behind else 1))]


def _origin(sights: list[list[_Sight]], front: np.ndarray) -> complex:
    """The place in mm of the dot that is the origin; `front` holds the first camera's marks of the front level."""
    reference, step_mm = sights[0][0].landmarks, sights[0][0].step_mm
    votes = sum(shared_marks(reference, sight.landmarks).any(axis=1).astype(int) for own in sights for sight in own)
    shared = votes == max(np.max(votes, initial=0), len(sights[0]) + 1)
    dots = front[:, 2] + 1j * front[:, 3]
    if not np.any(shared):
        middle = complex(np.ptp(dots.real) / 2 + dots.real.min(), np.ptp(dots.imag) / 2 + dots.imag.min())
        return complex(dots[np.argmin(abs(dots - middle + 1e-3 * (1 + 1j)))])
    places, sizes = reference.places[shared], reference.sizes[shared]
    largest = places[[np.argmax(sizes)]]
    if abs(reference.nearest_site(largest) - largest)[0] < 1e-3:  # a mark in the place of a dot is itself the origin
        return complex(largest[0] * step_mm)
    return complex(dots[np.argmin(abs(dots - places.mean() * step_mm))])


def _check_sides(calibration: StereoCalibration, behind: bool) -> None:
    left, right, bottom, top = calibration.extent
    # The rays of a camera that is over 100 widths of the view away are too near to parallel to tell its side.
    first, second = (nearness(camera) * 100 * max(right - left, top - bottom) for camera in calibration.cameras)
    if min(abs(first), abs(second)) > 1 and (first * second < 0) != behind:
        raise ValueError(
            f"as the plate moves, it comes nearer to {'both cameras at once' if behind else 'one camera only'}. Check "
            "that both cameras' pictures are in the order of z. Give the plate's thickness (back_face_mm, or "
            "--back-face) if the cameras stand on opposite sides of it, and only then."
        )
    if first < -1:
        warnings.warn(
            "the positions z count away from the first camera, and w will do so too: x, y and z are left-handed. "
            "Reverse the signs of z for right-handed axes.",
            stacklevel=3,
        )
