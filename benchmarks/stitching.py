"""Accuracy, speed and memory of stitching. Run from the checkout: python -m benchmarks.stitching"""

import time
import tracemalloc
from collections.abc import Callable

import numpy as np
import xarray as xr

from pivcore.stitching import StitchSettings, stitch
from tests.stitching.flows import CORNERS, MOUNT, ROTOR, error, faulty_poses, found_poses, misfit, record, rms, station

PHASES = (0, 1, 2)


def registration(seeds: int = 12) -> None:
    rows, scores = [], []
    for seed in range(seeds):
        poses = faulty_poses(seed)
        averages = station(poses, noise=0.1, phases=PHASES, seed=seed)
        found, left = (stitch(averages, ROTOR, StitchSettings(register=on, fill="none")) for on in (True, False))
        miss = found_poses(found) - poses
        rows.append([1e3 * misfit(left, poses), 1e3 * misfit(found, poses), poses[0, 2], miss[:, 2].mean()])
        scores.append(np.linalg.solve(found.pose_modes.values.reshape(12, 12).T, miss.ravel()))
    before, after, turn, turn_left = np.sqrt(np.mean(np.square(rows), axis=0))
    print(f"misfit between views: {before:.2f} mm before, {after:.3f} mm after")
    print(f"common turn: {turn:.2f} degrees before, {turn_left:.2f} after")
    print(f"pose error over stated uncertainty: {rms(np.array(scores)):.2f} rms")


def gaps() -> None:
    for name, place in (("a vortex", 0.09 + 0.095j), ("smooth flow", 0.11 - 0.11j)):
        averages = station(np.zeros((4, 3)), noise=0.1, hidden=lambda z, _, at=MOUNT + place: abs(z - at) < 0.015)
        for fill in ("linear", "divergence-free"):
            stitched = stitch(averages, ROTOR, StitchSettings(register=False, fill=fill))
            gap, stated = stitched.filled.values, np.hypot(stitched.u_uncertainty, stitched.v_uncertainty).values
            print(f"gap in {name}, {fill}: error {rms(error(stitched)[gap]):.3f}, stated {rms(stated[gap]):.3f} m/s")


def plain_mean(averages: list[xr.Dataset], grid: xr.Dataset) -> None:
    """The baseline: xarray's linear interpolation of u and v alone, and the mean of the views."""
    for phase in PHASES:
        views = [one.interp(x=grid.x, y=grid.y) for one in averages if one.attrs["phase"] == phase]
        xr.concat(views, "view").mean("view")


def cpu_seconds(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def speed() -> None:
    def strut(z: np.ndarray, phase: int) -> np.ndarray:
        return (abs(z.real + 0.009 * phase) < 0.015) & (z.imag < MOUNT.imag)

    averages = station(faulty_poses(0), noise=0.1, phases=PHASES, size=(400, 600), step=0.0005, hidden=strut)
    tracemalloc.start()
    stitched = stitch(averages, ROTOR)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    ours, plain = cpu_seconds(lambda: stitch(averages, ROTOR)), cpu_seconds(lambda: plain_mean(averages, stitched))
    print(f"4 views of 600 x 400, 3 phases, {int(stitched.filled.sum())} vectors filled: {ours:.1f} s of CPU, ", end="")
    print(f"{ours / plain:.1f} times a plain mean; {peak / 1e6:.0f} MB of arrays at the peak")


def many_views() -> None:
    """Views scattered round the blade all overlap each other, which is the dearest case."""
    seconds = []
    for count in (4, 4, 40):  # the first warms up
        centres = np.resize(CORNERS, count) + np.random.default_rng(0).normal(0, 0.005, (count, 2)) @ (1, 1j)
        averages = [one for k, at in enumerate(centres) for one in record(at, phases=PHASES, noise=0.1, seed=k)]
        seconds.append(cpu_seconds(lambda averages=averages: stitch(averages, ROTOR)))
    print(f"40 views take {seconds[2] / seconds[1]:.1f} times as long as 4 ({seconds[1]:.1f} s of CPU)")


if __name__ == "__main__":
    registration()
    gaps()
    speed()
    many_views()
