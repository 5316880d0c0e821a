"""Pictures of targets through a known camera, whose lens law differs from the one that is fitted."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage


@dataclass
class Camera:
    shape: tuple = (300, 400)
    scale: float = 3.0  # px/mm
    turn: float = 0.0  # degrees by which the target appears turned counter-clockwise
    tilt: complex = 0
    barrel: float = 0.0
    squeeze: float = 1.0  # of x, as in a view from the side
    ripple: float = 0.0  # of a curved window, in half diagonals

    def plane(self, col, row):
        """x + iy in mm."""
        half = np.hypot(*self.shape) / 2
        p = (col - (self.shape[1] - 1) / 2 - 1j * (row - (self.shape[0] - 1) / 2)) / half
        p = p * (1 + self.barrel * abs(p) ** 2)
        p = p + self.ripple * (np.sin(3 * p.real) - 3 * p.real + 1j * p.real**2 * (1 + p.imag))
        p = p / (1 + (p * np.conj(self.tilt)).real)
        p = p.real / self.squeeze + 1j * p.imag
        return p * half / self.scale * np.exp(-1j * np.radians(self.turn))

    def error(self, calibration):
        """The greatest distance in px between the true and the fitted mapping, over the inner 80% of the picture."""
        col, row = np.meshgrid(*(size * np.linspace(0.1, 0.9, 9) for size in self.shape[::-1]))
        x, y = calibration.to_plane(col, row)
        return abs(1e3 * (x + 1j * y) - self.plane(col, row)).max() * self.scale


def _off(x, period):
    return abs((x + period / 2) % period - period / 2)


def ink(kind, z, pitch, pixel, size):
    """How much of each pixel is inked; `size` is a dot's radius in pitches."""
    x, y = z.real + 0.31 * pitch, z.imag + 0.17 * pitch

    def edge(inside):
        return np.clip(inside / pixel + 0.5, 0, 1)

    def lines(period, width):
        across = [edge(width / 2 - _off(t, period)) - edge(-width / 2 - _off(t, period)) for t in (x, y)]
        return 1 - (1 - across[0]) * (1 - across[1])

    if kind == "chequer":
        first, second = (2 * edge(pitch / 2 - _off(t, 2 * pitch)) - 1 for t in (x, y))
        return (1 + first * second) / 2
    if kind == "lines":
        return lines(pitch, max(0.06 * pitch, pixel))
    if kind == "millimetre":
        return np.max([0.6 * lines(1, 0.12), 0.8 * lines(5, 0.2), lines(10, 0.33)], axis=0)
    rise = pitch * (np.sqrt(3) if kind == "hexagonal" else 1)
    distance = np.hypot(_off(x, pitch), _off(y, rise))
    if kind != "dots":
        distance = np.minimum(distance, np.hypot(_off(x + pitch / 2, pitch), _off(y + rise / 2, rise)))
    return edge(size * pitch - distance)


def two_level_ink(kind, z, pitch, pixel, size, parallax):
    """Dots whose levels are seen `parallax` mm apart. They alternate as on a chequer board, or by rows."""
    period, starts = {
        "staggered": (1 + 1j, ([0], [0.5 + 0.5j])),
        "dots": (2 + 2j, ([0, 1 + 1j], [1, 1j])),
        "rows": (1 + 2j, ([0], [1j])),
    }[kind]
    distance = np.inf
    for side, level in zip((-0.5, 0.5), starts):
        for start in level:
            at = z + (0.31 + 0.17j - start) * pitch + side * parallax
            here = np.hypot(_off(at.real, period.real * pitch), _off(at.imag, period.imag * pitch))
            distance = np.minimum(distance, here)
    return np.clip((size * pitch - distance) / pixel + 0.5, 0, 1)


def picture(
    kind, camera, *, pitch=10.0, bright=False, size=0.15, noise=0.02, blur=0.7, seed=0, parallax=None, shown=None
):
    """`shown` gives the share of the ink that shows, from x + iy in mm."""
    row, col = np.indices(camera.shape)
    z = camera.plane(col, row)
    if parallax is None:
        inked = ink(kind, z, pitch, 1 / camera.scale, size)
    else:
        inked = two_level_ink(kind, z, pitch, 1 / camera.scale, size, parallax + 0.002 * z)
    inked = ndimage.gaussian_filter(inked * (shown(z) if shown else 1), blur)
    light = 0.6 + 0.4 * np.exp(-((col / camera.shape[1] - 0.4) ** 2 + (row / camera.shape[0] - 0.6) ** 2) / 0.2)
    grey = light * (0.1 + 0.8 * (inked if bright else 1 - inked))
    return (
        np.rint(3000 * (grey + np.random.default_rng(seed).normal(0, noise, grey.shape)) + 500)
        .clip(0, 4095)
        .astype("u2")
    )
