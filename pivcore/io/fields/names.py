"""Telling from a heading what a column holds, and in which unit."""

import re
from collections.abc import Sequence

from pivcore.io.units import base_unit, spelling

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
_SUFFIX = re.compile(r"(.+?)[\s_]+(\S+)")


def role_and_unit(heading: str) -> tuple[str | None, str]:
    """The role and unit of ``x (mm)[mm]``, ``U m/s``, ``Std dev (U)[m/s]`` and the like."""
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
    name = re.sub(r"[^a-z0-9|]", "", name.lower())
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name)), None)
    return role, next((spelling(unit) for unit in units if unit.strip("- ")), "")


def find_roles(headings: Sequence[str]) -> dict[str, tuple[int, str]]:
    """The position and unit of each role. Where there is a choice, metric beats pixels, and pixels beat no unit."""
    choices: dict[str, list[tuple[int, str]]] = {}
    for index, heading in enumerate(headings):
        role, unit = role_and_unit(heading)
        if role:
            choices.setdefault(role, []).append((index, unit))

    def rank(choice: tuple[int, str]) -> int:
        return 0 if not choice[1] else 1 if re.search("px|pix", choice[1]) else 2

    roles = {role: max(found, key=rank) for role, found in choices.items()}
    if "u" in roles:  # the other velocities are taken to share the unit of u, so they must be of its kind
        for role in {*VELOCITIES, *STRESSES} & set(roles) - {"u", "v"}:
            fitting = [choice for choice in choices[role] if rank(choice) in (0, rank(roles["u"]))]
            if fitting:
                roles[role] = max(fitting, key=rank)
            else:
                del roles[role]
    return roles
