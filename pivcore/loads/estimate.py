"""The force at one instant, with its uncertainty budget."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.loads import budget
from pivcore.loads.band import (
    Band,
    band_terms,
    best_band,
    error_density,
    find_knot_domain,
    typical_speed,
    variance_matrix,
)
from pivcore.loads.contours import circulation, fitted_contours, flux_terms, given_contours, level_function, outlying
from pivcore.loads.errors import map_errors
from pivcore.loads.planes import Planes, area_and_centre, as_pairs, chord_of, take_planes
from pivcore.loads.settings import MethodSettings
from pivcore.loads.stencil import Stencil
from pivcore.loads.surroundings import Surroundings, inertial_surroundings, moving_surroundings
from pivcore.notes import Note, note_attrs

TERMS = ("convection", "time", "turbulence", "viscous", "body")
LEAST_REACH = 24  # cells, so that the band round a small body still has knots to shape
# When to warn. These limits are empirical.
SPREAD_LIMIT = 0.1  # of the force
LEAST_COEFFICIENT = 0.05  # the spread of a smaller force is judged against this one
NOISE_DEVIATIONS = 3  # of a disagreement, that noise is allowed to explain
FILLED_LIMIT = 0.25  # of the band's weight


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Everything but the fields.

    Attributes
    ----------
    axes
        The two unit vectors along which the force is wanted.
    inertia
        The body's area times its acceleration.
    time_uncertainty, rate_uncertainty
        Of each time in s, and relative, of all steps together.
    relative_speed
        What the method's uncertainty, a coefficient, refers to; by default that in the field.
    """

    stencil: Stencil
    settings: MethodSettings
    viscosity: float
    inertia: complex
    axes: np.ndarray = field(default_factory=lambda: np.array([1, 1j]))
    obstacles: Sequence[np.ndarray] = ()
    contours: Sequence[np.ndarray] = ()
    time_uncertainty: np.ndarray = field(default_factory=lambda: np.zeros(3))
    rate_uncertainty: float = 0.0
    relative_speed: float | None = None

    def project(self, vectors: np.ndarray | complex) -> np.ndarray:
        return np.multiply.outer(vectors, self.axes.conj()).real


def body_inertia(outlines: Sequence[np.ndarray], stencil: Stencil) -> complex:
    """Return the area times the centroid's acceleration, which takes three outlines to see."""
    areas, centres = map(np.array, zip(*map(area_and_centre, outlines)))
    return complex(areas[stencil.centre] * (stencil.curvature @ (centres - centres[stencil.centre])))


def planes_for(fields: xr.Dataset, outlines: Sequence[np.ndarray], problem: Problem) -> Planes:
    """Cut out the part of an `even_field` that the band and the contours may use."""
    if not problem.settings.reynolds_stresses:
        fields = fields.drop_vars(["uu", "vv", "uv"], errors="ignore")
    step = max(float(fields[name][1] - fields[name][0]) for name in "xy")
    farthest = max((abs(loop - outlines[0].mean()).max() for loop in problem.contours), default=0)
    reach = max(problem.settings.reach * chord_of(outlines[0]), LEAST_REACH * step, farthest)
    return take_planes(fields, outlines, reach=reach + 3 * step)


