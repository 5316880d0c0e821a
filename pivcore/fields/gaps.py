"""Missing vectors: taking vectors out, and telling gaps in the data from their outer edge."""

import numpy as np
import xarray as xr

from pivcore.field import Flag


def without_vectors(field: xr.Dataset, wrong: np.ndarray, flag: Flag = Flag.MASKED) -> xr.Dataset:
    """Return `field` without the vectors at which `wrong`, on (y, x) or of the shape of ``u``, is True."""
    where = xr.Variable(("y", "x") if wrong.ndim == 2 else field.u.dims, wrong)
    changed = {}
    for name in field.data_vars:
        values = field.variables[name]
        if set(where.dims) <= set(values.dims) and (name in ("flag", "count") or values.dtype.kind == "f"):
            blank = {"flag": int(flag), "count": 0}.get(str(name), np.nan)
            hidden = where.set_dims(values.sizes).values
            changed[name] = values.copy(data=np.where(hidden, blank, values.values).astype(values.dtype))
    return field.assign(changed)


def enclosed(known: np.ndarray, radius: float, steps: tuple[float, float] = (1, 1), slack: float = 0) -> np.ndarray:
    """Return the missing nodes that no empty disc of `radius` reaches: holes and inlets, but no open country.

    `steps` are the spacings along (y, x), in the units of `radius`. Discs reach further by `slack`.
    """
    from scipy.ndimage import distance_transform_edt

    if known.all() or not known.any():
        return np.zeros_like(known)
    margin = int(radius / min(steps)) + 2
    centres = distance_transform_edt(~np.pad(known, margin), steps) > radius
    return (distance_transform_edt(~centres, steps) > radius + slack)[margin:-margin, margin:-margin] & ~known
