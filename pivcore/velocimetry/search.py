"""The correlation passes, which bring the displacement to within about a pixel.

Early passes cover the whole image, binned. The last two run at full resolution, but only where those are unsure.
"""

from typing import NamedTuple

import numpy as np

from pivcore.kernels import Array
from pivcore.velocimetry.plan import Pass, PivPlan
from pivcore.velocimetry.preparation import Pairs

CANDIDATES, HIGHEST, SECOND = slice(0, 4), 4, 5  # planes of `Backend.correlate`
# The planes that a pass hands on: the field; 1 where the next pass should look again; 1 - 1 / ratio - CHANCE_LEAD,
# which is positive where peaks stand out more than they would by chance; and that ratio of the two highest peaks.
UV, UNSURE, EVIDENCE, RATIO = slice(0, 2), 2, 3, 4

# Empirical: tuned on synthetic images of known displacement.
MEDIAN_FLOOR = 0.3  # px; a smaller one rejects the true extremes of small vortices
REACH_PER_WINDOW = 1 / 8  # a gradient of a quarter over half a window, where correlation gives out
TELLING_REACH = 0.2  # in its place for large windows, whose peaks are seldom chance; less loses the flanks of jets
LEAST_REACH = 1.5  # px
TRUSTED_RATIO = 1.8  # such a peak needs two neighbours that agree, but no majority: a jet can be one window wide
WEAK_RATIO, WEAK_HEIGHT = 1.5, 0.6  # a peak below either is weak
# Noise weakens peaks all over a real image, but leaves them near their predictor, and refinement needs no more.
CONFIRMED = 1.0  # px; a weak peak of a binned pass that lies this near is not looked at again ...
AMBIGUOUS_RATIO = 1.25  # ... unless the second is nearly as high
CHANCE_LEAD = 0.2  # the mean of 1 - 1 / ratio over valid peaks, which unrelated images stay below
LARGEST_RATIO = 100.0  # reported where there is no second peak
# The error of a correlation peak of height h is taken as PEAK_ERROR * sqrt(PERFECT_PEAK / h - 1).
PEAK_ERROR = 0.2  # px
PERFECT_PEAK = 1.1  # above 1, so that no peak counts as exact
LOWEST_PEAK = 0.1  # lower ones count as this


def reach(window: int, telling: bool = False) -> float:
    """How far apart neighbouring vectors may be, in px."""
    return max(window * (TELLING_REACH if telling else REACH_PER_WINDOW), LEAST_REACH)


def squared_length(vector: Array) -> Array:
    return vector[0] ** 2 + vector[1] ** 2


def _candidates(peaks: Array, before: Array, wanted: Array, scale: int) -> tuple[list[Array], Array]:
    """Both peaks as whole displacements, and whether to trust the first. A window left out keeps its prediction."""
    first, second = peaks[0:2] * scale + before[UV], peaks[2:4] * scale + before[UV]
    return [np.where(wanted > 0, first, before[UV]), second], peaks[HIGHEST] > TRUSTED_RATIO * peaks[SECOND]


def _judge(
    peaks: Array, valid: Array, extended: Array, before: Array, wanted: Array, on_demand: bool, telling: bool
) -> list[Array]:
    """The planes to hand on."""
    highest, second, missing = peaks[HIGHEST], peaks[SECOND], np.isnan(valid[0])
    ratio = highest / np.maximum(second, highest / LARGEST_RATIO + 1e-9)
    correlated = highest > 0
    field = np.where(np.isnan(extended), before[UV], extended)
    weak = (ratio < WEAK_RATIO) | (highest < WEAK_HEIGHT)
    if not on_demand:
        weak = weak & ((squared_length(field - before[UV]) > CONFIRMED**2) | (ratio < AMBIGUOUS_RATIO))
    unsure = (missing | weak) * (wanted > 0)  # so also beside masks
    evidence = np.where(correlated, np.where(missing, 0, 1 - 1 / ratio) - CHANCE_LEAD, 0)
    if not telling:
        evidence, ratio = before[EVIDENCE], before[RATIO]
    elif on_demand:
        evidence, ratio = np.where(correlated, evidence, before[EVIDENCE]), np.where(correlated, ratio, before[RATIO])
    return [field, unsure, evidence, ratio]


