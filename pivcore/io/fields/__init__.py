"""Vector fields: one reader per format behind one detector."""

import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.checks import require_positive
from pivcore.field import same_grid
from pivcore.io.arrays import HDF5_MAGIC, is_array_file
from pivcore.io.davis_sets import set_vector_files
from pivcore.io.fields.columns import AXES, Choices, Columns, Region, parse_columns
from pivcore.io.fields.conventions import DEVIATION, check_units, region_error, standardise, with_seconds
from pivcore.io.fields.deviation import DEVIATION_WORD, davis_sibling, deviation_evidence
from pivcore.io.fields.gridded import read_mat_fields, read_netcdf_fields
from pivcore.io.fields.meshes import is_vtk_xml, read_mesh
from pivcore.io.fields.texts import mesh_fields, read_text_fields
from pivcore.io.fields.vc7 import read_vc7
from pivcore.io.fields.vtk import VTK_MAGIC, read_vtk
from pivcore.io.files import FileError, StrPath, first_bytes, has_version_mark, parsing, refuse_part, split_part
from pivcore.io.foreign import refusal
from pivcore.io.images import image_format
from pivcore.io.lavision import lavision_kind
from pivcore.io.netcdf import NETCDF3_MAGIC
from pivcore.io.text import text_encoding
from pivcore.io.workbooks import is_workbook
from pivcore.io.zero_fill import without_zero_fill
from pivcore.notes import Note, add_assumption, add_notes, read_notes

_VTK_SUFFIXES = (".vtk", ".vtp", ".vtu", ".vti", ".vtr", ".vts")
FIELD_SUFFIXES = (".nc", ".dat", ".txt", ".csv", ".vec", ".v3d", ".vc7", ".mat", *_VTK_SUFFIXES, ".raw")
_READERS_CODES = ("deviation", "coarse_step", "encoding", "first_field")  # these are Python warnings too


def _as_stored(name: Path, choices: Choices) -> list[xr.Dataset]:
    path, part = split_part(name)
    head = first_bytes(path)
    with parsing(path, "vector file"), np.errstate(all="ignore"):
        if head.startswith((HDF5_MAGIC, *NETCDF3_MAGIC)):
            return read_netcdf_fields(path, head, part, choices)
        if is_array_file(head):
            return read_mat_fields(path, part, choices)
        if is_workbook(path, head):
            return read_text_fields(path, part, choices)
        refuse_part(path, part)
        if head.startswith(VTK_MAGIC) and has_version_mark(path, head[:512].decode("latin-1")):
            choices.refuse(path, "an export of pivcore")
            return read_vtk(path)
        if head.startswith(VTK_MAGIC) or is_vtk_xml(head):
            return mesh_fields(*read_mesh(path, head), choices)
        kind = image_format(head, path)
        vc7_files = set_vector_files(path) if kind == "DaVis set" else []
        if not kind and lavision_kind(head) == "vc7":
            vc7_files = [path]
        if vc7_files:
            choices.refuse(path, "a file of DaVis")
            return [field for file in vc7_files for field in read_vc7(file)]
        if kind:
            raise FileError(f"{path} is an image ({kind}), not a vector field. Make a field of it with 'pivcore piv'.")
        if text_encoding(head):
            return read_text_fields(path, None, choices)
    raise refusal(path, head, "a vector field", "Export it as text, with columns x, y, u and v.")


def _cropped(path: Path, field: xr.Dataset, region: Region) -> xr.Dataset:
    if region is None:
        return field
    ends = np.reshape(region, (2, 2)).T
    ends = ends + 1e-6 * np.diff(ends) * (-1, 1)  # a node on the border stays, in spite of rounding
    part = field.sel(x=slice(*ends[0]), y=slice(*ends[1]))
    if min(part.x.size, part.y.size) < 2:
        raise region_error(path, field.x.values, field.y.values)
    return part


