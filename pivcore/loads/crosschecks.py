"""What an experimenter compares a force with: the wind at the body, its circulation, and a survey of its wake.

The wake survey and the lift from the circulation hold for a steady flow in a uniform stream. The size of what each
neglects is taken from the field, never from the force, and where it is large there is no number.
"""

import numpy as np
from scipy import integrate

from pivcore.loads.contours import around_contours
from pivcore.loads.planes import area_and_centre, resample, turn_angles
from pivcore.loads.surroundings import Surroundings

THICKEST_SECTION = 0.35  # area over the square of the chord; a thicker body has no chord line
CUTS = 8  # across the wake, from the body's tail to the end of the data or to
FARTHEST_CUT = 1.5  # chords behind the tail
WAKE_EDGE, LEAST_EDGE = 2.5, 1.5  # half-widths from the wake's middle; at the first a Gaussian has fallen to 1%
FLANK = 3  # cells on either side of the wake that show the total pressure outside it
SURVEY_ALLOWANCE = 0.1  # of the drag, for what all cuts share: a wake is only a few vectors wide. An assumption
SEEN_SHARE = 0.9  # of a cut through the wake must be measured
AHEAD = 0.5  # chords before the nose, or as far as the data go, at which the stream must be even
# The most that the neglected terms may amount to, as a share of a cross-check. Choices: the terms are bounds, which a
# mean seldom reaches, since its own wake counts among them.
MOST_NEGLECTED, MOST_NEGLECTED_IN_MEAN = 0.25, 0.5
LEAST_LIFT = 0.2  # as a coefficient; a smaller lift is judged as if it were this one


def outer_velocity(around: Surroundings, contours: np.ndarray, point: complex, order: int = 0) -> np.ndarray:
    """Return the velocity (time, contour) at `point` that is due to all that lies outside each contour, or its slope.

    This is Cauchy's integral of the conjugate velocity, to which the body's own field adds nothing. `order` is 0 or 1.
    """
    velocity = np.array([around.planes.grid.sample(each, contours) for each in around.planes.velocity])
    steps = (np.roll(contours, -1, axis=1) - np.roll(contours, 1, axis=1)) / 2
    return ((velocity.conj() * steps / (contours - point) ** (order + 1)).sum(axis=-1) / (2j * np.pi)).conj()


def inertial_forces(
    around: Surroundings, contours: np.ndarray, point: complex, wind: complex, inertia: float
) -> tuple[float, float]:
    """Return the sizes of the lift and the drag, over the density, that need no vorticity, and that both methods miss.

    They are the added and the displaced mass times the acceleration of the wind as the body sees it, in time and along
    the stream. The added mass is at most that of a circle round the body, and along the wind about the displaced one.
    `inertia` is the size of the body's own.
    """
    outlines, stencil = around.planes.outlines, around.stencil.undelayed()
    area, spin = area_and_centre(outlines[stencil.centre])[0], stencil.rate @ turn_angles(outlines, stencil.centre)
    outer, strain = (outer_velocity(around, contours, point, order).mean(axis=1) for order in (0, 1))
    added = np.pi * around.chord**2 / 4
    unsteady = (added + area) * abs(stencil.rate @ outer - 1j * spin * wind) + (added * inertia / area if area else 0)
    convective = abs(strain[stencil.centre] * wind)
    return unsteady + (added + area) * convective, unsteady + 2 * area * convective


def body_velocity(around: Surroundings, point: complex) -> complex:
    """Return the velocity of a point of the body, from inertial surroundings."""
    outlines, stencil = around.planes.outlines, around.stencil.undelayed()
    centres = np.array([area_and_centre(outline)[1] for outline in outlines])
    spin = stencil.rate @ turn_angles(outlines, stencil.centre)
    return complex(stencil.rate @ centres + 1j * spin * (point - centres[stencil.centre]))


def angle_of_attack(outline: np.ndarray, wind: complex) -> float:
    """Return the angle in rad from a slender body's chord line to the wind, anticlockwise; NaN for a bluff body."""
    points = outline if outline.size <= 400 else resample(outline, 400)
    lines = (points - points[:, None]).ravel()
    chord = lines[np.argmax(abs(lines))]
    if not wind or area_and_centre(outline)[0] > THICKEST_SECTION * abs(chord) ** 2:
        return np.nan
    return float((np.angle(wind / chord) + np.pi / 2) % np.pi - np.pi / 2)


def lifting_circulations(around: Surroundings, contours: np.ndarray, wind: complex) -> np.ndarray:
    """Return the circulation round each contour, cut short so that it crosses the wake at right angles to the wind.

    Only then does it hold as much of one shear layer as of the other, and give the lift (Taylor's condition).
    """
    heading = np.exp(1j * np.angle(wind))
    along = contours / heading
    tail = (around.planes.outlines[around.stencil.centre] / heading).real.max()
    cuts = (np.minimum(along.real, (tail + along.real.max(axis=1, keepdims=True)) / 2) + 1j * along.imag) * heading
    clear = around.planes.grid.holds(around.covered & ~around.others, cuts).all(axis=1, keepdims=True)
    return around_contours(around, np.where(clear, cuts, contours)).real


def _most_neglected(around: Surroundings) -> float:
    return MOST_NEGLECTED if len(around.stencil.times) > 1 else MOST_NEGLECTED_IN_MEAN