class Solution:
    """The band that suits the data best, and the force over the density that it gives."""

    def __init__(self, inertial: Surroundings, problem: Problem) -> None:
        settings = problem.settings
        self.problem, self.inertial = problem, inertial
        self.around = around = moving_surroundings(inertial) if settings.frame == "moving" else inertial
        self.errors = map_errors(around)
        reach = max(settings.reach * around.chord, LEAST_REACH * around.planes.grid.step)
        self.domain = find_knot_domain(around, settings.clearance * around.chord, reach)
        self.variance = variance_matrix(around, self.errors, self.domain)
        self.band = self.band_between(self.domain.inner, self.domain.outer)
        self.terms = np.vstack([band_terms(self.band, around), problem.project(problem.inertia)])
        self.force = self.terms.sum(axis=0)

    def band_between(self, inner: np.ndarray, outer: np.ndarray) -> Band:
        domain, axes = replace(self.domain, inner=inner, outer=outer), self.problem.axes / self.around.heading
        return best_band(self.around, domain, self.variance, axes, self.problem.viscosity)

    def weight(self) -> np.ndarray:
        """Return how much each vector counts, from 0 to 1."""
        sensitivity = self.band.sensitivity(replace(self.around, stencil=self.errors.stencil))
        weight = np.sqrt((abs(sensitivity) ** 2).sum(axis=(0, 1)))
        return np.where(weight > 1e-9 * weight.max(), weight, 0) / (weight.max() or 1)

    def halves(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far the inner and the outer half of the band are from the whole, and how far noise would put them.

        Both are squares, on (half, component).
        """
        inner, outer = self.domain.inner, self.domain.outer
        limits = (inner, outer | ((level < 0.5) & ~inner)), (inner | ((level > 0.5) & ~outer), outer)
        differences = [self.band_between(*pair) - self.band for pair in limits]
        found = [band_terms(each, self.around).sum(axis=0) ** 2 for each in differences]
        expected = [(budget.sampling_and_gaps(each, self.around, self.errors) ** 2).sum(axis=0) for each in differences]
        return np.array(found), np.array(expected)


def solve(planes: Planes, problem: Problem) -> Solution:
    return Solution(inertial_surroundings(planes, problem.stencil, problem.obstacles), problem)


def force_result(solution: Solution, scale: float, units: str, registration: ArrayLike = (0.0, 0.0)) -> xr.Dataset:
    """Return the force as a dataset, with the contours, the budget and the warnings.

    Forces over the density are multiplied by `scale`. `registration` is the uncertainty that stitching has left.
    """
    problem, around, band, domain = solution.problem, solution.around, solution.band, solution.domain
    level = level_function(domain, error_density(around, solution.errors).mean(axis=0))
    if len(problem.contours):
        contours = given_contours(around, problem.contours)
    else:
        contours = fitted_contours(around, domain.splines.evaluate(level), int(problem.settings.contour_count))
    vectors = flux_terms(around, contours, problem.viscosity) * around.heading
    terms = problem.project(np.column_stack([vectors, np.full(len(contours), problem.inertia)]))
    forces = terms.sum(axis=1)
    rejected = outlying(forces)
    mean, spread = forces[~rejected].mean(axis=0), forces[~rejected].std(axis=0, ddof=int(len(forces) > 1))

    sampling, gaps = budget.sampling_and_gaps(band, around, solution.errors)
    if len(offsets := budget.part_offsets(band, around)) > 1:
        sampling = np.maximum(sampling, np.sqrt(offsets.var(axis=0, ddof=1).sum(axis=0) / len(offsets)))
    found, expected = solution.halves(level)
    # A half that is much noisier than the whole says little about it.
    disagreement = np.sqrt(((found - expected) * expected[::-1]).sum(axis=0).clip(0) / (expected.sum(axis=0) + 1e-300))
    unexplained = np.sqrt((found - NOISE_DEVIATIONS**2 * expected).clip(0).sum(axis=1).max())
    force = mean if problem.settings.method == "flux" else solution.force
    speed = problem.relative_speed or around.relative_speed()
    sources = np.array(
        [
            sampling,
            budget.phase_step(band, around, problem.time_uncertainty, problem.rate_uncertainty),
            registration,
            gaps,
            np.hypot(disagreement, force - solution.force),
            budget.truncation(band, around, solution.force),
            np.full(2, problem.settings.method_uncertainty * speed**2 * around.chord / 2),
        ]
    )
    weight = solution.weight()
    filled_share = float((weight * ~around.planes.measured).mean(axis=0).sum() / (weight.sum() or 1))

    notes = _notes(solution, unexplained, filled_share)
    loops = circulation(around, contours)
    forces_in = {
        "force": ("component", force),
        "force_uncertainty": ("component", np.linalg.norm(sources, axis=0)),
        "budget": (("source", "component"), sources),
        "band_force": ("component", solution.force),
        "band_terms": (("term", "component"), solution.terms),
        "flux_mean": ("component", mean),
        "flux_spread": ("component", spread),
        "contour_force": (("contour", "component"), forces),
        "contour_terms": (("contour", "term", "component"), terms),
    }
    return xr.Dataset(
        {
            **{name: (dims, scale * values, {"units": units}) for name, (dims, values) in forces_in.items()},
            "contour_rejected": ("contour", rejected, {"units": "1"}),
            "contour_points": (("contour", "vertex", "xy"), as_pairs(contours[:, ::4]), {"units": "m"}),
            "contour_circulation": ("contour", loops, {"units": "m2/s"}),
            "circulation": ((), loops[0], {"units": "m2/s"}),
            "filled_share": ((), filled_share, {"units": "1"}),
        },
        coords={"term": list(TERMS), "source": list(budget.SOURCES)},
        attrs={"method": problem.settings.method, "frame": problem.settings.frame, **note_attrs(notes)},
    )


def _notes(solution: Solution, unexplained: float, filled_share: float) -> list[Note]:
    problem, around, domain = solution.problem, solution.around, solution.domain
    notes = []
    least_force = LEAST_COEFFICIENT / 2 * typical_speed(around) ** 2 * around.chord
    yardstick = max(float(np.linalg.norm(solution.force)), least_force)
    if unexplained > SPREAD_LIMIT * yardstick:
        cure = "Give fields at several times" if len(around.stencil.times) == 1 else "Check the time steps"
        message = (
            f"inner and outer contours disagree by {unexplained / yardstick:.0%} of the force, more than noise "
            f"explains, so the flow is unsteady or not plane. {cure}, and check the outline."
        )
        notes.append(Note("contour_spread", message))
    if filled_share > FILLED_LIMIT:
        message = f"{filled_share:.0%} of the band lies on filled vectors. Light or view the missing regions."
        notes.append(Note("many_gaps", message))
    if domain.clearance < problem.settings.clearance * around.chord:
        message = (
            f"the data leave a clearance of only {domain.clearance / around.chord:.2f} chords from the body. "
            "Measure a wider field."
        )
        notes.append(Note("tight_band", message))
    return notes
