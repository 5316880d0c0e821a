"""Vector fields stored as named arrays: netCDF, HDF5 and MAT."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore.field import Flag
from pivcore.io.arrays import HDF5_MAGIC, all_datasets, flatten, text_attribute, within
from pivcore.io.fields import dialects, own, pivlab
from pivcore.io.fields.columns import CURE, name_columns
from pivcore.io.fields.conventions import as_stored
from pivcore.io.fields.grid import Grid
from pivcore.io.fields.names import find_roles
from pivcore.io.fields.texts import Choices, table_fields
from pivcore.io.files import FileError, check_bytes, check_grid, check_version, choice_error, refuse_part
from pivcore.io.matlab import load_mat
from pivcore.io.netcdf import read_dataset
from pivcore.io.tables import Table

Arrays = dict[str, tuple[np.ndarray, str]]


def _not_a_field(path: Path, names: Any) -> FileError:
    found = ", ".join(list(map(str, names))[:12]) or "nothing of use"
    return FileError(f"{path} is not a vector field: it holds {found}. It needs arrays x, y, u and v. {CURE}.")


def _renamed(path: Path, arrays: dict[str, Any], choices: Choices) -> dict[str, Any]:
    """`arrays`, with those that the user has named under their roles."""
    return dict(zip(name_columns(path, list(arrays), choices.columns), arrays.values())) if choices.columns else arrays


def _one_group(path: Path, names: list[str], part: str, choices: Choices) -> list[str]:
    """The `names` in the group or struct `part`, which must be given if several hold a field."""
    speed = choices.columns.get("u")
    groups = [
        group
        for group, _, short in (name.rpartition("/") for name in names)
        if (short == speed if speed else "u" in find_roles([short]))
    ]
    groups = list(dict.fromkeys(groups))
    inside = [group for group in groups if within(group, part)]
    if (len(inside) > 1 and part.strip("/") not in inside) or (groups and not inside):
        raise choice_error(path, "fields", [group or "/" for group in groups], "" if inside else part)
    chosen = part.strip("/") if part.strip("/") in inside else inside[0] if inside else ""
    rivals = [group for group in groups if not within(chosen, group)]
    # The coordinates may lie outside the group, as they are often shared; its own come last and so prevail.
    kept = [name for name in names if not any(within(name, group) for group in rivals)]
    return sorted(kept, key=lambda name: name.rpartition("/")[0] == chosen)


def _from_arrays(
    path: Path, arrays: Arrays, source: str, choices: Choices, *, frames_last: bool = False
) -> list[xr.Dataset]:
    """Fields from anyone's arrays x, y, u, v; x and y are vectors or as from ``meshgrid``, in either indexing."""
    entries = list(arrays.values())
    roles = {role: (entries[k][0], unit or entries[k][1]) for role, (k, unit) in find_roles(list(arrays)).items()}
    if not {"x", "y", "u", "v"} <= set(roles):
        raise _not_a_field(path, arrays)
    x, y = (np.squeeze(roles[axis][0]).astype(float) for axis in "xy")
    if x.ndim == 1 and x.shape == y.shape == np.squeeze(roles["u"][0]).shape:  # a list of points
        columns = {f"{role} [{unit}]": array.ravel() for role, (array, unit) in roles.items() if array.size == x.size}
        fields = table_fields(
            path, "", Table(path, list(columns), list(columns.values())), Choices({}, choices.spacing)
        )
        return [field.assign_attrs(source_format=source) for field in fields]
    choices.refuse(path, f"a file of {source} arrays", columns=False)
    turned = False
    if x.ndim == y.ndim == 2:
        turned = bool(np.ptp(x[0]) < np.ptp(x[:, 0]))
        x, y = (x.T, y.T) if turned else (x, y)
        if max(np.ptp(x, axis=0).max() / np.ptp(x), np.ptp(y, axis=1).max() / np.ptp(y)) > 1e-4:
            raise FileError(f"{path}: its grid is turned or curved. Resample it on a grid along x and y.")
        x, y = x[0], y[:, 0]
    shape = roles["u"][0].shape
    values = {
        role: array.astype(float) for role, (array, _) in roles.items() if array.shape == shape and role not in "xyz"
    }
    for role, array in values.items():
        array = np.moveaxis(array, -1, 0) if frames_last and array.ndim == 3 else array
        array = array.reshape(-1, *array.shape[-2:]) if array.ndim > 1 else array
        values[role] = (
            array.swapaxes(1, 2) if array.ndim == 3 and (turned or array.shape[1:] != (y.size, x.size)) else array
        )
    if x.ndim != 1 or min(x.size, y.size) < 2 or "v" not in values or values["u"].shape[1:] != (y.size, x.size):
        raise FileError(
            f"{path}: u {shape} and v do not fit x {x.shape} and y {y.shape}. Store them as (len(y), len(x))."
        )
    times = np.ravel(roles.get("time", ((),))[0])
    fields = []
    for k in range(len(values["u"])):
        grid = Grid(x, y, np.arange(x.size * y.size), x_fastest=True, y_descends=bool(y[-1] < y[0]))
        export = dialects.Export(
            "", grid, {role: array[k] for role, array in values.items()}, roles["x"][1], roles["u"][1]
        )
        field = dialects.plain(export).assign_attrs(source_format=source)
        if len(times) == len(values["u"]) and times.dtype.kind in "iuf":
            field = field.assign_coords(time=((), times[k], {"units": roles["time"][1]}))
        fields.append(field)
    return fields


