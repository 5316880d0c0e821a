"""How wrong each vector may be. The band is shaped by these maps, and the budget is propagated from them.

Each map is a density: a variance times the area over which the error is shared. The variance of an integral
of the error against a smooth weight w is then the integral of density times w squared, whatever the grid.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from pivcore.loads.planes import Grid
from pivcore.loads.stencil import Stencil
from pivcore.loads.surroundings import Surroundings

GAUGE = 2.5  # cells: wider than the overlap of interrogation windows, narrower than the band
MEDIAN_OF_SQUARE = 0.455  # of a standard normal variable
# Empirical values, with no derivation or published source:
CLEAR_SHARE = 0.95  # of the gauge's weight lies on measured vectors where its reading counts
NOISY_PATCH = 10  # times the usual noise density, beyond which a patch is gauged on its own
WIDTH_DECAY = 0.2  # how fast a gap's width is forgotten with the distance from its deepest node


@dataclass(frozen=True)
class Errors:
    """Maps on (time, y, x).

    Attributes
    ----------
    noise
        Of each measured component; 0 in gaps.
    gaps
        Of each bridged component: the rim's noise, which the bridge carries inside, and the speed that the
        vorticity thereabouts induces over half the gap's width.
    shear
        Square of the velocity gradient (not a density).
    stencil
        The weights in time that give the right variance if the errors are treated as independent between times.
    """

    noise: np.ndarray
    gaps: np.ndarray
    shear: np.ndarray
    stencil: Stencil


def local_mean(values: np.ndarray, known: np.ndarray, width: float, default: float) -> np.ndarray:
    """Return a Gaussian mean of the known values, which tends to `default` far from any."""
    total, weight = (ndimage.gaussian_filter(part, width, truncate=3) for part in (values * known, 1.0 * known))
    return (total + 1e-3 * default) / (weight + 1e-3)


def gauge_noise(grid: Grid, divergence: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the noise density that explains the divergence, which a true plane flow does not have."""
    clear = ndimage.gaussian_filter(1.0 * known, GAUGE, mode="constant")
    clear = known & (clear >= min(CLEAR_SHARE, np.median(clear[known])))
    gain = sum(step**-2 for step in grid.steps) / (8 * np.pi * GAUGE**4 * grid.cell)
    density = ndimage.gaussian_filter(divergence, GAUGE) ** 2 / gain
    usual = np.median(density[clear]) / MEDIAN_OF_SQUARE
    wide = np.maximum(local_mean(density, clear, 2 * GAUGE, usual), usual)
    # The wide mean steadies the gauge in even noise, but would flatten a patch that is far noisier than the rest.
    return np.where(wide > NOISY_PATCH * usual, np.maximum(wide, local_mean(density, clear, GAUGE, usual)), wide)


def error_stencil(around: Surroundings) -> Stencil:
    """Allow for errors that last from one time to the next, as in filtered or simulated data, and so cancel."""
    stencil, known = around.stencil, around.planes.measured.all(axis=0)
    if len(stencil.times) == 1 or not around.same_gaps:
        return stencil
    divergence = around.planes.grid.divergence(around.planes.velocity)
    divergence = ndimage.gaussian_filter(divergence, (0, GAUGE, GAUGE))[:, known]
    apart = stencil.rate**2 @ np.median(divergence**2, axis=1)
    independent = min(2 * np.median((stencil.rate @ divergence) ** 2) / apart, 1) if apart else 1
    lasting = independent + (1 - independent) / (stencil.mean**2).sum()
    return replace(stencil, rate=stencil.rate * np.sqrt(independent), mean=stencil.mean * np.sqrt(lasting))


def half_width(grid: Grid, depth: np.ndarray) -> np.ndarray:
    """Return, in gaps, about the greatest `depth` of the gap thereabouts."""
    width = depth
    for _ in range(int(min(depth.max() / grid.step, 40))):
        width = np.maximum(width, ndimage.maximum_filter(width, 3) - WIDTH_DECAY * grid.step) * (depth > 0)
    return width


def map_errors(around: Surroundings) -> Errors:
    planes, grid = around.planes, around.planes.grid
    maps = []
    for velocity, known, stated, outline in zip(planes.velocity, planes.measured, planes.noise, planes.outlines):
        along_x, along_y = grid.gradient(velocity)
        shear = abs(along_x) ** 2 + abs(along_y) ** 2
        off_body = grid.distance(grid.inside(outline))
        noise = np.maximum(gauge_noise(grid, grid.divergence(velocity) * (off_body > 2 * grid.step), known), stated)
        gap = ~known & around.covered & (off_body > 0)
        depth = grid.distance(~gap)
        width = half_width(grid, depth)
        # Both the rim and the bridge tell of vorticity inside: a hidden wake leaves its mark on the bridge alone.
        swirl = ndimage.gaussian_filter(grid.vorticity(velocity), 1.0) ** 2
        fluid = around.covered & (off_body > 2 * grid.step)
        swirl = local_mean(swirl, fluid, max(width.max() / grid.step / 2, 2.0), 0.0)
        maps.append((noise * known, noise * ~known * (1 + width / grid.step) + swirl * width**4, shear))
    noise, gaps, shear = np.array(maps).swapaxes(0, 1)
    return Errors(noise, gaps, shear, error_stencil(around))
