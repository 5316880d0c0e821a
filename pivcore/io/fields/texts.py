"""Vector fields in text: finding the table, its columns and its grid."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.io.cells import is_number
from pivcore.io.fields import dialects, own, tecplot
from pivcore.io.fields.grid import find_grid, split_repeats
from pivcore.io.fields.names import STRESSES, VELOCITIES, find_roles
from pivcore.io.files import FileError, check_grid
from pivcore.io.layout import Layout, find_layout
from pivcore.io.tables import Table, parse_table
from pivcore.io.text import read_text
from pivcore.io.units import conversion, square_root

_HEAD = 2**16
_FLAGS = ("status", "valid", "mask", "flag", "type", "chc", "missing")
_DAVIS = re.compile(r"^\W*DaVis +\S+ +(.*?vector[a-z ]*) +\d+ +(\d+) +(\d+)(.*)$", re.I | re.M)
_DANTEC_SIZE = re.compile(r"Width=(\d+)\W+Height=(\d+)")


def _davis_table(path: Path, text: str, match: re.Match) -> Table:
    """DaVis's own text has one line of sizes and units in place of a header row."""
    words = [word for word in re.findall(r'"+([^"]*)"+', match[4].replace('""', '" "')) if word.strip(" \t,;")]
    above = text.count("\n", 0, match.end()) + 1
    layout = find_layout(text[match.end() + 1 :][:_HEAD].split("\n")[:-1])
    if layout is None or layout.width < 4:
        raise FileError(f"{path} has a DaVis header and no vectors under it. Copy or export it again.")
    if "x" not in find_roles(words):  # up to DaVis 8: a description and a unit for x, for y and for the vectors
        units = [word.strip("[]") for word in re.findall(r'"([^"]*)"', match[4])[1::2]] or ["", "", ""]
        stereo = layout.width == 5 and "3d" in match[1].lower()
        names = "xyzuvw" if layout.width >= 6 else "xyuvw" if stereo else "xyuv"
        words = [f"{name} [{units[0] if name in 'xyz' else units[-1]}]" for name in names]
    headings = (words + [""] * layout.width)[: layout.width]
    return parse_table(path, text, layout=Layout(layout.separator, headings, above + layout.start, layout.width))


def _tables(path: Path, text: str) -> tuple[str, list[Table]]:
    """The text above the numbers, and the tables, each checked against the size that it declares."""
    head = text[:_HEAD]
    if tecplot.is_tecplot(head):
        return tecplot.read_zones(path, text)
    davis, dantec = _DAVIS.search(head), _DANTEC_SIZE.search(head)
    sizes = [int(size) for size in (davis.groups()[1:3] if davis else dantec.groups() if dantec else ())]
    if sizes:
        check_grid(path, *sizes)
    if davis:
        table = _davis_table(path, text, davis)
    else:
        # DynamicStudio does not quote the comma in its heading for the covariance.
        text = re.sub(r"\(([UV]), ?([VW])\)", r"(\1\2)", head) + text[_HEAD:]
        layout = find_layout(text[:_HEAD].split("\n"), _names_a_field)
        _roles(path, layout.headings if layout else [], layout.width if layout else 0)
        table = parse_table(path, text, layout=layout)
    # DynamicStudio can leave the invalid vectors out.
    if sizes and len(table) != sizes[0] * sizes[1] and (davis or not _has_gaps_only(table, sizes)):
        raise FileError(
            f"{path} declares {sizes[0]} x {sizes[1]} points and holds {len(table)}. "
            "It is cut short or was edited; copy or export it again."
        )
    return table.preamble, [table]


def _has_gaps_only(table: Table, sizes: list[int]) -> bool:
    roles = find_roles(table.headings)
    spans = [np.unique(table.numbers(roles[axis][0])).size for axis in "xy" if axis in roles]
    return spans == sizes and len(table) < sizes[0] * sizes[1]


def _column(table: Table, role: str, index: int) -> np.ndarray:
    """A column of numbers. Flags may be words: 0 stands for False, and for a status of Valid."""
    try:
        values = table.numbers(index)
    except FileError:
        words = [word.lower() for word in table.texts(index)]
        if role not in _FLAGS or any(map(is_number, set(words))):
            raise
        return np.isin(words, ("false", "no") if role != "status" else ("valid", "ok"), invert=True).astype(float)
    if role in _FLAGS and np.isnan(values).all():
        raise FileError(f"{table.path}: the column {table.headings[index]!r} is empty. Fill it in, or delete it.")
    return values


def _names_a_field(headings: Sequence[str]) -> bool:
    roles = set(find_roles(headings))
    return roles >= {"x", "y", "u", "v"} or roles >= {"x", "y", "u_std", "v_std"}


def _roles(path: Path, headings: Sequence[str], width: int) -> dict[str, tuple[int, str]]:
    if not (_names_a_field(headings) if headings else width >= 4):
        found = f"its columns are {', '.join(headings)[:120]}" if headings else "it has no table of four columns"
        raise FileError(
            f"{path} is not a vector field in a known format: {found}. "
            "Give a table with columns such as x [mm], y [mm], u [m/s], v [m/s]."
        )
    roles = find_roles(headings or "xyuv")
    return {role: found for role, found in roles.items() if role not in ("z", "time")}


def _fields(path: Path, header: str, table: Table, attrs: dict | None) -> list[xr.Dataset]:
    roles = _roles(path, table.headings, len(table.names))
    if not len(table):
        raise FileError(f"{path} has a header and no vectors under it. Copy or export it again.")
    columns = {role: _column(table, role, index) for role, (index, _) in roles.items()}
    x, y = columns["x"], columns["y"]
    if (bad := np.flatnonzero(~np.isfinite(x + y))).size:
        raise FileError(f"{path}, line {table.line(int(bad[0]))} lacks x or y. Complete the row or delete it.")
    length, velocity = roles["x"][1], roles["u" if "u" in roles else "u_std"][1]
    for role, (_, unit) in roles.items():
        wanted = length if role == "y" else velocity if role in VELOCITIES else ""
        if role in STRESSES and attrs is None and (root := square_root(unit)):
            columns[role] = columns[role] * (conversion(root, velocity) or 1.0) ** 2
        if unit and wanted and attrs is None:
            factor = conversion(unit, wanted)
            if factor is None:
                raise FileError(f"{path}: {role} is in {unit}, which does not go with {wanted}. Export like units.")
            columns[role] = columns[role] * factor
    fields = []
    for rows in split_repeats(x, y):
        grid = find_grid(path, x[rows], columns["y"][rows])
        values = {role: grid.arrange(column[rows]) for role, column in columns.items() if role not in ("x", "y")}
        export = dialects.Export(header, grid, values, length, velocity)
        if attrs is not None:
            every = {name: grid.arrange(table.numbers(k)[rows]) for k, name in enumerate(table.headings)}
            fields.append(own.from_columns(grid.x, grid.y, every, attrs))
        elif table.headings:
            fields.append(dialects.choose(header, table.headings, set(roles))(export))
        else:
            spare = [grid.arrange(table.numbers(k)[rows]) for k in range(4, min(len(table.names), 7))]
            fields.append(dialects.headerless(export, spare))
    return fields


def read_text_fields(path: Path) -> list[xr.Dataset]:
    text = read_text(path)
    attrs = own.tecplot_attributes(path, text)
    header, tables = _tables(path, text)
    if attrs is None and "format_version" in tables[0]:
        attrs = {"source_format": "pivcore CSV"}
    return [field for table in tables for field in _fields(path, header, table, attrs)]
