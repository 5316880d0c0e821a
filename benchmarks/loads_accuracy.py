"""Print the error over the stated uncertainty, for every family of flows whose loads are known.

    python benchmarks/loads_accuracy.py [FAMILY ...] [--seeds 0 1] [--trials]

A family is sound if the rms of that ratio is 0.4 to 1.2 and none exceeds 4. The status is 1 unless all are, and 90% of
all loads are within 2. The uncertainty includes the truth's own. All families but the first three need the data of
docs/data.md. One seed of all takes about ten minutes of CPU time.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.known_loads import Trial, exact, measured, rotors, solvers

SOUND_RMS, FARTHEST, LEAST_COVERED = (0.4, 1.2), 4, 0.9
FAMILIES = {  # with the constants that each has helped to set
    exact.at_rest: "",
    exact.moving: "wall",
    exact.tracked: "",
    solvers.blade: "wall",
    solvers.blade_tracked: "wall",
    solvers.blade_shadows: "gaps, in loads and pressure",
    solvers.airfoils: "",
    solvers.su2: "",
    rotors.one_passage: "method",
    rotors.many_passages: "eddies",
    rotors.other_rigs: "",
    measured.runs: "band's shape",
    measured.stall: "eddies",
    measured.disturbed: "",
    measured.separated_pressure: "loss of pressure",
    measured.other_pressure: "steepening at the wall",
}


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def joined(trials: list[Trial], name: str) -> np.ndarray:
    return np.concatenate([np.ravel(getattr(trial, name)) for trial in trials])


def summary(trials: list[Trial]) -> str:
    scores, errors, stated = (abs(joined(trials, name)) for name in ("scores", "errors", "stated"))
    ratios = f"{rms(scores):6.2f}{scores.max():6.1f}{np.mean(scores <= 2):6.0%}"
    return f"{scores.size:6}{rms(errors):8.3f}{rms(stated):8.3f}{ratios}"


def details(trial: Trial) -> str:
    if trial.budget is None:
        return ""
    main = trial.budget.sortby(-trial.budget)[:3]
    words = ", ".join(f"{source} {size:.3f}" for source, size in zip(main.source.values, main.values))
    values = "; ".join(
        f"{a:.3f} +/- {b:.3f} for {c:.3f}" for a, b, c in zip(trial.found.flat, trial.stated.flat, trial.truth.flat)
    )
    return f"  {words}" + (f"\n{'':8}{values}" if trial.found.ndim == 1 else "")


def main() -> bool:
    by_name = {family.__name__: family for family in FAMILIES}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("families", nargs="*", default=list(by_name), help=", ".join(by_name))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--trials", action="store_true", help="list each trial, with its main sources")
    given = parser.parse_args()
    if unknown := set(given.families) - set(by_name):
        parser.error(f"there is no family {unknown.pop()!r}. Choose from {', '.join(by_name)}.")
    warnings.simplefilter("ignore", UserWarning)
    print(f"{'':58}{'count':>6}{'error':>8}{'stated':>8}{'rms':>6}{'most':>6}{'in 2':>6}  set the constants of")
    sound, loads = True, []
    for family in map(by_name.get, given.families):
        trials = [trial for seed in given.seeds for trial in family(seed)]
        scores = joined(trials, "scores")
        fine = SOUND_RMS[0] <= rms(scores) <= SOUND_RMS[1] and abs(scores).max() <= FARTHEST
        print(f"{'ok ' if fine else 'OUT'} {family.__doc__:54}{summary(trials)}  {FAMILIES[family]}", flush=True)
        for trial in trials if given.trials else ():
            print(f"{'':6}{trial.name[-50:]:52}{summary([trial])}{details(trial)}", flush=True)
        sound &= fine
        loads += [trial for trial in trials if trial.budget is not None]
    if loads:
        print(f"{'':4}{'All forces and moments':54}{summary(loads)}")
        sound &= np.mean(abs(joined(loads, "scores")) <= 2) >= LEAST_COVERED
    return sound


if __name__ == "__main__":
    sys.exit(not main())
