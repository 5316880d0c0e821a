"""Smoothing that is not pulled aside by masks and edges."""

import numpy as np
import xarray as xr
from scipy import ndimage

from pivcore.analysis.grid import even_steps, plane_by_plane, velocity
from pivcore.checks import require_positive

REACH = 3  # standard deviations
RIDGE = 1e-9  # keeps the fit solvable where the vectors nearby lie on one line
_POWERS = ((0, 0), (0, 1), (1, 0))  # of the offsets along y and x, in the terms of a plane


@plane_by_plane
def smooth(field: xr.Dataset, width: float) -> xr.Dataset:
    """Smooth the velocity by fitting a plane to the vectors round each one, with Gaussian weights.

    Far from gaps this is a Gaussian filter. Beside a mask or an edge it keeps the gradient, which a filter would
    flatten.

    Parameters
    ----------
    field : xarray.Dataset
        `u`, `v` and perhaps `w` on an evenly spaced ``(y, x)``, or a series of such fields.
    width : float
        The Gaussian's standard deviation, in vectors.

    Returns
    -------
    xarray.Dataset
        The field with smoothed components. Missing vectors stay missing, and other variables stay as they are.
    """
    require_positive("vectors", width=width)
    even_steps(field)
    u, v = velocity(field)
    components = {"u": u, "v": v}
    if "w" in field:
        components["w"] = np.where(np.isnan(u), np.nan, field.w.transpose("y", "x").values)
    return field.assign(
        {name: (("y", "x"), _fitted(values, width), field[name].attrs) for name, values in components.items()}
    )


def _fitted(values: np.ndarray, width: float) -> np.ndarray:
    half = min(int(np.ceil(REACH * width)), max(values.shape))
    offsets = np.arange(-half, half + 1)
    weights = np.exp(-0.5 * (offsets / width) ** 2)
    known = np.isfinite(values)

    def moment(plane: np.ndarray, along_y: int, along_x: int) -> np.ndarray:
        rows = ndimage.correlate1d(plane, weights * offsets**along_y, axis=0, mode="constant")
        return ndimage.correlate1d(rows, weights * offsets**along_x, axis=1, mode="constant")[known]

    present, filled = known.astype(float), np.where(known, values, 0.0)
    matrix = np.array([[moment(present, *np.add(first, second)) for second in _POWERS] for first in _POWERS])
    sums = np.array([moment(filled, *powers) for powers in _POWERS])
    planes = np.linalg.solve(matrix.T + np.diag([0, RIDGE, RIDGE]), sums.T[..., None])
    result = np.full(values.shape, np.nan)
    result[known] = planes[:, 0, 0]
    return result
