"""VTK's legacy format, binary: written as a rectilinear grid, and read back."""

import json
import math
from pathlib import Path
from typing import BinaryIO

import numpy as np
import xarray as xr

from pivcore.io.fields import own
from pivcore.io.files import VERSION_MARK, check_vectors, read_array

VTK_MAGIC = b"# vtk DataFile"
_TYPES = {"double": ">f8", "float": ">f4", "int": ">i4", "unsigned_char": "u1"}
_METADATA = "pivcore"  # an array of bytes: JSON with the units and attributes, for which VTK has no place


def write_vtk(field: xr.Dataset, path: Path) -> None:
    columns = {own.split_unit(heading): values for heading, values in own.to_columns(field).items()}
    arrays = {name.replace(" ", "_"): values for (name, _), values in columns.items() if name not in ("x", "y")}
    units = {name.replace(" ", "_"): unit for name, unit in columns}
    metadata = json.dumps({"units": units, "attributes": own.attributes(field)}).encode()
    with path.open("wb") as file:

        def put(line: str, values: np.ndarray, end: str = "") -> None:
            kind = next((kind for kind, code in _TYPES.items() if values.dtype.newbyteorder(">") == code), "double")
            file.write(f"{line} {kind}{end}\n".encode() + values.astype(_TYPES[kind]).tobytes() + b"\n")

        file.write(f"# vtk DataFile Version 3.0\n{VERSION_MARK}\nBINARY\nDATASET RECTILINEAR_GRID\n".encode())
        put(f"FIELD FieldData 1\n{_METADATA} 1 {len(metadata)}", np.frombuffer(metadata, np.uint8))
        file.write(f"DIMENSIONS {field.x.size} {field.y.size} 1\n".encode())
        for name, axis in (("X", field.x.values), ("Y", field.y.values), ("Z", np.zeros(1))):
            put(f"{name}_COORDINATES {axis.size}", axis)
        file.write(f"POINT_DATA {field.u.size}\n".encode())
        if "u" in arrays:
            put("VECTORS velocity", np.stack([arrays["u"], arrays["v"], arrays.get("w", 0 * arrays["u"])], axis=-1))
        file.write(f"FIELD FieldData {len(arrays)}\n".encode())
        for name, values in arrays.items():
            put(f"{name} 1 {values.size}", values)


def _arrays(path: Path, file: BinaryIO) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    points = 0
    while line := file.readline(1024):
        match line.decode().split():
            case ["DIMENSIONS", cols, rows, _]:
                check_vectors(path, int(rows), int(cols))
                points = int(rows) * int(cols)
                continue
            case ["VECTORS", name, kind]:
                sizes = [points, 3]
            case [name, *counts, kind] if kind in _TYPES:
                sizes = [int(count) for count in counts]
            case _:
                continue
        values = read_array(file, file.tell(), _TYPES[kind], (math.prod(sizes),))
        arrays[name] = values.astype(values.dtype.newbyteorder("="))
    return arrays


def read_vtk(path: Path) -> list[xr.Dataset]:
    with path.open("rb") as file:
        arrays = _arrays(path, file)
    metadata = json.loads(arrays[_METADATA].tobytes())
    x, y = arrays["X_COORDINATES"], arrays["Y_COORDINATES"]
    arrays |= dict(zip("xy", np.meshgrid(x, y)))
    columns = {f"{name} [{unit}]": arrays[name].reshape(y.size, x.size) for name, unit in metadata["units"].items()}
    return [own.from_columns(x, y, columns, json.loads(metadata["attributes"]) | {"source_format": "pivcore VTK"})]
