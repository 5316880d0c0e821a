"""The driver, written once for all back ends and for single pairs and ensembles alike.

`search` correlates, `refinement` measures on the main grid, `acceptance` says which vectors to believe, `detail` goes
finer where that is worth it, and `uncertainty` gives the error bars. This module joins them, and flags each vector:

| Flag | When |
|---|---|
| masked | Its centre is masked, or it lies near a void area |
| failed | Its area is not credible, no neighbour is accepted, or its uncertainty is too large to be of use |
| replaced | It is not accepted, and so comes from its neighbours; or it is at risk of being over a pixel off |
| measured | Otherwise |

A function that is passed to `Backend.evaluate` is a formula: it is written for NumPy, but runs in one pass on any back
end. No threshold comes from a paper, so judge a change with the PIV accuracy benchmark and tests/velocimetry, and on
images that did not set it.
"""

from typing import NamedTuple

import numpy as np

from pivcore.field import Flag
from pivcore.kernels import Array
from pivcore.velocimetry import detail, uncertainty
from pivcore.velocimetry.acceptance import Verdict, judge
from pivcore.velocimetry.detail import Detail, Pooled
from pivcore.velocimetry.plan import PivPlan
from pivcore.velocimetry.preparation import Pairs
from pivcore.velocimetry.refinement import Refined, refine
from pivcore.velocimetry.search import LARGEST_RATIO, RATIO, UV, search, squared_length
from pivcore.velocimetry.uncertainty import Uncertainty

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
UNFILTERED = slice(2, 4)  # after u and v

DETAIL_CORRELATION = 0.5  # above this a vector of the finer grids is valid, although that of the main grid was not
AGREEMENT = 0.7  # px; a rejected vector keeps the filter's value if the plane through its neighbours is this near
MOST_RISK = 0.025  # odds of an error over 1 px, for a vector to count as measured
LARGE_ERROR = 3.0  # px; the risk adds its odds times the square of this to the variance of a replaced vector
MOST_VARIANCE = 2.5  # px^2, of u and v together and with the risk, for a vector to be given at all
LEAST_COVERED = 0.7  # share of the 3 x 3 vectors that must have data, for one at risk to be given
REPLACED_UNCERTAINTY = 0.2  # px, added for a vector that is replaced
VOID_SHARE = 0.12  # of the 7 x 7 vectors around; it puts a margin round an area without particles


class _Grade(NamedTuple):
    """Planes that are 0 where no vector is given, so that their interpolation ignores those."""

    given: Array
    measured: Array
    u_uncertainty: Array
    v_uncertainty: Array


class _Peaks(NamedTuple):
    """Likewise, but 0 only in masks."""

    inside: Array
    height: Array
    ratio: Array


def _either(a: Array, b: Array) -> Array:
    return np.maximum(a, b)


def _unmasked(plan: PivPlan, pairs: Pairs) -> tuple[Array, Array, Array, int]:
    """Return 1 for each vector whose centre some pair shows, on the main grid and on the final one.

    Then come the last pair's `Prepared.faintness` on the main grid, and the number of pairs.
    """
    backend, count = plan.backend, 0
    lattices = [plan.centres] if plan.output == plan.grid else [plan.centres, plan.output_centres]
    both: list[Array] = []
    for count, pair in enumerate(pairs(), start=1):
        found = [backend.present(*pair.frames[0], centres) for centres in lattices]
        both = [backend.evaluate(_either, *each) for each in zip(both, found)] if count > 1 else found
    return both[0], both[-1], backend.resample(pair.faintness, plan.from_cells), count


def _accept(
    valid: Array, covered: Array, correlation: Array, least_correlation: Array, pooled: Array | None
) -> tuple[Array, Array]:
    """Return which vectors are accepted, and their correlation after the finer grids."""
    valid = valid > 0
    if pooled is not None:
        finer = Pooled(*pooled)
        correlation = np.where(finer.took_part, finer.correlation, correlation)
        valid = valid | (finer.took_part & (covered > 0) & (correlation > DETAIL_CORRELATION))
    return valid & (correlation > least_correlation), np.maximum(correlation, 0)


def _where_accepted(accepted: Array, field: Array, change: Array) -> Array:
    return np.where(accepted > 0, field + change, np.nan)


def _vectors(
    accepted: Array, field: Array, unfiltered: Array, filled: Array, change: Array, pooled: Array | None
) -> list[Array]:
    """Return u and v, filtered and not, still without the finer grids' `change`, which is interpolated apart."""
    removed = unfiltered - field
    if pooled is not None:
        finer = Pooled(*pooled)
        own = finer.removed_u, finer.removed_v
        removed = [np.where(finer.took_part, own[part] / finer.share, removed[part]) for part in range(2)]
    from_neighbours = filled - change
    field = np.where(squared_length(from_neighbours - field) > AGREEMENT**2, from_neighbours, field)
    return [field, *(field[part] + accepted * removed[part] for part in range(2))]


