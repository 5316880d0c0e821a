"""Finding the blade in the few pairs of a recording that are surveyed, and learning how to follow it."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pivcore.blade.cues import Cues, Reading, common_sweep, other_edgelets
from pivcore.blade.edges import FURTHEST
from pivcore.blade.evidence import Area, features
from pivcore.blade.fit import FEWEST_OF_A_PART, TOO_LITTLE, Fit, Shot, fit_shots
from pivcore.blade.pose import AZIMUTH, FOOT, MAGNIFICATION, PLACEMENT, plain_pose
from pivcore.blade.scene import Cutout, Levels, RotorInImage
from pivcore.blade.search import distant, search, search_tilted

SURVEY_REACH = 2.5  # degrees either side of the blade as first found, in which the surveyed pairs are searched
# The limits below are empirical. `benchmarks/blade.py accuracy` measures what they give together.
LEAST_EVIDENCE = 4.5  # standard deviations; the best pose in images of particles alone reaches about 3.5
RIVAL = 0.6  # share of the best pose's evidence from which another is fitted as well
LEAST_LEAD = 1.5  # edgelets by which the best fit's support must exceed that of any distant one
NEAR_END_SUPPORT, TILT_SUPPORT = 2.0, 4.0  # edgelets that a near end, and a tilt of the camera, must add to be believed
CLEAR = 8.0  # standard deviations: the evidence in one pair must reach this, or chance would make strays of good pairs
FADED = 0.55  # share of the usual evidence below which the blade counts as missing
SURE = 0.8  # and above which it cannot be elsewhere
LEAST_FOLLOWED = 0.65  # share of the surveyed pairs in which the blade must show, to be followed pair by pair
MOST_CHANCE = 0.5  # of a pair's evidence that a wrong azimuth may usually have, for single pairs to be believed
ALIKE = 0.87  # share of the usual evidence; pairs that have more on average were aligned on one and the same edge
ELSEWHERE, TRIED_FOR_CHANCE = 8, 5  # cells from which an azimuth is a wrong one, and the pairs in which that is tried
SHARPEST = 8  # frames, the nearest to the pose, in whose mean further edges are looked for
FEWEST_FOR_OTHERS = 5  # pairs from which the speeds of other edges than the blade's are learnt
NO_EDGE, NOT_IN_MOST = "no edge of its shape stands out", "it does not show in most pairs"

AMBIGUOUS = "single pairs fit other azimuths nearly as well"

Frame = tuple[int, int]  # a surveyed pair, and 0 or 1 for its pulse


class Lock(NamedTuple):
    """The blade as found, with the degrees between the pulses. It has `readings` if it shows in single pairs."""

    fit: Fit
    cues: Cues
    sweep: float
    readings: list[Reading] | None = None


def _merit(fit: Fit) -> float:
    pose = fit.pose.values
    return fit.support - NEAR_END_SUPPORT * (pose[MAGNIFICATION] > 1) - TILT_SUPPORT * pose[FOOT].any()


def _same_start(imaged: RotorInImage, one: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether fits from two poses would end at the same one."""
    near = abs(one[AZIMUTH] - other[AZIMUTH]) < FURTHEST * imaged.cell_angle
    return bool(near and abs(one[MAGNIFICATION] - other[MAGNIFICATION]) < 0.03 and one[FOOT].any() == other[FOOT].any())


