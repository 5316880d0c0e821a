"""Rounds on finer grids, where the main grid shows that the flow has smaller scales than it resolves.

There are no windows here. Each cell of 4 or 2 px, which holds about one particle or a part of one, proposes its own
step, and the Wiener filter keeps of the field what stands out from the scatter of those steps. So the resolution
follows the flow's own spectrum and the images' noise, block by block. Stepping and filtering take turns as in the
method of alternating directions (plug-and-play ADMM), with the filter W as the prior. From the field f, a round makes

    g = f - recall (g' - f) + step        g' is the last round's g, so g' - f is about what the filter took off
    f = W(g + MOMENTUM (g - g'))

Each cell's step solves (J + ridge) step = STRIDE (1 + ridge / USUAL_GRADIENT) e. There J holds the weighted products of
the image's gradients, and e those of the gradients with the difference of the frames.
"""

from typing import NamedTuple

import numpy as np

from pivcore.kernels import Array
from pivcore.velocimetry.plan import PivPlan, Stage
from pivcore.velocimetry.preparation import Pairs
from pivcore.velocimetry.refinement import TOLERANCE_RANGE, Refined
from pivcore.velocimetry.search import UV, squared_length

# Empirical: tuned on synthetic turbulence of several kinds.
LEAST_RIDGE = 0.015  # for each pixel, ridge = min(LEAST_RIDGE + ridge per tolerance x tolerance, most ridge)
USUAL_GRADIENT = 0.1  # the J of a pixel among particles, against which the ridge shortens a step
STRIDE = 1.4  # makes up for the robust weights, which shorten it too; from about 1.55 on the rounds oscillate
LONGEST_STEP = 2.0  # px
MOMENTUM = 0.3  # share of the last round's move that is added before the next
TOLERANCE = 1.6  # a pixel's weight halves where its misfit is this many times the typical one nearby
NEW_TOLERANCE = 1  # the round, counted from 0, after which that is found anew


class _Tuning(NamedTuple):
    """What depends on the size of the cells, since a particle spans several of the small ones."""

    ridge: float  # per tolerance: the noisier the images, the more a bright particle counts for than a faint one
    most_ridge: float  # the rounds oscillate if recall x STRIDE (1 + ridge / USUAL_GRADIENT) is much over 1
    recall: float
    margin: float  # the filter keeps what has this many times the power of the steps' scatter
    worth: tuple[float, float]  # none of a change is kept below the first ratio change^2 / noise, all above the second


TUNING = {4: _Tuning(1.6, 0.15, 0.3, 1.72, (0.2, 0.6)), 2: _Tuning(5.5, 0.2, 0.2, 2.4, (0.04, 0.15))}
NEGLIGIBLE = 0.05  # px, added to that noise: below it a finer grid is no more exact than the main one
LEAST_KEPT = 0.5  # of one grid's change, for the next to be tried
LEAST_WISH = 0.02  # interpolated between vectors that have 0 or 1


class Pooled(NamedTuple):
    """The planes of `Detail.pooled`: means under the last window, in which cells that took no part count as 0."""

    share: Array  # of the cells that took part
    squared_difference: Array  # of the deformed frames
    squared_mean: Array
    removed_u: Array  # by the last filtering
    removed_v: Array
    change: Array  # px^2; what the finer grids added, squared

    @property
    def took_part(self) -> Array:
        return self.share > 0.5

    @property
    def correlation(self) -> Array:
        """2 a b / (a^2 + b^2) of the frames a and b."""
        return (4 * self.squared_mean - self.squared_difference) / (
            4 * self.squared_mean + self.squared_difference + 1e-12
        )


class Detail(NamedTuple):
    change: Array  # what the finer grids added to u and v, on the finest
    sampled: Array  # the same on the main grid
    pooled: Array  # on the main grid


def _wishes(wanted: Array, tolerance: Array) -> list[Array]:
    """To be spread over a finer grid. The third plane gives the sum of the weights, which is less at an edge."""
    return [wanted, tolerance, 1]


def _begin(wishes: Array, kept: Array) -> Array:
    """The first tolerance, which is 0 where no detail is wanted."""
    wish, tolerance, total = wishes
    return np.where((wish > LEAST_WISH) & (kept > LEAST_KEPT), tolerance / total, 0)


def _cell_steps(sums: Array, offset: Array, tolerance: Array, tuning: _Tuning) -> tuple[Array, Array]:
    """Each cell's step from a field that lies `offset` short of the one that the frames were deformed by."""
    ex, ey, xx, xy, yy, *_, pixels = sums
    ex, ey = ex + xx * offset[0] + xy * offset[1], ey + xy * offset[0] + yy * offset[1]
    per_pixel = np.minimum(LEAST_RIDGE + tuning.ridge * tolerance, tuning.most_ridge)
    ridge = per_pixel * pixels + 1e-6
    xx, yy = xx + ridge, yy + ridge
    scale = STRIDE * (1 + per_pixel / USUAL_GRADIENT) / np.maximum(xx * yy - xy * xy, ridge * ridge)
    du, dv = (yy * ex - xy * ey) * scale, (xx * ey - xy * ex) * scale
    return np.clip(du, -LONGEST_STEP, LONGEST_STEP), np.clip(dv, -LONGEST_STEP, LONGEST_STEP)


