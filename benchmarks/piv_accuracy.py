"""Rms error on synthetic pairs with a known displacement, beside the open PIV codes.

python benchmarks/piv_accuracy.py --peer-python .venv-peers/bin/python [--figure docs/images/piv_accuracy.png]
"""

import argparse
from dataclasses import replace

import numpy as np
from cases import particle_cases, turbulent_cases
from matplotlib.figure import Figure
from peers import add_peer_option, run_peer

import pivcore

PEERS = ("pairs", "pairs-tophat", "pivtools", "pivtools-fast", "openpiv")
PRESETS = {"pivcore": "default", "pivcore fine": "fine", "pivcore fast": "fast"}
TURBULENT = "turbulence", "broadband_fine"  # besides all of `turbulent_cases`


def draw(errors: dict[str, list[float]], names: list[str], path: str) -> None:
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    axes = figure.subplots()
    for (code, values), marker in zip(errors.items(), "oDX^vsP*"):
        ours = code.startswith("pivcore")
        offset = 0.12 if ours else -0.12
        axes.semilogy(np.arange(len(names)) + offset, values, marker, label=code, mfc=None if ours else "none")
    axes.set_xticks(range(len(names)), names, rotation=30, ha="right")
    axes.set_ylabel("rms error (px)")
    axes.grid(axis="y", alpha=0.3, which="both")
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)


def measure(case: particle_cases.Case, pair: list[np.ndarray], preset: str) -> tuple[float, float]:
    """Return the rms error, and the share of errors within twice the uncertainty."""
    field = pivcore.piv(*pair, preset=preset)
    x, y = np.meshgrid(field.x, field.y)
    covered = [abs(field[k] - true) <= 2 * field[f"{k}_uncertainty"] for k, true in zip("uv", case.flow(x, y))]
    return particle_cases.score(case, x, y, field.u.values, field.v.values)[0], float(np.mean(covered))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_peer_option(parser)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--figure")
    args = parser.parse_args()
    like = particle_cases.CASES["turbulence"]
    cases = particle_cases.CASES | {
        "broadband_fine": replace(like, flow=turbulent_cases.waves(args.seed, 0.5, 20)),
        "broadband_strong": replace(like, flow=turbulent_cases.waves(args.seed + 1, 1.5, 40)),
        "broadband_faint": replace(like, flow=turbulent_cases.waves(args.seed + 2, 0.15, 32), noise=60, lost=0.15),
    }
    simulated = turbulent_cases.cases(args.seed)
    cases |= simulated
    peers = PEERS if args.peer_python else ()
    errors: dict[str, list[float]] = {code: [] for code in (*PRESETS, *peers)}
    print(
        "| Case | Default | Fine | Fast | Best peer | Default / peer | Fine / peer | Within 2 sigma |\n"
        + "|---" * 8
        + "|"
    )
    ratios: dict[str, list[np.ndarray]] = {"smooth": [], "turbulent": []}
    for name, case in cases.items():
        pair = particle_cases.image_pair(case, args.seed)
        ours, covered = np.transpose([measure(case, pair, preset) for preset in PRESETS.values()])
        results = (run_peer(args.peer_python, peer, *pair) for peer in peers)
        theirs = [particle_cases.score(case, *(result[key] for key in "xyuv"))[0] for result in results]
        for values, error in zip(errors.values(), (*ours, *theirs)):
            values.append(error)
        best, peer = min(zip(theirs, peers), default=(np.nan, "none"))
        ratios["turbulent" if name in (*TURBULENT, *simulated) else "smooth"].append(ours / best)
        cells = [f"{error:.4f}" for error in ours] + [f"{best:.4f} `{peer}`"]
        cells += [f"{error / best:.2f}" for error in ours[:2]] + [", ".join(f"{100 * each:.1f}" for each in covered)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    for kind, rows in ratios.items():
        means = dict(zip(PRESETS.values(), np.exp(np.log(rows).mean(axis=0)).round(2).tolist()))
        print(f"Geometric mean of our error over the best peer's, {len(rows)} {kind} cases: {means}")
    if args.figure:
        draw(errors, list(cases), args.figure)


if __name__ == "__main__":
    main()
