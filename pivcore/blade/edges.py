"""Profiles across short pieces of edge that turn with the rotor, and where in such a profile the edge lies.

A profile has two channels. Its *brightness* shows a lit rim, or a step between two surfaces. Its *grain* is how much
the brightness changes along the edge, and shows where particles end: at a black blade, a strut or a shadow.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numba
import numpy as np

from pivcore.blade.scene import Cutout, RotorInImage, percentile
from pivcore.blade.silhouette import Curves

HALF = 13  # cells that a profile reaches to either side
BRIGHTNESS, GRAIN = 0, 1  # its channels
GRAIN_LAG = 2  # points along the edge, which is about a particle's size
BESIDE = 4, 10  # cells from an edge between which particles are looked for
NOISE_PER_GRAIN = 0.6  # the scatter of a unit filter's response in one frame, from the points that it averages
MOST_FRAMES = 60  # beyond these, what is left in a mean profile is no longer noise
SEEN = 3.0  # standard deviations by which an edge must stand out
SUBSTEP = 0.25  # cells between the places at which a filter is tried
FURTHEST = 5.0  # cells from a profile's middle at which an edge is still found
RIM_FLANKS = 2.3  # widths from a rim at which both sides must be darker, so that a step is no rim
RIM_PREFERENCE = 3.0  # a rim also answers to the other looks, which must therefore stand out this much more

_ACROSS = np.arange(-HALF, HALF + 1.0)


class Look(NamedTuple):
    """How an edge shows: as a rim or a step, `width` cells wide, in one channel."""

    channel: int
    is_rim: bool
    width: float


LOOKS = (Look(BRIGHTNESS, True, 1.3), Look(BRIGHTNESS, True, 2.6), Look(BRIGHTNESS, False, 1.5), Look(GRAIN, False, 2))
NARROW_RIM, WIDE_RIM, STEP, END_OF_GRAIN = range(4)
_CHANNELS, _IS_RIM, _WIDTHS = (np.array(each) for each in zip(*LOOKS))


def filters(looks: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return unit filters that peak on edges at `places`, with a profile's two channels end to end on the last axis."""
    looks, places = (each[..., None] for each in np.broadcast_arrays(looks, places))
    across = (_ACROSS - places) / _WIDTHS[looks]
    bell = np.exp(-0.5 * across**2)
    taps = np.where(_IS_RIM[looks], 1 - across**2, across) * bell
    taps -= bell * taps.sum(axis=-1, keepdims=True) / (bell.sum(axis=-1, keepdims=True) + 1e-30)
    taps /= np.linalg.norm(taps, axis=-1, keepdims=True) + 1e-3
    return np.concatenate([taps * (_CHANNELS[looks] == channel) for channel in (BRIGHTNESS, GRAIN)], axis=-1)


