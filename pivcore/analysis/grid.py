"""What the analyses share: the checks of a field, the direction of its y axis, and the units of results."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np
import xarray as xr

from pivcore.field import Flag, y_points_down
from pivcore.fields import variables
from pivcore.fields.sampling import is_even, spacing
from pivcore.geometry.azimuth import wrapped

Options = ParamSpec("Options")
Data = TypeVar("Data", xr.Dataset, xr.DataArray)
Result = TypeVar("Result", xr.Dataset, xr.DataArray)

UNKNOWN = "unknown"
_SPELLINGS = {"m s-1": "m/s", "px/frame": "px"}
# By the units of length and of velocity: those of a rate, of its square, and of a circulation.
_DERIVED_UNITS = {("m", "m/s"): ("1/s", "1/s2", "m2/s"), ("px", "px"): ("1/pair", "1/pair2", "px2/pair")}


def units_of(variable: xr.DataArray) -> str:
    units = str(variable.attrs.get("units", UNKNOWN))
    return _SPELLINGS.get(units, units)


def _derived_units(field: xr.Dataset) -> tuple[str, str, str]:
    length, velocity = units_of(field.x), units_of(field.u)
    if UNKNOWN in (length, velocity):
        return UNKNOWN, UNKNOWN, UNKNOWN
    mixed = f"({velocity})/{length}", f"(({velocity})/{length})2", f"({velocity}) {length}"
    return _DERIVED_UNITS.get((length, velocity), mixed)


def rate_units(field: xr.Dataset, *, squared: bool = False) -> str:
    return _derived_units(field)[1 if squared else 0]


def circulation_units(field: xr.Dataset) -> str:
    return _derived_units(field)[2]


def energy_units(field: xr.Dataset) -> str:
    return variables.squared(units_of(field.u))


def handedness(field: xr.Dataset) -> int:
    """Return the factor that makes a turn from +x to +y positive if it is counter-clockwise in the picture."""
    return -1 if y_points_down(field) else 1


def ascending(data: Data) -> Data:
    """Check that `data` lies on a grid, and return it with x and y ascending."""
    if not isinstance(data, xr.Dataset | xr.DataArray) or not {"x", "y"} <= set(data.dims) & set(data.coords):
        raise ValueError("the data are not on the coordinates y and x. Use pivcore.read_field or make_field.")
    for name in "xy":
        if not data.indexes[name].is_monotonic_increasing:
            data = data.sortby(name)
        if not (np.diff(data[name].values) > 0).all():
            raise ValueError(f"the field's {name} values repeat or are not numbers. Give each node its own.")
    return data


def checked(field: xr.Dataset) -> xr.Dataset:
    """Check that `field` holds velocities, and return it with x and y ascending."""
    field = ascending(field)
    if not isinstance(field, xr.Dataset) or not {"u", "v"} <= set(field.data_vars):
        raise ValueError("the data have no velocities u and v. Give a field, as pivcore.read_field returns it.")
    if field.attrs.get("content") == "standard deviation":
        raise ValueError("the field holds standard deviations, not velocities. Give the mean field.")
    if min(field.sizes["x"], field.sizes["y"]) < 2:
        raise ValueError(f"the field has only {field.sizes['x']} x {field.sizes['y']} vectors. It needs 2 x 2 or more.")
    return field


def series_dimension(data: xr.Dataset | xr.DataArray) -> str | None:
    """Return the dimension that the velocity, or the pressure of a result of loads, has beside y and x."""
    if isinstance(data, xr.Dataset):
        return next((series_dimension(data[name]) for name in ("u", "pressure") if name in data), None)
    return next((str(name) for name in data.dims if name not in ("x", "y")), None)


def seconds(data: xr.Dataset | xr.DataArray, purpose: str) -> np.ndarray:
    """Return the times of a series in s, or refuse it as unfit for `purpose`."""
    if "time" not in data.dims:
        raise ValueError(f"{purpose} needs a series in time. Give a folder of fields, or data on the dimension 'time'.")
    if "time" not in data.coords:
        raise ValueError(
            "the time dimension has no values, so its fields are only numbered. Add them in s: assign_coords(time=...)."
        )
    times, units = data.time.values, data.time.attrs.get("units", "s")
    if times.dtype.kind in "mM":
        times = (times - times[0]) / np.timedelta64(1, "s")
    elif units == "1":
        raise ValueError(
            f"the fields are only numbered, and {purpose} needs their times. Give time_step or times when you open "
            "the series (--time-step)."
        )
    elif units not in ("s", "seconds"):
        raise ValueError(f"the series' time is in {units}. Give it in s.")
    if not np.isfinite(times).all() or np.unique(times).size < times.size:
        raise ValueError("some times of the series are repeated or missing. Give each field its own time in s.")
    return times.astype(float)


def central_phase(stitched: xr.Dataset, azimuth: float | None = None) -> int:
    """Return the index of the phase nearest to `azimuth`; by default to the station, or else of the middle one."""
    if azimuth is None:
        azimuth = stitched.attrs.get("station", float(stitched.azimuth[stitched.sizes["phase"] // 2]))
    return int(np.argmin(abs(wrapped(stitched.azimuth.values - azimuth))))


def plane_by_plane(
    function: Callable[Concatenate[xr.Dataset, Options], Result],
) -> Callable[Concatenate[xr.Dataset, Options], Result]:
    """Let a function of one checked plane take a series too, of which it then loads one field at a time."""

    def apply(field: xr.Dataset, *args: Options.args, **kwargs: Options.kwargs) -> Result:
        field = checked(field)
        along = series_dimension(field)
        if along is None:
            return function(field, *args, **kwargs)
        return stack([apply(field.isel({along: at}), *args, **kwargs) for at in range(field.sizes[along])], field)

    return wraps(function)(apply)


def stack(results: list[Result], series: xr.Dataset | xr.DataArray) -> Result:
    """Join the results of a series' fields along its dimension."""
    along = series_dimension(series)
    labels = {name: values for name, values in series.coords.items() if values.dims == (along,)}
    parts = [result.drop_vars(list(labels), errors="ignore") for result in results]
    return xr.concat(parts, along, coords="minimal", compat="override", join="exact").assign_coords(labels)


def velocity(plane: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return u and v on (y, x), both NaN wherever the vector is missing."""
    u, v = (plane[name].transpose("y", "x").values.astype(float) for name in "uv")
    missing = ~(np.isfinite(u) & np.isfinite(v))
    if "flag" in plane:
        missing |= plane.flag.transpose("y", "x").values >= Flag.MASKED
    return np.where(missing, np.nan, u), np.where(missing, np.nan, v)


def on_grid(plane: xr.Dataset, values: np.ndarray, name: str, units: str) -> xr.DataArray:
    """Wrap `values` (ny, nx) as a variable of `plane`, which remembers the direction of y."""
    attrs = {"units": units, "y_axis": "down" if y_points_down(plane) else "up"}
    return xr.DataArray(values, {"y": plane.y.variable, "x": plane.x.variable}, ("y", "x"), name, attrs)


def even_steps(field: xr.Dataset) -> tuple[float, float]:
    """Return the steps along x and y, which must be constant."""
    for name in "xy":
        if not is_even(field[name].values):
            raise ValueError(
                f"the field's {name} values are not evenly spaced. Interpolate it to a regular grid first, as with "
                f"field.interp({name}=...)."
            )
    return spacing(field.x.values), spacing(field.y.values)
