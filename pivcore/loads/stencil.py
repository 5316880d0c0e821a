"""Differences in time over unequal steps."""

from dataclasses import dataclass

import numpy as np

MOST_POWERS = 5  # of the time that the average matches; higher ones would give many times wild weights


@dataclass(frozen=True)
class Stencil:
    """Weights over one or more times.

    The momentum balance is ``force = flux - d(impulse)/dt``. A difference of impulses is an average of that
    derivative over the interval, so the flux is averaged to match (Simpson's rule for equal steps). What passes
    through the band then cancels to fourth order, and only the force's own curvature in time is left.

    Attributes
    ----------
    centre
        Index of the time at which the force is wanted.
    delay
        How long after that time the weights hold.
    rate, curvature
        Weights of the first and second derivative.
    mean
        Weights of the matching average.
    """

    times: np.ndarray
    centre: int
    rate: np.ndarray
    curvature: np.ndarray
    mean: np.ndarray
    delay: float = 0.0

    def undelayed(self) -> "Stencil":
        return make_stencil(self.times, self.centre)

    def quietest_delay(self, noise: float, change: float) -> float:
        """Return the delay with the least sum of squares of the noise and of what the force changes meanwhile.

        Over unequal steps, the slope at the central time leans on the shorter one, which multiplies the errors of the
        fields. `noise` is the force's error without a delay, and `change` its expected rate of change.
        """
        gain = noise**2 / (self.rate @ self.rate)
        stiffness = gain * (self.curvature @ self.curvature) + change**2
        return float(-gain * (self.rate @ self.curvature) / stiffness) if stiffness else 0.0


def make_stencil(times: np.ndarray, centre: int, delay: float = 0.0) -> Stencil:
    """Return the weights at `delay` after ``times[centre]``. One time alone stands for a steady flow.

    The derivatives are those of a parabola, which is fitted by least squares to more than three times.
    """
    count = len(times)
    if count == 1:
        return Stencil(times, 0, np.zeros(1), np.zeros(1), np.ones(1))
    span = np.ptp(times)
    offset = (times - times[centre]) / span
    powers = np.arange(min(count, MOST_POWERS))[:, None]
    polynomial = np.linalg.pinv(offset ** powers[:3]).T
    curvature = 2 * polynomial[2] if count > 2 else np.zeros(2)
    rate = polynomial[1] + delay / span * curvature
    mean = np.linalg.pinv(offset**powers) @ (offset ** (powers + 1) / (powers + 1) @ rate)
    return Stencil(times, centre, rate / span, curvature / span**2, mean, delay)


def neighbours(times: np.ndarray, index: int, *, longest_step: float = 0.0, ratio: float = 5.0) -> list[int]:
    """Return the indices, ascending, to difference at ``times[index]``; `times` ascend.

    A neighbour is dropped if it is both farther than `longest_step` and `ratio` times as far as the other. At either
    end of the series the two nearest times are used, on the same terms.
    """
    first = int(np.clip(index - 1, 0, max(len(times) - 3, 0)))
    chosen = list(range(first, min(first + 3, len(times))))
    if len(chosen) == 3:
        steps = np.diff(times[chosen])
        far = chosen[0] if steps[0] > steps[1] else chosen[2]
        if far != index and steps.max() > max(longest_step, ratio * steps.min()):
            chosen.remove(far)
    return chosen
