"""The time between phases, told from how far the fluid carries its own vorticity.

Away from the blade no force acts on the fluid, so its vorticity goes with it and only spreads and fades. This needs
neither the wind speed nor the induction, and holds for any scale of length that the vectors share.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from pivcore.campaign.checks.sketch import Measurement, Plane, Station
from pivcore.fields.sampling import Sampler
from pivcore.geometry import Flow

CLEARANCE = 0.4  # chords from the blade, within which vorticity is made
MOST_POINTS = 6000  # of a station: those at which the vorticity is steepest
FEWEST_POINTS = 100
BIAS = 0.25  # of the factor, for each part of the drift's effect that is left unexplained; empirical
BLOCK = 6  # cells: the side of the squares whose errors count as independent
FEWEST_BLOCKS = 8
MOST_ROUNDS = 8
BLURRED = 2.0  # the sampling error over what the stresses show of it, once vortices wander by their size; empirical


def _curvatures(values: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return f_xx + f_yy, and f_xx - f_yy + 2i f_xy."""
    xx, yy = (ndimage.correlate1d(values, [1, -2, 1], axis) / step**2 for axis in (1, 0))
    return xx + yy, xx - yy + 2j * np.gradient(np.gradient(values, step, axis=0), step, axis=1)


class _Vorticity:
    """A plane's vorticity, ready to be interpolated."""

    def __init__(self, plane: Plane) -> None:
        self.plane = plane
        values = plane.vorticity
        valid = np.isfinite(values) & np.isfinite(plane.velocity)
        along_y, along_x = np.gradient(values, plane.y, plane.x)
        self.slope = along_x + 1j * along_y
        laplacian, skew = _curvatures(values, plane.step)
        # Smoothing, by PIV's windows too, leaves out a transport that grows with the strain (the gradient model).
        unresolved = (plane.strain.conj() * skew).real
        turbulent = (
            _curvatures(plane.stress.imag, plane.step)[1].real - _curvatures(plane.stress.real, plane.step)[1].imag
        )
        self._sources = laplacian + 1j * unresolved, turbulent
        # A linear rule would damp the noise midway between nodes, and so draw the fit to half a cell.
        self._sampler = Sampler(plane.x, plane.y, valid)
        self._spline = self._sampler.spline(np.where(valid, values, 0))

    def terms(self, points: np.ndarray) -> np.ndarray:
        """Return the vorticity, its change per second of travel, and what three ways of spreading add, shape (5, n)."""
        plane, known = self.plane, np.nan_to_num(points)
        values = self._sampler.at(known.real, known.imag).evaluate(self._spline)
        along = (plane.at(points).conj() * plane.at(points, self.slope)).real
        spreading, turbulent = (plane.at(points, source) for source in self._sources)
        return np.array([values, along, spreading.real, spreading.imag, turbulent])


@dataclass(frozen=True)
class _Step:
    first: _Vorticity
    second: _Vorticity
    seconds: float  # as the settings have it
    points: np.ndarray

    def equations(self, factor: float) -> np.ndarray:
        """Return, on (6, n), the change of vorticity along each path, and its slopes: first that with `factor`."""
        first, second, half = self.first.plane, self.second.plane, factor * self.seconds / 2
        middle = (first.at(self.points) + second.at(self.points)) / 2
        earlier, later = first.at(self.points - half * middle), second.at(self.points + half * middle)
        before = self.first.terms(self.points - half * (3 * earlier + later) / 4)
        after = self.second.terms(self.points + half * (3 * later + earlier) / 4)
        mean, along, *spreading = (before + after) * self.seconds / 2
        return np.array([after[0] - before[0], along, *spreading, mean])

    def sampling_error(self, influence: np.ndarray) -> float:
        """Return what this step adds to the factor's error, if each mean has its vortices a little early or late.

        That leaves no misfit to judge by, but it shows in the stresses: passages that differ so fluctuate along the
        change that the drift makes. `influence` is the share of each point in the factor.
        """
        plane, planes = self.first.plane, (self.first.plane, self.second.plane)
        stress = sum(each.at(self.points, each.stress) / each.attrs["samples"] for each in planes)
        velocity, along_x, along_y = (plane.at(self.points, values) for values in (None, *plane.gradients))
        change = self.seconds * (velocity.real * along_x + velocity.imag * along_y)
        aligned = 2 * (stress * np.exp(-2j * np.angle(change))).real
        noise, signal = np.nansum(influence * [aligned, abs(change) ** 2], axis=1)
        return float(influence.sum() * np.sqrt(max(noise, 0) / (signal + 1e-300)))


