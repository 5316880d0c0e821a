"""Rms error on synthetic pairs with a known displacement, beside the open PIV codes.

python benchmarks/piv_accuracy.py --peer-python .venv-peers/bin/python [--figure docs/images/piv_accuracy.png]
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from cases import particle_cases
from matplotlib.figure import Figure
from peers import add_peer_option, run_peer

import pivcore

PEERS = ("pairs", "pairs-tophat", "pivtools", "pivtools-fast", "openpiv")


def waves(seed: int, rms: float, shortest: float) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    """Broadband flow: 150 transverse waves with a -5/3 spectrum from 300 px down to `shortest`."""
    rng = np.random.default_rng(seed)
    lengths = np.geomspace(shortest, 300, 150)
    angles, phases = rng.uniform(0, 2 * np.pi, (2, 150))
    amplitudes = 2 * rms * lengths ** (1 / 3) / np.linalg.norm(lengths ** (1 / 3))

    def flow(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total: Any = 4.0
        for length, angle, phase, amplitude in zip(lengths, angles, phases, amplitudes):
            along = x * np.cos(angle) + y * np.sin(angle)
            total = total + 1j * np.exp(1j * angle) * amplitude * np.sin(2 * np.pi * along / length + phase)
        return total.real, total.imag

    return flow


def draw(errors: dict[str, list[float]], names: list[str], path: str) -> None:
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    for (code, values), marker in zip(errors.items(), "oD^vsP*"):
        ours = code.startswith("pivcore")
        offset = 0.12 if ours else -0.12
        axes.semilogy(np.arange(len(names)) + offset, values, marker, label=code, mfc=None if ours else "none")
    axes.set_xticks(range(len(names)), names, rotation=30, ha="right")
    axes.set_ylabel("rms error (px)")
    axes.grid(axis="y", alpha=0.3, which="both")
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_peer_option(parser)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--figure")
    args = parser.parse_args()
    like = particle_cases.CASES["turbulence"]
    cases = particle_cases.CASES | {
        "broadband_fine": replace(like, flow=waves(args.seed, 0.5, 20)),
        "broadband_strong": replace(like, flow=waves(args.seed + 1, 1.5, 40)),
        "broadband_faint": replace(like, flow=waves(args.seed + 2, 0.15, 32), noise=60, lost=0.15),
    }
    peers = PEERS if args.peer_python else ()
    errors: dict[str, list[float]] = {code: [] for code in ("pivcore", "pivcore fast", *peers)}
    print(
        "| Case |", " | ".join(errors), "| pivcore / best peer | Within 2 sigma |\n" + "|---" * (len(errors) + 3) + "|"
    )
    ratios = []
    for name, case in cases.items():
        pair = particle_cases.image_pair(case, args.seed)
        for code, preset in (("pivcore fast", "fast"), ("pivcore", "default")):
            field = pivcore.piv(*pair, preset=preset)
            x, y = np.meshgrid(field.x, field.y)
            errors[code].append(particle_cases.score(case, x, y, field.u.values, field.v.values)[0])
        covered = [abs(field[k] - true) <= 2 * field[f"{k}_uncertainty"] for k, true in zip("uv", case.flow(x, y))]
        for peer in peers:
            result = run_peer(args.peer_python, peer, *pair)
            errors[peer].append(particle_cases.score(case, *(result[key] for key in "xyuv"))[0])
        ratios.append(errors["pivcore"][-1] / min((errors[peer][-1] for peer in peers), default=np.nan))
        row = " | ".join(f"{values[-1]:.4f}" for values in errors.values())
        print(f"| {name} | {row} | {ratios[-1]:.2f} | {np.mean(covered):.0%} |", flush=True)
    standard = ratios[: len(particle_cases.CASES)]
    print(f"Geometric mean of the first {len(standard)} ratios: {np.exp(np.log(standard).mean()):.2f}")
    if args.figure:
        draw(errors, list(cases), args.figure)


if __name__ == "__main__":
    main()
