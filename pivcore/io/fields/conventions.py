"""From a file's own units and axes to pivcore's."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore.field import make_field
from pivcore.fields.variables import transform, units_for
from pivcore.io.fields.grid import evened
from pivcore.io.fields.names import STRESSES, VELOCITIES, Column
from pivcore.io.files import FileError
from pivcore.io.units import base_unit, conversion, spelling, square_root, unit_size
from pivcore.notes import add_assumption, read_assumptions

Units = tuple[str, str]  # of length and of velocity; empty if not stated
UNKNOWN = "unknown"
DEVIATION = "standard deviation"
UNITLESS_TIMES = "times have no unit in the file"
_MARKERS = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)
_HUGE = 1e9  # Insight writes 9.99e9, and netCDF fills with 1e37


def looks_like_pixels(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether unitless coordinates are those of interrogation windows: whole or half numbers, none negative."""
    return all(axis.min() >= 0 and np.all(2 * axis % 1 == 0) and np.abs(np.diff(axis)).min() >= 2 for axis in (x, y))


def default_units(stated: Units, usual: Units, reason: str, assumed: list[str]) -> Units:
    """The `stated` units of length and velocity. A `usual` one fills in, and is added to `assumed`."""
    for quantity, option, unit, default in zip(("lengths", "velocities"), ("length", "velocity"), stated, usual):
        if not unit:
            assumed.append(f"{quantity} have no unit in the file: {default}{reason} (--{option}-units sets it)")
    return stated[0] or usual[0], stated[1] or usual[1]


def _blank_markers(values: dict[str, np.ndarray], assumed: list[str]) -> None:
    """Put NaN for the likes of -999 and 9.99e9, where they fill both u and v or lie far beyond all other values."""
    u, v = (values.get(name, np.full(1, np.nan)) for name in "uv")
    for role in (role for role in (*VELOCITIES, *STRESSES) if role in values):
        size = np.abs(values[role])
        if not (size >= _MARKERS[0]).any():
            continue
        marked = np.isin(size.round(2), _MARKERS) | (size >= _HUGE) & np.isfinite(size)
        marked &= (u == v) | (size > 2 * size.max(where=~marked & np.isfinite(size), initial=0))
        if marked.any():
            assumed.append(f"{values[role][marked][0]:g} marks a missing value")
            values[role] = np.where(marked, np.nan, values[role])


def in_like_units(path: Path, values: dict[str, np.ndarray], roles: dict[str, Column], assumed: list[str]) -> dict:
    """`values` with the signs of their headings, in the units of x and u, and NaN where they are marked as missing."""
    _blank_markers(values, assumed)
    length, velocity = roles["x"].unit, roles["u" if "u" in roles else "u_std"].unit
    converted = {}
    for role, column in values.items():
        unit, wanted = roles[role].unit, length if role in ("y", "z") else velocity if role in VELOCITIES else ""
        factor = conversion(unit, wanted) if unit and wanted else 1.0
        if factor is None:
            raise FileError(f"{path}: {role} is in {unit}, which does not go with {wanted}. Export like units.")
        if role in STRESSES and (root := square_root(unit)):
            factor = (conversion(root, velocity) or 1.0) ** 2
        converted[role] = roles[role].sign * factor * column
    return converted


def marked_bad(path: Path, values: dict[str, np.ndarray], assumed: list[str]) -> np.ndarray:
    """The vectors that a table's marks reject. A ``flag`` or ``mask`` may have 0 for good vectors, or for bad ones."""
    u, v = (values.get(name, values.get(f"{name}_std", np.zeros(1))) for name in "uv")
    blank = (u == 0) & (v == 0) | np.isnan(u + v)
    bad = np.zeros(u.shape, bool) | ~(values.get("valid", np.ones(1)) > 0) | (values.get("missing", 0) != 0)
    for name in (name for name in ("flag", "mask") if name in values):
        zero = values[name] == 0
        inverted = blank[zero].all() and not blank.all()  # 0 as good would leave no vector
        cure = "--columns valid=NAME or missing=NAME"
        if not inverted and np.sum(~zero & ~blank) > np.sum(zero & ~blank) and not {"valid", "missing"} & set(values):
            raise FileError(f"{path}: most of its vectors have a {name} other than 0. Say what that means: {cure}.")
        bad |= zero if inverted else ~zero
        assumed.append(f"a vector is good where the column {name!r} is {'not ' * bool(inverted)}0 ({cure} decides)")
    return bad


def as_stored(
    x: np.ndarray,
    y: np.ndarray,
    values: dict[str, np.ndarray],
    flag: np.ndarray | None,
    units: Units,
    assumed: list[str],
    time_units: str = "",
    **attrs: Any,
) -> xr.Dataset:
    """A field in the `units` of length and velocity that its file has, from arrays named by their roles."""
    length, velocity = (spelling(unit) or UNKNOWN for unit in units)
    if "u" not in values:
        values = {name: values[f"{name}_std"] for name in "uvw" if f"{name}_std" in values}
        attrs["content"] = DEVIATION
    missing = ~np.isfinite(values["u"] + values["v"]) | (False if flag is None else flag > 1)
    extra: dict[str, Any] = {
        role: (np.where(missing, np.nan, values[role]), units_for(role, velocity))
        for role in (*VELOCITIES, *STRESSES)
        if role in values and role not in ("u", "v", "w")
    }
    is_planar = "w" not in values or not np.nan_to_num(values["w"]).any()  # planar exports fill w with zeros
    if "count" in values:
        extra["count"] = values["count"], "1"
    field = make_field(
        evened(x),
        evened(y),
        values["u"],
        values["v"],
        w=None if is_planar else values["w"],
        flag=flag,
        length_units=length,
        velocity_units=velocity,
        extra=extra,
    )
    field.attrs.update(attrs)
    add_assumption(field, *assumed)
    times = values.get("time", np.zeros(0))
    if (times := np.unique(times[np.isfinite(times)])).size == 1:
        return field.assign_coords(time=((), times[0], {"units": time_units}))
    return field


