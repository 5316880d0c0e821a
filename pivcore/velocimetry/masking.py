"""The part of the automatic mask that needs no correlation: hot pixels, empty areas and reflections.

It takes out only what would harm the correlation beside it. An area that is merely faint is marked, and
`acceptance` masks it afterwards if it did not correlate.

"Texture" is the sum of squared differences over two pixels. Sensor noise differs as much over one pixel as over two.
"""

from typing import NamedTuple

import numpy as np

from pivcore.kernels import Array
from pivcore.velocimetry.plan import PivPlan

# Empirical: tuned on synthetic images with known bodies and reflections, and checked on real ones.
OUTSTANDING = 4.0  # times the texture around; a cell that has more, and stays put, counts as having this much
STILL = 0.6  # share of the texture that both frames have in the same place
SPIKY = 0.62  # differences over one pixel by those over two: a lone pixel has 1, a particle of 2.5 px under 0.5
HOT_CEILING = 1.5  # in a conditioned frame, where particles peak near 3
NO_CEILING = 1e6
FLAT = 1e-6  # share of the typical texture below which nothing is there
DARK = 0.02  # ... below which nothing is there if the area looks like sensor noise, or does not move
FAINT = 0.25  # ... below which nothing is there if it does not correlate
WHITE = 0.85, 1.05  # the range of differences over two pixels by those over one, for sensor noise
NEARLY_WHITE = 1.2  # a faint area below this must move too
FIXED_LINE = 0.45  # share of texture that is both fixed and aligned; moving round particles stay below 0.31
BRIGHT_LINE = 0.55  # share of texture that is aligned, fixed or not ...
BRIGHT = 2.5  # ... where there is this many times the typical texture
LEAST_VOTES = 0.23  # share of the 7 x 7 cells around that must agree; a strip two cells wide has 0.29
GAP = 0.1  # a cell with less of the particles' texture around it is a gap between them
USUAL_GAPS, VOTES_PER_GAP = 0.35, 2.5  # where more cells are gaps, an empty area needs more votes
MOST_VOTES = 0.97
RIM = 0.15  # share of the 7 x 7 cells around that are empty, up to two cells from an empty area
TINY = 1e-30

# Planes of the cells and of their totals. The first six are those of `Backend.survey`, with hot pixels toned down.
COUNT, SUM_A, SUM_B, FAR_A, FAR_B, NEAR = range(6)
UNTAMED, FIXED_TOTAL, FIXED, ALIGNED = 6, 7, slice(8, 10), slice(10, 12)  # only of the cells
SQUARE_ROOTS, FOURTH_ROOTS, SEEDED, GAPS = range(6, 10)  # only of the totals
FAINT_PLANE, MUST_MOVE_PLANE = 0, 1  # of what `hide` marks


class CellStatistics(NamedTuple):
    cells: Array
    around: Array  # the means of 3 x 3 cells
    total: Array  # sums over the image
    ceiling: Array  # for each cell; it clips hot pixels
    alignment: Array  # `FIXED` and `ALIGNED` as shares of the texture, times the count; then the count


def _root(sums: Array) -> list[Array]:
    """The fourth root of the texture, whose mean a few outstanding cells hardly move."""
    return [sums[COUNT] * np.sqrt(np.sqrt(_texture(sums))), sums[COUNT]]


def _tame(sums: Array, roots: Array) -> tuple[list[Array], Array]:
    count, sum_a, sum_b, far_a, far_b, near, xx, yy, xy, straight, oblique = sums
    far, allowed = far_a + far_b, OUTSTANDING * count * ((roots[0] / (roots[1] + 1e-6)) ** 2) ** 2
    outstanding = (far > allowed) & (xx + yy > STILL / 2 * far)
    weight = np.where(outstanding, allowed / far, 1)
    tamed = [count, sum_a, sum_b, far_a * weight, far_b * weight, near * weight]
    ceiling = np.where(outstanding & (near > SPIKY * far), HOT_CEILING, NO_CEILING)
    return [*tamed, far, 2 * (xx + yy), 2 * (xx - yy), 2 * xy, straight, oblique], ceiling


def _texture(cells: Array) -> Array:
    return (cells[FAR_A] + cells[FAR_B]) / (cells[COUNT] + 1e-6)


