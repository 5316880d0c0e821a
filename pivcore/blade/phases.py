"""The azimuth of each phase of a station, from the blade as every view saw it.

A view's traverse error adds the same apparent azimuth to all its phases, so it drops out of their steps. One
robust least-squares fit finds these offsets, each phase's azimuth, and each recording's own. It pools what the
recordings share: within a view the blade's path and how it is lit and seen, and between views the camera's turn, the
pitch and the magnification of the near end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pivcore.blade.pose import AZIMUTH, BESIDE_AZIMUTH, BRIEF, MAGNIFICATION, PLACEMENT, Pose
from pivcore.geometry import Rotor

# These bounds and priors are empirical. `benchmarks/image_campaigns.py` measures the forces that they lead to.
FIT_FLOOR = 0.004  # degrees: what the edge's changing light and pixel pattern leave between recordings
USUAL_JITTER = 0.1  # degrees rms, where it could not be measured
TRAVERSE = 0.3  # degrees: a loose bound on a view's offset, which makes their mean zero
FURTHEST = 0.15  # chords by which the blade in one view may lie off the others
OUTLIER = 4.0  # standard deviations at which an equation's weight has halved
OUTWARD_FLOOR, PITCH_FLOOR, EDGE_FLOOR = 1e-4, 0.02, 0.02  # as FIT_FLOOR, in chords, degrees and cells
MAGNIFICATION_FLOOR, FOOT_FLOOR = 2e-4, 1e-3  # likewise, as a ratio and in chords
OWN_PITCH, OWN_MAGNIFICATION = 0.3, 0.005  # degrees and a ratio: what glare and the lens add in each view
SAME_NEAR_END = 0.02  # difference in magnification beyond which two recordings have not seen the same edge
LEEWAY = 3  # standard deviations that a pose may lie beyond the limits below
PATH_WITHIN_VIEW, PITCH_WITHIN_VIEW = 0.02, 1.5  # chords and degrees by which one view's phases may differ
SAME_SWEEP = 0.07  # share by which the blade's speed may differ between recordings
PITCH_BETWEEN_VIEWS = 2.0  # degrees
SHARED_TURN, OWN_TURN = 2.0, 0.1  # degrees: the expected turn of the camera, common to all views and in each


@dataclass(frozen=True)
class RecordingPose:
    """One recording. `pose` is the blade in its field, which lies `turned` degrees after its mean trigger."""

    view: int
    phase: int
    table: float
    samples: int
    pose: Pose | None
    turned: float = 0.0
    jitter: float = np.nan
    sweep: float = np.nan
    sweep_uncertainty: float = np.nan


class AzimuthOffset(NamedTuple):
    """The flow in recording `one` is `degrees` ahead of that in recording `other`, the two traverse errors included."""

    one: int
    other: int
    degrees: float
    deviation: float


@dataclass(frozen=True)
class Phases:
    """Degrees throughout. A phase that no view has measured has NaN."""

    azimuth: np.ndarray  # per phase
    uncertainty: np.ndarray  # per phase, of its recordings' own azimuths; the part that differs between phases
    own: np.ndarray  # per recording, the azimuth of its field
    as_seen: dict[int, Pose]  # per view that saw the blade; its azimuth is how much too far ahead that appears


def _odd_sweeps(recordings: Sequence[RecordingPose]) -> np.ndarray:
    """Tell where the blade seems quicker or slower than in the surest recordings, as edges of another depth do."""
    sweeps, deviations = np.array([(each.sweep, each.sweep_uncertainty) for each in recordings]).T
    weights = np.array([1 / (each.pose.deviations[AZIMUTH] + FIT_FLOOR) if each.pose else 0 for each in recordings])
    known = np.isfinite(sweeps) & (weights > 0)
    if not known.any():
        return known
    usual = np.quantile(sweeps[known], 0.5, weights=weights[known], method="inverted_cdf")
    return abs(sweeps - usual) > SAME_SWEEP * abs(usual) + LEEWAY * np.hypot(deviations, np.median(deviations[known]))


def consistent_poses(recordings: Sequence[RecordingPose], rotor: Rotor) -> list[bool]:
    """Tell which poses agree with the others: in speed, in path and pitch within a view, and in place between views."""
    good = np.array([recording.pose is not None for recording in recordings]) & ~_odd_sweeps(recordings)
    values = np.array(
        [recording.pose.values[PLACEMENT] if recording.pose else np.full(3, np.nan) for recording in recordings]
    )
    leeway = LEEWAY * np.array(
        [recording.pose.deviations[PLACEMENT] if recording.pose else np.zeros(3) for recording in recordings]
    )
    views, phases = np.array([(recording.view, recording.phase) for recording in recordings]).T
    off = np.array(
        [value - np.nanmedian(values[views == view], axis=0) for value, view in zip(values[good], views[good])]
    )
    if good.any():
        agrees = abs(off) <= leeway[good] + (0, PATH_WITHIN_VIEW * rotor.chord, PITCH_WITHIN_VIEW)
        good[good] = agrees[:, BESIDE_AZIMUTH].all(axis=1)
    off = np.full(values.shape, np.nan)
    for phase in set(phases[good]):
        among = good & (phases == phase)
        off[among] = values[among] - np.median(values[among], axis=0)
    limits = np.array([np.degrees(FURTHEST * rotor.chord / rotor.radius), FURTHEST * rotor.chord, PITCH_BETWEEN_VIEWS])
    for view in set(views[good]):
        own = good & (views == view)
        good[own] = np.all(abs(np.median(off[own], axis=0)) <= limits + leeway[own].mean(axis=0))
    return good.tolist()


class _System:
    """Linear equations in named unknowns, of which the doubted ones may be outliers."""

    def __init__(self) -> None:
        self._rows: list[tuple[dict[tuple, float], float, bool]] = []

    def add(self, terms: dict[tuple, float], value: float, deviation: float, *, doubted: bool = False) -> None:
        self._rows.append(({name: factor / deviation for name, factor in terms.items()}, value / deviation, doubted))

    def add_correlated(self, terms: Sequence[dict[tuple, float]], values: np.ndarray, covariance: np.ndarray) -> None:
        for mix in np.linalg.inv(np.linalg.cholesky(covariance)):
            mixed = {name: share * factor for share, each in zip(mix, terms) for name, factor in each.items()}
            self.add(mixed, mix @ values, 1.0)

    def solve(self) -> None:
        self._names = list({name: None for terms, *_ in self._rows for name in terms})
        design = np.array([[terms.get(name, 0.0) for name in self._names] for terms, *_ in self._rows])
        values, doubted = (np.array([row[column] for row in self._rows]) for column in (1, 2))
        weights = np.ones(len(values))
        for _ in range(40):
            self._covariance = np.linalg.inv((design.T * weights) @ design)
            self._solution = self._covariance @ (design.T @ (weights * values))
            weights = 1 / (1 + doubted * ((design @ self._solution - values) / OUTLIER) ** 2)

    def __getitem__(self, name: tuple) -> float:
        return float(self._solution[self._names.index(name)]) if name in self._names else np.nan

    def covariance(self, names: Sequence[tuple]) -> np.ndarray:
        columns = [self._names.index(name) for name in names]
        return self._covariance[np.ix_(columns, columns)]


def mean_scatter(recording: RecordingPose, among: Sequence[RecordingPose]) -> float:
    """Return the standard deviation that the station's jitter gives to the mean azimuth of one recording."""
    jitters = [each.jitter**2 for each in among if np.isfinite(each.jitter)]
    return float(np.sqrt((np.mean(jitters) if jitters else USUAL_JITTER**2) / recording.samples))


