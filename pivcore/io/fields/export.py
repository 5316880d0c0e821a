"""Writing fields for other programs."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import xarray as xr

from pivcore.io.fields import own
from pivcore.io.fields.vtk import write_vtk
from pivcore.io.files import FORMAT_VERSION, VERSION_MARK, StrPath, atomic_write
from pivcore.io.netcdf import write_dataset
from pivcore.io.table_files import write_table

EXPORT_SUFFIXES = (".nc", ".dat", ".csv", ".mat", ".vtk")
_LINE = 1000  # Tecplot refuses very long lines, even comments
_ROWS = 20_000


def _newer_last(columns: Mapping[str, Any], field: xr.Dataset) -> dict[str, Any]:
    """Put what a batch's fields have gained since pivcore 0.2 last, as users' scripts count columns."""
    gained = {"pair": r"time\b", "mean": r"\w+_total"}.get(
        "" if "station" in field.attrs else field.attrs.get("role", "")
    )
    return dict(sorted(columns.items(), key=lambda column: bool(gained and re.match(gained, column[0]))))


def _write_tecplot(field: xr.Dataset, path: Path, title: str) -> None:
    valid = np.isfinite(field.u.values)
    columns = own.to_columns(field)
    marks = {
        f"{own.split_unit(heading)[0]}_{own.VALID}": np.isfinite(values)
        for heading, values in columns.items()
        if own.split_unit(heading)[0] not in ("x", "y", "flag", "count")
        and not np.array_equal(np.isfinite(values), valid)
    }
    columns = {heading: np.where(np.isfinite(values), values, 0) for heading, values in columns.items()}
    columns |= {heading: mark.astype(np.uint8) for heading, mark in ({own.VALID: valid} | marks).items()}
    columns |= dict(zip(own.BARE_AXES, list(columns.values())[:2]))
    columns = _newer_last(columns, field)
    planes = [values.reshape(-1, field.x.size * field.y.size) for values in columns.values()]
    times = np.reshape(columns.get("time [s]", []), (-1, planes[0].shape[1]))
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f'TITLE = "{title}, {VERSION_MARK}"\n')
        file.write(f"VARIABLES = {', '.join(json.dumps(heading, ensure_ascii=False) for heading in columns)}\n")
        for zone in range(len(planes[0])):
            clock = f", STRANDID=1, SOLUTIONTIME={float(times[zone].flat[0])!r}" if len(times) else ""
            file.write(f'ZONE T="Frame {zone}", I={field.x.size}, J={field.y.size}, F=POINT{clock}\n')
            for start in range(0, planes[0].shape[1], _ROWS):
                texts = [plane[zone, start : start + _ROWS].astype(str).tolist() for plane in planes]
                file.writelines(" ".join(row) + "\n" for row in zip(*texts))
        text = own.attributes(field)
        file.writelines(f"{own.ATTRIBUTE_LINE}{text[at : at + _LINE]}\n" for at in range(0, len(text), _LINE))


def _write_csv(field: xr.Dataset, path: Path) -> None:
    columns: dict[str, Any] = {heading: values.ravel() for heading, values in own.to_columns(field).items()}
    usual = "down" if field.x.attrs.get("units") == "px" else "up"
    if field.attrs.get("y_axis", usual) != usual:
        columns["y_up"] = np.full(field.u.size, int(usual == "down"))
    columns = _newer_last(columns | {"format_version": None}, field)
    if field.attrs:
        columns[own.ATTRIBUTE_HEADING + quote(own.attributes(field), safe=":")] = np.zeros(field.u.size, int)
    write_table(path, columns)


def _write_mat(field: xr.Dataset, path: Path) -> None:
    from scipy.io import savemat

    variables, units = {}, {}
    for heading, values in own.to_columns(field).items():
        name, unit = own.split_unit(heading)
        name = re.sub(r"\W", "_", name)
        variables[name], units[name] = np.moveaxis(values, 0, -1) if values.ndim == 3 else values, unit
    variables |= {"x": field.x.values[None, :], "y": field.y.values[:, None]}
    about = {"units": units, "attributes": own.attributes(field), "format_version": FORMAT_VERSION}
    savemat(path, variables | about, appendmat=False, do_compression=True, long_field_names=True)


def write_field(field: xr.Dataset, path: StrPath) -> None:
    """Write a field in the format that the suffix names. The file appears whole or not at all.

    ``.nc`` is netCDF-4 and keeps everything. ``.dat`` (Tecplot), ``.csv``, ``.mat`` and ``.vtk`` keep every digit of
    every variable on the grid: means, deviations, Reynolds stresses, uncertainties and flags. A leading dimension,
    such as ``phase``, becomes zones, further rows or a third index; VTK takes one plane.

    Parameters
    ----------
    field : xarray.Dataset
        With ``u`` and ``v`` on ``(y, x)``, and at most one leading dimension. Its units are written as they
        are.
    path : str or path
        The file to write. One that exists is replaced.

    Examples
    --------
    >>> import pathlib, pivcore, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     source, target = pathlib.Path(folder, "vectors.csv"), pathlib.Path(folder, "vectors.vtk")
    ...     _ = source.write_text("x [m],y [m],u [m/s],v [m/s]\\n0,0,9,1\\n2,0,9,1\\n0,2,8,1\\n2,2,8,1\\n")
    ...     pivcore.write_field(pivcore.read_field(source), target)
    ...     pivcore.read_field(target).u.values.tolist()
    [[9.0, 9.0], [8.0, 8.0]]
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in EXPORT_SUFFIXES:
        raise ValueError(f"Cannot write {path}: the suffix names no format. Use {', '.join(EXPORT_SUFFIXES)}.")
    if not ({"x", "y", "u", "v"} <= set(field.variables) and {"x", "y"} <= set(field.u.dims) and field.u.ndim <= 3):
        raise ValueError(f"Cannot write {path}: a field needs u and v on (y, x). Use write_dataset for other data.")
    if suffix == ".nc":
        return write_dataset(field, path)
    field = field.transpose(..., "y", "x")
    if suffix == ".csv":
        return _write_csv(field, path)
    if suffix == ".vtk" and field.u.ndim == 3:
        lead = field.u.dims[0]
        raise ValueError(f"Cannot write {path}: VTK takes one plane. Write each field.isel({lead}=k) to its own file.")
    with atomic_write(path) as temporary:
        if suffix == ".dat":
            _write_tecplot(field, temporary, re.sub(r'["\n]', "", path.stem))
        else:
            (_write_mat if suffix == ".mat" else write_vtk)(field, temporary)
