"""Turning one file into another."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore.field import same_grid
from pivcore.io.davis_sets import set_vector_files
from pivcore.io.fields import load_fields, planes, read_field
from pivcore.io.fields.export import write_field
from pivcore.io.fields.names import find_roles
from pivcore.io.files import VERSION_MARK, FileError, atomic_write, first_bytes, parsing, split_part
from pivcore.io.images import image_format, open_stack

TIFF_SUFFIXES = (".tif", ".tiff")


def is_image(name: Path, columns: str | None = None, spacing: float | None = None, region: Any = None) -> bool:
    """Whether a file holds images. HDF5 may hold either kind, and has vectors if it has a ``u``.

    Whoever gives `columns`, a `spacing` or a `region` means vectors, and their reader refuses an image.
    """
    if columns or spacing is not None or region is not None:
        return False
    path, inside = split_part(name)
    kind = image_format(first_bytes(path), path)
    if kind == "DaVis set":
        return not set_vector_files(path)
    if kind != "HDF5":
        return kind is not None
    import h5py

    names: list[str] = []
    with parsing(path, "HDF5 file"), h5py.File(path, "r") as file:
        root = file.get(inside or "/", file)
        if not isinstance(root, h5py.Group):
            return True
        root.visit(lambda name: names.append(name.rpartition("/")[2]))
        return "u" not in find_roles(names) and "format_version" not in file.attrs


def _numbered(target: Path, count: int, check: Callable[[Path], None]) -> list[Path]:
    targets = [target.with_stem(f"{target.stem}_{k:0{max(4, len(str(count - 1)))}}") for k in range(count)]
    for path in targets:
        check(path)
    return targets


def convert_image(
    source: Path, target: Path, *, index: int | None, split: bool, check: Callable[[Path], None]
) -> list[Path]:
    """Write the frames of `source` as TIFF, one at a time. `check` may refuse a path before anything is written."""
    import tifffile

    if target.suffix.lower() not in TIFF_SUFFIXES:
        raise FileError(f"{source} is an image, which converts to .tif only. Make a field of it with 'pivcore piv'.")
    with open_stack(source) as stack:
        if index is not None and not 0 <= index < stack.count:
            raise FileError(f"{source} has no frame {index}. Ask for 0 to {stack.count - 1}.")
        frames = range(stack.count) if index is None else [index]
        if split and len(frames) > 1:
            jobs = {path: [k] for k, path in enumerate(_numbered(target, len(frames), check))}
        else:
            check(target)
            jobs = {target: list(frames)}
        for path, pages in jobs.items():
            big = len(pages) * stack.shape[0] * stack.shape[1] * stack.dtype.itemsize > 2**31
            with atomic_write(path) as temporary, tifffile.TiffWriter(temporary, bigtiff=big) as tiff:
                for page in pages:
                    tiff.write(stack.read(page), photometric="minisblack", description=VERSION_MARK, metadata=None)
    return list(jobs)


def _stacked(source: Path, fields: list[xr.Dataset]) -> xr.Dataset:
    first = fields[0]
    if len(fields) == 1:
        return first
    if not all(same_grid(first, field) and field.content == first.content for field in fields):
        raise FileError(
            f"{source}: its {len(fields)} fields differ in grid or kind. Add --split, or choose an --index."
        )
    times = {float(field.coords.get("time", np.nan)) for field in fields}
    name = "time" if len(times) == len(fields) and np.isfinite(list(times)).all() else "frame"
    stack = xr.concat(fields, name, data_vars="all", coords="minimal", compat="override", join="override")
    return stack if name in stack.coords else stack.assign_coords(frame=(name, np.arange(len(fields)), {"units": "1"}))


def convert_field(
    source: Path,
    target: Path,
    *,
    index: int | None,
    split: bool,
    check: Callable[[Path], None],
    deviation: Path | None,
    **options: Any,
) -> tuple[list[Path], xr.Dataset]:
    """Write the fields of `source`, read with the `options` of `load_fields`; return the files and the first field."""
    if index is None and deviation is None:
        fields = load_fields(source, **options)
    else:
        fields = [read_field(source, index=index, deviation=deviation, **options)]
    if target.suffix.lower() in TIFF_SUFFIXES:
        raise FileError(f"{source} is a vector field, which cannot become an image. Use .nc, .dat, .csv, .mat or .vtk.")
    fields = planes(fields) if split or target.suffix.lower() == ".vtk" else [_stacked(source, fields)]
    if len(fields) == 1:
        check(target)
    targets = [target] if len(fields) == 1 else _numbered(target, len(fields), check)
    for field, path in zip(fields, targets):
        write_field(field, path)
    return targets, fields[0]
