"""The parts of loads_accuracy.py on measured airfoils, and on SU2's airfoil treated as if it had been measured."""

import argparse
from collections.abc import Iterator

import h5py
import numpy as np
import xarray as xr
from locations import REFERENCE
from scipy import ndimage

from pivcore import make_field, read_notes
from pivcore.fields.mean import RunningMean
from pivcore.io import read_fields
from pivcore.loads import body_force, find_body
from pivcore.loads.band import integrate
from pivcore.loads.planes import NoRoomError, even_field
from tests.loads.flows import noisy, solution_at
from tests.loads.reference import MEASURED, measured_field, measured_force, rms

AIR = {"density": 1.2, "kinematic_viscosity": 1.5e-5}
PHASE_STEP = 0.0015  # s: the stream passes 0.15 chords, as it does in 1 degree at the thesis' blade
SNAPSHOTS = ("alpha15_snapshots.h5", "alpha00_snapshots.h5")
SCALE_ERROR = 0.015  # across the field: the largest net outflow of seven runs of the experiment


def measured(_: argparse.Namespace) -> None:
    print("Measured NACA 0012, N/m")
    stalled = ["forces/delft_naca0012/alpha15_Avg_Stdev", "vectors/davis_airfoil/alpha15_avg"]
    for name in [*MEASURED, *stalled]:
        found = measured_force(REFERENCE, name)
        loads = (f"{key} {found[key]:.3f} +/- {found[key + '_uncertainty']:.3f}" for key in ("fx", "fy", "wake_drag"))
        print(
            f"  {name}: {', '.join(loads)}; Kutta-Joukowski {found.circulation_lift:.2f}, outflow "
            f"{found.net_outflow:.3f} m2/s, {[note.code for note in read_notes(found)]}; expected {MEASURED.get(name)}"
        )


def blank_force(field: xr.Dataset, outline: np.ndarray | None = None) -> np.ndarray:
    """Return fx and fy, and their uncertainties, as `pivcore loads` finds them round a blank; NaN if it refuses."""
    try:
        found = body_force(field, find_body(field) if outline is None else outline, clearance=0, contours=3, **AIR)
    except NoRoomError:
        return np.full((2, 2), np.nan)
    return np.array([[found.fx, found.fy], [found.fx_uncertainty, found.fy_uncertainty]])


def faults(field: xr.Dataset, rng: np.random.Generator) -> Iterator[tuple[str, xr.Dataset, np.ndarray | None]]:
    """Yield the field as another group might have measured it, with an outline if that is not its blank's."""
    velocity, speed = field.u.values + 1j * field.v.values, float(np.hypot(field.u, field.v).median())
    place = field.x.values + 1j * field.y.values[:, None]
    place = (place - place.mean()) / np.ptp(field.x.values)
    smooth = ndimage.gaussian_filter(rng.normal(size=(*place.shape, 2)), (8, 8, 0)) @ [1, 1j]
    errors = {
        "perspective": SCALE_ERROR * speed * place,
        "local flow through the sheet": 0.04 * speed * place * np.exp(-(abs((place - 0.2 + 0.1j) / 0.3) ** 2)),
        "scale gradient along": SCALE_ERROR * velocity * place.real,
        "scale gradient across": SCALE_ERROR * velocity * place.imag,
        "vectors turned by 0.5 degrees": velocity * np.expm1(1j * np.radians(0.5)),
        "smooth errors of 0.3%": 0.003 * speed * smooth / smooth.real.std(),
    }
    for name, error in errors.items():
        yield name, field.assign(u=field.u + error.real, v=field.v + error.imag), None
    yield "noise of 1%", noisy(field, 0.01 * speed, rng), None
    yield "cropped", field.isel(y=slice(14, -8), x=slice(-6)), None
    yield "every other vector", field.isel(x=slice(None, None, 2), y=slice(None, None, 2)), None
    yield "outline 2 mm off", field, find_body(field) + np.array([0, 0.002])
    shadow = (abs(place.real - 0.1 - 0.3 * place.imag) < 0.05) & (place.imag < 0)
    yield "another shadow", field.where(~shadow), None


def su2_as_measured() -> tuple[xr.Dataset, np.ndarray]:
    """Return SU2's airfoil with the chord, the speed and the field of view of the experiment, and its force."""
    with h5py.File(REFERENCE / "data/forces/su2_naca0012_re6e6.h5") as file:
        field = make_field(file["x"][:] / 10, file["y"][:] / 10, 10 * file["u"][:], 10 * file["v"][:])
        (x, y), force = file["body"][:].mean(axis=0) / 10, AIR["density"] * 10 * file["force"][:]
    field = field.sel(x=slice(x - 0.075, x + 0.09), y=slice(y - 0.06, y + 0.06))
    return field.where(~ndimage.binary_dilation(field.u.isnull())), force


def disturbed(given: argparse.Namespace) -> None:
    print("Change of fx in N/m, and the uncertainty then stated: four measured runs, and SU2's airfoil")
    simulated, truth = su2_as_measured()
    fields = [*(even_field(measured_field(REFERENCE, name)) for name in MEASURED), simulated]
    before = np.array([blank_force(field)[0] for field in fields])
    print(f"  SU2's airfoil as it is: {before[-1]} for {truth}")
    rng = np.random.default_rng(given.seeds[0])
    for trials in zip(*(faults(field, rng) for field in fields)):
        found, stated = np.swapaxes([blank_force(field, outline) for _, field, outline in trials], 0, 1)
        print(f"  {trials[0][0]:30} {(found - before)[:, 0]} {stated[:, 0]}", flush=True)


def mean_of(fields: list[xr.Dataset], chosen: np.ndarray) -> xr.Dataset:
    mean = RunningMean()
    for index in chosen:
        mean.add(fields[index])
    return mean.result()


def snapshots(given: argparse.Namespace) -> None:
    rng = np.random.default_rng(given.seeds[0])
    for name in SNAPSHOTS:
        path = REFERENCE / "data/forces/delft_naca0012" / name
        fields = [even_field(each) for each in read_fields(path, length_units="m", velocity_units="m/s")]
        whole = mean_of(fields, np.arange(len(fields)))
        outline = find_body(whole)
        truth, uncertainty = blank_force(whole)
        print(f"{name}, all {len(fields)}: {truth} +/- {uncertainty} N/m")
        for label, names in (("without uv", ["u", "v", "u_std", "v_std"]), ("without stresses", ["u", "v"])):
            found, stated = blank_force(whole[names])
            print(f"  {label}: off by {found - truth}, stated {stated}")
        found, stated = np.swapaxes([blank_force(field, outline) for field in fields[:8]], 0, 1)
        print(f"  single snapshots: {rms((found - truth) / stated)} deviations rms from the mean")

        # Three resampled means stand for three phases. The force is linear in the snapshots, so that its scatter over
        # all possible draws follows from theirs.
        deviations = np.nan_to_num([(each.u - whole.u + 1j * (each.v - whole.v)).values for each in fields])
        for times in (np.zeros(1), PHASE_STEP * np.arange(3)):
            means = xr.concat([mean_of(fields, rng.integers(len(fields), size=given.samples)) for _ in times], "time")
            for label, each in (("parts", means), ("stresses", means.drop_dims("part"))):
                solution = solution_at(times, each, outline, clearance=0)
                effects = [integrate(weights, deviations) for weights in solution.band.sensitivity(solution.around)]
                scatter = np.sqrt(np.var(effects, axis=1).sum(axis=0) / given.samples)
                ratio = scatter / solution.sampling_and_gaps[0]
                print(f"  {len(times)} phase(s): sampling error over that stated from the {label} {ratio}")
