"""Turbulent flows of several kinds on 256 px images, as cases for `particle_cases.image_pair`.

Two are simulated in the plane and have no divergence: Navier-Stokes turbulence with its round vortices, and surface
quasi-geostrophic turbulence with its sharp fronts. Two are slices through random solenoidal fields in space, and so
have some: an isotropic one, and one with streaks in a mean shear.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft
from scipy.ndimage import map_coordinates, spline_filter

from .particle_cases import Case, Flow

SIZE = 256  # px


def as_flow(velocity: np.ndarray, rms: float, drift: float = 0.0) -> Flow:
    """Interpolate a periodic field ``(2, n, n)`` that spans the image, scaled to `rms` px in each component."""
    splines = [spline_filter(part * rms / velocity.std(), mode="grid-wrap") for part in velocity]
    nodes_per_px = velocity.shape[1] / SIZE

    def flow(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at = [y * nodes_per_px, x * nodes_per_px]
        u, v = (map_coordinates(part, at, mode="grid-wrap", prefilter=False) for part in splines)
        return u + drift, v

    return flow


def decayed(seed: int, order: int, waves: float, duration: float, n: int = 128) -> np.ndarray:
    """Advect a scalar whose stream function is the scalar over k**order: 2 is Navier-Stokes, 1 quasi-geostrophic."""
    ky, kx = np.meshgrid(fft.fftfreq(n, 1 / n), fft.rfftfreq(n, 1 / n), indexing="ij")
    k = np.maximum(np.hypot(kx, ky), 1e-3)
    to_velocity = (1j * np.array([ky, -kx]) / k**order).astype("c8")
    factors = np.concatenate([to_velocity, 1j * np.array([kx, ky])]).astype("c8")
    scalar = fft.rfft2(np.random.default_rng(seed).normal(size=(n, n))) * k**order * np.exp(-((k / waves) ** 2))
    scalar = (scalar / fft.irfft2(to_velocity * scalar).std()).astype("c8")
    damping, step = np.exp(-36 * (k / (n / 2)) ** 16).astype("f4"), 0.9 / n

    def rate(state: np.ndarray) -> np.ndarray:
        u, v, along, down = fft.irfft2(factors * state)
        return -fft.rfft2(u * along + v * down)

    for _ in range(round(duration / step)):
        scalar = damping * (scalar + step * rate(scalar + step / 2 * rate(scalar + step / 3 * rate(scalar))))
    return fft.irfft2(to_velocity * scalar).astype(float)


def solenoidal_slice(seed: int, largest: float, smallest: float, stretch: float = 1.0) -> np.ndarray:
    """A plane of a random field with a -5/3 spectrum between two wavelengths in px, stretched along x."""
    rng, n = np.random.default_rng(seed), 128
    along = fft.fftfreq(n, SIZE / n)
    wave = np.array(np.meshgrid(along * stretch, along, along[::4], indexing="xy"))
    k = np.linalg.norm(wave, axis=0)
    amplitude = (k**2 + largest**-2) ** (-17 / 12) * np.exp(-((smallest * k) ** 2) / 2)
    potential = rng.normal(size=wave.shape) + 1j * rng.normal(size=wave.shape)
    return fft.ifft2((np.cross(wave, potential, axis=0)[:2] * amplitude).sum(axis=-1)).real


def waves(seed: int, rms: float, shortest: float, count: int = 150) -> Flow:
    """Broadband flow: transverse waves with a -5/3 spectrum from 300 px down to `shortest`."""
    rng = np.random.default_rng(seed)
    lengths = np.geomspace(shortest, 300, count)
    angles, phases = rng.uniform(0, 2 * np.pi, (2, count))
    amplitudes = 2 * rms * lengths ** (1 / 3) / np.linalg.norm(lengths ** (1 / 3))

    def flow(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total: Any = 4.0
        for length, angle, phase, amplitude in zip(lengths, angles, phases, amplitudes):
            along = x * np.cos(angle) + y * np.sin(angle)
            total = total + 1j * np.exp(1j * angle) * amplitude * np.sin(2 * np.pi * along / length + phase)
        return total.real, total.imag

    return flow


def _channel(seed: int) -> Flow:
    streaks = as_flow(solenoidal_slice(seed, 60, 14, stretch=2.5), 0.4)

    def flow(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (u, v), height = streaks(x, y), np.clip(y, 0, None) / SIZE
        return 1 + 5 * np.sqrt(height + 0.02) + u * (1.5 - height), v * (1.5 - height)

    return flow


def cases(seed: int) -> dict[str, Case]:
    """Return each kind of flow in clean images and in those of a camera. The seed draws the flows."""
    flows = {
        "vortex_gas": as_flow(decayed(seed, 2, 7, 1.5), 1.3),
        "fronts": as_flow(decayed(seed + 1, 1, 4, 1.5), 1.1),
        "isotropic": as_flow(solenoidal_slice(seed + 2, 150, 16), 0.8, drift=2),
        "channel": _channel(seed + 3),
    }
    seedings = (0.05, 2.2), (0.08, 3.0), (0.07, 2.5), (0.04, 2.8)
    found = {}
    for (name, flow), (density, diameter) in zip(flows.items(), seedings):
        found[name] = Case(flow, diameter, density, shape=(SIZE, SIZE))
        found[f"{name}_camera"] = replace(found[name], noise=50, lost=0.08)
    return found
