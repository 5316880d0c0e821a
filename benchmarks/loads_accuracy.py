"""Print the figures of docs/validation/forces.md.

    python benchmarks/loads_accuracy.py [PART ...] [--flows FLOW.h5 ...] [--seeds 0 1] [--samples 200]

`airfoils`, `su2`, `measured`, `disturbed` and `snapshots` need the outside data of docs/data.md. `campaigns`
needs the flows of `make flows`, and `tunnel`, `eddies` and `passages` those of `make cycles`. `series` and
`speed` need nothing. `tunnel` and `campaigns` take about two minutes for each campaign, and the rest ten in all.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import h5py
import numpy as np
import xarray as xr
from locations import CASES, REFERENCE, rotor_flows

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from loads_measured import disturbed, measured, snapshots  # noqa: E402
from loads_sampling import eddies, passages, tunnel  # noqa: E402

from pivcore import make_field  # noqa: E402
from pivcore.campaign import run_campaign  # noqa: E402
from pivcore.campaign.demo.flows import Simulation  # noqa: E402
from pivcore.loads import LoadSettings, body_force, station_loads  # noqa: E402
from pivcore.stitching import stitch  # noqa: E402
from tests.loads.flows import FLUID, circle, force, gust_force, gusts, noisy, sampled  # noqa: E402
from tests.loads.reference import FREQUENCIES, airfoil_errors, rms, su2_airfoil  # noqa: E402


def airfoils(_: argparse.Namespace) -> None:
    print("Simulated NACA 0012: rms error of the x and y coefficients")
    for name in FREQUENCIES:
        band, flux, inertia = airfoil_errors(REFERENCE, name).swapaxes(0, 1)
        print(f"  {name:14} band {rms(band)}  flux {rms(flux)}  band against the bare file {rms(band + inertia)}")


def su2(_: argparse.Namespace) -> None:
    found, known = su2_airfoil(REFERENCE)
    print("SU2's airfoil, coefficients")
    for name, exact in zip(("fx", "fy", "moment"), [*known["force"], known["moment"].item()]):
        print(f"  {name} {2 * found[name]:.4f} +/- {2 * found[name + '_uncertainty']:.4f}, for {2 * exact:.4f}")
    distances = abs((found.surface_points.values @ [1, 1j])[:, None] - known["body"] @ [1, 1j])
    errors = found.surface_cp.values - known["body_cp"][distances.argmin(axis=1)]
    print(
        f"  wake survey {2 * found.wake_drag:.4f}, angle of attack {found.angle_of_attack:.2f}; Cp off by a median of "
        f"{np.median(abs(errors)):.3f}, least {found.surface_cp.min():.1f} for {known['body_cp'].min():.1f}"
    )
    with h5py.File(REFERENCE / "data/forces/su2_cylinder_re200.h5") as file:
        planes = {name: (("time", "y", "x"), file[name][1:4]) for name in "uv"}
        field = xr.Dataset(planes, {"time": file["t"][1:4], "y": file["y"][:], "x": file["x"][:]})
        found = body_force(field, file["body"][:], density=2, kinematic_viscosity=1 / 200).isel(time=1)
    print(f"SU2's cylinder: {found.band_force.values} +/- {np.linalg.norm(found.budget, axis=0)}, for 1.310, 0.576")


def series(given: argparse.Namespace) -> None:
    print("A cylinder in gusts, with 0.5% noise, at 100 frames for each diameter that the stream passes")
    times, rng = 1e-4 * np.arange(63), np.random.default_rng(given.seeds[0])
    field = noisy(sampled(gusts, x=np.linspace(-0.15, 0.15, 28), times=times), 0.05, rng)
    for span, chosen in ((1, slice(8)), (None, slice(None))):
        found = body_force(field.isel(time=chosen), circle(), contours=3, span=span, **FLUID)
        errors = abs(force(found) - gust_force(found.time.values))
        stated = np.hypot(found.fx_uncertainty.values, found.fy_uncertainty.values)
        print(
            f"  span {found.attrs['span']}: median error {np.median(errors):.2f} N/m, stated {np.median(stated):.2f}; "
            f"{rms(errors / stated):.2f} deviations rms"
        )


def campaigns(given: argparse.Namespace) -> None:
    print("Virtual campaigns, from vectors with faults")
    tool = [sys.executable, CASES / "virtual_campaign.py"]
    for path in given.flows or rotor_flows():
        for option in (f"--seed={seed}" for seed in given.seeds):
            with tempfile.TemporaryDirectory() as folder:
                subprocess.run([*tool, "write", path, folder, "--vectors", option], check=True)
                run_campaign(Path(folder) / "campaign.toml")
                score = json.loads(subprocess.check_output([*tool, "score", folder]))
            print(f"  {path.stem} {option}:", ", ".join(f"{name} {value:.3f}" for name, value in score.items()))


def speed(_: argparse.Namespace) -> None:
    print("CPU time of one station, and its ratio to that of stitching the same single view")
    simulation, rng = Simulation(4.5), np.random.default_rng(0)
    for columns, rows, width in ((256, 256, 0.4), (1200, 800, 0.4)):
        x, y = (
            middle + width * (np.arange(count) - count / 2) / columns
            for middle, count in zip(simulation.rotor.position(0), (columns, rows))
        )
        averages = []
        for phase, instant in enumerate(simulation.instants(0)):
            velocity = instant.velocity(x + 1j * y[:, None])
            field = noisy(make_field(x, y, velocity.real, velocity.imag), 0.1, rng)
            averages.append(field.assign_attrs(phase=phase, azimuth=instant.azimuth, view_x=x.mean(), view_y=y.mean()))
        start = time.process_time()
        stitched = stitch(averages, simulation.rotor)
        baseline = time.process_time() - start
        for robustness in (False, True):
            settings, start = LoadSettings(robustness=robustness), time.process_time()
            station_loads(stitched, simulation.rotor, simulation.flow, settings, station=0)
            spent = time.process_time() - start
            print(f"  {columns} x {rows}, robustness {robustness}: {spent:.1f} s, ratio {spent / baseline:.1f}")


if __name__ == "__main__":
    every = airfoils, su2, measured, disturbed, snapshots, series, campaigns, tunnel, eddies, passages, speed
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--flows", type=Path, nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--samples", type=int, default=200)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}. Choose from {', '.join(parts)}.")
    np.set_printoptions(precision=4, suppress=True)
    warnings.simplefilter("ignore", UserWarning)
    for name in arguments.parts:
        parts[name](arguments)
