"""The double multiple streamtube model."""

import numpy as np
import xarray as xr

from pivcore.geometry import Flow, Rotor
from pivcore.models.beddoes_leishman import FASTEST_TURN, beddoes_leishman
from pivcore.models.polar import PolarTable
from pivcore.models.result import (
    coefficients,
    in_rotor_frame,
    make_result,
    polar_notes,
    require_count,
    turning_rate,
    wind_reynolds,
)
from pivcore.models.stall_constants import StallModel, choose_stall
from pivcore.notes import Note

HEAVY_LOADING = 0.4  # the induction above which Buhl's parabola replaces momentum theory
# Numerical choices, not taken from a source.
SLOWEST = 0.1  # of the wind between the two halves, and of the wind at a blade over that ahead of it
NARROWEST = 0.15  # sin(azimuth) in a tube's width; at the edges drag would otherwise make jets of no width
ITERATIONS = 300
TOLERANCE = 1e-4  # on the wind speed at the blades
MOST_BLOCKED = 0.05  # share of the swept width that may be without a momentum solution
LARGEST_CHANGE, RELAXATION = 0.1, 0.7  # of the induction in one iteration; they steady it, and do not set its result
HALF_RELAXED = 100  # iterations, after which each goes half as far
STEEPEST_LIFT = 10.0  # per radian; a bound on any polar's slope, for the Newton step
LEAST_SPEED = 1e-3  # of a blade through the air, over the wind
AT_THE_FLOOR = 0.01  # a wind within this of `SLOWEST` counts as held there


def momentum_thrust(induction: np.ndarray) -> np.ndarray:
    """Return an actuator disc's thrust coefficient, with Buhl's parabola for heavy loading."""
    return np.where(
        induction <= HEAVY_LOADING, 4 * induction * (1 - induction), (8 - 4 * induction + 14 * induction**2) / 9
    )


def streamtube(
    rotor: Rotor,
    flow: Flow,
    table: PolarTable,
    *,
    stall: str | StallModel = "beddoes-leishman",
    curvature: bool = True,
    steps: int = 180,
    lean: float = 0.0,
) -> xr.Dataset:
    """Balance blade force and momentum in `steps` / 2 tubes, each crossed upwind and again downwind."""
    steps = 2 * (require_count("steps", steps, 16, 7200) // 2)
    if not abs(lean) < 90:
        raise ValueError(f"lean={lean} is out of range. Give the blade's angle from the axis, below 90 degrees.")
    model, upright = choose_stall(stall, rotor.section()), np.cos(np.radians(lean))
    azimuth = (np.arange(steps) + 0.5) * 360 / steps
    pose, chord = np.exp(1j * np.radians(azimuth)), np.exp(-1j * np.radians(rotor.pitch))
    rate = turning_rate(rotor, flow)
    centre = in_rotor_frame(rotor, np.array([0.25 if curvature else rotor.mount]))[0, 0]
    crowding = rotor.blades * rotor.chord / (2 * np.pi * rotor.radius * np.maximum(abs(pose.imag), NARROWEST))

    induction = np.zeros(steps)
    for iteration in range(ITERATIONS):
        ahead = np.r_[np.ones(steps // 2), np.maximum(1 - 2 * induction[: steps // 2][::-1], SLOWEST)]
        wind = ahead * (1 - induction)
        relative = wind / pose - 1j * rate * centre
        relative = relative.real + 1j * upright * relative.imag
        speed, alpha = np.maximum(abs(relative), LEAST_SPEED), np.angle(relative / chord)
        travel = (speed + np.roll(speed, 1)) * 2 * np.pi / steps / rate
        pitching = np.clip(-curvature * upright * rate / (2 * speed), -FASTEST_TURN, FASTEST_TURN)
        reynolds = speed * wind_reynolds(rotor, flow)
        cl, cd, cm = beddoes_leishman(table, model, alpha, pitching, travel, reynolds, speed)
        force = speed * relative * (cd + 1j * cl)
        force = force.real / upright + 1j * force.imag  # per unit height, in the plane of rotation
        imbalance = crowding * (force * pose).real - ahead**2 * momentum_thrust(induction)
        # A damped Newton step from no induction, which ends on the lowest stable root.
        slope = STEEPEST_LIFT + (2 * np.pi / travel if model else 0)  # with the added mass
        stiffness = crowding * speed * ahead * (slope * pose.imag**2 + 2 * np.hypot(cl, cd))
        stiffness += ahead**2 * np.maximum(4 - 8 * induction, (28 * induction - 4) / 9)  # of `momentum_thrust`
        change = np.minimum(induction + imbalance / stiffness, 1 - SLOWEST) - induction
        if converged := abs(change * ahead).max() < TOLERANCE:
            break
        induction += np.clip(change, -LARGEST_CHANGE, LARGEST_CHANGE) * RELAXATION / (1 + iteration / HALF_RELAXED)

    notes = polar_notes(table, rotor, flow)
    blocked = np.average((ahead <= SLOWEST) | (induction > 1 - SLOWEST - AT_THE_FLOOR), weights=abs(pose.imag))
    if blocked > MOST_BLOCKED:
        notes.append(
            Note(
                "overloaded",
                f"momentum theory has no solution over {blocked:.0%} of the swept width, where the wind was "
                "held at a floor. Use the vortex model.",
            )
        )
    if not converged:
        notes.append(
            Note(
                "not_converged",
                f"the wind at the blades still changes by {abs(change * ahead).max():.1e} after "
                f"{ITERATIONS} iterations. Try another stall model or the vortex model.",
            )
        )
    curves = coefficients(rotor, force, (np.conj(centre) * force).imag - cm * speed**2)
    curves |= {"angle_of_attack": -np.degrees(alpha + pitching), "wind": wind}
    return make_result(
        rotor, flow, azimuth, curves, converged=converged and blocked <= MOST_BLOCKED, notes=notes, polar=table.source
    )
