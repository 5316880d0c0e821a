"""Finding a body from the blank that it leaves in a field."""

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.spatial import ConvexHull

from pivcore.loads.gaps import enclosed
from pivcore.loads.planes import WorkingGrid, as_pairs, even_field

MOST_NODES = 200  # along a side
SMALLEST_BODY = 12  # nodes; a smaller blank is taken for a cluster of failed vectors


def find_body(field: xr.Dataset) -> np.ndarray:
    """Return a convex outline (n, 2) in m round the largest blank region of a field, without its shadows.

    The outline holds the body but may be larger, which is all that `body_force` needs of a body at rest.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` in m/s on ``(y, x)`` or ``(time, y, x)``, with x and y in m. A vector is blank if it is NaN,
        exactly zero or filled by the stitching at every time.

    Returns
    -------
    ndarray, shape (n, 2)
        x and y of the outline in m.
    """
    field = even_field(field)
    stride = -(-max(field.sizes["x"], field.sizes["y"]) // MOST_NODES)
    field = field.isel(x=slice(None, None, stride), y=slice(None, None, stride))
    grid = WorkingGrid(field.x.values, field.y.values)
    missing = field.u.isnull() | ((field.u == 0) & (field.v == 0)) | (field.get("filled", 0) > 0)
    valid = ~missing.all([name for name in missing.dims if name not in ("y", "x")]).transpose("y", "x").values
    inside = ndimage.binary_fill_holes(enclosed(grid, valid, min(np.ptp(grid.x), np.ptp(grid.y)) / 2))
    blank = _largest(inside & ~valid)
    body = _largest(blank & ~_shadows(blank, inside))
    if body.sum() < SMALLEST_BODY:
        raise ValueError(
            "no blank region in the field looks like a body. Give the body's outline, or mask it in the field."
        )
    corners = grid.points[body][:, None] + 0.5 * grid.step * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
    points = as_pairs(corners.ravel())
    return points[ConvexHull(points).vertices]


def _largest(mask: np.ndarray) -> np.ndarray:
    """Return the largest connected part of `mask`, without what is only one node wide."""
    parts, count = ndimage.label(ndimage.binary_opening(mask, np.ones((2, 2))))
    return parts == np.argmax(np.bincount(parts.ravel())[1:]) + 1 if count else np.zeros_like(mask)


def _shadows(blank: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return what straight lines reach from the edge of the data, short of the thickness of the blank."""
    thickness = 2 * ndimage.distance_transform_edt(blank).max()
    starts = np.argwhere(blank & ~ndimage.binary_erosion(inside, iterations=2))
    shadows, reach = np.zeros_like(blank), np.arange(0, np.hypot(*blank.shape), 0.7)
    for angle in np.radians(np.arange(0, 360, 4)):
        rays = np.rint(starts.T[:, :, None] + np.outer([np.sin(angle), np.cos(angle)], reach)[:, None]).astype(int)
        dark = ndimage.map_coordinates(blank.view(np.uint8), rays, order=0)
        length = reach[dark.argmin(axis=1)]
        shadows[tuple(rays[:, reach < length[:, None] - thickness])] = True
    return shadows
