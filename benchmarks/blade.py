"""Accuracy and cost of finding the blade: the figures of docs/validation/campaigns.md.

python benchmarks/blade.py accuracy [TRIALS]   random rotors, tunnels and views, against the rendered pose (2 minutes)
python benchmarks/blade.py cost                per pair of 4872 x 3246 px, as a share of the PIV's CPU time (1 minute)
"""

import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pivcore.blade import BladeSettings
from pivcore.blade.jitter import JitterRegression
from pivcore.blade.pose import AZIMUTH
from pivcore.blade.scene import RotorInImage
from pivcore.blade.track import SURVEYED, BladeTracker
from pivcore.campaign.demo.flows import Instant
from pivcore.campaign.demo.render import Camera, Look, Studio, Tunnel
from pivcore.fields.polygons import fill_polygon
from pivcore.geometry import Flow, Rotor
from pivcore.velocimetry import Engine

ROUGH, MISPLACED = 0.03, 0.1  # degrees: of the pairs, rms; and of a recording, if beyond 3 of its uncertainties too
FLOW = Flow(free_stream=10, tip_speed_ratio=3)
WIND = np.array([np.full((4, 4), 10.0), np.zeros((4, 4))])


class Case(NamedTuple):
    name: str
    pairs: int
    look: Look = "rim"
    perspective: bool = False
    tilt: float = 0.0  # m rms; 0.026 is one degree at 1.5 m
    jitter: float = 0.25  # degrees rms
    away: float = 0.0  # degrees from where the blade is looked for


CASES = (
    Case("lit rim", 4),
    Case("bright section", 4, "bright"),
    Case("dark section", 16, "dark", jitter=0.08),
    Case("perspective, lit rim", 8, perspective=True),
    Case("perspective, no rim", 8, "dark", perspective=True),
    Case("perspective, tilted camera", 8, perspective=True, tilt=0.015),
    Case("blade elsewhere", 2, perspective=True, away=15),
)


