"""A lower bound on an RTX 4070's time for a 16-megapixel pair, from executed machine code. Nothing here runs on a GPU.

python benchmarks/gpu_estimate.py [--pair A B] [--size 1024x768] [--preset fast] [--against CHECKOUT]

The real driver analyses a real pair, cut or tiled to `--size`, with the kernels' sm_89 code executed on the host
(machine_code/). A launch takes the longest of three times: to issue its instructions, to pass its loads and stores
through the first-level cache, and to move each byte that it touches once. The counts are scaled to 4872 x 3246 px.
Latency, bank conflicts and the gaps between launches are left out, so a card will be slower.
"""

import argparse
import json
import os
import subprocess
import sys
from collections import defaultdict
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from locations import BENCHMARKS, REFERENCE

FULL_PIXELS = 4872 * 3246
REAL_PAIR = [REFERENCE / "data/images/challenge2001_A" / f"A001_{number}.tif" for number in (1, 2)]
TOLERANCE = 0.002  # px rms from the reference

# Nominal rates per second: 46 multiprocessors at 2.475 GHz, each of which issues for 128 lanes and loads for 32.
RATES = np.array([46 * 2.475e9 * 128, 46 * 2.475e9 * 32, 504e9])  # instructions, accesses, bytes


def fitted(image: np.ndarray, size: str) -> np.ndarray:
    """Cut the middle out of an image, or repeat it."""
    for axis, length in zip((1, 0), map(int, size.split("x"))):
        image = image.take(np.arange(length) + (image.shape[axis] - length) // 2, axis, mode="wrap")
    return image


def measure(options: argparse.Namespace) -> dict[str, list[float]]:
    """Return each kernel's launches, instructions, accesses, bytes and seconds, for the pivcore of `--checkout`."""
    sys.path.insert(0, str(options.checkout))
    import pivcore

    sys.path[0] = str(BENCHMARKS.parent)  # the emulator is always this checkout's
    from benchmarks.machine_code import MachineCode, disassembler
    from pivcore.velocimetry import Engine, PivSettings
    from tests.kernels.emulator import emulate, installed

    if not disassembler():
        sys.exit("This needs NVIDIA's disassembler: pip install nvidia-cuda-nvdisasm")
    if missing := [path for path in options.pair if not path.exists()]:
        sys.exit(f"There is no {missing[0]}. Name two frames with --pair, or fetch the reference data (docs/data.md).")
    pair = [fitted(pivcore.read_image(path), options.size) for path in options.pair]
    settings, counts = PivSettings(preset=options.preset), []
    gpus = emulate(load=partial(MachineCode, counts=counts))
    with installed(*gpus) as timeline, patch("pivcore.kernels.cuda.discovery.self_check", return_value=[]):
        field = Engine(settings, "cuda")(*pair)
    counts += [("CuPy's own", 0, 0, step.size) for step in timeline.log if step.kind == "array"]
    if not options.unchecked:
        wanted = Engine(settings, "numpy")(*pair)
        error = float(np.sqrt(((field.u - wanted.u) ** 2 + (field.v - wanted.v) ** 2).mean()))
        if not error < TOLERANCE:
            sys.exit(f"The machine code's vectors are {error:.1e} px rms off the reference's, so its counts are void.")
        print(f"The machine code's vectors are {error:.1e} px rms off the reference's.", file=sys.stderr)
    rows: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(5))
    for name, *amounts in counts:
        scaled = np.array(amounts) * FULL_PIXELS / pair[0].size
        rows[name] += 1, *scaled, max(scaled / RATES)
    return {name: row.tolist() for name, row in rows.items()}


def show(rows: dict[str, list[float]]) -> float:
    total = np.sum(list(rows.values()), axis=0)
    print("\n| Kernel | Launches | Instructions a pixel | Loads and stores | Bytes | Bound, ms |\n|---|" + "--:|" * 5)
    for name, (launches, *amounts, seconds) in [*sorted(rows.items(), key=lambda row: -row[1][-1]), ("All", total)]:
        each = " | ".join(f"{amount / FULL_PIXELS:,.0f}" for amount in amounts)
        print(f"| {name} | {launches:.0f} | {each} | {1e3 * seconds:.2f} |")
    return total[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--pair", nargs=2, type=Path, default=REAL_PAIR, help="PIV Challenge 2001, case A, if not given"
    )
    parser.add_argument("--size", default="1024x768", help="a smaller one is quicker, but has more edge")
    parser.add_argument("--preset", default="default")
    parser.add_argument("--against", type=Path, help="a checkout of another version, measured in the same way")
    parser.add_argument("--unchecked", action="store_true", help="do not compare the vectors with the reference's")
    parser.add_argument("--checkout", type=Path, default=BENCHMARKS.parent, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.checkout != BENCHMARKS.parent:
        print(json.dumps(measure(options)))
        return
    print(f"ESTIMATE for an RTX 4070 and 4872 x 3246 px, preset {options.preset}, counted on {options.size} px")
    ours = show(measure(options))
    if options.against:
        command = [sys.executable, *sys.argv, "--checkout", options.against.resolve()]
        theirs = show(json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": ""})))
        print(f"\nThe first bound is {ours / theirs:.2f} of the second, which is that of {options.against}.")


if __name__ == "__main__":
    main()
