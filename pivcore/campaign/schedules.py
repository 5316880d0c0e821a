"""A pitch or a speed that varies, from a table against azimuth or from the columns of the recordings."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pivcore import io
from pivcore.campaign.rows import Recording
from pivcore.campaign.table import SCHEDULES, UNITS
from pivcore.geometry import Flow, Rotor
from pivcore.sources.files import local_path

MOST_SURGE = 3.0  # factor between a scheduled speed and the mean one, beyond which the unit must be another


def with_schedule_files(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the settings of [rotor] with each schedule's rows in the place of its file's name."""
    values = dict(values)
    for setting, column in SCHEDULES.items():
        if isinstance(values.get(setting), str):
            path = local_path(values[setting], folder)
            if not path.is_file():
                raise FileNotFoundError(f"{setting}: there is no file {path}. Check the name; it counts from {folder}.")
            table = io.read_table(path, required=("azimuth", column))
            rows = np.column_stack([table.numbers(name, unit=UNITS[name]) for name in ("azimuth", column)])
            rows = rows[~np.isnan(rows[:, 1])]
            if not (rows.size and np.isfinite(rows).all()):
                raise ValueError(f"{setting}: {path} needs rows with both an azimuth and a {column}. Fill them in.")
            values[setting] = rows.tolist()
    return values


def with_schedules_of(recordings: Sequence[Recording], rotor: Rotor, flow: Flow) -> Rotor:
    """Return `rotor` with the pitch and the speed that the rows give. A station without them has the settings' own."""
    for (setting, column), usual in zip(SCHEDULES.items(), (rotor.pitch, rotor.angular_speed(flow))):
        given = {row.station for row in recordings if getattr(row, column) is not None}
        if not given:
            continue
        if getattr(rotor, setting):
            raise ValueError(f"the column '{column}' and {setting} in [rotor] both say how it varies. Keep one.")
        points = []
        for row in recordings:
            if (value := getattr(row, column)) is None and row.station in given:
                raise ValueError(
                    f"{row.label} has no {column}, though other rows of station {row.station:g} have. Fill it in."
                )
            points.append((row.azimuth, usual if value is None else value))
        schedule: dict[str, Any] = {setting: tuple(points)}
        rotor = replace(rotor, **schedule)
    mean = rotor.angular_speed(flow)
    for azimuth, speed in rotor.speed_schedule:
        if not 1 / MOST_SURGE < speed / mean < MOST_SURGE:
            raise ValueError(
                f"rotor_speed is {speed:.4g} rad/s at {azimuth:g} degrees, but [flow] gives a mean of {mean:.4g} "
                "rad/s. Give it in rad/s, or head the column with its unit, as in 'rotor_speed [rpm]'."
            )
    return rotor
