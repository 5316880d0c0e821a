"""One flow from vector files: a single field, the mean of several, or a series in time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore import io
from pivcore.sources.files import find_files, natural_key
from pivcore.stitching import CameraSettings, View
from pivcore.velocimetry.running_mean import RunningMean

SAME_GRID = 1e-4  # of the field's width: coordinates that differ by less differ only by an export's rounding


@dataclass(frozen=True, kw_only=True)
class FileScale:
    """What brings vector files to m and m/s: units that they do not state, or the scale of fields in px."""

    length_units: str | None = None
    velocity_units: str | None = None
    pixels_per_mm: float | None = None
    pulse_delay: float | None = None


def find_vector_files(names: Iterable[str | Path]) -> list[Path]:
    """Return the vector files of each file name, folder or pattern in turn."""
    return [file for name in names for file in find_files(str(name), Path(), kinds=["vectors"])]


def read_flow(
    files: Sequence[Path],
    scale: FileScale,
    *,
    times: Sequence[float] | None = None,
    time_step: float | None = None,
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

    Returns
    -------
    flow : xarray.Dataset
        `u` and `v` in m/s, on ``(time, y, x)`` for a series. Otherwise they are on ``(y, x)``, and the mean of
        several fields has their Reynolds stresses.
    count : int
        The number of fields that were read.
    """
    if times is not None and time_step:
        raise ValueError("both --times and --time-step are given. Give one of them.")
    fields = _fields(files, scale)
    if time_step:
        _check_order(files)
        series = list(fields)
        return _in_time(series, time_step * np.arange(len(series))), len(series)
    if times is not None:
        return _in_time(list(fields), np.array(times, float)), len(times)
    first, second = next(fields), next(fields, None)
    if second is None:
        return first, 1
    mean = RunningMean()
    for field in chain([first, second], fields):
        mean.add(field)
    return mean.result(), mean.samples


def outlines_in_order(outlines: list[np.ndarray], flow: xr.Dataset) -> list[np.ndarray]:
    """Put outlines that come by rising time in the order of the flow's times, if there is one for each."""
    if len(outlines) != flow.sizes.get("time"):
        return outlines
    return [outlines[rank] for rank in np.argsort(np.argsort(flow.time.values))]


def _check_order(files: Sequence[Path]) -> None:
    """Refuse numbered files as a shell lists them for a pattern, with t10 before t2."""
    numbered_alike = len({re.sub("[0-9]+", "0", str(file)) for file in files}) == 1
    in_order = sorted(files, key=natural_key)
    if numbered_alike and list(files) not in (in_order, in_order[::-1]):
        early, due = next(pair for pair in zip(files, in_order) if pair[0] != pair[1])
        raise ValueError(
            f"{early} comes before {due}, so --time-step would shuffle time. Give their folder or a pattern in "
            "quotes, which are read in the order of the numbers, or give each file's time with --times."
        )


def _in_time(series: list[xr.Dataset], times: np.ndarray) -> xr.Dataset:
    if len(times) != len(series) or len(series) < 2:
        raise ValueError(f"there are {len(series)} fields and {len(times)} times. Give two or more, a time each.")
    stacked = xr.concat(series, "time", data_vars="all", coords="minimal", compat="override")
    return stacked.assign_coords(time=("time", times, {"units": "s"}))


def _fields(files: Sequence[Path], scale: FileScale) -> Iterator[xr.Dataset]:
    """Yield every field of the files, calibrated and on the coordinates of the first."""
    first = None
    for path, deviation in io.pair_deviations(files):
        for field in _read(path, deviation, scale):
            field = _calibrated(path, field, scale)
            first = field if first is None else first
            if not all(_same_axis(field[axis].values, first[axis].values) for axis in "xy"):
                raise ValueError(f"{path} has another grid than {files[0]}. Export the fields alike.")
            yield field.assign_coords(x=first.x, y=first.y)


def _read(path: Path, deviation: Path | None, scale: FileScale) -> Iterable[xr.Dataset]:
    length, velocity = scale.length_units, scale.velocity_units
    if deviation:
        return [io.read_field(path, deviation=deviation, length_units=length, velocity_units=velocity)]
    return io.read_fields(path, length_units=length, velocity_units=velocity)


def _same_axis(axis: np.ndarray, first: np.ndarray) -> bool:
    return axis.size == first.size and np.allclose(axis, first, rtol=0, atol=SAME_GRID * np.ptp(first))


def _calibrated(path: Path, field: xr.Dataset, scale: FileScale) -> xr.Dataset:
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
