"""Print the figures of docs/loads.md on sampling: the errors of forces and moments, beside the stated ones.

    python -m benchmarks.loads_sampling [rotors] [snapshots] [--flows FLOW.h5 ...] [--stations 90 ...] [--seeds 8]

`rotors` needs the flows of `make cycles`. It is `cases/tunnel_campaign.py --vectors` without the files, so that the
cameras stay where they are and each seed only draws other passages. Its first draw is `--balanced`. Eight seeds take
about eight minutes. `snapshots` resamples the measured fields of a stalled airfoil, whose fluctuations are real.
"""

import argparse
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from benchmarks.locations import CASES, REFERENCE, rotor_flows
from pivcore import Flow, Rotor, make_field, read_notes
from pivcore.blade import resolve_phases
from pivcore.io import read_fields
from pivcore.loads import LoadSettings, body_force, budget, find_body, station_loads
from pivcore.loads.band import integrate
from pivcore.loads.estimate import Problem, solve
from pivcore.loads.planes import as_complex
from pivcore.loads.settings import MethodSettings
from pivcore.loads.stencil import make_stencil
from pivcore.stitching import CameraSettings, StitchSettings, View, stitch
from pivcore.velocimetry.running_mean import RunningMean

sys.path.insert(0, str(CASES))
import tunnel_campaign as tunnel

LOADS = ("normal", "tangential", "moment")
CAMERA = CameraSettings(seen_from_below=True, rotation=90)
AIR = {"density": 1.2, "kinematic_viscosity": 1.5e-5}
PHASE_STEP = 0.0015  # s: the stream passes 0.15 chords, as it does in 1 degree at the thesis' blade


