"""What the user says about a file, and its columns renamed to their roles as the user or a CFD program names them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pivcore.io.fields.names import ROLES, STRESSES, VELOCITIES, Column, find_roles, heading_assumptions, read_heading
from pivcore.io.files import FileError
from pivcore.io.layout import split_heading

Columns = str | Mapping[str, str | int] | None
Region = Sequence[float] | None  # x0, y0, x1, y1
AXES = "axes"  # in place of a role: "xy" or "yx", the order of the indices of arrays
VECTOR = "vector"  # in place of a role: the name that all components of the velocity share
CURE = "Name its columns with --columns, as in x=NAME,y=NAME,u=NAME,v=NAME"

_PART = re.compile(r"(.+?)(?:[:_ ]([0-8xyz])|\[([ijk])\])", re.I)
_PART_NUMBER = {letter: k % 3 for k, letter in enumerate("xyzijk")}
_POINTS = re.compile(r"points|cell ?cent(er|re)s?|coordinates", re.I)
_VELOCITY = re.compile(
    r"u[a-z]?|u_?(mean|avg|average|rel|abs)|v|(?!.*(grad|rms|std|angular)).*vel(ocity)?(?![a-z]).*", re.I
)
_VTK_TENSOR = ("uu", "vv", "ww", "uv", "vw", "uw")


@dataclass(frozen=True)
class Choices:
    """The column for each role, the order of arrays' indices, a spacing to interpolate to, and a region to keep."""

    columns: dict[str, str] = field(default_factory=dict)
    axes: str = ""
    spacing: float | None = None
    region: Region = None

    def refuse(self, path: Path, kind: str, *, but: Sequence[str] = ()) -> None:
        """Refuse, `but` for those named, the choices that a `kind` of file leaves no room for."""
        for name, option in (("columns", "--columns"), ("axes", "axes= in --columns"), ("spacing", "--spacing")):
            if getattr(self, name) and name not in but:
                raise FileError(f"{path} is {kind}, which settles its own {name}. Leave out {option}.")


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
    for role in named.keys() - {*ROLES, VECTOR, AXES}:
        raise ValueError(f"columns: {role!r} is not a role. Use x, y, u, v, w, valid, u_std, uv and the like.")
    if len(named) < len(pairs) or len(set(named.values())) < len(named) or not all(named.values()):
        raise ValueError(f"columns={columns!r} repeats or leaves out a name. Give each role a column of its own.")
    if named.get(AXES, "xy") not in ("xy", "yx"):
        raise ValueError(f"columns: axes={named[AXES]} is no order. Use xy if the first index runs along x, else yx.")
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
    """Whether the headings are ParaView's or CFX's, or hold a velocity whose parts are numbered as in CFD."""
    vectors = _vectors(headings)
    is_cfx = any(re.fullmatch(r"Velocity u \[ .+ \]", heading) for heading in headings)
    has_points = is_cfx or any(map(_POINTS.fullmatch, vectors))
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
        role, unit, sign = read_heading(re.sub(r"\[[ijk]\]", "", heading))
        if position in by_position:
            renamed.append("-" * (sign < 0) + by_position[position] + (f" [{unit}]" if unit else ""))
        else:
            renamed.append("" if role in displaced else heading)
    return renamed


def choose_roles(path: Path, headings: Sequence[str]) -> tuple[dict[str, Column], list[str]]:
    """The column for each role, and what that assumes. Of u, v and U, V either pair may be the velocity."""
    roles = find_roles(headings)
    twins = [
        (headings[roles[role].position], headings[rival])
        for role in "uv"
        for rival in (roles[role].rivals if role in roles else ())
        if headings[rival].swapcase()[0] + headings[rival][1:] == headings[roles[role].position]
    ]
    if len(twins) == 2:
        raise FileError(f"{path} holds two velocities, {twins[0][0]!r} and {twins[0][1]!r}. {CURE}.")
    return roles, heading_assumptions(headings, roles)
