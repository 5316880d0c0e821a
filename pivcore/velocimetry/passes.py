"""The multi-pass driver, written once for all back ends and for single pairs and ensembles alike.

Correlation passes bring the displacement to within a fraction of a pixel. Rounds of Gauss-Newton refinement,
each followed by a Wiener filter set by the noise that the round measured, do the rest.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pivcore.field import Flag
from pivcore.kernels import Array
from pivcore.kernels.constants import MATCH_CELL
from pivcore.velocimetry.plan import Pass, Plan
from pivcore.velocimetry.preparation import Prepared

PLANES = (
    "u",
    "v",
    "u_unfiltered",
    "v_unfiltered",
    "u_uncertainty",
    "v_uncertainty",
    "peak_height",
    "peak_ratio",
    "flag",
)
FLAG_PLANE = PLANES.index("flag")

# What the kernels return; `pivcore.kernels.reference` defines each.
CANDIDATES, HEIGHTS = slice(0, 4), slice(4, 6)  # `correlate`: u, v of the two best peaks, and their heights
SUM_GX_GX, SUM_GY_GY, SUM_WEIGHT = 2, 4, 5  # `match`: the squared gradients, and the pixels' weights
STEP, VARIANCE, QUALITY = slice(0, 2), slice(2, 4), slice(4, 7)  # `solve`
UV, NOISE_LEFT = slice(0, 2), 2  # `denoise`

# No number below comes from a paper. They are empirical, tuned on synthetic images of known displacement, so judge
# a change with the PIV accuracy benchmark and tests/velocimetry, and on images that did not set it.
MEDIAN_FLOOR = 0.3  # px; a smaller one rejects the true extremes of small vortices
LEAST_COVER = 0.2  # share of a window that must be inside both images and outside the masks
LEAST_CORRELATION = 0.15  # of the deformed windows, for a vector to be validated at all
LEAST_TEXTURE = 0.002  # mean squared gradient, which is near 0.3 among particles
LARGEST_RATIO = 100.0  # reported where there is no second peak
REPLACED_UNCERTAINTY = 0.2  # px, added for a vector that is interpolated
TOLERANCE = 2.2  # a pixel's weight halves where its misfit is this many times the typical one nearby
NOISE_MARGIN = 2.0  # the filter keeps what has this many times the power of the measured noise
FIRST_TOLERANCE = 0.15  # squared misfit that halves a weight in the first round; frames have a variance near 0.3
TOLERANCE_RANGE = 1e-4, 10  # keeps the weights finite on frames that match perfectly, or not at all
FIRST_STEP_ERROR = 0.1  # share of the first step's squared length that counts as noise
REACH_PER_WINDOW = 1 / 8  # a gradient of a quarter over half a window, where correlation gives out
LEAST_REACH = 1.5  # px
# The error of a correlation peak of height h is taken as PEAK_ERROR * sqrt(PERFECT_PEAK / h - 1).
PEAK_ERROR = 0.2  # px
PERFECT_PEAK = 1.1  # above 1, so that no peak counts as exact
LOWEST_PEAK = 0.1  # lower ones count as this

# The uncertainty's terms, fitted so that it matches the true error on those images.
FILTERED_NOISE_GAIN = 1.2  # on the share of the noise that the filter reports to have passed
PLANE_NOISE_SHARE = 0.045  # the filter always keeps each block's plane, and with it this share of the noise
MOVE_WEIGHT = 4.0  # on the squared last move: what is not yet resolved is about twice that move
FAST_MOVE_WEIGHT = 0.05  # after only two rounds, most of the move corrects the first

# Set so that pairs of unrelated images fail, while noisy pairs that belong together pass.
CREDIBLE_VALID = 0.4  # share of the 5 x 5 vectors around that must be valid
CREDIBLE_ANCHORED = 0.65  # share of the first pass's vectors around that must be valid ...
CREDIBLE_CORRELATION = 0.5  # ... unless the mean correlation around exceeds this

Pairs = Callable[[], Iterable[Prepared]]


def _otherwise(plan: Plan, field: Array, fallback: Array) -> Array:
    return plan.backend.xp.where(plan.backend.xp.isnan(field), fallback, field)


def _fill_holes(plan: Plan, field: Array) -> Array:
    """Fill holes of any size in the first pass's field from ever coarser averages of it."""
    backend, xp = plan.backend, plan.backend.xp
    missing = xp.isnan(field)
    levels = [xp.concatenate([xp.where(missing, 0, field), (~missing[:1]).astype("f4")])]
    for down, _ in plan.pyramid:
        levels.append(backend.resample(levels[-1], down))
    known = 2  # each level holds u and v, both weighted by this plane: the share of vectors that are known
    filled = levels[-1][UV] / (levels[-1][known] + 1e-20)
    for level, (_, up) in zip(levels[-2::-1], plan.pyramid[::-1]):
        filled = level[UV] + (1 - level[known]) * backend.resample(filled, up)
    return filled


