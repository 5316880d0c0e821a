"""The three cached stages of a campaign: what each depends on, what its file is called, and its job."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from pivcore import io
from pivcore.campaign.settings import Campaign
from pivcore.campaign.table import REGISTRATION, Recording
from pivcore.jobs.folder import Staged, Staging, identify, make_key
from pivcore.jobs.workers import Bench
from pivcore.sources.pairs import Fields, Pairs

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
    row = replace(recording, files=(), shift_x=None, shift_y=None, turn=None)
    piv = campaign.piv if recording.kind == "images" else None
    return make_key(campaign.rotor, campaign.flow, campaign.camera, piv, campaign.blade, row, identify(inputs))


def field_key(campaign: Campaign, averages: Sequence[str], missing: Sequence[str]) -> str:
    """`campaign` holds the station's usable rows, and `averages` the digests of their files."""
    manual = [_manual(recording) for recording in campaign.recordings]
    return make_key(campaign.rotor, campaign.flow, campaign.blade, campaign.stitching, manual, averages, missing)


def loads_key(campaign: Campaign, field: str) -> str:
    return make_key(campaign.rotor, campaign.flow, campaign.loads, field)


def _manual(recording: Recording) -> dict[str, float]:
    return {name: getattr(recording, name) for name in REGISTRATION if getattr(recording, name) is not None}


def average_job(campaign: Campaign, samples: Pairs | Fields, staging: Staging, key: str, bench: Bench) -> Staged:
    """Average the one recording of `campaign`."""
    from pivcore.campaign.recording import average_recording

    (recording,) = campaign.recordings
    engine = bench.engine(campaign.piv) if recording.kind == "images" else None
    try:
        average = average_recording(recording, campaign, samples, engine, bench.notify)
    except ValueError as error:
        if len(samples.faults()) < len(samples):
            raise
        raise ValueError(next(iter(samples.faults().values()))) from error
    average.attrs["label"] = recording.label
    _add_warnings(average, [f"skipped: {recording.label}: {reason}" for reason in samples.faults().values()])
    return _stage(staging, average_name(recording), key, average, quality=_quality(average), **samples.notes())


def _quality(average: xr.Dataset) -> dict[str, Any]:
    """What the report shows of an average, kept in the ledger so that no report has to read the averages again."""
    small = average[[name for name in ["peak_locking"] if name in average]]
    small.attrs = {name: average.attrs.get(name, "") for name in ("station", "valid_share", "samples", "backend")}
    return small.to_dict()


def stitch_job(campaign: Campaign, missing: Sequence[str], staging: Staging, key: str, _: Bench) -> Staged:
    """Stitch the one station of `campaign`; `missing` names its recordings that failed."""
    from pivcore.campaign.station import stitch_station

    (station,) = campaign.stations
    averages = [
        io.read_dataset(staging.root / average_name(recording)).assign_attrs(_manual(recording))
        for recording in campaign.recordings
    ]
    stitched = stitch_station(station, averages, campaign)
    _add_warnings(stitched, [f"recording_failed: {label} is left out. Mend it and run again." for label in missing])
    return _stage(staging, field_name(station), key, stitched)


def loads_job(campaign: Campaign, staging: Staging, key: str, _: Bench) -> Staged:
    """Find the loads at the one station of `campaign`."""
    from pivcore.campaign.station import station_loads

    (station,) = campaign.stations
    loads = station_loads(station, io.read_dataset(staging.root / field_name(station)), campaign)
    return _stage(staging, loads_name(station), key, loads)


def _add_warnings(dataset: xr.Dataset, lines: list[str]) -> None:
    dataset.attrs["warnings"] = "\n".join(dict.fromkeys([*lines, *dataset.attrs.get("warnings", "").splitlines()]))


def _stage(staging: Staging, name: str, key: str, dataset: xr.Dataset, **notes: Any) -> Staged:
    warnings = dataset.attrs.get("warnings", "").splitlines()
    return staging.write(name, key, partial(io.write_dataset, dataset), warnings=warnings, **notes)
