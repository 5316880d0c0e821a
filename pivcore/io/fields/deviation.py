"""Telling a file of standard deviations from a file of velocities, which DaVis writes with the same header."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.field import same_grid

DEVIATION_WORD = re.compile(r"(?<![a-z])(std|stdev|stddev|rms|(standard.?)?deviation)(?![a-z])", re.I)
_MEAN_WORD = re.compile(r"avg|mean|average", re.I)
_FEWEST = 100  # vectors, for a verdict from their statistics alone


def davis_sibling(path: Path, this: int, other: int) -> Path | None:
    """``B00001.dat`` for ``B00002.dat``, or the reverse: DaVis numbers a mean 1 and its deviation 2."""
    match = re.fullmatch(rf"(.*B0{{3,}}){this}", path.stem, re.I)
    return path.with_stem(f"{match[1]}{other}") if match else None


def _has_the_texture(u: np.ndarray, v: np.ndarray) -> bool:
    """Deviations are rough, rise and fall together, and have a long upper tail. A flow of one sign is smooth."""
    both = np.isfinite(u) & np.isfinite(v)
    if both.sum() < _FEWEST:
        return False
    for part in (u, v):
        low, middle, high = np.percentile(part[both], [2, 50, 98])
        if high - middle < 2 * (middle - low):
            return False
        for axis in (0, 1):
            noise = np.abs(np.diff(part, 4, axis=axis))
            noise = noise[np.isfinite(noise)]
            if not noise.size or np.median(noise) < 0.2 * middle:
                return False
    return bool(np.corrcoef(u[both], v[both])[0, 1] > 0.3)


def _is_unlike(u: np.ndarray, v: np.ndarray, mean: xr.Dataset) -> bool:
    """Whether ``(u, v)`` is too far from `mean` to be another sample of the same flow."""
    distance = np.hypot(u - mean.u.values, v - np.abs(mean.v.values))
    both = np.isfinite(distance)
    if not both.any():
        return False
    reverses = min(np.mean(mean.v.values[both] < 0), np.mean(mean.v.values[both] > 0)) > 0.2
    speed = np.median(np.hypot(mean.u.values, mean.v.values)[both])
    slower = np.median(np.hypot(u, v)[both]) < speed
    return bool(np.median(distance[both]) > 0.5 * speed and (slower or reverses or np.median(mean.u.values[both]) < 0))


def _keeps_its_sign(u: np.ndarray, v: np.ndarray) -> bool:
    """A reader may have turned y over, so v need only keep one sign."""
    return not ((u < 0).any() or ((v < 0).any() and (v > 0).any())) and bool((u > 0).any() and (np.abs(v) > 0).any())


def _are_alike_in_size(u: np.ndarray, v: np.ndarray) -> bool:
    return bool(np.nanmedian(v) / 5 <= np.nanmedian(u) <= 5 * np.nanmedian(v))


def is_deviation_of(field: xr.Dataset, mean: xr.Dataset) -> bool:
    """Tell by their values alone whether `field` is a standard deviation, beside a `mean` on the same grid."""
    u, v = field.u.values, field.v.values
    if u.shape != mean.u.shape or not _keeps_its_sign(u, v):
        return False
    return _are_alike_in_size(u, np.abs(v)) and _is_unlike(u, np.abs(v), mean)


def deviation_evidence(path: Path, field: xr.Dataset, read: Callable[[Path], xr.Dataset]) -> str | None:
    """Why `field` is a standard deviation, or None if it is not one."""
    u, v = field.u.values, field.v.values
    if not _keeps_its_sign(u, v):
        return None
    v = np.abs(v)
    mean = davis_sibling(path, 2, 1)
    if DEVIATION_WORD.search(path.stem) and (mean or not _MEAN_WORD.search(path.stem)):
        return "its name says so"
    if mean and DEVIATION_WORD.search(path.resolve().parent.name):
        return "it is the second file of a folder of averages"
    if not _are_alike_in_size(u, v):
        return None
    if mean and mean.is_file():
        try:
            first = read(mean)
        except (ValueError, OSError):
            first = None
        if first is not None and first.u.shape == u.shape and same_grid(first, field):
            return f"it never changes sign and is unlike {mean.name}" if _is_unlike(u, v, first) else None
    if not _MEAN_WORD.search(path.stem) and _has_the_texture(u, v):
        return "it never changes sign, and is rough and skewed; if it is a flow after all, put 'mean' in its name"
    return None
