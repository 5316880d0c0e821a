"""Airfoil polars: XFOIL, AeroDyn 13 to 15, QBlade, CACTUS and plain tables."""

import re
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.io.airfoils import numbers_in
from pivcore.io.text import read_text

COEFFICIENTS = ("cl", "cd", "cm")
HEADINGS = {
    "alpha": r"alpha\w*|alfa|aoa\w*|angle\w*|incidence\w*|α",
    "cl": r"c_?l|lift\w*",
    "cd": r"c_?d|drag\w*",
    "cm": r"c_?m\w*|moment\w*",
    "reynolds": r"re|reynolds\w*",
}
NUMBER = r"\d+\.?\d*(?:\s*e\s*[-+]?\d+)?"
CURE = "Give an XFOIL, AeroDyn, QBlade or CACTUS polar, or a table of alpha (degrees), cl, cd and perhaps cm."
Table = tuple[float, np.ndarray]  # the Reynolds number, and rows of alpha, cl, cd, cm


def read_polar(*paths: str | PathLike[str], reynolds: float | Sequence[float] | None = None) -> xr.Dataset:
    """Read one section's polars from one or more files.

    Parameters
    ----------
    *paths : str or path
        XFOIL, AeroDyn, QBlade or CACTUS files, or tables of alpha in degrees, cl, cd and cm.
    reynolds : float or one per table, optional
        Replaces the Reynolds numbers that the files, or their names (``re1.6e5``), state. A single table needs none.

    Returns
    -------
    Dataset
        ``cl``, ``cd`` and ``cm`` on ``(reynolds, alpha)``, with alpha in degrees. A value that a table does not
        hold is NaN, and so is an unknown Reynolds number.
    """
    tables = [table for path in paths for table in _read_tables(Path(path))]
    names = ", ".join(Path(path).name for path in paths)
    if not tables:
        raise ValueError(f"no polar file was named. {CURE}")
    numbers = np.array([table[0] for table in tables] if reynolds is None else reynolds, float, ndmin=1)
    if len(numbers) != len(tables) or np.any(numbers <= 0):
        raise ValueError(f"reynolds={reynolds} does not fit {names}. Give {len(tables)} positive number(s).")
    if len(tables) > 1 and (np.isnan(numbers).any() or len(set(numbers)) < len(tables)):
        raise ValueError(
            f"{names}: the tables' Reynolds numbers {numbers.tolist()} are unknown or repeat. Keep one table for "
            "each, and state it in the file ('Re = 1.6e5') or in its name ('re1.6e5')."
        )
    alpha = np.unique(np.concatenate([rows[:, 0] for _, rows in tables]))
    values = np.full((len(tables), alpha.size, 3), np.nan)
    for layer, (_, rows) in zip(values, tables):
        layer[np.searchsorted(alpha, rows[:, 0])] = rows[:, 1:]
    return xr.Dataset(
        {name: (("reynolds", "alpha"), values[..., i], {"units": "1"}) for i, name in enumerate(COEFFICIENTS)},
        coords={"reynolds": ("reynolds", numbers, {"units": "1"}), "alpha": ("alpha", alpha, {"units": "degree"})},
        attrs={"source": names},
    ).sortby("reynolds")


