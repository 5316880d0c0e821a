"""The standard uncertainty of each vector, and the risk that it is over a pixel off.

Both are sums of a few terms, each made of `Symptoms` that the analysis measures anyway. The weights come from
benchmarks/piv_uncertainty.py, which fits them to true errors and checks on other images that each term is needed.
Run it again after any change that moves the vectors.
"""

from typing import NamedTuple

import numpy as np

from pivcore.kernels import Array
from pivcore.velocimetry.detail import Pooled
from pivcore.velocimetry.masking import sparseness
from pivcore.velocimetry.plan import PivPlan
from pivcore.velocimetry.preparation import count_blurs
from pivcore.velocimetry.refinement import NOISE_LEFT, Refined
from pivcore.velocimetry.search import UV, squared_length

OLD = {
    "default": (0.12, 4.2, 11, 0, 0, 1.5e-4, 0.2, 210, 120),
    "fine": (0.2, 4.2, 6.5, 0, 0, 1.5e-4, 0.18, 160, 200),
    "fast": (0.15, 1.3, 23, 12, 27, 3.2e-4, 0, 0, 1200),
}
USUAL_WINDOW = 16 * 16  # px, for which the weights were fitted
USUAL_REMOVAL = 0.35
LEAST_MISFIT = 0.003


class Uncertainty(NamedTuple):
    """Planes on the main grid."""

    u_variance: Array  # px^2
    v_variance: Array
    risk: Array  # px^2; it is large wherever a steep jet or a vortex core was fitted wrongly
    covered: Array  # the share of the 3 x 3 vectors that have data


class Symptoms(NamedTuple):
    """Planes on the main grid: means over 3 x 3 vectors, unless said otherwise."""

    u_noise: Array  # px^2; the variance before the filter, from the scatter of the cells
    v_noise: Array
    passed: Array  # the share of that noise which the filter let through
    short_waves: Array  # px^2; the power of the field's shortest waves, in each component
    misfit: Array  # 1 - correlation, over the number of pairs
    rejected: Array  # the share of the vectors
    change: Array  # px^2; what the finer grids added, squared
    detail_noise: Array  # px^2; the noise that they let through
    own_change: Array  # the vector's own `change`
    own_misfit: Array  # and its own `misfit`, after the finer grids
    removal: Array  # r / (r + noise), where the filter took off r px^2; a mean over 10 x 10 vectors
    blurs: Array  # of the images; the smaller the particles, the more
    sparseness: Array  # of the images, over the number of pairs
    window: float  # its area, over `USUAL_WINDOW`


def _to_average(
    filtered: Array, smoothed: Array, noise: Array, correlation: Array, accepted: Array, covered: Array, pooled: Array
) -> list[Array]:
    short_waves = squared_length(filtered[UV] - smoothed) / 2
    planes = [noise, filtered[NOISE_LEFT], short_waves, 1 - np.clip(correlation, 0, 1), 1 - accepted]
    if pooled is not None:
        planes += Pooled(*pooled).change, Pooled(*pooled).noise_left
    return [covered, *(covered * plane for plane in planes)]


def _removal(valid: Array, field: Array, unfiltered: Array, noise: Array) -> list[Array]:
    removed = squared_length(unfiltered - field)
    return [valid, valid * removed / (removed + noise[0] + noise[1] + 1e-9)]


def symptoms(
    sums: Array, removals: Array, correlation: Array, pooled: Array | None, totals: Array, pairs: int, window: float
) -> Symptoms:
    """For use in a formula."""
    u_noise, v_noise, passed, short_waves, misfit, rejected, *finer = sums[1:] / (sums[0] + 1e-6)
    change, detail_noise = finer or (0, 0)
    return Symptoms(
        u_noise=u_noise,
        v_noise=v_noise,
        passed=passed,
        short_waves=short_waves,
        misfit=misfit / pairs,
        rejected=rejected,
        change=change,
        detail_noise=detail_noise,
        own_change=0 if pooled is None else Pooled(*pooled).change,
        own_misfit=(1 - np.minimum(correlation, 1)) / pairs,
        removal=removals[1] / (removals[0] + 1e-6),
        blurs=count_blurs(totals, False),
        sparseness=sparseness(totals) / pairs,
        window=window,
    )


def _estimate(preset: str, filters: bool, surrounded: Array, sums: Array, *others: Array) -> list[Array]:
    s = symptoms(sums, *others)
    w_passed, w_un, w_clean, w_unreached, w_rej, w_alias, w_dp, w_du, w_risk = OLD[preset]
    noise = (s.u_noise + s.v_noise) / 2
    shift = noise * s.window / (s.misfit + LEAST_MISFIT)
    excess, wavy = s.removal / USUAL_REMOVAL, np.sqrt(s.short_waves / (s.short_waves + noise + 1e-12))
    broadband = (excess**2) ** 2
    unresolved = w_un + w_clean * 0.03 / (0.03 + s.misfit)
    share = 0.01 + w_passed * s.passed + 0.5 * broadband * shift + w_rej * s.rejected**2
    share = share + s.passed * broadband * (unresolved * np.sqrt(shift) + w_unreached * excess * wavy)
    if not filters:
        share = share + 1 - s.passed
    locking = s.blurs * (w_alias * np.sqrt(shift) + 0.13 * shift * s.passed)
    common = s.passed * (0.0035**2 * wavy + 0.0015 * s.misfit) + locking
    risk = w_risk * s.short_waves * s.misfit + 680 * np.sqrt(noise * s.short_waves) * s.rejected + 11 * s.own_change
    kept = w_dp * s.change / (s.change + 3 * noise + 1e-12)
    common = (
        common + s.detail_noise * (kept + w_du * shift * s.own_misfit) + 35 * s.own_change * s.own_misfit * s.rejected
    )
    both = ((own * share + common) * (1 + 7 * s.sparseness) for own in (s.u_noise, s.v_noise))
    risk = risk * s.own_misfit**2 / (s.own_misfit + 0.1)
    return list(Uncertainty(*(own / np.maximum(surrounded, 0.5) + 0.0004**2 for own in both), risk, sums[0]))


def estimate(
    plan: PivPlan, main: Refined, pooled: Array | None, accepted: Array, correlation: Array, surrounded: Array
) -> Array:
    """Return the planes of `Uncertainty`. `pooled` is that of `Detail`, and `correlation` the final one."""
    backend, settings = plan.backend, plan.settings
    refined = main.filtered, main.smoothed, main.variance, main.correlation
    sums = backend.resample(backend.evaluate(_to_average, *refined, accepted, main.covered, pooled), plan.boxes[3])
    removals = backend.evaluate(_removal, main.valid, main.filtered[UV], main.unfiltered, main.variance)
    window = plan.window[0] * plan.window[1] / USUAL_WINDOW
    found = sums, backend.resample(removals, plan.around), correlation, pooled, main.totals, main.pair_count, window
    return backend.evaluate(_estimate, settings.preset, settings.filter, surrounded, *found)
