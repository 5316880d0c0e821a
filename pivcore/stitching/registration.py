"""Each view's shift and turn, from the flow that it shares with its neighbours and from the blade."""

from dataclasses import dataclass

import numpy as np

from pivcore.notes import Consequence, Note
from pivcore.stitching.layers import SHIFT, TURN, PhasedView
from pivcore.stitching.overlap import Evidence, Smoothed, compare
from pivcore.stitching.settings import StitchSettings

# These are empirical. `benchmarks/stitching.py` measures the registration that they give.
_LEVELS = (1 / 8, 1 / 40)  # smoothing lengths in chords: the first captures large errors, the last is precise
_ITERATIONS = 12
_CONVERGED = 0.1  # standard uncertainties moved in one step
_OWN_TURN = 0.5  # spread of the turn between views, relative to the turn that they share
_TAIL = 3.0  # standard uncertainties beyond which a traverse reading or a blade position is doubted
_REACH = 0.25  # chords between two frames that registration may still close
_FAR_OFF = 5.0  # standard uncertainties
_PARTNERS = 3  # overlaps of a view that are enough, so that the cost grows with the views and not with their pairs
_MOST_UNEXPLAINED = 0.5  # share of an overlap, beyond which its views disagree


@dataclass(frozen=True)
class Anchor:
    """A point that a view sees at `seen`, and that belongs at `target`."""

    seen: complex
    target: complex
    uncertainty: float


@dataclass
class Registration:
    poses: np.ndarray  # (view, 3): shift x, shift y in m, turn in rad about the view's centre
    modes: np.ndarray  # (mode, view, 3): independent one-sigma errors of the poses
    mismatch: np.ndarray  # (view,): typical velocity difference from the neighbours, m/s
    notes: list[Note]


def register(
    stacks: list[PhasedView], anchors: list[Anchor | None], chord: float, settings: StitchSettings
) -> Registration:
    """Find the most probable poses by Gauss-Newton steps, from coarse to fine.

    Overlaps fix the views relative to each other. The traverse readings and the blade then fix the place and the
    turn of the whole, and hold whatever a featureless overlap leaves open.
    """
    manual = np.array([stack.manual_pose() for stack in stacks])
    poses, free = np.nan_to_num(manual), np.isnan(manual).ravel()
    scale = np.tile([settings.traverse_uncertainty] * 2 + [np.radians(settings.turn_uncertainty)], len(stacks))[free]
    moving = settings.register and free.any()
    evidence: dict[tuple[int, int], Evidence] = {}
    pairs = _pairs_by_overlap(stacks, poses, _REACH * chord)

    for level in _LEVELS if moving else _LEVELS[-1:]:
        length = max(level * chord, *(stack.step for stack in stacks))
        smoothed = [Smoothed(stack, length) for stack in stacks] if len(stacks) > 1 else []
        for _ in range(_ITERATIONS):
            evidence = _compare_enough(smoothed, poses, pairs)
            terms = _priors(poses, manual, settings)
            if moving:
                terms += _anchors(stacks, poses, anchors) + _overlaps(stacks, poses, evidence)
            design = np.concatenate([rows for rows, _ in terms])[:, free] * scale
            misfit = np.concatenate([values for _, values in terms])
            if not moving:
                break
            step = np.linalg.lstsq(design, -misfit)[0]
            poses.ravel()[free] += step * scale
            if np.linalg.norm(design @ step) < _CONVERGED * np.sqrt(step.size):
                break

    modes = np.zeros((free.sum(), free.size))
    if free.any():
        _, strengths, directions = np.linalg.svd(design, full_matrices=False)
        modes[:, free] = (directions / strengths[:, None] * scale)[::-1]
    mismatch = [
        max((one.mismatch for pair, one in evidence.items() if k in pair), default=np.nan) for k in range(len(stacks))
    ]
    notes = _apart(stacks, evidence) + _disagreeing(stacks, evidence) + _far_off(stacks, poses, manual, settings)
    return Registration(poses, modes.reshape(-1, len(stacks), 3), np.array(mismatch), notes)


def _pairs_by_overlap(stacks: list[PhasedView], poses: np.ndarray, reach: float) -> list[tuple[int, int]]:
    """Return the pairs of views whose frames come within `reach` of each other, the largest overlap first."""
    corners = np.array([stack.corners(pose) for stack, pose in zip(stacks, poses)])
    area = np.ones((len(stacks), len(stacks)))
    for part in (corners.real, corners.imag):
        low, high = part.min(axis=1), part.max(axis=1)
        area *= (np.minimum.outer(high, high) - np.maximum.outer(low, low) + reach).clip(0)
    return sorted(((a, b) for a, b in np.argwhere(np.triu(area, 1)).tolist()), key=lambda pair: -area[pair])


