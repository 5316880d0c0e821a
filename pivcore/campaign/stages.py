"""The three cached stages of a campaign: what each depends on, what its file is called, and its job."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore import io
from pivcore.blade import resolve_phases
from pivcore.campaign.checks.finding import MISREAD
from pivcore.campaign.recording import average_recording, recording_angles
from pivcore.campaign.rows import Recording
from pivcore.campaign.settings import Campaign, as_recorded
from pivcore.campaign.table import REGISTRATION, SCHEDULES
from pivcore.jobs.folder import Folder, Staged, Staging, identify, make_key
from pivcore.jobs.ledger import Entry
from pivcore.jobs.workers import JobContext
from pivcore.loads import station_loads
from pivcore.notes import Consequence, Note, add_assumption, note_attrs, read_assumptions, read_notes
from pivcore.sources.pairs import Pairs
from pivcore.sources.vectors import VectorFiles
from pivcore.stitching import stitch

STAGES = ("averages", "stitching", "loads")


def average_name(recording: Recording) -> str:
    return f"averages/{recording.label}.nc"


def field_name(station: float) -> str:
    return f"fields/{_station_stem(station)}.nc"


def loads_name(station: float) -> str:
    return f"loads/{_station_stem(station)}.nc"


def _station_stem(station: float) -> str:
    return f"station_{station:03.0f}" if station.is_integer() else f"station_{station!r}"


def average_key(campaign: Campaign, recording: Recording, inputs: Sequence[Path]) -> str:
    """Hash only what the average depends on, since a change of key repeats the PIV of the whole recording."""
    campaign = as_recorded(campaign, recording)  # which holds the turn, the pitch and the speed
    elsewhere: dict[str, Any] = dict.fromkeys([*REGISTRATION, *SCHEDULES.values()])
    row = replace(recording, files=(), second_files=(), station=0.0, **elsewhere)
    camera = replace(campaign.camera, traverse_origin=(0.0, 0.0))  # the row's x and y include it
    if recording.kind == "vectors":
        return make_key(camera, replace(row, azimuth=0.0), identify(inputs))
    camera, row = replace(camera, vector_origin="auto"), replace(row, samples=None)
    measuring = camera, campaign.piv, "stereo_sheet" in campaign.checks.overrule
    if not (campaign.blade.find or recording.nose):
        return make_key(measuring, replace(row, azimuth=0.0), identify(inputs))
    one_blade, search = replace(campaign.rotor, blades=1), replace(campaign.blade, table_uncertainty=None)
    speed = f"{campaign.rotor.angular_speed(campaign.flow):.12g}"  # the same from any wind and tip speed ratio
    return make_key(measuring, one_blade, speed, search, row, identify(inputs))


def with_present_angles(folder: Folder, recording: Recording, entry: Entry) -> Entry:
    """Return the entry of an average that is up to date, after writing its row's angles into it if they changed."""
    angles = recording_angles(recording)
    if entry["angles"] == angles:
        return entry
    average = io.read_dataset(folder.root / entry["name"]).assign_attrs(angles)
    kept = {name: entry[name] for name in ("skipped", "unread")}
    return folder.commit(_stage_average(folder.staging, recording, entry["key"], average, kept))


def field_key(campaign: Campaign, averages: Sequence[str], missing: Sequence[str], found: Sequence[Note] = ()) -> str:
    """`campaign` holds the station's usable rows, `averages` the digests of their files, `found` the checks' notes."""
    manual = [manual_pose(recording) for recording in campaign.recordings]
    return make_key(campaign.rotor, campaign.blade, campaign.stitching, manual, averages, missing, *map(str, found))


def loads_key(campaign: Campaign, field: str) -> str:
    return make_key(campaign.rotor, campaign.flow, campaign.loads, campaign.assumed, field)


def read_average(root: Path, recording: Recording) -> xr.Dataset:
    """Return a stored average, with the pose that its row fixes."""
    return io.read_dataset(root / average_name(recording)).assign_attrs(manual_pose(recording))


def manual_pose(recording: Recording) -> dict[str, float]:
    """Return what a row fixes of its view's registration. Its turn is in the average already, so none is left."""
    pose = {name: getattr(recording, name) for name in REGISTRATION if getattr(recording, name) is not None}
    return pose | ({"turn": 0.0} if "turn" in pose else {})


