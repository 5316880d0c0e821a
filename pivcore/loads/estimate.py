"""The loads at one instant, from the band that suits the data best."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr

from pivcore.loads import budget
from pivcore.loads.band import Band, band_terms
from pivcore.loads.errors import Errors, map_errors, with_own_overlap
from pivcore.loads.planes import (
    NoRoomError,
    area_and_centre,
    chord_of,
    polar_moment,
    require_inside,
    take_planes,
    turn_angles,
)
from pivcore.loads.settings import MethodSettings
from pivcore.loads.shaping import Shaper, find_knot_domain, resolves_wall
from pivcore.loads.stencil import Stencil
from pivcore.loads.surroundings import Surroundings, inertial_surroundings, moving_surroundings
from pivcore.loads.wall import Wall

TERMS = ("convection", "time", "turbulence", "viscous", "body")
LEAST_REACH = 24  # cells, so that the band round a small body still has knots to shape
# Eddies cancel over a band that is smaller than they are, and the knots of a small band can be finer.
KNOTS, NEAR_KNOTS = 12, 24  # per chord
NEAR_REACH = 0.6  # chords beyond the clearance
LEAST_FLUX_SHARE = 0.1  # about what three times fail to cancel of vortices that pass in four steps
NEAR_LIMIT = 0.015  # as a lift coefficient: the sampling error above which a near band is tried


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Everything but the fields.

    Attributes
    ----------
    axes
        The two unit vectors along which the force is wanted.
    inertia
        The body's area times its acceleration.
    pivot, spin_inertia
        The point that the moment is about, and the body's polar moment of area times its angular acceleration.
    inertia_uncertainty, spin_inertia_uncertainty
        Of each component of the two; infinite if the outlines show no acceleration.
    body_rates
        The centroid's velocity and the angular velocity at each time; by default differences of the outlines.
    slipping
        Whether the fluid in the cells that the wall crosses keeps its own velocity, and does not move with the body.
        It matters to the moment where the slip along the wall changes quickly, as on a body that pitches.
    time_uncertainty, rate_uncertainty
        Of each time in s, and relative, of all steps together.
    scale_uncertainty, delay_uncertainty, wind_uncertainty
        Relative: of the image scale, the pulse delay, and the speed that coefficients refer to.
    copies
        How often each vector stands in the fields, with its error: 2 if one half is a mirror image.
    lacks_stresses
        Whether the fields may be means, but have no Reynolds stresses.
    smoothing
        The error, as a lift coefficient, that means over blocks of frames are expected to leave.
    flux_share
        How much of the flux's change in time may be the force's own.
    free_stream
        The speed of the wind past the body for the cross-checks; by default that which the field shows.
    relative_speed
        What the method's uncertainty, a coefficient, refers to; by default that in the field.
    """

    stencil: Stencil
    settings: MethodSettings
    viscosity: float
    inertia: complex
    pivot: complex
    spin_inertia: float = 0.0
    inertia_uncertainty: float = 0.0
    spin_inertia_uncertainty: float = 0.0
    body_rates: tuple[np.ndarray, np.ndarray] | None = None
    slipping: bool = False
    axes: np.ndarray = field(default_factory=lambda: np.array([1, 1j]))
    obstacles: Sequence[np.ndarray] = ()
    contours: Sequence[np.ndarray] = ()
    time_uncertainty: np.ndarray = field(default_factory=lambda: np.zeros(3))
    rate_uncertainty: float = 0.0
    scale_uncertainty: float = 0.0
    delay_uncertainty: float = 0.0
    wind_uncertainty: float = 0.0
    copies: int = 1
    lacks_stresses: bool = False
    smoothing: float = 0.0
    flux_share: float = 1.0
    free_stream: float | None = None
    relative_speed: float | None = None

    def project(self, vectors: np.ndarray | complex) -> np.ndarray:
        return np.multiply.outer(vectors, self.axes.conj()).real


def band_reach(settings: MethodSettings, chord: float, step: float, *, near: bool) -> float:
    """Return the greatest distance from the body at which a band takes vectors that are `step` apart."""
    if near:
        return max(min(settings.reach, settings.clearance + NEAR_REACH) * chord, LEAST_REACH / 2 * step)
    return max(settings.reach * chord, LEAST_REACH * step)


