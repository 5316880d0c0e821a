"""Marching the flow round panelled bodies that turn about the origin, with a wake from each tail and separation."""

from typing import NamedTuple

import numpy as np
from numba import njit

from pivcore.models.panels import Bodies, sheet_velocity, uniform_stream
from pivcore.models.separation import Separation
from pivcore.models.wake import Wake, induced

# Two-dimensional vortices stay compact, where real ones mix along the span. These three stand in for that mixing.
# They were fitted to the Glasgow runs alone (`python -m benchmarks.models mixing`).
SPREADING = 0.18  # growth of a blob's core, in chords for each chord that the blade travels
WIDEST_CORE = 0.5  # chords, at which that growth ends
CLEARANCE = 0.3  # of a young blob from the wall, in core radii
# Numerical choices, not taken from a source.
TERMS = 14  # of the series for distant blobs, which then falls as 3 ** -n or faster
SERIES_REACH = 1.5  # chords from a body's centre, which is three times its own reach
BODY_REACH = 0.6  # chords from its centre, within which a body lies with a margin
STEEPEST = 0.8  # radians between the wall and a sheet that leaves it
NEAR_WAKE = 3.0  # chords; the wake within this counts as the blade's own
TAIL_PROBE = 0.04  # chords ahead of the tail, where the speed of the flow that leaves it is read
SLOWEST_OUTFLOW = 0.02  # of the tail's speed through the air; with the next, it keeps every sheet of finite length
LEAST_SPEED = 1e-3  # of the wind


@njit(cache=True, fastmath=True, error_model="numpy", nogil=True)
def _blob_stream(
    nodes: np.ndarray, centre: complex, blobs: np.ndarray, circulation: np.ndarray, core: np.ndarray
) -> np.ndarray:
    """Return the stream function of the blobs at one body's nodes, less a constant."""
    stream, series = np.zeros(nodes.size), np.zeros(TERMS, np.complex128)
    for j in range(blobs.size):
        offset = blobs[j] - centre
        square = offset.real**2 + offset.imag**2
        if square > max(SERIES_REACH, BODY_REACH + core[j]) ** 2:
            power, inverse = complex(circulation[j]), offset.conjugate() * (1 / square)
            for k in range(TERMS):
                power *= inverse
                series[k] += power
        else:
            for i in range(nodes.size):
                apart = nodes[i] - blobs[j]
                ratio = (apart.real**2 + apart.imag**2) / core[j] ** 2
                stream[i] -= circulation[j] * (np.log(ratio) / 2 if ratio > 1 else ratio - ratio**2 / 4 - 0.75)
    for i in range(nodes.size):
        power = 1 + 0j
        for k in range(TERMS):
            power *= nodes[i] - centre
            stream[i] += (series[k] * power).real / (k + 1)
    return stream / (2 * np.pi)


def _keep_out(nodes: np.ndarray, centre: complex, blobs: np.ndarray, core: np.ndarray) -> None:
    """Move young blobs that touch the body back out. Those that have merged to a wider core pass through."""
    near = np.flatnonzero((abs(blobs - centre) < BODY_REACH) & (core <= WIDEST_CORE))
    if near.size:
        span = np.diff(nodes)
        offset = blobs[near, None] - nodes[:-1]
        local = offset / span
        offset -= np.clip(local.real, 0, 1) * span
        nearest = np.arange(near.size), np.argmin(offset.real**2 + offset.imag**2, axis=1)
        normal = -1j * span[nearest[1]] / abs(span[nearest[1]])
        alongside = (local[nearest].real > 0) & (local[nearest].real < 1) | (nearest[1] % (span.size - 1) > 0)
        blobs[near] += alongside * normal * np.maximum(CLEARANCE * core[near] - (offset[nearest] / normal).real, 0)


class Sheets(NamedTuple):
    """The vorticity shed in the current step, as straight uniform sheets: one from each tail, then the separations."""

    body: np.ndarray
    side: np.ndarray  # 0 upper, 1 lower
    node: np.ndarray
    share: np.ndarray  # of the slip at that node which leaves the wall
    span: np.ndarray