def _correlate(plan: Plan, step: Pass, pairs: Pairs, before: Array, ensemble: bool) -> tuple[Array, Array, Array]:
    """Return the field on this pass's grid, which of its vectors were valid, and the heights of the two peaks."""
    backend, xp = plan.backend, plan.backend.xp
    scale = 2**step.level
    totals = xp.zeros(step.windows.totals, "f4") if ensemble else None
    for pair in pairs():
        peaks = backend.correlate(*pair.frames[step.level], before / scale, step.dense, step.windows, totals)
    predicted = backend.resample(before, step.onto)
    candidates = peaks[CANDIDATES] * scale + xp.concatenate([predicted, predicted])
    field = backend.validate(candidates, MEDIAN_FLOOR * scale, _reach(min(step.windows.size) * scale))
    # Outliers that vouched for each other lose their support once their neighbours are gone.
    field = backend.validate(field, MEDIAN_FLOOR * scale, _reach(min(step.windows.size) * scale))
    valid, field = ~xp.isnan(field[0]), backend.extend(field)
    field = _fill_holes(plan, field) if step is plan.passes[0] else _otherwise(plan, field, predicted)
    return field, valid, peaks[HEIGHTS]


def _reach(window: int) -> float:
    """How far apart neighbouring vectors may be, in px."""
    return max(window * REACH_PER_WINDOW, LEAST_REACH)


def _open_centres(plan: Plan, pair: Prepared) -> Array:
    """Which vectors have none of the pixels round their centre masked, in either frame."""
    spans = [
        [slice(int(first), int(first + axis.step * (axis.size - 1)) + 1, int(axis.step)) for first in ends]
        for axis in plan.grid
        for ends in [{np.floor(axis.first), np.ceil(axis.first)}]
    ]
    corners = [frame[rows, cols] != 0 for frame in pair.frames[0] for rows in spans[0] for cols in spans[1]]
    return plan.backend.xp.stack(corners).all(axis=0)


class _Round(NamedTuple):
    field: Array  # filtered, and without gaps
    tolerance: Array  # for the next round
    unfiltered: Array
    good: Array  # measured and valid
    reached: Array  # good, or next to a good one
    variance: Array  # of the unfiltered vectors
    noise_left: Array  # the share of it that the filter lets through
    moved: Array  # since the round before
    correlation: Array


def _refine(plan: Plan, pairs: Pairs, field: Array, tolerance: Array, inside: Array, index: int) -> _Round:
    """One Gauss-Newton step on the sum of all pairs' equations, validated and filtered."""
    backend, xp = plan.backend, plan.backend.xp
    step = plan.rounds[index]
    scale = 2**step.level
    sums: Array = None
    count = 0
    for pair in pairs():
        part = backend.match(*pair.frames[step.level], field / scale, step.dense, tolerance, step.pooling)
        sums, count = part if sums is None else sums + part, count + 1
    solution = backend.solve(sums)
    change, variance = solution[STEP] * (step.stride * scale), solution[VARIANCE] * (scale**2 / step.cells)
    correlation, pixels, weight = solution[QUALITY]
    usable = inside & (pixels > LEAST_COVER * MATCH_CELL**2 * count) & (correlation > LEAST_CORRELATION)
    texture = sums[:, :, SUM_GX_GX] + sums[:, :, SUM_GY_GY]
    usable = usable & (texture > LEAST_TEXTURE * sums[:, :, SUM_WEIGHT])
    measured = backend.validate(xp.where(usable, field + change, np.nan), MEDIAN_FLOOR, _reach(min(plan.window)))
    good = ~xp.isnan(measured[0])
    # Two rows continued into masks and gaps keep the deformation, and so the first row beside them, unbiased.
    near = backend.extend(measured)
    unfiltered = _otherwise(plan, backend.extend(near), field)
    noise = (variance[0] + variance[1]) * (NOISE_MARGIN / 2)
    if index == 0:  # a long first step is itself inexact
        noise += FIRST_STEP_ERROR * (change[0] ** 2 + change[1] ** 2)
    filtered = backend.denoise(unfiltered, xp.sqrt(noise) * good, plan.spectrum, plan.blocks)
    # The mean weight tells the weighted mean misfit.
    tolerance = xp.clip(TOLERANCE * tolerance * (1 - weight) / (weight + 1e-6), *TOLERANCE_RANGE)
    return _Round(
        field=filtered[UV],
        tolerance=tolerance,
        unfiltered=unfiltered,
        good=good,
        reached=~xp.isnan(near[0]),
        variance=variance,
        noise_left=filtered[NOISE_LEFT],
        moved=filtered[UV] - field,
        correlation=correlation,
    )


