"""Vector fields stored as named arrays: netCDF, HDF5 and MAT."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pivcore.field import Flag
from pivcore.io.arrays import HDF5_MAGIC, all_datasets, flatten, text_attribute, within
from pivcore.io.fields import dialects, own, pivlab
from pivcore.io.fields.columns import CURE, Choices, choose_roles, name_columns
from pivcore.io.fields.conventions import as_stored, in_like_units
from pivcore.io.fields.grid import Placement
from pivcore.io.fields.names import find_roles, read_heading
from pivcore.io.fields.texts import table_fields
from pivcore.io.files import FileError, check_bytes, check_vectors, check_version, choice_error, refuse_part
from pivcore.io.matlab import load_mat
from pivcore.io.netcdf import load_dataset
from pivcore.io.tables import Table
from pivcore.notes import add_assumption


class Array(NamedTuple):
    """Values, their unit, and the names of their dimensions if the file has any."""

    values: np.ndarray
    unit: str = ""
    dims: tuple[str, ...] = ()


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


def _plane_axes(path: Path, arrays: dict[str, Array], order: str, last: bool, assumed: list[str]) -> tuple[int, int]:
    """The indices of u that run along y and x, by its shape, the `order` if known, and the names of its dimensions.

    With `last`, the frames are more likely its last index than its first.
    """
    u, sizes = arrays["u"], [arrays[axis].values.size for axis in "yx"]
    end = u.values.ndim - 1
    pairs = [(end - 1, end), (end, end - 1), (0, 1), (1, 0)]
    pairs = list(dict.fromkeys([*(pairs[2:] + pairs[:2] if last else pairs), (0, end), (end, 0)] if end > 0 else []))
    pairs = [pair for pair in pairs if [u.values.shape[k] for k in pair] == sizes and min(sizes) > 1]
    for axis, place in (("y", 0), ("x", 1)):
        labels = {axis, *arrays[axis].dims} - {""}
        named = [k for k, dim in enumerate(u.dims) if dim in labels or axis in find_roles([dim])]
        pairs = [pair for pair in pairs if pair[place] in named] or pairs
    pairs = [pair for pair in pairs if order in ("", "xy" if pair[1] < pair[0] else "yx")]
    if not pairs or not (arrays["v"].values.shape == u.values.shape or _is_permuted(arrays["v"], u)):
        raise FileError(
            f"{path}: u {u.values.shape} and v do not fit {sizes[1]} values of x and {sizes[0]} of y"
            f"{f' in the order {order}' * bool(order)}. Store them as (len(y), len(x))."
        )
    if len(pairs) > 1:
        assumed.append(
            f"the arrays are square and do not name their axes: index {pairs[0][0] + 1} runs along y and index "
            f"{pairs[0][1] + 1} along x (--columns axes=xy or axes=yx sets the order)"
        )
    return pairs[0]


def _from_arrays(
    path: Path, named: dict[str, Array], source: str, choices: Choices, order: str = ""
) -> list[xr.Dataset]:
    """Fields from anyone's arrays x, y, u, v; x and y are vectors or as from ``meshgrid``, in either indexing."""
    entries = list(named.values())
    roles, assumed = choose_roles(path, list(named))
    if not {"x", "y", "u", "v"} <= set(roles):
        raise _not_a_field(path, named)
    roles = {role: each._replace(unit=each.unit or entries[each.position].unit) for role, each in roles.items()}
    arrays = {role: entries[column.position] for role, column in roles.items()}
    x, y, u = (arrays[role].values for role in "xyu")
    if x.squeeze().ndim == 1 and x.squeeze().shape == y.squeeze().shape == u.squeeze().shape:  # a list of points
        columns = {
            f"{'-' * (roles[role].sign < 0)}{role} [{roles[role].unit}]": np.resize(array.values, x.size)
            for role, array in arrays.items()
            if array.values.size == x.size or (role == "time" and array.values.size == 1)
        }
        fields = table_fields(Table(path, list(columns), list(columns.values())), replace(choices, columns={}))
        for field in fields:
            add_assumption(field, *assumed)
        return [field.assign_attrs(source_format=source) for field in fields]
    choices.refuse(path, f"a file of {source} arrays", but=["columns", "axes"])
    if x.squeeze().ndim == y.squeeze().ndim == 2:
        x, y = x.squeeze(), y.squeeze()
        order = "xy" if np.ptp(x[0]) < np.ptp(x[:, 0]) else "yx"
        x, y = (x.T, y.T) if order == "xy" else (x, y)
        if max(np.ptp(x, axis=0).max() / np.ptp(x), np.ptp(y, axis=1).max() / np.ptp(y)) > 1e-4:
            raise FileError(f"{path}: its grid is turned or curved. Resample it on a grid along x and y.")
        x, y = x[0], y[:, 0]
        arrays |= {"x": Array(x), "y": Array(y)}
    elif x.ndim == y.ndim == 2 and x.shape == y.shape[::-1]:  # a row and a column, which broadcast to a square
        order = order or ("yx" if len(x) == 1 else "xy")
    axes = _plane_axes(path, arrays, choices.axes or order, source == "MAT", assumed)
    values: dict[str, np.ndarray] = {"x": x.ravel().astype(float), "y": y.ravel().astype(float)}
    for role, array in arrays.items():
        turn = [array.dims.index(dim) for dim in arrays["u"].dims] if _is_permuted(array, arrays["u"]) else None
        stack = array.values.transpose(turn) if turn else array.values
        if role not in (*"xyz", "time") and stack.shape == u.shape:
            values[role] = np.moveaxis(stack.astype(float), axes, (-2, -1)).reshape(-1, y.size, x.size)
    values = in_like_units(path, values, roles, assumed)
    x, y = values.pop("x"), values.pop("y")
    time, *_ = arrays.get("time", Array(np.zeros(0)))
    if time.size == len(values["u"]) and time.dtype.kind in "iuf":
        values["time"] = time.reshape(-1, 1)
    grid = Placement(x, y, np.arange(x.size * y.size), x_fastest=True, y_descends=bool(y[-1] < y[0]))
    units = roles["x"].unit, roles["u"].unit, roles["time"].unit if "time" in roles else ""
    frames = ({role: stack[k] for role, stack in values.items()} for k in range(len(values["u"])))
    exports = (dialects.Export(path, "", grid, frame, *units, list(assumed)) for frame in frames)
    return [dialects.plain(export).assign_attrs(source_format=source) for export in exports]


