"""How one recording sees the rotor, and the part of a frame in which the blade is looked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numba
import numpy as np

from pivcore.geometry import Rotor

PointTransform = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

CELLS_PER_CHORD = 200  # finer images are binned down to about this, which keeps the cost apart from the camera's size


def percentile(values: np.ndarray, rank: float) -> float:
    """Return the value that `rank` per cent lie below, in a tenth of the time that NumPy takes for few values."""
    return float(np.sort(values, axis=None)[round(rank / 100 * (values.size - 1))])


class Cutout(NamedTuple):
    """Part of a binned frame. `corner` is the column + i row, in cells, of its first value."""

    values: np.ndarray
    corner: complex


class Levels(NamedTuple):
    """Brightness is taken as log(1 + (counts - dark) / soft), so that no particle or glare outweighs a dim edge."""

    dark: float
    soft: float

    @classmethod
    def of(cls, cutouts: Sequence[Cutout]) -> "Levels":
        """Return the levels that suit most of the cutouts; `soft` is 0 if they are blank."""
        samples = [each.values[::5, ::5] for each in cutouts]
        found = [
            [percentile(known, rank) for rank in (2, 75, 99)]
            for each in samples
            if (known := each[np.isfinite(each)]).size
        ]
        dark, usual, bright = np.median(found, axis=0) if found else np.zeros(3)
        return cls(float(dark), float(max(usual - dark, (bright - dark) / 20)))

    def brightness(self, counts: Cutout) -> Cutout:
        values = counts.values * (1 / self.soft)
        values += 1 - self.dark / self.soft
        return Cutout(np.log(np.maximum(values, 0.5, out=values), out=values), counts.corner)


@numba.njit(cache=True, nogil=True)
def _binned(frame: np.ndarray, top: int, left: int, rows: int, cols: int, size: int) -> np.ndarray:
    """Return the means of `rows` by `cols` squares of `size` pixels, from the square at `top` and `left` on."""
    out, line = np.zeros((rows, cols), np.float32), np.empty(cols * size, np.float32)
    share = np.float32(1 / size**2)
    for row in range(rows):
        line[:] = 0
        for step in range(size):
            pixels = frame[(top + row) * size + step, left * size : (left + cols) * size]
            for at in range(line.size):
                line[at] += np.float32(pixels[at])
        for step in range(size):
            for col in range(cols):
                out[row, col] += share * line[col * size + step]
    return out


@dataclass(frozen=True)
class RotorInImage:
    """How one recording sees the rotor.

    `to_pixel` maps turbine x, y in m to columns and rows of frames of `shape`. The trigger is set for
    `azimuth`, and the rotor is said to turn `sweep` between the two pulses, both in degrees. The blade is
    expected at the pitch that it has at that azimuth.

    The finder works in *the plane*: the light sheet as complex numbers, in cells from the rotor's axis, turned and
    mirrored so that the blade is expected at i times the radius and travels counter-clockwise.
    """

    rotor: Rotor
    to_pixel: PointTransform
    shape: tuple[int, ...]
    azimuth: float
    sweep: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rotor", self.rotor.held_at(self.azimuth))

    @cached_property
    def _pixels_per_metre(self) -> float:
        """The magnification at the blade."""
        step = self.rotor.chord / 100
        corners = self.rotor.position(self.azimuth) + step * np.array([[0, 0], [1, 0], [0, 1]])
        pixels = np.array(self.to_pixel(*corners.T))
        (a, b), (c, d) = pixels[:, 1:] - pixels[:, :1]
        scale = float(np.sqrt(abs(a * d - b * c)) / step)
        return scale if scale > 0 else CELLS_PER_CHORD / self.rotor.chord  # a lens model gives NaN far out of view

    @cached_property
    def binning(self) -> int:
        """The pixels along the side of a cell."""
        return max(1, round(self._pixels_per_metre * self.rotor.chord / CELLS_PER_CHORD))

    @cached_property
    def cell(self) -> float:
        """The side of a cell in m."""
        return self.binning / self._pixels_per_metre

    @property
    def chord(self) -> float:
        """The chord in cells."""
        return self.rotor.chord / self.cell

    @property
    def cell_angle(self) -> float:
        """The degrees of azimuth in which the blade travels one cell."""
        return float(np.degrees(self.cell / self.rotor.radius))

    @cached_property
    def middle(self) -> complex:
        """The point of the plane at the middle of the image, where a camera that stands square looks along the span."""
        point, goal = 1j * self.rotor.radius / self.cell, complex(self.shape[1] - 1, self.shape[0] - 1) / 2
        for _ in range(4):
            here, right, up = self.pixels(point + np.array([0, 1, 1j]))
            slopes, miss = np.array([right, up]) - here, goal - here
            if not np.isfinite(slopes).all():
                break
            point += complex(*np.linalg.lstsq(np.array([slopes.real, slopes.imag]), [miss.real, miss.imag])[0])
        return complex(point)

    def pixels(self, points: np.ndarray) -> np.ndarray:
        """Return points of the plane as column + i row of the frames."""
        turbine = np.ravel(points) * self.cell * np.exp(1j * np.radians(self.azimuth))
        cols, rows = self.to_pixel(turbine.real, self.rotor.sense * turbine.imag)
        return np.reshape(cols + 1j * np.asarray(rows), np.shape(points))

    def cells(self, points: np.ndarray) -> np.ndarray:
        """Return points of the plane as column + i row of the binned frames."""
        return (self.pixels(points) - (self.binning - 1) * (0.5 + 0.5j)) / self.binning

    def window(self, cells: np.ndarray, border: float) -> tuple[int, int, int, int]:
        """Return the top, left, rows and columns of the part of a binned frame that holds `cells` and a border."""
        cells = cells[np.isfinite(cells)]
        if not cells.size:
            return 0, 0, 0, 0
        (top, bottom), (left, right) = (
            np.clip([part.min() - border, part.max() + border + 2], 0, size // self.binning).astype(int).tolist()
            for part, size in zip((cells.imag, cells.real), self.shape)
        )
        return top, left, bottom - top, right - left

    def cut(self, frame: np.ndarray, window: tuple[int, int, int, int]) -> Cutout:
        """Return a `window` of the frame, binned."""
        if frame.dtype not in (np.uint8, np.uint16, np.float32):
            frame = frame.astype(np.float32)
        return Cutout(_binned(frame, *window, self.binning), complex(window[1], window[0]))
