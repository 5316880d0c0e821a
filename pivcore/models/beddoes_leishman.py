"""Beddoes-Leishman dynamic stall in incompressible flow, with the Sheng and Pereira variants.

Angles are in radians and positive nose up. Time is the distance travelled, in half chords.
"""

from typing import NamedTuple

import numpy as np

from pivcore.models import lags
from pivcore.models.polar import SEPARATED_SHARE, PolarTable
from pivcore.models.stall_constants import StallModel

SWELL_POWER = 1.5  # of the sine by which Sheng's vortex grows, as in turbinesFoam
STALLED_POINT = 0.04  # x/c of separation in full stall, after Beddoes
# Rules of thumb, not taken from a source.
FADE_START, FADE_END = 40.0, 60.0  # degrees over which a stall model gives way to the static polar
FASTEST_TURN = 0.5  # pitch rate times c/2W; a bound for a blade that barely moves through the air
SLOWEST_FEED = 1e-3  # radians per half chord; the vortex's feed fades below this, so that it does not switch


class Stall(NamedTuple):
    """What separation does at each sample."""

    f: np.ndarray  # x/c of the separation point
    normal: np.ndarray  # Cn beyond that of Kirchhoff's law
    moment: np.ndarray


def trust(alpha: np.ndarray) -> np.ndarray:
    """Return the weight of a stall model against the static polar."""
    return np.clip((FADE_END - abs(np.degrees(alpha))) / (FADE_END - FADE_START), 0, 1)


def _folded(alpha: np.ndarray) -> np.ndarray:
    """Return the angle between wind and chord line, within 90 degrees. It does not wind up in reverse flow."""
    return np.arcsin(np.sin(alpha))


def _kirchhoff(f: np.ndarray) -> np.ndarray:
    """Return the share of the attached normal force that remains with separation at `f`."""
    return ((1 + np.sqrt(f)) / 2) ** 2


def _arm(model: StallModel, age: np.ndarray) -> np.ndarray:
    """Return how many chords behind the quarter chord the force of a vortex of this age acts."""
    return model.vortex_moment * (1 - np.cos(np.pi * np.minimum(age / model.vortex_travel, 1)))


def _stall_by_lift(
    table: PolarTable,
    model: StallModel,
    attached: np.ndarray,
    impulsive: np.ndarray,
    turn: np.ndarray,
    travel: np.ndarray,
    reynolds: np.ndarray,
) -> Stall:
    """Beddoes and Leishman's stall, or Pereira's: the lift that separation takes away feeds a vortex."""
    slope, zero, _, _, peak_down, peak_up = table.constants(reynolds)
    lagged = lags.lagged(np.clip((attached + impulsive) / slope, -np.pi / 2, np.pi / 2), travel, model.pressure_lag)
    if model.onset == "lift":
        peak = np.where(lagged > 0, np.asarray(peak_up), np.asarray(peak_down))
        critical = model.critical_lift * peak / slope
    else:
        critical = np.radians(model.nose_angle or 0)
    age = lags.clock(abs(lagged) - critical, travel)
    f = np.clip(lags.lagged(table.curves(lagged + zero, reynolds)[3], travel, model.separation_lag), 0, 1)
    feed = lags.change(attached * (1 - _kirchhoff(f)))
    over_chord = np.clip(np.minimum(age, model.vortex_travel + travel - age) / travel, 0, 1)
    growing = (feed * attached > 0) * np.clip(turn * np.sign(attached) / travel / SLOWEST_FEED, 0, 1)
    vortex = lags.trailing(feed * over_chord * growing, travel, model.vortex_lag)
    return Stall(f, vortex, -_arm(model, age) * vortex)