def _pivview(path: Path, stored: xr.Dataset) -> list[xr.Dataset]:
    """PIVview gives the corners of its grid, and bit flags: 1 active, 2 masked, 4 no result, 8 disabled,
    32 interpolated, 128 edited by hand.
    """
    vectors = stored["velocity" if "velocity" in stored else "piv_data"]
    if not {"coord_min", "coord_max"} <= set(vectors.attrs):
        maker = "DaVis" if "LAVIS" in str(stored.attrs).upper() else "a PIV program"
        raise FileError(
            f"{path} is a netCDF export of {maker} that states no coordinates for its vectors. "
            "Export the field as Tecplot text, or give its vc7 file."
        )
    rows, cols = vectors.shape[-3:-1]
    low, high = vectors.attrs["coord_min"], vectors.attrs["coord_max"]
    x, y = np.linspace(low[0], high[0], cols), np.linspace(low[1], high[1], rows)
    planes = vectors.values.astype(float).reshape(-1, rows, cols, vectors.shape[-1])
    bits = stored["piv_flags"].values.astype(np.uint8) if "piv_flags" in stored else np.ones(planes.shape[:3], np.uint8)
    rules = [(bits & 1 == 0) | (bits & 2 > 0), bits & (4 | 8) > 0, bits & (32 | 128) > 0]
    flags = np.select(rules, [Flag.MASKED, Flag.FAILED, Flag.REPLACED], Flag.MEASURED).reshape(planes.shape[:3])
    units = vectors.attrs.get("coord_units", ""), vectors.attrs.get("units", "")
    return [
        as_stored(
            x, y, dict(zip("uvw", np.moveaxis(plane, -1, 0))), flag, units, [], source_format="PIVview", y_axis="up"
        )
        for plane, flag in zip(planes, flags)
    ]


def _read_hdf5(path: Path, part: str, choices: Choices) -> list[xr.Dataset] | None:
    """The fields of a plain HDF5 file, or None if it is netCDF."""
    import h5py

    with h5py.File(path, "r") as file:
        if "_NCProperties" in file.attrs or "format_version" in file.attrs:
            return None
        items = all_datasets(file)
        names = _one_group(path, list(items), part, choices)
        named = _renamed(path, {name.rpartition("/")[2]: items[name] for name in names}, choices)
        shorts = list(named)
        chosen = {shorts[k]: named[shorts[k]] for k, _ in find_roles(shorts).values()}
        check_bytes(path, sum(item.nbytes for item in chosen.values()))
        if not {"x", "y", "u", "v"} <= set(find_roles(shorts)):
            raise _not_a_field(path, names)
        for item in chosen.values():
            check_grid(path, 1, max(item.size, 1))
        arrays = {name: (np.asarray(item[()]), text_attribute(item, "units", "unit")) for name, item in chosen.items()}
    return _from_arrays(path, arrays, "HDF5", choices)


def read_netcdf_fields(path: Path, head: bytes, part: str, choices: Choices) -> list[xr.Dataset]:
    """One of pivcore's own files comes back whole, with any leading dimension."""
    if head.startswith(HDF5_MAGIC) and (fields := _read_hdf5(path, part, choices)):
        return fields
    refuse_part(path, part)
    stored = read_dataset(path)
    if "piv_data" in stored:
        choices.refuse(path, "a PIV program's netCDF file")
        return _pivview(path, stored)
    is_field = {"x", "y"} <= set(stored.coords) and {"u", "v"} <= set(stored) and stored.u.dims[-2:] == ("y", "x")
    if is_field and "flag" in stored and stored.u.ndim <= 3:
        choices.refuse(path, "a field as pivcore stores it")
        source = "pivcore netCDF" if "pivcore_version" in stored.attrs else "netCDF"
        return [
            stored.sortby([axis for axis in "xy" if stored[axis][0] > stored[axis][-1]]).assign_attrs(
                source_format=source
            )
        ]
    if {"x", "y"} <= set(stored.dims):
        stored = stored.transpose(..., "y", "x")
    arrays = {str(name): (array.values, str(array.attrs.get("units", ""))) for name, array in stored.variables.items()}
    return _from_arrays(path, _renamed(path, arrays, choices), "netCDF", choices)


def _own_mat(path: Path, variables: dict[str, Any]) -> list[xr.Dataset]:
    check_version(path, np.ravel(variables["format_version"])[0])
    attrs = json.loads(variables["attributes"]) | {"source_format": "pivcore MAT"}
    x, y = variables["x"].ravel(), variables["y"].ravel()
    columns = {f"{name} [{unit}]": np.atleast_3d(variables[name]) for name, unit in variables["units"].items()}
    count = max(values.shape[2] for values in columns.values())
    return [
        own.from_columns(
            x, y, {name: values[..., min(k, values.shape[2] - 1)] for name, values in columns.items()}, attrs
        )
        for k in range(count)
    ]


def read_mat_fields(path: Path, part: str, choices: Choices) -> list[xr.Dataset]:
    # A session also holds images and the state of its window, which are not loaded.
    variables = load_mat(path, {*pivlab.VARIABLES, "x", "y", "format_version"})
    is_own = "format_version" in variables
    if is_own or pivlab.is_pivlab(variables):
        refuse_part(path, part)
        choices.refuse(path, f"a MAT file of {'pivcore' if is_own else 'PIVlab'}")
        return _own_mat(path, load_mat(path)) if is_own else pivlab.read_pivlab(path, variables)
    variables = load_mat(path)
    found = {name: (values, unit) for name, values, unit in flatten(variables)}
    arrays = {name.rpartition("/")[2]: found[name] for name in _one_group(path, list(found), part, choices)}
    arrays = _renamed(path, arrays, choices)
    if "u" not in find_roles(list(arrays)):
        raise _not_a_field(path, [name + " (a MATLAB object)" * (value is None) for name, value in variables.items()])
    return _from_arrays(path, arrays, "MAT", choices, frames_last=True)
