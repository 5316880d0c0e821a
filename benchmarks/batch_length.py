"""CPU time for each pair and peak memory of `pivcore piv` on a long batch of small pairs, beside a tenth of it."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from batch_inputs import write_pairs

SIZE = (64, 64)  # px: so small that the bookkeeping shows


def cost(*arguments: object) -> tuple[float, float]:
    """Run Python in a process of its own, and return its CPU time in s and its peak memory in MB."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=20_000)
    longest, found = parser.parse_args().pairs, []
    for count in (2, 2, longest // 10, longest):  # the first fills the compiler's cache, the second gives the start
        with tempfile.TemporaryDirectory() as scratch:
            images, fields = Path(scratch, "images"), Path(scratch, "fields")
            write_pairs(images, count, SIZE)
            batch = "-m", "pivcore", "piv", images, "-o", fields, "--windows", 32, "--preset", "fast", "--quiet"
            opening = "-c", "import pivcore, sys; pivcore.open_series(sys.argv[1]).isel(time=-1).load()", fields
            found.append((count, {"batch": cost(*batch), "same again": cost(*batch), "open_series": cost(*opening)}))
    (_, start), *runs = found[1:]
    for task, (overhead, _) in start.items():
        each = [1000 * (costs[task][0] - overhead) / count for count, costs in runs]
        told = [f"{ms:.2f} ms a pair and {costs[task][1]:.0f} MB for {count}" for ms, (count, costs) in zip(each, runs)]
        print(f"{task}: {'; '.join(told)}; {each[1] / each[0]:.2f} times as long for each pair")


if __name__ == "__main__":
    main()
