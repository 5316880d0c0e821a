"""Plates and particles seen by two cameras whose rays are traced, so that they share no formula with pivcore's.

Lengths are in mm. Pixels are column + i row.
"""

from dataclasses import dataclass

import numpy as np
import tifffile
from scipy import ndimage
from scipy.spatial.transform import Rotation

from pivcore.campaign.demo.render import _spots


@dataclass(frozen=True)
class Camera:
    yaw: float  # degrees about y; beyond 90 the camera is behind the sheet
    pitch: float = 0.0
    roll: float = 0.0
    shape: tuple = (256, 320)
    scale: float = 5.0  # px/mm at the centre, across the direction of the tilt
    distance: float = 300.0
    sensor_tilt: float = 0.15  # the tangent of the sensor's tilt over that of the yaw
    barrel: float = 0.02
    water: float = 0.0  # the depth of water before the sheet
    aim: complex = 0j

    def hit(self, pixels, z):
        """x + iy at which the pixels' rays meet the plane z."""
        rows, cols = self.shape
        focal = self.scale * self.distance
        on_sensor = (pixels.conj() - complex(cols - 1, 1 - rows) / 2) * np.exp(1j * np.radians(self.roll)) / focal
        tilt = np.arctan(self.sensor_tilt * np.tan(np.radians(self.yaw)))
        ray = (on_sensor.real * np.cos(tilt) + 1j * on_sensor.imag) / (1 + on_sensor.real * np.sin(tilt))
        ray = ray * (1 + self.barrel * abs(2 * ray * focal / np.hypot(rows, cols)) ** 2)
        turn = Rotation.from_euler("xy", [self.pitch, self.yaw], degrees=True).as_matrix()
        x, y, down = np.moveaxis(np.stack([ray.real, ray.imag, -np.ones(ray.shape)], -1) @ turn.T, -1, 0)
        centre = self.distance * turn[:, 2]
        slope, start = (x + 1j * y) / down, complex(*centre[:2]) + self.aim
        if not self.water:
            return start + slope * (z - centre[2])
        bent, middle = (
            one / np.sqrt(1.33**2 + (1.33**2 - 1) * abs(one) ** 2) for one in (slope, complex(*centre[:2]) / centre[2])
        )
        start += (middle - complex(*centre[:2]) / centre[2]) * self.water  # still aimed at the same point
        return start + slope * (self.water - centre[2]) + bent * (z - self.water)

    def see(self, places, z):
        """The pixels whose rays meet the points x + iy, z."""
        pixels = np.full(np.shape(places), complex(*self.shape[::-1]) / 2)
        for _ in range(5):
            here = self.hit(pixels, z)
            right, down, miss = self.hit(pixels + 0.01, z) - here, self.hit(pixels + 0.01j, z) - here, places - here
            pixels += 0.01 * ((miss.conj() * down).imag + 1j * (right.conj() * miss).imag) / (right.conj() * down).imag
        return pixels

    def marks(self, depths=(-2, 0, 2), pitch=5.0, noise=0.0):
        """A table of column, row, x, y and z."""
        x, y, z = (part.ravel() for part in np.meshgrid(*[pitch * np.arange(-12, 13)] * 2, depths))
        pixels = self.see(x + 1j * y, z) + noise * np.random.default_rng(1).normal(size=(x.size, 2)) @ [1, 1j]
        shown = (pixels.real > 0) & (pixels.real < self.shape[1]) & (pixels.imag > 0) & (pixels.imag < self.shape[0])
        return np.column_stack([pixels.real, pixels.imag, x, y, z])[shown]


def _off(x, period):
    return (x + period / 2) % period - period / 2


def plate(camera, z=0.0, *, pitch=10.0, step=None, origin="square and triangle", half_width=np.inf, seed=0):
    """A picture of bright dots. With `step`, a second level lies that far behind the first, in its cells' middles."""
    row, col = np.indices(camera.shape)
    radius = 0.11 * pitch
    front = camera.hit(col + 1j * row, z)
    back = camera.hit(col + 1j * row, z - np.sign(np.cos(np.radians(camera.yaw))) * (step or 0))

    def dots(at, shift):
        offset = _off(at.real - shift, pitch) + 1j * _off(at.imag - shift, pitch)
        site = at - offset
        return np.where(np.maximum(abs(site.real), abs(site.imag)) <= half_width, radius - abs(offset), -9)

    inside = [dots(front, 0)] + ([dots(back, pitch / 2)] if step else [])
    if origin == "square and triangle":
        square, triangle = front - 0.5j * pitch, back - 0.5 * pitch
        inside.append(radius - np.maximum(abs(square.real), abs(square.imag)))
        inside.append(0.6 * radius - np.max([(triangle * 1j * np.exp(2j * np.pi * k / 3)).real for k in range(3)], 0))
    elif origin == "large dot":
        inside.append(1.5 * radius - abs(front))
    elif origin == "missing dot":
        inside[0][abs(front) < 2 * radius] = -9
    inked = ndimage.gaussian_filter(np.clip(np.max(inside, axis=0) * camera.scale + 0.5, 0, 1), 0.8)
    light = 0.7 + 0.3 * np.cos(2 * col / camera.shape[1] - 0.7)
    return np.rint(200 + 3000 * light * inked + np.random.default_rng(seed).normal(0, 25, camera.shape)).astype("u2")


