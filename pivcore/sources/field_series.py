"""Vector files as one series that loads a field at a time, and scaling a field in one call."""

import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from pivcore.analysis.grid import plane_by_plane
from pivcore.field import plane_of
from pivcore.fields.screening import notes_on_fields
from pivcore.io.files import StrPath
from pivcore.notes import add_notes, read_notes
from pivcore.sources.times import given_times, stated_times
from pivcore.sources.vectors import Reading, VectorFiles, camera_view, open_vectors, scaled

if TYPE_CHECKING:
    from pivcore.velocimetry import Calibration

_OF_ALL_FIELDS = (  # the attributes of its first field that a series takes
    *("y_axis", "content", "source_format", "assumed", "settings", "backend", "has_stresses"),
    *("station", "view_x", "view_y", "pixels_per_mm", "calibration", "pulse_delay", "image_width", "image_height"),
)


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
    view = camera_view(pulse_delay=pulse_delay, pixels_per_mm=pixels_per_mm, calibration=calibration)
    return plane_by_plane(scaled)(field, view)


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
            values[place] = plane_of(self._load(int(at)), self._name)[key[1]][..., key[2]]
        return values


def lazy_series(
    files: VectorFiles, *, time_step: float | None = None, times: Sequence[float] | None = None, kept: int = 1
) -> xr.Dataset:
    """Return the fields on (time, y, x), to be read when they are used. The last `kept` stay in memory."""
    fields = _Fields(files, kept)
    seconds = given_times(files, len(fields.places), time_step, times)
    if seconds is None and (seconds := stated_times(files, len(fields.places), fields.stored)) is not None:
        fields.places, seconds = [fields.places[at] for at in np.argsort(seconds)], np.sort(seconds)
    first, count = fields.load(0), len(fields.places)
    variables = {
        name: xr.Variable(
            ("time", "y", "x"), indexing.LazilyIndexedArray(_Planes(fields.load, name, count)), first[name].attrs
        )
        for name in _on_grid(first)
    }
    coords = {
        "time": ("time", np.arange(count), {"units": "1"}) if seconds is None else ("time", seconds, {"units": "s"}),
        "file": ("time", [files.files[file].name for file, _ in fields.places]),
        "y": first.y.variable,
        "x": first.x.variable,
    }
    attrs = {name: value for name, value in first.attrs.items() if count == 1 or name in _OF_ALL_FIELDS}
    series = xr.Dataset(variables, coords, attrs)
    if count > 1:  # the fields' own warnings, as far as they are known without reading all
        recorded = {file.stem: entry.get("warnings", ()) for file, entry in files.listing.entries.items()}
        own = {code for warnings in recorded.values() for code, _ in warnings}
        add_notes(series, *notes_on_fields(recorded), *(note for note in read_notes(first) if note.code not in own))
    return files.remarked(series)


class _Fields:
    """The fields of some files by their number."""

    def __init__(self, files: VectorFiles, kept: int) -> None:
        self._files, self._read = files, lru_cache(1)(files.load)
        self.load = lru_cache(kept)(self._load)
        # Only a file's content tells how many fields it has. If the first has one, all are taken to.
        self._single, self._variables = len(self._read(0)) == 1, set(_on_grid(self._read(0)[0][1]))
        counts = [1 if self._single else len(self._read(at)) for at in range(len(files))]
        self.places = [(file, index) for file, count in enumerate(counts) for index in range(count)]

    def stored(self, at: int) -> xr.Dataset:
        file, index = self.places[at]
        fields, (first, path) = self._read(file), (self._files.files[own] for own in (0, file))
        if self._single and len(fields) > 1:
            raise ValueError(f"{path} holds {len(fields)} fields, and {first} one. Open them apart.")
        return fields[index][1]

    def _load(self, at: int) -> xr.Dataset:
        field = self.stored(at)
        if lacking := self._variables - set(_on_grid(field)):
            first, path = (self._files.files[file] for file in (0, self.places[at][0]))
            raise ValueError(
                f"{path} lacks the variable {min(lacking)} of {first}. Name only the files of one series, with a "
                "pattern in quotes."
            )
        return self._files.scaled(field)


def _on_grid(field: xr.Dataset) -> list[str]:
    return [str(name) for name, values in field.data_vars.items() if set(values.dims) == {"y", "x"}]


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
    columns: str | None = None,
    spacing: float | None = None,
    region: Sequence[float] | None = None,
) -> xr.Dataset:
    """Open vector files on one grid as a series. A field is read when it is used, so any number fit in memory.

    Parameters
    ----------
    files : path or list of paths
        Files, folders or patterns, in any format that `read_field` knows. A folder or pattern is taken in natural
        order, and a folder of ``pivcore piv`` stands for the fields of its last run. Means, tables and copies in
        another format that lie beside the fields are left out, and the attribute ``assumed`` says so.
    time_step : float, optional
        The time in s from each field to the next. Where the files' numbers show that one is missing, the others keep
        their times.
    times : sequence of float, optional
        Each field's time in s. With neither, the times are those that the files state, for which all are read once.
        If they state none, the fields are numbered from 0, with the unit "1", and nothing differentiates them.
    mask : path, optional
        A mask file for the vectors to leave out. Zeros that stand for a body or a shadow are left out anyway.
    pixels_per_mm, calibration, pulse_delay : optional
        Bring fields in px to m and m/s, as in `scale_field`.
    length_units, velocity_units : str, optional
        What the numbers in the files are in, as in `read_field`.
    columns, spacing, region : optional
        For tables and meshes, as in `read_field`.

    Returns
    -------
    xarray.Dataset
        The variables of the first field on ``(time, y, x)``, and each field's ``file``. ``series.isel(time=7)`` reads
        one field, and ``series.load()`` all. A file on another grid raises ValueError when its turn comes.

    Examples
    --------
    >>> import numpy as np
    >>> import pivcore
    >>> for number in (8, 9, 10):
    ...     u = np.full((2, 2), float(number))
    ...     pivcore.write_field(pivcore.make_field([0, 1], [0, 1], u, 0 * u), f"run/B{number}.nc")
    >>> series = pivcore.open_series("run", time_step=0.5)
    >>> series.time.values.tolist(), series.u[:, 0, 0].values.tolist()
    ([0.0, 0.5, 1.0], [8.0, 9.0, 10.0])
    """
    reading = Reading(
        length_units=length_units,
        velocity_units=velocity_units,
        columns=columns,
        spacing=spacing,
        region=region,
        mask=mask,
        pixels_per_mm=pixels_per_mm,
        calibration=calibration,
        pulse_delay=pulse_delay,
    )
    found = open_vectors(files, reading)
    series = lazy_series(found, time_step=time_step, times=times)
    for note in found.warnings:
        warnings.warn(note.message, stacklevel=2)
    return series
