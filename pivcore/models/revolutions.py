"""Turning a rotor until its wake has grown and its loads repeat."""

from typing import Protocol

import numpy as np
import xarray as xr

from pivcore.geometry import Flow, Rotor
from pivcore.models.result import coefficients, make_result, require_count, turning_rate
from pivcore.notes import Note

WAKE_LENGTH = 20.0  # radii that the wind travels before loads are recorded
LONGEST_SPIN_UP = 30  # revolutions


class Solver(Protocol):
    def step(self, angle: float, rate: float, step: float) -> np.ndarray: ...

    def readings(self) -> dict[str, np.ndarray]: ...


def total_loads(parts: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return force and moment, shape (times, 2, bodies), from the results of successive steps."""
    return parts[:, 0] + np.gradient(parts[:, 1], time, axis=0, edge_order=2)


def choose_steps(rotor: Rotor, flow: Flow, steps: int | None, stride: float) -> int:
    """Return the steps in a revolution: a multiple of the blade count, by default each of about `stride` chords."""
    if steps is None:
        path = 2 * np.pi * rotor.radius / rotor.chord * max(1, 1.5 / flow.tip_speed_ratio)
        steps = 36 * int(np.clip(round(path / stride / 36), 2, 3 / stride))
    return -(-require_count("steps", steps, 12, 36000) // rotor.blades) * rotor.blades


def spin_up(solver: Solver, rotor: Rotor, flow: Flow, steps: int, turns: int | None, *, start: float = 0.0) -> None:
    """Grow the wake over whole revolutions of `steps` each, from and to the azimuth `start` in radians."""
    if turns is None:
        turns = int(np.clip(np.ceil(WAKE_LENGTH * flow.tip_speed_ratio / (2 * np.pi)), 2, LONGEST_SPIN_UP))
    rate, turn = turning_rate(rotor, flow), 2 * np.pi / steps
    for index in range(require_count("spin_up", turns, 0, 1000) * steps):
        solver.step(start + (index + 1) * turn, rate, turn / rate)


def periodic_loads(
    solver: Solver, rotor: Rotor, flow: Flow, paces: tuple[int, int], turns: tuple[int | None, int], tolerance: float
) -> xr.Dataset:
    """Spin up, turn on, and return the mean over the blades and the latest revolutions.

    `paces` and `turns` are the steps in a revolution and the (most) revolutions, in the spin-up and after it.
    It stops when the mean normal force of the latest revolutions and that of as many before them differ by less than
    `tolerance` of the peak, in rms. So a periodic flow takes two revolutions, and a chaotic one is averaged.
    """
    steps, revolutions = paces[1], require_count("revolutions", turns[1], 2, 1000)
    spin_up(solver, rotor, flow, paces[0], turns[0])
    rate, turn = turning_rate(rotor, flow), 2 * np.pi / steps
    lead = steps // 6  # left out, while the flow forgets the longer steps of the spin-up
    parts: list[np.ndarray] = []
    readings = []
    for done in range(2, revolutions + 1):
        while len(parts) <= lead + done * steps:
            parts.append(solver.step((len(parts) + 1) * turn, rate, turn / rate))
            readings.append(solver.readings())
        if not np.isfinite(parts[-1]).all():
            raise RuntimeError("the wake model blew up. Raise steps, or use the streamtube model for this case.")
        force, torque = np.moveaxis(total_loads(np.array(parts), np.arange(len(parts)) * turn / rate), 1, 0)
        series = coefficients(rotor, force / np.exp(2j * np.pi * np.arange(rotor.blades) / rotor.blades), torque.real)
        series |= {name: np.array([reading[name] for reading in readings]) for name in readings[0]}
        cycles = {name: _by_azimuth(values, steps, 2 * (done // 2)) for name, values in series.items()}
        earlier, later = (half.mean(axis=0) for half in np.split(cycles["normal"], 2))
        change = float(np.sqrt(np.mean((later - earlier) ** 2)) / max(abs(later).max(), 1e-12))
        if change < tolerance:
            break
    notes = []
    if change >= tolerance:
        message = (
            f"after {done} revolutions the mean normal force still changes by {change:.1%} of its peak "
            f"(the limit is {tolerance:.0%}). Raise revolutions."
        )
        notes.append(Note("not_converged", message))
    curves = {name: values.mean(axis=0) for name, values in cycles.items()}
    curves |= {f"{name}_std": cycles[name].std(axis=0, ddof=1) for name in ("normal", "tangential")}
    azimuth = np.arange(steps) * 360 / steps
    return make_result(rotor, flow, azimuth, curves, converged=not notes, notes=notes, change=change, revolutions=done)


def _by_azimuth(series: np.ndarray, steps: int, turns: int) -> np.ndarray:
    """Sort the last `turns` revolutions of (time, blades), bar the last step, into (turns * blades, azimuth)."""
    recent = series[-1 - turns * steps : -1].reshape(turns, steps, -1)
    blades = recent.shape[2]
    aligned = [np.roll(recent[..., blade], len(series) + blade * steps // blades, axis=1) for blade in range(blades)]
    return np.stack(aligned, axis=1).reshape(-1, steps)
