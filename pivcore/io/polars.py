"""Airfoil polars: XFOIL, AeroDyn 13 to 15, QBlade, CACTUS and plain tables."""

import re
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.io.blocks import Line, complete_columns, leading_numbers, read_block, without_remark
from pivcore.io.cells import is_number, tidy
from pivcore.io.files import split_part
from pivcore.io.layout import find_layout
from pivcore.io.tables import Table, parse_table
from pivcore.io.workbooks import table_text
from pivcore.notes import add_assumption

COEFFICIENTS = ("cl", "cd", "cm")
HEADINGS = {
    "alpha": r"(alpha|alfa|aoa|angle|incidence|α).*",
    "cl": r"c_?l|lift\w*",
    "cd": r"c_?d|drag\w*",
    "cm": r"c_?m\w*|moment\w*",
    "reynolds": r"re|reynolds\w*",
}
PROGRAMS = r"xfoil|xflr5|aerodyn|airfoilinfo|numalf|airfoil tables|qblade|dyn\. stall|^reynolds\s+\d\S*\s+\d"
SAME_LIFT = 0.02  # an angle may come twice, as where two sweeps start from it, if its lift differs by less
NUMBER = r"(?:\d{1,3}(?:[,' ]\d{3})+(?![\d.]|\s*e\s*[-+]?\d)|\d{1,3}(?:\.\d{3}){2,}|\d+[.,]?\d*)(?:\s*e\s*[-+]?\d+)?"
CURE = "Give an XFOIL, AeroDyn, QBlade or CACTUS polar, or a table of alpha (degrees), cl, cd and perhaps cm."
RADIANS = re.compile(r"(?:(?<![a-z])|alpha|alfa|aoa|angle)rad(ians?|s)?(?![a-z])", re.I)
STEEPEST_LIFT = 0.25  # per degree: over twice that of a thin airfoil
ATTACHED = 12  # degrees from zero, within which lift changes more than drag does
Polar = tuple[float, np.ndarray]  # the Reynolds number, and rows of alpha, cl, cd, cm


def read_polar(*paths: str | PathLike[str], reynolds: float | Sequence[float] | None = None) -> xr.Dataset:
    """Read one section's polars from one or more files.

    Parameters
    ----------
    *paths : str or path
        XFOIL, AeroDyn, QBlade or CACTUS files, or tables of alpha, cl, cd and cm. Alpha is in degrees unless its
        heading says radians.
    reynolds : float or one per table, optional
        Replaces the Reynolds numbers that the files, or their names (``re1.6e5``), state. A single table needs none.

    Returns
    -------
    Dataset
        ``cl``, ``cd`` and ``cm`` on ``(reynolds, alpha)``, with alpha in degrees. A value that a table does not
        hold is NaN, and so is an unknown Reynolds number.
    """
    assumed: list[str] = []
    tables = [table for path in paths for table in _read_tables(Path(path), assumed)]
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
    polar = xr.Dataset(
        {name: (("reynolds", "alpha"), values[..., i], {"units": "1"}) for i, name in enumerate(COEFFICIENTS)},
        coords={"reynolds": ("reynolds", numbers, {"units": "1"}), "alpha": ("alpha", alpha, {"units": "degree"})},
        attrs={"source": names},
    )
    if assumed:
        add_assumption(polar, *assumed)
    return polar.sortby("reynolds")


