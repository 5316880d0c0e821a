"""Moving a phase average to a slightly different azimuth."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import ndimage

from pivcore.field import Flag
from pivcore.fields.sampling import Sampler
from pivcore.fields.variables import VECTORS, rotation, transform

NEAREST, FURTHEST = 0.3, 4.0  # degrees at which another phase tells how the flow changes
IN_PLANE = (("u", "v"), ("u_unfiltered", "v_unfiltered"), ("u_parts", "v_parts"))


def turn_field(field: xr.Dataset, angle: float) -> xr.Dataset:
    """Return a placed `field` turned about the axis by `angle` degrees, from +x towards +y, on its own even grid.

    Velocities are interpolated, and the other variables come from the nearest node, so gaps neither grow nor leak.
    """
    x, y = field["x"].values, field["y"].values
    if angle == 0 or min(x.size, y.size) < 2:
        return field
    sources = (x + 1j * y[:, None]) * np.exp(-1j * np.radians(angle))
    sampler = Sampler(x, y, np.isfinite(field["u"].values + field["v"].values))
    points, known = sampler.at(sources.real, sources.imag), sampler.covers(sources.real, sources.imag)
    outside = ~Sampler(x, y, np.ones(known.shape, bool)).covers(sources.real, sources.imag)

    def moved(name: str, values: np.ndarray) -> np.ndarray:
        if values.ndim > 2:
            return np.array([moved(name, each) for each in values])
        if name in VECTORS:
            return np.where(known, points.cubic(np.nan_to_num(values)), np.nan).astype(values.dtype)
        beyond = Flag.MASKED if name == "flag" else np.nan if values.dtype.kind == "f" else 0
        return np.where(outside, beyond, points.nearest(values)).astype(values.dtype)

    planes = {str(name): moved(str(name), each.values) for name, each in field.items() if each.dims[-2:] == ("y", "x")}
    turned = transform(planes, rotation(np.radians(angle)))
    if "uv" in planes and not np.nan_to_num(planes["uv"]).any():  # which stands for an unknown one
        turned["uv"] = planes["uv"]
    return field.copy(deep=False, data={name: turned.get(str(name), each.data) for name, each in field.items()})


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
    names = [pair for pair in IN_PLANE if pair[0] in moved]
    return moved.assign(
        {
            name: moved[name].copy(data=moved[name].values + part)
            for pair in names
            for name, part in zip(pair, correction)
        }
    )
