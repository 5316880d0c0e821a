"""Print the figures of docs/validation/models.md.

    python -m benchmarks.models [PART ...]

The parts are theory, stall, sheng, mixing, polar, sandia, rotors, chords, fields, attached, thesis and sensitivity.
Of these, stall, sheng, mixing, polar, sandia and thesis read the reference data (docs/data.md).
Times are CPU seconds, after compilation.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.optimize import least_squares

from benchmarks.locations import REFERENCE
from pivcore.geometry import Flow, Rotor
from pivcore.io import read_polar
from pivcore.models import StallModel, computed_polar, run_model, unsteady
from pivcore.models.beddoes_leishman import beddoes_leishman
from pivcore.models.polar import PolarTable
from pivcore.notes import read_notes
from tests.models import reference, sections
from tests.models.reference import THESIS_FLOW, THESIS_NORMAL, THESIS_ROTOR

AERO = REFERENCE / "data/aero"
STALLS = ("none", "oye", "oye-hermite", "beddoes-leishman", "sheng", "pereira")
FITTED = ("vortex_travel", "vortex_lag", "vortex_lift", "vortex_moment", "return_angle", "return_lag")  # of Sheng's
MIXING = [  # the double wake's SPREADING, WIDEST_CORE and CLEARANCE
    (0.09, 0.25, 0.3),
    *((0.18, 0.5, clearance) for clearance in (0.3, 0.5, 0.7)),
    (0.27, 0.5, 0.3),
    *((0.27, core, 0.5) for core in (0.25, 0.5, 0.75)),
    (0.36, 0.5, 0.5),
]


def theory() -> None:
    print(f"Joukowski: force off by {abs(sections.joukowski_error()):.2%}")
    for name, make, step in (("panel", sections.thin_panel, 0.145), ("vortex", sections.thin_line, 0.36)):
        print(f"{name}, steps of {step} chords: Wagner off by {sections.wagner_errors(make(), step).round(3)}")
        for k in (0.05, 0.1, 0.2, 0.5):
            print("  Theodorsen, k = {}: {:+.1%}, {:+.1f} deg".format(k, *sections.theodorsen_error(make(), k, step)))
    solver = sections.viscous_section(1e5)
    sections.pitch(solver, np.full(200, 0.4), 0.1)
    print(f"Kelvin after 200 stalled steps: {solver.bound.sum() + solver.free_circulation():.0e}")


def _double_wake_errors(loops: list[reference.Loop]) -> np.ndarray:
    cycles = [sections.double_wake_cycle(loop.reynolds, loop.k, loop.alpha) for loop in loops]
    return np.transpose([reference.loop_errors(loop, *cycle) for loop, cycle in zip(loops, cycles)])


def _span(values: np.ndarray, style: str = ".2f") -> str:
    return f"{values.min():{style}} to {values.max():{style}}"


def stall() -> None:
    errors = {name: reference.glasgow_errors(AERO, name) for name in STALLS}
    errors["double-wake"] = _double_wake_errors(list(reference.glasgow_runs(AERO).values()))
    for name, (cn, cm, _, least) in errors.items():
        print(
            f"Glasgow, {name}: rms Cn attached {cn[0]:.3f}, stalled {_span(cn[1:])}; rms Cm {_span(cm[1:])}, "
            f"least Cm {_span(least[1:], '+.0%')}"
        )
    for name in STALLS:
        cn, least = reference.s809_errors(AERO, name)
        print(f"S809, {name}: rms Cn {_span(cn)}, least Cm {_span(least, '+.0%')}")


def sheng() -> None:
    """Fit Sheng's vortex and return to six stalling runs, and judge them on the seventh."""
    loops = list(reference.glasgow_runs(AERO).values())[1:]
    low, high = (PolarTable(reference.glasgow_static(AERO, run)) for run in ("06000011", "06000051"))

    def loads(constants: np.ndarray, loop: reference.Loop) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        alpha, travel = np.radians(loop.alpha), np.full(loop.alpha.size, 2 * np.pi / loop.k / loop.alpha.size)
        rate = (np.roll(alpha, -1) - np.roll(alpha, 1)) / (2 * travel)
        model, table = StallModel.named("sheng", **dict(zip(FITTED, constants))), high if loop.reynolds > 1e6 else low
        cl, cd, cm = beddoes_leishman(table, model, alpha, rate, travel, np.full(alpha.size, loop.reynolds))
        return cl * np.cos(alpha) + cd * np.sin(alpha), cl * np.sin(alpha) - cd * np.cos(alpha), cm

    def misfit(constants: np.ndarray, known: list[reference.Loop]) -> np.ndarray:
        parts = []
        for loop in known:
            cn, cc, cm = loads(constants, loop)
            parts += [cn - loop.cn, 2 * (cc - loop.cc), 3 * (cm - loop.cm), [2 * np.log(cm.min() / loop.cm.min())]]
        return np.concatenate(parts)

    start = np.array([getattr(StallModel.named("sheng"), name) for name in FITTED], float)
    for left_out in loops:
        known = [loop for loop in loops if loop is not left_out]
        fit = least_squares(misfit, start, args=(known,), bounds=(0.01, 30), x_scale=start, diff_step=0.02, ftol=2e-3)
        cn, _, cm = loads(fit.x, left_out)
        error, _, _, least = reference.loop_errors(left_out, cn, cm)
        print(f"{fit.x.round(2)} on the run left out: rms Cn {error:.2f}, least Cm {least:+.0%}", flush=True)


