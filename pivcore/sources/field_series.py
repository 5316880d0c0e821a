"""Vector files as one series that loads a field at a time, and scaling a field in one call."""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from pivcore import io
from pivcore.analysis.grid import plane_by_plane, units_of
from pivcore.checks import require_positive
from pivcore.field import same_grid
from pivcore.io.files import StrPath
from pivcore.jobs.ledger import read_ledger
from pivcore.sources.calibration import read_calibration
from pivcore.sources.field_masks import FieldMask
from pivcore.sources.files import find_files
from pivcore.sources.numbering import in_order
from pivcore.stitching import CameraSettings, View

if TYPE_CHECKING:
    from pivcore.velocimetry import Calibration

MEANS = ("average", "ensemble")  # as `pivcore piv` names them
_OF_ALL_FIELDS = (
    *(
        "y_axis",
        "content",
        "source_format",
        "assumed",
        "settings",
        "backend",
        "has_stresses",
        "station",
        "view_x",
        "view_y",
    ),
    *("pixels_per_mm", "calibration", "pulse_delay", "image_width", "image_height"),
)


def camera_view(
    *,
    pulse_delay: float | None,
    pixels_per_mm: float | None = None,
    calibration: "Calibration | StrPath | None" = None,
    image_shape: tuple[int, ...] | None = None,
) -> View:
    """Return the view that puts the image centre at the origin, with y up."""
    if pulse_delay is None or (pixels_per_mm is None) == (calibration is None):
        raise ValueError("m and m/s need the pulse delay, and either the pixels per mm or a calibration. Give two.")
    camera = CameraSettings(pixels_per_mm=pixels_per_mm, pulse_delay=pulse_delay)
    if calibration is not None:
        camera = camera.with_mapping(planar_calibration(calibration))
    return View(camera, image_shape=image_shape)


def planar_calibration(calibration: "Calibration | StrPath") -> "Calibration":
    """Return one camera's calibration, which may be given as its file."""
    from pivcore.velocimetry import Calibration

    found = read_calibration(calibration) if isinstance(calibration, str | os.PathLike) else calibration
    if not isinstance(found, Calibration):
        raise ValueError("a stereo calibration cannot scale one camera's field. Give it to 'pivcore piv' instead.")
    return found


def scale_field(
    field: xr.Dataset,
    *,
    pulse_delay: float,
    pixels_per_mm: float | None = None,
    calibration: "Calibration | StrPath | None" = None,
) -> xr.Dataset:
    """Bring a field from px to m and m/s, with y up and the origin at the image centre.

    Parameters
    ----------
    field : xarray.Dataset
        In px, on ``(y, x)`` or ``(time, y, x)``. Deviations, uncertainties and stresses are converted too.
    pulse_delay : float
        The time between the two frames, in s.
    pixels_per_mm : float, optional
        The image scale. If the field does not state the size of its images, the middle of its grid stands for their
        centre.
    calibration : Calibration or path, optional
        In place of `pixels_per_mm`: a calibration, or its file from ``pivcore calibrate``.

    Returns
    -------
    xarray.Dataset
        The same variables in SI units.

    Examples
    --------
    >>> import numpy as np
    >>> import pivcore
    >>> nodes, shift = [10, 20, 30], np.full((3, 3), 4.0)
    >>> field = pivcore.make_field(nodes, nodes, shift, shift, length_units="px", velocity_units="px")
    >>> scaled = pivcore.scale_field(field, pixels_per_mm=10, pulse_delay=1e-4)
    >>> round(float(scaled.u.mean()), 3), round(float(scaled.v.mean()), 3), scaled.u.units
    (4.0, -4.0, 'm/s')
    """
    return _scaled(field, camera_view(pulse_delay=pulse_delay, pixels_per_mm=pixels_per_mm, calibration=calibration))


@plane_by_plane
def _scaled(field: xr.Dataset, view: View) -> xr.Dataset:
    if units_of(field.x) == "m":
        raise ValueError("the field is in m already, and would be scaled twice. Leave the scale out.")
    if "image_width" in field.attrs:
        view = replace(view, image_shape=(field.attrs["image_height"], field.attrs["image_width"]))
    return view.place(field)


def field_files(names: StrPath | Sequence[StrPath]) -> list[Path]:
    """Return the vector files that names, folders or patterns stand for, each once and in natural order."""
    names = [names] if isinstance(names, str | os.PathLike) else names
    files = [file for name in names for file in _files_of(os.fspath(name))]
    if not files:
        raise ValueError("no vector file is given. Name a file, a folder or a pattern.")
    return list(dict.fromkeys(files))