def _stall_by_incidence(
    table: PolarTable,
    model: StallModel,
    alpha: np.ndarray,
    attached: np.ndarray,
    travel: np.ndarray,
    reynolds: np.ndarray,
) -> Stall:
    """Sheng's stall: each time that the lagged incidence passes its limit, a vortex crosses and the flow returns."""
    slope, zero, stall_down, stall_up = table.constants(reynolds)[:4]
    lagged, pitch_rate = lags.lagged(alpha, travel, model.onset_lag) - zero, lags.change(alpha) / travel
    delay = np.radians(model.onset_delay) * np.minimum(abs(pitch_rate) / model.onset_rate, 1)
    delayed = lagged - np.sign(lagged) * np.minimum(np.where(pitch_rate * lagged > 0, delay, 0), abs(lagged))
    f = np.clip(lags.lagged(table.curves(delayed + zero, reynolds)[3], travel, model.separation_lag), 0, 1)
    held_back = np.maximum(f - table.curves(alpha, reynolds)[3], 0)
    distance = np.cumsum(travel)
    period = distance[-1]

    def at(place: np.ndarray | float, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(place, distance, values, period=period))

    detached, normal, moment = np.zeros((3, alpha.size))
    for side, static_stall in ((-1, stall_down), (1, stall_up)):
        incidence, rising, lifting = side * (alpha - zero), side * pitch_rate, side * attached > 0
        excess = side * lagged - static_stall - delay
        # A section that never leaves stall starts anew where it comes nearest to that.
        excess -= max(excess.min(), 0)
        returning = np.minimum(static_stall + np.radians(model.return_angle) - incidence, -rising)
        for onset in lags.rises(excess, travel):
            age = (distance - onset) % period
            strength = np.clip(at(onset, rising) / model.vortex_rate, 0, 1)
            gone = np.maximum(age - model.vortex_travel, 0) / model.vortex_lag
            swell = np.sin(np.pi / 2 * np.minimum(age / model.vortex_travel, 1)) ** SWELL_POWER
            swell *= np.cos(np.pi * gone) ** 2 * np.exp(-gone)  # ever weaker vortices follow the first
            swell *= np.clip(incidence / static_stall, 0, 1)  # it is swept off as the wind moves to its side
            vortex = side * model.vortex_lift * strength * at(onset, held_back) * swell
            normal += vortex
            moment -= _arm(model, age) * vortex

            # The ages at which the lagged angle is back, the stalled flow starts to leave, and it has left.
            back = ((lags.rises(-excess, travel) - onset) % period).min(initial=period)
            start = ((lags.rises(returning, travel) - onset) % period).min(initial=period)
            start *= at(onset, returning) <= 0
            until_left = np.minimum(age, start + model.return_travel)
            # Slow motion leaves the polar's own separation.
            depth = np.maximum(strength, np.minimum(-at(onset + until_left, rising) / model.onset_rate, 1))
            share = np.minimum(np.minimum(age, back) / model.vortex_travel, 1) * depth * lifting
            share *= np.exp((until_left - age) / model.return_lag)
            fall = np.maximum(at(onset + start, incidence) - at(onset + until_left, incidence), 0) * (age > start)
            dip = np.minimum((model.return_slope - SEPARATED_SHARE) * slope * fall, SEPARATED_SHARE * abs(attached))
            normal -= side * np.maximum(share - detached, 0) * dip
            detached = np.maximum(detached, share)
    root = np.sqrt(f)
    root -= detached * np.maximum(root - np.sqrt(STALLED_POINT), 0)
    return Stall(root**2, normal, moment)


def beddoes_leishman(
    table: PolarTable,
    model: StallModel | None,
    alpha: np.ndarray,
    rate: np.ndarray,
    travel: np.ndarray,
    reynolds: np.ndarray,
    speed: np.ndarray | float = 1.0,
) -> np.ndarray:
    """Return cl, cd and cm, shape (3, n), over one cycle of a periodic motion.

    `alpha` is the wind's angle at the quarter chord, to which the forces refer, and `speed` its size in any unit.
    `rate` is the pitch rate times c/2W, and `travel` the distance since the previous sample. Slow motion, or no
    `model`, returns the polar.
    """
    rear = alpha + rate
    static = table.curves(rear, reynolds)
    if model is None:
        return static[:3]
    slope, zero = table.constants(reynolds)[:2]
    # The wake and the added mass answer to the flow across the chord, not to its angle. So the swing of the angle
    # while a blade barely moves through the air, near a tip speed ratio of 1, leaves next to nothing behind.
    folded = _folded(rear)
    upwash = lags.change(speed * folded)
    downwash = sum(share * lags.trailing(upwash, travel, 1 / decay) for share, decay in model.indicial)
    effective = np.clip(folded - downwash / speed, -np.pi / 2, np.pi / 2)
    # One-sided, which keeps a rotor's iteration stable.
    impulsive = np.pi * lags.change(speed * _folded(alpha + rate / 2)) / (speed * travel)
    cl, cd, cm, steady_f = table.curves(effective, reynolds)
    attached = slope * (effective - zero)
    if model.onset == "incidence":
        stall = _stall_by_incidence(table, model, _folded(alpha), attached, travel, reynolds)
    else:
        stall = _stall_by_lift(table, model, attached, impulsive, lags.change(folded), travel, reynolds)

    # The polar at the effective angle, plus the departure of the model from its own steady state.
    attached = attached * trust(effective)
    normal = cl * np.cos(effective) + cd * np.sin(effective) + attached * (_kirchhoff(stall.f) - _kirchhoff(steady_f))
    normal += impulsive + stall.normal
    suction = cl * np.sin(effective) - cd * np.cos(effective)
    suction += model.suction_recovery * attached * (effective - zero) * (np.sqrt(stall.f) - np.sqrt(steady_f))
    curved_moment, curved_drag = curved_flow(rate)
    moment = cm + stall.moment - impulsive / 4 + curved_moment
    lift = normal * np.cos(rear) + suction * np.sin(rear)
    drag = normal * np.sin(rear) - suction * np.cos(rear) + curved_drag
    return static[:3] + trust(rear) * (np.array([lift, drag, moment]) - static[:3])


def curved_flow(rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cm of a thin airfoil that turns at `rate` (times c/2W), and the cd that repays its work."""
    return -np.pi / 4 * rate, -np.pi / 2 * rate**2
