"""Beddoes-Leishman dynamic stall in incompressible flow, with the Sheng and Pereira variants, and Oye's model.

Angles are in radians and positive nose up. Time is the distance travelled, in half chords.
"""

from dataclasses import dataclass, fields, replace
from itertools import accumulate
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.models.polar import PolarTable

OYE_LAG = 8.0  # half chords travelled; Øye's time constant of four chords
# Pereira's onset: the stall angle grows with the section's half thickness just behind the nose. See docs/models.md.
NOSE_STATION = 0.0125  # x/c
NOSE_ANGLE_SLOPE = 1114  # degrees per chord of half thickness


@dataclass(frozen=True, kw_only=True)
class StallModel:
    """A Beddoes-Leishman model and its constants. Lags are in half chords travelled, angles in degrees.

    ``StallModel.named("sheng", onset_lag=5)`` starts from a variant's published values.

    Parameters
    ----------
    onset : "lift", "incidence" or "nose"
        What sheds the leading-edge vortex: lagged lift, lagged incidence (Sheng) or the nose angle (Pereira).
    indicial : pairs of float
        Shares of the lag in attached lift, and their decay rates per half chord.
    pressure_lag, separation_lag, vortex_lag : float
        Of the pressure at the nose, of the separation point and of the vortex's lift.
    vortex_travel : float
        The half chords travelled while the vortex crosses the section.
    suction_recovery : float
        The share of the ideal suction at the nose that is reached.
    critical_lift : float
        For onset by lift: Cn at onset over Cn at static stall.
    nose_angle : float, optional
        For onset by the nose: the angle of leading-edge separation. A rotor model finds it from the section.
    onset_lag, onset_delay, onset_rate : float
        For onset by incidence: the angle's lag, and how many degrees past static stall the lagged angle goes
        when it rises faster than `onset_rate` radians per half chord.
    vortex_lift : float
        For onset by incidence: the vortex's Cn for each chord by which separation is delayed.
    vortex_moment : float
        Half the greatest arm of the vortex's force behind the quarter chord, in chords.
    """

    onset: str = "lift"
    indicial: tuple[tuple[float, float], ...] = ((0.3, 0.14), (0.7, 0.53))
    pressure_lag: float = 1.7
    separation_lag: float = 3.0
    vortex_lag: float = 6.0
    vortex_travel: float = 7.0
    suction_recovery: float = 0.95
    critical_lift: float = 1.1
    nose_angle: float | None = None
    onset_lag: float = 6.19
    onset_delay: float = 3.1
    onset_rate: float = 0.01
    vortex_lift: float = 0.5
    vortex_moment: float = 0.2

    def __post_init__(self) -> None:
        if self.onset not in ("lift", "incidence", "nose"):
            raise ValueError(f"onset={self.onset!r} is unknown. Use 'lift', 'incidence' or 'nose'.")
        if not all(np.isfinite(share) and decay > 0 for share, decay in self.indicial):
            raise ValueError(f"indicial={self.indicial} does not decay. Give pairs of a share and a positive rate.")
        for name in (item.name for item in fields(self)[2:]):
            value, divides = getattr(self, name), name.endswith(("lag", "travel", "rate"))
            if value is not None and not (0 <= value < np.inf and (value or not divides)):
                raise ValueError(f"{name}={value} is out of range. Give a positive number.")

    @classmethod
    def named(cls, name: str, **changes: Any) -> "StallModel":
        """Return "beddoes-leishman", "sheng" or "pereira", with any constants changed.

        Parameters
        ----------
        name : "beddoes-leishman", "sheng" or "pereira"
            The variant.
        **changes
            Any parameters of `StallModel`.

        Returns
        -------
        StallModel
            The variant with those changes.
        """
        if name not in VARIANTS:
            raise ValueError(f"stall={name!r} is unknown. Use one of {', '.join(VARIANTS)}, or 'none'.")
        return replace(VARIANTS[name], **changes)


VARIANTS = {
    "beddoes-leishman": StallModel(),
    "sheng": StallModel(onset="incidence", vortex_lag=11, vortex_travel=9, suction_recovery=0.975),
    "pereira": StallModel(onset="nose", separation_lag=5, vortex_travel=5),
}


