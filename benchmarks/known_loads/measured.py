"""Measured airfoils and a measured cylinder, and the pressure on every body whose pressure is known."""

from collections.abc import Iterator

import h5py
import numpy as np
import xarray as xr
from scipy import ndimage

from benchmarks.cases.closed_forms import RING, Ellipse, pairs
from benchmarks.known_loads import Trial, judged, series
from benchmarks.known_loads.solvers import STATIONS, blade_loads, stored
from benchmarks.locations import REFERENCE
from pivcore import make_field, read_field
from pivcore.fields.mean import RunningMean
from pivcore.io import read_fields
from pivcore.loads import body_force, find_body, mirrored, pressure_field
from pivcore.loads.planes import even_field
from tests.loads.flows import noisy
from tests.loads.reference import MEASURED, measured_force, su2_airfoil

AIR = {"density": 1.2, "kinematic_viscosity": 1.5e-5}
SCALE_ERROR = 0.015  # across the field: the largest net outflow of seven runs of the experiment
CYLINDER = REFERENCE / "data/more_forces/rough_cylinder"
AXIS, DIAMETER, SPEED, TAP_ERROR = -0.06, 0.0508, 3.79, 0.03  # m, m, m/s, and as a coefficient; all the owner's


def _round_blank(field: xr.Dataset, outline: np.ndarray | None = None) -> xr.Dataset:
    return body_force(field, find_body(field) if outline is None else outline, clearance=0, contours=3, **AIR)


def _taps(angles: np.ndarray) -> np.ndarray:
    """Return the cylinder's pressure coefficient at `angles` in rad from the nose."""
    import pandas

    table = pandas.read_excel(CYLINDER / "10_8_24.xlsx").dropna(subset="theta.1")
    return np.interp(np.degrees(angles), table["theta.1"], table["Cp.1"])


def _cylinder() -> xr.Dataset:
    field = mirrored(read_field(CYLINDER / "cylinder0001_2.csv"), y=AXIS)
    outline = pairs(DIAMETER / 2 * RING + 1j * AXIS)
    return body_force(field, outline, density=1.225, kinematic_viscosity=1.5e-5, free_stream=SPEED)


def runs(_: int) -> Iterator[Trial]:
    """Measured airfoils and cylinder"""
    for name, references in MEASURED.items():
        names = [load for load in references if load != "wake_drag"]
        yield judged(name, measured_force(REFERENCE, name), *np.transpose([references[key] for key in names]), names)
    angles, scale = np.linspace(0, np.pi, 361), 1.225 * SPEED**2 * DIAMETER / 2
    drag = scale * np.trapezoid(_taps(angles) * np.cos(angles), angles)
    yield judged("cylinder", _cylinder(), [drag], TAP_ERROR * scale)


def stall(_: int) -> Iterator[Trial]:
    """Measured stall: parts of 100 snapshots against the whole"""
    path = REFERENCE / "data/forces/delft_naca0012/alpha15_snapshots.h5"
    fields = [even_field(each) for each in read_fields(path, length_units="m", velocity_units="m/s")]

    def mean_of(chosen: list[xr.Dataset]) -> xr.Dataset:
        mean = RunningMean()
        for field in chosen:
            mean.add(field)
        return mean.result()

    whole = mean_of(fields)
    outline = find_body(whole)
    truth = _round_blank(whole, outline).band_force.values
    parts = {"mean and deviations": whole[["u", "v", "u_std", "v_std"]], "bare mean": whole[["u", "v"]]}
    parts |= {f"every tenth from {first}": mean_of(fields[first::10]) for first in range(4)}
    parts |= {f"snapshot {index}": fields[index] for index in range(4)}
    return (judged(name, _round_blank(part, outline), truth) for name, part in parts.items())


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


def disturbed(seed: int) -> Iterator[Trial]:
    """SU2's airfoil with the faults of a measurement"""
    field, truth = su2_as_measured()
    for name, faulty, outline in faults(field, np.random.default_rng(seed)):
        yield judged(name, _round_blank(faulty, outline), truth, AIR["density"] * 10 * np.array([0.001, 0.003]))


def _surface(name: str, result: xr.Dataset, points: np.ndarray, truth: np.ndarray, uncertainty: float = 0) -> Trial:
    nearest = abs((result.surface_points.values @ [1, 1j])[:, None] - points).argmin(axis=1)
    return Trial(name, result.surface_cp.values, result.surface_cp_uncertainty.values, truth[nearest], uncertainty)


def separated_pressure(seed: int) -> Iterator[Trial]:
    """Surface Cp: a cylinder's taps, and the OpenFOAM blade"""
    taps = _taps(np.pi - abs(np.angle(RING)))
    yield _surface("taps", _cylinder(), DIAMETER / 2 * RING + 1j * AXIS, taps, TAP_ERROR)
    for station in STATIONS:
        result, known = blade_loads(station, seed)
        wall, truth = known["body"][2] @ [1, 1j], 2 * known["wall_pressure"][2] / float(result.wind_speed) ** 2
        yield _surface(f"blade, {station} degrees", result, (wall + np.roll(wall, -1)) / 2, truth)


def other_pressure(seed: int) -> Iterator[Trial]:
    """Cp: SU2's airfoil and cylinder, and ellipses"""
    result, known = su2_airfoil(REFERENCE)
    yield _surface("SU2's airfoil", result, known["body"] @ [1, 1j], known["body_cp"])
    for thickness in (0.3, 0.7):
        body = Ellipse(thickness=thickness, stream=1, pitch=0.15, frequency=0)
        field, wall = body.film(np.zeros(1), vectors=40, half_width=1, seed=seed).isel(time=0), body.outline(0)
        result = body_force(field, pairs(wall), density=1, kinematic_viscosity=0, contours=3)
        yield _surface(f"ellipse {thickness}", result, wall, 1 - abs(body.velocity(1.0001 * wall, 0)) ** 2)
    known = stored("forces/su2_cylinder_re200.h5")
    field = series(known["t"][1:4], known["x"], known["y"], (known["u"] + 1j * known["v"])[1:4])
    found = pressure_field(field, known["body"], density=2, kinematic_viscosity=1 / 200)[1, ::6, ::6]
    truth = 2 * known["p"][2, ::6, ::6]
    seen = np.isfinite(found.values + truth)
    truth = truth[seen] + np.median((found.values - truth)[seen])  # the solver's zero is elsewhere
    yield Trial("field round SU2's cylinder", found.values[seen], found.pressure_uncertainty.values[seen], truth)