def _uncertainty(plan: Plan, last: _Round) -> Array:
    """The noise that passed the filter, and the last move, which stands for what is not yet resolved."""
    backend, xp = plan.backend, plan.backend.xp
    share = FILTERED_NOISE_GAIN * last.noise_left + PLANE_NOISE_SHARE if plan.settings.filter else 1.0
    move_weight = FAST_MOVE_WEIGHT if plan.fast else MOVE_WEIGHT
    variance = last.variance * share + move_weight * last.moved**2
    # The mean over the valid vectors among the 3 x 3 around each.
    pooled = backend.resample(xp.concatenate([variance * last.good, last.good[None].astype("f4")]), plan.boxes[3])
    total, valid_share = pooled[UV], pooled[-1]
    return xp.sqrt(total / (valid_share + 1e-6) + (~last.good).astype("f4") * REPLACED_UNCERTAINTY**2)


def _credible(plan: Plan, last: _Round, inside: Array, anchors: Array) -> Array:
    """Where the valid vectors are more than chance.

    Refinement finds a weak match even between unrelated images. So many vectors nearby must be valid, and either
    correlate well or lie where the first pass, which searched freely, found vectors that agree.
    """
    xp = plan.backend.xp
    planes = xp.stack([inside.astype("f4"), last.good.astype("f4"), last.correlation * inside])
    count, good, correlation = plan.backend.resample(planes, plan.boxes[5])
    first_valid, first_correlated = anchors
    anchored = first_valid > CREDIBLE_ANCHORED * first_correlated
    return (good > CREDIBLE_VALID * count) & (anchored | (correlation > CREDIBLE_CORRELATION * count))


def measure(plan: Plan, pairs: Pairs, *, ensemble: bool = False) -> Array:
    """Return `PLANES` on the final grid. `pairs` yields the prepared pair, or a whole ensemble, anew on each call."""
    backend, xp = plan.backend, plan.backend.xp
    field = xp.zeros((2, *plan.passes[0].windows.count), "f4")
    for step in plan.passes:
        field, valid, heights = _correlate(plan, step, pairs, field, ensemble)
        highest, second = heights
        if step is plan.passes[0]:
            anchors = backend.resample(xp.stack([valid, highest > 0]).astype("f4"), plan.from_first)
    ratio = highest / xp.maximum(second, highest / LARGEST_RATIO + 1e-9)
    start = backend.resample(xp.concatenate([field, xp.stack([highest, ratio])]), plan.onto)
    field, (highest, ratio) = start[:2], start[2:]
    ratio = xp.clip(ratio, 1, LARGEST_RATIO)
    if plan.passes[-1].grid == plan.grid:  # the peaks of the smallest windows are noisy, the more so the lower they are
        deviation = PEAK_ERROR * xp.sqrt(PERFECT_PEAK / xp.clip(highest, LOWEST_PEAK, 1) - 1)
        field = backend.denoise(field, deviation, plan.spectrum, plan.blocks)[UV]

    inside = xp.zeros(ratio.shape, bool)
    for pair in pairs():
        inside = inside | _open_centres(plan, pair)
    tolerance = xp.full(ratio.shape, FIRST_TOLERANCE, "f4")
    for index in range(len(plan.rounds)):
        last = _refine(plan, pairs, field, tolerance, inside, index)
        field, tolerance = last.field, last.tolerance

    kept = inside & last.reached & _credible(plan, last, inside, anchors)
    with_vector = xp.where(last.good, int(Flag.MEASURED), int(Flag.REPLACED))
    without_vector = xp.where(inside, int(Flag.FAILED), int(Flag.MASKED))
    flag = xp.where(kept, with_vector, without_vector).astype("f4")
    vectors = [field if plan.settings.filter else last.unfiltered, last.unfiltered, _uncertainty(plan, last)]
    peaks = xp.stack([xp.maximum(last.correlation, 0), ratio])
    return xp.concatenate(
        [*(xp.where(kept, part, np.nan) for part in vectors), xp.where(inside, peaks, np.nan), flag[None]]
    )
