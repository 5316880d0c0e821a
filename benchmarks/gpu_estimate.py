"""Estimate a GPU's time per 16-megapixel pair from the launches of the real driver. Nothing here runs on a GPU.

python benchmarks/gpu_estimate.py [--preset fast]

Launches, blocks and array sizes are those of a full-size pair, logged by the tests' emulator without running the
kernels. Flops and accesses per block are counted by running the kernels there on a small pair.
"""

import argparse
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from pivcore.velocimetry import Engine, PivSettings
from tests.kernels.emulator import dry_engine, emulate, installed
from tests.velocimetry.particles import image_pair, vortex

FULL, SMALL = (3246, 4872), (384, 512)
TARGET = 30  # pairs/s

# Nominal rates of an RTX 4090, per second: 128 multiprocessors at 2.5 GHz, each with 128 lanes.
MEMORY = 1008e9  # bytes
CACHE = 128 * 2.5e9 * 128  # bytes from the first-level cache or shared memory
ARITHMETIC = 128 * 2.5e9 * 128  # flops if none were fused into multiply-adds, so half the advertised figure
# Assumed.
BUS = 20e9  # bytes each way over PCIe 4 x 16
HOST_COPY = 8e9  # bytes that one core copies to or from pinned memory
LAUNCH_ON_DEVICE, LAUNCH_ON_HOST = 3e-6, 15e-6  # s; the second includes Python and CuPy


def steps_of(engine: Engine, timeline: Any, pair: Any) -> list[Any]:
    timeline.log.clear()
    engine(*pair)
    return list(timeline.log)


def per_block(settings: PivSettings, figure: str) -> dict[str, float]:
    """Each kernel's mean flops or accessed bytes per block. Counting flops would change the accesses."""
    with installed(*emulate(count_flops=figure == "flops")) as timeline:
        steps = steps_of(Engine(settings, "cuda"), timeline, image_pair(vortex(256 + 192j, 80), SMALL, lost=0.05))
    totals, blocks = Counter(), Counter()
    for step in steps:
        if step.kind == "kernel":
            totals[step.name] += getattr(step, figure)
            blocks[step.name] += step.blocks
    # A kernel that only large images need counts by its memory traffic alone.
    return defaultdict(float, {name: totals[name] / blocks[name] for name in blocks})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", default="default")
    settings = PivSettings(preset=parser.parse_args().preset)
    flops, accessed = per_block(settings, "flops"), per_block(settings, "accessed")
    engine, timeline = dry_engine(settings)
    pair = np.zeros((2, *FULL), np.uint16)
    engine(*pair)  # uploads the plan
    steps = steps_of(engine, timeline, pair)

    rows: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(5))
    for step in steps:
        if step.kind == "kernel":
            name, work = f"`{step.name}`", (step.blocks * accessed[step.name], step.blocks * flops[step.name])
        elif step.kind == "array":
            name, work = "CuPy's array steps", (step.size, step.size / 12)  # one flop per two reads and a write
        else:
            continue
        seconds = LAUNCH_ON_DEVICE + max(step.size / MEMORY, work[0] / CACHE, work[1] / ARITHMETIC)
        rows[name] += 1, step.size, *work, seconds
    total = sum(rows.values())
    print(f"ESTIMATE for one {FULL[1]} x {FULL[0]} 16-bit pair, preset {settings.preset}, on an RTX 4090\n")
    print("| Kernel | Launches | Memory, MB | Accessed, MB | Mflop | Bound, ms |\n|---|--:|--:|--:|--:|--:|")
    for name, (launches, *amounts, seconds) in [*sorted(rows.items(), key=lambda row: -row[1][-1]), ("All", total)]:
        print(f"| {name} | {launches:.0f} | {' | '.join(f'{n / 1e6:,.0f}' for n in amounts)} | {1e3 * seconds:.2f} |")

    up, down = (sum(step.size for step in steps if step.kind == kind) for kind in ("upload", "download"))
    stages = {
        "Kernels": total[-1],
        f"Bus: {up / 1e6:.0f} MB up, {down / 1e6:.0f} MB down": max(up, down) / BUS,
        "One host thread: launches and pinned copies": total[0] * LAUNCH_ON_HOST + (up + down) / HOST_COPY,
    }
    print("\n| Stage | ms per pair | Pairs/s at most |\n|---|--:|--:|")
    for name, seconds in stages.items():
        print(f"| {name} | {1e3 * seconds:.1f} | {1 / seconds:.0f} |")
    print(f"\n{TARGET} pairs/s needs {TARGET * total[-1]:.0%} of the kernels' bound.")
    print(f"Peak device memory for one pair: {timeline.peak / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
