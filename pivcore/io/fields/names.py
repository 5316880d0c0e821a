"""Telling from a heading what a column holds, and in which unit."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from pivcore.io.units import base_unit, spelling, unit_size

_MEAN = "(mean|avg|average|averaged)?"
_DEVIATION = "(std|stdev|stddev|standarddeviation|rms|sigma)"
_UNCERTAINTY = "(uncertainty|unc)"
_STRESS_AXES = {"uu": "xx", "vv": "yy", "uv": "xy", "ww": "zz", "uw": "xz", "vw": "yz"}
_STRESS = "(uprime2mean|reynoldsstress|restress|reystress|rs|covar|covariance)"


def _component(letter: str, axis: str) -> dict[str, str]:
    forms = f"{letter}|v{axis}|u{axis}|d{axis}|(velocity|vel|displacement|intensity)({letter}|v?{axis})"
    forms = f"({forms}|({letter}|{axis})(velocity|vel|component|displacement))"
    return {
        letter: f"{_MEAN}{forms}{_MEAN}",
        f"{letter}_std": f"{_DEVIATION}{forms}|{forms}{_DEVIATION}",
        f"{letter}_uncertainty": f"{_UNCERTAINTY}{forms}|{forms}{_UNCERTAINTY}",
    }


_ROLES = {
    **{axis: f"(position|pos|coordinate|coord)?{axis}(position|pos|coordinate|coord)?" for axis in "xyz"},
    **_component("u", "x"),
    **_component("v", "y"),
    **_component("w", "z"),
    **{
        pair: f"{_MEAN}{_STRESS}?({pair}|{pair[::-1]}|r{axes}){_MEAN}|{_STRESS}r?({axes}|{axes[::-1]})"
        for pair, axes in _STRESS_AXES.items()
    },
    "count": "count|n|numberofvectors",
    "time": "t|time",
    "valid": "isvalid|valid|vtkvalidpointmask",
    "missing": "isnan",
    "chc": "chc|choice",
    "status": "status",
    "type": "vectortype|typevector",
    "flag": "flags?",
    "mask": "mask",
}
ROLES = tuple(_ROLES)
VELOCITIES = tuple(role for role in _ROLES if re.fullmatch("[uvw](_.+)?", role))
STRESSES = tuple(_STRESS_AXES)

_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(([^()\[\]]*)\)")
_SUFFIX = re.compile(r"(.+?)[\s_/]+(\S+)")
_MINUS = re.compile(r"[\s<⟨($]*([-\u2212\u2013]|minus|neg(ative)?|_(?=u.?[vw]|v.?w))", re.I)  # some tools write - as _
_ALTERED = re.compile(r"['\u2032\u2019\"*+~]")  # a fluctuation, or a scaled value such as y+
_ALONG_X = str.maketrans("vwVWyzYZ", "uuUUxxXX")
_LEADERS = {"y": "x", "z": "x"} | {role: "u" + role[1:] for role in VELOCITIES if role[0] != "u"}


class Column(NamedTuple):
    """The column taken for a role, and the positions of its `rivals`, which fit the role as well."""

    position: int
    unit: str
    sign: int = 1
    rivals: tuple[int, ...] = ()


def read_heading(heading: str) -> tuple[str | None, str, int]:
    """The role, unit and sign of ``x (mm)[mm]``, ``U m/s``, ``Std dev (U)[m/s]``, ``-<u'v'>`` and the like."""
    units: list[str] = []

    def take(match: re.Match) -> str:
        if match[1] is None and not (base_unit(match[2]) or re.search(r"[/²^]", match[2])):
            return match[0]
        units.append(match[1] or match[2] or "")
        return ""

    name = _BRACKETS.sub(take, heading).strip()
    if (suffix := _SUFFIX.fullmatch(re.sub(r"_(m|mm)_s$", r" \1/s", name))) and base_unit(suffix[2]):
        name = suffix[1]
        units.append(suffix[2])
    unit = next((spelling(unit) for unit in units if unit.strip("- ")), "")
    minus = _MINUS.match(name)
    letters = re.sub(r"[^a-z0-9|]", "", name[minus.end() if minus else 0 :].lower())
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, letters)), None)
    if role == "time" and name == "T" and not unit_size(unit, "time"):  # a temperature
        role = None
    return role, unit, -1 if minus else 1


def find_roles(headings: Sequence[str]) -> dict[str, Column]:
    """The column for each role. A plain name beats u' or y+, metric beats pixels, and pixels beat no unit.

    Of those that are left, u is one that has a v of like name, and v, w and y are those most like u and x.
    """
    found: dict[str, list[Column]] = {}
    for position, (role, unit, sign) in enumerate(map(read_heading, headings)):
        if role:
            found.setdefault(role, []).append(Column(position, unit, sign))

    def kind(column: Column) -> int:
        return 0 if not column.unit else 1 if re.search("px|pix", column.unit) else 2

    def rank(column: Column) -> tuple[bool, int]:
        return not _ALTERED.search(headings[column.position]), kind(column)

    def likeness(first: Column, second: Column) -> float:
        one, other = (headings[each.position].translate(_ALONG_X) for each in (first, second))
        return SequenceMatcher(None, one, other).ratio()

    roles: dict[str, Column] = {}
    for role in (role for role in _ROLES if role in found):
        columns = found[role]
        if role in (*VELOCITIES, *STRESSES) and role != "v" and "u" in roles:  # these are taken to share u's unit
            columns = [column for column in columns if kind(column) in (0, kind(roles["u"]))]
        if re.fullmatch("v_.+", role) and _LEADERS[role] not in roles:  # DaVis's "Uncertainty V" is that of the speed
            columns = [column for column in columns if not re.search(r"\bV\b", headings[column.position])]
        columns = [column for column in columns if rank(column) == max(map(rank, columns))]
        partners = [roles[_LEADERS[role]]] if _LEADERS.get(role) in roles else found.get("v", []) * (role == "u")
        if len(columns) > 1 and partners:
            columns.sort(key=lambda column: -max(likeness(column, partner) for partner in partners))
        if columns:
            roles[role] = columns[0]._replace(rivals=tuple(column.position for column in columns[1:]))
    return roles


def heading_assumptions(headings: Sequence[str], roles: dict[str, Column]) -> list[str]:
    """What `find_roles` took for granted in giving these `roles`."""
    lines = []
    for role, column in roles.items():
        others = [repr(headings[position]) for position in column.rivals]
        if others or column.sign < 0 or (len(role) == 1 and _ALTERED.search(headings[column.position])):
            meaning = "minus " * (column.sign < 0) + role + (f", and not {' or '.join(others)}" if others else "")
            lines.append(f"the column {headings[column.position]!r} is {meaning} (--columns {role}=NAME names another)")
    return lines
