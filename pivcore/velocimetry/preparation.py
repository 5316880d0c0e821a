"""From camera counts to frames: background, contrast and the automatic mask."""

from typing import NamedTuple

from pivcore.kernels import Array, Exposure
from pivcore.velocimetry.plan import Plan

# Empirical, like the numbers in `passes`: tuned on synthetic images with known bodies and reflections.
FLAT = 0.004  # particle texture, as a share of the typical one, below which nothing is there
FAINT = 0.06  # ... and below which nothing is there if the area also looks like sensor noise
WHITE = 0.05  # particle texture over pixel-to-pixel texture; sensor noise alone has 0
LINED = 0.45  # share of texture that is both fixed and aligned; moving round particles stay below 0.31
LEAST_VOTES = 0.23  # share of the 7 x 7 cells around that must agree; a strip two cells wide has 0.29
LEAST_TYPICAL = 0.02  # the typical value is at least this share of the mean
LEAST_CONTRAST = 1e-3  # share of the typical contrast that is added everywhere, which limits the gain in the dark


class Prepared(NamedTuple):
    frames: list[tuple[Array, Array]]  # at full resolution, then halved again and again
    texture: Array  # of each image, and the number of pixels that were looked at


def _typical(plan: Plan, values: Array) -> Array:
    """The upper quartile, or a share of the mean where most of the image is empty."""
    xp = plan.backend.xp
    skip = max(1, int(values.size**0.5) // 64)
    ordered = xp.sort(values[::skip, ::skip].ravel())
    return xp.maximum(ordered[ordered.size * 3 // 4], LEAST_TYPICAL * values.mean())


def _seeded(plan: Plan, sums: Array) -> Array:
    """Return 1 for each cell that shows particles and 0 for the others.

    Sensor noise differs as much over one pixel as over two, so the excess over two is the particles' own texture.
    A reflection or an edge is a line that stays put from one frame to the next.
    """
    backend, xp = plan.backend, plan.backend.xp
    count, _, _, far_a, far_b, near, xx, yy, xy = backend.resample(sums, plan.cell_boxes[3])
    far = far_a + far_b
    particles = (far - near) / (count + 1e-6)
    typical = _typical(plan, particles)
    empty = (particles <= FLAT * typical) | ((particles < FAINT * typical) & (far < (1 + WHITE) * near))
    empty = empty & (count > 0)
    lined = xp.minimum(xp.sqrt((xx - yy) ** 2 + xy**2), xx + yy) > LINED / 2 * far
    # Gaps between particles and single bright particles are small, so the surroundings get a vote.
    votes = backend.resample(xp.stack([empty, lined, count > 0]).astype("f4"), plan.cell_boxes[7])
    empty_votes, lined_votes, voters = votes
    needed = LEAST_VOTES * voters
    empty, lined = empty & (empty_votes > needed), lined & (lined_votes > needed)
    # Summing over 3 x 3 cells took the rim off each empty area, and the cells beyond that hold its edge, which cuts
    # particles and stays put. What is left between such areas goes too.
    hidden = lined | (backend.resample(empty[None].astype("f4"), plan.cell_boxes[5])[0] > 0)
    for _ in range(2):
        hidden = hidden | (backend.resample(hidden[None].astype("f4"), plan.cell_boxes[7])[0] > 0.5)
    return (~hidden).astype("f4")


def prepare(plan: Plan, a: Exposure, b: Exposure, *, sparse: bool = False) -> Prepared:
    """Condition a pair. With `sparse` seeding, empty areas are neither masked nor brightened."""
    backend, xp = plan.backend, plan.backend.xp
    sums = backend.survey(a, b)
    totals = sums[:5].sum(axis=(1, 2))
    # In units of the pair's own contrast, no threshold depends on the bit depth.
    unit = xp.maximum((totals[3] + totals[4]) / (2 * totals[0] + 1), 1e-30)
    sums[3:] /= unit
    keep = _seeded(plan, sums) if plan.settings.auto_mask and not sparse else xp.ones_like(sums[0])
    kept = sums[:5] * (keep + 1e-4)  # where all is masked the maps still need values
    if plan.sliding is None:
        levels = kept[:3].sum(axis=(1, 2))[:, None, None] + xp.zeros_like(keep)
    else:
        levels = backend.resample(kept[:3], plan.sliding)
    spread = backend.resample(xp.stack([kept[0], kept[3], kept[4]]), plan.evening)
    frames = []
    for index, exposure in enumerate((a, b), start=1):
        overall = totals[index] / (totals[0] + 1e-6)
        mean = (levels[index] + 1e-9 * overall) / (levels[0] + 1e-9)
        contrast = spread[index] / (spread[0] + 1e-9)
        contrast = contrast + (contrast.mean() if sparse else LEAST_CONTRAST * _typical(plan, contrast))
        gain = 1 / (xp.sqrt(contrast + 1e-9) * xp.sqrt(unit))
        frames.append(backend.condition(exposure, xp.stack([mean, gain, keep]), plan.prefilter))
    pyramid = [(frames[0], frames[1])]
    for _ in range(max(each.level for each in plan.passes)):
        pyramid.append((backend.halve(pyramid[-1][0]), backend.halve(pyramid[-1][1])))
    return Prepared(pyramid, xp.stack([totals[3], totals[4], totals[0]]))
