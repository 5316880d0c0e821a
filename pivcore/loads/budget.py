"""Propagating each source of error to the force. Results are standard uncertainties over the density."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from pivcore.loads.band import Band, cross_flow_term, integrate
from pivcore.loads.errors import GAUGE, Errors, wake_fluctuation
from pivcore.loads.gaps import response_to_vorticity
from pivcore.loads.planes import OVERLAP_CELLS, WorkingGrid
from pivcore.loads.stencil import make_stencil
from pivcore.loads.surroundings import Surroundings

SOURCES = (
    "sampling",
    "phase_step",
    "registration",
    "gaps",
    "contour",
    "truncation",
    "method",
    "through_flow",
    "stresses",
    "calibration",
    "motion",
)
CHANGE_CHORDS = 2  # of travel, in which a force may change by as much as itself; an assumption
MODEL_SAMPLES = 4  # degrees of freedom that the model of the eddies counts for, beside the scatter of the parts
CONFIDENCE = 0.95  # with which the parts rule out a larger variance
DEVIATIONS = 2  # of its noise, beyond which a symptom of some other error counts
STRESS_CORRELATION = 0.45  # uv over the root of uu vv, as is usual in a free shear layer
DOUBTED_SHARE = 0.5  # of the corrections that rest on a stream without vorticity
GAP_FREQUENCY = 2.0  # rad per half-width of travel, as the bridges of shadows on a simulated blade show
WAKE_FREQUENCY = 1.0  # rad per chord of travel; eddies that are smaller and quicker cancel in the same proportion


def _sensitivity(band: Band, around: Surroundings, errors: Errors) -> np.ndarray:
    """Return the sensitivity to errors that may be treated as independent between the times."""
    return band.sensitivity(replace(around, stencil=errors.stencil))


def sampling_and_gaps(band: Band, around: Surroundings, errors: Errors) -> np.ndarray:
    """Return the uncertainty from the measured vectors, and a bound of that from the bridged ones, as (2, component).

    The first holds their noise and the eddies that sampling leaves. Parts of the samples show both directly.
    """
    weight = abs(_sensitivity(band, around, errors)) ** 2
    noise, gaps = np.einsum("tcyx,styx->sc", weight, [errors.noise, errors.gaps]) / around.planes.grid.cell
    sampling = noise
    if errors.eddies.any():
        sampling = noise + around.eddies.sampling_variance(band.sensitivity(around), errors.eddies, errors.vortices)
    if len(offsets := part_offsets(band, around)) > 1:
        seen, freedom = offsets.var(axis=0, ddof=1).sum(axis=0) / len(offsets), (len(offsets) - 1) * len(weight)
        # The model counts only as far as the parts allow it, and the two are averaged as logarithms.
        sampling = np.minimum(sampling, seen * freedom / special.chdtri(freedom, CONFIDENCE))
        share = MODEL_SAMPLES / (MODEL_SAMPLES + freedom) * errors.eddies.any()
        sampling = np.maximum(noise, seen ** (1 - share) * sampling**share)
    return np.sqrt([sampling, gaps])


def gaps(band: Band, around: Surroundings, errors: Errors) -> np.ndarray:
    """Return the uncertainty from the bridged vectors.

    What a gap hides at all the times is one flow, which changes as the stream crosses the gap. What it hides at only
    some of them does not cancel in the time term.
    """
    grid, sensitivity, within = around.planes.grid, _sensitivity(band, around, errors), errors.half_widths > 0
    variance = np.einsum("tcyx,tyx->c", abs(sensitivity) ** 2, errors.rims)
    if (gap := within.any(axis=0)).any():
        weights = np.stack([band.sensitivity(around).sum(axis=0), band.impulse, *sensitivity])
        steady, timed, *singly = response_to_vorticity(grid, gap, weights) ** 2
        hidden, lasting = errors.hidden[:, gap], within.all(axis=0)[gap]
        crossing = GAP_FREQUENCY * around.relative_speed() / errors.half_widths.max(axis=0)[gap]
        rate = np.minimum(crossing, np.linalg.norm(around.stencil.rate))
        variance += (steady + rate**2 * timed) @ (hidden.mean(axis=0) * lasting)
        variance += np.einsum("tcn,tn->c", singly, hidden * ~lasting)
    return np.sqrt(variance / grid.cell)


def through_flow(band: Band, around: Surroundings, errors: Errors) -> np.ndarray:
    """Return what is left of the effect of a divergence, beyond that of noise.

    It may be flow through the plane or an error, and the band lies between the right answers to the two. Smooth
    errors have vorticity too. And where there is vorticity, a measured w carries momentum across the plane at a rate
    that one plane does not show: du/dz is taken to be as large as dw/dz, which is the divergence.
    """
    grid, lasting = around.planes.grid, band.sensitivity(around).sum(axis=0)
    noise = np.tensordot(errors.stencil.mean**2, errors.noise, 1) / grid.cell

    def beyond_noise(symptom: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
        return (symptom**2 - DEVIATIONS**2 * integrate(abs(sensitivity) ** 2, noise)).clip(0)

    along_x, along_y = grid.gradient(band.source * (errors.divergence != 0))
    variance = beyond_noise(integrate(band.source, errors.divergence), along_x + 1j * along_y)
    variance += errors.broad * (abs(lasting) ** 2).sum(axis=(1, 2)) / grid.cell
    swirl = integrate(band.swirl, around.averaged(around.planes.velocity))
    variance += DOUBTED_SHARE**2 * (beyond_noise(swirl, band.swirl) + cross_flow_term(band, around) ** 2)
    if around.planes.cross_flow.any():
        carried = around.averaged(around.planes.cross_flow) * abs(ndimage.gaussian_filter(errors.divergence, GAUGE))
        variance += around.eddies.variance(band.motion * carried)
    return np.sqrt(variance)


def resolution(band: Band, around: Surroundings, overlap: int = OVERLAP_CELLS) -> np.ndarray:
    """Return the effect of the stresses that an interrogation window hides.

    They are the velocity gradient's square times the variance of position in the window, whose area is that of
    `overlap` vectors.
    """
    planes = around.planes
    along_x, along_y = planes.grid.gradient(planes.velocity)
    hidden = overlap * planes.spacing**2 / 12 * (along_x**2 + along_y**2)
    return abs(integrate(band.strain, around.averaged(hidden)))


def missing_shear_stress(band: Band, around: Surroundings) -> np.ndarray:
    """Return the effect of uv where only uu and vv are known. Their floor is noise, which has no uv."""
    bound = around.averaged(around.planes.shear_bound)
    if not bound.any():
        return np.zeros(len(band.strain))
    turbulent = (bound - np.median(bound[around.covered])).clip(0)
    return np.sqrt(around.eddies.variance(2 * band.strain.imag * STRESS_CORRELATION * turbulent))


def missing_stresses(band: Band, around: Surroundings) -> np.ndarray:
    """Return the effect of the wake's fluctuations on a field without stresses.

    If the field is a mean, it lacks their stresses. If it is alone it may be a snapshot, and lack their time term.
    """
    fluctuation = wake_fluctuation(around)
    variance = around.eddies.variance(2 * band.strain * STRESS_CORRELATION * fluctuation**2)
    if len(around.stencil.times) == 1:
        rate = WAKE_FREQUENCY * around.relative_speed() / around.chord
        variance += around.eddies.variance(band.impulse * rate * fluctuation)
    return np.sqrt(variance)


def calibration(terms: np.ndarray, scale: float, delay: float) -> np.ndarray:
    """Return the effect of relative errors of the image scale and the pulse delay on the `band_terms`.

    The scale stretches lengths and velocities alike; the delay changes the velocities alone.
    """
    convection, time, turbulence, viscous = terms
    flux = convection + turbulence
    return np.hypot(scale * (3 * flux + 3 * time + viscous), delay * (2 * flux + time + viscous))


def part_offsets(band: Band, around: Surroundings) -> np.ndarray:
    """Return how each part of each time's samples would change the force, as (part, time, component)."""
    by_time = zip(band.sensitivity(around), around.planes.parts.swapaxes(0, 1))
    return np.stack([integrate(sensitivity, parts) for sensitivity, parts in by_time], axis=1)


