"""CPU time and memory of `pod` for ever longer series with gaps, and its error against a full decomposition."""

import argparse
import time
import tracemalloc

import numpy as np
import xarray as xr

from pivcore.analysis import pod


def series(count: int, side: int, gaps: float) -> xr.Dataset:
    """Twenty waves of falling strength, and noise."""
    random = np.random.default_rng(0)
    in_time = np.cos(np.outer(np.arange(count), random.uniform(0.1, 2, 20))) * 0.8 ** np.arange(20)
    values = (in_time @ random.normal(size=(20, 2 * side**2))).astype("f4")
    values += 5 + 0.1 * random.standard_normal(values.shape, "f4")
    u, v = values.reshape(count, 2, side, side).swapaxes(0, 1)
    u[random.random(u.shape, "f4") < gaps] = np.nan
    coords = {"time": np.arange(count), "y": np.arange(side), "x": np.arange(side)}
    return xr.Dataset({"u": (("time", "y", "x"), u), "v": (("time", "y", "x"), v)}, coords)


def main(counts: list[int], side: int, memory: bool) -> None:
    whole = series(min(counts), side, 0)
    flat = np.hstack([whole[name].values.reshape(min(counts), -1) for name in "uv"]).astype(float)
    squares = np.linalg.svd(flat - flat.mean(axis=0), compute_uv=False) ** 2
    for gaps in (0, 0.05):
        error = np.abs(pod(series(min(counts), side, gaps)).share.values / (squares / squares.sum())[:10] - 1).max()
        print(f"{gaps:.0%} gaps: ten shares differ from a full SVD of the whole series by up to {error:.1e}")
    for count in counts:
        data = series(count, side, 0.05)
        if memory:  # tracing makes it several times slower
            tracemalloc.start()
        start = time.process_time()
        pod(data)
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        cost = f"{peak / (2 * data.u.size):.1f} bytes a value" if memory else f"{1e3 * seconds / count:.2f} ms a field"
        print(f"{count} fields: {cost}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=int, nargs="+", default=[2000, 20_000])
    parser.add_argument("--side", type=int, default=24, help="vectors along each side of a field")
    parser.add_argument("--memory", action="store_true", help="measure the memory in place of the time")
    options = parser.parse_args()
    main(options.fields, options.side, options.memory)
