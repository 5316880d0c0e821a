"""Entering a blade that was placed by hand into the table of recordings, and changing nothing else there."""

import csv
import io as streams
import tomllib
from pathlib import Path

import numpy as np

from pivcore import io
from pivcore.blade.by_hand import place_blade
from pivcore.blade.scene import RotorInImage
from pivcore.campaign.rows import Recording
from pivcore.campaign.settings import Campaign, as_recorded
from pivcore.campaign.table import read_recordings
from pivcore.campaign.toml_text import as_strict_toml
from pivcore.sources.files import local_path
from pivcore.stitching import View

BY_HAND = "nose_x", "nose_y", "tail_x", "tail_y"
SEPARATORS = ",;\t"


def table_path(campaign: Campaign) -> Path:
    settings = tomllib.loads(as_strict_toml(io.read_text(campaign.path)))
    return local_path(settings.get("recordings", "recordings.csv"), campaign.path.parent)


def blade_cells(campaign: Campaign, recording: Recording, view: View, ends: np.ndarray) -> dict[str, int]:
    """Return the cells for a nose and a tail (2, 2) in m, in whole px. What a run would refuse is refused."""
    assert view.image_shape
    rotor = as_recorded(campaign, recording).rotor
    imaged = RotorInImage(rotor, view.to_pixel, view.image_shape, recording.azimuth, 0.0)
    place_blade(complex(*ends[0]), complex(*ends[1]), imaged, campaign.blade)
    return dict(zip(BY_HAND, np.rint(np.transpose(view.to_pixel(*ends.T))).astype(int).ravel().tolist()))


def enter_cells(campaign: Campaign, recording: Recording, cells: dict[str, int]) -> None:
    """Write cells into a recording's row. Columns that the table lacks are added at its end."""
    path = table_path(campaign)
    rows = read_recordings(path, campaign.rotor, campaign.camera.traverse_origin)
    if recording not in rows:
        raise ValueError(f"{path} has changed since it was read. Read it again.")
    table, place = io.read_table(path, required=("files",)), rows.index(recording)
    by_hand = (
        f"Enter {', '.join(f'{name} = {value}' for name, value in cells.items())} in the row of {recording.label}."
    )
    lines = io.read_text(path).split("\n") if path.suffix.lower() in (".csv", ".tsv", ".txt") else []
    headers = (
        (number, separator)
        for number, line in enumerate(lines[: table.line(0)])
        for separator in SEPARATORS
        if [cell.strip() for cell in _split(line, separator)] == list(table.headings)
    )
    header, separator = next(headers, (None, ""))
    if header is None:
        raise ValueError(f"{path} is no plain table with commas, semicolons or tabs, so it is left as it is. {by_hand}")
    added = [name for name in cells if name not in table]
    names = [*table.names, *added]
    lines[header] += "".join(separator + name for name in added)
    for row in range(len(table)):
        number = table.line(row) - 1
        old = _split(lines[number], separator)
        lines[number] += separator * (len(names) - len(old))
        if row == place:
            new = [cells.get(name, cell) for name, cell in zip(names, _split(lines[number], separator))]
            text = streams.StringIO()
            csv.writer(text, delimiter=separator, lineterminator="").writerow(new)
            lines[number] = text.getvalue()
    with io.atomic_write(path) as partial:
        text_of_all = "\n".join(lines)
        partial.write_text(text_of_all, "utf-8" if text_of_all.isascii() else "utf-8-sig")
        edited = io.read_table(partial, required=("files",))
        kept = all(edited.texts(at) == table.texts(at) for at, name in enumerate(table.names) if name not in cells)
        if not (kept and all(edited.numbers(name)[place] == value for name, value in cells.items())):
            raise ValueError(f"{path} cannot be changed safely, so it is left as it is. {by_hand}")


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
