"""A table, and the one parser of tables in text."""

import csv
import difflib
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType

from pivcore.io.cells import decimal_marks, is_number, parse_number
from pivcore.io.files import FileError, check_version
from pivcore.io.layout import Layout, find_layout, is_comment, split_heading, split_lines
from pivcore.io.units import conversion

_BLOCK = 2**20
_CHUNK_ROWS = 20_000
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "#", "%", "//", "'")


class Table:
    """Named columns, as returned by `read_table`.

    A column is found by position, or by name whatever its letter case, spacing and bracketed unit.

    Parameters
    ----------
    path : Path
        The file, for messages.
    headings : sequence of str
        One for each column, or none at all.
    columns : sequence of arrays, each of shape (rows,)
        The values.
    preamble : str
        The text above the first row.
    separator : str
        What parts the cells in the file.
    rows : callable, optional
        Yields each row's line number and cells as text, for messages and text columns.

    Attributes
    ----------
    path : Path
    names : tuple of str
        Lower case, with underscores and without units; ``column_1`` and so on where there is no header.
    headings : tuple of str
        As written; empty where there is no header.
    preamble : str
        The text above the first row, header included.
    """

    def __init__(
        self,
        path: Path,
        headings: Sequence[str],
        columns: Sequence[np.ndarray],
        *,
        preamble: str = "",
        separator: str = ",",
        rows: Callable[[], Iterator[tuple[int, list[str]]]] | None = None,
    ) -> None:
        self.path, self.headings, self.preamble = path, tuple(headings), preamble
        parts = [split_heading(heading) for heading in headings] or [("", "")] * len(columns)
        self.names = tuple(name or f"column_{k + 1}" for k, (name, _) in enumerate(parts))
        self._units = [unit for _, unit in parts]
        self._columns, self._separator, self._rows = columns, separator, rows
        self._doubts: dict[int, str] = {}  # what whoever uses a column must be told, by its position

    def __len__(self) -> int:
        return len(self._columns[0])

    def __contains__(self, name: str) -> bool:
        return split_heading(name)[0] in self.names

    def __repr__(self) -> str:
        return f"<Table {self.path}: {len(self)} rows of {', '.join(self.names)}>"

    def line(self, row: int) -> int:
        """The line of the file, counted from 1, that holds `row`, counted from 0.

        Parameters
        ----------
        row : int
            Counted from 0.

        Returns
        -------
        int
            The line, counted from 1.
        """
        return self._lines[row]

    def unit(self, name: str | int) -> str:
        """The unit in the column's heading or in a row of units below it; empty if there is none.

        Parameters
        ----------
        name : str or int
            The column's name, or its position counted from 0.

        Returns
        -------
        str
            The unit as it was written.
        """
        return self._units[self._index(name)]

    def numbers(self, name: str | int, *, unit: str | None = None) -> np.ndarray:
        """A column as floats, NaN where a cell is empty. A stated unit is converted to `unit`, or refused.

        Parameters
        ----------
        name : str or int
            The column's name, or its position counted from 0.
        unit : str, optional
            The unit wanted. A column that states none is taken to be in it.

        Returns
        -------
        array, shape (rows,)
            In `unit`, or else as written.
        """
        index = self._index(name)
        column = self._columns[index]
        if doubt := self._doubts.get(index % len(self.names)):
            warnings.warn(f"{self.path}, column {self.names[index]!r}: {doubt}.", stacklevel=2)
        values = column.astype(float) if column.dtype.kind in "biuf" else self._parse(index)
        if unit and self._units[index].strip("-"):
            factor = conversion(self._units[index], unit)
            if factor is None:
                raise FileError(
                    f"{self.path}: column {self.names[index]!r} is in {self._units[index]!r}. Give it in {unit}."
                )
            values *= factor
        return values

    def texts(self, name: str | int) -> list[str]:
        """A column as text, without padding.

        Parameters
        ----------
        name : str or int
            The column's name, or its position counted from 0.

        Returns
        -------
        list of str
            One for each row.
        """
        index = self._index(name)
        column = self._columns[index]
        if column.dtype.kind == "f" and self._rows:
            return [cells[index].strip() for _, cells in self._rows()]
        cells = (str(cell).replace("\xa0", " ").strip() for cell in column.tolist())
        return [cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell for cell in cells]

    def paths(self, name: str | int) -> list[str]:
        """A column of paths or globs, with forward slashes also where it was typed on Windows.

        Parameters
        ----------
        name : str or int
            The column's name, or its position counted from 0.

        Returns
        -------
        list of str
            One for each row.
        """
        return [cell.strip('"').replace("\\", "/") for cell in self.texts(name)]

    @cached_property
    def _lines(self) -> Sequence[int]:
        return [line for line, _ in self._rows()] if self._rows else range(1, len(self) + 1)

    @cached_property
    def _marks(self) -> set[str]:
        step = max(1, len(self) // 2000)
        found = decimal_marks(cell for column in self._columns for cell in map(str, column[::step].tolist()))
        if found:
            return found
        commas = any("," in cell and is_number(cell) for column in self._columns for cell in map(str, column[::step]))
        return {","} if commas and self._separator == ";" else {"."}

    def _index(self, name: str | int) -> int:
        if not isinstance(name, str):
            if not -len(self.names) <= name < len(self.names):
                raise FileError(f"{self.path} has only {len(self.names)} columns. Check that it is the right table.")
            return name
        key, unit = split_heading(name)
        found = [k for k, other in enumerate(self.names) if other == key]
        if len(found) > 1 and unit:
            found = [k for k in found if self._units[k].lower() == unit.lower()] or found
        if len(found) > 1:
            raise FileError(f"{self.path} has {len(found)} columns named {key!r}. Rename or delete all but one.")
        if not found:
            raise FileError(f"{self.path} has no column {name!r}. {self._advice(key)}")
        return found[0]

    def _advice(self, key: str) -> str:
        if not self.headings:
            return "It has no header row; add one that names the columns."
        near = difflib.get_close_matches(key, self.names, 1)
        cure = f"Rename {near[0]!r} if that is the one." if near else "Add it, or correct the header row."
        return f"Its columns are {', '.join(self.names[:40])}. {cure}"

    def _parse(self, index: int) -> np.ndarray:
        column = self._columns[index]
        if len(column) > 1000 and len(self._marks) == 1:
            (mark,) = self._marks
            if all((np.strings.find(column, other) < 0).all() for other in {".", ",", "_"} - {mark}):
                with suppress(ValueError):
                    return np.strings.replace(np.where(column == "", "nan", column), mark, ".").astype(float)
        values = np.empty(len(column))
        for row, cell in enumerate(column.tolist()):
            try:
                values[row] = parse_number(cell, self._marks)
            except ValueError as error:
                raise FileError(f"{self.path}, line {self.line(row)}, column {self.names[index]!r}: {error}") from None
        return values


def _blocks(text: str, start: int = 0) -> Iterator[str]:
    """`text` in pieces of whole lines, so that no second copy of a long table is made."""
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield text[start:end]
        start = end


def _lines(text: str, start: int = 0) -> Iterator[str]:
    for block in _blocks(text, start):
        yield from io.StringIO(block)


def _numeric_columns(text: str, start: int, layout: Layout) -> list[np.ndarray] | None:
    """The columns of a table of plain numbers, at the speed of C; None for any other table."""
    comma = layout.separator != "," and text.find(",", start) >= 0
    if comma and (text.find(".", start) >= 0 or "," not in decimal_marks(re.split(r"[\s;|]+", text[start:][:4000]))):
        return None
    parts = []
    for block in _blocks(text, start):
        if block.isspace():
            continue
        lines = (block.replace(",", ".") if comma else block).split("\n")
        try:
            part = np.loadtxt(lines, delimiter=layout.separator.strip(" ") or None, comments=None, ndmin=2)
        except ValueError:
            return None
        if part.shape[1] != layout.width:
            return None
        parts.append(part)
    return list(np.concatenate(parts).T) if parts else None


def _rows(path: Path, text: str, start: int, layout: Layout, lines_above: int) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row, with blank rows and comments left out."""
    number, ended = lines_above + layout.start, False

    def lines() -> Iterator[str]:
        nonlocal number, ended
        for line in _lines(text, start):
            number += 1
            if not is_comment(line):
                yield line
        ended = True

    try:
        for cells in split_lines(lines(), layout.separator):
            if ended:
                raise csv.Error("a value runs on to the end of the file")
            if not "".join(cells).strip():
                continue
            if len(cells) != layout.width:
                short = len(cells) < layout.width
                if (short and layout.separator == " ") or "".join(cells[layout.width :]).strip():
                    cure = "Fill in what is missing" if short else "Put quotes round a value that holds the separator"
                    raise FileError(
                        f"{path}, line {number} has {len(cells)} values, and the table has {layout.width} columns. "
                        f"{cure}, or start the line with # if it is a remark."
                    )
                cells = (cells + [""] * layout.width)[: layout.width]
            if cells[0] not in layout.headings[:1] or [cell.strip() for cell in cells] != layout.headings:
                yield number, cells
    except csv.Error as error:
        raise FileError(f"{path}, line {number}: {error}. Look for a quote that is not closed.") from None


def parse_table(
    path: Path, text: str, *, required: Sequence[str] = (), layout: Layout | None = None, lines_above: int = 0
) -> Table:
    """The table in `text`, which came from `path` and has `lines_above` before it there."""
    wanted = {split_heading(name)[0] for name in required}
    found = layout or find_layout(
        _lines(text[:_BLOCK]), lambda cells: len(wanted & {split_heading(cell)[0] for cell in cells})
    )
    if found is None or not found.width:
        raise FileError(f"{path} holds no table. Give a header row and a row of values under it.")
    preamble = "".join(islice(_lines(text), found.start))
    start = len(preamble)
    columns = _numeric_columns(text, start, found)
    if columns is None:
        rows = _rows(path, text, start, found, lines_above)
        chunks: list[np.ndarray] = [np.empty((0, found.width), StringDType())]
        while chunk := [cells for _, cells in islice(rows, _CHUNK_ROWS)]:
            chunks.append(np.array(chunk, StringDType()))
        columns = list(np.concatenate(chunks).T)
    table = Table(
        path,
        found.headings,
        columns,
        preamble=preamble,
        separator=found.separator,
        rows=lambda: _rows(path, text, start, found, lines_above),
    )
    if "format_version" in table and len(table):
        check_version(path, np.fmax.reduce(table.numbers("format_version")))
    return table
