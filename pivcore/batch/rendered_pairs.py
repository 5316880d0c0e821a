"""Image pairs of a known flow, for `pivcore benchmark`."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

SEEDING = 0.04  # particles per pixel
WAVELENGTH = 400  # px, of the flow's cells
EDDY_WAVELENGTHS = 31, 37, 43, 53, 61, 71  # px
GOLDEN_ANGLE = 2.4  # rad, between the directions of those waves
MARGIN = 16  # px round a frame in which particles are rendered too


@dataclass(frozen=True, kw_only=True)
class Scene:
    """A stream with a lattice of vortices in it, and what makes it harder to measure."""

    name: str
    tolerance: float  # px rms, by which the vectors may miss the flow
    least_measured: float  # share of the vectors outside the body
    eddies: float = 0.0  # px; the amplitude of each short wave
    lost: float = 0.0  # share of the particles that only one frame has
    noise: float = 15.0  # counts rms
    body: float = 0.0  # the diameter of a masked disc, over the frame's shorter side

    def displacement(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return u and v in px at pixel positions."""
        along, across = 2 * np.pi * x / WAVELENGTH, 2 * np.pi * y / WAVELENGTH
        u, v = 5 + 2 * np.sin(along) * np.cos(across), -2 * np.cos(along) * np.sin(across)
        for number, wavelength in enumerate(EDDY_WAVELENGTHS):
            cos, sin = np.cos(GOLDEN_ANGLE * number), np.sin(GOLDEN_ANGLE * number)
            wave = self.eddies * np.sin(2 * np.pi * (x * cos + y * sin) / wavelength)
            u, v = u - wave * sin, v + wave * cos
        return np.array([u, v])

    def mask(self, shape: tuple[int, ...]) -> np.ndarray | None:
        """Return the pixels of the body, if there is one."""
        if not self.body:
            return None
        y, x = np.ogrid[: shape[0], : shape[1]]
        return (y - shape[0] / 2) ** 2 + (x - shape[1] / 2) ** 2 < (self.body * min(shape) / 2) ** 2

    def render(self, size: tuple[int, int], seed: int) -> list[np.ndarray]:
        """Return two 12-bit frames of `size` (width, height)."""
        rng = np.random.default_rng(seed)
        cols, rows = (side + 2 * MARGIN for side in size)
        count = round(SEEDING * rows * cols)
        middles = rng.uniform(-MARGIN / 2, np.array(size)[:, None] + MARGIN / 2, (2, count))
        travel, light, fate = self.displacement(*middles), rng.uniform(1500, 6000, count), rng.random(count)
        frames = []
        for half, seen in ((-0.5, fate >= self.lost / 2), (0.5, fate < 1 - self.lost / 2)):
            (left, top), (right_share, lower_share) = np.divmod(middles + half * travel + MARGIN, 1)
            canvas = np.zeros((rows, cols), np.float32)
            for down, row_share in enumerate((1 - lower_share, lower_share)):
                for across, col_share in enumerate((1 - right_share, right_share)):
                    pixels = top.astype(int) + down, left.astype(int) + across
                    np.add.at(canvas, pixels, seen * light * row_share * col_share)
            image = ndimage.gaussian_filter(canvas, 0.7)[MARGIN:-MARGIN, MARGIN:-MARGIN]
            image += 200 + self.noise * rng.standard_normal(image.shape, np.float32)
            frames.append(image.clip(0, 4095).astype(np.uint16))
        return frames


# The first asks for none of the windows at full resolution and for no finer grid. The second asks for both.
SMOOTH = Scene(name="smooth", tolerance=0.1, least_measured=0.98)
DEMANDING = Scene(name="demanding", tolerance=0.3, least_measured=0.8, eddies=0.7, lost=0.3, noise=30, body=0.25)
