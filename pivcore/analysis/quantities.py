"""Every quantity by its name, as `pivcore plot` and the viewer offer them."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from pivcore.analysis import gradients
from pivcore.analysis.gamma import gamma1, gamma2
from pivcore.analysis.grid import (
    ascending,
    checked,
    energy_units,
    on_grid,
    plane_by_plane,
    series_dimension,
    units_of,
    velocity,
)
from pivcore.checks import suggestion
from pivcore.field import y_points_down
from pivcore.fields.screening import series_mean


@plane_by_plane
def speed(field: xr.Dataset) -> xr.DataArray:
    """Return the length of the velocity, with `w` if the field has it.

    Parameters
    ----------
    field : xarray.Dataset
        `u`, `v` and perhaps `w` on ``(y, x)``, or a series of such fields.

    Returns
    -------
    xarray.DataArray
        In the units of `u`, and with its dimensions.
    """
    values = np.hypot(*velocity(field))
    if "w" in field:
        values = np.hypot(values, field.w.transpose("y", "x").values)
    return on_grid(field, values, "speed", units_of(field.u))


def turbulent_energy(field: xr.Dataset) -> xr.DataArray:
    """Return half the sum of the variances of `u` and `v`, and of `w` if that is known.

    Nothing is assumed about a component that was not measured, and the noise of the measurement is not taken off.

    Parameters
    ----------
    field : xarray.Dataset
        An average with the stresses `uu` and `vv` or the deviations `u_std` and `v_std`, or else a series on
        ``(time, y, x)``. Of that, what its mean leaves out is left out here too.

    Returns
    -------
    xarray.DataArray
        In m2/s2 or px2, on ``(y, x)`` and on an average's phases. The attribute ``components`` is "uv" or "uvw".
    """
    field = checked(field)
    variances = {name: variance for name in "uvw" if (variance := _stored_variance(field, name)) is not None}
    if not {"u", "v"} <= variances.keys():
        if field.u.sizes.get("time", 0) < 2:
            raise ValueError("a single field has no turbulent energy. Give an average with its stresses, or a series.")
        return turbulent_energy(series_mean(field))
    energy = sum(variances.values(), xr.zeros_like(variances["u"])).where(field.u.notnull()) / 2
    energy.attrs = {"units": energy_units(field), "components": "".join(variances)}
    return _with_y_axis(energy.rename("tke"), field)


def _stored_variance(field: xr.Dataset, name: str) -> xr.DataArray | None:
    if not field.attrs.get("has_stresses", True):  # a stitched field has zeros in the place of unknown stresses
        return None
    if name * 2 in field:
        return field[name * 2]
    return field[f"{name}_std"] ** 2 if f"{name}_std" in field else None


def _with_y_axis(values: xr.DataArray, field: xr.Dataset) -> xr.DataArray:
    return values.assign_attrs(y_axis="down" if y_points_down(field) else "up")


_DERIVED: dict[str, Callable[[xr.Dataset], xr.DataArray]] = {
    "speed": speed,
    "vorticity": gradients.vorticity,
    "divergence": gradients.divergence,
    "shear": gradients.shear_rate,
    "strain": gradients.strain_rate,
    "q": gradients.q_criterion,
    "swirl": gradients.swirling_strength,
    "gamma1": gamma1,
    "gamma2": gamma2,
    "tke": turbulent_energy,
}
QUANTITIES = tuple(_DERIVED)
"""The names of the derived quantities that `quantity` knows."""


def quantities_of(field: xr.Dataset) -> list[str]:
    """Return the names that `quantity` takes for this field: the derived ones, then its own variables."""
    dims = {"x", "y", series_dimension(field)}
    stored = [str(name) for name, values in field.data_vars.items() if {"x", "y"} <= set(values.dims) <= dims]
    if not field.attrs.get("has_stresses", True):
        stored = [name for name in stored if name not in ("uu", "vv", "uv")]
    if not {"u", "v"} <= set(stored) or field.attrs.get("content") == "standard deviation":
        return stored
    has_energy = "time" in dims or {"uu", "vv"} <= set(stored) or {"u_std", "v_std"} <= set(stored)
    derived = [name for name in QUANTITIES if name != "tke" or has_energy]
    return list(dict.fromkeys(["speed", *(name for name in "uvw" if name in stored), *derived, *stored]))


def quantity(field: xr.Dataset, name: str) -> xr.DataArray:
    """Return a derived quantity, or one of the field's own variables, by its name.

    Parameters
    ----------
    field : xarray.Dataset
        A field on ``(y, x)``, or a series of them.
    name : str
        One of `QUANTITIES`, or a variable on the grid, such as "u", "w", "uv" or "peak_ratio".

    Returns
    -------
    xarray.DataArray
        On the field's grid, with the attribute ``units``.
    """
    field = ascending(field)
    if name in _DERIVED and ("u" in field or name not in field):
        return _DERIVED[name](field)
    known = quantities_of(field)
    if name not in known:
        raise ValueError(f"the field has no quantity {name!r}. {suggestion(name, known)}")
    return _with_y_axis(field[name].transpose(..., "y", "x"), field)