def mixing() -> None:
    """Score the double wake's constants on the static run and on the six quicker stalling runs."""
    loops = [loop for loop in list(reference.glasgow_runs(AERO).values())[1:] if loop.k > 0.03]
    for spreading, core, clearance in MIXING:
        with patch.multiple(unsteady, SPREADING=spreading, WIDEST_CORE=core, CLEARANCE=clearance):
            static = [sections.stalled_normal(8e5, degrees) for degrees in (22, 30)]
            cn, _, peak, _ = _double_wake_errors(loops)
        print(
            f"{spreading}, {core}, {clearance}: static Cn at 22 and 30 deg {np.round(static, 2)}, "
            f"mean rms Cn {cn.mean():.3f}, greatest Cn {_span(peak, '+.0%')}",
            flush=True,
        )


def polar() -> None:
    cases = [
        ("NACA0018", 1.6e5, read_polar(AERO / "polars/naca0018_jacobs_re1.6e5.csv"), "Jacobs"),
        ("NACA0018", 1.5e6, reference.glasgow_static(AERO, "06000051"), "Glasgow"),
        ("NACA0015", 3.6e5, read_polar(AERO / "polars/naca0015_sheldahl_cactus.dat").sel(reynolds=3.6e5), "Sheldahl"),
        ("NACA0021", 1.6e5, read_polar(AERO / "polars/formats/qblade_aerodyn13_naca0021.dat"), "XFOIL"),
        ("NACA4412", 1e5, read_polar(AERO / "polars/formats/xfoil_naca4412_re1e5.txt"), "XFOIL"),
    ]
    for name, reynolds, known, source in cases:
        pair = [table.squeeze().sel(alpha=slice(-1, 20)) for table in (computed_polar(name, reynolds), known)]
        peaks, drags = [table.cl.max().item() for table in pair], [table.cd.min().item() for table in pair]
        print(
            f"{name} at {reynolds:.2g}, computed and {source}: Cl max {np.round(peaks, 2)}, Cd min {np.round(drags, 4)}"
        )


def sandia() -> None:
    ratios = np.arange(4.6, 5.9, 0.3)
    for name in ("none", "beddoes-leishman", "sheng", "pereira"):
        powers = [reference.sandia_power(AERO, ratio, stall=name) for ratio in ratios]
        print(
            f"Sandia 5 m, {name}: peak Cp {max(powers):.3f} at {ratios[np.argmax(powers)]:.1f} (measured 0.393 at 5.2)"
        )


def rotors(names: tuple[str, ...] = ("streamtube", "sheng", "vortex", "double-wake")) -> None:
    for label, (rotor, flow, measured) in reference.MEASURED_ROTORS.items():
        for name in names:
            if name == "sheng":
                result = run_model("streamtube", rotor, flow, stall=name)
            else:
                result = run_model(name, rotor, flow)
            print(
                f"{label}, {name}: Cp {result.power_coefficient.item():.2f} (measured {measured}), "
                f"CT {result.thrust_coefficient.item():.2f}, {[note.code for note in read_notes(result)]}",
                flush=True,
            )


