"""The standard uncertainty of each vector: the noise that passed the filter, and what was not resolved.

The weights were fitted so that twice the uncertainty covers about 95% of the true errors in each of 28 synthetic
pairs, from a uniform drift to turbulence with sharp fronts. The accuracy benchmark checks them on other pairs.
"""

import numpy as np

from pivcore.kernels import Array
from pivcore.velocimetry import detail
from pivcore.velocimetry.masking import sparseness
from pivcore.velocimetry.plan import Plan
from pivcore.velocimetry.preparation import count_blurs
from pivcore.velocimetry.refinement import NOISE_LEFT, Refined
from pivcore.velocimetry.search import UV

# Shares of the variance that the main grid measured.
PASSED, FAST_PASSED = 0.85, 0.4  # times the share that the filter let through
PASSED_PER_MISFIT = 4.5  # likewise, times 1 - correlation: in poor images the filter also takes out weak eddies
PLANE = 0.012  # the filter always keeps each block's plane
PLANE_PER_MISFIT = 0.05
PER_BLUR = 0.17  # aliasing is the same in neighbouring windows, so the filter cannot take it out
PER_SPARSENESS = 7.0  # on all of these: a few particles understate their own scatter, and leave gaps
LOCKING = 0.017  # px, times the squared number of blurs: the pull towards whole pixels that remains with tiny particles

# Where a finer grid changed the field, its own figures replace those.
FULL_CHANGE = 0.3  # of the scatter of its steps; a smaller squared change counts in proportion
DETAIL_PASSED = {"default": 0.75, "fine": 1.4}  # times the scatter that its filter let through
DETAIL_MOVE = 3.3  # times the squared last move, which stands for what is not yet resolved

# The fast preset has no finer grid. Where its shortest waves stand out from the noise, the flow goes on below them, and
# the misfit and the scatter are then mostly unresolved motion.
UNRESOLVED_PER_MISFIT = 0.6  # px^2
SCATTER_SCALE = 0.002  # px; the scatter counts by its deviation over this
NEGLIGIBLE = 0.01  # px, added to that noise

FLOOR, FAST_FLOOR = 0.0005, 0.001  # px that interpolating the images, and stopping after few rounds, leave
REPLACED_UNCERTAINTY = 0.2  # px, added for a vector that is interpolated


def _terms(
    filtered: Array,
    smoothed: Array,
    variance: Array,
    correlation: Array,
    pooled: Array,
    measured: Array,
    total: Array,
    preset: str,
    filters: bool,
    count: int,
) -> list[Array]:
    """For good vectors: the variance of u and v; then the mean variance, squared short waves and misfit; then 1."""
    misfit, blurs = (1 - np.clip(correlation, 0, 1)) / count, count_blurs(total, False)
    short = (filtered[UV] - smoothed) ** 2
    passed = filtered[NOISE_LEFT] * ((FAST_PASSED if preset == "fast" else PASSED) + PASSED_PER_MISFIT * misfit)
    own = (
        variance * (passed + PLANE + PLANE_PER_MISFIT * misfit + PER_BLUR * blurs)
        + (LOCKING * blurs**2) ** 2
        + short * misfit
    )
    own = own * (1 + PER_SPARSENESS * sparseness(total) / count)
    if preset != "fast":
        share, scatter, change = pooled[detail.SHARE], pooled[detail.SCATTER], pooled[detail.CHANGE]
        finer = DETAIL_PASSED[preset] * pooled[detail.SCATTER_LEFT] + DETAIL_MOVE * pooled[detail.MOVE]
        weight = np.minimum(change / (FULL_CHANGE * scatter + 1e-9), 1) * np.minimum(2 * share, 1)
        own = own + weight * (finer / (share + 1e-6) - own)
    if not filters:
        own = own + variance * (1 - filtered[NOISE_LEFT])
    good = ~np.isnan(measured[0])
    return [good * part for part in (own, (variance[0] + variance[1]) / 2, (short[0] + short[1]) / 2, misfit)] + [good]


def deviation(around: Array, measured: Array, fast: bool) -> Array:
    """The uncertainty of u and v, from the result of `gather`; for use in a formula."""
    means = around[:5] / (around[5] + 1e-6)
    variance, (noise, short, misfit) = means[UV], means[2:]
    if fast:
        unresolved = UNRESOLVED_PER_MISFIT * misfit + noise * np.sqrt(noise) / SCATTER_SCALE
        variance = variance + unresolved * short / (short + noise + NEGLIGIBLE**2)
    return np.sqrt(variance + (FAST_FLOOR if fast else FLOOR) ** 2 + np.isnan(measured[0]) * REPLACED_UNCERTAINTY**2)


def gather(plan: Plan, main: Refined, pooled: Array, measured: Array) -> Array:
    """Return the terms' means around each vector of the main grid. `measured` is NaN where a vector is not good."""
    backend, settings = plan.backend, plan.settings
    arrays = main.filtered, main.smoothed, main.variance, main.correlation, pooled, measured, main.totals
    terms = backend.evaluate(_terms, *arrays, settings.preset, settings.filter, main.pair_count)
    return backend.resample(terms, plan.boxes[5 if plan.fast else 3])
