"""Airfoil coordinate files: Selig, Lednicer and plain two-column tables."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

from pivcore.geometry.airfoil import NACA_NAME, naca_outline
from pivcore.io.blocks import complete_columns, leading_numbers, read_block, without_remark
from pivcore.io.cells import is_number
from pivcore.io.files import split_part
from pivcore.io.layout import find_layout, split_heading
from pivcore.io.tables import parse_table
from pivcore.io.workbooks import table_text


def _coordinate_columns(headings: list[str]) -> list[int]:
    """The positions of x and y, which some call z; empty unless the headings name both."""
    names = [re.sub(r"(/|_over_|_)?c$", "", split_heading(heading)[0]) for heading in headings]
    across = next((name for name in "yz" if name in names), None)
    return [names.index("x"), names.index(across)] if "x" in names and across else []


def _is_title(line: str) -> bool:
    """Whether a line above the coordinates is none of them: a name such as ``63-412 mod``, or the limits for MSES."""
    words = [word for word in re.split(r'[\s;|,"]+', without_remark(line)) if word]
    if re.match(r'("")?[,;\t]', line) and len(words) == 1 and is_number(words[0]):
        return False  # a row that lacks its x
    return sum(map(is_number, words[:2])) < 2 or (len(line.split()) == len(words) > 3 and all(map(is_number, words)))


def _read_points(name: str | PathLike[str]) -> np.ndarray:
    path, sheet = split_part(name)
    text = table_text(path, sheet)
    lines = text.split("\n")
    layout = find_layout(lines, lambda cells: len(_coordinate_columns(cells)))
    columns = _coordinate_columns(layout.headings) if layout else []
    start = (
        layout.start if layout and columns else next((k for k, line in enumerate(lines) if not _is_title(line)), None)
    )
    body = list(enumerate(lines, 1))[len(lines) if start is None else start :]
    last = max((number for number, line in body if leading_numbers(line)), default=len(lines))

    def is_row(number: int, line: str) -> bool:
        """Text between the rows, such as "lower side", has no fraction in it; a closing remark may have."""
        has_fraction = re.search(r"\d[.,]\d", without_remark(line))
        return bool(leading_numbers(line) or (has_fraction and number <= last))

    rows = [(number, line) for number, line in body if is_row(number, line)]
    if not rows:
        return np.empty((0, 2))
    if layout and columns:
        kept = dict(rows)
        text = "\n".join(
            line if number <= layout.start else without_remark(kept.get(number, ""))
            for number, line in enumerate(lines, 1)
        )
        table = parse_table(path, text, layout=layout)
    else:
        table = read_block(path, rows)
    return complete_columns(table, columns or [0, 1]) if len(table.names) > 1 else np.empty((0, 2))


def read_airfoil(path: str | PathLike[str]) -> np.ndarray:
    """Read a section's coordinates from a Selig, Lednicer or two-column file.

    Parameters
    ----------
    path : str or path
        The coordinates file.

    Returns
    -------
    array, shape (n, 2)
        x/c from the nose and y/c, running from the tail over the upper side and back along the lower one.
        Coordinates in other units (percent, mm) are scaled to a chord of 1.
    """
    cure = "Give a Selig or Lednicer file, or two columns of x and y that run once round the section."
    points = _read_points(path)
    if len(points) < 5:
        raise ValueError(f"{path} holds {len(points)} coordinate pairs, too few for an airfoil. {cure}")
    counts = points[0]
    if counts.min() >= 2 and np.all(counts == counts.round()) and counts[0] != points[-1, 0]:  # Lednicer
        upper, lower = counts.astype(int)
        if upper + lower != len(points) - 1:
            raise ValueError(f"{path} announces {upper} + {lower} points and holds {len(points) - 1}. {cure}")
        points = np.vstack([points[upper:0:-1], points[upper + 1 :]])
    elif np.sum(np.diff(points[:, 0]) < 0) == 1:  # both sides from the nose, without the counts
        second = np.argmin(np.diff(points[:, 0])) + 1
        points = np.vstack([points[second - 1 :: -1], points[second:]])
    points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
    nose, chord = points[:, 0].min(), np.ptp(points[:, 0])
    if chord == 0 or points[[0, -1], 0].min() < nose + 0.9 * chord or np.ptp(points[:, 1]) > chord:
        raise ValueError(f"{path}: the points do not run from the tail round the nose and back. {cure}")
    if abs(chord - 1) > 0.02 or abs(nose) > 0.02:
        points = (points - (nose, 0)) / chord
    x, y = points.T
    return points if x @ np.roll(y, -1) >= y @ np.roll(x, -1) else points[::-1].copy()


def airfoil_by_name(name: str, folder: str | PathLike[str] = ".") -> str | np.ndarray:
    """Return the airfoil that a user names, in the form that `pivcore.Rotor` takes.

    Parameters
    ----------
    name : str
        A coordinates file, or else a four-digit NACA section such as ``"NACA0018"``.
    folder : str or path
        Where a relative file name counts from.

    Returns
    -------
    str or array, shape (n, 2)
        A NACA name as it was given, or the file's coordinates in chords.
    """
    path = Path(folder) / Path(name).expanduser()
    if split_part(path)[0].is_file():
        return read_airfoil(path)
    if NACA_NAME.fullmatch(name):
        return name
    if re.search(r"[/\\]|\.[A-Za-z]+$", name):
        raise FileNotFoundError(f"airfoil: there is no file {path}. Name a coordinates file, or one like 'NACA0018'.")
    raise ValueError(
        f"airfoil={name!r} is neither a file nor a four-digit NACA section. "
        "Write it like 'NACA0018', or name a coordinates file."
    )


def outline_by_name(name: str, folder: str | PathLike[str] = ".") -> np.ndarray:
    """Return `airfoil_by_name` as coordinates in chords, shape (n, 2), for a NACA section too."""
    airfoil = airfoil_by_name(name, folder)
    return naca_outline(airfoil) if isinstance(airfoil, str) else airfoil
