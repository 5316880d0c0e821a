"""The search for the blade among all poses.

A pose scores the sum of the evidence along its silhouette. Parts that are unlit, hidden or out of view add nothing.
There are too many poses to try every section with every near end. So each is first looked for alone, in rough maps.
The best of both are completed, and a few that lie well apart are then moved to their best place in the fine maps.
"""

from typing import NamedTuple

import numba
import numpy as np

from pivcore.blade.evidence import DIRECTIONS, LONGEST_SIDE, MOST_MAGNIFICATION, STRIDE, Area
from pivcore.blade.pose import AZIMUTH, FOOT, MAGNIFICATION, OUTWARD, PITCH, PLACEMENT, plain_pose
from pivcore.blade.scene import RotorInImage
from pivcore.blade.silhouette import outward_normals

POINT_SPACING = 2.5  # nodes along the silhouette
MOST_TILT = 0.8  # chords between the foot and the middle of the image
# The constants below are empirical. `benchmarks/blade.py accuracy` measures what they give together.
USUAL_MAGNIFICATION = 1.3  # with which sections are ranked before their near end is looked for
NEAR_END_SIZES = 25.0  # cells of chord between the near ends that are tried alone
SHORTLIST = 150  # sections whose near end is looked for, and near ends whose section is
CANDIDATES, PLAIN_CANDIDATES = 4, 3  # poses that are kept, with a near end and without
LEAST_MAGNIFICATION = 1.07  # of those with one; a smaller near end only repeats a bare section
NEAR_END_COST, TILT_COST = 12.0, 25.0  # the score by which each must beat the simpler account
LONGEST_SLIDE = 4.0  # degrees either way
DISTANT = 16  # cells from one pose at which another is its rival
CLIMBS = 8  # steps towards a candidate's best place

FACING, AWAY, SIDES = range(3)  # the parts of a score


class Found(NamedTuple):
    """A pose, and its evidence in standard deviations."""

    pose: np.ndarray
    evidence: float


@numba.njit(cache=True, nogil=True, inline="always")
def _look_up(maps: np.ndarray, point: complex, direction: float) -> float:
    col, row = point.real + 0.5, point.imag + 0.5
    if 0 <= col < maps.shape[2] and 0 <= row < maps.shape[1]:
        nearest = np.uint32(direction + (2 * DIRECTIONS + 0.5)) % np.uint32(DIRECTIONS)
        return maps[nearest, np.uint32(row), np.uint32(col)]
    return 0.0


@numba.njit(cache=True, nogil=True)
def _scores(
    maps: np.ndarray,
    section: np.ndarray,
    normals: np.ndarray,
    turns: np.ndarray,
    mounts: np.ndarray,
    feet: np.ndarray,
    magnifications: np.ndarray,
    whole: bool,
) -> np.ndarray:
    """Return each pose's score on (part, pose); only that of the far side unless `whole`. Lengths are in nodes."""
    per_radian = DIRECTIONS / (2 * np.pi)
    directions = np.angle(normals) * per_radian
    scores = np.zeros((3, turns.size), np.float32)
    for pose in range(turns.size):
        turn, foot, magnification = turns[pose], feet[pose], magnifications[pose]
        start, heading = (mounts[pose] - foot) * np.conj(turn), np.angle(turn) * per_radian
        faced = (normals[-1] * np.conj(start + section[-1])).real < 0
        facing = away = sides = 0.0
        for point in range(section.size):
            faces = (normals[point] * np.conj(start + section[point])).real < 0
            ray = turn * (start + section[point])
            if not faces:
                away += _look_up(maps, foot + magnification * ray, heading + directions[point])
            elif whole:
                facing += _look_up(maps, foot + ray, heading + directions[point])
            if whole and faces != faced and magnification > 1:
                step = POINT_SPACING / np.sqrt(ray.real**2 + ray.imag**2 + 1)
                direction = np.angle(ray * (1j if faces else -1j)) * per_radian
                for count in range(1, int((magnification - 1) / step) + 1):
                    sides += _look_up(maps, foot + ray * (1 + count * step), direction)
            faced = faces
        scores[FACING, pose], scores[AWAY, pose], scores[SIDES, pose] = facing, away, sides
    return scores


