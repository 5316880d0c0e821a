"""Turning a field about the rotor's axis by a small angle, so that it follows the blade."""

import numba
import numpy as np
import xarray as xr

from pivcore.blade.strip import PointTransform
from pivcore.field import Flag

VECTORS = (("u", "v"), ("u_unfiltered", "v_unfiltered"))


@numba.njit(cache=True, nogil=True, inline="always")
def _cubic(t: float) -> tuple[float, float, float, float]:
    return -t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6


@numba.njit(cache=True, nogil=True)
def _resample(u: np.ndarray, v: np.ndarray, source: np.ndarray, turn: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return ``turn @ (u, v)`` taken at index ``source @ (col, row, 1)``, and the flat index of the nearest node.

    Cubic where 4 x 4 nodes are there, else a step from the nearest node along its own differences, so that
    gaps neither grow nor leak. The nearest node is -1 outside the grid.
    """
    rows, cols = u.shape
    out = np.full((2, rows, cols), np.nan, u.dtype)
    nearest = np.full((rows, cols), -1, np.int32)
    for row in range(rows):
        for col in range(cols):
            x = source[0, 0] * col + source[0, 1] * row + source[0, 2]
            y = source[1, 0] * col + source[1, 1] * row + source[1, 2]
            if not (-0.5 < x < cols - 0.5 and -0.5 < y < rows - 0.5):
                continue
            i, j = int(x), int(y)
            a = b = np.nan
            if 1 <= i < cols - 2 and 1 <= j < rows - 2:
                wx, wy = _cubic(x - i), _cubic(y - j)
                a = b = 0.0
                for k in range(4):
                    p, q = u[j + k - 1], v[j + k - 1]
                    a += wy[k] * (wx[0] * p[i - 1] + wx[1] * p[i] + wx[2] * p[i + 1] + wx[3] * p[i + 2])
                    b += wy[k] * (wx[0] * q[i - 1] + wx[1] * q[i] + wx[2] * q[i + 1] + wx[3] * q[i + 2])
            i, j = int(x + 0.5), int(y + 0.5)
            nearest[row, col] = j * cols + i
            if np.isnan(a + b):
                a, b = u[j, i], v[j, i]
                for di, dj, step in ((1, 0, x - i), (0, 1, y - j)):
                    for side in (1, -1) if step > 0 else (-1, 1):
                        m, n = i + side * di, j + side * dj
                        if 0 <= m < cols and 0 <= n < rows and not np.isnan(u[n, m]):
                            a += side * step * (u[n, m] - u[j, i])
                            b += side * step * (v[n, m] - v[j, i])
                            break
            out[0, row, col] = turn[0, 0] * a + turn[0, 1] * b
            out[1, row, col] = turn[1, 0] * a + turn[1, 1] * b
    return out[0], out[1], nearest


def turn_field(
    field: xr.Dataset, angle: float, *, to_turbine: PointTransform | None = None, to_pixel: PointTransform | None = None
) -> xr.Dataset:
    """Return `field` turned about the axis by `angle` degrees, from +x towards +y, on its own even grid.

    A field in pixels needs the mappings between pixels and turbine coordinates. Velocities are interpolated
    and turned. The other variables, which only describe them, come from the nearest node.
    """
    variables = field.variables  # far quicker than indexing the dataset
    x, y = variables["x"].values, variables["y"].values
    if angle == 0 or min(x.size, y.size) < 2:
        return field
    step = np.array([x[1] - x[0], y[1] - y[0]])
    nodes = np.stack(np.meshgrid(np.linspace(0, x.size - 1, 3), np.linspace(0, y.size - 1, 3)), -1).reshape(-1, 2)
    px, py = ((x[0], y[0]) + nodes * step).T
    px, py = to_turbine(px, py) if to_turbine else (px, py)
    back = (px + 1j * py) * np.exp(-1j * np.radians(angle))
    px, py = to_pixel(back.real, back.imag) if to_pixel else (back.real, back.imag)
    origins = (np.column_stack([px, py]) - (x[0], y[0])) / step
    source = np.linalg.lstsq(np.column_stack([nodes, np.ones(len(nodes))]), origins)[0].T.copy()
    turn = np.linalg.inv(step[:, None] * source[:, :2] / step)

    moved: dict[str, np.ndarray] = {}
    for names in VECTORS:
        if names[0] in variables:
            u, v = (np.ascontiguousarray(variables[name].values, np.float32) for name in names)
            moved[names[0]], moved[names[1]], nearest = _resample(u, v, source, turn)
    if "u_parts" in variables:
        parts = zip(*(np.ascontiguousarray(variables[name].values, np.float32) for name in ("u_parts", "v_parts")))
        moved["u_parts"], moved["v_parts"] = np.stack([_resample(u, v, source, turn)[:2] for u, v in parts], axis=1)
    outside = np.nonzero(nearest < 0)
    for name, variable in variables.items():
        if variable.dims == ("y", "x") and name not in moved:
            values = variable.values.take(nearest)
            values[outside] = Flag.MASKED if name == "flag" else np.nan if values.dtype.kind == "f" else 0
            moved[str(name)] = values
    return field.copy(deep=False, data={name: moved.get(str(name), variables[name].data) for name in field.data_vars})
