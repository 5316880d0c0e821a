"""Measurements and rotors that the models are compared with, for the tests and for benchmarks/models.py."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from pivcore.geometry import Flow, Rotor
from pivcore.io import read_polar
from pivcore.loads import body_force
from pivcore.models import StallModel, dynamic_stall, panel_fields, run_model

THESIS_ROTOR = Rotor(radius=0.5, chord=0.06)
THESIS_FLOW = {4.5: Flow(free_stream=9.1, tip_speed_ratio=4.5), 2: Flow(free_stream=10.2, tip_speed_ratio=2)}
THESIS_NORMAL = {  # Castelein (2015), table E.1, without the values that it rejects
    4.5: {0: 0.124, 45: 2.117, 90: 2.775, 235: -0.438, 270: -0.229, 305: -0.281},
    2: {0: -0.035, 45: 1.345, 90: 0.304, 130: 0.387, 180: -0.004, 235: -0.497, 270: -0.426, 305: -0.539},
}
LONG_ROTOR = Rotor(radius=0.4, chord=0.3, airfoil="NACA0021", mount=0.5)  # of Reingewirtz and Greenblatt
MEASURED_ROTORS = {  # the rotor, its best operating point, and the Cp measured there
    "RM2": (  # with the mean chord of its tapered blades
        Rotor(radius=0.5375, chord=0.0533, blades=3, airfoil="NACA0021", mount=0.5),
        Flow(free_stream=1.2, tip_speed_ratio=3.1, density=1000, kinematic_viscosity=1e-6),
        0.370,
    ),
    "RVAT": (
        Rotor(radius=0.5, chord=0.14, blades=3, airfoil="NACA0020", mount=0.5),
        Flow(free_stream=1.0, tip_speed_ratio=1.9, density=1000, kinematic_viscosity=1e-6),
        0.262,
    ),
    "Reingewirtz": (LONG_ROTOR, Flow(free_stream=6.1, tip_speed_ratio=0.97), 0.27),
}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def at(result, azimuth, name="normal"):
    return np.interp(azimuth, result.azimuth, result[name], period=360)


def thesis_error(result, ratio):
    measured = THESIS_NORMAL[ratio]
    return rms(at(result, list(measured)) - list(measured.values()))


def glasgow_static(aero, run):
    """The upstroke of a static run, as a polar."""
    _, alpha, cn, cc, cm = np.loadtxt(aero / f"dynamic_stall/naca0018_glasgow/{run}_coeffs.dat", comments="%").T
    up = np.arange(np.argmax(alpha) + 1)
    angle = np.radians(alpha[up])
    loads = (cn[up] + 1j * cc[up]) * np.exp(-1j * angle)
    values = {"cl": loads.real, "cd": -loads.imag, "cm": cm[up]}
    return xr.Dataset({name: ("alpha", column) for name, column in values.items()}, coords={"alpha": alpha[up]})


class Loop(NamedTuple):
    """One measured cycle of a pitching section, with the incidence in degrees."""

    reynolds: float
    k: float
    alpha: np.ndarray
    cn: np.ndarray
    cc: np.ndarray
    cm: np.ndarray


def glasgow_runs(aero):
    """The moving runs by name. The first stays attached, and the rest stall."""
    folder, runs = aero / "dynamic_stall/naca0018_glasgow", {}
    for line in (folder / "runs.csv").read_text().splitlines()[1:]:
        run, motion, _, _, reynolds, _, k = line.split(",")[:7]
        if motion != "static":
            runs[run] = Loop(float(reynolds), float(k), *np.loadtxt(folder / f"{run}_coeffs.dat", comments="%").T[1:])
    return runs


def loop_errors(loop, cn, cm):
    """The rms errors in Cn and Cm, and the relative errors of the greatest Cn and the least Cm."""
    return rms(cn - loop.cn), rms(cm - loop.cm), cn.max() / loop.cn.max() - 1, cm.min() / loop.cm.min() - 1


def glasgow_errors(aero, name):
    """The `loop_errors` of each run, shape (4, runs), with the static run at the nearer Reynolds number as polar."""
    stall = StallModel.named(name, nose_angle=32) if name == "pereira" else name
    errors = []
    for loop in glasgow_runs(aero).values():
        polar = glasgow_static(aero, "06000051" if loop.reynolds > 1e6 else "06000011")
        found = dynamic_stall(polar, loop.alpha, reduced_frequency=loop.k, stall=stall)
        errors.append(loop_errors(loop, found.cn.values, found.cm.values))
    return np.transpose(errors)


def s809_errors(aero, name):
    """The rms error in Cn and the relative error of the least Cm, shape (2, loops), on the loops that pass 20 degrees.

    The files have no time, so each stroke is compared at equal angles.
    """
    folder, errors = aero / "dynamic_stall/s809_osu", []
    alpha, *columns = np.loadtxt(folder / "static_re1e6.txt").T
    polar = xr.Dataset({key: ("alpha", values) for key, values in zip(("cl", "cd", "cm"), columns)}, {"alpha": alpha})
    stall = StallModel.named(name, nose_angle=17) if name == "pereira" else name
    for path in sorted(folder.glob("mean*.txt")):
        alpha, cl, cd, cm = np.loadtxt(path).T
        if alpha.max() < 20:
            continue
        middle, amplitude, phase = alpha.min() + np.ptp(alpha) / 2, np.ptp(alpha) / 2, np.arange(128) * np.pi / 64
        k = int(path.stem.rpartition("k")[2]) / 1000
        found = dynamic_stall(polar, middle - amplitude * np.cos(phase), reduced_frequency=k, stall=stall)
        stroke = np.where(np.roll(alpha, -1) > np.roll(alpha, 1), 1, -1)
        measured_phase = stroke * np.arccos(np.clip((middle - alpha) / amplitude, -1, 1))
        cn = cl * np.cos(np.radians(alpha)) + cd * np.sin(np.radians(alpha))
        error = np.interp(measured_phase, phase, found.cn, period=2 * np.pi) - cn
        errors.append((rms(error), found.cm.min().item() / cm.min() - 1))
    return np.transpose(errors)


def dissipation(result, blades):
    """The power that a streamtube result takes from the wind at its blades, less that at its shaft, as a Cp."""
    angle = np.radians(result.azimuth)
    thrust = result.normal * np.sin(angle) - result.tangential * np.cos(angle)
    return float(blades / 2 * (result.wind * thrust).mean() - result.power_coefficient)


def sandia_power(aero, ratio, slices=8, **options):
    """Cp of the Sandia 5 m Darrieus rotor at 150 rpm, from slices of a parabolic blade mounted as in OWENSAero."""
    polar = read_polar(aero / "polars/naca0015_sheldahl_cactus.dat")
    height = (np.arange(slices) + 0.5) / slices
    radii, leans = 1 - height**2, np.degrees(np.arctan(2 * height * 2.5 / 2.55))
    flow = Flow(free_stream=2.5 * 5 * np.pi / ratio, tip_speed_ratio=ratio, density=0.98, kinematic_viscosity=1.85e-5)
    powers = [
        run_model(
            "streamtube",
            Rotor(radius=2.5 * radius, chord=0.1524, blades=3, airfoil="NACA0015", mount=0.4),
            replace(flow, tip_speed_ratio=ratio * radius),
            polar,
            lean=lean,
            **options,
        ).power_coefficient
        for radius, lean in zip(radii, leans)
    ]
    return float(np.average(powers, weights=radii))


def recovered_force_error(rotor, flow, azimuth, *, spacing=0.04, **options):
    """The force that `body_force` finds in the panel method's fields, less the panel method's, as a coefficient."""
    centre = rotor.outline(azimuth).mean(axis=0)
    offsets = np.arange(-1.5, 1.5, spacing) * rotor.chord
    fields = panel_fields(rotor, flow, azimuth, centre[0] + offsets, centre[1] + offsets, **options)
    found = body_force(fields[["u", "v"]], fields.outline.values, density=flow.density, kinematic_viscosity=1e-12)
    return float(np.hypot(found.fx[1] - fields.fx[1], found.fy[1] - fields.fy[1]) / rotor.force_scale(flow))


def attached_difference(rotor, *, displacement, reynolds=1e9, ratio=5, **options):
    """The greatest difference in normal force between the double wake and the panel method, over the peak."""
    flow = Flow(free_stream=10, tip_speed_ratio=ratio, kinematic_viscosity=10 * ratio * rotor.chord / reynolds)
    inviscid = run_model("panel", rotor, flow, **options)
    viscous = run_model("double-wake", rotor, flow, displacement=displacement, **options)
    return float(abs(at(viscous, inviscid.azimuth) - inviscid.normal).max() / abs(inviscid.normal).max())
