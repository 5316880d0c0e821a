"""Choosing over how many frames a series is differentiated.

A camera's frames are so close that their noise swamps the difference between them. The balance holds exactly for
means over blocks of frames, with the stresses within each block, so three such blocks take the place of three frames.
"""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy import sparse

from pivcore.loads.estimate import Solution
from pivcore.loads.series import Series
from pivcore.loads.stencil import Stencil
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
    travel = spans * series.step * pilot.speed / pilot.inertial.chord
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


def with_seen_truncation(result: xr.Dataset, series: Series, stencils: Sequence[Stencil]) -> xr.Dataset:
    """Raise the source `truncation` of a series of loads to what their own curvature in time shows, beyond noise.

    Each load is its stencil's mean of the true ones: found = (1 + D) true. So it is off by about (D - D D) found.
    """
    count = len(stencils)
    means = sparse.lil_array((count, count))
    for index, stencil in enumerate(stencils):
        apart = stencil.times[:, None] - series.times
        if series.period:
            apart = (apart + series.period / 2) % series.period - series.period / 2
        means[index, abs(apart).argmin(axis=1)] = stencil.mean
    excess = means.tocsr() - sparse.eye_array(count)
    bias = excess - excess @ excess
    added = {}
    for load, name in (("force", "budget"), ("moment", "moment_budget")):
        table = result[name]
        noise = (table.sel(source=["sampling", "motion"]) ** 2).sum("source").values
        seen = np.sqrt(((bias @ result[load].values) ** 2 - bias.power(2) @ noise).clip(0))
        expected = table.sel(source="truncation").values
        added[load] = (seen**2 - expected**2).clip(0)
        table.loc[{"source": "truncation"}] = np.maximum(seen, expected)
    along = np.cos(np.radians(result.wind_direction.values)) ** 2
    added["drag"] = along * added["force"][:, 0] + (1 - along) * added["force"][:, 1]
    added["lift"] = added["force"].sum(axis=1) - added["drag"]
    for load, variance in added.items():
        result[f"{load}_uncertainty"].values = np.sqrt(result[f"{load}_uncertainty"].values ** 2 + variance)
    return result
