"""Airfoil coordinate files: Selig, Lednicer and plain two-column tables."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

from pivcore.geometry.airfoil import NACA_NAME, naca_outline
from pivcore.io.text import read_text


def numbers_in(line: str) -> list[float] | None:
    """Return the values on a line that holds only numbers (and perhaps a comment), or else None."""
    line = re.split(r"[!#%]", line)[0].strip()
    if re.search(r"[;\s]", line) and "." not in line and not re.search(r",\s", line):
        line = line.replace(",", ".")  # decimal commas
    cells = re.split(r"\s*[,;]\s*|\s+", re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", line))
    try:
        return [float(cell or "nan") for cell in cells] if cells[0] else None
    except ValueError:
        return None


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
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        values = numbers_in(line)
        if values is not None and len(values) in (2, 3) and np.isfinite(values).all():
            rows.append(values[:2])
        elif rows and re.match(r"\s*[-+.\d]", line):
            raise ValueError(f"{path}, line {number}: {line.strip()[:40]!r} is not a pair of coordinates. {cure}")
    if len(rows) < 5:
        raise ValueError(f"{path} holds {len(rows)} coordinate pairs, too few for an airfoil. {cure}")
    points = np.array(rows)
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
    if path.is_file():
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
