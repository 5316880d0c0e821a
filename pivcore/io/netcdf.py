"""Datasets as netCDF-4, pivcore's own format."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore import __version__
from pivcore.io.arrays import HDF5_MAGIC
from pivcore.io.files import (
    FORMAT_VERSION,
    FileError,
    StrPath,
    atomic_write,
    check_bytes,
    check_version,
    first_bytes,
    parsing,
)

_JSON = "json_attributes"  # names the attributes that netCDF has no type for
NETCDF3_MAGIC = (b"CDF\x01", b"CDF\x02")


def to_json(value: Any) -> str:
    """JSON text of a value that may hold NumPy numbers and arrays, or paths."""
    return json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))


def _is_native(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 1 and value.dtype.kind in "iuf"
    return isinstance(value, str | int | float | np.integer | np.floating) and not isinstance(value, bool)


def _encode(attrs: dict) -> dict:
    foreign = [name for name, value in attrs.items() if not _is_native(value)]
    encoded = attrs | {name: to_json(attrs[name]) for name in foreign}
    arrays = {name: isinstance(attrs[name], np.ndarray) for name in foreign}
    return encoded | ({_JSON: json.dumps(arrays)} if foreign else {})


def _decode(attrs: dict) -> dict:
    decoded = {name: value.item() if isinstance(value, np.generic) else value for name, value in attrs.items()}
    for name, is_array in json.loads(decoded.pop(_JSON, "{}")).items():
        if not isinstance(decoded.get(name), str):
            continue  # another program has dropped or replaced it
        value = json.loads(decoded[name])
        decoded[name] = np.array(value) if is_array else value
    return decoded


def write_dataset(dataset: xr.Dataset, path: StrPath) -> None:
    """Write any dataset as netCDF-4, with the format version. The file appears whole or not at all.

    Attributes that netCDF has no type for (None, booleans, lists, dicts) are kept as JSON text.

    Parameters
    ----------
    dataset : xarray.Dataset
        Of any shapes and units.
    path : str or path
        The file to write. One that exists is replaced.
    """
    from pivcore.io.netcdf_direct import is_plain, write_plain

    dataset = dataset.copy()
    dataset.attrs = _encode(dataset.attrs | {"format_version": FORMAT_VERSION, "pivcore_version": __version__})
    for variable in dataset.variables.values():
        variable.attrs, variable.encoding = _encode(variable.attrs), {}
    # HDF5 does not recover from a full disk, so it writes to memory.
    image = io.BytesIO()
    if is_plain(dataset):
        write_plain(dataset, image)
    else:
        numeric = [name for name, part in dataset.data_vars.items() if part.size > 1 and part.dtype.kind in "iuf"]
        dataset.to_netcdf(image, engine="h5netcdf", encoding={name: {"fletcher32": True} for name in numeric})
    with atomic_write(path) as temporary:
        temporary.write_bytes(image.getvalue())


def _load(path: Path, head: bytes, dates: bool) -> xr.Dataset:
    options: dict[str, Any] = {"engine": "scipy"}
    if head.startswith(HDF5_MAGIC):
        import h5py

        from pivcore.io.netcdf_direct import read_plain

        with h5py.File(path, "r") as file:
            check_version(path, np.ravel(file.attrs.get("format_version", FORMAT_VERSION))[0])
            items = dict(file.items())
            check_bytes(path, sum(getattr(item, "nbytes", 0) for item in items.values()))
            if (dataset := read_plain(file, items)) is not None:
                return dataset
        options = {"engine": "h5netcdf", "phony_dims": "sort"}
    with xr.open_dataset(path, decode_timedelta=False, decode_times=dates, **options) as stored:
        check_version(path, stored.attrs.get("format_version", FORMAT_VERSION))
        check_bytes(path, stored.nbytes)
        return stored.load().drop_encoding()


def read_dataset(path: StrPath) -> xr.Dataset:
    """Load a netCDF file into memory and close it. A newer format version is refused.

    Parameters
    ----------
    path : str or path
        The netCDF file.

    Returns
    -------
    xarray.Dataset
        With the shapes, units and attributes that were stored.
    """
    return load_dataset(Path(path), dates=True)


def load_dataset(path: Path, *, dates: bool) -> xr.Dataset:
    """`read_dataset`. Without `dates`, times stay the numbers that are stored."""
    head = first_bytes(path)
    if not head.startswith((HDF5_MAGIC, *NETCDF3_MAGIC)):
        raise FileError(f"{path} is not a netCDF file. Check the name, or write the file again.")
    with parsing(path, "netCDF file"):
        dataset = _load(path, head, dates)
        dataset.attrs = _decode(dataset.attrs)
        for variable in dataset.variables.values():
            variable.attrs = _decode(variable.attrs)
    return dataset
