"""The standard uncertainty of each vector, and the risk that it is over a pixel off.

Each is a weighted sum of a few terms, made of `Symptoms` that the analysis measures anyway. The weights come from
benchmarks/piv_uncertainty.py, which fits them to true errors and checks on other images that each term is needed.
Run it again after any change that moves the vectors.
"""

from typing import NamedTuple

import numpy as np

from pivcore.kernels import Array
from pivcore.velocimetry.detail import Pooled
from pivcore.velocimetry.plan import PivPlan
from pivcore.velocimetry.preparation import count_blurs
from pivcore.velocimetry.refinement import NOISE_LEFT, Refined
from pivcore.velocimetry.search import UV, squared_length

# The presets with finer grids share one set, and "fast" has its own.
VARIANCE_WEIGHTS: dict[str, dict[str, float]] = {
    "default": {"plane": 0.016, "passed": 1.6, "eddies": 370, "cut_waves": 94, "aliasing": 4.4e-05},
    "fast": {"plane": 0.023, "passed": 0.9, "clean_eddies": 2100, "cut_waves": 350, "smear": 0.87, "aliasing": 2.7e-05},
}
RISK_WEIGHTS: dict[str, dict[str, float]] = {
    "default": {"short_waves": 7.7, "rejected": 55, "change": 0.75},
    "fast": {"short_waves": 130, "rejected": 130},
}

USUAL_WINDOW = 16 * 16  # px, for which the weights were fitted
LEAST_MISFIT = 0.003  # interpolating the images leaves about this much
SAFE_MISFIT = 0.1  # well below this a vector is right although its neighbours are not
LEAST_IN_BLOCK = 0.25  # as in a corner
FLOOR = 0.0004  # px; the error of interpolating noise-free images


class Uncertainty(NamedTuple):
    """Planes on the main grid."""

    u_variance: Array  # px^2
    v_variance: Array
    risk: Array  # the odds of an error over 1 px; high wherever a steep jet or a vortex core was fitted wrongly
    covered: Array  # the share of the 3 x 3 vectors that have data


class Symptoms(NamedTuple):
    """Planes on the main grid: means over 3 x 3 vectors, unless said otherwise."""

    u_noise: Array  # px^2; the variance before the filter, from the scatter of the cells
    v_noise: Array
    passed: Array  # the share of that noise which the filter let through
    short_waves: Array  # px^2; the power of the field's shortest waves, in each component
    misfit: Array  # 1 - correlation, over the number of pairs
    rejected: Array  # the share of the vectors
    own_misfit: Array  # of this vector alone, after the finer grids
    own_change: Array  # px^2; what those added to it, squared
    removal: Array  # r / (r + noise), where the filter took off r px^2; a mean over 10 x 10 vectors
    in_block: Array  # the share of a block of the filter around it that has data; half at an edge
    blurs: Array  # of the whole image; the smaller its particles, the more
    window: Array  # its area, over `USUAL_WINDOW`


def variance_terms(seen: Symptoms, noise: Array) -> dict[str, Array]:
    """The terms of one component's variance, given its `noise`.

    Most of the error in turbulence is motion too small to resolve. It shows where the filter lets many waves pass, and
    yet takes off as much as the noise can explain or more: of noise alone, the removal is only about 0.35.
    """
    mean_noise = (seen.u_noise + seen.v_noise) / 2
    unresolved = seen.passed * (seen.removal**2) ** 2
    shift = (
        mean_noise * seen.window / (seen.misfit + LEAST_MISFIT)
    )  # px^2 of displacement that would explain the misfit
    in_block = np.maximum(seen.in_block, LEAST_IN_BLOCK)  # the filter averages over fewer vectors
    terms = {
        "plane": noise / in_block,  # that the filter keeps of each block; it is extrapolated towards an edge
        "passed": noise * seen.passed**2,
        "eddies": unresolved * noise * np.sqrt(shift),
        "clean_eddies": unresolved * noise * shift,  # likewise, but more where no particles are lost
        "cut_waves": unresolved * noise * np.sqrt(seen.short_waves / (seen.short_waves + mean_noise + 1e-12)),
        "smear": unresolved * shift,  # is the same in neighbouring cells, and so is missing from their scatter
        "aliasing": seen.blurs,  # the peak locking that the blur leaves; `locking` adds that of still smaller particles
    }
    return {name: term / in_block for name, term in terms.items()}


