"""How a force answers to disturbed data (Castelein 2015, section 4.5), and to fewer samples."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import ndimage

from pivcore.loads import budget
from pivcore.loads.band import band_terms
from pivcore.loads.estimate import TERMS, Solution
from pivcore.loads.planes import NoRoomError
from pivcore.loads.surroundings import inertial_surroundings, moving_surroundings

TRIALS = {
    "contours": "mean of the flux equation over the contours, against the band",
    "jitter": "fields averaged over random shifts of up to 1% of the chord",
    "masks": "gaps 5% of the chord wider, and a shadow of a quarter chord behind the blade",
    "shift": "half of the field shifted by 1% of the chord",
    "time step": "time steps 1% longer",
    "frame": "the other frame of reference",
    "noise": "noise of 1% of the wind speed added to every vector",
}


def robustness(solution: Solution, result: xr.Dataset, scale: float, speed: float) -> xr.Dataset:
    """Return the change of the band's force in each of `TRIALS`; NaN where the data leave no room for one."""
    around, problem = solution.fluid, solution.problem
    grid, velocity, percent = around.planes.grid, around.planes.velocity, 0.01 * around.chord
    arm = grid.points - around.planes.outlines[around.stencil.centre].mean()
    before = solution.terms[: TERMS.index("body")].sum(axis=0)

    def change(disturbed: np.ndarray) -> np.ndarray:
        planes = replace(around.planes, velocity=disturbed)
        return band_terms(solution.band, replace(around, planes=planes)).sum(axis=0) - before

    jittered = velocity
    for axis, step in zip((1, 2), grid.steps):
        share = (percent / step) ** 2 / 3  # the variance of the shifts, in cells
        jittered = ndimage.correlate1d(jittered, [share / 2, 1 - share, share / 2], axis, mode="nearest")
    noise = np.random.default_rng(0).normal(0, 0.01 * speed, (2, *velocity.shape))
    changes = dict.fromkeys(TRIALS, np.full(2, np.nan)) | {
        "contours": (result.flux_mean - result.band_force).values / scale,
        "jitter": change(jittered),
        "shift": change(velocity - percent * grid.gradient(velocity)[1] * (arm.real > 0)),
        "time step": solution.terms[TERMS.index("time")] * (1 / 1.01 - 1),
        "noise": change(velocity + noise[0] + 1j * noise[1]),
    }
    with suppress(NoRoomError):
        changes["masks"] = change(_with_more_gaps(solution))
    with suppress(NoRoomError):
        other = Solution(solution.inertial, problem, moving=not solution.moving, near=solution.near)
        changes["frame"] = other.force - solution.force
    values = scale * np.array(list(changes.values()))
    return xr.Dataset(
        {
            "robustness": (("trial", "component"), values, result.band_force.attrs),
            "trial_description": ("trial", list(TRIALS.values()), {"units": "1"}),
        },
        coords={"trial": list(TRIALS)},
    )


def _with_more_gaps(solution: Solution) -> np.ndarray:
    around = solution.inertial
    grid, measured = around.planes.grid, []
    for known, outline in zip(around.planes.measured, around.planes.outlines):
        along = (grid.points - outline.mean()) * np.exp(-0.25j * np.pi)
        shadow = (along.real > 0) & (abs(along.imag) < around.chord / 8)
        gaps = ndimage.binary_opening(~known & around.covered)  # a lone missing vector is no mask
        measured.append(known & ~shadow & (grid.distance(gaps) > 0.05 * around.chord))
    masked = inertial_surroundings(
        replace(around.planes, measured=np.array(measured)), around.stencil, solution.problem.obstacles
    )
    bridged = np.where(masked.covered, masked.planes.velocity, around.planes.velocity)
    masked = replace(masked, planes=replace(masked.planes, velocity=bridged))
    return (moving_surroundings(masked) if solution.moving else masked).planes.velocity


def convergence(solution: Solution, result: xr.Dataset, scale: float, pairs: int) -> xr.Dataset:
    """Return the force from the first so many of `pairs` samples, where parts show it, and its sampling error."""
    offsets = scale * budget.part_offsets(solution.band, solution.around).sum(axis=1)
    parts = np.arange(1, len(offsets) + 1)
    known = np.rint(pairs * parts / max(len(offsets), 1)).astype(int)
    counts = np.unique(np.append(np.rint(np.geomspace(1, pairs, 16)).astype(int), known))
    forces = np.full((counts.size, 2), np.nan)
    if len(offsets):
        running = np.cumsum(offsets, axis=0) / parts[:, None]
        forces[np.searchsorted(counts, known)] = result.force.values + running - running[-1]
    forces[-1] = result.force.values
    spread = np.outer(np.sqrt(pairs / counts), result.budget.sel(source="sampling"))
    dims, attrs = ("pairs", "component"), result.force.attrs
    return xr.Dataset(
        {"convergence": (dims, forces, attrs), "convergence_uncertainty": (dims, spread, attrs)},
        coords={"pairs": ("pairs", counts, {"units": "1"})},
    )


def advice(solution: Solution, result: xr.Dataset, scale: float, pairs: int, step: float, wanted: float) -> xr.Dataset:
    """Return the pairs, or else the phase step in the units of `step`, that would give the `wanted` uncertainty.

    The sampling error falls with the root of the pairs, and that of the time term also with the step.
    """
    sampling, uncertainty = result.budget.sel(source="sampling").values, result.force_uncertainty.values
    still = {name: 0 * values for name, values in vars(solution.band).items() if name != "impulse"}
    timed = (
        scale * budget.sampling_and_gaps(replace(solution.band, **still), solution.around, solution.stated_errors)[0]
    )
    room = wanted**2 - (uncertainty**2 - np.minimum(timed, sampling) ** 2)
    longer = step * np.max(np.minimum(timed, sampling) / np.sqrt(room)) if (room > 0).all() else np.nan
    return xr.Dataset(
        {
            "wanted_uncertainty": ((), wanted, {"units": "1"}),
            "pairs_needed": ((), budget.samples_needed(sampling, uncertainty, wanted, pairs), {"units": "1"}),
            "step_needed": ((), longer, {"units": "degree"}),
        }
    )