def _compare_enough(
    smoothed: list[Smoothed], poses: np.ndarray, pairs: list[tuple[int, int]]
) -> dict[tuple[int, int], Evidence]:
    """Compare those of `pairs` in which a view still lacks partners, or which join two groups of views.

    Among many views the largest overlaps are nearly whole, so each then gives only a share of its points.
    """
    evidence, share = {}, 1.0 if len(poses) <= _PARTNERS + 1 else 1 / (_PARTNERS + 1)
    partners, group = np.zeros(len(poses), int), np.arange(len(poses))
    for a, b in pairs:
        wanted = min(partners[a], partners[b]) < _PARTNERS or group[a] != group[b]
        if wanted and (found := compare(smoothed[a], smoothed[b], poses[a], poses[b], share)):
            evidence[a, b] = found
            partners[[a, b]] += 1
            group[group == group[b]] = group[a]
    return evidence


Term = tuple[np.ndarray, np.ndarray]  # rows (n, 3 * views) and misfits (n,) of a least-squares problem, in sigmas


def _doubted(rows: np.ndarray, misfit: np.ndarray) -> Term:
    """Weigh a term down as it strays, so that one wrong reading does not drag the other views along."""
    weight = (1 + (misfit @ misfit / _TAIL**2) ** 2) ** -0.25
    return weight * rows, weight * misfit


def _priors(poses: np.ndarray, manual: np.ndarray, settings: StitchSettings) -> list[Term]:
    """Shifts are independent. Turns are mostly one turn, since it is usually one camera on a traverse."""
    unit, free = np.eye(poses.size).reshape(*poses.shape, -1), np.isnan(manual)
    terms = []
    for view, pose in enumerate(poses):
        rows = unit[view, SHIFT][free[view, SHIFT]] / settings.traverse_uncertainty
        terms.append(_doubted(rows, pose[SHIFT][free[view, SHIFT]] / settings.traverse_uncertainty))
    covariance = np.radians(settings.turn_uncertainty) ** 2 * (1 + _OWN_TURN**2 * np.eye(len(poses)))
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    return [*terms, (whiten @ unit[:, TURN], whiten @ poses[:, TURN])]


def _motion(stacks: list[PhasedView], poses: np.ndarray, view: int, point: complex) -> np.ndarray:
    """How the x, y and turn of `view` at `point` follow all poses, shape (3, 3 * views)."""
    arm = point - stacks[view].centre - complex(*poses[view, SHIFT])
    rows = np.zeros((3, len(stacks), 3))
    rows[:, view] = np.array([[1, 0, -arm.imag], [0, 1, arm.real], [0, 0, 1]])
    return rows.reshape(3, -1)


def _anchors(stacks: list[PhasedView], poses: np.ndarray, anchors: list[Anchor | None]) -> list[Term]:
    terms = []
    for view, anchor in enumerate(anchors):
        if anchor is not None:
            point = complex(stacks[view].to_world(poses[view], anchor.seen))
            miss = (point - anchor.target) / anchor.uncertainty
            rows = _motion(stacks, poses, view, point)[:2] / anchor.uncertainty
            terms.append(_doubted(rows, np.array([miss.real, miss.imag])))
    return terms


def _overlaps(stacks: list[PhasedView], poses: np.ndarray, evidence: dict[tuple[int, int], Evidence]) -> list[Term]:
    return [
        (one.rows @ (_motion(stacks, poses, a, one.pivot) - _motion(stacks, poses, b, one.pivot)), one.misfit)
        for (a, b), one in evidence.items()
    ]


def _apart(stacks: list[PhasedView], evidence: dict[tuple[int, int], Evidence]) -> list[Note]:
    joined = {0}
    for _ in stacks:
        joined |= {view for pair in evidence if joined & set(pair) for view in pair}
    apart = [stack.name for view, stack in enumerate(stacks) if view not in joined]
    if not apart:
        return []
    message = (
        f"too few valid vectors join {stacks[0].name} to {' and '.join(apart)}, so they cannot "
        "be checked against each other. Check x and y in the recordings and the image scale, or record more overlap."
    )
    return [Note("views_do_not_overlap", message, Consequence.NO_FORCE)]


def _disagreeing(stacks: list[PhasedView], evidence: dict[tuple[int, int], Evidence]) -> list[Note]:
    bad = [(one.mismatch, one.speed, a, b) for (a, b), one in evidence.items() if one.unexplained > _MOST_UNEXPLAINED]
    if not bad:
        return []
    mismatch, speed, a, b = max(bad)
    message = (
        f"{len(bad)} of {len(evidence)} overlaps do not match; {stacks[a].name} and {stacks[b].name} "
        f"differ by {mismatch:.2g} m/s in a flow of {speed:.3g} m/s. Check their x, y and azimuths, the camera's "
        "flips, rotation and scale, and that the wind was the same."
    )
    return [Note("views_disagree", message)]


def _far_off(stacks: list[PhasedView], poses: np.ndarray, manual: np.ndarray, settings: StitchSettings) -> list[Note]:
    notes = []
    for stack, pose in zip(stacks, np.where(np.isnan(manual), poses, 0)):
        shift, turn = np.hypot(*pose[SHIFT]), np.degrees(pose[TURN])
        if shift > _FAR_OFF * settings.traverse_uncertainty or abs(turn) > _FAR_OFF * settings.turn_uncertainty:
            message = (
                f"{stack.name} had to be moved by {1e3 * shift:.1f} mm and turned by {turn:.2f} degrees. "
                "Check its x and y, and the camera's traverse_origin, rotation and scale."
            )
            notes.append(Note("view_far_off", message))
    return notes