def _transformed(field: xr.Dataset, along_x: float, along_y: float, units: str) -> xr.Dataset:
    """`field` with every vector's components times these factors, which gives velocities in `units`."""
    planes = transform({str(name): each.values for name, each in field.items()}, np.diag([along_x, along_y]))
    changed = {name: unit for name in planes if (unit := units_for(name, units))}
    return field.assign({name: (field[name].dims, planes[name], {"units": unit}) for name, unit in changed.items()})


def turn_y_over(field: xr.Dataset, origin: float = 0.0) -> xr.Dataset:
    """The same flow along the opposite axis, ``origin - y``. The axis of w stays as it is."""
    sign = 1 if field.attrs.get("content") == DEVIATION else -1
    field = _transformed(field.isel(y=slice(None, None, -1)), 1, sign, field.u.attrs.get("units", UNKNOWN))
    field = field.assign_coords(y=("y", origin - field.y.values, field.y.attrs))
    return field.assign_attrs(y_axis="up" if field.attrs.get("y_axis", "down") == "down" else "down")


def only_count(times: np.ndarray) -> bool:
    """Whether times that have no unit are all equal, or are whole numbers that go by ones, as those of fields do."""
    steps = np.diff(np.unique(times))
    return times.size > 1 and (not steps.size or (steps.min() == 1 and not (times % 1).any()))


def with_seconds(fields: list[xr.Dataset]) -> list[xr.Dataset]:
    """The fields of one file with their ``time`` in s, or without one where it is no time, as a count of fields is."""
    if not all("time" in field.coords and field.time.dtype.kind in "iuf" for field in fields):
        return fields
    unit = str(fields[0].time.attrs.get("units", "")).partition(" since ")[0]
    times = np.concatenate([np.ravel(field.time) for field in fields])
    size = None if not unit and only_count(times) else unit_size(unit or "s", "time")
    timed = []
    for field in fields:
        if size:
            field = field.assign_coords(time=(field.time.dims, size * field.time.values, {"units": "s"}))
        elif not field.time.ndim:
            field = field.drop_vars("time")
        if not unit:
            taken = "s" if size else "they only number the fields"
            add_assumption(field, f"{UNITLESS_TIMES}: {taken} (--time-step sets them)")
        timed.append(field)
    return timed


def region_error(path: Path, x: np.ndarray, y: np.ndarray) -> FileError:
    span = ",".join(f"{end:g}" for end in (x.min(), y.min(), x.max(), y.max()))
    return FileError(f"{path} has too few points in the region. Give a --region within {span}, in the file's unit.")


def check_units(length_units: str | None, velocity_units: str | None) -> None:
    for name, unit, bases, cure in (
        ("length", length_units, ("m", "px"), "m, cm, mm, um, in or px"),
        ("velocity", velocity_units, ("m/s", "px"), "m/s, cm/s, mm/s or px"),
    ):
        if unit is not None and (base_unit(unit) or (None,))[0] not in bases:
            raise ValueError(f"{unit!r} is not a unit of {name}. Use {cure}.")


def standardise(path: Path, field: xr.Dataset, length_units: str | None, velocity_units: str | None) -> xr.Dataset:
    """Convert to SI with y up, where the units allow. Units given by the user replace those of the file."""
    field = field.copy()
    stored = str(field.x.attrs.get("units", UNKNOWN)), str(field.u.attrs.get("units", UNKNOWN))
    field.attrs.setdefault("y_axis", "down" if stored[0] == "px" else "up")
    stated = {name: unit for name, unit in (("lengths", length_units), ("velocities", velocity_units)) if unit}
    if stated:
        lines = read_assumptions(field)
        field.attrs["assumed"] = "\n".join(line for line in lines if not line.startswith(tuple(stated)))
        for quantity, unit in stated.items():
            add_assumption(field, f"{quantity} are in {unit}, as you said")
    length, scale = base_unit(length_units or stored[0]) or (stored[0], 1.0)
    velocity, speed = base_unit(velocity_units or stored[1]) or (stored[1], 1.0)
    if (length, scale) != (stored[0], 1.0):
        field = field.assign_coords({axis: (axis, field[axis].values * scale, {"units": length}) for axis in "xy"})
    if (velocity, speed) != (stored[1], 1.0):
        field = _transformed(field, speed, speed, velocity)
    if length == "m" and field.attrs["y_axis"] == "down":
        field = turn_y_over(field)
        add_assumption(field, "y pointed down the image, so y and v have changed sign")
    if not all(np.isfinite(axis).all() and (np.diff(axis) > 0).all() for axis in (field.x.values, field.y.values)):
        raise FileError(f"{path}: its coordinates repeat or are not numbers. Export it again, with its scales.")
    field.attrs.setdefault("content", "velocity")
    return field