def rms(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    return np.sqrt(np.mean(np.square(values), axis=axis))


def summary(errors: np.ndarray, stated: np.ndarray) -> str:
    covered = np.mean(abs(errors) <= 2 * stated)
    sizes = f"rms error {rms(errors):.4f}, stated {rms(stated):.4f}"
    return f"{sizes}; {rms(errors / stated):.2f} deviations rms, {covered:.0%} within two"


def draws(file: h5py.File, station: int, given: argparse.Namespace) -> Iterator[xr.Dataset]:
    """Yield a station's loads with every passage equally often, and then for each seed."""
    known, rng = file.attrs, np.random.default_rng(station)
    rotor = Rotor(radius=known["radius"] - tunnel.BEND, chord=known["chord"])
    ratio = known["angular_speed"] * rotor.radius / known["free_stream"]
    flow = Flow(
        free_stream=known["free_stream"], tip_speed_ratio=ratio, kinematic_viscosity=known["kinematic_viscosity"]
    )
    phases = [tunnel.Phase(file[f"azimuth_{station:03d}"], station, index) for index in range(3)]
    recordings = []
    for place in tunnel.POSITIONS[station]:
        camera = tunnel.Camera(place + complex(*rng.normal(0, tunnel.TRAVERSE_ERROR, 2)), 1)
        view = View(CAMERA, (place.real, place.imag))
        recordings += [(view, round(phase.azimuths.mean(), 2), tunnel.Shots(phase, camera)) for phase in phases]
    for seed in range(-1, given.seeds):
        rng, averages = np.random.default_rng([station, seed + 1]), []
        for number, (view, azimuth, seen) in enumerate(recordings):
            pool = len(seen.fields)
            shots = np.arange(192 // pool * pool) % pool if seed < 0 else rng.integers(pool, size=given.samples)
            u, v, *stresses = (
                np.where(seen.valid, each, np.nan) for each in seen.statistics(shots, 0.02 * flow.free_stream, rng)
            )
            extra = {name: (values, "m2/s2") for name, values in zip(("uu", "uv", "vv"), stresses)}
            field = view.place(make_field(seen.mm[0].real / 1000, seen.mm[:, 0].imag / 1000, u, v, extra=extra))
            attrs = {"station": station, "table_azimuth": azimuth % 360, "samples": len(shots), "label": str(number)}
            averages.append(field.assign_attrs(attrs, blade_found=0, source="vectors"))
        # The forces fill the gaps in their own way, so the stitching need not.
        stitched = stitch(resolve_phases(averages, rotor), rotor, StitchSettings(fill="none"))
        yield station_loads(stitched, rotor, flow, LoadSettings(robustness=False), station=station)


def rotors(given: argparse.Namespace) -> None:
    for path in given.flows or rotor_flows("rotor_cycles"):
        rows, codes = [], Counter[str]()
        with h5py.File(path) as file:
            for station in given.stations or [int(name[-3:]) for name in file]:
                group = file[f"azimuth_{station:03d}"]
                within = abs(group["force_azimuth_deg"][:] - station) <= 1
                rescale = file.attrs["radius"] / (file.attrs["radius"] - tunnel.BEND)
                truth = np.array([group[load][:, within].mean() * rescale for load in LOADS])
                results = list(draws(file, station, given))
                codes.update(note.code for result in results for note in read_notes(result))
                errors = [[result[load] for load in LOADS] - truth for result in results]
                stated = [[result[f"{load}_uncertainty"] for load in LOADS] for result in results]
                rows.append(np.array([errors, stated], float))
                spread, claimed = rms(rows[-1][:, 1:], 1)
                print(f"  {station}: balanced {rows[-1][0, 0]}, rms {spread}, stated {claimed}")
                print(f"    forces: {summary(*rows[-1][:, 1:, :2])}", flush=True)
        errors, stated = np.swapaxes(rows, 0, 1)
        print(f"{path.stem}, balanced: forces {rms(errors[:, 0, :2]):.4f}, moment {rms(errors[:, 0, 2]):.4f}")
        print(f"  {given.samples} pairs, forces: {summary(errors[:, 1:, :2], stated[:, 1:, :2])}")
        print(f"  {given.samples} pairs, moment: {summary(errors[:, 1:, 2], stated[:, 1:, 2])}; warnings {dict(codes)}")


def mean_of(fields: list[xr.Dataset], chosen: np.ndarray) -> xr.Dataset:
    mean = RunningMean()
    for index in chosen:
        mean.add(fields[index])
    return mean.result()


def snapshots(given: argparse.Namespace) -> None:
    path = REFERENCE / "data/forces/delft_naca0012/alpha15_snapshots.h5"
    fields, rng = read_fields(path, length_units="m", velocity_units="m/s"), np.random.default_rng(0)
    whole = mean_of(fields, np.arange(len(fields)))
    outline = find_body(whole)

    def force(field: xr.Dataset) -> np.ndarray:
        found = body_force(field, outline, clearance=0, **AIR)
        return np.array([[found.fx, found.fy], [found.fx_uncertainty, found.fy_uncertainty]])

    truth, uncertainty = force(whole)
    print(f"Stalled airfoil, all {len(fields)} snapshots: {truth} +/- {uncertainty} N/m")
    for label, names in (("without uv", ["u", "v", "u_std", "v_std"]), ("without stresses", ["u", "v"])):
        found, stated = force(whole[names])
        print(f"  {label}: off by {found - truth}, stated {stated}")
    found, stated = np.swapaxes([force(field) for field in fields[: given.seeds]], 0, 1)
    print(f"  single snapshots against the mean: {summary(found - truth, stated)}")

    # Three resampled means stand for three phases. The force is linear in the snapshots, so that its scatter over all
    # possible draws follows from theirs.
    deviations = np.nan_to_num([(each.u - whole.u + 1j * (each.v - whole.v)).values for each in fields])
    for times in (np.zeros(1), PHASE_STEP * np.arange(3)):
        stencil, outlines = make_stencil(times, len(times) // 2), [as_complex(outline)] * len(times)
        problem = Problem(stencil=stencil, settings=MethodSettings(clearance=0), viscosity=1.5e-5, inertia=0, pivot=0)
        means = xr.concat([mean_of(fields, rng.integers(len(fields), size=given.samples)) for _ in times], "time")
        solution = solve(means, outlines, problem)
        band, around = solution.band, solution.around
        effects = [integrate(weights, deviations) for weights in band.sensitivity(around)]
        scatter = np.sqrt(np.var(effects, axis=1).sum(axis=0) / given.samples)
        without_parts = replace(around, planes=replace(around.planes, parts=around.planes.parts[:0]))
        parts, stresses = (budget.sampling_and_gaps(band, each, solution.errors)[0] for each in (around, without_parts))
        print(
            f"  {len(times)} phase(s) of {given.samples}: sampling error {AIR['density'] * scatter} N/m; "
            f"over that stated from the parts {scatter / parts}, from the stresses {scatter / stresses}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rotors, snapshots)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--flows", type=Path, nargs="+")
    parser.add_argument("--stations", type=int, nargs="+")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--samples", type=int, default=200)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}. Choose from {', '.join(parts)}.")
    np.set_printoptions(precision=3, suppress=True)
    warnings.simplefilter("ignore", UserWarning)
    for name in arguments.parts:
        parts[name](arguments)
