"""A closer look at one pair: the vectors of a region alone, and the correlation plane of one vector."""

from dataclasses import replace
from math import lcm
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from pivcore.kernels.constants import SURVEY_CELL
from pivcore.velocimetry import inputs
from pivcore.velocimetry.background import Background
from pivcore.velocimetry.engine import Engine
from pivcore.velocimetry.plan import BLOCK_STRIDE, final_grid
from pivcore.velocimetry.settings import Size, both_axes

Region = tuple[float, float, float, float]  # least and greatest x, least and greatest y, in px
BACKGROUND_WIDTH = 31  # px of the local mean that is taken off before correlating


def piv_region(
    engine: Engine, a: ArrayLike, b: ArrayLike, region: Region, polygons: Any = (), background: Background | None = None
) -> xr.Dataset:
    """Measure only a region of a pair, on the nodes that the whole pair would have there.

    A margin is measured too, so the vectors are nearly those of the whole pair. The automatic mask can differ,
    since it compares each place with what is typical of the region. `polygons` are masked, and are in px of the whole.
    """
    a, b = inputs.as_pair(a, b)
    left, right, top, bottom = region
    grid, margins = final_grid(a.shape, engine.settings), both_axes(engine.settings.windows[0])
    spans = []
    for pixels, axis, margin, (low, high) in zip(a.shape, grid, margins, ((top, bottom), (left, right))):
        if not ((axis.points >= low) & (axis.points <= high)).any():
            raise ValueError(f"no vector lies between {low:.0f} and {high:.0f} px. Choose a larger part of the image.")
        # Cuts at multiples of this keep the cells, the vectors and the filter's blocks where the whole image has them.
        unit = lcm(SURVEY_CELL, int(axis.step) * BLOCK_STRIDE)
        before, after = (int(max(spare - margin, 0) // unit * unit) for spare in (low, pixels - high))
        spans.append(slice(before, pixels - after))
    rows, cols = spans
    mask = [np.asarray(polygon, float) - (cols.start, rows.start) for polygon in polygons]

    def cut(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ascontiguousarray(first[rows, cols]), np.ascontiguousarray(second[rows, cols])

    field = engine(*cut(a, b), mask or None, background and replace(background, images=cut(*background.images)))
    moved = {name: field[name].copy(data=field[name].values + span.start) for name, span in zip("yx", spans)}
    return field.assign_coords(moved).sel(x=slice(left, right), y=slice(top, bottom))


def correlation_plane(
    a: np.ndarray,
    b: np.ndarray,
    point: tuple[float, float],
    window: Size,
    *,
    around: tuple[float, float] = (0.0, 0.0),
    polygons: Any = (),
) -> xr.DataArray:
    """Return the correlation coefficient of the window at `point` (x, y), for each whole displacement near `around`.

    The window is shifted but not deformed, so the peak is that of a first pass with this window. The result is on
    ``(v, u)`` in px and reaches half a window to each side. Pixels that are masked or off the image count as empty.
    """
    from skimage.feature import match_template

    size, shift = np.array(both_axes(window)), np.rint(around[::-1]).astype(int)
    reach = size // 2
    corner = np.rint(np.array(point[::-1]) - (size - 1) / 2 - shift / 2).astype(int)
    first = _particles(a, corner, size, polygons)
    second = _particles(b, corner + shift - reach, size + 2 * reach, polygons)
    v, u = (middle + np.arange(-half, half + 1) for middle, half in zip(shift, reach))
    coords = {"v": ("v", v, {"units": "px"}), "u": ("u", u, {"units": "px"})}
    return xr.DataArray(match_template(second, first), coords, ("v", "u"), "correlation", {"units": "1"})


def _particles(image: np.ndarray, corner: np.ndarray, size: np.ndarray, polygons: Any) -> np.ndarray:
    """A window of an image less its local mean, and 0 where there is nothing to see."""
    rows, cols = (start + np.arange(count) for start, count in zip(corner, size))
    values = image[np.ix_(rows.clip(0, image.shape[0] - 1), cols.clip(0, image.shape[1] - 1))].astype(float)
    seen = np.isfinite(values) & np.outer((rows >= 0) & (rows < image.shape[0]), (cols >= 0) & (cols < image.shape[1]))
    for hidden in inputs.as_masks([np.asarray(each, float) - corner[::-1] for each in polygons] or None, seen.shape):
        seen &= ~hidden
    total, count = (ndimage.uniform_filter(part, BACKGROUND_WIDTH) for part in (np.where(seen, values, 0), 1.0 * seen))
    return np.where(seen, values - total / np.maximum(count, 1e-9), 0)
