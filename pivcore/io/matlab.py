"""MATLAB files of version 5 to 7.3, as plain arrays, text, cell arrays and dicts."""

import math
import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pivcore.io.files import check_bytes, parsing

MAT_MAGIC = b"MATLAB "
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR, _LAST_NUMERIC_CLASS, _SPARSE = 4, 15, 5
_OBJECT = 17  # a table, a string, a date or any other instance of a class
_COMPLEX = 0x800
_DEEPEST = 16


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, end = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # up to four bytes share their tag's eight
            kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        if start + size > min(end, len(data)):
            raise EOFError("a variable runs past its end")
        yield kind, data[start : start + size]
        at = end


def _check_matrix(data: memoryview, order: str) -> None:
    """SciPy trusts the types and sizes in a file: a wrong one can crash it or take all memory."""
    parts = list(_elements(data, order))
    if not parts:
        return
    if any(kind != _MATRIX and kind not in _NUMBER_TYPES for kind, _ in parts) or len(parts[0][1]) != 8:
        raise ValueError("a variable has an unknown type")
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    family = flags & 0xFF
    if family <= _LAST_NUMERIC_CLASS:
        shape = np.frombuffer(parts[1][1], f"{order}i4").tolist()
        if len(shape) < 2 or min(shape) < 0 or (family != _SPARSE and math.prod(shape) > len(data)):
            raise ValueError(f"a variable claims a size of {shape} and holds less")
    if _CHAR <= family <= _LAST_NUMERIC_CLASS:
        needed = 4 + 2 * (family == _SPARSE) + bool(flags & _COMPLEX)
        if len(parts) != needed or any(kind == _MATRIX for kind, _ in parts):
            raise ValueError("a variable lacks its values")
    for kind, part in parts:
        if kind == _MATRIX:
            _check_matrix(part, order)


def _name(data: memoryview, order: str) -> tuple[str, bool]:
    """A variable's name, and whether it is an object, which has no size before its name."""
    parts = [part for _, part in _elements(data, order)]
    if len(parts) < 3:
        return "", False
    is_object = struct.unpack_from(f"{order}I", parts[0])[0] & 0xFF == _OBJECT
    return bytes(parts[1 if is_object else 2]).decode("latin-1"), is_object


def _plain(value: Any, wanted: Collection[str] | None) -> Any:
    """What SciPy loaded, in the form that `_load_hdf5` gives too."""
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.names and value.size == 1:
        names = [name for name in value.dtype.names if wanted is None or name.lower() in wanted]
        return {name: _plain(value[name].item(), wanted) for name in names}
    if value.dtype.names:  # an array of structs, such as one for each run
        items = value.ravel(order="F")
        return {str(k + 1): _plain(items[k : k + 1], wanted) for k in range(items.size)}
    if value.dtype.kind == "O":
        cells = np.empty(value.shape, object)
        for index in np.ndindex(value.shape):
            cells[index] = _plain(value[index], wanted)
        return cells
    if value.dtype.kind == "U":
        return "\n".join(value.ravel())
    return value if value.dtype.kind in "biuf" else None


def _load_version_5(path: Path, wanted: Collection[str] | None) -> dict[str, Any]:
    from scipy.io import loadmat

    check_bytes(path, path.stat().st_size)
    data = memoryview(path.read_bytes())
    order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    variables = list(_elements(data[_HEADER_BYTES:], order))
    sizes = [
        struct.unpack(f"{order}II", zlib.decompressobj().decompress(part[:4096], 8))[1] if kind == _COMPRESSED else 0
        for kind, part in variables
    ]
    check_bytes(path, sum(sizes))
    names: list[str] = []
    objects: list[str] = []
    for (kind, part), size in zip(variables, sizes):
        if kind == _COMPRESSED:
            _, part = next(_elements(memoryview(zlib.decompressobj().decompress(part, size + 16)), order))
        _check_matrix(part, order)
        name, is_object = _name(part, order)
        if name and (wanted is None or name.lower() in wanted):
            (objects if is_object else names).append(name)
    loaded = loadmat(path, variable_names=names, appendmat=False) if names else {}
    return {name: _plain(loaded[name], wanted) for name in names} | dict.fromkeys(objects)


def _load_hdf5(path: Path, wanted: Collection[str] | None) -> dict[str, Any]:
    import h5py

    spent = 0

    def load(item: Any, depth: int) -> Any:
        nonlocal spent
        if depth > _DEEPEST:
            raise ValueError("its cells contain themselves")
        if isinstance(item, h5py.Group):
            names = [name for name in item if name[0] != "#" and (wanted is None or name.lower() in wanted)]
            return {name: load(item[name], depth + 1) for name in names}
        if item.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        spent += item.nbytes + 1024
        check_bytes(path, spent)
        values = np.atleast_2d(item[()]).T  # MATLAB stores column by column
        if h5py.check_ref_dtype(item.dtype):
            cells = np.empty(values.shape, object)
            for index in np.ndindex(values.shape):
                cells[index] = load(file[values[index]], depth + 1) if values[index] else np.empty((0, 0))
            return cells
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            return "\n".join("".join(map(chr, row)) for row in values.tolist())
        return values if values.dtype.kind in "biuf" else None

    with h5py.File(path, "r") as file:
        return load(file, 0)


def load_mat(path: Path, wanted: Collection[str] | None = None) -> dict[str, Any]:
    """The variables of a MAT file, or those, and the struct fields, whose lower-case names are `wanted`.

    Arrays have MATLAB's shapes, a cell array is an array of objects, a struct is a dict, and anything else None.
    An array of structs is a dict of dicts, named from "1".
    """
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    with parsing(path, "MAT file"):
        return _load_hdf5(path, wanted) if is_hdf5 else _load_version_5(path, wanted)
