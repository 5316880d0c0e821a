"""Which vectors of the main grid to believe, judged from the means over their neighbourhood.

Refinement finds a weak match even between unrelated images, and the median test passes a smooth patch of those. So each
vector is held against a Hann window of about 10 x 10 vectors around it. With N for a mean under that window:

- The area is *credible* if N(valid) is high enough, and either N(correlation) is high or the correlation passes, which
  searched freely, found clear peaks there.
- A vector is *accepted* if it is valid and correlates not much worse than its neighbours.
- A faint area is *void*, and masked, if it does not correlate or does not move.
- The field is *rough* where its shortest waves stand out from the noise. The finer grids are tried there.
"""

from typing import NamedTuple

import numpy as np

from pivcore.kernels import Array
from pivcore.velocimetry.masking import FAINT_PLANE, MUST_MOVE_PLANE, sparseness
from pivcore.velocimetry.plan import PivPlan
from pivcore.velocimetry.refinement import Refined
from pivcore.velocimetry.search import EVIDENCE, UV, squared_length

# Set so that pairs of unrelated images fail, while noisy pairs that belong together pass.
LEAST_VALID = 0.4  # share of the neighbours
VALID_PER_SPARSENESS = 2.6  # raises that share in sparse images, where a lone particle matches any other
CREDIBLE_CORRELATION = 0.5  # a lower mean needs the evidence of the correlation passes
LEAST_EVIDENCE = 0.03  # at an edge, where fewer windows give it, each must give more

# An accepted vector has a correlation above min(RELATIVE_CORRELATION mean, mean - CORRELATION_SCATTER).
RELATIVE_CORRELATION, CORRELATION_SCATTER = 0.35, 0.45
# A rough field or a sparse image can be fitted fairly well and yet wrongly. There it must also be above
# best - DROP - DROP_PER_MISFIT (1 - best), where best = N(c^5) / N(c^4) is near the highest correlations c around.
DROP, DROP_PER_MISFIT = 0.19, 1.1
SPARSE = 0.15  # see `masking.sparseness`

CHANCE_CORRELATION = 0.25  # a faint area with less does not correlate
# A vector does not move if |u|^2 < STILL^2 + WANDER variance, since the fit of a faint, fixed pattern wanders.
STILL, WANDER = 0.3, 4.0

# A vector's roughness is min(|shortest waves|^2 / (variance + NEGLIGIBLE^2), ROUGHEST).
NEGLIGIBLE = 0.02  # px; below this the finer grids are no more exact than the main one
ROUGHEST = 3.0  # so that one vector cannot call for them
ROUGH = 0.15  # the mean that does
LEAST_INSIDE = 0.8  # at an edge, whose vectors are noisier, the missing ones count as smooth up to this share


class _Neighbourhood(NamedTuple):
    """Planes of means under the Hann window, in which a masked vector, or one beyond the edge, counts as 0."""

    inside: Array
    valid: Array
    correlation: Array
    evidence: Array  # see `search.EVIDENCE`
    roughness: Array
    faint: Array
    faint_correlation: Array
    fourth_power: Array  # of the correlation
    fifth_power: Array

    @property
    def mean_correlation(self) -> Array:
        return self.correlation / (self.inside + 1e-6)

    @property
    def rough(self) -> Array:
        return self.roughness > ROUGH * np.maximum(self.inside, LEAST_INSIDE)


class Verdict(NamedTuple):
    """Planes on the main grid. Truth values are 1 and 0."""

    credible: Array
    least_correlation: Array  # for a vector to be accepted
    void: Array
    wants_detail: Array


def _roughness(field: Array, smoothed: Array, variance: Array) -> Array:
    return np.minimum(squared_length(field - smoothed) / (variance[0] + variance[1] + NEGLIGIBLE**2), ROUGHEST)


def _to_average(
    inside: Array, valid: Array, correlation: Array, evidence: Array, roughness: Array, faintness: Array
) -> list[Array]:
    faint = faintness[FAINT_PLANE] > 0.5
    fourth_power = (np.maximum(correlation, 0) ** 2) ** 2
    own = _Neighbourhood(
        inside=1,
        valid=valid,
        correlation=correlation,
        evidence=evidence,
        roughness=roughness,
        faint=faint,
        faint_correlation=faint * correlation,
        fourth_power=fourth_power,
        fifth_power=fourth_power * correlation,
    )
    return [inside * plane for plane in own]


def _still(field: Array, variance: Array) -> Array:
    return squared_length(field) < STILL**2 + WANDER * (variance[0] + variance[1])


def _credible(near: _Neighbourhood, sparse: Array) -> Array:
    enough_valid = near.valid > np.maximum(VALID_PER_SPARSENESS * sparse, LEAST_VALID) * near.inside
    return enough_valid & ((near.evidence > LEAST_EVIDENCE) | (near.mean_correlation > CREDIBLE_CORRELATION))


def _least_correlation(near: _Neighbourhood, sparse: Array) -> Array:
    mean, best = near.mean_correlation, near.fifth_power / (near.fourth_power + 1e-12)
    usual = np.minimum(RELATIVE_CORRELATION * mean, mean - CORRELATION_SCATTER)
    strict = best - DROP - DROP_PER_MISFIT * (1 - best)
    return np.maximum(usual, np.where(near.rough | (sparse > SPARSE), strict, 0))


def _void(near: _Neighbourhood, credible: Array, inside: Array, faintness: Array, still: Array) -> Array:
    faint, must_move = faintness[FAINT_PLANE] > 0.5, faintness[MUST_MOVE_PLANE] > 0.5
    correlates = credible & (near.faint_correlation > CHANCE_CORRELATION * near.faint)
    # What was masked beforehand as empty is void too, to get the same margin: its edge cuts particles and stays put.
    return np.where(inside > 0, (faint & ~correlates) | (must_move & still), must_move)


def _verdict(means: Array, inside: Array, faintness: Array, still: Array, totals: Array, pairs: int) -> Verdict:
    near, sparse = _Neighbourhood(*means), sparseness(totals) / pairs
    credible = _credible(near, sparse)
    void = _void(near, credible, inside, faintness, still > 0) > 0
    return Verdict(
        credible=credible,
        least_correlation=_least_correlation(near, sparse),
        void=void,
        wants_detail=(inside > 0) & credible & ~void & near.rough,
    )


def judge(plan: PivPlan, main: Refined, searched: Array, inside: Array, faintness: Array) -> Verdict:
    """`searched` is what `search` handed on, `inside` is 1 outside the masks, and `faintness` is that of `Prepared`."""
    evaluate, field = plan.backend.evaluate, main.filtered[UV]
    roughness = evaluate(_roughness, field, main.smoothed, main.variance)
    own = evaluate(_to_average, inside, main.valid, main.correlation, searched[EVIDENCE], roughness, faintness)
    means = plan.backend.resample(own, plan.around)
    still = evaluate(_still, field, main.variance)
    return Verdict(*evaluate(_verdict, means, inside, faintness, still, main.totals, main.pair_count))
