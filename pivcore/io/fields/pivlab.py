"""PIVlab's MAT files: sessions, exports from its window, and results of its command-line scripts."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore.io.fields.conventions import DEVIATION, as_stored, default_units, looks_like_pixels
from pivcore.io.fields.dialects import from_one, pivlab_flags
from pivcore.io.files import FileError

_STAGES = ("_filtered", "_filt", "_original", "")  # the first that a frame has is read
VARIABLES = {
    *("resultslist", "pivlab_data", "filename", "units", "size_of_the_image", "displacement_only"),
    *("calxy", "calu", "calv", "caluv", "offset_x_true", "offset_y_true"),
    *(name + stage for name in ("u", "v", "w", "typevector") for stage in _STAGES),
}


def is_pivlab(variables: dict[str, Any]) -> bool:
    return any(re.fullmatch("resultslist|pivlab_data|typevector.*|u_(original|filt.*)", name) for name in variables)


def _number(variables: dict[str, Any], name: str, default: float) -> float:
    value = variables.get(name)
    return float(value.flat[0]) if isinstance(value, np.ndarray) and value.size else default


def _is_plane(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and min(value.shape) > 1


def _field(x: np.ndarray, y: np.ndarray, stages: list[tuple], units: tuple[str, str], assumed: list[str]) -> xr.Dataset:
    """A frame from its grids and the ``(u, v, typevector)`` of its stages, the most validated first."""
    u, v, _ = next(stage for stage in stages if _is_plane(stage[0]))
    kind = next((stage[2] for stage in stages if _is_plane(stage[2])), np.ones(u.shape))
    columns, rows = x[0].astype(float), y[:, 0].astype(float)
    values = {"u": u.astype(float), "v": v.astype(float)}
    y_axis = "down" if rows[-1] > rows[0] else "up"
    field = as_stored(columns, rows, values, pivlab_flags(kind), units, assumed, source_format="PIVlab", y_axis=y_axis)
    return from_one(field)


def _session(variables: dict[str, Any]) -> list[xr.Dataset]:
    """A session keeps pixels in ``resultslist``, a column for each pair, and the calibration beside it."""
    scale = _number(variables, "calxy", 1.0)
    gains = [_number(variables, name, _number(variables, "caluv", 1.0)) for name in ("calu", "calv")]
    units = ("m", "m" if _number(variables, "displacement_only", 0) else "m/s")
    if scale == 1 and abs(gains[0]) == 1:
        units, gains = ("px", "px"), [1.0, 1.0]
    sides = np.ravel(variables.get("size_of_the_image", ()))[1::-1]
    names = np.ravel(variables.get("filename", ()))[::2]
    fields = []
    for pair, column in enumerate(np.atleast_2d(variables["resultslist"]).T):
        cell = dict(enumerate(column, 1))
        name = str(names[pair]).upper() if pair < len(names) else ""
        if not _is_plane(cell.get(3)) or name.startswith(("TKE OF FRAMES", "SUM OF FRAMES")):
            continue
        axes = []
        for k, (axis, gain) in enumerate(zip("xy", gains)):
            # A negative factor means that the user turned the axis round, about the image's far edge.
            pixels = cell[k + 1].astype(float)
            pixels = pixels if gain > 0 else (float(sides[k]) if len(sides) == 2 else 0.0) - pixels
            axes.append(pixels if units[0] == "px" else pixels * scale - _number(variables, f"offset_{axis}_true", 0))
        stages = [
            (cell[row] * gains[0], cell[row + 1] * gains[1], cell.get(row + 2))
            for row in (7, 3)
            if _is_plane(cell.get(row))
        ]
        field = _field(axes[0], axes[1], stages, units, [])
        if name.startswith("STDEV OF FRAMES"):
            field.attrs["content"] = DEVIATION
        if name.startswith(("MEAN OF FRAMES", "STDEV OF FRAMES")):
            field.attrs["statistic"] = name.lower()
        fields.append(field)
    return fields


def _frames(value: Any) -> list[Any]:
    if not isinstance(value, np.ndarray):
        return []
    return list(value.ravel()) if value.dtype == object else list(np.moveaxis(np.atleast_3d(value), 2, 0))


def _export(variables: dict[str, Any]) -> list[xr.Dataset]:
    frames = {name: dict(enumerate(_frames(value))) for name, value in variables.items()}
    stated = tuple(re.findall(r"\[(.+?)\]", str(variables.get("units", ""))))
    fields = []
    for k in range(max(len(frames.get("u" + stage, ())) for stage in _STAGES)):
        stages = [tuple(frames.get(name + stage, {}).get(k) for name in ("u", "v", "typevector")) for stage in _STAGES]
        if not any(_is_plane(u) for u, _, _ in stages):
            continue
        x, y = (frames[axis].get(k, frames[axis][0]) for axis in "xy")
        usual = ("px", "px") if looks_like_pixels(x[0], y[:, 0]) else ("m", "m/s")
        assumed: list[str] = []
        units = default_units(stated if len(stated) == 2 else ("", ""), usual, ", as PIVlab has them", assumed)
        fields.append(_field(x, y, stages, units, assumed))
    return fields


def read_pivlab(path: Path, variables: dict[str, Any]) -> list[xr.Dataset]:
    variables = variables | (variables.get("pivlab_data") or {})
    fields = _session(variables) if "resultslist" in variables else _export(variables)
    if not fields:
        raise FileError(f"{path} is a PIVlab file without results. Analyse the frames in PIVlab, then save it again.")
    return fields
