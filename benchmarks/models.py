"""Print the figures of docs/models.md.

    python -m benchmarks.models [theory] [stall] [polar] [sandia] [fields] [attached] [thesis] [sensitivity]

All but theory, fields, attached and sensitivity read the reference data (docs/data.md).
Times are CPU seconds, after compilation.
"""

import sys
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.locations import REFERENCE
from pivcore.io import read_polar
from pivcore.models import computed_polar, run_model
from tests.models import reference, sections
from tests.models.reference import THESIS_FLOW, THESIS_NORMAL, THESIS_ROTOR

AERO = REFERENCE / "data/aero"


def theory() -> None:
    print(f"Joukowski: force off by {abs(sections.joukowski_error()):.2%}")
    for name, make, step in (("panel", sections.thin_panel, 0.145), ("vortex", sections.thin_line, 0.36)):
        print(f"{name}, steps of {step} chords: Wagner off by {sections.wagner_errors(make(), step).round(3)}")
        for k in (0.05, 0.1, 0.2, 0.5):
            print("  Theodorsen, k = {}: {:+.1%}, {:+.1f} deg".format(k, *sections.theodorsen_error(make(), k, step)))
    solver = sections.viscous_section(1e5)
    sections.pitch(solver, np.full(200, 0.4), 0.1)
    print(f"Kelvin after 200 stalled steps: {solver.bound.sum() + solver.free_circulation():.0e}")


def stall() -> None:
    runs = list(reference.glasgow_runs(AERO))
    errors = {name: reference.glasgow_errors(AERO, name) for name in ("none", "beddoes-leishman", "sheng", "pereira")}
    errors["double-wake"] = {}
    for run, reynolds, k, alpha, cn in runs:
        count = round(np.pi / k / 0.1)
        phase = np.argmin(alpha) / alpha.size + np.arange(-count // 4, count) / count
        harmonics = np.fft.rfft(np.radians(alpha))[:6] / alpha.size * np.r_[1, [2] * 5]
        angle = (np.exp(2j * np.pi * np.outer(phase, range(6))) @ harmonics).real
        force = sections.pitch(sections.viscous_section(reynolds), angle, np.pi / k / count) * np.exp(1j * angle)
        measured = np.interp(phase, np.arange(cn.size) / cn.size, cn, period=1)
        errors["double-wake"][run] = reference.rms((force.imag - measured)[-count:])
    for name, by_run in errors.items():
        attached, *stalled = by_run.values()
        print(f"Glasgow rms Cn, {name}: attached {attached:.3f}, stalled {min(stalled):.2f} to {max(stalled):.2f}")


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
        f"{reference.at(result, list(THESIS_NORMAL[ratio])).round(2)}, Cp {result.power_coefficient.item():.2f}, "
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
        _against_thesis("double-wake", ratio, "", {}, trip=0.08)
    _against_thesis("panel", 4.5, "", {})
    _against_thesis("panel", 4.5, "", {"chord": 0.0475})


def sensitivity() -> None:
    for changes in ({"mount": 0.5}, {"pitch": 0.83}):
        for name in ("streamtube", "vortex", "double-wake"):
            _against_thesis(name, 4.5, "", changes, trip=0.08)
        _against_thesis("panel", 4.5, "", changes)
        _against_thesis("panel", 4.5, "", changes | {"chord": 0.0475})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (theory, stall, polar, sandia, fields, attached, thesis, sensitivity)}
    if not set(sys.argv[1:]) <= parts.keys():
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        parts[part]()
