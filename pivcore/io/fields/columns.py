"""Renaming a file's columns to their roles: as the user names them, or as CFD programs number a vector's parts."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from pivcore.io.fields.names import ROLES, STRESSES, VELOCITIES, find_roles, role_and_unit
from pivcore.io.files import FileError
from pivcore.io.layout import split_heading

Columns = str | Mapping[str, str | int] | None
VECTOR = "vector"  # in place of a role: the name that all components of the velocity share
CURE = "Name its columns with --columns, as in x=NAME,y=NAME,u=NAME,v=NAME"

_PART = re.compile(r"(.+?)(?:[:_ ]([0-8xyz])|\[([ijk])\])", re.I)
_PART_NUMBER = {letter: k % 3 for k, letter in enumerate("xyzijk")}
_POINTS = re.compile(r"points|cell ?cent(er|re)s?|coordinates", re.I)
_VELOCITY = re.compile(
    r"u[a-z]?|u_?(mean|avg|average|rel|abs)|v|(?!.*(grad|rms|std|angular)).*vel(ocity)?(?![a-z]).*", re.I
)
_VTK_TENSOR = ("uu", "vv", "ww", "uv", "vw", "uw")


def parse_columns(columns: Columns) -> dict[str, str]:
    """The name or number for each role, from ``x=A,y=B,u=C,v=D``, ``A,B,C,D``, a vector's name or a mapping."""
    if isinstance(columns, str):
        entries = [entry.strip() for entry in columns.split(",")]
        if all("=" in entry for entry in entries):
            pairs = [entry.split("=", 1) for entry in entries]
        elif "=" not in columns and len(entries) in (1, 4, 5):
            pairs = [list(pair) for pair in zip("xyuvw" if len(entries) > 1 else [VECTOR], entries)]
        else:
            raise ValueError(f"columns={columns!r} is not understood. Write x=NAME,y=NAME,u=NAME,v=NAME.")
    else:
        pairs = [[role, str(name)] for role, name in (columns or {}).items()]
    named = {role.strip().lower(): name.strip() for role, name in pairs}
    for role in named.keys() - {*ROLES, VECTOR}:
        raise ValueError(f"columns: {role!r} is not a role. Use x, y, u, v, w, valid, u_std, uv and the like.")
    if len(named) < len(pairs) or len(set(named.values())) < len(named) or not all(named.values()):
        raise ValueError(f"columns={columns!r} repeats or leaves out a name. Give each role a column of its own.")
    return named


def _vectors(headings: Sequence[str]) -> dict[str, list[int]]:
    """The positions of the parts of each vector or tensor, such as ``U:0``, ``U:1`` and ``U:2``."""
    parts: dict[str, dict[int, int]] = {}
    for position, heading in enumerate(headings):
        if match := _PART.fullmatch(re.sub(r"\s*(\([^()]*\)|\[(?![ijk]\])[^\[\]]*\])$", "", heading.strip())):
            part = (match[2] or match[3]).lower()
            parts.setdefault(match[1], {})[int(part) if part.isdigit() else _PART_NUMBER[part]] = position
    return {
        name: [found[k] for k in range(len(found))]
        for name, found in parts.items()
        if len(found) > 1 and set(found) == set(range(len(found)))
    }


def is_cfd(headings: Sequence[str]) -> bool:
    """Whether the headings are those of ParaView, or hold a velocity whose parts are numbered as CFD programs do."""
    vectors = _vectors(headings)
    has_points = any(map(_POINTS.fullmatch, vectors))
    return has_points or ("u" not in find_roles(headings) and any(map(_VELOCITY.fullmatch, vectors)))


def foam_velocity(headings: Sequence[str]) -> bool:
    """Whether a velocity bears one of OpenFOAM's names."""
    return bool({"u", "umean", "urel"} & {name.lower() for name in _vectors(headings)})


def _position(path: Path, headings: Sequence[str], name: str) -> int:
    exact = [k for k, heading in enumerate(headings) if heading.strip() == name]
    found = exact or [k for k, heading in enumerate(headings) if split_heading(heading)[0] == split_heading(name)[0]]
    if not found and name.isdecimal() and 1 <= int(name) <= len(headings):
        return int(name) - 1
    if len(found) != 1:
        cause = f"{len(found)} columns named {name!r}" if found else f"no column {name!r}"
        listed = f"Its columns are {', '.join(headings)[:200]}. " if any(headings) else ""
        raise FileError(f"{path} has {cause}. {listed}Give a heading, or a number from 1 to {len(headings)}.")
    return found[0]


def _velocity_roles(path: Path, vectors: dict[str, list[int]], wanted: str | None) -> dict[str, int]:
    others = [name for name, parts in vectors.items() if len(parts) <= 3 and not _POINTS.fullmatch(name)]
    names = [name for name in others if (name.lower() == wanted.lower() if wanted else _VELOCITY.fullmatch(name))]
    if wanted and not names:
        raise FileError(f"{path} has no vector {wanted!r}. It has {', '.join(others) or 'none'}. {CURE}.")
    if len(names) > 1:
        raise FileError(f"{path} holds several velocities: {', '.join(names)}. Name one, as in --columns {names[-1]}")
    roles = dict(zip("uvw", vectors[names[0]])) if names else {}
    stresses = vectors.get("UPrime2Mean", [])
    if names == ["UMean"] and len(stresses) == len(_VTK_TENSOR) and any(map(_POINTS.fullmatch, vectors)):
        roles |= dict(zip(_VTK_TENSOR, stresses))  # OpenFOAM's own tables have another order
    return roles


def name_columns(path: Path, headings: Sequence[str], named: Mapping[str, str], *, cfd: bool = False) -> list[str]:
    """`headings`, with the columns that are `named`, and with `cfd` those of vectors, renamed to their roles.

    A heading that would compete with them is emptied. So are the other velocities where u or v is named, and z
    where x or y is, since they may belong to other axes.
    """
    vectors = _vectors(headings)
    chosen = {role: _position(path, headings, name) for role, name in named.items() if role != VECTOR}
    displaced = {*VELOCITIES, *STRESSES} - {"u", "v"} if {"u", "v"} & set(chosen) else set()
    displaced |= {"z"} if {"x", "y"} & set(chosen) else set()
    automatic: dict[str, int] = {}
    if cfd:
        automatic |= next((dict(zip("xyz", parts)) for name, parts in vectors.items() if _POINTS.fullmatch(name)), {})
    if (cfd or VECTOR in named) and not {"u", "v"} <= set(chosen):
        automatic |= _velocity_roles(path, vectors, named.get(VECTOR))
    by_position = {position: role for role, position in automatic.items() if role not in {*displaced, *chosen}}
    by_position |= {position: role for role, position in chosen.items()}
    displaced |= set(by_position.values())
    renamed = []
    for position, heading in enumerate(headings):
        role, unit = role_and_unit(re.sub(r"\[[ijk]\]", "", heading))
        if position in by_position:
            renamed.append(by_position[position] + (f" [{unit}]" if unit else ""))
        else:
            renamed.append("" if role in displaced else heading)
    return renamed
