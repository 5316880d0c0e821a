"""The blade as a mask for the images."""

from collections.abc import Sequence

import numpy as np

from pivcore.blade.silhouette import Silhouette
from pivcore.fields.polygons import fill_polygon

_DIRECTIONS = np.exp(2j * np.pi * np.arange(96) / 96)


def blade_polygons(silhouette: Silhouette, poses: Sequence[np.ndarray], margin: float) -> list[np.ndarray]:
    """Return the convex hull of the section and the near half at each pose, grown by `margin` cells.

    Each is (n, 2) x, y in px.
    """
    polygons = []
    for pose in poses:
        points = silhouette.ends(pose).ravel()
        reaches = np.outer(points.real, _DIRECTIONS.real) + np.outer(points.imag, _DIRECTIONS.imag)
        pixels = silhouette.imaged.pixels(points[reaches.argmax(axis=0)] + margin * _DIRECTIONS)
        pixels = pixels[np.isfinite(pixels)]  # a lens model gives NaN far out of view
        polygons.append(np.column_stack([pixels.real, pixels.imag]))
    return polygons


class MovingMask:
    """A mask that is drawn again for pair after pair. Only the last polygon is wiped, and not the whole `image`."""

    def __init__(self, image: np.ndarray) -> None:
        self._image = image
        self._under: np.ndarray | None = None
        self._drawn = np.s_[:, :]

    def draw(self, polygon: np.ndarray, under: np.ndarray | None) -> np.ndarray:
        """Return the image, True in the convex `polygon` and in the mask `under`, which must never be changed."""
        stale = self._drawn if under is self._under else np.s_[:, :]
        self._image[stale] = False if under is None else under[stale]
        fill_polygon(self._image, polygon, True)
        (left, top), (right, bottom) = np.array([polygon.min(axis=0), polygon.max(axis=0) + 2]).clip(0).astype(int)
        self._under, self._drawn = under, np.s_[top:bottom, left:right]
        return self._image
