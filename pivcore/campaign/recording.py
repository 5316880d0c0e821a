"""From one recording's files to its phase average in turbine coordinates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pivcore.field import Flag, same_grid
from pivcore.fields.mean import RunningMean
from pivcore.fields.screening import Screen
from pivcore.notes import Note, note_attrs, read_notes
from pivcore.sources.deviations import without_deviations
from pivcore.stitching import View

if TYPE_CHECKING:
    from pivcore.campaign.settings import Campaign
    from pivcore.campaign.table import Recording

LEAST_VALID_SHARE = 0.3  # of a view's vectors, masked ones included, below which a warning is given; a rule of thumb


def average_recording(
    recording: Recording, campaign: Campaign, pairs: Any, engine: Any, progress: Callable[[int], object]
) -> xr.Dataset:
    """Return the mean field of `recording` in turbine coordinates, with what was learnt of the blade.

    `pairs` is the opened recording: its image pairs, which `engine` turns into vectors, or its vector files.
    """
    if recording.kind == "images":
        from pivcore.campaign.recording_images import average_images

        average = average_images(recording, campaign, pairs, engine, progress)
    else:
        average = _average_vectors(recording, campaign, pairs, progress)
    valid_share = float((average["flag"] <= Flag.REPLACED).mean())
    if valid_share == 0:
        raise ValueError(f"{recording.label} has no valid vector. Check its files, its mask and the [piv] settings.")
    notes = read_notes(average) + pairs.warnings
    if valid_share < LEAST_VALID_SHARE:
        message = (
            f"only {valid_share:.0%} of {recording.label} has valid vectors. Check the seeding, the light and the mask."
        )
        notes.append(Note("few-vectors", message))
    return average.assign_attrs(
        label=recording.label,
        **recording_angles(recording),
        mirrored=int(recording.mirrored),
        source=recording.kind,
        valid_share=valid_share,
        **pairs.made_from(),
        **note_attrs(notes),
    )


def recording_angles(recording: Recording) -> dict[str, float]:
    """Return the attributes that an average only copies from its row of the table."""
    return {"station": float(recording.station), "table_azimuth": float(recording.azimuth)}


def _planes(field: xr.Dataset) -> Iterator[xr.Dataset]:
    """Yield the instants of a file that holds several."""
    others = [name for name in field["u"].dims if name not in ("y", "x")]
    for index in np.ndindex(*(field.sizes[name] for name in others)):
        yield field.isel(dict(zip(others, index)), drop=True)


def _on_one_grid(fields: Any, progress: Callable[[int], object]) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield the velocity fields with their files' names, on the coordinates of the first, and skip the others."""
    first, last = None, None
    for name, content in fields.read():
        for field in _planes(content):
            if field.attrs.get("content") == "standard deviation":
                fields.skip(name, f"{name} holds standard deviations, not velocities. Leave it out of the files.")
            elif first is not None and not same_grid(first, field):
                fields.skip(name, f"{name} has another grid than the first file of its recording. Export them alike.")
            else:
                first = field if first is None else first
                yield name, field.assign_coords(x=first["x"], y=first["y"])
        progress(int(name != last))  # one file may hold many fields
        last = name


def _average_vectors(
    recording: Recording, campaign: Campaign, fields: Any, progress: Callable[[int], object]
) -> xr.Dataset:
    """One field is taken as an average, with the statistics that it brings; several are averaged."""
    first, mean, screen = None, None, Screen()
    for _, field in screen(without_deviations(_on_one_grid(fields, progress), fields.warnings)):
        if first is None:
            first = field
            continue
        if mean is None:
            mean = RunningMean()
            mean.add(first)
        mean.add(field)
    if first is None:
        raise ValueError(f"{recording.label} has no usable vector file. Check them with 'pivcore info'.")
    fields.warnings += screen.notes()
    field = first if mean is None else mean.result().assign_attrs(first.attrs)
    view = View(campaign.camera, (recording.x, recording.y), None, recording.mirrored)
    samples = len(mean) if mean else recording.samples or int(first.attrs.get("samples", 1))
    return view.place(field).assign_attrs(samples=samples, blade_found=0)
