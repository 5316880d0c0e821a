"""Moving a phase average to a slightly different azimuth."""

from collections.abc import Sequence

import numba
import numpy as np
import xarray as xr
from scipy import ndimage

from pivcore.field import Flag
from pivcore.fields.variables import ALL_STRESSES, rotation, transform

VECTORS = (("u", "v"), ("u_unfiltered", "v_unfiltered"), ("u_parts", "v_parts"))
NEAREST, FURTHEST = 0.3, 4.0  # degrees at which another phase tells how the flow changes


@numba.njit(cache=True, nogil=True, inline="always")
def _cubic(t: float) -> tuple[float, float, float, float]:
    return -t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6


@numba.njit(cache=True, nogil=True)
def _resample(u: np.ndarray, v: np.ndarray, source: np.ndarray, turn: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return ``turn @ (u, v)`` taken at index ``source @ (col, row, 1)``, and the flat index of the nearest node.

    Cubic where 4 x 4 nodes are there, else a step from the nearest node along its own differences, so that
    gaps neither grow nor leak; a `Sampler`'s spline would carry a rough vector beside a gap further.
    The nearest node is -1 outside the grid.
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


def turn_field(field: xr.Dataset, angle: float) -> xr.Dataset:
    """Return a placed `field` turned about the axis by `angle` degrees, from +x towards +y, on its own even grid.

    Velocities are interpolated and turned. The other variables come from the nearest node, and stresses are turned.
    """
    variables = field.variables  # far quicker than indexing the dataset
    x, y = variables["x"].values, variables["y"].values
    if angle == 0 or min(x.size, y.size) < 2:
        return field
    first, step = np.array([x[0], y[0]]), np.array([x[1] - x[0], y[1] - y[0]])
    turn = rotation(np.radians(angle))
    source = np.column_stack([turn.T * step, turn.T @ first - first]) / step[:, None]

    def resampled(names: tuple[str, str], matrix: np.ndarray) -> dict[str, np.ndarray]:
        """Return two variables on (y, x) or on (part, y, x)."""
        u, v = (np.ascontiguousarray(variables[name].values, np.float32) for name in names)
        planes = zip(*(each.reshape(-1, y.size, x.size) for each in (u, v)))
        both = np.stack([_resample(one, other, source, matrix)[:2] for one, other in planes], axis=1)
        return {name: each.reshape(u.shape) for name, each in zip(names, both)}

    u, v, nearest = _resample(
        *(np.ascontiguousarray(variables[name].values, np.float32) for name in "uv"), source, turn
    )
    moved = {"u": u, "v": v}
    for names in VECTORS[1:]:
        moved |= resampled(names, turn) if names[0] in variables else {}
    for name in ("w", "w_unfiltered", "w_parts"):
        moved |= resampled((name, name), np.eye(2)) if name in variables else {}
    outside = np.nonzero(nearest < 0)
    for key, variable in variables.items():
        if variable.dims == ("y", "x") and key not in moved:
            values = variable.values.take(nearest)
            values[outside] = Flag.MASKED if key == "flag" else np.nan if values.dtype.kind == "f" else 0
            moved[str(key)] = values
    stresses = {name: moved[name] for name in ALL_STRESSES if name in moved}
    if np.nan_to_num(stresses.get("uv", 0)).any():  # a uv of 0 stands for an unknown one
        moved |= transform(stresses, turn)
    return field.copy(deep=False, data={name: moved.get(str(name), variables[name].data) for name in field.data_vars})


def move_average(average: xr.Dataset, angle: float, others: Sequence[tuple[xr.Dataset, float]]) -> xr.Dataset:
    """Return `average` as it is when the rotor has turned `angle` degrees further, from +x towards +y.

    `others` are the same view's other phases, each with the angle by which it lies ahead of `average`. Turning a field
    carries the flow at the blade along, but the wind and the wake with it. So the two nearest phases are turned to the
    same azimuth, and the result is interpolated between all three, which puts the wind and the wake back.
    """
    moved = turn_field(average, angle)
    angles = [0.0]
    changes: list[np.ndarray] = []
    for other, ahead in sorted(others, key=lambda each: abs(each[1])):
        apart = min(abs(ahead - each) for each in angles) >= max(NEAREST, abs(angle))
        same_grid = all(np.array_equal(other[axis], average[axis]) for axis in "xy")
        if len(changes) < 2 and apart and abs(ahead) <= FURTHEST and same_grid:
            turned = turn_field(other[["u", "v"]], angle - ahead)
            change = np.array([turned[name].values - moved[name].values for name in "uv"])
            if np.isfinite(change).any():
                rows, cols = ndimage.distance_transform_edt(np.isnan(change[0]), None, False, True)
                angles.append(ahead)
                changes.append(change[:, rows, cols])
    if not changes:
        return moved
    shares = np.linalg.solve(np.vander(angles).T, np.vander([angle], len(angles))[0])  # Lagrange's
    correction = np.tensordot(shares[1:], changes, 1).astype(np.float32)
    names = [pair for pair in VECTORS if pair[0] in moved]
    return moved.assign(
        {
            name: moved[name].copy(data=moved[name].values + part)
            for pair in names
            for name, part in zip(pair, correction)
        }
    )