def risk_terms(seen: Symptoms) -> dict[str, Array]:
    """A wrong fit leaves frames that still differ, in a field that is rough, has gaps, or moved on the finer grids."""
    mismatch = seen.own_misfit**2 / (seen.own_misfit + SAFE_MISFIT)
    return {
        "short_waves": mismatch * seen.short_waves * seen.misfit,
        "rejected": mismatch * seen.rejected * np.sqrt(seen.short_waves * (seen.u_noise + seen.v_noise) / 2),
        "change": mismatch * seen.own_change,
    }


def weighted_sum(weights: dict[str, float], terms: dict[str, Array]) -> Array:
    first, *others = (weight * terms[name] for name, weight in weights.items())
    return sum(others, first)


def _to_average(
    filtered: Array, smoothed: Array, noise: Array, correlation: Array, accepted: Array, covered: Array
) -> list[Array]:
    """The first six `Symptoms` of each vector, after the weight by which they count."""
    short_waves = squared_length(filtered[UV] - smoothed) / 2
    planes = noise, filtered[NOISE_LEFT], short_waves, 1 - np.clip(correlation, 0, 1), 1 - accepted
    return [covered, *(covered * plane for plane in planes)]


def _removal(valid: Array, field: Array, unfiltered: Array, noise: Array) -> list[Array]:
    removed = squared_length(unfiltered - field)
    return [valid, valid * removed / (removed + noise[0] + noise[1] + 1e-9)]


def symptoms(
    sums: Array,
    removals: Array,
    in_block: Array,
    correlation: Array,
    pooled: Array | None,
    totals: Array,
    pairs: int,
    window: float,
) -> Symptoms:
    """For use in a formula. `sums` and `removals` are the averages of `_to_average` and `_removal`."""
    u_noise, v_noise, passed, short_waves, misfit, rejected = sums[1:] / (sums[0] + 1e-6)
    return Symptoms(
        u_noise=u_noise,
        v_noise=v_noise,
        passed=passed,
        short_waves=short_waves,
        misfit=misfit / pairs,
        rejected=rejected,
        own_misfit=(1 - np.minimum(correlation, 1)) / pairs,
        own_change=0 if pooled is None else Pooled(*pooled).change,
        removal=removals[1] / (removals[0] + 1e-6),
        in_block=in_block,
        blurs=count_blurs(totals, False),
        window=window,
    )


def from_symptoms(weights: str, filters: bool, sums: Array, *others: Array) -> list[Array]:
    """The formula for `Uncertainty`. Its last arguments are those of `symptoms`."""
    seen, variances = symptoms(sums, *others), []
    for noise in (seen.u_noise, seen.v_noise):
        variance = weighted_sum(VARIANCE_WEIGHTS[weights], variance_terms(seen, noise)) + FLOOR**2
        variances.append(variance if filters else np.maximum(variance, noise))
    risk = weighted_sum(RISK_WEIGHTS[weights], risk_terms(seen))
    return list(Uncertainty(variances[0], variances[1], risk, covered=sums[0]))


def estimate(plan: PivPlan, main: Refined, pooled: Array | None, accepted: Array, correlation: Array) -> Array:
    """Return the planes of `Uncertainty`. `pooled` is that of `Detail`, and `correlation` the final one."""
    backend = plan.backend
    own = backend.evaluate(
        _to_average, main.filtered, main.smoothed, main.variance, main.correlation, accepted, main.covered
    )
    removal = backend.evaluate(_removal, main.valid, main.filtered[UV], main.unfiltered, main.variance)
    means = backend.resample(own, plan.boxes[3]), backend.resample(removal, plan.around)
    in_block = backend.resample(main.covered[None], plan.over_block)[0]
    analysis = main.totals, main.pair_count, plan.window[0] * plan.window[1] / USUAL_WINDOW
    weights = "fast" if plan.fast else "default"
    return backend.evaluate(
        from_symptoms, weights, plan.settings.filter, *means, in_block, correlation, pooled, *analysis
    )