def _read_tables(name: Path, assumed: list[str]) -> list[Polar]:
    path, sheet = split_part(name)
    text = table_text(path, sheet, lambda text: any(_columns([line]) for line in text.split("\n")))
    tables: list[Polar] = []
    for header, table, columns in _typed_table(path, text) or _blocks(path, text):
        stated = _reynolds(header) or _reynolds([sheet]) or _reynolds([path.stem]) or [np.nan]
        width = len(table.names)
        if max(columns.values(), default=0) >= width:
            raise ValueError(f"{path}: the heading names more columns than the {width} below it. {CURE}")
        is_named = bool(columns) or re.search(PROGRAMS, text[:4096], re.I | re.M)
        columns = columns or dict(zip(("alpha", *COEFFICIENTS), range(width)))
        blank = np.full(len(table), np.nan)
        data = np.column_stack(
            [table.numbers(columns[key]) if key in columns else blank for key in ("alpha", *COEFFICIENTS)]
        )
        for key in {"alpha", "reynolds"} & set(columns):
            complete_columns(table, [columns[key]])
        data[:, 0] = _degrees(path, data, table.headings[columns["alpha"]] if table.headings else " ".join(header[-2:]))
        if not is_named:
            _check_order(path, data)
            assumed.append(f"the columns of {path.name} are alpha in degrees, cl, cd and cm (a header row decides)")
        if "reynolds" in columns:
            numbers = table.numbers(columns["reynolds"])
            tables += [(number, data[numbers == number]) for number in np.unique(numbers)]
        elif len(stated) > 1 and width > 3 * len(stated):  # QBlade: tables side by side
            rows = np.column_stack([table.numbers(k) for k in range(width)])
            parts = np.array_split(rows[:, 1:], len(stated), axis=1)
            tables += [(number, np.c_[data[:, 0], part[:, :3]]) for number, part in zip(stated, parts)]
        else:
            tables.append((stated[0], data))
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
        angle, lift = data[np.argsort(data[:, 0]), :2].T
        if (twice := angle[1:][(np.diff(angle) == 0) & (np.abs(np.diff(lift)) > SAME_LIFT)]).size:
            raise ValueError(
                f"{path} gives different lifts at {twice[0]:g} degrees, so it holds several runs. "
                "Keep one, or tell them apart by a column Re."
            )
    return tables


def _degrees(path: Path, data: np.ndarray, heading: str) -> np.ndarray:
    """The angles of rows of alpha, cl and cd, in degrees. Radians must be stated, but cannot pass for degrees."""
    alpha, lift, drag = np.nan_to_num(data[:, :3]).T
    fits_radians = np.ptp(alpha) < 2.02 * np.pi
    if RADIANS.search(heading) and "deg" not in heading.lower():
        if not fits_radians:
            raise ValueError(f"{path} states radians, and spans {np.ptp(alpha):g} of them. Correct its heading.")
        return np.where(abs(abs(alpha) - np.pi) < 2e-3, 180 * np.sign(alpha), np.degrees(alpha).round(6))  # pi, rounded
    if fits_radians and (np.ptp(lift) > STEEPEST_LIFT * np.ptp(alpha) or np.ptp(drag) > 0.5):
        raise ValueError(
            f"{path}: the table spans {np.ptp(alpha):g} degrees, too few for its lift and drag. If the angles are "
            "radians, or another column, say so in a header row such as 'alpha [rad], cl, cd'."
        )
    return alpha


def _check_order(path: Path, data: np.ndarray) -> None:
    """Refuse unnamed columns that do not behave as alpha, cl and cd do. Negative drag has its own refusal."""
    data = data[np.isfinite(data[:, :3]).all(axis=1)]
    _, lift, drag = data[np.abs(data[:, 0]) <= ATTACHED, :3].T
    if len(drag) > 1 and data[:, 2].min() >= 0 and (np.ptp(drag) > np.ptp(lift) or drag.max() > 2):
        raise ValueError(
            f"{path} has no header that is understood, and its columns do not look like alpha, cl and cd in that "
            "order. Name them in a first row, such as 'alpha, cd, cl'."
        )


Block = tuple[list[str], Table, dict[str, int]]  # the lines above a table, the table, and its known columns


