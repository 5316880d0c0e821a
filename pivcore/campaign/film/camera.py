"""A film's camera, which stands still or goes with the blade, and the passages that it sees."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from pivcore.campaign.rows import Film
from pivcore.campaign.settings import turned_camera
from pivcore.geometry import Rotor
from pivcore.stitching import CameraSettings, View

ROOM = 0.4  # chords between the blade and the edge of the data, with less of which no force is tried


class Passage(NamedTuple):
    """One blade's way through the view. It is `ahead` of the first blade, in degrees, less the turns completed."""

    blade: int
    ahead: float
    wanted: np.ndarray  # its azimuths at which loads are wanted
    samples: np.ndarray  # the places in the film of the samples that they need


@dataclass(frozen=True)
class FilmCamera:
    """`shape` is that of the frames, or None for vector files. `corners` (4,) bound the data at an azimuth of 0.

    The `film` has no files, since the camera travels with every job.
    """

    film: Film
    camera: CameraSettings
    rotor: Rotor
    shape: tuple[int, ...] | None
    corners: np.ndarray

    @classmethod
    def of(
        cls, film: Film, camera: CameraSettings, rotor: Rotor, shape: tuple[int, ...] | None, field: xr.Dataset
    ) -> "FilmCamera":
        """`field` has the grid of the film's own."""
        upright = View(turned_camera(camera, -camera.rotation, mirrored=False), image_shape=shape).place(field)
        (left, right), (bottom, top) = (upright[axis].values[[0, -1]] for axis in "xy")
        corners = np.array([left, right, right, left]) + 1j * np.array([bottom, bottom, top, top])
        corners *= np.exp(1j * np.radians(camera.rotation))
        corners = (corners.conj() if film.mirrored else corners) * np.exp(1j * np.radians(film.turn or 0))
        return cls(replace(film, files=()), camera, rotor, shape, corners)

    def _pose(self, azimuth: float) -> tuple[complex, float]:
        """Return the image centre, and the degrees that the camera has turned since an azimuth of 0."""
        film, rotor = self.film, self.rotor
        centre = complex(film.x, -film.y if film.mirrored else film.y) + complex(film.shift_x or 0, film.shift_y or 0)
        if film.follows == "rotation":
            return centre * np.exp(1j * rotor.sense * np.radians(azimuth)), rotor.sense * azimuth
        return centre + (film.follows == "position") * complex(*(rotor.position(azimuth) - rotor.position(0))), 0.0

    def view(self, azimuth: float) -> View:
        """Return the view while the first blade is at `azimuth`."""
        (centre, turn), mirrored = self._pose(azimuth), self.film.mirrored
        camera = turned_camera(self.camera, (self.film.turn or 0) + turn, mirrored=mirrored)
        return View(camera, (centre.real, -centre.imag if mirrored else centre.imag), self.shape, mirrored)

    def place(self, field: xr.Dataset, azimuth: float, speed: float) -> xr.Dataset:
        """Return a field in turbine coordinates, with the velocity that the camera has at a rotor's `speed` added."""
        placed = self.view(azimuth).place(field)
        if self.film.follows == "no":
            return placed
        nodes = placed.x.values + 1j * placed.y.values[:, None]
        carried = nodes if self.film.follows == "rotation" else complex(*self.rotor.position(azimuth))
        own = 1j * self.rotor.sense * speed * carried
        return placed.assign(
            u=placed.u.copy(data=placed.u.values + own.real), v=placed.v.copy(data=placed.v.values + own.imag)
        )

    def sees(self, azimuth: float, room: float = ROOM) -> bool:
        """Tell whether a blade at `azimuth` lies within the data, with so many chords to spare."""
        centre, turn = self._pose(azimuth)
        points = (self.rotor.outline(azimuth)[::8] @ np.array([1, 1j]) - centre) * np.exp(-1j * np.radians(turn))
        sides = np.roll(self.corners, -1) - self.corners
        across = ((points[:, None] - self.corners) * (sides / abs(sides)).conj()).imag
        return bool(max(across.min(), -across.max()) >= room * self.rotor.chord)

    @cached_property
    def seen(self) -> np.ndarray:
        """Whether a blade is in view at each whole degree."""
        return np.array([self.sees(azimuth) for azimuth in range(360)])

    @property
    def middle(self) -> float:
        """The azimuth amid those that are in view, from 0 to 360 degrees."""
        mean = np.exp(1j * np.radians(np.flatnonzero(self.seen))).sum()
        return 180.0 if self.seen.all() else round(float(np.degrees(np.angle(mean)))) % 360

    @property
    def blades(self) -> range:
        """The blades that pass through the view. A camera that moves stays with the first."""
        return range(int(self.rotor.blades) if self.film.follows == "no" else 1)

    def passages(self, azimuths: np.ndarray, step: float, reach: float) -> list[Passage]:
        """Return the passages in order of time.

        `azimuths` are the first blade's in each sample. Loads are wanted every `step` degrees, wherever the blade is in
        view and there are samples on both sides. They need those within `reach` degrees, and a spare one either side.
        """
        grid = step * (np.ceil((self.middle - 180) / step) + np.arange(round(360 / step)))
        grid = grid[[self.sees(azimuth) for azimuth in grid]]
        usual, found = float(np.median(np.diff(azimuths))), []
        reach = max(reach, 1.5 * usual)  # the nearest sample may be half a step off
        for blade in self.blades:
            for turns in range(int(azimuths[0] // 360) - 1, int(azimuths[-1] // 360) + 3):
                ahead = 360 * (blade / self.rotor.blades - turns)
                first, nearest, beyond = (np.searchsorted(azimuths, grid - ahead + side * reach) for side in (-1, 0, 1))
                filmed = (first < nearest) & (nearest < beyond) & (beyond - first > 2)
                if filmed.any():
                    spans = map(np.arange, (first[filmed] - 1).clip(0), (beyond[filmed] + 1).clip(0, azimuths.size))
                    needed = np.unique(np.concatenate(list(spans)))
                    found.append(Passage(blade, ahead, grid[filmed], needed))
        return sorted(found, key=lambda passage: passage.samples[0])
