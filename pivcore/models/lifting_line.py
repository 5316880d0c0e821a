"""One bound vortex for each blade, loaded from the polar with Oye's stall, and shedding into a free wake."""

import numpy as np

from pivcore.models.beddoes_leishman import FASTEST_TURN, curved_flow, trust
from pivcore.models.polar import PolarTable
from pivcore.models.stall import oye
from pivcore.models.wake import Wake

# Numerical choices, not taken from a source.
ITERATIONS, TOLERANCE = 200, 1e-4  # on the bound circulation, over the blade's speed
BOUND_CORE = 0.25  # chords, as the wake sees it
DAMPED_AFTER = 100  # iterations, after which each goes half as far
LEAST_SPEED = 1e-3  # of the wind; it keeps a blade's pitch rate finite


class LiftingLine:
    """Blades of unit chord, `edges` (blades, 2) at nose and tail, that turn about the origin in a wind of 1.

    The polar is read at the three-quarter chord, which gives flow curvature and the lag of the wake; the force is
    square to the wind at the bound vortex, on the quarter chord. Without `curvature` the blade is a bare point vortex:
    the polar is read there too, and gives the whole load.
    """

    def __init__(
        self, edges: np.ndarray, table: PolarTable, reynolds: float, *, stall: str = "oye", curvature: bool = True
    ) -> None:
        self.table, self.reynolds, self.stall, self.curvature, self.wake = table, reynolds, stall, curvature, Wake()
        self.tail, self.chord = edges[:, 1], edges[:, 1] - edges[:, 0]
        self.centre = edges[:, 0] + self.chord / 4
        self.bound, self.alpha = np.zeros(len(edges)), np.zeros(len(edges))
        self.pose = 1 + 0j
        self._settled = np.ones(len(edges), bool)
        self._trend, self._separation = np.zeros(len(edges)), None
        self._points = np.array([self.centre, self.centre + curvature * self.chord / 2])
        others = 1 - np.eye(len(edges))
        self._mutual = others * 0.5j / np.pi / np.conj(self._points[..., None] - self.centre + np.eye(len(edges)))

    def step(self, angle: float, rate: float, step: float) -> np.ndarray:
        """Advance as `PanelFlow.step` does."""
        if self.wake.position.size:
            self.wake.advance(step, self.pose * self.centre, self.bound, np.full(self.bound.size, BOUND_CORE))
            self.wake.coarsen(self.pose * self.centre)
        self.pose = np.exp(1j * angle)
        points = self.pose * np.r_[self._points.ravel(), self.tail]
        outside = ((self.wake.velocity(points) - 1j * rate * points) / self.pose).reshape(3, -1)
        drift = outside[2] * step
        newest = self.tail + drift / 4
        shedding = 0.5j / np.pi / np.conj(self._points[..., None] - newest)
        length = np.maximum(abs(drift), 1e-9)
        if self.curvature:  # a blade feels its own newest wake as thin-airfoil theory weighs a sheet
            weight = (np.sqrt(length * (1 + length)) + np.arcsinh(np.sqrt(length))) / length - 1
            np.fill_diagonal(shedding[1], -1j * self.chord * weight / np.pi)
        else:
            weight = np.pi * abs(np.diagonal(shedding[1]))
        stiffness = 1 + weight
        still, response = outside[:2] + shedding @ self.bound, self._mutual - shedding

        bound, hermite = self.bound + self._trend, self.stall == "oye-hermite"
        for iteration in range(ITERATIONS):
            wind, rear = still + response @ bound
            speed, alpha = abs(wind), np.angle(rear / self.chord)
            cl, cd, cm, separation = oye(
                self.table, alpha, speed * self.reynolds, self._separation, 2 * speed * step, hermite=hermite
            )
            change = (-speed * cl / 2 - bound) / stiffness
            bound = bound + change / (1 + iteration // DAMPED_AFTER)
            self._settled = abs(change) <= TOLERANCE * np.maximum(speed, 1)
            if self._settled.all():
                break
        self.wake.shed(self.pose * newest, self.bound - bound, abs(drift))
        self._trend, self.bound, self.alpha = bound - self.bound, bound, alpha
        self._separation = None if self.stall == "none" else separation

        impulse, spin = np.zeros((2, bound.size), complex)  # their rates of change are a force and a moment
        if self.curvature:
            turning = np.clip(-rate / (2 * np.maximum(speed, LEAST_SPEED)), -FASTEST_TURN, FASTEST_TURN)
            curved_moment, curved_drag = trust(alpha) * np.array(curved_flow(turning))
            cm, cd = cm + curved_moment, cd + curved_drag
            impulse = -1.5j * bound * self.chord  # of the jump in potential over the three quarters behind the vortex
            spin = np.pi / 8 * (outside[:2].mean(axis=0) / self.chord).imag  # of the added mass, at mid-chord
        force = speed * wind * (cd + 1j * cl)
        moment = (np.conj(self.centre) * force).imag - cm * speed**2
        return np.array([[force, moment], [impulse, (np.conj(self.centre) * impulse).imag + spin]])

    def readings(self) -> dict[str, np.ndarray]:
        return {"angle_of_attack": -np.degrees(self.alpha), "unsettled": ~self._settled}
