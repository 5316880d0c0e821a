"""What `pivcore loads` reads: the fields, and the body."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import xarray as xr

from pivcore import io
from pivcore.geometry import naca_outline
from pivcore.geometry.airfoil import NACA_NAME
from pivcore.io.airfoils import read_airfoil
from pivcore.stitching import CameraSettings, View
from pivcore.velocimetry.running_mean import RunningMean


def find_files(names: Sequence[Path]) -> list[Path]:
    files = []
    for name in names:
        found = [name]
        if name.is_dir():
            found = sorted(p for p in name.iterdir() if p.suffix.lower() in io.FIELD_SUFFIXES and p.name[0] != ".")
        if not found:
            raise FileNotFoundError(f"{name} holds no vector file. Name the files themselves.")
        files += found
    return files


def _calibrated(path: Path, field: xr.Dataset, given: SimpleNamespace) -> xr.Dataset:
    if field.attrs.get("content") == "standard deviation":
        raise ValueError(f"{path} holds standard deviations, not velocities. Give the file of the mean.")
    units = field.x.attrs["units"], field.u.attrs["units"]
    if "unknown" in units:
        raise ValueError(f"{path} does not state its units. Give --length-units and --velocity-units.")
    if units == ("m", "m/s"):
        if given.pixels_per_mm or given.pulse_delay:
            raise ValueError(f"{path} is in m and m/s already. Leave out --pixels-per-mm and --pulse-delay.")
        return field
    if not (given.pixels_per_mm and given.pulse_delay):
        raise ValueError(
            f"{path} is in {' and '.join(dict.fromkeys(units))}, but forces need a calibrated field in m and m/s. "
            "Give --pixels-per-mm and --pulse-delay."
        )
    return View(CameraSettings(pixels_per_mm=given.pixels_per_mm, pulse_delay=given.pulse_delay)).place(field)


def _fields(files: Sequence[Path], given: SimpleNamespace) -> Iterator[xr.Dataset]:
    units = {"length_units": given.length_units, "velocity_units": given.velocity_units}
    first = None
    for path, deviation in io.pair_deviations(files):
        for field in (
            [io.read_field(path, deviation=deviation, **units)] if deviation else io.read_fields(path, **units)
        ):
            field = _calibrated(path, field, given)
            first = field if first is None else first
            if not all(
                field[axis].size == first[axis].size
                and np.allclose(field[axis], first[axis], rtol=0, atol=1e-4 * np.ptp(first[axis].values))
                for axis in "xy"
            ):
                raise ValueError(f"{path} has another grid than {files[0]}. Export the fields alike.")
            yield field.assign_coords(x=first.x, y=first.y)


def read_flow(files: Sequence[Path], given: SimpleNamespace) -> tuple[xr.Dataset, str]:
    """Return one field, the mean of several, or a series in time; and a line that says which."""
    if given.times and given.time_step:
        raise ValueError("both --times and --time-step are given. Give one of them.")
    fields = _fields(files, given)
    if given.times or given.time_step:
        series = list(fields)
        try:
            times = np.array(given.times.split(","), float) if given.times else given.time_step * np.arange(len(series))
        except ValueError:
            raise ValueError(f"--times {given.times} is no list of numbers. Write it like 0,0.001,0.0022.") from None
        if len(times) != len(series) or len(series) < 2:
            raise ValueError(f"there are {len(series)} fields and {len(times)} times. Give two or more, a time each.")
        stacked = xr.concat(series, "time", data_vars="all", coords="minimal", compat="override")
        return stacked.assign_coords(time=("time", times, {"units": "s"})), f"{len(series)} fields in time."
    first, second = next(fields), next(fields, None)
    if second is None:
        return first, "One field, taken as steady."
    mean = RunningMean()
    for field in chain([first, second], fields):
        mean.add(field)
    return mean.result(), f"{mean.samples} fields, averaged as samples of a steady flow."


def read_outlines(path: Path) -> list[np.ndarray]:
    """Return the polygon of a table, or one for each value of its time column, by rising time."""
    table = io.read_table(path)
    columns = ("x", "y") if "x" in table and "y" in table else (0, 1)
    if len(table.names) < 2 or (columns == (0, 1) and len(table.names) > 2):
        raise ValueError(f"{path} has the columns {', '.join(table.names)}. Give two columns, or name them x and y.")
    points = np.column_stack([table.numbers(column, unit="m") for column in columns])
    times = table.numbers("time", unit="s") if "time" in table else np.zeros(len(points))
    if (blank := np.flatnonzero(np.isnan(points.sum(axis=1) + times))).size:
        raise ValueError(f"{path}, line {table.line(blank[0])}: a number is missing. Fill it in, or delete the line.")
    return [points[times == time] for time in np.unique(times)]


def read_body(field: xr.Dataset, given: SimpleNamespace) -> list[np.ndarray] | None:
    """Return the outline, or one per time of `field`; None if the options name no body."""
    if given.outline and given.airfoil:
        raise ValueError("both --outline and --airfoil are given. Give one of them.")
    if not given.airfoil and (given.nose or given.angle is not None):
        raise ValueError("--nose and --angle place an airfoil. Add --airfoil and --chord.")
    if given.outline:
        outlines = read_outlines(given.outline)
        if len(outlines) == field.sizes.get("time"):
            return [outlines[rank] for rank in np.argsort(np.argsort(field.time.values))]
        return outlines
    if not given.airfoil:
        return None
    if not given.chord:
        raise ValueError(f"--airfoil {given.airfoil} has no size. Add --chord in m, and --nose and --angle.")
    named = NACA_NAME.fullmatch(given.airfoil)
    if not named and not Path(given.airfoil).is_file():
        raise ValueError(f"--airfoil {given.airfoil} is neither a file nor a four-digit NACA name like NACA0012.")
    section = naca_outline(given.airfoil) if named else read_airfoil(given.airfoil)
    cos, sin = np.cos(np.radians(given.angle or 0)), np.sin(np.radians(given.angle or 0))
    return [given.chord * section @ [[cos, -sin], [sin, cos]] + (given.nose or (0, 0))]
