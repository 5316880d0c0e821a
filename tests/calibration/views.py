"""A plate as a pinhole camera sees it from any side. Lengths are in pitches."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

SHAPE, SCALE = (300, 360), 30.0  # px, and px a pitch in the middle of a square view


@dataclass(frozen=True)
class PlateView:
    layout: str = "dots"
    angle: float = 0  # degrees off the plate's normal
    side: float = 0  # degrees from the plate's x to the direction in which it recedes
    roll: float = 0
    distance: float = 40
    marks: str = "round"  # or "crosses", or "glints", which have one shape in the picture whatever the view
    radius: float = 0.18
    half_width: float = 12
    bright: bool = True

    def homography(self):
        """From the plate's x, y to column and row."""
        side = np.radians(self.side)
        swing = Rotation.from_rotvec(np.radians(self.angle) * np.array([-np.sin(side), np.cos(side), 0]))
        turn = (Rotation.from_euler("z", self.roll, degrees=True) * swing).as_matrix()
        focal = SCALE * self.distance
        camera = np.array([[focal, 0, -SHAPE[1] / 2], [0, -focal, -SHAPE[0] / 2], [0, 0, -1]])
        return camera @ np.column_stack([turn[:, :2], [0.2, 0.1, -self.distance]])

    def on_plate(self, col, row):
        x, y, w = np.tensordot(np.linalg.inv(self.homography()), [col, row, np.ones_like(col)], 1)
        return np.where(w > 0, (x + 1j * y) / w, 1e3)

    def picture(self):
        row, col = (np.indices((2 * SHAPE[0], 2 * SHAPE[1])) - 0.5) / 2
        z = self.on_plate(col, row)
        rise = np.sqrt(3) if self.layout == "hexagonal" else 1
        site = np.round(z.real) + 1j * rise * np.round(z.imag / rise)
        if self.layout in ("staggered", "hexagonal"):
            between = np.floor(z.real) + 0.5 + 1j * rise * (np.floor(z.imag / rise) + 0.5)
            site = np.where(abs(z - between) < abs(z - site), between, site)
        offset, radius = z - site, self.radius * (0.75 if self.layout == "staggered" else 1)
        if self.layout == "chequer":
            ink = (site.real + site.imag) % 2 == 0
        elif self.marks == "glints":
            x, y, w = np.tensordot(self.homography(), [site.real, site.imag, np.ones_like(col)], 1)
            ink = np.hypot((x / w - col) / 1.8, y / w - row) < 1.6
        elif self.marks == "crosses":
            arms = np.sort(abs(np.array([offset.real, offset.imag])), axis=0)
            ink = (arms[0] < 0.3 * radius) & (arms[1] < 1.3 * radius)
        else:
            ink = abs(offset) < radius
        ink = ink & (np.maximum(abs(site.real), abs(site.imag)) <= self.half_width)
        ink = ndimage.gaussian_filter(ink.reshape(SHAPE[0], 2, SHAPE[1], 2).mean(axis=(1, 3)), 0.6)
        return 0.1 + 0.8 * (ink if self.bright else 1 - ink) + np.random.default_rng(0).normal(0, 0.01, SHAPE)

    def error(self, calibration):
        """The rms error of the marks' places, apart from a shift and a turn, over their spread."""
        col, row = np.array(calibration.marks).T[:2]
        found, true = 1e3 * np.dot([1, 1j], calibration.to_plane(col, row)), self.on_plate(col, row)
        found, true = found - found.mean(), true - true.mean()
        return np.std(found - true * np.exp(1j * np.angle(np.vdot(true, found)))) / true.std()
