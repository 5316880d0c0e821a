"""Following the blade through the pairs of one recording."""

from typing import NamedTuple

import numpy as np

from pivcore.blade.fit import LOOKS, MAD_TO_SIGMA, Look, Miss, find_blade, fit_blade, measure_clutter, shared_rest
from pivcore.blade.mask import blade_polygons
from pivcore.blade.pose import AZIMUTH, MeasuredBlade, Pose
from pivcore.blade.settings import BladeSettings
from pivcore.blade.strip import RotorInImage, Strip

SURVEYED = 12  # pairs, spread over the recording
STRAY_JITTERS = 4  # standard deviations of the jitter within which no pair is a stray
# The limits below are empirical. `benchmarks/blade.py accuracy` measures what they give together.
LEAST_GAIN = 0.5  # below this the fit scatters more than the trigger does, and fields are not turned
SEARCH_PITCH = 6.0  # degrees either side
TRACK_AZIMUTH, TRACK_RADIUS = 1.5, 0.02  # degrees and chords either side of the blade as first found
LEAST_FOLLOWED = 0.65  # share of the surveyed pairs in which the blade must show, to be followed pair by pair
CLEAR = 8.0  # the usual evidence in one pair must reach this, or chance would make strays of good pairs
FADED = 0.6  # share of the usual evidence below which a fit is taken for something else


class Sighting(NamedTuple):
    """What to do with one pair.

    `turn` is the azimuth in degrees to add to its field, and `outlines` are the polygons to mask in its two frames.
    A stray pair has a `stray` that says why it is to be dropped.
    """

    azimuth: float = np.nan
    pitch: float = np.nan
    turn: float = 0.0
    outlines: list[np.ndarray] | None = None
    stray: str = ""