def _typed_table(path: Path, text: str) -> list[Block]:
    """The one table under a row of headings, as a person or a spreadsheet writes it; empty for any other file."""
    lines = [re.sub(r"^\s*!", "#", line) for line in text.split("\n")]
    layout = find_layout(lines, lambda cells: len(_positions(cells)))
    if not layout or not (columns := _positions(layout.headings)):
        return []
    above, below = lines[: layout.start], lines[layout.start :]
    prose = "\n".join(line for line in lines[:60] if leading_numbers(line) < 2)
    if re.search(PROGRAMS, prose, re.I | re.M) or _reynolds(
        [line for line in below if not leading_numbers(line) and not re.search(r"\d[,;\t]", line)]
    ):
        return []
    while below and sum(map(is_number, re.split(r'[\s;|,"]+', below[-1]))) < 2 and not leading_numbers(below[-1]):
        below.pop()  # a closing remark
    rows = [re.split(r"\s[!#] ", line)[0] for line in below]
    return [(above, parse_table(path, "\n".join(above + rows) + "\n", layout=layout), columns)] if rows else []


def _blocks(path: Path, text: str) -> Iterator[Block]:
    """Yield each run of rows of three or more numbers."""
    header: list[str] = []
    rows: list[Line] = []
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    counts = [leading_numbers(line) for _, line in lines] + [0, 0]
    for index, (number, line) in enumerate([*lines, (0, "")]):
        if counts[index] >= 3:
            rows.append((number, line))
            continue
        if rows and not without_remark(line) and counts[index + 1] >= 3 and not _reynolds([line]):
            continue  # a comment between rows
        starts_rows = counts[index + 1] >= 3 and counts[index] == 2 == len(re.findall(r"[^\s,;]+", line))
        if (rows and counts[index] == 2) or starts_rows:
            raise ValueError(f"{path}, line {number}: {line.strip()[:50]!r} is not a whole row of numbers. Mend it.")
        if rows:
            table = read_block(path, rows)
            if len(table.names) >= 3:
                yield header, table, _columns(header)
            header, rows = [], []
        header.append(line.strip())


def _positions(headings: list[str]) -> dict[str, int]:
    """Return the position of each known column; empty unless the angle, the lift and the drag are among them."""
    words = [re.sub(r"\(.*?\)|\[.*?\]|[!#%\"']", "", heading).strip().lower() for heading in headings]
    found = {
        name: position
        for position, word in reversed(list(enumerate(words)))
        for name, pattern in HEADINGS.items()
        if re.fullmatch(pattern, re.sub(r"\s", "_", word))
    }
    return found if {"alpha", "cl", "cd"} <= found.keys() else {}


def _columns(header: list[str]) -> dict[str, int]:
    """Return `_positions` of the heading among the last lines."""
    for line in header[:-4:-1]:
        line = re.sub(r"\(.*?\)|\[.*?\]|[!#%]", "", line).strip()
        for separator in ("[,;|]", r"\t+", r"\s+"):
            if found := _positions(re.split(separator, line)):
                return found
    return {}


def _reynolds(header: list[str]) -> list[float]:
    """Return the Reynolds numbers that the text states, if any."""
    text = "\n".join(header)
    patterns = [
        (rf"^\s*({NUMBER})\s+(?:Re\s|Reynolds number in millions)", 1e6),  # AeroDyn
        (r"^REYNOLDS((?:[ \t]+\d\S*)+)", 1),  # QBlade
        (r"_Re(\d+\.\d+)_M\d", 1e6),  # XFLR5 and QBlade titles
        (rf"(?<![a-z])(?:Reynolds(?: number)?|Re)[ \t\"]*[:=_,;]?[ \t\";,]*({NUMBER})(?![\dkm.]*[km])", 1),
    ]
    for pattern, scale in patterns:
        if match := re.search(pattern, text, re.IGNORECASE | re.MULTILINE):
            cells = re.sub(r"\s*[eE]\s*", "e", tidy(match[1]))
            if re.fullmatch(r"\d{1,3}([,.' ]\d{3})+", cells) and scale == 1:  # thousands, since none is below 100
                cells = re.sub(r"\D", "", cells)
            values = [scale * float(cell.replace(",", ".")) for cell in cells.split() if is_number(cell)]
            return [value for value in values if value >= 100]
    return []
