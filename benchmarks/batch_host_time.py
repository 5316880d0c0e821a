"""The host's CPU time for a 4872 x 3246 pair in `pivcore run` on CUDA. Nothing here runs on a GPU.

python benchmarks/batch_host_time.py [--against CHECKOUT] [--folder FOLDER]

The real CuPy runs over a driver that computes nothing (null_gpu/), whose downloads bring the fields that the CPU back
end found in the same images. A time is user plus system time of all threads, once the rate is steady.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from batch_campaign import LATENESS, link_campaign, render, time_to_average
from null_gpu import NullGpu


def real_downloads(rendered: Path, scratch: Path, store: Path) -> list[np.ndarray]:
    """Return what a card would send back for each distinct pair."""
    from pivcore.kernels.interface import HostMemory

    if not store.exists():
        arrays, pipeline = [], HostMemory.pipeline

        def recording(*args: Any) -> Iterator[tuple[Any, list[np.ndarray]]]:
            for tag, results in pipeline(*args):
                arrays.extend(map(np.array, results))
                yield tag, results

        with patch.object(HostMemory, "pipeline", recording):
            time_to_average(link_campaign(rendered, scratch / "cpu", len(LATENESS)), "cpu")
        store.write_bytes(pickle.dumps(arrays))
    return pickle.loads(store.read_bytes())


def measure(folder: Path, name: str, pairs: int, kinds: list[str]) -> dict[str, Any]:
    """Measure the pivcore that this process imports."""
    gpu, rendered = NullGpu(folder), folder / "rendered"
    from pivcore.kernels.cuda import discovery

    discovery.self_check = lambda _: []

    def clock() -> np.ndarray:
        return np.array([time.process_time() - gpu.copying_seconds(), gpu.count("launches")])

    figures = {}
    with tempfile.TemporaryDirectory(dir=folder) as temporary:
        scratch = Path(temporary)
        for array in real_downloads(rendered, scratch, folder / f"{name}.pickle"):
            gpu.answer_with(array)
        time_to_average(link_campaign(rendered, scratch / "warm", 2 * len(LATENESS)), "cuda")
        for kind in kinds:
            timing = time_to_average(link_campaign(rendered, scratch / kind, pairs, kind), "cuda", clock)
            seconds, launches = timing.per_pair()
            figures[kind] = {"pair": seconds, "recording": timing.per_recording()[0], "launches": launches}
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return figures | {"host": 1024 * int(peak.split()[1]), "device": gpu.count("device_bytes")}


def in_process_of(checkout: Path, folder: Path, name: str, pairs: int, *kinds: str) -> dict[str, Any]:
    command = [sys.executable, __file__, "--folder", folder, f"--pairs={pairs}", "--measure", name, *kinds]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(checkout)})
    return json.loads(output.splitlines()[-1])


def decode_seconds(file: Path) -> float:
    """Return the CPU time that libdeflate takes for an im7 file's pixels."""
    from imagecodecs import deflate_decode

    packed, times = file.read_bytes()[260:-8], []
    pixels = bytearray(deflate_decode(packed, out=2**26))
    for _ in range(5):
        start = time.process_time()
        deflate_decode(packed, out=pixels)
        times.append(time.process_time() - start)
    return float(np.median(times))


def show(title: str, figures: dict[str, float]) -> None:
    pair, recording, launches = figures["pair"], figures["recording"], figures["launches"]
    print(f"{title:<16} {1e3 * pair:4.0f} ms a pair, {recording:4.1f} s a recording, {launches:.0f} launches a pair")


def compare(folder: Path, against: Path | None, pairs: int) -> None:
    render(folder / "rendered")
    ours = in_process_of(Path(__file__).resolve().parents[1], folder, "ours", pairs, "tif", "im7")
    decode = decode_seconds(folder / "rendered" / "0.im7")
    show("TIFF", ours["tif"])
    show("zlib im7", ours["im7"])
    print(f"im7 adds {(ours['im7']['pair'] - ours['tif']['pair']) / decode:.2f} decodes of {1e3 * decode:.0f} ms")
    print(f"Peak memory: {ours['host'] / 1e9:.1f} GB on the host, {ours['device'] / 1e9:.1f} GB on the device")
    if against:
        theirs = in_process_of(against, folder, "theirs", pairs, "tif")["tif"]
        show("TIFF, the other", theirs)
        print(f"TIFF takes {ours['tif']['pair'] / theirs['pair']:.2f} of the other's time")
        print(f"im7 takes a quarter of that time and {(ours['im7']['pair'] - theirs['pair'] / 4) / decode:.2f} decodes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="a checkout of another version, measured in the same way")
    parser.add_argument("--folder", type=Path, help="keeps images and fields; delete *.pickle if the driver changes")
    parser.add_argument("--pairs", type=int, default=69, help="in the recording; 36 or more")
    parser.add_argument("--measure", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(options.folder, options.measure[0], options.pairs, options.measure[1:])))
        return
    with tempfile.TemporaryDirectory() as scratch:
        compare((options.folder or Path(scratch)).resolve(), options.against, options.pairs)


if __name__ == "__main__":
    main()
