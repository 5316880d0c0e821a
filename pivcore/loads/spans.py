"""Choosing over how many frames a series is differentiated.

A camera's frames are so close that their noise swamps the difference between them. The balance holds exactly for
means over blocks of frames, with the stresses within each block, so three such blocks take the place of three frames.
"""

from collections.abc import Callable

import numpy as np

from pivcore.loads.estimate import Solution
from pivcore.loads.series import Series
from pivcore.notes import Note

# The force is expected to swing about as that on a shedding cylinder does.
SWING, FREQUENCY = 0.5, 1.5  # as a lift coefficient; rad per chord of travel
QUIET = 0.02  # as a lift coefficient: noise that is not worth any smoothing
TOO_NOISY = 0.5  # likewise
CHECK_DEVIATIONS = 2.5  # by which, in the rms, a third of the span may give other forces


def smoothing_error(travel: np.ndarray | float) -> np.ndarray:
    """Return what is lost of the expected swing, when blocks are `travel` chords long and as far apart."""
    angle = FREQUENCY * np.asarray(travel)
    return SWING * (1 - np.sinc(angle / np.pi) * np.sinc(angle / (2 * np.pi)))


def choose_span(series: Series, solve_at: Callable[[int, int], Solution]) -> tuple[int, list[Note]]:
    """Return the odd number of frames with the least sum of noise and smoothing; `solve_at` takes an index and a span.

    The noise is that of a difference between single frames. A force that changes faster than expected shows as a
    difference from a shorter span, which is then taken.
    """
    count = len(series.times)
    trials = np.argsort(series.times)[[count // 2, 2 * count // 5, 3 * count // 5]]
    pilot = solve_at(trials[0], 1)
    noise = float(pilot.sampling_and_gaps[0].max()) / (pilot.unit_force or np.inf)
    if noise < QUIET:
        return 1, []
    spans = np.arange(1, max(count // 3, 1) + 1, 2)
    noises = noise / (spans * np.sqrt([series.block_length(int(span)) for span in spans]))
    travel = spans * series.step * pilot.inertial.relative_speed() / pilot.inertial.chord
    best = int(np.argmin(np.hypot(noises, smoothing_error(np.minimum(travel, np.pi / FREQUENCY)))))
    notes = []
    if noises[best] > TOO_NOISY and best == len(spans) - 1:
        message = (
            f"the {count} fields cover only {count * travel[0]:.2g} chords of travel, too little to tell the change of "
            "the flow from its noise. Record a longer series, or average the fields as samples of a steady flow."
        )
        notes.append(Note("short_series", message))
    span = int(spans[best])
    while span > 1:
        shorter = span // 3 | 1
        pairs = [(solve_at(index, span), solve_at(index, shorter)) for index in trials]
        scores = [(long.force - short.force) / np.hypot(*short.sampling_and_gaps) for long, short in pairs]
        if not np.sqrt(np.mean(np.square(scores))) > CHECK_DEVIATIONS:
            break
        span = shorter
    return span, notes
