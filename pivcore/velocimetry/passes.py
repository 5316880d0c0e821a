"""The driver, written once for all back ends and for single pairs and ensembles alike.

`search` correlates, `refinement` measures on the main grid, and `detail` goes finer where that is worth it. This
module decides where it is, and which vectors deserve belief.

A function that is passed to `Backend.evaluate` is a formula: it is written for NumPy, but runs in one pass on any back
end. No threshold comes from a paper, so judge a change with the PIV accuracy benchmark and tests/velocimetry, and on
images that did not set it.
"""

from typing import NamedTuple

import numpy as np

from pivcore.field import Flag
from pivcore.kernels import Array
from pivcore.velocimetry import detail, uncertainty
from pivcore.velocimetry.detail import Detail
from pivcore.velocimetry.masking import sparseness
from pivcore.velocimetry.plan import PivPlan
from pivcore.velocimetry.preparation import Pairs
from pivcore.velocimetry.refinement import NOISE_LEFT, Refined, refine
from pivcore.velocimetry.search import EVIDENCE, LARGEST_RATIO, RATIO, UV, search, squared_length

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

# Set so that pairs of unrelated images fail, while noisy pairs that belong together pass.
CREDIBLE_VALID = 0.4  # share of the vectors around that must be valid
VALID_PER_SPARSENESS = 2.6  # ... or this times the sparseness, since a lone particle matches any other
CREDIBLE_CORRELATION = 0.5  # a lower mean correlation around needs the evidence of the correlation passes
LEAST_EVIDENCE = 0.03  # at an edge, where fewer windows give it, each must give more
LEAST_RELATIVE_CORRELATION = 0.35  # of the mean around, for a vector to count as measured ...
CORRELATION_SCATTER = 0.45  # ... unless it lies within this of that mean
# A rough field or a sparse image can be fitted fairly well and yet wrongly. There a vector may fall only so far below
# the best correlations around, and further in poor images, where they scatter more.
DROP, DROP_PER_MISFIT = 0.19, 1.1
SPARSE = 0.15  # see `masking.sparseness`
AGREEMENT = 0.7  # px; the filter's estimate replaces a rejected vector if the plane through its neighbours is this near
MOST_RISK = 0.3  # for a vector to count as measured; see `uncertainty.Estimate`
MOST_VARIANCE = 2.5  # px^2, with the risk, for a vector to be given at all
AMID = 0.7  # share of the 3 x 3 vectors that have data; with fewer, a vector at risk has nothing to lean on
DETAIL_CORRELATION = 0.5  # above this a vector of the finer grids stands, although the main grid rejected it

# The part of the automatic mask that asks whether a faint area correlates.
CHANCE_CORRELATION = 0.25
STILL = 0.3  # px; what must move to count as flow and moves less is a body or a pattern of the sensor
WANDER = 4.0  # times the variance, added to the square of that, since the fit of a faint pattern wanders
VOID_SHARE = 0.12  # of the 7 x 7 vectors around; it puts a margin round an area without particles

ROUGH = 0.15  # finer grids are tried where the field's shortest waves have this share of the variance of its noise
ROUGHEST = 3.0  # a larger share counts as this, so that one vector cannot call for them
LEAST_AROUND = 0.8  # at an edge, whose vectors are noisier, the missing ones count as smooth up to this share
NEGLIGIBLE = 0.02  # px, added to that noise: below it the finer grids are no more exact than the main one


class _Openings(NamedTuple):
    inside: Array  # 1 for each vector of the main grid whose centre is not masked in every pair
    output: Array  # likewise on the final grid
    faintness: Array  # `Prepared.faintness` on the main grid
    pair_count: int


class _Verdict(NamedTuple):
    # `_Openings.inside`; 1 where the valid vectors are more than chance; and, around each vector, the mean
    # `uncertainty.removal` and the share that is inside.
    standing: Array
    least_correlation: Array  # for a vector to count as measured
    void: Array  # one plane: 1 where a faint area shows no flow
    wishes: Array  # for `detail.resolve`


def _either(a: Array, b: Array) -> Array:
    return np.maximum(a, b)


def _openings(plan: PivPlan, pairs: Pairs) -> _Openings:
    backend, count = plan.backend, 0
    lattices = [plan.centres] if plan.output == plan.grid else [plan.centres, plan.output_centres]
    both: list[Array] = []
    for count, pair in enumerate(pairs(), start=1):
        found = [backend.present(*pair.frames[0], centres) for centres in lattices]
        both = [backend.evaluate(_either, *each) for each in zip(both, found)] if count > 1 else found
    return _Openings(both[0], both[-1], backend.resample(pair.faintness, plan.from_cells), count)


