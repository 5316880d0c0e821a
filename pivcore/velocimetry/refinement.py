"""Gauss-Newton rounds on the main grid, each followed by a Wiener filter set by the noise that it measured."""

from typing import NamedTuple

import numpy as np

from pivcore.kernels import Array
from pivcore.kernels.constants import MATCH_CELL
from pivcore.velocimetry.plan import PivPlan
from pivcore.velocimetry.preparation import Pairs, count_blurs
from pivcore.velocimetry.search import MEDIAN_FLOOR, UV, squared_length

STEP, VARIANCE, CORRELATION, PIXELS, WEIGHT, TEXTURE = slice(0, 2), slice(2, 4), 4, 5, 6, 7  # planes of `Backend.solve`
NOISE_LEFT = 2  # after u and v from `Backend.denoise`

# Empirical: tuned on synthetic images of known displacement.
LEAST_COVER = 0.2  # share of a window that must be inside both images and outside the masks
LEAST_CORRELATION = 0.15  # of one pair's deformed windows, for a vector to be validated at all
WEAKEST_PULL = 0.25  # lower correlations of one pair lengthen the step no further
# How far a vector may be from two neighbours. 1/8 rejects the cores of strong vortices, and 1/4 accepts vectors that
# a moving edge has dragged along. The tests of both, and of a flat hole, were in view when it was chosen.
REACH_PER_WINDOW = 0.16
LEAST_TEXTURE = 0.002  # mean squared gradient, which is near 0.3 among particles
TOLERANCE = 2.2  # a pixel's weight halves where its misfit is this many times the typical one nearby
TOLERANCE_RANGE = 1e-4, 10  # keeps the weights finite on frames that match perfectly, or not at all
NOISE_MARGIN = 4.0  # the filter keeps what has this many times the power of the measured noise
VARIANCE_PER_BLUR = 0.5  # blurred cells share their noise, so their scatter understates it by this share
# Robust weights and pooling shorten a step, so it is over-relaxed: by a factor that goes from the first of a round's
# strides to the second as (1 - correlation) / MISMATCH + (step / LONG_STEP)^2 goes from 0 to 1.
MISMATCH, LONG_STEP = 0.3, 0.5
FIRST_STEP_ERROR = 0.1  # share of the first step's squared length that counts as noise


class Refined(NamedTuple):
    filtered: Array  # u and v without gaps, and the share of the noise that is left in them
    smoothed: Array  # u and v without their shortest waves
    unfiltered: Array
    valid: Array  # 1 where the last round gave a vector that passed the median test
    covered: Array  # 1 where enough pixels with texture took part
    variance: Array  # of the unfiltered vectors
    correlation: Array
    tolerance: Array  # for a further round
    totals: Array  # of the last pair; see `Prepared`
    pair_count: int


def _propose(
    solution: Array,
    field: Array,
    inside: Array,
    tolerance: Array,
    total: Array,
    blur: bool,
    stride: tuple[float, float],
    per_cell: float,
    count: int,
) -> tuple[Array, ...]:
    """The vectors after the step, their variance, where they are covered, and the next tolerance."""
    enough = solution[PIXELS] > LEAST_COVER * MATCH_CELL**2 * count
    covered = (inside > 0) & enough & (solution[TEXTURE] > LEAST_TEXTURE)
    usable = covered & (solution[CORRELATION] > LEAST_CORRELATION / count**0.5)
    # With weights w = tolerance / (tolerance + misfit), the weighted mean misfit is tolerance (1 - mean w) / mean w.
    misfit = tolerance * (1 - solution[WEIGHT]) / (solution[WEIGHT] + 1e-6)
    far = np.minimum((1 - solution[CORRELATION]) / MISMATCH + squared_length(solution[STEP]) / LONG_STEP**2, 1)
    proposed = np.where(usable, field + solution[STEP] * (stride[0] + (stride[1] - stride[0]) * far), np.nan)
    variance = solution[VARIANCE] * (per_cell * (1 + VARIANCE_PER_BLUR * count_blurs(total, blur)))
    return proposed, variance, covered, np.clip(TOLERANCE * misfit, *TOLERANCE_RANGE)


def _with_noise(
    valid: Array, extended: Array, field: Array, variance: Array, first: bool
) -> tuple[Array, list[Array], Array]:
    """The field to filter, its noise, and which vectors are good. Weights of 1 / deviation discount the noisiest."""
    good, unfiltered = ~np.isnan(valid[0]), np.where(np.isnan(extended), field, extended)
    noise = (variance[0] + variance[1]) * (NOISE_MARGIN / 2)
    if first:  # a long first step is itself inexact
        change = (unfiltered - field) ** 2
        noise = noise + FIRST_STEP_ERROR * (change[0] + change[1])
    deviation = np.sqrt(noise + 1e-10)
    return unfiltered, [good * deviation, good / deviation], good


def refine(plan: PivPlan, pairs: Pairs, field: Array, inside: Array, count: int) -> Refined:
    """Each round solves the sum of the equations of all `count` pairs."""
    backend = plan.backend
    tolerance = plan.first_tolerance
    for index, step in enumerate(plan.rounds):
        scale = 2**step.level
        sums: Array = None
        for pair in pairs():
            part = backend.match(*pair.frames[step.level], field, step.dense, tolerance, step.pooling)
            sums = part if sums is None else sums + part
        solution = backend.solve(sums, WEAKEST_PULL / count**0.5)
        proposed, variance, covered, tolerance = backend.evaluate(
            _propose,
            solution,
            field,
            inside,
            tolerance,
            pair.totals,
            plan.settings.blur,
            (step.stride[0] * scale, step.stride[1] * scale),
            scale**2 / step.cells,
            count,
        )
        valid = backend.validate(proposed, MEDIAN_FLOOR, REACH_PER_WINDOW * min(plan.window))
        # Two rows continued into masks and gaps keep the deformation, and so the first row beside them, unbiased.
        extended = backend.extend(backend.extend(valid) if index else valid)
        unfiltered, noise, good = backend.evaluate(_with_noise, valid, extended, field, variance, index == 0)
        filtered = backend.denoise(unfiltered, noise, plan.blocks)
        field = filtered[UV]
    smoothed = backend.resample(field, plan.smoothing)
    return Refined(
        filtered, smoothed, unfiltered, good, covered, variance, solution[CORRELATION], tolerance, pair.totals, count
    )
