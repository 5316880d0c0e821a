"""Propagating each source of error to the force. Results are standard uncertainties over the density."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pivcore.loads.band import Band, integrate
from pivcore.loads.errors import Errors
from pivcore.loads.planes import Grid
from pivcore.loads.stencil import make_stencil
from pivcore.loads.surroundings import Surroundings

SOURCES = ("sampling", "phase_step", "registration", "gaps", "contour", "truncation", "method")
CHANGE_CHORDS = 2  # of travel, in which a force may change by as much as itself; an assumption, used with two times


def sampling_and_gaps(band: Band, around: Surroundings, errors: Errors) -> np.ndarray:
    """Return the uncertainty from the measured and from the bridged vectors, as (2, component)."""
    weight = abs(band.sensitivity(replace(around, stencil=errors.stencil))) ** 2
    return np.sqrt(np.einsum("tcyx,styx->sc", weight, [errors.noise, errors.gaps]) / around.planes.grid.cell)


def part_offsets(band: Band, around: Surroundings) -> np.ndarray:
    """Return how each part of each time's samples would change the force, as (part, time, component)."""
    return np.einsum("tcyx,ptyx->ptc", band.sensitivity(around).conj(), around.planes.parts).real


def phase_step(band: Band, around: Surroundings, time_uncertainty: np.ndarray, rate_uncertainty: float) -> np.ndarray:
    """Return the effect of an independent error in each time, and of a relative error in all of them."""
    stencil, velocity = around.stencil, around.planes.velocity
    impulse, transport = integrate(band.impulse, velocity), around.averaged(integrate(band.transport, velocity))
    changes = [rate_uncertainty * (transport - stencil.rate @ impulse)]
    if len(impulse) > 1:
        nudge = 1e-4 * np.diff(stencil.times).min()
        for shift, uncertainty in zip(nudge * np.eye(len(impulse)), time_uncertainty):
            change = (make_stencil(stencil.times + shift, stencil.centre).rate - stencil.rate) / nudge * uncertainty
            # The frame's speed comes from the same times; as a rotor's azimuth does, a pose shares their error.
            changes.append(change @ (impulse - np.outer(stencil.times, transport)))
    return np.linalg.norm(changes, axis=0)


def response(band: Band, around: Surroundings, grid: Grid, patterns: Iterable[np.ndarray]) -> np.ndarray:
    """Return the effect of independent patterns of error, each on (time, y, x) of `grid` in the laboratory."""
    sensitivity = band.sensitivity(around).conj() / around.turns[:, None, None, None]
    times = np.arange(len(sensitivity))[:, None, None]
    rows, columns = np.rint(grid.indices(around.sources)).astype(int)
    nodes = np.ravel_multi_index((times, rows, columns), (len(times), *grid.shape), mode="clip")
    changes = [np.einsum("tcyx,tyx->c", sensitivity, pattern.take(nodes)).real for pattern in patterns]
    return np.linalg.norm([np.zeros(2), *changes], axis=0)


def truncation(band: Band, around: Surroundings, force: np.ndarray) -> np.ndarray:
    """Return how far the force averaged over the times may be from that at the central one.

    With three times, the force is taken to curve no more than the flux does. Two show no curvature, and their mean is
    half a step off: the force is then taken to change by as much as itself while the flow passes two chords.
    """
    velocity, stencil = around.planes.velocity, around.stencil
    flux = integrate(band.strain, velocity**2) + integrate(band.transport, velocity)
    change = abs(around.averaged(flux) - flux[stencil.centre])
    if len(flux) != 2:
        return change
    passed = np.ptp(stencil.times) * around.relative_speed() / around.chord
    return passed * np.hypot(change, np.linalg.norm(force) / (2 * CHANGE_CHORDS))
