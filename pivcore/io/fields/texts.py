"""Vector fields in text: finding the table, its columns and its grid."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.io.cells import is_number
from pivcore.io.fields import dialects, own, tecplot
from pivcore.io.fields.columns import CURE, foam_velocity, is_cfd, name_columns
from pivcore.io.fields.grid import find_grid, split_repeats
from pivcore.io.fields.names import STRESSES, VELOCITIES, find_roles
from pivcore.io.fields.points import point_fields
from pivcore.io.files import FileError, check_grid
from pivcore.io.layout import Layout, find_layout
from pivcore.io.tables import Table, parse_table
from pivcore.io.units import conversion, square_root
from pivcore.io.workbooks import table_text

_HEAD = 2**16
_FLAGS = ("status", "valid", "mask", "flag", "type", "chc", "missing")
_DAVIS = re.compile(r"^\W*DaVis +\S+ +(.*?vector[a-z ]*) +\d+ +(\d+) +(\d+)(.*)$", re.I | re.M)
_DANTEC_SIZE = re.compile(r"Width=(\d+)\W+Height=(\d+)")
_FOAM = re.compile(r"^\W*\S+\s+(?:FACE|POINT)_DATA\s+(\d+)", re.M)


@dataclass(frozen=True)
class Choices:
    """What the user says about a table of vectors: the column for each role, and a spacing to interpolate to."""

    columns: dict[str, str] = field(default_factory=dict)
    spacing: float | None = None

    def refuse(self, path: Path, kind: str, *, columns: bool = True) -> None:
        """Refuse them for a `kind` of file that has a grid, and, with `columns`, fixed variables too."""
        if columns and self.columns:
            raise FileError(f"{path} is {kind}, whose variables are fixed. Leave out --columns.")
        if self.spacing:
            raise FileError(f"{path} is {kind}, which has a grid of its own. Leave out --spacing.")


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


def _tables(path: Path, text: str, choices: Choices) -> tuple[str, list[Table]]:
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
        layout = _find_layout(path, text, choices)
        _roles(path, layout.headings if layout else [], layout.width if layout else 0, head, choices)
        table = parse_table(path, text, layout=layout)
    if (foam := _FOAM.search(table.preamble)) and int(foam[1]) != len(table):
        raise FileError(f"{path} declares {foam[1]} points and holds {len(table)}. It is cut short; copy it again.")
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


def _roles(
    path: Path, headings: Sequence[str], width: int, header: str, choices: Choices
) -> dict[str, tuple[int, str]]:
    names = headings or ([""] * width if choices.columns else list("xyuv"[:width]))
    names = name_columns(path, names, choices.columns, cfd=_is_cfd(header, headings))
    if not _names_a_field(names):
        found = f"its columns are {', '.join(headings)[:120]}" if headings else "it has no table of four columns"
        cure = f"{CURE}." if width >= 4 else "Give a table with columns such as x [mm], y [mm], u [m/s], v [m/s]."
        raise FileError(f"{path} is not a vector field in a known format: {found}. {cure}")
    return {role: found for role, found in find_roles(names).items() if role != "time"}


def _has_z_third(table: Table) -> bool:
    """Whether a table without a header has the six columns x, y, z, u, v and w of a plane."""
    if len(table.names) != 6 or not len(table):
        return False
    return bool(np.ptp(table.numbers(2)) == 0 and not np.isin(np.nan_to_num(table.numbers(4)), (0, 1, 2, 3)).all())


def _cfd_fields(
    path: Path, header: str, table: Table, columns: dict, units: tuple[str, str], choices: Choices
) -> list[xr.Dataset]:
    is_foam = bool(_FOAM.search(header)) or foam_velocity(table.headings)
    usual, reason = (
        (("m", "m/s"), "as in OpenFOAM") if is_foam else (("unknown",) * 2, "so name it with the option for units")
    )
    assumed = [
        f"{quantity} have no unit in the file: {default}, {reason}"
        for quantity, unit, default in zip(("lengths", "velocities"), units, usual)
        if not unit
    ]
    source = "OpenFOAM" if is_foam else "CFD table" if is_cfd(table.headings) else "table of points"
    return point_fields(path, columns, (units[0] or usual[0], units[1] or usual[1]), assumed, source, choices.spacing)


def table_fields(
    path: Path, header: str, table: Table, choices: Choices, attrs: dict | None = None
) -> list[xr.Dataset]:
    """The fields of a table, which has the text `header` above it. `attrs` are those of one of pivcore's exports."""
    headings = table.headings or (tuple("xyzuvw") if not choices.columns and _has_z_third(table) else ())
    roles = _roles(path, headings, len(table.names), header, choices)
    dialect = dialects.choose(header, headings, set(roles))
    as_points = attrs is None and (_is_cfd(header, headings) or (choices.spacing and dialect is dialects.plain))
    if not as_points:
        choices.refuse(path, "an export of pivcore" if attrs else "a PIV program's export", columns=attrs is not None)
        roles.pop("z", None)
    if not len(table):
        raise FileError(f"{path} has a header and no vectors under it. Copy or export it again.")
    columns = {role: _column(table, role, index) for role, (index, _) in roles.items()}
    x, y = columns["x"], columns["y"]
    if (bad := np.flatnonzero(~np.isfinite(x + y + columns.get("z", 0)))).size:
        raise FileError(f"{path}, line {table.line(int(bad[0]))} lacks x or y. Complete the row or delete it.")
    empty = [role for role in "uv" if role in columns and np.isnan(columns[role]).all()]
    if len(empty) == 1:
        raise FileError(f"{path}: the column of {empty[0]} has no values. Export both components.")
    length, velocity = roles["x"][1], roles["u" if "u" in roles else "u_std"][1]
    for role, (_, unit) in roles.items():
        wanted = length if role in ("y", "z") else velocity if role in VELOCITIES else ""
        if role in STRESSES and attrs is None and (root := square_root(unit)):
            columns[role] = columns[role] * (conversion(root, velocity) or 1.0) ** 2
        if unit and wanted and attrs is None:
            factor = conversion(unit, wanted)
            if factor is None:
                raise FileError(f"{path}: {role} is in {unit}, which does not go with {wanted}. Export like units.")
            columns[role] = columns[role] * factor
    if as_points:
        return _cfd_fields(path, header, table, columns, (length, velocity), choices)
    fields = []
    for rows in split_repeats(x, y):
        grid = find_grid(path, x[rows], columns["y"][rows])
        values = {role: grid.arrange(column[rows]) for role, column in columns.items() if role not in ("x", "y")}
        export = dialects.Export(header, grid, values, length, velocity)
        if attrs is not None:
            every = {name: grid.arrange(table.numbers(k)[rows]) for k, name in enumerate(table.headings)}
            fields.append(own.from_columns(grid.x, grid.y, every, attrs))
        elif headings or choices.columns:
            if headings != table.headings:
                export.assumed.append("the file has no header and a constant third column, so it is x, y, z, u, v, w")
            fields.append(dialect(export))
        else:
            spare = [grid.arrange(table.numbers(k)[rows]) for k in range(4, min(len(table.names), 7))]
            fields.append(dialects.headerless(export, spare))
    return fields


def read_text_fields(path: Path, sheet: str, choices: Choices) -> list[xr.Dataset]:
    def fits(text: str) -> bool:
        layout = _find_layout(path, text, choices)
        return layout is not None and _names_a_field(layout.headings)

    text, attrs = own.split_attributes(path, table_text(path, sheet, fits))
    header, tables = _tables(path, text, choices)
    if attrs is None and "format_version" in tables[0]:
        attrs = {"source_format": "pivcore CSV"}
    return [found for table in tables for found in table_fields(path, header, table, choices, attrs)]


def mesh_fields(path: Path, tables: list[Table], choices: Choices) -> list[xr.Dataset]:
    """The fields of the first of a mesh's tables that holds a velocity."""
    for table in tables[:-1]:
        with suppress(FileError):
            _roles(path, table.headings, len(table.names), "", choices)
            break
    else:
        table = tables[-1] if len(tables[-1].names) >= len(tables[0].names) else tables[0]
    return [found.assign_attrs(source_format="VTK") for found in table_fields(path, "", table, choices)]
