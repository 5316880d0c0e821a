"""Simulated rotors as whole campaigns, from vector files."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.known_loads import Trial, judged
from benchmarks.locations import BENCHMARKS, CASES, REFERENCE, rotor_flows
from pivcore.campaign import run_campaign
from pivcore.io import read_dataset

LOADS = ("normal", "tangential", "moment")
RIGS = ("long-chord", "steps-3", "blockage", "pitch-schedule")


def _results(folder: Path) -> list[xr.Dataset]:
    run_campaign(folder)
    return [read_dataset(path) for path in sorted(folder.glob("results/loads/*.nc"))]


def _rendered(tool: list[str], flow: Path, *options: str) -> Iterator[Trial]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run([sys.executable, CASES / tool[0], *tool[1:], flow, folder, "--vectors", *options], check=True)
        truth = {float(station): known for station, known in json.loads((folder / "truth.json").read_text()).items()}
        for result in _results(folder):
            known = truth[result.attrs["station"]]
            loads = [known[load] for load in LOADS if load in known]
            yield judged(f"{flow.stem}, {result.attrs['station']:g} degrees", result, loads, names=LOADS)


def one_passage(seed: int) -> Iterator[Trial]:
    """Our rotors, one passage in four faulty views"""
    for flow in rotor_flows():
        yield from _rendered(["virtual_campaign.py", "write"], flow, f"--seed={seed}", "--stations", "45", "130", "270")


def many_passages(seed: int) -> Iterator[Trial]:
    """Our rotor, means of 200 random passages"""
    for flow in rotor_flows("rotor_cycles"):
        yield from _rendered(["tunnel_campaign.py"], flow, f"--seed={seed}", "--samples=200")


def other_rigs(_: int) -> Iterator[Trial]:
    """Other laboratories' rigs: long chords, walls, pitch"""
    sys.path.append(str(REFERENCE / "cases"))
    import rigs

    for name in RIGS:
        trial = rigs.TRIALS[name]
        flows = rigs.simulated(trial.flow, BENCHMARKS / "flows/rigs")
        stations = {azimuth: flows[azimuth].at_steps(*trial.steps) for azimuth in trial.stations}
        with tempfile.TemporaryDirectory() as folder:
            rigs.write_campaign(Path(folder), trial, list(stations.values()), None)
            for result in _results(Path(folder)):
                station = stations[result.attrs["station"]]
                corrected = (station.rotor.wind / result.attrs["free_stream"]) ** 2  # for the blockage
                truth = corrected * np.array([station.exact(load, float(result.azimuth)) for load in LOADS])
                yield judged(f"{name}, {station.azimuth:g} degrees", result, truth, names=LOADS)
