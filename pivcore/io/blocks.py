"""Rows of numbers between lines of text, as in the files of airfoil programs, handed to the one table reader."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pivcore.io.cells import is_missing, tidy
from pivcore.io.layout import SHEET_ERROR, Layout, find_layout
from pivcore.io.tables import Table, parse_table

Line = tuple[int, str]  # its number, counted from 1, and its text


def without_remark(line: str) -> str:
    match = re.match(rf"(?:{SHEET_ERROR}|[^!%#])*", line)
    assert match
    return match[0].rstrip()


def leading_numbers(line: str) -> int:
    """How many words at the start of a line are meant as numbers. A mistyped one counts, so that it is reported."""
    words = [tidy(word) for word in re.split(r'[\s;|,"]+', without_remark(line)) if word]
    meant = [
        bool(re.match(rf"[-+]?\.?\d|{SHEET_ERROR}", word)) or (is_missing(word) and word.strip("-") != "")
        for word in words
    ]
    return [*meant, False].index(False)


def read_block(path: Path, lines: Sequence[Line]) -> Table:
    """The table, without a header, that these lines form."""
    above = lines[0][0] - 1
    texts = [""] * (lines[-1][0] - above)
    for number, line in lines:
        texts[number - above - 1] = without_remark(line)
    found = find_layout(texts)
    layout = Layout(found.separator, [], 0, max(found.width, 1)) if found else None
    return parse_table(path, "\n".join(texts) + "\n", layout=layout, lines_above=above)


def complete_columns(table: Table, columns: Sequence[int | str], unit: str | None = None) -> np.ndarray:
    """These columns side by side; an empty cell is refused."""
    values = np.column_stack([table.numbers(column, unit=unit) for column in columns])
    if (blank := np.flatnonzero(~np.isfinite(values).all(axis=1))).size:
        line = table.line(int(blank[0]))
        raise ValueError(f"{table.path}, line {line}: a number is missing. Fill it in, or delete the line.")
    return values
