"""When a force deserves a warning. The limits are empirical."""

import numpy as np

from pivcore.loads.estimate import Solution
from pivcore.loads.planes import OVERLAP_CELLS
from pivcore.notes import Note

LEAST_COEFFICIENT = 0.05  # a smaller force is judged as if it were this one
SPREAD_LIMIT = 0.1  # of the force
STRESS_LIMIT, SHEAR_LIMIT = 0.03, 0.01  # as lift coefficients: the effects of missing stresses, and of a missing uv
LEAST_EFFECT = 0.01  # of the force: missing stresses that change it by less get no warning
GUESS_LIMIT = 0.03  # of the force: a sampling error that deserves the true number of samples
FILLED_LIMIT = 0.25  # of the band's weight
NOISE_LIMIT = 0.1  # of the speed: the rms noise of the band's vectors
MAIN_SHARE = 0.7  # of the uncertainty, at which one source is its main cause
# As coefficients: uncertainties that deserve a warning if they exceed their load. A round body has no moment to
# measure, so a moment's must go further, unless it comes from gaps or from the motion.
WIDE_LIMIT, WIDE_MOMENT = 0.1, 0.25
CURES = {
    "sampling": "Average more fields, or take longer steps in time",
    "phase_step": "Measure the phases more closely, or take longer steps",
    "registration": "Let the views overlap more",
    "gaps": "Light or view the missing regions",
    "contour": "Check the outline and the times, and that the flow is plane",
    "truncation": "Take shorter steps in time",
    "method": "Use smaller windows",
    "through_flow": "Check the calibration, and that the flow is plane",
    "stresses": "Give the Reynolds stresses or the single fields, or say that the flow is laminar (--laminar)",
    "calibration": "Measure the scale, the pulse delay and the wind more closely",
    "motion": "Give five outlines or more, or their uncertainty (--outline-uncertainty)",
}


def main_cause(sources: dict[str, np.ndarray]) -> str:
    """Name the largest source of a budget, and what would lessen it."""
    name = max(sources, key=lambda name: float(np.linalg.norm(sources[name])))
    return f"mostly from the source '{name}'. {CURES[name]}."


def wide_notes(name: str, load: np.ndarray, sources: dict[str, np.ndarray], unit: float) -> list[Note]:
    """Return a warning if a load's uncertainty exceeds it, and is large against `unit`, that of a coefficient of 1."""
    uncertainty = np.linalg.norm(list(sources.values()), axis=0).max()
    mendable = name == "force" or np.hypot(sources["gaps"], sources["motion"]).max() > MAIN_SHARE * uncertainty
    wide = uncertainty > max(float(np.linalg.norm(load)), (WIDE_LIMIT if mendable else WIDE_MOMENT) * unit)
    return [Note("wide_uncertainty", f"the {name}'s uncertainty exceeds it, {main_cause(sources)}")] if wide else []


def force_notes(
    solution: Solution, sources: dict[str, np.ndarray], unexplained: float, filled_share: float, samples_unknown: bool
) -> list[Note]:
    """Return the warnings, given the budget and how far the band's halves differ beyond their errors."""
    problem, around, domain = solution.problem, solution.around, solution.domain
    steady, speed = len(around.stencil.times) == 1, max(around.typical_speed(), solution.speed)
    least_force = LEAST_COEFFICIENT / 2 * around.typical_speed() ** 2 * around.chord
    yardstick = max(float(np.linalg.norm(solution.force)), least_force)
    sizes = {name: float(np.linalg.norm(values)) / yardstick for name, values in sources.items()}
    main = MAIN_SHARE * np.linalg.norm(list(sizes.values()))
    notes = []
    if unexplained > SPREAD_LIMIT * yardstick:
        cure = "Give fields at several times" if steady else "Check the time steps"
        message = (
            f"inner and outer contours disagree by {unexplained / yardstick:.0%} of the force, more than noise and "
            f"sampling explain, so the flow is unsteady or not plane. {cure}, and check the outline."
        )
        notes.append(Note("contour_spread", message))
    stresses = sizes["stresses"] * yardstick / (solution.unit_force or np.inf)
    if sizes["stresses"] < LEAST_EFFECT:
        stresses = 0.0
    if problem.lacks_stresses and stresses > STRESS_LIMIT and (steady or sizes["stresses"] > main):
        snapshot = " If it is one snapshot, give several, as samples or with their times." if steady else ""
        message = (
            f"the field has a strong wake but no Reynolds stresses, which may change the force by "
            f"{sizes['stresses']:.0%}. If it is a mean, give its stresses, its deviation file or its samples.{snapshot}"
        )
        notes.append(Note("no_stresses", message))
    elif not problem.lacks_stresses and stresses > SHEAR_LIMIT:
        message = (
            f"the field has deviations but no shear stress uv, which may change the force by {sizes['stresses']:.0%}. "
            "Export the Reynolds stresses, or give the samples."
        )
        notes.append(Note("no_shear_stress", message))
    if samples_unknown and sizes["sampling"] > max(main, GUESS_LIMIT):
        message = (
            "sampling is the main uncertainty, and the number of pairs in the mean is not known. Give it in the "
            "column 'samples' of the recordings, or with --samples."
        )
        notes.append(Note("samples_unknown", message))
    weight = solution.weight() * around.planes.measured
    variance = solution.errors.noise / (OVERLAP_CELLS * around.planes.grid.cell)
    if (noise := np.sqrt((weight * variance).sum() / (weight.sum() or 1)) / speed) > NOISE_LIMIT:
        message = (
            f"the vectors round the body have errors or unresolved turbulence of {noise:.0%} of the speed. Remove "
            "the false ones, check the seeding and the windows, or average more fields."
        )
        notes.append(Note("poor_vectors", message))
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
