"""Drela's steady two-equation integral boundary layer, marched along a given edge speed.

Transition comes from the e^9 envelope, a trip, or a laminar separation bubble of Horton's length.
"""

import numpy as np
from numba import njit

LAST_STATION = 0.95  # x/c; behind it the inviscid flow stagnates towards the tail, and a real one does not
STALL_POINT = 0.7  # x/c of separation at static stall, after Beddoes
LAMINAR_SEPARATION, TURBULENT_SEPARATION, TURBULENT_START = 3.8, 2.5, 1.6  # shape factors
CRITICAL_AMPLIFICATION = 9.0  # N of the e^N criterion, for a quiet stream
LAG = 5.6  # the rate constant of Drela's equation for the lagged shear stress
BUBBLE_REYNOLDS = 4e4  # of the length from laminar separation to transition
LONGEST_BUBBLE = 0.5  # chords; a longer one never closes
LEAST_TRIP_REYNOLDS = 50.0  # of the momentum thickness; a thinner layer stays laminar behind a trip


@njit(cache=True, error_model="numpy")
def _closure(h: float, re: float, turbulent: bool, stress: float) -> tuple[float, float, float, float]:
    """Return Cf/2, 2 CD/H*, H* and dH*/dH, for a shape factor and a momentum-thickness Reynolds number.

    `stress` is the turbulent layer's greatest shear stress, as a coefficient times 2 (1 - Us) / H*.
    The numbers are the coefficients of Drela's closure fits; docs/methods/models.md says how they were checked.
    """
    if not turbulent:
        friction = (-0.067 + 0.01977 * (7.4 - h) ** 2 / (h - 1)) / re
        dissipation = (0.207 + 0.00205 * (4 - h) ** 5.5) / re
        return friction, dissipation, 1.515 + 0.076 * (4 - h) ** 2 / h, 0.076 * (1 - 16 / h**2)
    friction = 0.15 * np.exp(-1.33 * h) * np.log10(max(re, 20.0)) ** (-1.74 - 0.31 * h)
    friction += 5.5e-5 * (np.tanh(4 - h / 0.875) - 1)
    limit, least = min(4.0, 3 + 400 / re), 1.5 + 4 / max(re, 200.0)
    excess = (2 - least) * ((limit - h) / (limit - 1)) ** 2 * 1.5 / (h + 0.5)
    dissipation = friction * (1 - 4 * (h - 1) / (3 * h)) + stress
    return friction, dissipation, least + excess, -excess * (2 / (limit - h) + 1 / (h + 0.5))


@njit(cache=True, error_model="numpy")
def _steady_stress(h: float) -> float:
    return 0.03 * (1 - 1 / h) ** 3


@njit(cache=True, error_model="numpy")
def _amplification(h: float, re: float) -> float:
    """Return the growth of N per momentum thickness travelled, by Drela's fit to the envelope."""
    k = 1 / (h - 1)
    if np.log10(re) < 2.492 * k**0.43 + 0.7 * (np.tanh(14 * k - 9.24) + 1):
        return 0.0
    return (0.028 * (h - 1) - 0.0345 * np.exp(-((3.87 * k - 2.52) ** 2))) * (-0.05 + 2.7 * k - 5.5 * k**2 + 3 * k**3)


