"""Stereo PIV on rendered rigs, and its cost in planar pairs. Run from the checkout: python -m benchmarks.stereo

With --speed only the cost is measured, and with --accuracy only the errors.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pivcore.stereo import StereoEngine, calibrate_from_marks, calibrate_stereo, self_calibrate, stereo_piv
from pivcore.velocimetry import Engine
from tests.stereo.rig import SHEET, Camera, errors, plate, recording, true_disparity

LEFT = Camera(-35, shape=(400, 480), scale=6)
RIGHT = replace(LEFT, yaw=35, pitch=2, roll=1)
RIGS = {  # the cameras, the sheet, the plate's z, and its looks
    "Two-level plate": ((LEFT, RIGHT), SHEET, (0,), {"step": 2}),
    "Flat plate at two z": ((LEFT, RIGHT), SHEET, (-2, 2), {"origin": "large dot", "pitch": 7}),
    "Through water, 45 degrees in air": (
        tuple(replace(one, yaw=one.yaw * 9 / 7, water=80, distance=250) for one in (LEFT, RIGHT)),
        SHEET,
        (-2, 2),
        {"step": 2},
    ),
    "A sheet 3 mm thick": ((LEFT, RIGHT), replace(SHEET, thickness=3), (0,), {"step": 2}),
}
PAIRS, REPEATS = 5, 5


def accuracy() -> None:
    print("| Rig | Disparity before, after | Error of u, v, w | Within twice the uncertainty |")
    for name, (cameras, sheet, z, looks) in RIGS.items():
        pictures = [[plate(camera, at, **looks) for at in z] for camera in cameras]
        step = looks.get("step")
        before = calibrate_stereo(*pictures, pitch_mm=looks.get("pitch", 10), z_mm=z, level_step_mm=step)
        pairs = [recording(cameras, sheet, seed=seed) for seed in range(PAIRS)]
        after = self_calibrate(before, [both for pair in pairs for both in zip(*pair)])
        misses, in_deviations = np.concatenate(
            [errors(stereo_piv(*pair, after, pulse_delay=1e-3), after) for pair in pairs], axis=-1
        )
        disparities = ", ".join(f"{true_disparity(one, cameras, sheet):.2f}" for one in (before, after))
        rms = ", ".join(f"{value:.3f}" for value in np.sqrt(np.mean(misses**2, axis=1)))
        covered = ", ".join(f"{value:.0%}" for value in (abs(in_deviations) < 2).mean(axis=1))
        print(f"| {name} | {disparities} | {rms} | {covered} |", flush=True)


def timed(work: Callable[[], object]) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - cpu


def speed() -> None:
    cameras = [replace(one, shape=(1200, 1600), scale=10, distance=800) for one in (LEFT, RIGHT)]
    calibration = calibrate_from_marks([one.marks() for one in cameras], [one.shape for one in cameras])
    first, second = recording(cameras, replace(SHEET, height=0, tilt=(0, 0)))
    planar, stereo = Engine(), StereoEngine(calibration, pulse_delay=1e-3)
    works = (lambda: (planar(*first), planar(*second)), lambda: stereo(first, second))
    both, joined = np.min([[timed(work) for work in works] for _ in range(REPEATS + 1)], axis=0)
    wall, cpu = 2 * joined / both
    print(f"A stereo pair of 1600 x 1200 px costs {wall:.2f} planar ones by the clock, and {cpu:.2f} in CPU time.")
    print(f"A planar pair takes {both[0] / 2:.3f} s and {both[1] / 2:.3f} s of CPU on {planar.description}.")


if __name__ == "__main__":
    if "--speed" not in sys.argv:
        accuracy()
    if "--accuracy" not in sys.argv:
        speed()
