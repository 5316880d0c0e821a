"""The constants of a Beddoes-Leishman model, and its named variants."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

# Pereira's onset: the stall angle grows with the section's half thickness near the nose. See docs/methods/models.md.
NOSE_STATION = 0.0125  # x/c
NOSE_ANGLE_SLOPE = 1114  # degrees per chord of half thickness


@dataclass(frozen=True, kw_only=True)
class StallModel:
    """A Beddoes-Leishman model and its constants. Lags are in half chords travelled, angles in degrees.

    ``StallModel.named("sheng", onset_lag=5)`` starts from a variant's own values.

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
        For onset by incidence: a full vortex's Cn for each chord by which separation is delayed at onset.
    vortex_moment : float
        Half the greatest arm of the vortex's force behind the quarter chord, in chords.
    vortex_rate : float
        For onset by incidence: the pitch rate at onset, in radians per half chord, that sheds a full vortex.
    return_angle, return_travel, return_slope, return_lag : float
        For onset by incidence. Once the angle has fallen to `return_angle` degrees past static stall, the stalled flow
        takes `return_travel` to leave the section. Meanwhile Cn falls at `return_slope` times its attached slope.
        Then the flow reattaches with `return_lag`.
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
    vortex_rate: float = 0.015
    return_angle: float = 3.1
    return_travel: float = 5.5
    return_slope: float = 0.6
    return_lag: float = 6.0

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
    # The vortex and the return were fitted to the Glasgow runs of the NACA 0018. See docs/methods/models.md.
    "sheng": StallModel(
        onset="incidence", vortex_lag=9, vortex_travel=6, vortex_lift=1.5, vortex_moment=0.18, suction_recovery=0.975
    ),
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