def choose_stall(stall: str | StallModel, section: np.ndarray | None = None) -> StallModel | None:
    """Return the model that `stall` names, with its nose angle taken from `section` (n, 2) if it needs one."""
    if stall == "none":
        return None
    model = stall if isinstance(stall, StallModel) else StallModel.named(stall)
    if model.onset != "nose" or model.nose_angle is not None:
        return model
    if section is None:
        raise ValueError("Pereira's onset needs the nose. Give StallModel.named('pereira', nose_angle=DEGREES).")
    nose = np.argmin(section[:, 0])
    sides = [np.interp(section[nose, 0] + NOSE_STATION, *side.T) for side in (section[nose::-1], section[nose:])]
    return replace(model, nose_angle=NOSE_ANGLE_SLOPE * abs(sides[0] - sides[1]) / 2)


def _deficit(change: np.ndarray, travel: np.ndarray, lag: float) -> np.ndarray:
    """Return how far a first-order lag trails a periodic signal that grows by `change` in each step."""
    decay = np.exp(-travel / lag)
    steps = zip(decay.tolist(), (change * (1 - decay) * lag / travel).tolist())
    from_rest = np.array(list(accumulate(steps, lambda state, step: state * step[0] + step[1], initial=0.0))[1:])
    remaining = np.cumprod(decay)
    return from_rest + from_rest[-1] * remaining / (1 - remaining[-1])


def _change(values: np.ndarray) -> np.ndarray:
    return values - np.roll(values, 1)


def _turn(angles: np.ndarray) -> np.ndarray:
    return (_change(angles) + np.pi) % (2 * np.pi) - np.pi


def _clock(excess: np.ndarray, travel: np.ndarray) -> np.ndarray:
    """Return the distance since periodic `excess` last rose through zero: 0 where it is negative."""
    before = np.roll(excess, 1)
    rises = (excess > 0) & (before <= 0)
    if not rises.any():
        return np.where(excess > 0, 1e3, 0.0)
    distance = np.cumsum(travel)
    starts = (distance - travel * excess / np.where(rises, excess - before, 1))[rises]
    starts = np.r_[starts[-1] - distance[-1], starts]
    return np.where(excess > 0, distance - starts[np.cumsum(rises)], 0.0)


def _trust(alpha: np.ndarray) -> np.ndarray:
    """Return the weight of a stall model against the static polar: it fades out from 40 to 60 degrees."""
    return np.clip((60 - abs(np.degrees(alpha))) / 20, 0, 1)


def beddoes_leishman(
    table: PolarTable,
    model: StallModel | None,
    alpha: np.ndarray,
    rate: np.ndarray,
    travel: np.ndarray,
    reynolds: np.ndarray,
) -> np.ndarray:
    """Return cl, cd and cm, shape (3, n), over one cycle of a periodic motion.

    `alpha` is the wind's angle at the quarter chord, to which the forces refer. `rate` is the pitch rate times c/2W,
    and `travel` the distance since the previous sample. Slow motion, or no `model`, returns the polar.
    """
    rear = alpha + rate
    static = table.curves(rear, reynolds)
    if model is None:
        return static[:3]
    slope, zero, stall_down, stall_up, peak_down, peak_up = table.constants(reynolds)
    turn = _turn(rear)
    effective = rear - sum(share * _deficit(turn, travel, 1 / decay) for share, decay in model.indicial)
    cl, cd, cm, steady_f = table.curves(effective, reynolds)
    attached = slope * (effective - zero)
    impulsive = np.pi * _turn(alpha + rate / 2) / travel  # one-sided, which keeps a rotor's iteration stable

    if model.onset == "incidence":
        lagged = alpha - _deficit(_turn(alpha), travel, model.onset_lag) - zero
        rising = _turn(alpha) / travel * np.sign(lagged) / model.onset_rate
        delay = np.radians(model.onset_delay) * np.minimum(abs(rising), 1)
        excess = abs(lagged) - np.where(lagged > 0, stall_up, stall_down) - delay
        lagged -= np.sign(lagged) * np.minimum(np.where(rising > 0, delay, 0), abs(lagged))
    else:
        lagged = effective - zero + impulsive / slope
        lagged -= _deficit(_turn(lagged), travel, model.pressure_lag)
        peak = np.asarray(np.where(lagged > 0, peak_up, peak_down))
        critical = model.critical_lift * peak / slope
        excess = abs(lagged) - (critical if model.onset == "lift" else np.radians(model.nose_angle or 0))
    clock = _clock(excess, travel)
    passage = np.minimum(clock / model.vortex_travel, 1)

    f = table.curves(lagged + zero, reynolds)[3]
    if model.onset == "incidence":  # the return from stall: fully separated until the lagged angle is back
        f *= 1 - passage * np.clip(-rising, 0, 1)
    f = np.clip(f - _deficit(_change(f), travel, model.separation_lag), 0, 1)
    kirchhoff, steady_kirchhoff = ((1 + np.sqrt(f)) / 2) ** 2, ((1 + np.sqrt(steady_f)) / 2) ** 2

    if model.onset == "incidence":
        swell = np.sin(np.pi * passage / 2) ** 1.5
        swell *= np.cos(np.pi * np.maximum(clock - model.vortex_travel, 0) / model.vortex_lag) ** 2
        vortex = model.vortex_lift * (f - static[3]) * swell * np.sign(lagged) * np.clip(rising, 0, 1)
    else:
        feed = _change(attached * (1 - kirchhoff))
        over_chord = np.clip(np.minimum(clock, model.vortex_travel + travel - clock) / travel, 0, 1)
        growing = (feed * attached > 0) * np.clip(turn * np.sign(attached) / travel / 1e-3, 0, 1)
        vortex = _deficit(feed * over_chord * growing, travel, model.vortex_lag)

    # The polar at the effective angle, plus the departure of the model from its own steady state.
    normal = cl * np.cos(effective) + cd * np.sin(effective) + attached * (kirchhoff - steady_kirchhoff)
    normal += impulsive + vortex
    suction = cl * np.sin(effective) - cd * np.cos(effective)
    suction += model.suction_recovery * attached**2 / slope * (np.sqrt(f) - np.sqrt(steady_f))
    moment = cm - model.vortex_moment * (1 - np.cos(np.pi * passage)) * vortex - impulsive / 4 - np.pi / 4 * rate
    lift = normal * np.cos(rear) + suction * np.sin(rear)
    drag = normal * np.sin(rear) - suction * np.cos(rear) - np.pi / 2 * rate**2  # repays the work of that moment
    return static[:3] + _trust(rear) * (np.array([lift, drag, moment]) - static[:3])