def _varied(poses: np.ndarray, changes: dict[int, np.ndarray]) -> np.ndarray:
    """Return each of `poses` with every combination of the `changes` added. Poses are arrays on (value, pose)."""
    steps = np.zeros((len(poses), np.prod([each.size for each in changes.values()], dtype=int)))
    steps[list(changes)] = [grid.ravel() for grid in np.meshgrid(*changes.values(), indexing="ij")]
    return (poses[:, :, None] + steps[:, None]).reshape(len(poses), -1)


def _steps(reach: float, step: float) -> np.ndarray:
    return np.linspace(-reach, reach, 2 * int(np.ceil(reach / step)) + 1)


def _best(poses: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return poses[:, np.argpartition(-scores, min(SHORTLIST, scores.size - 1))[:SHORTLIST]]


def distant(imaged: RotorInImage, poses: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Tell which of `poses` put the blade elsewhere than `other` does."""
    along, across = poses[AZIMUTH] - other[AZIMUTH], poses[OUTWARD] - other[OUTWARD]
    return np.hypot(along / imaged.cell_angle, 2 * across / imaged.cell) > DISTANT


class _Maps:
    """Scores poses in maps whose nodes are `stride` cells apart, and proposes poses about a node apart."""

    def __init__(self, area: Area, maps: np.ndarray, stride: int) -> None:
        self._area, self._imaged, self._maps, self._stride = area, area.imaged, maps, stride
        self.section = area.silhouette.outline(max(24, round(area.silhouette.girth / (POINT_SPACING * stride))))
        self._normals = outward_normals(self.section)
        self._expected = plain_pose(self._imaged.azimuth, self._imaged.rotor.pitch)[:, None]
        pitch_step = np.degrees(1.3 / abs(self.section).max())
        self._steps = stride * np.array([self._imaged.cell_angle, self._imaged.cell, pitch_step])

    def parts(self, poses: np.ndarray, *, whole: bool = True) -> np.ndarray:
        turns, mounts, feet = self._area.silhouette.placement(poses)
        mounts, feet = ((each - self._area.nodes[0, 0]) / self._stride for each in (mounts, feet))
        section, sizes = self.section / self._stride, poses[MAGNIFICATION].copy()
        return _scores(self._maps, section, self._normals, turns, mounts, feet, sizes, whole)

    def scores(self, poses: np.ndarray) -> np.ndarray:
        costs = NEAR_END_COST * (poses[MAGNIFICATION] > 1) + TILT_COST * poses[FOOT].any(axis=0)
        return self.parts(poses).sum(axis=0) - costs

    def _ray(self, poses: np.ndarray) -> float:
        """Return about how many cells the near end moves with the magnification."""
        _, mounts, feet = self._area.silhouette.placement(poses)
        return float(np.median(abs(mounts - feet))) + self._imaged.chord / 2

    def _gains(self, poses: np.ndarray, step: float) -> np.ndarray:
        """Return the magnifications to try, less 1."""
        most = min(MOST_MAGNIFICATION - 1, LONGEST_SIDE * self._imaged.chord / self._ray(poses))
        return step * np.arange(1, max(most / step, 1) + 0.5)

    def sections(self) -> np.ndarray:
        """Return every pose within reach, without a near end."""
        return _varied(self._expected, dict(enumerate(map(_steps, self._area.reach, self._steps))))

    def near_ends(self, sections: np.ndarray) -> np.ndarray:
        return _varied(sections, {MAGNIFICATION: self._gains(self._expected, NEAR_END_SIZES / self._imaged.chord)})

    def with_any_near_end(self, sections: np.ndarray) -> np.ndarray:
        return _varied(sections, {MAGNIFICATION: self._gains(sections, self._stride / self._ray(sections))})

    def with_any_section(self, near_ends: np.ndarray) -> np.ndarray:
        """Return the poses within reach whose near ends lie where these do, though a little larger or smaller."""
        steps = np.linspace(-1, 1, 21) * NEAR_END_SIZES / self._imaged.chord
        poses = _varied(near_ends, {MAGNIFICATION: steps})
        turns, mounts, feet = self._area.silhouette.placement(poses)
        shrink = np.repeat(near_ends[MAGNIFICATION], steps.size) / poses[MAGNIFICATION]
        poses = self._mounted_at(poses, mounts + (mounts + turns * self.section.mean() - feet) * (shrink - 1))
        return poses[:, poses[MAGNIFICATION] > 1.01]

    def with_any_tilt(self, pose: np.ndarray) -> np.ndarray:
        """Return the section of `pose` with the near ends that a camera may see if it does not stand square."""
        imaged, tries = self._imaged, []
        for gain in self._gains(pose, NEAR_END_SIZES / 2 / imaged.chord):
            start = pose.copy()
            start[MAGNIFICATION], start[FOOT] = 1 + gain, 0
            feet = _steps(MOST_TILT * imaged.rotor.chord, 1.5 * self._stride * imaged.cell / gain)
            tries.append(_varied(start[:, None], {FOOT.start: feet, FOOT.start + 1: feet}))
        return np.hstack(tries)

    def behind_near_end(self, pose: np.ndarray) -> np.ndarray:
        """Return the near end of `pose` with the sections that a camera may see if it does not stand square."""
        imaged, gain = self._imaged, 1 - 1 / pose[MAGNIFICATION]
        feet = _steps(MOST_TILT * imaged.rotor.chord, self._stride * imaged.cell / gain)
        poses = _varied(pose[:, None], {FOOT.start: feet, FOOT.start + 1: feet})
        _, mounts, moved_feet = self._area.silhouette.placement(poses)
        return self._mounted_at(poses, mounts + gain * (moved_feet - self._area.silhouette.placement(pose)[2]))

    def _mounted_at(self, poses: np.ndarray, mounts: np.ndarray) -> np.ndarray:
        """Return those of `poses` that are within reach when their sections are moved, unturned, to `mounts`."""
        poses, imaged = poses.copy(), self._imaged
        poses[[AZIMUTH, PITCH]] += np.degrees(np.angle(mounts / self._area.silhouette.placement(poses)[1]))
        poses[OUTWARD] = abs(mounts) * imaged.cell - imaged.rotor.radius
        return poses[:, (self._area.reach >= abs(poses - self._expected)[PLACEMENT].T).all(axis=1)]

    def climb(self, pose: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the best pose near `pose`, and its score."""
        steps = dict(enumerate(self._steps))
        if pose[MAGNIFICATION] > 1:
            steps[MAGNIFICATION] = 1.5 * self._stride / self._ray(pose)
        if pose[FOOT].any():
            shift = self._stride * self._imaged.cell / (pose[MAGNIFICATION] - 1)
            steps |= {FOOT.start: shift, FOOT.start + 1: shift}
        for _ in range(CLIMBS):
            poses = _varied(pose[:, None], {at: step * np.array([0, -1, 1]) for at, step in steps.items()})
            poses[MAGNIFICATION] = poses[MAGNIFICATION].clip(min(pose[MAGNIFICATION], 1.01))
            scores = self.scores(poses)
            pose = poses[:, scores.argmax()]
            if scores.argmax() == 0:
                break
        return pose, float(scores.max())


def _apart(imaged: RotorInImage, poses: np.ndarray, scores: np.ndarray, count: int) -> list[np.ndarray]:
    """Return the best pose, the best that is distant from it, and so on."""
    chosen: list[np.ndarray] = []
    while scores.size and len(chosen) < count:
        chosen.append(poses[:, scores.argmax()])
        left = distant(imaged, poses, chosen[-1])
        poses, scores = poses[:, left], scores[left]
    return chosen


def _rough_and_fine(area: Area, maps: np.ndarray) -> tuple[_Maps, _Maps]:
    padded = np.pad(maps, ((0, 0), (1, 1), (1, 1)))
    pooled = np.maximum.reduce([padded[:, :-2:2], padded[:, 1:-1:2], padded[:, 2::2]])
    pooled = np.maximum.reduce([pooled[..., :-2:2], pooled[..., 1:-1:2], pooled[..., 2::2]])
    known = pooled.any(axis=0)
    pooled -= known * max(0.0, float(pooled[:, known].mean() - maps[maps != 0].mean()))  # what chance gains by pooling
    return _Maps(area, pooled, 2 * STRIDE), _Maps(area, maps, STRIDE)


def search(area: Area, maps: np.ndarray) -> list[Found]:
    """Return the poses whose silhouettes have most evidence in `maps`, the best first, for a square camera."""
    if not maps[:, ::2, ::2].any():
        return []
    rough, fine = _rough_and_fine(area, maps)
    sections = rough.sections()
    plain_scores, near_ends = rough.scores(sections), rough.near_ends(sections)
    with_sides = rough.parts(_varied(sections, {MAGNIFICATION: np.array([USUAL_MAGNIFICATION - 1])}))
    from_section = rough.with_any_near_end(_best(sections, with_sides[FACING] + with_sides[SIDES]))
    from_near_end = rough.with_any_section(_best(near_ends, rough.parts(near_ends, whole=False)[AWAY]))
    completed = np.hstack([from_section, from_near_end])
    completed = completed[:, completed[MAGNIFICATION] > LEAST_MAGNIFICATION]
    parts = rough.parts(completed)
    starts = _apart(area.imaged, sections, plain_scores, PLAIN_CANDIDATES)
    starts += _apart(area.imaged, completed, parts.sum(axis=0), CANDIDATES)
    # Where the near end is out of view, a bare section that the glare's two flanks fit may score more than the blade.
    starts += _apart(area.imaged, completed, parts[FACING] + parts[SIDES], 1)
    climbed = sorted(map(fine.climb, starts), key=lambda each: -each[1])
    sample = maps[:, ::2, ::2]
    chance = sample[sample != 0].std() * np.sqrt(2 * fine.section.size)  # neighbouring points are not independent
    return [Found(pose, float(score / chance)) for pose, score in climbed]


def search_along(area: Area, maps: np.ndarray, pose: np.ndarray, slide: np.ndarray) -> list[np.ndarray]:
    """Return the poses, `pose` plus some degrees of `slide`, whose edge in the sheet has most evidence.

    Long sides outweigh that edge in the search, although they let the section slide between them.
    """
    poses = pose[:, None] + np.outer(slide, _steps(LONGEST_SLIDE, area.imaged.cell_angle))
    poses = poses[:, poses[MAGNIFICATION] > LEAST_MAGNIFICATION]
    return _apart(area.imaged, poses, _Maps(area, maps, STRIDE).parts(poses)[FACING], 2)


def search_tilted(area: Area, maps: np.ndarray, pose: np.ndarray) -> list[np.ndarray]:
    """Return the poses of a tilted camera that keep one end of `pose`, and for which `maps` have more evidence."""
    rough, fine = _rough_and_fine(area, maps)
    families = [rough.with_any_tilt(pose), *([rough.behind_near_end(pose)] if pose[MAGNIFICATION] > 1 else [])]
    climbed = [fine.climb(poses[:, rough.scores(poses).argmax()]) for poses in families if poses.size]
    least = fine.scores(pose[:, None])[0] - TILT_COST * (pose[MAGNIFICATION] > 1)  # the fit weighs the tilt itself
    return [each for each, score in climbed if score > least and fine.parts(each[:, None])[AWAY, 0] > TILT_COST]
