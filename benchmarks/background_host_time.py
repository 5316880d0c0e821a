"""What a varying, shaking background costs the host of a GPU, beside a steady one and none. Nothing runs on a GPU.

python benchmarks/background_host_time.py

`Engine.stream` takes 4872 x 3246 pairs from memory, with the real CuPy over a driver that computes nothing (null_gpu/).
Reading files and averaging would add the same to every case, so a batch's ratios are nearer to 1.
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from null_gpu import NullGpu

SHAPE, TILE = (3246, 4872), (541, 812)
PAIRS, ROUNDS = 8, 5


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        gpu = NullGpu(Path(folder))
    from pivcore.batch.rendered_pairs import SMOOTH
    from pivcore.kernels.interface import HostMemory
    from pivcore.velocimetry import Engine
    from pivcore.velocimetry.background import Background

    particles, (wall, _) = ([np.tile(frame, (6, 6)) for frame in SMOOTH.render(TILE[::-1], seed)] for seed in (0, 1))
    steady = [frame + wall for frame in particles]
    shaken = [frame + np.roll(1.2 * wall, (2, -by), (0, 1)).astype("u2") for by, frame in enumerate(particles, 1)]
    moving = Background((wall, wall), moves=True)
    assert all(fit and fit.shift is not None for fit in moving.fits(*shaken))
    cases = {
        "no background": (particles, None),
        "steady": (steady, Background((wall, wall))),
        "varying and shaking": (shaken, moving),
    }

    def answering(*args: Any) -> Iterator[tuple[Any, list[np.ndarray]]]:
        for tag, results in pipeline(*args):
            for result in results:
                gpu.answer_with(result)
            yield tag, results

    pipeline = HostMemory.pipeline
    with patch.object(HostMemory, "pipeline", answering):  # so that downloads bring a real field
        Engine(backend="cpu")(*particles)
    with patch("pivcore.kernels.cuda.discovery.self_check", return_value=[]):
        engine = Engine(backend="cuda")
    times: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(ROUNDS):
        for name, (pair, background) in cases.items():
            clocks = []
            for _ in engine.stream([pair] * (PAIRS + 3), background):
                clocks.append(time.process_time() - gpu.copying_seconds())
            times[name].append((clocks[PAIRS] - clocks[0]) / PAIRS)  # the last two are not followed by uploads
    plain = np.median(times["no background"])
    for name, seconds in times.items():
        print(
            f"{name:<20} {1e3 * np.median(seconds):4.0f} ms of CPU time a pair, {np.median(seconds) / plain:.2f} times"
        )


if __name__ == "__main__":
    main()
