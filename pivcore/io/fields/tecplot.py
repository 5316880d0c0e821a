"""Tecplot's ASCII layout: a header of keywords, then zones of numbers."""

import re
from pathlib import Path

import numpy as np

from pivcore.io.files import FileError, check_vectors
from pivcore.io.layout import Layout
from pivcore.io.tables import Table, parse_table

_KEYWORD = re.compile(r"^[ \t\"]*(?:TITLE\b.*)?\bVARIABLES[ \t]*=", re.I | re.M)
_NUMBER = r"[ \t]*\"?(?:[-+]?[.,]?\d|[-+]?nan\b|[-+]?inf\b)"
_FIRST_ROW = re.compile(rf"^{_NUMBER}", re.I | re.M)
_RECORD = re.compile(r"\n[ \t]*(?:ZONE|DATASETAUXDATA|AUXDATA|VARAUXDATA|TEXT|GEOMETRY|CUSTOMLABELS)\b", re.I)
_ZONE = re.compile(r"^[ \t]*ZONE\b", re.I | re.M)
_QUOTED = re.compile(r'"[^"\n]*"')
_NAME = re.compile(r'"(?:\\.|[^"\\])*"|[^\s,;"]+')  # a backslash escapes a quote
_COMMENT = re.compile(r"^[ \t]*#.*$", re.M)


def is_tecplot(head: str) -> bool:
    return bool(_KEYWORD.search(head))


def _names(header: str) -> list[str]:
    """The names behind ``VARIABLES =``, quoted or not, up to the next keyword."""
    names = []
    for word in _NAME.findall(re.split(r"\bVARIABLES\s*=", header, maxsplit=1, flags=re.I)[1]):
        if re.match(r"(ZONE|DATASETAUXDATA|FILETYPE|TITLE)\b", word, re.I):
            break
        names.append(re.sub(r'\\(["\\])', r"\1", word.removeprefix('"').removesuffix('"')))
    return names


def _size(path: Path, keywords: str) -> int | None:
    """The number of points that a zone declares."""
    sizes = {key.upper(): int(size) for key, size in re.findall(r"\b([IJK])\s*=\s*(-?\d+)", keywords, re.I)}
    if re.search(r"=\s*FE|\bCELLCENTERED\b|\bVARSHARELIST\b", keywords, re.I):
        raise FileError(f"{path} has finite-element, cell-centred or shared data. Export an ordered zone of points.")
    if not sizes:
        return None
    columns, rows, layers = (sizes.get(key, 1) for key in "IJK")
    check_vectors(path, rows, columns, layers)
    if min(columns, rows, layers) > 1:
        raise FileError(f"{path} holds a volume of {layers} planes. Export one plane.")
    return columns * rows * layers


def _table(path: Path, text: str, start: int, end: int, names: list[str], keywords: str) -> Table:
    size = _size(path, keywords)
    body = text[start:end]
    line = body.partition("\n")[0].strip().rstrip(",;")
    separator = next((mark for mark in (";", " ", ",") if len(line.split(mark.strip() or None)) == len(names)), None)
    if separator == " " and re.search(r",\s", line):
        separator = ","
    block = bool(re.search(r"=\s*BLOCK\b", keywords, re.I))
    if separator and not block:
        above = text.count("\n", 0, start)
        table = parse_table(path, body, layout=Layout(separator, names, 0, len(names)), lines_above=above)
        count: float = len(table)
    else:  # the numbers may wrap anywhere
        numbers = np.array(_COMMENT.sub("", body).replace(",", " ").split(), float)
        count = numbers.size / len(names)
        whole = numbers[: int(count) * len(names)]
        table = Table(path, names, list(whole.reshape(len(names), -1) if block else whole.reshape(-1, len(names)).T))
    if count != (size or len(table)):
        raise FileError(
            f"{path} declares {size or 'whole rows of'} points with {len(names)} values each, and holds {count:g}. "
            "It is cut short or was edited; copy or export it again."
        )
    return table


def _time(keywords: str) -> float | None:
    """A zone's time. A zone of strand 0 is static, whatever time it states."""
    time = re.search(r"\bSOLUTIONTIME\s*=\s*([-+.\de]+)", keywords, re.I)
    return float(time[1]) if time and not re.search(r"\bSTRANDID\s*=\s*0\b", keywords, re.I) else None


def read_zones(path: Path, text: str) -> list[tuple[Table, float | None]]:
    """The table and the time of each zone. Each table has the file's header for its preamble."""
    keyword = _KEYWORD.search(text)
    assert keyword
    at, header = keyword.start(), ""
    tables: list[tuple[Table, float | None]] = []
    while True:
        row = _FIRST_ROW.search(text, at)
        while row and row[0].strip().startswith('"') and not _ZONE.search(text, at, row.start()):
            row = _FIRST_ROW.search(text, row.end())  # a name on a line of its own, such as "2nd peak"
        keywords = _COMMENT.sub("", text[at : row.start() if row else None])
        zone = _QUOTED.sub("", keywords)
        if not row:
            _size(path, zone)
            raise FileError(f"{path} has a Tecplot header and no numbers under it. Copy or export it again.")
        if not tables:
            header, names = text[: row.start()], _names(keywords)
        record = _RECORD.search(text, row.start())
        end = record.start() if record else len(text)
        tables.append((_table(path, text, row.start(), end, names, zone), _time(zone)))
        tables[-1][0].preamble = header
        following = _ZONE.search(text, end)
        if not following:
            return tables
        at = following.start()
