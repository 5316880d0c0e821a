#!/usr/bin/env python3
"""Synthetic particle-image pairs with a known displacement, and the score of a result.

    particle_cases.py OUT_DIR [SEED]      writes CASE_a.tif and CASE_b.tif for every case

Pixel centres are at integers; x and u run along columns, y and v along rows. The true
displacement is that of the particle whose path has its midpoint at (x, y).
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import map_coordinates
from scipy.special import erf

Flow = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
BORDER = 32


def cells(amplitude: float, wavelength: float, drift: float = 0.0) -> Flow:
    k = 2 * np.pi / wavelength
    return lambda x, y: (
        drift + amplitude * np.sin(k * x) * np.cos(k * y),
        -amplitude * np.cos(k * x) * np.sin(k * y),
    )


def ramp(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return 2 + y / 512, -1 + x / 1024


def shear_layer(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return 3 + 6 * np.tanh((y - 512 - 40 * np.sin(x / 130)) / 24), 0 * x


def turbulence(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Divergence-free, 1 px rms per component, with a -5/3 spectrum from 256 px down to about 32 px."""
    ky, kx = np.meshgrid(*[np.fft.fftfreq(512, d=2)] * 2, indexing="ij")
    k = np.hypot(kx, ky)
    white = np.fft.fft2(np.random.default_rng(7).normal(size=k.shape))
    stream = white * (k**2 + 256.0**-2) ** (-7 / 6) * np.exp(-((32 * k) ** 2) / 2)
    u, v = np.fft.ifft2(1j * ky * stream).real, np.fft.ifft2(-1j * kx * stream).real
    u, v = (map_coordinates(f / np.std([u, v]), [y / 2, x / 2], mode="grid-wrap") for f in (u, v))
    return 3 + u, v


@dataclass(frozen=True)
class Case:
    flow: Flow
    diameter: float = 2.6  # px, e^-2
    density: float = 0.05  # particles per pixel
    noise: float = 8.0  # counts rms; a particle peaks at up to 2000
    lost: float = 0.0  # share of particles that leave the sheet
    glare: float = 0.0  # counts of smooth, stationary background
    shape: tuple[int, int] = (1024, 1024)


CASES = {
    "ramp": Case(ramp),
    "tiny_particles": Case(ramp, diameter=1.5),
    "vortices": Case(cells(6, 256)),
    "fine_vortices": Case(cells(1.5, 64)),
    "shear_layer": Case(shear_layer),
    "turbulence": Case(turbulence, noise=30, lost=0.05),
    "fast": Case(cells(4, 512, drift=17)),
    "wind_tunnel": Case(cells(4, 384, drift=7), density=0.035, noise=60, lost=0.15, glare=900),
}
FULL_FRAME = Case(cells(4, 700, drift=7), noise=30, lost=0.05, shape=(3246, 4872))


def render(x: np.ndarray, y: np.ndarray, peak: np.ndarray, size: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Gaussian spots integrated over each pixel."""
    offsets = np.arange(-3, 4)[:, None]
    cols, rows = np.rint(x).astype(int) + offsets, np.rint(y).astype(int) + offsets
    s = size / np.sqrt(8)

    def share(d: np.ndarray) -> np.ndarray:
        return (erf((d + 0.5) / s) - erf((d - 0.5) / s)) * s * np.sqrt(np.pi) / 2

    wx = share(cols - x) * ((cols >= 0) & (cols < shape[1]))
    wy = share(rows - y) * ((rows >= 0) & (rows < shape[0])) * peak
    image = np.zeros(shape[0] * shape[1])
    for row, weight in zip(rows.clip(0, shape[0] - 1), wy):
        image += np.bincount((row * shape[1] + cols.clip(0, shape[1] - 1)).ravel(), (weight * wx).ravel(), image.size)
    return image.reshape(shape)


def image_pair(case: Case, seed: int = 0) -> list[np.ndarray]:
    """Two 12-bit frames."""
    rng = np.random.default_rng(seed)
    h, w = case.shape
    n = int(case.density * (h + 64) * (w + 64))
    x, y = rng.uniform(-32, w + 32, n), rng.uniform(-32, h + 32, n)
    peak = 2000 * np.exp(-2 * rng.uniform(-1, 1, n) ** 2)
    size = case.diameter * rng.normal(1, 0.1, n).clip(0.7, 1.3)
    u, v = case.flow(x, y)
    rows, cols = np.ogrid[:h, :w]
    glare = case.glare * np.exp(-(((cols - 0.4 * w) / 200) ** 2) - ((rows - 0.6 * h) / 90) ** 2)
    frames = []
    for half in (-0.5, 0.5):
        lit = peak * (rng.random(n) >= case.lost)
        image = render(x + half * u, y + half * v, lit, size, case.shape)
        frames.append(np.rint(image + glare + 200 + rng.normal(0, case.noise, case.shape)).clip(0, 4095).astype("u2"))
    return frames


def score(case: Case, x: np.ndarray, y: np.ndarray, u: np.ndarray, v: np.ndarray) -> tuple[float, float]:
    """Rms vector error in px, and the share of vectors missing or off by over 1 px.

    All four arrays are 2D. Every vector BORDER px or more from the edge counts, replaced
    ones too; an error counts as 1 px at most, and a missing vector as 1 px.
    """
    h, w = case.shape
    inside = (x >= BORDER) & (x <= w - 1 - BORDER) & (y >= BORDER) & (y <= h - 1 - BORDER)
    true_u, true_v = case.flow(x, y)
    error = np.nan_to_num(np.hypot(u - true_u, v - true_v)[inside], nan=1.0).clip(max=1)
    return float(np.sqrt(np.mean(error**2))), float(np.mean(error >= 1))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, case in {**CASES, "full_frame": FULL_FRAME}.items():
        for letter, frame in zip("ab", image_pair(case, int(sys.argv[2]) if sys.argv[2:] else 0)):
            tifffile.imwrite(folder / f"{name}_{letter}.tif", frame)
