"""Flows in closed form, with windows, masks and noise. They need no outside data."""

from collections.abc import Iterator

import numpy as np

from benchmarks.cases.closed_forms import RING, Ellipse, pairs, window_noise
from benchmarks.known_loads import Trial, judged, series
from pivcore.loads import body_force

INVISCID = {"density": 1, "kinematic_viscosity": 0, "contours": 3}
FLAPPING = Ellipse(thickness=0.2, stream=1, stroke=0.2j, pitch=0.3)


def at_rest(seed: int) -> Iterator[Trial]:
    """Closed forms, bodies at rest"""
    for number, (thickness, pitch, noise) in enumerate([(1, 0, 0.01), (0.2, 0.2, 0.005), (0.5, -0.5, 0.02)] * 2):
        body = Ellipse(thickness=thickness, stream=1, pitch=pitch, frequency=0)
        field = body.film(np.zeros(1), vectors=20 + 2 * number, noise=noise, seed=10 * seed + number).isel(time=0)
        yield judged(f"ellipse {thickness}", body_force(field, pairs(body.outline(0)), **INVISCID), body.loads(0))
    # A camera's rate: 100 frames for each diameter that the stream passes.
    times, axis = 0.01 * np.arange(27), np.linspace(-1.5, 1.5, 28)
    points, stream = axis + 1j * axis[:, None], 1 + 0.1 * np.sin(times)
    flow = np.multiply.outer(stream, Ellipse(stream=1).velocity(points, 0))
    field = series(times, axis, axis, flow + window_noise(flow.shape, 0.005, seed))
    truth = np.column_stack([np.pi / 2 * 0.1 * np.cos(times), 0 * times])
    yield judged("cylinder in gusts", body_force(field, pairs(RING / 2), **INVISCID).thin(time=2), truth[::2])


def _moving(name: str, body: Ellipse, times: np.ndarray, jitter: float, seed: int) -> Trial:
    shifts, turns = np.random.default_rng(seed).normal(0, jitter, (2, len(times), 2)) @ [1, 1j]
    outlines = [
        body.centre(time) + shift + (body.outline(time) - body.centre(time)) * np.exp(2j * turn.real)
        for time, shift, turn in zip(times, shifts, turns)
    ]
    result = body_force(body.film(times, seed=seed), pairs(np.array(outlines)), **INVISCID)
    return judged(name, result, [body.loads(time) for time in times])


def moving(seed: int) -> Iterator[Trial]:
    """Closed forms, moving bodies"""
    yield _moving("shaken cylinder", Ellipse(stroke=0.5), 0.2 + 0.1 * np.arange(8), 0, seed)
    yield _moving("shaken, long steps", Ellipse(stroke=0.3j, thickness=0.6), 0.3 * np.arange(7), 0, seed + 1)
    yield _moving("heaving and pitching", FLAPPING, 0.15 * np.arange(8), 0, seed + 2)


def tracked(seed: int) -> Iterator[Trial]:
    """Closed forms, jittering outlines or two frames"""
    yield _moving("shaken, 0.3%", Ellipse(stroke=0.5), 1 + 0.1 * np.arange(8), 0.003, seed + 3)
    yield _moving("pitching, 0.1%", FLAPPING, 0.4 + 0.05 * np.arange(5), 0.001, seed + 4)
    yield _moving("pitching, 0.2%, three frames", FLAPPING, 1 + 0.05 * np.arange(3), 0.002, seed + 5)
    yield _moving("shaken, two frames", Ellipse(stroke=0.5), np.array([0.4, 0.5]), 0, seed + 6)
    yield _moving("pitching, two frames", FLAPPING, np.array([0.5, 0.55]), 0, seed + 7)
