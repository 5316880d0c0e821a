"""The blade as a mask for the images."""

import numpy as np

from pivcore.blade.pose import PLACEMENT
from pivcore.blade.strip import RotorInImage

_DIRECTIONS = np.exp(2j * np.pi * np.arange(96) / 96)


def blade_polygons(imaged: RotorInImage, pose: np.ndarray, margin: float) -> list[np.ndarray]:
    """Return the blade's convex hull at each of the two pulses, grown by `margin` m, as (n, 2) x, y in px."""
    azimuth, outward, pitch = pose[PLACEMENT]
    polygons = []
    for at in (azimuth - imaged.sweep / 2, azimuth + imaged.sweep / 2):
        points = (imaged.rotor.outline(at, pitch=pitch) - outward * imaged.rotor.inward(at)) @ np.array([1, 1j])
        hull = points[(points[:, None] / _DIRECTIONS).real.argmax(axis=0)] + margin * _DIRECTIONS
        polygons.append(np.column_stack(imaged.to_pixel(hull.real, hull.imag)))
    return polygons


def fill_convex(image: np.ndarray, polygon: np.ndarray, value: float) -> None:
    """Set the pixels of `image` whose centres lie in the convex `polygon`, (n, 2) x, y in px."""
    x, y = np.roll(polygon, -polygon[:, 1].argmin(), axis=0).T
    x, y, turn = np.append(x, x[0]), np.append(y, y[0]), y.argmax()
    rows, cols = (
        np.arange(max(np.ceil(part.min()), 0), min(np.floor(part.max()) + 1, size), dtype=int)
        for part, size in zip((y, x), image.shape)
    )
    if rows.size and cols.size:
        sides = [np.interp(rows, y[: turn + 1], x[: turn + 1]), np.interp(rows, y[turn:][::-1], x[turn:][::-1])]
        inside = (cols >= np.minimum(*sides)[:, None]) & (cols <= np.maximum(*sides)[:, None])
        image[rows[0] : rows[-1] + 1, cols[0] : cols[-1] + 1][inside] = value
