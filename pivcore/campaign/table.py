"""Reading the table of recordings."""

import difflib
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pivcore import io
from pivcore.campaign.rows import Film, Recording
from pivcore.checks import require_positive, suggestion
from pivcore.geometry import Rotor
from pivcore.sources.files import find_files, kind_of, local_path
from pivcore.sources.pairing import PAIRINGS, unique

REQUIRED = ("station", "azimuth", "x", "y", "files")
REGISTRATION = ("shift_x", "shift_y", "turn")
SCHEDULES = {"pitch_schedule": "blade_pitch", "speed_schedule": "rotor_speed"}  # the settings and their columns
_BY_HAND = ("nose_x", "nose_y", "tail_x", "tail_y")
UNITS = {"station": "deg", "azimuth": "deg", "x": "m", "y": "m", "shift_x": "m", "shift_y": "m", "turn": "deg"}
UNITS |= {"blade_pitch": "deg", "rotor_speed": "rad/s", "film_rate": "Hz", "film_start": "s"}
UNITS |= dict.fromkeys(_BY_HAND, "px")
_TEXTS = (
    *("files", "mirrored", "mask", "pairing", "label", "samples", "second_files", "second_mask"),
    *("view", "frames", "lag", "channel", "roi", "dark_particles", "encoder_log", "camera_follows"),
)
_NO_SLIPS = ("sample", "flag", "frame", "views", "channels")  # near a column's name, but as likely a user's notes
_FOR_IMAGES = ("pairing", "lag", "channel", "roi", "dark_particles", *_BY_HAND)
_FOR_FILMS = ("film_start", "encoder_log", "camera_follows")
_FOR_STATIONS = ("station", "samples", "second_files", "second_mask", *SCHEDULES.values(), *_BY_HAND)
_FOLLOWS = ("no", "position", "rotation")
_YES, _NO = ("true", "yes", "y", "1", "x"), ("false", "no", "n", "0", "")
_OR_RENAME = ", or rename the column if it holds your own notes."
_MOST_FAULTS_SHOWN = 8

Cells = dict[str, Any]  # the cells of a row that are filled, as texts and numbers


def raise_all(faults: Sequence[Exception]) -> None:
    """Raise one error that lists the faults, so that they can be mended in one go."""
    if faults:
        lines = [str(fault) for fault in faults[:_MOST_FAULTS_SHOWN]]
        if len(faults) > len(lines):
            lines.append(f"... and {len(faults) - len(lines)} more.")
        raise (FileNotFoundError if isinstance(faults[0], FileNotFoundError) else ValueError)("\n".join(lines))


def read_recordings(path: Path, rotor: Rotor, origin: tuple[float, float]) -> tuple[Recording, ...]:
    """Read the table and find each row's files; `origin` is the traverse's zero in turbine coordinates."""
    table = io.read_table(path, required=("x", "y", "files"))
    if "film_rate" not in table and not all(name in table for name in REQUIRED):
        table = io.read_table(path, required=REQUIRED)  # which names what is missing
    recordings, faults = [], []
    owners: dict[tuple, int] = {}
    for row, cells in enumerate(_rows(table, path)):
        try:
            recording = _recording(cells, path.parent, origin)
            _check_place(recording, rotor)
            content = cells.get("station"), recording.files[0], recording.frames, recording.channel
            if (earlier := owners.setdefault(content, row)) != row:
                raise ValueError(
                    f"{recording.files[0]} is also in line {table.line(earlier)}. Give each row its files."
                )
            recordings.append(recording)
        except (ValueError, FileNotFoundError) as error:
            faults.append(type(error)(f"{path}, line {table.line(row)}: {error}"))
    raise_all(faults)
    if not recordings:
        raise ValueError(f"{path} lists no recordings. Add a row for each camera position and trigger azimuth.")
    taken: set[str] = set()
    return tuple(replace(recording, label=unique(recording.label, taken)) for recording in recordings)


