"""Finding the separator, the header and the first row of a table in text."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from pivcore.io.cells import is_missing, is_number
from pivcore.io.units import base_unit

SHEET_ERROR = r"#(?:N/A|(?:DIV/0|VALUE|REF|NUM|NULL|SPILL)!|NAME\?)"
_COMMENT = re.compile(rf"\s*(%|//|(?!{SHEET_ERROR})#)")  # a spreadsheet's error is a cell
_SEPARATORS = ("\t", ";", "|", " ", ",")  # the earlier one wins a tie, since a comma may be a decimal mark
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")  # as East Asian keyboards type them
_SAMPLE_ROWS = 30
_HEAD_LINES = 2000
_WORD = re.compile(r'"[^"]*"|\S+(?: ?\[[^\]]*\](?!\S)| \([^)]*\)(?!\S))*')
_UNIT = re.compile(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))")

Row = tuple[int, list[str]]
Merit = Callable[[list[str]], int]


@dataclass(frozen=True)
class Layout:
    """`start` counts the lines before the first row; a space as `separator` stands for any white space."""

    separator: str
    headings: list[str]
    start: int
    width: int


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split_heading(heading: str) -> tuple[str, str]:
    """The name and unit of a heading: ``Pulse delay [ms]`` gives ``pulse_delay`` and ``ms``."""
    heading = heading.strip().lstrip("'")
    match = _UNIT.fullmatch(heading)
    name, unit = (match[1], match[2] or match[3] or "") if match else (heading, "")
    return re.sub(r"[\s_-]+", "_", name.strip().lower()), unit.strip()


def split_lines(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """The cells of each line, with quotes removed. A quoted cell may span lines."""
    if separator == " ":
        return ([cell.strip('"') for cell in _WORD.findall(line)] if '"' in line else line.split() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in _WORD.findall(line)]
    try:
        cells = [cell.strip() for cell in next(split_lines([line], separator), [])]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _phrases(line: str, width: int) -> list[str] | None:
    """The headings of a table set with spaces, if they have spaces too: each ends with a unit, a tab or a wide gap."""
    for phrases in (re.split(r"(?<=\])\s+", line.strip()), re.split(r"\s{2,}|\t", line.strip())):
        if len(phrases) == width:
            return phrases
    return None


def _head(lines: Iterable[str]) -> list[tuple[int, str, bool]]:
    """Index, text and whether it is a comment, for the lines up to a fair sample of rows."""
    head, numeric = [], 0
    for index, line in enumerate(lines):
        line = line.rstrip().translate(_WIDE_BRACKETS)
        comment = is_comment(line)
        if line.strip(' \t,;|"'):
            head.append((index, line.lstrip().lstrip("#%/").lstrip(" ") if comment else line, comment))
            numeric += not comment and 2 * len(re.findall(r"[^\W\d_]", line)) < len(re.findall(r"\d", line))
        if numeric >= _SAMPLE_ROWS or len(head) >= _HEAD_LINES:
            break
    return head


def _is_units(cells: list[str]) -> bool:
    marked = [bool(re.fullmatch(r"\[.*\]|\(.*\)|-", cell) or base_unit(cell)) for cell in cells if cell]
    return any(marked) and all(len(cell) <= 8 or cell[0] in "[(" for cell in cells) and not any(map(is_number, cells))


def _first_row(rows: list[Row]) -> tuple[int, int]:
    """Where the data start in `rows`, and their width."""
    numeric = [cells for _, cells in rows if any(map(is_number, cells))][-_SAMPLE_ROWS:]
    if not numeric:
        return min(1, len(rows)), len(rows[0][1]) if rows else 0
    width = Counter(len(cells) for cells in reversed(numeric)).most_common(1)[0][0]
    full = [cells for cells in numeric if len(cells) == width]
    columns = [k for k in range(width) if 2 * sum(is_number(cells[k]) for cells in full) >= len(full)]

    def is_data(cells: list[str]) -> bool:
        present = [cells[k] for k in columns if k < len(cells)]
        fitting = sum(is_number(cell) or is_missing(cell) for cell in present)
        labelled = (
            0 in columns and bool(cells) and not (is_number(cells[0]) or is_missing(cells[0]))
        )  # "Samples, 50, 50"
        return 2 * fitting > len(columns) and any(map(is_number, present)) and not labelled

    return next((k for k, (_, cells) in enumerate(rows) if is_data(cells)), len(rows)), width


def _header(above: list[Row], comments: set[int], width: int) -> Row | None:
    """The row of names among those `above` the data: the last with words only, or else one with numbered channels."""
    words = [row for row in above if len(row[1]) >= width and not any(map(is_number, row[1]))]
    plain = [row for row in words if row[0] not in comments]
    fitting = [row for row in words if len(row[1]) == width]
    words = plain or fitting
    if len(words) > 1 and _is_units(words[-1][1]) and not _is_units(words[-2][1]):
        return words[-2]
    if words:
        return words[-1]
    return above[-1] if above and above[-1][0] not in comments and len(above[-1][1]) == width else None


def _headings(header: Row, line: str, following: Row | None, separator: str, width: int) -> tuple[list[str], int]:
    """The headings, with the units of the `following` row if it has those, and the line that the data start at."""
    index, headings = header
    if separator == " " and len(headings) > width:
        headings = _phrases(line, width) or headings
    if following and _is_units(following[1]):
        units = [cell.strip("[]()") for cell in following[1]] + [""] * len(headings)
        return [f"{name} [{unit}]" if unit.strip("-") else name for name, unit in zip(headings, units)], following[
            0
        ] + 1
    if following and re.fullmatch(r"[-=_:+ ]{3,}", "".join(following[1])):
        return headings, following[0] + 1
    return headings, index + 1


def _try(head: list[tuple[int, str, bool]], separator: str, merit: Merit) -> tuple[tuple, Layout]:
    """How well one separator fits, and the layout that it gives."""
    lines = {index: line for index, line, _ in head}
    comments = {index for index, _, comment in head if comment}
    every = [(index, _cells(line, separator)) for index, line in lines.items()]
    rows = [row for row in every if row[0] not in comments]
    first, width = _first_row(rows)
    start = rows[first][0] if first < len(rows) else head[-1][0] + 1
    merits = [(merit(row[1]), row) for row in every if row[0] <= start or not any(map(is_number, row[1]))]
    best, named = max(
        merits, key=lambda entry: (entry[0], entry[1][0] < start, entry[1][0] not in comments, entry[1][0])
    )
    header = named if best else _header([row for row in every if row[0] < start], comments, width)
    headings: list[str] = []
    if header:
        following = next((row for row in every if row[0] > header[0]), None)
        headings, start = _headings(header, lines[header[0]], following, separator, width)
    # The right separator makes numbers of the most text, above all if the header then has as many cells as a row.
    digits = sum(len(cell) for _, cells in rows[first:] for cell in cells if is_number(cell))
    agrees = len(headings) == width and digits > 0 and not (width == 1 and "," in headings[0])
    score = best, width != 1 or agrees, digits * (2.5 if agrees else 1), len(headings) == width > 1
    return score, Layout(separator, headings, start, len(headings) or width)


def _is_sheet(lines: list[str]) -> bool:
    """Whether these lines are a spreadsheet's: equally many cells between tabs, none of them a list of numbers."""
    rows = [[cell.strip(' "') for cell in line.split("\t")] for line in lines]
    cells = [cell for row in rows for cell in row if cell and not re.search(r"[^\W\deE]", cell)]
    several = any(sum(map(bool, row)) > 1 for row in rows)
    return several and len(set(map(len, rows))) == 1 and all(is_number(cell) or is_missing(cell) for cell in cells)


def find_layout(lines: Iterable[str], merit: Merit = lambda cells: 0) -> Layout | None:
    """Find how a table is laid out from its first lines; `merit` says how much cells look like the header."""
    lines = list(islice(lines, 2 * _HEAD_LINES))
    head = _head(lines)
    separators = [mark for mark in _SEPARATORS if mark == " " or any(mark in line for _, line, _ in head)]
    if head and (declared := re.fullmatch(r'"?sep=(.)"?', re.sub("=$", "=\t", head[0][1]), re.I)):
        head, separators = head[1:], [declared[1]]
    elif head and _is_sheet([lines[index].rstrip("\n") for index, _, _ in head]):
        separators = ["\t"]
    if not head:
        return None
    return max((_try(head, separator, merit) for separator in separators), key=lambda fit: fit[0])[1]
