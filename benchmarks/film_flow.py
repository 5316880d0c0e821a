"""Simulate differing passages of a stalled rotor in a gusty stream, with the exact loads, for `films.py`.

    python -m benchmarks.film_flow OUT.npz [--passages 10] [--tsr 1.5] [--seed 0]      about 4 minutes

The rotor and the finite volumes are those of cases/rigs.py in the reference data. The loads are the momentum that the
immersed blades take from the fluid, so they owe nothing to a contour method.
"""

import argparse
import sys
from dataclasses import asdict, replace

import numpy as np
from scipy import fft, ndimage

from benchmarks.locations import REFERENCE

sys.path.insert(0, str(REFERENCE / "cases"))
import rigs

CELLS, SHAPE, KEPT = 26, (360, 400), 124  # along the chord; of the channel; kept on either side of the axis
FIRST, LAST = 30, 190  # degrees of each passage at which the flow is kept, every degree
SPIN_UP = 2  # passages
GUST, GUST_CHORDS = 0.2, 2.0  # rms of the cross wind over the wind speed, and the length of a gust
SPONGE = 0.03 * np.sin(np.linspace(0, np.pi, 40, dtype="f4")) ** 2  # share of the inflow imposed in a step


class Channel:
    """Plane Navier-Stokes flow on a staggered periodic grid, with the blades immersed in it."""

    def __init__(self, rotor: rigs.Rotor, steps_per_degree: int) -> None:
        self.rotor, self.dx, self.dt = rotor, rotor.chord / CELLS, np.radians(1) / rotor.speed / steps_per_degree
        self.y, self.x = ((np.arange(count) - count // 2 + 0.5) * self.dx for count in SHAPE)
        self.fine = np.arange(-1.2, 1.2, 1 / (6 * CELLS))
        behind = 0.25 - self.fine[None, :]
        solid = (behind > 0) & (behind < 1) & (abs(self.fine[:, None]) < rigs.half_thickness(behind.clip(0, 1)))
        self.body = (self.fine + 1j * self.fine[:, None])[solid][::7]
        self.body_mass = solid.sum() * (self.dx / 6) ** 2 / self.body.size
        self.solid = ndimage.gaussian_filter(solid * 1.0, 3.0)
        down, along = (2 * np.cos(2 * np.pi * each) - 2 for each in (fft.fftfreq(SHAPE[0]), fft.rfftfreq(SHAPE[1])))
        laplacian = down[:, None] + along
        laplacian[0, 0] = 1
        self.inverse = (1 / laplacian).astype("f4")
        self.flow, self.pushed = np.zeros((2, 2, *SHAPE), "f4")
        self.flow[0], self.last, self.steps = rotor.wind, None, 0

    def impose(self, azimuth: float) -> np.ndarray:
        """Make the fluid in one blade move with it, and return its normal force, tangential force and moment."""
        rotor, dx, mount = self.rotor, self.dx, self.rotor.point(azimuth)
        middle, half = rotor.point(azimuth, -0.25), int(0.62 * CELLS) + 4
        row, col = int((middle.imag - self.y[0]) / dx), int((middle.real - self.x[0]) / dx)
        rows, cols = slice(row - half, row + half), slice(col - half, col + half)
        points = rotor.point(azimuth, self.body)
        inertia = -self.body_mass * rotor.speed**2 * points
        force, moment = inertia.sum(), (np.conj(points - mount) * inertia).imag.sum()
        for part, unit in zip(self.flow, (1, 1j)):
            z = self.x[cols] + 1j * self.y[rows, None] - unit * dx / 2
            local = (z - mount) / (rotor.point(azimuth, 1) - mount)
            places = [(each - self.fine[0]) * 6 * CELLS for each in (local.imag, local.real)]
            share = ndimage.map_coordinates(self.solid, places, order=1) ** 2
            push = share * ((1j * rotor.speed * z / unit).real - part[rows, cols])
            part[rows, cols] += push
            taken = -unit * push * dx * dx / self.dt
            force, moment = force + taken.sum(), moment + (np.conj(z - mount) * taken).imag.sum()
        force /= 1j * rigs.turn(azimuth)
        return np.array([-force.real, force.imag, moment / rotor.chord]) / (0.5 * rotor.wind**2 * rotor.radius)

    def advance(self, azimuth: float, gust: float) -> list[np.ndarray]:
        """Take one step, which ends at `azimuth`, and return the loads of both blades in the middle of it."""
        flow, rotor = self.flow, self.rotor
        advect, diffuse = np.float32([self.dt / 24 / self.dx, rotor.viscosity * self.dt / self.dx**2])
        now = rigs.changes(flow, advect, diffuse)
        flow += (now if self.last is None else 1.5 * now - 0.5 * self.last) - self.pushed
        self.last, self.steps = now, self.steps + 1
        loads = [self.impose(azimuth), self.impose(azimuth + 180)]
        for part, wanted in zip(flow, (rotor.wind, gust)):
            part[:, : SPONGE.size] += SPONGE * (np.float32(wanted) - part[:, : SPONGE.size])
        divergence = np.roll(flow[0], -1, 1) - flow[0] + np.roll(flow[1], -1, 0) - flow[1]
        pressure = fft.irfft2(fft.rfft2(divergence) * self.inverse, SHAPE)
        correction = np.array([pressure - np.roll(pressure, 1, axis) for axis in (1, 0)])
        flow -= correction
        if self.steps > 3:
            self.pushed += correction
        return loads

    def centred(self) -> list[np.ndarray]:
        """Return u and v at the middles of the cells round the rotor."""
        kept = tuple(slice(count // 2 - KEPT, count // 2 + KEPT) for count in SHAPE)
        return [
            ((9 * (f + np.roll(f, -1, axis)) - np.roll(f, 1, axis) - np.roll(f, -2, axis)) / 16)[kept]
            for f, axis in zip(self.flow, (1, 0))
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output")
    parser.add_argument("--passages", type=int, default=10)
    parser.add_argument("--tsr", type=float, default=1.5)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rotor = replace(rigs.LONG, blades=2, speed=options.tsr * rigs.LONG.wind / rigs.LONG.radius)
    fastest = 4.1 * (rotor.speed * rotor.radius + rotor.wind)
    per_degree = int(np.ceil(np.radians(1) / rotor.speed * fastest * CELLS / rotor.chord))
    channel, count = Channel(rotor, per_degree), per_degree * (180 * (SPIN_UP + options.passages - 1) + LAST + 2)
    noise = np.random.default_rng(options.seed).standard_normal(count)
    gusts = ndimage.gaussian_filter1d(noise, GUST_CHORDS * rotor.chord / rotor.wind / channel.dt / 2, mode="wrap")
    gusts *= GUST * rotor.wind / gusts.std()

    fields = np.zeros((options.passages, LAST - FIRST + 1, 2, 2 * KEPT, 2 * KEPT), "f2")
    history = []
    for step, gust in enumerate(gusts, 1):
        history.append(channel.advance(step / per_degree, gust))
        passage, place = divmod(step // per_degree - FIRST - 180 * SPIN_UP, 180)
        if step % per_degree == 0 and 0 <= passage < options.passages and place <= LAST - FIRST:
            fields[passage, place] = channel.centred()
    # The loads as means over a degree, since an immersed blade's force ripples as it crosses the cells.
    smooth, when = ndimage.uniform_filter1d(history, per_degree, axis=0), (np.arange(count) + 0.5) / per_degree
    azimuths = np.arange(FIRST, LAST + 1)
    loads = [
        [np.interp(azimuths + 180 * passage, when, load) for load in smooth[:, passage % 2].T]
        for passage in range(SPIN_UP, SPIN_UP + options.passages)
    ]
    axis = (np.arange(2 * KEPT) - KEPT + 0.5) * channel.dx
    np.savez(options.output, fields=fields, loads=loads, azimuths=azimuths, axis=axis, **asdict(rotor))


if __name__ == "__main__":
    main()
