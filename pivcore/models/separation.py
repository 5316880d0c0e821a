"""Where the flow leaves each blade, how those points move, and how the layers ahead of them displace the flow."""

import numpy as np

from pivcore.models.boundary_layer import STALL_POINT, Wall
from pivcore.models.panels import Bodies, steady_slip

SENSES = (-1, 1)  # of the flow along the nodes, on the upper and the lower side
# How the separation point moves was chosen on the Glasgow runs and the static polar of the NACA 0018.
ADVANCE, RETREAT = 0.5, 0.25  # greatest speeds towards the nose and the tail, over the blade's speed
NOSE = 0.25  # x/c; a separation ahead of this may have burst the bubble at the nose
FADE = 0.1  # chords over which the second wake dies away as its origin nears the tail
BLIND = 0.04  # chords ahead of a separation, where the slip shows the discrete sheet's corner and is extrapolated
SMOOTHING, RESPONSE = 0.04, 0.5  # chords of wall and of travel over which blowing is spread, to keep it stable
LARGEST_RESPONSE = 0.25  # share of a change in blowing that one step may take, for the same reason


class Separation:
    """A separation point on each side of `blades` alike blades, set by their boundary layers.

    Each layer is marched up to its present separation point. The point moves upstream to where the layer separates
    sooner, and drifts downstream while the layer reaches it intact. Once it is near the nose, laminar separation is
    final, until the incidence falls to where a steady attached flow would not stall. Below that incidence the point
    returns to where the steady flow has it, since its own wake would otherwise hold it forward for ever.
    """

    def __init__(
        self, section: np.ndarray, blades: int, reynolds: float, trip: float | None, displacement: bool
    ) -> None:
        self.wall, self.reynolds, self.displacement = Wall(section, trip), reynolds, displacement
        self._rearmost = self.wall.arc[self.wall.last]
        self.arc = np.tile(self._rearmost, (blades, 1))
        self._steady = steady_slip(Bodies(section[None]), np.array([0, np.pi / 2]))
        self._defect = np.zeros((blades, section.size))  # slip times displacement thickness
        middle, length = (self.wall.arc[1:] + self.wall.arc[:-1]) / 2, np.diff(self.wall.arc)
        spread = np.exp(-0.5 * ((middle[:, None] - middle) / SMOOTHING) ** 2)
        self._smooth = spread / (spread @ length)[:, None]

    def _nodes(self) -> np.ndarray:
        return np.rint(np.interp(self.arc, self.wall.arc, np.arange(self.wall.arc.size))).astype(int)

    def _shares(self) -> np.ndarray:
        return np.minimum(abs(self.arc - self._rearmost) / FADE, 1)

    def leaving(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the blade, side and node of each separation, and the share of the slip that is shed there."""
        shares = self._shares()
        blade, side = np.nonzero(shares)
        return blade, side, self._nodes()[blade, side], shares[blade, side]

    def chordwise(self) -> np.ndarray:
        """Return x/c of the separation on the upper and lower side, shape (blades, 2); 1 where attached."""
        return np.where(self.arc == self._rearmost, 1, np.interp(self.arc, self.wall.arc, self.wall.x))

    def blowing(self) -> np.ndarray:
        """Return the speed through each panel that stands for the layers' displacement."""
        return np.diff(self._defect) @ self._smooth

    def update(self, slip: np.ndarray, inflow: np.ndarray, step: float) -> np.ndarray:
        """Move on by the time `step`, and return the wall shear on each panel, over rho/2.

        `inflow` is the wind that each blade meets, in the axes of its section.
        """
        wall, shares, reach = self.wall, self._shares(), abs(inflow) * step
        shear, defect = np.zeros_like(slip), np.zeros_like(slip)
        for blade, limits in enumerate(self._nodes()):
            stagnation = wall.stagnation(slip[blade], limits)
            for side, (sense, last, share) in enumerate(zip(SENSES, limits, shares[blade])):
                edge = self._edge_speed(slip[blade], stagnation[1], last, share)
                steady = self._steady_point(inflow[blade], side) if share else self._rearmost[side]
                stalls = np.interp(steady, wall.arc, wall.x) < STALL_POINT
                burst = bool(wall.x[last] < NOSE and stalls)
                nodes, layer, found, margin = wall.side(edge, stagnation, sense, last, self.reynolds, burst=burst)
                shear[blade, nodes] = sense * layer[2] * edge[nodes] ** 2
                if self.displacement and (attached := nodes[: np.count_nonzero(layer[2])]).size > 2:
                    values = (layer[0] * layer[1])[: attached.size] * edge[attached]
                    behind, ends = slice(nodes[0], None, sense), wall.arc[attached[[-3, -1]]]
                    growth = (1 - share) * (values[-1] - values[-3]) / (ends[1] - ends[0])
                    defect[blade, behind] = values[-1] + growth * np.clip(wall.arc[behind] - ends[1], -FADE, FADE)
                    defect[blade, attached] = values

                here = sense * self.arc[blade, side]
                returning = min(sense * steady, here + RETREAT * reach[blade]) if share and not stalls else -np.inf
                if np.isnan(found):
                    here += RETREAT * reach[blade] * margin
                else:
                    here = max(sense * found, here - ADVANCE * reach[blade])
                foremost = wall.arc[min(max(stagnation[0] + side + 2 * sense, 0), wall.arc.size - 1)]
                here = max(here, sense * foremost)
                self.arc[blade, side] = sense * min(max(here, returning), sense * self._rearmost[side])
        self._defect += (defect - self._defect) * np.minimum(reach / RESPONSE, LARGEST_RESPONSE)[:, None]
        return (shear[:, 1:] + shear[:, :-1]) / 2

    def _edge_speed(self, slip: np.ndarray, stagnation: float, last: int, share: float) -> np.ndarray:
        arc = self.wall.arc
        blind = share * np.clip((arc[last] - stagnation) / 4, -BLIND, BLIND)
        if not blind:
            return slip
        far, near = np.interp([arc[last] - 2 * blind, arc[last] - blind], arc, slip)
        beyond = (arc - arc[last]) / blind + 1
        return np.where(beyond > 0, near + (near - far) * beyond, slip)

    def _steady_point(self, inflow: complex, side: int) -> float:
        """Return the arc length at which a steady, attached flow in this wind would separate, or the rearmost."""
        wall, slip = self.wall, inflow.real * self._steady[0] + inflow.imag * self._steady[1]
        found = wall.side(slip, wall.stagnation(slip, wall.last), SENSES[side], wall.last[side], self.reynolds)[2]
        return float(self._rearmost[side] if np.isnan(found) else found)
