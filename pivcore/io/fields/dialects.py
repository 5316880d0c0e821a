"""What each program means by the columns of its text export: its flags, units and axes."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.field import Flag
from pivcore.io.fields.conventions import (
    DEVIATION,
    UNKNOWN,
    as_stored,
    default_units,
    looks_like_pixels,
    marked_bad,
    turn_y_over,
)
from pivcore.io.fields.grid import Placement
from pivcore.notes import add_assumption


@dataclass
class Export:
    """One plane of a text export: its columns by role, on the grid, and what is known about them so far."""

    path: Path
    header: str
    grid: Placement
    values: dict[str, np.ndarray]
    length: str
    velocity: str
    time_units: str
    assumed: list[str]

    @property
    def zeros(self) -> np.ndarray:
        u, v = (self.values.get(name, self.values.get(f"{name}_std")) for name in "uv")
        return np.asarray((u == 0) & (v == 0))

    def flags(self, failed: np.ndarray | bool, *, masked: np.ndarray | bool = False) -> np.ndarray:
        return np.where(masked, Flag.MASKED, np.where(failed, Flag.FAILED, np.zeros(self.zeros.shape, np.uint8)))

    def default_units(self, length: str, velocity: str, reason: str) -> None:
        self.length, self.velocity = default_units(
            (self.length, self.velocity), (length, velocity), reason, self.assumed
        )

    def guess_units(self) -> None:
        if self.length in ("", "px") and looks_like_pixels(self.grid.x, self.grid.y):
            self.default_units("px", "px", ", as the coordinates are those of pixels")
        self.default_units(UNKNOWN, UNKNOWN, "")

    def field(self, source: str, flag: np.ndarray, **attrs: str) -> xr.Dataset:
        if self.grid.gaps:
            self.assumed.append(f"{self.grid.gaps} points of the grid are not in the file, and count as failed")
        x, y, units = self.grid.x, self.grid.y, (self.length, self.velocity)
        return as_stored(x, y, self.values, flag, units, self.assumed, self.time_units, source_format=source, **attrs)


def davis(export: Export) -> xr.Dataset:
    x, y = export.grid.x, export.grid.y
    centred = np.isclose(2 * x[0], x[1] - x[0]) and np.isclose(2 * y[0], y[1] - y[0])
    if not export.grid.y_descends and looks_like_pixels(x, y) and (centred or "intensity" in export.header.lower()):
        export.default_units("px", "px", ", as in an uncalibrated DaVis export")
    export.default_units("mm", "m/s", ", as in a calibrated DaVis export")
    if {"valid", "missing", "flag", "mask"} & set(export.values):
        failed = marked_bad(export.path, export.values, export.assumed)
    else:
        failed = export.zeros
        export.assumed.append("a vector of exactly zero is a missing one, as the file has no flags")
    y_axis = "down" if export.length == "px" and not export.grid.y_descends else "up"
    return export.field("DaVis", export.flags(failed), y_axis=y_axis)


def insight(export: Export) -> xr.Dataset:
    export.guess_units()
    result = export.field("TSI Insight", export.flags(~(export.values.get("chc", np.ones(1)) > 0)), y_axis="up")
    origin = re.search(r'OriginInImage([XY])="([-\d.]+)".*?OriginInImageY="([-\d.]+)"', export.header, re.S)
    if export.length == "px" and origin:
        result = turn_y_over(result, float(origin[3]))
        result = result.assign_coords(x=("x", result.x.values + float(origin[2]), result.x.attrs))
        add_assumption(
            result, f"y pointed up from image row {float(origin[3]):g}; it is now the row, and v has changed sign"
        )
    return result


def pivview(export: Export) -> xr.Dataset:
    stated = {name.lower(): unit for name, unit in re.findall(r"#\s*var\s*\d+:\s*'(\w+)'.*\[(.+)\]", export.header)}
    export.length = export.length or stated.get("x", "")
    export.velocity = export.velocity or stated.get("u", stated.get("dx", ""))
    export.guess_units()
    code = export.values.get("flag", np.full(1, 3))
    flag = np.where(code == 5, Flag.REPLACED, export.flags(~(code >= 3), masked=code == 0))
    return export.field("PIVview", flag, y_axis="up")


def dantec(export: Export) -> xr.Dataset:
    indices_only = not export.length and np.all(np.diff(export.grid.x) == 1)
    if indices_only or not re.search(r"Dantec|DynamicStudio|FlowManager|>>\*DATA\*<<", export.header, re.I):
        export.guess_units()
    export.default_units("mm", "m/s", ", as in a DynamicStudio export")
    return export.field(
        "Dantec DynamicStudio", export.flags(export.values.get("status", np.zeros(1)) != 0), y_axis="up"
    )


def pivlab_flags(kind: np.ndarray) -> np.ndarray:
    """PIVlab's vector types: 0 masked, 1 measured, 2 rejected and perhaps filled in, 3 from the second peak."""
    return np.select([kind == 0, kind == 2], [Flag.MASKED, Flag.REPLACED], Flag.MEASURED)


