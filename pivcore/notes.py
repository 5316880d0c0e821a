"""Warnings and assumptions as values, and how a result keeps them.

A result holds its notes in ``attrs["warnings"]``, one ``code: message`` a line. The codes whose notes have a
consequence beyond caution stand in ``attrs["warning_consequences"]``, one ``code: consequence`` a line. What was
taken for granted, where that changes a number, stands in ``attrs["assumed"]``, one assumption a line.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Protocol


class Consequence(StrEnum):
    """What a warning means for the result that carries it.

    Attributes
    ----------
    CAUTION
        The result stands, but the cause deserves a look.
    DATA_LEFT_OUT
        The result was made without some of its data.
    NO_FORCE
        No force is given for these data.
    """

    CAUTION = "caution"
    DATA_LEFT_OUT = "data left out"
    NO_FORCE = "no force"


# Files from pivcore 0.1 do not state consequences, so theirs are known by the code.
_UNSTATED = {
    "views_do_not_overlap": Consequence.NO_FORCE,
    "too_little_data": Consequence.NO_FORCE,
    "recording_failed": Consequence.DATA_LEFT_OUT,
    "skipped": Consequence.DATA_LEFT_OUT,
    "stray-triggers": Consequence.DATA_LEFT_OUT,
    "stray-recording": Consequence.DATA_LEFT_OUT,
    "view_empty": Consequence.DATA_LEFT_OUT,
}


@dataclass(frozen=True)
class Note:
    """One warning about a result.

    Parameters
    ----------
    code : str
        The warning's fixed name, such as ``"one_sided"``. Programs may rely on it.
    message : str
        The cause and the cure, on one line. Its wording may change.
    consequence : Consequence
        What it means for the result. Within one result, all notes of a code have the same.
    """

    code: str
    message: str
    consequence: Consequence = Consequence.CAUTION

    def __str__(self) -> str:
        return f"{self.code}: {self.message}" if self.code else self.message


class _Result(Protocol):
    @property
    def attrs(self) -> dict[Any, Any]: ...


def read_notes(result: _Result) -> list[Note]:
    """Return the warnings that a result carries.

    Parameters
    ----------
    result : xarray.Dataset
        Any result of pivcore, fresh or read from a file.

    Returns
    -------
    list of Note
        In the order in which they arose; empty if all is well.

    Examples
    --------
    >>> import pivcore, xarray
    >>> result = xarray.Dataset(attrs={"warnings": "too_little_data: station 90 has no force."})
    >>> [(note.code, note.consequence.value) for note in pivcore.read_notes(result)]
    [('too_little_data', 'no force')]
    """
    stated = {code: Consequence(text) for code, text in _coded_lines(result, "warning_consequences")}
    consequences = _UNSTATED | stated
    return [
        Note(code, message, consequences.get(code, Consequence.CAUTION))
        for code, message in _coded_lines(result, "warnings")
    ]


def note_attrs(notes: Iterable[Note]) -> dict[str, str]:
    """Return the attributes that keep `notes` with a result, each note once, for ``assign_attrs``."""
    notes = list(notes)
    lines = dict.fromkeys(" ".join(str(note).splitlines()) for note in notes)
    attrs = {"warnings": "\n".join(lines)}
    grave = {note.code: note.consequence for note in notes if note.consequence is not Consequence.CAUTION}
    if grave:
        attrs["warning_consequences"] = "\n".join(f"{code}: {text}" for code, text in grave.items())
    return attrs


def add_notes(result: _Result, *notes: Note) -> None:
    """Keep `notes` with a result, after those that it has."""
    if notes:
        result.attrs.update(note_attrs([*read_notes(result), *notes]))


def read_assumptions(result: _Result) -> list[str]:
    """Return what was taken for granted in making a result."""
    return str(result.attrs.get("assumed", "")).splitlines()


def add_assumption(result: _Result, *lines: str) -> None:
    """Keep assumptions with a result, each once. One says what was taken, and the option that decides if any does."""
    if lines:
        result.attrs["assumed"] = "\n".join(dict.fromkeys([*read_assumptions(result), *lines]))


def assumption_block(lines: Iterable[str]) -> str:
    """Return assumptions as every command prints them: one block, or nothing if there is none."""
    items = [f"  - {line}" for line in dict.fromkeys(lines)]
    return "\n".join(["Assumed:", *items]) if items else ""


class Remarks:
    """The warnings and assumptions of any number of results: the first of each code, and of each wording."""

    def __init__(self, *results: _Result) -> None:
        self._notes: dict[str, Note] = {}
        self._assumed: dict[str, str] = {}
        for result in results:
            self.add(result)

    @property
    def notes(self) -> list[Note]:
        return list(self._notes.values())

    def add(self, result: _Result) -> None:
        self.keep(*read_notes(result))
        self.assume(*read_assumptions(result))

    def keep(self, *notes: Note) -> None:
        for note in notes:
            self._notes.setdefault(note.code, note)

    def replace(self, notes: Iterable[Note]) -> None:
        self._notes |= {note.code: note for note in notes}

    def assume(self, *lines: str) -> None:
        for line in lines:
            self._assumed.setdefault(re.sub(r"\d+", "0", line), line)

    def merge(self, other: "Remarks") -> None:
        self.keep(*other.notes)
        self.assume(*other._assumed.values())

    def attrs(self) -> dict[str, str]:
        """Return the attributes that keep them with a result."""
        assumed = {"assumed": "\n".join(self._assumed.values())} if self._assumed else {}
        return (note_attrs(self.notes) if self._notes else {}) | assumed


def _coded_lines(result: _Result, attribute: str) -> list[tuple[str, str]]:
    """Split each line at its first colon. A line that has none has an empty code."""
    parts = [line.partition(": ") for line in str(result.attrs.get(attribute, "")).splitlines() if line]
    return [(head, tail) if colon else ("", head) for head, colon, tail in parts]