@njit(cache=True, error_model="numpy", nogil=True)
def march(
    distance: np.ndarray, speed: np.ndarray, reynolds: float, trip: float, burst: bool
) -> tuple[np.ndarray, float, float]:
    """March over stations at `distance` (above 0) from a stagnation point, with a trip at the distance `trip`.

    If the nose's bubble has `burst`, laminar separation is final.

    Returns the momentum thickness, shape factor and Cf at each station, shape (3, n), with the first two held and no
    friction behind a separation; the distance to that separation (infinite if none); and how far the last station
    is from separating, from 0 to 1.
    """
    layer = np.zeros((3, distance.size))
    second = min(1, distance.size - 1)
    s, ue = distance[0], max(speed[0], 0.5 * speed[second] * distance[0] / distance[second], 1e-9)
    stress = 0.0
    theta, h, amplification, friction = np.sqrt(0.085 * s / (ue * reynolds)), 2.23, 0.0, 0.0
    turbulent, bubble_start, bubble_end, separation = False, np.inf, np.inf, np.inf
    for i in range(distance.size):
        gradient = (speed[i] - ue) / max(distance[i] - s, 1e-12)
        while s < distance[i] and separation == np.inf:
            re = ue * theta * reynolds
            in_bubble = bubble_start <= s and not turbulent
            if not turbulent and (
                amplification > CRITICAL_AMPLIFICATION or s >= bubble_end or (s >= trip and re > LEAST_TRIP_REYNOLDS)
            ):
                turbulent, h, stress = True, TURBULENT_START, _steady_stress(TURBULENT_START)
                continue
            friction, dissipation, energy, energy_slope = _closure(h, re, turbulent, stress)
            length = min(theta * (10 if turbulent else 0.2 * re), 0.02 * ue / max(abs(gradient), 1e-9), 0.01)
            length = min(max(length, 1e-3 * s), distance[i] - s)
            if ue + gradient * length <= 0:
                separation = s
                break
            stretch = np.log(1 + gradient * length / ue)
            if turbulent:  # the stress lags behind its equilibrium value
                thickness, scale = theta * (3.15 + 1.72 / (h - 1) + h), energy / (2 - energy * (4 - h) / (3 * h))
                stress *= np.exp(
                    LAG * np.sqrt(scale) * (np.sqrt(_steady_stress(h)) - np.sqrt(stress)) * length / thickness
                )
            else:
                amplification += _amplification(h, re) * length / theta
            if in_bubble:
                friction = 0.0
            else:
                h += energy * ((dissipation - friction) * length / theta + (h - 1) * stretch) / energy_slope
                h = min(max(h, 1.1 if turbulent else 1.8), LAMINAR_SEPARATION)
            theta = (theta + friction * length) * np.exp(-(2 + h) * stretch)
            s, ue = s + length, ue + gradient * length
            if turbulent and h >= TURBULENT_SEPARATION:
                separation = s
            elif h >= LAMINAR_SEPARATION and not in_bubble:
                bubble_start, bubble_end = s, s + BUBBLE_REYNOLDS / (ue * reynolds)
                if burst or (min(bubble_end, trip) if re > LEAST_TRIP_REYNOLDS else bubble_end) > s + LONGEST_BUBBLE:
                    separation = s
            elif in_bubble and ue < 0.5 * speed[: i + 1].max():  # no bubble bridges such a rise in pressure
                separation = bubble_start
        layer[0, i], layer[1, i], layer[2, i] = theta, h, 2 * friction if separation == np.inf else 0.0
    margin = TURBULENT_SEPARATION - h if turbulent else (LAMINAR_SEPARATION - h) / 4 if burst else 1.0
    return layer, separation, min(max(margin, 0.0), 1.0)


class Wall:
    """The boundary layers on the two sides of a panelled section; `trip` is an x/c on both, or None."""

    def __init__(self, nodes: np.ndarray, trip: float | None) -> None:
        if trip is not None and not 0 <= trip <= 1:
            raise ValueError(f"trip={trip} is off the blade. Give it in chords from the nose, like 0.08.")
        self.x, self.arc = nodes.real, np.r_[0, np.cumsum(abs(np.diff(nodes)))]
        nose = len(nodes) // 2
        sides = np.arange(nose, -1, -1), np.arange(nose, len(nodes))
        self.last = np.array([side[np.argmax(self.x[side] >= LAST_STATION * self.x[0]) - 1] for side in sides])
        self.trips = [np.interp(2 if trip is None else trip, self.x[side], self.arc[side]) for side in sides]

    def stagnation(self, slip: np.ndarray, limits: np.ndarray) -> tuple[int, float]:
        """Return the node before the stagnation point that lies between two nodes, and the arc length there."""
        potential = np.cumsum((slip[1:] + slip[:-1]) * np.diff(self.arc))
        node = int(limits[0] + np.argmin(potential[limits[0] - 1 : limits[1]]))
        node = min(max(node - int(slip[node] > 0), 0), len(slip) - 2)
        share = slip[node] / (slip[node] - slip[node + 1]) if slip[node] < 0 < slip[node + 1] else 0.5
        return node, self.arc[node] + min(max(share, 0.01), 0.99) * (self.arc[node + 1] - self.arc[node])

    def side(
        self,
        slip: np.ndarray,
        stagnation: tuple[int, float],
        sense: int,
        last: int,
        reynolds: float,
        *,
        burst: bool = False,
    ) -> tuple[np.ndarray, np.ndarray, float, float]:
        """March over the upper (`sense` -1) or lower (+1) side to the node `last`.

        Returns the nodes, then as `march`, with the separation as an arc length (NaN if none).
        """
        nodes = np.arange(stagnation[0] + (sense > 0), last + sense, sense)
        if nodes.size < 2:
            return nodes[:0], np.zeros((3, 0)), np.nan, 1.0
        trip = sense * (self.trips[sense > 0] - stagnation[1])
        layer, separation, margin = march(
            sense * (self.arc[nodes] - stagnation[1]), sense * slip[nodes], reynolds, trip, burst
        )
        return nodes, layer, stagnation[1] + sense * separation if separation < np.inf else np.nan, margin