class BladeTracker:
    """Finds the blade in a few surveyed pairs, then measures it in each pair at little cost.

    Call `survey` for some pairs, `lock` once, `sight` for every pair, and last `measured`. Then `state` is

    - "followed": measured in each pair;
    - "faint": measured only in the mean of the images, so the jitter stays in;
    - "lost": not measured, because of `reason`.
    """

    def __init__(self, imaged: RotorInImage, settings: BladeSettings) -> None:
        self.imaged, self.settings = imaged, settings
        self.state, self.reason = "lost", "no pair was surveyed"
        reach = (settings.search_azimuth, settings.search_radius * imaged.rotor.chord, SEARCH_PITCH)
        self._wide = Strip(imaged, (imaged.azimuth, 0, imaged.rotor.pitch), reach)
        self._surveyed: dict[str, np.ndarray] = {}
        self._fits: dict[str, Pose | Miss] = {}
        self._kept: dict[str, tuple[Pose, float]] = {}

    def survey(self, name: str, a: np.ndarray, b: np.ndarray) -> None:
        """Keep the blade's path out of one pair, for `lock`."""
        self._surveyed[name] = self._wide.cut(a, b)

    def lock(self) -> None:
        """Search the surveyed pairs for the blade, and settle how it will be followed."""
        if images := list(self._surveyed.values()):
            # The mean shows a faint blade best; a single pair shows one that the jitter smears.
            fit, look = find_blade(self._wide, np.mean(images, axis=0))
            if isinstance(fit, Pose):
                self._follow(fit, look, images[0])
                self.reason = ""
            else:
                self.reason = fit.reason
                if len(images) > 1 and isinstance(single := fit_blade(self._wide, images[0], LOOKS[0]), Pose):
                    self._follow(single, LOOKS[0], images[0])
                    self.state, self.reason = ("followed", "") if self.state == "followed" else ("lost", fit.reason)
        self._surveyed.clear()

    def _follow(self, pose: Pose, look: Look, example: np.ndarray) -> None:
        reach = (max(TRACK_AZIMUTH, 1.5 * self.settings.stray_limit), TRACK_RADIUS * self.imaged.rotor.chord, 0)
        self._narrow, self._look, self._first = Strip(self.imaged, pose.values, reach), look, pose
        self._clutter = measure_clutter(self._wide, example, look)
        self._sum, self._count = np.zeros(self._narrow.shape), 0
        self._fits = {name: self._fit(self._narrow.crop(image, self._wide)) for name, image in self._surveyed.items()}
        found = [fit for fit in self._fits.values() if isinstance(fit, Pose)]
        self._least_evidence = FADED * np.median([fit.evidence for fit in found] or [np.inf])
        found = [fit for fit in found if fit.evidence >= self._least_evidence]
        self.state = "faint"
        if len(found) < LEAST_FOLLOWED * len(self._fits) or self._least_evidence < FADED * CLEAR:
            return
        self._rest = shared_rest(found)
        azimuths = np.array([fit.azimuth_given(self._rest) for fit in found])
        off = abs(azimuths - np.median(azimuths))
        self._limit = max(self.settings.stray_limit, STRAY_JITTERS * MAD_TO_SIGMA * float(np.median(off)))
        usual = azimuths[off <= self._limit]
        self._reference = float(usual.mean())
        # Follow the measurement only as far as it is sharper than the jitter (a Wiener gain).
        error = np.mean([1 / fit.azimuth_precision for fit in found])
        gain = 1 - error / max(usual.var(ddof=1) if usual.size > 1 else 0, error)
        self._gain = gain if self.settings.correct_jitter and gain > LEAST_GAIN else 0.0
        self.state = "followed"

    def _fit(self, image: np.ndarray) -> Pose | Miss:
        return fit_blade(self._narrow, image, self._look, clutter=self._clutter)

    def sight(self, name: str, a: np.ndarray, b: np.ndarray) -> Sighting:
        """Measure the blade in one pair."""
        if self.state == "lost":
            return Sighting()
        margin = self.settings.mask_margin * self.imaged.rotor.chord
        if self.state == "faint":
            self._sum += self._narrow.cut(a, b)
            self._count += 1
            return Sighting(outlines=blade_polygons(self.imaged, self._first.values, 2 * margin))
        fit = self._fits.pop(name, None) or self._fit(self._narrow.cut(a, b))
        if isinstance(fit, Miss) or fit.evidence < self._least_evidence:
            return Sighting(stray=f"the blade is not within {self._narrow.reach[AZIMUTH]:g} degrees of its usual place")
        azimuth, pitch = fit.azimuth_given(self._rest), fit.pitch
        late = azimuth - self._reference
        if abs(late) > self._limit:
            return Sighting(azimuth, pitch, stray=f"the blade is {late:+.2f} degrees from its usual place")
        self._kept[name] = (fit, -self._gain * late)
        return Sighting(azimuth, pitch, -self._gain * late, blade_polygons(self.imaged, fit.values, margin))

    def forget(self, name: str) -> None:
        """Leave a sighted pair out of the result, because it gave no field."""
        self._kept.pop(name, None)

    def measured(self) -> MeasuredBlade:
        """Return what all the sighted pairs tell of the blade."""
        pose, turned, jitter = self.result() or (None, 0.0, np.nan)
        return MeasuredBlade(pose, turned, jitter, self.state, self.reason)

    def result(self) -> tuple[Pose, float, float] | None:
        """Return the pose in the mean of the turned fields, their mean turn, and the jitter (rms; NaN if unknown)."""
        if self.state == "faint" and self._count:
            pose = fit_blade(self._narrow, self._sum / self._count, self._look, clutter=self._clutter)
            return self._first if isinstance(pose, Miss) else pose, 0.0, np.nan
        if not self._kept:
            return None
        fits, turns = zip(*self._kept.values())
        rest = shared_rest(fits)
        azimuths = np.array([fit.azimuth_given(rest) for fit in fits])
        precision = np.sum([fit.precision for fit in fits], axis=0)
        pose = Pose(np.append(np.mean(azimuths + turns), rest), precision)
        return pose, float(np.mean(turns)), float(azimuths.std(ddof=1)) if len(fits) > 1 else np.nan