def load_fields(
    path: Path,
    length_units: str | None = None,
    velocity_units: str | None = None,
    columns: Columns = None,
    spacing: float | None = None,
    region: Region = None,
) -> list[xr.Dataset]:
    """What a file holds, with warnings as notes only. A netCDF file of pivcore's keeps its leading dimension."""
    check_units(length_units, velocity_units)
    require_positive("the file's unit of length", spacing=spacing)
    region = None if region is None else tuple(region)
    if region is not None and not (np.isfinite(region).sum() == 4 and np.less(region[:2], region[2:]).all()):
        raise ValueError(f"region={region} is no rectangle. Give x0, y0, x1, y1 with x0 < x1 and y0 < y1.")
    named = parse_columns(columns)
    choices = Choices(named, named.pop(AXES, ""), spacing, region)

    def load(path: Path) -> list[xr.Dataset]:
        stored = [_cropped(path, field, region) for field in _as_stored(path, choices)]
        with parsing(path, "vector file"), np.errstate(all="ignore"):
            return [standardise(path, field, length_units, velocity_units) for field in with_seconds(stored)]

    fields = load(path)
    for index, field in enumerate(fields):
        unmarked = field.content != DEVIATION and not field.source_format.startswith("pivcore") and field.u.ndim == 2
        if unmarked and (evidence := deviation_evidence(path, field, lambda other: load(other)[0])):
            field.attrs["content"] = DEVIATION
            add_assumption(field, f"it holds standard deviations: {evidence}")
        if field.content == DEVIATION:
            field = fields[index] = field.assign(
                {name: field[name].copy(data=abs(field[name].values)) for name in "uvw" if name in field}
            )
            message = f"{path.name} holds standard deviations, not velocities. Use the file of the mean."
            add_notes(field, Note("deviation", message))
        elif unmarked and field.u.notnull().all():  # a file that marks no vector as missing may write zeros for them
            fields[index] = without_zero_fill(field)
    return fields


def planes(fields: list[xr.Dataset]) -> list[xr.Dataset]:
    """What `load_fields` gave, as fields on ``(y, x)``."""
    first = fields[0]
    if "time" in first.dims and first.time.attrs.get("units") != "s":  # it only numbers the fields
        first = first.drop_vars("time", errors="ignore")
    return fields if first.u.ndim == 2 else [first.isel({first.u.dims[0]: k}) for k in range(len(first.u))]


def _warn(fields: list[xr.Dataset]) -> None:
    for note in dict.fromkeys(note for field in fields for note in read_notes(field) if note.code in _READERS_CODES):
        warnings.warn(note.message, stacklevel=3)


def with_deviation(mean: xr.Dataset, deviation: xr.Dataset, path: StrPath) -> xr.Dataset:
    """`mean` with ``u_std`` and ``v_std`` from `deviation`, which came from `path`."""
    if mean.content == DEVIATION or (deviation.u < 0).any():
        raise FileError(f"{path} is not the standard deviation of this mean. Check that the two are not swapped.")
    if not same_grid(mean, deviation) or mean.u.shape != deviation.u.shape or mean.u.units != deviation.u.units:
        raise FileError(f"{path} has another grid or unit than its mean. Give the deviation of the same average.")
    parts = {
        f"{name}_std": mean[name].copy(data=np.abs(deviation[name].values))
        for name in "uvw"
        if name in mean and name in deviation
    }
    mean = mean.assign({name: part.where(mean.u.notnull()) for name, part in parts.items()})
    add_assumption(mean, f"u_std and v_std are from {Path(path).name}")
    return mean


def read_fields(
    path: StrPath,
    *,
    length_units: str | None = None,
    velocity_units: str | None = None,
    columns: Columns = None,
    spacing: float | None = None,
    region: Region = None,
) -> list[xr.Dataset]:
    """Read every field of a file, each on ``(y, x)``: PIVlab's frames, Tecplot's zones, or just the one.

    The means and deviations that PIVlab appends to a session are left out. See `read_field` for the rest.

    Parameters
    ----------
    path : str or path
        The vector file.
    length_units, velocity_units : str, optional
        What the numbers in the file are in, such as ``"mm"`` and ``"m/s"``, where it says nothing or is wrong.
    columns, spacing, region : optional
        As for `read_field`.

    Returns
    -------
    list of xarray.Dataset
        Fields on ``(y, x)``, in m and m/s where the units are known.
    """
    fields = planes(load_fields(Path(path), length_units, velocity_units, columns, spacing, region))
    fields = [field for field in fields if "statistic" not in field.attrs] or fields
    _warn(fields)
    return fields