def time_factor(station: Station, flow: Flow) -> Measurement | None:
    """Return the time between the phases over that which the table and the rotor's stated speed give.

    It is negative if the flow runs backward from phase to phase, and None if the flow does not tell.
    """
    steps = _steps(station, flow)
    if not steps:
        return None
    cells = np.concatenate([step.points for step in steps]) / (BLOCK * station.planes[0].step)
    blocks = np.unique(np.floor(cells.real) + 1j * np.floor(cells.imag), return_inverse=True)[1]
    factor = 0.0
    for _ in range(MOST_ROUNDS):
        equations = np.concatenate([step.equations(factor) for step in steps], axis=1)
        known = np.isfinite(equations).all(axis=0)
        if known.sum() < FEWEST_POINTS or np.unique(blocks[known]).size < FEWEST_BLOCKS:
            return None
        in_use = np.unique(blocks[known], return_inverse=True)[1]
        influence = np.zeros(known.size)
        change, scatter, unexplained, influence[known] = _solve(equations[:, known], in_use)
        factor += change
        if abs(change) < max(0.3 * scatter, 1e-3 * abs(factor)):
            shares = np.split(influence, np.cumsum([step.points.size for step in steps[:-1]]).astype(int))
            # The errors of the inner phases cancel between their two steps.
            sampling = BLURRED * math.hypot(*map(_Step.sampling_error, steps, shares))
            sampling /= math.sqrt(max(len(view.steps()) for view in station.views))
            return Measurement(factor, math.hypot(scatter, sampling, BIAS * unexplained / (abs(factor) + 1e-150)))
    return None


def _solve(equations: np.ndarray, blocks: np.ndarray) -> tuple[float, float, float, np.ndarray]:
    """Return the factor's change and scatter, the squared misfit over that of a change of 1, and each point's share.

    Blocks in which the equation fails, as where passages differ and no stresses are given, count less.
    """
    weights = np.ones(blocks.size)
    for _ in range(3):
        change, slopes = equations[0] * weights, (equations[1:] * weights).T
        sizes = np.linalg.norm(slopes, axis=0) + 1e-150
        solver = np.linalg.pinv(slopes / sizes) / sizes[:, None]
        fit = -solver @ change
        misfit = change + slopes @ fit
        variances = np.bincount(blocks, (misfit / weights) ** 2) / np.bincount(blocks)
        weights = (variances + np.median(variances) + 1e-150)[blocks] ** -0.5
    scatter = np.linalg.norm(np.bincount(blocks, solver[0] * misfit))
    influence = (slopes[:, 0] / sizes[0]) ** 2
    return float(fit[0]), float(scatter), float((np.linalg.norm(misfit) / sizes[0]) ** 2), influence


def _steps(station: Station, flow: Flow) -> list[_Step]:
    """Return the station's pairs of phases, each with its share of the steepest points that are clear of the blades."""
    rotor, found = station.rotor, []
    for view in station.views:
        vorticity = {id(plane): _Vorticity(plane) for plane in view.planes}
        for first, second in view.steps():
            earlier, later = vorticity[id(first)], vorticity[id(second)]
            steepness = abs(earlier.slope) + abs(second.at(first.nodes, later.slope))
            known = np.isfinite(steepness)
            seconds = float(rotor.time_at(second.azimuth, flow) - rotor.time_at(first.azimuth, flow))
            found.append((earlier, later, seconds, first.nodes[known], steepness[known]))
    if sum(each[-1].size for each in found) < FEWEST_POINTS:
        return []
    azimuths = [plane.azimuth for plane in station.planes]
    outlines = [
        rotor.outline(azimuth + 360 * blade / rotor.blades)[::4]
        for azimuth in np.linspace(min(azimuths), max(azimuths), 3)
        for blade in range(int(rotor.blades))
    ]
    blades = KDTree(np.concatenate(outlines))
    least = np.sort(np.concatenate([each[-1] for each in found]))[-MOST_POINTS:][0]
    steps = []
    for earlier, later, seconds, points, steepness in found:
        points = points[steepness >= least]
        clear = blades.query(np.column_stack([points.real, points.imag]))[0] > CLEARANCE * rotor.chord
        if clear.any():
            steps.append(_Step(earlier, later, seconds, points[clear]))
    return steps
