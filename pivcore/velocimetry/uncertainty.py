"""The standard uncertainty of each vector, and the risk that it is over a pixel off.

Most of the error in turbulence is motion too small to resolve. It shows in two ways: the filter takes off as much as
the noise can explain or more, although it lets many waves pass; and the misfit of the frames looks like a displacement.

The weights were fitted to the true errors of 130 synthetic pairs, from a uniform drift to sharp fronts and jets, with
particles of 1 to 5 px. Judge a change with the accuracy benchmark, and on pairs with other seeds.
"""

from typing import NamedTuple

import numpy as np

from pivcore.kernels import Array
from pivcore.velocimetry.masking import sparseness
from pivcore.velocimetry.preparation import count_blurs

USUAL_WINDOW = 16 * 16  # px, for which the weights were fitted
USUAL_REMOVAL = 0.35  # see `removal`; noise alone gives about this
LEAST_MISFIT = 0.003


class _Weights(NamedTuple):
    """The first five multiply the variance that the main grid measured."""

    passed: float  # the share that the filter let through
    unresolved: float
    unresolved_if_clean: float  # more, where no lost particles swell that variance
    unreached: float  # short waves that no finer grid follows up
    rejected: float  # the squared share of rejected vectors around
    aliasing: float  # px per blur, times the displacement that would explain the misfit
    detail_passed: float  # times the noise that a finer grid let through
    detail_unresolved: float
    wave_risk: float  # for short waves in frames that do not match


WEIGHTS = {
    "default": _Weights(0.12, 4.2, 11, 0, 0, 1.5e-4, 0.2, 210, 120),
    "fine": _Weights(0.2, 4.2, 6.5, 0, 0, 1.5e-4, 0.18, 160, 200),
    "fast": _Weights(0.15, 1.3, 23, 12, 27, 3.2e-4, 0, 0, 1200),
}
CLEAN_MISFIT = 0.03  # with more, frames count less and less as clean
PLANE = 0.01  # of the measured variance: the filter always keeps each block's plane
UNSEEN = 0.5  # weak eddies under the noise, of which the filter passes nothing
WEAK_EDDIES = 0.0015  # px^2 times the misfit, where it passes some
INTERPOLATION = 0.0035  # px; what the grid misses of resolved waves that are only a few vectors long
LOCKING = 0.13  # aliasing is the same in neighbouring windows, so it passes the filter like an eddy
BESIDE_REJECTED = 35.0  # times the squared change by the finer grids, the misfit and the share of rejected vectors
PER_SPARSENESS = 7.0  # on all of these: a few particles understate their own scatter, and leave gaps
FLOOR = 0.0004  # px that interpolating the images leaves
REPLACED_UNCERTAINTY = 0.2  # px, added for a vector that is interpolated

CHANGE_RISK = 11.0  # times the squared change by the finer grids and the misfit that they left
SAFE_MISFIT = 0.1  # well below this a vector is right although its neighbours are not
REJECTED_RISK = 680.0  # for short waves in such frames beside rejected vectors


class Estimate(NamedTuple):
    variance: Array  # of u and v
    risk: Array  # in px^2; it is large wherever a steep jet or a vortex core was fitted wrongly


def removal(unfiltered: Array, field: Array, variance: Array) -> Array:
    """What the filter took off, from 0 to 1; it is 1/2 where that is as large as the measured noise."""
    removed = (unfiltered - field) ** 2
    return (removed[0] + removed[1]) / (removed[0] + removed[1] + variance[0] + variance[1] + 1e-9)


def terms(
    variance: Array,
    noise_left: Array,
    short: Array,
    correlation: Array,
    good: Array,
    covered: Array,
    finer: list[Array],
) -> list[Array]:
    """The planes whose means over 3 x 3 vectors `estimate` takes.

    `short` is the field's shortest waves, and `finer` is empty or the finer grids' squared change and passed noise.
    """
    planes = variance, noise_left, (short[0] ** 2 + short[1] ** 2) / 2, 1 - np.clip(correlation, 0, 1), ~good, *finer
    return [covered, *(covered * plane for plane in planes)]


class Analysis(NamedTuple):
    """What the uncertainty depends on besides the images."""

    preset: str
    filters: bool
    window: int  # px in the last one
    pairs: int


def estimate(
    around: Array, removed: Array, surrounded: Array, correlation: Array, change: Array, total: Array, how: Analysis
) -> Estimate:
    """For use in a formula. `around` has the means of the `terms`, and `removed` a wider mean of the `removal`.

    `surrounded` is the share of that wider area that has vectors: at an edge the filter has half as many to draw on.
    `correlation` is the final one, and `change` the squared change by the finer grids, or None.
    """
    weights, means = WEIGHTS[how.preset], around[1:] / (around[0] + 1e-6)
    measured, (passed, short, misfit, rejected) = means[:2], means[2:6]
    noise, left_over = (measured[0] + measured[1]) / 2, (1 - np.clip(correlation, 0, 1)) / how.pairs
    shift = noise * (how.window / USUAL_WINDOW) / (misfit / how.pairs + LEAST_MISFIT)  # px^2 that would explain it
    excess, wavy = removed / USUAL_REMOVAL, np.sqrt(short / (short + noise + 1e-12))
    broadband = (excess**2) ** 2

    unresolved = weights.unresolved + weights.unresolved_if_clean * CLEAN_MISFIT / (CLEAN_MISFIT + misfit)
    share = PLANE + weights.passed * passed + UNSEEN * broadband * shift + weights.rejected * rejected**2
    share = share + passed * broadband * (unresolved * np.sqrt(shift) + weights.unreached * excess * wavy)
    if not how.filters:
        share = share + 1 - passed
    locking = count_blurs(total, False) * (weights.aliasing * np.sqrt(shift) + LOCKING * shift * passed)
    common = passed * (INTERPOLATION**2 * wavy + WEAK_EDDIES * misfit / how.pairs) + locking
    risk = weights.wave_risk * short * misfit / how.pairs + REJECTED_RISK * np.sqrt(noise * short) * rejected
    if change is not None:
        changed, let_through = means[6:]
        kept = weights.detail_passed * changed / (changed + 3 * noise + 1e-12)
        common = common + let_through * (kept + weights.detail_unresolved * shift * left_over)
        common = common + BESIDE_REJECTED * change * left_over * rejected
        risk = risk + CHANGE_RISK * change
    variance = (measured * share + common) * (1 + PER_SPARSENESS * sparseness(total) / how.pairs)
    risk = risk * left_over**2 / (left_over + SAFE_MISFIT)
    return Estimate(variance / np.maximum(surrounded, 0.5) + FLOOR**2, risk)
