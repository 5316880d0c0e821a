"""Where the flow travels with the rotor from phase to phase, which is where the blade is, and how far it travels."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pivcore.campaign.checks.sketch import Measurement, Plane, Station

REACH = 0.5  # chords: the deviation of the Gaussian window in which the blade's own flow is summed
NEAR = 1.2  # chords from the blade's middle, within which that window may lie
CELL = 0.25  # chords between the places that are tried
MOST_CELLS = 400  # along a side
STEP_FACTORS = (0.5, 1.0, 1.8)  # times the table's phase steps, which may be nominal
SWIRL = 0.5  # vorticity over strain rate, at which a vector counts half
NOISY = 0.1  # of the blade's speed, for each chord that it travels: the noise at which a vector counts half
AHEAD, NOSE_REACH = 0.05, 0.6  # chords: the centre, ahead of the nose, and the radius of the flow that gives the step
STEP_FLOOR = 0.25  # relative, times chord over radius: the flow at the nose also changes as it travels
FEWEST_POINTS = 60


@dataclass(frozen=True)
class Travel:
    """How well the change of the flow between phases is explained by its going round with the rotor."""

    share: float  # of the change near the stated blade that is explained
    strength: float  # what is explained there, over the greatest change anywhere
    busiest: complex  # where the flow changes most, whatever moves it
    clearest: complex  # where on the blade's path most is explained, at whatever azimuth


def find_travel(station: Station, tip_speed_ratio: float) -> Travel | None:
    """Look for the blade's own flow near the stated blade. Return None if no view has two phases."""
    steps = [step for view in station.views for step in view.steps()]
    if not steps:
        return None
    speed = np.nanmedian(np.concatenate([abs(plane.velocity).ravel() for plane in station.planes]))
    parts = [_changes(station, *step, tip_speed_ratio * speed + 1e-30) for step in steps]
    points, change, gains = (np.concatenate(part, axis=-1) for part in zip(*parts))
    if not change.any():
        return None
    windows = _Windows(points, station.rotor.chord)
    changes = windows.sums(change)
    explained = np.max([windows.sums(gain) for gain in gains], axis=0)
    on_path = abs(abs(windows.centres) - station.rotor.radius) < REACH * station.rotor.chord
    busiest, clearest = (complex(windows.centres.flat[values.argmax()]) for values in (changes, explained * on_path))
    explained *= abs(windows.centres - station.blade_middle(station.azimuth)) < NEAR * station.rotor.chord
    best = explained.argmax()
    if (most := float(explained.flat[best])) <= 0:
        return Travel(0.0, 0.0, busiest, clearest)
    return Travel(most / float(changes.flat[best]), most / float(changes.max()), busiest, clearest)


def _changes(station: Station, first: Plane, second: Plane, blade_speed: float) -> tuple[np.ndarray, ...]:
    """Return points, the squared change of velocity there, and what each of `STEP_FACTORS` explains of it.

    A change that the wind's carrying explains does not count, and nor does the wake, which slides along itself.
    """
    valid = np.isfinite(first.vorticity) & np.isfinite(first.velocity)
    points, velocity = first.nodes[valid], first.velocity[valid]
    turn = station.rotor.sense * np.radians(second.azimuth - first.azimuth)
    drift = abs(turn) * station.rotor.radius * velocity / blade_speed / 2
    still, carried = second.at(points) - velocity, second.at(points + drift) - first.at(points - drift)
    swirl = np.maximum(abs(first.vorticity[valid]), abs(second.at(points, second.vorticity)))
    strain = np.minimum(abs(first.strain[valid]), abs(second.at(points, second.strain)))
    weight = 1 / (1 + (swirl / (SWIRL * strain + 1e-6 * swirl + 1e-300)) ** 4)
    noise = first.broad_noise[valid] + second.at(points, second.broad_noise)
    weight /= 1 + noise / (NOISY * abs(turn) * station.rotor.radius / station.rotor.chord * blade_speed) ** 2
    change = np.minimum(abs(still), abs(carried)) ** 2
    halves = np.exp(0.5j * turn * np.array(STEP_FACTORS))[:, None]
    left = abs(second.at(points * halves) - first.at(points / halves)) ** 2
    return points, np.nan_to_num(weight * change), np.nan_to_num(weight * np.maximum(change - left, -change))


class _Windows:
    """Sums of values at scattered points, under Gaussian windows about the `centres` of a grid."""

    def __init__(self, points: np.ndarray, chord: float) -> None:
        corner = complex(points.real.min(), points.imag.min())
        cell = max(CELL * chord, np.ptp(points.real) / MOST_CELLS, np.ptp(points.imag) / MOST_CELLS)
        row, col = (np.rint(part / cell).astype(int) for part in ((points - corner).imag, (points - corner).real))
        self.centres = corner + cell * (np.arange(col.max() + 1) + 1j * np.arange(row.max() + 1)[:, None])
        self._index, self._width = np.ravel_multi_index((row, col), self.centres.shape), REACH * chord / cell

    def sums(self, values: np.ndarray) -> np.ndarray:
        binned = np.bincount(self._index, values, self.centres.size).reshape(self.centres.shape)
        return ndimage.gaussian_filter(binned, self._width, mode="constant")


def step_factor(station: Station, wind: complex) -> Measurement | None:
    """Return how far the flow round the nose travels between phases, over the steps of the table."""
    rotor, steps = station.rotor, []
    for first, second in (step for view in station.views for step in view.steps()):
        azimuth = (first.azimuth + second.azimuth) / 2
        ahead = (rotor.mount + AHEAD) * rotor.chord * rotor.forward(azimuth)
        points = first.nodes[abs(first.nodes - complex(*(rotor.position(azimuth) + ahead))) < NOSE_REACH * rotor.chord]
        steps.append((first, second, points, rotor.sense * np.radians(second.azimuth - first.azimuth)))
    if not steps:
        return None

    def misfits(factor: float) -> np.ndarray:
        parts = []
        for first, second, points, turn in steps:
            half = np.exp(0.5j * factor * turn)
            parts.append((second.at(points * half) - wind) / half - (first.at(points / half) - wind) * half)
        return np.concatenate(parts)

    factor = 1.0
    for _ in range(8):
        below, above = misfits(0.95 * factor), misfits(1.05 * factor)
        known = np.isfinite(below + above)
        misfit, slope = (above + below)[known] / 2, (above - below)[known] / 0.1
        if known.sum() < FEWEST_POINTS or not slope.any():
            return None
        change = -np.vdot(slope, misfit).real / np.vdot(slope, slope).real
        factor *= 1 + np.clip(change, -0.4, 0.4)
        if abs(change) < 0.005:
            # The misfit is coherent, so a good part of it could as well have gone into the factor.
            error = np.linalg.norm(misfit) / np.linalg.norm(slope) / 3
            return Measurement(float(factor), float(factor * np.hypot(STEP_FLOOR * rotor.chord / rotor.radius, error)))
    return None
