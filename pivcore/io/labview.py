"""LabVIEW's measurement files (.lvm): a header, then segments that each may have a header of their own."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from pivcore.io.files import FileError, choice_error
from pivcore.io.layout import Layout, split_heading
from pivcore.io.tables import Table, parse_table

LVM_MAGIC = "LabVIEW Measurement"
_X = "X_Value"
_SPECIAL = re.compile(r"^\*\*\*Start_Special\*\*\*.*?^\*\*\*End_Special\*\*\*[^\n]*", re.M | re.S)
_HEADINGS = re.compile(rf"^{_X}\b.*\n?", re.M)
_TAG = re.compile(r"\n(?!NaN|Inf)[A-Za-z*]")
_PRINTED = 1e-6  # Delta_X is rounded to six decimals


@dataclass
class _Segment:
    """The headings and columns, of which the first is x; `doubts` go with the columns that they are about."""

    headings: list[str]
    columns: list[np.ndarray]
    table: Table
    clock: float | None  # s, at its first sample
    doubts: dict[int, str]


def _tags(text: str, separator: str) -> dict[str, list[str]]:
    rows = ([cell.strip() for cell in line.split(separator)] for line in text.split("\n"))
    return {cells[0]: cells[1:] for cells in rows if len(cells) > 1}


def _first(tags: dict[str, list[str]], name: str) -> str:
    return next((cell for cell in tags.get(name, []) if cell), "").replace(",", ".")


def _clock(tags: dict[str, list[str]]) -> float | None:
    with suppress(ValueError):
        hours, minutes, seconds = map(float, _first(tags, "Time").split(":"))
        day = datetime.strptime(_first(tags, "Date"), "%Y/%m/%d").toordinal() - datetime(2000, 1, 1).toordinal()
        return 86400 * day + 3600 * hours + 60 * minutes + seconds
    return None


def _heading(name: str, unit: str) -> str:
    name = re.sub(r"\\([0-9A-F]{2})", lambda code: chr(int(code[1], 16)), name)  # LabVIEW's escape for a separator
    return f"{name} [{unit}]" if unit and not split_heading(name)[1] else name


def _check_length(path: Path, tags: dict[str, list[str]], rows: int, ends_its_line: bool) -> None:
    """A header states the samples of one write, and further writes of that length may follow it."""
    stated = max((int(cell) for cell in tags.get("Samples", []) if cell.isdecimal()), default=0)
    if not stated or (ends_its_line and not rows % stated):
        return
    found = (
        f"{path} states blocks of {stated} samples and holds {rows}{'' if ends_its_line else ', the last unfinished'}"
    )
    if rows < stated or (rows % stated and not ends_its_line):
        raise FileError(f"{found}. It is cut short; copy it again, or delete its line 'Samples' to read what is there.")
    warnings.warn(f"{found}, so it may be cut short. Compare it with the original.", stacklevel=2)


def _segment(path: Path, tags: dict[str, list[str]], names: list[str], body: str, above: int, mark: str) -> _Segment:
    """`body` is the text of the rows, which has `above` lines before it and `mark` between its cells."""
    has_comments = names[-1] == "Comment"
    count = len(names) - has_comments
    body = body.replace('"', "'")
    if mark != ",":
        body = body.replace(",", ".")  # LabVIEW sets no thousands separators
    table = parse_table(path, body, layout=Layout(mark, names, 0, len(names)), lines_above=above)
    _check_length(path, tags, len(table), body.endswith("\n"))
    columns = [table.numbers(k) for k in range(count)]
    doubts = {}
    steps = [cell.replace(",", ".") for cell in tags.get("Delta_X", [])]
    if _first(tags, "X_Columns") == "No" and _first(tags, "Delta_X"):
        step = float(_first(tags, "Delta_X"))
        columns[0] = float(_first(tags, "X0") or 0) + step * np.arange(len(table))
        if re.fullmatch(r"0\.00\d{3}[1-9]", _first(tags, "Delta_X")) and round(1 / step, 6) % 1:
            doubts[0] = f"its step, {step:g}, is rounded by up to {50 * _PRINTED / step:.2g}%. Give the sampling rate"
        unlike = [k for k, other in enumerate(steps[: count - 1], 1) if other and float(other) != step]
    else:
        axes = [k for k in range(count) if names[k] == _X]
        unlike = [k + 1 for k in axes if not np.allclose(columns[k], columns[0], rtol=1e-9, equal_nan=True)]
    doubts |= dict.fromkeys(unlike, "it was sampled at other times than the first channel. Resample it")
    dimension = _first(tags, "X_Dimension") or "Time"
    units = [*tags.get("Y_Unit_Label", []), *[""] * count]
    headings = [f"{_X} [{'s' if dimension == 'Time' else dimension}]"]
    for k in range(1, count):
        headings.append(f"{_X}_{names[: k + 1].count(_X)}" if names[k] == _X else _heading(names[k], units[k - 1]))
    if has_comments:
        headings, columns = [*headings, "Comment"], [*columns, np.array(table.texts(count), object)]
    return _Segment(headings, columns, table, _clock(tags), doubts)


def _segments(path: Path, text: str) -> Iterator[_Segment]:
    text = _SPECIAL.sub(lambda block: "\n" * block[0].count("\n"), text)
    stated = re.search(r"^Separator([\t,;])", text, re.M)
    mark = stated[1] if stated else "\t"
    tags: dict[str, list[str]] = {}
    at = above = 0
    for line in _HEADINGS.finditer(text):
        tags |= _tags(text[at : line.start()], mark)
        following = _TAG.search(text, line.end() - 1)
        end = following.start() + 1 if following else len(text)
        if following and not re.search(rf"^(Channels|Notes|{_X}|{LVM_MAGIC})", text[end : end + 4096], re.M):
            end = len(text)  # no header starts there, so the table's reader reports the line
        names = [name.strip() for name in line[0].rstrip(f"\n{mark}").split(mark)]
        above += text.count("\n", at, line.end())
        segment = _segment(path, tags, names, text[line.end() : end], above, mark)
        above += text.count("\n", line.end(), end)
        at = end
        if len(segment.table):
            yield segment


def _goes_on(before: _Segment, segment: _Segment) -> bool:
    """Whether `segment` continues a run. If its x starts again and only its time stamp goes on, x is moved."""
    if segment.headings != before.headings:
        return False
    earlier, x = before.columns[0], segment.columns[0]
    if x[0] > earlier[-1]:
        return True
    if before.clock is None or segment.clock is None or segment.clock <= before.clock:
        return False
    elapsed = segment.clock - before.clock
    step = earlier[1] - earlier[0] if earlier.size > 1 else elapsed
    if abs(elapsed - step * earlier.size) > 1.5 * step + 0.01 * elapsed:
        return False
    segment.columns[0] = x - x[0] + earlier[-1] + step
    return True


def read_lvm(path: Path, text: str, run: str) -> Table:
    """The table of the file's one run, or of the `run` counted from 1. Without a column of x, that is computed."""
    runs: list[list[_Segment]] = []
    for segment in _segments(path, text):
        if runs and _goes_on(runs[-1][-1], segment):
            runs[-1].append(segment)
        else:
            runs.append([segment])
    if not runs:
        raise FileError(f"{path} is a LabVIEW file without samples. Check that it is the right one.")
    choices = [str(k + 1) for k in range(len(runs))]
    if run not in choices and (run or len(runs) > 1):
        raise choice_error(path, "runs", choices, run)
    segments = runs[int(run or 1) - 1]
    columns = [np.concatenate(parts) for parts in zip(*(segment.columns for segment in segments))]

    def rows() -> Iterator[tuple[int, list[str]]]:
        lines = (segment.table.line(row) for segment in segments for row in range(len(segment.table)))
        return ((line, [str(column[row]) for column in columns]) for row, line in enumerate(lines))

    preamble = text[: text.find(f"\n{_X}") + 1]
    table = Table(path, segments[0].headings, columns, preamble=preamble, rows=rows)
    table._doubts = segments[0].doubts
    return table
