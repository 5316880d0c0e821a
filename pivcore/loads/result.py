"""A solution as a dataset: the loads, their budget, the contours, the cross-checks and the warnings."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from skimage.measure import points_in_poly

from pivcore.fields.scatter import MOST_GUESSED
from pivcore.loads import budget, crosschecks
from pivcore.loads.band import Band, cross_flow_term
from pivcore.loads.contours import (
    around_contours,
    fitted_contours,
    flux_terms,
    given_contours,
    level_function,
    outlying,
)
from pivcore.loads.doubts import force_notes, wide_notes
from pivcore.loads.eddies import MODEL_MARGIN
from pivcore.loads.estimate import TERMS, Solution
from pivcore.loads.planes import area_and_centre, as_pairs
from pivcore.loads.shaping import error_density
from pivcore.loads.surface import surface_pressure
from pivcore.notes import note_attrs

WARNING_DEVIATIONS = 3  # of their known errors, beyond which the band's halves disagree enough for a warning


@dataclass(frozen=True)
class Scales:
    """What loads over the density are multiplied by, with their units.

    `turn` is -1 if moments count clockwise, and `side` if the lift counts to the right of the wind.
    """

    force: float
    force_units: str
    moment: float
    moment_units: str
    turn: int = 1
    side: int = 1


def _sources(solution: Solution, band: Band, terms: np.ndarray, load: np.ndarray) -> dict[str, np.ndarray]:
    """Return the sources of uncertainty that a force and a moment have alike."""
    problem, around, errors = solution.problem, solution.around, solution.stated_errors
    sampling = budget.sampling_and_gaps(band, around, errors)[0]
    modelled = errors.eddies.any() and not len(around.planes.parts)
    scaling = budget.calibration(terms[:-1], problem.scale_uncertainty, problem.delay_uncertainty)
    if problem.lacks_stresses:
        stresses = budget.missing_stresses(band, solution.fluid)
    else:
        stresses = budget.missing_shear_stress(band, around)
    return {
        "sampling": sampling * problem.copies**0.5 * (MODEL_MARGIN if modelled else 1),
        "phase_step": budget.phase_step(band, around, problem.time_uncertainty, problem.rate_uncertainty),
        "gaps": budget.gaps(band, around, errors) * problem.copies**0.5,
        "truncation": budget.truncation(band, around, terms.sum(axis=0), problem.flux_share),
        "through_flow": budget.through_flow(band, around, errors),
        "stresses": stresses,
        "calibration": np.hypot(scaling, 2 * problem.wind_uncertainty * load),
    }


def force_result(
    solution: Solution, fields: xr.Dataset, scales: Scales, registration: ArrayLike = (0.0, 0.0, 0.0)
) -> xr.Dataset:
    """Return the loads as a dataset.

    `fields` are those that the solution was made from. `registration` is the uncertainty that stitching has left in
    the two forces and the moment.
    """
    problem, around, domain = solution.problem, solution.fluid, solution.domain
    level = level_function(domain, error_density(around, solution.errors).mean(axis=0))
    if len(problem.contours):
        contours = given_contours(around, problem.contours)
    else:
        contours = fitted_contours(around, domain.splines.evaluate(level), int(problem.settings.contour_count))
    vectors = flux_terms(around, contours, problem.viscosity) * around.heading
    terms = problem.project(np.pad(vectors, ((0, 0), (0, 1))))
    terms[:, TERMS.index("body")] = solution.terms[TERMS.index("body")]
    terms[:, TERMS.index("convection")] += cross_flow_term(solution.band, around)
    forces = terms.sum(axis=1)
    rejected = outlying(forces)
    mean, spread = forces[~rejected].mean(axis=0), forces[~rejected].std(axis=0, ddof=int(len(forces) > 1))
    force = mean if problem.settings.method == "flux" else solution.force
    moment = solution.moment_terms.sum(axis=0)

    found, expected = solution.halves(level)
    # A half that is much noisier than the whole says little about it.
    excess = ((found - budget.DEVIATIONS**2 * expected) * expected[::-1]).sum(axis=0).clip(0)
    disagreement = np.sqrt(excess / (expected.sum(axis=0) + 1e-300))
    unexplained = np.sqrt((found - WARNING_DEVIATIONS**2 * expected).clip(0).sum(axis=1).max())
    allowance = problem.settings.method_uncertainty * solution.unit_force
    registration, overlap = np.asarray(registration), solution.stated_errors.overlap
    sources = _sources(solution, solution.band, solution.terms, force) | {
        "registration": registration[:2],
        "contour": np.hypot(disagreement, force - solution.force),
        "method": np.hypot(allowance, budget.resolution(solution.band, around, overlap)),
        "motion": solution.motion_error,
    }
    blurred, layer = (
        budget.resolution(solution.moment_band, around, overlap),
        solution.wall.layer_error(solution.moment_band),
    )
    # A force that is unaccounted for may act anywhere along the body.
    moment_sources = _sources(solution, solution.moment_band, solution.moment_terms, moment) | {
        "registration": registration[2:],
        "contour": np.full(1, np.linalg.norm(disagreement) * around.chord / 2),
        "method": np.hypot(allowance * around.chord, np.hypot(blurred, layer)),
        "motion": solution.moment_motion[1],
    }
    timing = np.hypot(problem.smoothing * solution.unit_force, problem.stencil.delay * solution.expected_change)
    for each, arm in ((sources, 1), (moment_sources, around.chord / 2)):
        each["truncation"] = np.hypot(each["truncation"], timing * arm)
    table, moment_table = (np.array([each[name] for name in budget.SOURCES]) for each in (sources, moment_sources))
    uncertainty = np.linalg.norm(table, axis=0)
    weight = solution.weight()
    filled_share = float((weight * ~around.planes.measured).mean(axis=0).sum() / (weight.sum() or 1))

    forces_in = {
        "force": ("component", force),
        "force_uncertainty": ("component", uncertainty),
        "budget": (("source", "component"), table),
        "band_force": ("component", solution.force),
        "band_terms": (("term", "component"), solution.terms),
        "flux_mean": ("component", mean),
        "flux_spread": ("component", spread),
        "contour_force": (("contour", "component"), forces),
        "contour_terms": (("contour", "term", "component"), terms),
    }
    moments_in = {
        "moment": ((), scales.turn * moment[0]),
        "moment_uncertainty": ((), np.linalg.norm(moment_table)),
        "moment_budget": ("source", moment_table[:, 0]),
        "moment_terms": ("term", scales.turn * solution.moment_terms[:, 0]),
    }
    unknown = bool(fields.attrs.get("samples_guessed")) and fields.attrs.get("samples", 0) >= MOST_GUESSED
    notes = force_notes(solution, sources, unexplained, filled_share, unknown)
    unit = max(solution.unit_force, float(np.linalg.norm(force)))
    notes = notes or wide_notes("force", force, sources, max(unit, abs(moment[0]) / around.chord))
    notes = notes or wide_notes("moment", moment, moment_sources, unit * around.chord)
    steady = "contour_spread" not in [note.code for note in notes]
    return xr.Dataset(
        {
            **_scaled(forces_in, scales.force, scales.force_units),
            **_scaled(moments_in, scales.moment, scales.moment_units),
            **_cross_checks(solution, fields, contours, force, uncertainty, scales, steady=steady),
            "pivot": ("xy", as_pairs(np.array(problem.pivot)), {"units": "m"}),
            "contour_rejected": ("contour", rejected, {"units": "1"}),
            "contour_points": (("contour", "vertex", "xy"), as_pairs(contours[:, ::4]), {"units": "m"}),
            "filled_share": ((), filled_share, {"units": "1"}),
        },
        coords={"term": list(TERMS), "source": list(budget.SOURCES)},
        attrs={
            "method": problem.settings.method,
            "frame": "moving" if solution.moving else "inertial",
            **note_attrs(notes),
        },
    )


def _scaled(variables: dict[str, tuple], scale: float, units: str) -> dict[str, tuple]:
    return {name: (dims, scale * values, {"units": units}) for name, (dims, values) in variables.items()}


def _cross_checks(
    solution: Solution,
    fields: xr.Dataset,
    contours: np.ndarray,
    force: np.ndarray,
    uncertainty: np.ndarray,
    scales: Scales,
    *,
    steady: bool,
) -> dict:
    """Return the wind at the body, the force in its axes, and what methods for a flow that may be `steady` give."""
    problem, around = solution.problem, solution.inertial
    outline = around.planes.outlines[around.stencil.centre]
    held = points_in_poly(as_pairs(np.array([problem.pivot])), as_pairs(outline))[0]
    point = problem.pivot if held else area_and_centre(outline)[1]
    travel = crosschecks.body_velocity(around, point)
    winds = crosschecks.outer_velocity(around, contours, point)[around.stencil.centre] - travel
    outer = slice(len(contours) // 2, None)
    wind = complex(winds[outer].mean())
    heading = np.exp(1j * np.angle(wind))
    wind_error = float(np.sqrt(np.mean(np.angle(winds / heading) ** 2)))
    if problem.free_stream:
        wind = problem.free_stream * heading

    axes = problem.project(np.array([1j * scales.side * heading, heading]))
    lift, drag = axes @ force
    lift_error, drag_error = np.hypot(np.sqrt(axes**2 @ uncertainty**2), wind_error * np.array([drag, lift]))
    loops = around_contours(around, contours)
    attack = scales.side * crosschecks.angle_of_attack(outline, wind)
    inertia = float(np.linalg.norm(solution.terms[TERMS.index("body")]))
    across, along = crosschecks.inertial_forces(around, contours[outer], point, wind, inertia)
    if not steady:
        across = along = np.inf
    circulations = crosschecks.lifting_circulations(around, contours[outer], wind)
    bound_lift, bound_error = crosschecks.circulation_lift(around, circulations, abs(wind), across)
    surveyed, survey_error = crosschecks.wake_drag(around, wind, travel, along)
    surface, pushes, push_errors = surface_pressure(fields, list(around.planes.outlines), problem, abs(wind))
    forces = {
        "lift": lift,
        "lift_uncertainty": lift_error,
        "drag": drag,
        "drag_uncertainty": drag_error,
        "circulation_lift": scales.side * bound_lift,
        "circulation_lift_uncertainty": bound_error,
        "wake_drag": surveyed,
        "wake_drag_uncertainty": survey_error,
    }
    pressure_forces = {
        "pressure_force": ("component", pushes[:2]),
        "pressure_force_uncertainty": ("component", push_errors[:2]),
    }
    pressure_moments = {
        "pressure_moment": ((), scales.turn * pushes[2]),
        "pressure_moment_uncertainty": ((), push_errors[2]),
    }
    angles = {
        "wind_direction": np.angle(wind),
        "angle_of_attack": attack,
        "angle_of_attack_uncertainty": wind_error,
    }
    return {
        **_scaled({name: ((), value) for name, value in forces.items()}, scales.force, scales.force_units),
        **_scaled({name: ((), value) for name, value in angles.items()}, 180 / np.pi, "degree"),
        **_scaled(pressure_forces, scales.force, scales.force_units),
        **_scaled(pressure_moments, scales.moment, scales.moment_units),
        **surface.variables,
        "wind_speed": ((), abs(wind), {"units": "m/s"}),
        "contour_circulation": ("contour", loops.real, {"units": "m2/s"}),
        "circulation": ((), circulations[-1], {"units": "m2/s"}),
        "net_outflow": ((), loops.imag[outer].mean(), {"units": "m2/s"}),
    }