def _signs(
    inside: Array,
    good: Array,
    correlation: Array,
    searched: Array,
    field: Array,
    smoothed: Array,
    variance: Array,
    faintness: Array,
    unfiltered: Array,
) -> list[Array]:
    roughness = np.minimum(squared_length(field - smoothed) / (variance[0] + variance[1] + NEGLIGIBLE**2), ROUGHEST)
    faint, emphasis = faintness[0] > 0.5, (np.maximum(correlation, 0) ** 2) ** 2
    signs = (
        1,
        good,
        correlation,
        searched[EVIDENCE],
        roughness,
        faint,
        faint * correlation,
        emphasis,
        emphasis * correlation,
        good * uncertainty.removal(unfiltered, field, variance),
    )
    return [inside * sign for sign in signs]


def _weigh(
    signs: Array,
    field: Array,
    variance: Array,
    tolerance: Array,
    inside: Array,
    faintness: Array,
    total: Array,
    pairs: int,
) -> tuple[Array, ...]:
    """Give the `_Verdict` from the means of the `_signs` around each vector.

    Refinement finds a weak match even between unrelated images. So many vectors nearby must be valid, and either
    correlate well or lie where the correlation passes, which searched freely, found clear peaks.
    """
    count, good, correlation, evidence, roughness, faint_count, faint_correlation, emphasis, emphasised, removed = signs
    (faint, must_move), typical = faintness > 0.5, correlation / (count + 1e-6)
    needed = np.maximum(VALID_PER_SPARSENESS * sparseness(total) / pairs, CREDIBLE_VALID)
    credible = (good > needed * count) & ((evidence > LEAST_EVIDENCE) | (typical > CREDIBLE_CORRELATION))
    correlates = credible & (faint_correlation > CHANCE_CORRELATION * faint_count)
    void = (faint & ~correlates) | (
        must_move & (squared_length(field) < STILL**2 + WANDER * (variance[0] + variance[1]))
    )
    # What was masked beforehand as empty needs the same margin, since its edge cuts particles and stays put.
    void = ((inside > 0) & void) | (~(inside > 0) & must_move)
    rough, best = roughness > ROUGH * np.maximum(count, LEAST_AROUND), emphasised / (emphasis + 1e-12)
    near_best = (best - DROP - DROP_PER_MISFIT * (1 - best)) * (rough | (sparseness(total) > SPARSE * pairs))
    least = np.maximum(np.minimum(LEAST_RELATIVE_CORRELATION * typical, typical - CORRELATION_SCATTER), near_best)
    standing = [inside, credible, removed / (good + 1e-6), count]
    return standing, least, [void], [inside * (credible & ~void & rough), tolerance, 1]


def _judge(plan: PivPlan, main: Refined, searched: Array, openings: _Openings) -> _Verdict:
    backend, field, (inside, _, faintness, _) = plan.backend, main.filtered[UV], openings
    arrays = main.good, main.correlation, searched, field, main.smoothed, main.variance, faintness, main.unfiltered
    signs = backend.resample(backend.evaluate(_signs, inside, *arrays), plan.around)
    own = field, main.variance, main.tolerance, inside, faintness
    return _Verdict(*backend.evaluate(_weigh, signs, *own, main.totals, main.pair_count))


def _merge(
    filtered: Array,
    smoothed: Array,
    unfiltered: Array,
    good: Array,
    covered: Array,
    variance: Array,
    correlation: Array,
    least_correlation: Array,
    pooled: Array | None,
    change: Array,
) -> tuple[Array, ...]:
    """Return the good vectors with their detail; what the filter removed from them; and `uncertainty.terms`.

    Last comes their correlation, followed by the squared change by the finer grids if there is one.
    """
    field, good, final = filtered[UV], good > 0, correlation
    removed, finer = unfiltered - field, []
    if pooled is not None:
        share, difference, mean = pooled[detail.SHARE], pooled[detail.DIFFERENCE], pooled[detail.MEAN]
        detailed, finer = share > 0.5, [pooled[detail.CHANGE], pooled[detail.SCATTER_LEFT]]
        final = np.where(detailed, (4 * mean - difference) / (4 * mean + difference + 1e-12), correlation)
        good = good | (detailed & (covered > 0) & (final > DETAIL_CORRELATION))
        removed = np.where(detailed, pooled[detail.REMOVED] / share, removed)
    good = good & (final > least_correlation)
    terms = uncertainty.terms(variance, filtered[NOISE_LEFT], field - smoothed, correlation, good, covered, finer)
    return np.where(good, field + change, np.nan), removed * good, terms, [np.maximum(final, 0), *finer[:1]]


