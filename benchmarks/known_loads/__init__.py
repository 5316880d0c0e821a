"""The flows with known loads of loads_accuracy.py. Each family is a function that yields `Trial`s."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

LOADS = ("fx", "fy", "moment")


@dataclass(frozen=True)
class Trial:
    """Results, their stated uncertainties, the truth and its own uncertainty. `budget` has the rms of each source."""

    name: str
    found: np.ndarray
    stated: np.ndarray
    truth: np.ndarray
    truth_uncertainty: ArrayLike = 0.0
    budget: xr.DataArray | None = None

    @property
    def errors(self) -> np.ndarray:
        return self.found - self.truth

    @property
    def scores(self) -> np.ndarray:
        return self.errors / np.hypot(self.stated, self.truth_uncertainty)


def judged(
    name: str, result: xr.Dataset, truth: ArrayLike, uncertainty: ArrayLike = 0.0, names: Sequence[str] = LOADS
) -> Trial:
    """Compare as many of the variables `names` as `truth` (..., load) has."""
    truth = np.asarray(truth)
    found, stated = (
        np.stack([result[load + suffix] for load in names[: truth.shape[-1]]], axis=-1)
        for suffix in ("", "_uncertainty")
    )
    squares = result.budget**2
    return Trial(name, found, stated, truth, uncertainty, squares.mean(set(squares.dims) - {"source"}) ** 0.5)


def series(times: np.ndarray, x: np.ndarray, y: np.ndarray, velocity: np.ndarray) -> xr.Dataset:
    coords = {"time": times, "y": y, "x": x}
    return xr.Dataset({"u": (tuple(coords), velocity.real), "v": (tuple(coords), velocity.imag)}, coords)
