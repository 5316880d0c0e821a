"""Reading the table of recordings."""

import difflib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pivcore import io
from pivcore.checks import suggestion
from pivcore.geometry import Rotor
from pivcore.sources.files import Kind, find_files, kind_of, local_path
from pivcore.sources.pairing import PAIRINGS, unique

REQUIRED = ("station", "azimuth", "x", "y", "files")
REGISTRATION = ("shift_x", "shift_y", "turn")
SCHEDULES = {"pitch_schedule": "blade_pitch", "speed_schedule": "rotor_speed"}  # the settings and their columns
UNITS = {"station": "deg", "azimuth": "deg", "x": "m", "y": "m", "shift_x": "m", "shift_y": "m", "turn": "deg"}
UNITS |= {"blade_pitch": "deg", "rotor_speed": "rad/s"}
_TEXTS = ("files", "mirrored", "mask", "pairing", "label", "samples", "second_files", "second_mask")
_YES, _NO = ("true", "yes", "y", "1", "x"), ("false", "no", "n", "0", "")
_MOST_FAULTS_SHOWN = 8


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The files taken at one camera position and one trigger azimuth.

    Parameters
    ----------
    label : str
        The recording's name in messages and in ``results/averages/``.
    station, azimuth : float
        The azimuth at which the load is wanted, and that for which the trigger was set, in degrees.
    x, y : float
        Where the image centre was, in turbine coordinates (m).
    files : tuple of Path
    kind : {"images", "vectors"}
        What the files hold.
    mirrored : bool
        The recording was made with the rotation reversed.
    shift_x, shift_y, turn : float, optional
        The view's registration in m and degrees, in place of the automatic one. The turn may have any size, and
        adds to the camera's rotation.
    mask : Path, optional
        A mask image or a table of polygon corners: in px for images, and in their own coordinates for vector files.
    pairing : str
        For images only: how the files form pairs; see `piv_batch`.
    samples : int, optional
        The number of pairs from which a vector file's mean was made. Images are counted instead.
    second_files : tuple of Path
        In stereo, the second camera's images, unless `files` holds both cameras'.
    second_mask : Path, optional
        In stereo, the second camera's mask.
    blade_pitch, rotor_speed : float, optional
        In degrees and rad/s, at this azimuth. `read_campaign` makes the rotor's schedules of them.
    """

    label: str
    station: float
    azimuth: float
    x: float
    y: float
    files: tuple[Path, ...]
    kind: Kind
    mirrored: bool = False
    shift_x: float | None = None
    shift_y: float | None = None
    turn: float | None = None
    mask: Path | None = None
    pairing: str = "auto"
    samples: int | None = None
    second_files: tuple[Path, ...] = ()
    second_mask: Path | None = None
    blade_pitch: float | None = None
    rotor_speed: float | None = None


def raise_all(faults: Sequence[Exception]) -> None:
    """Raise one error that lists the faults, so that they can be mended in one go."""
    if faults:
        lines = [str(fault) for fault in faults[:_MOST_FAULTS_SHOWN]]
        if len(faults) > len(lines):
            lines.append(f"... and {len(faults) - len(lines)} more.")
        raise (FileNotFoundError if isinstance(faults[0], FileNotFoundError) else ValueError)("\n".join(lines))


def read_recordings(path: Path, rotor: Rotor, origin: tuple[float, float]) -> tuple[Recording, ...]:
    """Read the table and find each row's files; `origin` is the traverse's zero in turbine coordinates."""
    table = io.read_table(path, required=REQUIRED)
    for name in table.names:
        # Other columns are the user's notes, but a near miss would silently switch an option off.
        near = difflib.get_close_matches(name, [*UNITS, *_TEXTS], n=1, cutoff=0.8)
        if near and near[0] not in table and name != "sample":  # which may well name a specimen
            raise ValueError(f"{path}: the column '{name}' is unknown. Did you mean '{near[0]}'?")
    numbers = {name: table.numbers(name, unit=unit) for name, unit in UNITS.items() if name in table}
    texts = {name: table.texts(name) for name in _TEXTS if name in table}
    recordings, faults = [], []
    owners: dict[tuple[float, Path], int] = {}
    for row in range(len(texts["files"])):
        cells = {name: str(column[row]).strip() for name, column in texts.items()}
        values = {name: float(column[row]) for name, column in numbers.items()}
        try:
            recording = _recording(cells, values, path.parent, origin)
            _check_place(recording, rotor)
            earlier = owners.setdefault((recording.station, recording.files[0]), row)
            if earlier != row:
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


def _recording(cells: dict[str, str], values: dict[str, float], folder: Path, origin: tuple[float, float]) -> Recording:
    for name in REQUIRED:
        if not (cells[name] if name == "files" else math.isfinite(values[name])):
            raise ValueError(f"the cell '{name}' has no usable value. Fill it in, or delete the row.")
    mirrored, pairing = cells.get("mirrored", "").lower(), cells.get("pairing", "").lower() or "auto"
    if mirrored not in _YES + _NO:
        raise ValueError(f"mirrored is '{mirrored}'. Write yes or no.")
    if pairing not in PAIRINGS:
        raise ValueError(f"pairing '{pairing}' is unknown. {suggestion(pairing, PAIRINGS)}")
    mask, second_mask = (_mask(cells.get(name, ""), folder) for name in ("mask", "second_mask"))
    files = find_files(cells["files"], folder)
    files = [file for file in files if file != mask] or files
    kind = kind_of(files)
    if pairing != "auto" and kind == "vectors":
        raise ValueError(
            f"pairing '{pairing}' cannot be applied, since {cells['files']} holds vectors and only images are paired. "
            "Empty the cell 'pairing'."
        )
    given = {name: value for name, value in values.items() if math.isfinite(value)}
    return Recording(
        label=_label(cells.get("label") or re.sub(r"(\*?\.\w+|\*)$", "", cells["files"])),
        station=values["station"],
        azimuth=values["azimuth"],
        x=values["x"] + origin[0],
        y=values["y"] + origin[1],
        files=tuple(files),
        kind=kind,
        mirrored=mirrored in _YES,
        shift_x=given.get("shift_x"),
        shift_y=given.get("shift_y"),
        turn=given.get("turn"),
        mask=mask,
        pairing=pairing,
        samples=_samples(cells.get("samples", "")),
        second_files=tuple(find_files(cells["second_files"], folder)) if cells.get("second_files") else (),
        second_mask=second_mask,
        blade_pitch=given.get("blade_pitch"),
        rotor_speed=given.get("rotor_speed"),
    )


def _mask(cell: str, folder: Path) -> Path | None:
    mask = local_path(cell, folder) if cell else None
    if mask and not mask.is_file():
        raise FileNotFoundError(f"there is no mask file {mask}. Check the name; it counts from {folder}.")
    return mask


def _samples(cell: str) -> int | None:
    if not cell:
        return None
    if not (whole := re.fullmatch(r"(0*[1-9]\d*)([.,]0?0?)?", cell)):
        raise ValueError(f"samples is '{cell}'. Give the number of pairs that were averaged, or empty the cell.")
    return int(whole[1])


def _check_place(recording: Recording, rotor: Rotor) -> None:
    if math.hypot(recording.x, recording.y) > 10 * rotor.radius:
        raise ValueError(
            f"the image centre ({recording.x:g}, {recording.y:g}) is over ten rotor radii from the axis. "
            "Give x, y and the traverse origin in m, or head the columns with their unit, as in 'x [mm]'."
        )


def _label(text: str) -> str:
    return re.sub(r"[^\w.+-]+", "_", text)[-80:].strip("._-") or "recording"
