"""A logger's record, whose columns are named as users name them: NAME or NUMBER, with an optional :UNIT."""

import re
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from pivcore.checks import require_choice, require_positive
from pivcore.io.arrays import is_array_file, named_arrays, within
from pivcore.io.files import StrPath, first_bytes, numbered, split_part
from pivcore.io.table_files import read_table
from pivcore.io.units import UNITS, unit_size, usual_units

_BASE = {kind: next(name for name, size in sizes.items() if size == 1) for kind, sizes in UNITS.items()}
TIME_NAMES = ("time", "t", "timestamp", "x_value")
AZIMUTH_NAMES = ("azimuth", "theta", "angle")


def _unequal_lengths(path: Path) -> str:
    """Return a sentence about an HDF5 or MAT file whose signals differ in length, so that only some are columns."""
    path, part = split_part(path)
    arrays = named_arrays(path) if is_array_file(first_bytes(path)) else []
    lengths = {max(values.shape): name for name, values, _ in arrays if max(values.shape) > 8 and within(name, part)}
    listed = ", ".join(f"{name} has {length}" for length, name in lengths.items())
    note = f" Its signals differ in samples ({listed}); if they are not synchronised, resample them onto one clock."
    return note if len(lengths) > 1 else ""


class Record:
    """A logger's table of samples, whose columns are given in SI units and degrees.

    ``len(record)`` is the number of samples, and ``record.table`` the `Table` as it was read.

    Parameters
    ----------
    path : str or path
        Any file that `read_table` takes; ``log.h5::run2`` chooses among several runs.
    *specs : str or None
        Columns that must be there. They choose among the signals of an HDF5 or MAT file.
    skip_rows : int
        Rows of numbers to drop at the start.
    """

    def __init__(self, path: StrPath, *specs: str | None, skip_rows: int = 0) -> None:
        names = [name for spec in specs if spec for name in spec.partition(":")[0].split(",")]
        names = [name for name in names if not re.search(r"^[\d-]+$|[*?]", name)]
        self._assumed: list[str] = []  # the units that `values` took for granted
        self.path, self.rows = Path(path), slice(skip_rows, None)
        try:
            self.table = read_table(path, required=names)
        except ValueError as error:
            if "has no column" in str(error) and (note := _unequal_lengths(self.path)):
                raise ValueError(f"{error}{note}") from None
            raise
        if len(self) < 1:
            raise ValueError(f"{path} has no rows of values. Check that it is the right file.")

    def __len__(self) -> int:
        return len(range(len(self.table))[self.rows])

    def find(self, kind: str | None, *names: str) -> str | None:
        """Return the first of `names` that is a column, alone or followed by a unit of this kind.

        Parameters
        ----------
        kind : str or None
            The quantity, as in `values`.
        *names : str
            The names to try, in lower case.

        Returns
        -------
        str or None
            The column's name, or None if there is none.
        """
        for name in names:
            for column in self.table.names:
                if column == name or (kind and column.startswith(f"{name}_") and unit_size(column[len(name) :], kind)):
                    return column
        return None

    def need(self, option: str, kind: str | None, *names: str) -> str:
        """Return what `find` returns, but raise ValueError if there is no such column.

        Parameters
        ----------
        option : str
            How the user can name the column, for the error's message.
        kind : str or None
            The quantity, as in `values`.
        *names : str
            The names to try, in lower case.

        Returns
        -------
        str
            The column's name.
        """
        if found := self.find(kind, *names):
            return found
        raise ValueError(f"{self.path} has no column {names[0]!r}. {self.listing()} Name it with {option}.")

    def listing(self) -> str:
        """Return a sentence that lists the columns.

        Returns
        -------
        str
            For the message of an error.
        """
        if not self.table.headings:
            return f"It has no header, so its columns go by number, 1 to {len(self.table.names)}."
        return f"Its columns are {', '.join(self.table.names[:40])}.{_unequal_lengths(self.path)}"

    def expand(self, spec: str) -> list[str]:
        """Return one spec for each column of a list (a,b), a range of numbers (2-31) or a pattern (p*).

        Parameters
        ----------
        spec : str
            The columns, perhaps with one unit for all, such as ``p*:kPa``.

        Returns
        -------
        list of str
            Each with that unit. The matches of a pattern come in order of number.
        """
        names, colon, unit = spec.partition(":")
        found: list[str] = []
        for name in map(str.strip, names.split(",")):
            if match := re.fullmatch(r"(\d+)-(\d+)", name):
                first, last = int(match[1]), int(match[2])
                found += map(str, range(first, last + 1) if first <= last else range(first, last - 1, -1))
            elif re.search(r"[*?]", name):
                pattern = name.lower().replace(" ", "_")
                matches = [column for column in self.table.names if fnmatchcase(column, pattern)]
                if not matches:
                    raise ValueError(f"{self.path} has no column like {name!r}. {self.listing()}")
                found += sorted(matches, key=numbered)
            else:
                found.append(name)
        return [name + colon + unit for name in found]

    def _key(self, spec: str) -> str | int:
        name = spec.partition(":")[0].strip()
        if not name.isdigit() or name in self.table:
            return name
        if not 1 <= int(name) <= len(self.table.names):
            raise ValueError(f"{self.path} has no column {name}. Give a number from 1 to {len(self.table.names)}.")
        return int(name) - 1

    def name(self, spec: str) -> str:
        """Return the name of a column.

        Parameters
        ----------
        spec : str
            A heading or a number counted from 1, perhaps with a unit or a factor to SI units: ``torque:mNm``,
            ``3:-2.5``.

        Returns
        -------
        str
            The name, without a unit in brackets.
        """
        key = self._key(spec)
        return key if isinstance(key, str) else self.table.names[key]

    def unit(self, spec: str, kind: str) -> str:
        """Return the unit that the user or the heading states, or an empty string.

        Parameters
        ----------
        spec : str
            A heading or a number counted from 1, perhaps with a unit or a factor to SI units: ``torque:mNm``,
            ``3:-2.5``.
        kind : str
            The quantity, as in `values`.

        Returns
        -------
        str
            The unit as it was written.
        """
        words = self.name(spec).split("_")
        endings = (join.join(words[-count:]) for count in (2, 1) for join in ("/", "") if len(words) > count)
        ending = next((ending for ending in endings if unit_size(ending, kind)), "")
        if words == ["rpm"] or (kind == "velocity" and words[-1:] == ["ms"]):
            ending = next(iter(UNITS[kind]))
        return spec.partition(":")[2].strip() or self.table.unit(self._key(spec)).strip("-") or ending

    def values(self, spec: str, kind: str | None = None) -> np.ndarray:
        """Return a column in the unit that the numerics take; as it stands if there is no `kind`.

        Parameters
        ----------
        spec : str
            A heading or a number counted from 1, perhaps with a unit or a factor to SI units: ``torque:mNm``,
            ``3:-2.5``.
        kind : str, optional
            The quantity: "time", "length", "velocity", "angle", "rotation rate", "torque", "pressure" or "voltage".

        Returns
        -------
        array, shape (samples,)
            In s, m, m/s, degrees, rad/s, N m, Pa or V. An empty cell is NaN.
        """
        values = self.table.numbers(self._key(spec))[self.rows]
        if kind is None:
            return values
        require_choice("kind", kind, UNITS)
        unit, name, choices = self.unit(spec, kind), self.name(spec), ", ".join(usual_units(kind))
        if not unit and kind == "rotation rate":
            raise ValueError(f"{self.path}: column {name!r} has no unit. Write it like {name}:rpm, with {choices}.")
        size = unit_size(unit, kind) if unit else 1.0
        if size is None and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", spec.partition(":")[2].strip()):
            size = float(unit)
        if not size:
            raise ValueError(
                f"{self.path}: {unit!r} is no unit of {kind}, for column {name!r}. Write {name}:UNIT with one of "
                f"{choices}, or with a factor to SI units."
            )
        if kind != "pressure" and np.isnan(values).all():  # an empty pressure is a dead tap, which can be bridged
            raise ValueError(f"{self.path}: column {name!r} is empty. Check that it is the right one.")
        if not unit:
            columns = "the pressures" if kind == "pressure" else f"column {name!r}"
            self._assumed.append(
                f"{self.path.name}: {columns} in {_BASE[kind]} (a heading's unit, or COLUMN:UNIT, decides)"
            )
        values *= size
        return values

    def time(self, spec: str | None = None, rate: float | None = None) -> np.ndarray:
        """Return the time of each row, from its column or the sampling rate.

        Parameters
        ----------
        spec : str, optional
            The time column. By default it is ``time``, ``t``, ``timestamp`` or LabVIEW's ``X_Value``.
        rate : float, optional
            The sampling rate in Hz, in place of a column.

        Returns
        -------
        array, shape (samples,)
            In s.
        """
        require_positive("Hz", rate=rate)
        if rate and spec:
            raise ValueError("both --time and --rate are given, and each sets the clock. Give one of them.")
        if rate:
            return np.arange(len(self)) / rate
        time = self.values(spec or self.need("--time, or give --rate", "time", *TIME_NAMES), "time")
        if not np.isfinite(time).all():
            line = self.table.line(int(np.isfinite(time).argmin()) + self.rows.start)
            raise ValueError(f"{self.path}, line {line} has no time. Fill it in, or delete the row.")
        return time


def read_friction_table(path: StrPath) -> tuple[np.ndarray, np.ndarray]:
    """Return the speeds in rad/s and the parasitic torques in N m, each of shape (rows,)."""
    table = Record(path)
    speeds = table.values(table.need("a heading 'speed [rpm]'", "rotation rate", "speed", "rpm"), "rotation rate")
    torques = table.values(table.need("a heading 'torque [N m]'", "torque", "torque", "friction"), "torque")
    return speeds, torques


def read_local_wind(path: StrPath, azimuth: np.ndarray) -> np.ndarray:
    """Return u and v in m/s at each azimuth in degrees, shape (azimuths, 2), from a table of azimuth, u and v."""
    table = Record(path, "azimuth,u,v")
    angle, *wind = table.values("azimuth", "angle"), table.values("u", "velocity"), table.values("v", "velocity")
    if not np.isfinite([angle, *wind]).all():
        raise ValueError(f"{path} has empty cells. Give azimuth, u and v in every row.")
    return np.column_stack([np.interp(azimuth, angle, values, period=360) for values in wind])