def _files_of(name: str) -> list[Path]:
    if not Path(name).is_dir():
        try:
            return find_files(name, Path(), kinds=["vectors"])
        except FileNotFoundError:
            return find_files(name, Path(), kinds=["vectors"], results=True)
    stations = (Path(name, part) for part in ("results/fields", "fields"))  # of a campaign, or of its results
    folder = next((inner for inner in stations if any(inner.glob("station_*.nc"))), Path(name))
    pairs = [folder / name for name, entries in read_ledger(folder).items() if entries[-1].get("role") == "pair"]
    files = in_order([file for file in pairs if file.is_file()])
    if not files and (mean := stored_mean(folder)):
        return [mean]
    files = files or find_files(str(folder), Path(), kinds=["vectors"], results=True)
    usual = Counter(file.suffix.lower() for file in files).most_common(1)[0][0]
    if others := [file.name for file in files if file.suffix.lower() != usual]:
        more = f" and {len(others) - 1} more" if len(others) > 1 else ""
        warnings.warn(f"only the {usual} files of {folder} are read, not {others[0]}{more}.", stacklevel=4)
    return [file for file in files if file.suffix.lower() == usual]


def stored_mean(folder: Path) -> Path | None:
    """Return the newest mean that `pivcore piv` wrote into a folder, if there is one."""
    means = [folder / name for name in read_ledger(folder) if str(Path(name).with_suffix("")) in MEANS]
    means = [path for path in means if path.is_file() and path.suffix in io.FIELD_SUFFIXES]
    return max(means, key=lambda path: path.stat().st_mtime, default=None)


class _Planes(BackendArray):
    """One variable of all the fields. xarray asks it only for the fields that are used."""

    def __init__(self, load: Callable[[int], xr.Dataset], name: str, count: int) -> None:
        first = load(0)[name]
        self._load, self._name, self.shape = load, name, (count, first.sizes["y"], first.sizes["x"])
        self.dtype = first.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        chosen = np.arange(self.shape[0])[key[0]]
        rows, cols = (np.arange(size)[part] for size, part in zip(self.shape[1:], key[1:]))
        values = np.empty((*chosen.shape, *rows.shape, *cols.shape), self.dtype)
        for place, at in np.ndenumerate(chosen):
            values[place] = self._load(int(at))[self._name].transpose("y", "x").values[key[1]][..., key[2]]
        return values


class _Reader:
    """The fields of some files by their number. The file that was read last is kept."""

    def __init__(self, files: list[Path], units: dict[str, Any], mask: StrPath | None, view: View | None) -> None:
        self._mask = FieldMask(Path(mask)) if mask else None
        self._files, self._units, self._view = io.pair_deviations(files), units, view
        self._read = lru_cache(1)(self._read_file)
        self.load = lru_cache(1)(self._load)
        # Only a file's content tells how many fields it has. If the first has one, all are taken to.
        self._single = len(self._read(0)) == 1
        counts = [1 if self._single else len(self._read(at)) for at in range(len(self._files))]
        self.places = [(file, index) for file, count in enumerate(counts) for index in range(count)]
        self._first: xr.Dataset | None = None
        self._first = self.load(0)

    def path(self, at: int) -> Path:
        return self._files[self.places[at][0]][0]

    def _read_file(self, file: int) -> list[xr.Dataset]:
        path, deviation = self._files[file]
        if deviation:
            return [io.read_field(path, deviation=deviation, **self._units)]
        return io.read_fields(path, **self._units)

    def _load(self, at: int) -> xr.Dataset:
        file, index = self.places[at]
        fields, path, first = self._read(file), self.path(at), self._first
        if self._single and len(fields) > 1:
            raise ValueError(f"{path} holds {len(fields)} fields, and {self.path(0)} one. Open them apart.")
        field = fields[index]
        if self._mask:
            field = self._mask.apply(field)
            for note in self._mask.notes() if first is None else ():
                warnings.warn(note.message, stacklevel=2)
        try:
            field = _scaled(field, self._view) if self._view else field
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        if first is None:
            return field
        alike = _description(field) == _description(first) and set(_on_grid(first)) <= set(_on_grid(field))
        if not (alike and same_grid(first, field)):
            raise ValueError(
                f"{path} has another grid, other units or fewer variables than {self.path(0)}. Name only the files "
                "of one series, with a pattern in quotes."
            )
        return field


