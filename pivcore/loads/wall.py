"""The flow at the body's wall, which the moment needs and which shows the body's own motion.

Body and fluid together have no divergence, so the integral of u . grad phi over both is 0 at every time. What a band's
phi gives instead is the error that a wrong acceleration of the body has put into the load. That checks a tracked
motion against the flow, and supplies the acceleration that two outlines cannot show.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pivcore.loads import budget
from pivcore.loads.band import Band, band_terms, integrate
from pivcore.loads.errors import Errors
from pivcore.loads.planes import WorkingGrid, area_and_centre, polar_moment, resample, turn_angles
from pivcore.loads.stencil import make_stencil
from pivcore.loads.surroundings import Surroundings

PIECES = 8  # of the outline in each cell that it crosses
# These three are from the ellipses and the blade of benchmarks/loads_accuracy.py.
SLIP_ERROR = 0.15  # of the slip: the error of the mean velocity in a cell that the wall crosses
LAYER_ERROR = 0.3  # of the effect of the slip in those cells: a boundary layer may fill any part of them
MISPLACED_WALL = 0.05  # of the error of a jittering body's inertia: what the same jitter does to the flow at its wall
CONTRADICTION = 3  # standard deviations by which the flow must differ from a motion to overrule its stated error


def solid_share(grid: WorkingGrid, outline: np.ndarray) -> np.ndarray:
    """Return the share (y, x) of each cell's area that lies inside an outline: the integral of x dy round it."""
    length = abs(outline - np.roll(outline, 1)).sum()
    rows, columns = grid.indices(resample(outline, int(PIECES * length / min(grid.steps)) + 3)) + 0.5
    rise = np.roll(rows, -1) - rows
    rows, columns = rows + rise / 2, (columns + np.roll(columns, -1)) / 2
    cell = rows.astype(int).clip(0, grid.y.size - 1), columns.astype(int).clip(0, grid.x.size - 1)
    crossing, beyond = np.zeros((2, *grid.shape))
    np.add.at(crossing, cell, rise)
    np.add.at(beyond, cell, rise * (1 - columns % 1))
    return abs(np.cumsum(crossing[:, ::-1], axis=1)[:, ::-1] - beyond).clip(0, 1) * grid.inside(outline)


class Wall:
    """The surroundings with the body's own velocity inside the body.

    Parameters
    ----------
    outlines
        In the laboratory.
    rates
        The velocity of the centroid and the angular velocity at each time; by default differences of the outlines.

    Attributes
    ----------
    sticking, slipping
        A cell that the wall crosses moves with the body, or only its solid share does.
    """

    def __init__(
        self, fluid: Surroundings, outlines: Sequence[np.ndarray], rates: tuple[np.ndarray, np.ndarray] | None
    ) -> None:
        planes, stencil = fluid.planes, fluid.stencil
        centres = np.array([area_and_centre(outline)[1] for outline in outlines])
        if rates is None:
            slopes = np.array([make_stencil(stencil.times, time).rate for time in range(len(outlines))])
            rates = slopes @ centres, slopes @ turn_angles(outlines, stencil.centre)
        centres, travel, spin, turns = (each[:, None, None] for each in (centres, *rates, fluid.turns))
        rigid = (travel + 1j * spin * (fluid.sources - centres)) / turns
        inside = np.array([planes.grid.inside(outline) for outline in planes.outlines])
        self.solid = np.array([solid_share(planes.grid, outline) for outline in planes.outlines])
        self.slip = (planes.velocity - rigid) * (inside & (self.solid < 1 - 1 / PIECES))
        sticking = np.where(inside, rigid, planes.velocity)
        self.sticking = replace(fluid, planes=replace(planes, velocity=sticking))
        self.slipping = replace(fluid, planes=replace(planes, velocity=sticking + (1 - self.solid) * self.slip))

    def layer_error(self, band: Band) -> np.ndarray:
        """Return a load's uncertainty from not knowing how much of the cells at the wall slips."""
        return LAYER_ERROR * abs((band_terms(band, self.slipping) - band_terms(band, self.sticking)).sum(axis=0))

    def motion_error(self, band: Band, inertia: float, spin_inertia: float) -> np.ndarray:
        """Return the effect on the moment of the errors of the body's inertia, which phi alone carries."""
        planes, centre = self.slipping.planes, self.slipping.stencil.centre
        area, centroid = area_and_centre(planes.outlines[centre])
        if not area or np.isinf(inertia):
            return np.full(1, inertia)
        weights = band.potential * self.solid[centre]
        turning = integrate(weights, 1j * (planes.grid.points - centroid)) / polar_moment(planes.outlines[centre])
        return np.hypot(abs(weights.sum(axis=(1, 2))) / area * inertia, turning * spin_inertia)

    def check_motion(self, band: Band, errors: Errors, stated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the correction to a load whose body term has the `stated` uncertainty, and the uncertainty then.

        The load moves towards what the flow shows only as far as the two differ beyond the flow's errors, so that exact
        outlines keep their worth. The uncertainty holds the rest of the way to the weighted mean of the two.
        """
        if not stated.any():
            return stated, stated
        gauge, around = band.potential_part(), self.slipping
        mismatch = band_terms(gauge, around).sum(axis=0)
        at_wall = np.tensordot(around.stencil.rate**2, abs(SLIP_ERROR * self.slip) ** 2 / 2, 1)
        variance = budget.sampling_and_gaps(gauge, around, errors)[0] ** 2 + budget.gaps(gauge, around, errors) ** 2
        variance += integrate(abs(gauge.impulse) ** 2, at_wall) + (MISPLACED_WALL * mismatch) ** 2 + 1e-300
        best = 1 - variance / (variance + np.maximum(stated**2, mismatch**2 - CONTRADICTION**2 * variance))
        excess = (mismatch**2 - budget.DEVIATIONS**2 * variance).clip(0)
        share = np.minimum(best, excess / (excess + variance))
        return -share * mismatch, np.sqrt(best * variance + ((best - share) * mismatch) ** 2)
