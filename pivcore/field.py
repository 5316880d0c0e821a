"""The vector field that every part of pivcore passes on."""

from enum import IntEnum

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

# Coordinates that differ by less than this share of the field's width, or of a step, differ by an export's rounding.
_SAME_WIDTH, _SAME_STEP = 1e-4, 0.01


class Flag(IntEnum):
    """Where a vector came from. Masked and failed vectors are NaN.

    Attributes
    ----------
    MEASURED
        The vector was measured and passed the validation.
    REPLACED
        It was interpolated from its neighbours.
    MASKED
        Its place was left out, so nothing was measured.
    FAILED
        No credible vector was found.
    """

    MEASURED = 0
    REPLACED = 1
    MASKED = 2
    FAILED = 3


def make_field(
    x: ArrayLike,
    y: ArrayLike,
    u: ArrayLike,
    v: ArrayLike,
    *,
    w: ArrayLike | None = None,
    flag: ArrayLike | None = None,
    length_units: str = "m",
    velocity_units: str = "m/s",
    extra: dict[str, tuple[ArrayLike, str]] | None = None,
) -> xr.Dataset:
    """Build a field on ``(y, x)`` with ascending coordinates.

    Parameters
    ----------
    x, y : array, shapes (nx,) and (ny,)
        Coordinates, ascending or descending.
    u, v : array, shape (ny, nx)
        Components along +x and +y; NaN where missing.
    w : array, shape (ny, nx), optional
        The component out of the plane, in the units of `u`. It is NaN wherever the vector is missing.
    flag : array, shape (ny, nx), optional
        `Flag` values. A vector that is not finite becomes failed unless it is masked, and a masked or
        failed one becomes NaN.
    length_units, velocity_units : str
        The units of `x` and `y`, and of `u` and `v`, such as "m" and "m/s", or "px" for both. Nothing is converted.
    extra : dict, optional
        Further variables of shape (ny, nx), as ``name: (values, units)``.

    Returns
    -------
    xarray.Dataset
        ``u``, ``v``, ``w`` if given, ``flag`` and the extra variables on (y, x), each with a ``units`` attribute.

    Examples
    --------
    >>> import numpy as np
    >>> import pivcore
    >>> u = np.array([[1.0, 2.0, np.nan], [4.0, 5.0, 6.0]])
    >>> field = pivcore.make_field([0.0, 0.1, 0.2], [0.0, 0.1], u, np.zeros((2, 3)))
    >>> field.u.units, pivcore.Flag(int(field.flag[0, 2])).name
    ('m/s', 'FAILED')
    """
    x, y, u, v = (np.asarray(part) for part in (x, y, u, v))
    if x.ndim != 1 or y.ndim != 1 or not u.shape == v.shape == (y.size, x.size):
        raise ValueError(
            f"u {u.shape} and v {v.shape} do not fit x {x.shape} and y {y.shape}. "
            "Give 1D coordinates and components of shape (len(y), len(x))."
        )
    components = {"u": u, "v": v}
    if w is not None:
        components["w"] = np.asarray(w)
        if components["w"].shape != u.shape:
            raise ValueError(f"w {components['w'].shape} does not fit u {u.shape}. Give components of one shape.")
        if "w" in (extra or {}):
            raise ValueError("w is given twice, by itself and among the extra variables. Leave one out.")
    flags = np.zeros(u.shape, np.uint8) if flag is None else np.array(flag, np.uint8)
    flags[~(np.isfinite(u) & np.isfinite(v)) & (flags != Flag.MASKED)] = Flag.FAILED
    missing = flags >= Flag.MASKED
    plane = ("y", "x")
    flag_attrs = {
        "units": "1",
        "flag_values": np.array(list(Flag), np.uint8),
        "flag_meanings": " ".join(member.name.lower() for member in Flag),
    }
    field = xr.Dataset(
        {
            **{
                name: (plane, np.where(missing, np.nan, values), {"units": velocity_units})
                for name, values in components.items()
            },
            "flag": (plane, flags, flag_attrs),
            **{name: (plane, np.asarray(values), {"units": units}) for name, (values, units) in (extra or {}).items()},
        },
        coords={name: (name, axis.astype(float), {"units": length_units}) for name, axis in (("x", x), ("y", y))},
    )
    descending = [name for name, axis in (("x", x), ("y", y)) if np.any(np.diff(axis.astype(float)) < 0)]
    return field.sortby(descending) if descending else field


def plane_of(field: xr.Dataset, name: str) -> np.ndarray:
    """Return a variable's values on (y, x)."""
    variable = field.variables[name]  # far quicker than indexing the dataset
    return (variable if variable.dims == ("y", "x") else variable.transpose("y", "x")).values


def same_axis(axis: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether two axes have the same coordinates, but for rounding."""
    within = np.ptp(axis) * max(_SAME_WIDTH, _SAME_STEP / axis.size)
    return axis.size == other.size and bool((abs(other - axis) <= within).all())


def same_grid(first: xr.Dataset, other: xr.Dataset) -> bool:
    """Tell whether two fields have the same coordinates, but for rounding."""
    return all(same_axis(first.variables[name].values, other.variables[name].values) for name in "xy")


def y_points_down(data: xr.Dataset | xr.DataArray) -> bool:
    """Tell whether y runs down the picture, as it does in px unless a file says otherwise."""
    return data.attrs.get("y_axis", "down" if data.y.attrs.get("units") == "px" else "up") == "down"
