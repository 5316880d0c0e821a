"""Completing a symmetric flow of which one half was measured."""

import numpy as np
import xarray as xr

from pivcore.field import Flag
from pivcore.fields.sampling import EVEN_WITHIN, interpolate, spacing
from pivcore.fields.variables import transform
from pivcore.loads.planes import even_field
from pivcore.notes import add_assumption


def mirrored(field: xr.Dataset, *, x: float | None = None, y: float | None = None) -> xr.Dataset:
    """Return a field with its mirror image in a line of symmetry.

    The side with more of the field is kept, and its image replaces the other. `body_force` knows that both sides then
    share their errors.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` in m/s on ``(y, x)`` or ``(time, y, x)``, with x and y in m.
    x, y : float
        One of them: where the line is, in m.

    Returns
    -------
    xarray.Dataset
        On the field's own grid, continued. The image is interpolated, unless the line lies on nodes or midway between.

    Examples
    --------
    >>> import numpy as np
    >>> import pivcore
    >>> axis = np.arange(1, 9) / 100
    >>> half = pivcore.make_field(axis, axis, np.full((8, 8), 3.0), np.ones((8, 8)))
    >>> whole = pivcore.loads.mirrored(half, y=0)
    >>> whole.sizes["y"], whole.v[[0, 8, -1], 0].values.tolist()
    (17, [-1.0, nan, 1.0])
    """
    lines = {name: place for name, place in (("x", x), ("y", y)) if place is not None}
    if len(lines) != 1:
        raise ValueError("a mirror is one line. Give either its x or its y, in m.")
    ((name, line),), field = lines.items(), even_field(field)
    axis = field[name].values
    step, extent = spacing(axis), np.ptp(axis)
    if not axis[0] - extent / 2 <= line <= axis[-1] + extent / 2:
        raise ValueError(
            f"the mirror at {name}={line:g} is far from the field, whose {name} runs from {axis[0]:.4g} to "
            f"{axis[-1]:.4g} m. Give the line of symmetry in m."
        )
    half_steps = 2 * (line - axis[0]) / step
    half_steps = round(half_steps) if abs(half_steps - round(half_steps)) < EVEN_WITHIN else half_steps
    last = axis.size - 1
    nodes = np.arange(min(0, np.ceil(half_steps - last)), max(last, np.floor(half_steps)) + 1)
    image = nodes < half_steps / 2 if half_steps < last else nodes > half_steps / 2
    at = {"x": field.x.values, "y": field.y.values} | {
        name: axis[0] + step * np.where(image, half_steps - nodes, nodes)
    }
    gridded = {str(key): each.transpose(..., "y", "x") for key, each in field.items() if {"x", "y"} <= set(each.dims)}
    planes = {
        key: interpolate(field.x.values, field.y.values, each.values, at["x"], at["y"][:, None])
        for key, each in gridded.items()
    }
    images = transform(planes, np.diag([-1, 1] if name == "x" else [1, -1]))
    variables = {}
    for key, each in gridded.items():
        values = np.where(image if name == "x" else image[:, None], images[key], planes[key])
        if each.dtype.kind != "f":
            values = np.ceil(np.nan_to_num(values, nan=Flag.MASKED * (key == "flag")) - 1e-6).astype(each.dtype)
        variables[key] = each.dims, values, each.attrs
    result = field.drop_dims(name).assign_coords({name: (name, axis[0] + step * nodes, {"units": "m"})})
    result = result.assign(variables).assign_attrs(mirrored=1)
    add_assumption(result, f"the flow is symmetric about {name} = {line:g} m, and one half is the other's image")
    return result
