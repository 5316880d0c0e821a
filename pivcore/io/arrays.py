"""Named arrays in HDF5 and MATLAB files, and tables made of them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pivcore.io.files import FileError, check_bytes, choice_error, first_bytes, numbered, parsing
from pivcore.io.layout import split_heading
from pivcore.io.matlab import MAT_MAGIC, load_mat

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_MOST_COLUMNS = 1024
_SHORTEST_RUN = 8  # samples; shorter arrays are settings


def is_array_file(head: bytes) -> bool:
    """Whether a file starts as HDF5 or MAT files do."""
    return head.startswith(HDF5_MAGIC) or (head.startswith(MAT_MAGIC) and head[126:128] in (b"IM", b"MI", b""))


def all_datasets(group: Any) -> dict[str, Any]:
    """The datasets in and below an open HDF5 group, by path."""
    found: dict[str, Any] = {}
    group.visititems(
        lambda name, item: found.update({name: item}) if hasattr(item, "dtype") and hasattr(item, "shape") else None
    )
    return found


def text_attribute(item: Any, *names: str) -> str:
    """The first of an HDF5 object's attributes `names` that it has, as text."""
    value = next((item.attrs[name] for name in names if name in item.attrs), "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def flatten(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The path and value of each array and text in and below the structs of a MAT file."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{name}/")
        elif isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype != object):
            yield prefix + name, value


def named_arrays(path: Path) -> list[tuple[str, np.ndarray, str]]:
    """The path, values and unit of each vector or narrow matrix."""

    def is_columns(item: Any) -> bool:
        return len(item.shape or ()) == 1 or (len(item.shape or ()) == 2 and min(item.shape) <= _MOST_COLUMNS)

    if first_bytes(path).startswith(MAT_MAGIC):
        return [(name, value, "") for name, value in flatten(load_mat(path)) if is_columns(np.asarray(value))]
    import h5py

    with parsing(path, "HDF5 file"), h5py.File(path, "r") as file:
        items = {name: item for name, item in all_datasets(file).items() if is_columns(item)}
        check_bytes(path, sum(item.nbytes for item in items.values()))
        return [
            (
                name,
                (item.asstr() if h5py.check_string_dtype(item.dtype) else item)[()],
                text_attribute(item, "units", "unit"),
            )
            for name, item in items.items()
        ]


def within(name: str, part: str) -> bool:
    """Whether the array `name` is `part` or lies in it. Every array lies in the empty part."""
    return f"/{name}/".lower().startswith(f"/{part.strip('/')}/".lower()) or not part.strip("/")


def _kinds(names: Sequence[str]) -> set[str]:
    """What the signals of one run have in common with those of another: their names, less the groups and numbers."""
    return {re.sub(r"\d+", "", name.rpartition("/")[2].lower()) for name in names}


def read_columns(path: Path, required: Sequence[str], part: str = "") -> dict[str, np.ndarray]:
    """Equally long columns by heading: those that have most of the `required` names, or else the longest.

    The fields of a compound dataset are columns, and so are those of a matrix, as ``name_1``, ``name_2``, ...
    Only the group, struct or matrix `part` is read. It must be named where another run would do as well.
    """
    by_length: dict[int, list[tuple[str, np.ndarray, str]]] = defaultdict(list)
    arrays = named_arrays(path)
    origins: dict[str, str] = {}  # for each column, the part that a user would name to get it
    for name, values, unit in arrays:
        if not within(name, part):
            continue
        if values.dtype.names:
            columns = {f"{name}/{part}": values[part] for part in values.dtype.names}
        elif values.ndim == 1 or 1 in values.shape:
            columns = {name: values.ravel()}
        else:
            matrix = values.T if len(values) >= values.shape[1] else values
            columns = {f"{name}_{k + 1}": column for k, column in enumerate(matrix)}
        for key, column in columns.items():
            if column.ndim == 1 and column.size and column.dtype.kind in "biufOS":
                origins[key] = name if len(columns) > 1 else name.rpartition("/")[0] or name
                by_length[len(column)].append((key, column.astype(str) if column.dtype.kind in "OS" else column, unit))
    if part and arrays and not by_length:
        raise choice_error(path, "parts", list(dict.fromkeys(name.partition("/")[0] for name, _, _ in arrays)), part)
    if not by_length:
        raise FileError(
            f"{path} holds no columns of numbers. Store each signal as a plain vector, not in a MATLAB table."
        )

    def short(name: str) -> str:
        return name.rpartition("/")[2]

    def merit(length: int) -> tuple[int, int]:
        spellings = {split_heading(text)[0] for name, _, _ in by_length[length] for text in (name, short(name))}
        return len(set(required) & spellings), length

    best = max(by_length, key=merit)
    chosen = by_length[best]
    kinds = _kinds([name for name, _, _ in chosen])
    rivals = [
        name
        for length, entries in by_length.items()
        if length > _SHORTEST_RUN and merit(length)[0] == merit(best)[0]
        for name, _, _ in entries
        if 2 * len(kinds & _kinds([other for other, _, _ in entries])) > len(kinds)
    ]
    repeated = [name for name in required if [split_heading(short(other))[0] for other, _, _ in chosen].count(name) > 1]
    runs = sorted({origins[name] for name in rivals}, key=numbered)
    if len(runs) > 1 and (len(rivals) > len(chosen) or repeated):
        raise choice_error(path, "runs", runs)
    shorts = [short(name) for name, _, _ in chosen]
    return {
        (short(name) if shorts.count(short(name)) == 1 and split_heading(name)[0] not in required else name)
        + (f" [{unit}]" if unit else ""): column
        for name, column, unit in chosen
    }