class PanelFlow:
    """The flow round `nodes` (bodies, panels + 1), which starts from rest in a wind of 1 along +x.

    With `separation`, a second sheet leaves the wall wherever the boundary layer does.
    """

    def __init__(self, nodes: np.ndarray, separation: Separation | None = None) -> None:
        self.bodies, self.separation, self.wake = Bodies(nodes), separation, Wake()
        self.pose, self.rate = 1 + 0j, 0.0
        self.slip = np.zeros(nodes.shape)
        self.bound = np.zeros(len(nodes))  # each body's circulation, with that of its filling
        self._ends = np.zeros((2, *self.bodies.span.shape))  # the slip at the start and end of each panel
        self._shed = np.zeros(self.bodies.span.shape)  # all that has left the wall before each panel
        self._sheets: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None  # start, span, strength
        self._blowing = np.zeros(self.bodies.span.shape)
        self._blowing_stream = self.bodies.blowing_stream() if separation else np.empty(0)
        self._separated = (np.empty(0, int), np.empty(0, int))  # the body and side of each sheet after the tails
        self._drift = np.zeros((len(nodes), 2), complex)  # the flow along each of those, by body and side
        self._near_tail = int(np.argmax(np.cumsum(self.bodies.length[0]) > TAIL_PROBE)) + 1

    def step(self, angle: float, rate: float, step: float) -> np.ndarray:
        """Advance by the time `step` to a pose `angle`, turning at `rate`.

        Returns shape (2, 2, bodies), in the bodies' frame and over rho/2: the force and the moment about the origin,
        first the part that is instantaneous, then the part whose rate of change is to be added (see `total_loads`).
        """
        bodies = self.bodies
        if self._sheets is not None:
            self._convect(step)
        self.pose, self.rate = np.exp(1j * angle), rate
        blobs = self.wake.position / self.pose
        stream = (self.pose * bodies.start).imag + rate * bodies.spin_stream
        if self.separation:
            self._blowing = self.separation.blowing()
            stream += (self._blowing_stream @ self._blowing.ravel()).reshape(stream.shape)
        for body, (nodes, centre) in enumerate(zip(bodies.nodes, bodies.centres)):
            if self.separation:
                _keep_out(nodes, centre, blobs, self.wake.core)
            stream[body] += _blob_stream(nodes[:-1], centre, blobs, self.wake.circulation, self.wake.core)
        self.wake.position = blobs * self.pose
        self._solve(stream, self._plan_sheets(step))

        first, last = self._ends
        shear = self.separation.update(self.slip, self._inflow(), step) if self.separation else 0.0
        pressure = rate**2 * abs(bodies.middle) ** 2 - (first**2 + first * last + last**2) / 3
        along = ((first + last) / 2 + (1j * rate * bodies.middle / bodies.tangent).real) * bodies.length
        potential = np.cumsum(along, axis=1) - along / 2 + self._shed
        return np.array([bodies.load(pressure, shear), bodies.load(-2 * potential)])

    def _inflow(self) -> np.ndarray:
        """Return the wind at each three-quarter chord in the section's axes, without the blade's own near wake."""
        bodies, wake = self.bodies, self.wake
        chord = 2 * (bodies.nodes[:, 0] - bodies.centres)
        points = self.pose * (bodies.centres + chord / 4)
        wind = 1 + induced(points, wake.position, wake.circulation, wake.core, np.full(bodies.count, NEAR_WAKE))
        return (wind - 1j * self.rate * points) / (self.pose * chord)

    def _plan_sheets(self, step: float) -> Sheets:
        """Lay each sheet along the flow of the previous step, as long as its vorticity travels in this one."""
        bodies, near = self.bodies, self._near_tail
        speed = abs(1 / self.pose - 1j * self.rate * bodies.nodes[:, 0])
        outflow = np.array([-self.slip[:, near], self.slip[:, -1 - near]] if self._sheets else [speed, speed])
        upper, lower = np.maximum(outflow, SLOWEST_OUTFLOW * speed + LEAST_SPEED)
        tails = (lower * bodies.tangent[:, -1] - upper * bodies.tangent[:, 0]) * step / 2
        zeros = np.zeros(bodies.count, int)
        sheets = np.arange(bodies.count), zeros, zeros, np.ones(bodies.count), tails
        if self.separation:
            body, side, node, share = self.separation.leaving()
            sense = 2 * side - 1
            along = sense * bodies.tangent[body, node - side]
            lift_off = np.clip(-sense * np.angle(self._drift[body, side] / along), 0, STEEPEST)
            lift_off *= self._drift[body, side] != 0
            length = np.maximum(abs(self.slip[body, node]), LEAST_SPEED) * step / 2
            more = body, side, node, share, along * np.exp(-1j * sense * lift_off) * length
            return Sheets(*map(np.concatenate, zip(sheets, more)))
        return Sheets(*sheets)

    def _solve(self, stream: np.ndarray, sheets: Sheets) -> None:
        """Find the slip, with each sheet's strength equal to the jump in slip where it leaves, and Kelvin's theorem."""
        bodies, (body, side, node, share, span) = self.bodies, sheets
        start, tails, count = bodies.nodes[body, node], bodies.count, len(body)
        streams = uniform_stream(bodies.start.ravel(), start, span).reshape(*bodies.start.shape, count)
        carried = np.zeros((tails, count))
        carried[body, np.arange(count)] = abs(span)
        # Behind a separation the wall's slip starts again from zero: take that half of the node's hat function away.
        end = 1 - side
        panel = node - end
        for i in range(tails, count):
            streams[..., i] -= (bodies.rising if end[i] else bodies.falling)[:, :, body[i], panel[i]]
            carried[body[i], i] -= bodies.length[body[i], panel[i]] / 2
        filling = 2 * self.rate * bodies.area
        cases = bodies.slip(np.dstack([stream, streams]), np.c_[self.bound - filling, -carried])
        jumps = share[:, None] * cases[body, node]
        jumps[:tails] += cases[:, -1]
        strength = np.linalg.solve(np.eye(count) - jumps[:, 1:], jumps[:, 0])
        self.slip = cases[..., 0] + cases[..., 1:] @ strength
        self._ends = np.array([self.slip[:, :-1], self.slip[:, 1:]])
        for i in range(tails, count):
            self._ends[end[i], body[i], panel[i]] -= strength[i]
            self._shed[body[i], node[i] :] += strength[i] * abs(span[i])
        self.bound = np.sum(self._ends.mean(axis=0) * bodies.length, axis=1) + filling
        self._sheets, self._separated = (start, span, strength), (body[tails:], side[tails:])

    def _wall(self, points: np.ndarray, slip: np.ndarray) -> np.ndarray:
        """Return the complex sheet strength that stands for the slip and the filling, seen from outside."""
        return slip + 1j * self.rate * points / self.bodies.tangent - 1j * self._blowing

    def _convect(self, step: float) -> None:
        assert self._sheets is not None
        bodies, (start, span, strength) = self.bodies, self._sheets
        middle = start + span / 2
        self.wake.shed(self.pose * middle, strength * abs(span), abs(span))
        strengths = self._wall(bodies.middle, self._ends.mean(axis=0)) * bodies.length
        velocity = self.wake.advance(step, self.pose * bodies.middle.ravel(), strengths.ravel(), bodies.length.ravel())
        if self.separation:
            core, speed = self.wake.core, abs(1 / self.pose - 1j * self.rate * bodies.centres).mean()
            self.wake.core = np.maximum(core, np.minimum(core + SPREADING * speed * step, WIDEST_CORE))
        self._drift[:] = 0
        self._drift[self._separated] = (velocity[-span.size :] / self.pose - 1j * self.rate * middle)[bodies.count :]
        self.wake.coarsen(self.pose * bodies.centres)

    def readings(self) -> dict[str, np.ndarray]:
        if not self.separation:
            return {}
        return dict(zip(("separation_outer", "separation_inner"), self.separation.chordwise().T))

    def free_circulation(self) -> float:
        """Return all that has been shed."""
        newest = self._sheets[2] @ abs(self._sheets[1]) if self._sheets else 0
        return float(self.wake.circulation.sum() + newest)

    def velocity(self, points: np.ndarray) -> np.ndarray:
        """Return the velocity at points outside the bodies, in the wind's axes."""
        assert self._sheets is not None
        bodies, (start, span, strength) = self.bodies, self._sheets
        first, last = self._wall(bodies.start, self._ends[0]), self._wall(bodies.nodes[:, 1:], self._ends[1])
        pairs = (bodies.start, start), (bodies.span, span), (first, strength), (last, strength)
        sheets = [np.r_[wall.ravel(), free] for wall, free in pairs]
        blocks = np.array_split(points / self.pose, 1 + points.size // 2000)
        return self.wake.velocity(points) + self.pose * np.concatenate([sheet_velocity(z, *sheets) for z in blocks])
