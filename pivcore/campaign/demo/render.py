"""What a camera records of a simulated flow. Points and velocities are complex, x + iy, in turbine coordinates."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from pivcore.campaign.demo.flows import Instant
from pivcore.fields.polygons import fill_polygon
from pivcore.geometry import Flow, Rotor

Look = Literal["rim", "dark", "bright"]

FOG_LENGTH = 1.3  # chords from one band of denser seeding to the next


@dataclass(frozen=True, kw_only=True)
class Tunnel:
    """The light, the paint and the perspective. What is nearer to the camera than the sheet looks larger."""

    seeding: float = 0.04  # particles per pixel
    fog: float = 0.0  # the share by which their light varies across the view, anew in each pair
    beams: tuple[float, ...] = (50, 130)  # the directions of the light sheets, in degrees
    rim: float = 1.0  # how much light the blade's edge scatters
    near_end: float = 1.0  # magnification of the blade's end; 1 shows only its section
    paint: float = 0.0  # counts of the blade's near half
    far_paint: float = 0.0  # counts that its far half adds behind the particles
    tilt: complex = 0j  # m from the image's centre to where the camera looks along the span
    strut_parallax: float = 1.3  # magnification of the strut
    strut_width: float = 0.4  # chords
    strut_paint: float = 90.0  # counts


@dataclass(frozen=True)
class Camera:
    """A camera that truly stands at `centre`, turned by `turn` degrees; `mirrored` if the rotor ran reversed."""

    centre: complex
    shape: tuple[int, int]
    pixel_size: float
    turn: float = 0.0
    mirrored: bool = False

    def direction_in_picture(self, vectors: np.ndarray) -> np.ndarray:
        """Return right + i up."""
        vectors = vectors * np.exp(-1j * np.radians(self.turn))
        return vectors.conj() if self.mirrored else vectors

    def to_pixel(self, points: np.ndarray) -> np.ndarray:
        """Return column + i row."""
        return self.direction_in_picture(points - self.centre).conj() / self.pixel_size + self._middle

    def to_turbine(self, pixels: np.ndarray) -> np.ndarray:
        offsets = (pixels - self._middle) * self.pixel_size
        return self.centre + (offsets if self.mirrored else offsets.conj()) * np.exp(1j * np.radians(self.turn))

    @property
    def _middle(self) -> complex:
        return complex(self.shape[1] - 1, self.shape[0] - 1) / 2

    def paint(self, image: np.ndarray, outline: np.ndarray, value: float) -> None:
        corners = self.to_pixel(outline)
        fill_polygon(image, np.column_stack([corners.real, corners.imag]), value)


def _spots(centres: np.ndarray, peaks: np.ndarray, width: float, shape: tuple[int, int]) -> np.ndarray:
    """Add up Gaussian spots of standard deviation `width` px."""
    reach = int(np.ceil(3 * width))
    rows, cols = shape[0] + 4 * reach, shape[1] + 4 * reach
    centres = centres + 2 * reach * (1 + 1j)
    near = np.rint(centres)
    shown = (near.real >= reach) & (near.real < cols - reach) & (near.imag >= reach) & (near.imag < rows - reach)
    offset, near, steps = (near - centres)[shown], near[shown], np.arange(-reach, reach + 1)[:, None]
    down, across = (np.exp(-0.5 * ((steps + part) / width) ** 2) for part in (offset.imag, offset.real))
    indices = (near.imag * cols + near.real).astype(np.intp) + (steps[:, None] * cols + steps)
    image = np.bincount(indices.ravel(), ((down * peaks[shown])[:, None] * across).ravel(), rows * cols)
    return image.reshape(rows, cols)[2 * reach : -2 * reach, 2 * reach : -2 * reach]


def _light(points: np.ndarray, outline: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """Return the share of the sheets that reaches each point past a convex `outline`."""
    lit = np.zeros(points.shape)
    for beam in beams:
        edge, at = outline / beam, points / beam
        front = edge[np.gradient(edge).imag * _winding(outline) < 0]
        front = front[front.imag.argsort()]
        lit += at.real < np.interp(at.imag, front.imag, front.real, left=np.inf, right=np.inf)
    return lit / beams.size


def _winding(outline: np.ndarray) -> float:
    return float(np.sign(np.sum((outline.conj() * np.roll(outline, -1)).imag)))


@dataclass(frozen=True)
class Studio:
    """A rotor, its light, and the camera that films it with pulses `delay` s apart."""

    rotor: Rotor
    flow: Flow
    camera: Camera
    delay: float
    strut: bool = False
    look: Look = "rim"
    tunnel: Tunnel = field(default_factory=Tunnel)

    @property
    def _beams(self) -> np.ndarray:
        return np.exp(1j * np.radians(self.tunnel.beams))

    def _seen(self, points: np.ndarray, magnification: float) -> np.ndarray:
        foot = self.camera.centre + self.tunnel.tilt
        return foot + magnification * (points - foot)

    def _half(self, outline: np.ndarray, magnification: float) -> np.ndarray:
        """The silhouette of the blade from the sheet to the end that has this magnification."""
        points = np.append(outline, self._seen(outline, magnification))
        return points[ConvexHull(np.column_stack([points.real, points.imag])).vertices]

    def _strut(self, azimuth: float) -> np.ndarray:
        tip = complex(*self.rotor.position(azimuth))
        half = complex(*self.rotor.forward(azimuth)) * self.tunnel.strut_width * self.rotor.chord / 2
        corners = np.array([tip - half, tip + half, half, -half])
        return self._seen(corners, self.tunnel.strut_parallax)

    def _glare(self, outline: np.ndarray) -> np.ndarray:
        """The light that the blade's surface scatters, brightest where it faces a sheet."""
        length = np.append(0, np.cumsum(abs(np.diff(outline)))) / self.camera.pixel_size
        points = np.interp(np.arange(0, length[-1], 0.5), length, outline)
        normals = -1j * _winding(outline) * np.exp(1j * np.angle(np.gradient(points)))
        facing = self.tunnel.rim * np.sqrt((-(normals[:, None] / self._beams).real).clip(0)).mean(axis=1)
        if self.tunnel.near_end > 1:  # the near half hides the side that faces away
            facing *= (normals * (self.camera.centre + self.tunnel.tilt - points).conj()).real > 0
        pixels = self.camera.to_pixel(points)
        return _spots(pixels, 450 * facing, 1.1, self.camera.shape) + _spots(
            pixels[::8], 100 * facing[::8], 5.0, self.camera.shape
        )

    def frame(self, particles: np.ndarray, peaks: np.ndarray, azimuth: float, rng: np.random.Generator) -> np.ndarray:
        """Return a 12-bit frame of `particles` whose images have these `peaks`, with the blade at `azimuth`."""
        outline = self.rotor.outline(azimuth) @ np.array([1, 1j])
        camera, tunnel = self.camera, self.tunnel
        image = _spots(camera.to_pixel(particles), peaks * _light(particles, outline, self._beams), 0.72, camera.shape)
        camera.paint(image, outline, 900 if self.look == "bright" else 0)
        if tunnel.near_end > 1:
            behind = np.zeros(camera.shape)
            camera.paint(behind, self._half(outline, tunnel.near_end / (2 * tunnel.near_end - 1)), tunnel.far_paint)
            image += behind
            camera.paint(image, self._half(outline, tunnel.near_end), tunnel.paint)
        if self.look == "rim":
            image += self._glare(outline)
        if self.strut:
            camera.paint(image, self._strut(azimuth), tunnel.strut_paint)
        rows, cols = (np.linspace(0, 1, size) for size in camera.shape)
        image += 150 + 200 * np.outer(np.sin(2.5 * rows), np.sin(0.5 + 2 * cols))
        image += 15 * rng.standard_normal(camera.shape, np.float32)
        return np.rint(image).clip(0, 4095).astype(np.uint16)

    def _velocity(self, instant: Instant, points: np.ndarray, late: float) -> np.ndarray:
        """The flow `late` degrees after `instant`: what the rotor adds to the wind is carried round with it."""
        turn = np.exp(1j * self.rotor.sense * np.radians(late))
        return self.flow.free_stream + turn * (instant.velocity(points / turn) - self.flow.free_stream)

    def pair(self, instant: Instant, late: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return two 12-bit frames, triggered `late` degrees after `instant`."""
        rows, cols = (size + 24 for size in self.camera.shape)
        count = round(self.tunnel.seeding * rows * cols)
        middles = self.camera.to_turbine(rng.uniform(0, cols, count) + 1j * rng.uniform(0, rows, count) - (12 + 12j))
        travel = self._velocity(instant, middles, late) * self.delay
        peaks = 1800 * np.exp(-(rng.uniform(0, 1.4, count) ** 2))  # by depth in the sheet
        if self.tunnel.fog:
            across = (middles * np.exp(1j * rng.uniform(0, np.pi))).real / (FOG_LENGTH * self.rotor.chord)
            peaks *= 1 + self.tunnel.fog * np.sin(2 * np.pi * (across + rng.random()))
        sweep = np.degrees(self.rotor.angular_speed(self.flow) * self.delay)
        a, b = (
            self.frame(
                middles + half * travel,
                power * peaks * (rng.random(count) > 0.03),
                instant.azimuth + late + half * sweep,
                rng,
            )
            for half, power in ((-0.5, 1.0), (0.5, 0.9))
        )
        return a, b

    def vectors(self, instant: Instant, step: int, noise: float, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Return x, y (m), u and v as another program would export them: in the picture's axes, NaN where unlit."""
        camera = self.camera
        rows, cols = (np.arange(step // 2, size, step) for size in camera.shape)
        points = camera.to_turbine(cols + 1j * rows[:, None])
        hidden = np.zeros(camera.shape, bool)
        if self.strut:
            camera.paint(hidden, self._strut(instant.azimuth), True)
        dark = hidden[np.ix_(rows, cols)] | (
            _light(points, self.rotor.outline(instant.azimuth) @ np.array([1, 1j]), self._beams) == 0
        )
        velocity = camera.direction_in_picture(instant.velocity(points))
        # Windows that overlap by half share their errors with their neighbours.
        errors = 2 * noise * ndimage.uniform_filter(rng.standard_normal((2, *points.shape)), (1, 2, 2))
        u, v = np.where(ndimage.binary_dilation(dark), np.nan, errors + np.array([velocity.real, velocity.imag]))
        places = camera.direction_in_picture(points - camera.centre)
        return places[0].real, places[:, 0].imag, u, v
