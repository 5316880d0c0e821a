"""Rounds on finer grids, where the main grid shows that the flow has smaller scales than it resolves.

There are no windows here. Each cell of 4 or 2 px, which holds about one particle or a part of one, proposes its own
step, and the Wiener filter keeps of the field what stands out from the scatter of those steps. So the resolution
follows the flow's own spectrum and the images' noise, block by block.
"""

from typing import NamedTuple

import numpy as np

from pivcore.kernels import Array
from pivcore.velocimetry.plan import FIRST_TOLERANCE, Plan, Stage
from pivcore.velocimetry.preparation import Pairs
from pivcore.velocimetry.refinement import NOISE_LEFT, TOLERANCE_RANGE, Refined
from pivcore.velocimetry.search import UV

# Empirical: tuned on synthetic turbulence of several kinds.
RIDGE = 0.015  # added with the tolerance to the mean squared gradient, so that a cell without a particle stays put
USUAL_GRADIENT = 0.1  # the weighted mean squared gradient among particles, against which the ridge shortens a step
STRIDE = 1.35  # the robust weights shorten it too, so it is stretched by this
LONGEST_STEP = 1.5  # px
MOMENTUM = 0.4  # share of the last round's move that is added before the next
TOLERANCE = 1.8  # a pixel's weight halves where its misfit is this many times the typical one nearby
# By the size of the cells in px, since a particle spans several of the small ones:
NOISE_MARGIN = {4: 2.7, 2: 4.9}  # the filter keeps what has this many times the power of the steps' scatter
WORTH = {4: (0.3, 0.9), 2: (0.03, 0.12)}  # a change is kept, more and more, as its square passes these shares of that
NEGLIGIBLE = 0.05  # px, added to that noise: below it a finer grid is no more exact than the main one
LEAST_KEPT = 0.5  # of one grid's change, for the next to be tried
LEAST_WISH = 0.02  # interpolated between vectors that have 0 or 1

# The planes of `Detail.pooled`: means under the last window, in which cells that took no part count as 0.
SHARE = 0  # of the cells that took part
DIFFERENCE, MEAN = 1, 2  # of the deformed frames, squared
REMOVED = slice(3, 5)  # from u and v by the last filtering
SCATTER, SCATTER_LEFT = 5, 6  # the filter's noise, and what it let through, in px^2
MOVE, CHANGE = 7, 8  # in the last round and in all, in px^2
POOLED_PLANES = 9


class Detail(NamedTuple):
    change: Array  # what the finer grids added to u and v, on the finest
    pooled: Array  # on the main grid


def _begin(wishes: Array, kept: Array) -> Array:
    """The first tolerance, which is 0 where no detail is wanted."""
    wish, tolerance, total = wishes
    return np.where((wish > LEAST_WISH) & (kept > LEAST_KEPT), tolerance / total, 0)


def _step(sums: Array, field: Array, tolerance: Array, margin: float) -> tuple[list[Array], ...]:
    """The field after each cell's own step; the steps' scatter; and the weighted misfit with its weight."""
    ex, ey, xx, xy, yy, weight, _, _, pixels = sums
    per_pixel = RIDGE + np.minimum(tolerance, FIRST_TOLERANCE)
    ridge = per_pixel * pixels + 1e-6
    xx, yy = xx + ridge, yy + ridge
    scale = STRIDE * (1 + per_pixel / USUAL_GRADIENT) / np.maximum(xx * yy - xy * xy, ridge * ridge)
    du = np.clip((yy * ex - xy * ey) * scale, -LONGEST_STEP, LONGEST_STEP)
    dv = np.clip((xx * ey - xy * ex) * scale, -LONGEST_STEP, LONGEST_STEP)
    noise = (du**2 + dv**2) * (margin / 2)
    return [field[0] + du, field[1] + dv], [noise, pixels > 0], [tolerance * (pixels - weight), weight]


def _advance(field: Array, earlier: Array, tolerance: Array, nearby: Array | None) -> tuple[Array, Array]:
    """The field to deform by in the next round, and its tolerance."""
    if nearby is not None:
        misfit, weight = nearby
        tolerance = np.where(tolerance > 0, np.clip(TOLERANCE * misfit / (weight + 1e-6), *TOLERANCE_RANGE), 0)
    return field + MOMENTUM * (field - earlier), tolerance


