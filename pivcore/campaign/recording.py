"""From one recording's files to its phase average in turbine coordinates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import xarray as xr

from pivcore.field import Flag
from pivcore.notes import add_notes
from pivcore.sources.samples import ahead
from pivcore.sources.vectors import VectorFiles
from pivcore.stitching import View
from pivcore.velocimetry.quality import quality_notes

if TYPE_CHECKING:
    from pivcore.campaign.rows import Recording
    from pivcore.campaign.settings import Campaign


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
    average = pairs.remarked(average)
    add_notes(average, *quality_notes(average))
    return average.assign_attrs(
        label=recording.label,
        **recording_angles(recording),
        mirrored=int(recording.mirrored),
        source=recording.kind,
        valid_share=valid_share,
        **pairs.made_from(),
    )


def recording_angles(recording: Recording) -> dict[str, float]:
    """Return the attributes that an average only copies from its row of the table."""
    return {"station": float(recording.station), "table_azimuth": float(recording.azimuth)}


def _average_vectors(
    recording: Recording, campaign: Campaign, files: VectorFiles, progress: Callable[[int], object]
) -> xr.Dataset:
    """One field is taken as an average, with the statistics that it brings; several are averaged."""

    def fields() -> Iterator[tuple[str, xr.Dataset]]:
        for held in ahead(lambda index: list(files.read([index], depth=0)), files.sound()):
            yield from held
            progress(1)

    field, count = files.mean(fields())
    view = View(campaign.camera, (recording.x, recording.y), None, recording.mirrored)
    samples = count if count > 1 else recording.samples or int(field.attrs.get("samples", 1))
    return view.place(field).assign_attrs(samples=samples, blade_found=0)