def _read_tables(path: Path) -> list[Table]:
    tables: list[Table] = []
    for header, rows in _blocks(path):
        columns = _columns(header)
        stated = _reynolds(header) or _reynolds([path.stem]) or [np.nan]
        if max(columns.values(), default=0) >= rows.shape[1]:
            raise ValueError(f"{path}: the heading names more columns than the {rows.shape[1]} below it. {CURE}")
        if columns:
            data = np.full((len(rows), 4), np.nan)
            for i, name in enumerate(("alpha", *COEFFICIENTS)):
                data[:, i] = rows[:, columns[name]] if name in columns else np.nan
        else:
            data = np.pad(rows[:, :4], ((0, 0), (0, max(4 - rows.shape[1], 0))), constant_values=np.nan)
        if "reynolds" in columns:
            numbers = rows[:, columns["reynolds"]]
            tables += [(number, data[numbers == number]) for number in np.unique(numbers)]
        elif len(stated) > 1 and rows.shape[1] > 3 * len(stated):  # QBlade: tables side by side
            parts = np.array_split(rows[:, 1:], len(stated), axis=1)
            tables += [(number, np.c_[rows[:, 0], part[:, :3]]) for number, part in zip(stated, parts)]
        else:
            tables.append((stated[0], data))
        if re.search(r"\brad\b", " ".join(header[-2:])) and "deg" not in " ".join(header[-2:]).lower():
            raise ValueError(f"{path} gives its angles in radians. {CURE}")
    if not tables:
        raise ValueError(f"{path} holds no table of lift and drag against angle of attack. {CURE}")
    for _, data in tables:
        usable = np.isfinite(data[:, :3]).all(axis=1)
        if usable.sum() < 3 or not 2 < np.ptp(data[:, 0]) <= 360 or np.any(data[usable, 2] < 0):
            raise ValueError(
                f"{path}: the table spans {np.ptp(data[:, 0]):g} degrees, with {usable.sum()} complete rows, of which "
                f"{np.sum(data[usable, 2] < 0)} have negative drag; that is no polar. {CURE}"
            )
        data[:, 0] = np.where(data[:, 0] > 180, data[:, 0] - 360, data[:, 0])
    return tables


def _blocks(path: Path) -> Iterator[tuple[list[str], np.ndarray]]:
    """Yield each run of rows of three or more numbers, with the lines of text above it."""
    header: list[str] = []
    rows: list[list[float]] = []
    lines = [(number, line.strip()) for number, line in enumerate(read_text(path).splitlines(), 1) if line.strip()]
    parsed = [numbers_in(line) or [] for _, line in lines] + [[]]
    for index, (number, line) in enumerate([*lines, (0, "")]):
        values = parsed[index]
        if len(values) >= 3 and (not rows or len(values) == len(rows[0])):
            rows.append(values)
            continue
        if rows and line[:1] in ("!", "#", "%") and len(parsed[index + 1]) >= 3 and not _reynolds([line]):
            continue  # a comment between rows
        if rows and re.match(r"[-+]?\.?\d[\d.]*[\s,;]+[-+.\d]", line):
            raise ValueError(f"{path}, line {number}: {line[:50]!r} is not a row of {len(rows[0])} numbers. Mend it.")
        if rows:
            yield header, np.array(rows)
            header, rows = [], []
        header.append(line)


def _columns(header: list[str]) -> dict[str, int]:
    """Return the position of each known column, from the heading among the last lines; empty without one."""
    for line in header[:-4:-1]:
        line = re.sub(r"\(.*?\)|\[.*?\]|[!#%\"]", "", line).strip().lower()
        words = [
            word.strip().replace(" ", "_") for word in re.split(r"[,;]" if re.search("[,;]", line) else r"\s+", line)
        ]
        found = {
            name: i
            for i, word in reversed(list(enumerate(words)))
            for name, pattern in HEADINGS.items()
            if re.fullmatch(pattern, word)
        }
        if {"alpha", "cl", "cd"} <= found.keys():
            return found
    return {}


def _reynolds(header: list[str]) -> list[float]:
    """Return the Reynolds numbers that the text states, if any."""
    text = "\n".join(header)
    patterns = [
        (rf"^\s*({NUMBER})\s+(?:Re\s|Reynolds number in millions)", 1e6),  # AeroDyn
        (r"^REYNOLDS((?:[ \t]+\d\S*)+)", 1),  # QBlade
        (r"_Re(\d+\.\d+)_M\d", 1e6),  # XFLR5 and QBlade titles
        (rf"(?<![a-z])(?:Reynolds(?: number)?|Re)[ \t]*[:=_,]?[ \t]*({NUMBER})(?![\dkm.]*[km])", 1),
    ]
    for pattern, scale in patterns:
        if match := re.search(pattern, text, re.IGNORECASE | re.MULTILINE):
            cells = re.sub(r"\s*[eE]\s*", "e", match[1]).split()
            return [value for cell in cells if (value := scale * (numbers_in(cell) or [0])[0]) >= 100]
    return []
