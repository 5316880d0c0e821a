"""Vector fields in text: finding the table, its columns and its grid."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.io.cells import is_number
from pivcore.io.fields import dialects, own, tecplot
from pivcore.io.fields.columns import CURE, Choices, choose_roles, foam_velocity, is_cfd, name_columns
from pivcore.io.fields.conventions import UNKNOWN, default_units, in_like_units
from pivcore.io.fields.grid import place_rows, split_fields
from pivcore.io.fields.names import Column, find_roles
from pivcore.io.fields.points import own_grid, point_fields
from pivcore.io.files import FileError, check_vectors
from pivcore.io.layout import Layout, find_layout
from pivcore.io.tables import Table, parse_table
from pivcore.io.text import decoded
from pivcore.io.workbooks import table_text
from pivcore.notes import add_notes

_HEAD = 2**16
_FLAGS = ("status", "valid", "mask", "flag", "type", "chc", "missing")
_DAVIS = re.compile(r"^\W*DaVis +\S+ +(.*?vector[a-z ]*) +\d+ +(\d+) +(\d+)(.*)$", re.I | re.M)
_DANTEC_SIZE = re.compile(r"Width=(\d+)\W+Height=(\d+)")
_FOAM = re.compile(r"^\W*\S+\s+(?:FACE|POINT)_DATA\s+(\d+)", re.M)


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


def _tables(path: Path, text: str, choices: Choices) -> list[tuple[Table, float | None]]:
    """The tables, each checked against the size that it declares, and with the time that its header states."""
    head = text[:_HEAD]
    if tecplot.is_tecplot(head):
        return tecplot.read_zones(path, text)
    davis, dantec = _DAVIS.search(head), _DANTEC_SIZE.search(head)
    sizes = [int(size) for size in (davis.groups()[1:3] if davis else dantec.groups() if dantec else ())]
    if sizes:
        check_vectors(path, *sizes)
    if davis:
        table = _davis_table(path, text, davis)
    else:
        # DynamicStudio does not quote the comma in its heading for the covariance.
        text = re.sub(r"\(([UV]), ?([VW])\)", r"(\1\2)", head) + text[_HEAD:]
        text = text.partition("\n[Faces]")[0] if "[Data]" in head else text  # CFX appends its mesh
        layout = _find_layout(path, text, choices)
        _role_names(path, layout.headings if layout else [], layout.width if layout else 0, head, choices)
        table = parse_table(path, text, layout=layout)
    if (foam := _FOAM.search(table.preamble)) and int(foam[1]) != len(table):
        raise FileError(f"{path} declares {foam[1]} points and holds {len(table)}. It is cut short; copy it again.")
    # DynamicStudio can leave the invalid vectors out.
    if sizes and len(table) != sizes[0] * sizes[1] and (davis or not _has_gaps_only(table, sizes)):
        raise FileError(
            f"{path} declares {sizes[0]} x {sizes[1]} points and holds {len(table)}. "
            "It is cut short or was edited; copy or export it again."
        )
    return [(table, None)]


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


def _find_layout(path: Path, text: str, choices: Choices) -> Layout | None:
    def is_header(cells: list[str]) -> bool:
        if any(map(is_number, cells)):
            return _names_a_field(cells)
        try:
            return _names_a_field(name_columns(path, cells, choices.columns, cfd=is_cfd(cells)))
        except FileError:
            return is_cfd(cells)

    return find_layout(text[:_HEAD].split("\n"), is_header)


def _is_cfd(header: str, headings: Sequence[str]) -> bool:
    return bool(_FOAM.search(header)) or is_cfd(headings)


def _role_names(path: Path, headings: Sequence[str], width: int, header: str, choices: Choices) -> list[str]:
    names = headings or ([""] * width if choices.columns else list("xyuv"[:width]))
    names = name_columns(path, names, choices.columns, cfd=_is_cfd(header, headings))
    if not _names_a_field(names):
        found = f"its columns are {', '.join(headings)[:120]}" if headings else "it has no table of four columns"
        cure = f"{CURE}." if width >= 4 else "Give a table with columns such as x [mm], y [mm], u [m/s], v [m/s]."
        raise FileError(f"{path} is not a vector field in a known format: {found}. {cure}")
    return names


def _has_z_third(table: Table) -> bool:
    """Whether a table without a header has the six columns x, y, z, u, v and w of a plane."""
    if len(table.names) != 6 or not len(table):
        return False
    return bool(np.ptp(table.numbers(2)) == 0 and not np.isin(np.nan_to_num(table.numbers(4)), (0, 1, 2, 3)).all())


def _columns(table: Table, roles: dict[str, Column], assumed: list[str]) -> dict[str, np.ndarray]:
    """The values for each role, in the units of x and u."""
    path = table.path
    columns = {role: _column(table, role, column.position) for role, column in roles.items() if role != "time"}
    if "time" in roles:
        with suppress(FileError):  # a clock's reading, such as 12:30:05, is no time of a series
            columns["time"] = table.numbers(roles["time"].position)
    if (bad := np.flatnonzero(~np.isfinite(columns["x"] + columns["y"] + columns.get("z", 0)))).size:
        raise FileError(f"{path}, line {table.line(int(bad[0]))} lacks x or y. Complete the row or delete it.")
    empty = [role for role in "uv" if role in columns and np.isnan(columns[role]).all()]
    if len(empty) == 1:
        raise FileError(f"{path}: the column of {empty[0]} has no values. Export both components.")
    return in_like_units(path, columns, roles, assumed)


def _own_fields(table: Table, attrs: dict) -> list[xr.Dataset]:
    """The fields of one of pivcore's exports, which keeps every column."""
    columns = {heading: table.numbers(k) for k, heading in enumerate(table.headings)}
    fields = []
    for block in split_fields(
        columns | {axis: table.numbers(find_roles(table.headings)[axis].position) for axis in "xy"}
    ):
        grid = place_rows(table.path, block["x"], block["y"])
        fields.append(own.from_columns(grid.x, grid.y, {name: grid.arrange(block[name]) for name in columns}, attrs))
    return fields