def _peak_noise(peaks: Array, extended: Array, before: Array) -> tuple[Array, list[Array]]:
    """The peaks of the smallest windows are noisy, the more so the lower they are."""
    correlated = peaks[HIGHEST] > 0
    deviation = PEAK_ERROR * np.sqrt(PERFECT_PEAK / np.clip(peaks[HIGHEST], LOWEST_PEAK, 1) - 1)
    return np.where(np.isnan(extended), before[UV], extended), [correlated * deviation, correlated / deviation]


def _weighted_by_known(field: Array) -> list[Array]:
    return [np.where(np.isnan(field), 0, field), ~np.isnan(field[0])]


def _complete(level: Array, coarser: Array) -> list[Array]:
    return [level[UV] + (1 - level[2]) * (coarser[UV] / (coarser[2] + 1e-20)), 1]


def _fill_holes(plan: PivPlan, field: Array) -> Array:
    """Fill holes of any size in the first pass's field from ever coarser averages of it."""
    backend = plan.backend
    levels = [backend.evaluate(_weighted_by_known, field)]
    for down, _ in plan.pyramid:
        levels.append(backend.resample(levels[-1], down))
    filled = levels[-1]
    for level, (_, up) in zip(levels[-2::-1], plan.pyramid[::-1]):
        filled = backend.evaluate(_complete, level, backend.resample(filled, up))
    return filled[UV]


class _Outcome(NamedTuple):
    peaks: Array
    valid: Array  # NaN where no peak passed
    extended: Array  # with gaps filled
    before: Array  # what the pass before handed on, on this grid
    wanted: Array  # positive for the windows that were correlated; the number 1 if all were


def _correlate(plan: PivPlan, step: Pass, pairs: Pairs, state: Array, ensemble: bool) -> _Outcome:
    backend, scale, first = plan.backend, 2**step.level, step is plan.passes[0]
    before = state if first else backend.resample(state, step.onto)
    chosen = None if step.around_unsure is None else backend.resample(state[UNSURE][None], step.around_unsure)[0]
    wanted = 1 if chosen is None else chosen
    totals = backend.xp.zeros(step.windows.totals, "f4") if ensemble else None
    for pair in pairs():
        peaks = backend.correlate(*pair.frames[step.level], state[UV], step.dense, step.windows, chosen, totals)
    valid, trusted = backend.evaluate(_candidates, peaks, before, wanted, scale)
    limits = (
        MEDIAN_FLOOR * scale,
        reach(min(step.windows.size) * scale, step.telling),
        trusted if step.telling else None,
    )
    # Outliers that vouched for each other lose their support once their neighbours are gone.
    for _ in range(2 if chosen is None else 1):
        valid = backend.validate(valid, *limits)
    extended = backend.extend(valid)
    return _Outcome(peaks, valid, _fill_holes(plan, extended) if first else extended, before, wanted)


def search(plan: PivPlan, pairs: Pairs, *, ensemble: bool) -> tuple[Array, Array]:
    """Return on the main grid the field, and the planes that the last pass with large windows handed on."""
    backend = plan.backend
    state = plan.unsearched
    for step in plan.passes:
        found, on_demand = _correlate(plan, step, pairs, state, ensemble), step.around_unsure is not None
        if step.last and on_demand and plan.onto is None:
            state = found.before
        else:
            state = backend.evaluate(_judge, *found, on_demand, step.telling)
    if plan.onto is not None:
        state = backend.resample(state, plan.onto)
    if plan.onto is not None or not step.last:
        return state[UV], state
    field, noise = backend.evaluate(_peak_noise, found.peaks, found.extended, found.before)
    return backend.denoise(field, noise, plan.blocks)[UV], state
