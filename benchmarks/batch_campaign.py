"""A campaign of one full-size recording with a blade in it, and running it up to its average."""

import json
import os
import struct
import time
import zlib
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import tifffile

SHAPE = 3246, 4872
CHORD = 811  # px
STATION = 90
LATENESS = (-0.1, 0.02, 0.08)  # degrees, of each distinct pair's trigger; the other files are hard links to theirs
SETTLING, BLOCK, READ_AHEAD = 14, 16, 6  # pairs: before the rate is steady, screened together, and under way


def _write_im7(path: Path, frames: np.ndarray) -> None:
    """Write two frames as DaVis packs them with zlib."""
    header = struct.pack("<4h4i", 0, 2, -4, 0, SHAPE[1], SHAPE[0], 1, 2).ljust(256, b"\0")
    packed = zlib.compress(frames.astype("<u2").tobytes(), 1)
    path.write_bytes(header + struct.pack("<I", len(packed)) + packed + bytes(8))


def render(folder: Path) -> None:
    """Write the distinct pairs, as TIFF and as im7, and the settings, unless they are there."""
    from pivcore.campaign.demo.flows import Simulation
    from pivcore.campaign.demo.render import Camera, Studio

    if (folder / "campaign.toml").exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    simulation = Simulation(2.0)
    rotor, flow, instant = simulation.rotor, simulation.flow, simulation.instants(STATION)[1]
    centre, pixel = complex(*rotor.position(STATION)), rotor.chord / CHORD
    delay = 6 * pixel / (rotor.angular_speed(flow) * rotor.radius)  # the blade moves 6 px
    studio = Studio(rotor, flow, Camera(centre, SHAPE, pixel), delay)
    for number, late in enumerate(LATENESS):
        frames = np.array(studio.pair(instant, late, np.random.default_rng(number)))
        _write_im7(folder / f"{number}.im7", frames)
        for letter, frame in zip("ab", frames):
            tifffile.imwrite(folder / f"{number}_{letter}.tif", frame)
    row = f"{STATION},{instant.azimuth},{centre.real},{centre.imag},images"
    (folder / "recordings.csv").write_text(f"station,azimuth,x,y,files\n{row}\n")
    camera = {"pixels_per_mm": 1e-3 / pixel, "pulse_delay": delay}
    lines = []
    for section, settings in {"rotor": asdict(rotor), "flow": asdict(flow), "camera": camera}.items():
        lines += [f"[{section}]", *(f"{key} = {json.dumps(value)}" for key, value in settings.items() if value)]
    (folder / "campaign.toml").write_text("\n".join(lines))


def link_campaign(rendered: Path, folder: Path, pairs: int, kind: str = "tif") -> Path:
    """Make a campaign of so many pairs in a new folder."""
    (folder / "images").mkdir(parents=True)
    for name in ("campaign.toml", "recordings.csv"):
        os.link(rendered / name, folder / name)
    for number in range(pairs):
        for ending in ("_a.tif", "_b.tif") if kind == "tif" else (".im7",):
            os.link(rendered / f"{number % len(LATENESS)}{ending}", folder / "images" / f"{number}{ending}")
    return folder


@dataclass(frozen=True)
class Timing:
    """A clock's advance, from the start of a run until its job began, each pair was done, and the average written."""

    checked: Any
    pairs: list[Any]
    averaged: Any

    def per_pair(self) -> Any:
        """The steady cost of a pair, over whole blocks of screened fields, and its share of the check of the files."""
        steady = BLOCK * ((len(self.pairs) - SETTLING - READ_AHEAD) // BLOCK)
        return (self.pairs[SETTLING + steady] - self.pairs[SETTLING]) / steady + self.checked / len(self.pairs)

    def per_recording(self) -> Any:
        """What is done once: the blade's survey, and making and writing the average."""
        return self.averaged - len(self.pairs) * self.per_pair()


class _Averaged(BaseException):
    """Ends a run once its recording is averaged."""


def time_to_average(campaign: Path, backend: str, clock: Callable[[], Any] = time.perf_counter) -> Timing:
    """Follow `pivcore run` until the average is written. All pairs must count in it."""
    from pivcore import io
    from pivcore.campaign import run_campaign, stages

    average_job, start, times = stages.average_job, clock(), []

    def mark(_: int = 1) -> None:
        times.append(clock() - start)

    def last_job(campaign: Any, pairs: Any, staging: Any, key: str, context: Any) -> None:
        mark()
        staged = average_job(campaign, pairs, staging, key, replace(context, notify=mark))
        mark()
        average = io.read_dataset(staged.path)
        if (average.samples, average.blade_found) != (len(pairs), 1):
            raise SystemExit(f"Pairs were left out, or no blade was found: {pairs.skipped} {average.attrs}")
        raise _Averaged

    try:
        with patch.object(stages, "average_job", last_job):
            summary = run_campaign(campaign, backend=backend, workers=1)
    except _Averaged:
        return Timing(times[0], times[1:-1], times[-1])
    raise SystemExit(str(summary))
