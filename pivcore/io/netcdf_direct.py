"""netCDF-4 for datasets of plain numbers and text, written and read with h5py alone.

A batch writes a file for each pair, and the general route through xarray spends longer on bookkeeping than PIV takes.
"""

from typing import Any, BinaryIO

import h5py
import numpy as np
import xarray as xr

_SIGNATURE = "version=2,pivcore=2"
_SIGNATURES = (_SIGNATURE, "version=2,pivcore=1")  # the latter has its text attributes as NC_STRING
_LONGEST_TEXT = 60_000  # bytes; HDF5 keeps an attribute of fixed length in a header of 64 KiB
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."
_BOOKKEEPING = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_Netcdf4Dimid", "_Netcdf4Coordinates"}
_PACKING = {"scale_factor", "add_offset", "missing_value", "_FillValue", "dtype", "coordinates"}
_CHUNK = 2**24  # values


def is_plain(dataset: xr.Dataset) -> bool:
    """Whether `write_plain` can write it: nothing but numbers, booleans and text, under simple names."""
    return (
        all(dataset.sizes.values())
        and all(str(name).isidentifier() for name in (*dataset.variables, *dataset.dims))
        and all(
            variable.dtype.char in "?bBhHiIlLqQfdU"
            and not _PACKING & set(variable.attrs)
            and (name not in dataset.dims or variable.dims == (name,))
            for name, variable in dataset.variables.items()
        )
    )


def _as_characters(text: str) -> Any:
    """Return text as netCDF's NC_CHAR, since some libraries, such as Fortran's, cannot read an NC_STRING attribute."""
    encoded = text.encode(errors="backslashreplace")
    if len(encoded) > _LONGEST_TEXT:
        return encoded.decode()
    return np.array(encoded, h5py.string_dtype("utf-8", max(len(encoded), 1)))


def _set(item: Any, attrs: dict) -> None:
    for name, value in attrs.items():
        item.attrs[name] = _as_characters(value) if isinstance(value, str) else value


def _get(item: Any, name: str) -> Any:
    value = item.attrs[name]
    if isinstance(value, h5py.Empty):  # how libnetcdf stores an empty text
        return ""
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def write_plain(dataset: xr.Dataset, target: BinaryIO) -> None:
    numbers = {name: k for k, name in enumerate(dataset.dims)}
    with h5py.File(target, "w", track_order=True) as file:
        items = {}
        for name, variable in dataset.variables.items():
            values, attrs = variable.values, dict(variable.attrs)
            if values.dtype == bool:
                values, attrs["dtype"] = values.view(np.int8), "bool"
            elif values.dtype.kind == "U":
                values = values.astype(h5py.string_dtype())
            # Checksums make a damaged file an error instead of wrong numbers.
            checked = {"fletcher32": True, "chunks": values.shape if values.size <= _CHUNK else True}
            items[name] = file.create_dataset(
                name, data=values, **(checked if values.ndim and values.dtype != object else {})
            )
            if values.ndim:
                attrs["_Netcdf4Coordinates"] = np.array([numbers[dim] for dim in variable.dims], np.int32)
            _set(items[name], attrs)
        for name, size in dataset.sizes.items():
            label = str(name) if name in items else f"{_BARE_DIMENSION}{size:10d}"
            if name not in items:
                items[name] = file.create_dataset(name, (size,), ">f4")
            items[name].make_scale(label)
            items[name].attrs["_Netcdf4Dimid"] = np.int32(numbers[name])
        for name, variable in dataset.variables.items():
            for axis, dim in enumerate(variable.dims if name not in numbers else ()):
                h5py.h5ds.attach_scale(items[name].id, items[dim].id, axis)
        others = " ".join(str(name) for name in dataset.coords if name not in numbers)
        _set(file, dataset.attrs | {"_NCProperties": _SIGNATURE} | ({"coordinates": others} if others else {}))


def read_plain(file: h5py.File, items: dict[str, Any]) -> xr.Dataset | None:
    """What `write_plain` wrote; None for any other file, and for one that another program has added to.

    `items` are the file's members by name, which take long to open.
    """
    attrs = {name: _get(file, name) for name in file.attrs}
    if attrs.pop("_NCProperties", None) not in _SIGNATURES:
        return None
    dims = {int(item.attrs["_Netcdf4Dimid"]): name for name, item in items.items() if "CLASS" in item.attrs}
    variables = {}
    for name, item in items.items():
        names = list(item.attrs)
        if "NAME" in names and item.attrs["NAME"].decode().startswith(_BARE_DIMENSION):
            continue
        own = {key: _get(item, key) for key in names if key not in _BOOKKEEPING}
        is_bool = own.pop("dtype", None) == "bool"
        if (
            not isinstance(item, h5py.Dataset)
            or _PACKING & set(own)
            or (item.ndim and "_Netcdf4Coordinates" not in names)
        ):
            return None
        on = [dims[k] for k in item.attrs["_Netcdf4Coordinates"]] if item.ndim else []
        values = np.array(item.asstr()[()], str) if h5py.check_string_dtype(item.dtype) else item[()]
        variables[name] = on, values.astype(bool) if is_bool else values, own
    coords = {
        name: variables.pop(name)
        for name in (*dims.values(), *attrs.pop("coordinates", "").split())
        if name in variables
    }
    return xr.Dataset(variables, coords, attrs)
