"""Time and memory of one 4872 x 3246 pair beside the fastest open code, both on two threads.

python benchmarks/piv_speed.py --peer-python PYTHON [--backend cuda] [--scaling] [--turbulent] [--cold]
"""

import os

os.environ["NUMBA_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "2"

import argparse
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from cases import particle_cases
from peers import add_peer_option, run_peer

from pivcore.kernels import select_backend
from pivcore.velocimetry import Engine, PivSettings

STAGES = {
    "pre-processing": ("survey", "condition", "halve"),
    "correlation": ("correlate",),
    "refinement": ("match", "solve", "match_cells"),
    "validation": ("validate", "extend"),
    "filter": ("denoise",),
    "formulas": ("evaluate",),
}


def stage_times(engine: Engine, backend_name: str, pair: np.ndarray) -> Counter[str]:
    """Run once more with a clock round each kernel."""
    backend: Any = select_backend(backend_name, 0)
    spent: Counter[str] = Counter()

    def wait() -> float:
        if backend.name == "cuda":
            backend.xp.cuda.runtime.deviceSynchronize()
        return time.perf_counter()

    def timed(stage: str, kernel: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            start = wait()
            result = kernel(*args)
            spent[stage] += wait() - start  # type: ignore[assignment]
            return result

        return call

    for stage, names in STAGES.items():
        for name in names:
            setattr(backend, name, timed(stage, getattr(backend, name)))
    start = wait()
    engine(*pair)
    spent["the rest"] = wait() - start - spent.total()  # type: ignore[assignment]
    return spent


def run(path: Path, preset: str, backend: str, copies: int) -> dict[str, Any]:
    """Runs in a process of its own, whose peak memory is then that of this analysis, images included."""
    pair = np.load(path)
    pair = np.tile(pair, (1, copies, 1)) if copies > 1 else pair
    engine = Engine(PivSettings(preset=preset), backend)
    start = time.perf_counter()
    engine(*pair[:, :256, :256])
    ready, seconds = time.perf_counter() - start, []
    for _ in range(3):
        start = time.perf_counter()
        field = engine(*pair)
        seconds.append(time.perf_counter() - start)
    start, count = time.perf_counter(), 40 if field.backend == "cuda" else 2
    for _ in engine.stream(repeat(tuple(pair), count)):
        pass
    return {
        "description": engine.description,
        "ready": ready,
        "seconds": min(seconds),
        "rate": count / (time.perf_counter() - start),
        "megabytes": peak_megabytes(),
        "stages": stage_times(engine, backend, pair),
        "field": (*np.meshgrid(field.x, field.y), field.u.values, field.v.values),
    }


def peak_megabytes() -> float:
    """Linux hands a parent's `ru_maxrss` down to its children, so its own high-water mark comes first."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def apart(*args: Any) -> dict[str, Any]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(run, *args).result()


def first_field_seconds(cache: str) -> float:
    """From starting Python until it has measured a small pair."""
    code = (
        "import numpy, pivcore; a = numpy.random.rand(256, 256) ** 20; pivcore.piv(a, numpy.roll(a, 3), backend='cpu')"
    )
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True, capture_output=True
    )
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_peer_option(parser)
    parser.add_argument("--backend", default="cpu")
    parser.add_argument("--scaling", action="store_true", help="also run images 3 and 10 times as large")
    parser.add_argument("--turbulent", action="store_true", help="also run a pair that needs the finer grids all over")
    parser.add_argument("--cold", action="store_true", help="also time the first field, from an empty cache")
    args = parser.parse_args()
    if args.cold:
        with tempfile.TemporaryDirectory() as cache:
            first, second = (first_field_seconds(cache) for _ in range(2))
        print(f"First field: {first:.1f} s from an empty cache, {second:.1f} s in the next process")
    pair = particle_cases.image_pair(particle_cases.FULL_FRAME)
    peer = run_peer(args.peer_python, "pivtools-fast", *pair) if args.peer_python else None
    if peer:
        error = particle_cases.score(particle_cases.FULL_FRAME, *(peer[name] for name in "xyuv"))[0]
        print(f"pivtools-fast: {peer['seconds']:.3f} s, rms error {error:.4f} px")
    else:
        print("No --peer-python, so no ratios.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "pair.npy")
        np.save(path, pair)
        for preset in ("default", "fast"):
            ours = apart(path, preset, args.backend, 1)
            error = particle_cases.score(particle_cases.FULL_FRAME, *ours["field"])[0]
            ratio = f", {peer['seconds'] / ours['seconds']:.1f} times as fast" if peer else ""
            print(
                f"pivcore {preset} on {ours['description']}: {ours['seconds']:.3f} s{ratio}, "
                f"rms error {error:.4f} px, {ours['megabytes']:.0f} MB, "
                f"{ours['rate']:.1f} pairs/s streamed, ready after {ours['ready']:.1f} s"
            )
            print("    " + ", ".join(f"{stage} {1000 * spent:.0f} ms" for stage, spent in ours["stages"].items()))
            for copies in (3, 10) if args.scaling and preset == "default" else ():
                large = apart(path, preset, args.backend, copies)
                times, memory = (large[key] / ours[key] for key in ("seconds", "megabytes"))
                print(f"    {copies} times the pixels: {times:.1f} times the time, {memory:.1f} times the memory")
        if args.turbulent:
            rough = particle_cases.image_pair(particle_cases.CASES["turbulence"])
            np.save(path, np.tile(rough, (1, 4, 5))[:, : pair[0].shape[0], : pair[0].shape[1]])
            for preset in ("default", "fine"):
                ours = apart(path, preset, args.backend, 1)
                print(f"pivcore {preset}, turbulent all over: {ours['seconds']:.3f} s, {ours['megabytes']:.0f} MB")


if __name__ == "__main__":
    main()
