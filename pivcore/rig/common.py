"""Input checks and result building that the instruments share."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.notes import Note, add_notes


def checked_time(time: ArrayLike) -> np.ndarray:
    """Return `time` as floats, once it is known to rise from each sample to the next."""
    time = np.asarray(time, float)
    if time.ndim != 1 or time.size < 8:
        raise ValueError(f"a record of shape {time.shape} is too short. Give one time per sample, 8 or more.")
    wrong = np.flatnonzero(~(time[1:] > time[:-1]))
    if wrong.size:
        i = wrong[0]
        raise ValueError(
            f"time goes from {time[i]:.10g} to {time[i + 1]:.10g} s at sample {i + 2}, so the record is out of order, "
            "joined from several, or its clock has too few digits. Split it, or give the sampling rate instead."
        )
    return time


def matching(name: str, values: ArrayLike, count: int) -> np.ndarray:
    """Return `values` as floats, once it is known to hold `count` samples."""
    values = np.asarray(values, float)
    if values.shape[:1] != (count,):
        raise ValueError(
            f"{name} has shape {values.shape} but the record has {count} samples, so they are not synchronised. "
            "Log them on one clock, or interpolate one onto the other's times."
        )
    return values


def evenly_sampled(time: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the time step and the values at even steps from `time[0]`, with gaps bridged by straight lines."""
    step = (time[-1] - time[0]) / (time.size - 1)
    good = np.isfinite(values)
    if good.all() and np.diff(time).max() < 1.5 * step:
        return step, values
    return step, np.interp(np.linspace(time[0], time[-1], time.size), time[good], values[good])


def periodic_interp(angle: ArrayLike, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate round the circle (degrees), bridging NaN."""
    good = np.isfinite(values)
    if not good.any():
        return np.full(np.shape(angle), np.nan)
    nodes = known[good] % 360
    order = np.argsort(nodes)
    nodes, values = nodes[order], values[good][order]
    angle = np.asarray(angle, float)
    wrapped = angle - 360 * np.floor(angle / 360)
    return np.interp(wrapped, np.r_[nodes[-1] - 360, nodes, nodes[0] + 360], np.r_[values[-1], values, values[0]])


def put(result: xr.Dataset, name: str, units: str, value: Any, uncertainty: Any = None, dims: Any = ()) -> None:
    """Store a variable, and `NAME_uncertainty` beside it if there is one."""
    result[name] = (dims, value, {"units": units})
    if uncertainty is not None:
        result[f"{name}_uncertainty"] = (dims, uncertainty, {"units": units})


def warn(result: xr.Dataset, note: Note) -> None:
    """Issue a warning and keep it with the result."""
    add_notes(result, note)
    warnings.warn(str(note), stacklevel=3)
