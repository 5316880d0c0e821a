"""How a field is laid out as named columns in pivcore's own exports, and how it is read back."""

import json
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import xarray as xr

from pivcore.field import make_field
from pivcore.io.fields.conventions import DEVIATION, UNKNOWN
from pivcore.io.files import has_version_mark
from pivcore.io.netcdf import to_json

ATTRIBUTE_LINE = "# attributes: "
VALID = "isValid"
ATTRIBUTE_HEADING = "attributes="  # CSV has no comments, so a heading holds them, percent-encoded, over a column of 0
BARE_AXES = ("CoordinateX", "CoordinateY")  # VTK takes no name with a unit for a coordinate, so Tecplot repeats them
_HEADING = re.compile(r"(.*?)\s*(?:\[(.*)\])?")
_AS_DEVIATION = {"u": "u_std", "v": "v_std", "w": "w_std"}


def to_columns(field: xr.Dataset) -> dict[str, np.ndarray]:
    """Everything that lives on the grid, or on the field's leading dimension, as ``name [unit]: values``.

    All values have the shape of `u`. A standard deviation is named as one, so that no program takes it for a mean.
    """
    renamed = _AS_DEVIATION if field.attrs.get("content") == DEVIATION else {}
    names = dict.fromkeys(["x", "y", "u", "v", *field.data_vars, *field.coords])
    columns = {}
    for name in names:
        variable = field[name].variable
        if set(variable.dims) <= set(field.u.dims) and variable.dtype.kind in "biuf":
            unit = variable.attrs.get("units", "1")
            heading = renamed.get(str(name), str(name)) + ("" if unit == "1" else f" [{unit}]")
            values = variable.set_dims(dict(field.u.sizes)).values
            columns[heading] = values.astype(np.uint8) if values.dtype == bool else values
    return columns


def attributes(field: xr.Dataset) -> str:
    return to_json({name: value for name, value in field.attrs.items() if name != "format_version"})


def split_unit(heading: str) -> tuple[str, str]:
    match = _HEADING.fullmatch(heading)
    assert match
    return match[1], match[2] or "1"


def from_columns(x: np.ndarray, y: np.ndarray, columns: dict[str, np.ndarray], attrs: dict) -> xr.Dataset:
    """The field whose `to_columns` are these, each of shape ``(ny, nx)``."""
    named = {split_unit(heading)[0]: (values, split_unit(heading)[1]) for heading, values in columns.items()}
    attrs = dict(attrs)
    if "u" not in named:
        named = {name.removesuffix("_std"): entry for name, entry in named.items()}
        attrs["content"] = DEVIATION
    named = {name: entry for name, entry in named.items() if name not in BARE_AXES}
    if VALID in named:  # Tecplot has no NaN
        valid, _ = named.pop(VALID)
        for name in [name for name in named if name not in ("x", "y", "flag") and not name.endswith(VALID)]:
            present = named.pop(f"{name}_{VALID}", (valid, ""))[0]
            values, unit = named[name]
            named[name] = np.where((present == 0) & (values == 0) & (name != "count"), np.nan, values), unit
    if "y_up" in named:
        attrs["y_axis"] = "up" if named.pop("y_up")[0].any() else "down"
    (_, length), (u, velocity), (v, _) = named.pop("x"), named.pop("u"), named.pop("v")
    flag = np.nan_to_num(named.pop("flag", (np.zeros(u.shape), ""))[0], nan=3)
    labels = {name: named.pop(name) for name in ("time", "frame") if name in named and not np.ptp(named[name][0])}
    extra: dict = {name: entry for name, entry in named.items() if name not in ("y", "format_version", "attributes")}
    length, velocity = (UNKNOWN if unit == "1" else unit for unit in (length, velocity))
    field = make_field(x, y, u, v, flag=flag, length_units=length, velocity_units=velocity, extra=extra)
    coords = {name: ((), values.flat[0], {"units": unit}) for name, (values, unit) in labels.items()}
    return field.assign_coords(coords).assign_attrs(attrs)


def split_attributes(path: Path, text: str) -> tuple[str, dict | None]:
    """The text of a table, and its attributes if it is a Tecplot or CSV file in which pivcore stored any."""
    if has_version_mark(path, text[:1024]):
        lines = re.findall(rf"\n{ATTRIBUTE_LINE}(.*)", text)
        return text, json.loads("".join(lines) or "{}") | {"source_format": "pivcore Tecplot"}
    start = text.find(ATTRIBUTE_HEADING, 0, 2**16)
    if heading := re.compile(rf"{ATTRIBUTE_HEADING}(%7B[\w%.~:-]*)").match(text, start):
        attrs = json.loads(unquote(heading[1])) | {"source_format": "pivcore CSV"}
        return f"{text[:start]}attributes{text[heading.end() :]}", attrs
    return text, None