def _rows(table: io.Table, path: Path) -> list[Cells]:
    """Return the rows. One that names its view may leave x and y to another row of that view and station."""
    for name in table.names:
        # Other columns are the user's notes, but a near miss would silently switch an option off.
        near = difflib.get_close_matches(name, [*UNITS, *_TEXTS], n=1, cutoff=0.8)
        if near and near[0] not in table and name not in _NO_SLIPS:
            raise ValueError(f"{path}: the column '{name}' is unknown. Did you mean '{near[0]}'?")
    numbers = {name: table.numbers(name, unit=unit).tolist() for name, unit in UNITS.items() if name in table}
    texts = {name: [str(text).strip() for text in table.texts(name)] for name in _TEXTS if name in table}
    rows: list[Cells] = [
        {name: column[row] for name, column in numbers.items() if math.isfinite(column[row])}
        | {name: column[row] for name, column in texts.items() if column[row]}
        for row in range(len(table))
    ]
    for cells in (cells for cells in rows if "view" in cells):
        same = [other for other in rows if all(other.get(name) == cells.get(name) for name in ("station", "view"))]
        for name in "xy":
            if len(given := {other[name] for other in same if name in other}) == 1:
                cells[name] = given.pop()
    return rows


def _recording(cells: Cells, folder: Path, origin: tuple[float, float]) -> Recording:
    is_film = "film_rate" in cells
    for name in ("x", "y", "files") if is_film else REQUIRED:
        if name not in cells:
            where = " for one row of its view" if "view" in cells and name in ("x", "y") else ""
            raise ValueError(f"the cell '{name}' has no usable value. Fill it in{where}, or delete the row.")
    _refuse(cells, _FOR_STATIONS if is_film else _FOR_FILMS, "is not for a film" if is_film else "needs a film_rate")
    mask = _file(cells, "mask", folder)
    files = find_files(cells["files"], folder)
    files = [file for file in files if file != mask] or files
    pairing = _pairing(cells)
    if (kind := kind_of(files)) == "vectors":
        idle = {"pairing": pairing == "auto", "dark_particles": not _is_yes(cells, "dark_particles")}
        names = [name for name in _FOR_IMAGES if not idle.get(name)]
        _refuse(cells, names, f"is only for images, but {cells['files']} holds vectors")
    elif all(re.search(r"\d[_.-]?[ab]$", file.stem, re.IGNORECASE) for file in files):
        _refuse(cells, ["lag"], f"pairs each frame with a later one, but names like {files[0].name} are paired already")
    common: dict[str, Any] = {
        "label": _label(cells.get("label") or re.sub(r"(\*?\.\w+|\*)$", "", cells["files"])),
        "station": cells.get("station", math.nan),
        "azimuth": cells.get("azimuth", math.nan),
        "x": cells["x"] + origin[0],
        "y": cells["y"] + origin[1],
        "files": tuple(files),
        "kind": kind,
        "mirrored": _is_yes(cells, "mirrored"),
        "dark_particles": _is_yes(cells, "dark_particles"),
        "mask": mask,
        "pairing": pairing,
        "frames": _frames(cells.get("frames", "1-")),
        "lag": _count(cells, "lag", "the number of frames from one of a pair to the other"),
        "roi": _region(cells["roi"]) if "roi" in cells else None,
    }
    common |= {name: cells.get(name) for name in (*REGISTRATION, *SCHEDULES.values(), "channel")}
    if is_film:
        return _film(cells, common, folder)
    if 0 < len(cells.keys() & _BY_HAND) < len(_BY_HAND):
        raise ValueError(f"a blade that is placed by hand needs all of {', '.join(_BY_HAND)}. Fill them in.")
    return Recording(
        **common,
        samples=_count(cells, "samples", "the number of pairs that were averaged"),
        second_files=tuple(find_files(cells["second_files"], folder)) if "second_files" in cells else (),
        second_mask=_file(cells, "second_mask", folder),
        nose=(cells["nose_x"], cells["nose_y"]) if "nose_x" in cells else None,
        tail=(cells["tail_x"], cells["tail_y"]) if "tail_x" in cells else None,
    )


