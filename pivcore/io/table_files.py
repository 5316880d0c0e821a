"""Reading a table from a file of any format, and writing one as CSV."""

import csv
import re
from collections.abc import Mapping, Sequence
from typing import Any

from pivcore.io.arrays import is_array_file, read_columns
from pivcore.io.files import FORMAT_VERSION, FileError, StrPath, atomic_write, first_bytes, split_part
from pivcore.io.labview import LVM_MAGIC, read_lvm
from pivcore.io.layout import split_heading
from pivcore.io.tables import FORMULA_STARTS, Table, parse_table
from pivcore.io.workbooks import table_text


def read_table(path: StrPath, *, required: Sequence[str] = ()) -> Table:
    """Read a table of text, an Excel sheet, a LabVIEW file, or the equally long vectors of an HDF5 or MAT file.

    Encoding, separator, decimal mark, title rows, comments and blank rows are found from the content.
    The names in `required` must be among the columns, and then there must be a row too.

    Parameters
    ----------
    path : str or path
        The table's file. One with several runs or sheets needs a choice, as in ``log.h5::run2`` or ``a.xlsx::Taps``.
    required : sequence of str
        Names of the columns that must be there.

    Returns
    -------
    Table
        Its columns, each of shape (rows,), with the units that the file states.
    """
    path, part = split_part(path)
    head, names = first_bytes(path), [split_heading(name)[0] for name in required]

    def has_names(text: str) -> bool:
        return set(names) <= {split_heading(cell)[0] for cell in re.split(r"[\t\n]", text[: 2**20])}

    if is_array_file(head):
        columns = read_columns(path, names, part)
        table = Table(path, list(columns), list(columns.values()))
    elif LVM_MAGIC.encode() in head.replace(b"\0", b"")[:32]:
        table = read_lvm(path, table_text(path), part)
    else:
        table = parse_table(path, table_text(path, part, has_names), required=required)
    for name in required:
        table.unit(name)  # refuses a name that is missing or comes twice
    if required and not len(table):
        raise FileError(f"{path} has a header and no rows. Add a row of values under it.")
    return table


def _cell(value: Any) -> str:
    if isinstance(value, bytes):
        value = value.decode()
    if isinstance(value, str):
        return f"'{value}" if value.startswith(FORMULA_STARTS) else value
    return "" if value is None else str(value)


def write_table(path: StrPath, columns: Mapping[str, Any]) -> None:
    """Write equally long columns as UTF-8 CSV: a header row, every digit, and a last column ``format_version``.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table` takes off.

    Parameters
    ----------
    path : str or path
        The file to write. One that exists is replaced.
    columns : mapping of str to array, shape (rows,)
        Each column's heading, and its numbers or text. An entry ``"format_version"``, whatever it holds, gives that
        column another place, so that a table can grow at its end.
    """
    place = list(columns).index("format_version") if "format_version" in columns else len(columns)
    cells = {name: getattr(values, "values", values) for name, values in columns.items() if name != "format_version"}
    lengths = {name: len(values) for name, values in cells.items()}
    if len(set(lengths.values())) != 1:
        raise ValueError(f"Cannot write {path}: the columns have lengths {lengths}. Give columns of one length.")
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        headings = [*map(_cell, cells)]
        writer.writerow([*headings[:place], "format_version", *headings[place:]])
        rows = ([*map(_cell, row)] for row in zip(*cells.values()))
        writer.writerows([*row[:place], FORMAT_VERSION, *row[place:]] for row in rows)
