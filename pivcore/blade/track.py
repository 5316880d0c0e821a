"""Following the blade through the pairs of one recording."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pivcore.blade.cues import Reading
from pivcore.blade.edges import HALF
from pivcore.blade.evidence import Area
from pivcore.blade.fit import fit_profiles
from pivcore.blade.mask import blade_polygons
from pivcore.blade.pose import MeasuredBlade, Pose
from pivcore.blade.scene import Cutout, Levels, RotorInImage
from pivcore.blade.settings import BladeSettings
from pivcore.blade.silhouette import Silhouette
from pivcore.blade.survey import FADED, NO_EDGE, SURVEY_REACH, Lock, SurveyedPairs

SURVEYED = 12  # pairs, spread over the recording
STRAY_JITTERS = 5  # standard deviations of a well known jitter within which no pair is a stray
PRIOR_PAIRS = 3  # pairs: the limit is wider by this share of the pairs that gave the jitter, as Student's t has it
LEAST_REACH = 1.0  # degrees either side of its usual place in which the blade is looked for
SWEEP_FLOOR = 0.03, 0.005  # cells, and a share: what the two lasers' light and the edges' depth leave in the sweep


class Sighting(NamedTuple):
    """What one pair shows: the blade's azimuth and pitch in degrees, and the polygons to mask in its two frames.

    `first_pose` holds the values of the blade's pose in the first frame. A stray pair has a `stray` that says
    why it is to be dropped.
    """

    azimuth: float = np.nan
    pitch: float = np.nan
    outlines: list[np.ndarray] | None = None
    stray: str = ""
    first_pose: np.ndarray | None = None


def stray_limit(lates: Sequence[float], least: float) -> float:
    """Return how far from the mean of the sound `lates` another one may lie; at least `least`."""
    if len(lates) < 2:
        return least
    return max(least, STRAY_JITTERS * (1 + PRIOR_PAIRS / len(lates)) * float(np.std(lates, ddof=1)))


def usual_lates(lates: np.ndarray, least: float) -> np.ndarray:
    """Tell which `lates` are no strays: the closer half of them, and then each next one that is within their limit."""
    order = np.argsort(abs(lates - np.median(lates)))
    count = len(lates) // 2 + 1
    while count < len(lates):
        sound = lates[order[:count]]
        if abs(lates[order[count]] - sound.mean()) > stray_limit(sound.tolist(), least):
            break
        count += 1
    return np.isin(np.arange(len(lates)), order[:count])


class BladeTracker:
    """Finds the blade in a few surveyed pairs, then measures it in each pair at little cost.

    Call `survey` for some pairs, `lock` once, `sight` for every pair, and last `measured`. Then `state` is

    - "followed": measured in each pair;
    - "faint": measured only in the mean of the images, so the jitter stays in;
    - "lost": not measured, because of `reason`.
    """

    def __init__(self, imaged: RotorInImage, settings: BladeSettings) -> None:
        self.imaged, self.settings, self.silhouette = imaged, settings, Silhouette(imaged)
        self._area = Area(self.silhouette, settings.search_azimuth, settings.search_radius * imaged.rotor.chord)
        self.state, self.reason = "lost", "no pair was surveyed" if self._area.in_view else "its path is out of view"
        self._evidence = 0.0
        self._lock: Lock | None = None
        self._surveyed: dict[str, list[Cutout]] = {}
        self._readings: dict[str, Reading] = {}  # of the surveyed pairs
        self._usual: dict[str, float] = {}  # how late the pairs are that tell the jitter
        self._kept: dict[str, Reading] = {}
        self._profiles: list[np.ndarray] = []  # for each pair of frames, the sum of those across the silhouette
        self._summed = 0

    def survey(self, name: str, a: np.ndarray, b: np.ndarray) -> None:
        """Keep the blade's surroundings out of one pair, for `lock`."""
        if self._area.in_view:
            self._surveyed[name] = [self.imaged.cut(frame, self._area.window) for frame in (a, b)]

    def lock(self) -> None:
        """Search the surveyed pairs for the blade, and settle how it will be followed."""
        if not self._surveyed:
            return
        self._levels = [Levels.of([pair[pulse] for pair in self._surveyed.values()]) for pulse in (0, 1)]
        if not all(levels.soft > 0 for levels in self._levels):
            self.reason = NO_EDGE
            return
        survey = SurveyedPairs(self._area, [self._brightness(pair) for pair in self._surveyed.values()])
        self._lock = survey.lock()
        self.reason, self._evidence = "" if self._lock else survey.reason, survey.evidence
        if self._lock:
            self.state = "followed" if self._lock.readings else "faint"
            self._readings = dict(zip(self._surveyed, self._lock.readings or ()))
            self._watched = self._lock.fit.outline.edgelets + self._lock.cues.edgelets
        if shown := {name: each.late for name, each in self._readings.items() if each.share > FADED}:
            sound = usual_lates(np.array(list(shown.values())), self.settings.stray_limit)
            self._usual = {name: late for (name, late), kept in zip(shown.items(), sound) if kept}
        self._surveyed.clear()

    def _brightness(self, pair: Sequence[Cutout]) -> list[Cutout]:
        return [levels.brightness(counts) for levels, counts in zip(self._levels, pair)]

    def sight(self, name: str, a: np.ndarray, b: np.ndarray) -> Sighting:
        """Measure the blade in one pair."""
        if not self._lock:
            return Sighting()
        fit, cues, sweep, _ = self._lock
        usual = list(self._usual.values())
        limit = stray_limit(usual, self.settings.stray_limit)
        reach = max(LEAST_REACH, 1.2 * limit)
        extremes = self._watched.at(np.array([-1, 1]) * (reach + abs(sweep)))
        window = self.imaged.window(extremes[..., ::3], 2 * HALF)
        cutouts = self._brightness([self.imaged.cut(frame, window) for frame in (a, b)])
        margin = self.settings.mask_margin * self.imaged.chord
        if self.state == "faint":
            reading, margin = Reading(-sweep / 2, sweep / 2, np.nan, np.nan), 2 * margin
            sighting = Sighting()
        else:
            reading = self._readings.get(name)  # type: ignore[assignment]
            if reading is None or (reach > SURVEY_REACH and not reading.share > FADED):
                reading = cues.search(cutouts, sweep, reach)
            if not reading.share > FADED:
                return Sighting(stray=f"the blade is not within {reach:.2g} degrees of its usual place")
            sighting = Sighting(fit.pose.azimuth + reading.late, fit.pose.pitch + reading.pitch)
            if name not in self._usual and abs(off := reading.late - float(np.mean(usual))) > limit:
                return sighting._replace(stray=f"the blade is {off:+.2f} degrees from its usual place")
            self._usual[name] = reading.late
        self._kept[name] = reading
        profiles = [self._watched.profiles(*each) for each in zip(cutouts, reading[:2])]
        self._profiles = [total + each for total, each in zip(self._profiles, profiles)] or profiles
        self._summed += 1
        poses = [fit.pose.later(late).values for late in reading[:2]]
        return sighting._replace(outlines=blade_polygons(self.silhouette, poses, margin), first_pose=poses[0])

    def forget(self, name: str) -> None:
        """Leave a sighted pair out of the result, because it gave no field."""
        self._kept.pop(name, None)

    def settled(self, sightings: dict[str, Sighting]) -> dict[str, Sighting]:
        """Return `sightings` as the fit to all the pairs has them, which is a little surer than the survey's."""
        if not (self._lock and self._summed):
            return sightings
        first, last = self._lock.fit.pose, self._final_pose(self._lock)
        later, more_pitch = last.azimuth - first.azimuth, last.pitch - first.pitch
        return {
            name: each._replace(azimuth=each.azimuth + later, pitch=each.pitch + more_pitch)
            for name, each in sightings.items()
        }

    def _final_pose(self, lock: Lock) -> Pose:
        """Return the pose of a pair that is not late."""
        outline = lock.fit.outline
        profiles = np.mean(self._profiles, axis=0)[: outline.in_sheet.size] / self._summed
        fit = fit_profiles(outline, profiles, 2 * self._summed)
        return lock.fit.pose if fit.refusal else fit.pose.widened(lock.fit.rivalry)

    def _sweep(self, lock: Lock) -> tuple[float, float]:
        """Return the degrees from the first frame to the second, and their standard uncertainty."""
        sweeps = np.array([each.second - each.first for each in self._kept.values()])
        sweep, scatter = float(sweeps.mean()), np.sqrt(2) * lock.cues.deviation
        if self.state == "faint":
            first, second = (each[lock.fit.agrees.size :] / self._summed for each in self._profiles)
            further = lock.cues.shift(second)[0] - lock.cues.shift(first)[0]
            sweep, scatter = sweep + further, np.hypot(scatter, further * np.sqrt(sweeps.size) / 2)
        elif sweeps.size > 1:  # the expected scatter counts as much as a few pairs
            scatter = np.sqrt((PRIOR_PAIRS * scatter**2 + sweeps.size * sweeps.var()) / (PRIOR_PAIRS + sweeps.size - 1))
        floor = np.hypot(SWEEP_FLOOR[0] * self.imaged.cell_angle, SWEEP_FLOOR[1] * sweep)
        return sweep, float(np.hypot(scatter / np.sqrt(sweeps.size), floor))

    def measured(self) -> MeasuredBlade:
        """Return what all the sighted pairs tell of the blade."""
        if not (self._lock and self._kept):
            return MeasuredBlade(state=self.state, reason=self.reason, evidence=self._evidence)
        lates = np.array([each.late for each in self._kept.values()])
        jitter = float(lates.std(ddof=1)) if self.state == "followed" and lates.size > 1 else np.nan
        pose = self._final_pose(self._lock).later(float(lates.mean()))
        return MeasuredBlade(pose, jitter, self.state, self.reason, *self._sweep(self._lock), self._evidence)