def chords() -> None:
    """Set the polar models beside the panel method, on one thin blade in attached flow."""
    polar, flow = sections.linear_polar(), Flow(free_stream=10, tip_speed_ratio=3)
    polar, options = polar.assign(cl=1.046 * polar.cl), {"steps": 108, "spin_up": 3, "revolutions": 2}  # 6% thick
    for chord in (0.1, 0.2, 0.3, 0.5, 0.75):
        rotor = Rotor(radius=1, chord=chord, blades=1, airfoil="NACA0006", mount=0.5)
        results = (
            run_model("panel", rotor, flow, **options),
            run_model("vortex", rotor, flow, polar, **options),
            run_model("streamtube", rotor, flow, polar, steps=72),
        )
        powers = [result.power_coefficient.item() for result in results]
        print(f"c/R {chord}: Cp of panel, vortex and streamtube {np.round(powers, 2)}")


def fields() -> None:
    peak = run_model("panel", THESIS_ROTOR, THESIS_FLOW[4.5]).normal.max().item()
    with warnings.catch_warnings(action="ignore"):
        errors = [reference.recovered_force_error(THESIS_ROTOR, THESIS_FLOW[4.5], angle) for angle in range(0, 360, 60)]
    print(f"body_force on panel fields, every 60 deg, in % of the peak: {np.round(100 * np.array(errors) / peak, 2)}")


def attached() -> None:
    for displacement in (False, True):
        difference = reference.attached_difference(THESIS_ROTOR, displacement=displacement, steps=360, spin_up=6)
        print(f"double wake against panel at Re 1e9, {displacement=}: at most {difference:.1%} of the peak")


def _baseline() -> float:
    """Time plain NumPy on what a free wake does in every step: the velocities of 1000 vortices on one another."""
    points = np.exp(np.arange(1000) * (0.001 + 1j))
    start = time.process_time()
    for _ in range(20):
        apart = points[:, None] - points
        (1j * apart / (abs(apart) ** 2 + 0.01)).sum(axis=1)
    return (time.process_time() - start) / 20


def _against_thesis(name: str, ratio: float, note: str, changes: dict[str, float], **options: Any) -> None:
    rotor = replace(THESIS_ROTOR, **{"pitch": -0.83 if ratio == 4.5 else 0.0} | changes)
    run_model(
        name, rotor, THESIS_FLOW[ratio], **options, **({} if name == "streamtube" else {"steps": 12, "spin_up": 0})
    )
    start = time.process_time()
    result = run_model(name, rotor, THESIS_FLOW[ratio], **options)
    spent = time.process_time() - start
    print(
        f"TSR {ratio} {name} {note} {changes or ''}: rms {reference.thesis_error(result, ratio):.2f}, "
        f"{reference.at(result, list(THESIS_NORMAL[ratio])).round(2)}, "
        f"80 to 100 deg {result.normal.sel(azimuth=slice(80, 100)).mean().item():.2f}, "
        f"Cp {result.power_coefficient.item():.2f}, "
        f"converged {result.attrs['converged']}, {spent:.2f} s = {spent / _baseline():.0f} baselines",
        flush=True,
    )


def thesis() -> None:
    print(f"baseline: {_baseline() * 1e3:.1f} ms")
    for ratio in THESIS_FLOW:
        for name in ("streamtube", "vortex"):
            _against_thesis(name, ratio, "computed", {}, trip=0.08)
            for note, file in (("Jacobs", "jacobs_re1.6e5.csv"), ("Sheldahl", "sheldahl_cactus.dat")):
                _against_thesis(name, ratio, note, {}, polar=read_polar(AERO / f"polars/naca0018_{file}"))
        _against_thesis("vortex", ratio, "as in the thesis", {}, trip=0.08, curvature=False, stall="oye-hermite")
        _against_thesis("double-wake", ratio, "", {}, trip=0.08)
    _against_thesis("panel", 4.5, "", {})
    _against_thesis("panel", 4.5, "", {"chord": 0.0475})


def sensitivity() -> None:
    _against_thesis("double-wake", 2, "", {"mount": 0.4}, trip=0.08)
    for changes in ({"mount": 0.5}, {"pitch": 0.83}):
        for name in ("streamtube", "vortex", "double-wake"):
            _against_thesis(name, 4.5, "", changes, trip=0.08)
        _against_thesis("panel", 4.5, "", changes)
        _against_thesis("panel", 4.5, "", changes | {"chord": 0.0475})


if __name__ == "__main__":
    every = theory, stall, sheng, mixing, polar, sandia, rotors, chords, fields, attached, thesis, sensitivity
    parts: dict[str, Callable[[], None]] = {part.__name__: part for part in every}
    if not set(sys.argv[1:]) <= parts.keys():
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        parts[part]()
