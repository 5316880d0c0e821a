"""Checks of settings and arguments that every part shares. Each error names the value, the cause and the cure."""

import dataclasses
import difflib
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any


def require_positive(units: str = "", /, **values: float | None) -> None:
    """Refuse a value that is not a finite number above zero. None stands for a value that was left out."""
    in_units = f", in {units}" if units else ""
    for name, value in values.items():
        if value is not None and not (math.isfinite(value) and value > 0):
            raise ValueError(f"{name}={value} is not a positive number. Give a value above 0{in_units}.")


def require_not_negative(**values: float) -> None:
    """Refuse a value that is not a finite number of zero or more."""
    for name, value in values.items():
        if not (math.isfinite(value) and value >= 0):
            raise ValueError(f"{name}={value} is negative or not a number. Give 0 or more.")


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is none of `choices`."""
    choices = tuple(choices)
    if value not in choices:
        raise ValueError(f"{name}={value!r} is unknown. Use one of {', '.join(map(repr, choices))}.")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists them all."""
    known = list(known)
    near = difflib.get_close_matches(word.lower(), known, n=1) or [name for name in known if word.lower() in name]
    return f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(known)}."


def file_names(value: Any, field: dataclasses.Field, change: Callable[[Any], Any] = Path) -> Any:
    """Return a setting's value with `change` applied to every file name in it."""
    if isinstance(value, tuple):
        return tuple(file_names(item, field, change) for item in value)
    is_file = isinstance(value, Path) or (field.metadata.get("path") and isinstance(value, str) and value)
    return change(value) if is_file else value
