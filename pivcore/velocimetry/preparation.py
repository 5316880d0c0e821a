"""From camera counts to frames: background, contrast, blur and the automatic mask."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pivcore.kernels import Array, Exposure
from pivcore.velocimetry import masking
from pivcore.velocimetry.masking import COUNT, FAR_A, FAR_B, SUM_A, SUM_B, TINY
from pivcore.velocimetry.plan import PivPlan

# Empirical: tuned on synthetic images.
LEAST_CONTRAST = 1e-3  # share of the typical contrast that is added everywhere, which limits the gain in the dark
# Images are blurred, more and more, between these two values of `masking.sharpness`.
BLUR_RANGE = 0.6, 0.9
MOST_BLURS = 1.5  # in Gaussians of 3 x 3


class Prepared(NamedTuple):
    frames: list[tuple[Array, Array]]  # at full resolution, then halved again and again
    totals: Array  # over the pixels that were looked at; `masking` names the first six
    faintness: Array  # two planes of cells: 1 where the texture is faint, and where it must also move to count as flow


Pairs = Callable[[], Iterable[Prepared]]


def _kept(cells: Array, ceiling: Array) -> tuple[list[Array], list[Array]]:
    """Brightness and texture of the cells that are kept. Where all is masked the maps still need values."""
    kept = cells * ((ceiling > 0) + 1e-4)
    return [kept[COUNT], kept[SUM_A], kept[SUM_B]], [kept[COUNT], kept[FAR_A], kept[FAR_B]]


def _maps(levels: Array, spread: Array, ceiling: Array, total: Array, sparse: bool) -> tuple[list[Array], ...]:
    """Each frame's mean, gain and ceiling. In units of its own contrast, no threshold depends on the bit depth."""
    maps = []
    both = total[FAR_A] + total[FAR_B] + TINY
    for index, far in ((SUM_A, FAR_A), (SUM_B, FAR_B)):
        overall = total[index] / (total[COUNT] + 1e-6)
        mean = (levels[index] + 1e-9 * overall) / (levels[COUNT] + 1e-9)
        least = (
            total[far] / (total[COUNT] + 1) if sparse else LEAST_CONTRAST * masking.typical(total) * (total[far] / both)
        )
        maps.append([mean, 1 / np.sqrt(spread[index] / (spread[COUNT] + 1e-9) + least + TINY), ceiling])
    return tuple(maps)


def count_blurs(total: Array, asked: bool) -> Array:
    """Particles of about a pixel are aliased, and blurring takes away the waves that are aliased most."""
    share = (masking.sharpness(total) - BLUR_RANGE[0]) / (BLUR_RANGE[1] - BLUR_RANGE[0])
    return np.clip(MOST_BLURS * share, int(asked), MOST_BLURS)


def _prefilter(choices: Array, total: Array, asked: bool) -> Array:
    blurs = count_blurs(total, asked)
    plain, once, twice = choices
    return plain + (once - plain) * np.minimum(blurs, 1) + (twice - once) * np.maximum(blurs - 1, 0)


def prepare(plan: PivPlan, a: Exposure, b: Exposure, *, sparse: bool = False) -> Prepared:
    """Condition a pair. With `sparse` seeding, empty areas are neither masked nor brightened."""
    backend, settings = plan.backend, plan.settings
    found = masking.survey(plan, backend.survey(a, b))
    cells, total, ceiling = found.cells, found.total, found.ceiling
    if settings.auto_mask and not sparse:
        ceiling, faintness = masking.hide(plan, found)
    else:
        faintness = backend.xp.zeros((2, *ceiling.shape), "f4")
    levels, spread = backend.evaluate(_kept, cells, ceiling)
    levels = levels.sum(axis=(1, 2)) if plan.sliding is None else backend.resample(levels, plan.sliding)
    maps = backend.evaluate(_maps, levels, backend.resample(spread, plan.evening), ceiling, total, sparse)
    taps = backend.evaluate(_prefilter, plan.prefilters, total, settings.blur)
    pyramid = [(backend.condition(a, maps[0], taps), backend.condition(b, maps[1], taps))]
    for _ in range(max(each.level for each in plan.passes)):
        pyramid.append((backend.halve(pyramid[-1][0]), backend.halve(pyramid[-1][1])))
    return Prepared(pyramid, total, faintness)