def average_job(
    campaign: Campaign, samples: Pairs | VectorFiles, staging: Staging, key: str, context: JobContext
) -> Staged:
    """Average the one recording of `campaign`."""
    (recording,) = campaign.recordings
    engine = context.engine(campaign.piv) if recording.kind == "images" else None
    if isinstance(samples, Pairs):
        samples.empty = context.frame_memory()
    try:
        average = average_recording(recording, as_recorded(campaign, recording), samples, engine, context.notify)
    except ValueError as error:
        if len(samples.faults()) < len(samples):
            raise
        raise ValueError(next(iter(samples.faults().values()))) from error
    average = _with_left_out(average, "skipped", [f"{recording.label}: {why}" for why in samples.faults().values()])
    return _stage_average(staging, recording, key, average, samples.notes())


def _stage_average(
    staging: Staging, recording: Recording, key: str, average: xr.Dataset, faults: dict[str, Any]
) -> Staged:
    angles = recording_angles(recording)
    return stage(staging, average_name(recording), key, average, quality=_quality(average), angles=angles, **faults)


def _quality(average: xr.Dataset) -> dict[str, Any]:
    """What the report shows of an average, kept in the ledger so that no report has to read the averages again."""
    small = average[[name for name in ["peak_locking"] if name in average]]
    small.attrs = {name: average.attrs.get(name, "") for name in ("station", "valid_share", "samples", "backend")}
    return small.to_dict()


def stitch_job(
    campaign: Campaign, missing: Sequence[str], found: Sequence[Note], staging: Staging, key: str, _: JobContext
) -> Staged:
    """Stitch the one station of `campaign`; `missing` names its recordings that failed, `found` its mistakes."""
    (station,) = campaign.stations
    averages = [read_average(staging.root, recording) for recording in campaign.recordings]
    if any(note.code == MISREAD for note in found):
        averages = [
            average if row.nose else average.assign_attrs(blade_found=0, blade_state="")
            for row, average in zip(campaign.recordings, averages)
        ]
    contradicted = any(note.consequence is Consequence.NO_FORCE for note in found)
    try:
        phased = resolve_phases(averages, campaign.rotor, campaign.blade)
        stitched = stitch(phased, campaign.rotor, campaign.stitching).assign_attrs(station=station)
    except ValueError as error:
        if contradicted:
            raise ValueError("its views cannot be stitched until the settings are mended.") from error
        raise
    stitched["turn"] += _stated_turns(campaign.recordings, stitched)
    # Once the cause is named, its symptoms would only blame other things.
    inherited = [note for average in averages for note in read_notes(average)]
    own = inherited if contradicted else [*inherited, *read_notes(stitched)]
    stitched.attrs.pop("warning_consequences", None)
    stitched = stitched.assign_attrs(note_attrs([*found, *own]))
    messages = [f"{label} is left out. Mend it and run again." for label in missing]
    stitched = _with_left_out(stitched, "recording_failed", messages)
    return stage(staging, field_name(station), key, stitched)


def _stated_turns(rows: Sequence[Recording], stitched: xr.Dataset) -> list[float]:
    """Return the turn that the table gives each view, at the place that stands for it."""
    places = np.array([complex(row.x, -row.y if row.mirrored else row.y) for row in rows])
    return [
        rows[abs(places - centre).argmin()].turn or 0.0 for centre in (stitched.view_x + 1j * stitched.view_y).values
    ]


def loads_job(campaign: Campaign, staging: Staging, key: str, _: JobContext) -> Staged:
    """Find the loads at the one station of `campaign`."""
    (station,) = campaign.stations
    stitched = io.read_dataset(staging.root / field_name(station))
    loads = station_loads(stitched, campaign.rotor, campaign.flow, campaign.loads, station=station)
    add_assumption(loads, *campaign.assumed)
    return stage(staging, loads_name(station), key, loads)


def _with_left_out(result: xr.Dataset, code: str, messages: Sequence[str]) -> xr.Dataset:
    """Return `result` with warnings about data that it lacks, ahead of its own."""
    notes = [Note(code, message, Consequence.DATA_LEFT_OUT) for message in messages]
    return result.assign_attrs(note_attrs(notes + read_notes(result)))


def stage(staging: Staging, name: str, key: str, dataset: xr.Dataset, **remembered: Any) -> Staged:
    """Write a result, whose entry in the ledger keeps its warnings, its assumptions and whatever is `remembered`."""
    remembered |= {"warnings": [str(note) for note in read_notes(dataset)], "assumed": read_assumptions(dataset)}
    return staging.write(name, key, partial(io.write_dataset, dataset), **remembered)


def ledger_notes(entry: Entry) -> list[Note]:
    """Return the codes and messages of a staged result's warnings, without reading its file."""
    return read_notes(xr.Dataset(attrs={"warnings": "\n".join(entry.get("warnings", []))}))
