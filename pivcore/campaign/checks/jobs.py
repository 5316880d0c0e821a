"""Running the checks: on the stored averages, on a few pairs for a first look, and on the settings alone."""

import json
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.blade import follow_blade
from pivcore.blade.pose import MeasuredBlade
from pivcore.blade.settings import BladeSettings
from pivcore.campaign import stages
from pivcore.campaign.checks.finding import Verdict
from pivcore.campaign.checks.judge import judge
from pivcore.campaign.recording import average_recording
from pivcore.campaign.recording_files import open_recording
from pivcore.campaign.rows import Recording
from pivcore.campaign.settings import Campaign, as_recorded
from pivcore.geometry import Rotor
from pivcore.jobs.folder import Staged, Staging, make_key
from pivcore.jobs.workers import JobContext
from pivcore.sources.calibration import for_pixels_of
from pivcore.sources.pairs import Pairs
from pivcore.stitching import View

CHECKS = "checks.json"
FIRST_PAIRS, FIRST_FIELDS = 2, 8  # of each recording, in a first look
BLADE_PAIRS = 8  # in which the checks look for the blade themselves
BLADE_PIXELS = 32e6  # of those pairs together, which stay in memory
FIRST_RECORDINGS, FIRST_BYTES = 24, 100e6  # a first look takes further stations while it stays within these
FASTEST_ROTOR = 20  # a tip speed ratio beyond this is another quantity


def check_pulse_delay(campaign: Campaign) -> None:
    """Refuse a delay in which the blade would travel more than its chord, since no images could be correlated."""
    flow, delay = campaign.flow, campaign.camera.pulse_delay or 0
    travel = flow.tip_speed_ratio * flow.free_stream * delay
    if travel <= campaign.rotor.chord:
        return
    if flow.tip_speed_ratio > FASTEST_ROTOR:
        cure = f"tip_speed_ratio = {flow.tip_speed_ratio:g} must be the blade's speed over the wind speed."
    else:
        unit, name = (1e-3, "milliseconds") if 1e-3 * travel < campaign.rotor.chord / 4 else (1e-6, "microseconds")
        cure = f"Give it in s: if that is {name}, set pulse_delay = {delay * unit:g}."
    raise ValueError(f"with pulse_delay = {delay:g}, the blade would travel {travel:.3g} m between the pulses. {cure}")


def checks_key(campaign: Campaign, averages: Sequence[str]) -> str:
    """`campaign` holds the usable rows, and `averages` the digests of their files."""
    flow = campaign.flow.free_stream, campaign.flow.tip_speed_ratio
    loads = {name: value for name, value in vars(campaign.loads).items() if name.endswith(("uncertainty", "ratio"))}
    manual = [stages.manual_pose(recording) for recording in campaign.recordings]
    sections = campaign.rotor, campaign.camera, campaign.blade, campaign.stitching, campaign.checks
    return make_key(sections, flow, loads, manual, averages)


def checks_job(campaign: Campaign, staging: Staging, key: str, _: JobContext) -> Staged:
    """Check the settings against the stored averages of all rows of `campaign`."""

    def averages(station: float) -> Iterator[xr.Dataset]:
        return (stages.read_average(staging.root, row) for row in campaign.at(station))

    verdict = judge(campaign, averages, partial(_find_blade, campaign)).to_dict()
    return staging.write(CHECKS, key, lambda path: path.write_text(json.dumps(verdict, indent=1)), verdict=verdict)


def first_look_job(campaign: Campaign, root: Path, done: Collection[str], context: JobContext) -> Verdict:
    """Check the settings against the averages whose labels are `done`, and a few samples of some other stations."""
    chosen = _first_stations(campaign, done)

    def averages(station: float) -> Iterator[xr.Dataset]:
        for row in campaign.at(station) if station in chosen else ():
            if row.label in done:
                yield stages.read_average(root, row)
            else:
                with suppress(ValueError):  # the run may find more in the other samples
                    yield _first_average(campaign, row, context)

    verdict = judge(campaign, averages, partial(_find_blade, campaign))
    names = ", ".join(f"{station:g}" for station in sorted(chosen))
    verdict.measured.insert(0, f"A first look at a few samples of station{'s' * (len(chosen) > 1)} {names}:")
    return replace(verdict, margins={})  # there are no error bars yet


def _first_stations(campaign: Campaign, done: Collection[str]) -> list[float]:
    """Start where the blade crosses the wind, and upwind, since the checks are sharpest there."""
    chosen, count, size = [], 0, 0
    for station in sorted(campaign.stations, key=lambda station: -np.sin(np.radians(station))):
        rows = [row for row in campaign.at(station) if row.label not in done]
        read = sum(file.stat().st_size for row in rows for file in row.files[: 2 * FIRST_PAIRS] if file.is_file())
        if not count or not rows or (count + len(rows) <= FIRST_RECORDINGS and size + read <= FIRST_BYTES):
            chosen.append(station)
            count, size = count + len(rows), size + read
    return chosen


def _first_average(campaign: Campaign, row: Recording, context: JobContext) -> xr.Dataset:
    """The blade is dear to find, so the checks ask for it later, and in few recordings."""
    samples, images = open_recording(row, campaign.camera), row.kind == "images"
    engine = context.engine(replace(campaign.piv, preset="fast")) if images else None
    sound = [name for name in samples.names if name not in samples.skipped]
    for name in sound[FIRST_PAIRS if images else FIRST_FIELDS :]:
        samples.skip(name, "not part of the first look", fault=False)
    quick = replace(as_recorded(campaign, row), blade=replace(campaign.blade, find=False))
    return average_recording(row, quick, samples, engine, lambda _: None).assign_attrs(stages.manual_pose(row))


def _find_blade(campaign: Campaign, label: str, rotor: Rotor, settings: BladeSettings) -> MeasuredBlade:
    row = next(row for row in campaign.recordings if row.label == label)
    samples = open_recording(row, campaign.camera)
    if not (isinstance(samples, Pairs) and samples.probe()):
        return MeasuredBlade(state="lost")
    pairs = list(islice(samples, int(np.clip(BLADE_PIXELS / math.prod(samples.shape), 1, BLADE_PAIRS))))
    view = View(for_pixels_of(samples, as_recorded(campaign, row).camera), (row.x, row.y), samples.shape, row.mirrored)
    sweep = float(np.degrees(rotor.speed_at(row.azimuth, campaign.flow) * (campaign.camera.pulse_delay or 0)))
    track = follow_blade(pairs, view, rotor, azimuth=row.azimuth, sweep=sweep, settings=settings)
    return MeasuredBlade.from_attrs(track.attrs)