def _for_interpolation(
    measured: Array,
    extended: Array,
    field: Array,
    change: Array,
    removed: Array,
    around: Array,
    fit: Array,
    searched: Array,
    standing: Array,
    total: Array,
    how: uncertainty.Analysis,
) -> tuple[list[Array], list[Array]]:
    """Return the vectors without their detail, filtered and not; and all else, followed by its three weights.

    A vector at risk keeps its value, which is as good as any from its neighbours, but does not count as measured.
    """
    (inside, credible, removal, surrounded), (correlation, *changed) = standing, fit
    found = uncertainty.estimate(around, removal, surrounded, correlation, changed[0] if changed else None, total, how)
    filled = extended - change
    field = np.where(squared_length(filled - field) > AGREEMENT**2, filled, field)
    safe, amid = found.risk < MOST_RISK, around[0] > AMID
    useful = (found.variance[0] + found.variance[1] + found.risk < MOST_VARIANCE) & (safe | amid)
    kept = inside * credible * ~np.isnan(extended[0]) * useful
    good = kept * ~np.isnan(measured[0]) * safe
    deviation = np.sqrt(found.variance + (1 - good) * (uncertainty.REPLACED_UNCERTAINTY**2 + found.risk / 2))
    ratio = np.clip(searched[RATIO], 1, LARGEST_RATIO)
    return [field, field + removed], [kept * deviation, inside * correlation, inside * ratio, good, kept, inside]


def _result(vectors: Array, change: Array, weighted: Array, void: Array, inside: Array, filters: bool) -> list[Array]:
    deviation, peaks, (good, kept, near) = weighted[0:2], weighted[2:4], weighted[4:]
    inside = (inside > 0) & (void[0] < VOID_SHARE)
    has_vector = inside & (kept > 0.5 * near)
    with_vector = np.where(good > 0.5 * near, int(Flag.MEASURED), int(Flag.REPLACED))
    without_vector = np.where(inside, int(Flag.FAILED), int(Flag.MASKED))
    unfiltered = vectors[2:4] + change
    parts = vectors[UV] + change if filters else unfiltered, unfiltered, deviation / kept
    return [
        *(np.where(has_vector, part, np.nan) for part in parts),
        np.where(inside, peaks / near, np.nan),
        np.where(has_vector, with_vector, without_vector),
    ]


def _finish(
    plan: PivPlan, main: Refined, finer: Detail | None, searched: Array, openings: _Openings, verdict: _Verdict
) -> Array:
    backend, settings = plan.backend, plan.settings
    pooled, change = (None, 0) if finer is None else (finer.pooled, backend.resample(finer.change, plan.sample_detail))
    arrays = main.filtered, main.smoothed, main.unfiltered, main.good, main.covered, main.variance, main.correlation
    measured, removed, terms, fit = backend.evaluate(_merge, *arrays, verdict.least_correlation, pooled, change)
    fields = measured, backend.extend(measured), main.filtered[UV], change, removed
    evidence = backend.resample(terms, plan.boxes[3]), fit, searched, verdict.standing, main.totals
    how = uncertainty.Analysis(settings.preset, settings.filter, plan.window[0] * plan.window[1], main.pair_count)
    vectors, weighted = backend.evaluate(_for_interpolation, *fields, *evidence, how)
    void = backend.resample(verdict.void, plan.boxes[7])
    if plan.output != plan.grid:
        vectors = backend.resample(vectors, plan.to_output)
        weighted, void = (backend.resample(planes, plan.linear_to_output) for planes in (weighted, void))
        if finer is not None:
            change = backend.resample(finer.change, plan.detail_to_output)
    return backend.evaluate(_result, vectors, change, weighted, void, openings.output, settings.filter)


def measure(plan: PivPlan, pairs: Pairs, *, ensemble: bool = False) -> Array:
    """Return `PLANES` on the final grid. `pairs` yields the prepared pair, or a whole ensemble, anew on each call."""
    field, searched = search(plan, pairs, ensemble=ensemble)
    openings = _openings(plan, pairs)
    main = refine(plan, pairs, field, openings.inside, openings.pair_count)
    verdict = _judge(plan, main, searched, openings)
    finer = detail.resolve(plan, pairs, main, verdict.wishes)
    return _finish(plan, main, finer, searched, openings, verdict)