def _to_sum(cells: Array, around: Array) -> tuple[list[Array], list[Array]]:
    count, root = cells[COUNT], np.sqrt(_texture(around))
    far, own_far = around[FAR_A] + around[FAR_B], cells[FAR_A] + cells[FAR_B]
    seeded = count * (far > WHITE[1] * around[NEAR])
    gap = own_far - cells[NEAR] < GAP * (far - around[NEAR])
    shares = [count * (around[planes] / (around[UNTAMED] + TINY)) for planes in (FIXED, ALIGNED)]
    return [cells[: NEAR + 1], count * root, count * np.sqrt(root), seeded, seeded * gap], [*shares, count]


def survey(plan: PivPlan, sums: Array) -> CellStatistics:
    """Work up the sums of `Backend.survey`."""
    backend = plan.backend
    cells, ceiling = backend.evaluate(_tame, sums, backend.resample(backend.evaluate(_root, sums), plan.cell_boxes[7]))
    around = backend.resample(cells, plan.cell_boxes[3])
    terms, alignment = backend.evaluate(_to_sum, cells, around)
    return CellStatistics(cells, around, terms.sum(axis=(1, 2)), ceiling, alignment)


def typical(total: Array) -> Array:
    """The texture of a pixel among particles. Neither a large empty area nor some glare moves it much."""
    return ((total[SQUARE_ROOTS] / (total[FOURTH_ROOTS] + TINY)) ** 2) ** 2


def sharpness(total: Array) -> Array:
    """The squared differences over one pixel by those over two: 1/4 for wide particles, 1 for lone pixels or noise."""
    return total[NEAR] / (total[FAR_A] + total[FAR_B] + TINY)


def sparseness(total: Array) -> Array:
    """How far the share of cells that are gaps between particles exceeds the usual one; at most about 0.6."""
    return np.maximum(total[GAPS] / (total[SEEDED] + 1e-6) - USUAL_GAPS, 0)


def _length(vector: Array) -> Array:
    return np.sqrt(vector[0] ** 2 + vector[1] ** 2)


def _classify(around: Array, regional: Array, total: Array) -> tuple[list[Array], Array, Array]:
    """Which cells look empty, like a line, or faint; which are bright; and which must move to count as flow.

    Alignment counts only beyond that of the region, since streaks and speckle are aligned all over.
    """
    present, far, near = around[COUNT] > 0, around[FAR_A] + around[FAR_B], around[NEAR]
    relative = _texture(around) / (typical(total) + TINY)
    empty = (relative < FLAT) | ((relative < DARK) & (far > WHITE[0] * near) & (far < WHITE[1] * near))
    texture, usual = around[UNTAMED] + TINY, regional[:4] / (regional[4] + 1e-6)
    fixed = np.minimum(_length(around[FIXED] / texture - usual[:2]), around[FIXED_TOTAL] / texture) > FIXED_LINE
    lined = fixed | ((_length(around[ALIGNED] / texture - usual[2:]) > BRIGHT_LINE) & (relative > BRIGHT))
    looks = [present & empty, present & lined, present & (relative < FAINT), present]
    return looks, relative > BRIGHT, (relative < DARK) | (far < NEARLY_WHITE * near)


def _vote(looks: Array, votes: Array, total: Array, must_move: Array) -> tuple[list[Array], list[Array]]:
    """Gaps between particles and single bright particles are small, so the surroundings get a vote."""
    (empty, lined, faint, _), (empty_votes, lined_votes, faint_votes, voters) = looks, votes
    needed = voters * np.minimum(LEAST_VOTES + VOTES_PER_GAP * sparseness(total), MOST_VOTES)
    faint = faint * (faint_votes > needed)
    return [empty * (empty_votes > needed), lined * (lined_votes > LEAST_VOTES * voters)], [faint, faint * must_move]


def _widen(elected: Array, nearby: Array, bright: Array, ceiling: Array) -> Array:
    """Add the rim of an empty area with its edge, which stays put, and the bright ends of a line."""
    return np.where((nearby[0] > RIM) | (elected[1] > 0) | (nearby[1] * bright > 0), 0, ceiling)


def hide(plan: PivPlan, found: CellStatistics) -> tuple[Array, Array]:
    """Return the ceiling with 0 for each cell to leave out; and which cells are faint, and which of those must move."""
    backend, boxes = plan.backend, plan.cell_boxes
    regional = backend.resample(backend.resample(found.alignment, plan.cell_regions.down), plan.cell_regions.up)
    looks, bright, must_move = backend.evaluate(_classify, found.around, regional, found.total)
    elected, faintness = backend.evaluate(_vote, looks, backend.resample(looks, boxes[7]), found.total, must_move)
    return backend.evaluate(_widen, elected, backend.resample(elected, boxes[7]), bright, found.ceiling), faintness
