"""Putting rows of scattered points back on their grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pivcore.io.files import FileError, check_vectors

_ROUNDING = 0.02  # of a step: coordinates this close to an even spacing were rounded when printed
_SPARSEST = 0.02


@dataclass(frozen=True)
class Placement:
    """Ascending axes, the cell that each row of the file belongs to, and the order the rows came in."""

    x: np.ndarray
    y: np.ndarray
    cells: np.ndarray
    x_fastest: bool
    y_descends: bool

    @property
    def gaps(self) -> int:
        return self.x.size * self.y.size - self.cells.size

    def arrange(self, column: np.ndarray, fill: float = np.nan) -> np.ndarray:
        values = np.full(self.y.size * self.x.size, fill, column.dtype)
        values[self.cells] = column
        return values.reshape(self.y.size, self.x.size)


def evened(axis: np.ndarray) -> np.ndarray:
    """`axis` with the rounding of a text file taken out, if it is evenly spaced but for that."""
    even = np.linspace(axis[0], axis[-1], axis.size)
    error = np.abs(axis - even).max() * (axis.size - 1)
    span = abs(axis[-1] - axis[0])
    return even if 1e-9 * span < error < _ROUNDING * span else axis


def _axis(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct positions, and which one each value is."""
    distinct, which = np.unique(values, return_inverse=True)
    gaps = np.diff(distinct)
    ordered = np.sort(gaps)
    # The same position may be printed with a different last digit: such gaps are far below all true steps.
    jumps = np.flatnonzero(ordered[1:] > 200 * ordered[:-1])
    if not jumps.size:
        return distinct, which
    starts = np.concatenate([[True], gaps > ordered[jumps[-1]]])
    return distinct[starts], (np.cumsum(starts) - 1)[which]


def split_fields(columns: dict[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    """The `columns` of each field in a table: by its times, or else by its rounds over the same points."""
    x, y = columns["x"], columns["y"]
    blocks: Sequence[slice | np.ndarray] = _repeats(x, y)
    if "time" in columns:
        counts = np.unique(columns["time"], return_counts=True)[1]
        groups = np.split(np.argsort(columns["time"], kind="stable"), np.cumsum(counts)[:-1])
        # The times of a traverse, which goes point by point or line by line, are not those of fields.
        if len(groups) > 1 and all(rows.size > 3 and np.ptp(x[rows]) and np.ptp(y[rows]) for rows in groups):
            blocks = groups
    return [{role: column[rows] for role, column in columns.items()} for rows in blocks]


def _repeats(x: np.ndarray, y: np.ndarray) -> list[slice]:
    starts = np.flatnonzero((x == x[0]) & (y == y[0]))
    size = int(starts[1]) if starts.size > 1 else x.size
    if size < 4 or x.size % size or any((part.reshape(-1, size) != part[:size]).any() for part in (x, y)):
        return [slice(None)]
    return [slice(start, start + size) for start in range(0, x.size, size)]


def _stray(axis: np.ndarray, which: np.ndarray) -> float | None:
    """A position that one point alone has, and that misses the even spacing of all the others, as after a typo."""
    alone = np.bincount(which) == 1
    shared = axis[~alone]
    if shared.size < 3:
        return None
    steps = (axis - shared[0]) / np.median(np.diff(shared))
    off = np.abs(steps - steps.round()) > 0.1
    return float(axis[off][0]) if off.any() and alone[off].all() else None


def place_rows(path: Path, x: np.ndarray, y: np.ndarray) -> Placement:
    """The grid under points in any order. Points may be left out, unless that looks like a lost end."""
    (columns, column), (rows, row) = _axis(x), _axis(y)
    size = columns.size * rows.size
    if min(columns.size, rows.size) < 2 or x.size < _SPARSEST * size or x.size < 2 * max(columns.size, rows.size) - 1:
        raise FileError(
            f"{path}: its {x.size} points, with {columns.size} values of x and {rows.size} of y, do not form a "
            "rectangular grid. Export the vectors on their grid, or give --spacing to interpolate them onto one."
        )
    check_vectors(path, rows.size, columns.size)
    cells = row * columns.size + column
    repeats = np.bincount(cells)
    if repeats.max() > 1:
        twice = np.flatnonzero(cells == repeats.argmax())[0]
        raise FileError(
            f"{path}: the point x = {x[twice]:g}, y = {y[twice]:g} comes {repeats.max()} times. "
            "Export one plane, and each point once."
        )
    for name, stray in (("x", _stray(columns, column)), ("y", _stray(rows, row))):
        if stray is not None:
            raise FileError(f"{path}: the point at {name} = {stray:g} lies off the grid of the others. Correct it.")
    x_fastest = bool(np.count_nonzero(np.diff(row)) <= np.count_nonzero(np.diff(column)))
    slow, length = (row, columns.size) if x_fastest else (column, rows.size)
    if 0 < size - x.size == length - np.count_nonzero(slow == slow[-1]):
        raise FileError(
            f"{path} is cut short: the last line of its grid lacks {size - x.size} of {length} points. "
            "Copy or export it again."
        )
    return Placement(columns, rows, cells, x_fastest, bool(np.sign(np.diff(row)).sum() < 0))
