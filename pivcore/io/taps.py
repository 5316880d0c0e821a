"""A blade's table of pressure taps, and their pressures in a record."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pivcore.io.files import StrPath
from pivcore.io.records import Record

IS_UPPER = {"upper": True, "outer": True, "outside": True, "top": True}
IS_UPPER |= {"lower": False, "inner": False, "inside": False, "bottom": False}


class TapTable(NamedTuple):
    """Where the taps are, as `read_taps` returns it. It has either `y` or `upper`.

    Attributes
    ----------
    path : Path
        The file that was read.
    x : array, shape (taps,)
        Chords from the nose.
    y : array, shape (taps,), or None
        Chords towards the upper side.
    upper : boolean array, shape (taps,), or None
        Each tap's side, from which `pivcore.rig.tap_positions` finds y.
    labels : list of str
        The taps' names or numbers; empty if the table has none.
    """

    path: Path
    x: np.ndarray
    y: np.ndarray | None
    upper: np.ndarray | None
    labels: list[str]


class TapPressures(NamedTuple):
    """The taps' readings, as `read_pressures` returns them.

    Attributes
    ----------
    values : array, shape (samples, taps)
        In Pa, unless they are coefficients.
    names : list of str
        One for each tap.
    are_coefficients : bool
        Whether the columns are marked as pressure coefficients, by the unit ``cp`` or a name that starts so.
    """

    values: np.ndarray
    names: list[str]
    are_coefficients: bool


def read_taps(path: StrPath, *, chord: float | None = None) -> TapTable:
    """Read the positions of a blade's pressure taps.

    Parameters
    ----------
    path : str or path
        A table with ``x``, then ``y`` or ``side``, and perhaps a ``name``, ``tap`` or ``column`` for each tap.
    chord : float, optional
        In m. It is needed only where the positions are lengths, not chords or percent.

    Returns
    -------
    TapTable
        Positions in chords, shape (taps,). Numbered taps come in order of number, others in the table's order.
    """
    taps = Record(path)

    def coordinate(axis: str) -> np.ndarray | None:
        name = taps.find("length", axis, f"{axis}/c", f"{axis}_over_c", f"{axis}_c", f"{axis}c")
        if name is None:
            return None
        unit = taps.unit(name, "length")
        if unit.lower() in ("", "1", "c", "chord", "chords", "%", "%c"):
            values = taps.values(name) / (100 if "%" in unit else 1)
        elif chord:
            values = taps.values(name, "length") / chord
        else:
            raise ValueError(f"{path}: column {name!r} is in {unit}. Give --chord, or the positions in chords.")
        if not np.isfinite(values).all():
            line = taps.table.line(int(np.isfinite(values).argmin()))
            raise ValueError(f"{path}, line {line} has no {name}. Fill it in, or delete the row.")
        return values

    x, y, side = coordinate("x"), coordinate("y"), taps.find(None, "side", "surface")
    if x is None or (y is None and side is None):
        raise ValueError(
            f"{path} does not place the taps. {taps.listing()} It needs x and y in chords, or x and side "
            "(upper or outer, lower or inner) together with --airfoil."
        )
    labels = _labels(taps)
    numbered = labels and all(map(str.isdigit, labels))
    order = np.argsort([int(label) for label in labels]) if numbered else np.arange(len(x))
    return TapTable(
        path=taps.path,
        x=x[order],
        y=None if y is None else y[order],
        upper=_sides(taps, side, x)[order] if side and y is None else None,
        labels=[labels[row] for row in order] if labels else [],
    )


def _sides(taps: Record, column: str, x: np.ndarray) -> np.ndarray:
    """Whether each tap is on the upper side. One at the nose or the tail needs no side."""
    sides = [text.lower() for text in taps.table.texts(column)]
    for row, text in enumerate(sides):
        if text not in IS_UPPER and 0 < x[row] < 1:
            line = taps.table.line(row)
            raise ValueError(f"{taps.path}, line {line}: {text!r} is no side. Use {', '.join(IS_UPPER)}.")
    return np.array([IS_UPPER.get(text, True) for text in sides])


def _labels(taps: Record) -> list[str]:
    label = taps.find(None, "column", "tap", "name")
    labels = [re.sub(r"^0*(\d+)[.,]0*$", r"\1", text) for text in taps.table.texts(label)] if label else []
    if len(set(labels)) < len(labels):
        twice = next(text for text in labels if labels.count(text) > 1)
        raise ValueError(f"{taps.path} lists tap {twice!r} twice. Give each tap one row.")
    return labels


def read_pressures(record: Record, taps: TapTable, columns: str | None = None) -> TapPressures:
    """Take each tap's readings from a record.

    Parameters
    ----------
    record : Record
        With one column for each tap.
    taps : TapTable
        From `read_taps`.
    columns : str, optional
        The pressure columns in the order of the taps, such as ``"p*:kPa"`` or ``"2-31:cp"``. By default they are
        those that the taps' labels name, or else ``p1``, ``p2`` and so on.

    Returns
    -------
    TapPressures
        Readings of shape (samples, taps), in Pa or as coefficients.
    """
    labels, count = taps.labels, len(taps.x)
    named = bool(labels) and all(label in record.table for label in labels)
    if columns:
        specs = record.expand(columns)
    elif named:
        specs = labels
    else:
        numbered = [re.fullmatch(r"(?:c?p|tap|pressure)_?(\d+)(_[a-z]\w*)?", name) for name in record.table.names]
        specs = [match[0] for match in sorted(filter(None, numbered), key=lambda match: int(match[1]))]
    if len(specs) != count:
        raise ValueError(
            f"{record.path} has {len(specs)} pressure columns for the {count} taps of {taps.path}. "
            f"{record.listing()} Name one for each tap with --pressure."
        )
    by_label = {record.name(spec).lower(): spec for spec in specs}
    if named and set(by_label) == {label.lower() for label in labels}:
        specs = [by_label[label.lower()] for label in labels]
    names = [record.name(spec) for spec in specs]
    units = [
        record.unit(spec, "pressure").lower() or ("cp" if name[:2].lower() == "cp" else "")
        for spec, name in zip(specs, names)
    ]
    if len({unit == "cp" for unit in units}) > 1:
        raise ValueError(f"{record.path} mixes pressures and coefficients. State one unit, like 'p*:Pa'.")
    pressure = np.empty((count, len(record)))
    for row, spec in zip(pressure, specs):
        row[:] = record.values(spec, None if units[0] == "cp" else "pressure")
    if labels and not record.table.headings:
        names = labels
    return TapPressures(pressure.T, names, are_coefficients=units[0] == "cp")
