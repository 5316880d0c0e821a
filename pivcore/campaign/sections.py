"""From a table of a TOML file to a settings dataclass, with a message for every slip."""

import dataclasses
import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from pivcore.checks import file_names
from pivcore.sources.files import local_path

Section = TypeVar("Section")

_WORDS = {
    bool: "true or false, without quotes",
    int: "a whole number, without quotes",
    float: "a number, without quotes",
    str: "text in quotes",
    Path: "a file name in quotes",
}


class _Misfit(Exception):
    """A value is not of the type asked for."""


def settings_of(section: Any) -> list[dataclasses.Field]:
    """Return the fields of a settings dataclass that a user can set."""
    return [field for field in dataclasses.fields(section) if field.init]


def is_required(field: dataclasses.Field) -> bool:
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


def build_section(section: type[Section], values: Mapping[str, Any], folder: Path) -> Section:
    """Check the types of `values` and make the dataclass; file names count from `folder`."""
    hints, arguments = get_type_hints(section), {}
    for field in settings_of(section):
        meaning = f" ({field.metadata['help']})" if "help" in field.metadata else ""
        if field.name not in values:
            if is_required(field):
                raise ValueError(f"{field.name} is missing{meaning}. Add a line '{field.name} = ...'.")
            continue
        try:
            value = _convert(values[field.name], hints[field.name])
        except _Misfit:
            raise ValueError(
                f"{field.name} = {toml_value(values[field.name])} does not fit{meaning}. "
                f"Give {_describe(hints[field.name])}."
            ) from None
        arguments[field.name] = file_names(value, field, partial(_locate, field.name, folder))
    return section(**arguments)


def _convert(value: Any, hint: Any) -> Any:
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        for part in parts:
            try:
                return _convert(value, part)
            except _Misfit:
                continue
    elif origin is Literal:
        for part in parts:
            if str(part).lower() == str(value).strip().lower():
                return part
    elif origin is tuple:
        if parts[-1] is Ellipsis:
            return tuple(_convert(item, parts[0]) for item in (value if isinstance(value, list) else [value]))
        if isinstance(value, list) and len(value) == len(parts):
            return tuple(_convert(item, part) for item, part in zip(value, parts))
    elif hint in (int, float):
        if type(value) in (int, float) and math.isfinite(value) and (hint is float or value == int(value)):
            return hint(value)
    elif hint is Path:
        if isinstance(value, str):
            return Path(value)
    elif hint is Any or isinstance(value, origin or hint):
        return value
    raise _Misfit


def _describe(hint: Any) -> str:
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return ", or ".join(_describe(part) for part in parts if part is not NoneType)
    if origin is Literal:
        return " or ".join(map(toml_value, parts))
    if origin is tuple:
        count = "" if parts[-1] is Ellipsis else f" of {len(parts)}"
        return f"a list{count} in square brackets, each {_describe(parts[0])}"
    return _WORDS.get(hint, "a value of another type")


def _locate(setting: str, folder: Path, name: str | Path) -> str | Path:
    path = local_path(str(name), folder)
    if not path.is_file():
        raise FileNotFoundError(f"{setting}: there is no file {path}. Check the name; it counts from {folder}.")
    return type(name)(path)


def toml_value(value: Any) -> str:
    """Write a value as a TOML file has it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, str | Path):
        return '"' + str(value).replace("\\", "\\\\").replace('"', '\\"') + '"'
    return str(value)
