"""A body's velocity and acceleration, from outlines that may have been tracked in images.

The second difference of three tracked places is mostly their scatter. The place and the angle are therefore each taken
for a parabola, plus a smooth random function (a Gaussian process), plus scatter. The function's time scale and its size
are not known, so the fits with all of them are averaged by how likely each makes the outlines. What the fits leave
open, at the ends of a series too, is the uncertainty.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pivcore.loads.planes import area_and_centre, chord_of, polar_moment, turn_angles
from pivcore.loads.stencil import Stencil

PIECE = 48  # frames: a long series is fitted in pieces, each with one to two times this to spare at either end
MOST_BUMPS = 200  # Gaussians that make up the random function; bounds the cost
SIZES = 10.0 ** np.arange(-2, 15)  # its variance over that of the scatter
UNLIKELY = 1e-4  # a fit with less weight is left out
ROUNDING = 1e-10  # chords or rad: the scatter of exact outlines
FINEST_TRACKING = 1e-5  # likewise: 0.01 px on a chord of 1000 px. Three outlines that agree better are exact


@dataclass(frozen=True)
class Coordinate:
    """One coordinate of the pose at some frames: the centroid as x + iy, or the angle.

    `covariance` is that of the `rates`, and `scatter` the deviation of the measured values, both for each component.
    """

    values: np.ndarray
    rates: np.ndarray
    covariance: np.ndarray
    scatter: float


def fit_coordinate(times: np.ndarray, values: np.ndarray, scatter: float | None, least_scatter: float) -> Coordinate:
    """Fit real or complex `values` at rising `times`. Without a `scatter`, it takes four to find it."""
    count, duration = len(times), np.ptp(times)
    clock, components = (times - times[0]) / duration, 1 + np.iscomplexobj(values)
    orders = np.arange(min(count, 3))
    powers = clock[:, None] ** orders
    solver = np.linalg.pinv(powers)
    to_value, to_rate = powers @ solver, (np.roll(powers, 1, axis=1) * orders / duration) @ solver
    rest, freedom = values - to_value @ values, components * (count - orders.size)
    known = None if scatter is None else max(scatter, least_scatter) ** 2
    if not freedom:
        return Coordinate(values, to_rate @ values, (scatter or 0) ** 2 * to_rate @ to_rate.T, scatter or 0.0)

    bases, scores, variances = [], [], []
    shortest = max(np.median(np.diff(clock)), 1 / MOST_BUMPS)
    for width in np.geomspace(shortest, 2, int(2 * np.log2(2 / shortest)) + 1):
        offsets = clock[:, None] / width - np.arange(-4, 1 / width + 5)
        bumps = np.exp(-(offsets**2) / 2)
        slopes = -offsets / (width * duration) * bumps - to_rate @ bumps
        padded = np.pad(bumps - to_value @ bumps, ((0, max(bumps.shape[1] - count, 0)), (0, 0)))
        shapes, strengths, turn = np.linalg.svd(padded, full_matrices=False)
        shapes = shapes[:count] * (strengths > 1e-12)
        amounts = shapes.T @ rest
        gains = 1 + SIZES[:, None] * strengths**2
        misfit = np.sum(abs(rest - shapes @ amounts) ** 2) + (abs(amounts) ** 2 / gains).sum(axis=1)
        misfit += freedom * least_scatter**2
        evidence = misfit / known if known else freedom * np.log(misfit)
        scores.append(-(evidence + components * np.log(gains).sum(axis=1)) / 2)
        variances.append(np.full(SIZES.size, known) if known else misfit / max(freedom - 2, freedom / 2))
        bases.append((shapes * strengths, slopes @ turn.T, strengths * amounts, SIZES[:, None] / gains))

    weights = special.softmax(scores)
    weights = np.where(weights > UNLIKELY, weights, 0) / weights[weights > UNLIKELY].sum()
    variance = float(np.sum(weights * variances))
    fitted, rates, covariance = to_value @ values, [], variance * to_rate @ to_rate.T
    for (shapes, slopes, pulls, spreads), shares, scatters in zip(bases, weights, variances):
        fitted = fitted + shapes @ (shares @ spreads * pulls)
        rates.append((spreads * pulls) @ slopes.T)
        covariance += slopes * ((shares * scatters) @ spreads) @ slopes.T
    mean = weights.ravel() @ np.vstack(rates)
    apart = np.vstack(rates) - mean
    covariance += ((apart.T * weights.ravel()) @ apart.conj()).real / components
    return Coordinate(fitted, to_rate @ values + mean, covariance, variance**0.5)


class BodyMotion:
    """The motion that fits one outline (complex, in m) at each of two or more `times` in s.

    Parameters
    ----------
    period
        If not 0, the last time leads on to the first.
    uncertainty
        Of an outline's place, in m. By default the outlines' scatter shows it. Of three, all that is no steady turn
        like a rotor blade's may be scatter.

    Attributes
    ----------
    outlines
        Those that were given, moved to the fitted poses.
    scatter
        Of their places, in m.
    """

    def __init__(
        self, outlines: Sequence[np.ndarray], times: np.ndarray, period: float = 0.0, uncertainty: float | None = None
    ) -> None:
        order, turns = np.argsort(times), (-1, 0, 1) if period else (0,)
        ordered = [outlines[index] for _ in turns for index in order]
        self._times = np.concatenate([times[order] + turn * period for turn in turns])
        self._repeats = len(turns)
        self._centres = np.array([area_and_centre(outline)[1] for outline in ordered])
        steps = [turn_angles(ordered[frame : frame + 2], 0)[1] for frame in range(len(ordered) - 1)]
        self._angles = np.append(0, np.cumsum(steps))
        self._chord = chord = chord_of(outlines[0])
        self._scatters = (None, None) if uncertainty is None else (uncertainty, 2 * uncertainty / chord)
        if uncertainty is None and len(ordered) == 3:
            self._scatters = self._unsteadiness()
        self._pieces: dict[tuple[int, int], tuple[Coordinate, Coordinate]] = {}

        self.outlines, scatters = list(outlines), []
        for frame, index in enumerate(order, len(order) if period else 0):
            place, angle, (at,) = self._piece(np.array([frame]))
            turn = np.exp(1j * (angle.values[at] - self._angles[frame]))
            self.outlines[index] = place.values[at] + (outlines[index] - self._centres[frame]) * turn
            scatters.append(place.scatter)
        self.scatter = float(np.median(scatters))

    def _unsteadiness(self) -> tuple[float, float]:
        """Return the scatter that would explain how three poses depart from a steady turn."""
        steps = np.diff(self._times)
        gain = np.linalg.norm([1 / steps[0], 1 / steps[0] + 1 / steps[1], 1 / steps[1]])
        moves = np.diff(self._centres) / np.exp(1j * (self._angles[1:] + self._angles[:-1]) / 2)
        shift, turn = (abs(np.diff(each / steps)[0]) / gain for each in (moves, np.diff(self._angles)))
        return shift * (shift > FINEST_TRACKING * self._chord), turn * (turn > FINEST_TRACKING)

    def _piece(self, frames: np.ndarray) -> tuple[Coordinate, Coordinate, np.ndarray]:
        """Return the place and the angle over a piece of the series that holds `frames`, and where those are in it."""
        ends = max(frames.min() // PIECE - 1, 0) * PIECE, min((frames.max() // PIECE + 2) * PIECE, len(self._times))
        if ends not in self._pieces:
            part = slice(*ends)
            self._pieces[ends] = (
                fit_coordinate(self._times[part], self._centres[part], self._scatters[0], ROUNDING * self._chord),
                fit_coordinate(self._times[part], self._angles[part], self._scatters[1], ROUNDING),
            )
        return *self._pieces[ends], frames - ends[0]

    def inertia_at(self, stencil: Stencil, outline: np.ndarray) -> dict[str, Any]:
        """Return what a `Problem` needs of the motion: the same difference of its rates as is taken of the fields."""
        place, angle, frames = self._piece(abs(self._times - stencil.times[:, None]).argmin(axis=1))
        found: dict[str, Any] = {"body_rates": (place.rates[frames], angle.rates[frames])}
        sizes = {"inertia": area_and_centre(outline)[0], "spin_inertia": polar_moment(outline)}
        for (name, size), path in zip(sizes.items(), (place, angle)):
            variance = self._repeats * abs(stencil.rate @ path.covariance[np.ix_(frames, frames)] @ stencil.rate)
            found[name] = size * (stencil.rate @ path.rates[frames])
            found[f"{name}_uncertainty"] = size * variance**0.5 if len(self._times) > 2 else np.inf
        return found


def moves(outlines: Sequence[np.ndarray]) -> bool:
    return any(not np.array_equal(outline, outlines[0]) for outline in outlines)