@numba.njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def _profiles(image: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return both channels on (azimuth, edgelet, across), for `points` on (azimuth, edgelet, point).

    They are NaN where they leave the image.
    """
    (rows, cols), across, count = image.shape, 2 * HALF + 1, points.shape[2]
    out = np.zeros((points.shape[0], points.shape[1], 2 * across), np.float32)
    lines = np.empty((count, across), np.float32)
    for late, edgelet in np.ndindex(points.shape[:2]):
        for point in range(count):
            middle, normal = points[late, edgelet, point], normals[edgelet, point]
            for step in range(across):
                x, y = middle.real + (step - HALF) * normal.real, middle.imag + (step - HALF) * normal.imag
                lines[point, step] = np.nan
                if (x >= 0) & (x < cols - 1) & (y >= 0) & (y < rows - 1):
                    col, row = np.uint32(x), np.uint32(y)
                    right, down = np.float32(x - col), np.float32(y - row)
                    upper = image[row, col] + right * (image[row, col + 1] - image[row, col])
                    lower = image[row + 1, col] + right * (image[row + 1, col + 1] - image[row + 1, col])
                    lines[point, step] = upper + down * (lower - upper)
        profile, of_all, of_lagged = out[late, edgelet], np.float32(1 / count), np.float32(1 / (count - GRAIN_LAG))
        for point in range(count):
            for step in range(across):
                profile[step] += of_all * lines[point, step]
        for point in range(GRAIN_LAG, count):
            for step in range(across):
                profile[across + step] += of_lagged * abs(lines[point, step] - lines[point - GRAIN_LAG, step])
    return out


@dataclass(frozen=True)
class Edgelets:
    """Pieces of edge in the binned frames, and how they move when the trigger is late.

    `path` holds the coefficients of 1, late and late squared (degrees), on (3, edgelet, point). `speed` is each
    edgelet's motion along its normal, in cells per degree.
    """

    path: np.ndarray
    normals: np.ndarray
    speed: np.ndarray

    @classmethod
    def of(cls, curves: Curves, imaged: RotorInImage, foot: complex) -> "Edgelets":
        """Whatever turns with the rotor seems to turn about the axis as that is seen at its own depth."""
        axis = foot * (1 - curves.magnification)
        arm = curves.points - axis
        before, now, after = imaged.cells(axis + arm * np.exp(1j * np.radians([-1, 0, 1]))[:, None, None])
        normals = imaged.cells(curves.points + curves.normals) - now
        speed = np.radians((1j * arm * curves.normals.conj()).real.mean(axis=1))
        return cls(np.array([now, (after - before) / 2, (after + before) / 2 - now]), normals, speed)

    def __getitem__(self, kept: np.ndarray) -> "Edgelets":
        return Edgelets(self.path[:, kept], self.normals[kept], self.speed[kept])

    def __add__(self, other: "Edgelets") -> "Edgelets":
        path = np.concatenate([self.path, other.path], axis=1)
        return Edgelets(path, np.concatenate([self.normals, other.normals]), np.append(self.speed, other.speed))

    def faster(self, by: np.ndarray) -> "Edgelets":
        """Return these edgelets with `by` cells per degree more of speed."""
        path = self.path + np.array([0, 1, 0])[:, None, None] * by[:, None] * self.normals
        return Edgelets(path, self.normals, self.speed + by)

    def at(self, late: float | np.ndarray) -> np.ndarray:
        """Return the points when the rotor is `late` degrees further, on (*late.shape, edgelet, point)."""
        late = np.asarray(late)[..., None, None]
        return self.path[0] + late * (self.path[1] + late * self.path[2])

    def profiles(self, brightness: Cutout, late: float | np.ndarray) -> np.ndarray:
        """Return the brightness and then the grain across each edgelet, on (*late.shape, edgelet, across)."""
        points = self.at(np.atleast_1d(late)) - brightness.corner
        profiles = _profiles(brightness.values, np.ascontiguousarray(points), np.ascontiguousarray(self.normals))
        return profiles if np.ndim(late) else profiles[0]


class Edges(NamedTuple):
    """The edge in each of some mean profiles.

    It has a `look` and lies `offset` cells outward. `height` is the filter's signed response, `noise` its scatter in
    one frame, and `clarity` the one over the other in the mean; that is 0 where no edge was seen.
    """

    look: np.ndarray
    offset: np.ndarray
    height: np.ndarray
    noise: np.ndarray
    clarity: np.ndarray

    @property
    def is_rim(self) -> np.ndarray:
        return _IS_RIM[self.look]

    def deviation(self, clarity: np.ndarray) -> np.ndarray:
        """Return the standard deviation of the offsets in cells, for edges of that clarity."""
        return np.where(self.is_rim, 0.8, 1.3) * _WIDTHS[self.look] / np.maximum(clarity, 1e-9)


def rough_inside(profiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tell which profiles have particles or glare on their inner side, and which have particles.

    That is judged by the smoothest and the usual of all sides.
    """
    brightness, grain = np.split(profiles, 2, axis=1)
    near, far = BESIDE
    inside, outside = (grain[:, (side * _ACROSS >= near) & (side * _ACROSS <= far)].mean(axis=1) for side in (-1, 1))
    glare = abs(brightness[:, HALF - near] - brightness[:, HALF - far]) / (far - near) * GRAIN_LAG  # a smooth slope
    known = np.isfinite(inside + outside)
    if not known.any():
        return known, known
    none, usual = percentile(inside[known], 25), percentile(outside[known], 70)
    limit = max(1.4 * none, (none + usual) / 2)
    return inside > limit, inside - glare > limit


@cache
def _filter_bank(reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the places within `reach`, and the filters for them on (look, across, place)."""
    places = np.arange(-reach, reach + SUBSTEP / 2, SUBSTEP)
    return places, filters(np.arange(len(LOOKS))[:, None], places).swapaxes(1, 2).copy()


def find_edges(profiles: np.ndarray, frames: int, may_be_rim: np.ndarray, reach: float = FURTHEST) -> Edges:
    """Return the clearest edge within `reach` cells of the middle of each profile, a mean of so many `frames`."""
    known = np.isfinite(profiles).all(axis=1)
    profiles = np.where(known[:, None], profiles, 0)
    brightness, grain = np.split(profiles, 2, axis=1)
    places, bank = _filter_bank(reach)
    responses = profiles @ bank
    either_way = responses.copy()
    either_way[STEP] = abs(responses[STEP])  # a surface may be darker or brighter than what is behind it
    peak = either_way.argmax(axis=2)
    offset, height = places[peak], np.take_along_axis(responses, peak[..., None], 2)[..., 0]

    def near(values: np.ndarray, at: np.ndarray, width: np.ndarray) -> np.ndarray:
        bell = np.exp(-0.5 * ((_ACROSS - at[..., None]) / width[:, None, None]) ** 2)
        return (bell * values).sum(axis=-1) / bell.sum(axis=-1)

    noise = NOISE_PER_GRAIN * np.sqrt(near(grain**2, offset, 1.5 * _WIDTHS)) + 1e-3
    clarity = either_way.max(axis=2) / noise * np.sqrt(min(frames, MOST_FRAMES))
    inside, on, outside = (
        near(brightness, offset + side * RIM_FLANKS * _WIDTHS[:, None], _WIDTHS / 2) for side in (-1, 0, 1)
    )
    stands_free = may_be_rim & (on - np.maximum(inside, outside) > 0.3 * (on - np.minimum(inside, outside)))
    clarity *= (peak > 0) & (peak < places.size - 1) & (clarity > SEEN) & (stands_free | ~_IS_RIM[:, None]) & known
    # One blade has rims of one width, and a narrow filter is misled least by a halo.
    clarity[WIDE_RIM if RIM_PREFERENCE * clarity[NARROW_RIM].sum() > clarity[WIDE_RIM].sum() else NARROW_RIM] = 0
    look, each = (clarity * np.where(_IS_RIM, RIM_PREFERENCE, 1)[:, None]).argmax(axis=0), np.arange(len(profiles))
    return Edges(look, offset[look, each], height[look, each], noise[look, each], clarity[look, each])