def _grade(inside: Array, credible: Array, accepted: Array, filled: Array, errors: Array) -> list[Array]:
    """A vector at risk keeps its value, which is as good as any from its neighbours, but does not count as measured."""
    error = Uncertainty(*errors)
    safe, from_risk = error.risk < MOST_RISK, error.risk * LARGE_ERROR**2
    variance = error.u_variance + error.v_variance + from_risk
    of_use = (variance < MOST_VARIANCE) & (safe | (error.covered > LEAST_COVERED))
    given = (inside > 0) & (credible > 0) & ~np.isnan(filled[0]) & of_use
    measured = given & (accepted > 0) & safe
    added = np.where(measured, 0, REPLACED_UNCERTAINTY**2 + from_risk / 2)
    u_uncertainty, v_uncertainty = (given * np.sqrt(own + added) for own in (error.u_variance, error.v_variance))
    return list(_Grade(given, measured, u_uncertainty, v_uncertainty))


def _peaks(inside: Array, correlation: Array, ratio: Array) -> list[Array]:
    return list(_Peaks(inside, inside * correlation, inside * np.clip(ratio, 1, LARGEST_RATIO)))


def _result(
    vectors: Array, change: Array, grades: Array, peaks: Array, void: Array, unmasked: Array, filters: bool
) -> list[Array]:
    """Return `PLANES`. On a final grid between the main one's vectors, the majority of those around decides."""
    grade, peak = _Grade(*grades), _Peaks(*peaks)
    shown = (unmasked > 0) & (void[0] < VOID_SHARE)
    given, measured = shown & (grade.given > 0.5 * peak.inside), grade.measured > 0.5 * peak.inside
    flag = np.where(
        given,
        np.where(measured, int(Flag.MEASURED), int(Flag.REPLACED)),
        np.where(shown, int(Flag.FAILED), int(Flag.MASKED)),
    )
    unfiltered = vectors[UNFILTERED] + change
    field = vectors[UV] + change if filters else unfiltered
    of_vectors = field, unfiltered, grade.u_uncertainty / grade.given, grade.v_uncertainty / grade.given
    return [
        *(np.where(given, planes, np.nan) for planes in of_vectors),
        *(np.where(shown, plane / peak.inside, np.nan) for plane in (peak.height, peak.ratio)),
        flag,
    ]


def _on_final_grid(plan: PivPlan, vectors: Array, finer: Detail | None, *others: Array) -> list[Array]:
    """Return the vectors, the finer grids' change and the other planes, interpolated each in its own way."""
    resample = plan.backend.resample
    if plan.output == plan.grid:
        return [vectors, 0 if finer is None else finer.sampled, *others]
    change = 0 if finer is None else resample(finer.change, plan.detail_to_output)
    return [resample(vectors, plan.to_output), change, *(resample(planes, plan.linear_to_output) for planes in others)]


def _conclude(plan: PivPlan, main: Refined, finer: Detail | None, verdict: Verdict, inside: Array) -> tuple[Array, ...]:
    """Return on the main grid the `_vectors`, their `_Grade` and their correlation."""
    backend, field = plan.backend, main.filtered[UV]
    pooled, change = (None, 0) if finer is None else (finer.pooled, finer.sampled)
    least = verdict.least_correlation
    accepted, correlation = backend.evaluate(_accept, main.valid, main.covered, main.correlation, least, pooled)
    filled = backend.extend(backend.evaluate(_where_accepted, accepted, field, change))
    vectors = backend.evaluate(_vectors, accepted, field, main.unfiltered, filled, change, pooled)
    errors = uncertainty.estimate(plan, main, pooled, accepted, correlation)
    return vectors, backend.evaluate(_grade, inside, verdict.credible, accepted, filled, errors), correlation


def measure(plan: PivPlan, pairs: Pairs, *, ensemble: bool = False) -> Array:
    """Return `PLANES` on the final grid. `pairs` yields the prepared pair, or a whole ensemble, anew on each call."""
    backend = plan.backend
    field, searched = search(plan, pairs, ensemble=ensemble)
    inside, unmasked, faintness, count = _unmasked(plan, pairs)
    main = refine(plan, pairs, field, inside, count)
    verdict = judge(plan, main, searched, inside, faintness)
    finer = detail.resolve(plan, pairs, main, verdict.wants_detail)
    vectors, grades, correlation = _conclude(plan, main, finer, verdict, inside)
    peaks = backend.evaluate(_peaks, inside, correlation, searched[RATIO])
    void = backend.resample(verdict.void[None], plan.boxes[7])
    final = _on_final_grid(plan, vectors, finer, grades, peaks, void)
    return backend.evaluate(_result, *final, unmasked, plan.settings.filter)