def from_one(result: xr.Dataset) -> xr.Dataset:
    """Move MATLAB's pixels, which count from 1, to ours."""
    if result.x.units != "px" or result.y_axis != "down":
        return result
    result = result.assign_coords({axis: (axis, result[axis].values - 1, result[axis].attrs) for axis in "xy"})
    add_assumption(result, "PIVlab counts pixels from 1, so 1 was taken off x and y")
    return result


def pivlab(export: Export) -> xr.Dataset:
    if stated := re.search(r"\bx \[(.+?)\].*\bu \[(.+?)\]", export.header):
        export.length, export.velocity = export.length or stated[1], export.velocity or stated[2]
    if looks_like_pixels(export.grid.x, export.grid.y):
        export.default_units("px", "px", ", as in an uncalibrated PIVlab export")
    export.default_units("m", "m/s", ", as in a calibrated PIVlab export")
    flag = export.flags(export.values.get("missing", np.zeros(1)) != 0)
    if "type" in export.values:
        flag = pivlab_flags(export.values["type"])
    if export.grid.x_fastest:
        export.assumed.append("y pointed down the image, PIVlab's default; this export does not tell")
    attrs = {"content": DEVIATION} if "STDEV of frames" in export.header else {}
    return from_one(export.field("PIVlab", flag, y_axis="up" if export.grid.y_descends else "down", **attrs))


def openpiv(export: Export) -> xr.Dataset:
    export.guess_units()
    marks = [export.values[name] != 0 for name in ("flag", "mask") if name in export.values]
    flag = export.flags(marks[0] if marks else False, masked=marks[1] if len(marks) == 2 else False)
    up = export.grid.y_descends
    export.assumed.append(
        f"y and v point {'up' if up else 'down'} the image, as y {'falls' if up else 'rises'} in the file"
    )
    return export.field("OpenPIV", flag, y_axis="up" if up else "down")


def plain(export: Export) -> xr.Dataset:
    export.guess_units()
    return export.field("table of x, y, u, v", export.flags(marked_bad(export.path, export.values, export.assumed)))


def headerless(export: Export, spare: list[np.ndarray]) -> xr.Dataset:
    """Four columns x, y, u, v and `spare` ones. PIVlab goes down the columns of the grid, others along the rows."""
    export.assumed.append("the file has no header, so its first columns are x, y, u and v (--columns names others)")
    if not export.grid.x_fastest:
        kinds = [column for column in spare[:2] if np.isin(column[~np.isnan(column)], (0, 1, 2, 3)).all()]
        if kinds and kinds[0].any():
            export.values["type"] = kinds[0]
        return pivlab(export)
    marks = [column for column in spare[:3] if np.isin(column[~np.isnan(column)], (0, 1)).all()]
    blank = export.zeros | np.isnan(export.values["u"])
    if len(marks) == 1 and blank[marks[0] == 0].all() and not blank.all():
        export.values["valid"] = marks[0]
        export.assumed.append("the column of 0 and 1 marks good vectors with 1")
        return plain(export)
    export.values |= dict(zip(("flag", "mask"), marks))
    return openpiv(export)


def choose(header: str, headings: tuple[str, ...], roles: set[str]) -> Callable[[Export], xr.Dataset]:
    """The program that wrote an export, from the words in its header."""
    names = " ".join(headings).lower()
    # Anyone may call a column Vx or isValid. DaVis also numbers its titles and zones, or has phrases of its own.
    davis_zone = re.search(r'TITLE\s*=\s*"B\d{4,}"|ZONE\s+T\s*=\s*"Frame \d+"', header)
    davis_names = re.search(r"\b(isvalid|vx)\b" if davis_zone else r"\bintensity-x\b|\bvelocity u \[", names)
    davis_names = davis_names or (davis_zone and re.search(r"\b(intensity-x|velocity u)\b", names))
    for dialect, found in (
        (davis, re.search(r"^#?DaVis\b", header, re.M | re.I)),
        (insight, "chc" in roles or "SourceImageWidth" in header),
        (dantec, "status" in roles or ">>*DATA*<<" in header or re.search(r"\((mm|pix)\) ?\[", names)),
        (pivview, re.search(r"^#.*(PIVview|PIVTEC)", header, re.M | re.I)),
        (pivlab, "type" in roles or re.search(r"^\W*PIVlab", header, re.M | re.I) or "[px/frame]" in names),
        (davis, davis_names),
        (openpiv, re.fullmatch(r"x y u v( (flags|mask|s2n|sig2noise))+", names)),
    ):
        if found:
            return dialect
    return plain
