"""Accuracy and cost of finding the blade: the figures of docs/blade.md.

python benchmarks/blade.py accuracy    random rotors, places and views, against the rendered pose
python benchmarks/blade.py cost        per pair of 4872 x 3246 px, as a share of the PIV's CPU time
"""

import sys
import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from pivcore.blade.strip import RotorInImage
from pivcore.blade.track import BladeTracker
from pivcore.blade.turn import turn_field
from pivcore.campaign.demo.flows import Instant
from pivcore.campaign.demo.render import Camera, Look, Studio
from pivcore.geometry import Flow, Rotor
from pivcore.stitching import BladeSettings
from pivcore.velocimetry import Engine
from pivcore.velocimetry.running_mean import RunningMean

FLOW = Flow(free_stream=10, tip_speed_ratio=3)
WIND = np.array([np.full((4, 4), 10.0), np.zeros((4, 4))])


def film(rotor: Rotor, camera: Camera, azimuth: float, lates: np.ndarray, look: Look) -> tuple[list, BladeTracker]:
    """Return named pairs, and a tracker that has locked on them knowing neither the pitch nor the exact azimuth."""
    delay, rng = 7 * camera.pixel_size / 30, np.random.default_rng(1)
    studio, wind = Studio(rotor, FLOW, camera, delay, True, look), Instant(azimuth, 0j, 1.0, WIND, 1)
    pairs = [(str(number), *studio.pair(wind, late, rng)) for number, late in enumerate(lates)]

    def to_pixel(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pixels = camera.to_pixel(x + 1j * y)
        return pixels.real, pixels.imag

    nominal = Rotor(radius=rotor.radius, chord=rotor.chord, airfoil=rotor.airfoil, rotation=rotor.rotation)
    sweep = np.degrees(rotor.angular_speed(FLOW) * delay)
    tracker = BladeTracker(RotorInImage(nominal, to_pixel, camera.shape, round(azimuth), sweep), BladeSettings())
    for pair in pairs[:12]:
        tracker.survey(*pair)
    tracker.lock()
    return pairs, tracker


def accuracy(trials: int = 24) -> None:
    print("look, pairs: outcomes | rms degrees: azimuth of a pair within its recording, of the recording, pitch")
    cases: list[tuple[Look, int, int]] = [("rim", 4, 0), ("bright", 4, 0), ("dark", 16, 0), ("rim", 2, 15)]
    for look, samples, away in cases:
        outcomes, errors = Counter[str](), []
        for seed in range(trials):
            rng = np.random.default_rng(seed)
            rotor = Rotor(
                radius=0.5,
                chord=rng.uniform(0.05, 0.08),
                pitch=rng.uniform(-4, 4),
                airfoil=("NACA0012", "NACA0018", "NACA2421")[seed % 3],
                rotation=("counterclockwise", "clockwise")[seed % 2],
            )
            azimuth, lates = rng.uniform(0, 360), away + rng.normal(0, 0.08, samples)
            centre = complex(*rotor.position(azimuth) + rng.uniform(-0.05, 0.05, 2))
            pairs, tracker = film(rotor, Camera(centre, (400, 400), 4e-4), azimuth, lates, look)
            seen = np.array([tracker.sight(*pair).azimuth for pair in pairs])
            outcomes[tracker.state] += 1
            if result := tracker.result():
                mean, pitch = result[0].azimuth - result[1], result[0].pitch
                errors.append((np.std(seen - lates, ddof=1), mean - azimuth - lates.mean(), pitch - rotor.pitch))
        rms = np.sqrt(np.ma.masked_invalid(np.square(errors or [(np.nan, np.nan, np.nan)])).mean(axis=0)).filled(np.nan)
        print(f"{look}{', blade elsewhere' if away else ''}, {samples}: {dict(outcomes)} | {rms.round(3)}")


def _seconds(work: Callable[[], object]) -> float:
    work()
    start = time.process_time()
    for _ in range(3):
        work()
    return (time.process_time() - start) / 3


def cost() -> None:
    rotor = Rotor(radius=0.5, chord=0.06)
    camera = Camera(complex(*rotor.position(45)) + 0.08 + 0.05j, (3246, 4872), 1 / 15000)
    [(_, a, b)], tracker = film(rotor, camera, 45.0, np.zeros(1), "rim")
    engine, mean = Engine(backend="cpu"), RunningMean()
    outlines = tracker.sight("again", a, b).outlines
    assert outlines, tracker.reason
    engine(a[:256, :256], b[:256, :256])
    start = time.process_time()
    field = engine(a, b, tuple(outlines)).drop_vars(["peak_height", "peak_ratio"])
    piv = time.process_time() - start
    print(f"PIV: {piv:.2f} CPU s")
    for name, work in (
        ("measure the blade", lambda: tracker.sight("again", a, b)),
        ("turn the field", lambda: turn_field(field, 0.1)),
        ("add it to the mean", lambda: mean.add(field)),
    ):
        seconds = _seconds(work)
        print(f"{name}: {1e3 * seconds:.0f} ms, {seconds / piv:.1%} of the PIV")


if __name__ == "__main__":
    for task in sys.argv[1:] or ("accuracy", "cost"):
        {"accuracy": accuracy, "cost": cost}[task]()