def phase_step(band: Band, around: Surroundings, time_uncertainty: np.ndarray, rate_uncertainty: float) -> np.ndarray:
    """Return the effect of an independent error in each time, and of a relative error in all of them."""
    stencil, velocity = around.stencil, around.planes.velocity
    impulse, transport = integrate(band.impulse, velocity), around.averaged(integrate(band.transport, velocity))
    changes = [rate_uncertainty * (transport - stencil.rate @ impulse)]
    if len(impulse) > 1:
        nudge = 1e-4 * np.diff(stencil.times).min()
        for shift, uncertainty in zip(nudge * np.eye(len(impulse)), time_uncertainty):
            nudged = make_stencil(stencil.times + shift, stencil.centre, stencil.delay)
            change = (nudged.rate - stencil.rate) / nudge * uncertainty
            # The frame's speed comes from the same times; as a rotor's azimuth does, a pose shares their error.
            changes.append(change @ (impulse - np.outer(stencil.times, transport)))
    return np.linalg.norm(changes, axis=0)


def response(
    bands: Iterable[Band], around: Surroundings, grid: WorkingGrid, patterns: Iterable[np.ndarray]
) -> np.ndarray:
    """Return the effect of independent patterns of error, each on (time, y, x) of `grid` in the laboratory."""
    sensitivity = np.concatenate([band.sensitivity(around) for band in bands], axis=1).conj()
    changes = [np.einsum("tcyx,tyx->c", sensitivity, around.from_laboratory(grid, each)).real for each in patterns]
    return np.linalg.norm([np.zeros(sensitivity.shape[1]), *changes], axis=0)


def expected_change(around: Surroundings, force: np.ndarray | float) -> float:
    """Return how fast a force is taken to change: by as much as itself while the flow passes `CHANGE_CHORDS`."""
    return float(np.linalg.norm(force)) * around.relative_speed() / (CHANGE_CHORDS * around.chord)


def flux_change(band: Band, around: Surroundings) -> np.ndarray:
    """Return how far the flux averaged over the times is from that at the central one."""
    velocity, stencil = around.planes.velocity, around.stencil
    flux = integrate(band.strain, velocity**2) + integrate(band.transport + band.outflow, velocity)
    return abs(stencil.undelayed().mean @ flux - flux[stencil.centre])


def truncation(band: Band, around: Surroundings, force: np.ndarray, share: float) -> np.ndarray:
    """Return how far the force averaged over the times may be from that at the central one.

    With three times, the force is taken to curve no more than a `share` of the flux does. Two show no curvature, and
    their mean is half a step off.
    """
    stencil, change = around.stencil, share * flux_change(band, around)
    if len(stencil.times) != 2:
        return change
    step = np.ptp(stencil.times)
    return step * np.hypot(change * around.relative_speed() / around.chord, expected_change(around, force) / 2)


def samples_needed(sampling: np.ndarray, uncertainty: np.ndarray, wanted: float, samples: int) -> float:
    """Return how many samples would bring each uncertainty to `wanted`; NaN if other sources alone exceed it."""
    room = wanted**2 - (uncertainty**2 - sampling**2)
    return float(np.ceil(samples * np.max(sampling**2 / room))) if (room > 0).all() else np.nan