def circulation_lift(
    around: Surroundings, circulations: np.ndarray, speed: float, inertial: float
) -> tuple[float, float]:
    """Return Kutta and Joukowski's lift over the density, to the left, and its uncertainty; NaN if it does not hold.

    Where the contours' `circulations` differ, vorticity is being shed or is carried by the stream.
    """
    lift, neglected = -circulations[-1] * speed, np.hypot(np.ptp(circulations) * speed, inertial)
    holds = neglected <= _most_neglected(around) * max(abs(lift), LEAST_LIFT * speed**2 * around.chord / 2)
    return (float(lift), float(neglected)) if holds else (np.nan, np.nan)


def wake_drag(around: Surroundings, wind: complex, travel: complex, inertial: float) -> tuple[float, float]:
    """Return the drag over the density by Jones's method, and its uncertainty; NaN if it does not hold.

    `wind` is relative to the body, which moves at `travel`. The loss of total pressure across each cut is the integral
    of speed times vorticity, so the static pressure need not have recovered there. Two cuts must show the whole
    wake, and neither the `inertial` force nor the losses that the stream has ahead of the body may rival the drag.
    """
    if not wind:
        return np.nan, np.nan
    planes, grid, centre = around.planes, around.planes.grid, around.stencil.centre
    heading = wind / abs(wind)
    body = planes.outlines[centre] / heading
    tail = body[np.argmax(body.real)]
    half = int(3 * around.chord / grid.step)
    across = tail + 0.5j * grid.step * np.arange(-half, half + 1)
    behind = np.arange(3 * grid.step, max(FARTHEST_CUT * around.chord, 4 * grid.step), grid.step)
    behind = behind[grid.holds(planes.measured[centre], (tail + behind + 2 * grid.step) * heading)]
    speed, swirl = ((planes.velocity[centre] - travel) / heading).real, grid.vorticity(planes.velocity[centre])
    stress = (planes.stress[centre] / heading**2).real
    ahead = body.real.min() - tail.real - np.arange(grid.step, max(AHEAD * around.chord, 4 * grid.step), grid.step)
    ahead = ahead[grid.holds(planes.measured[centre], (tail + ahead - 2 * grid.step) * heading)]
    upstream = (across + ahead.min(initial=0)) * heading
    brought = grid.sample(speed * swirl, upstream) * grid.holds(planes.measured[centre], upstream) * bool(ahead.size)
    brought = integrate.cumulative_trapezoid(brought, dx=grid.step / 2, initial=0)  # total pressure, but for its sign
    surveys = []
    for distance in behind[:: -(-behind.size // CUTS) or 1]:
        line = (across + distance) * heading
        cut_speed, cut_slope, cut_stress = (grid.sample(values, line) for values in (speed, speed * swirl, stress))
        seen = grid.holds(planes.measured[centre], line)
        surveys.append(_survey(cut_speed, cut_slope, cut_stress, seen, brought, step=grid.step / 2, wind=abs(wind)))
    drags, uneven = np.reshape([each for each in surveys if np.isfinite(each).all()], (-1, 2)).T
    if drags.size < 2 or np.hypot(inertial, uneven.mean()) > _most_neglected(around) * drags.mean():
        return np.nan, np.nan
    errors = drags.std(ddof=1), SURVEY_ALLOWANCE * drags.mean(), inertial, uneven.mean()
    return float(drags.mean()), float(np.linalg.norm(errors))


def _survey(
    speed: np.ndarray,
    slope: np.ndarray,
    stress: np.ndarray,
    seen: np.ndarray,
    brought: np.ndarray,
    *,
    step: float,
    wind: float,
) -> tuple[float, float]:
    """Return the drag from profiles across the wake, and that which the total pressure `brought` by the stream feigns.

    Both are NaN if the profiles do not hold the whole wake.
    """
    total = -integrate.cumulative_trapezoid(slope * seen, dx=step, initial=0)
    third = total.size // 3
    middle = third + int(np.argmin(total[third:-third]))
    outside, ends = [], []
    for side in (-1, 1):
        rise, known = total[middle::side] - total[middle], seen[middle::side]
        if not known.any():
            return np.nan, np.nan
        room = np.flatnonzero(known)[-1] - 2 * FLANK
        half_width = int(np.argmax(rise >= rise[: max(room, 1)].max() / 2))
        edge = min(int(WAKE_EDGE * half_width) + 2, room)
        if edge < max(LEAST_EDGE * half_width, 1):
            return np.nan, np.nan
        ends.append(middle + side * edge)
        outside.append(total[middle] + rise[edge : edge + 2 * FLANK].mean())
    wake = slice(ends[0], ends[1] + 1)
    loss = np.linspace(outside[0], outside[1], ends[1] + 1 - ends[0]) - total[wake]
    if seen[wake].mean() < SEEN_SHARE or speed[wake].min() <= 0 or 2 * loss.max() >= wind**2:
        return np.nan, np.nan
    far_behind = np.sqrt(wind**2 - 2 * loss)
    drag = step * np.sum(speed[wake] * (wind - far_behind) - (stress[wake] - stress[ends].mean()))
    return float(drag), float(step * abs(brought[wake] - brought[wake].mean()).sum())