def _comparable(poses: dict[int, Pose]) -> dict[int, Pose]:
    """Return the poses of one view, of which those keep their silhouette that agree on its near end."""
    near = {
        index: (pose.values[MAGNIFICATION], pose.deviations[MAGNIFICATION])
        for index, pose in poses.items()
        if pose.values.size > BRIEF and pose.values[MAGNIFICATION] > 1
    }
    usual = np.median([value for value, _ in near.values()] or [1.0])
    agree = {index for index, (value, deviation) in near.items() if abs(value - usual) < SAME_NEAR_END + deviation}
    return {index: pose if index in agree else pose.brief() for index, pose in poses.items()}


def fit_phases(recordings: Sequence[RecordingPose], rotor: Rotor, offsets: Sequence[AzimuthOffset] = ()) -> Phases:
    """Fit the azimuths of a station of which at least one recording has a pose."""
    seen: dict[int, Pose] = {}
    for view in sorted({recording.view for recording in recordings}):
        seen |= _comparable({at: each.pose for at, each in enumerate(recordings) if each.pose and each.view == view})
    measured = sorted({recordings[index].phase for index in seen})
    views = sorted({recordings[index].view for index in seen})
    middle = float(np.mean([pose.azimuth for pose in seen.values()]))
    floors = [FIT_FLOOR, OUTWARD_FLOOR * rotor.chord, PITCH_FLOOR, EDGE_FLOOR]
    floors += [EDGE_FLOOR, MAGNIFICATION_FLOOR, FOOT_FLOOR * rotor.chord, FOOT_FLOOR * rotor.chord]
    per_degree = np.radians(1) * rotor.radius

    system = _System()
    for index, pose in seen.items():
        view, step = recordings[index].view, pose.azimuth - middle
        # In a turned camera the blade seems to drift outward from phase to phase. Where only a flank shows,
        # that would pass for a change of azimuth.
        terms: list[dict[tuple, float]] = [
            {("own", index): 1, ("offset", view): 1},
            {("outward", view): 1, ("drift",): step * per_degree, ("drift", view): step * per_degree},
        ]
        for name in ("pitch", "edge", "growth", "magnification", "foot x", "foot y"):
            terms.append({(name, view): 1})
        size = pose.values.size
        covariance = np.linalg.inv(pose.precision) + np.diag(floors[:size]) ** 2
        system.add_correlated(terms[:size], pose.later(-middle).values, covariance)
    system.add({("drift",): 1}, 0, np.radians(SHARED_TURN))
    for view in views:
        system.add({("offset", view): 1}, 0, TRAVERSE)
        system.add({("drift", view): 1}, 0, np.radians(OWN_TURN))
        system.add({("pitch", view): 1, ("pitch",): -1}, 0, OWN_PITCH, doubted=True)
        if any(pose.values.size > BRIEF and recordings[index].view == view for index, pose in seen.items()):
            system.add({("magnification", view): 1, ("magnification",): -1}, 0, OWN_MAGNIFICATION, doubted=True)
    for index, recording in enumerate(recordings):
        if recording.phase in measured:
            scatter = np.hypot(mean_scatter(recording, recordings), FIT_FLOOR)
            system.add({("own", index): 1, ("phase", recording.phase): -1}, recording.turned, scatter, doubted=True)
    for one, other, degrees, deviation in offsets:
        pair = sorted((recordings[one].view, recordings[other].view))
        sign = 1 if pair[0] == recordings[one].view else -1
        system.add(
            {("own", one): 1, ("own", other): -1, ("pair", *pair): sign},
            degrees,
            np.hypot(deviation, FIT_FLOOR),
            doubted=True,
        )
    system.solve()

    azimuth = middle + np.array(
        [system["phase", phase] for phase in range(max(recording.phase for recording in recordings) + 1)]
    )
    centring = np.eye(len(measured)) - 1 / len(measured)
    # Every field is moved to its phase, so jitter leaves no error. What is not known of its own azimuth does.
    among = [index for index, recording in enumerate(recordings) if recording.phase in measured]
    members = np.equal.outer(measured, [recordings[index].phase for index in among])
    steps = centring @ (members / members.sum(axis=1, keepdims=True))
    variances = np.diag(steps @ system.covariance([("own", index) for index in among]) @ steps.T)
    uncertainty = np.full(azimuth.size, np.nan)
    uncertainty[measured] = np.sqrt(variances * len(measured) / max(len(measured) - 1, 1))
    as_seen = {
        view: Pose(
            np.array([system[name, view] for name in ("offset", "outward", "pitch", "edge")]),
            np.mean([pose.brief().precision for index, pose in seen.items() if recordings[index].view == view], axis=0),
        )
        for view in views
    }
    return Phases(
        azimuth, uncertainty, middle + np.array([system["own", index] for index in range(len(recordings))]), as_seen
    )