def oye(
    table: PolarTable, alpha: np.ndarray, reynolds: np.ndarray, f: np.ndarray | None, travel: np.ndarray
) -> np.ndarray:
    """Return cl, cd, cm and the separation point, shape (4, n), `travel` after it was `f` (static if None)."""
    curves = table.curves(alpha, reynolds)
    if f is not None:
        slope, zero = table.constants(reynolds)[:2]
        lag, root = (f - curves[3]) * np.exp(-travel / OYE_LAG), np.sqrt(curves[3])
        attached_less_separated = slope * (alpha - zero) * (3 + root) / (4 + 4 * root)  # by Kirchhoff's law
        curves[0] += _trust(alpha) * lag * attached_less_separated
        curves[3] += lag
    return curves


def dynamic_stall(
    polar: xr.Dataset,
    alpha: ArrayLike,
    *,
    reduced_frequency: float,
    reynolds: float = 1e6,
    stall: str | StallModel = "beddoes-leishman",
) -> xr.Dataset:
    """Return the loads on an airfoil that pitches periodically about its quarter chord in a steady stream.

    Parameters
    ----------
    polar : xarray.Dataset
        The static polar, as from `pivcore.io.read_polar`.
    alpha : array, shape (samples,)
        One cycle in degrees, evenly spaced in time, without its first sample repeated.
    reduced_frequency : float
        omega c / 2U.
    reynolds : float
        Based on the chord; it chooses among the polar's tables.
    stall : str or StallModel
        A variant's name, "none", or a model with your constants.

    Returns
    -------
    xarray.Dataset
        The coefficients ``cl``, ``cd``, ``cm``, ``cn`` and ``cc`` (towards the nose) on ``sample``.
    """
    angle = np.radians(np.asarray(alpha, float))
    if angle.ndim != 1 or angle.size < 8 or not np.isfinite(angle).all():
        raise ValueError(f"alpha of shape {angle.shape} is no cycle. Give 8 or more finite angles in one row.")
    if not (reduced_frequency > 0 and reynolds > 0):
        raise ValueError(f"reduced_frequency={reduced_frequency} and reynolds={reynolds} must both be positive.")
    travel = np.full(angle.size, 2 * np.pi / reduced_frequency / angle.size)
    rate = (_turn(angle) + np.roll(_turn(angle), -1)) / (2 * travel)
    numbers = np.full(angle.size, reynolds)
    cl, cd, cm = beddoes_leishman(PolarTable(polar), choose_stall(stall), angle, rate, travel, numbers)
    sin, cos = np.sin(angle), np.cos(angle)
    loads = {"cl": cl, "cd": cd, "cm": cm, "cn": cl * cos + cd * sin, "cc": cl * sin - cd * cos}
    return xr.Dataset(
        {name: ("sample", values, {"units": "1"}) for name, values in loads.items()},
        coords={"alpha": ("sample", np.degrees(angle), {"units": "degree"})},
    )
