"""Potential flows round moving bodies, with their exact loads, degraded as PIV would. Points are x + iy."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage

RING = np.exp(2j * np.pi * np.arange(120) / 120)


def pairs(points: np.ndarray) -> np.ndarray:
    return np.stack([np.real(points), np.imag(points)], axis=-1)


@dataclass(frozen=True, kw_only=True)
class Ellipse:
    """An ellipse of length 1 in a stream along x, in a fluid of density 1. It swings as sines of `frequency` rad/s."""

    thickness: float = 1.0
    stream: float = 0.0
    stroke: complex = 0.0
    pitch: float = 0.0  # rad
    frequency: float = 2.0

    def centre(self, time: float, order: int = 0) -> complex:
        """Return the centre's place, or its derivative of some order."""
        return self.stroke * self.frequency**order * np.sin(self.frequency * time + order * np.pi / 2)

    def angle(self, time: float, order: int = 0) -> float:
        return self.pitch * self.frequency**order * np.cos(self.frequency * time + order * np.pi / 2)

    def outline(self, time: float) -> np.ndarray:
        return self.centre(time) + (RING.real + 1j * self.thickness * RING.imag) / 2 * np.exp(1j * self.angle(time))

    def velocity(self, points: np.ndarray, time: float) -> np.ndarray:
        """Return the velocity, which is NaN in the body."""
        turn, travel = np.exp(1j * self.angle(time)), self.centre(time, 1)
        local, wind = (points - self.centre(time) + 1e-9) / turn, (self.stream - travel) / turn
        focus, radius = np.sqrt(1 - self.thickness**2) / 2, (1 + self.thickness) / 4
        root = np.sqrt(local - focus) * np.sqrt(local + focus)
        mapped = (local + root) / 2
        slope = np.conj(wind) - wind * (radius / mapped) ** 2
        slope += 0.5j * self.angle(time, 1) * (focus * radius) ** 2 / mapped**3
        return np.where(abs(mapped) > radius, np.conj(slope * mapped / root) * turn + travel, complex(np.nan, np.nan))

    def loads(self, time: float) -> np.ndarray:
        """Return fx, fy and the moment about the centre, from Kirchhoff's equations."""
        along, across, polar = np.pi / 4 * self.thickness**2, np.pi / 4, np.pi / 128 * (1 - self.thickness**2) ** 2
        turn, spin = np.exp(1j * self.angle(time)), self.angle(time, 1)
        travel = (self.centre(time, 1) - self.stream) / turn
        change = self.centre(time, 2) / turn - 1j * spin * travel
        impulse, growth = (along * each.real + 1j * across * each.imag for each in (travel, change))
        force = -(growth + 1j * spin * impulse) * turn
        return np.array([force.real, force.imag, -polar * self.angle(time, 2) - (np.conj(travel) * impulse).imag])

    def film(
        self, times: np.ndarray, *, vectors: int = 16, half_width: float = 1.5, noise: float = 0.01, seed: int = 0
    ) -> xr.Dataset:
        """Return fields with `vectors` along the body, from windows two vectors wide that do not touch it."""
        axis = np.arange(-round(half_width * vectors), round(half_width * vectors) + 1) / vectors
        offsets = (np.arange(-1, 2) + 1j * np.arange(-1, 2)[:, None]).reshape(-1, 1, 1) * 2 / 3 / vectors
        flow = np.array([self.velocity(axis + 1j * axis[:, None] + offsets, time).mean(axis=0) for time in times])
        flow += window_noise(flow.shape, noise, seed)
        coords = {"time": times, "y": axis, "x": axis}
        return xr.Dataset({"u": (tuple(coords), flow.real), "v": (tuple(coords), flow.imag)}, coords)


def window_noise(shape: tuple[int, ...], deviation: float, seed: int) -> np.ndarray:
    """Return complex noise on (..., y, x) that neighbours share, as they do at 50% overlap."""
    white = np.random.default_rng(seed).normal(0, deviation, (*shape, 2)) @ [1, 1j]
    return 2 * ndimage.uniform_filter(white, 2, axes=(-2, -1), mode="wrap")
