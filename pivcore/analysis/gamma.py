"""The vortex functions Gamma1 and Gamma2, which compare directions over a disc and need no derivative."""

import numpy as np
import xarray as xr

from pivcore.analysis.grid import even_steps, handedness, on_grid, plane_by_plane, velocity

RADIUS = 3  # vectors
AT_REST = 1e-6  # of the largest speed; a slower vector has no direction but that of its rounding error


def _gamma(plane: xr.Dataset, radius: float, *, convected: bool) -> np.ndarray:
    """The mean sine of the angle from each offset within the disc to the velocity there."""
    step_x, step_y = even_steps(plane)
    if not 1 <= radius < np.inf:
        raise ValueError(f"radius={radius} holds no neighbour. Give the disc's radius in vectors, 1 or more.")
    reach = radius * max(step_x, step_y) * (1 + 1e-6)
    rows, cols = int(reach / step_y), int(reach / step_x)
    u, v = velocity(plane)
    result = np.full(u.shape, np.nan)
    height, width = u.shape[0] - 2 * rows, u.shape[1] - 2 * cols
    if min(height, width) < 1:
        return result
    flow = u + 1j * v
    disc = {
        offset: flow[rows + row : rows + row + height, cols + col : cols + col + width]
        for row in range(-rows, rows + 1)
        for col in range(-cols, cols + 1)
        if abs(offset := complex(col * step_x, row * step_y)) <= reach
    }
    mean = sum(disc.values()) / len(disc)
    slowest = AT_REST * np.nan_to_num(abs(flow)).max()
    sines = np.zeros((height, width))
    del disc[0]
    for offset, there in disc.items():
        relative = there - mean if convected else there
        size = abs(relative)
        sines += (relative * (abs(offset) / offset)).imag / np.where(size > slowest, size, np.inf)
    inner = np.s_[rows : rows + height, cols : cols + width]
    result[inner] = np.where(np.isnan(mean), np.nan, handedness(plane) * sines / len(disc))
    return result


@plane_by_plane
def gamma1(field: xr.Dataset, *, radius: float = RADIUS) -> xr.DataArray:
    """Return Gamma1, which is 1 or -1 at a point that the flow circles. It depends on the frame of reference.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` on an evenly spaced ``(y, x)``, or a series of such fields.
    radius : float
        Of the disc round each point, in vectors.

    Returns
    -------
    xarray.DataArray
        From -1 to 1, positive counter-clockwise in the picture, with the dimensions of `u`. It is NaN where the disc
        holds a missing vector or leaves the grid.
    """
    return on_grid(field, _gamma(field, radius, convected=False), "gamma1", "1")


@plane_by_plane
def gamma2(field: xr.Dataset, *, radius: float = RADIUS) -> xr.DataArray:
    """Return Gamma2, which is Gamma1 relative to the disc's mean velocity. It exceeds 2/pi in a vortex's core.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` on an evenly spaced ``(y, x)``, or a series of such fields.
    radius : float
        Of the disc round each point, in vectors.

    Returns
    -------
    xarray.DataArray
        From -1 to 1, positive counter-clockwise in the picture, with the dimensions of `u`. It is NaN where the disc
        holds a missing vector or leaves the grid.
    """
    return on_grid(field, _gamma(field, radius, convected=True), "gamma2", "1")