def squared_length(vector: Array) -> Array:
    return vector[0] ** 2 + vector[1] ** 2


def _change_and_noise(filtered: Array, start: Array, noise: Array) -> list[Array]:
    scatter, took_part = noise
    return [took_part * squared_length(filtered[UV] - start), scatter]


class _Round(NamedTuple):
    earlier: Array  # the result of the round before
    sums: Array
    stepped: Array
    noise: Array
    filtered: Array


def _conclude(
    origin: Array, start: Array, regional: Array, worth: tuple[float, float], *arrays: Array
) -> tuple[list[Array], Array, list[Array]]:
    """Return u and v with the share of this grid's change that they keep; their change in all; and the planes to pool.

    A finer grid lets more noise through, so a change that is no larger than that would do harm.
    """
    last, (change, noise) = _Round(*arrays), regional
    kept = np.clip((change / (noise + NEGLIGIBLE**2) - worth[0]) / (worth[1] - worth[0]), 0, 1)
    field = start + kept * (last.filtered[UV] - start)
    (scatter, took_part), (*_, difference, mean, _) = last.noise, last.sums
    removed, left = took_part * (last.stepped - field), scatter * last.filtered[NOISE_LEFT]
    moves = [took_part * squared_length(each) for each in (last.filtered[UV] - last.earlier, field - origin)]
    return [field, kept], field - origin, [took_part, difference, mean, removed, scatter, left, *moves]


def _cell_sums(plan: Plan, stage: Stage, pairs: Pairs, field: Array, tolerance: Array) -> Array:
    backend = plan.backend
    if stage.to_cells is not None:
        tolerance = backend.resample(tolerance[None], stage.to_cells)[0]
    sums: Array = None
    for pair in pairs():
        part = backend.match_cells(*pair.frames[0], field, stage.dense, tolerance, stage.cell)
        sums = part if sums is None else sums + part
    return sums if stage.from_cells is None else backend.resample(sums, stage.from_cells)


def _iterate(plan: Plan, stage: Stage, pairs: Pairs, start: Array, tolerance: Array) -> _Round:
    backend, earlier, ahead = plan.backend, start, start
    for remaining in reversed(range(stage.rounds)):
        sums = _cell_sums(plan, stage, pairs, ahead, tolerance)
        stepped, noise, misfit = backend.evaluate(_step, sums, ahead, tolerance, NOISE_MARGIN[stage.cell])
        filtered = backend.denoise(stepped, noise, stage.blocks)
        if remaining:
            nearby = backend.resample(misfit, stage.nearby) if remaining > 1 else None  # by then it has settled
            ahead, tolerance = backend.evaluate(_advance, filtered[UV], earlier, tolerance, nearby)
            earlier = filtered[UV]
            del sums, stepped, noise, misfit, nearby  # before the next round takes as much again
    return _Round(earlier, sums, stepped, noise, filtered)


def resolve(plan: Plan, pairs: Pairs, main: Refined, wishes: Array) -> Detail | None:
    """Refine the field further. Return None if it is known that nothing would change.

    `wishes` has three planes: 1 where detail is wanted, the tolerance, and 1 everywhere.
    """
    backend = plan.backend
    if not plan.stages or backend.all_zero(wishes[0]):
        return None
    origin = main.filtered[UV]
    result: Array = None
    for stage in plan.stages:
        origin = backend.resample(origin, stage.onto)
        handed_on = None if result is None else backend.resample(result, stage.onto)
        start, kept = (origin, 1.0) if handed_on is None else (handed_on[UV], handed_on[-1])
        last = _iterate(
            plan, stage, pairs, start, backend.evaluate(_begin, backend.resample(wishes, stage.spread), kept)
        )
        regional = backend.evaluate(_change_and_noise, last.filtered, start, last.noise)
        regional = backend.resample(backend.resample(regional, stage.regions.down), stage.regions.up)
        result, change, summary = backend.evaluate(_conclude, origin, start, regional, WORTH[stage.cell], *last)
    return Detail(change, backend.resample(summary, plan.pool_detail))
