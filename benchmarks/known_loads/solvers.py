"""Flows from other people's solvers: a blade in OpenFOAM, airfoils in ibpm_py, and SU2's airfoil and cylinder."""

from collections.abc import Iterator, Sequence

import h5py
import numpy as np
import xarray as xr

from benchmarks.cases.closed_forms import pairs, window_noise
from benchmarks.known_loads import Trial, judged, series
from benchmarks.locations import REFERENCE
from pivcore.loads import body_force
from tests.loads.reference import FREQUENCIES, airfoil_frames, su2_airfoil

STATIONS = range(30, 181, 30)
BLADE_NOISE, BLADE_TRUTH = 0.01, 0.02  # in winds; the solver's uncertainty, a judgement


def stored(name: str) -> dict[str, np.ndarray]:
    with h5py.File(REFERENCE / "data" / name) as file:
        return {key: file[key][()] for key in file}


def blade_loads(
    station: int, seed: int, frames: Sequence[int] = (1, 2, 3), jitter: float = 0, shadow: complex = 0
) -> tuple[xr.Dataset, dict[str, np.ndarray]]:
    """Return the loads at the middle frame, and the solver's data. Chord, wind and density are 1.

    A `shadow` has that width, and that direction against the radius.
    """
    known, frames = stored(f"more_forces/blade_{station:03d}.h5"), list(frames)
    flow, outlines = (known["u"] + 1j * known["v"])[frames], known["body"][frames] @ [1, 1j]
    flow += window_noise(flow.shape, BLADE_NOISE, 1000 * seed + station)
    for plane, centre in zip(flow, outlines.mean(axis=1)):
        along = (known["x"] + 1j * known["y"][:, None] - centre) * np.exp(-1j * np.angle(centre * shadow))
        plane[(along.real > 0) & (abs(along.imag) < abs(shadow) / 2)] = complex(np.nan, np.nan)
    outlines += np.random.default_rng(seed + station).normal(0, jitter, (len(frames), 1, 2)) @ [1, 1j]
    field = series(known["t"][frames], known["x"], known["y"], flow)
    options = {"density": 1, "kinematic_viscosity": 0.004, "pivot": known["pivot"][2], "contours": 3, "span": 1}
    return body_force(field, pairs(outlines), **options).isel(time=len(frames) // 2), known


def _blade(name: str, station: int, seed: int, **faults: Sequence[int] | complex) -> Trial:
    result, known = blade_loads(station, seed, **faults)
    return judged(f"{station} degrees{name}", result, [*known["force"][2], known["moment"][2]], BLADE_TRUTH)


def blade(seed: int) -> Iterator[Trial]:
    """OpenFOAM blade"""
    return (_blade("", station, seed) for station in STATIONS)


def blade_tracked(seed: int) -> Iterator[Trial]:
    """OpenFOAM blade, jittering outlines or two frames"""
    for station, jitter in ((30, 0.001), (90, 0.0003), (150, 0.003)):
        yield _blade(f", jitter {jitter}", station, seed, jitter=jitter)
    yield _blade(", five frames", 120, seed, frames=range(5), jitter=0.001)
    for station in (60, 180):
        yield _blade(", two frames", station, seed, frames=(1, 3))


def blade_shadows(seed: int) -> Iterator[Trial]:
    """OpenFOAM blade, shadows of 0.3 to 1 chord"""
    for station, shadow in zip(STATIONS, (-0.8, 0.6, -0.4j, 1, 0.5j - 0.5, -0.3)):
        yield _blade(f", shadow {abs(shadow):.1f}", station, seed, shadow=shadow)


def airfoils(_: int) -> Iterator[Trial]:
    """Pitching airfoils of ibpm_py, without noise"""
    for name in filter(FREQUENCIES.get, FREQUENCIES):
        results, truths = [], []
        for field, outlines, force, inertia in list(airfoil_frames(REFERENCE, name))[1::2]:
            results.append(body_force(field, outlines, density=2, kinematic_viscosity=1e-3, contours=3).isel(time=1))
            truths.append(2 * (force + inertia))  # the solver leaves out the fluid inside
        yield judged(name, xr.concat(results, "time"), truths)


def su2(_: int) -> Iterator[Trial]:
    """SU2's airfoil and cylinder, without noise"""
    result, known = su2_airfoil(REFERENCE)
    yield judged("airfoil", result, [*known["force"], known["moment"].item()], [0.001, 0.003, 0.001])
    known = stored("forces/su2_cylinder_re200.h5")
    field = series(known["t"], known["x"], known["y"], known["u"] + 1j * known["v"])
    result = body_force(field, known["body"], density=1, kinematic_viscosity=1 / 200, contours=3)
    yield judged("cylinder", result.isel(time=slice(1, 4)), known["force"][1:4], 0.01)  # its mesh is coarse