def _on_grid(field: xr.Dataset) -> list[str]:
    return [str(name) for name, values in field.data_vars.items() if set(values.dims) == {"y", "x"}]


def _description(field: xr.Dataset) -> tuple:
    return units_of(field.x), units_of(field.u), field.attrs.get("y_axis"), field.attrs.get("content")


def open_series(
    files: StrPath | Sequence[StrPath],
    *,
    time_step: float | None = None,
    times: Sequence[float] | None = None,
    mask: StrPath | None = None,
    pixels_per_mm: float | None = None,
    calibration: "Calibration | StrPath | None" = None,
    pulse_delay: float | None = None,
    length_units: str | None = None,
    velocity_units: str | None = None,
) -> xr.Dataset:
    """Open vector files on one grid as a series. A field is read when it is used, so any number fit in memory.

    Parameters
    ----------
    files : path or list of paths
        Files, folders or patterns, in any format that `read_field` knows. A folder or pattern is taken in natural
        order, and a folder of ``pivcore piv`` stands for the fields of its pairs.
    time_step : float, optional
        The time in s from each field to the next.
    times : sequence of float, optional
        Each field's time in s. With neither, the times are those that the files state, for which all are read once.
        If they state none, the fields are numbered from 0.
    mask : path, optional
        A mask file for the vectors to leave out. Zeros that stand for a body or a shadow are left out anyway.
    pixels_per_mm, calibration, pulse_delay : optional
        Bring fields in px to m and m/s, as in `scale_field`.
    length_units, velocity_units : str, optional
        What the numbers in the files are in, as in `read_field`.

    Returns
    -------
    xarray.Dataset
        The variables of the first field on ``(time, y, x)``, and each field's ``file``. ``series.isel(time=7)`` reads
        one field, and ``series.load()`` all. A file on another grid raises ValueError when its turn comes.

    Examples
    --------
    >>> import numpy as np
    >>> import pivcore
    >>> for number in (1, 2, 10):
    ...     u = np.full((2, 2), float(number))
    ...     pivcore.write_field(pivcore.make_field([0, 1], [0, 1], u, 0 * u), f"run/B{number}.nc")
    >>> series = pivcore.open_series("run", time_step=0.5)
    >>> series.time.values.tolist(), series.u[:, 0, 0].values.tolist()
    ([0.0, 0.5, 1.0], [1.0, 2.0, 10.0])
    """
    if times is not None and time_step is not None:
        raise ValueError("both times and time_step are given. Give one of them.")
    require_positive("s", time_step=time_step)
    view = None
    if any(value is not None for value in (pixels_per_mm, calibration, pulse_delay)):
        view = camera_view(pulse_delay=pulse_delay, pixels_per_mm=pixels_per_mm, calibration=calibration)
    reader = _Reader(field_files(files), {"length_units": length_units, "velocity_units": velocity_units}, mask, view)
    first, count = reader.load(0), len(reader.places)
    variables = {
        name: xr.Variable(
            ("time", "y", "x"), indexing.LazilyIndexedArray(_Planes(reader.load, name, count)), first[name].attrs
        )
        for name in _on_grid(first)
    }
    coords = {
        "time": _times(reader, time_step, times),
        "file": xr.Variable("time", [reader.path(at).name for at in range(count)]),
        "y": first.y.variable,
        "x": first.x.variable,
    }
    attrs = {name: value for name, value in first.attrs.items() if count == 1 or name in _OF_ALL_FIELDS}
    return xr.Dataset(variables, coords, attrs)


def _times(reader: _Reader, time_step: float | None, times: Sequence[float] | None) -> xr.Variable:
    count = len(reader.places)
    if time_step is not None:
        return xr.Variable("time", time_step * np.arange(count), {"units": "s"})
    if times is not None:
        if len(times) != count:
            raise ValueError(f"there are {count} fields and {len(times)} times. Give a time for each.")
        return xr.Variable("time", np.array(times, float), {"units": "s"})
    if "time" in (first := reader.load(0)).coords:
        stated = [float(reader.load(at).coords.get("time", np.nan)) for at in range(count)]
        if np.isfinite(stated).all() and len(set(stated)) == count:
            return xr.Variable("time", stated, {"units": first.time.attrs.get("units", "s")})
    return xr.Variable("time", np.arange(count), {"units": "1"})
