"""Quantities made of the velocity gradient.

Differences are central, and one-sided on the grid's outermost nodes. None reaches across a missing vector.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from pivcore.analysis.grid import handedness, on_grid, plane_by_plane, rate_units, velocity


class Gradient(NamedTuple):
    """The velocity gradient on (y, x), with y and v counted up the picture."""

    du_dx: np.ndarray
    du_dy: np.ndarray
    dv_dx: np.ndarray
    dv_dy: np.ndarray

    @property
    def curl(self) -> np.ndarray:
        return self.dv_dx - self.du_dy

    @property
    def strain(self) -> np.ndarray:
        return np.hypot(self.du_dx - self.dv_dy, self.du_dy + self.dv_dx) / 2


def gradient(plane: xr.Dataset) -> Gradient:
    u, v = velocity(plane)
    x, y, up = plane.x.values.astype(float), plane.y.values.astype(float), handedness(plane)
    du_dy, du_dx = np.gradient(u, up * y, x)
    dv_dy, dv_dx = np.gradient(up * v, up * y, x)
    beside_gap = ndimage.binary_dilation(np.isnan(u))
    return Gradient(*(np.where(beside_gap, np.nan, part) for part in (du_dx, du_dy, dv_dx, dv_dy)))


@plane_by_plane
def vorticity(field: xr.Dataset) -> xr.DataArray:
    """Return the vorticity, which is dv/dx - du/dy with y up.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` on ``(y, x)``, or a series of such fields, in px or in m and m/s.

    Returns
    -------
    xarray.DataArray
        In 1/s or 1/pair, with the dimensions of `u`. It is positive where the flow turns counter-clockwise in the
        picture, also in px, where y points down. It is NaN at and next to a missing vector.

    Examples
    --------
    A solid rotation at 3 rad/s has twice that vorticity.

    >>> import numpy as np
    >>> import pivcore
    >>> x = y = np.linspace(-0.1, 0.1, 16)
    >>> grid_x, grid_y = np.meshgrid(x, y)
    >>> field = pivcore.make_field(x, y, -3 * grid_y, 3 * grid_x)
    >>> round(float(pivcore.analysis.vorticity(field).mean()), 3)
    6.0
    """
    return on_grid(field, gradient(field).curl, "vorticity", rate_units(field))


@plane_by_plane
def divergence(field: xr.Dataset) -> xr.DataArray:
    """Return du/dx + dv/dy. In an incompressible flow it shows flow across the light sheet, or noise.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` on ``(y, x)``, or a series of such fields.

    Returns
    -------
    xarray.DataArray
        In 1/s or 1/pair, with the dimensions of `u`; NaN at and next to a missing vector.
    """
    slopes = gradient(field)
    return on_grid(field, slopes.du_dx + slopes.dv_dy, "divergence", rate_units(field))


@plane_by_plane
def shear_rate(field: xr.Dataset) -> xr.DataArray:
    """Return du/dy + dv/dx with y up, which is twice the off-diagonal term of the rate of strain.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` on ``(y, x)``, or a series of such fields.

    Returns
    -------
    xarray.DataArray
        In 1/s or 1/pair, with the dimensions of `u`; NaN at and next to a missing vector.
    """
    slopes = gradient(field)
    return on_grid(field, slopes.du_dy + slopes.dv_dx, "shear", rate_units(field))


@plane_by_plane
def strain_rate(field: xr.Dataset) -> xr.DataArray:
    """Return half the difference of the two principal rates of strain, which does not depend on the axes.

    It is ``a`` in the stagnation flow ``u = a x, v = -a y``, and 0 in a solid rotation.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` on ``(y, x)``, or a series of such fields.

    Returns
    -------
    xarray.DataArray
        In 1/s or 1/pair, with the dimensions of `u`; NaN at and next to a missing vector.
    """
    return on_grid(field, gradient(field).strain, "strain", rate_units(field))


@plane_by_plane
def q_criterion(field: xr.Dataset) -> xr.DataArray:
    """Return Q, half the squared norm of the rate of rotation less that of the rate of strain, within the plane.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` on ``(y, x)``, or a series of such fields.

    Returns
    -------
    xarray.DataArray
        In 1/s2 or 1/pair2, with the dimensions of `u`; NaN at and next to a missing vector. It is positive in a
        vortex, and 0 in a plain shear.
    """
    du_dx, du_dy, dv_dx, dv_dy = gradient(field)
    return on_grid(field, -(du_dx**2 + dv_dy**2) / 2 - du_dy * dv_dx, "q", rate_units(field, squared=True))


@plane_by_plane
def swirling_strength(field: xr.Dataset) -> xr.DataArray:
    """Return the imaginary part of the velocity gradient's eigenvalues: the rate at which particles circle a point.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` on ``(y, x)``, or a series of such fields.

    Returns
    -------
    xarray.DataArray
        In 1/s or 1/pair, with the dimensions of `u`; 0 outside vortices, and NaN at and next to a missing vector.
    """
    slopes = gradient(field)
    excess = (slopes.curl / 2) ** 2 - slopes.strain**2
    return on_grid(field, np.sqrt(np.maximum(excess, 0)), "swirl", rate_units(field))
