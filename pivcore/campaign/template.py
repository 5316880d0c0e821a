"""The files that start a campaign."""

import dataclasses
import textwrap
from typing import Any, get_args, get_type_hints

from pivcore.campaign.sections import is_required, settings_of, toml_value
from pivcore.campaign.settings import FORMAT_VERSION, SECTIONS

_INTRODUCTION = f"""\
# A pivcore campaign: check it with 'pivcore run --check', and run it with 'pivcore run'.
# Put your own values in the lines without a '#'. The other lines show defaults, or examples where they say so;
# remove the '#' to change one. Lengths are in m, angles in degrees, and paths count from this file's folder.

format_version = {FORMAT_VERSION}

# The table has a row for each camera position and trigger azimuth; a station needs three azimuths close together.
#   station   the azimuth at which the load is wanted
#   azimuth   the azimuth at which this row was triggered
#   x, y      the image centre in turbine coordinates (axis at 0, wind along +x), less [camera] traverse_origin
#   files     a folder or a pattern, of images or of vector files
#   optional: mirrored (yes if the rotation was reversed), pairing, mask, shift_x, shift_y, turn, label,
#             samples (the pairs in a vector file's mean), frames, lag, channel, roi,
#             blade_pitch and rotor_speed (if they vary), nose_x, nose_y, tail_x, tail_y (the blade by hand, in px)
# A row with a film_rate (Hz) is a film. It has no station, and may have encoder_log, film_start and camera_follows.
recordings = "recordings.csv"
"""

# Castelein (2015), table 3.2: the traverse's readings in m for each station. Its zero is the most upwind point of the
# blade's path. The traverse could not reach 180 degrees, so that station was recorded with the rotation reversed.
_THESIS_POSITIONS = {
    0: [(0.61, 0.489), (0.6, 0.37), (0.46, 0.37), (0.46, 0.489)],
    45: [(0.22, 0.47), (0.24, 0.32), (0.11, 0.25), (0.11, 0.47)],
    90: [(0.025, 0.14), (0.025, -0.1)],
    130: [(0.167, -0.22), (0.173, -0.353), (0.07, -0.375), (0.07, -0.2)],
    180: [(0.6, 0.489), (0.6, 0.39), (0.4, 0.39), (0.44, 0.489)],
    235: [(0.98, -0.2), (0.98, -0.37), (0.86, -0.37), (0.86, -0.2)],
    270: [(1.01, 0.1), (1.01, -0.11)],
    305: [(0.98, 0.37), (0.98, 0.2), (0.86, 0.2), (0.86, 0.37)],
}
_STARTING_POSITIONS = {90: [(-0.475, 0.14), (-0.475, -0.1)]}

_STARTING_VALUES: dict[str, Any] = {
    "rotor.radius": 0.5,
    "rotor.chord": 0.06,
    "rotor.blades": 2,
    "rotor.airfoil": "NACA0018",
    "rotor.mount": 0.25,
    "rotor.rotation": "counterclockwise",
    "flow.free_stream": 9.1,
    "flow.tip_speed_ratio": 4.5,
    "camera.pixels_per_mm": 14.0,
    "camera.pulse_delay": 2e-5,
}
_THESIS_VALUES = _STARTING_VALUES | {"camera.traverse_origin": (-0.5, 0.0), "camera.seen_from_below": True}
_THESIS_NOTE = """\
# The rotor and the 28 camera positions of Castelein (2015). Scale, pulse delay, mount point and the camera's
# orientation are not from the thesis: set them as for any campaign.
"""
_EXAMPLES = {
    "camera.calibration": "calibration.json",
    "piv.step": 8,
    "stitching.spacing": 0.001,
    "loads.air_temperature": 20.0,
    "loads.air_pressure": 101325.0,
}


def starting_files(*, thesis: bool = False) -> dict[str, str]:
    """Return the text of campaign.toml, with every setting explained, and of recordings.csv."""
    values = _THESIS_VALUES if thesis else _STARTING_VALUES
    sections = [_section_text(name, section, values) for name, section in SECTIONS.items()]
    return {
        "campaign.toml": "\n".join([_THESIS_NOTE + _INTRODUCTION if thesis else _INTRODUCTION, *sections]),
        "recordings.csv": _table_text(_THESIS_POSITIONS if thesis else _STARTING_POSITIONS),
    }


def _section_text(name: str, section: type, values: dict[str, Any]) -> str:
    lines = [f"[{name}]"]
    for setting in settings_of(section):
        key, meaning = f"{name}.{setting.name}", setting.metadata.get("help", "")
        if key in values or is_required(setting):
            line = f"{setting.name} = {toml_value(values[key])}"
        elif (default := _default(setting)) is not None:
            line = f"# {setting.name} = {toml_value(default)}"
        else:
            numeric = {int, float} & set(get_args(get_type_hints(section)[setting.name]))
            example = setting.metadata.get("example", _EXAMPLES.get(key, 1 if numeric else f"{setting.name}.csv"))
            line, meaning = f"# {setting.name} = {toml_value(example)}", f"example; {meaning}"
        lead = f"{line:<35} # "
        lines += textwrap.wrap(meaning, 120, initial_indent=lead, subsequent_indent=f"{'':<35} # ") or [line]
    return "\n".join(lines) + "\n"


def _default(setting: dataclasses.Field) -> Any:
    return setting.default if setting.default_factory is dataclasses.MISSING else setting.default_factory()


def _table_text(positions: dict[int, list[tuple[float, float]]]) -> str:
    places = [(station, x, y) for station, views in positions.items() for x, y in views]
    rows = [
        f"{station},{(station + step) % 360},{x},{y},position_{number:02d}/phase_{step + 2}/*.tif,"
        + ("yes" if station == 180 else "no")
        for number, (station, x, y) in enumerate(places, 1)
        for step in (-1, 0, 1)
    ]
    return "\n".join(["station,azimuth,x,y,files,mirrored", *rows, ""])