def surroundings_for(
    fields: xr.Dataset, outlines: Sequence[np.ndarray], problem: Problem, *, near: bool = False
) -> Surroundings:
    """Cut out the part of an `even_field` that the band and the contours may use."""
    if not problem.settings.reynolds_stresses:
        fields = fields.drop_vars(["uu", "vv", "uv"], errors="ignore")
    step = max(float(fields[name][1] - fields[name][0]) for name in "xy")
    farthest = max((abs(loop - outlines[0].mean()).max() for loop in problem.contours), default=0)
    reach = max(band_reach(problem.settings, chord_of(outlines[0]), step, near=near), farthest)
    require_inside(fields, outlines)
    planes = take_planes(fields, outlines, reach=reach + 3 * step)
    return inertial_surroundings(planes, problem.stencil, problem.obstacles)


class Solution:
    """A band, and the loads over the density that it gives.

    Attributes
    ----------
    inertial, fluid, around
        The surroundings in the laboratory; in the band's frame; and the same with the body's own velocity inside it.
    near
        Whether the band keeps near the body, to see less of the eddies that sampling leaves.
    """

    def __init__(self, inertial: Surroundings, problem: Problem, *, moving: bool, near: bool) -> None:
        settings = problem.settings
        self.problem, self.inertial, self.moving, self.near = problem, inertial, moving, near
        self.fluid = fluid = moving_surroundings(inertial) if moving else inertial
        self.wall = Wall(fluid, inertial.planes.outlines, problem.body_rates)
        self.around = self.wall.slipping if problem.slipping else self.wall.sticking
        self.errors = map_errors(fluid)
        reach = band_reach(settings, fluid.chord, fluid.planes.grid.step, near=near)
        self.domain = find_knot_domain(fluid, settings.clearance * fluid.chord, reach, NEAR_KNOTS if near else KNOTS)
        self.shaper = Shaper(fluid, self.errors, self.domain, problem.viscosity)
        self.band = self.band_between(self.domain.inner, self.domain.outer)
        stated = np.full(len(problem.axes), problem.inertia_uncertainty)
        correction, self.motion_error = self.wall.check_motion(self.band, self.errors, stated)
        self.terms = np.vstack([band_terms(self.band, self.around), problem.project(problem.inertia) + correction])
        self.force = self.terms.sum(axis=0)

    def band_between(self, inner: np.ndarray, outer: np.ndarray) -> Band:
        return self.shaper.force_band(inner, outer, self.problem.axes / self.around.heading)

    @property
    def speed(self) -> float:
        """The speed that coefficients and allowances refer to.

        By default its square adds those of the flow past the body and of the body's ends as it turns, and the chord
        times its acceleration, since a body that turns back in still fluid has a force too.
        """
        problem, around = self.problem, self.inertial
        if problem.relative_speed:
            return problem.relative_speed
        outline, squared = around.planes.outlines[around.stencil.centre], around.relative_speed() ** 2
        spin = around.stencil.rate @ turn_angles(around.planes.outlines, around.stencil.centre)
        squared += (spin * around.chord / 2) ** 2
        if area := area_and_centre(outline)[0]:
            spin_up = max(abs(problem.spin_inertia) - budget.DEVIATIONS * problem.spin_inertia_uncertainty, 0)
            at_ends = spin_up / polar_moment(outline) * around.chord / 2
            squared += around.chord * (math.hypot(*self.terms[TERMS.index("body")]) / area + at_ends)
        return math.sqrt(squared)

    @property
    def unit_force(self) -> float:
        """The force over the density at a lift coefficient of 1."""
        return self.speed**2 * self.inertial.chord / 2

    @property
    def expected_change(self) -> float:
        """How fast the force may change. A light load does so too, as the body meets a vortex."""
        return budget.expected_change(self.fluid, max(float(np.linalg.norm(self.force)), self.unit_force))

    @cached_property
    def sampling_and_gaps(self) -> np.ndarray:
        return budget.sampling_and_gaps(self.band, self.around, self.errors)

    @cached_property
    def stated_errors(self) -> Errors:
        return with_own_overlap(self.fluid, self.errors)

    def band_error(self) -> float:
        """Return the size of those errors of the force that depend most on the band."""
        change = self.problem.flux_share * budget.flux_change(self.band, self.around)
        return float(np.linalg.norm([*self.sampling_and_gaps, change, budget.resolution(self.band, self.fluid)]))

    @cached_property
    def pivot(self) -> complex:
        """The problem's pivot in the band's frame."""
        around, centre = self.around, self.around.stencil.centre
        if not self.moving:
            return self.problem.pivot
        centres = np.array([area_and_centre(outline)[1] for outline in self.inertial.planes.outlines])
        return complex(centres[centre] + (self.problem.pivot - around.averaged(centres)) / around.heading)

    @cached_property
    def moment_band(self) -> Band:
        return self.shaper.moment_band(self.domain.inner, self.domain.outer, self.pivot)

    @cached_property
    def moment_motion(self) -> tuple[np.ndarray, np.ndarray]:
        """The correction to the moment's body term, and that term's uncertainty."""
        problem, band = self.problem, self.moment_band
        stated = self.wall.motion_error(band, problem.inertia_uncertainty, problem.spin_inertia_uncertainty)
        return self.wall.check_motion(band, self.errors, stated)

    @cached_property
    def moment_terms(self) -> np.ndarray:
        """The anticlockwise moment's terms, as (term, 1)."""
        problem = self.problem
        centres = np.array([area_and_centre(outline)[1] for outline in self.inertial.planes.outlines])
        arm = self.around.averaged(centres) - problem.pivot
        body = (arm.conj() * problem.inertia).imag + problem.spin_inertia + self.moment_motion[0]
        return np.vstack([band_terms(self.moment_band, self.around), body])

    def weight(self) -> np.ndarray:
        """Return how much each vector counts, from 0 to 1."""
        sensitivity = self.band.sensitivity(replace(self.around, stencil=self.errors.stencil))
        weight = np.sqrt((abs(sensitivity) ** 2).sum(axis=(0, 1)))
        return np.where(weight > 1e-9 * weight.max(), weight, 0) / (weight.max() or 1)

    def halves(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far the band's inner and outer half are from the whole, and how far errors would put them.

        Both are squares, on (half, component).
        """
        inner, outer, around = self.domain.inner, self.domain.outer, self.around
        limits = (inner, outer | ((level < 0.5) & ~inner)), (inner | ((level > 0.5) & ~outer), outer)
        found, expected = [], []
        for pair in limits:
            change = self.band_between(*pair) - self.band
            known = [*budget.sampling_and_gaps(change, around, self.errors)]
            known += [budget.through_flow(change, around, self.errors), budget.missing_shear_stress(change, around)]
            found.append(band_terms(change, around).sum(axis=0) ** 2)
            expected.append(np.square(known).sum(axis=0))
        return np.array(found), np.array(expected)


def solve(fields: xr.Dataset, outlines: Sequence[np.ndarray], problem: Problem) -> Solution:
    """Return the solution with a band as wide as the settings allow, or with a near one if that is surer."""
    inertial, frame = surroundings_for(fields, outlines, problem), problem.settings.frame
    wide = Solution(inertial, problem, moving=frame == "moving", near=False)
    sampled = len(problem.stencil.times) > 1 and wide.errors.eddies.any() and resolves_wall(inertial)
    if sampled and wide.sampling_and_gaps[0].max() > NEAR_LIMIT * wide.unit_force:
        # A band that travels with the body need not keep clear of its whole path.
        travels = len({outline.size for outline in outlines}) == 1 and np.ptp(outlines, axis=0).any()
        with suppress(NoRoomError):
            close = surroundings_for(fields, outlines, problem, near=True)
            near = Solution(close, problem, moving=frame != "inertial" and bool(travels), near=True)
            # Shed vortices swing a near band's flux, but the force changes no more than either band's flux does.
            calm, swinging = (math.hypot(*budget.flux_change(each.band, each.around)) for each in (wide, near))
            near.problem = replace(problem, flux_share=max(calm / swinging, LEAST_FLUX_SHARE) if calm < swinging else 1)
            if near.domain.clearance >= wide.domain.clearance and near.band_error() < wide.band_error():
                return near
    return wide