def table_fields(table: Table, choices: Choices, time: float | None = None) -> list[xr.Dataset]:
    """The fields of another program's table, whose header may state a `time`."""
    path, header = table.path, table.preamble
    headings = table.headings or (tuple("xyzuvw") if not choices.columns and _has_z_third(table) else ())
    roles, assumed = choose_roles(path, _role_names(path, headings, len(table.names), header, choices))
    if headings != table.headings:
        assumed.append("the file has no header and a constant third column, so it is x, y, z, u, v, w")
    dialect, is_mesh = dialects.choose(header, headings, set(roles)), _is_cfd(header, headings)
    if not (is_mesh or (dialect is dialects.plain and (choices.spacing or choices.region))):
        choices.refuse(path, "a PIV program's export", but=["columns"])
        roles.pop("z", None)
    choices.refuse(path, "a table", but=["columns", "spacing"])
    columns = _columns(table, roles, assumed)
    time_units = roles["time"].unit if "time" in columns else ""
    if time is not None:
        columns.setdefault("time", np.full(len(table), time))
    units = roles["x"].unit, roles["u" if "u" in roles else "u_std"].unit
    is_scattered = choices.region and dialect is dialects.plain and not own_grid(path, columns["x"], columns["y"])
    if is_mesh or is_scattered or choices.spacing:
        is_foam = bool(_FOAM.search(header)) or foam_velocity(headings)
        usual, reason = (("m", "m/s"), ", as in OpenFOAM") if is_foam else ((UNKNOWN, UNKNOWN), "")
        units = default_units(units, usual, reason, assumed)
        source = "OpenFOAM" if is_foam else "CFD table" if is_mesh else "table of points"
        return point_fields(path, columns, units, assumed, choices, time_units=time_units, source_format=source)
    spare = range(4, 0 if headings or choices.columns else min(len(table.names), 7))
    fields = []
    for block in split_fields(columns | {str(k): table.numbers(k) for k in spare}):
        grid = place_rows(path, block.pop("x"), block.pop("y"))
        values = {role: grid.arrange(column) for role, column in block.items()}
        export = dialects.Export(path, header, grid, values, *units, time_units, list(assumed))
        others = [values.pop(str(k)) for k in spare]
        fields.append(dialect(export) if headings or choices.columns else dialects.headerless(export, others))
    return fields


def read_text_fields(path: Path, sheet: str | None, choices: Choices) -> list[xr.Dataset]:
    """The fields of a text file, or, if a `sheet` is given, of a workbook; an empty name leaves the choice open."""

    def fits(text: str) -> bool:
        layout = _find_layout(path, text, choices)
        return layout is not None and _names_a_field(layout.headings)

    text, notes = decoded(path) if sheet is None else (table_text(path, sheet, fits), [])
    text, attrs = own.split_attributes(path, text)
    fields = []
    for table, time in _tables(path, text, choices):
        if not len(table):
            raise FileError(f"{path} has a header and no vectors under it. Copy or export it again.")
        if attrs is None and "format_version" not in table:
            fields += table_fields(table, choices, time)
        else:
            choices.refuse(path, "an export of pivcore")
            role = {} if "flag" in table else {"role": "table"}  # a field's export of 0.2 has flags and no attributes
            fields += _own_fields(table, attrs or {"source_format": "pivcore CSV"} | role)
    for field in fields:
        add_notes(field, *notes)
    return fields


def mesh_fields(tables: list[Table], time: float | None, choices: Choices) -> list[xr.Dataset]:
    """The fields of the first of a mesh's tables that holds a velocity."""
    for table in tables[:-1]:
        with suppress(FileError):
            _role_names(table.path, table.headings, len(table.names), "", choices)
            break
    else:
        table = tables[-1] if len(tables[-1].names) >= len(tables[0].names) else tables[0]
    return [found.assign_attrs(source_format="VTK") for found in table_fields(table, choices, time)]