@dataclass(frozen=True)
class Sheet:
    """A light sheet at z = `height`, tilted by `tilt` degrees about x and y. It has coordinates of its own."""

    height: float = 0.0
    tilt: tuple = (0.0, 0.0)
    thickness: float = 1.0  # between the points of 1/e^2 of the light

    def on_plate(self, places, z):
        points = Rotation.from_rotvec([*self.tilt, 0], degrees=True).apply(
            np.column_stack([places.real, places.imag, z])
        )
        return points[:, 0] + 1j * points[:, 1], points[:, 2] + self.height


def swirl(x, y):
    """A smooth displacement (u, v, w) in mm."""
    return np.array([0.5 + 0.3 * np.sin(y / 12), -0.3 + 0.3 * np.cos(x / 14), 0.1 + 0.15 * np.sin(x / 13 + y / 17)])


def recording(cameras, sheet, flow=swirl, *, seed=0, seeding=0.04, noise=15.0):
    """One stereo pair, ((a, b), (a, b))."""
    rng = np.random.default_rng(seed)
    rows, cols = cameras[0].shape
    corners = np.array([one.hit(np.array([0, cols, 1j * rows, cols + 1j * rows]), sheet.height) for one in cameras])
    low, high = (
        extreme([corners.real, corners.imag], axis=(1, 2)) + 2 * side for extreme, side in ((np.min, -1), (np.max, 1))
    )
    count = int(1.5 * seeding * np.prod(high - low) * cameras[0].scale ** 2 * abs(np.cos(np.radians(cameras[0].yaw))))
    x, y = rng.uniform(low, high, (count, 2)).T
    z, peaks = rng.uniform(-0.75, 0.75, count) * sheet.thickness, rng.uniform(1000, 2500, count)
    u, v, w = flow(x, y)

    def frame(camera, half):
        light = np.exp(-8 * ((z + half * w) / sheet.thickness) ** 2)
        pixels = camera.see(*sheet.on_plate(x + 1j * y + half * (u + 1j * v), z + half * w))
        image = 100 + _spots(pixels, peaks * light, 0.72, camera.shape) + rng.normal(0, noise, camera.shape)
        return np.rint(image).clip(0, 4095).astype("u2")

    return tuple((frame(camera, -0.5), frame(camera, 0.5)) for camera in cameras)


def errors(field, calibration, flow=swirl):
    """The errors of u, v and w in px, and in their uncertainties, where there are vectors. The delay must be 1 ms."""
    x, y = np.meshgrid(1e3 * field.x.values, 1e3 * field.y.values)
    misses = (np.array([field[name].values for name in "uvw"]) - flow(x, y))[:, field.flag.values <= 1]
    stated = np.array([field[f"{name}_uncertainty"].values for name in "uvw"])[:, field.flag.values <= 1]
    return misses * calibration.pixels_per_mm, misses / stated


def true_disparity(calibration, cameras, sheet):
    """The rms distance, in px, between the points of the real sheet that the calibration takes for one."""
    left, right, bottom, top = calibration.extent
    x, y = np.meshgrid(np.linspace(left, right, 11)[1:-1], np.linspace(bottom, top, 11)[1:-1])
    normal = Rotation.from_rotvec([*sheet.tilt, 0], degrees=True).apply([0, 0, 1])
    met = []
    for number, camera in enumerate(cameras):
        col, row = calibration.to_pixel(x, y, camera=number)
        z = sheet.height
        for _ in range(6):
            place = camera.hit(col + 1j * row, z)
            z = sheet.height - (normal[0] * place.real + normal[1] * place.imag) / normal[2]
        met.append(place)
    return np.sqrt(np.mean(abs(met[0] - met[1]) ** 2)) * calibration.pixels_per_mm


CAMERAS = Camera(-35), Camera(35, pitch=2, roll=1)
SHEET = Sheet(1.0, (0.3, 0.4))  # 1 mm and 0.5 degrees off the plate


def save(folder, pairs):
    """Write stereo pairs as cam1_001_a.tif and so on."""
    folder.mkdir(parents=True)
    for number, pair in enumerate(pairs, 1):
        for camera, frames in enumerate(pair, 1):
            for letter, frame in zip("ab", frames):
                tifffile.imwrite(folder / f"cam{camera}_{number:03d}_{letter}.tif", frame)
    return folder
