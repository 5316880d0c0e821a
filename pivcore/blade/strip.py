"""The blade's path, cut out of an image pair and unrolled, so that a late trigger is a plain shift."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pivcore.blade.pose import EDGE, PLACEMENT
from pivcore.geometry import Rotor

PointTransform = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

CELLS_PER_CHORD = 200  # finer images are averaged down to this, which keeps the cost apart from the camera's size
MOST_TAPS = 8  # pixels along a cell's side that are averaged
POINT_SPACING = 2.0  # cells between the points of the outline
SEGMENT = 4  # points that are averaged into one measurement of the edge
BORDER = 16  # cells around the outline that the edge filters reach
OPPOSITE = -0.7  # cosine between two normals that face away from each other: 135 degrees or more


@dataclass(frozen=True)
class RotorInImage:
    """How one recording sees the rotor.

    `to_pixel` maps turbine x, y in m to columns and rows of frames of `shape`. The trigger is set for
    `azimuth`, and the rotor turns `sweep` between the two pulses, both in degrees.
    """

    rotor: Rotor
    to_pixel: PointTransform
    shape: tuple[int, ...]
    azimuth: float
    sweep: float

    def pixels_per_metre(self) -> float:
        """Return the magnification at the blade."""
        step = self.rotor.chord / 100
        corners = self.rotor.position(self.azimuth) + step * np.array([[0, 0], [1, 0], [0, 1]])
        pixels = np.array(self.to_pixel(*corners.T))
        (a, b), (c, d) = pixels[:, 1:] - pixels[:, :1]
        scale = float(np.sqrt(abs(a * d - b * c)) / step)
        return scale if scale > 0 else CELLS_PER_CHORD / self.rotor.chord  # a lens model gives NaN far out of view


def _even_outline(rotor: Rotor, spacing: float) -> np.ndarray:
    """Return evenly spaced points, counter-clockwise, as forward + i outward in m from the mount point."""
    x, y = rotor.chord * (rotor.section() - (rotor.mount, 0)).T
    points = -x + 1j * y
    if np.sum((points.conj() * np.roll(points, -1)).imag) < 0:
        points = points[::-1]
    points = np.roll(points, -points.real.argmin())  # from the tail, so that no segment wraps round it
    points = np.append(points, points[0])
    length = np.append(0, np.cumsum(abs(np.diff(points))))
    count = SEGMENT * max(8, round(length[-1] / spacing / SEGMENT))
    return np.interp((np.arange(count) + 0.5) * length[-1] / count, length, points)


def _thickness(outline: np.ndarray) -> np.ndarray:
    """Return the distance from each point to the nearest one that faces the other way."""
    facing = normals(outline)
    opposite = (facing[:, None] * facing.conj()).real < OPPOSITE
    return np.where(opposite, abs(outline[:, None] - outline), np.ptp(outline.real)).min(axis=1)


class Strip:
    """A grid along the blade's path: columns follow the azimuth and rows the radius, in square cells.

    It holds the blade at any pose within `reach` of `centre`. Both are (azimuth in degrees, outward offset in m,
    pitch in degrees). All strips of one recording lie on one lattice.
    """

    def __init__(self, imaged: RotorInImage, centre: ArrayLike, reach: ArrayLike) -> None:
        rotor = self.rotor = imaged.rotor
        self.centre, self.reach = np.array(centre, float)[PLACEMENT], np.array(reach, float)
        self._azimuth = imaged.azimuth
        pixels_per_metre = imaged.pixels_per_metre()
        self.cell = max(rotor.chord / CELLS_PER_CHORD, 1 / pixels_per_metre)  # m
        self.cell_angle = float(np.degrees(self.cell / rotor.radius))
        self._outline = _even_outline(rotor, POINT_SPACING * self.cell)
        self.thickness = _thickness(self._outline) / self.cell  # cells, behind each point of the outline
        self._origin = 0j
        extremes = np.concatenate([self.points(self.centre + self.reach * (0, 0, side)) for side in (-1, 0, 1)])
        self.slack = np.ceil(self.reach[1::-1] / (self.cell, self.cell_angle)).astype(int)  # rows, columns
        rows, cols = (
            np.arange(np.floor(part.min()) - slack - BORDER, np.ceil(part.max()) + slack + BORDER + 1)
            for part, slack in zip((extremes.imag, extremes.real), self.slack)
        )
        self._origin = cols[0] + 1j * rows[0]
        self.shape = (rows.size, cols.size)
        self._taps = [
            self._find_taps(imaged, rows, cols + half * imaged.sweep / self.cell_angle, self.cell * pixels_per_metre)
            for half in (-0.5, 0.5)
        ]

    def points(self, pose: np.ndarray) -> np.ndarray:
        """Return the outline at `pose` as column + i row; a fourth entry of `pose` grows it by so many cells."""
        azimuth, outward, pitch = pose[PLACEMENT]
        local = self._outline * np.exp(1j * np.radians(pitch)) + 1j * (self.rotor.radius + outward)
        cols = (np.degrees(np.arctan2(local.real, local.imag)) + azimuth - self._azimuth) / self.cell_angle
        points = cols + 1j * (abs(local) - self.rotor.radius) / self.cell - self._origin
        return points + pose[EDGE] * normals(points) if len(pose) > EDGE else points

    def _find_taps(
        self, imaged: RotorInImage, rows: np.ndarray, cols: np.ndarray, pixels: float
    ) -> tuple[np.ndarray, ...]:
        """Return the flat indices (taps, cells) of the pixels behind each cell, and their weights."""
        radii = 1 + rows * self.cell / self.rotor.radius
        x, y = self.rotor.position(self._azimuth + cols * self.cell_angle).T[:, None] * radii[:, None]
        col, row = (np.ravel(part) for part in imaged.to_pixel(x.ravel(), y.ravel()))
        # A box as wide as a cell, on the pixels that it touches; one pixel wide, this is bilinear interpolation.
        width = round(pixels)
        height, length = imaged.shape
        col, row = col - (width - 1) / 2, row - (width - 1) / 2
        inside = (col >= 0) & (col < length - width) & (row >= 0) & (row < height - width)
        col, row = np.where(inside, col, 0), np.where(inside, row, 0)
        first = row.astype(np.intp) * length + col.astype(np.intp)
        if width > 2:  # the box's own pixels are enough: rounding its place is a small part of a cell
            first = (row + 0.5).astype(np.intp) * length + (col + 0.5).astype(np.intp)
            steps = np.linspace(0, width - 1, min(width, MOST_TAPS)).round().astype(np.intp)
            return first + (length * steps[:, None] + steps).reshape(-1, 1), np.where(inside, steps.size**-2.0, np.nan)
        steps = np.arange(width + 1)
        down, across = (np.stack([1 - part % 1, *np.ones((width - 1, part.size)), part % 1]) for part in (row, col))
        weights = (down[:, None] * across).reshape(-1, col.size) * np.where(inside, width**-2.0, np.nan)
        return first + (length * steps[:, None] + steps).reshape(-1, 1), weights.astype(np.float32)

    def cut(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the mean of both frames on this grid, each moved to the instant between the pulses; NaN outside."""
        total = np.zeros(self.shape[0] * self.shape[1], np.float32)
        for frame, (indices, weights) in zip((a, b), self._taps):
            values = frame.ravel().take(indices, mode="clip")
            total += values.sum(axis=0, dtype=np.float32) * weights if weights.ndim == 1 else (values * weights).sum(0)
        return total.reshape(self.shape) / 2

    def crop(self, image: np.ndarray, source: "Strip") -> np.ndarray:
        """Return this strip's part of an image that `source` has cut; NaN where that does not reach."""
        corner = self._origin - source._origin
        rows, cols = (round(start) + np.arange(size) for start, size in zip((corner.imag, corner.real), self.shape))
        padded = np.pad(image, 1, constant_values=np.nan)
        return padded[np.ix_(rows.clip(-1, source.shape[0]) + 1, cols.clip(-1, source.shape[1]) + 1)]


def normals(points: np.ndarray) -> np.ndarray:
    """Return the outward unit normals of a counter-clockwise outline that is open at its tail."""
    along = np.gradient(points)
    return -1j * along / abs(along)