def read_field(
    path: StrPath,
    *,
    index: int | None = None,
    length_units: str | None = None,
    velocity_units: str | None = None,
    deviation: StrPath | None = None,
    columns: Columns = None,
    spacing: float | None = None,
    region: Region = None,
) -> xr.Dataset:
    """Read a vector field, whose format is told from its content.

    Parameters
    ----------
    path : str or path
        The vector file.
    index : int, optional
        Which field of a file with several, counted from 0. Without it the first is read, with a warning; but
        pivcore's own netCDF files come back whole, with their dimension of phases or times.
    length_units, velocity_units : str, optional
        What the numbers in the file are in, such as ``"mm"`` and ``"m/s"``, where it says nothing or is wrong.
    deviation : path, optional
        A file of standard deviations, to be attached as ``u_std`` and ``v_std``.
    columns : str or mapping, optional
        Which column or array is which, where the names do not tell: ``"x=X1,y=X2,u=3,v=4"`` (numbers count from 1),
        the same as a dict, or the name of a vector such as ``"UMean"``. ``"axes=xy"`` says that the first index of
        square arrays runs along x.
    spacing : float, optional
        Interpolate a table of points onto an even grid with this step, in the file's own unit of length.
    region : four floats, optional
        Keep only x0, y0, x1, y1, in the file's own unit and axes. A mesh gets the step of its cells there.

    Returns
    -------
    xarray.Dataset
        In m and m/s with y up where the units are known; otherwise in ``px`` or ``unknown`` units. Its attributes
        give the ``source_format``, what was ``assumed``, whether the ``y_axis`` points ``"up"`` or ``"down"`` the
        image, and whether the ``content`` is ``"velocity"`` or ``"standard deviation"``. A time that the file states
        is the coordinate ``time``, in s.

    Examples
    --------
    >>> import pathlib, pivcore, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "vectors.csv")
    ...     _ = path.write_text("x [mm],y [mm],u [m/s],v [m/s]\\n0,0,9,1\\n2,0,9,1\\n0,2,8,1\\n2,2,8,1\\n")
    ...     field = pivcore.read_field(path)
    >>> field.x.values.tolist(), field.u.values.tolist()
    ([0.0, 0.002], [[9.0, 9.0], [8.0, 8.0]])
    """
    path = Path(path)
    fields = load_fields(path, length_units, velocity_units, columns, spacing, region)
    if index is not None:
        fields = planes(fields)
        if not -len(fields) <= index < len(fields):
            raise FileError(f"{path} has no field {index}. Ask for 0 to {len(fields) - 1}.")
    elif len(fields) > 1:
        message = f"{path} holds {len(fields)} fields, and the first was read. Choose one by its index."
        add_notes(fields[0], Note("first_field", message))
    field = fields[index or 0]
    if len(fields) > 1:
        field = field.assign_attrs(fields_in_file=len(fields))
    if deviation is not None:
        spread = load_fields(Path(deviation), length_units, velocity_units, columns, spacing, region)[0]
        field = with_deviation(field, spread, deviation)
    _warn([field])
    return field


def _is_deviation(path: Path) -> bool:
    try:
        return load_fields(path)[0].content == DEVIATION
    except (ValueError, OSError):
        return False  # whoever reads it as a sample reports it


def pair_deviations(paths: Iterable[StrPath]) -> list[tuple[Path, Path | None]]:
    """Take the files of standard deviations out of `paths`, and pair each with its mean.

    DaVis's ``B00002`` is found beside its ``B00001`` even if it is not among `paths`. Only likely files are opened.

    Parameters
    ----------
    paths : iterable of str or path
        Vector files, among them means and their deviations.

    Returns
    -------
    list of (Path, Path or None)
        Every file that is no deviation, in order, with its deviation or None.
    """
    files = [Path(path) for path in paths]
    suspects = [
        path for path in files if len(files) <= 2 or davis_sibling(path, 2, 1) or DEVIATION_WORD.search(path.stem)
    ]
    suspects += [second for path in files if (second := davis_sibling(path, 1, 2)) and second not in files]
    deviations = [path for path in suspects if _is_deviation(path)]
    pairs: dict[Path, Path | None] = {path: None for path in files if path not in deviations}
    for path in deviations:
        names = [DEVIATION_WORD.sub(word, path.stem).lower() for word in ("avg", "mean", "average")]
        beside = [other for other in pairs if other.parent == path.parent]
        means = [other for other in beside if other == davis_sibling(path, 2, 1) or other.stem.lower() in names]
        means = means or beside or list(pairs)
        if len(means) != 1:
            raise FileError(
                f"{path} holds standard deviations, and no file given is its mean. Add that, or leave it out."
            )
        pairs[means[0]] = path
    return list(pairs.items())