def _step(
    sums: Array, field: Array, before: Array | None, tolerance: Array, start: Array | None, tuning: _Tuning
) -> tuple[list[Array], ...]:
    """Return the field to filter, followed by the same without momentum; its noise; and two planes to average.

    `before` is the first result of the round before. Its filtered field holds a part of each cell's own noise. Moving
    away from that part again keeps a cell from confirming itself, and lets bright particles count for more.
    The planes are the weighted misfit and its weight or, given the `start` in the last round, the change and the noise.
    """
    offset = (0, 0) if before is None else tuning.recall * (before[UV] - field)
    steps, (weight, _, _, pixels) = _cell_steps(sums, offset, tolerance, tuning), sums[5:]
    stepped = ahead = [field[part] - offset[part] + steps[part] for part in range(2)]
    noise, took_part = squared_length(steps) * (tuning.margin / 2), pixels > 0
    if start is not None:
        return stepped, [noise, took_part], [took_part * squared_length(field - start), noise]
    if before is not None:
        ahead = [stepped[part] + MOMENTUM * (stepped[part] - before[2 + part]) for part in range(2)]
    return ahead + stepped, [noise, took_part], [tolerance * (pixels - weight), weight]


def _next_tolerance(tolerance: Array, nearby: Array) -> Array:
    misfit, weight = nearby
    return np.where(tolerance > 0, np.clip(TOLERANCE * misfit / (weight + 1e-6), *TOLERANCE_RANGE), 0)


class _Round(NamedTuple):
    sums: Array
    stepped: Array
    noise: Array
    filtered: Array
    regional: Array  # the means of the squared change and of the noise


def _conclude(
    origin: Array, start: Array, worth: tuple[float, float], *arrays: Array
) -> tuple[list[Array], Array, list[Array]]:
    """Return u and v with the share of this grid's change that they keep; their change in all; and the planes to pool.

    A finer grid lets more noise through, so a change that is no larger than that would do harm.
    """
    last = _Round(*arrays)
    change, noise = last.regional
    kept = np.clip((change / (noise + NEGLIGIBLE**2) - worth[0]) / (worth[1] - worth[0]), 0, 1)
    field = start + kept * (last.filtered[UV] - start)
    (_, took_part), (*_, difference, mean, _) = last.noise, last.sums
    removed = took_part * (last.stepped - field)
    moved = took_part * squared_length(field - origin)
    return [field, kept], field - origin, list(Pooled(took_part, difference, mean, removed[0], removed[1], moved))


def _cell_sums(plan: PivPlan, stage: Stage, pairs: Pairs, field: Array, tolerance: Array) -> Array:
    backend = plan.backend
    if stage.to_cells is not None:
        tolerance = backend.resample(tolerance[None], stage.to_cells)[0]
    sums: Array = None
    for pair in pairs():
        part = backend.match_cells(*pair.frames[0], field, stage.dense, tolerance, stage.cells)
        sums = part if sums is None else sums + part
    return sums if stage.from_cells is None else backend.resample(sums, stage.from_cells)


def _iterate(plan: PivPlan, stage: Stage, pairs: Pairs, start: Array, tolerance: Array) -> _Round:
    backend, tuning, field = plan.backend, TUNING[stage.cells.size], start
    stepped: Array = None
    for index in range(stage.rounds):
        last = index == stage.rounds - 1
        sums = _cell_sums(plan, stage, pairs, field, tolerance)
        stepped, noise, local = backend.evaluate(
            _step, sums, field, stepped, tolerance, start if last else None, tuning
        )
        filtered = backend.denoise(stepped[UV], noise, stage.blocks)
        if not last:
            if index == NEW_TOLERANCE:
                tolerance = backend.evaluate(_next_tolerance, tolerance, backend.resample(local, stage.nearby))
            field = filtered[UV]
            del sums  # before the next round takes as much again
    regional = backend.resample(backend.resample(local, stage.regions.down), stage.regions.up)
    return _Round(sums, stepped, noise, filtered, regional)


def resolve(plan: PivPlan, pairs: Pairs, main: Refined, wanted: Array) -> Detail | None:
    """Refine the field further where `wanted` is 1. Return None if it is known that nothing would change."""
    backend = plan.backend
    if not plan.stages or backend.all_zero(wanted):
        return None
    wishes = backend.evaluate(_wishes, wanted, main.tolerance)
    origin = main.filtered[UV]
    result: Array = None
    for stage in plan.stages:
        origin = backend.resample(origin, stage.onto)
        handed_on = None if result is None else backend.resample(result, stage.onto)
        start, kept = (origin, 1.0) if handed_on is None else (handed_on[UV], handed_on[-1])
        tolerance = backend.evaluate(_begin, backend.resample(wishes, stage.spread), kept)
        last = _iterate(plan, stage, pairs, start, tolerance)
        result, change, summary = backend.evaluate(_conclude, origin, start, TUNING[stage.cells.size].worth, *last)
    return Detail(change, backend.resample(change, plan.sample_detail), backend.resample(summary, plan.pool_detail))
