"""The rate of a whole batch, from files to files, against that of the same PIV on pairs in memory."""

import tempfile
import time
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial
from itertools import cycle, islice
from pathlib import Path

from batch_campaign import BLOCK, READ_AHEAD, SETTLING, SHAPE, link_campaign, render, time_to_average
from batch_inputs import parse, write_pairs

from pivcore import read_image
from pivcore.campaign import piv_batch
from pivcore.velocimetry import Engine

REPEATS = 3  # taken in turn, and the best of each counts, since a shared machine's speed drifts
USUAL_RECORDING = 175  # pairs


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare_run(folder: Path, engine: Engine, backend: str, count: int) -> None:
    """Time `pivcore run` on a recording with a blade, up to its average. Its survey and its writing are done once."""
    render(rendered := folder / "rendered")
    pairs = [[read_image(rendered / f"{number}_{letter}.tif") for letter in "ab"] for number in range(3)]
    time_to_average(link_campaign(rendered, folder / "warm run", 5), backend)
    timing = time_to_average(
        link_campaign(rendered, folder / "run", SETTLING + max(count, BLOCK) + READ_AHEAD), backend
    )
    in_memory = seconds(partial(deque, engine.stream(islice(cycle(pairs), count)), maxlen=0)) / count
    per_pair = timing.per_pair()
    usual = timing.per_recording() + USUAL_RECORDING * per_pair
    print(
        f"run: {1 / per_pair:.2f} pairs/s, {in_memory / per_pair:.0%} of the {1 / in_memory:.2f} in memory; "
        f"{USUAL_RECORDING * in_memory / usual:.0%} for a whole recording of {USUAL_RECORDING} pairs"
    )


def main() -> None:
    options = parse(__doc__, pairs=16, size=SHAPE[::-1], commands=("piv", "run"))
    engine = Engine(backend=options.backend)
    if options.command == "run":
        if tuple(options.size) != SHAPE[::-1]:
            raise SystemExit("The recording for `run` has one size. Leave --size out.")
        with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
            return compare_run(Path(scratch), engine, options.backend, options.pairs)
    times = defaultdict(list)
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        folder = Path(scratch)
        pairs = write_pairs(folder / "images", options.pairs, options.size)
        batch = partial(piv_batch, backend=options.backend)
        batch(folder / "images" / "0_*", folder / "warm")
        for repeat in range(REPEATS):
            fields = engine.stream(islice(cycle(pairs), options.pairs))
            times["in memory"].append(seconds(partial(deque, fields, maxlen=0)))
            for name, only in (("fields and average", False), ("average only", True)):
                work = partial(batch, folder / "images", folder / f"{name} {repeat}", average_only=only)
                times[name].append(seconds(work))
    print(f"{engine.description}; {options.pairs} pairs of {options.size[0]} x {options.size[1]} px")
    for name, spent in times.items():
        rates = ", ".join(f"{options.pairs / each:.2f}" for each in spent)
        print(f"{name:<20} {rates} pairs/s; the best is {min(times['in memory']) / min(spent):.0%} of that in memory")


if __name__ == "__main__":
    main()
