"""Which dot is which in two pictures of a plate: scoring the rival ways to lay one's landmarks on the other's.

Every way fits the dots equally well, so no residual shows a wrong one. Scores count in origin marks of a dot's size.
Places are complex, in pitches.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from pivcore.calibration.lattice import as_pairs
from pivcore.calibration.origin import SAME_PLACE, Landmarks

ALIKE = 0.3  # the difference of scores under which two placements fit alike
_SAME_SIZE = np.log(1.45)
_SAME_LARGE_SIZE = np.log(2.0)  # of marks of over two dots' area, which glare and the view change more
_SPECK = 0.55  # areas in dots under which a mark counts for less and less
_LEFT_OUT = 0.45  # the weight of a missing dot; dots are also missing where something hides them
# A mark that the other picture lacks costs a share of its weight. As it may be glare, all such marks together cost
# less than a turn does. One that outweighs every shared mark by a factor is the maker's, and costs its whole weight.
_UNPAIRED, _MOST_UNPAIRED, _OUTWEIGHS = 0.1, 0.2, 1.5
_POINTED, _POINTING = 0.28, 0.6  # from which a mark is pointed, and what it adds if it points the same way in both
# An outline that fits exactly counts for little, since a camera may lose the outermost row to shade. One that fits
# to a row where the marks fit too outweighs a turn.
_SAME_OUTLINE, _OUTLINE_AND_MARKS = 0.35, 1.5
_OVERLAP = 0.3  # share of the dots that both pictures show, under which cameras that look at one sheet rarely fall
_TURNED, _MIRRORED = 0.7, 0.7  # the costs of what is unusual
_LEAST_EVIDENCE = 0.3
_PROPOSING = 8  # the weightiest marks of each picture, which are tried on each other


@dataclass(frozen=True)
class Placement:
    """The arguments of `Landmarks.moved` that lay one picture on another, and how much speaks for them."""

    turn: complex
    shift: complex
    mirror: bool
    evidence: float
    credible: bool

    @property
    def score(self) -> float:
        return self.evidence - _TURNED * (self.turn != 1) - _MIRRORED * self.mirror


def rank_placements(
    reference: Landmarks, other: Landmarks, turns: Sequence[complex], mirrors: Sequence[bool], *, shift: bool = True
) -> list[Placement]:
    """Return the ways to lay `other` on `reference`, the best first. Without `shift`, their origins stay together."""
    rivals = []
    for turn, mirror in product(turns, mirrors):
        turned = other.moved(turn, mirror=mirror)
        steps = reference.index(reference.dots[0] + np.array(turned.steps))
        if abs(steps - np.round(steps)).max() > 1e-6:  # a hexagonal plate does not fit itself after a quarter turn
            continue
        for offset in _shifts(reference, turned) if shift else [0j]:
            placed = turned.moved(1, offset)
            whole = reference.whole and other.whole
            apart = abs(as_pairs(_corners(reference) - _corners(placed))).max() if whole else np.inf
            evidence, same_outline = _evidence(reference, placed), bool(apart < 1e-3)
            marked = evidence > _LEAST_EVIDENCE
            evidence += _SAME_OUTLINE * same_outline + _OUTLINE_AND_MARKS * (marked and apart < 1.01)
            credible = marked or same_outline or not shift
            rivals.append(Placement(complex(turn), offset, mirror, evidence, credible))
    return sorted(rivals, key=lambda rival: -rival.score)


def shared_marks(reference: Landmarks, other: Landmarks) -> np.ndarray:
    """Return which marks of the two pictures are at the same place and of the same size, shape (reference, other)."""
    ratio = abs(np.log((reference.sizes[:, None] + 1e-3) / (other.sizes + 1e-3)))
    tolerance = np.where(np.minimum(reference.sizes[:, None], other.sizes) > 2, _SAME_LARGE_SIZE, _SAME_SIZE)
    return (abs(reference.places[:, None] - other.places) < SAME_PLACE * reference.step) & (ratio < tolerance)


def _weights(marks: Landmarks) -> np.ndarray:
    """How surely each mark is the maker's, and not dirt."""
    sizes = marks.sizes
    return np.select([sizes == 0, sizes < 1], [_LEFT_OUT, np.minimum(sizes / _SPECK, 1) ** 3], np.sqrt(sizes))


def _shifts(reference: Landmarks, other: Landmarks) -> list[complex]:
    """The shifts by whole steps that bring two marks together, or the outlines of a plate that both show whole."""
    there, here = (one.places[np.argsort(-_weights(one))[:_PROPOSING]] for one in (reference, other))
    wanted = (there[:, None] - here).ravel()
    if reference.whole and other.whole:
        wanted = np.append(wanted, _corners(reference)[0] - _corners(other)[0])
    return np.unique(np.round(reference.nearest_site(other.dots[0] + wanted) - other.dots[0], 6)).tolist()


def _corners(marks: Landmarks) -> np.ndarray:
    return np.array([complex(extreme(marks.dots.real), extreme(marks.dots.imag)) for extreme in (np.min, np.max)])


def _evidence(reference: Landmarks, other: Landmarks) -> float:
    """What speaks for two pictures' lying on each other as they do."""
    same = shared_marks(reference, other)
    ours, theirs = _weights(reference), _weights(other)
    paired = (same * np.minimum(ours[:, None], theirs)).max(axis=1, initial=0)
    lacking = np.r_[
        ours[~same.any(axis=1) & other.surrounds(reference.places)],
        theirs[~same.any(axis=0) & reference.surrounds(other.places)],
    ]
    evidence = paired.sum() - min(_UNPAIRED * lacking.sum(), _MOST_UNPAIRED)
    if paired.any():
        evidence -= lacking[lacking > max(_OUTWEIGHS * paired.max(), 1)].max(initial=0)

    # Two marks that are mirrored look like two that are turned. Only a triangle among them tells.
    pointed = same & (np.minimum(abs(reference.pointing[:, None]), abs(other.pointing)) > _POINTED)
    agreement = np.cos(np.angle(reference.pointing[:, None] * other.pointing.conj()))
    evidence += _POINTING * (pointed * agreement * np.minimum(ours[:, None], 1)).sum()

    overlap = reference.has_dots_at(other.dots).sum() / min(reference.dots.size, other.dots.size)
    return float(evidence + np.log(np.clip(overlap / _OVERLAP, 0.01, 1)))
