"""What an experimenter compares a force with: the wind at the body, its circulation, and a survey of its wake.

The wake survey and the lift from the circulation hold for a steady flow, and only roughly for any other.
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


def outer_velocity(around: Surroundings, contours: np.ndarray, point: complex) -> np.ndarray:
    """Return, for each contour, the velocity at `point` that is due to all that lies outside the contour.

    This is Cauchy's integral of the conjugate velocity, to which the body's own field adds nothing.
    """
    velocity = around.planes.grid.sample(around.planes.velocity[around.stencil.centre], contours)
    steps = (np.roll(contours, -1, axis=1) - np.roll(contours, 1, axis=1)) / 2
    return ((velocity.conj() * steps / (contours - point)).sum(axis=1) / (2j * np.pi)).conj()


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


def lifting_circulation(around: Surroundings, contour: np.ndarray, wind: complex) -> float:
    """Return the circulation round `contour`, cut short so that it crosses the wake at right angles to the wind.

    Only then does it hold as much of one shear layer as of the other, and give the lift (Taylor's condition).
    """
    heading = np.exp(1j * np.angle(wind))
    along = contour / heading
    tail = (around.planes.outlines[around.stencil.centre] / heading).real.max()
    cut = (np.minimum(along.real, (tail + along.real.max()) / 2) + 1j * along.imag) * heading
    clear = around.planes.grid.holds(around.covered & ~around.others, cut).all()
    return float(around_contours(around, (cut if clear else contour)[None])[0].real)


def wake_drag(around: Surroundings, wind: complex, travel: complex) -> tuple[float, float]:
    """Return the drag over the density by Jones's method, and its uncertainty; NaN if no cut shows a whole wake.

    `wind` is relative to the body, which moves at `travel`. The loss of total pressure across each cut is the integral
    of speed times vorticity, so the static pressure need not have recovered there.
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
    surveys = []
    for distance in behind[:: -(-behind.size // CUTS) or 1]:
        line = (across + distance) * heading
        cut_speed, cut_slope, cut_stress = (grid.sample(values, line) for values in (speed, speed * swirl, stress))
        seen = grid.holds(planes.measured[centre], line)
        surveys.append(_survey(cut_speed, cut_slope, cut_stress, seen, step=grid.step / 2, wind=abs(wind)))
    drags = np.array([drag for drag in surveys if np.isfinite(drag)])
    if drags.size < 2:
        return np.nan, np.nan
    return float(drags.mean()), float(np.hypot(drags.std(ddof=1), SURVEY_ALLOWANCE * drags.mean()))


def _survey(
    speed: np.ndarray, slope: np.ndarray, stress: np.ndarray, seen: np.ndarray, *, step: float, wind: float
) -> float:
    """Return the drag from profiles across the wake, or NaN if they do not hold the whole of it."""
    total = -integrate.cumulative_trapezoid(slope * seen, dx=step, initial=0)
    third = total.size // 3
    middle = third + int(np.argmin(total[third:-third]))
    outside, ends = [], []
    for side in (-1, 1):
        rise, known = total[middle::side] - total[middle], seen[middle::side]
        if not known.any():
            return np.nan
        room = np.flatnonzero(known)[-1] - 2 * FLANK
        half_width = int(np.argmax(rise >= rise[: max(room, 1)].max() / 2))
        edge = min(int(WAKE_EDGE * half_width) + 2, room)
        if edge < max(LEAST_EDGE * half_width, 1):
            return np.nan
        ends.append(middle + side * edge)
        outside.append(total[middle] + rise[edge : edge + 2 * FLANK].mean())
    wake = slice(ends[0], ends[1] + 1)
    loss = np.linspace(outside[0], outside[1], ends[1] + 1 - ends[0]) - total[wake]
    if seen[wake].mean() < SEEN_SHARE or speed[wake].min() <= 0 or 2 * loss.max() >= wind**2:
        return np.nan
    far_behind = np.sqrt(wind**2 - 2 * loss)
    return float(step * np.sum(speed[wake] * (wind - far_behind) - (stress[wake] - stress[ends].mean())))
