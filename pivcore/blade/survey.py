"""Finding the blade in the few pairs of a recording that are surveyed, and learning how to follow it."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pivcore.blade.cues import Cues, Reading, common_sweep, other_edgelets
from pivcore.blade.edges import FURTHEST
from pivcore.blade.evidence import Area, features
from pivcore.blade.fit import FEWEST_OF_A_PART, TOO_LITTLE, Fit, Shot, fit_shots
from pivcore.blade.pose import AZIMUTH, FOOT, MAGNIFICATION, PLACEMENT, plain_pose
from pivcore.blade.scene import Cutout, RotorInImage
from pivcore.blade.search import distant, search, search_along, search_tilted

SURVEY_REACH = 2.5  # degrees either side of the blade as first found, in which the surveyed pairs are searched
# The limits below are empirical. `benchmarks/blade.py accuracy` measures what they give together.
LEAST_EVIDENCE = 4.5  # standard deviations; the best pose in images of particles alone reaches about 3.5
PLAIN_EVIDENCE = 10.0  # and from which a pose is tried at once
CONTENDER = 0.5  # share of the best fit's support from which another is fitted again to sharper images
RIVAL = 0.6  # share of the best pose's evidence from which another is fitted as well
LEAST_LEAD = 1.5  # edgelets by which the best fit's support must exceed that of any distant one
DECISIVE_LEAD = 10.0  # and from which that one adds nothing to the uncertainty
NEAR_END_SUPPORT, TILT_SUPPORT = 2.0, 4.0  # edgelets that a near end, and a tilt of the camera, must add to be believed
CLEAR = 8.0  # standard deviations: the evidence in one pair must reach this, or chance would make strays of good pairs
FADED = 0.55  # share of the usual evidence below which the blade counts as missing
SURE = 0.8  # and above which it cannot be elsewhere
LEAST_FOLLOWED = 0.65  # share of the surveyed pairs in which the blade must show, to be followed pair by pair
MOST_CHANCE = 0.5  # of a pair's evidence that a wrong azimuth may usually have, for single pairs to be believed
ALIKE = 0.87  # share of the usual evidence; pairs that have more on average were aligned on one and the same edge
ROUGHEST, ROUGHEST_SHARE = 0.5, 0.3  # cells, and a share of the jitter: a pair's error must stay below one of them
ELSEWHERE, TRIED_FOR_CHANCE = 8, 5  # cells from which an azimuth is a wrong one, and the pairs in which that is tried
SECOND_LOOKS = 3  # poses that are fitted from a search of the aligned frames
SHARPEST = 8  # frames, the nearest to the pose, in whose mean further edges are looked for
LESSONS, SETTLED = 3, 0.3  # times that the edges are learnt, until the pairs move by less than so many cells rms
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


class SurveyedPairs:
    """The brightness of the surveyed pairs of a recording, cut to `area`.

    After `lock`, `reason` says why no blade was found.
    """

    def __init__(self, area: Area, pairs: Sequence[Sequence[Cutout]]) -> None:
        self._area, self._pairs = area, pairs
        self.reason, self.evidence = NO_EDGE, 0.0
        self._refused: list[Fit] = []  # no worse fit elsewhere is believed after these
        self._features = cache(lambda pair, pulse: features(pairs[pair][pulse]))

    def lock(self) -> Lock | None:
        """Return the blade, or None if it cannot be measured."""
        # The stated sweep is only a first guess, and none at all if it is absurd.
        sweep = self._area.imaged.sweep if self._area.imaged.sweep < SURVEY_REACH else 0.0
        count, faint = len(self._pairs), None
        for lates, poses, evidence in self._candidates(sweep):
            fits = self._fits(poses, lates)
            lock = self._follow(fits, lates) if fits else NO_EDGE
            if isinstance(lock, Lock):
                self.evidence = evidence
                return lock
            if fits and len(lates) == 2 * count and not (fit := self._best(fits)).refusal:
                faint = Lock(fit, Cues.of(fit, self._shots(lates)), sweep)
            if evidence > self.evidence:
                self.reason, self.evidence = lock, evidence
        return faint

    def _candidates(self, sweep: float) -> Iterator[tuple[dict[Frame, float], list[np.ndarray], float]]:
        """Yield sets of frames, each with the poses that stand out in its mean and their evidence.

        One pair shows a blade that the jitter smears, the mean of all a faint one, and one frame needs no sweep.
        What stands out only a little waits for the other sets: pairs that are aligned on it would seem to confirm it.
        """
        count, waiting = len(self._pairs), []
        for pairs, pulses in [([count // 2], (0, 1)), (range(count), (0, 1)), ([count // 4], (0,))][count == 1 :]:
            lates = {(pair, pulse): (pulse - 0.5) * sweep for pair in pairs for pulse in pulses}
            found = search(self._area, self._maps(lates))
            evidence = found[0].evidence if found else 0.0
            poses = [each.pose for each in found if each.evidence >= max(LEAST_EVIDENCE, RIVAL * evidence)]
            if evidence >= PLAIN_EVIDENCE:
                yield lates, poses, evidence
            else:
                waiting.append((lates, poses, evidence))
        yield from sorted(waiting, key=lambda each: -each[2])

    def _shots(self, lates: dict[Frame, float]) -> list[Shot]:
        return [Shot(self._pairs[pair][pulse], late) for (pair, pulse), late in lates.items()]

    def _maps(self, lates: dict[Frame, float]) -> np.ndarray:
        return self._area.maps([self._features(*frame) for frame in lates], list(lates.values()))

    def _fits(self, poses: Sequence[np.ndarray], lates: dict[Frame, float], known: Sequence[Fit] = ()) -> list[Fit]:
        """Return the `known` fits, those from `poses`, and that with a tilted camera from a new best one."""
        imaged, shots, fits = self._area.imaged, self._shots(lates), list(known)
        for pose in poses:
            if not any(_same_start(imaged, pose, fit.pose.values) for fit in fits):
                fits.append(fit_shots(self._area.silhouette, pose, shots))
        leader = max(fits[len(known) :], key=_merit, default=None)
        if leader and _merit(leader) == max(map(_merit, fits)):
            tilted = leader.pose.values.copy()
            if tilted[MAGNIFICATION] > 1 and not any(fit.pose.values[FOOT].any() for fit in fits[len(known) :]):
                tilted[FOOT] = 1e-9  # which sets it free
                fit = fit_shots(self._area.silhouette, tilted, shots)
                fits += [] if fit.refusal else [fit]
        return fits

    def _best(self, fits: Sequence[Fit]) -> Fit:
        """Return the fit with most support, with a refusal if one that puts the blade elsewhere has nearly as much."""
        imaged, supports = self._area.imaged, [_merit(fit) for fit in fits]
        best = fits[int(np.argmax(supports))]
        rivals = [each for fit, each in zip(fits, supports) if distant(imaged, fit.pose.values, best.pose.values)]
        rivals += [_merit(fit) for fit in self._refused if distant(imaged, fit.pose.values, best.pose.values)]
        if best.refusal:
            return best
        if max(rivals, default=0) > max(supports) - LEAST_LEAD:
            return best._replace(refusal=TOO_LITTLE)
        off = (best.pose.values - plain_pose(imaged.azimuth, imaged.rotor.pitch))[PLACEMENT]
        if any(abs(off) > self._area.reach):
            return best._replace(refusal="it lies at the end of the range searched")
        # Other depths or a tilt may give much the same silhouette, and put the blade a little elsewhere.
        gaps = np.array([fit.pose.values - best.pose.values for fit in fits])
        leads = max(supports) - np.array(supports)
        rivalry = (gaps.T * (1 - leads / DECISIVE_LEAD).clip(0) ** 2) @ gaps
        return best._replace(pose=best.pose.widened(rivalry), rivalry=rivalry)

    def _read_again(self, cues: Cues, sweep: float, lates: dict[Frame, float]) -> list[Reading]:
        """Measure every pair with better cues: near its azimuths if those are known, and else over the whole range."""
        readings = []
        for index, pair in enumerate(self._pairs):
            if (index, 0) in lates:
                scans = [cues.scan(pair[pulse], lates[index, pulse], 0) for pulse in (0, 1)]
                reading = cues.read(scans, sweep)
            if (index, 0) not in lates or reading.share < SURE:
                reading = cues.search(pair, sweep, SURVEY_REACH)
            readings.append(reading)
        return readings

    def _aligned(self, fit: Fit, lates: dict[Frame, float]) -> tuple[dict[Frame, float], float]:
        """Measure the pairs on the edges of a `fit` to frames that are so late.

        Return how much later than the middle pair each frame with a blade is, and that pair than the fit.
        """
        cues = Cues.of(fit, self._shots(lates))
        scans = [[cues.scan(frame, 0, SURVEY_REACH) for frame in pair] for pair in self._pairs]
        sweep = common_sweep(scans)
        readings = [cues.read(pair, sweep) for pair in scans]
        least = FADED * max(np.median([each.share for each in readings]), 0)
        shown = {at: each for at, each in enumerate(readings) if each.share > least}
        middle = float(np.median([each.late for each in shown.values()] or [0]))
        return {(at, pulse): each[pulse] - middle for at, each in shown.items() for pulse in (0, 1)}, middle

    def _searched_again(self, fits: list[Fit], maps: np.ndarray, lates: dict[Frame, float]) -> list[Fit]:
        """Return `fits` and those that the sharp `maps` suggest, also for a tilted camera."""
        if not self._best(fits).is_firm:
            poses = [each.pose for each in search(self._area, maps)[:SECOND_LOOKS]]
            if (best := self._best(fits)).pose.values[MAGNIFICATION] > 1 and best.agrees[~best.outline.in_sheet].any():
                poses += search_along(self._area, maps, best.pose.values, best.slide())
            fits = self._fits(poses, lates, fits)
        best = self._best(fits)
        if best.is_firm and best.pose.values[MAGNIFICATION] > 1:
            return fits
        tilted = self._fits(search_tilted(self._area, maps, best.pose.values), lates)
        return fits + [each for each in tilted if not each.refusal]

    def _follow(self, fits: Sequence[Fit], lates: dict[Frame, float]) -> Lock | str:
        """Align the pairs on the edges at the best of `fits` and fit their sharper mean; or say why that fails."""
        first_fit = self._best(fits)
        if first_fit.agrees.sum() < FEWEST_OF_A_PART:
            return first_fit.refusal
        lates, middle = self._aligned(first_fit, lates)
        if not lates:
            return NOT_IN_MOST
        contenders = [each for each in fits if each.support >= CONTENDER * first_fit.support] or [first_fit]
        starts = [each.pose.later(middle).values for each in sorted(contenders, key=_merit, reverse=True)]
        maps = self._maps(dict(sorted(lates.items(), key=lambda each: abs(each[1]))[:SHARPEST]))
        fit = self._best(self._searched_again(self._fits(starts, lates), maps, lates))
        if not (fit.refusal or _same_start(self._area.imaged, fit.pose.values, starts[0])):
            # The pairs were aligned on edges at other depths, which move at other speeds.
            lates, middle = self._aligned(fit, lates)
            if not lates:
                return NOT_IN_MOST
            again = fit_shots(self._area.silhouette, fit.pose.later(middle).values, self._shots(lates))
            fit = again._replace(pose=again.pose.widened(fit.rivalry), rivalry=fit.rivalry)
        if fit.refusal:
            self._refused.append(fit)
            return fit.refusal

        cues, sweep, readings = self._learnt(fit, maps, lates)
        if cues.clarity < CLEAR or sum(each.share > FADED for each in readings) < LEAST_FOLLOWED * len(readings):
            return NOT_IN_MOST
        first, second, _, shares = np.transpose([each for each in readings if each.share > FADED])
        error = max(cues.deviation / np.sqrt(2), np.std(second - first) / 2)
        if error > max(ROUGHEST * self._area.imaged.cell_angle, ROUGHEST_SHARE * np.std(first + second) / 2):
            return AMBIGUOUS
        if shares.mean() < ALIKE and self._chance(cues, readings) > MOST_CHANCE:
            return AMBIGUOUS
        return Lock(fit, cues, sweep, readings)

    def _learnt(self, fit: Fit, maps: np.ndarray, lates: dict[Frame, float]) -> tuple[Cues, float, list[Reading]]:
        """Return all the edges that move with the rotor, the sweep, and every pair as they measure it."""
        for _ in range(LESSONS):
            shots, has_others = self._shots(lates), len(lates) >= 2 * FEWEST_FOR_OTHERS
            cues = Cues.of(fit, shots, other_edgelets(self._area, maps, fit, shots) if has_others else None)
            sweep = float(np.median([lates[pair, 1] - lates[pair, 0] for pair, _ in lates]))
            readings = self._read_again(cues, sweep, lates)
            again = {(pair, pulse): readings[pair][pulse] for pair, pulse in lates if readings[pair].share > FADED}
            changes = [late - lates[frame] for frame, late in again.items()]
            if not (has_others and changes and np.std(changes) > SETTLED * self._area.imaged.cell_angle):
                break
            # A strut may tell the pairs apart better than the blade does, but only the blade's speed is known.
            gain = Cues.of(fit, self._shots(again)).gain(self._shots(again))
            lates = {frame: gain * late for frame, late in again.items()}
        return cues, sweep, readings

    def _chance(self, cues: Cues, readings: Sequence[Reading]) -> float:
        """Return how well a wrong azimuth usually fits a pair, over how well its own does.

        Where only the particles show the blade and they are few, any gap between them passes for its edge.
        """
        ratios, elsewhere = [], ELSEWHERE * self._area.imaged.cell_angle
        shown = [(pair, each) for pair, each in zip(self._pairs, readings) if each.share > FADED]
        for pair, reading in shown[:TRIED_FOR_CHANCE]:
            first, second = (cues.scan(*each, SURVEY_REACH) for each in zip(pair, reading[:2]))
            away = abs(first.lates - reading.first) > elsewhere
            ratios.append((first.shares + second.shares)[away].max(initial=0) / (2 * reading.share))
        return float(np.median(ratios))