def film(studio: Studio, azimuth: float, lates: np.ndarray) -> tuple[list, BladeTracker]:
    """Return named pairs, and a tracker that knows neither the pitch nor the exact azimuth."""
    rng, wind = np.random.default_rng(1), Instant(azimuth, 0j, 1.0, WIND, 1)
    pairs = [(str(number), *studio.pair(wind, late, rng)) for number, late in enumerate(lates)]

    def to_pixel(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pixels = studio.camera.to_pixel(x + 1j * y)
        return pixels.real, pixels.imag

    sweep = np.degrees(studio.rotor.angular_speed(FLOW) * studio.delay)
    imaged = RotorInImage(replace(studio.rotor, pitch=0), to_pixel, studio.camera.shape, round(azimuth), sweep)
    return pairs, BladeTracker(imaged, BladeSettings())


def lock(pairs: list, tracker: BladeTracker) -> None:
    for pair in pairs[:SURVEYED]:
        tracker.survey(*pair)
    tracker.lock()


def random_studio(case: Case, seed: int) -> tuple[Studio, float, np.ndarray]:
    """Return a rotor in its tunnel, its azimuth, and how late each pair is."""
    rng = np.random.default_rng(seed)
    rotor = Rotor(
        radius=0.5,
        chord=rng.uniform(0.05, 0.08),
        pitch=rng.uniform(-4, 4),
        airfoil=("NACA0012", "NACA0018", "NACA2421")[seed % 3],
        rotation=("counterclockwise", "clockwise")[seed % 2],
    )
    azimuth, lates = rng.uniform(0, 360), case.away + rng.normal(0, case.jitter, case.pairs)
    centre = complex(*rotor.position(azimuth) + rng.uniform(-0.06, 0.06, 2))
    tunnel = Tunnel()
    if case.perspective:
        near_end = rng.uniform(1.15, 1.9)
        tunnel = Tunnel(
            seeding=rng.uniform(0.02, 0.08),
            fog=rng.uniform(0, 0.5),
            beams=tuple(rng.uniform(0, 360) + np.array([0, rng.uniform(40, 180)])[: rng.integers(1, 3)]),
            rim=10 ** rng.uniform(-1, 0.5),
            near_end=near_end,
            paint=rng.choice([0, 30, 100, 400]),
            far_paint=rng.choice([0, 50, 150]),
            tilt=case.tilt * complex(*rng.standard_normal(2)),
            strut_parallax=rng.uniform(1.05, near_end),
            strut_width=rng.uniform(0.15, 0.6),
            strut_paint=rng.choice([0, 90, 600]),
        )
    camera = Camera(centre, (560, 560), 4e-4)
    return Studio(rotor, FLOW, camera, 7 * camera.pixel_size / 30, True, case.look, tunnel), azimuth, lates


def accuracy(trials: int = 6, first_seed: int = 1000) -> None:
    print("case, pairs: outcomes | median and largest error in degrees: a pair within its recording, the recording")
    for number, case in enumerate(CASES):
        outcomes, errors = Counter[str](), []
        for trial in range(trials):
            studio, azimuth, lates = random_studio(case, first_seed + len(CASES) * trial + number)
            pairs, tracker = film(studio, azimuth, lates)
            lock(pairs, tracker)
            sightings = [tracker.sight(*pair) for pair in pairs]
            outcomes.update([tracker.state, *("stray" for each in sightings if each.stray)])
            if pose := tracker.measured().pose:
                misses = [each.azimuth - late for each, late in zip(sightings, lates) if np.isfinite(each.azimuth)]
                scatter, offset = np.std(misses) if misses else np.nan, abs(pose.azimuth - azimuth - lates.mean())
                outcomes["rough pairs"] += scatter > ROUGH
                outcomes["misplaced"] += offset > max(MISPLACED, 3 * pose.deviations[AZIMUTH])
                errors.append((scatter, offset))
        known = np.ma.masked_invalid(errors or [[np.nan] * 2])
        figures = np.ma.array([np.ma.median(known, axis=0), known.max(axis=0)]).filled(np.nan).T.round(3)
        counts = {name: int(count) for name, count in outcomes.items() if count}
        print(f"{case.name}, {case.pairs}: {counts} | {figures[0]}, {figures[1]}", flush=True)


def _seconds(work: Callable[[], object], repeats: int = 5) -> float:
    work()
    start = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - start) / repeats


def cost() -> None:
    rotor = Rotor(radius=0.5, chord=0.06)
    camera = Camera(complex(*rotor.position(45)) + 0.08 + 0.05j, (3246, 4872), 1 / 12500)
    studio = Studio(rotor, FLOW, camera, 7 * camera.pixel_size / 30, True, tunnel=Tunnel(near_end=1.5))
    [(_, a, b)], tracker = film(studio, 45.0, np.zeros(1))
    survey = _seconds(lambda: lock([(str(number), a, b) for number in range(SURVEYED)], tracker), 1)
    outlines = tracker.sight("again", a, b).outlines
    assert outlines, tracker.reason

    def masks() -> tuple[np.ndarray, ...]:
        both = np.zeros(a.shape, bool), np.zeros(a.shape, bool)
        for mask, outline in zip(both, outlines):
            fill_polygon(mask, outline, True)
        return both

    engine, jitter = Engine(backend="cpu"), JitterRegression()
    engine(a[:256, :256], b[:256, :256])
    start = time.process_time()
    field = engine(a, b, masks())
    piv = time.process_time() - start
    print(f"PIV: {piv:.2f} CPU s. Survey, once for each recording: {survey:.2f} CPU s")
    for name, work in (
        ("measure the blade", lambda: tracker.sight("again", a, b)),
        ("draw its masks", masks),
        ("sum for the regression", lambda: jitter.add(field, 0.1)),
    ):
        seconds = _seconds(work)
        print(f"{name}: {1e3 * seconds:.1f} ms, {seconds / piv:.2%} of the PIV")


if __name__ == "__main__":
    task, *trials = sys.argv[1:] or ["both"]
    if task != "cost":
        accuracy(*map(int, trials))
    if task != "accuracy":
        cost()
