"""The azimuth of each phase of a station, from the blade as every view saw it.

A view's traverse error adds the same apparent azimuth to all its phases, so it drops out of their steps. One
robust least-squares fit finds these offsets, each phase's azimuth, and each recording's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pivcore.blade.fit import Pose
from pivcore.geometry import Rotor

FIT_FLOOR = 0.002  # degrees: what the edge's changing light and pixel pattern leave between recordings
USUAL_JITTER = 0.1  # degrees rms, where it could not be measured
TRAVERSE = 0.3  # degrees: a loose bound on a view's offset, which makes their mean zero
FURTHEST = 0.15  # chords by which the blade in one view may lie off the others
OUTLIER = 4.0  # standard deviations at which an equation's weight has halved


@dataclass(frozen=True)
class Shot:
    """One recording. `pose` is the blade in its field, which lies `turned` degrees after its mean trigger."""

    view: int
    phase: int
    table: float
    samples: int
    pose: Pose | None
    turned: float = 0.0
    jitter: float = np.nan


class Lead(NamedTuple):
    """The flow in shot `one` is `degrees` ahead of that in shot `other`, the two traverse errors included."""

    one: int
    other: int
    degrees: float
    deviation: float


@dataclass(frozen=True)
class Phases:
    """Degrees throughout. A phase that no view has measured has NaN."""

    azimuth: np.ndarray  # per phase
    uncertainty: np.ndarray  # per phase, the part that is independent between phases
    own: np.ndarray  # per shot, the azimuth of its field
    as_seen: dict[int, Pose]  # per view that saw the blade; its first value is how much too far ahead that appears


def consistent_poses(shots: Sequence[Shot], rotor: Rotor) -> list[bool]:
    """Tell which poses agree with the others: in path and pitch within a view, and in place between views."""
    good = np.array([shot.pose is not None for shot in shots])
    values = np.array([shot.pose.values[:3] if shot.pose else np.full(3, np.nan) for shot in shots])
    leeway = 3 * np.array([shot.pose.deviations[:3] if shot.pose else np.zeros(3) for shot in shots])
    views, phases = np.array([(shot.view, shot.phase) for shot in shots]).T
    off = np.array(
        [value - np.nanmedian(values[views == view], axis=0) for value, view in zip(values[good], views[good])]
    )
    if good.any():
        good[good] = np.all((abs(off) <= leeway[good] + (0, 0.02 * rotor.chord, 1.5))[:, 1:], axis=1)
    off = np.full(values.shape, np.nan)
    for phase in set(phases[good]):
        among = good & (phases == phase)
        off[among] = values[among] - np.median(values[among], axis=0)
    limits = np.array([np.degrees(FURTHEST * rotor.chord / rotor.radius), FURTHEST * rotor.chord, 2.0])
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


def solve_phases(shots: Sequence[Shot], rotor: Rotor, leads: Sequence[Lead] = ()) -> Phases:
    """Fit the azimuths of a station of which at least one shot has a pose."""
    seen = {index: shot.pose for index, shot in enumerate(shots) if shot.pose}
    measured = sorted({shots[index].phase for index in seen})
    views = sorted({shots[index].view for index in seen})
    middle = np.mean([pose.values[0] for pose in seen.values()])
    jitters = [shot.jitter**2 for shot in shots if np.isfinite(shot.jitter)]
    jitter = float(np.sqrt(np.mean(jitters))) if jitters else USUAL_JITTER
    floor = np.diag([FIT_FLOOR, 1e-4 * rotor.chord, 0.02, 0.02]) ** 2
    per_degree = np.radians(1) * rotor.radius

    system = _System()
    for index, pose in seen.items():
        view, step = shots[index].view, pose.values[0] - middle
        # In a turned camera the blade seems to drift outward from phase to phase. Where only a flank shows,
        # that would pass for a change of azimuth.
        terms: list[dict[tuple, float]] = [
            {("own", index): 1, ("offset", view): 1},
            {("outward", view): 1, ("drift",): step * per_degree, ("drift", view): step * per_degree},
            {("pitch", view): 1},
            {("edge", view): 1},
        ]
        system.add_correlated(terms, pose.values - (middle, 0, 0, 0), np.linalg.inv(pose.precision) + floor)
    system.add({("drift",): 1}, 0, np.radians(2.0))
    for view in views:
        system.add({("offset", view): 1}, 0, TRAVERSE)
        system.add({("drift", view): 1}, 0, np.radians(0.1))
    for index, shot in enumerate(shots):
        if shot.phase in measured:
            scatter = np.hypot(jitter / np.sqrt(shot.samples), FIT_FLOOR)
            system.add({("own", index): 1, ("phase", shot.phase): -1}, shot.turned, scatter, doubted=True)
    for one, other, degrees, deviation in leads:
        pair = sorted((shots[one].view, shots[other].view))
        sign = 1 if pair[0] == shots[one].view else -1
        system.add(
            {("own", one): 1, ("own", other): -1, ("pair", *pair): sign},
            degrees,
            np.hypot(deviation, FIT_FLOOR),
            doubted=True,
        )
    system.solve()

    azimuth = middle + np.array([system["phase", phase] for phase in range(max(shot.phase for shot in shots) + 1)])
    centring = np.eye(len(measured)) - 1 / len(measured)
    variances = np.diag(centring @ system.covariance([("phase", phase) for phase in measured]) @ centring)
    uncertainty = np.full(azimuth.size, np.nan)
    uncertainty[measured] = np.sqrt(variances * len(measured) / max(len(measured) - 1, 1))
    as_seen = {
        view: Pose(
            np.array([system[name, view] for name in ("offset", "outward", "pitch", "edge")]),
            np.mean([pose.precision for index, pose in seen.items() if shots[index].view == view], axis=0),
        )
        for view in views
    }
    return Phases(
        azimuth, uncertainty, middle + np.array([system["own", index] for index in range(len(shots))]), as_seen
    )