class Survey:
    """The surveyed pairs of a recording, cut to `area`. After `lock`, `reason` says why no blade was found."""

    def __init__(self, area: Area, pairs: Sequence[Sequence[Cutout]]) -> None:
        self._area, self._pairs = area, pairs
        self.levels = [Levels.of([pair[pulse] for pair in pairs]) for pulse in (0, 1)]
        self.reason, self.evidence = NO_EDGE, 0.0
        self._features = cache(lambda pair, pulse: features(pairs[pair][pulse], self.levels[pulse]))

    def lock(self) -> Lock | None:
        """Return the blade, or None if it cannot be measured."""
        if not all(levels.soft > 0 for levels in self.levels):
            return None
        # The stated sweep is only a first guess, and none at all if it is absurd.
        sweep = self._area.imaged.sweep if self._area.imaged.sweep < SURVEY_REACH else 0.0
        count, faint = len(self._pairs), None
        # One pair shows a blade that the jitter smears, their mean a faint one, and one frame needs no sweep.
        trials = [([count // 2], (0, 1)), (range(count), (0, 1)), ([count // 4], (0,))]
        for pairs, pulses in trials[count == 1 :]:
            lates = {(pair, pulse): (pulse - 0.5) * sweep for pair in pairs for pulse in pulses}
            found = search(self._area, self._maps(lates))
            evidence = found[0].evidence if found else 0.0
            poses = [each.pose for each in found if each.evidence >= max(LEAST_EVIDENCE, RIVAL * evidence)]
            lock = self._follow(poses, lates) if poses else NO_EDGE
            if isinstance(lock, Lock):
                self.evidence = evidence
                return lock
            if poses and len(lates) == 2 * count:
                fit = self._best_fit(poses, lates)
                faint = None if fit.doubt else Lock(fit, Cues.of(fit, self._shots(lates)), sweep)
            if evidence > self.evidence:
                self.reason, self.evidence = lock, evidence
        return faint

    def _shots(self, lates: dict[Frame, float]) -> list[Shot]:
        return [Shot(self._pairs[pair][pulse], self.levels[pulse], late) for (pair, pulse), late in lates.items()]

    def _maps(self, lates: dict[Frame, float]) -> np.ndarray:
        return self._area.maps([self._features(*frame) for frame in lates], list(lates.values()))

    def _best_fit(self, poses: Sequence[np.ndarray], lates: dict[Frame, float]) -> Fit:
        """Return the fit with most support, with a doubt if one that puts the blade elsewhere has nearly as much."""
        imaged, shots = self._area.imaged, self._shots(lates)
        fits: list[Fit] = []
        for pose in poses:
            if not any(_same_start(imaged, pose, fit.pose.values) for fit in fits):
                fits.append(fit_shots(self._area.silhouette, pose, shots))
        leader = max(fits, key=_merit)
        if leader.pose.values[MAGNIFICATION] > 1 and not leader.pose.values[FOOT].any():
            tilted = leader.pose.values.copy()
            tilted[FOOT] = 1e-9  # which sets it free
            tilted_fit = fit_shots(self._area.silhouette, tilted, shots)
            fits += [tilted_fit] if _merit(tilted_fit) > _merit(leader) else []
        supports = [_merit(fit) for fit in fits]
        best = fits[int(np.argmax(supports))]
        rivals = [each for fit, each in zip(fits, supports) if distant(imaged, fit.pose.values, best.pose.values)]
        if best.doubt:
            return best
        if max(rivals, default=0) > max(supports) - LEAST_LEAD:
            return best._replace(doubt=TOO_LITTLE)
        off = (best.pose.values - plain_pose(imaged.azimuth, imaged.rotor.pitch))[PLACEMENT]
        return (
            best._replace(doubt="it lies at the end of the range searched")
            if any(abs(off) > self._area.reach)
            else best
        )

    def _read_again(self, cues: Cues, sweep: float, lates: dict[Frame, float]) -> list[Reading]:
        """Measure every pair with better cues: near its azimuths if those are known, and else over the whole range."""
        readings = []
        for index, pair in enumerate(self._pairs):
            if (index, 0) in lates:
                scans = [cues.scan(pair[pulse], self.levels[pulse], lates[index, pulse], 0) for pulse in (0, 1)]
                reading = cues.read(scans, sweep)
            if (index, 0) not in lates or reading.share < SURE:
                reading = cues.search(pair, self.levels, sweep, SURVEY_REACH)
            readings.append(reading)
        return readings

    def _follow(self, poses: Sequence[np.ndarray], lates: dict[Frame, float]) -> Lock | str:
        """Align the pairs on the edges at the best of `poses` and fit their sharper mean; or say why that fails."""
        fit = self._best_fit(poses, lates)
        if fit.agrees.sum() < FEWEST_OF_A_PART:
            return fit.doubt
        cues = Cues.of(fit, self._shots(lates))
        scans = [[cues.scan(*each, 0, SURVEY_REACH) for each in zip(pair, self.levels)] for pair in self._pairs]
        sweep = common_sweep(scans)
        readings = [cues.read(pair, sweep) for pair in scans]
        least = FADED * max(np.median([each.share for each in readings]), 0)
        lates = {(at, pulse): each[pulse] for at, each in enumerate(readings) if each.share > least for pulse in (0, 1)}
        if not lates:
            return NOT_IN_MOST
        middle = float(np.median([readings[pair].late for pair, _ in lates]))
        lates = {frame: late - middle for frame, late in lates.items()}
        starts = [fit.pose.values, *(pose for pose in poses if distant(self._area.imaged, pose, fit.pose.values))]
        fit = self._best_fit([pose + middle * (np.arange(pose.size) == AZIMUTH) for pose in starts], lates)
        maps = self._maps(dict(sorted(lates.items(), key=lambda each: abs(each[1]))[:SHARPEST]))
        if (tilted := search_tilted(self._area, maps, fit.pose.values)) is not None:
            fit = max(fit, self._best_fit([tilted], lates), key=_merit)
        if fit.doubt:
            return fit.doubt

        shots = self._shots(lates)
        others = other_edgelets(self._area, maps, fit, shots) if len(lates) >= 2 * FEWEST_FOR_OTHERS else None
        cues = Cues.of(fit, shots, others)
        sweep = float(np.median([lates[pair, 1] - lates[pair, 0] for pair, _ in lates]))
        readings = self._read_again(cues, sweep, lates)
        if cues.clarity < CLEAR or sum(each.share > FADED for each in readings) < LEAST_FOLLOWED * len(readings):
            return NOT_IN_MOST
        usual_share = np.mean([each.share for each in readings if each.share > FADED])
        if usual_share < ALIKE and self._chance(cues, readings) > MOST_CHANCE:
            return AMBIGUOUS
        return Lock(fit, cues, sweep, readings)

    def _chance(self, cues: Cues, readings: Sequence[Reading]) -> float:
        """Return how well a wrong azimuth usually fits a pair, over how well its own does.

        Where only the particles show the blade and they are few, any gap between them passes for its edge.
        """
        ratios, elsewhere = [], ELSEWHERE * self._area.imaged.cell_angle
        shown = [(pair, each) for pair, each in zip(self._pairs, readings) if each.share > FADED]
        for pair, reading in shown[:TRIED_FOR_CHANCE]:
            first, second = (cues.scan(*each, SURVEY_REACH) for each in zip(pair, self.levels, reading[:2]))
            away = abs(first.lates - reading.first) > elsewhere
            ratios.append((first.shares + second.shares)[away].max(initial=0) / (2 * reading.share))
        return float(np.median(ratios))
