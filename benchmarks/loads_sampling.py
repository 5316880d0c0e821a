"""The parts of loads_accuracy.py on the passages of a simulated rotor, which need the flows of `make cycles`."""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np
import xarray as xr
from locations import CASES, rotor_flows

from pivcore.campaign import run_campaign
from pivcore.fields.scatter import with_scatter
from pivcore.loads import budget
from pivcore.loads.band import integrate
from pivcore.loads.estimate import Problem, Solution, surroundings_for
from pivcore.loads.motion import BodyMotion
from pivcore.loads.planes import WorkingGrid, as_complex
from pivcore.loads.series import mean_of_frames
from pivcore.loads.settings import MethodSettings
from pivcore.loads.stencil import make_stencil
from tests.loads.reference import rms

LOADS = ("normal", "tangential", "moment")
BALANCED_SAMPLES = 192


def summary(errors: np.ndarray, stated: np.ndarray) -> str:
    covered = np.mean(abs(errors) <= 2 * stated)
    sizes = f"rms error {rms(errors, None):.4f}, stated {rms(stated, None):.4f}"
    return f"{sizes}; {rms(errors / stated, None):.2f} deviations rms, {covered:.0%} within two"


def print_scores(campaigns: Sequence[tuple[Path, Path]]) -> None:
    """Compare the loads.csv of campaigns with the same stations with their truth.json."""
    errors, stated, codes = [], [], Counter[str]()
    for truth_path, table_path in campaigns:
        truth = json.loads(truth_path.read_text())
        with open(table_path, newline="") as file:
            rows = {f"{float(row['station']):g}": row for row in csv.DictReader(file)}
        errors.append([[float(rows[key][load]) - truth[key][load] for load in LOADS] for key in truth])
        stated.append([[float(rows[key][f"{load}_uncertainty"]) for load in LOADS] for key in truth])
        codes.update(code for row in rows.values() for code in row["warnings"].split())
    both = np.array([errors, stated])
    for index, station in enumerate(truth):
        print(f"    {station}: rms {rms(both[0, :, index])}, stated {rms(both[1, :, index])}")
    print(f"    forces: {summary(*both[..., :2])}\n    moment: {summary(*both[..., 2])}\n    warnings: {dict(codes)}")


def tunnel(given: argparse.Namespace) -> None:
    print("The thesis' rig, from each recording's mean and stresses: normal, tangential, moment")
    balanced = [["--balanced", f"--samples={BALANCED_SAMPLES}"]]
    drawn = [[f"--seed={seed}", f"--samples={given.samples}"] for seed in given.seeds]
    for path in given.flows or rotor_flows("rotor_cycles"):
        for name, draws in (("every passage equally often", balanced), (f"{given.samples} random passages", drawn)):
            with tempfile.TemporaryDirectory() as root:
                folders = [Path(root, str(number)) for number in range(len(draws))]
                for folder, options in zip(folders, draws):
                    tool = [sys.executable, CASES / "tunnel_campaign.py"]
                    subprocess.run([*tool, path, folder, "--vectors", *options], check=True)
                    run_campaign(folder)
                print(f"  {path.stem}, {name}")
                print_scores([(folder / "truth.json", folder / "results/loads.csv") for folder in folders])


def _problem(group: h5py.Group, station: int, azimuths: np.ndarray) -> tuple[Problem, list[np.ndarray]]:
    """Return what to solve for at three azimuths, with the force as normal and tangential, and the outlines."""
    rotor, outward = group.file.attrs, 1j * np.exp(1j * np.radians(azimuths[1]))
    stencil = make_stencil(np.radians(azimuths) / rotor["angular_speed"], 1)
    outlines = list(np.outer(np.exp(1j * np.radians(azimuths - station)), as_complex(group["outline"][:])))
    problem = Problem(
        stencil=stencil,
        settings=MethodSettings(),
        viscosity=rotor["kinematic_viscosity"],
        **BodyMotion(outlines, stencil.times).inertia_at(stencil, outlines[1]),
        pivot=0,
        axes=np.array([-outward, 1j * outward]),
        relative_speed=np.hypot(rotor["free_stream"], rotor["angular_speed"] * rotor["radius"]),
    )
    return problem, outlines


def _dataset(group: h5py.Group, velocity: np.ndarray) -> xr.Dataset:
    planes = {"u": (("time", "y", "x"), velocity.real), "v": (("time", "y", "x"), velocity.imag)}
    return xr.Dataset(planes, {"y": group["y"][:], "x": group["x"][:]})


def _sampling_ratios(group: h5py.Group, station: int, samples: int) -> list[np.ndarray]:
    """Return the exact sampling error over the stated one, for a wide band and for a near one."""
    grid = WorkingGrid(group["x"][:], group["y"][:])
    passages = np.swapaxes(group["u"][:] + 1j * group["v"][:], 0, 1).reshape(3, -1, *grid.shape)
    means = xr.concat([mean_of_frames(_dataset(group, each)) for each in passages], "time").drop_vars("count")
    means = with_scatter(means.assign_attrs(samples=samples))
    problem, outlines = _problem(group, station, group["azimuth_deg"][:].mean(axis=(0, 2)))
    ratios = []
    for near in (False, True):
        solution = Solution(surroundings_for(means, outlines, problem, near=near), problem, moving=near, near=near)
        around, variance = solution.around, np.zeros(2)
        for time, sensitivity in enumerate(solution.band.sensitivity(around)):
            seen = np.array([grid.sample(each, around.sources[time]) for each in passages[time]])
            variance += integrate(sensitivity, seen / around.turns[time]).var(axis=0) / samples
        ratios.append(np.sqrt(variance) / solution.sampling_and_gaps[0])
    return ratios


def eddies(given: argparse.Namespace) -> None:
    print("The exact sampling error of a mean, over that stated from its stresses")
    for path in given.flows or rotor_flows("rotor_cycles"):
        with h5py.File(path) as file:
            ratios = [_sampling_ratios(group, int(name[-3:]), given.samples) for name, group in file.items()]
        for name, values in zip(("wide", "near"), np.swapaxes(ratios, 0, 1)):
            print(f"  {path.stem}, {name} band: {values.min():.2f} to {values.max():.2f}, rms {rms(values, None):.2f}")


def passages(given: argparse.Namespace) -> None:
    print("Exact fields of single passages, against the uncertainty from the method")
    for path in given.flows or rotor_flows("rotor_cycles"):
        rows = []
        with h5py.File(path) as file:
            scale = 0.5 * file.attrs["free_stream"] ** 2 * file.attrs["radius"]
            for name, group in file.items():
                for passage in range(2):
                    azimuths, known = group["azimuth_deg"][passage, :, 0], group["force_azimuth_deg"][:]
                    problem, outlines = _problem(group, int(name[-3:]), azimuths)
                    fields = _dataset(group, group["u"][passage, :, 0] + 1j * group["v"][passage, :, 0])
                    solution = Solution(surroundings_for(fields, outlines, problem), problem, moving=False, near=False)
                    within = abs(known - azimuths[1]) <= 1
                    truth = [group[load][passage][within].mean() for load in LOADS[:2]]
                    allowance = problem.settings.method_uncertainty * solution.unit_force
                    stated = np.hypot(allowance, budget.resolution(solution.band, solution.fluid))
                    rows.append([solution.force / scale - truth, stated / scale])
        print(f"  {path.stem}: {summary(*np.swapaxes(rows, 0, 1))}")
