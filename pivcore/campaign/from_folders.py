"""The table of recordings, read off the names of their folders."""

import glob
import re
from pathlib import Path

import numpy as np

from pivcore.checks import require_positive, suggestion
from pivcore.geometry.azimuth import wrapped

_NUMBER = r"[-+]?\d+(?:\.\d+)?"
PLACEHOLDERS = {"view": r"[^/]+?"} | dict.fromkeys(("station", "phase", "azimuth", "x", "y"), _NUMBER)
USUAL_PHASE_STEP = 1.0  # degrees
_EXAMPLE = "station_{station}/view_{view}/phase_{phase}"


def table_from_folders(pattern: str, folder: Path, phase_step: float | None) -> tuple[dict[str, list], list[str]]:
    """Return the columns of recordings.csv for all that matches `pattern` in `folder`, and what was assumed.

    Without ``{azimuth}``, the phases lie `phase_step` degrees apart for each count, about their station.
    """
    require_positive("degrees", phase_step=phase_step)
    pattern = pattern.replace("\\", "/").rstrip("/")
    names = _checked_names(pattern, phase_step)
    found = _matches(pattern, folder)
    numbers = {name: np.array([float(each[name]) for each in found]) for name in names if name != "view"}
    assumed = []
    if "azimuth" not in numbers:
        middle = np.median(np.unique(numbers["phase"]))
        numbers["azimuth"] = numbers["station"] + (phase_step or USUAL_PHASE_STEP) * (numbers["phase"] - middle)
        assumed.append(f"phase {middle:g} is at its station's azimuth, and higher phases are later")
        if phase_step is None:
            assumed.append(f"the phases are {USUAL_PHASE_STEP:g} degree apart (--phase-step)")
    views = [each.get("view", "" if {"x", "y"} & numbers.keys() else "1") for each in found]
    offsets = wrapped(numbers["azimuth"] - numbers["station"])
    order = sorted(range(len(found)), key=lambda at: (numbers["station"][at], views[at].zfill(20), offsets[at]))
    columns: dict[str, list] = {
        "station": numbers["station"].tolist(),
        "view": views,
        "azimuth": (numbers["azimuth"] % 360).round(6).tolist(),
        **{name: numbers[name].tolist() if name in numbers else [""] * len(found) for name in "xy"},
        "files": [each["files"] for each in found],
    }
    return {name: [cells[at] for at in order] for name, cells in columns.items()}, assumed


def _checked_names(pattern: str, phase_step: float | None) -> set[str]:
    names = set(re.findall(r"\{([^{}]*)\}", pattern))
    if unknown := sorted(names - PLACEHOLDERS.keys()):
        raise ValueError(f"--from has the unknown {{{unknown[0]}}}. {suggestion(unknown[0], PLACEHOLDERS)}")
    if "station" not in names or not names & {"phase", "azimuth"}:
        raise ValueError(f"--from needs {{station}}, and {{phase}} or {{azimuth}}. Write it like {_EXAMPLE}.")
    if "azimuth" in names and phase_step is not None:
        raise ValueError("{azimuth} and --phase-step both give the azimuths. Leave one out.")
    return names


def _matches(pattern: str, folder: Path) -> list[dict[str, str]]:
    """Return the placeholders' texts and the cell 'files' of each recording. Files that share the former are one."""
    parts = re.split(r"(\{\w+\}|\*)", pattern)  # plain text and placeholders in turn
    expression, wildcards, seen = "", "", set()
    for plain, special in zip(parts[::2], [*parts[1::2], ""]):
        name = special[1:-1]
        expression += re.escape(plain)
        if name:
            expression += f"(?P={name})" if name in seen else f"(?P<{name}>{PLACEHOLDERS[name]})"
        elif special:
            expression += "[^/]*?"
        wildcards += glob.escape(plain) + "*" * bool(special)
        seen.add(name)
    found = {}
    for path in glob.glob(wildcards, root_dir=folder):
        if match := re.fullmatch(expression, Path(path).as_posix()):
            texts = match.groupdict()
            files = "".join(texts.get(part[1:-1], part) if index % 2 else part for index, part in enumerate(parts))
            found[files] = texts | {"files": files}
    if not found:
        there = ", ".join(sorted(path.name for path in folder.glob("*"))[:5]) or "nothing"
        raise FileNotFoundError(f"nothing in {folder} is named like {pattern}; it holds {there}. Check --from.")
    return list(found.values())