def _is_permuted(array: Array, like: Array) -> bool:
    return len(set(array.dims) - {""}) == array.values.ndim and sorted(array.dims) == sorted(like.dims)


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
        chosen = {name: item for name, item in named.items() if read_heading(name)[0]}
        check_bytes(path, sum(item.nbytes for item in chosen.values()))
        if not {"x", "y", "u", "v"} <= set(find_roles(list(chosen))):
            raise _not_a_field(path, names)
        arrays = {}
        for name, item in chosen.items():
            check_vectors(path, 1, max(item.size, 1))
            dims = [dim[0].name if len(dim) else item.name if item.is_scale else dim.label for dim in item.dims]
            unit = text_attribute(item, "units", "unit")
            arrays[name] = Array(np.asarray(item[()]), unit, tuple(dim.rpartition("/")[2] for dim in dims))
    return _from_arrays(path, arrays, "HDF5", choices)


def read_netcdf_fields(path: Path, head: bytes, part: str, choices: Choices) -> list[xr.Dataset]:
    """One of pivcore's own files comes back whole, with any leading dimension."""
    if head.startswith(HDF5_MAGIC) and (fields := _read_hdf5(path, part, choices)):
        return fields
    refuse_part(path, part)
    stored = load_dataset(path, dates=False)
    if "piv_data" in stored:
        choices.refuse(path, "a PIV program's netCDF file")
        return _pivview(path, stored)
    is_field = {"x", "y"} <= set(stored.coords) and {"u", "v"} <= set(stored) and stored.u.dims[-2:] == ("y", "x")
    if is_field and "flag" in stored and stored.u.ndim <= 3:
        choices.refuse(path, "a field as pivcore stores it")
        source = "pivcore netCDF" if "pivcore_version" in stored.attrs else "netCDF"
        descending = [axis for axis in "xy" if stored[axis][0] > stored[axis][-1]]
        stored = (
            stored.set_coords("time") if "time" in stored and stored.time.dims in ((), stored.u.dims[:-2]) else stored
        )
        return [stored.sortby(descending).assign_attrs(source_format=source)]
    arrays = {
        str(name): Array(array.values, str(array.attrs.get("units", "")), tuple(map(str, array.dims)))
        for name, array in stored.variables.items()
    }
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
    found = dict(flatten(variables))
    chosen = {name.rpartition("/")[2]: found[name] for name in _one_group(path, list(found), part, choices)}
    texts = {name: value for name, value in chosen.items() if isinstance(value, str)}
    arrays = {name: Array(value, texts.get(f"unit{name}", "")) for name, value in chosen.items() if name not in texts}
    arrays = _renamed(path, arrays, choices)
    if "u" not in find_roles(list(arrays)):
        raise _not_a_field(path, [name + " (a MATLAB object)" * (value is None) for name, value in variables.items()])
    is_pivmat = {"vx", "vy"} <= set(chosen) and bool({"unitvx", "namevx", "ysign"} & set(texts))  # its first index is x
    fields = _from_arrays(path, arrays, "MAT", choices, "xy" * is_pivmat)
    return [field.assign_attrs(y_axis="down") for field in fields] if "down" in texts.get("ysign", "") else fields
