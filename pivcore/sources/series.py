"""One flow from vector files: a single field, the mean of several, or a series in time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore import io
from pivcore.field import same_grid
from pivcore.fields.mean import RunningMean
from pivcore.fields.screening import Screen
from pivcore.io.zero_fill import without_zero_fill
from pivcore.notes import Note, note_attrs, read_notes
from pivcore.sources.deviations import without_deviations
from pivcore.sources.field_masks import FieldMask
from pivcore.sources.files import find_files
from pivcore.sources.time_order import check_numbering, refuse_repeats
from pivcore.stitching import CameraSettings, View


@dataclass(frozen=True, kw_only=True)
class FileScale:
    """What brings vector files to m and m/s: units that they do not state, or the scale of fields in px."""

    length_units: str | None = None
    velocity_units: str | None = None
    pixels_per_mm: float | None = None
    pulse_delay: float | None = None
    columns: str | None = None
    spacing: float | None = None


def find_vector_files(names: Iterable[str | Path]) -> list[Path]:
    """Return the vector files of each file name, folder or pattern in turn."""
    return [file for name in names for file in find_files(str(name), Path(), kinds=["vectors"])]


def read_flow(
    files: Sequence[Path],
    scale: FileScale,
    *,
    times: Sequence[float] | None = None,
    time_step: float | None = None,
    mask: Path | None = None,
) -> tuple[xr.Dataset, int]:
    """Read vector files on one grid as one flow.

    Parameters
    ----------
    files : sequence of Path
        Each holds one field or several.
    scale : FileScale
        What the files do not say about their units.
    times : sequence of float, optional
        Each field's time in s.
    time_step : float, optional
        The time in s from each field to the next. With neither, the fields are samples of a steady flow.
    mask : Path, optional
        Polygons or a picture of the vectors to leave out.

    Returns
    -------
    flow : xarray.Dataset
        `u` and `v` in m/s, on ``(time, y, x)`` for a series. Otherwise they are on ``(y, x)``, and the mean of
        several fields has their Reynolds stresses.
    count : int
        The number of fields that were used. The flow's warnings name those that stay out of a mean.
    """
    if times is not None and time_step:
        raise ValueError("both --times and --time-step are given. Give one of them.")
    hidden, screen = FieldMask(mask) if mask else None, Screen()
    found: list[Note] = []
    timed = bool(time_step) or times is not None
    fields = _fields(files, scale, hidden)
    if not timed:
        fields = without_deviations(fields, found)
    fields = ((Path(path).stem, _calibrated(path, field, scale)) for path, field in fields)
    if timed:
        if time_step:
            check_numbering(files)
        series = [field for _, field in fields]
        refuse_repeats(series)
        flow = _in_time(series, time_step * np.arange(len(series)) if time_step else np.array(times, float))
        count = len(series)
    else:
        flow, count = _mean(field for _, field in screen(fields))
    notes = found + screen.notes() + (hidden.notes() if hidden else [])
    return flow.assign_attrs(note_attrs(read_notes(flow) + notes) if notes else {}), count


def _mean(fields: Iterator[xr.Dataset]) -> tuple[xr.Dataset, int]:
    first, second = next(fields, None), next(fields, None)
    if first is None:
        raise ValueError("next to no vectors were measured in any of the fields. Check them with 'pivcore info'.")
    if second is None:
        return first, 1
    mean = RunningMean()
    for field in chain([first, second], fields):
        mean.add(field)
    return mean.result(), len(mean)


def with_samples(flow: xr.Dataset, samples: int | None, name: str | Path) -> xr.Dataset:
    """Return the mean that was read from `name`, with the number of pairs that the user says it was made from."""
    if samples is None:
        return flow
    if "count" in flow or not {"uu", "u_std"} & set(flow):
        raise ValueError(
            f"--samples is for one mean that comes with its stresses or deviations but no count, which {name} is not. "
            "Leave it out."
        )
    return flow.assign_attrs(samples=samples)


def outlines_in_order(outlines: list[np.ndarray], flow: xr.Dataset) -> list[np.ndarray]:
    """Put outlines that come by rising time in the order of the flow's times, if there is one for each."""
    if len(outlines) != flow.sizes.get("time"):
        return outlines
    return [outlines[rank] for rank in np.argsort(np.argsort(flow.time.values))]


def _in_time(series: list[xr.Dataset], times: np.ndarray) -> xr.Dataset:
    if len(times) != len(series) or len(series) < 2:
        raise ValueError(f"there are {len(series)} fields and {len(times)} times. Give two or more, a time each.")
    stacked = xr.concat(series, "time", data_vars="all", coords="minimal", compat="override")
    return stacked.assign_coords(time=("time", times, {"units": "s"}))


def _fields(files: Sequence[Path], scale: FileScale, mask: FieldMask | None) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield every field of the files with its file's name, masked and on the coordinates of the first."""
    first = None
    for path, deviation in io.pair_deviations(files):
        for field in map(without_zero_fill, _read(path, deviation, scale)):
            field = mask.apply(field) if mask else field
            first = field if first is None else first
            if not same_grid(first, field):
                raise ValueError(f"{path} has another grid than {files[0]}. Export the fields alike.")
            yield str(path), field.assign_coords(x=first.x, y=first.y)


def _read(path: Path, deviation: Path | None, scale: FileScale) -> Iterable[xr.Dataset]:
    options = {name: getattr(scale, name) for name in ("length_units", "velocity_units", "columns", "spacing")}
    return [io.read_field(path, deviation=deviation, **options)] if deviation else io.read_fields(path, **options)


def _calibrated(path: str, field: xr.Dataset, scale: FileScale) -> xr.Dataset:
    if field.attrs.get("content") == "standard deviation":
        raise ValueError(f"{path} holds standard deviations, not velocities. Give the file of the mean.")
    units = field.x.attrs["units"], field.u.attrs["units"]
    if "unknown" in units:
        raise ValueError(f"{path} does not state its units. Give --length-units and --velocity-units.")
    if units == ("m", "m/s"):
        if scale.pixels_per_mm or scale.pulse_delay:
            raise ValueError(f"{path} is in m and m/s already. Leave out --pixels-per-mm and --pulse-delay.")
        return field
    if not (scale.pixels_per_mm and scale.pulse_delay):
        raise ValueError(
            f"{path} is in {' and '.join(dict.fromkeys(units))}, but forces need a calibrated field in m and m/s. "
            "Give --pixels-per-mm and --pulse-delay."
        )
    return View(CameraSettings(pixels_per_mm=scale.pixels_per_mm, pulse_delay=scale.pulse_delay)).place(field)