def _film(cells: Cells, common: dict[str, Any], folder: Path) -> Film:
    require_positive("Hz", film_rate=cells["film_rate"])
    if (follows := cells.get("camera_follows", "no").lower()) not in _FOLLOWS:
        raise ValueError(f"camera_follows '{follows}' is unknown. {suggestion(follows, _FOLLOWS)}")
    if encoder := _file(cells, "encoder_log", folder):
        _refuse(cells, ["azimuth"], "is the encoder's to give")
        common["files"] = tuple(file for file in common["files"] if file != encoder) or common["files"]
    return Film(**common, rate=cells["film_rate"], start=cells.get("film_start", 0.0), encoder=encoder, follows=follows)


def _refuse(cells: Cells, names: Collection[str], reason: str) -> None:
    for name in names:
        if name in cells:
            raise ValueError(f"{name} '{cells[name]}' {reason}. Empty the cell '{name}'{_OR_RENAME}")


def _is_yes(cells: Cells, name: str) -> bool:
    if (word := cells.get(name, "").lower()) not in _YES + _NO:
        raise ValueError(f"{name} is '{word}'. Write yes or no.")
    return word in _YES


def _pairing(cells: Cells) -> str:
    pairing = cells.get("pairing", "auto").lower()
    if pairing not in PAIRINGS:
        raise ValueError(f"pairing '{pairing}' is unknown. {suggestion(pairing, PAIRINGS)}")
    if pairing not in ("auto", "sliding"):
        _refuse(cells, ["lag"], f"pairs each frame with a later one, unlike the pairing '{pairing}'")
    return "sliding" if "lag" in cells else pairing


def _file(cells: Cells, name: str, folder: Path) -> Path | None:
    path = local_path(cells[name], folder) if name in cells else None
    if path and not path.is_file():
        raise FileNotFoundError(f"there is no {name} file {path}. Check the name; it counts from {folder}.")
    return path


def _count(cells: Cells, name: str, meaning: str) -> int | None:
    if name not in cells:
        return None
    if not (whole := re.fullmatch(r"(0*[1-9]\d*)([.,]0?0?)?", cells[name])):
        raise ValueError(f"{name} is '{cells[name]}'. Give {meaning}{_OR_RENAME}")
    return int(whole[1])


def _frames(cell: str) -> tuple[int, int | None]:
    if ends := re.fullmatch(r"(\d*)\s*[-:]\s*(\d*)", cell):
        first, last = int(ends[1] or 1), int(ends[2]) if ends[2] else None
        if first >= 1 and (last is None or last > first):
            return first, last
    raise ValueError(f"frames is '{cell}'. Give a range counted from 1, like 101-300 or 101-{_OR_RENAME}")


def _region(cell: str) -> tuple[int, ...]:
    parts = re.split(r"[\s,;]+", cell)
    if len(parts) != 4 or not all(part.isdecimal() for part in parts):
        raise ValueError(f"roi is '{cell}'. Give x, y, width and height in whole px, like 200 0 1024 768{_OR_RENAME}")
    return tuple(map(int, parts))


def _check_place(recording: Recording, rotor: Rotor) -> None:
    if math.hypot(recording.x, recording.y) > 10 * rotor.radius:
        raise ValueError(
            f"the image centre ({recording.x:g}, {recording.y:g}) is over ten rotor radii from the axis. "
            "Give x, y and the traverse origin in m, or head the columns with their unit, as in 'x [mm]'."
        )


def _label(text: str) -> str:
    return re.sub(r"[^\w.+-]+", "_", text)[-80:].strip("._-") or "recording"
