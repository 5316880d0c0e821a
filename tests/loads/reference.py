"""Forces from the reference data in ../shared, for the tests and for benchmarks/loads_accuracy.py."""

import warnings

import h5py
import numpy as np
import xarray as xr

from pivcore import make_field, read_field
from pivcore.geometry import area_and_centroid, naca_outline
from pivcore.loads import body_force, find_body
from tests.loads.flows import pairs

FREQUENCIES = {"steady_a00": 0, "pitch_a00": 0.684932, "pitch_a09": 0.684932, "pitchfast_a00": 2.739726}


def rms(values, axis=0):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def airfoil_frames(shared, name):
    """Yield a simulated airfoil's field, outlines, solver's force and enclosed fluid's inertia, frame by frame.

    Stored frames are a period or more apart, so a pitching flow is given at three close times of a harmonic fit.
    """
    with h5py.File(shared / "data/aero/flows" / f"naca0012_re1000_{name}.h5") as file:
        x, y, t, u, v, body, force = (file[key][:] for key in ("x", "y", "t", "u", "v", "body", "force"))
    frequency = FREQUENCIES.get(name, 0)

    def harmonics(times):
        angles = 2 * np.pi * frequency * np.outer(times, [1, 2, 3])
        return np.column_stack([np.ones(len(times)), np.sin(angles), np.cos(angles)])

    for frame, time in enumerate(t):
        times, weights, inertia = [time], np.eye(len(t))[[frame]], 0
        if frequency:
            times = time + np.array([-0.01, 0, 0.01]) / frequency
            weights = harmonics(times) @ np.linalg.pinv(harmonics(t))
            area, centroid = area_and_centroid(body[frame])
            inertia = -area * (2 * np.pi * frequency) ** 2 * np.array([0, centroid[1]])
        planes = {key: (("time", "y", "x"), np.tensordot(weights, part, 1)) for key, part in (("u", u), ("v", v))}
        yield xr.Dataset(planes, {"time": times, "y": y, "x": x}), np.tensordot(weights, body, 1), force[frame], inertia


def airfoil_errors(shared, name, frames=slice(None)):
    """Return the errors of the band's and the flux equation's coefficients, and the inertia's, as (frame, 3, xy)."""
    errors = []
    for field, outlines, force, inertia in list(airfoil_frames(shared, name))[frames]:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = body_force(field, outlines, density=1, kinematic_viscosity=1e-3).isel(time=len(outlines) // 2)
        # The solver's force is that on the surface alone, which leaves out what accelerates the fluid inside.
        errors.append([result.band_force - force - inertia, result.flux_mean - force - inertia, np.zeros(2) + inertia])
    return 2 * np.array(errors)


def measured_airfoil(shared):
    """Return the wind-tunnel field at 5 degrees, and the outline that fits it."""
    section = naca_outline("NACA0012") @ [1, 1j]
    outline = pairs(0.002 - 0.012j + 0.1 * section * np.exp(1j * np.radians(5)))
    return read_field(shared / "data/vectors/davis_airfoil/alpha05_avg/B00001.dat"), outline


# Two groups' mean fields, and what a hot wire, a wake survey or the circulation gives: N/m, and its uncertainty.
MEASURED = {
    "forces/delft_naca0012/alpha00_Avg_Stdev": {"fx": (0.11, 0.02), "fy": (0.45, 0.1), "wake_drag": (0.116, 0)},
    "forces/delft_naca0012/alpha05_Avg_Stdev": {"fx": (0.20, 0.03), "fy": (-3.09, 0.06), "wake_drag": (0.124, 0)},
    "vectors/davis_airfoil/alpha00_avg": {"fx": (0.10, 0.02), "wake_drag": (0.10, 0)},
    "vectors/davis_airfoil/alpha05_avg": {"fy": (-3.2, 0.05)},
}


def measured_field(shared, name, *, deviations=True):
    folder = shared / "data" / name
    return read_field(folder / "B00001.dat", deviation=folder / "B00002.dat" if deviations else None)


def measured_force(shared, name, *, deviations=True):
    """Return the loads of a measured mean field, as `pivcore loads` finds them with its defaults."""
    field = measured_field(shared, name, deviations=deviations)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return body_force(field, find_body(field), density=1.2, kinematic_viscosity=1.5e-5, clearance=0)


def su2_airfoil(shared):
    """Return the loads of SU2's airfoil, and its own force, moment, outline and pressure coefficients."""
    with h5py.File(shared / "data/forces/su2_naca0012_re6e6.h5") as file:
        known = {name: file[name][()] for name in file}
    body = known["body"] @ [1, 1j]
    tail = body[np.argmax(body.real)]
    nose = body[np.argmax(abs(body - tail))]
    field = make_field(*(known[name] for name in "xyuv"))
    pivot = pairs(nose + (tail - nose) / 4)
    return body_force(field, known["body"], density=1, kinematic_viscosity=1 / 6e6, pivot=pivot, free_stream=1), known
